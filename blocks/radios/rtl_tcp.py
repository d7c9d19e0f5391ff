"""Receiving from an rtl_tcp server."""

import contextlib
import logging
import math
import socket
import struct
import time

from aodflow.blocks.block import param
from aodflow.blocks.radios.addresses import host_and_port
from aodflow.blocks.radios.framing import Framer
from aodflow.blocks.radios.source import POLL_S, RadioSource, check_live_setting
from aodflow.blocks.stream import Chunk, Kind
from aodflow.dsp.errors import InputError

_GREETING_BYTES = 12
_FREQUENCY, _RATE, _MANUAL_GAIN, _GAIN = 1, 2, 3, 4
# librtlsdr takes rates above the first and up to the second, and rtl_tcp tells no one of a refusal.
_RATE_RANGES = ((225e3, 300e3), (900e3, 3.2e6))
_USUAL_RATES = (250e3, 1.024e6)
_HIGHEST_HZ = {1: 2200e6, 2: 949e6, 3: 1100e6, 4: 924e6, 5: 1766e6, 6: 1766e6}  # by the greeting's type of tuner

log = logging.getLogger(__name__)


class RtlTcpSource(RadioSource):
    """IQ samples from rtl_tcp. It connects again when the server returns; the server hides its own losses."""

    address: str = param(default="rtl-tcp://127.0.0.1:1234", doc="The server")
    frequency_hz: float | None = param(default=None, doc="Tune to this; by default leave it", live=True, gt=0, lt=2**32)
    gain_db: float | None = param(default=None, doc="The tuner's gain; by default leave it", live=True, ge=0, le=100)

    def check(self) -> None:
        self._server = host_and_port(self.address, 1234)
        self._rate = self._possible_rate()

    def _possible_rate(self) -> float | None:
        """The rate to ask for. A nominal one that the radio lacks gives way to the next higher."""
        wanted = self.rate or self.nominal_rate
        if wanted is None or any(low < round(wanted) <= high for low, high in _RATE_RANGES):
            return wanted and float(round(wanted))
        if self.rate is None and wanted < _USUAL_RATES[-1]:
            return min(rate for rate in _USUAL_RATES if rate > wanted)
        raise InputError(
            f"an RTL-SDR cannot sample at {wanted:.9g} per second, only at 225001 to 300000 and 900001 to 3200000; "
            + ("give one of those rates" if self.rate else "use the waveform narrow")
        )

    def start(self) -> None:
        self._framer = Framer(Kind.IQ, self.codebook, self._rate)
        self._socket: socket.socket | None = None
        self._highest_hz = math.inf

    def updated(self, name: str) -> None:
        check_live_setting(name, getattr(self, name))
        if name == "frequency_hz" and (self.frequency_hz or 0) > self._highest_hz:
            raise InputError(f"this tuner reaches about {self._highest_hz / 1e6:g} MHz; choose a lower frequency")
        if self._socket is not None:  # otherwise the next connection sets it
            with contextlib.suppress(OSError):  # `poll` then finds the connection broken
                self._socket.sendall(self._commands(name))
            self._retuned()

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
        if missing and len(self._greeting) == _GREETING_BYTES:
            self._check_tuner(int.from_bytes(self._greeting[4:8]))
        return list(self._framer.feed(data[missing:], "cu8"))

    def _check_tuner(self, tuner: int) -> None:
        self._highest_hz = _HIGHEST_HZ.get(tuner, math.inf)
        if self.frequency_hz and self.frequency_hz > self._highest_hz:
            log.warning(
                "this tuner reaches about %g MHz, and rtl_tcp does not say if it refuses %.10g Hz",
                self._highest_hz / 1e6,
                self.frequency_hz,
            )

    def _connect(self) -> socket.socket:
        self._socket, self._greeting = socket.create_connection(self._server, timeout=0.5), b""
        self._socket.settimeout(POLL_S)
        self._socket.sendall(self._commands("rate", "frequency_hz", "gain_db"))
        return self._socket

    def _commands(self, *names: str) -> bytes:
        """What tells the server these settings, as far as they are given."""
        settings: dict[str, dict[int, float | None]] = {
            "rate": {_RATE: self._rate},
            "frequency_hz": {_FREQUENCY: self.frequency_hz},
            "gain_db": {} if self.gain_db is None else {_MANUAL_GAIN: 1, _GAIN: 10 * self.gain_db},
        }
        commands = (command for name in names for command in settings[name].items())
        return b"".join(struct.pack(">BI", code, round(value)) for code, value in commands if value is not None)

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()
            self._socket = None
