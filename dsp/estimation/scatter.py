"""What lies beside each path without being counted: scatter, a noisy beam, or paths too close to resolve."""

from typing import NamedTuple

import numpy as np

from aodflow.dsp.estimation.checks import NOISIEST_BEAM, Checks
from aodflow.dsp.estimation.fit import Fit
from aodflow.dsp.estimation.likelihood import AnyLikelihood
from aodflow.dsp.estimation.thresholds import ratio_limit
from aodflow.dsp.types import BoolArray, RealArray

BEAM_TIE = 4.0
"""In log-likelihood: a path that leads the best single beam by less cannot be told from it."""

_SCATTER_CHANCE = 0.01


class Scatter(NamedTuple):
    """`Surroundings` less the noise, in the same shapes."""

    fixed_level: RealArray
    level: RealArray
    directions: RealArray
    slope_level: RealArray
    fixed_left: RealArray
    """Noise included."""
    beam_lead: RealArray
    """In log-likelihood, of the path over the best single beam in its place."""
    beam_energy: RealArray
    beam_signal: RealArray


def measure_scatter(likelihood: AnyLikelihood, fit: Fit, checks: Checks) -> Scatter:
    """Fits that the checks clear have none, and their paths lead every beam."""
    rows = checks.may_have_scatter
    scatter = Scatter(*np.zeros((4, *checks.std.shape)), *np.zeros((4, len(fit), fit.paths)))
    scatter.directions[:], scatter.beam_lead[:] = 1, np.inf
    if not rows.any():
        return scatter
    some, snapshots = fit[rows], likelihood.snapshots
    found, noise, likely = (
        likelihood.surroundings(some),
        checks.misfit.noise[rows, None, None],
        checks.misfit.likely[rows, None, None],
    )
    freedom = np.reshape(likelihood.freedom(some), (-1, 1, 1))

    def beyond(level: RealArray, expected: RealArray, values: RealArray | float) -> RealArray:
        shown = likely | (level > expected * ratio_limit(values, freedom, _SCATTER_CHANCE))
        return np.where(shown, np.maximum(level - expected, 0), 0)

    scatter.fixed_level[rows] = beyond(found.fixed_level, noise / snapshots, 2 * found.directions)
    scatter.level[rows] = beyond(found.level, noise, 2 * snapshots * found.directions)
    np.maximum(scatter.level, scatter.fixed_level, out=scatter.level)
    scatter.slope_level[rows] = beyond(found.slope_level, noise, 2 * snapshots)
    scatter.directions[rows], scatter.fixed_left[rows] = found.directions, found.fixed_left
    scatter.beam_signal[rows] = found.beam_signal
    scatter.beam_energy[rows] = found.beam_energy
    compared = rows[:, None] & (fit.beam_share > 0)
    scatter.beam_lead[compared] = checks.lead(fit.energy - scatter.beam_energy)[compared]
    return scatter


def may_be_one_beam(likelihood: AnyLikelihood, fit: Fit, checks: Checks, scatter: Scatter) -> BoolArray:
    """(fits, paths): lesser paths that could be one beam's noise, or the jitter of a stronger path in that beam."""
    energy = fit.energy
    strongest = energy.max(axis=1, keepdims=True)
    # Noise has a gain of its own. Powers or a few snapshots cannot show that, and then only a faint path is doubted.
    shown = likelihood.knows_noise and likelihood.has_phases
    unrelated = fit.independent > 0.5 * energy if shown else energy < 0.1 * strongest
    within_reach = (
        energy
        < NOISIEST_BEAM * likelihood.noise_power(fit, checks.misfit)[:, None] * unrelated + 10 * scatter.beam_signal
    )
    return np.asarray((scatter.beam_lead < BEAM_TIE) & within_reach & (energy < strongest))
