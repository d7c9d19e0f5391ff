"""Following the frames in a stream of samples."""

from collections.abc import Generator, Iterator
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from aodflow.dsp.estimation.result import Status
from aodflow.dsp.model.codebook import Codebook
from aodflow.dsp.ofdm.acquisition import Acquirer
from aodflow.dsp.ofdm.demodulation import Demodulator, Preamble, Sounding, examine
from aodflow.dsp.ofdm.waveform import Frame, Waveform
from aodflow.dsp.types import ComplexArray

_SCAN_PREAMBLES = 4
_RIDDEN_FRAMES = 32
_MOST_CLOCK_JUMP = 0.3  # samples, over a frame's two sweeps
_MOST_CFO_DRIFT = 0.05  # subcarriers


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
        self._clocks: list[Sounding] = []  # the last frame with a steady clock, and any jump since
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
                # The stream's end may cut a frame short, which is no sign that it was absent.
                yield Searched(min(self._cursor - self._acquirer.preamble, self._stop - self.waveform.symbol_samples))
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
            yield from self._wait(start + length)
            if self._stop < start + length - (
                self.waveform.prefix - self.waveform.window_start
            ):  # the rest lies after the FFT window
                return None
            (sounding,) = demodulator.demodulate(self._take(start, length), np.zeros(1, np.int64), cfo)
            if predicted and sounding.status == Status.POOR_FIT:
                return None  # half a symbol off, a preamble still looks like one: search for it
            found = Found(start, demodulator.frame, sounding)
        yield self._passed(found)
        return found

    def _examine(self, samples: ComplexArray, cfo: float) -> tuple[Preamble, Demodulator | None]:
        """The preamble, and the demodulator of the codebook that it names."""
        for demodulator in self._demodulators:
            preamble = examine(self.waveform, demodulator.frame.pilots, samples, cfo)
            if preamble.named or not preamble.found:
                return preamble, demodulator
        return examine(self.waveform, self._nameless, samples, cfo), None

    def _ride(self, start: int, frame: Frame, anchor: Sounding) -> Generator[Found | None, None, tuple[int, float]]:
        """Give the frames that follow the one at `start`, in batches, and return where the next one is due.

        Sweeps that agree prove a frame and its codebook, so only every `_RIDDEN_FRAMES` is the preamble needed,
        for its timing. All are predicted from the one frame, so the size of a batch changes nothing.
        """
        period, length, cfo = frame.period * (1 + anchor.clock_ppm * 1e-6), frame.active_samples, anchor.cfo
        due = start + np.rint(np.arange(1, (_RIDDEN_FRAMES if anchor.proven else 1) + 1) * period).astype(np.int64)
        while len(due) > 1:
            first = int(due[0])
            # Once another codebook is known, the next frame may be a shorter one.
            while self._stop < first + length and not self._ended and len(self._demodulators) == 1:
                yield None
            if len(self._demodulators) > 1 or self._demodulators[0].frame is not frame or self._stop < first + length:
                break
            self._release(self._cursor - self._acquirer.preamble)
            # A batch stays within one piece of the input, so that only a frame across two is copied.
            starts = due[: max(1, np.searchsorted(due[:-1] + length, self._piece_stop(first), "right"))] - first
            for sounding in self._demodulators[0].demodulate(
                self._take(first, starts[-1] + length), starts, anchor.cfo
            ):
                if not sounding.proven or abs(sounding.cfo - anchor.cfo) > _MOST_CFO_DRIFT:
                    return int(due[0]), cfo
                yield self._passed(Found(int(due[0]), frame, sounding))
                due, cfo = due[1:], sounding.cfo
        return int(due[0]), cfo

    def _passed(self, found: Found) -> Found:
        """If the next frame is not on time, the search goes on from here: samples may be lost from this one."""
        self._earliest = found.start + self._acquirer.preamble
        self._cursor = self._earliest + self.waveform.symbol_samples
        if found.sounding is None or not found.sounding.proven:
            return found
        # A lost sample can pass for a clock offset, but a real clock does not jump.
        sounding, before = found.sounding, self._clocks
        steady = not before or any(_clock_jump(sounding, old) < _MOST_CLOCK_JUMP for old in before)
        self._clocks = [sounding] if steady else [before[0], sounding]
        return found if steady else found._replace(sounding=sounding._replace(status=Status.POOR_FIT))


def _clock_jump(new: Sounding, old: Sounding) -> float:
    return abs(new.clock_ppm - old.clock_ppm) * 1e-6 * min(new.lag_samples, old.lag_samples)
