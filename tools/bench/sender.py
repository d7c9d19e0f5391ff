"""The other process of a measurement over TCP: `python -m aodflow.tools.bench.sender WHAT PORT [RATE]`."""

import itertools
import sys
import time
from collections.abc import Iterator

import zmq

from aodflow.blocks import Chunk, GrSink, Kind, Source, Tag
from aodflow.blocks.stream import CHUNK_VALUES
from aodflow.flowgraphs import Flowgraph, LinkOut
from aodflow.tools.bench import workload

WIRE_MESSAGE_BYTES = 512 * 1024
DUE = "due"
"""A tag on a window's last snapshot: when it would have come from a radio, on the machine's monotonic clock."""

_PACED_CHUNK_S = 1e-3


class _Snapshots(Source):
    outputs = (Kind.SNAPSHOTS,)

    samples_per_s: float = 0.0

    def generate(self) -> Iterator[Chunk]:
        window_s = workload.LONG_WINDOW * workload.BEAMS / (self.samples_per_s or float("inf"))
        count = (
            max(1, int(_PACED_CHUNK_S / window_s))
            if window_s
            else CHUNK_VALUES // workload.BEAMS // workload.LONG_WINDOW
        )
        pool = workload.windows(8 * count, workload.LONG_WINDOW).reshape(8, -1, workload.BEAMS)
        began = time.monotonic()
        for number, data in enumerate(itertools.cycle(pool)):
            chunk = Chunk(Kind.SNAPSHOTS, data, number * len(data), workload.codebook())
            if window_s:
                if (
                    time.monotonic() - began - number * count * window_s > 0.2
                ):  # the receiver was still starting
                    began = time.monotonic() - number * count * window_s
                due = [began + (number * count + window + 1) * window_s for window in range(count)]
                time.sleep(max(0.0, due[-1] - time.monotonic()))
                ends = range(chunk.start + workload.LONG_WINDOW - 1, chunk.stop, workload.LONG_WINDOW)
                chunk = chunk.with_tags(*(Tag(end, DUE, at) for end, at in zip(ends, due, strict=True)))
            yield chunk


class _Frames(Source):
    outputs = (Kind.IQ,)

    def generate(self) -> Iterator[Chunk]:
        samples = workload.frames(6)
        return (Chunk(Kind.IQ, samples, start) for start in itertools.count(0, len(samples)))


def _send(what: str, port: str, rate: str = "0") -> None:
    if what == "snapshots":
        Flowgraph().chain(
            _Snapshots(samples_per_s=float(rate)), LinkOut(address=f"tcp://127.0.0.1:{port}")
        ).run()
    elif what == "frames":
        Flowgraph().chain(_Frames(), GrSink(address=f"gr-push://127.0.0.1:{port}")).run()
    else:
        socket, message = zmq.Context().socket(zmq.PUSH), bytes(WIRE_MESSAGE_BYTES)
        socket.sndhwm = 16
        socket.bind(f"tcp://127.0.0.1:{port}")
        while True:
            socket.send(message, copy=False)


if __name__ == "__main__":
    _send(*sys.argv[1:])
