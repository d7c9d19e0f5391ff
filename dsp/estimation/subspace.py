"""The signal subspace of a covariance, and the number of paths in it."""

from functools import cache, lru_cache

import numpy as np
from scipy.special import chdtri

from aodflow.dsp.estimation.likelihood import PRECISION_FLOOR
from aodflow.dsp.kernels.eigenvalues import count_uneven
from aodflow.dsp.kernels.subspace import iterate_subspaces
from aodflow.dsp.samples.noise import ComplexNoise
from aodflow.dsp.types import ComplexArray, IntArray, RealArray


def signal_subspace(covariances: ComplexArray, paths: int, tolerance: float = 1e-10) -> ComplexArray:
    """Orthonormal rows (windows, paths, beams) that span each covariance's strongest eigenvectors, to `tolerance`."""
    windows, beams, _ = covariances.shape
    bases = np.empty((windows, paths, beams), np.complex128)
    bases[:] = _generic_start(paths, beams)
    slow = np.ones(windows, np.bool_)
    iterate_subspaces(covariances, tolerance, bases, slow)
    if np.count_nonzero(slow):
        bases[slow] = np.linalg.eigh(covariances[slow])[1][:, :, -paths:].mT
    return bases


@cache
def _generic_start(paths: int, beams: int) -> ComplexArray:
    return ComplexNoise(0).draw((paths, beams))


def unevenness_limit(dimensions: IntArray | int, snapshots: RealArray | float, chance: float) -> RealArray:
    """The value of `p sum(e^2) / sum(e)^2 - 1` that `p` eigenvalues of white noise pass with this chance.

    It is John's sphericity test, which also holds with fewer snapshots than dimensions.
    """
    return np.asarray(chdtri(dimensions**2 - 1, chance) / (dimensions * np.maximum(snapshots, 1e-9)))


def count_paths(ascending: RealArray, snapshots: float, most: int, chance: float) -> IntArray:
    """The fewest eigenvalues (windows, beams), up to `most`, to set aside for the rest to look like noise."""
    return count_uneven(ascending, _count_limits(ascending.shape[1], snapshots, most, chance), PRECISION_FLOOR)


@lru_cache(maxsize=256)
def _count_limits(beams: int, snapshots: float, most: int, chance: float) -> RealArray:
    aside = np.arange(most)
    return unevenness_limit(beams - aside, snapshots - aside, chance)
