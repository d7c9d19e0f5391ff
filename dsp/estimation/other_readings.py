"""Whether a path, or a close group of them, is really one path that the model has misread.

Conjugated, reversed or shifted beams, lost phases and a curved wavefront all leave a misfit that more paths can
soak up. So each group's own data are fitted again with one path under each of those readings. Explanations are
compared by their description length: the residual's, plus half a logarithm for each unknown.
"""

from collections.abc import Callable, Iterator

import numpy as np

from aodflow.dsp.estimation.fit import Fit
from aodflow.dsp.estimation.likelihood import PRECISION_FLOOR, AnyLikelihood, squared
from aodflow.dsp.estimation.manifold import NEIGHBOUR_BEAMS, Manifold, gaps_between, manifold_of, wrapped
from aodflow.dsp.estimation.plain_fit import Projection, diagonal
from aodflow.dsp.estimation.thresholds import CLEAR_LEAD
from aodflow.dsp.model.wavefront import STEP
from aodflow.dsp.types import BoolArray, ComplexArray, IntArray, RealArray

OneSnapshot = Callable[[Manifold, ComplexArray], AnyLikelihood]
"""Makes the covariance likelihood of windows that have one snapshot each, (windows, beams)."""

_GRID_SLACK = 0.05  # how much of a path's energy a scan may miss
_WIDEST_BLUR_BEAMS = 6.0
_LEAST_SHARE = 0.02  # of the strongest path's power; a weaker group's data are mostly the others' misfit


def is_diagonal(
    manifold: Manifold, covariances: ComplexArray, windows: IntArray, noise: RealArray, snapshots: float
) -> BoolArray:
    """Whether no two beams are correlated, although two that overlap are strong enough for that to show."""
    powers, each = diagonal(covariances)[windows] + 1e-300, np.arange(len(windows))
    shares, top = np.minimum(1 - noise[:, None] / powers, 1 - 1e-12), powers.argmax(axis=1)
    beside = np.argmax(shares * manifold.neighbours[top], axis=1)

    def evidence(coherence: RealArray) -> RealArray:
        return np.asarray(-(snapshots - 1) * np.log1p(-np.clip(coherence, 0, 1 - 1e-12)))

    could_show = evidence(shares[each, top] * shares[each, beside]) - 2 * CLEAR_LEAD
    pair = squared(covariances[windows, top, beside]) / (powers[each, top] * powers[each, beside])
    lost = (evidence(pair) < could_show) & manifold.neighbours[top, beside]
    if lost.any():
        lit, powers = shares[lost] > min(0.5, 2 / np.sqrt(snapshots)), powers[lost]
        coherence = squared(covariances[windows[lost]]) * (lit / powers)[:, :, None] * (lit / powers)[:, None]
        shown = evidence(np.max(coherence * (1 - np.eye(lit.shape[1])), axis=(1, 2)))
        # A gain that fades doubles the scatter of a sample correlation.
        by_chance = 2 * (CLEAR_LEAD + 2 * np.log(np.maximum(lit.sum(axis=1), 2)))
        lost[lost] = shown < np.minimum(by_chance, could_show[lost])
    return np.asarray(lost)


def _length(residual: RealArray, energies: RealArray, beams: int, noise_level: RealArray) -> RealArray:
    """In nats. `energies` (groups, unknowns) say how much signal each real unknown rests on; zero for none."""
    level = np.maximum(noise_level, residual / np.maximum(beams - np.sum(energies > 0, axis=1) / 2, beams / 2))
    return np.asarray(residual / level + beams * np.log(level) + 0.5 * np.log1p(energies / level[:, None]).sum(axis=1))


def distance_to_better_reading(
    manifold: Manifold,
    fit: Fit,
    split: Projection,
    noise_level: RealArray,
    misfitting: BoolArray,
    one_snapshot: OneSnapshot,
) -> RealArray:
    """`Likelihood.other_readings` for the covariance. Infinity means that the angle may be anywhere."""
    powers = diagonal(split.regular_gains)
    together = (squared(split.gains) > 0.5 * powers[:, :, None] * powers[:, None]) | np.eye(fit.paths, dtype=bool)
    near = (gaps_between(fit.steps) < NEIGHBOUR_BEAMS * manifold.beam_step) | np.eye(fit.paths, dtype=bool)
    # A group is a chain of neighbours whose gains move together. Beams out of order can scatter it further.
    chains, all_together = (np.linalg.matrix_power(linked, fit.paths) for linked in (together & near, together))
    several, scattered = chains.sum(axis=2) > 1, (chains != all_together).any(axis=2)
    return np.maximum(
        _distances(manifold, fit, split, noise_level, chains, misfitting | several, one_snapshot),
        _distances(manifold, fit, split, noise_level, all_together, scattered, one_snapshot),
    )


def _distances(
    manifold: Manifold,
    fit: Fit,
    split: Projection,
    noise_level: RealArray,
    groups: BoolArray,
    doubtful: BoolArray,
    one_snapshot: OneSnapshot,
) -> RealArray:
    """For the `groups` (fits, paths, paths) whose strongest path is `doubtful` (fits, paths)."""
    distance = np.zeros(fit.steps.shape)
    leaders = np.where(groups, fit.power[:, None], -1).argmax(axis=2) == np.arange(fit.paths)
    leaders &= doubtful & (fit.power > _LEAST_SHARE * fit.power.max(1, keepdims=True))
    rows, paths = np.nonzero(leaders)
    if not len(rows):
        return distance
    members, steps, responses = groups[rows, paths], fit.steps[rows], split.responses[rows]
    scale = np.sqrt(diagonal(split.regular_gains))[rows, paths, None]
    image, amplitudes = split.images[rows, :, paths] / scale, split.gains[rows, :, paths] / scale
    data = image - np.sum(responses * (amplitudes * ~members)[:, None], axis=2)
    left = squared(image - np.sum(responses * amplitudes[:, None], axis=2)).sum(axis=1)
    level = np.maximum(noise_level[rows], PRECISION_FLOOR * squared(data).sum(axis=1))
    energies = np.repeat(members * squared(amplitudes) * squared(responses).sum(axis=1), 2 + split.per_path, axis=1)
    ours, several = _length(left, energies, data.shape[1], level), members.sum(axis=1) > 1
    weights = members * squared(amplitudes)
    lead_step = fit.steps[rows, paths]
    centre = lead_step + np.sum(weights * wrapped(steps - lead_step[:, None]), axis=1) / weights.sum(axis=1)
    # A curved wavefront spreads a path over its neighbours, and no further.
    centre[
        np.any(members & (np.abs(wrapped(steps - centre[:, None])) > _WIDEST_BLUR_BEAMS * manifold.beam_step), axis=1)
    ] = np.nan
    # No reading that leaves more than this can be the shorter.
    hopeless = np.maximum(left, data.shape[1] * level) * np.exp(
        np.log1p(energies / level[:, None]).sum(1) / data.shape[1]
    )
    for some, residual, unknowns, step in _readings(manifold, data, centre, hopeless, one_snapshot):
        lead = ours[some] - _length(residual, unknowns, data.shape[1], level[some])
        apart = np.where(np.isnan(step) | (several[some] & (lead > CLEAR_LEAD)), np.inf, 0)[:, None]
        apart = apart + np.nan_to_num(np.abs(wrapped(steps[some] - step[:, None])))
        # One path needs no excuse, but several must earn their place.
        better = lead > np.where(several[some], 0, CLEAR_LEAD)
        np.maximum.at(distance, rows[some], np.where(members[some] & better[:, None], apart, 0))
    return distance


def _readings(
    manifold: Manifold, data: ComplexArray, centre: RealArray, hopeless: RealArray, one_snapshot: OneSnapshot
) -> Iterator[tuple[IntArray, RealArray, RealArray, RealArray]]:
    """For each reading: the groups that it may suit, one path's residual, the energies behind its unknowns, and its
    step, which is NaN if the beams are not what they seem.
    """
    total, each = squared(data).sum(axis=1), np.arange(len(data))

    def promising(explained: RealArray, slack: float) -> IntArray:
        return np.flatnonzero(total * (1 - slack) - explained < hopeless)

    def refined(model: Manifold, vectors: ComplexArray, start: RealArray) -> tuple[RealArray, RealArray, RealArray]:
        found, energy = one_snapshot(model, vectors).refine(each[: len(start)], start[:, None]), squared(vectors).sum(1)
        return np.minimum(found.cost, energy), np.tile(energy[:, None], 2 + start.shape[1]), found.steps[:, 0]

    places, unit = manifold.covered_candidates
    for misread in (data.conj(), data[:, ::-1], np.roll(data, 1, axis=1), np.roll(data, -1, axis=1)):
        scan = squared(misread @ unit.conj().T)
        if len(some := promising(scan.max(axis=1), _GRID_SLACK * manifold.parameters_per_path)):
            yield some, *refined(manifold, misread[some], places[scan[some].argmax(axis=1)])[:2], np.nan * some
    scan = (np.abs(data) @ np.abs(unit).T) ** 2
    if len(some := promising(scan.max(axis=1), _GRID_SLACK * manifold.parameters_per_path)):
        yield some, *_without_phases(manifold, np.abs(data[some]), places[scan[some].argmax(axis=1)])
    if not manifold.near_field and len(some := np.flatnonzero(np.isfinite(centre))):
        near = manifold_of(manifold.codebook, True)
        starts = near.focused(centre[some])
        focused = near.response.at(starts)
        scan = squared(np.sum(focused.conj() * data[some], axis=2)) / (squared(focused).sum(axis=2) + 1e-100)
        yield some, *refined(near, data[some], starts[scan.argmax(axis=0), each[: len(some)]])


def _without_phases(manifold: Manifold, sizes: RealArray, start: RealArray) -> tuple[RealArray, RealArray, RealArray]:
    """One path with a free phase on each beam, found on ever finer grids since its cost has corners."""
    best, reach, each = start, manifold.beam_step / 4, np.arange(len(sizes))
    for _ in range(5):
        trials = np.repeat(best[:, None], 9, axis=1)
        trials[..., STEP] += np.linspace(-reach, reach, 9)
        patterns = np.abs(manifold.response.at(trials))
        patterns /= np.linalg.norm(patterns, axis=2, keepdims=True) + 1e-100
        amplitudes = np.sum(patterns * sizes[:, None], axis=2)
        winner = amplitudes.argmax(axis=1)
        best, reach = trials[each, winner], reach / 4
    model = amplitudes[each, winner, None] * patterns[each, winner]
    unknowns = np.hstack(
        [np.repeat(np.sum(model**2, axis=1, keepdims=True), 1 + start.shape[1], 1), 4 * np.pi * model**2]
    )
    return np.sum((sizes - model) ** 2, axis=1), unknowns, best[:, STEP]
