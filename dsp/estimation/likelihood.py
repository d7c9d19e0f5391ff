"""Gauss-Newton on the likelihood of the angles, with the path gains left free.

The cost is the power that the paths leave unexplained, `trace((I - C C^+) R)` with `C = F^T A`. It needs
neither shift invariance nor uncorrelated paths.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aodflow.dsp.estimation.manifold import Manifold
from aodflow.dsp.estimation.subspace import PRECISION_FLOOR
from aodflow.dsp.kernels.compiler import kernel
from aodflow.dsp.kernels.linalg import energy_of, inner_products, invert, multiply, orthonormalise, remove_span
from aodflow.dsp.types import ComplexArray, RealArray

_MOST_EVALUATIONS = 40
_PER_WINDOW = ("cost", "noise", "coherent", "uneven", "signal")
_PER_PATH = ("steps", "variance", "sensitivity", "power", "energy", "rival")


class Fit:
    """Paths fitted to a stack of windows; `fit[rows]` takes or replaces some of the windows.

    Per window, shape (windows,):
    - `cost`: the power left unexplained; infinite where the fit failed.
    - `noise`: the noise power per beam.
    - `coherent`: the part of `cost` that moves with the path gains, as an error in the model does.
    - `uneven`: `p sum(e^2) / sum(e)^2 - 1` over the `p` eigenvalues of what is left.
    - `signal`: the power explained.

    Per path, shape (windows, paths):
    - `steps`, `variance`: the phase step between elements, in radians, and its variance from noise.
    - `sensitivity`: the variance that a fixed error of unit power per beam would add, if it lay in the
      elements' phases, as in most real arrays.
    - `power`: the path's power per element.
    - `energy`: the power, noise included, that this path explains and the others do not.
    - `rival`: the largest share of `energy` that another lobe within the beams could explain.
    """

    def __init__(self, per_window: RealArray, per_path: RealArray) -> None:
        self._per_window, self._per_path = per_window, per_path
        self.cost, self.noise, self.coherent, self.uneven, self.signal = per_window.T
        self.steps, self.variance, self.sensitivity, self.power, self.energy, self.rival = per_path.swapaxes(0, 1)

    def __getitem__(self, rows: NDArray[Any]) -> "Fit":
        return Fit(self._per_window[rows], self._per_path[rows])

    def __setitem__(self, rows: NDArray[Any], other: "Fit") -> None:
        self._per_window[rows], self._per_path[rows] = other._per_window, other._per_path


def refine(manifold: Manifold, covariances: ComplexArray, snapshots: float, start: RealArray) -> Fit:
    """The likelihood's nearest peak to the phase steps `start` (windows, paths)."""
    windows, paths = start.shape
    per_window = np.empty((windows, len(_PER_WINDOW)))
    per_path = np.zeros((windows, len(_PER_PATH), paths))
    per_path[:, 0] = start
    limit = manifold.endfire if manifold.endfire < np.pi * (1 - 1e-9) else np.inf
    _refine(manifold.taylor, *manifold.covered_scan, limit, covariances, float(snapshots), per_window, per_path)
    return Fit(per_window, per_path)


@kernel
def _respond(taylor: RealArray, steps: RealArray, responses: RealArray, slopes: RealArray) -> None:
    """The response and its derivative at each step, by Horner's rule about the nearest node."""
    nodes, terms, width = taylor.shape
    for path in range(len(steps)):
        node = math.floor(steps[path] * nodes / (2 * math.pi) + 0.5)
        offset = steps[path] - node * 2 * math.pi / nodes
        series, response, slope = taylor[node % nodes], responses[path], slopes[path]
        for m in range(width):
            response[m] = slope[m] = 0.0
        for top in range(terms // 4 - 1, -1, -1):  # four terms a pass, to stay in registers
            for m in range(width):
                value, change = response[m], slope[m]
                for order in range(3, -1, -1):
                    value, change = value * offset + series[4 * top + order, m], change * offset + value
                response[m], slope[m] = value, change


@kernel
def _curvature(
    overlap: ComplexArray, inverse: ComplexArray, seen: ComplexArray, noise: float, curvature: ComplexArray
) -> None:
    """`Re(overlap * P^T)`, where `P = T^-1 (seen - noise I) T^-H` is the covariance of the path gains."""
    paths = len(overlap)
    for i in range(paths):
        for j in range(i + 1):
            gains = 0j
            for a in range(j, paths):
                row = -noise * inverse[i, a].conjugate()
                for b in range(i, paths):
                    row += seen[a, b] * inverse[i, b].conjugate()
                gains += inverse[j, a] * row
            curvature[i, j] = curvature[j, i] = (overlap[i, j] * gains).real


@kernel
def _leftover_square(covariance: ComplexArray, basis: ComplexArray, leak: ComplexArray, seen: ComplexArray) -> float:
    """The squared Frobenius norm of `(I - U U^H) R (I - U U^H)`, element by element lest it cancel."""
    paths, beams = basis.shape
    image = leak.copy()
    for j in range(paths):
        for i in range(paths):
            for m in range(beams):
                image[j, m] += 0.5 * seen[i, j] * basis[i, m]
    total = 0.0
    for i in range(beams):
        for j in range(i + 1):
            left = covariance[i, j]
            for path in range(paths):
                left -= image[path, i] * basis[path, j].conjugate() + basis[path, i] * image[path, j].conjugate()
            total += (left.real**2 + left.imag**2) * (1.0 if i == j else 2.0)
    return total


@kernel
def _rivals(
    scan_steps: RealArray,
    scan: RealArray,
    basis: ComplexArray,
    inverse: ComplexArray,
    steps: RealArray,
    near: float,
    scratch: RealArray,
    rivals: RealArray,
) -> None:
    """For each path, the highest peak further than `near` from it of the share that one response explains."""
    paths, beams = basis.shape
    points = len(scan_steps)
    outside, share = scratch[2 * paths], scratch[2 * paths + 1]
    for g in range(points):
        outside[g] = 1.0 + 1e-12
    for path in range(paths):
        re, im = scratch[2 * path], scratch[2 * path + 1]
        for g in range(points):
            re[g] = im[g] = 0.0
        for m in range(beams):
            x, y = basis[path, m].real, basis[path, m].imag
            for g in range(points):
                re[g] += x * scan[0, m, g] + y * scan[1, m, g]
                im[g] += x * scan[1, m, g] - y * scan[0, m, g]
        for g in range(points):
            outside[g] -= re[g] ** 2 + im[g] ** 2
    for path in range(paths):
        re, im = scratch[2 * path], scratch[2 * path + 1]
        size = 0.0
        for k in range(path, paths):
            x, y = inverse[path, k].real, inverse[path, k].imag
            size += x * x + y * y
            for g in range(points):
                if k == path:
                    re[g], im[g] = x * re[g], x * im[g]
                else:
                    re[g] += x * scratch[2 * k, g] - y * scratch[2 * k + 1, g]
                    im[g] += x * scratch[2 * k + 1, g] + y * scratch[2 * k, g]
        for g in range(points):
            along = re[g] ** 2 + im[g] ** 2
            share[g] = along / (along + size * outside[g])
        best = 0.0
        for g in range(points):
            if share[g] > best and share[g] >= share[max(g - 1, 0)] and share[g] >= share[min(g + 1, points - 1)]:
                apart = abs(scan_steps[g] - steps[path]) % (2 * math.pi)
                if min(apart, 2 * math.pi - apart) > near:
                    best = share[g]
        rivals[path] = best


@kernel
def _refine(
    taylor: RealArray,
    scan_steps: RealArray,
    scan: RealArray,
    limit: float,
    covariances: ComplexArray,
    snapshots: float,
    per_window: RealArray,
    per_path: RealArray,
) -> None:
    paths, beams = per_path.shape[2], covariances.shape[1]
    spare, half_beam = beams - paths, 2 * math.pi / len(taylor)
    vectors, squares = np.empty((3, paths, beams), np.complex128), np.empty((5, paths, paths), np.complex128)
    basis, slopes, leak = vectors[0], vectors[1], vectors[2]
    inverse, seen, overlap, curvature, other = squares[0], squares[1], squares[2], squares[3], squares[4]
    basis_parts, slope_parts = basis.view(np.float64), slopes.view(np.float64)
    reals = np.empty((3, paths))
    trial, move, slope = reals[0], reals[1], reals[2]
    scratch = np.empty((2 * paths + 2, len(scan_steps)))
    for window in range(len(covariances)):
        covariance, result = covariances[window], per_path[window]
        steps = result[0]
        total = 0.0
        for m in range(beams):
            total += covariance[m, m].real
        floor = PRECISION_FLOOR * total
        cost, gain, usable = np.inf, 0.0, False
        for path in range(paths):
            move[path] = 0.0
        for evaluation in range(_MOST_EVALUATIONS):
            last = evaluation == _MOST_EVALUATIONS - 1
            for path in range(paths):
                trial[path] = min(limit, max(-limit, steps[path] + (0.0 if last else move[path])))
            _respond(taylor, trial, basis_parts, slope_parts)
            usable = orthonormalise(basis, inverse)
            left = total
            if usable:
                multiply(covariance, basis, leak)
                remove_span(basis, leak, seen)
                for path in range(paths):
                    left -= seen[path, path].real
            if not usable or (left > cost + floor and not last):
                if evaluation == 0:
                    break
                for path in range(paths):
                    move[path] *= 0.25
                continue
            improved, cost = cost - left, left
            remove_span(basis, slopes, other)
            inner_products(slopes, slopes, overlap)
            inner_products(leak, slopes, other)
            _curvature(overlap, inverse, seen, 0.0, curvature)
            for path in range(paths):
                steps[path], slope[path] = trial[path], 0.0
                curvature[path, path] *= 1 + 1e-10
                for k in range(path, paths):
                    slope[path] += (inverse[path, k] * other[k, path]).real
            solvable = invert(curvature)
            gain = longest = 0.0
            for path in range(paths):
                move[path] = 0.0
                for k in range(paths if solvable else 0):
                    move[path] += curvature[path, k].real * slope[k]
                gain += move[path] * slope[path]
                longest = max(longest, abs(move[path]))
            # `unit` is the cost of moving about one standard deviation.
            unit = max(cost, floor) / (spare * snapshots)
            if gain < 0.01 * unit and longest < 0.05 * half_beam:
                for path in range(paths):
                    steps[path] = min(limit, max(-limit, steps[path] + move[path]))
                break
            if improved < 1e-4 * unit:
                break
            for path in range(paths):
                move[path] *= min(1.0, half_beam / longest)

        summary = per_window[window]
        if not usable:
            summary[0], summary[1], summary[2], summary[3], summary[4] = np.inf, total, 0.0, 0.0, 0.0
            continue
        cost = max(cost, spare * floor)
        noise = cost * snapshots / (spare * snapshots - paths / 2)
        if cost > 1e-5 * total:
            square = energy_of(covariance) - 2 * energy_of(leak) - energy_of(seen)
        else:
            square = _leftover_square(covariance, basis, leak, seen)
        _rivals(scan_steps, scan, basis, inverse, steps, 0.6 * half_beam, scratch, result[5])

        # The covariance of the steps is a sandwich: the true curvature, about the noisy one.
        _curvature(overlap, inverse, seen, noise, curvature)
        _curvature(overlap, inverse, seen, 0.0, other)
        sharp = invert(curvature)
        for path in range(paths):
            spread = size = power = 0.0
            for a in range(paths):
                size += inverse[path, a].real ** 2 + inverse[path, a].imag ** 2
                for b in range(paths):
                    spread += curvature[path, a].real * other[a, b].real * curvature[b, path].real
                    power += (inverse[path, a] * seen[a, b] * inverse[path, b].conjugate()).real
            result[1, path] = min(spread * noise / (2 * snapshots), 10.0) if sharp and spread > 0 else 10.0
            result[2, path] = curvature[path, path].real if sharp else 0.0
            result[3, path] = max(power - noise * size, 0.01 * noise * size)
            result[4, path] = power / size

        inner_products(leak, leak, other)
        for path in range(paths):
            seen[path, path] += floor
        coherent = 0.0
        if invert(seen):
            for a in range(paths):
                for b in range(paths):
                    coherent += (other[a, b] * seen[b, a]).real
        summary[0], summary[1], summary[2] = cost, noise, min(coherent, cost)
        summary[3], summary[4] = spare * square / cost**2 - 1, total - cost
