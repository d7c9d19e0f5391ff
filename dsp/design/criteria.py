"""How well a codebook will estimate, over its intervals, with gradients for the designers.

Weights are those of an ideal array, (elements, beams), at unit power per beam. A gradient `G` of a real `f`
means `df = Re(sum(conj(G) dF))`.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from aodflow.dsp.design.esprit_error import AxisShift, summed_outer
from aodflow.dsp.design.grids import cosine_bounds, lattice
from aodflow.dsp.model.array import UniformArray
from aodflow.dsp.model.bounds import power_sensitivities
from aodflow.dsp.model.codebook import Interval
from aodflow.dsp.model.shift_invariance import axes_of
from aodflow.dsp.types import BoolArray, ComplexArray, RealArray

Criterion = Callable[[ComplexArray], tuple[float, ComplexArray]]
"""From weights to a value to minimise and its gradient."""

_Errors = tuple[RealArray, Callable[[RealArray], ComplexArray]]
"""Mean square errors, and the function from the gradient by those to the gradient by the weights."""

_SHARPNESS = 20.0  # of the smooth maximum of log errors
_MOST_CORRELATION = 0.6  # squared correlation allowed between the responses of distant angles
_MOST_POWER_CORRELATION = 0.8  # the same for magnitudes, which are all positive and so more alike
_LEAST_GAIN = 0.25  # of what even sum beams would give
_LEAST_KEPT_GAIN = 0.02  # the same, for what ESPRIT keeps of a path on a panel
# By the number of axes: the scenes along an axis for each beam step, the fewest and the most.
_SCENES = {1: (6, 17, 600), 2: (3, 7, 33)}
_MOST_JOINT_SCENES = 40


class Scenes:
    """The angles that a design must serve: one path anywhere in the intervals, and one in each at once.

    On a panel the azimuth's error and the elevation's each count as one.
    """

    def __init__(self, array: UniformArray, intervals: Sequence[Interval], beams: int, snr_db: float, snapshots: int):
        self.array = array
        self._noise = 1 / (2 * snapshots * 10 ** (snr_db / 10))
        self._snr, self._snapshots = 10 ** (snr_db / 10), snapshots
        ends = np.clip(intervals, -89.0, 89.0)  # no array has any accuracy at endfire
        steps = array.endfire_step * np.array([cosine_bounds(tuple(each)) for each in ends])
        widths = np.ptp(steps, axis=1) / array.beam_steps
        density, fewest, most = _SCENES[array.axes]
        counts = np.clip(np.ceil(density * widths).astype(int) + 1, fewest, most)
        alone = np.concatenate([lattice(tuple(each), sizes) for each, sizes in zip(ends, counts, strict=True)])
        self._directions = [alone[:, None]]
        if 1 < len(ends) <= beams - 2:
            sizes = np.minimum(counts.max(axis=0), int(_MOST_JOINT_SCENES ** (1 / array.axes)))
            together = np.stack([lattice(tuple(each), sizes) for each in ends], axis=1)
            if (apart := self._resolvable(together)).any():
                self._directions.append(together[apart])
        self.angles: list[RealArray] = [array.angles(each) for each in self._directions]
        """Degrees, (scenes, paths) or on a panel (scenes, paths, 2), for each number of paths."""
        self._steering = [array.steering(angles) for angles in self.angles]
        self._slopes = [array.steering_derivative(each).reshape(len(each), -1, array.elements) for each in self.angles]
        """(scenes, paths x axes, elements)"""
        self._even_gain = array.elements * beams / (widths + 1).prod(axis=1).sum()

    def _resolvable(self, directions: RealArray) -> BoolArray:
        """Which scenes (scenes, paths, axes) have every two paths half a beam apart along some axis."""
        steps, (one, other) = self.array.steps(directions), np.triu_indices(directions.shape[1], 1)
        clear = np.abs(steps[:, one] - steps[:, other]) > self.array.beam_steps / 2
        if self.array.axes > 1:  # ESPRIT cannot part two paths along an axis of two elements
            clear &= np.array(self.array.lengths) > 2
        return np.asarray(np.all(np.any(clear, axis=2), axis=1))

    def worst_esprit_deg(self, weights: ComplexArray) -> float:
        """Plain ESPRIT's largest RMSE over the scenes, to first order in the noise; infinite if it cannot run."""
        shifts = self._shifts(weights)
        if self.array.axes > 1 and min(shift.directions_left for shift in shifts) < self._directions[-1].shape[1]:
            return math.inf
        return math.degrees(math.sqrt(max(errors.max() for errors, _ in self._esprit_errors(weights, shifts, 0.0))))

    def esprit_criterion(self, weights: ComplexArray) -> tuple[float, ComplexArray]:
        """A smooth maximum of the log of ESPRIT's mean square error.

        On a panel, first-order errors can be lowered by leaving ESPRIT almost nothing of a path, where the second
        order then dominates. So there an error counts for more as the gain that is kept nears a floor.
        """
        floor = _LEAST_KEPT_GAIN * self._even_gain if self.array.axes > 1 else 0.0
        return _smooth_maximum(self._esprit_errors(weights, self._shifts(weights), floor))

    def crb_criterion(self, weights: ComplexArray) -> tuple[float, ComplexArray]:
        """A smooth maximum of the log of the bound, plus penalties on ambiguity and on holes in the gain."""
        groups = [self._bounds(weights, *group) for group in zip(self._steering, self._slopes, strict=True)]
        value, gradient = _smooth_maximum(groups)
        penalty, penalty_gradient = self._ambiguity(weights)
        return value + penalty, gradient + penalty_gradient

    def power_criterion(self, weights: ComplexArray) -> tuple[float, ComplexArray]:
        """`crb_criterion` for a receiver that has only the beams' powers."""
        groups = zip(self._steering, self._slopes, strict=True)
        readable = [group for group in groups if (2 + self.array.axes) * group[0].shape[1] < weights.shape[1]]
        value, gradient = _smooth_maximum([self._power_bounds(weights, *group) for group in readable])
        penalty, penalty_gradient = self._ambiguity(weights, phases=False)
        return value + penalty, gradient + penalty_gradient

    def _power_bounds(self, weights: ComplexArray, steering: ComplexArray, slopes: ComplexArray) -> _Errors:
        """The `power` bound of `crb_deg`, with its gradient."""
        responses, changes, paths = steering @ weights, slopes @ weights, steering.shape[1]
        angles, by_path = slopes.shape[1], (len(slopes), paths, self.array.axes, -1)
        powers = np.full(responses.shape[:2], self._snr)
        columns, precision = power_sensitivities(responses, changes.reshape(by_path), powers)
        fisher = (columns * precision[:, None]) @ columns.mT
        inverse = np.linalg.inv(fisher * (1 + 1e-12 * np.eye(fisher.shape[1])))[:, :angles]
        errors = np.diagonal(inverse, axis1=1, axis2=2) / self._snapshots

        def gradient(by_errors: RealArray) -> ComplexArray:
            influence = inverse @ columns
            by_influence = -by_errors[..., None] * influence / self._snapshots
            by_columns = 2 * (inverse.mT @ by_influence) * precision[:, None]
            by_signal = -2 * precision**2 * np.sum(by_influence * influence, axis=1)
            by_slope = (2 * self._snr * by_columns[:, :angles]).reshape(by_path)
            by_pattern = by_columns[:, angles:-1] + self._snr * by_signal[:, None]
            by_responses = np.sum(by_slope * changes.reshape(by_path), axis=2) + 2 * by_pattern * responses
            return summed_outer(slopes, by_slope * responses[:, :, None]) + summed_outer(steering, by_responses)

        return errors, gradient

    def _shifts(self, weights: ComplexArray) -> list[AxisShift]:
        return [AxisShift(weights, axis) for axis in axes_of(self.array.shape)]

    def _esprit_errors(self, weights: ComplexArray, shifts: list[AxisShift], floor: float) -> list[_Errors]:
        groups = zip(self._directions, self._steering, strict=True)
        return [self._esprit(weights, shifts, floor, *group) for group in groups]

    def _esprit(
        self,
        weights: ComplexArray,
        shifts: list[AxisShift],
        floor: float,
        directions: RealArray,
        steering: ComplexArray,
    ) -> _Errors:
        """The mean square error of each angle, (axes, scenes, paths): noise and bias."""
        responses, slopes = steering @ weights, self.array.step_slopes(directions)
        neighbours = (1, self.array.lengths[0])[: len(shifts)]
        roots = np.array([steering[..., element, None] for element in neighbours])
        perturbations, noise_gains, pullbacks = zip(
            *map(AxisShift.perturbations, shifts, [steering] * len(shifts), roots), strict=True
        )
        rows, noise_gain = np.array(perturbations), floor * np.array(noise_gains)
        if len(shifts) > 1:  # the azimuth is read from the columns' step at the estimated elevation
            coupling = -(slopes[..., 0, 1] / slopes[..., 1, 1])[..., None] * roots[0] / roots[1]
            rows[0] += coupling * rows[1]
        bias = (np.sum(rows * responses, axis=-1, keepdims=True) / roots).imag
        per_radian = np.moveaxis(np.diagonal(slopes, axis1=-2, axis2=-1), -1, 0) ** -2
        errors = per_radian * (self._noise * np.sum(np.abs(rows) ** 2, axis=-1) + bias[..., 0] ** 2)
        penalty_factor = 1 + noise_gain**2

        def gradient(by_errors: RealArray) -> ComplexArray:
            scale = 2 * (by_errors * penalty_factor * per_radian)[..., None]
            by_move = 1j * scale * bias * roots
            by_rows = scale * self._noise * rows + by_move * responses.conj()
            if len(shifts) > 1:
                by_rows[1] += coupling.conj() * by_rows[0]
            parts = zip(
                pullbacks, by_rows, by_move * rows.conj(), 2 * floor * by_errors * errors * noise_gain, strict=True
            )
            return np.asarray(np.sum([pullback(*gradients) for pullback, *gradients in parts], axis=0))

        return errors * penalty_factor, gradient

    def _bounds(self, weights: ComplexArray, steering: ComplexArray, slopes: ComplexArray) -> _Errors:
        """The conditional bound of `crb_deg`, in the form that can be differentiated."""
        responses, changes = steering @ weights, slopes @ weights
        shared = np.linalg.solve(responses.conj() @ responses.mT, responses.conj() @ changes.mT)
        orthogonal = changes - shared.mT @ responses
        if self.array.axes > 1:
            # What a path's other angle could explain is no information. At the best share its own slope is zero.
            other = np.arange(orthogonal.shape[1]) ^ 1
            share = np.sum(orthogonal * orthogonal[:, other].conj(), axis=2).real / np.sum(
                np.abs(orthogonal[:, other]) ** 2, axis=2
            )
            orthogonal = orthogonal - share[..., None] * orthogonal[:, other]
        information = np.sum(np.abs(orthogonal) ** 2, axis=2)
        errors = self._noise / information

        def gradient(by_errors: RealArray) -> ComplexArray:
            by_orthogonal = -2 * (by_errors * errors / information)[..., None] * orthogonal
            if self.array.axes > 1:
                by_orthogonal = by_orthogonal - (share[..., None] * by_orthogonal)[:, other]
            return summed_outer(slopes, by_orthogonal) - summed_outer(steering, shared.conj() @ by_orthogonal)

        return errors, gradient

    @cached_property
    def _sidelobe_grid(self) -> tuple[int, ...]:
        """The size of the grid on which sidelobes are sought, along each dimension of the array's shape."""
        return tuple(4 * size if self.array.axes == 1 else max(2 * size, 12) for size in self.array.shape)

    @cached_property
    def _distant(self) -> BoolArray:
        """(scenes, grid points): which points lie outside the main lobe of a lone path."""
        grids = np.meshgrid(*(2 * np.pi * np.arange(points) / points for points in self._sidelobe_grid[::-1]))
        apart = self.array.steps(self._directions[0]) - np.stack([grid.ravel() for grid in grids], axis=-1)
        return np.asarray((np.abs((apart + np.pi) % (2 * np.pi) - np.pi) > 0.9 * self.array.beam_steps).any(axis=-1))

    def _ambiguity(self, weights: ComplexArray, phases: bool = True) -> tuple[float, ComplexArray]:
        """The penalty on distant angles that look alike and on holes in the gain, with its gradient.

        A name `by_x` is the gradient by `x`.
        """
        steering, points, shape = self._steering[0][:, 0], self._sidelobe_grid, self.array.shape
        inside, beams, across = steering @ weights, weights.shape[1], range(len(shape))
        on_grid = np.fft.ifftn(weights.reshape(*shape, beams), points, across, "forward").reshape(-1, beams)
        phasors: list[ComplexArray | float] = [1.0, 1.0]
        if not phases:
            sizes = [np.sqrt(np.abs(each) ** 2 + 1e-4 * self._even_gain) for each in (inside, on_grid)]
            phasors, (inside, on_grid) = [inside / sizes[0], on_grid / sizes[1]], sizes
        gain = np.sum(np.abs(inside) ** 2, axis=1)[:, None]
        # A faint sidelobe causes no ambiguity, whatever its shape.
        other_gain = np.sum(np.abs(on_grid) ** 2, axis=1) + 0.02 * self._even_gain
        overlap = inside @ on_grid.conj().T
        correlation = np.abs(overlap) ** 2 / (gain * other_gain)
        excess = self._distant * np.maximum(correlation - (_MOST_CORRELATION if phases else _MOST_POWER_CORRELATION), 0)
        hole = np.maximum(1 - gain / (_LEAST_GAIN * self._even_gain), 0)
        by_overlap = 4 * excess * overlap / (gain * other_gain)
        by_size = -4 * excess * correlation
        by_gain = by_size.sum(axis=1, keepdims=True) / gain - 4 * hole / (_LEAST_GAIN * self._even_gain)
        by_inside = by_overlap @ on_grid + by_gain * inside
        by_on_grid = by_overlap.conj().T @ inside + (by_size.sum(axis=0) / other_gain)[:, None] * on_grid
        by_weights = np.fft.fftn((by_on_grid * phasors[1]).reshape(*points, beams), axes=across)
        gradient = steering.conj().T @ (by_inside * phasors[0]) + by_weights[tuple(map(slice, shape))].reshape(
            -1, beams
        )
        return float(np.sum(excess**2) + np.sum(hole**2)), gradient


def _smooth_maximum(groups: list[_Errors]) -> tuple[float, ComplexArray]:
    worst = max(errors.max() for errors, _ in groups)
    shares = [(errors / worst) ** _SHARPNESS for errors, _ in groups]
    total = sum(share.sum() for share in shares)
    parts = [gradient(share / (total * errors)) for share, (errors, gradient) in zip(shares, groups, strict=True)]
    return math.log(worst) + math.log(total) / _SHARPNESS, np.sum(parts, axis=0)
