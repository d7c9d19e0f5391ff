"""An array whose response comes from measurements, and not from its geometry."""

import hashlib
import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from aodflow.dsp.errors import InputError
from aodflow.dsp.model.array import Array, UniformArray
from aodflow.dsp.types import BoolArray, ComplexArray, RealArray

VIRTUAL_SPACING = 0.25
"""Wavelengths. It only scales the steps, and at this size no two directions wrap onto each other."""
DEGREE = 3

TABLE_TYPES = {
    "box": "<f8",
    "lengths": "<f8",
    "places": "<f8",
    "coefficients": "<c8",
    "known": "?",
    "beams": "<c16",
    "has_phases": "?",
}
"""The parts of a measured array's table, and the types in which they are stored."""

_SAME_BEAM = 1e-4  # of a beam's power: weights that were saved with a few digits still match


def spline_knots(box: RealArray, sizes: tuple[int, ...]) -> tuple[RealArray, ...]:
    """The even knots of a spline over `box` (2, axes) with this many coefficients along each axis."""
    return tuple(
        low + (high - low) * np.arange(-DEGREE, size + 1) / (size - DEGREE)
        for low, high, size in zip(box[0], box[1], sizes, strict=True)
    )


class MeasuredArray(Array):
    """An array whose response was measured, as `calibrate` makes it. Treat it as constant.

    `nominal` is the uniform array that beams are designed for. Steps are as for `Ula`, and port `k` has the field
    `exp(j steps . places[:, k]) spline_k(steps)`.
    The ports are the elements, which serve any codebook, or else the beams that were measured. The `table` holds:

    - `box` (2, axes): the lowest and highest steps of the spline and of `known`;
    - `lengths` (axes,) and `places` (axes, ports): the aperture, and each port's place, in virtual spacings;
    - `coefficients` (..., ports): the cubic B-spline's, with one leading axis for each of the array's;
    - `known` (...): for equal cells that fill the box, whether measurements surround them;
    - `beams` (elements, ports): the weights of the measured beams; empty where the ports are elements;
    - `has_phases`: false if the beams' powers alone were measured.
    """

    spacing, mirrored, gains = VIRTUAL_SPACING, False, None

    def __init__(self, nominal: UniformArray, table: Mapping[str, ArrayLike]) -> None:
        self._nominal, self.elements = nominal, nominal.elements
        try:
            self.table = _checked(table, nominal.elements)
        except (KeyError, TypeError, ValueError, IndexError) as error:
            raise InputError(f"the measured response is damaged ({error}); calibrate again") from None

    def __repr__(self) -> str:
        ports = f"{self.table['places'].shape[1]} {'elements' if self.serves_any_codebook else 'beams'}"
        return f"MeasuredArray({ports}, {self.axes} angle(s))"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, MeasuredArray) and self.identity == other.identity

    def __hash__(self) -> int:
        return hash(self.identity)

    def __reduce__(self) -> tuple[Any, ...]:
        return MeasuredArray, (self._nominal, self.table)

    @cached_property
    def lengths(self) -> tuple[float, ...]:
        return tuple(self.table["lengths"].tolist())

    @cached_property
    def identity(self) -> tuple[Any, ...]:
        digest = hashlib.sha256(b"".join(repr(part.shape).encode() + part.tobytes() for part in self.table.values()))
        return *self._nominal.identity, digest.hexdigest()

    @property
    def nominal(self) -> UniformArray:
        return self._nominal

    @property
    def has_phases(self) -> bool:
        return bool(self.table["has_phases"])

    @property
    def serves_any_codebook(self) -> bool:
        """Whether the elements were measured, and not only one codebook's beams."""
        return not self.table["beams"].size

    def knows(self, steps: RealArray) -> BoolArray:
        (low, high), known = self.table["box"], self.table["known"]
        inside = ((steps >= low) & (steps < high)).all(axis=-1)
        cells = (np.where(inside[..., None], (steps - low) / (high - low), 0) * known.shape).astype(np.int64)
        return np.asarray(inside & known[tuple(np.moveaxis(np.minimum(cells, np.array(known.shape) - 1), -1, 0))])

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import NdBSpline

        coefficients = self.table["coefficients"].astype(complex)
        return NdBSpline(spline_knots(self.table["box"], coefficients.shape[:-1]), coefficients, DEGREE)

    def _held(self, steps: RealArray) -> tuple[RealArray, RealArray]:
        """Where the spline is read, and that place's slope. It levels off within one knot of the box."""
        low, high = self.table["box"]
        knot = (high - low) / (np.array(self.table["coefficients"].shape[:-1]) - DEGREE)
        nearest = np.clip(steps, low, high)
        beyond = np.tanh((steps - nearest) / knot)
        return nearest + knot * beyond, 1 - beyond**2

    def field(self, parameters: RealArray, offset: ArrayLike = 0.0) -> ComplexArray:
        steps = parameters * (1 + np.asarray(offset, float)[..., None])
        return np.asarray(self._spline(self._held(steps)[0]) * np.exp(1j * (steps @ self.table["places"])))

    def field_with_slopes(self, parameters: RealArray, offset: ArrayLike = 0.0) -> tuple[ComplexArray, ComplexArray]:
        scale, places = 1 + np.asarray(offset, float)[..., None], self.table["places"]
        steps = parameters * scale
        (held, held_slopes), wave = self._held(steps), np.exp(1j * (steps @ places))
        field = self._spline(held) * wave
        slopes = np.stack([self._spline(held, nu=order) for order in np.eye(self.axes, dtype=int)], axis=-2)
        slopes = slopes * held_slopes[..., None] * wave[..., None, :] + 1j * places * field[..., None, :]
        return field, scale[..., None] * slopes

    def port_weights(self, weights: ComplexArray) -> ComplexArray:
        if self.serves_any_codebook:
            return weights
        measured, each = self.table["beams"], np.arange(weights.shape[1])
        overlaps, sizes = measured.conj().T @ weights, np.sum(np.abs(measured) ** 2, axis=0) + 1e-300
        correlation = np.abs(overlaps) ** 2 / sizes[:, None] / (np.sum(np.abs(weights) ** 2, axis=0) + 1e-300)
        # A beam that was swept twice keeps its own measurement.
        ports = (correlation + 1e-9 * np.eye(*correlation.shape)).argmax(axis=0)
        if len(unknown := np.flatnonzero((correlation[ports, each] < 1 - _SAME_BEAM) & weights.any(axis=0))):
            raise InputError(
                f"the calibration holds the patterns of {measured.shape[1]} beams, and beam {unknown[0]} (from 0) of "
                "this codebook is none of them; use the codebook that was measured, or calibrate with this one, with "
                "a full sweep of complex samples, or from element patterns"
            )
        chosen = np.zeros(correlation.shape, complex)
        chosen[ports, each] = overlaps[ports, each] / sizes[ports]
        return chosen


def _checked(given: Mapping[str, ArrayLike], elements: int) -> dict[str, NDArray[Any]]:
    """The table in its own types and shapes, which MATLAB's files do not keep."""
    table = {name: np.array(given[name], dtype, order="C") for name, dtype in TABLE_TYPES.items()}
    axes, ports = table["lengths"].size, table["coefficients"].shape[-1]
    shapes = {"box": (2, axes), "lengths": (axes,), "places": (axes, ports), "has_phases": ()}
    shapes |= {"known": table["known"].shape[-axes:], "beams": (elements, ports) if table["beams"].size else (0,)}
    table |= {name: table[name].reshape(shape) for name, shape in shapes.items()}
    sizes, (low, high) = table["coefficients"].shape[:-1], table["box"]
    if not (axes in (1, 2) and len(sizes) == table["known"].ndim == axes and min(sizes) > DEGREE):
        raise ValueError("its parts do not fit together")
    if not table["beams"].size and ports != elements:
        raise ValueError(f"it has {ports} patterns for {elements} elements")
    if not all(np.isfinite(part).all() for part in table.values()) or not table["coefficients"].any():
        raise ValueError("its values must be finite and not all zero")
    if not (table["known"].any() and (high - low > 1e-9).all() and (np.abs(table["box"]) <= math.pi).all()):
        raise ValueError("it covers no direction")
    if not ((table["lengths"] >= 1).all() and table["lengths"].prod() <= 2**16):
        raise ValueError("its aperture is out of range")
    return table
