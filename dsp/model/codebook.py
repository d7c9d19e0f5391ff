"""A codebook: the analog beams that the base station sweeps."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aodflow.dsp.errors import InputError
from aodflow.dsp.model.array import Ula
from aodflow.dsp.types import ComplexArray

MAX_BEAMS = 1024
MAX_WEIGHTS = 2**18

Interval = tuple[float, float]


def checked_intervals(intervals_deg: Iterable[Sequence[float]]) -> tuple[Interval, ...]:
    """The intervals as (low, high) pairs of degrees, or an `InputError`."""
    checked = []
    for interval in intervals_deg:
        try:
            low, high = (float(end) for end in interval)
        except (TypeError, ValueError):
            raise InputError(f"an interval is a pair of degrees such as [17, 23], not {interval}") from None
        if not -90 <= low <= high <= 90:
            raise InputError(f"the interval {low:g}:{high:g} must run from low to high within -90 and 90 degrees")
        checked.append((low, high))
    return tuple(checked)


def check_size(elements: int, beams: int) -> None:
    """Refuse a codebook too large to work with."""
    if not 1 <= beams <= MAX_BEAMS or elements * beams > MAX_WEIGHTS:
        raise InputError(
            f"a codebook has 1 to {MAX_BEAMS} beams and at most {MAX_WEIGHTS} weights, "
            f"not {elements} elements x {beams} beams"
        )


class Codebook:
    """The matrix `F` (elements x beams), the array that sends it and where its paths are expected.

    `weights` is `F` as given. Every formula uses `unit_weights`, so the scale of `F` never matters.
    `record` says how the codebook was designed; it holds JSON values only. Treat a codebook as constant.
    """

    def __init__(
        self,
        weights: ArrayLike,
        array: Ula | None = None,
        intervals_deg: Iterable[Sequence[float]] = (),
        record: Mapping[str, Any] | None = None,
    ) -> None:
        self.weights: ComplexArray = np.array(weights, dtype=np.complex128, order="C")
        self.weights.flags.writeable = False
        if self.weights.ndim != 2:
            raise InputError(f"a codebook is a matrix of elements x beams, not of shape {self.weights.shape}")
        check_size(self.elements, self.beams)
        if not np.isfinite(self.weights).all() or not self.weights.any():
            raise InputError("the codebook's weights must be finite and not all zero")
        self.array = array or Ula(self.elements)
        if self.array.elements != self.elements:
            raise InputError(
                f"the codebook has {self.elements} rows but the array has {self.array.elements} elements; "
                "give the matrix as elements x beams"
            )
        self.intervals_deg = checked_intervals(intervals_deg)
        self.record = dict(record or {})

    def __repr__(self) -> str:
        return f"Codebook({self.elements} elements x {self.beams} beams, id {self.id})"

    @property
    def elements(self) -> int:
        return int(self.weights.shape[0])

    @property
    def beams(self) -> int:
        return int(self.weights.shape[1])

    @cached_property
    def weights_id(self) -> str:
        """16 hex digits that hash `F` alone, in single precision: the name that a frame gives its beams."""
        single = self.weights.astype("<c8") + np.complex64(0)  # adding zero turns -0.0 into 0.0
        return _digest(repr(single.shape).encode(), single.tobytes())

    @cached_property
    def id(self) -> str:
        """16 hex digits that hash all that bears on an estimate: `F`, the array and the intervals."""
        elements, spacing, mirrored, gains = astuple(self.array)
        described = (int(elements), self.beams, float(spacing), bool(mirrored), gains, self.intervals_deg)
        return _digest(repr(described).encode(), self.weights.astype("<c16").tobytes())

    @cached_property
    def unit_weights(self) -> ComplexArray:
        """`F` scaled so that `trace(F F^H)` is the number of beams: unit transmit power."""
        scaled = self.weights / np.abs(self.weights).max()
        return np.asarray(scaled * (np.sqrt(self.beams) / np.linalg.norm(scaled)))

    @cached_property
    def effective_weights(self) -> ComplexArray:
        """`unit_weights` times the element gains: what an ideal array would have to send."""
        return self.array.element_gains[:, None] * self.unit_weights

    def response(self, angles_deg: ArrayLike) -> ComplexArray:
        """The beamspace response `F^T a(theta)` for angles of any shape (...), as (..., beams)."""
        return self.array.steering(angles_deg) @ self.unit_weights

    def response_derivative(self, angles_deg: ArrayLike) -> ComplexArray:
        """`F^T da/dtheta` per radian, as (..., beams), with the phase reference at the array's centre."""
        return self.array.steering_derivative(angles_deg) @ self.unit_weights

    def with_array(self, array: Ula) -> "Codebook":
        """The same weights on another array, such as a calibrated one. The intervals follow the beams."""
        intervals = self.intervals_deg
        if array.endfire_step != self.array.endfire_step:
            moved = (sorted(array.angle_deg(self.array.phase_step(pair))) for pair in intervals)
            intervals = checked_intervals(moved)
        return Codebook(self.weights, array, intervals, self.record)


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]
