"""Finding a frame by its sweeps, which have the beams' gain, with no knowledge of time or carrier."""

import math
from functools import cached_property

import numpy as np
from scipy import fft

from aodflow.dsp.ofdm.acquisition import cleaned, moving_sum
from aodflow.dsp.ofdm.waveform import PREAMBLE_SYMBOLS, Frame
from aodflow.dsp.types import ComplexArray, RealArray

_TRIED_SYMBOLS = 4
_POINTS_PER_SAMPLE = 3.0  # of inverse FFT: the long-run cost of searching in vain
_FULL_BUDGET, _MOST_OVERDRAFT = 3, 3
_STANDS_OUT = 6.0  # deviations of noise
_BATCH_POINTS = 2**16


class SweepSearch:
    """Correlates the strongest few symbols of a stretch with every symbol of the sweeps, at every carrier offset.

    It only proposes a start; `Sweeps.detect` decides. A search is slow and frames repeat, so it keeps to a budget of
    searches, which grows with the samples received. It may overdraw that when something stands out of the noise.
    """

    def __init__(self, frame: Frame, cfo_reach: int) -> None:
        waveform = frame.waveform
        self._frame, self._size, self._block = frame, 2 * waveform.fft_size, waveform.fft_size // 8
        self._shifts = np.arange(-2 * cfo_reach, 2 * cfo_reach + 1)  # in half subcarriers
        self.stretch = frame.period + frame.active_samples + 2 * waveform.prefix
        """The samples that hold a whole frame, wherever they start."""
        points = _TRIED_SYMBOLS * 2 * frame.codebook.beams * len(self._shifts) * self._size
        self._samples_per_search = points / _POINTS_PER_SAMPLE
        self.reset_budget()

    def reset_budget(self) -> None:
        """Call this when a frame is found: only searches in vain count against the budget."""
        self._budget = float(_FULL_BUDGET)

    def add_budget(self, samples: float) -> None:
        """Count received samples towards the next search."""
        self._budget = min(_FULL_BUDGET, self._budget + samples / self._samples_per_search)

    def candidates(self, samples: ComplexArray) -> list[tuple[int, float]]:
        """Starts at which a whole frame may lie in `samples` (items,), with its carrier offset in subcarriers."""
        if self._budget < 1 - _MOST_OVERDRAFT:
            return []
        frame, energies = self._frame, self._energies(samples)
        loud = energies.max() > np.median(energies) * (1 + _STANDS_OUT / math.sqrt(frame.waveform.fft_size))
        if not energies.any() or (self._budget < 1 and not loud):
            return []
        self._budget -= 1
        padded, matches = np.pad(cleaned(samples), self._size), []
        for _ in range(_TRIED_SYMBOLS):
            block = int(energies.argmax())
            energies[max(0, block - 7) : block + 8] = 0
            first = block * self._block - self._size // 4
            height, start, cfo = self._match(padded[first + self._size : first + 2 * self._size])
            matches.append((height, first + start, cfo))
        _, start, cfo = max(matches)
        return [
            (each, cfo) for each in range(start % frame.period, len(samples) - frame.active_samples + 1, frame.period)
        ]

    def _energies(self, samples: ComplexArray) -> RealArray:
        """Over an FFT's length from each block on, without DC."""
        blocks = samples[: len(samples) // self._block * self._block].reshape(-1, self._block)
        with np.errstate(all="ignore"):
            energies = np.vecdot(blocks, blocks).real - np.abs(blocks @ np.ones_like(blocks[0])) ** 2 / self._block
        return moving_sum(np.where(np.isfinite(energies), energies, 0), 8)

    @cached_property
    def _templates(self) -> ComplexArray:
        return np.asarray(
            fft.fft(self._frame.waveform.modulate(self._frame.pilots[PREAMBLE_SYMBOLS:]), self._size).conj()
        )

    def _match(self, segment: ComplexArray) -> tuple[float, int, float]:
        """The best match's height, the start of its frame counted from the segment's, and its carrier offset."""
        size, symbol = self._size, self._frame.waveform.symbol_samples
        spectrum = fft.fft(segment / (np.linalg.norm(segment) + np.float32(1e-30)))
        best = (0.0, 0, 0.0)
        batches = min(len(self._shifts), self._shifts.size * self._templates.size // _BATCH_POINTS + 1)
        for shifts in np.array_split(self._shifts, batches):
            shifted = spectrum[(shifts[:, None] + np.arange(size)) % size]
            heights = np.abs(fft.ifft(shifted[:, None] * self._templates, overwrite_x=True))
            shift, row, lag = map(int, np.unravel_index(heights.argmax(), heights.shape))
            lag = (lag + symbol // 2) % size - symbol // 2  # most of the symbol is within the segment
            start = lag - (PREAMBLE_SYMBOLS + row) * symbol
            best = max(best, (float(heights.max()), start, float(shifts[shift]) / 2))
        return best
