"""A scene's directions as an array sees them."""

import numpy as np
from numpy.typing import ArrayLike

from aodflow.dsp.errors import InputError
from aodflow.dsp.model.array import Array, direction_cosines
from aodflow.dsp.types import RealArray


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
