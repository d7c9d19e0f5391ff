"""The base station's uniform linear array."""

import math
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from aodflow.dsp.errors import AmbiguityWarning, InputError
from aodflow.dsp.model.wavefront import plane_wave, positions
from aodflow.dsp.types import ComplexArray, RealArray

SPEED_OF_LIGHT = 299_792_458.0
MAX_ELEMENTS = 4096


@dataclass(frozen=True)
class Ula:
    """A uniform linear array with response `a_k = g_k exp(+j 2 pi spacing k sin(theta))`.

    `spacing` is in wavelengths. `mirrored` flips the exponent's sign, for an array wired the other way.
    `gains` are the complex element gains `g_k` from a calibration; None is an ideal array.
    """

    elements: int = 64
    spacing: float = 0.5
    mirrored: bool = False
    gains: tuple[complex, ...] | None = None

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

    @classmethod
    def from_metres(cls, elements: int, spacing_m: float, carrier_hz: float) -> Self:
        """The array whose elements are `spacing_m` apart at the carrier frequency `carrier_hz`."""
        if not (spacing_m > 0 and carrier_hz > 0):
            raise InputError("the spacing in metres and the carrier frequency in Hz must both be positive")
        return cls(elements, spacing_m * carrier_hz / SPEED_OF_LIGHT)

    @cached_property
    def element_gains(self) -> ComplexArray:
        """The gains `g_k`, shape (elements,); ones for an ideal array."""
        return np.ones(self.elements, complex) if self.gains is None else np.array(self.gains)

    @property
    def endfire_step(self) -> float:
        """The phase step between neighbouring elements at +90 degrees, in radians."""
        return 2 * math.pi * self.spacing * (-1 if self.mirrored else 1)

    @property
    def unambiguous_deg(self) -> float:
        """Angles within plus or minus this have no grating lobe among themselves."""
        return math.degrees(math.asin(min(1.0, 0.5 / self.spacing)))

    def phase_step(self, angles_deg: ArrayLike) -> RealArray:
        """The phase step between neighbouring elements, in radians, not wrapped."""
        return np.asarray(self.endfire_step * np.sin(np.radians(np.asarray(angles_deg, float))))

    def angle_deg(self, phase_step: ArrayLike) -> RealArray:
        """The inverse of `phase_step`; a step beyond endfire gives plus or minus 90 degrees."""
        sines = np.minimum(np.maximum(np.asarray(phase_step, float) / self.endfire_step, -1.0), 1.0)
        return np.asarray(np.degrees(np.arcsin(sines)))

    def steering(self, angles_deg: ArrayLike) -> ComplexArray:
        """`a(theta)` for angles of any shape (...), as (..., elements)."""
        return np.asarray(self.element_gains * plane_wave(self.phase_step(angles_deg), np.arange(self.elements)))

    def steering_derivative(self, angles_deg: ArrayLike) -> ComplexArray:
        """`da/dtheta` per radian, as (..., elements), with the phase reference held at the array's centre."""
        slope = self.endfire_step * np.cos(np.radians(np.asarray(angles_deg, float)))
        return np.asarray(1j * slope[..., None] * positions(self.elements) * self.steering(angles_deg))

    def beamwidth_deg(self, angle_deg: float = 0.0) -> float:
        """The half-power width of a beam steered to `angle_deg`."""
        aperture = self.elements * self.spacing * max(math.cos(math.radians(angle_deg)), 1e-9)
        return min(180.0, math.degrees(0.886 / aperture))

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
