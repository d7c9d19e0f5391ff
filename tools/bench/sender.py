"""The other process of a measurement over TCP: `python -m aodflow.tools.bench.sender WHAT PORT [RATE]`."""

import itertools
import sys
import time
from collections.abc import Iterator

import numpy as np
import zmq

from aodflow.blocks import Chunk, GrSink, Kind, Source, Tag
from aodflow.blocks.stream import CHUNK_VALUES
from aodflow.flowgraphs import Flowgraph, LinkOut, dedicate_process
from aodflow.tools.bench import workload

WIRE_MESSAGE_BYTES = 512 * 1024
DUE = "due"
"""A tag on a window's last snapshot: when it would have come from a radio, on the machine's monotonic clock."""

_PACKET_S = 2e-3
_STARTING_WINDOWS = 400  # until then, a stall is the receiver starting up and not lateness


class _Snapshots(Source):
    """At full speed; or paced as a radio is, which hands over all that has come due every `_PACKET_S`."""

    outputs = (Kind.SNAPSHOTS,)

    samples_per_s: float = 0.0

    def generate(self) -> Iterator[Chunk]:
        length = workload.LONG_WINDOW
        most = CHUNK_VALUES // workload.BEAMS // length
        pool = workload.windows(most + 7, length).reshape(-1, workload.BEAMS)
        sent, began = 0, time.monotonic()
        while True:
            count, tags = most, []
            if self.samples_per_s:
                window_s = length * workload.BEAMS / self.samples_per_s
                if time.monotonic() - began - sent * window_s > 0.5 and sent < _STARTING_WINDOWS:
                    began = time.monotonic() - sent * window_s
                time.sleep(max(0.0, began + sent * window_s + max(window_s, _PACKET_S) - time.monotonic()))
                count = min(most, max(1, int((time.monotonic() - began) / window_s) - sent))
                tags = [Tag(end * length - 1, DUE, began + end * window_s) for end in range(sent + 1, sent + count + 1)]
            first = sent % 7 * length
            yield Chunk(
                Kind.SNAPSHOTS, pool[first : first + count * length], sent * length, workload.codebook(), tuple(tags)
            )
            sent += count


class _Frames(Source):
    outputs = (Kind.IQ,)

    def generate(self) -> Iterator[Chunk]:
        loop = workload.frames(4)
        pool = np.resize(loop, len(loop) + CHUNK_VALUES)  # messages start anywhere in a frame, as a radio's do
        for start in itertools.count(0, CHUNK_VALUES):
            yield Chunk(Kind.IQ, pool[start % len(loop) :][:CHUNK_VALUES], start)


def _send(what: str, port: str, rate: str = "0") -> None:
    dedicate_process()
    if what == "snapshots":
        Flowgraph().chain(_Snapshots(samples_per_s=float(rate)), LinkOut(address=f"tcp://127.0.0.1:{port}")).run()
    elif what == "frames":
        Flowgraph().chain(_Frames(), GrSink(address=f"gr-push://127.0.0.1:{port}", tags=False)).run()
    else:
        socket, message = zmq.Context().socket(zmq.PUSH), bytes(int(8 * float(rate) * _PACKET_S) or WIRE_MESSAGE_BYTES)
        socket.sndhwm = 16
        socket.bind(f"tcp://127.0.0.1:{port}")
        while what == "wire":
            socket.send(message, copy=False)
        while True:
            due = time.monotonic() + _PACKET_S
            time.sleep(_PACKET_S)
            socket.send_multipart([repr(due).encode(), message], copy=False)


if __name__ == "__main__":
    _send(*sys.argv[1:])
