"""The paper's Algorithm 1: alternate between the precoder `F` and the shift matrix `Lambda`.

`F` is (elements, beams), and `A` holds the steering vectors of a grid of angles. `J1` drops the last element and `J2`
the first. ESPRIT needs the shift invariance property (SIP), `J1 F = J2 F Lambda` for some `Lambda` (beams, beams).
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from aodflow.dsp.design.grids import lines_of
from aodflow.dsp.model.array import Ula, UniformArray
from aodflow.dsp.model.shift_invariance import shift_matrix, sip_residual
from aodflow.dsp.types import AnyArray, ComplexArray, RealArray

SYNTHESIS_GRID_DEG = np.linspace(-90, 90, 361)
STEPS_PER_ROUND = 60
_CONVERGED = 1e-9
_NEWTON_STEPS = 25
_MOST_NEWTON_WEIGHTS = 512
_EXACT = 1e-12


def pattern_energy(array: UniformArray, weights: ComplexArray) -> float:
    """`||A^T F||^2` on the synthesis grid, which a panel has along each of its axes."""
    patterns = weights.reshape(*array.shape, -1)
    for line in lines_of(array):  # the triangular factor keeps the norm, in far fewer rows
        patterns = np.tensordot(np.linalg.qr(line.steering(SYNTHESIS_GRID_DEG), "r"), patterns, (1, array.axes - 1))
    return float(np.linalg.norm(patterns) ** 2)


def exactly_invariant(weights: ComplexArray, phase_only: bool) -> ComplexArray | None:
    """A line's weights close to these with no SIP error at all, by Gauss-Newton; None if it finds none.

    The penalty of Algorithm 1 only makes the error small.
    """
    elements, beams = weights.shape
    for _ in range(_NEWTON_STEPS):
        shift = shift_matrix(weights)
        residual = sip_residual(weights, shift).ravel()
        if np.linalg.norm(residual) < _EXACT * np.linalg.norm(weights):
            return weights
        if weights.size > _MOST_NEWTON_WEIGHTS:
            break
        # A change within the span of J2 F is absorbed by Lambda.
        outside = np.eye(elements - 1) - weights[1:] @ np.linalg.pinv(weights[1:])
        slopes: AnyArray = np.kron(outside @ np.eye(elements)[:-1], np.eye(beams))
        slopes = slopes - np.kron(outside @ np.eye(elements)[1:], shift.T)
        if phase_only:
            slopes = slopes * 1j * weights.ravel()
            slopes, residual = np.vstack([slopes.real, slopes.imag]), np.append(residual.real, residual.imag)
        change = np.linalg.lstsq(slopes, -residual, rcond=1e-9)[0].reshape(weights.shape)
        weights = weights * np.exp(1j * change) if phase_only else weights + change
    return None


class PatternSynthesis:
    """The objective `||A^T (F - baseline)||^2 + eta ||J1 F - J2 F Lambda||^2` for `F` (elements, beams).

    `modulus` (elements, 1) fixes the size of each weight; None leaves the amplitudes free.
    """

    def __init__(self, array: Ula, baseline: ComplexArray, eta: float, modulus: RealArray | None) -> None:
        self.baseline, self.eta, self.modulus = baseline, eta, modulus
        self._steering = array.steering(SYNTHESIS_GRID_DEG)
        self._gram = self._steering.conj().T @ self._steering

    def pattern_error(self, weights: ComplexArray) -> float:
        """The objective's first term."""
        return float(np.linalg.norm(self._steering @ (weights - self.baseline)) ** 2)

    def objective(self, weights: ComplexArray, shift: ComplexArray) -> float:
        return self.pattern_error(weights) + self.eta * float(np.linalg.norm(sip_residual(weights, shift)) ** 2)

    def gradient(self, weights: ComplexArray, shift: ComplexArray) -> ComplexArray:
        """The derivative by `conj(F)`: the paper's `Q f - p`, without its Kronecker products."""
        residual = self.eta * sip_residual(weights, shift)
        gradient = self._gram @ (weights - self.baseline)
        gradient[:-1] += residual
        gradient[1:] -= residual @ shift.conj().T
        return gradient

    def project(self, weights: ComplexArray) -> ComplexArray:
        """The nearest weights that the array can send."""
        if self.modulus is None:
            return weights
        size = np.abs(weights)
        if not size.all():
            weights, size = np.where(size == 0, 1.0, weights), np.where(size == 0, 1.0, size)
        return np.asarray(weights * (self.modulus / size))

    @cached_property
    def _pattern_curvature(self) -> float:
        return float(np.linalg.norm(self._steering, 2) ** 2)

    def step_size(self, shift: ComplexArray) -> float:
        """One over a bound on the quadratic form's largest eigenvalue, which makes each step a descent."""
        return 1 / (self._pattern_curvature + self.eta * (1 + float(np.linalg.norm(shift, 2))) ** 2)

    def iterates(self, start: ComplexArray, rounds: int) -> Iterator[tuple[ComplexArray, float]]:
        """The weights and the objective after each round, which never rises. `start` may have any amplitudes."""
        weights, shift, value = start, shift_matrix(start), np.inf
        for _ in range(rounds):
            step = self.step_size(shift)
            for _ in range(STEPS_PER_ROUND):
                weights = self.project(weights - step * self.gradient(weights, shift))
            shift = shift_matrix(weights)
            before, value = value, self.objective(weights, shift)
            if value >= before:  # only rounding is left
                return
            yield weights, value
            if before - value < _CONVERGED * before:
                return
