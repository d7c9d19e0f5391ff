"""The paper's Algorithm 1: alternate between the precoder `F` and the shift matrix `Lambda`."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from aodflow.dsp.model.array import Ula
from aodflow.dsp.model.shift_invariance import shift_matrix, sip_residual
from aodflow.dsp.types import ComplexArray, RealArray

SYNTHESIS_GRID_DEG = np.linspace(-90, 90, 361)
STEPS_PER_ROUND = 60
_CONVERGED = 1e-9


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
