"""Against the real GNU Radio, in its own process."""

import json
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import resample_poly

from aodflow import blocks
from aodflow.dsp import save_codebook
from aodflow.flowgraphs import Flowgraph, load_flowgraph
from aodflow.formats.raw import encode_samples
from support.needs import ROOT, program, system_python_with
from support.processes import aodflow, free_port, json_rows, running
from support.radios import gnuradio, system_python
from support.scenes import assert_right, codebook, on_air, snapshots, transmitted

FORMS = [("pub", "sub", ""), ("pub", "sub", "iq"), ("push", "pull", ""), ("rep", "req", "")]
# The examples on aodflow's own blocks, named *_angles.grc, are in tests/tools/test_companion.py.
ZEROMQ_EXAMPLES = sorted(path for path in (ROOT / "flowgraphs" / "ready").glob("*.grc") if "_angles" not in path.name)


@pytest.mark.long
@pytest.mark.parametrize("sample_format", ["cf32", "ci16"])
@pytest.mark.parametrize("tags", [True, False])
@pytest.mark.parametrize(("theirs", "ours", "key"), FORMS)
def test_we_receive_what_gnuradio_sends(theirs, ours, key, tags, sample_format):
    data, port = on_air(2, adc_bits=12)[0].data + 0, free_port()
    Path("iq").write_bytes(encode_samples(data, sample_format))
    source, kept = blocks.GrSource(address=f"gr-{ours}://127.0.0.1:{port}", key=key), blocks.Collector()
    size = 8 if sample_format == "cf32" else 4
    with gnuradio("play", path="iq", size=size, rate=1e6, form=theirs, port=port, tags=tags, key=key):
        Flowgraph().chain(source, blocks.Head(items=3 * len(data)), kept).run()
    start = np.tile(data, 2).tobytes().index(kept.data[:50].tobytes()) // 8
    assert start == 0 or ours == "sub"
    np.testing.assert_array_equal(kept.data, np.tile(np.roll(data, -start), 3))
    assert (source.decoder.tag_keys, source.counters()["gaps"]) == ({"again"} if tags else set(), 0)


@pytest.mark.long
@pytest.mark.parametrize("sample_format", ["cf32", "ci16"])
@pytest.mark.parametrize("tags", [True, False])
@pytest.mark.parametrize(("ours", "theirs", "key"), FORMS)
def test_gnuradio_receives_what_we_send(ours, theirs, key, tags, sample_format):
    (frames,), port = transmitted(3, amplitude=0.2), free_port()
    sink = blocks.GrSink(
        address=f"gr-{ours}://127.0.0.1:{port}",
        key=key,
        tags=tags,
        sample_format=sample_format,
        wait_for_subscriber=True,
    )
    graph = Flowgraph().chain(
        blocks.PrecoderSource(codebook=codebook(), frames=8, frame=792), blocks.OfdmTransmitter(amplitude=0.2), sink
    )
    size = 8 if sample_format == "cf32" else 4
    with (
        gnuradio(
            "capture", path="iq", size=size, items=len(frames), form=theirs, port=port, tags=tags, key=key
        ) as peer,
        graph.start(),
    ):
        # GNU Radio logs to the same output.
        seen = json.loads(next(line for line in peer.stdout if line.startswith(("[[", "[]"))))
    assert Path("iq").read_bytes() == encode_samples(frames.data, sample_format)
    beams = [[tag.item, "beam", tag.value] for tag in frames.tags if tag.key == "beam"]
    assert sorted(seen) == sorted([[0, "rx_time", [0, 0.0]], [0, "rx_rate", 122.88e6], *beams] if tags else [])


@pytest.mark.long
def test_a_given_rate_wins_over_the_tag_that_a_resampler_leaves():
    port = free_port()
    resample_poly(on_air(20, waveform="narrow")[0].data, 2, 1).astype(np.complex64).tofile("iq")
    save_codebook(codebook(), "cb.npz")
    with gnuradio("decimate", path="iq", rate=3.84e6, port=port):
        options = ("--codebook=cb.npz", "--waveform=narrow", "--rate=1.92e6", "--windows=15", "--timeout=60")
        assert_right(json_rows(aodflow("estimate", f"gr-pull://127.0.0.1:{port}", *options).stdout), least=15)


def test_the_grc_examples_queue_few_messages():
    for example in ZEROMQ_EXAMPLES:
        limits = re.findall(r"hwm: '(.*)'", example.read_text())
        assert limits and all(0 < int(limit) <= 100 for limit in limits)


@pytest.mark.long
def test_through_gnuradios_channel_model():
    inlet, outlet = free_port(), free_port()
    save_codebook(codebook(), "cb.npz")
    clean = ["noise.snr_db=100", "radio.cfo_hz=0", "radio.clock_ppm=0", f"server.address=gr-push://127.0.0.1:{inlet}"]
    # Noise at 0 dB per element, after the radio's scaling by 1/64.
    with (
        running("run", "emulated-radio", *(f"--set={each}" for each in clean)),
        gnuradio("channel", inlet=inlet, outlet=outlet, noise=1 / 64, frequency=250e3 / 122.88e6, clock=1.00001),
    ):
        done = aodflow(
            "estimate", f"gr-pull://127.0.0.1:{outlet}", "--codebook", "cb.npz", "--waveform", "fr2", "--windows", 50
        )
    rows = json_rows(done.stdout)
    assert_right(rows, within=0.05, least=50)
    assert rows[-1]["cfo_hz"] == pytest.approx(250e3, abs=500)


@pytest.mark.long
@pytest.mark.parametrize("size", [8, 64])
@pytest.mark.parametrize("tags", [True, False])
def test_snapshots_from_a_late_subscription(size, tags):
    port = free_port()
    snapshots(1000).tofile("y")
    save_codebook(codebook(), "cb.npz")
    with gnuradio("play", path="y", size=size, rate=1e5, form="pub", port=port, tags=tags):
        done = aodflow("estimate", f"gr-sub://127.0.0.1:{port}", "--codebook", "cb.npz", "--windows", 40)
    assert_right(json_rows(done.stdout), least=39)


@pytest.mark.parametrize(("ours", "theirs", "_"), [FORMS[0], *FORMS[2:]])
def test_estimates_arrive_as_pmt_messages(ours, theirs, _):
    graph, port = load_flowgraph("two-path", {"source.realtime": True}), free_port()
    graph.connect("esprit", blocks.PmtSink(address=f"gr-{ours}://127.0.0.1:{port}"))
    with gnuradio("message", form=theirs, port=port) as peer, graph.start():
        assert_right([json.loads(peer.stdout.readline())])


@pytest.mark.long
def test_the_grc_examples_compile_and_the_one_with_no_hardware_runs():
    for example in ZEROMQ_EXAMPLES:
        subprocess.run(
            [system_python_with("gnuradio"), program("grcc"), "-o", ".", example], check=True, capture_output=True
        )
    assert sorted(path.name for path in Path().glob("*.py")) == [
        "no_hardware.py",
        "soapy_receiver.py",
        "usrp_receiver.py",
    ]
    inlet, outlet = free_port(), free_port()
    save_codebook(codebook(), "cb.npz")
    with (
        running("run", "emulated-radio", f"--set=server.address=gr-push://127.0.0.1:{inlet}"),
        system_python("no_hardware.py", "--inlet", f"tcp://127.0.0.1:{inlet}", "--outlet", f"tcp://127.0.0.1:{outlet}"),
    ):
        done = aodflow(
            "estimate", f"gr-pull://127.0.0.1:{outlet}", "--codebook", "cb.npz", "--waveform", "fr2", "--windows", 20
        )
    assert_right(json_rows(done.stdout), least=20)
