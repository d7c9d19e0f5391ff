"""Finding a likelihood's highest peak: from a closed form where that fits, and by scanning where it does not."""

from typing import NamedTuple

import numpy as np

from aodflow.dsp.estimation.batches import batches
from aodflow.dsp.estimation.checks import Checks
from aodflow.dsp.estimation.fit import Fit
from aodflow.dsp.estimation.likelihood import AnyLikelihood
from aodflow.dsp.estimation.manifold import wrapped
from aodflow.dsp.estimation.thresholds import CLEAR_LEAD
from aodflow.dsp.model.wavefront import STEP
from aodflow.dsp.types import BoolArray, IntArray, RealArray

OUTSIDE_PENALTY = 15.0
"""In log-likelihood, for a path that the beams were not meant for."""

_OUTSIDE_LEAD = 3.5  # a fit inside the beams must lead one outside by this much, or it is ambiguous
_OUTSIDE_LEAD_IN_POWER = -2.0  # some sidelobes always match a few powers, so the intervals decide a tie
_GRID_SLACK = 0.15  # how much of a peak's height the coarse scan for rivals may miss
_MOST_SWEEPS = 3
_SCAN_VALUES = 2**21  # bounds the memory of one batch


class Solution(NamedTuple):
    """The best fit, and for each path (fits, paths) how far away its step is in another fit that is about as good."""

    fit: Fit
    checks: Checks
    rival_distance: RealArray

    def some(self, likelihood: AnyLikelihood, rows: BoolArray) -> "Solution":
        if rows.all():
            return self
        fit = self.fit[rows]
        return Solution(fit, Checks(likelihood, fit), self.rival_distance[rows])


def first_fit(likelihood: AnyLikelihood, windows: IntArray, paths: int) -> Fit:
    """A fit from the likelihood's closed form, or else one that is grown path by path."""
    start = likelihood.closed_form(windows, paths)
    return grown_fit(likelihood, windows, paths) if start is None else likelihood.refine(windows, start)


def best_fit(likelihood: AnyLikelihood, fit: Fit) -> Solution:
    """`fit` where it is clearly the best with that many paths; elsewhere it is replaced by the result of a search."""
    checks = Checks(likelihood, fit)
    # Outside the beams the likeness is 1, so such a path is never sure.
    margin = 1 - np.maximum(fit.rival + _GRID_SLACK, likelihood.manifold.outside_likeness(fit.steps))
    lead = np.maximum(fit.energy - fit.noise[:, None], 0) * margin
    unsure = checks.weak | checks.misfit.certain[:, None] | (lead <= 3 * CLEAR_LEAD * checks.unit[:, None])
    rival_distance = np.zeros(fit.steps.shape)
    if not np.count_nonzero(unsure):
        return Solution(fit, checks, rival_distance)
    for rows in _scan_batches(likelihood, np.flatnonzero(unsure.any(axis=1)), fit.paths):
        fit[rows], rival_distance[rows] = _Search(likelihood, fit[rows]).run()
    return Solution(fit, Checks(likelihood, fit), rival_distance)


def with_another_path(likelihood: AnyLikelihood, fit: Fit) -> Fit:
    """The better of a new path at the scan's peak, and the path nearest to that peak split in two."""
    start = _extended(likelihood, fit.window, fit.parameters)
    larger: Fit = likelihood.refine(fit.window, start)
    beam, apart = likelihood.manifold.beam_step, np.abs(wrapped(fit.steps - start[:, -1:, STEP]))
    rows = np.flatnonzero(apart.min(axis=1) < 2 * beam)
    if len(rows):
        start, each, nearest = start[rows], np.arange(len(rows)), apart[rows].argmin(axis=1)
        start[:, -1] = start[each, nearest]
        start[:, -1, STEP] += beam / 4
        start[each, nearest, STEP] -= beam / 4
        split = likelihood.refine(fit.window[rows], start)
        better = split.cost < larger.cost[rows]
        larger[rows[better]] = split[better]
    return larger


def strongest_peaks(values: RealArray, allowed: BoolArray, count: int) -> tuple[IntArray, BoolArray]:
    """The columns (rows, count) of each row's highest circular peaks where `allowed`, and which exist."""
    values = np.where(allowed, values, -np.inf)
    peaks = (values > np.roll(values, 1, axis=1)) & (values >= np.roll(values, -1, axis=1))
    heights = np.where(peaks, values, -np.inf)
    columns = np.empty((len(values), count), np.int64)
    for rank in range(count):
        columns[:, rank] = heights.argmax(axis=1)
        np.put_along_axis(heights, columns[:, rank, None], -np.inf, axis=1)
    return columns, np.arange(count) < peaks.sum(axis=1)[:, None]


def _scan_batches(likelihood: AnyLikelihood, rows: IntArray, paths: int) -> list[IntArray]:
    return batches(rows, len(likelihood.manifold.candidates[1]) * 2 * paths, _SCAN_VALUES)


def _extended(likelihood: AnyLikelihood, windows: IntArray, parameters: RealArray) -> RealArray:
    """`parameters` with one more path, at the highest peak within the beams."""
    added = np.empty((len(windows), 1, parameters.shape[2]))
    for rows in _scan_batches(likelihood, np.arange(len(windows)), parameters.shape[1] + 1):
        gains, places = likelihood.scan(windows[rows], parameters[rows])
        added[rows, 0] = places[np.arange(len(rows)), np.where(likelihood.manifold.covered, gains, -np.inf).argmax(1)]
    return np.concatenate([parameters, added], axis=1)


def grown_fit(likelihood: AnyLikelihood, windows: IntArray, paths: int) -> Fit:
    """Each path in turn starts at the highest peak of what the others leave."""
    parameters: RealArray = np.empty((len(windows), 0, likelihood.manifold.parameters_per_path))
    for _ in range(paths):
        fit: Fit = likelihood.refine(windows, _extended(likelihood, windows, parameters))
        parameters = fit.parameters
    return fit


class _Search:
    """Alternating projections: move one path at a time to each of its best other peaks, and refine."""

    def __init__(self, likelihood: AnyLikelihood, best: Fit) -> None:
        self.likelihood, self.manifold, self.best = likelihood, likelihood.manifold, best
        self.tried: list[tuple[IntArray, RealArray, RealArray]] = [
            (np.arange(len(best)), best.steps.copy(), best.cost.copy())
        ]

    def run(self) -> tuple[Fit, RealArray]:
        rows, paths = np.arange(len(self.best)), self.best.paths
        self._offer(rows, grown_fit(self.likelihood, self.best.window, paths))
        for _ in range(_MOST_SWEEPS):
            moved = np.zeros(len(self.best), np.bool_)
            for path in range(paths):
                owners, starts = self._alternatives(rows, path)
                if len(owners):
                    moved[self._offer(owners, self.likelihood.refine(self.best.window[owners], starts))] = True
            rows = np.flatnonzero(moved)
            if not len(rows):
                break
        return self.best, self._rival_distance()

    def _alternatives(self, rows: IntArray, path: int) -> tuple[IntArray, RealArray]:
        """Starts with `path` moved to its best peaks inside and outside the beams, and the row of each."""
        manifold, parameters = self.manifold, self.best.parameters[rows]
        gains, places = self.likelihood.scan(self.best.window[rows], np.delete(parameters, path, axis=1))
        regions = manifold.covered, manifold.visible & ~manifold.covered
        columns, exist = map(np.hstack, zip(*(strongest_peaks(gains, each, 2) for each in regions), strict=True))
        moved = np.take_along_axis(places, columns[..., None], axis=1)
        exist &= np.abs(wrapped(moved[..., STEP] - parameters[:, path, None, STEP])) > manifold.beam_step / 8
        if len(nudges := self.likelihood.close_peaks_beams):
            beside = np.repeat(parameters[:, path, None], len(nudges), axis=1)
            beside[..., STEP] += np.multiply(nudges, manifold.beam_step)
            moved, exist = np.hstack([moved, beside]), np.hstack([exist, np.ones(beside.shape[:2], np.bool_)])
        owners = np.nonzero(exist)[0]
        starts = parameters[owners]
        starts[:, path] = moved[exist]
        return rows[owners], starts

    def _trailing(
        self, rows: IntArray, steps: RealArray, cost: RealArray, unit: RealArray
    ) -> tuple[RealArray, IntArray]:
        """How far a fit trails the best one in log-likelihood, and how many more of its paths are outside the beams."""
        outside = self.manifold.covers(self.best.steps[rows]).sum(axis=1) - self.manifold.covers(steps).sum(axis=1)
        with np.errstate(invalid="ignore"):  # two failed fits are infinity apart either way
            return (cost - self.best.cost[rows]) / unit, outside

    def _offer(self, rows: IntArray, fit: Fit) -> IntArray:
        """Keep the best of `fit` for each of `rows`, where it beats the best so far; return those rows."""
        self.tried.append((rows, fit.steps, fit.cost))
        unit = np.minimum(Checks(self.likelihood, fit).unit, Checks(self.likelihood, self.best[rows]).unit)
        trailing, outside = self._trailing(rows, fit.steps, fit.cost, unit)
        handicap = trailing + OUTSIDE_PENALTY * outside
        # Each fit has its own unit, so those that beat the best are ranked by their costs.
        ranked = np.argsort(fit.cost + OUTSIDE_PENALTY * outside * unit)
        ranked = ranked[handicap[ranked] < -0.1]
        improved, first = np.unique(rows[ranked], return_index=True)
        self.best[improved] = fit[ranked[first]]
        return np.asarray(improved)

    def _rival_distance(self) -> RealArray:
        checks = Checks(self.likelihood, self.best)
        reach = np.maximum(4 * checks.std, 0.02 * self.manifold.beam_step)
        distance = np.zeros(reach.shape)
        outside_lead = _OUTSIDE_LEAD if self.likelihood.has_phases else _OUTSIDE_LEAD_IN_POWER
        for rows, steps, cost in self.tried:
            nearest = np.abs(wrapped(self.best.steps[rows, :, None] - steps[:, None, :])).min(axis=2)
            trailing, outside = self._trailing(rows, steps, cost, checks.unit[rows])
            close = np.where(outside > 0, trailing < outside_lead, trailing + OUTSIDE_PENALTY * outside < CLEAR_LEAD)
            np.maximum.at(distance, rows, nearest * (close[:, None] & (nearest > reach[rows])))
        return distance
