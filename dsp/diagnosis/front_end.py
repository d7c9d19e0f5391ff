"""Faults of a radio's front end that leave its frames to be found, and spoil their angles."""

from collections.abc import Sequence

import numpy as np

from aodflow.dsp.ofdm.receiver import Found
from aodflow.dsp.ofdm.waveform import Waveform
from aodflow.dsp.types import BoolArray, ComplexArray, IntArray, RealArray

_GUARD = 2  # empty subcarriers next to the band or to DC, which leakage fills
_PASSBAND = 0.45  # of the sample rate; beyond it a resampler's gain may vary with time
_LEAST_EMPTY, _LEAST_FRAMES = 8, 3
_LOG_SPREAD_DB = 5.57  # of the power in one bin of noise
_DEVIATIONS = 6.0
_LEAST_STEP_DB, _LEAST_SPREAD_DB = 2.0, 6.0
_CEILING_DB = 1.5
_MOST_LEAKAGE_DB = 14.0
_LEAKAGE_DB = 35.0  # a floor further below the signal may be the signal's own, and not noise


def q_moved(samples: ComplexArray, late: int) -> ComplexArray:
    """`samples` (items,) corrected, if Q is `late` samples behind I."""
    return np.asarray(samples.real + 1j * np.roll(samples.imag, -late))


def gain_step_db(samples: ComplexArray, frames: Sequence[Found]) -> float | None:
    """By how much the receiver's gain changes within each frame, if the noise in `samples` (items,) shows it.

    The empty subcarriers hold the receiver's noise, which follows its gain. Their level is a symbol's *floor*.
    """
    first = next((each.frame for each in frames if each.frame), None)
    if first is None:
        return None
    whole = [each for each in frames if each.frame is first and 0 <= each.start <= len(samples) - first.active_samples]
    empty = _empty_bins(first.waveform)
    if not whole or len(empty) < _LEAST_EMPTY:
        return None
    powers = np.array([_spectra(samples, each) for each in whole])
    if not np.isfinite(powers).all() or not powers.all():
        return None

    symbols = first.sweep_symbols
    levels = 10 * np.log10(powers[:, :, first.waveform.tones].mean(axis=2))
    floors = 10 * np.log10(powers[:, :, empty]).mean(axis=2)
    mean_levels, floor_std_db = levels.mean(axis=0), _LOG_SPREAD_DB / np.sqrt(len(empty) * len(whole))
    between_beams = _between_beams(mean_levels, floors, symbols, floor_std_db)
    # An echo of a far stronger neighbour raises both the level and the floor of a symbol, as more gain would.
    own = symbols[:, (_neighbourhood_peak(mean_levels) - mean_levels)[symbols].max(axis=0) < _LEAST_SPREAD_DB]
    return between_beams or _between_sweeps(levels[:, own], floors[:, own], floor_std_db)


def _empty_bins(waveform: Waveform) -> IntArray:
    """The FFT bins within the passband that are away from DC and from every active subcarrier."""
    near = np.add.outer(np.append(waveform.tones, 0), np.arange(-_GUARD, _GUARD + 1))
    passed = np.flatnonzero(np.abs(np.fft.fftfreq(waveform.fft_size)) < _PASSBAND)
    return np.setdiff1d(passed, near % waveform.fft_size)


def _neighbourhood_peak(levels: RealArray) -> RealArray:
    """The level of each symbol or of its neighbours, whichever is highest."""
    return np.asarray(np.maximum(levels, np.maximum(np.roll(levels, 1), np.roll(levels, -1))))


def _between_beams(levels: RealArray, floors: RealArray, symbols: IntArray, floor_std_db: float) -> float | None:
    """From `levels` (symbols,) and `floors` (frames, symbols) in dB, with each beam's `symbols` (2, beams).

    Distortion and leakage raise the floor where the signal is strong, and an echo does so in the next symbol. So only
    a beam that has both more signal and less noise than another counts.
    """
    around = _neighbourhood_peak(levels)
    stronger = levels[symbols].min(axis=0)[:, None] >= around[symbols].max(axis=0)
    by_beam = floors[:, symbols].mean(axis=1)
    stronger &= _is_noise(by_beam.mean(axis=0), around[symbols].max(axis=0), floor_std_db)
    # A fast AGC brings most beams to one level, where they would have one floor too if it were leakage.
    levelled = levels[symbols].min(axis=0) > levels[symbols].max() - _CEILING_DB
    stronger |= np.outer(levelled, levelled) & (levelled.mean() >= 0.5)
    steps = by_beam[:, None, :] - by_beam[:, :, None]
    least_db = max(_DEVIATIONS * floor_std_db, _LEAST_STEP_DB)
    steady = stronger & (steps.mean(axis=0) > least_db) & (steps.min(axis=0) > steps.mean(axis=0) / 2)
    return float(np.median(steps.mean(axis=0)[steady])) if steady.any() else None


def _is_noise(floors: RealArray, levels: RealArray, floor_std_db: float) -> BoolArray:
    """Whether each beam's floor is too high for leakage, or is shared by beams that have very different levels."""
    alike = np.abs(floors[:, None] - floors) < 2.5 * floor_std_db
    spread = np.where(alike, levels, -np.inf).max(axis=1) - np.where(alike, levels, np.inf).min(axis=1)
    shared = (alike.sum(axis=1) >= 3) & (spread > _LEAST_SPREAD_DB) & (floors > levels - _LEAKAGE_DB)
    return np.asarray(shared | (floors > levels - _MOST_LEAKAGE_DB))


def _between_sweeps(levels: RealArray, floors: RealArray, floor_std_db: float) -> float | None:
    """From `levels` and `floors` (frames, 2, beams) in dB: a beam's two symbols always differ alike in both."""
    steps, noise_steps = levels[:, 0] - levels[:, 1], (floors[:, 0] - floors[:, 1]).mean(axis=0)
    mean = steps.mean(axis=0)
    steady = (np.abs(mean) > _LEAST_STEP_DB) & (np.abs(steps - mean).max(axis=0) < np.abs(mean) / 2)
    if len(steps) < _LEAST_FRAMES or steady.sum() < 2:
        return None
    step, noise_step = np.abs(mean[steady]).mean(), (np.sign(mean) * noise_steps)[steady].mean()
    alike = noise_step > _DEVIATIONS * floor_std_db * np.sqrt(2 / steady.sum()) and 0.5 < noise_step / step < 1.5
    return float(step) if alike else None


def _spectra(samples: ComplexArray, found: Found) -> RealArray:
    """The power in each bin of a frame's symbols: (symbols, bins)."""
    assert found.frame is not None and found.sounding is not None
    waveform, size = found.frame.waveform, found.frame.waveform.fft_size
    symbols = samples[found.start : found.start + found.frame.active_samples].reshape(-1, waveform.symbol_samples)
    with np.errstate(all="ignore"):
        windows = (symbols - symbols.mean())[:, waveform.window_start :][:, :size]
        return np.abs(np.fft.fft(windows * np.exp(-2j * np.pi * found.sounding.cfo / size * np.arange(size)))) ** 2
