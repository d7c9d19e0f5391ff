"""The base station's array: a uniform line, or a uniform panel.

A *direction* is in degrees along a last axis of length `axes`: a line's cone angle, or a panel's azimuth and elevation.
Its *steps* have the same shape: the phase between neighbouring columns, and between neighbouring rows, in radians.
*Angles* are directions as users give them, for which a line has no such last axis.
"""

import math
import re
import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from aodflow.dsp.errors import AmbiguityWarning, InputError
from aodflow.dsp.model.wavefront import log_slopes, plane_wave, positions, wavefront
from aodflow.dsp.types import BoolArray, ComplexArray, RealArray

SPEED_OF_LIGHT = 299_792_458.0
MAX_ELEMENTS = 4096


class Array(ABC):
    """What the model asks of any array."""

    elements: int
    spacing: float
    mirrored: bool
    gains: tuple[complex, ...] | None

    @property
    @abstractmethod
    def lengths(self) -> tuple[float, ...]:
        """The aperture along each axis, in spacings: (columns,) or (columns, rows)."""

    @property
    @abstractmethod
    def identity(self) -> tuple[Any, ...]:
        """Plain values that differ whenever the response does; the first describes the elements."""

    @property
    @abstractmethod
    def nominal(self) -> "UniformArray":
        """The uniform array that beams are designed for."""

    @abstractmethod
    def field(self, parameters: RealArray, offset: ArrayLike = 0.0) -> ComplexArray:
        """What paths (..., parameters) send through each port, (..., ports), at `(1 + offset)` times the carrier.

        The parameters begin with the steps. A uniform array's ports are its elements, without their gains.
        """

    @abstractmethod
    def field_with_slopes(self, parameters: RealArray, offset: ArrayLike = 0.0) -> tuple[ComplexArray, ComplexArray]:
        """`field`, and its derivative by each parameter: (..., parameters, ports)."""

    @abstractmethod
    def port_weights(self, weights: ComplexArray) -> ComplexArray:
        """The matrix (ports, beams) that turns `field` into the response of beams with these weights."""

    @property
    def has_phases(self) -> bool:
        """Whether the response holds the phases between beams, and not only their magnitudes."""
        return True

    def knows(self, steps: RealArray) -> BoolArray:
        """(...): whether the response is known at these steps (..., axes)."""
        return np.ones(steps.shape[:-1], np.bool_)

    @property
    def axes(self) -> int:
        """How many angles a direction has."""
        return len(self.lengths)

    @cached_property
    def beam_steps(self) -> RealArray:
        """(axes,): the step from a beam's peak to its first null."""
        return np.asarray(2 * np.pi / np.array(self.lengths, float))

    @cached_property
    def element_gains(self) -> ComplexArray:
        """The gains `g_k`, shape (elements,); ones for an ideal array."""
        return np.ones(self.elements, complex) if self.gains is None else np.array(self.gains)

    @property
    def endfire_step(self) -> float:
        """The phase step between neighbouring elements at +90 degrees, in radians."""
        return 2 * math.pi * self.spacing * (-1 if self.mirrored else 1)

    def directions(self, angles_deg: ArrayLike) -> RealArray:
        """Angles as directions."""
        angles = np.asarray(angles_deg, float)
        if self.axes == 1:
            return angles[..., None]
        if angles.shape[-1:] != (2,) and angles.size:
            raise InputError(f"on a panel each angle is a pair (azimuth, elevation), and the shape is {angles.shape}")
        return angles if angles.shape[-1:] == (2,) else angles.reshape(*angles.shape, 2)

    def angles(self, directions: RealArray) -> RealArray:
        """The inverse of `directions`, for anything that is shaped like them."""
        return directions[..., 0] if self.axes == 1 else directions

    def steps(self, directions_deg: ArrayLike) -> RealArray:
        """The steps (..., axes) of these directions, not wrapped."""
        return self.endfire_step * direction_cosines(np.asarray(directions_deg, float))

    def directions_deg(self, steps: ArrayLike) -> RealArray:
        """The inverse of `steps`. Those beyond endfire give plus or minus 90 degrees."""
        cosines = np.minimum(np.maximum(np.asarray(steps, float) / self.endfire_step, -1.0), 1.0)
        if self.axes > 1:
            across = np.sqrt(np.maximum(1 - cosines[..., 1] ** 2, 1e-30))
            cosines[..., 0] = np.clip(cosines[..., 0] / across, -1, 1)
        return np.asarray(np.degrees(np.arcsin(cosines)))

    def step_slopes(self, directions_deg: ArrayLike) -> RealArray:
        """The derivative of each step (rows) by each angle (columns), per radian: (..., axes, axes)."""
        radians = np.radians(np.asarray(directions_deg, float))
        slopes = np.cos(radians)[..., None] * np.eye(self.axes)
        if self.axes > 1:
            slopes[..., 0, 0] *= np.cos(radians[..., 1])
            slopes[..., 0, 1] = -np.sin(radians).prod(axis=-1)
        return np.asarray(self.endfire_step * slopes)

    def beamwidths_deg(self, direction_deg: ArrayLike | None = None) -> RealArray:
        """(..., axes): the half-power widths of a beam steered in this direction, by default broadside."""
        at = np.zeros(self.axes) if direction_deg is None else direction_deg
        slopes = np.abs(np.diagonal(self.step_slopes(at), axis1=-2, axis2=-1))
        return np.asarray(np.minimum(180.0, np.degrees(0.886 * self.beam_steps / np.maximum(slopes, 1e-9))))

    def warn_of_grating_lobes(self) -> None:
        """Issue an `AmbiguityWarning` if the spacing is above half a wavelength."""
        if self.spacing > 0.5 * (1 + 1e-9):
            warnings.warn(
                f"a spacing of {self.spacing:.4g} wavelengths has grating lobes: angles are ambiguous "
                f"unless the paths stay in the codebook's intervals or within "
                f"+-{self.unambiguous_deg:.1f} degrees",
                AmbiguityWarning,
                stacklevel=2,
            )

    @property
    def unambiguous_deg(self) -> float:
        """Angles within plus or minus this have no grating lobe among themselves."""
        return math.degrees(math.asin(min(1.0, 0.5 / self.spacing)))


def direction_cosines(directions_deg: RealArray) -> RealArray:
    """`sin(angle)` (..., 1), or `cos(el) sin(az)` and `sin(el)` (..., 2): the direction's part along each axis."""
    radians = np.radians(directions_deg)
    cosines = np.sin(radians)
    if cosines.shape[-1] > 1:
        cosines[..., 0] *= np.cos(radians[..., 1])
    return np.asarray(cosines)


@dataclass(frozen=True, init=False, repr=False, eq=False)
class UniformArray(Array):
    """Equal elements on a grid with one spacing."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """(elements,) or (rows, columns). Weights reshaped to it lie as the elements do."""

    def __post_init__(self) -> None:
        if not 2 <= self.elements <= MAX_ELEMENTS:
            raise InputError(f"an array needs 2 to {MAX_ELEMENTS} elements, not {self.elements}")
        if not 0 < self.spacing <= 100:
            raise InputError(f"the element spacing must be above 0 and at most 100 wavelengths, not {self.spacing}")
        if self.gains is not None:
            object.__setattr__(self, "gains", tuple(complex(gain) for gain in self.gains))
            if len(self.gains) != self.elements:
                raise InputError(
                    f"the calibration has {len(self.gains)} element gains but the array has "
                    f"{self.elements} elements; use the calibration made for this array"
                )
            if not np.isfinite(self.gains).all() or not any(self.gains):
                raise InputError("the element gains must be finite and not all zero; calibrate again")

    def __repr__(self) -> str:
        shown = {each.name: repr(getattr(self, each.name)) for each in fields(self)}
        shown |= {"gains": f"<{self.elements} values>"} if self.gains else {}
        return f"{type(self).__name__}({', '.join(f'{name}={text}' for name, text in shown.items())})"

    @property
    def lengths(self) -> tuple[int, ...]:
        return self.shape[::-1]

    @property
    def identity(self) -> tuple[Any, ...]:
        size = int(self.elements) if self.axes == 1 else tuple(map(int, self.shape))
        return size, float(self.spacing), bool(self.mirrored), self.gains

    @property
    def nominal(self) -> Self:
        return self

    def changed(self, **changes: Any) -> Self:
        """The array with another `spacing`, `mirrored` or `gains`."""
        return replace(self, **changes)

    def reshaped(self) -> list["UniformArray"]:
        """Every other line or panel that these elements make, in the same order."""
        count = self.elements
        shapes = [(count,), *((rows, count // rows) for rows in range(2, count // 2 + 1) if count % rows == 0)]
        return [uniform_array(each, self.spacing, self.mirrored, self.gains) for each in shapes if each != self.shape]

    @cached_property
    def places(self) -> RealArray:
        """(axes, elements): each element's place from the array's centre, in spacings."""
        return np.array([grid.ravel() for grid in np.meshgrid(*map(positions, self.lengths))])

    def field(self, parameters: RealArray, offset: ArrayLike = 0.0) -> ComplexArray:
        if self.axes == 1:
            return wavefront(self.elements, abs(self.endfire_step), parameters, offset)
        steps = parameters * (1 + np.asarray(offset, float)[..., None])
        columns, rows = (plane_wave(steps[..., axis], positions(size)) for axis, size in enumerate(self.lengths))
        return (rows[..., None] * columns[..., None, :]).reshape(*rows.shape[:-1], self.elements)

    def field_with_slopes(self, parameters: RealArray, offset: ArrayLike = 0.0) -> tuple[ComplexArray, ComplexArray]:
        field = self.field(parameters, offset)
        if self.axes == 1:
            return field, field[..., None, :] * log_slopes(self.elements, abs(self.endfire_step), parameters, offset)
        return field, field[..., None, :] * (1j * (1 + np.asarray(offset, float)[..., None, None]) * self.places)

    def port_weights(self, weights: ComplexArray) -> ComplexArray:
        return self.element_gains[:, None] * weights

    def steering(self, angles_deg: ArrayLike) -> ComplexArray:
        """`a` for angles (...) or on a panel (..., 2), as (..., elements). Its phase is zero at the first element."""
        phases = self.steps(self.directions(angles_deg)) @ (self.places - self.places[:, :1])
        return np.asarray(self.element_gains * np.exp(1j * phases))

    def steering_derivative(self, angles_deg: ArrayLike) -> ComplexArray:
        """`da/dtheta` per radian, with the phase reference held at the array's centre.

        It is (..., elements), or on a panel (..., 2, elements): by the azimuth and by the elevation.
        """
        turns = 1j * self.step_slopes(self.directions(angles_deg)).mT @ self.places
        slopes = turns * self.steering(angles_deg)[..., None, :]
        return np.asarray(slopes[..., 0, :] if self.axes == 1 else slopes)


@dataclass(frozen=True, repr=False)
class Ula(UniformArray):
    """A uniform linear array. Element `k`, from 0, has the response `a_k = g_k exp(+j 2 pi spacing k sin(theta))`.

    `theta` is the angle from broadside. In the methods, a *step* is the phase between neighbouring elements in
    radians, and a *direction* is an angle in degrees along a last axis of length `axes`.
    """

    elements: int = 64
    """The number of elements."""
    spacing: float = 0.5
    """The distance between neighbouring elements, in wavelengths."""
    mirrored: bool = False
    """Flips the exponent's sign, for an array that is wired the other way."""
    gains: tuple[complex, ...] | None = None
    """The complex gain `g_k` of each element, from a calibration. None is an ideal array."""

    @classmethod
    def from_metres(cls, elements: int, spacing_m: float, carrier_hz: float) -> Self:
        """The array whose elements are `spacing_m` apart at the carrier frequency `carrier_hz`."""
        if not (spacing_m > 0 and carrier_hz > 0):
            raise InputError("the spacing in metres and the carrier frequency in Hz must both be positive")
        return cls(elements, spacing_m * carrier_hz / SPEED_OF_LIGHT)

    @property
    def shape(self) -> tuple[int]:
        return (self.elements,)

    def phase_step(self, angles_deg: ArrayLike) -> RealArray:
        """The phase step between neighbouring elements, in radians, not wrapped."""
        return self.steps(self.directions(angles_deg))[..., 0]

    def angle_deg(self, phase_step: ArrayLike) -> RealArray:
        """The inverse of `phase_step`; a step beyond endfire gives plus or minus 90 degrees."""
        return self.directions_deg(np.asarray(phase_step, float)[..., None])[..., 0]

    def beamwidth_deg(self, angle_deg: float = 0.0) -> float:
        """The half-power width of a beam steered to `angle_deg`."""
        return float(self.beamwidths_deg([angle_deg])[0])


@dataclass(frozen=True, repr=False)
class Upa(UniformArray):
    """A uniform planar array, or panel, in the y-z plane and facing +x. Its last three fields are those of `Ula`.

    Element `row * columns + column` has the phase `2 pi spacing (column cos(el) sin(az) + row sin(el))` for a path at
    the azimuth `az` and the elevation `el`. Wherever a line takes an angle, a panel takes the pair (az, el).
    """

    rows: int = 8
    """The number of elements along z."""
    columns: int = 8
    """The number of elements along y."""
    spacing: float = 0.5
    mirrored: bool = False
    gains: tuple[complex, ...] | None = None

    def __post_init__(self) -> None:
        if min(self.rows, self.columns) < 2:
            raise InputError(
                f"a panel needs at least 2 rows and 2 columns, not {self.rows}x{self.columns}; "
                "for a line, give only its number of elements"
            )
        object.__setattr__(self, "elements", self.rows * self.columns)
        super().__post_init__()

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns


def parse_shape(elements: Any) -> tuple[int, ...]:
    """(elements,) or (rows, columns), from a number, text such as `64` or `8x8`, or a pair. One row is a line."""
    parts = re.split(r"\s*[x\N{MULTIPLICATION SIGN}]\s*", elements.lower()) if isinstance(elements, str) else elements
    try:
        sizes = np.asarray(parts, float).ravel()
    except (TypeError, ValueError):
        sizes = np.zeros(0)
    if len(sizes) not in (1, 2) or not (np.isfinite(sizes) & (sizes == np.rint(sizes))).all():
        raise InputError(f"the array's size is a number of elements, or ROWSxCOLUMNS as in 8x8, not {elements!r:.40}")
    return tuple(map(int, sizes[1:] if len(sizes) == 2 and sizes[0] == 1 else sizes))


def shape_text(shape: tuple[int, ...]) -> str:
    """As `parse_shape` reads it: `64` or `8x8`."""
    return "x".join(map(str, shape))


def uniform_array(
    elements: Any, spacing: float = 0.5, mirrored: bool = False, gains: tuple[complex, ...] | None = None
) -> UniformArray:
    """The line or the panel whose size is anything that `parse_shape` takes."""
    shape = parse_shape(elements)
    if len(shape) == 1:
        return Ula(shape[0], spacing, mirrored, gains)
    return Upa(shape[0], shape[1], spacing, mirrored, gains)
