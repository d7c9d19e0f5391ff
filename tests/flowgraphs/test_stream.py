"""`Flowgraph.stream`, and what a run leaves of its graph."""

import json
import multiprocessing
import subprocess
import sys
import threading
from contextlib import closing

import numpy as np
import pytest

from aodflow import blocks
from aodflow.blocks import Block, Chunk, Collector, Kind, Source, Tag
from aodflow.dsp import InputError
from aodflow.flowgraphs import BlockError, Flowgraph, load_flowgraph
from support.scenes import assert_right, codebook, snapshots

MODES = ["threads", "shared", "processes", pytest.param("tcp", marks=pytest.mark.long)]


def _workers():
    """pyzmq keeps one helper thread of its own for the life of the process."""
    threads = {each for each in threading.enumerate() if type(each).__name__ != "GarbageCollectorThread"}
    return threads | set(multiprocessing.active_children())


def _estimating(source, **more):
    return Flowgraph().chain(
        source=source, covariance=blocks.CovarianceAccumulator(), esprit=blocks.EspritSink(), **more
    )


@pytest.mark.long
@pytest.mark.parametrize("name", ["two-path", "tracking"])
def test_a_stream_yields_the_rows_that_the_command_prints_in_every_mode(name):
    command = [sys.executable, "-m", "aodflow.tools", "run", name, "--windows", "40", "--seed", "5"]
    printed = [json.loads(line) for line in subprocess.check_output(command).splitlines()]
    graph = load_flowgraph(name)
    before = repr(graph), dict(graph.blocks), graph.links()
    assert len(printed) == 40
    for mode in ("threads", "shared", "processes", "tcp"):
        assert list(graph.stream(windows=40, seed=5, mode=mode)) == printed
    assert (repr(graph), graph.blocks, graph.links()) == before


@pytest.mark.long
@pytest.mark.parametrize("mode", MODES)
def test_leaving_an_endless_stream_stops_it_and_the_graph_runs_again(mode):
    graph, before = load_flowgraph("single-path"), _workers()
    for first in graph.stream(mode=mode):  # noqa: B007
        assert _workers() - before
        break
    assert _workers() <= before
    with pytest.raises(ZeroDivisionError):
        for row in graph.stream(mode=mode):
            assert row == first
            raise ZeroDivisionError
    assert _workers() <= before


@pytest.mark.long
def test_a_stream_waits_for_a_slow_reader():
    class Counting(blocks.Awgn):
        moved, items = threading.Event(), 0

        def work(self, chunk):
            self.items += len(chunk)
            self.moved.set()
            return super().work(chunk)

    noise = Counting()
    graph = Flowgraph().chain(blocks.PrecoderSource(codebook=codebook()), blocks.MisoChannel(aod_deg=[20, 70]), noise)
    graph.chain(noise, blocks.CovarianceAccumulator(), blocks.EspritSink(paths=2))
    with closing(graph.stream()) as rows:
        next(rows)
        while noise.moved.wait(0.5):
            noise.moved.clear()
            assert noise.items < 50 * 400_000, "the links hold far fewer windows than this"
        held = noise.items // 50
        assert [next(rows)["window"] for _ in range(held + 10)] == list(range(1, held + 11))


@pytest.mark.parametrize("mode", MODES[:3])
def test_a_failure_is_raised_after_the_rows_before_it(mode):
    delivered = multiprocessing.Event()

    class Failing(Source):
        outputs = (Kind.SNAPSHOTS,)

        def generate(self):
            yield Chunk(Kind.SNAPSHOTS, snapshots(500), codebook=codebook())
            while not delivered.wait(0.02):
                yield None
            raise OSError("the cable fell out")

    rows, before = [], _workers()
    with pytest.raises(BlockError, match="'source' failed: the cable fell out"):
        for row in _estimating(Failing()).stream(mode=mode):
            rows.append(row)
            delivered.set()
    assert len(rows) == 10 and _workers() <= before


def test_a_stream_takes_a_printers_place_and_leaves_files_to_be_written(capfd, tmp_path):
    graph = load_flowgraph("two-path").connect("esprit", blocks.JsonlSink(label="mine"))
    rows = list(graph.connect("esprit", blocks.JsonlSink(path="kept.jsonl", force=True)).stream(windows=5))
    assert not capfd.readouterr().out
    kept = [json.loads(line) for line in (tmp_path / "kept.jsonl").read_text().splitlines()]
    assert len(rows) == 5 and rows == [row | {"block": "mine"} for row in kept]
    graph.run(windows=5)
    assert [json.loads(line) for line in capfd.readouterr().out.splitlines()] == rows


def test_rows_of_several_estimators_name_their_block():
    graph = load_flowgraph("two-path").chain("covariance", other=blocks.EspritSink(estimator="music"))
    assert sorted(row["block"] for row in graph.stream(windows=3)) == ["esprit"] * 3 + ["other"] * 3


def test_a_graph_with_no_results_cannot_be_streamed():
    with pytest.raises(InputError, match="no estimates or tracks"):
        next(Flowgraph().chain(blocks.PrecoderSource(codebook=codebook()), Collector()).stream())


@pytest.mark.parametrize("mode", ["threads", "processes"])
def test_a_running_block_cannot_be_started_again_and_loses_no_rows(mode):
    class Gate(Collector):
        reached, opened = threading.Event(), threading.Event()

        def work(self, chunk):
            super().work(chunk)
            self.reached.set()
            self.opened.wait()

    graph = load_flowgraph("single-path").connect("esprit", kept := Gate())
    run = graph.start(windows=2000, mode=mode)
    assert kept.reached.wait(60)
    other = load_flowgraph("two-path").connect("esprit", kept)
    for again in (graph.start, graph.run, lambda: next(graph.stream()), other.start):
        with pytest.raises(InputError, match="already running"):
            again()
    kept.opened.set()
    run.wait()
    assert kept.data["window"].tolist() == list(range(2000))
    other.run(windows=3)
    assert len(kept.rows) == 3


def test_a_start_that_fails_leaves_the_graph_free():
    graph = load_flowgraph("single-path")
    with pytest.raises(InputError, match="mode"):
        graph.start(mode="fibres")
    assert len(list(graph.stream(windows=2))) == 2


@pytest.mark.long
@pytest.mark.parametrize("mode", MODES)
def test_what_is_set_lasts_for_one_run_in_every_mode(mode):
    graph = load_flowgraph("single-path", {"source.realtime": True, "channel.rate_deg_s": 1})
    described, rows = repr(graph.blocks), list(graph.stream(windows=2))
    with graph.start(mode=mode) as run:
        run.set("noise", "snr_db", np.float32(-3))
        run.set("covariance", "snapshots", 20)
        run.set("channel", "rate_deg_s", np.array([2.0]))  # this also moves aod_deg to where the path is
    assert repr(graph.blocks) == described and list(graph.stream(windows=2, mode=mode)) == rows


class _Unnumbered(Source):
    outputs = (Kind.SNAPSHOTS,)

    length: int
    stamped: bool = False

    def generate(self):
        for number, data in enumerate(snapshots(600).reshape(-1, self.length, codebook().beams)):
            origin_s = 7 + self.stamped * number * self.length / 1000
            yield Chunk(Kind.SNAPSHOTS, data, codebook=codebook(), tags=(Tag(1, "n", 0),), rate=1e3, origin_s=origin_s)


@pytest.mark.parametrize(
    ("length", "stamped", "mode"), [(10, False, "threads"), (75, False, "shared"), (20, True, "tcp")]
)
def test_chunks_with_no_start_follow_each_other(length, stamped, mode):
    graph = _estimating(_Unnumbered(length=length, stamped=stamped)).connect("source", kept := Collector())
    rows = list(graph.stream(mode=mode))
    assert_right(rows, least=12)
    assert [row["time_s"] for row in rows] == pytest.approx(7.0245 + 0.05 * np.arange(12))
    assert not any("after_gap" in row for row in rows)
    assert [tag.item for chunk in kept.chunks for tag in chunk.tags] == list(range(1, 600, length))


def test_a_block_may_leave_out_start_too_and_a_restart_is_named():
    class Rebuilding(Block):
        inputs = outputs = (Kind.SNAPSHOTS,)

        position: dict

        def work(self, chunk):
            for piece in chunk.pieces(10):
                yield Chunk(Kind.SNAPSHOTS, piece.data, codebook=piece.codebook, **self.position)

    def rows(**position):
        front = _Unnumbered(length=600), Rebuilding(position=position)
        return list(Flowgraph().chain(*front, blocks.CovarianceAccumulator(), blocks.EspritSink()).stream())

    assert_right(rows(), least=12)
    with pytest.raises(InputError, match=r"broke off 59 time.*leave start out"):
        rows(start=0)


def test_a_source_that_gives_a_bare_matrix_as_its_codebook_is_told_so():
    class Bare(Source):
        outputs = (Kind.SNAPSHOTS,)

        def generate(self):
            yield Chunk(Kind.SNAPSHOTS, np.ones((5, 8), complex), codebook=np.eye(8))

    with pytest.raises(BlockError, match=r"give Codebook\(weights\)"):
        Flowgraph().chain(Bare(), Collector()).run()
