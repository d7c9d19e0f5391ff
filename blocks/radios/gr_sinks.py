"""Sending to GNU Radio's ZeroMQ sources, and to srsRAN's receiver."""

import struct
from collections.abc import Iterator
from typing import Any

import numpy as np
import zmq

from aodflow.blocks.block import Block, param
from aodflow.blocks.radios.addresses import tcp_address
from aodflow.blocks.radios.sockets import Socket, attach, socket_type
from aodflow.blocks.rows import RowFormatter
from aodflow.blocks.stream import BEAM, CHUNK_VALUES, Chunk, Kind, Tag
from aodflow.formats.gr_messages import pack_header
from aodflow.formats.pmt import Uint64, encode
from aodflow.formats.raw import SampleFormat, encode_samples

_SOCKETS = {"gr-pub": zmq.XPUB, "gr-push": zmq.PUSH, "gr-rep": zmq.REP}
_POLL_MS = 50
_DELIVERY_MS = 10_000


class GrSender(Block):
    """What the senders share: one socket, and waiting on it in a way that lets the graph stop."""

    address: str = param(doc="`gr-pub://HOST:PORT`, `gr-push://...` or `gr-rep://...`")
    bind: bool = param(default=True, doc="Wait for the receiver to connect")
    wait_for_subscriber: bool = param(default=False, doc="With `gr-pub`, hold the stream until one listens")

    def check(self) -> None:
        self._type = socket_type(self.address, _SOCKETS, getattr(self, "key", ""))

    def start(self) -> None:
        self._context = zmq.Context()
        self._socket: Socket = self._context.socket(self._type)
        self._socket.linger, self._socket.sndhwm, self._socket.maxmsgsize = 0, 8, 4096
        attach(self._socket, tcp_address(self.address), self.bind, "GNU Radio's blocks have none; use a tunnel")
        self._subscribed = not self.wait_for_subscriber

    def _items_wanted(self) -> int | None:
        """How many items the next message may hold, or None if the peer is not ready after a short wait."""
        if self._type == zmq.PUSH:
            return 2**32 if self._socket.poll(_POLL_MS, zmq.POLLOUT) else None
        if self._type == zmq.XPUB:
            while self._socket.poll(0 if self._subscribed else _POLL_MS):
                self._socket.recv()
                self._subscribed = True
            return 2**32 if self._subscribed else None
        if not self._socket.poll(_POLL_MS):
            return None
        request = self._socket.recv_multipart()[-1]
        return int(struct.unpack_from("<I", request)[0]) if len(request) >= 4 else 2**32

    def finish(self) -> tuple[Chunk, ...]:
        self._socket.linger = 0 if self.stopping else _DELIVERY_MS
        return ()

    def close(self) -> None:
        self._context.destroy()


class GrSink(GrSender):
    """Serves samples as a radio in GNU Radio does. Snapshots and antennas go as vectors.

    With tags, the start and every gap carry `rx_time` and `rx_rate`, and beam switches carry `beam`.
    """

    inputs = (Kind.IQ, Kind.SNAPSHOTS)

    tags: bool = param(default=True, doc="GNU Radio's `pass_tags`; srsRAN takes none")
    key: str = param(default="", doc="With `gr-pub`, the key of each message")
    sample_format: SampleFormat = param(default="cf32", doc="Integers have a full scale of 1")

    def start(self) -> None:
        super().start()
        self._delivered = 0
        self._expected: int | None = None

    def work(self, chunk: Chunk) -> Iterator[Chunk]:
        while len(chunk):
            wanted = self._items_wanted()
            if wanted is None:
                yield chunk.cut(0, 0)
                continue
            count = min(wanted, max(1, CHUNK_VALUES // chunk.data[0].size))
            piece, chunk = chunk.cut(0, count), chunk.cut(count)
            payload = encode_samples(piece.data, self.sample_format)
            message = pack_header(self._delivered, self._tags_for(piece)) + payload if self.tags else payload
            self._socket.send_multipart([self.key.encode(), message] if self.key else [message], copy=False)
            self._delivered += len(piece)

    def _tags_for(self, piece: Chunk) -> list[Tag]:
        tags = [tag._replace(item=tag.item - piece.start + self._delivered) for tag in piece.tags if tag.key == BEAM]
        if len(piece) and piece.start != self._expected:
            seconds, fraction = divmod(max(0.0, piece.origin_s + piece.start / (piece.rate or 1.0)), 1.0)
            stamps = {"rx_time": (Uint64(seconds), fraction), "rx_rate": piece.rate or 1.0}
            tags[:0] = [
                Tag(self._delivered, key, value) for key, value in stamps.items() if piece.rate or self._delivered
            ]
        self._expected = piece.stop if len(piece) else self._expected
        return tags


class PmtSink(GrSender):
    """Publishes each estimate as a PMT dictionary, for GNU Radio's ZeroMQ message sources."""

    inputs = (Kind.ESTIMATES, Kind.TRACKS)

    def start(self) -> None:
        super().start()
        self._formatter = RowFormatter()

    def work(self, chunk: Chunk) -> Iterator[Chunk]:
        for row in self._formatter.rows(chunk):
            while self._items_wanted() is None:
                yield chunk.cut(0, 0)
            self._socket.send(encode({key: _as_vector(key, value) for key, value in row.items()}))


def _as_vector(key: str, value: Any) -> Any:
    """Numbers for each path become a vector, in which a value with no bound is NaN."""
    return np.array(value, float) if isinstance(value, list) and key not in ("tracks", "path_status") else value
