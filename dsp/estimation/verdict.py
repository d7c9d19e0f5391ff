"""Tests on a fit: whether each path is real, and whether the paths explain the window."""

from functools import lru_cache

import numpy as np
from scipy.special import fdtri

from aodflow.dsp.estimation.likelihood import Fit
from aodflow.dsp.estimation.manifold import wrapped
from aodflow.dsp.estimation.subspace import unevenness_limit
from aodflow.dsp.types import BoolArray, RealArray

_MISFIT_FALSE_ALARM, _CERTAIN_MISFIT_FALSE_ALARM = 1e-3, 1e-5
_PATH_FALSE_ALARM, _SIGNAL_FALSE_ALARM = 1e-5, 3e-4
_LEAST_GAP = 2.5  # between two paths, in the sum of their deviations
# No real array matches its model. An error below this share of the signal only widens the error bars.
_TOLERATED_MISFIT = 0.01


@lru_cache(maxsize=256)
def _limits(beams: int, paths: int, snapshots: float, chance: float) -> tuple[float, float]:
    """What noise alone exceeds with this chance: `coherent` over the rest of the cost, and `uneven`."""
    spare = beams - paths
    uneven = float(unevenness_limit(spare, snapshots, chance))
    if snapshots < paths + 1:
        return np.inf, uneven
    tied, free = paths * (2 * spare - 1), 2 * spare * (snapshots - paths)
    return float(fdtri(tied, free, 1 - chance)) * tied / free, uneven


@lru_cache(maxsize=256)
def _detection_limit(beams: int, paths: int, found: int, snapshots: float, chance: float) -> float:
    """The power per path, in units of the noise, that `found` paths fitted to noise rarely reach."""
    free = 2 * snapshots * (beams - paths) - paths
    return float(fdtri(2 * snapshots * found, free, 1 - chance / beams**found))


class Verdict:
    """The tests' results for each window of a `Fit`.

    - `strained`: what is left does not look like noise.
    - `certain`: that is beyond doubt, so a better fit may exist.
    - `misfit`: the power of what is left beyond noise; zero unless `strained`.
    - `poor`: `misfit` is also too large to tolerate.
    - `silent`: the paths together explain no more than they would of noise.
    - `weak` (windows, paths): this path explains no more than noise or the misfit could, or blurs into another.
    - `std` (windows, paths): of the phase step, from noise and misfit.
    - `doubt`: the change in cost that makes one fit `e` times likelier than another.
    """

    def __init__(self, fit: Fit, beams: int, snapshots: float) -> None:
        paths = fit.steps.shape[1]
        spare = beams - paths
        failed = ~np.isfinite(fit.cost)
        cost = np.where(failed, fit.noise, fit.cost)
        rest = np.maximum(cost - fit.coherent, 1e-12 * cost)

        def beyond_noise(chance: float) -> tuple[BoolArray, BoolArray]:
            coherent_limit, uneven_limit = _limits(beams, paths, snapshots, chance)
            return fit.coherent > coherent_limit * rest, fit.uneven > uneven_limit

        distorted, uneven = beyond_noise(_MISFIT_FALSE_ALARM)
        self.strained: BoolArray = distorted | uneven | failed
        self.misfit: RealArray = np.zeros(len(cost))
        self.certain: BoolArray = failed
        self.poor: BoolArray = failed
        if self.strained.any():
            excess = np.maximum(fit.uneven - (spare**2 - 1) / (spare * snapshots), 0)
            self.misfit = np.maximum(
                distorted * (fit.coherent - rest * paths / max(snapshots - paths, 1)),
                uneven * cost * np.sqrt(excess / (spare - 1)),
            )
            self.certain = failed | np.logical_or(*beyond_noise(_CERTAIN_MISFIT_FALSE_ALARM))
            self.poor = failed | (self.certain & (self.misfit > _TOLERATED_MISFIT * fit.signal))

        per_beam = self.misfit / spare
        needed = np.maximum(fit.noise * _detection_limit(beams, paths, 1, snapshots, _PATH_FALSE_ALARM), self.misfit)
        self.weak: BoolArray = fit.energy < needed[:, None]
        together = fit.noise * paths * _detection_limit(beams, paths, paths, snapshots, _SIGNAL_FALSE_ALARM)
        self.silent: BoolArray = self.weak.all(axis=1) & (fit.signal < together) & ~self.poor
        variance = np.where(failed[:, None], 10.0, fit.variance)
        self.std: RealArray = np.sqrt(variance + fit.sensitivity * per_beam[:, None])
        if paths > 1:  # one path can pass for two that it cannot tell apart
            apart = np.abs(wrapped(fit.steps[:, :, None] - fit.steps[:, None])) + 1e3 * np.eye(paths)
            self.weak |= (apart < _LEAST_GAP * (self.std[:, :, None] + self.std[:, None])).any(axis=2)
        self.doubt: RealArray = fit.noise / snapshots + per_beam
