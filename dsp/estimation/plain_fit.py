"""The covariance likelihood's peak in plain NumPy, for any response.

With the responses `C` and the covariance `R`, the cost is the power left unexplained, `trace((I - C C^+) R)`.
It needs neither shift invariance nor uncorrelated paths.
"""

from functools import cached_property

import numpy as np

from aodflow.dsp.estimation.batches import batches
from aodflow.dsp.estimation.descent import descend, solve_scaled
from aodflow.dsp.estimation.fit import CovarianceFit, skew_of
from aodflow.dsp.estimation.likelihood import PRECISION_FLOOR, squared
from aodflow.dsp.estimation.manifold import Manifold
from aodflow.dsp.types import AnyArray, ComplexArray, IntArray, RealArray


def trace(matrices: AnyArray) -> RealArray:
    return np.asarray(np.trace(matrices, axis1=-2, axis2=-1).real)


def diagonal(matrices: AnyArray) -> RealArray:
    return np.asarray(np.diagonal(matrices, axis1=-2, axis2=-1).real)


class Projection:
    """Covariances (fits, beams, beams) split into what paths with `parameters` explain, and the rest."""

    def __init__(self, manifold: Manifold, covariances: ComplexArray, parameters: RealArray) -> None:
        self.manifold, self.covariances, self.total = manifold, covariances, trace(covariances)
        self.fits, self.paths, self.per_path = parameters.shape
        responses, slopes = manifold.response.with_slopes(parameters)
        self.responses = responses.mT
        """`C`: (fits, beams, paths)."""
        self.basis, triangle = np.linalg.qr(self.responses)
        self.distinct = (squared(np.diagonal(triangle, axis1=1, axis2=2)) > 1e-12 * squared(responses).sum(2)).all(1)
        triangle[~self.distinct] = np.eye(self.paths)
        self.duals = self.basis @ np.linalg.inv(triangle).conj().mT
        """The columns of `C^+H`, which pick out each path's gain."""
        self.slopes = self.off(slopes.reshape(self.fits, -1, responses.shape[2]).mT)
        """The derivatives that the gains cannot take up: (fits, beams, parameters of all paths)."""
        self.images = covariances @ self.duals
        """How each beam moves with each path's gain."""
        self.gains = self.duals.conj().mT @ self.images
        """The gains' covariance, noise included."""
        explained = np.sum(self.responses.conj() * self.images, axis=(1, 2)).real
        least = (responses.shape[2] - self.paths) * PRECISION_FLOOR * self.total
        self.cost = np.where(self.distinct, np.maximum(self.total - explained, least), np.inf)

    def off(self, columns: ComplexArray) -> ComplexArray:
        """`(I - C C^+) columns`."""
        return np.asarray(columns - self.basis @ (self.basis.conj().mT @ columns))

    def for_each_parameter(self, per_path: ComplexArray, *axes: int) -> ComplexArray:
        for axis in axes:
            per_path = np.repeat(per_path, self.per_path, axis)
        return per_path

    @property
    def gradient(self) -> RealArray:
        return np.asarray(np.sum(self.slopes.conj() * self.for_each_parameter(self.images, 2), axis=1).real)

    def curvature(self, noise: RealArray | None = None) -> RealArray:
        """`Re((D^H D) * P^T)` for the gains' covariance `P`, from which `noise` is taken off if given."""
        gains = self.gains if noise is None else self.gains - noise[:, None, None] * self.dual_gram
        return np.asarray(((self.slopes.conj().mT @ self.slopes) * self.for_each_parameter(gains, 1, 2).mT).real)

    @cached_property
    def dual_gram(self) -> ComplexArray:
        return np.asarray(self.duals.conj().mT @ self.duals)

    @cached_property
    def regular_gains(self) -> ComplexArray:
        """`gains`, invertible even with fewer snapshots than paths."""
        floor = PRECISION_FLOOR * self.total[:, None] * diagonal(self.dual_gram)
        return np.asarray(self.gains + floor[..., None] * np.eye(self.paths))

    @cached_property
    def left(self) -> ComplexArray:
        """`(I - C C^+) R (I - C C^+)`."""
        return self.off(self.off(self.covariances).conj().mT)

    def beam_overlaps(self) -> tuple[ComplexArray, RealArray]:
        """Each beam's part along each path's own direction (fits, beams, paths), and its size outside all."""
        return self.duals / np.sqrt(diagonal(self.dual_gram))[:, None], 1 + 1e-12 - squared(self.basis).sum(axis=2)


def plain_fit(
    manifold: Manifold, covariances: ComplexArray, windows: IntArray, snapshots: float, start: RealArray
) -> CovarianceFit:
    """The nearest peak to `start` (fits, paths, parameters) for `covariances[windows]`."""
    _, paths, per_path = start.shape

    def evaluate(rows: IntArray, values: RealArray) -> tuple[RealArray, RealArray, RealArray]:
        split = Projection(manifold, covariances[windows[rows]], values.reshape(-1, paths, per_path))
        return split.cost, split.gradient, split.curvature()

    limits, freedom = np.tile(manifold.limits, paths), 2 * snapshots * (covariances.shape[1] - paths) - paths * per_path
    flat = descend(evaluate, start.reshape(len(start), -1), np.tile(manifold.strides, paths), -limits, limits, freedom)
    parameters = flat.reshape(start.shape)
    return _statistics(Projection(manifold, covariances[windows], parameters), windows, parameters, snapshots, freedom)


def _statistics(
    split: Projection, windows: IntArray, parameters: RealArray, snapshots: float, freedom: float
) -> CovarianceFit:
    cost = np.where(split.distinct, split.cost, split.total)
    noise, sizes = 2 * cost * snapshots / freedom, diagonal(split.dual_gram)
    # The covariance of the parameters is a sandwich: the true curvature, about the noisy one.
    curvature = split.curvature(noise)
    bread = solve_scaled(curvature, np.broadcast_to(np.eye(curvature.shape[1]), curvature.shape))
    sharp = diagonal(bread) > 0
    variance = diagonal(bread @ split.curvature() @ bread) * noise[:, None] / (2 * snapshots)
    precision, leak = np.linalg.inv(split.regular_gains), split.off(split.images)
    own, outside = split.beam_overlaps()
    return CovarianceFit(
        window=windows.copy(),
        cost=split.cost,
        noise=noise,
        signal=split.total - cost,
        parameters=parameters,
        variance=np.where(sharp & (variance > 0), np.minimum(variance, 10), 10).reshape(parameters.shape),
        sensitivity=np.where(sharp, diagonal(bread), 0).reshape(parameters.shape),
        skew=skew_of(bread, split.paths, split.manifold.axes),
        power=np.maximum(diagonal(split.gains) - noise[:, None] * sizes, 0.01 * noise[:, None] * sizes),
        energy=diagonal(split.gains) / sizes,
        independent=1 / (diagonal(precision) * sizes),
        rival=_rivals(split, own, parameters),
        beam_share=np.max(squared(own) / (squared(own) + outside[..., None]), axis=1),
        coherent=np.clip(trace(leak.conj().mT @ leak @ precision), 0, cost),
        uneven=(own.shape[1] - split.paths) * squared(split.left).sum(axis=(1, 2)) / cost**2 - 1,
    )


def _rivals(split: Projection, own: ComplexArray, parameters: RealArray) -> RealArray:
    """`Fit.rival`. With one path taken out, a candidate has a part along its direction, and a part outside all."""
    manifold, shape = split.manifold, parameters.shape[:2]
    if manifold.near_field:
        return np.ones(shape)
    rivals, covered = np.empty(shape), manifold.covered
    unit = manifold.unit_grid_response[covered].conj().T
    for rows in batches(np.arange(len(own)), split.paths * len(covered)):
        along, inside = (squared(each[rows].mT @ unit) for each in (own, split.basis))
        shares = np.zeros((len(rows), split.paths, len(covered)))
        shares[..., covered] = along / (along + np.maximum(1 - inside.sum(axis=1, keepdims=True), 1e-9))
        paths = parameters[rows].reshape(-1, split.per_path)
        rivals[rows] = manifold.rival_shares(paths, shares.reshape(len(paths), -1)).reshape(len(rows), -1)
    return rivals
