"""A scene's directions as an array sees them."""

import numpy as np
from numpy.typing import ArrayLike

from aodflow.dsp.errors import InputError
from aodflow.dsp.model.array import Array, direction_cosines
from aodflow.dsp.types import ComplexArray, RealArray


def for_each_path(values: ArrayLike, shape: tuple[int, ...], name: str) -> RealArray:
    """`values` broadcast to the paths' shape (..., paths), or an `InputError`."""
    array = np.atleast_1d(np.asarray(values, float))
    try:
        return np.broadcast_to(array, shape).copy()
    except ValueError:
        raise InputError(
            f"{name} has {array.size} values for {shape[-1]} paths; give one, or one for each path"
        ) from None


def scene_angles(array: Array, aod_deg: ArrayLike, elevation_deg: ArrayLike | None = None) -> RealArray:
    """The array's angles for paths at azimuths `aod_deg` and these elevations. With none, `aod_deg` holds them."""
    if elevation_deg is None:
        return np.asarray(aod_deg, float)
    azimuths = np.atleast_1d(np.asarray(aod_deg, float))
    elevations = for_each_path(elevation_deg, azimuths.shape, "elevation_deg")
    if not (np.abs(elevations) <= 90).all():
        raise InputError("elevation_deg must lie within -90 and 90 degrees")
    return seen_angles(array, pairs(azimuths, elevations))


def pairs(azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> RealArray:
    """Directions (..., 2) from azimuths and elevations that broadcast together."""
    return np.stack(np.broadcast_arrays(np.asarray(azimuth_deg, float), np.asarray(elevation_deg, float)), axis=-1)


def cone_deg(directions_deg: RealArray) -> RealArray:
    """The angles (...) that a line along the y axis sees of directions (..., 2)."""
    return np.asarray(np.degrees(np.arcsin(direction_cosines(directions_deg)[..., 0])))


def seen_angles(array: Array, directions_deg: RealArray) -> RealArray:
    """Directions (..., 2) as this array's angles: themselves on a panel, and cone angles (...) on a line."""
    if array.axes > 1:
        return directions_deg
    return np.where(directions_deg[..., 1] == 0, directions_deg[..., 0], cone_deg(directions_deg))


def plane_fields(array: Array, angles_deg: RealArray) -> ComplexArray:
    """Plane waves (..., ports) at a uniform array's elements, with their gains, or at a measured array's ports."""
    if array is array.nominal:
        return array.nominal.steering(angles_deg)
    return array.field(array.steps(array.directions(angles_deg)))


def field_weights(array: Array, weights: ComplexArray) -> ComplexArray:
    """The matrix (ports, beams) that turns `plane_fields` into the response of beams with these weights."""
    return weights if array is array.nominal else array.port_weights(weights)


def check_known(array: Array, angles_deg: ArrayLike) -> None:
    """Raise an `InputError` unless the array's response to paths at these angles can be simulated."""
    if array is array.nominal:
        return
    if not array.has_phases:
        raise InputError(
            "the calibration holds the beams' powers alone, and paths cannot be added without phases; "
            "simulate with the codebook as designed, or calibrate with complex patterns"
        )
    directions = array.directions(angles_deg)
    unknown = directions[~array.knows(array.steps(directions))]
    if len(unknown):
        raise InputError(
            f"a path leaves at {', '.join(f'{angle:.4g}' for angle in unknown[0])} degrees, where the array was not "
            "measured; keep the paths and their scatter within the calibration's angles"
        )
