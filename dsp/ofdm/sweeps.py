"""What the sweeps' known pilots say of a frame: whether it is there, its timing, and its carrier and clock offsets."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.special import comb, gammainccinv

from aodflow.dsp.kernels.frame_checks import MOST_DISAGREEMENT
from aodflow.dsp.ofdm.acquisition import cleaned
from aodflow.dsp.ofdm.waveform import MOST_CLOCK_OFFSET, Frame
from aodflow.dsp.types import BoolArray, ComplexArray, IntArray, RealArray

_FALSE_PER_SAMPLE = 1e-12  # the chance of a false frame, if every sample were tried as a start
_FALSE_WHERE_DUE = 1e-7
_MEDIAN_TAP, _PATH_TAP = gammainccinv(2, [0.5, 1e-4])  # what noise exceeds that often, in two symbols
_FALSE_DISAGREEMENT = 1e-3
_LIT = 5.0  # a beam's two matches together; noise gives 2
_MOST_BEAMS = 8  # the strongest hold nearly all that is known of the offsets
_TAP_WIDTH = 2  # samples on each side of a path
_SMALL_STEP, _SMALL_TURN = 0.1, 0.1  # subcarriers, and radians


class Detection(NamedTuple):
    """How many samples late the strongest path is, the rough clock offset, and the beams that show the frame."""

    late: int
    clock: float
    beams: IntArray


class Pairs(NamedTuple):
    """The channel in the two symbols of some beams, (2, beams, subcarriers), at their paths' delays only.

    The carrier offset `cfo` and `clock` are taken out, and the noise is 1 in each of the complex `dimensions`.
    """

    channel: ComplexArray
    dimensions: float
    signal_shares: RealArray
    lags: RealArray
    cfo: float
    clock: float


def strongest(levels: RealArray, least: float) -> IntArray:
    """The few beams whose `levels` (beams,) are highest and above `least`; always the very highest."""
    order = np.argsort(-levels)[:_MOST_BEAMS]
    return order[: max(1, np.count_nonzero(levels[order] > least))]


class Sweeps:
    """Matches the samples of one frame, (active_samples,), with its sweeps' pilots."""

    def __init__(self, frame: Frame, cfo_reach: int) -> None:
        waveform = frame.waveform
        self._frame, self._size, self._tones = frame, waveform.fft_size, waveform.tones
        self._symbols = frame.sweep_symbols
        self._pilots = frame.pilots[self._symbols]
        self._phases = np.array([-frame.lags, frame.lags]) / 2  # from the sweeps' middle, per subcarrier of offset
        self._ramp = 2 * np.pi * (np.arange(self._size) - (self._size - 1) / 2) / self._size
        # Delays are in half samples, and so is the drift at the ends of the sweeps from one clock to the next.
        drifts = -self._phases * self._size / np.pi
        steps = math.ceil(MOST_CLOCK_OFFSET * drifts.max() - 0.5)
        self._clocks = np.arange(-steps, steps + 1) / drifts.max()
        self._drifts = steps + np.rint(self._clocks[:, None, None] * drifts).astype(np.int64)
        self._window_advance, reach = waveform.prefix - waveform.window_start, 2 * waveform.prefix + steps
        self._delays = 2 * self._window_advance + np.arange(-reach, reach + 1)
        self._carriers = 4 * cfo_reach + 1

    @cached_property
    def _thresholds(self) -> RealArray:
        """For the sum over the best 1, 2... beams, (2, beams): anywhere, and where a frame is due.

        A symbol's match is scaled by its own energy. Its pilots are random, so whatever else is received, the match
        is at most about exponential, and a sum is gamma. The chance is shared among all the choices made.
        """
        beams, delays = len(self._frame.lags), 4 * self._frame.waveform.prefix + 1
        counts = np.arange(1, beams + 1)
        chances = np.array([[_FALSE_PER_SAMPLE / (2 * self._carriers)], [_FALSE_WHERE_DUE / delays]])
        return np.asarray(gammainccinv(2 * counts, chances / (len(self._clocks) * beams * comb(beams, counts))))

    def _windows(self, samples: ComplexArray, cfo: float, beams: IntArray | slice) -> ComplexArray:
        """These beams' FFT windows (2, beams, fft_size), with the carrier offset taken out."""
        waveform = self._frame.waveform
        symbols = samples.reshape(-1, waveform.symbol_samples)[self._symbols[:, beams]]
        windows = cleaned(symbols[..., waveform.window_start : waveform.window_start + self._size])
        return np.asarray(windows * _phasors(-cfo * self._ramp) * _phasors(-cfo * self._phases[:, beams, None]))

    def _spectrum(self, channel: ComplexArray, size: int) -> ComplexArray:
        spectrum = np.zeros((*channel.shape[:-1], size), np.complex64)
        spectrum[..., self._tones] = channel
        return spectrum

    def detect(self, samples: ComplexArray, cfo: float, due: bool) -> Detection | None:
        """The frame, if it is within a prefix of the samples' start and about a quarter subcarrier of `cfo`."""
        channel = fft.fft(self._windows(samples, cfo, slice(None)))[..., self._tones] * self._pilots.conj()
        taps = fft.ifft(self._spectrum(channel, 2 * self._size), norm="forward")[..., self._delays]
        matches = np.abs(taps) ** 2 / (np.vecdot(channel, channel).real[..., None] + 1e-30)
        prefix, beams = self._frame.waveform.prefix, np.arange(channel.shape[1])
        shifted = sliding_window_view(matches, 4 * prefix + 1, axis=2)
        both = shifted[0, beams, self._drifts[:, 0]] + shifted[1, beams, self._drifts[:, 1]]
        scores = np.maximum(both - _LIT, 0).sum(axis=1)
        scores -= 1.5 * (self._clocks[:, None] / MOST_CLOCK_OFFSET) ** 2  # breaks the ties that short lags leave
        clock, delay = np.unravel_index(scores.argmax(), scores.shape)
        levels = both[clock, :, delay]
        if not (np.cumsum(np.sort(levels)[::-1]) > self._thresholds[int(due)]).any():
            return None
        return Detection(int(delay) // 2 - prefix, float(self._clocks[clock]), strongest(levels, _LIT))

    def measure(self, samples: ComplexArray, cfo: float, detection: Detection) -> tuple[Pairs, float, float]:
        """The lit beams' channels, and the carrier offset with its variance, from the phase's slope within symbols.

        That is coarse, but unlike the phase between two symbols it has no ambiguity.
        """
        for _ in range(4):
            pairs, step, variance = self._measure_once(samples, cfo, detection)
            cfo += min(0.5, max(-0.5, step))
            if abs(step) < _SMALL_STEP:
                break
        return pairs, cfo, variance

    def _measure_once(self, samples: ComplexArray, cfo: float, detection: Detection) -> tuple[Pairs, float, float]:
        beams, tones = detection.beams, self._tones
        windows = self._windows(samples, cfo, beams)
        known = self._pilots[:, beams] * _phasors(detection.clock * self._phases[:, beams, None] * tones)
        raw = fft.fft(windows, norm="ortho")[..., tones] * known.conj()
        taps = fft.ifft(self._spectrum(raw, self._size))
        paths = self._paths(np.sum(np.abs(taps) ** 2, axis=0))
        channel = fft.fft(taps * paths)[..., tones]
        dimensions, rest = np.count_nonzero(paths) * len(tones) / self._size, raw - channel
        noise = np.vecdot(rest, rest).real.mean(axis=0, dtype=float) / (len(tones) - dimensions) + 1e-20
        energies = np.vecdot(channel, channel).real.sum(axis=0) / noise
        shares = np.maximum(1 - 2 * dimensions / (energies + 1e-20), 1e-3)
        sent = fft.ifft(self._spectrum(channel * known, self._size), norm="ortho")
        slope = (shares / noise) @ ((sent.conj() * windows).imag.sum(axis=0) @ self._ramp)
        curvature = np.pi**2 / 3 * float(shares**2 @ energies) + 1e-9
        variance = np.pi**2 / 6 * float(shares**2 @ energies + 1e-9) / curvature**2
        pairs = Pairs(
            channel / np.sqrt(noise)[:, None], dimensions, shares, self._frame.lags[beams], cfo, detection.clock
        )
        return pairs, float(slope) / curvature, variance

    def _paths(self, profiles: RealArray) -> BoolArray:
        """The delays (fft_size,) near a path, from some beams' delay profiles (beams, fft_size)."""
        middle, prefix = self._size // 2, self._frame.waveform.prefix
        noise = np.partition(profiles, middle)[:, middle, None] / _MEDIAN_TAP + 1e-30
        near = self._window_advance + np.arange(-prefix, prefix + 1)
        heights = (profiles[:, near] / noise).max(axis=0)
        peaks = near[heights >= min(heights.max(), _PATH_TAP)]
        paths = np.zeros(self._size, bool)
        paths[peaks[:, None] + np.arange(-_TAP_WIDTH, _TAP_WIDTH + 1)] = True
        return paths

    def align(self, pairs: Pairs, cfo: float, variance: float) -> tuple[float, float, bool]:
        """The likeliest carrier and clock offsets, with this prior on the first, and whether the pairs then agree."""
        (forward, reverse), lags = pairs.channel, pairs.lags
        products = pairs.signal_shares[:, None] * reverse * forward.conj()
        phase_per_clock = lags[:, None] * self._tones
        clock, sums = _clock_step(products, phase_per_clock, pairs.clock)
        carrier = _most_likely_offset(sums, lags, cfo - pairs.cfo, variance)
        reverse = reverse * _phasors(-carrier * lags[:, None] - clock * phase_per_clock)
        return pairs.cfo + carrier, pairs.clock + clock, _agree(forward + reverse, forward - reverse, pairs.dimensions)


def _phasors(radians: RealArray) -> ComplexArray:
    """`exp(j radians)` in single precision."""
    single = radians.astype(np.float32)
    return np.asarray(np.cos(single) + 1j * np.sin(single))


def _clock_step(products: ComplexArray, phase_per_clock: RealArray, clock: float) -> tuple[float, ComplexArray]:
    """The change of `clock` that levels the phases of `products` (beams, subcarriers), and then each beam's sum."""
    prior, step = 3 / MOST_CLOCK_OFFSET**2, 0.0
    curvature = float(np.vdot(phase_per_clock**2, np.abs(products))) + prior
    for _ in range(6):
        residual = products * _phasors(-step * phase_per_clock)
        sums = residual.sum(axis=1)
        slope = (np.vecdot(phase_per_clock, residual) * sums.conj()).imag @ (1 / (np.abs(sums) + 1e-20))
        change = float(slope - prior * (clock + step)) / curvature
        step += change
        if abs(change) * phase_per_clock.max() < _SMALL_TURN:
            break
    return step, sums


def _most_likely_offset(products: ComplexArray, lags: RealArray, mean: float, variance: float) -> float:
    """The offset at which `products` (beams,) best have the phases `lags * offset`, with a normal prior."""
    spacing = 1 / float(lags.max())
    count = math.ceil(min(5 * math.sqrt(variance), 0.4) / spacing)
    offsets = mean + spacing * np.arange(-count, count + 1)
    curvature = np.abs(products) @ lags**2 + 1 / variance
    # Peaks a cycle apart differ by very little, so each is climbed before they are compared.
    for _ in range(3):
        residual = products * np.exp(-1j * offsets[:, None] * lags)
        heights = residual.real.sum(axis=1) - (offsets - mean) ** 2 / (2 * variance)
        offsets = offsets + (residual.imag @ lags - (offsets - mean) / variance) / curvature
    return float(offsets[heights.argmax()])


def _agree(sums: ComplexArray, differences: ComplexArray, dimensions: float) -> bool:
    """Whether noise explains each beam's `differences` (beams, subcarriers), both in all and along the channel."""
    power = np.vecdot(sums, sums).real / 2 + 1e-20
    whole, along = np.vecdot(differences, differences).real / 2, np.abs(np.vecdot(sums, differences)) ** 2 / (4 * power)
    by_chance = gammainccinv([[dimensions], [1]], _FALSE_DISAGREEMENT / (2 * len(power)))
    return bool(([whole, along] <= by_chance + MOST_DISAGREEMENT / 2 * power).all())
