"""Noticing that samples were lost within a sweep, where the stream does not say so.

Such a sweep differs from the one before it, and the timing jumps just before or just after it. Neither sign is
enough alone: channels change, and most losses fall between sweeps.
"""

import numpy as np

from aodflow.dsp.nr.delay_profile import power_of
from aodflow.dsp.nr.demodulation import Measured, Placement, Reading

_NOTABLE = 0.003  # of the strongest beam's power
_SAME_SHAPE, _SAME_POWER = 0.85, 1.2  # the least squared correlation, and the greatest ratio
_STEADY_TIMING = 0.3  # of the delay that the band resolves


def changed(before: Reading, reading: Reading) -> bool:
    """Whether any beam that is heard has another power, or another shape across the band."""
    was, now = before.powers, reading.powers
    rows = (before.heard | reading.heard) & (np.maximum(was, now) > _NOTABLE * was.max())
    old, new, was, now = before.smoothed[rows], reading.smoothed[rows], was[rows], now[rows]
    alike = power_of(np.vecdot(old, new)) > _SAME_SHAPE * np.vecdot(old, old).real * np.vecdot(new, new).real
    return not (alike & (now < _SAME_POWER * was) & (was < _SAME_POWER * now)).all()


def jumped(before: Placement, place: Placement, clock: Measured, steady: bool) -> bool:
    """Whether the two are no whole number of periods apart. A channel that is not `steady` moves them too."""
    sweep, apart = place.sweep, place.middle - before.middle
    period = sweep.period * (1 + clock.value)
    least = _STEADY_TIMING * sweep.numerology.fft_size / len(sweep.tones) if steady else sweep.numerology.prefix
    return abs(apart - round(apart / period) * period) > least + 4 * clock.error * apart
