"""Our graphs at full speed, each checked for its angles and for losses."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import zmq

from aodflow import blocks
from aodflow.blocks.radios.addresses import free_ports
from aodflow.blocks.radios.sockets import Socket
from aodflow.dsp import Status, Waveform
from aodflow.dsp.ofdm.waveform import Frame
from aodflow.flowgraphs import Flowgraph, LinkIn, dedicate_process
from aodflow.flowgraphs.planning import Mode
from aodflow.tools.bench import workload
from aodflow.tools.bench.sender import DUE
from aodflow.tools.bench.timing import background, module_command, verify

WARM_UP_S = 0.5
_SENDER = "aodflow.tools.bench.sender"
_GIVE_UP_S = 120


class _Meter(blocks.Block):
    """Counts windows for `seconds`, after a warm-up, and ends the graph."""

    inputs = (blocks.Kind.ESTIMATES,)
    _never_waits = True

    seconds: float = 1.0

    def start(self) -> None:
        self._first = self._began = 0.0
        self._seen = self._counted = self._good = 0
        self.windows_per_s = 0.0
        self.latencies_s: list[float] = []

    def work(self, chunk: blocks.Chunk) -> None:
        now, records = time.monotonic(), chunk.data
        verify(np.array_equal(records["window"], self._seen + np.arange(len(chunk))), "a window was lost")
        good = records["status"] == Status.OK
        verify(
            (np.abs(records["aod_deg"][good] - workload.AOD_DEG) < workload.TOLERANCE_DEG).all(), "an angle is wrong"
        )
        self._first, self._seen, self._good = (self._first or now, self._seen + len(chunk), self._good + good.sum())
        if now - self._first < WARM_UP_S or not self._began:
            self._began, self._counted = now, self._seen
            return
        self.latencies_s += [now - tag.value for tag in chunk.tags if tag.key == DUE]
        if now - self._began >= self.seconds:
            verify(self._good >= 0.99 * self._seen, "more than 1% of the windows are not ok")
            self.windows_per_s = (self._seen - self._counted) / (now - self._began)
            self.done = self.ends_graph = True


def _measure(front: list[blocks.Block], window: int, seconds: float, mode: Mode = "shared") -> _Meter:
    meter = _Meter(seconds=seconds)
    graph = Flowgraph(mode=mode).chain(
        *front, blocks.CovarianceAccumulator(snapshots=window), blocks.EspritSink(paths=2), meter
    )
    dedicate_process()  # as the command does
    with graph.start() as run:
        verify(run.wait(_GIVE_UP_S), "the graph gave no estimates")
    stats = run.stats()
    counts = [*stats["links"].values(), *(block["counters"] for block in stats["blocks"].values())]
    verify(
        not any(each.get(name) for each in counts for name in ("lost", "gaps", "missed_frames")), "samples were lost"
    )
    return meter


def _received(seconds: float, rate: float) -> _Meter:
    (port,) = free_ports(1)
    with background(*module_command(_SENDER, "snapshots", port, rate)):
        return _measure([LinkIn(address=f"tcp://127.0.0.1:{port}")], workload.LONG_WINDOW, seconds)


def receive(seconds: float) -> float:
    """Samples per second from another process, over TCP, to angles."""
    return _received(seconds, 0).windows_per_s * workload.LONG_WINDOW * workload.BEAMS


def latency_ms(seconds: float) -> dict[str, float]:
    """From a window's last sample in the other process to its estimate in this one, at half of full speed.

    Full speed is measured just before, since a shared machine's speed drifts.
    """
    samples_per_s = receive(seconds / 2) / 2
    median, tail = np.percentile(_received(seconds, samples_per_s).latencies_s, [50, 99]) * 1e3
    bare = np.percentile(_bare_latencies_s(samples_per_s, seconds), 99) * 1e3
    return {"samples_per_s": samples_per_s, "median": float(median), "p99": float(tail), "bare_pyzmq_p99": float(bare)}


def ofdm(seconds: float) -> float:
    """IQ samples per second from another process, in GNU Radio's form over TCP, to angles."""
    (port,), frame = free_ports(1), Frame(Waveform(), workload.codebook())
    with background(*module_command(_SENDER, "frames", port)):
        source = blocks.GrSource(address=f"gr-pull://127.0.0.1:{port}", codebook=frame.codebook)
        return (
            _measure([source, blocks.OfdmReceiver()], frame.waveform.subcarriers, seconds).windows_per_s * frame.period
        )


def simulate(seconds: float) -> float:
    """Samples per second through the five-block graph, with a thread for each block as in the ready ones."""
    front = [
        blocks.PrecoderSource(codebook=workload.codebook()),
        blocks.MisoChannel(aod_deg=workload.AOD_DEG),
        blocks.Awgn(snr_db=workload.SNR_DB),
    ]
    return (
        _measure(front, workload.LONG_WINDOW, seconds, "threads").windows_per_s * workload.LONG_WINDOW * workload.BEAMS
    )


@contextmanager
def _bare_socket(what: str, rate: float = 0) -> Iterator[Socket]:
    (port,) = free_ports(1)
    with (
        background(*module_command(_SENDER, what, port, rate)),
        zmq.Context() as context,
        context.socket(zmq.PULL) as socket,
    ):
        socket.rcvtimeo, socket.rcvhwm, socket.linger = 1000 * _GIVE_UP_S, 16, 0
        socket.connect(f"tcp://127.0.0.1:{port}")
        socket.recv_multipart()
        yield socket


def bare_wire(seconds: float) -> float:
    """Samples per second through pyzmq alone, which no receiver can beat."""
    with _bare_socket("wire") as socket:
        for length in (WARM_UP_S, seconds):
            size, began = 0, time.monotonic()
            while (elapsed := time.monotonic() - began) < length:
                size += len(socket.recv(copy=False))
    return size / 8 / elapsed


def _bare_latencies_s(samples_per_s: float, seconds: float) -> list[float]:
    """Of the same packets through pyzmq alone: what the machine's own wake-ups cost."""
    with _bare_socket("packets", samples_per_s) as socket:
        latencies, began = [], time.monotonic()
        while time.monotonic() - began < seconds:
            due = float(socket.recv_multipart(copy=False)[0].bytes)
            latencies.append(time.monotonic() - due)
    return latencies
