"""Diffuse scatter: the many faint rays of a real channel, which are no paths to report but pull on those that are.

The rays that can be seen are fitted beside the paths, which takes their pull away. Those that hide within a path's
own beam and delay cannot be seen. They are taken to be as dense as the ones around it, and widen its error bars.
"""

from collections.abc import Iterator

import numpy as np

from aodflow.dsp.estimation.delay_likelihood import DelayFit, DelayLikelihood
from aodflow.dsp.estimation.likelihood import squared
from aodflow.dsp.estimation.space import length
from aodflow.dsp.estimation.verdict import Verdict
from aodflow.dsp.types import BoolArray, IntArray, RealArray

_MOST_RAYS = 24  # the paths included
_RAY_CHANCE = 0.5  # a false ray costs next to nothing
_MOST_LIKENESS = 0.64  # a ray nearer than this to a path would share out that path between the two
_OWN_DELAY_BEAMS = 0.25
_SAME_DIRECTION_BEAMS = 0.2
_RINGING_SHARE, _RINGING_BEAMS = 0.05, 3.0
_FAINT_SHARE = 0.1
_FEWEST_RAYS = 3  # fewer faint ones are just paths
_FARTHEST_MOVE_BEAMS = 0.25  # a path that moves further has changed places with a ray


def allow_for_diffuse(likelihood: DelayLikelihood, fit: DelayFit, verdict: Verdict) -> None:
    """Correct the verdict on `fit`, in place."""
    for rows, rays in _with_rays(likelihood, fit):
        moved = rays.parameters[:, : fit.paths]
        steady = length(likelihood.space.offsets(moved, fit.parameters[rows])) < _FARTHEST_MOVE_BEAMS
        verdict.parameters[rows] = np.where(steady[..., None], moved, fit.parameters[rows])
        hidden = fit.sensitivity[rows] * _hidden_energy(likelihood, rays, fit.paths)
        verdict.std[rows] = np.sqrt(verdict.std[rows] ** 2 + hidden)
    verdict.parameters[_ringing(likelihood, fit)] = np.nan


def _ringing(likelihood: DelayLikelihood, fit: DelayFit) -> BoolArray:
    """(fits, paths): faint copies of a path just before it. A radio's filters make them, and they would seem first."""
    offsets = likelihood.space.pair_offsets(fit.parameters, fit.parameters)
    just_before = (offsets[..., -1] > 0) & (offsets[..., -1] < _RINGING_BEAMS)
    faint = fit.power[..., None] < _RINGING_SHARE * fit.power[:, None]
    return np.asarray((just_before & faint & (length(offsets[..., :-1]) < _SAME_DIRECTION_BEAMS)).any(axis=2))


def _with_rays(likelihood: DelayLikelihood, fit: DelayFit) -> Iterator[tuple[IntArray, DelayFit]]:
    """The rows of `fit` that have scatter, in parts, each with the fit that has its paths first and then the rays."""
    many = np.sum(fit.power < _FAINT_SHARE * fit.power.max(axis=1, keepdims=True), axis=1) >= _FEWEST_RAYS
    rows = np.flatnonzero((many | likelihood.misfit(fit).certain) & np.isfinite(fit.cost))
    rays = fit[rows]
    while len(rows):
        start, growing = _next_ray(likelihood, rays, fit.paths)
        more = rays[growing]
        if len(more):
            limits = np.where(np.arange(rays.paths + 1) < fit.paths, 1, _MOST_LIKENESS)
            more = likelihood.refine(more.window, start[growing], limits)
            growing[growing] = np.isfinite(more.cost)
        if not growing.all():
            yield rows[~growing], rays[~growing]
        rows, rays = rows[growing], more[np.isfinite(more.cost)]


def _next_ray(likelihood: DelayLikelihood, rays: DelayFit, paths: int) -> tuple[RealArray, BoolArray]:
    """The parameters with one more ray, and whether it is worth adding."""
    gains, places = likelihood.scan(rays.window, rays.parameters)
    for path in range(paths):
        # What lies at a path's own delay may be the hardware's error. Rays that imitated it would add to the path's.
        offsets = likelihood.space.offsets(places, rays.parameters[:, path, None])
        gains[np.abs(offsets[..., -1]) < _OWN_DELAY_BEAMS] = 0
    best, each = (gains * likelihood.manifold.visible).argmax(axis=1), np.arange(len(rays))
    worthwhile = gains[each, best] > likelihood.noise_energy(rays, 1, _RAY_CHANCE)
    return np.hstack([rays.parameters, places[each, best, None]]), worthwhile & (rays.paths < _MOST_RAYS)


def _hidden_energy(likelihood: DelayLikelihood, rays: DelayFit, paths: int) -> RealArray:
    """(fits, paths, axes): how much scatter may lie along each slope of the first `paths`, where it moves them.

    There are two signs of it: the energy of much fainter rays in each resolution cell nearby, and what lies along the
    slope a quarter turn from the path, where no move can take it up.
    """
    space, responses = likelihood.space, likelihood.manifold.response.at(rays.parameters[..., :-1])
    energy = rays.power * squared(responses).sum(axis=2) * likelihood.subcarriers
    faint = energy[:, None] < _FAINT_SHARE * energy[:, :paths, None]
    offsets = space.pair_offsets(rays.parameters[:, :paths], rays.parameters)
    nearby = faint * energy[:, None] * np.exp(-(length(offsets) ** 2) / 2) / (2 * np.pi) ** (space.axes / 2)
    # Echoes from the very same direction, as a filter makes them, say nothing of a spread in direction.
    aside = np.minimum(length(offsets[..., :-1]) / _SAME_DIRECTION_BEAMS, 1) ** 2
    density = np.stack([np.sum(nearby * aside, axis=2)] * (space.axes - 1) + [nearby.sum(axis=2)], axis=2)
    in_quadrature = np.maximum(rays.slope_energy[:, :paths] - rays.noise[:, None, None] / 2, 0)
    return np.asarray((density + in_quadrature) * (faint.sum(axis=2) >= _FEWEST_RAYS)[..., None])
