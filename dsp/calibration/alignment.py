"""Making measured vectors smooth enough to interpolate, by removing each port's linear phase and each capture's own."""

import itertools

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree
from scipy.spatial import Delaunay

from aodflow.dsp.model.array import UniformArray
from aodflow.dsp.model.measured_array import VIRTUAL_SPACING
from aodflow.dsp.types import ComplexArray, IntArray, RealArray

_TRIED_SPACINGS = np.linspace(-1.5, 1.5, 601)  # wavelengths; the negative ones are mirrored
_ROUNDS = 4


def cells_between(points: RealArray) -> IntArray:
    """The segments or triangles that join distinct points (points, axes), as indices (cells, axes + 1)."""
    if points.shape[1] == 1:
        return np.lib.stride_tricks.sliding_window_view(np.argsort(points[:, 0]), 2)
    return np.asarray(Delaunay(points).simplices, np.int64)


def neighbour_pairs(points: RealArray) -> IntArray:
    """(2, pairs): the points that share a cell."""
    cells = np.sort(cells_between(points), axis=1)
    sides = [cells[:, list(ends)] for ends in itertools.combinations(range(cells.shape[1]), 2)]
    return np.unique(np.concatenate(sides), axis=0).T


def find_places(steps: RealArray, fields: ComplexArray, nominal: UniformArray) -> RealArray:
    """Each element's place (axes, elements) from the centre, in virtual spacings, from its fields (points, elements).

    Close angles show any layout. Those far apart need the nominal one, though neither its spacing nor its sign.
    """
    first, second = neighbour_pairs(steps)
    moves = steps[second] - steps[first]
    lengths = np.linalg.norm(moves, axis=1)
    near = lengths <= 2.5 * np.median(lengths)  # across a hole, phases wrap
    moves, changes = moves[near], (fields[second] * fields[first].conj())[near]

    def refined(places: RealArray) -> tuple[float, RealArray]:
        for _ in range(_ROUNDS):
            residual = changes * np.exp(-1j * moves @ places)
            common = residual.sum(axis=1, keepdims=True)
            phase_errors, weights = np.angle(residual * common.conj()), np.abs(residual)
            normal = np.einsum("pk,pa,pb->kab", weights, moves, moves)
            places = places + (np.linalg.pinv(normal) @ ((weights * phase_errors).T @ moves)[..., None])[..., 0].T
        return float(np.abs(common).sum()), places

    starts = np.zeros((steps.shape[1], nominal.elements)), _scaled_layout(steps, fields, nominal)
    places = max(map(refined, starts), key=lambda found: found[0])[1]
    return np.asarray(places - np.average(places, axis=1, weights=np.sum(np.abs(fields) ** 2, axis=0))[:, None])


def _scaled_layout(steps: RealArray, fields: ComplexArray, nominal: UniformArray) -> RealArray:
    """The nominal places, with the spacing along each axis that the phases between adjacent elements show."""
    places, tried = np.zeros((steps.shape[1], nominal.elements)), _TRIED_SPACINGS / VIRTUAL_SPACING
    for axis in range(min(steps.shape[1], nominal.axes)):
        lines = np.moveaxis(fields.reshape(-1, *nominal.shape), -1 - axis, -1)
        between = (lines[..., 1:] * lines[..., :-1].conj()).reshape(len(steps), -1)
        fits = np.sum(np.abs(np.exp(-1j * np.outer(tried, steps[:, axis])) @ between) ** 2, axis=1)
        places[axis] = tried[fits.argmax()] * nominal.places[axis]
    return places


def aligned(steps: RealArray, vectors: ComplexArray) -> ComplexArray:
    """The vectors (points, ports), each rotated to the phase of its neighbours.

    A response that keeps its common phase from one angle to the next has its phase referred to the array's centre.
    """
    (first, second), count = neighbour_pairs(steps), len(steps)
    sizes = np.linalg.norm(vectors, axis=1)
    overlaps = np.sum(vectors[first] * vectors[second].conj(), axis=1)
    dissimilarity = 2 - np.abs(overlaps) / (sizes[first] * sizes[second] + 1e-300)
    distances = np.linalg.norm(steps[first] - steps[second], axis=1)
    tree = minimum_spanning_tree(coo_array((dissimilarity * distances, (first, second)), (count, count)))
    order, parents = breadth_first_order(tree, int(first[0]), directed=False)
    phases = np.ones(count, complex)
    for point in order[1:]:
        phases[point] = phases[parents[point]] * np.exp(1j * np.angle(np.vdot(vectors[point], vectors[parents[point]])))
    if steps.shape[1] > 1:  # the tree's branches meet in seams, which every pair of neighbours helps to close
        links = coo_array((overlaps / distances**2, (second, first)), (count, count)).tocsr()
        links = links + links.conj().T
        for _ in range(50):
            phases = np.exp(1j * np.angle(phases + np.exp(1j * np.angle(links @ phases))))
    return np.asarray(vectors * phases[:, None])
