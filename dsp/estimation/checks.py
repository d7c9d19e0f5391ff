"""The quick tests on a fit, which are all that clean data need."""

import numpy as np

from aodflow.dsp.estimation.fit import Fit
from aodflow.dsp.estimation.likelihood import MISFIT_MARGIN, AnyLikelihood
from aodflow.dsp.estimation.space import length
from aodflow.dsp.estimation.thresholds import PATH_FALSE_ALARM, SIGNAL_FALSE_ALARM
from aodflow.dsp.types import BoolArray, RealArray

TOLERATED_MISFIT = 0.01
"""No real array matches its model. An error below this share of the signal only widens the error bars."""
NOISIEST_BEAM = 30.0
"""How many times the others' noise one beam may have."""

LEAST_GAP = 2.5  # between two paths, in the sum of their deviations
BEAM_SUSPICION = 40.0  # in log-likelihood; the share behind it is a rough guide, so this is generous


class Checks:
    """For each row of a `Fit`:

    - `misfit`: what is left beyond noise. It is `large` if certain and above the `TOLERATED_MISFIT`.
    - `needed`: the energy that a path must have, to be neither noise nor that misfit.
    - `unit`: the change in cost that makes one fit `e` times likelier than another.

    And for each path:

    - `variance`: of its parameters, from noise, with Student's allowance for a noise level judged from few numbers.
    - `stds`: of its parameters, with the misfit too; `std` is that of its steps, in beams: (fits, paths, axes).
    - `weak`: it lacks the needed energy, or blurs into another path.
    """

    def __init__(self, likelihood: AnyLikelihood, fit: Fit) -> None:
        self._likelihood, self._fit = likelihood, fit
        self.failed: BoolArray = ~np.isfinite(fit.cost)
        self.misfit = misfit = likelihood.misfit(fit)
        student = likelihood.noise_allowance(fit)
        self.needed: RealArray = likelihood.noise_energy(fit, 1, PATH_FALSE_ALARM)
        self.unit: RealArray = fit.noise * (student / likelihood.snapshots)
        self.variance: RealArray = fit.variance * student.reshape(-1, 1, 1)
        self.large, variance = self.failed, self.variance
        if np.count_nonzero(misfit.likely):
            per_direction = likelihood.misfit_level(fit, misfit)
            self.large = self.failed | (misfit.certain & (misfit.power > TOLERATED_MISFIT * fit.signal))
            self.needed = np.maximum(self.needed, np.minimum(MISFIT_MARGIN * per_direction, misfit.power))
            self.unit += per_direction
            self.variance[self.failed] = 10.0
            variance = self.variance + fit.sensitivity * per_direction[:, None, None]
        self.stds: RealArray = np.sqrt(variance)
        self.std = likelihood.space.in_beams(self.stds)
        self.weak: BoolArray = ~(fit.energy >= self.needed[:, None])
        if fit.paths > 1:  # one path can pass for two that it cannot tell apart
            offsets = likelihood.space.pair_offsets(fit.parameters, fit.parameters)
            blurred = length(offsets / (self.std[:, :, None] + self.std[:, None] + 1e-100)) < LEAST_GAP
            self.weak |= blurred.sum(axis=2) > 1

    @property
    def outside(self) -> BoolArray:
        """(fits, paths): whether the beams were not meant for the path."""
        return ~self._likelihood.manifold.covers(self._fit.parameters)

    @property
    def silent(self) -> BoolArray:
        """Whether the paths together explain no more than they would of noise."""
        silent = np.asarray(self.weak.all(axis=1))
        if np.count_nonzero(silent):
            likelihood, fit = self._likelihood, self._fit
            silent &= ~self.large & (
                likelihood.explained(fit) < likelihood.noise_energy(fit, fit.paths, SIGNAL_FALSE_ALARM)
            )
        return silent

    @property
    def proven(self) -> BoolArray:
        """(fits, paths): whether a gain of its own shows that the path is no error in the others' responses."""
        return self._fit.independent > self.needed[:, None]

    def lead(self, surplus: RealArray) -> RealArray:
        """(fits, paths): the log-likelihood by which a path leads something that explains `surplus` less."""
        fit = self._fit
        return np.asarray(surplus * np.maximum(1 - fit.noise[:, None] / (fit.energy + 1e-300), 0) / self.unit[:, None])

    @property
    def may_have_scatter(self) -> BoolArray:
        """(fits,): whether what lies beside the paths is worth measuring."""
        if not self._likelihood.knows_noise:
            return ~self.failed
        fit, worth = self._fit, self.misfit.certain
        surplus = (1 - fit.beam_share) * (fit.energy - fit.noise[:, None])
        if np.count_nonzero(surplus < 10 * BEAM_SUSPICION * self.unit[:, None]):
            like_a_beam = (self.lead(surplus) < BEAM_SUSPICION) & (fit.beam_share > 0) & ~self.weak
            # The strongest path may lie on a beam's axis, unless it is weak enough to be that beam's noise.
            like_a_beam &= fit.energy < np.maximum(NOISIEST_BEAM * fit.noise, fit.energy.max(axis=1))[:, None]
            worth = worth | like_a_beam.any(axis=1)
        return worth & ~self.failed
