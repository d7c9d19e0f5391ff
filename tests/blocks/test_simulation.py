from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest

from aodflow.blocks import Awgn, Chunk, CovarianceAccumulator, EspritSink, Kind, MisoChannel, PrecoderSource, Tag
from aodflow.dsp import InputError
from aodflow.sim import load_path_lists
from support import reference
from support.harness import pull
from support.needs import shared_data
from support.scenes import ONE, assert_right, codebook, estimated, rows_of, snapshot_chunk, snapshots, through


def _pilots(count, **options):
    return pull(PrecoderSource(**{"codebook": codebook()} | options), count)


def test_the_channel_and_the_noise_give_the_papers_covariance():
    (chunk,) = through(_pilots(100_000), MisoChannel(aod_deg=[20, 70], gain_db=[0, -6]), Awgn(snr_db=-10))
    columns = codebook().weights.T @ reference.steering(64, [20, 70]) * [1, 10**-0.3]
    np.testing.assert_allclose(reference.covariance(chunk.data), columns @ columns.conj().T + 10 * np.eye(8), atol=1.0)


def test_moving_paths_turn_back_and_are_blocked():
    channel = MisoChannel(aod_deg=[20], rate_deg_s=1, span_deg=(18, 22), blockages=[(0, 4.0, 5.0)])
    rows = estimated(through(_pilots(7000), channel, Awgn(snr_db=0)), paths=None)
    for row in rows:
        time = row["time_s"]
        expected = [] if 4 < time < 5 else [22 - abs(time - 2) if time < 6 else 12 + time]
        assert row["truth_deg"] == pytest.approx(expected) and row["aod_deg"] == pytest.approx(expected, abs=0.06)


def test_the_estimator_does_not_read_the_truth():
    lie = Tag(0, "truth", {"time_s": 0.0, "aod_deg": [1.0, 2.0], "rate_deg_s": [0.0, 0.0]})
    assert_right(estimated([snapshot_chunk(tags=(lie,))]), least=10)


def test_the_channel_replays_a_path_list():
    path, sweep = shared_data("nist-qd-l-room") / "qdOutput.json", codebook(((-90, 90),), "dft")
    rows = estimated(through(_pilots(792 * 6, codebook=sweep), MisoChannel(path_list=path), Awgn(snr_db=0)), 792, None)
    for row, paths in zip(rows, load_path_lists(path)[:6], strict=True):
        assert row["truth_deg"] == pytest.approx(sorted(paths.aod_deg))
        assert row["aod_deg"][np.argmax(row["snr_db"])] == pytest.approx(paths.aod_deg[0], abs=0.2)


def _windows(chunks, **options):
    return np.concatenate([chunk.data for chunk in through(chunks, CovarianceAccumulator(**options))])


def test_the_three_windows_match_their_definitions():
    chunk = snapshot_chunk(300)
    for options, count in (({}, 6), ({"window": "sliding"}, 26), ({"window": "exponential"}, 30)):
        records = _windows([chunk], **options)
        assert records["window"].tolist() == list(range(count))
        for record in records:
            first = 0 if options.get("window") == "exponential" else record["stop"] - 50
            weights = (49 / 51 if options.get("window") == "exponential" else 1.0) ** np.arange(record["stop"] - first)[
                ::-1
            ]
            np.testing.assert_allclose(
                record["matrix"], reference.covariance(chunk.data[first : record["stop"]], weights), atol=1e-9
            )
            assert record["snapshots"] == pytest.approx(weights.sum() ** 2 / (weights**2).sum(), abs=0.06)
            assert record["time_s"] == pytest.approx(
                np.average(np.arange(first, record["stop"]), weights=weights) / 1000
            )


def test_a_gap_skips_windows_and_leaves_the_others_as_they_were():
    chunk = snapshot_chunk()
    whole, rows = estimated([chunk]), estimated([chunk.cut(0, 120), chunk.cut(230)])
    assert rows == [*whole[:2], whole[5] | {"after_gap": True}, *whole[6:]]


@pytest.mark.parametrize("window", ["block", "sliding", "exponential"])
def test_no_window_mixes_two_codebooks(window):
    other = codebook(((-43, -37), (67, 73)), beams=4)
    later = Chunk(Kind.SNAPSHOTS, snapshots(200, [-40, 70], beams=other), 120, other)
    rows = estimated([snapshot_chunk(120), later], window=window)
    assert {row["status"] for row in rows} == {"ok"}
    assert [angle for angle, _ in groupby(round(row["aod_deg"][0]) for row in rows)] == [20, -40]


@pytest.mark.parametrize("window", ["block", "sliding", "exponential"])
@pytest.mark.parametrize("fault", ["nan", "inf", "zero", "clipped"])
def test_bad_samples_mark_their_windows_and_poison_no_later_one(fault, window):
    chunk = snapshot_chunk()
    data = chunk.data.copy()
    if fault == "clipped":
        data.view(np.float32)[200:250] = np.clip(data.view(np.float32)[200:250], -8, 8)
        data.view(np.float32)[:200] *= 0.1  # as a receiver that is overdriven for a moment
        data.view(np.float32)[250:] *= 0.1
    else:
        data[205] = {"nan": np.nan, "inf": np.inf, "zero": 0}[fault]
    records = through([replace(chunk, data=data)], CovarianceAccumulator(window=window), EspritSink(paths=2))
    rows, (first, stop) = (
        rows_of(records),
        (np.concatenate([c.data[name] for c in records]) for name in ("first", "stop")),
    )
    touched = (first < (250 if fault == "clipped" else 206)) & (stop > (200 if fault == "clipped" else 205))
    marked = "clipped" if fault == "clipped" else "bad-samples"
    assert [row["status"] for row in rows] == [marked if each else "ok" for each in touched]
    assert not any(row["aod_deg"] for row in rows if row["status"] == "bad-samples")
    assert_right(rows)


def test_a_refused_change_leaves_the_block_as_it_was():
    sink = EspritSink(paths=1)
    sink.start()
    (chunk,) = through([snapshot_chunk()], CovarianceAccumulator())
    list(sink.work(chunk))
    with pytest.raises(InputError, match="too few"):
        sink.update("paths", 7)
    with pytest.raises(InputError, match="cannot change"):
        sink.update("mirrored", True)
    assert sink.paths == 1
    sink.update("paths", 2)
    assert_right(rows_of(sink.work(chunk)), least=10)


def test_a_new_codebook_starts_at_a_frame_boundary_and_reaches_the_beamformer_first():
    handed = []
    source = PrecoderSource(codebook=codebook(), frame=70, on_codebook=handed.append)
    source.start()
    chunks = source.generate()
    sent = next(chunks).stop
    source.work(Chunk(Kind.CONTROL, np.zeros(1, [("seen", "<i8")]), codebook=codebook(ONE)))
    rest, new = next(chunks), next(chunks)
    assert (rest.codebook, rest.start, new.codebook, new.start) == (
        codebook(),
        sent,
        codebook(ONE),
        -(-sent // 70) * 70,
    )
    assert handed == [codebook(), codebook(ONE)]
