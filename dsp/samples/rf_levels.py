"""The level and the power spectrum of IQ samples, as a spectrum analyser shows them."""

from typing import NamedTuple

import numpy as np

from aodflow.dsp.types import ComplexArray, RealArray

FLOOR_DBFS = -200.0
"""Stands for the level of zeros."""

_NEAR_FULL_SCALE = 0.02


class RfLevels(NamedTuple):
    """In dB over a full scale of 1, so that a tone of amplitude 1 has 0 dBFS, in its bin too.

    The spectra are (bins,), ascending from minus half the sample rate. `clipped` is the share of the samples whose
    real or imaginary part is at full scale.
    """

    rms_dbfs: float
    peak_dbfs: float
    clipped: float
    mean_spectrum_dbfs: RealArray
    peak_spectrum_dbfs: RealArray


def _dbfs(power: RealArray) -> RealArray:
    return np.asarray(10 * np.log10(np.maximum(power, 10 ** (FLOOR_DBFS / 10))))


def rf_levels(segments: ComplexArray) -> RfLevels:
    """Of `segments` (count, bins) of consecutive samples, each under a Hann window. NaN and infinity count as zero."""
    segments = np.where(np.isfinite(segments), segments, 0).astype(complex)
    window = np.hanning(segments.shape[1] + 1)[:-1]
    spectra = np.fft.fftshift(np.abs(np.fft.fft(segments * (window / window.sum()))) ** 2, axes=1)
    power, parts = np.abs(segments) ** 2, np.maximum(np.abs(segments.real), np.abs(segments.imag))
    has_full_scale = parts.max() <= 1 + _NEAR_FULL_SCALE  # a simulation with no converter goes beyond it
    return RfLevels(
        float(_dbfs(power.mean())),
        float(_dbfs(power.max())),
        float(np.mean(parts >= 1 - _NEAR_FULL_SCALE)) if has_full_scale else 0.0,
        _dbfs(spectra.mean(axis=0)),
        _dbfs(spectra.max(axis=0)),
    )
