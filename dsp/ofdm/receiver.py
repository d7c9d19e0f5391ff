"""Following the frames in a stream of samples."""

from collections.abc import Generator, Iterator
from itertools import accumulate, takewhile, zip_longest
from typing import NamedTuple

import numpy as np

from aodflow.dsp.codebook import Codebook
from aodflow.dsp.estimation.result import Status
from aodflow.dsp.ofdm.acquisition import Acquirer
from aodflow.dsp.ofdm.demodulation import Demodulator, Preamble, Sounding, examine
from aodflow.dsp.ofdm.waveform import Frame, Waveform
from aodflow.dsp.types import ComplexArray

_SCAN_PREAMBLES = 4
_MOST_BATCH_SAMPLES = 2**19
_MOST_LATE, _MOST_CFO_DRIFT = 3, 0.05  # before the prediction is renewed
_AT_START = np.zeros(1, np.int64)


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
        self._cursor = self._earliest = start
        self._steps = self._follow()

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

    def _piece_stop(self, index: int) -> int:
        """The end of the piece that holds this sample."""
        stops = accumulate(map(len, self._pieces), initial=self._first)
        return next((stop for stop in stops if stop > index), index)

    def _release(self, before: int) -> None:
        while self._pieces and self._first + len(self._pieces[0]) <= before:
            self._first += len(self._pieces.pop(0))

    def _follow(self) -> Iterator[Found | Searched | None]:
        """The whole search as one loop, which yields None whenever it needs more samples."""
        expected: tuple[int, float] | None = None
        while self._cursor < self._stop or not self._ended:
            place = expected or (yield from self._search())
            found = (yield from self._frame_at(*place, predicted=expected is not None)) if place else None
            expected = None
            if found is None:
                yield Searched(min(self._cursor - self._acquirer.preamble, self._stop))
            elif found.frame and found.sounding:
                expected = yield from self._ride(found.start, found.frame, found.sounding)

    def _search(self) -> Generator[None, None, tuple[int, float] | None]:
        """The start and carrier offset of a likely frame in the next stretch, moving the cursor past it."""
        acquirer, preamble = self._acquirer, self._acquirer.preamble
        self._release(self._cursor - preamble)
        span = (_SCAN_PREAMBLES + 1) * preamble
        yield from self._wait(self._cursor + span)
        offset = acquirer.trigger(self._take(self._cursor, span))
        if offset is None:
            self._cursor += span - preamble
            return None
        first = self._cursor + offset - preamble
        yield from self._wait(first + acquirer.region)
        start, cfo = acquirer.locate(self._take(first, acquirer.region))
        self._cursor += offset + preamble
        # A peak at the region's end may be the flank of one just beyond it.
        return (first + start, cfo) if start <= acquirer.region - 3 * self.waveform.symbol_samples else None

    def _frame_at(self, start: int, cfo: float, predicted: bool) -> Generator[Found | None, None, Found | None]:
        """Give the frame of any known codebook whose preamble is near `start`, if there is one."""
        yield from self._wait(start + self._acquirer.preamble)
        preamble, demodulator = self._examine(self._take(start, self._acquirer.preamble), cfo)
        start += preamble.late
        if not preamble.found or start < max(self._earliest - self.waveform.prefix, self._first):
            return None
        found = Found(start, None, None)
        if demodulator is not None:
            length = demodulator.frame.active_samples
            if not (yield from self._whole(start + length)):
                return None
            (sounding,) = demodulator.demodulate(self._take(start, length), _AT_START, cfo)
            if predicted and sounding.status == Status.POOR_FIT:
                return None  # half a symbol off, a preamble still looks like one: search for it
            found = Found(start, demodulator.frame, sounding)
        yield self._passed(found)
        return found

    def _examine(self, samples: ComplexArray, cfo: float) -> tuple[Preamble, Demodulator | None]:
        """The preamble, and the demodulator of the codebook that it names."""
        for demodulator in self._demodulators:
            (preamble,) = examine(self.waveform, demodulator.frame.pilots, samples, _AT_START, cfo)
            if preamble.named or not preamble.found:
                return preamble, demodulator
        return examine(self.waveform, self._nameless, samples, _AT_START, cfo)[0], None

    def _ride(self, start: int, frame: Frame, anchor: Sounding) -> Generator[Found | None, None, tuple[int, float]]:
        """Give the frames that follow the one at `start` as predicted, in batches, and return the next one due.

        All are predicted from that one frame, so the size of a batch changes nothing.
        """
        demodulator = next((each for each in self._demodulators if each.frame is frame), None) or Demodulator(frame)
        period, number, cfo = frame.period * (1 + anchor.clock_ppm * 1e-6), 1, anchor.cfo
        length, preamble = frame.active_samples, self._acquirer.preamble
        while True:
            first = start + round(number * period)
            yield from self._wait(first + preamble)
            self._release(self._cursor - preamble)
            # A batch stays within one piece of the input, so that only a frame across two is copied.
            room = min(self._piece_stop(first) - first, _MOST_BATCH_SAMPLES) - length - 1
            starts = start - first + np.rint((number + np.arange(max(0, room // period) + 1)) * period).astype(np.int64)
            samples = self._take(first, starts[-1] + (length if room >= 0 else preamble))
            preambles = examine(self.waveform, frame.pilots, samples, starts, anchor.cfo)
            fitting = list(takewhile(lambda each: each.named and abs(each.late) <= _MOST_LATE, preambles))
            if fitting and room < 0:
                if not (yield from self._whole(first + length)):
                    return first, cfo
                samples = self._take(first, length)
            soundings = demodulator.demodulate(samples, starts[: len(fitting)], anchor.cfo) if fitting else []
            for offset, sounding in zip_longest(starts.tolist(), soundings):
                if (
                    sounding is None
                    or sounding.status == Status.POOR_FIT
                    or abs(sounding.cfo - anchor.cfo) > _MOST_CFO_DRIFT
                ):
                    return first + offset, cfo
                yield self._passed(Found(first + offset, frame, sounding))
                number, cfo = number + 1, sounding.cfo

    def _whole(self, stop: int) -> Generator[None, None, bool]:
        """Wait for a frame's end. Its last samples lie after the FFT window, so the stream may lack them."""
        yield from self._wait(stop)
        return self._stop >= stop - self.waveform.prefix // 3

    def _passed(self, found: Found) -> Found:
        """If the next frame is not on time, the search goes on from here: samples may be lost from this one."""
        self._earliest = found.start + self._acquirer.preamble
        self._cursor = self._earliest + self.waveform.symbol_samples
        return found
