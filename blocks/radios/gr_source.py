"""Receiving from GNU Radio's ZeroMQ sinks, and from srsRAN's transmitter."""

import time
from typing import Literal

import zmq
from zmq.utils.monitor import recv_monitor_message

from aodflow.blocks.block import param
from aodflow.blocks.radios.addresses import tcp_address
from aodflow.blocks.radios.framing import Framer
from aodflow.blocks.radios.gr_decoder import GrDecoder
from aodflow.blocks.radios.sockets import Socket, attach, redial, socket_type
from aodflow.blocks.radios.source import POLL_S, RadioSource
from aodflow.blocks.stream import Chunk, Kind
from aodflow.dsp.errors import InputError
from aodflow.formats.gr_messages import MOST_MESSAGE_BYTES
from aodflow.formats.raw import SampleFormat

_SOCKETS = {"gr-sub": zmq.SUB, "gr-pull": zmq.PULL, "gr-req": zmq.DEALER}
_PARTNERS = {"gr-sub": "PUB", "gr-pull": "PUSH", "gr-req": "REP"}
_FEWEST_QUEUED, _MOST_QUEUED, _QUEUED_BYTES = 8, 128, 2**24  # messages, and their size; the sender queues the rest
_GATHERED_BYTES = 6 * 2**20  # GNU Radio sends some 32 KB at a time
_ENOUGH_BYTES = 2**21  # with this much in hand, waiting for more costs more than it saves
_LARGE_BYTES = 2**20  # joining such a message to others would only cost a copy
_GATHER_S = 0.005
_REQUEST_AGAIN_S = 1.0
_HOLD_S = 0.5


class GrSource(RadioSource):
    """Samples or snapshots from a GNU Radio ZeroMQ sink. Tags and the sample format are recognised."""

    outputs = (Kind.IQ, Kind.SNAPSHOTS)

    address: str = param(doc="`gr-sub://HOST:PORT`, `gr-pull://...` or `gr-req://...`")
    kind: Literal["iq", "snapshots"] = param(default="iq", doc="Snapshots need `codebook`")
    key: str = param(default="", doc="Subscribe to this key only")
    sample_format: SampleFormat | None = param(default=None, doc="Such as `cf32` or `ci16`; recognised if not given")
    bind: bool = param(default=False, doc="Wait for the sender to connect")

    def output_kinds(self) -> tuple[Kind, ...]:
        return (Kind(self.kind),)

    def check(self) -> None:
        self._type = socket_type(self.address, _SOCKETS, self.key)
        self.can_wait = self._type != zmq.SUB
        if self.kind == "snapshots" and self.codebook is None:
            raise InputError("a stream of snapshots needs its codebook; give one")

    def start(self) -> None:
        framer = Framer(Kind(self.kind), self.codebook, self.rate or self.nominal_rate, lossy=self._type == zmq.SUB)
        self.decoder = GrDecoder(framer, self.sample_format, self.rate)
        self._context = zmq.Context()
        self._socket: Socket = self._context.socket(self._type)
        self._socket.linger, self._socket.rcvhwm, self._socket.sndhwm = 0, _MOST_QUEUED, 2
        self._socket.maxmsgsize = MOST_MESSAGE_BYTES
        if self._type == zmq.SUB:
            self._socket.subscribe(self.key.encode())
        self._monitor = self._socket.get_monitor_socket(zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED)
        attach(self._socket, tcp_address(self.address), self.bind, "GNU Radio's blocks have none; use a tunnel")
        self._requested_at = self._received_at = -_REQUEST_AGAIN_S
        self._dropped_at: float | None = None
        self._broken, self._longest = False, _QUEUED_BYTES // _MOST_QUEUED

    def counters(self) -> dict[str, float]:
        framer = self.decoder.framer
        return {"lost_items": framer.lost_items, "gaps": framer.gaps, "malformed": self.decoder.malformed}

    def silence(self) -> str:
        partner = _PARTNERS[self.address.partition(":")[0]]
        key = f", with the key {self.key!r}" if self.key else ""
        return (
            f"{self.address}: check that the sender runs, that it is a ZMQ {partner} Sink{key}, that it "
            f"{'connects to' if self.bind else 'binds'} this host and port, and that no firewall is between"
        )

    def poll(self) -> list[Chunk]:
        if arrived := self._gather():
            self._received_at, self._dropped_at = time.monotonic(), None
            if self._broken and not self.decoder.tagged:
                self.decoder.framer.restart()
            self._broken = False
            return list(self.decoder.feed_all(arrived))
        self._watch_connection()
        return list(self.decoder.idle()) if time.monotonic() - self._received_at > _HOLD_S else []

    def _gather(self) -> list[list[memoryview]]:
        """All the messages that are waiting, and those that follow close behind, up to a chunk's worth."""
        arrived: list[list[memoryview]] = []
        size, began, waited, requests = 0, 0.0, False, self._type == zmq.DEALER
        while size < _GATHERED_BYTES:
            if requests:
                self._request()
            try:
                frames = [(frame := self._socket.recv(zmq.NOBLOCK, copy=False)).buffer]
            except zmq.Again:
                enough = size >= _ENOUGH_BYTES or (arrived and time.monotonic() - began > _GATHER_S)
                if enough or not self._socket.poll(1 if arrived else int(1000 * POLL_S)):
                    break
                waited = True
                continue
            while frame.more:
                frames.append((frame := self._socket.recv(copy=False)).buffer)
            arrived.append(frames[1:] if requests else frames)
            self._requested_at, began = -_REQUEST_AGAIN_S, began or time.monotonic()
            size += 1024 + (length := sum(map(len, frames)))
            if length > self._longest:
                # ZeroMQ counts messages, not bytes. The limit may only fall, since raising it can stall a full queue.
                self._longest, self._socket.rcvhwm = length, max(_QUEUED_BYTES // length, _FEWEST_QUEUED)
            if length >= _LARGE_BYTES:
                break
        self._has_backlog = size >= _ENOUGH_BYTES and not waited
        return arrived

    def _request(self) -> None:
        # A DEALER speaks REQ's language but may ask again. GNU Radio and srsRAN both answer one byte.
        if time.monotonic() - self._requested_at >= _REQUEST_AGAIN_S and self._socket.poll(0, zmq.POLLOUT):
            self._socket.send_multipart([b"", b"\xff"])
            self._requested_at = time.monotonic()

    def _watch_connection(self) -> None:
        """ZeroMQ dials again by itself, except after it has refused an oversized message."""
        while self._monitor.poll(0) and not self._socket.poll(0):  # what came before the event goes first
            dropped = recv_monitor_message(self._monitor)["event"] == zmq.EVENT_DISCONNECTED
            self._dropped_at, self._broken = time.monotonic() if dropped else None, self._broken or dropped
        if self._dropped_at is not None and not self.bind and time.monotonic() - self._dropped_at > _HOLD_S:
            self.decoder.malformed += 1
            self._dropped_at = None
            redial(self._socket, tcp_address(self.address))

    def close(self) -> None:
        self._context.destroy(linger=0)
