"""Through the real SoapySDR library, with a driver that plays the emulator's samples."""

import importlib
import json
import subprocess
import sys
from pathlib import Path

import pytest

from aodflow.blocks import SoapySink
from aodflow.dsp import InputError, save_codebook
from support.harness import assert_cut_invariant, drive
from support.needs import ROOT, need, program, system_python_with
from support.processes import aodflow, json_rows
from support.scenes import assert_right, codebook, on_air, transmitted


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The driver, and the binding linked in as the manual says."""
    python, folder = system_python_with("SoapySDR"), tmp_path_factory.mktemp("soapy")
    need(Path("/usr/include/SoapySDR").exists(), "SoapySDR's headers")
    asked = "import SoapySDR, _SoapySDR; print(SoapySDR.__file__, _SoapySDR.__file__)"
    for file in map(Path, subprocess.check_output([python, "-c", asked], text=True).split()):
        (folder / file.name).symlink_to(file)
    need(
        subprocess.run([sys.executable, "-c", "import SoapySDR"], cwd=folder).returncode == 0,
        "the system's Python version",
    )
    (folder / "modules").mkdir()
    source, module = ROOT / "tests" / "support" / "soapy_driver.cpp", folder / "modules" / "filetest.so"
    subprocess.run([program("g++"), "-shared", "-fPIC", source, "-o", module, "-lSoapySDR"], check=True)
    return folder


@pytest.fixture
def soapy(folder, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(folder))
    monkeypatch.setenv("SOAPY_SDR_ROOT", str(folder))  # so that no other driver goes looking for hardware
    monkeypatch.setenv("SOAPY_SDR_PLUGIN_PATH", str(folder / "modules"))
    monkeypatch.syspath_prepend(folder)
    save_codebook(codebook(), "cb.npz")


@pytest.mark.parametrize("clock", [True, False])
def test_the_source_survives_time_outs_and_an_overflow(soapy, clock):
    on_air(20, waveform="narrow", cfo_hz=20e3, adc_bits=8)[0].data.tofile("iq")
    device = "soapy://driver=filetest,rx=iq,after=40000,drop=12345" + ",clock=1" * clock
    options = ["--waveform", "narrow", "--frequency", 915e6, "--timeout", 0.5, "--stats-file", "stats.json"]
    rows = json_rows(aodflow("estimate", device, "--codebook", "cb.npz", *options).stdout)
    counters = json.loads(Path("stats.json").read_text())["blocks"]["source"]["counters"]
    assert_right(rows, least=14)
    assert sum(row.get("after_gap", False) for row in rows) == 1
    assert (counters["overflows"], counters["lost_items"]) == (1, 12345 * clock) and counters["timeouts"]
    assert Path("tuned").read_text() == "915000000"


@pytest.mark.parametrize(
    ("device", "waveform", "status", "message"),
    [
        ("driver=absent", "narrow", 2, "cannot open the device"),
        ("driver=filetest", "fr2", 2, "samples at 10000000"),
        ("driver=filetest,broken=1", "narrow", 1, "STREAM_ERROR"),
    ],
)
def test_a_device_that_cannot_work_is_named(soapy, device, waveform, status, message):
    assert (
        message
        in aodflow(
            "estimate", f"soapy://{device}", "--codebook", "cb.npz", "--waveform", waveform, status=status
        ).stderr
    )


def test_the_sink_sends_every_sample_however_they_are_cut(soapy):
    importlib.import_module("SoapySDR")
    frames = transmitted(2, waveform="narrow", amplitude=0.2)
    assert_cut_invariant(lambda: SoapySink(device="driver=filetest,tx=out"), frames, lambda _: Path("out").read_bytes())
    assert Path("out").read_bytes() == frames[0].data.tobytes()
    with pytest.raises(InputError, match="full scale"):
        drive(SoapySink(device="driver=filetest,tx=out"), transmitted(1, waveform="narrow"))


def test_a_missing_binding_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "SoapySDR", None)
    with pytest.raises(InputError, match="python3-soapysdr"):
        SoapySink().check()
