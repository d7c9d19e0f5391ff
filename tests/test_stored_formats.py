"""What version 1 of each format looks like. Later releases must open these files; never write them again."""

import shutil
from pathlib import Path

import msgpack
import numpy as np
import pytest

from aodflow.dsp import Calibration, load_codebook, load_waveform
from aodflow.dsp.files.results import read_results
from aodflow.flowgraphs import wire
from aodflow.flowgraphs.keys import read_key
from support.needs import ROOT
from support.processes import aodflow, json_rows
from support.scenes import assert_right, estimated

CODEBOOK_ID = "1218a2049981cc33"


@pytest.fixture(autouse=True)
def _fixtures():
    shutil.copytree(ROOT / "tests" / "fixtures" / "v1", ".", dirs_exist_ok=True)


def test_codebooks():
    for name in ("codebook.npz", "codebook.mat"):
        loaded = load_codebook(name)
        assert (loaded.id, loaded.intervals_deg, loaded.record["bits"]) == (CODEBOOK_ID, ((15, 25),), 5)
    np.testing.assert_allclose(load_codebook("codebook.csv").unit_weights, loaded.weights, atol=1e-12)


def test_calibration_waveform_and_key():
    calibration = Calibration.load("calibration.npz")
    np.testing.assert_allclose(calibration.array.element_gains, np.exp(0.01j * (-1.0) ** np.arange(16)))
    assert (load_waveform("waveform.toml").fft_size, len(read_key(Path("peer.pub"), "public"))) == (128, 40)


@pytest.mark.parametrize("name", ["iq.sigmf-meta", "snapshots.sigmf"])
def test_recordings(name):
    rows = json_rows(aodflow("estimate", name).stdout)
    assert_right(rows, [20], 0.2, least=3)
    assert rows[0]["truth_deg"] == [20] and rows[0]["std_deg"]


def test_the_flowgraph_gives_the_stored_results():
    rows = json_rows(aodflow("run", "flowgraph.toml", "--windows=4", "--force").stdout)
    for name in ("results.jsonl", "results.csv"):
        stored = read_results(Path(name))
        np.testing.assert_allclose([row["aod_deg"] for row in stored], [row["aod_deg"] for row in rows], atol=1e-4)
        assert stored[-1]["tracks"][0]["id"] == 1


def test_a_study_resumes_from_its_journal():
    assert "resuming: 1 of 2" in aodflow("sweep", "study.toml").stderr
    again, stored = (
        np.genfromtxt(name, delimiter=",", names=True)["rmse_deg"] for name in ("study.csv", "study-results.csv")
    )
    np.testing.assert_allclose(again, stored, rtol=1e-3)


def test_a_wire_message():
    header, *frames = msgpack.unpackb(Path("message.msgpack").read_bytes())
    chunk = wire.parse_chunk(wire.parse_header(header), frames, None)
    assert chunk.codebook.id == CODEBOOK_ID
    assert_right(estimated([chunk], paths=1), [20], 0.2)
