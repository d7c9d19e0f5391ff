"""Channels across subcarriers, seen as power over delay: the receiver's detector, timing and smoothing."""

import math
from functools import cache, cached_property

import numpy as np
from scipy import fft
from scipy.special import gammainccinv

from aodflow.dsp.types import BoolArray, ComplexArray, IntArray, RealArray

TINY = 1e-30

_FALSE_ALARM = 1e-7  # for a profile, over all its taps
_TAPERED_SHARE = 0.15  # of the band, at each edge
_FIRST_PATH_SHARE = 0.1  # of the strongest path's power; above the taper's sidelobes
_CLEAR_TAP = 4.0  # times the noise
_BEFORE, _AFTER = 0.25, 0.9  # prefixes round the first path in which the others are looked for
_RAMP_BLOCK, _FEWEST_TAPS = 48, 512
_PREFIX = 9 / 128  # of a symbol


def turned(radians: RealArray) -> ComplexArray:
    """`exp(j radians)` in single precision, which is several times faster."""
    angles = np.asarray(radians, np.float32)
    result = np.empty(angles.shape, np.complex64)
    result.real, result.imag = np.cos(angles), np.sin(angles)
    return result


def ramps(turns: RealArray, slopes: RealArray, count: int) -> ComplexArray:
    """`exp(j 2 pi (turns + slopes k))` for `k` below `count`: (..., count).

    It is the product of two short tables, which is faster than an exponential for each.
    """
    coarse = turned(2 * np.pi * ((turns[..., None] + slopes[..., None] * np.arange(0, count, _RAMP_BLOCK)) % 1))
    fine = turned(2 * np.pi * slopes[..., None] * np.arange(_RAMP_BLOCK))
    return np.asarray(coarse[..., None] * fine[..., None, :]).reshape(*turns.shape, -1)[..., :count]


def power_of(values: ComplexArray) -> RealArray:
    return np.asarray(np.square(np.abs(values)))


@cache
def _taper(count: int) -> RealArray:
    from_edge = np.minimum(np.arange(count) + 0.5, count - 0.5 - np.arange(count)) / (_TAPERED_SHARE * count)
    return np.asarray(np.sin(np.pi / 2 * np.minimum(from_edge, 1)) ** 2, np.float32)


@cache
def _delays(size: int, reach: float, around: float) -> tuple[RealArray, BoolArray]:
    """Each tap's delay, and whether it is searched."""
    delays = fft.fftfreq(size)
    return delays, np.abs((delays - around + 0.5) % 1 - 0.5) <= reach


class DelayProfile:
    """Of `channels` (rows, consecutive subcarriers), which share their paths' delays but not their gains.

    Delays are in symbols (the FFT's length), and the strongest path is sought within `reach` of `around`.
    """

    def __init__(self, channels: ComplexArray, reach: float = 0.5, around: float = 0.0) -> None:
        self.taper = _taper(channels.shape[1])
        size = fft.next_fast_len(max(4 * channels.shape[1] // 3, _FEWEST_TAPS))
        self._taps = fft.ifft(channels * self.taper, size)
        self._delays, self._searched = _delays(size, reach, around)
        self._power = power_of(self._taps)
        self._mean = self._power.sum(axis=1, keepdims=True) / size + TINY
        self._reach = reach

    @cached_property
    def _noise(self) -> RealArray:
        """(rows, 1): in a tap. Paths are few, so the median tap holds none."""
        some = self._power[:, ::2]  # neighbours are alike
        return np.asarray(np.partition(some, some.shape[1] // 2)[:, some.shape[1] // 2, None] / math.log(2) + TINY)

    @cached_property
    def heights(self) -> RealArray:
        """(rows,): the highest tap over the mean. Without the pilots, each tap is at most exponential with mean 1."""
        return np.asarray((self._power * self._searched).max(axis=1) / self._mean[:, 0])

    @property
    def least_height(self) -> float:
        """No row is this high by chance."""
        return math.log(self._power.size / _FALSE_ALARM)

    @property
    def found(self) -> bool:
        """Whether the pilots are there, in one row or in all together."""
        if self.heights.max() > self.least_height:
            return True
        together = (self._power / self._mean).sum(axis=0)[self._searched].max()
        return bool(together > gammainccinv(len(self._power), _FALSE_ALARM / len(self._delays)))

    @cached_property
    def first_path(self) -> float:
        """The delay of the earliest strong path, at most a prefix before the strongest."""
        total = np.maximum(self._power - _CLEAR_TAP * self._noise, 0).sum(axis=0)
        size, strongest = len(total), int(np.argmax(total * self._searched))
        places = strongest + np.arange(-math.floor(min(_AFTER * _PREFIX, self._reach) * size), 1)
        before, at, after = (total[(places + step) % size] for step in (-1, 0, 1))
        peaks = (at >= before) & (at >= after) & (at >= _FIRST_PATH_SHARE * total[strongest])
        first = int(places[peaks.argmax()]) if peaks.any() else strongest
        left, top, right = np.log(
            self._power[:, np.arange(first - 1, first + 2) % size].sum(axis=0, dtype=float) + TINY
        )
        between = min(max((right - left) / (2 * max(2 * top - left - right, 1e-9)), -0.5), 0.5)
        return float(((first + between) / size + 0.5) % 1 - 0.5)

    @cached_property
    def _near(self) -> IntArray:
        """The taps that can hold a path."""
        size, before = len(self._delays), max(_BEFORE * _PREFIX, 2 / len(self.taper))  # at least a main lobe
        first, last = (self.first_path - before) * size, (self.first_path + _AFTER * _PREFIX) * size
        return np.arange(math.ceil(first), math.floor(last) + 1) % size

    def smoothed(self) -> ComplexArray:
        """The tapered channels with their clear paths alone: (rows, subcarriers)."""
        kept, near = np.zeros_like(self._taps), self._near
        kept[:, near] = self._taps[:, near] * np.maximum(
            1 - _CLEAR_TAP * self._noise / (self._power[:, near] + TINY), 0
        )
        return np.asarray(fft.fft(kept, overwrite_x=True)[:, : len(self.taper)])

    @cached_property
    def _per_subcarrier(self) -> float:
        return float(len(self._delays) / np.sum(self.taper**2))

    @cached_property
    def signal_power(self) -> RealArray:
        """(rows,): on a subcarrier, of the paths within a prefix, without the noise."""
        return np.asarray(np.maximum((self._power[:, self._near] - self._noise).sum(axis=1), 0) * self._per_subcarrier)

    @property
    def noise_power(self) -> RealArray:
        """(rows,): on a subcarrier, of all that does not carry the pilots."""
        return np.asarray(self._noise[:, 0] * len(self._delays) * self._per_subcarrier)


def offset_within_symbols(windows: ComplexArray, expected: ComplexArray) -> tuple[float, float]:
    """The carrier offset left in `windows` (symbols, samples), and its standard error, both in subcarriers.

    `expected` holds their spectra, at any scale. Only the phase's slope within each symbol is used, so the result
    does not depend on the carrier's frequency. It is good for up to a third of a subcarrier.
    """
    products = windows * fft.ifft(expected).conj()
    times = (np.arange(windows.shape[1]) + 0.5) / windows.shape[1] - 0.5
    sums = products.sum(axis=1, keepdims=True)
    products = products * (sums.conj() / (np.abs(sums) + TINY))
    slope = 2 * np.pi * abs(np.sum(products.real * times**2)) + TINY
    return float(np.sum(products.imag * times) / slope), float(np.linalg.norm(products.imag * times) / slope)
