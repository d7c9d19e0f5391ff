"""Measuring how often IQ samples repeat, with no knowledge of what they carry."""

import math

import numpy as np
from scipy import fft

from aodflow.dsp.types import ComplexArray, RealArray

_FINE = 4  # lags to a sample
_DEVIATIONS = 7.0
_LEAST_LAG = 256


def repeat_period(samples: ComplexArray, least: float = _LEAST_LAG, most: float = math.inf) -> float | None:
    """The shortest lag, in samples, at which `samples` (items,) clearly repeat; frames do, as their pilots are fixed.

    Only lags from `least` to `most` count. A carrier offset changes nothing.
    """
    finite = np.where(np.isfinite(samples), samples, 0).astype(complex)
    first, last = math.ceil(least * _FINE), int(min(most, 0.8 * len(finite)) * _FINE)
    if last - first < 4 * _FINE or not finite.any():
        return None
    correlation = _autocorrelation(finite)[first:last]
    deviations = correlation / np.sqrt(len(finite) - np.arange(first, last) / _FINE)
    top = int(correlation.argmax())
    if not deviations[top] > _DEVIATIONS * 1.2 * np.median(deviations):
        return None
    top = _fundamental(correlation, first, top)
    if not 0 < top < len(correlation) - 1:
        return None
    before, peak, after = correlation[top - 1 : top + 2]
    return float(first + top + 0.5 * (before - after) / min(before - 2 * peak + after, -1e-30)) / _FINE


def _autocorrelation(samples: ComplexArray) -> RealArray:
    """Its magnitude, at `_FINE` lags to a sample."""
    size = 2 * fft.next_fast_len(len(samples))
    power = np.abs(fft.fft(samples - samples.mean(), size)) ** 2
    # A tone repeats at every lag, so no narrow part of the band may stand far above the rest.
    bands = np.add.reduceat(power, np.arange(0, size, max(1, size // 256)))
    gains = np.minimum(1, 4 * np.percentile(bands, 90) / (bands + 1e-300))
    power *= np.repeat(gains, max(1, size // 256))[:size]
    padded = np.insert((power / (power.max() + 1e-300)).astype(np.float32), size // 2, np.zeros((_FINE - 1) * size))
    return np.asarray(np.abs(fft.rfft(padded)))


def _fundamental(correlation: RealArray, first: int, top: int) -> int:
    """The index of the shortest period that the peak at `top` is a multiple of. `correlation` starts at lag `first`."""
    # Noise may favour a multiple of the period. The cyclic prefix and the preamble's halves repeat far less.
    for divisor in range(min(16, (first + top) // first), 1, -1):
        near = round((first + top) / divisor) - first
        around = correlation[max(0, near - 2) : near + 3]
        if around.max() > 0.7 * correlation[top]:
            return max(0, near - 2) + int(around.argmax())
    return top
