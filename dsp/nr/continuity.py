"""Comparing a sweep with an earlier one, above all to notice lost samples that the stream does not report.

A sweep that lost some differs from the one before it, and the timing jumps just before or just after it.
Neither sign is enough alone: channels change, and most losses fall between sweeps.
"""

import numpy as np

from aodflow.dsp.nr.delay_profile import TINY, power_of
from aodflow.dsp.nr.demodulation import Measured, Placement, Reading

_NOTABLE = 0.003  # of the strongest beam's power
_SAME_SHAPE, _SAME_POWER = 0.85, 1.2  # the least squared correlation, and the greatest ratio
_SAME_ENERGY, _SAME_GAINS = 0.05, 3e-4  # shares of a beam's energy, and of all beams'; that is 1 degree
_BY_CHANCE = 5.0  # times what noise gives
_STEADY_TIMING = 0.3  # of the delay that the band resolves


def changed(before: Reading, reading: Reading) -> bool:
    """Whether any beam that is heard has another power, or another shape across the band."""
    was, now = before.powers, reading.powers
    rows = (before.heard | reading.heard) & (np.maximum(was, now) > _NOTABLE * was.max())
    old, new, was, now = before.smoothed[rows], reading.smoothed[rows], was[rows], now[rows]
    alike = power_of(np.vecdot(old, new)) > _SAME_SHAPE * np.vecdot(old, old).real * np.vecdot(new, new).real
    return not (alike & (now < _SAME_POWER * was) & (was < _SAME_POWER * now)).all()


def repeats(before: Reading, reading: Reading) -> bool:
    """Whether the beams have the same gains, phases and energies, so that all that `before` showed still holds.

    It costs far less than examining the sweep.
    """
    old, new = before.channels, reading.channels * np.float32(reading.scale / before.scale)
    was, now = np.vecdot(old, old).real, np.vecdot(new, new).real
    noise = before.profile.noise_power
    if (np.abs(now - was) > _SAME_ENERGY * was + _BY_CHANCE * np.sqrt(4 * was * noise)).any():
        return False
    shapes = before.smoothed / np.sqrt(np.vecdot(before.smoothed, before.smoothed).real + TINY)[:, None]
    gains, again = np.vecdot(shapes, old), np.vecdot(shapes, new)
    total = power_of(gains).sum()
    misfit = total + power_of(again).sum() - 2 * abs(np.vdot(gains, again))  # but for one common phase
    return bool(misfit < _SAME_GAINS * total + _BY_CHANCE * noise.sum())


def jumped(before: Placement, place: Placement, clock: Measured, steady: bool) -> bool:
    """Whether the two are no whole number of periods apart. A channel that is not `steady` moves them too."""
    sweep, apart = place.sweep, place.middle - before.middle
    period = sweep.period * (1 + clock.value)
    least = _STEADY_TIMING * sweep.numerology.fft_size / len(sweep.tones) if steady else sweep.numerology.prefix
    return abs(apart - round(apart / period) * period) > least + 4 * clock.error * apart
