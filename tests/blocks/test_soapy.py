"""Through the real SoapySDR library, with a driver that plays the emulator's samples."""

import importlib
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from aodflow.blocks import SoapySink
from aodflow.blocks.radios.device_clock import DeviceClock
from aodflow.dsp import InputError, save_codebook
from support.harness import assert_cut_invariant, drive
from support.needs import ROOT, need, program
from support.processes import aodflow, json_rows
from support.radios import soapy_folder, use_only
from support.scenes import assert_right, codebook, on_air, through, transmitted


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The driver, and the binding linked in as the manual says."""
    folder = soapy_folder(tmp_path_factory.mktemp("soapy"))
    need(Path("/usr/include/SoapySDR").exists(), "SoapySDR's headers")
    source, module = ROOT / "tests" / "support" / "soapy_driver.cpp", folder / "modules" / "filetest.so"
    subprocess.run([program("g++"), "-shared", "-fPIC", source, "-o", module, "-lSoapySDR"], check=True)
    return folder


@pytest.fixture
def soapy(folder, monkeypatch):
    use_only(folder, monkeypatch)
    monkeypatch.syspath_prepend(folder)
    save_codebook(codebook(), "cb.npz")


@pytest.mark.long
@pytest.mark.parametrize("clock", [True, False])
def test_the_source_survives_time_outs_and_an_overflow(soapy, clock):
    on_air(20, waveform="narrow", cfo_hz=20e3, adc_bits=8)[0].data.tofile("iq")
    device = "soapy://driver=filetest,rx=iq,after=40000,drop=12345" + ",clock=1" * clock
    options = ["--waveform", "narrow", "--frequency", 915e6, "--timeout", 0.5, "--stats-file", "stats.json"]
    rows = json_rows(aodflow("estimate", device, "--codebook", "cb.npz", *options).stdout)
    counters = json.loads(Path("stats.json").read_text())["blocks"]["source"]["counters"]
    assert_right(rows, least=14)
    assert sum(row.get("after_gap", False) for row in rows) == 1
    assert (counters["overflows"], counters["lost_items"]) == (1, 12345 * clock)
    assert Path("tuned").read_text() == "915000000"


@pytest.mark.long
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
    assert Path("out").read_bytes() == frames[0].data.tobytes() + bytes(8 * (-len(frames[0]) % 1024))
    with pytest.raises(InputError, match="full scale"):
        drive(SoapySink(device="driver=filetest,tx=out"), transmitted(1, waveform="narrow"))


@pytest.mark.long
def test_a_usrps_nearest_rate_is_resampled_both_ways(soapy):
    """A clock of 100 MHz over 52 is 1600 parts in a million from the waveform's rate."""
    importlib.import_module("SoapySDR")
    through(on_air(20, waveform="narrow"), SoapySink(device="driver=filetest,tx=iq,master=100e6"))
    assert np.flatnonzero(np.fromfile("iq", np.complex64))[-1] == pytest.approx(20 * 5600 * 100 / 52 / 1.92, abs=20)
    device = "soapy://driver=filetest,rx=iq,master=100e6"
    done = aodflow("estimate", device, "--codebook=cb.npz", "--waveform=narrow", "--timeout=1")
    rows = json_rows(done.stdout)
    assert_right(rows, least=18)
    assert not any(row.get("after_gap") for row in rows)


def test_a_sink_whose_device_reports_events_counts_underflows_and_ends_its_burst(soapy):
    importlib.import_module("SoapySDR")
    sink = SoapySink(device="driver=filetest,tx=out,events=1")
    drive(sink, transmitted(2, waveform="narrow", amplitude=0.2))
    assert sink.counters() == {"timeouts": 0, "underflows": 1}
    assert Path("burst-ended").exists()


def _losses(stamps_ms, overflows=(), samples=100_000):
    """Reads of 100 ms each."""
    clock = DeviceClock(1e6, samples)
    return [clock.lost_before(samples, ms * 10**6, read in overflows) for read, ms in enumerate(stamps_ms)]


def test_a_clock_is_believed_only_after_it_has_kept_time(caplog):
    assert _losses([0, 100, 250], overflows=[2]) == [0, 0, 50_000]
    assert _losses([*range(0, 800, 100), 830, 930, 1040]) == [0] * 8 + [30_000, 0, 10_000]
    assert _losses([0, 600], overflows=[1]) == [0, None]
    assert not caplog.records
    assert _losses([0, 200, 400, 600, 1600], overflows=[4]) == [0, 0, 0, 0, None]
    assert len(caplog.records) == 1


def test_a_missing_binding_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "SoapySDR", None)
    with pytest.raises(InputError, match="python3-soapysdr"):
        SoapySink().check()
