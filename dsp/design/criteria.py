"""How well a codebook will estimate, over its intervals, with gradients for the designers.

Weights are those of an ideal array, (elements, beams), at unit power per beam. A gradient `G` of a real `f`
means `df = Re(sum(conj(G) dF))`.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from aodflow.dsp.model.array import Ula
from aodflow.dsp.model.bounds import power_sensitivities
from aodflow.dsp.model.codebook import Interval
from aodflow.dsp.types import ComplexArray, RealArray

Criterion = Callable[[ComplexArray], tuple[float, ComplexArray]]
"""From weights to a value to minimise and its gradient."""

_Errors = tuple[RealArray, Callable[[RealArray], ComplexArray]]

_SHARPNESS = 20.0  # of the smooth maximum of log errors
_MOST_LIKENESS = 0.6  # squared correlation allowed between the responses of distant angles
_MOST_POWER_LIKENESS = 0.8  # the same for magnitudes, which are all positive and so more alike
_LEAST_GAIN = 0.25  # of what even sum beams would give


def _pinv_gradient(matrix: ComplexArray, inverse: ComplexArray, gradient: ComplexArray) -> ComplexArray:
    """The gradient by a tall `matrix`, from that by its pseudo-inverse."""
    adjoint = inverse.conj().mT
    outside = gradient.conj().mT - matrix @ (inverse @ gradient.conj().mT)
    return outside @ (inverse @ adjoint) - adjoint @ (gradient @ adjoint)


class Scenes:
    """The angles that a design must serve: one path anywhere in the intervals, and one in each at once."""

    def __init__(self, array: Ula, intervals: Sequence[Interval], beams: int, snr_db: float, snapshots: int):
        self.array = array
        self._noise = 1 / (2 * snapshots * 10 ** (snr_db / 10))
        self._snr, self._snapshots = 10 ** (snr_db / 10), snapshots
        self._beam_step = 2 * np.pi / array.elements
        ends = np.clip(intervals, -89.0, 89.0)  # no array has any accuracy at endfire
        widths = np.abs(np.diff(array.phase_step(ends)))[:, 0] / self._beam_step
        counts = [min(max(9, math.ceil(6 * width) + 1), 600) for width in widths]
        alone = np.concatenate([np.linspace(low, high, count) for (low, high), count in zip(ends, counts, strict=True)])
        self.angles: list[RealArray] = [alone[:, None]]
        """Degrees, (scenes, paths), for each number of paths."""
        if 1 < len(ends) <= beams - 2:
            together = np.linspace(ends[:, 0], ends[:, 1], min(max(counts), 40))
            gaps = np.abs(np.diff(np.sort(array.phase_step(together)))).min(axis=1)
            if (gaps > self._beam_step / 2).any():
                self.angles.append(together[gaps > self._beam_step / 2])
        self._steering = [array.steering(angles) for angles in self.angles]
        self._slopes = [array.steering_derivative(angles) for angles in self.angles]
        self._even_gain = array.elements * beams / (widths + 1).sum()

    def worst_esprit_deg(self, weights: ComplexArray) -> float:
        """Plain ESPRIT's largest RMSE over the scenes, to first order in the noise."""
        return math.degrees(math.sqrt(max(errors.max() for errors, _ in self._esprit_errors(weights))))

    def esprit_criterion(self, weights: ComplexArray) -> tuple[float, ComplexArray]:
        """A smooth maximum of the log of ESPRIT's mean square error."""
        return _smooth_maximum(self._esprit_errors(weights))

    def crb_criterion(self, weights: ComplexArray) -> tuple[float, ComplexArray]:
        """A smooth maximum of the log of the bound, plus penalties on ambiguity and on holes in the gain."""
        groups = [self._bounds(weights, *group) for group in zip(self._steering, self._slopes, strict=True)]
        value, gradient = _smooth_maximum(groups)
        penalty, penalty_gradient = self._ambiguity(weights)
        return value + penalty, gradient + penalty_gradient

    def power_criterion(self, weights: ComplexArray) -> tuple[float, ComplexArray]:
        """`crb_criterion` for a receiver that has only the beams' powers."""
        groups = zip(self._steering, self._slopes, strict=True)
        readable = [group for group in groups if 3 * group[0].shape[1] < weights.shape[1]]
        value, gradient = _smooth_maximum([self._power_bounds(weights, *group) for group in readable])
        penalty, penalty_gradient = self._ambiguity(weights, phases=False)
        return value + penalty, gradient + penalty_gradient

    def _power_bounds(self, weights: ComplexArray, steering: ComplexArray, slopes: ComplexArray) -> _Errors:
        """The `power` bound of `crb_deg`, with its gradient."""
        responses, changes, paths = steering @ weights, slopes @ weights, steering.shape[1]
        powers = np.full(responses.shape[:2], self._snr)
        columns, precision = power_sensitivities(responses, changes[:, :, None], powers)
        fisher = (columns * precision[:, None]) @ columns.mT
        inverse = np.linalg.inv(fisher * (1 + 1e-12 * np.eye(fisher.shape[1])))[:, :paths]
        errors = np.diagonal(inverse, axis1=1, axis2=2) / self._snapshots

        def gradient(by_errors: RealArray) -> ComplexArray:
            influence = inverse @ columns
            pull = -by_errors[..., None] * influence / self._snapshots
            by_columns = 2 * (inverse.mT @ pull) * precision[:, None]
            by_signal = -2 * precision**2 * np.sum(pull * influence, axis=1)
            by_slope, by_pattern = (
                2 * self._snr * by_columns[:, :paths],
                by_columns[:, paths:-1] + self._snr * by_signal[:, None],
            )
            return _summed_outer(slopes, by_slope * responses) + _summed_outer(
                steering, by_slope * changes + 2 * by_pattern * responses
            )

        return errors, gradient

    def _esprit_errors(self, weights: ComplexArray) -> list[_Errors]:
        lower_inverse = np.linalg.pinv(weights[1:], rtol=1e-12)
        groups = zip(self.angles, self._steering, strict=True)
        return [self._esprit(weights, lower_inverse, angles, steering) for angles, steering in groups]

    def _esprit(
        self, weights: ComplexArray, lower_inverse: ComplexArray, angles: RealArray, steering: ComplexArray
    ) -> _Errors:
        """A path's eigenvalue `z` moves by `v (c + noise)`, with `v` its row of `(Q C)^+ (Lambda^T - z I)`."""
        scenes, paths = angles.shape
        shift = (lower_inverse @ weights[:-1]).T
        roots = steering[..., 1, None]
        responses = steering @ weights
        edges = np.broadcast_to([weights[-1], shift @ weights[0]], (scenes, 2, weights.shape[1]))
        columns = np.concatenate([responses, edges], axis=1).mT
        inverse = np.linalg.pinv(columns, rtol=1e-10)  # its first rows are those of (Q C)^+
        rows = inverse[:, :paths] @ shift - roots * inverse[:, :paths]
        bias = (np.sum(rows * responses, axis=2, keepdims=True) / roots).imag
        per_radian = (self.array.endfire_step * np.cos(np.radians(angles))) ** -2
        errors = per_radian * (self._noise * np.sum(np.abs(rows) ** 2, axis=2) + bias[..., 0] ** 2)

        def gradient(by_errors: RealArray) -> ComplexArray:
            scale = 2 * (by_errors * per_radian)[..., None]
            by_move = 1j * scale * bias * roots
            by_rows = scale * self._noise * rows + by_move * responses.conj()
            by_inverse = np.zeros_like(inverse)
            by_inverse[:, :paths] = by_rows @ shift.conj().T - roots.conj() * by_rows
            by_columns = _pinv_gradient(columns, inverse, by_inverse).mT
            by_last, by_first = by_columns[:, paths:].sum(axis=0)
            by_shift = _summed_outer(inverse[:, :paths], by_rows) + np.outer(by_first, weights[0].conj())
            total = _summed_outer(steering, by_columns[:, :paths] + by_move * rows.conj())
            total[-1] += by_last
            total[0] += shift.conj().T @ by_first
            total[:-1] += lower_inverse.conj().T @ by_shift.T
            total[1:] += _pinv_gradient(weights[1:], lower_inverse, by_shift.T @ weights[:-1].conj().T)
            return total

        return errors, gradient

    def _bounds(self, weights: ComplexArray, steering: ComplexArray, slopes: ComplexArray) -> _Errors:
        """The conditional bound of `crb_deg`, in the form that can be differentiated."""
        responses, changes = steering @ weights, slopes @ weights
        shared = np.linalg.solve(responses.conj() @ responses.mT, responses.conj() @ changes.mT)
        new = changes - shared.mT @ responses
        information = np.sum(np.abs(new) ** 2, axis=2)
        errors = self._noise / information

        def gradient(by_errors: RealArray) -> ComplexArray:
            by_new = -2 * (by_errors * errors / information)[..., None] * new
            return _summed_outer(slopes, by_new) - _summed_outer(steering, shared.conj() @ by_new)

        return errors, gradient

    def _ambiguity(self, weights: ComplexArray, phases: bool = True) -> tuple[float, ComplexArray]:
        steering, points = self._steering[0][:, 0], 4 * self.array.elements
        inside = steering @ weights
        everywhere = np.fft.ifft(weights, points, axis=0, norm="forward")
        turns: list[ComplexArray | float] = [1.0, 1.0]
        if not phases:
            sizes = [np.sqrt(np.abs(each) ** 2 + 1e-4 * self._even_gain) for each in (inside, everywhere)]
            turns, (inside, everywhere) = [inside / sizes[0], everywhere / sizes[1]], sizes
        apart = self.array.phase_step(self.angles[0]) - 2 * np.pi * np.arange(points) / points
        distant = np.abs((apart + np.pi) % (2 * np.pi) - np.pi) > 0.9 * self._beam_step
        gain = np.sum(np.abs(inside) ** 2, axis=1)[:, None]
        # A faint sidelobe is no rival, whatever its shape.
        other_gain = np.sum(np.abs(everywhere) ** 2, axis=1) + 0.02 * self._even_gain
        overlap = inside @ everywhere.conj().T
        likeness = np.abs(overlap) ** 2 / (gain * other_gain)
        excess = distant * np.maximum(likeness - (_MOST_LIKENESS if phases else _MOST_POWER_LIKENESS), 0)
        hole = np.maximum(1 - gain / (_LEAST_GAIN * self._even_gain), 0)
        by_overlap = 4 * excess * overlap / (gain * other_gain)
        by_size = -4 * excess * likeness
        by_gain = by_size.sum(axis=1, keepdims=True) / gain - 4 * hole / (_LEAST_GAIN * self._even_gain)
        by_inside = by_overlap @ everywhere + by_gain * inside
        by_everywhere = by_overlap.conj().T @ inside + (by_size.sum(axis=0) / other_gain)[:, None] * everywhere
        gradient = (
            steering.conj().T @ (by_inside * turns[0])
            + np.fft.fft(by_everywhere * turns[1], axis=0)[: self.array.elements]
        )
        return float(np.sum(excess**2) + np.sum(hole**2)), gradient


def _summed_outer(left: ComplexArray, right: ComplexArray) -> ComplexArray:
    """`sum(conj(left_i) right_j)` over scenes and paths, for arrays shaped (scenes, paths, length)."""
    return left.reshape(-1, left.shape[-1]).conj().T @ right.reshape(-1, right.shape[-1])


def _smooth_maximum(groups: list[_Errors]) -> tuple[float, ComplexArray]:
    worst = max(errors.max() for errors, _ in groups)
    shares = [(errors / worst) ** _SHARPNESS for errors, _ in groups]
    total = sum(share.sum() for share in shares)
    parts = [gradient(share / (total * errors)) for share, (errors, gradient) in zip(shares, groups, strict=True)]
    return math.log(worst) + math.log(total) / _SHARPNESS, np.sum(parts, axis=0)
