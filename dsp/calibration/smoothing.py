"""Penalised cubic splines through scattered points (Eilers and Marx's P-splines), smoothed by cross-validation."""

import math
from collections.abc import Iterator
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.interpolate import NdBSpline

from aodflow.dsp.model.measured_array import DEGREE, spline_knots
from aodflow.dsp.types import ComplexArray, IntArray, RealArray

_MOST_KNOTS = {1: 512, 2: 32}  # along each axis
_KNOTS_PER_POINT = {1: 4, 2: 1.5}
_ORDERS = {1: (1, 2, 3), 2: (1, 3)}
_STRENGTHS = np.logspace(-5, 7, 25)


class Smoothing(NamedTuple):
    """The penalty is `strength` times the squared differences of this `order` between neighbouring coefficients."""

    order: int
    strength: float


class Splines:
    """The splines over `box` (2, axes), with knots enough for this many points."""

    def __init__(self, box: RealArray, points: int) -> None:
        self.box, self.axes = box, box.shape[1]
        knots = min(_MOST_KNOTS[self.axes], math.ceil(_KNOTS_PER_POINT[self.axes] * points ** (1 / self.axes)))
        self.sizes = (knots + DEGREE,) * self.axes

    def fine_grid(self) -> RealArray:
        """Points (points, axes) that fix a spline with no smoothing."""
        lines = map(np.linspace, *self.box, 2 * np.array(self.sizes))
        return np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, self.axes)

    def at(self, points: RealArray, coefficients: ComplexArray) -> ComplexArray:
        """The values (points, columns) of what `fit` gave."""
        return np.asarray(self._basis(points) @ coefficients.reshape(math.prod(self.sizes), -1))

    def _basis(self, points: RealArray) -> Any:
        basis: Any = NdBSpline.design_matrix(np.ascontiguousarray(points), spline_knots(self.box, self.sizes), DEGREE)
        basis.resize((len(points), math.prod(self.sizes)))  # SciPy leaves off the last columns if they are empty
        return basis

    def _penalty(self, order: int) -> Any:
        def along_one(times: int) -> Any:
            differences = sparse.csr_array(np.diff(np.eye(self.sizes[0]), times, axis=0))
            return differences.T @ differences

        if self.axes == 1:
            return along_one(order)
        # With the mixed differences, the penalty is the same in every direction.
        terms = [math.comb(order, n) * sparse.kron(along_one(n), along_one(order - n)) for n in range(order + 1)]
        return reduce(lambda total, term: total + term, terms)

    def fit(self, points: RealArray, values: ComplexArray, smoothing: Smoothing) -> ComplexArray:
        """The coefficients (*sizes, columns) for `values` (points, columns) at `points` (points, axes)."""
        basis = self._basis(points)
        normal = (basis.T @ basis + smoothing.strength * self._penalty(smoothing.order)).toarray()
        parts = linalg.cho_solve(linalg.cho_factor(normal), basis.T @ np.ascontiguousarray(values).view(float))
        return np.ascontiguousarray(parts).view(complex).reshape(*self.sizes, -1)

    def left_out(
        self, points: RealArray, values: ComplexArray, rows: IntArray
    ) -> Iterator[tuple[Smoothing, ComplexArray]]:
        """For every smoothing, what each of `rows` is predicted to be from all the other points: (rows, columns)."""
        basis = self._basis(points)
        gram, parts = (basis.T @ basis).toarray(), np.ascontiguousarray(values).view(float)
        for order in _ORDERS[self.axes]:
            # One basis diagonalises both the fit and the penalty, so that each strength costs one product.
            eigenvalues, modes = linalg.eigh(gram, gram + self._penalty(order).toarray())
            eigenvalues, at_rows, amounts = np.clip(eigenvalues, 0, 1), basis[rows] @ modes, modes.T @ (basis.T @ parts)
            for strength in _STRENGTHS.tolist():
                shrunk = at_rows / (eigenvalues + strength * (1 - eigenvalues))
                one_less_leverage = np.maximum(1 - np.sum(shrunk * at_rows, axis=1, keepdims=True), 1e-12)
                predicted = parts[rows] - (parts[rows] - shrunk @ amounts) / one_less_leverage
                yield Smoothing(order, strength), predicted.view(complex)
