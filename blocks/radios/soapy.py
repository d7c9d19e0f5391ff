"""Receiving and transmitting through SoapySDR."""

import logging
import time
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from aodflow.blocks.conditioning import Resampler
from aodflow.blocks.radios.device_clock import DeviceClock
from aodflow.blocks.radios.framing import Framer
from aodflow.blocks.radios.soapy_device import (
    CORRUPTION,
    END_BURST,
    HAS_TIME,
    NOT_SUPPORTED,
    OVERFLOW,
    POLL_US,
    RECEIVE,
    TIMEOUT,
    TRANSMIT,
    UNDERFLOW,
    SoapyBlock,
)
from aodflow.blocks.radios.source import POLL_S, RadioSource
from aodflow.blocks.stream import Chunk, Kind
from aodflow.dsp.errors import InputError

_READ_SAMPLES = 2**16
_MOST_QUEUED_BUFFERS, _MOST_QUEUED_S = 32, 1.0  # no driver queues more than the greater of these
_BUFFERS_IN_FLIGHT = 5  # libhackrf keeps four on the USB, which its driver counts as sent, and the radio one
_PATIENCE_S = 1.0
_MOST_EVENTS = 64

log = logging.getLogger(__name__)


class SoapySource(SoapyBlock, RadioSource):
    """IQ samples from a SoapySDR device. An overflow becomes a gap, of known length if the device tells time."""

    def start(self) -> None:
        self._open(RECEIVE, self.rate or self.nominal_rate, or_faster=self.rate is None)
        self._framer = Framer(Kind.IQ, self.codebook, self._rate)
        self._clock = DeviceClock(self._rate, self._buffer_samples)
        self._overflowed = False
        self._counts = {"timeouts": 0, "overflows": 0}

    def counters(self) -> dict[str, float]:
        return {**self._counts, **self._tuning, "lost_items": self._framer.lost_items, "gaps": self._framer.gaps}

    def updated(self, name: str) -> None:
        super().updated(name)
        self._retuned()

    def silence(self) -> str:
        return f"the device {self.device!r}: check its cable, its clock source and that no other program holds it"

    def poll(self) -> list[Chunk]:
        self._activate()  # not in `start`, or it would overflow while the other blocks start
        # Whole buffers, since an overflow may overwrite one that is half read.
        samples = np.empty(max(_READ_SAMPLES, self._buffer_samples), np.complex64)
        result = self._device.readStream(self._stream, [samples], len(samples), timeoutUs=POLL_US)
        self._counts["timeouts"] += self._is_overdue(moved=result.ret not in (TIMEOUT, 0))
        if result.ret in (OVERFLOW, CORRUPTION):
            self._counts["overflows"] += 1
            self._overflowed = True
        elif result.ret < 0 and result.ret != TIMEOUT:
            raise self._failure(result.ret)
        if result.ret <= 0:
            return []
        lost = self._clock.lost_before(result.ret, result.timeNs if result.flags & HAS_TIME else None, self._overflowed)
        self._overflowed = False
        if lost != 0:
            self._framer.lose(lost and lost * samples.itemsize, "overflow")
        return list(self._framer.feed(samples[: result.ret].tobytes(), "cf32"))


class SoapySink(SoapyBlock):
    """Sends IQ samples, of full scale 1, through a SoapySDR device. It ends when the last has left the radio.

    If the device lacks the stream's rate, the samples are resampled to one that it has.
    """

    inputs = (Kind.IQ,)

    def start(self) -> None:
        self._counts: dict[str, float] = {"timeouts": 0, "underflows": 0}
        self._written, self._sent_by = 0, 0.0
        self._unsent = self._flowing = False

    def counters(self) -> dict[str, float]:
        return dict(self._counts)

    def work(self, chunk: Chunk) -> Iterator[Chunk]:
        if chunk.data.ndim != 1:
            raise InputError('soapy_sink sends one stream; set the transmitter\'s array = "analog"')
        if max(np.abs(part).max(initial=0) for part in (chunk.data.real, chunk.data.imag)) > 1:
            raise InputError("the samples pass full scale and would be clipped; set the transmitter's amplitude = 0.2")
        if self._device is None:
            self._open(TRANSMIT, chunk.rate, or_faster=True)
            self._resampler = Resampler(rate=self._rate)
            self._resampler.start()
            self._activate()
        self._waiting, self._unsent = chunk.cut(0, 0), True
        for piece in self._resampler.work(chunk):
            yield from self._write(piece.data)

    def finish(self) -> Iterator[Chunk]:
        if self._device is None:
            return
        for piece in self._resampler.finish():
            yield from self._write(piece.data)
        # Some drivers send only whole buffers, and drop what is queued when they are stopped.
        padding = self._buffer_samples - self._written % self._buffer_samples
        yield from self._write(np.zeros(padding, np.complex64), END_BURST)
        yield from self._drain()
        self._unsent = False

    def close(self) -> None:
        if self._unsent:
            log.warning("the device %r was stopped at once, so its last samples may not have been sent", self.device)
        super().close()

    def _write(self, data: NDArray[np.complex64], flags: int = 0) -> Iterator[Chunk]:
        # The resampler may overshoot, and some drivers wrap round past full scale.
        samples = np.ascontiguousarray(data, np.complex64).view(np.float32).clip(-1, 1).view(np.complex64)
        while len(samples):
            # SoapyHackRF 0.3.3 reports a time-out for a write that has filled one buffer and waits for the next.
            count = min(len(samples), -self._written % self._buffer_samples or len(samples))
            ending = flags if count == len(samples) else 0
            sent = self._device.writeStream(self._stream, [samples], count, ending, timeoutUs=POLL_US).ret
            if sent < 0 and sent not in (TIMEOUT, UNDERFLOW):
                raise self._failure(sent)
            self._counts["timeouts"] += self._is_overdue(moved=sent not in (TIMEOUT, 0))
            if sent > 0:
                self._note_written(sent)
                samples = samples[sent:]
            self._note_underflows((sent == UNDERFLOW) + self._events().count(UNDERFLOW))
            if sent <= 0:
                yield self._waiting

    def _note_written(self, count: int) -> None:
        now, most_s = time.monotonic(), max(_MOST_QUEUED_S, _MOST_QUEUED_BUFFERS * self._buffer_s)
        self._written += count
        self._sent_by = min(max(self._sent_by, now) + count / self._rate, now + most_s)

    def _note_underflows(self, count: int) -> None:
        """A driver that idles until its first buffer is full reports that too, though nothing is broken."""
        if count and self._flowing:
            if not self._counts["underflows"]:
                log.warning("the device %r ran out of samples, which may break a frame; lower the load", self.device)
            self._counts["underflows"] += count
        self._flowing = self._written >= self._buffer_samples

    def _events(self) -> list[int]:
        """The device's reports since the last call: error codes, and `END_BURST` once the burst has left."""
        events: list[int] = []
        while len(events) < _MOST_EVENTS and NOT_SUPPORTED not in events:
            status = self._device.readStreamStatus(self._stream, timeoutUs=0)
            if status.ret == TIMEOUT:
                break
            events.append(status.ret or status.flags & END_BURST)
        self._burst_ended = END_BURST in events
        return events

    def _drain(self) -> Iterator[Chunk]:
        """Wait until the device confirms the burst's end, or else has had the time for it and has run dry."""
        dry = False
        while not self._burst_ended and time.monotonic() < self._sent_by + (0 if dry else _PATIENCE_S):
            time.sleep(POLL_S / 5)
            yield self._waiting
            dry |= bool({UNDERFLOW, NOT_SUPPORTED} & set(self._events()))
        out_by = time.monotonic() + _BUFFERS_IN_FLIGHT * self._buffer_s + POLL_S
        while not self._burst_ended and time.monotonic() < out_by:
            time.sleep(POLL_S / 5)
            yield self._waiting
