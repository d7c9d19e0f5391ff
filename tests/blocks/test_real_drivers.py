"""The system's own SoapyRTLSDR, SoapyHackRF and rtl_tcp, over stand-ins for their USB libraries."""

import ast
import json
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import resample_poly

from aodflow.dsp import save_codebook
from support.needs import program
from support.processes import aodflow, free_port, json_rows, running
from support.radios import SUPPORT, add_real_drivers, gnuradio, soapy_folder, started, use_only
from support.scenes import assert_right, codebook, on_air, transmitted

pytestmark = pytest.mark.long

BUFFER_BYTES, FRAME_BYTES = 2**18, 2 * 5600
OPTIONS = ("--codebook=cb.npz", "--stats-file=stats.json")
TRANSMITTER = """
version = 1
chain = ["source", "ofdm", "radio"]
[blocks.source]
type = "precoder_source"
codebook = "cb.npz"
frames = {frames}
frame = 160
[blocks.ofdm]
type = "ofdm_transmitter"
waveform = "narrow"
amplitude = 0.2
[blocks.radio]
type = "soapy_sink"
device = "driver=hackrf"
frequency_hz = 915e6
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return add_real_drivers(soapy_folder(tmp_path_factory.mktemp("drivers")))


@pytest.fixture(autouse=True)
def _stand_ins(folder, monkeypatch):
    use_only(folder, monkeypatch)
    save_codebook(codebook(), "cb.npz")


@cache
def _air():
    return on_air(720, waveform="narrow", cfo_hz=20e3, clock_ppm=10)[0].data


def _bytes(radio, samples=None):
    """As the radio's converter gives them."""
    parts = np.asarray(_air() if samples is None else samples, np.complex64).view(np.float32) * 128
    return (np.rint(parts).astype(np.int8) if radio == "hackrf" else np.rint(parts + 127.4).astype(np.uint8)).tobytes()


@contextmanager
def _source(radio):
    if radio != "rtl_tcp":
        yield f"soapy://driver={radio}"
        return
    port = free_port()
    with started(program("rtl_tcp"), "-a", "127.0.0.1", "-p", port):
        yield f"rtl-tcp://127.0.0.1:{port}"


def _counters(block="source"):
    return json.loads(Path("stats.json").read_text())["blocks"][block]["counters"]


def _settings():
    return {name: int(value) for name, value in map(str.split, Path("settings").read_text().splitlines())}


def _follow(process, raw, windows):
    """The first rows. The air stays within eight buffers of them, so that no load can cause a true overflow."""
    rows = []
    with Path("air.rx").open("wb", buffering=0) as air:
        while len(rows) < windows:
            air.write(raw[air.tell() : len(rows) * FRAME_BYTES + 8 * BUFFER_BYTES])
            line = process.stdout.readline()
            assert line, process.stderr.read()
            rows.append(json.loads(line))
    return rows


@pytest.mark.parametrize("radio", ["rtlsdr", "hackrf", "rtl_tcp"])
def test_600_windows_have_no_false_gap(radio):
    raw, options = _bytes(radio), ("--waveform=narrow", "--frequency=915e6", "--windows=600", "--timeout=60")
    with _source(radio) as source, running("estimate", source, *OPTIONS, *options) as process:
        rows = _follow(process, raw, 600)
        assert process.wait() == 0
        assert process.stderr.read().count("clock jumped") <= (radio == "rtlsdr")
    assert_right(rows, within=0.15, least=595)
    assert not any(row.get("after_gap") for row in rows) and _counters()["gaps"] == 0
    np.testing.assert_allclose(np.diff([row["time_s"] for row in rows]), 5600 / 1.92e6, rtol=0.01)
    assert _settings() == {"rate": 1_920_000, "frequency": 915_000_000}


def test_a_healthy_rtl_sdr_has_no_time_outs():
    """A buffer takes longer than one poll."""
    Path("air.rx").write_bytes(_bytes("rtlsdr")[: 14 * BUFFER_BYTES])
    script = (
        "from aodflow.blocks import SoapySource; from support.harness import pull;"
        "source = SoapySource(device='driver=rtlsdr', rate=1.024e6); pull(source, 2**19); print(source.counters())"
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", f"import sys; sys.path.append({str(SUPPORT.parent)!r}); {script}"], text=True
    )
    assert ast.literal_eval(printed) == {"timeouts": 0, "overflows": 0, "lost_items": 0, "gaps": 0}


def _overflow(source, raw):
    """The rows up to the first gap, when the radio suddenly gives far more than can be taken."""
    with running("estimate", source, *OPTIONS, "--waveform=narrow", "--timeout=20") as process:
        rows = _follow(process, raw, 100)
        Path("hurry").touch()
        with Path("air.rx").open("ab") as air:
            air.write(raw[air.tell() :] + raw * 5)
        while not rows[-1].get("after_gap"):
            rows.append(json.loads(process.stdout.readline()))
            if len(rows) % 20 == 0:  # a driver may empty its queue
                with Path("air.rx").open("ab") as air:
                    air.write(raw[:BUFFER_BYTES])
        process.send_signal(signal.SIGINT)
        process.communicate()
    return rows


@pytest.mark.parametrize("radio", ["rtlsdr", "hackrf"])
def test_a_true_overflow_is_a_gap_of_unknown_length(radio):
    assert_right(_overflow(f"soapy://driver={radio}", _bytes(radio)), within=0.15, least=100)
    assert _counters()["overflows"] and _counters()["gaps"] and not _counters()["lost_items"]


def test_gr_soapys_overflow_on_a_radio_with_no_clock_is_a_gap():
    port = free_port()
    with gnuradio("hackrf", port=port):
        rows = _overflow(f"gr-pull://127.0.0.1:{port}", _bytes("hackrf", resample_poly(_air(), 25, 24)))
    assert_right(rows, within=0.15, least=100)
    assert len(rows) > 100 and _counters()["gaps"] and not _counters()["lost_items"]


@pytest.mark.parametrize("radio", ["rtlsdr", "rtl_tcp"])
def test_a_rate_that_librtlsdr_lacks_is_resampled_from_one_that_it_has(radio):
    Path("slow.toml").write_text("sample_rate = 512e3\nfft_size = 256\nprefix = 24\nsubcarriers = 160\n")
    Path("air.rx").write_bytes(_bytes(radio, resample_poly(_air()[: 60 * 5600], 2, 1)))
    with _source(radio) as source:
        done = aodflow("estimate", source, *OPTIONS, "--waveform=slow.toml", "--windows=20", "--timeout=20")
    assert _settings()["rate"] == 1_024_000
    assert_right(json_rows(done.stdout), within=0.15, least=20)


@pytest.mark.parametrize(
    ("source", "option", "message"),
    [
        ("soapy://driver=rtlsdr", "--rate=500e3", "cannot sample at 500000 per second"),
        ("soapy://driver=rtlsdr", "--frequency=2.4e9", "refuses the frequency 2400000000"),
        ("soapy://driver=rtlsdr", "--channel=1", "no channel 1"),
        ("soapy://driver=hackrf", "--rate=122.88e6", "cannot sample at 122880000 per second"),
    ],
)
def test_a_setting_that_the_radio_refuses_is_named(source, option, message):
    error = aodflow("estimate", source, *OPTIONS, "--waveform=narrow", option, status=2).stderr
    assert message in error and "cannot open" not in error


@pytest.mark.parametrize("radio", ["hackrf", "rtl_tcp"])
def test_a_frequency_that_is_taken_in_silence_gets_a_warning(radio):
    Path("air.rx").write_bytes(_bytes(radio)[: 4 * BUFFER_BYTES])
    frequency = 28 * 10**9 if radio == "hackrf" else 2_400_000_000
    with _source(radio) as source:
        done = aodflow("estimate", source, *OPTIONS, "--waveform=narrow", f"--frequency={frequency}", "--windows=1")
    assert f"{frequency:.10g} Hz" in done.stderr


def _sent():
    """What the HackRF sent, without the silent buffers with which its driver idles."""
    buffers = np.fromfile("air.tx", np.int8).reshape(-1, BUFFER_BYTES)
    return buffers[buffers.any(axis=1)].ravel()


@pytest.mark.parametrize("frames", [20, 600])
def test_a_hackrf_delivers_every_frame(frames):
    Path("tx.toml").write_text(TRANSMITTER.format(frames=frames))
    aodflow("run", "tx.toml", "--stats-file=stats.json")
    expected = transmitted(frames, waveform="narrow", amplitude=0.2)[0].data.view(np.float32) * 127
    sent = _sent()
    assert len(expected) == frames * FRAME_BYTES <= len(sent)
    assert np.abs(sent[: len(expected)] - expected).max() <= 1 and not sent[len(expected) :].any()
    assert _settings() == {"rate": 1_920_000, "frequency": 915_000_000}


def test_a_hackrfs_underflows_are_counted():
    """The stand-in takes buffers far faster than they can be made."""
    Path("hurry").touch()
    Path("tx.toml").write_text(TRANSMITTER.format(frames=100))
    assert aodflow("run", "tx.toml", "--stats-file=stats.json").stderr.count("ran out of samples") == 1
    assert _counters("radio")["underflows"] > 0


def test_a_transmission_that_is_cut_short_says_so():
    """At this rate the driver's queue outlasts the time that a stop allows."""
    Path("tx.toml").write_text(TRANSMITTER.format(frames=10**6))
    with running("run", "tx.toml") as process:
        while process.poll() is None and not (
            Path("air.tx").exists() and Path("air.tx").stat().st_size > 8 * BUFFER_BYTES
        ):
            time.sleep(0.05)
        process.send_signal(signal.SIGINT)
        assert "last samples may not have been sent" in process.communicate()[1]
