import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import sigmf

from aodflow.blocks import SigmfSink, SigmfSource
from aodflow.dsp import Calibration, InputError, Ula, save_codebook
from support.harness import assert_same_streams, drive, pull
from support.processes import aodflow, free_port, json_rows, running
from support.scenes import assert_right, codebook, estimated, on_air, snapshot_chunk, snapshots

DATATYPES = [
    "ci8",
    "cu8",
    *(f"c{part}_{order}" for part in ("f32", "f64", "i32", "i16", "u32", "u16") for order in ("le", "be")),
]


def _validate(name):
    subprocess.run([Path(sys.executable).with_name("sigmf_validate"), name], check=True)


@pytest.mark.parametrize("name", ["rec.sigmf-meta", "rec.sigmf"])
@pytest.mark.parametrize("datatype", DATATYPES)
def test_every_datatype_keeps_the_samples_gaps_tags_and_codebook(datatype, name):
    chunks = on_air(4, waveform="narrow", adc_bits=8, overflow_every=5000, overflow_samples=300)
    drive(SigmfSink(path=name, datatype=datatype), chunks)
    assert len(chunks) > 2
    assert_same_streams(pull(SigmfSource(path=name)), chunks)
    theirs = sigmf.fromfile(name)
    theirs.validate()
    np.testing.assert_array_equal(theirs.read_samples(), np.concatenate([chunk.data for chunk in chunks]))


@pytest.mark.parametrize("name", ["live run.sigmf-meta", "live.sigmf"])
def test_a_recording_replays_to_the_live_estimates_with_no_other_argument(name):
    port = free_port()
    save_codebook(codebook(), "cb.npz")
    Calibration(Ula(gains=tuple(np.exp(0.002j * np.arange(64)))), (0.0,), 0.0).save("cal.npz")
    radio = [f"--set=server.address=gr-push://127.0.0.1:{port}", "--set=radio.overflow_every=1e5"]
    options = [
        "--waveform=fr2",
        "--paths=2",
        "--snapshots=396",
        "--estimator=music",
        "--calibration=cal.npz",
        "--track",
    ]
    with running("run", "emulated-radio", *radio):
        live = aodflow(
            "estimate", f"gr-pull://127.0.0.1:{port}", "--codebook=cb.npz", *options, "--windows=80", "--record", name
        )
    Path("cb.npz").unlink()
    Path("cal.npz").unlink()
    _validate(name)
    assert json_rows(aodflow("estimate", name).stdout)[:80] == json_rows(live.stdout)
    assert "after_gap" in live.stdout


def _foreign(data, channels, captures, **more):
    data.tofile("their.sigmf-data")
    described = {"core:datatype": "cf32_le", "core:version": "1.0.0", "core:num_channels": channels} | more
    Path("their.sigmf-meta").write_text(json.dumps({"global": described, "captures": captures, "annotations": []}))


@pytest.mark.parametrize("channels", [1, 8])
def test_anothers_recording_of_snapshots_with_a_gap(channels):
    data, (cut, resumed) = snapshots(500).reshape(-1, channels), ((1003, 2005) if channels == 1 else (125, 251))
    captures = [
        {"core:sample_start": 0, "core:global_index": 777},
        {"core:sample_start": cut, "core:global_index": 777 + resumed},
    ]
    _foreign(np.delete(data, np.s_[cut:resumed], axis=0), channels, captures)
    rows = estimated(pull(SigmfSource(path="their", codebook=codebook(), kind="snapshots")))
    assert [row["window"] for row in rows] == [0, 1, 6, 7, 8, 9]
    assert_right(rows, least=6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"core:datatype": "rf32_le"}, "complex samples"),
        ({"aodflow:version": 3}, "upgrade aodflow"),
        ({"core:num_channels": 5}, "5 channels"),
    ],
)
def test_recordings_that_cannot_be_used_say_why(changes, message):
    _foreign(snapshots(), 8, [], **changes)
    with pytest.raises(InputError, match=message):
        pull(SigmfSource(path="their.sigmf-meta", codebook=codebook()))


def test_a_recording_cut_in_the_middle_of_a_snapshot_opens():
    drive(SigmfSink(path="rec.sigmf-meta"), [snapshot_chunk()])
    Path("rec.sigmf-data").write_bytes(Path("rec.sigmf-data").read_bytes()[:-13])
    assert_same_streams(pull(SigmfSource(path="rec.sigmf-data")), [snapshot_chunk().cut(0, 499)])


@pytest.mark.parametrize("suffix", ["cf32", "ci16", "cu8"])
def test_raw_iq_files(suffix):
    parts = on_air(6, cfo_hz=1e5)[0].data.view(np.float32)
    {"cf32": parts, "ci16": (parts * 32768).astype("<i2"), "cu8": np.rint(parts * 128 + 127.5).astype("u1")}[
        suffix
    ].tofile(f"iq.{suffix}")
    save_codebook(codebook(), "cb.npz")
    assert_right(json_rows(aodflow("estimate", f"iq.{suffix}", "--codebook=cb.npz", "--waveform=fr2").stdout), least=5)
