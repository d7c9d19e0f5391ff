"""How many paths a window holds.

The fit starts from the count that the likelihood suggests, and grows while that leaves more than noise. It is then
pruned until every path stands clear of the noise, of the scatter beside it, and of what errors in the other paths'
responses could look like. A path that is dropped only for the last two reasons may still be real, so the error bars
of those that stay must cover that explanation too.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from aodflow.dsp.estimation.batches import batches
from aodflow.dsp.estimation.checks import Checks
from aodflow.dsp.estimation.fit import Fit
from aodflow.dsp.estimation.fixed_errors import mimicked_energy
from aodflow.dsp.estimation.likelihood import AnyLikelihood
from aodflow.dsp.estimation.scatter import BEAM_TIE, may_be_one_beam, measure_scatter
from aodflow.dsp.estimation.search import (
    GRID_SLACK,
    OUTSIDE_PENALTY,
    Solution,
    best_fit,
    first_fit,
    scan_batches,
    with_another_path,
)
from aodflow.dsp.estimation.space import length
from aodflow.dsp.estimation.thresholds import PATH_FALSE_ALARM
from aodflow.dsp.types import BoolArray, IntArray, RealArray

_LEAST_GAP_BEAMS = 0.1  # a path that moves within the window looks like two, a sliver of a beam apart
MOST_STD_BEAMS = 0.15  # a lone path at the limit of detection has half of this
_SCATTER_MARGIN, _FIXED_SCATTER_MARGIN = 4.0, 12.0  # fixed scatter is one draw, and so has higher peaks
_SLIGHT_SHARE = 0.005  # of the strongest path; above it, one that may be a noisy beam is reported as ambiguous
_LOOKAHEAD = 2  # how many paths beyond the count are tried, and still taken as possible
_HOPEFUL_CHANCE = 0.1


class Standing(NamedTuple):
    """Whether each path (fits, paths) deserves its place in a fit."""

    clear: BoolArray
    possible: BoolArray
    """It is neither noise nor within the declared tolerance."""
    gain: RealArray
    """How much the cost rises without it; infinite where it is clear beyond need of a test."""
    without: Fit | None
    """The fits without each of the tested paths, in the order of `np.nonzero(np.isfinite(gain))`."""


class _Possible(NamedTuple):
    """Fits that lost a path without being ruled out: which path, and how much the cost rose."""

    fit: Fit
    dropped: IntArray
    gain: RealArray


def counted_fits(likelihood: AnyLikelihood, most: int) -> Iterator[Solution]:
    """Solutions that between them hold every window once, with 1 to `most` paths."""
    suggested, changed = _first_counts(likelihood, most), np.zeros(len(likelihood.windows), np.bool_)
    unsettled: list[Solution] = []
    for paths in np.unique(suggested).tolist():
        solution = best_fit(likelihood, first_fit(likelihood, np.flatnonzero(suggested == paths), paths))
        settled = ~solution.checks.may_have_scatter & ~solution.checks.failed
        if paths > 1:
            settled &= (solution.checks.proven & ~_unsound(likelihood, solution.fit, solution.checks)).all(axis=1)
        if settled.any():
            yield solution.some(likelihood, settled)
        if not settled.all():
            unsettled.append(solution.some(likelihood, ~settled))

    by_count: dict[int, list[Fit]] = defaultdict(list)
    possible: list[_Possible] = []
    for solution in unsettled:
        for fit in _grow(likelihood, solution, most, possible):
            by_count[fit.paths].append(fit)
            changed[fit.window] = fit.paths != solution.fit.paths
    kept = _prune(likelihood, by_count, changed, possible)
    for solution in unsettled:
        if (same := ~changed[solution.fit.window]).any():
            yield _covering(likelihood, solution.some(likelihood, same), possible)
    for fit in kept:
        if changed[fit.window].any():
            yield _covering(likelihood, _searched(likelihood, fit[changed[fit.window]], possible), possible)


def _first_counts(likelihood: AnyLikelihood, most: int) -> IntArray:
    """The suggested counts, less a last path that is barely suggested and that no direction bears out.

    It would be pruned anyway, but only after a search that takes as long as some hundreds of clear windows.
    """
    counts = likelihood.suggested_counts(most)
    doubted = np.where(likelihood.barely_suggested(counts, most), counts, 0)
    for paths in set(doubted.tolist()) - {0}:
        for windows in scan_batches(likelihood, np.flatnonzero(doubted == paths), paths):
            fit = first_fit(likelihood, windows, paths - 1)
            highest, spare = likelihood.gains(windows, fit.parameters).max(axis=1), likelihood.spare_beams(fit)
            # With that path in the fit, the noise would be judged lower.
            lower = (1 - highest / fit.cost) * spare / (spare - 1)
            needed, noise = lower * likelihood.noise_energy(fit, 1, PATH_FALSE_ALARM), lower * fit.noise
            counts[windows] -= np.isfinite(fit.cost) & (highest < needed - GRID_SLACK * (needed - noise))
    return counts


def _searched(likelihood: AnyLikelihood, fit: Fit, possible: list[_Possible]) -> Solution:
    """The best fit with this count, unless its paths run together; then it is only `possible`."""
    solution = best_fit(likelihood, fit[np.arange(len(fit))])
    unsound = np.flatnonzero(_unsound(likelihood, solution.fit, solution.checks).any(axis=1))
    if fit.paths == 1 or not len(unsound):
        return solution
    blurred = solution.fit[unsound]
    possible.append(_Possible(blurred, blurred.energy.argmin(axis=1), np.zeros(len(blurred))))
    solution.fit[unsound], solution.rival_distance[unsound] = fit[unsound], 0
    return solution._replace(checks=Checks(likelihood, solution.fit))


def _grow(likelihood: AnyLikelihood, solution: Solution, most: int, possible: list[_Possible]) -> Iterator[Fit]:
    """For each window, the largest fit whose last path was worth adding. Near misses are added to `possible`."""
    # Where paths hide each other, each step is searched, and a poor one does not end the growth.
    few, ladder = likelihood.paths_hide_each_other, [solution.fit]
    best_count = np.full(len(likelihood.windows), solution.fit.paths)
    growing = solution.checks.misfit.certain | (not likelihood.knows_noise)
    while growing.any() and ladder[-1].paths < min(most, likelihood.most_coherent_paths):
        smaller = ladder[-1][growing]
        larger = with_another_path(likelihood, smaller)
        larger, checks = best_fit(likelihood, larger)[:2] if few else (larger, Checks(likelihood, larger))
        with np.errstate(invalid="ignore"):  # both may have failed
            gain = smaller.cost - larger.cost
        worthwhile = (gain > checks.needed) | _cures(likelihood, smaller, checks.misfit.likely)
        best_count[larger.window[worthwhile]] = larger.paths
        hopeful = gain > likelihood.noise_energy(larger, 1, _HOPEFUL_CHANCE)
        behind = larger.paths - best_count[larger.window]
        if not likelihood.knows_noise and (near := hopeful & (behind == 1)).any():
            possible.append(_Possible(larger[near], larger.energy[near].argmin(axis=1), gain[near]))
        # While several paths are missing, each one found is small beside the rest, and proves itself only later.
        growing = (few | hopeful) & (behind <= _LOOKAHEAD) & ~checks.failed
        growing &= checks.misfit.likely | (not likelihood.knows_noise)
        ladder.append(larger)
    for fit in ladder:
        if (rows := best_count[fit.window] == fit.paths).any():
            yield fit[rows]


def _cures(likelihood: AnyLikelihood, smaller: Fit, misfit_left: BoolArray) -> BoolArray:
    """Whether one more path turns a misfit into noise. That shows a static path sooner than its energy does."""
    return likelihood.misfit(smaller).certain & ~misfit_left


def _prune(
    likelihood: AnyLikelihood, by_count: dict[int, list[Fit]], changed: BoolArray, possible: list[_Possible]
) -> list[Fit]:
    """The fits in which every path is clear. The larger ones that could not be ruled out are added to `possible`."""
    kept = []
    for paths in range(max(by_count, default=0), 0, -1):
        if not by_count[paths]:
            continue
        fit = type(by_count[paths][0]).joined(by_count[paths])
        if paths > 1:
            found = standing(likelihood, fit, Checks(likelihood, fit))
            rows = np.flatnonzero(~found.clear.all(axis=1))
            if found.without is not None and len(rows):
                dropped = np.where(found.clear, np.inf, found.gain)[rows].argmin(axis=1)
                place = np.cumsum(np.isfinite(found.gain)).reshape(found.gain.shape) - 1
                by_count[paths - 1].append(found.without[place[rows, dropped]])
                open_ = found.possible[rows, dropped]
                possible.append(_Possible(fit[rows[open_]], dropped[open_], found.gain[rows, dropped][open_]))
                changed[fit.window[rows]] = True
                fit = fit[np.flatnonzero(found.clear.all(axis=1))]
        kept.append(fit)
    return kept


def _split(likelihood: AnyLikelihood, fit: Fit) -> BoolArray:
    return np.asarray(likelihood.space.gaps(fit.parameters).min(axis=2) < _LEAST_GAP_BEAMS)


def _unsound(likelihood: AnyLikelihood, fit: Fit, checks: Checks) -> BoolArray:
    return np.asarray(checks.weak | _split(likelihood, fit) | (checks.std.max(axis=2) > MOST_STD_BEAMS))


def standing(likelihood: AnyLikelihood, fit: Fit, checks: Checks) -> Standing:
    """Test each path of a fit with two or more, against the fit without it."""
    scatter = measure_scatter(likelihood, fit, checks)
    slight = fit.energy < _SLIGHT_SHARE * fit.energy.max(axis=1, keepdims=True)
    noisy_beam = (scatter.beam_lead < -BEAM_TIE) | (slight & may_be_one_beam(likelihood, fit, checks, scatter))
    scatter_peak = np.maximum(_SCATTER_MARGIN * scatter.level, _FIXED_SCATTER_MARGIN * scatter.fixed_level).mean(axis=2)
    clear = ~_unsound(likelihood, fit, checks) & ~noisy_beam & (fit.energy > scatter_peak)
    gain, possible = np.full(clear.shape, np.inf), np.ones(clear.shape, np.bool_)
    rows, paths = np.nonzero(~clear | ~checks.proven)
    if not len(rows):
        return Standing(clear, possible, gain, None)
    others = np.array([np.delete(np.arange(fit.paths), path) for path in range(fit.paths)])
    without = likelihood.refine(fit.window[rows], fit.parameters[rows[:, None], others[paths]])
    with np.errstate(invalid="ignore"):
        gain[rows, paths] = np.nan_to_num(without.cost - fit.cost[rows])
    # Outside the beams, a path has many more places in which to fit noise or an error.
    outside = OUTSIDE_PENALTY * checks.unit[:, None] * checks.outside
    surplus, cured = gain - checks.needed[:, None] - outside, np.zeros(gain.shape)
    cured[rows, paths] = likelihood.misfit(without).power * _cures(likelihood, without, checks.misfit.likely[rows])
    declared, any_error = np.zeros((2, *gain.shape))
    tested = (np.maximum(surplus, cured)[rows, paths] > 0) & ~checks.proven[rows, paths] & np.isfinite(without.cost)
    for part in batches(np.flatnonzero(tested), likelihood.beams**2):
        at = rows[part], paths[part]
        declared[at], any_error[at] = mimicked_energy(likelihood, fit[rows[part]], without[part])
    possible = (np.maximum(surplus, cured) > declared) & ~noisy_beam & ~(checks.proven & _split(likelihood, fit))
    from_noise = np.minimum(checks.needed, fit.noise)[:, None]
    return Standing(clear & (surplus > declared) & (gain - from_noise > any_error), possible, gain, without)


def _covering(likelihood: AnyLikelihood, solution: Solution, possible: list[_Possible]) -> Solution:
    """The solution, with each path's distance to the strongest one near it in any larger fit that is possible."""
    fit = solution.fit
    row_of = np.full(len(likelihood.windows), -1)
    row_of[fit.window] = np.arange(len(fit))
    for larger, dropped, gain in possible:
        ours = (row_of[larger.window] >= 0) & (larger.paths <= fit.paths + _LOOKAHEAD)
        larger, dropped, gain, rows = larger[ours], dropped[ours], gain[ours], row_of[larger.window[ours]]
        offsets = np.abs(likelihood.space.pair_offsets(fit.parameters[rows], larger.parameters))
        apart, each = length(offsets), np.arange(len(rows))
        own = apart == apart.min(axis=1, keepdims=True, initial=np.inf)
        strongest = np.where(own & (apart < 1), larger.power[:, None], -apart).argmax(axis=2)
        distance = np.take_along_axis(offsets, strongest[..., None, None], axis=2)[:, :, 0]
        # Where two close paths explain everything, noise hides how they share the power. Two equal ones, `d` beams
        # to either side, would leave the share `2 d^4` to one path.
        pair = own[each, :, dropped] & (apart[each, :, dropped] < 1.5)
        pair &= ~likelihood.misfit(larger).likely[:, None] & likelihood.knows_noise
        hidden = pair / 2 * (np.maximum(gain / larger.signal, 0)[:, None] / 2) ** 0.25
        towards = offsets[each, :, dropped] / (apart[each, :, dropped, None] + 1e-100)
        distance = np.maximum(distance, hidden[..., None] * towards)
        solution.rival_distance[rows] = np.maximum(solution.rival_distance[rows], distance)
    return solution
