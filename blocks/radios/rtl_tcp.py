"""Receiving from an rtl_tcp server."""

import socket
import struct
import time

from aodflow.blocks.block import param
from aodflow.blocks.radios.addresses import host_and_port
from aodflow.blocks.radios.framing import Framer
from aodflow.blocks.radios.source import POLL_S, RadioSource
from aodflow.blocks.stream import Chunk, Kind
from aodflow.dsp.errors import InputError

_GREETING_BYTES = 12
_FREQUENCY, _RATE, _MANUAL_GAIN, _GAIN = 1, 2, 3, 4


class RtlTcpSource(RadioSource):
    """IQ samples from rtl_tcp. It connects again when the server returns; the server hides its own losses."""

    address: str = param(default="rtl-tcp://127.0.0.1:1234", doc="The server")
    frequency_hz: float | None = param(default=None, doc="Tune to this; by default leave it", gt=0, lt=2**32)
    gain_db: float | None = param(default=None, doc="The tuner's gain; by default leave it", ge=0, le=100)

    def check(self) -> None:
        self._server = host_and_port(self.address, 1234)
        if (self.rate or 0) > 3.2e6:
            raise InputError(f"an RTL-SDR cannot sample at {self.rate:g} per second; use the waveform narrow")

    def start(self) -> None:
        self._framer = Framer(Kind.IQ, self.codebook, self.rate)
        self._socket: socket.socket | None = None

    def counters(self) -> dict[str, float]:
        return {"gaps": self._framer.gaps}

    def silence(self) -> str:
        return f"{self.address}: check that rtl_tcp runs there, with -a for this network, and has no other client"

    def poll(self) -> list[Chunk]:
        try:
            data = (self._socket or self._connect()).recv(2**18)
        except TimeoutError:
            return []
        except OSError:
            data = b""
        if not data:
            self.close()
            self._framer.restart()
            time.sleep(POLL_S)
            return []
        missing = _GREETING_BYTES - len(self._greeting)
        self._greeting += data[:missing]
        if not b"RTL0".startswith(self._greeting[:4]):
            raise InputError(f"{self.address} does not greet as rtl_tcp does; check the port")
        return list(self._framer.feed(data[missing:], "cu8"))

    def _connect(self) -> socket.socket:
        self._socket, self._greeting = socket.create_connection(self._server, timeout=0.5), b""
        self._socket.settimeout(POLL_S)
        settings = {_RATE: self.rate, _FREQUENCY: self.frequency_hz}
        if self.gain_db is not None:
            settings |= {_MANUAL_GAIN: 1, _GAIN: 10 * self.gain_db}
        commands = (struct.pack(">BI", code, round(value)) for code, value in settings.items() if value is not None)
        self._socket.sendall(b"".join(commands))
        return self._socket

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()
            self._socket = None
