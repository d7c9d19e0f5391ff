"""Where measurements surround a direction closely enough for the response to be known."""

import numpy as np
from scipy.ndimage import distance_transform_edt
from scipy.spatial import Delaunay, KDTree

from aodflow.dsp.types import BoolArray, RealArray

_CELLS = {1: 4096, 2: 192}  # along each axis
_WIDEST_GAP = 2.5  # times the usual one: a single missing angle is no hole, and held-out angles have tested its like
_HARMLESS_GAP_BEAMS = 0.5
_MARGIN = 0.25  # of the usual gap, so that noise does not push a path at the last angle outside


def usual_gap(points: RealArray) -> float:
    """How far apart most of the points (points, axes) are, at most."""
    distances = KDTree(points).query(points, [2 * points.shape[1] + 1])[0]
    return float(np.quantile(distances, 0.6, method="lower"))


def box_around(steps: RealArray) -> RealArray:
    """(2, axes): the lowest and highest steps, with room for the margin."""
    margin = _MARGIN * usual_gap(steps)
    return np.array([steps.min(axis=0) - margin, steps.max(axis=0) + margin])


def known_cells(steps: RealArray, box: RealArray, beam_steps: RealArray) -> BoolArray:
    """Which of the equal cells that fill `box` lie between measured `steps` (points, axes), and in no hole."""
    axes, points, (low, high) = steps.shape[1], steps / beam_steps, box / beam_steps
    shape, gap = (_CELLS[axes],) * axes, usual_gap(points)
    cell, widest = (high - low) / shape, max(_WIDEST_GAP * gap, _HARMLESS_GAP_BEAMS)
    centres = low + cell * (np.moveaxis(np.indices(shape), 0, -1) + 0.5)
    if axes == 1:
        ordered = np.sort(points[:, 0])
        known = np.diff(ordered, prepend=-np.inf, append=np.inf)[np.searchsorted(ordered, centres[:, 0])] <= widest
    else:
        mesh = Delaunay(points)
        corners = points[mesh.simplices]
        longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
        known = np.append(longest <= widest, False)[mesh.find_simplex(centres)]
    if not known.any():
        return np.asarray(known)
    return np.asarray(distance_transform_edt(~known, sampling=cell.tolist())) <= _MARGIN * min(gap, 1)
