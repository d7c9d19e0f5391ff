"""How noise moves ESPRIT's eigenvalues along one axis, to first order, with the gradient by the weights.

`C` holds the paths' responses `c`; `model.shift_invariance` defines `Q` and `Lambda`. A gradient `G` of a real `f`
means `df = Re(sum(conj(G) dF))`, and a name `by_x` is the gradient by `x`.
"""

from collections.abc import Callable

import numpy as np

from aodflow.dsp.model.shift_invariance import LINE, Axis, edge_basis, shift_solver
from aodflow.dsp.types import ComplexArray, RealArray

Pullback = Callable[[ComplexArray, ComplexArray, RealArray], ComplexArray]
"""From the gradients by the perturbations, the responses and the noise gain to that by the weights."""


class AxisShift:
    """What ESPRIT makes of the weights (elements, beams) along one axis."""

    def __init__(self, weights: ComplexArray, axis: Axis) -> None:
        self._weights, self._axis = weights, axis
        self._solver, self._to_edge = shift_solver(weights, axis)
        self._shift = (self._solver @ weights[axis.leading]).T
        self._edges = np.array([*weights[axis.last], *(self._shift @ row for row in weights[axis.first])])
        self._unmixing: ComplexArray | None = None
        if axis is not LINE:  # a panel's edges are many and dependent, so a basis stands in for them
            basis = edge_basis(weights, self._shift.T, axis)
            self._unmixing = np.linalg.pinv(self._edges @ basis.conj(), rtol=0.0).conj().T
            self._edges = basis.T

    @property
    def directions_left(self) -> int:
        return len(self._shift) - len(self._edges)

    def perturbations(self, steering: ComplexArray, roots: ComplexArray) -> tuple[ComplexArray, RealArray, Pullback]:
        """A path's eigenvalue `z` moves by `v (c + noise)`, with `v` its row of `(Q C)^+ (Lambda^T - z I)`.

        `steering` is (scenes, paths, elements) and `roots` holds each `z`, (scenes, paths, 1). It gives each `v`,
        and each path's noise gain (scenes, paths): one over the gain that `Q` and the other paths leave it.
        """
        weights, shift, axis = self._weights, self._shift, self._axis
        scenes, paths, _ = steering.shape
        responses = steering @ weights
        columns = np.concatenate([responses, np.broadcast_to(self._edges, (scenes, *self._edges.shape))], axis=1).mT
        # Its first rows are those of (Q C)^+.
        inverse = np.linalg.pinv(columns, rtol=1e-10) if axis is LINE else _bordered_inverse(responses.mT, self._edges)
        rows = inverse[:, :paths] @ shift - roots * inverse[:, :paths]

        def pullback(by_rows: ComplexArray, by_responses: ComplexArray, by_noise_gain: RealArray) -> ComplexArray:
            by_inverse = np.zeros_like(inverse)
            by_inverse[:, :paths] = by_rows @ shift.conj().T - roots.conj() * by_rows
            by_inverse[:, :paths] += 2 * by_noise_gain[..., None] * inverse[:, :paths]
            by_columns = _pinv_gradient(columns, inverse, by_inverse).mT
            by_edges = by_columns[:, paths:].sum(axis=0)
            by_last, by_first = np.split(by_edges if self._unmixing is None else self._unmixing @ by_edges, 2)
            by_shift = summed_outer(inverse[:, :paths], by_rows)
            by_shift = by_shift + sum(map(np.outer, by_first, weights[axis.first].conj()))
            total = summed_outer(steering, by_columns[:, :paths] + by_responses)
            total[axis.last] += by_last
            total[axis.first] += [shift.conj().T @ row for row in by_first]
            total[axis.first] -= self._to_edge.conj().T @ by_shift.T @ shift.conj()
            total[axis.leading] += self._solver.conj().T @ by_shift.T
            by_solver = by_shift.T @ weights[axis.leading].conj().T
            total[axis.trailing] += _pinv_gradient(weights[axis.trailing], self._solver, by_solver)
            return total

        return rows, np.sum(np.abs(inverse[:, :paths]) ** 2, axis=2), pullback


def _bordered_inverse(responses: ComplexArray, edges: ComplexArray) -> ComplexArray:
    """The pseudo-inverse of `[responses, edges^T]` for orthonormal edges, without an SVD of each scene."""
    shared = edges.conj() @ responses
    kept = responses - edges.T @ shared
    gram = kept.conj().mT @ kept + 1e-24 * np.eye(kept.shape[-1])
    first_rows = np.linalg.solve(gram * (1 + 1e-13 * np.eye(kept.shape[-1])), kept.conj().mT)
    return np.concatenate([first_rows, edges.conj() - shared @ first_rows], axis=1)


def _pinv_gradient(matrix: ComplexArray, inverse: ComplexArray, gradient: ComplexArray) -> ComplexArray:
    """The gradient by a tall `matrix`, from that by its pseudo-inverse."""
    adjoint = inverse.conj().mT
    outside = gradient.conj().mT - matrix @ (inverse @ gradient.conj().mT)
    return outside @ (inverse @ adjoint) - adjoint @ (gradient @ adjoint)


def summed_outer(left: ComplexArray, right: ComplexArray) -> ComplexArray:
    """`sum(conj(left_i) right_j)` over all leading axes, for arrays shaped (..., length)."""
    return left.reshape(-1, left.shape[-1]).conj().T @ right.reshape(-1, right.shape[-1])
