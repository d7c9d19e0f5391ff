"""Radios through SoapySDR, whose Python binding is optional."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from aodflow.blocks.block import Block, param
from aodflow.blocks.radios.framing import Framer
from aodflow.blocks.radios.source import POLL_S, RadioSource
from aodflow.blocks.stream import Chunk, Kind
from aodflow.dsp.errors import InputError

_TRANSMIT, _RECEIVE = 0, 1
_TIMEOUT, _CORRUPTION, _OVERFLOW, _UNDERFLOW = -1, -3, -4, -7
_HAS_TIME = 4
_READ_SAMPLES = 2**16
_POLL_US = int(POLL_S * 1e6)


def _binding() -> Any:
    try:
        import SoapySDR
    except ImportError:
        raise InputError(
            "SoapySDR's Python binding is not in this environment; install python3-soapysdr and link it in, "
            "as docs/radios.md shows"
        ) from None
    return SoapySDR


class SoapyBlock(Block):
    """What the source and the sink share: one stream of one device."""

    device: str = param(default="", doc="SoapySDR's device string, such as `driver=uhd`")
    frequency_hz: float | None = param(default=None, doc="Tune to this; by default leave it", gt=0)
    gain_db: float | None = param(default=None, doc="The overall gain; by default leave it")
    antenna: str | None = param(default=None, doc="The antenna port")
    channel: int = param(default=0, doc="The device's channel", ge=0)

    _device: Any = None

    def check(self) -> None:
        _binding()

    def _open(self, direction: int, rate: float | None) -> float:
        """Start the stream, and return the sample rate that the device really has."""
        try:
            device = _binding().Device(self.device)
            settings = (
                (device.setSampleRate, rate),
                (device.setFrequency, self.frequency_hz),
                (device.setGain, self.gain_db),
                (device.setAntenna, self.antenna),
            )
            for setter, value in settings:
                if value is not None:
                    setter(direction, self.channel, value)
            actual = float(device.getSampleRate(direction, self.channel))
            if rate and abs(actual / rate - 1) > 1e-4:
                raise InputError(
                    f"the device samples at {actual:.9g} per second, not {rate:.9g}; choose a rate that it has"
                )
            self._stream = device.setupStream(direction, "CF32", [self.channel])
            device.activateStream(self._stream)
        except RuntimeError as error:
            raise InputError(
                f"cannot open the device {self.device!r}: {error}; `SoapySDRUtil --find` lists them"
            ) from None
        self._device = device
        return actual

    def _failure(self, code: int) -> RuntimeError:
        return RuntimeError(f"the device {self.device!r} failed with {_binding().errToStr(code)}")

    def close(self) -> None:
        if self._device is not None:
            self._device.deactivateStream(self._stream)
            self._device.closeStream(self._stream)
            self._device = None


class SoapySource(SoapyBlock, RadioSource):
    """IQ samples from a SoapySDR device. An overflow becomes a gap, of known length if the device tells time."""

    def start(self) -> None:
        self._rate = self._open(_RECEIVE, self.rate)
        self._framer = Framer(Kind.IQ, self.codebook, self._rate)
        self._due: tuple[int, int] | None = None
        self._overflowed = False
        self._counts = {"timeouts": 0, "overflows": 0}

    def counters(self) -> dict[str, float]:
        return {**self._counts, "lost_items": self._framer.lost_items, "gaps": self._framer.gaps}

    def silence(self) -> str:
        return f"the device {self.device!r}: check its cable, its clock source and that no other program holds it"

    def poll(self) -> list[Chunk]:
        samples = np.empty(_READ_SAMPLES, np.complex64)
        result = self._device.readStream(self._stream, [samples], len(samples), timeoutUs=_POLL_US)
        if result.ret in (_OVERFLOW, _CORRUPTION):
            self._counts["overflows"] += 1
            self._overflowed = True
        elif result.ret in (_TIMEOUT, 0):
            self._counts["timeouts"] += 1
        elif result.ret < 0:
            raise self._failure(result.ret)
        if result.ret <= 0:
            return []
        lost = 0
        if result.flags & _HAS_TIME and self._due is not None:
            lost = round((result.timeNs - self._due[0]) * 1e-9 * self._rate - self._due[1])
        if lost > 1 or self._overflowed:
            self._framer.lose(8 * lost if lost > 0 else None, "overflow")
        self._due, self._overflowed = (result.timeNs, result.ret) if result.flags & _HAS_TIME else None, False
        return list(self._framer.feed(samples[: result.ret].tobytes(), "cf32"))


class SoapySink(SoapyBlock):
    """Sends IQ samples, of full scale 1, through a SoapySDR device at the stream's rate."""

    inputs = (Kind.IQ,)

    def start(self) -> None:
        self._counts: dict[str, float] = {"timeouts": 0, "underflows": 0}

    def counters(self) -> dict[str, float]:
        return dict(self._counts)

    def work(self, chunk: Chunk) -> Iterator[Chunk]:
        samples = np.array(chunk.data, np.complex64)
        if samples.ndim != 1:
            raise InputError('soapy_sink sends one stream; set the transmitter\'s array = "analog"')
        if np.abs(samples.view(np.float32)).max() > 1:
            raise InputError("the samples pass full scale and would be clipped; set the transmitter's amplitude = 0.2")
        if self._device is None:
            self._open(_TRANSMIT, chunk.rate)
        while len(samples):
            sent = self._device.writeStream(self._stream, [samples], len(samples), timeoutUs=_POLL_US).ret
            if sent in (_TIMEOUT, _UNDERFLOW, 0):
                self._counts["underflows" if sent == _UNDERFLOW else "timeouts"] += 1
                yield chunk.cut(0, 0)
            elif sent < 0:
                raise self._failure(sent)
            samples = samples[max(sent, 0) :]
