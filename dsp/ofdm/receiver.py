"""Following the frames in a stream of samples."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from aodflow.dsp.codebook import Codebook
from aodflow.dsp.estimation.result import Status
from aodflow.dsp.ofdm.acquisition import Acquirer
from aodflow.dsp.ofdm.demodulation import Demodulator, Preamble, Sounding
from aodflow.dsp.ofdm.waveform import Frame, Waveform
from aodflow.dsp.types import ComplexArray

_SCAN_PREAMBLES = 4


class Found(NamedTuple):
    """A preamble at sample `start`. `frame` and `sounding` are None if it names no known codebook."""

    start: int
    frame: Frame | None
    sounding: Sounding | None


class Searched(NamedTuple):
    """No further frame starts before sample `until`."""

    until: int


class FrameReceiver:
    """Looks for each frame where the last one says it will be, and searches when it is not there.

    Every decision rests on fixed stretches of the stream, so it does not matter how the samples arrive.
    """

    def __init__(self, waveform: Waveform) -> None:
        self.waveform = waveform
        self._acquirer = Acquirer(waveform)
        self._nameless = np.tile(waveform.sync_pilots(), (2, 1))
        self._demodulators: list[Demodulator] = []
        self.restart(0)

    def know(self, codebook: Codebook, most: int) -> None:
        """Recognise this codebook's frames, and forget all but the `most` latest."""
        others = [each for each in self._demodulators if each.frame.codebook.weights_id != codebook.weights_id]
        self._demodulators = [Demodulator(Frame(self.waveform, codebook)), *others][:most]

    def restart(self, start: int) -> None:
        """Drop what is held; the next sample has the index `start`."""
        # Silence before the stream lets a frame start on its very first sample.
        self._pieces: list[ComplexArray] = [np.zeros(self._acquirer.preamble, np.complex64)]
        self._first, self._stop = start - self._acquirer.preamble, start
        self._ended = False
        self._steps = self._follow(start)

    def feed(self, samples: ComplexArray) -> Iterator[Found | Searched]:
        """What the next `samples` (items,) reveal."""
        self._pieces.append(np.asarray(samples, np.complex64))
        self._stop += len(samples)
        for step in self._steps:
            if step is None:
                return
            yield step

    def finish(self) -> Iterator[Found | Searched]:
        """What the last samples reveal. Call `restart` before feeding more."""
        self._ended = True
        return (step for step in self._steps if step is not None)

    def _wait(self, stop: int) -> Iterator[None]:
        while self._stop < stop and not self._ended:
            yield None

    def _take(self, first: int, count: int) -> ComplexArray:
        """The samples from index `first`, with zeros past the end of the stream."""
        parts, at = [], self._first
        for piece in self._pieces:
            if at < first + count and first < at + len(piece):
                parts.append(piece[max(0, first - at) : first + count - at])
            at += len(piece)
        missing = count - sum(map(len, parts))
        return (
            parts[0] if len(parts) == 1 and not missing else np.concatenate([*parts, np.zeros(missing, np.complex64)])
        )

    def _release(self, before: int) -> None:
        while self._pieces and self._first + len(self._pieces[0]) <= before:
            self._first += len(self._pieces.pop(0))

    def _examine(self, samples: ComplexArray, cfo: float) -> tuple[Preamble, Demodulator | None]:
        """The preamble, and the demodulator of the codebook that it names."""
        for demodulator in self._demodulators:
            preamble = Preamble(self.waveform, demodulator.frame.pilots, samples, cfo)
            if preamble.named or not preamble.found:
                return preamble, demodulator
        return Preamble(self.waveform, self._nameless, samples, cfo), None

    def _follow(self, cursor: int) -> Iterator[Found | Searched | None]:
        """The whole search as one loop, which yields None whenever it needs more samples."""
        acquirer, preamble_samples = self._acquirer, self._acquirer.preamble
        symbol, origin = self.waveform.symbol_samples, cursor
        expected: tuple[int, float] | None = None
        while cursor < self._stop or not self._ended:
            self._release(cursor - preamble_samples)
            predicted, before = expected is not None, (cursor, origin)
            if expected is not None:
                (start, cfo), expected = expected, None
            else:
                span = (_SCAN_PREAMBLES + 1) * preamble_samples
                yield from self._wait(cursor + span)
                offset = acquirer.trigger(self._take(cursor, span))
                if offset is None:
                    cursor += span - preamble_samples
                    yield Searched(min(cursor - preamble_samples, self._stop))
                    continue
                first = cursor + offset - preamble_samples
                yield from self._wait(first + acquirer.region)
                start, cfo = acquirer.locate(self._take(first, acquirer.region))
                cursor += offset + preamble_samples
                if start > acquirer.region - 3 * symbol:  # perhaps the flank of a peak just beyond the region
                    continue
                start += first
            yield from self._wait(start + preamble_samples)
            preamble, demodulator = self._examine(self._take(start, preamble_samples), cfo)
            start += preamble.late
            if not preamble.found or start < max(origin - self.waveform.prefix, self._first):
                yield Searched(min(cursor - preamble_samples, self._stop))
                continue
            # The search goes on from here if the next frame is not on time: samples may be lost from this one.
            cursor = origin = start + preamble_samples
            if demodulator is None:
                yield Found(start, None, None)
                continue
            frame = demodulator.frame
            yield from self._wait(start + frame.active_samples)
            if self._stop < start + frame.active_samples - self.waveform.prefix // 3:
                return
            sounding = demodulator.demodulate(self._take(start, frame.active_samples), cfo)
            if predicted and sounding.status == Status.POOR_FIT:
                cursor, origin = before  # half a symbol off, a preamble still looks like one: search for it
                continue
            yield Found(start, frame, sounding)
            expected = start + round(frame.period * (1 + sounding.clock_ppm * 1e-6)), sounding.cfo
            cursor += symbol
