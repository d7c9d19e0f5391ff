"""Minimising a criterion over the phases of the weights, continuous or in the steps of a phase shifter."""

from collections.abc import Callable

import numpy as np

from aodflow.dsp.design.criteria import Criterion
from aodflow.dsp.design.grids import GridPhases
from aodflow.dsp.types import BoolArray, ComplexArray, RealArray

_FIXED_SHARES = (0.3, 0.5, 0.65, 0.77, 0.85, 0.91, 0.95, 0.98)
_ROTATIONS = 16
MOST_JUDGED_BEAMS = 32
_MOST_TRIALS = 3000


class PhaseProblem:
    """A criterion of `scale * exp(j phases)`. `scale` (elements, 1) holds the element gains and the power."""

    def __init__(self, criterion: Criterion, scale: ComplexArray) -> None:
        self._criterion, self._scale = criterion, scale

    def evaluate(self, phases: RealArray) -> tuple[float, RealArray]:
        """The value and its gradient by the phases (elements, beams)."""
        weights = self._scale * np.exp(1j * phases)
        value, gradient = self._criterion(weights)
        return value, (gradient * weights.conj()).imag

    def value(self, phases: RealArray) -> float:
        return self.evaluate(phases)[0]

    def minimise(
        self, start: RealArray, iterations: int, free: BoolArray | None = None
    ) -> tuple[RealArray, list[float]]:
        """L-BFGS on the `free` phases: the result, and the value at each iteration."""
        from scipy.optimize import minimize

        free = np.ones(start.shape, np.bool_) if free is None else free
        phases, history = start.copy(), [self.value(start)]

        def evaluate(values: RealArray) -> tuple[float, RealArray]:
            phases[free] = values
            value, gradient = self.evaluate(phases)
            return value, gradient[free]

        phases[free] = minimize(
            evaluate,
            start[free],
            jac=True,
            method="L-BFGS-B",
            options={"maxiter": iterations},
            callback=lambda intermediate_result: history.append(float(intermediate_result.fun)),
        ).x
        return phases, history

    def quantise(self, phases: RealArray, bits: int, progress: Callable[[float], None]) -> RealArray:
        """Fix the phases nearest a step first, letting the rest make up for them; then try single steps."""
        plain, current = rounded(phases, bits), phases.copy()
        for stage, share in enumerate(_FIXED_SHARES):
            distance = np.abs(current - rounded(current, bits))
            free = distance > np.quantile(distance, share)
            current = np.where(free, current, rounded(current, bits))
            if free.any():
                current, _ = self.minimise(current, 60, free)
            progress(0.6 * (stage + 1) / len(_FIXED_SHARES))
        return self._descend(min(rounded(current, bits), plain, key=self.value), bits, progress)

    def _descend(self, phases: RealArray, bits: int, progress: Callable[[float], None]) -> RealArray:
        best, gradient = self.evaluate(phases)
        untried = np.ones(phases.shape, np.bool_)
        for trial in range(_MOST_TRIALS):
            entry = np.unravel_index(np.argmax(np.where(untried, np.abs(gradient), -1)), phases.shape)
            untried[entry] = False
            moved = phases.copy()
            moved[entry] -= np.sign(gradient[entry]) * 2 * np.pi / 2**bits
            value, moved_gradient = self.evaluate(moved)
            if value < best:
                phases, best, gradient = moved, value, moved_gradient
            if not untried.any():
                untried[:] = True
            progress(0.6 + 0.4 * trial / _MOST_TRIALS)
        return phases


class GridProblem(PhaseProblem):
    """The same for a panel's grids: its phases are the vector of `GridPhases`."""

    def __init__(self, criterion: Criterion, scale: ComplexArray, grids: GridPhases) -> None:
        super().__init__(criterion, scale)
        self._grids = grids

    def evaluate(self, phases: RealArray) -> tuple[float, RealArray]:
        value, gradient = super().evaluate(self._grids.spread(phases))
        return value, self._grids.gathered(gradient)


def rounded(phases: RealArray, bits: int) -> RealArray:
    """The nearest multiples of `2 pi / 2^bits`."""
    step = 2 * np.pi / 2**bits
    return np.asarray(np.rint(phases / step) * step)


def rounded_with_rotation(phases: RealArray, bits: int, value: Callable[[RealArray], float] | None) -> RealArray:
    """Round each beam after rotating its common phase, which leaves its pattern alone.

    Of the rotations that keep at least the gain of plain rounding, those with the least `value` are taken; for a
    large codebook, where that takes too long, or without a `value`, those with the most gain.
    """
    rotations = np.arange(_ROTATIONS) * 2 * np.pi / (2**bits * _ROTATIONS)
    options = rounded(phases + rotations[:, None, None], bits)
    gains = np.abs(np.exp(1j * (options - phases)).sum(axis=1))
    best = options[0]
    if value is None or phases.shape[1] > MOST_JUDGED_BEAMS:
        return np.asarray(np.take_along_axis(options, gains.argmax(axis=0)[None, None], axis=0)[0])
    for beam in [*range(phases.shape[1])] * 2:
        trials = np.repeat(best[None], _ROTATIONS, axis=0)
        trials[:, :, beam] = options[:, :, beam]
        best = min(trials[gains[:, beam] >= gains[0, beam]], key=value)
    return np.asarray(best)
