"""What one path looks like across a line of elements. A panel's field is the product of two such lines.

A path has one parameter in the far field and three in the near field, along the last axis:

- the *step*: the phase between neighbouring elements at the array's centre, in radians;
- the *curvature*: the element spacing over the range, so zero is a plane wave;
- the *taper*: the slope of the log amplitude per element, beyond what the distances give. Element patterns and the
  receiver's antenna cause one at short range, and it must not pass for a second path.

Phases and angles refer to the array's centre.
"""

import numpy as np
from numpy.typing import ArrayLike

from aodflow.dsp.types import ComplexArray, RealArray

STEP, CURVATURE, TAPER = range(3)


def positions(elements: int) -> RealArray:
    """Each element's place from the array's centre, in spacings."""
    return np.arange(elements) - (elements - 1) / 2


def plane_wave(steps: RealArray, places: ArrayLike) -> ComplexArray:
    """The field (..., elements) for `steps` (...), at `places` counted in spacings from the phase reference."""
    return np.asarray(np.exp(1j * (steps[..., None] * np.asarray(places))))


def _geometry(place: RealArray, endfire: float, parameters: RealArray) -> tuple[RealArray, RealArray, RealArray]:
    """The direction's sine, the curvature, and each element's distance to the path's end over the centre's."""
    sine, curvature = np.clip(parameters[..., STEP, None] / endfire, -1, 1), parameters[..., CURVATURE, None]
    return sine, curvature, np.sqrt(1 - 2 * curvature * place * sine + (curvature * place) ** 2)


def wavefront(elements: int, endfire: float, parameters: RealArray, offset: ArrayLike = 0.0) -> ComplexArray:
    """The field (..., elements) of paths with `parameters` (..., 1 or 3).

    `endfire` is the size of the step at 90 degrees. `offset` (...) is the frequency over the carrier, less one.
    """
    place, scale = positions(elements), 1 + np.asarray(offset, float)
    plane = plane_wave(scale * parameters[..., STEP], place)
    if parameters.shape[-1] == 1:
        return plane
    sine, curvature, distance = _geometry(place, endfire, parameters)
    # `(1 - distance) / curvature`, in a form that holds through zero curvature.
    nearer = (2 * place * sine - curvature * place**2) / (1 + distance)
    bent = 1j * scale[..., None] * endfire * (nearer - place * sine)
    return np.asarray(plane * np.exp(bent + parameters[..., TAPER, None] * place) / distance)


def log_slopes(elements: int, endfire: float, parameters: RealArray, offset: ArrayLike = 0.0) -> ComplexArray:
    """The derivative of `log(wavefront)` by each parameter: (..., 1 or 3, elements)."""
    place, turn = positions(elements), 1j * (1 + np.asarray(offset, float)[..., None])
    if parameters.shape[-1] == 1:
        return np.asarray(turn * place)[..., None, :]
    sine, curvature, distance = _geometry(place, endfire, parameters)
    by_step = turn * place / distance + curvature * place / (endfire * distance**2)
    stretch = place * (curvature * place - sine) / distance
    bend = -(place**2 + (2 * place * sine - curvature * place**2) * stretch / (1 + distance)) / (1 + distance)
    by_curvature = turn * endfire * bend - stretch / distance
    return np.stack([by_step, by_curvature, np.broadcast_to(place, by_step.shape)], axis=-2)
