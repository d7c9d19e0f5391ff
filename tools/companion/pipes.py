"""aodflow's ends of the pipes to a Companion block. `palette/aodflow_companion.py` has the other ends.

A pipe carries the length-prefixed messages of `multiprocessing.connection`, and its end is the stream's end,
which GNU Radio's ZeroMQ blocks have no way to tell.
"""

import json
import os
import sys
import time
from collections.abc import Iterator
from multiprocessing.connection import Connection

from aodflow.blocks.block import Block, param
from aodflow.blocks.radios.framing import Framer
from aodflow.blocks.radios.gr_decoder import GrDecoder
from aodflow.blocks.radios.source import POLL_S, RadioSource
from aodflow.blocks.stream import BEAM, Chunk, Kind
from aodflow.formats.raw import encode_samples

_GATHER_S, _GATHERED_BYTES = 0.005, 2**22  # GNU Radio gives some 32 KB at a time, and Python's cost is per chunk


class PipeSource(RadioSource):
    """Samples or snapshots from standard input, in the tagged messages of GNU Radio's ZeroMQ sinks."""

    outputs = (Kind.IQ, Kind.SNAPSHOTS)
    can_wait = True

    kind: Kind = param(doc="What the stream holds")

    def output_kinds(self) -> tuple[Kind, ...]:
        return (self.kind,)

    def start(self) -> None:
        self._decoder = GrDecoder(Framer(self.kind, self.codebook, self.rate or self.nominal_rate), "cf32", self.rate)
        self._pipe = Connection(os.dup(sys.stdin.fileno()), writable=False)
        self._ended = False

    def silence(self) -> str:
        return "the block's input; check that the blocks before it give samples"

    def poll(self) -> list[Chunk]:
        if self._ended:
            return []
        messages = self._gather()
        chunks = list(self._decoder.feed_all([message] for message in messages))
        return [*chunks, *self._decoder.idle()] if self._ended or not messages else chunks

    def _gather(self) -> list[bytes]:
        messages: list[bytes] = []
        size, until = 0, time.monotonic() + POLL_S
        while size < _GATHERED_BYTES and (left := until - time.monotonic()) > 0 and self._pipe.poll(left):
            try:
                messages.append(self._pipe.recv_bytes())
            except (EOFError, OSError):  # the second, if the writer was killed within a message
                self._ended = True
                break
            size, until = size + len(messages[-1]), min(until, time.monotonic() + _GATHER_S)
        return messages

    def generate(self) -> Iterator[Chunk | None]:
        for chunk in super().generate():
            if chunk is None and self._ended:
                return
            yield chunk

    def close(self) -> None:
        self._pipe.close()


class PipeSink(Block):
    """Writes each chunk to standard output as two messages: JSON of its [sample, beam] switches, and its samples."""

    inputs = (Kind.IQ,)

    def start(self) -> None:
        self._pipe = Connection(os.dup(sys.stdout.fileno()), readable=False)

    def work(self, chunk: Chunk) -> None:
        switches = [[int(tag.item - chunk.start), int(tag.value)] for tag in chunk.tags if tag.key == BEAM]
        try:
            self._pipe.send_bytes(json.dumps(switches).encode())
            self._pipe.send_bytes(encode_samples(chunk.data, "cf32"))
        except BrokenPipeError:  # GNU Radio has gone
            self.done = True

    def close(self) -> None:
        self._pipe.close()
