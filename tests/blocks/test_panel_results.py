"""Elevations and delays in rows, files, messages and recordings."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from aodflow.blocks import (
    Chunk,
    CovarianceAccumulator,
    CsvSink,
    EspritSink,
    JsonlSink,
    Kind,
    SigmfSink,
    SigmfSource,
    Tag,
    Tracker,
)
from aodflow.blocks.records import track_dtype
from aodflow.dsp import Calibration, Codebook, InputError
from aodflow.dsp.files.results import read_results
from aodflow.flowgraphs import wire
from aodflow.formats.pmt import MalformedMessage
from support.harness import assert_same_streams, drive, pull
from support.needs import ROOT
from support.results import TRUTH, panel_codebook, panel_tracks
from support.scenes import codebook, rows_of, snapshot_chunk, through

ENVELOPE = {"session": 1, "epoch": 0, "sequence": 0, "position": 0}


def test_rows_give_elevations_delays_and_truth_in_the_order_of_the_angles():
    rows = rows_of([panel_tracks()])
    row = rows[10]
    assert (row["truth_deg"], row["truth_elevation_deg"], row["truth_delay_ns"]) == ([-6, 25], [7, -12], [30, 80])
    assert row["elevation_deg"] == pytest.approx([7, -12], abs=1) and row["delay_ns"] == pytest.approx([30, 80], abs=2)
    assert (row["elevation_std_deg"], row["delay_std_ns"]) == ([0.3, 0.3], [0.5, 0.5])
    assert [row.get("first_path", "absent") for row in rows[:4]] == [0, "absent", 1, None]
    assert [row["tracks"][0][f"elevation_{name}"] for name in ("deg", "rate_deg_s", "std_deg")] == [7, 2, 0.15]


def test_a_line_arrays_rows_gain_nothing_from_a_scene_with_elevations_and_delays():
    snapshots = snapshot_chunk(tags=(Tag(0, "truth", TRUTH),))
    row = rows_of(through([snapshots], CovarianceAccumulator(), EspritSink(paths=2), Tracker()))[-1]
    stored = json.loads((ROOT / "tests/fixtures/v1/results.jsonl").read_text().splitlines()[-1])
    assert row.keys() - {"path_status"} == stored.keys() - {"cfo_hz"}
    assert row["tracks"][0].keys() == stored["tracks"][0].keys()


@pytest.mark.parametrize(("sink", "name"), [(JsonlSink, "out.jsonl"), (CsvSink, "out.csv")])
def test_saved_rows_read_back_the_same(sink, name):
    chunk = panel_tracks()
    chunk.data["delay_std_ns"][2, 0] = chunk.data["elevation_std_deg"][3] = np.inf
    drive(sink(path=name), [chunk])
    for row, read in zip(rows_of([chunk]), read_results(Path(name)), strict=True):
        tracks = [{key: track[key] for key in ("id", "aod_deg", "elevation_deg")} for track in row["tracks"]]
        assert read == row | {"tracks": tracks}


def test_new_csv_columns_come_after_those_of_version_1():
    drive(CsvSink(path="out.csv"), [panel_tracks()])
    old, new = (path.read_text().split()[0] for path in (ROOT / "tests/fixtures/v1/results.csv", Path("out.csv")))
    assert new.startswith(old + ",")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"delay_ns": [1.0]}, "as many delay_ns"),
        ({"first_path": 2}, "first_path"),
        ({"truth_elevation_deg": []}, "as many truth_elevation_deg"),
    ],
)
def test_a_saved_row_that_contradicts_itself_is_refused(change, words):
    Path("out.jsonl").write_text(json.dumps(rows_of([panel_tracks()])[0] | change) + "\n")
    with pytest.raises(InputError, match=words):
        read_results(Path("out.jsonl"))


def _snapshots(beams, start=0):
    return Chunk(Kind.SNAPSHOTS, np.ones((10, beams.beams), np.complex64), start, beams)


def test_only_messages_that_version_1_would_misread_have_version_2():
    for chunk, version in ((_snapshots(codebook()), 1), (_snapshots(panel_codebook()), 2), (panel_tracks(), 2)):
        for with_codebook in (True, False):
            first, *frames = wire.pack_chunk(chunk, with_codebook, (), **ENVELOPE)
            header = wire.parse_header(first)
            assert header["version"] == version
            assert_same_streams([wire.parse_chunk(header, frames, None if with_codebook else chunk.codebook)], [chunk])


def test_tracks_of_version_1_open_whole_and_gain_no_fields():
    (chunk,) = through([snapshot_chunk()], CovarianceAccumulator(), EspritSink(paths=2), Tracker())
    first, _, weights = wire.pack_chunk(chunk, True, (), **ENVELOPE)
    old = np.zeros(len(chunk), track_dtype(2, 1))
    assert old.itemsize == 752  # as released
    for name in old.dtype.names:
        old[name] = chunk.data[name]
    parsed = wire.parse_chunk(wire.parse_header(first) | {"version": 1}, [old.tobytes(), weights], None)
    assert rows_of([parsed]) == rows_of([chunk]) and rows_of([parsed])[-1]["tracks"]


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("first_path", 2),
        ("first_path", -2),
        ("elevation_deg", [0, 91]),
        ("elevation_std_deg", [-1, 1]),
        ("delay_ns", [0, np.nan]),
        ("delay_ns", [np.inf, 0]),
    ],
)
def test_a_record_with_an_impossible_path_is_refused_from_the_wire(name, value):
    chunk = panel_tracks()
    first, _, weights = wire.pack_chunk(chunk, True, (), **ENVELOPE)
    chunk.data[name][5] = value
    with pytest.raises(MalformedMessage, match=name.replace("first_", "first ")):
        wire.parse_chunk(wire.parse_header(first), [chunk.data.tobytes(), weights], None)


def test_a_recording_has_version_2_from_its_first_panel_codebook():
    panel = _snapshots(panel_codebook(), start=10)
    line = replace(panel, start=0, codebook=Codebook(panel.codebook.weights))
    for version, chunks in ((1, [line]), (2, [line, panel])):
        drive(SigmfSink(path=f"{version}.sigmf-meta"), chunks)
        described = json.loads(Path(f"{version}.sigmf-meta").read_text())["global"]
        assert (described["aodflow:version"], described["core:extensions"][0]["version"]) == (version, f"{version}.0.0")
        assert_same_streams(pull(SigmfSource(path=f"{version}.sigmf-meta")), chunks)


def test_a_recording_has_version_2_if_its_receivers_calibration_has():
    sink, array = SigmfSink(path="out.sigmf-meta"), panel_codebook().array
    sink.note_receiver([EspritSink(calibration=Calibration(array, ((0.0, 0.0),), 0.0))])
    drive(sink, [_snapshots(codebook())])
    assert json.loads(Path("out.sigmf-meta").read_text())["global"]["aodflow:version"] == 2
