"""Whether a path, or a group of them, is really one path that the model has misread.

Conjugated beams, beams out of order, a faulty beam, lost phases and a curved wavefront all leave a misfit that more
paths can soak up. So each group's own data are fitted again with one path under each of those readings. Explanations
are compared by their description length: the residual's, plus half a logarithm for each unknown.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from aodflow.dsp.estimation.fit import Fit
from aodflow.dsp.estimation.likelihood import PRECISION_FLOOR, AnyLikelihood, squared
from aodflow.dsp.estimation.manifold import NEIGHBOUR_BEAMS, Manifold, manifold_of, unit_rows
from aodflow.dsp.estimation.plain_fit import diagonal
from aodflow.dsp.estimation.space import length
from aodflow.dsp.estimation.thresholds import CLEAR_LEAD
from aodflow.dsp.types import AnyArray, BoolArray, ComplexArray, IntArray, RealArray

OneSnapshot = Callable[[Manifold, ComplexArray], AnyLikelihood]
"""Makes the covariance likelihood of windows that have one snapshot each, (windows, beams)."""

_GRID_SLACK = 0.05  # how much of a path's energy a scan may miss
_WIDEST_BLUR_BEAMS = 6.0  # a curved wavefront spreads a path over its neighbours, and no further
_PLACE_NATS = 2.5  # a further path could have been anywhere within a few beams
_LEAST_SHARE = 0.02  # of the strongest path's power; a weaker group's data are mostly the others' misfit


class Mixture(NamedTuple):
    """How the paths of a fit make up data whose beams share a phase."""

    responses: ComplexArray
    """(fits, beams, paths)."""
    gains: ComplexArray
    """Their covariance: (fits, paths, paths)."""
    images: ComplexArray
    """(fits, beams, paths): how each beam moves with each path's gain."""
    separate: BoolArray | bool = False
    """(fits, paths, paths): pairs that no misreading of the beams could have made of one path."""


class Groups(NamedTuple):
    """Paths that are to be explained as one, with a row for each group."""

    rows: IntArray
    """Of the fit."""
    members: BoolArray
    """(groups, paths)."""
    residual: RealArray
    unknowns: RealArray
    """(groups, any): how much energy each real unknown rests on; zero for none."""
    noise_level: RealArray
    """The fixed power per direction that needs no explanation."""


class Reading(NamedTuple):
    """One path under another reading, for the groups `some`. Its parameters are NaN if the beams are misread."""

    some: IntArray
    residual: RealArray
    unknowns: RealArray
    parameters: RealArray


def _length(residual: RealArray, unknowns: RealArray, directions: float, noise_level: RealArray) -> RealArray:
    """In nats, for data with this many complex numbers."""
    level = np.maximum(noise_level, residual / np.maximum(directions - np.sum(unknowns > 0, 1) / 2, directions / 2))
    return np.asarray(residual / level + directions * np.log(level) + np.log1p(unknowns / level[:, None]).sum(1) / 2)


def distances(
    manifold: Manifold, fit: Fit, groups: Groups, directions: float, readings: Iterable[Reading]
) -> RealArray:
    """How many beams each path (fits, paths, axes) is from a better reading's. Infinity means anywhere."""
    distance, several = np.zeros((len(fit), fit.paths, manifold.axes)), groups.members.sum(axis=1) > 1
    ours = _length(groups.residual, groups.unknowns, directions, groups.noise_level)
    ours += _PLACE_NATS * (groups.members.sum(axis=1) - 1)
    for some, residual, unknowns, parameters in readings:
        lead = ours[some] - _length(residual, unknowns, directions, groups.noise_level[some])
        apart = np.abs(manifold.space.offsets(fit.parameters[groups.rows[some]], np.nan_to_num(parameters)[:, None]))
        apart[np.isnan(parameters[:, 0]) | (several[some] & (lead > CLEAR_LEAD))] = np.inf
        # One path needs no excuse, but several must earn their place.
        better = lead > np.where(several[some], 0, CLEAR_LEAD)
        # Beams that are misread for the strongest path are misread for all.
        leading = groups.members[some, fit.power[groups.rows[some]].argmax(axis=1)]
        distance[groups.rows[some][better & leading & np.isnan(parameters[:, 0])]] = np.inf
        np.maximum.at(
            distance, groups.rows[some], np.where((groups.members[some] & better[:, None])[..., None], apart, 0)
        )
    return distance


def near_field_starts(manifold: Manifold, fit: Fit, groups: Groups, data: AnyArray) -> tuple[IntArray, RealArray]:
    """The groups that a curved wavefront could have made, and the parameters that best suit each one's `data`."""
    if not manifold.plane_waves_on_a_line:
        return np.zeros(0, np.int64), np.zeros((0, 3))
    space, steps = manifold.space, fit.parameters[groups.rows, :, : manifold.axes]
    weights = groups.members * fit.power[groups.rows] + 1e-300
    strongest = np.take_along_axis(steps, weights.argmax(axis=1)[:, None, None], axis=1)
    pull = np.average(space.offsets(steps, strongest), axis=1, weights=weights[..., None])
    centre = space.moved(strongest[:, 0], pull)
    blur = np.max(groups.members * length(space.offsets(steps, centre[:, None])), axis=1)
    some = np.flatnonzero(blur < _WIDEST_BLUR_BEAMS)
    near = manifold_of(manifold.codebook, True)
    starts = near.focused(centre[some])
    focused = unit_rows(near.response.at(starts))
    explained = np.abs(np.sum((focused.conj() if np.iscomplexobj(data) else np.abs(focused)) * data[some], axis=2))
    return some, starts[explained.argmax(axis=0), np.arange(len(some))]


def faulty_beam_starts(manifold: Manifold, data: AnyArray) -> tuple[RealArray, BoolArray, RealArray]:
    """One path whose strongest beam is dead or saturated: its parameters, that beam, and what the two explain."""
    places, unit = manifold.covered_candidates
    strongest = squared(unit).argmax(axis=1)
    faulty = np.arange(data.shape[1]) == strongest[:, None]
    rest = unit_rows(unit * ~faulty)
    scan = (
        np.abs(data @ (rest.conj() if np.iscomplexobj(data) else np.abs(rest)).T) ** 2 + np.abs(data[:, strongest]) ** 2
    )
    best = scan.argmax(axis=1)
    return places[best], faulty[best], scan.max(axis=1)


def coherent_distances(
    manifold: Manifold,
    fit: Fit,
    split: Mixture,
    noise_level: RealArray,
    misfitting: BoolArray,
    one_snapshot: OneSnapshot,
) -> RealArray:
    """`Likelihood.other_readings` along the axes of direction, for beams that share a phase."""
    powers, itself = diagonal(split.gains), np.eye(fit.paths, dtype=bool)
    together = squared(split.gains) > 0.5 * powers[:, :, None] * powers[:, None]
    together = (together & np.logical_not(split.separate)) | itself
    near = (manifold.space.gaps(fit.parameters) < NEIGHBOUR_BEAMS) | itself
    # A group is a chain of neighbours whose gains move together. Beams out of order can scatter it further.
    chains, all_together = (np.linalg.matrix_power(linked, fit.paths) for linked in (together & near, together))
    linked = np.stack([chains, all_together])
    doubtful = np.stack([misfitting | (chains.sum(axis=2) > 1), (chains != all_together).any(axis=2)])
    leads = np.where(linked, fit.power[:, None], -1).argmax(axis=3) == np.arange(fit.paths)
    kinds, rows, paths = np.nonzero(leads & doubtful & (fit.power > _LEAST_SHARE * fit.power.max(1, keepdims=True)))
    if not len(rows):
        return np.zeros((len(fit), fit.paths, manifold.axes))
    # A group's data are what moves with its leader's gain, less the paths outside it.
    members, responses, scale = linked[kinds, rows, paths], split.responses[rows], np.sqrt(powers[rows, paths, None])
    image, amplitudes = split.images[rows, :, paths] / scale, split.gains[rows, :, paths] / scale
    data = image - np.sum(responses * (amplitudes * ~members)[:, None], axis=2)
    groups = Groups(
        rows,
        members,
        squared(image - np.sum(responses * amplitudes[:, None], axis=2)).sum(axis=1),
        np.repeat(
            members * squared(amplitudes) * squared(responses).sum(axis=1), 2 + manifold.parameters_per_path, axis=1
        ),
        np.maximum(noise_level[rows], PRECISION_FLOOR * squared(data).sum(axis=1)),
    )
    return distances(
        manifold, fit, groups, data.shape[1], _coherent_readings(manifold, fit, groups, data, one_snapshot)
    )


def _coherent_readings(
    manifold: Manifold, fit: Fit, groups: Groups, data: ComplexArray, one_snapshot: OneSnapshot
) -> Iterator[Reading]:
    total, beams, level = squared(data).sum(axis=1), data.shape[1], groups.noise_level
    # No reading that leaves more than this can be the shorter.
    hopeless = np.maximum(groups.residual, beams * level)
    hopeless *= np.exp((np.log1p(groups.unknowns / level[:, None]).sum(axis=1) + _PLACE_NATS * fit.paths) / beams)

    def promising(explained: RealArray) -> IntArray:
        return np.flatnonzero(total * (1 - _GRID_SLACK * manifold.parameters_per_path) - explained < hopeless)

    def refined(some: IntArray, model: Manifold, vectors: ComplexArray, start: RealArray) -> Reading:
        found = one_snapshot(model, vectors[some]).refine(np.arange(len(some)), start[:, None])
        unknowns = np.tile(total[some, None], 2 + start.shape[1])
        return Reading(some, np.minimum(found.cost, total[some]), unknowns, found.parameters[:, 0])

    places, unit = manifold.covered_candidates
    # A calibration has shown the beams' order, and its own errors would let another order win by chance.
    open_to_doubt = (groups.members.sum(axis=1) > 1) | (
        manifold.array.gains is None and manifold.array is manifold.array.nominal
    )
    for misread in (data.conj(), data[:, ::-1], np.roll(data, 1, axis=1), np.roll(data, -1, axis=1)):
        scan = squared(misread @ unit.conj().T)
        some = promising(scan.max(axis=1))
        if len(some := some[open_to_doubt[some]]):
            start = places[scan[some].argmax(axis=1)]
            yield refined(some, manifold, misread, start)._replace(parameters=np.nan * start)
    some, start = near_field_starts(manifold, fit, groups, data)
    if len(some):
        yield refined(some, manifold_of(manifold.codebook, True), data, start)
    scan = (np.abs(data) @ np.abs(unit).T) ** 2
    if len(some := promising(scan.max(axis=1))):
        best, model = _best_nearby(manifold, places[scan[some].argmax(axis=1)], np.abs(data[some]), np.abs)
        # Each beam's phase is an unknown too.
        unknowns = np.hstack([np.tile(total[some, None], 1 + best.shape[1]), 4 * np.pi * squared(model)])
        yield Reading(some, squared(np.abs(data[some]) - model).sum(axis=1), unknowns, best)
    ranked = _by_strength(data)
    scan = squared(ranked @ _by_strength(unit).conj().T)
    if len(some := promising(scan.max(axis=1))):
        best, model = _best_nearby(manifold, places[scan[some].argmax(axis=1)], ranked[some], _by_strength)
        # Beams in any order: each one that stands out of the noise could have been in any place.
        in_any_place = np.minimum(squared(model), level[some, None] * beams**2)
        unknowns = np.hstack([np.tile(total[some, None], 2 + best.shape[1]), in_any_place])
        yield Reading(some, squared(ranked[some] - model).sum(axis=1), unknowns, np.nan * best)
    start, faulty, explained = faulty_beam_starts(manifold, data)
    if len(some := promising(explained)):
        sound = ~faulty[some]
        best, model = _best_nearby(manifold, start[some], data[some] * sound, lambda each: each * sound[:, None])
        unknowns = np.tile(total[some, None], 4 + best.shape[1])
        yield Reading(some, squared(data[some] * sound - model).sum(axis=1), unknowns, best)


def _by_strength(vectors: ComplexArray) -> ComplexArray:
    return np.take_along_axis(vectors, np.argsort(squared(vectors), axis=-1), axis=-1)


def _best_nearby(
    manifold: Manifold, start: RealArray, data: AnyArray, seen_as: Callable[[ComplexArray], AnyArray]
) -> tuple[RealArray, ComplexArray]:
    """The parameters of the one path that best fits `data` when its response is `seen_as` something else, and its fit.

    It searches ever finer grids, since such a cost may have corners.
    """
    best, each = start, np.arange(len(data))
    offsets = np.array(list(itertools.product(np.linspace(-1, 1, 9) / 4, repeat=manifold.axes)))
    for _ in range(6):
        trials = manifold.space.moved(best[:, None], offsets)
        patterns = unit_rows(seen_as(manifold.response.at(trials)))
        amplitudes = np.sum(patterns.conj() * data[:, None], axis=2)
        winner = np.abs(amplitudes).argmax(axis=1)
        best, offsets = trials[each, winner], offsets / 4
    return best, amplitudes[each, winner, None] * patterns[each, winner]
