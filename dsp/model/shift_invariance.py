"""The shift-invariance property (SIP) of a codebook, `J1 F = J2 F Lambda`, and how ESPRIT restores it.

Along one axis of the array, `J1` leaves out the last elements and `J2` the first: one on a line, and a whole column or
row on a panel.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from aodflow.dsp.types import ComplexArray, IntArray, RealArray

# DFT-spaced beams make the two edge vectors parallel, to within single-precision storage.
_RANK_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Axis:
    """Which elements a shift along one axis involves: those that `J1` and `J2` keep, and those at either edge."""

    leading: IntArray | slice
    trailing: IntArray | slice
    first: IntArray | slice
    last: IntArray | slice


LINE = Axis(slice(None, -1), slice(1, None), slice(None, 1), slice(-1, None))


@lru_cache(maxsize=16)
def axes_of(shape: tuple[int, ...]) -> tuple[Axis, ...]:
    """The axes of an array of (elements,) or (rows, columns), in the order of its steps: columns, then rows."""
    if len(shape) == 1:
        return (LINE,)
    numbers = np.arange(math.prod(shape)).reshape(shape)
    return tuple(Axis(each[:-1].ravel(), each[1:].ravel(), each[0], each[-1]) for each in (numbers.T, numbers))


def shift_matrix(weights: ComplexArray, axis: Axis = LINE) -> ComplexArray:
    """The least-squares `Lambda` (beams x beams) of `F` (elements x beams)."""
    if axis is LINE:
        return np.asarray(np.linalg.lstsq(weights[1:], weights[:-1], rcond=None)[0])
    return shift_solver(weights, axis)[0] @ weights[axis.leading]


def shift_solver(weights: ComplexArray, axis: Axis) -> tuple[ComplexArray, ComplexArray]:
    """What turns `J1 F` into `Lambda`, and what turns values at the first edge into beams that have only those.

    Beams that can form a pattern on the first edge alone leave `Lambda` partly free. On a panel that freedom is spent
    on clearing the edge, which then costs ESPRIT no direction.
    """
    if axis is LINE:
        return np.linalg.pinv(weights[1:], rtol=1e-12), np.zeros((weights.shape[1], 1), complex)
    sizes = _beam_sizes(weights)
    trailing, first = weights[axis.trailing] / sizes.T, weights[axis.first] / sizes.T
    inverse = np.linalg.pinv(trailing, rtol=_RANK_TOLERANCE)
    left, strengths, right = np.linalg.svd(first - first @ inverse @ trailing, full_matrices=False)
    free = strengths > 10 * _RANK_TOLERANCE * math.sqrt(len(sizes))
    to_edge = (right[free].conj().T / strengths[free]) @ left[:, free].conj().T
    return (inverse - to_edge @ (first @ inverse)) / sizes, to_edge / sizes


def _beam_sizes(weights: ComplexArray) -> RealArray:
    """(beams, 1). Ranks are judged on beams of one size, since a weak beam is stored as precisely as a strong one."""
    sizes = np.linalg.norm(weights, axis=0)[:, None]
    return np.asarray(np.maximum(sizes, _RANK_TOLERANCE * sizes.max()))


def sip_residual(weights: ComplexArray, shift: ComplexArray, axis: Axis = LINE) -> ComplexArray:
    """`J1 F - J2 F Lambda`, shape (elements less one edge, beams)."""
    return weights[axis.leading] - weights[axis.trailing] @ shift


def edge_vectors(weights: ComplexArray, shift: ComplexArray, axis: Axis = LINE) -> ComplexArray:
    """The columns (beams, both edges) that spoil the shift: the last rows of `F`, then `Lambda^T` times the first."""
    return np.hstack([weights[axis.last].T, shift.T @ weights[axis.first].T])


def edge_basis(weights: ComplexArray, shift: ComplexArray, axis: Axis = LINE) -> ComplexArray:
    """Orthonormal columns (beams, directions) that span the `edge_vectors`."""
    sizes = 1.0 if axis is LINE else _beam_sizes(weights)
    directions, strengths, _ = np.linalg.svd(edge_vectors(weights, shift, axis) / sizes, full_matrices=False)
    kept = directions[:, strengths > _RANK_TOLERANCE * strengths[0]]
    return np.asarray(kept if axis is LINE else np.linalg.qr(sizes * kept)[0])


def edge_projector(weights: ComplexArray, shift: ComplexArray, axis: Axis = LINE) -> ComplexArray:
    """`Q` (beams x beams), which removes the `edge_vectors`."""
    lost = edge_basis(weights, shift, axis)
    return np.asarray(np.eye(weights.shape[1]) - lost @ lost.conj().T)


def restored_shifts(weights: ComplexArray, shape: tuple[int, ...]) -> list[tuple[ComplexArray, ComplexArray]]:
    """`Q` and `Q Lambda^T`, each (beams, beams), for the columns and then the rows of an array of this shape.

    If the weights are shift invariant along an axis, a path's response `c` has `Q Lambda^T c = exp(j step) Q c`. The
    trace of `Q` counts the directions that are left. On a panel, beams that are no grid may leave none.
    """
    pairs: list[tuple[ComplexArray, ComplexArray]] = []
    for axis in axes_of(tuple(shape)):
        shift = shift_matrix(weights, axis)
        projector = edge_projector(weights, shift, axis)
        pairs.append((projector, projector @ shift.T))
    return pairs
