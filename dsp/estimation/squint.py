"""Squint: across a wide band one path's phase step changes with frequency, so it looks like a fan of close paths.

The fan spans the step times the fractional bandwidth. Its paths have unrelated gains, and their centre of power is
the true step.
"""

import numpy as np

from aodflow.dsp.estimation.checks import Checks
from aodflow.dsp.estimation.fit import Fit
from aodflow.dsp.estimation.likelihood import AnyLikelihood, squared
from aodflow.dsp.estimation.manifold import gaps_between, wrapped
from aodflow.dsp.estimation.verdict import Verdict, fan_width
from aodflow.dsp.model.wavefront import STEP
from aodflow.dsp.types import BoolArray, RealArray

# Of the carrier. The widest standard channels have 0.036, and two close paths are common; an even row of them is not.
_WIDEST_FOR_TWO, _WIDEST_FOR_MORE = 0.05, 0.12
_MOST_UNEVEN = 15.0  # in power, between neighbours in a fan
_FAN_POINTS = (np.arange(16) + 0.5) / 16 - 0.5


def _moments(steps: RealArray, powers: RealArray, members: BoolArray) -> tuple[RealArray, RealArray, RealArray]:
    """For each path (fits, paths), its group's power, its centre less that path's step, and its variance."""
    weights, offsets = members * powers[:, None], wrapped(steps[:, None] - steps[..., None])
    total = weights.sum(axis=2) + 1e-300
    centre = np.sum(weights * offsets, axis=2) / total
    return total, centre, np.maximum(np.sum(weights * offsets**2, axis=2) / total - centre**2, 0)


def merge_fans(likelihood: AnyLikelihood, verdict: Verdict) -> None:
    """Make one path of each fan, in place, for a band of known width."""
    steps, std, paths = verdict.parameters[..., STEP], verdict.std[..., STEP], verdict.snr.shape[1]
    width = fan_width(likelihood, steps)
    reach = width[..., None] + np.minimum(3 * np.hypot(std[..., None], std[:, None]), width[..., None] / 2)
    within = (gaps_between(steps) < reach) | np.eye(paths, dtype=bool)
    free, members, each = np.ones(steps.shape, np.bool_), np.zeros(within.shape, np.bool_), np.arange(len(steps))
    for strongest in np.argsort(-verdict.snr, axis=1).T:
        members[each, strongest] = within[each, strongest] & free & free[each, strongest, None]
        free &= ~members[each, strongest]
    total, centre, variance = _moments(steps, verdict.snr, members)
    sizes = members.sum(axis=2)
    # Gains that fade from subcarrier to subcarrier move the centre of power. A wider group is more than one path.
    fading, excess = width**2 / (12 * likelihood.snapshots), np.maximum(variance - 1.5 * width**2 / 12, 0)
    std[:] = np.sqrt(std**2 * verdict.snr / np.maximum(total, verdict.snr + 1e-300) + fading + excess / 4)
    steps += centre
    verdict.snr[:] = total
    verdict.parameters[sizes == 0], verdict.status[sizes == 0] = np.nan, 0


def distance_to_fan(likelihood: AnyLikelihood, fit: Fit, checks: Checks) -> RealArray:
    """How far each path (fits, paths) is from the centre of a fan that it may belong to, for a band of unknown width.

    An even fan leaves a little more behind than its few paths explain. Where that would have been seen, it is none.
    """
    manifold, distance = likelihood.manifold, np.zeros(fit.steps.shape)
    gaps, steps = gaps_between(fit.steps), np.abs(wrapped(fit.steps))[..., None]
    # Two paths stand for an even fan when they are 0.58 of its width apart, and three when they are 0.39 apart.
    close = gaps < np.minimum(0.58 * _WIDEST_FOR_TWO * steps, manifold.beam_step)
    if fit.paths > 2:
        chained = gaps < np.minimum(0.39 * _WIDEST_FOR_MORE * steps, manifold.beam_step)
        inner = chained.sum(axis=2) > 1
        close |= chained & (inner[..., None] | inner[:, None])
    if not close.any():
        return distance
    if likelihood.has_phases:
        unrelated = fit.independent > 0.25 * fit.energy
        close &= unrelated[..., None] & unrelated[:, None]
    close &= (fit.power[..., None] < _MOST_UNEVEN * fit.power[:, None]) & (
        fit.power[:, None] < _MOST_UNEVEN * fit.power[..., None]
    )
    members = np.linalg.matrix_power(close | np.eye(fit.paths, dtype=bool), fit.paths)
    total, centre, variance = _moments(fit.steps, fit.power, members)
    rows, paths = np.nonzero(close.any(axis=2))
    fans = np.repeat(fit.parameters[rows, paths, None], len(_FAN_POINTS), axis=1)
    fans[..., STEP] += centre[rows, paths, None] + np.sqrt(12 * variance[rows, paths, None]) * _FAN_POINTS
    responses, span = manifold.response.at(fans).mT, np.linalg.qr(manifold.response.at(fit.parameters[rows]).mT)[0]
    left = total[rows, paths] * squared(responses - span @ (span.conj().mT @ responses)).sum(axis=1).mean(axis=1)
    visible = 2 * (checks.needed + checks.misfit.power)[rows]
    seen = (left > visible) & likelihood.has_phases
    distance[rows, paths] = np.where(seen, 0, np.abs(centre[rows, paths]))
    return distance
