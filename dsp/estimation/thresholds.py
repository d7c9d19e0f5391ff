"""What noise alone rarely exceeds, and the chances that we accept."""

from functools import lru_cache

import numpy as np
from scipy.special import chdtri, fdtri, stdtrit

from aodflow.dsp.types import RealArray

LIKELY, CERTAIN = 1e-3, 1e-5
"""The chances that noise is taken for a misfit."""
PATH_FALSE_ALARM, SIGNAL_FALSE_ALARM = 1e-5, 3e-4
CLEAR_LEAD = 7.0
"""In log-likelihood. A wrong peak leads the right one by this much in at most one window of 10 000."""

Freedom = RealArray | float


def mean_square_limit(freedom: Freedom, chance: float) -> RealArray:
    """The mean square of this many unit Gaussians."""
    return np.asarray(chdtri(freedom, chance) / freedom)


def ratio_limit(tested: Freedom, freedom: Freedom, chance: Freedom) -> RealArray:
    """The ratio of two such mean squares: the F test."""
    return np.asarray(fdtri(tested, freedom, 1 - np.asarray(chance)))


def detection_limit(tested: float, freedom: Freedom, chance: float, places: float) -> RealArray:
    """`ratio_limit` for the best of this many `places`.

    When the noise is judged from a handful of numbers, a small chance would cost tens of decibels and lose strong
    paths. The chance is then raised, to at most 1 in 300 per window.
    """
    if isinstance(freedom, float):
        return _cached_detection_limit(tested, freedom, chance, places)
    affordable = np.minimum(10 ** (-freedom / 4), 3e-3)
    return ratio_limit(tested, freedom, np.maximum(chance, affordable) / places)


@lru_cache(maxsize=1024)
def _cached_detection_limit(tested: float, freedom: float, chance: float, places: float) -> RealArray:
    return detection_limit(tested, np.asarray(freedom), chance, places)


def student_factor(freedom: Freedom) -> RealArray:
    """By how much a variance judged from few numbers must grow, for 1.96 deviations to cover 95%."""
    if isinstance(freedom, float):
        return _cached_student_factor(freedom)
    return np.asarray((stdtrit(freedom, 0.975) / 1.959964) ** 2)


@lru_cache(maxsize=1024)
def _cached_student_factor(freedom: float) -> RealArray:
    return student_factor(np.asarray(freedom))
