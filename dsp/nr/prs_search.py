"""Finding a PRS sweep with no knowledge of its time, its slot, its carrier or which beams can be heard."""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np
from scipy import fft

from aodflow.dsp.nr.delay_profile import TINY, power_of, turned
from aodflow.dsp.nr.demodulation import Placement
from aodflow.dsp.nr.sweep import PrsSweep
from aodflow.dsp.ofdm.acquisition import cleaned
from aodflow.dsp.samples.held import HeldSamples
from aodflow.dsp.types import ComplexArray, IntArray, RealArray

_STRETCH_SYMBOLS = 112
_TRIED = 3  # candidates in each stretch
_LAGS = (1, 2)  # in teeth; two paths that cancel at one do not at the other
_LEAST_MATCH = 27.0  # a resource's correlation power, over what noise would give


class _Candidate(NamedTuple):
    """The resource `row` of the period `number` has its first body near `sample`, and is `cfo` subcarriers off."""

    number: int
    row: int
    sample: int
    cfo: float


class _Filter(NamedTuple):
    """The products of one symbol's pilots `lag` teeth apart, for the resources in `columns` of the scores."""

    symbol: int
    tooth: int
    columns: IntArray
    products: ComplexArray


class PrsSearch:
    """A cheap test of every half symbol and half subcarrier, then a matched filter on the best few.

    The product of a subcarrier with its neighbour in the comb hardly depends on the FFT's timing or on the channel,
    and so can be compared with the pilots' own products before either is known.
    """

    def __init__(self, sweep: PrsSweep) -> None:
        self.sweep, self._comb, self._numerology = sweep, sweep.table.comb, sweep.numerology
        self.step = _STRETCH_SYMBOLS * self._numerology.symbol_samples
        self._reach = math.ceil(2 * sweep.waveform.cfo_reach)  # in half subcarriers
        self._length = min(sweep.table.symbols, max(self._comb, 4))
        self._filters = {lag: self._filters_for(lag) for lag in _LAGS}

    def _filters_for(self, lag: int) -> list[_Filter]:
        sweep, comb, filters = self.sweep, self._comb, []
        sent = np.concatenate([sweep.sent(number) for number in range(sweep.cycle)])
        teeth, times = np.tile(sweep.teeth, (sweep.cycle, 1)), np.tile(sweep.times, (sweep.cycle, 1))
        for symbol in range(self._length):
            late = times[:, symbol] - times[:, 0] - symbol * self._numerology.symbol_samples  # after a long prefix
            for tooth in np.unique(teeth[:, symbol]).tolist():
                columns = np.flatnonzero(teeth[:, symbol] == tooth)
                pilots = sent[columns, symbol, tooth::comb].T
                turn = turned(2 * np.pi * lag * comb * late[columns] / self._numerology.fft_size)
                filters.append(_Filter(symbol, tooth, columns, pilots[lag:].conj() * pilots[:-lag] * turn))
        return filters

    def placements(self, held: HeldSamples, first: int) -> Generator[None, None, list[Placement]]:
        """The places of a sweep that has a resource in the `step` samples from `first`: several if they look alike."""
        symbol = self._numerology.symbol_samples
        yield from held.wait(first + self.step + (self.sweep.table.symbols + 3) * symbol)
        for candidate in self._candidates(held.take(first, self.step + (self._length + 1) * symbol), first):
            if (match := self._matched(held, candidate)) is not None:
                return self._look_alikes(match)
        return []

    def _candidates(self, samples: ComplexArray, first: int) -> list[_Candidate]:
        scores, rows = self._scores(cleaned(samples)), len(self.sweep.columns)
        best = scores.reshape(-1, scores.shape[2]).argmax(axis=0)
        halves, windows = np.unravel_index(best, scores.shape[:2])
        heights = scores[halves, windows, np.arange(len(best))]
        return [
            _Candidate(
                column // rows,
                column % rows,
                first + (int(windows[column]) * self._numerology.symbol_samples + self._numerology.prefix) // 2,
                (int(halves[column]) - self._reach) / 2,
            )
            for column in np.argsort(-heights)[:_TRIED].tolist()
            if heights[column] > 0
        ]

    def _scores(self, samples: ComplexArray) -> RealArray:
        """(half subcarriers of offset, half symbols of time, each resource of each period in the cycle)."""
        size, pitch, windows = self._numerology.fft_size, 2 * self._comb, 2 * _STRETCH_SYMBOLS
        starts = np.arange(windows + 2 * self._length - 2) * self._numerology.symbol_samples // 2
        spectra = fft.fft(np.lib.stride_tricks.sliding_window_view(samples, size)[starts], 2 * size)
        teeth = len(self.sweep.tones) // self._comb + 2 * self._reach // pitch + 2
        bins = 2 * self.sweep.tones[0] - self._reach + np.arange(teeth * pitch).reshape(teeth, pitch).T
        # Phases alone, so that neither a loud symbol nor a tone stands out.
        phases = np.ascontiguousarray(spectra.take(bins, axis=1, mode="wrap").transpose(1, 0, 2))
        phases *= 1 / (np.abs(phases) + np.float32(TINY))
        scores = np.zeros((2 * self._reach + 1, windows, self.sweep.cycle * len(self.sweep.columns)), np.float32)
        for lag, filters in self._filters.items():
            products, sums = phases[..., lag:] * phases[..., :-lag].conj(), np.zeros(scores.shape, np.complex64)
            for symbol, tooth, columns, pilots in filters:
                chosen = slice(None) if len(columns) == scores.shape[2] else columns
                for half in range(len(scores)):
                    whole, rest = divmod(2 * tooth + half, pitch)
                    part = products[rest, 2 * symbol : 2 * symbol + windows, whole : whole + len(pilots)]
                    sums[half][:, chosen] += part @ pilots
            scores += power_of(sums)
        return scores

    def _matched(self, held: HeldSamples, candidate: _Candidate) -> _Candidate | None:
        """The candidate at the time and offset where the whole resource fits best, if it is there.

        One symbol of a comb looks the same a fraction of itself later. Only the symbols together, each with the
        phase that the offset gives it, tell such times apart.
        """
        size, sweep = self._numerology.fft_size, self.sweep
        times = sweep.times[candidate.row] - sweep.times[candidate.row, 0]
        first = candidate.sample - size // 2
        samples = cleaned(held.take(first, int(times[-1]) + 2 * size))
        regions = np.lib.stride_tricks.sliding_window_view(samples, 2 * size)[times]
        grid = np.zeros((len(times), size), np.complex64)
        grid[:, sweep.tones] = sweep.sent(candidate.number)[candidate.row]
        filters = fft.fft(fft.ifft(grid), 2 * size).conj()
        fine = np.linspace(-0.25, 0.25, 2 * len(times) + 1) if len(times) > 1 else np.zeros(1)
        best, found = _LEAST_MATCH, None
        for coarse in (candidate.cfo - 0.5, candidate.cfo, candidate.cfo + 0.5):
            mixed = regions * turned(-2 * np.pi * coarse / size * np.arange(2 * size))
            matched = fft.ifft(fft.fft(mixed) * filters)
            power = power_of(turned(-2 * np.pi / size * np.outer(coarse + fine, times)) @ matched[:, :size])
            step, late = np.unravel_index(power.argmax(), power.shape)
            noise = power_of(matched).mean(axis=1).sum() + TINY
            if power[step, late] > best * noise:
                best = power[step, late] / noise
                found = candidate._replace(sample=first + int(late), cfo=float(coarse + fine[step]))
        return found

    def _look_alikes(self, match: _Candidate) -> list[Placement]:
        """Resources with one id may send the very same symbols in different slots of the period."""
        sweep, seeds = self.sweep, self.sweep.seeds(match.number)[match.row]
        return [
            Placement(sweep, number, float(match.sample - sweep.times[row, 0]), match.cfo)
            for number in range(sweep.cycle)
            for row in np.flatnonzero(((sweep.seeds(number) == seeds) & (sweep.teeth == sweep.teeth[match.row])).all(1))
        ]
