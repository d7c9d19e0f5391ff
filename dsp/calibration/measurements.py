"""What a calibration starts from: one vector across the beams for each known direction."""

import logging
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from aodflow.dsp.errors import InputError
from aodflow.dsp.model.array import direction_cosines
from aodflow.dsp.types import BoolArray, ComplexArray, IntArray, RealArray

FEWEST_DIRECTIONS = {1: 8, 2: 25}
"""For a measured response, by its number of axes. With fewer, held-out angles prove nothing."""

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Measurements:
    directions_deg: RealArray
    """(captures, axes)."""
    vectors: ComplexArray
    """(captures, beams). Each may have a complex gain of its own."""
    has_phases: bool = True

    def __len__(self) -> int:
        return len(self.vectors)

    def __getitem__(self, rows: BoolArray | IntArray) -> "Measurements":
        return replace(self, directions_deg=self.directions_deg[rows], vectors=self.vectors[rows])

    @property
    def axes(self) -> int:
        return int(self.directions_deg.shape[1])

    @property
    def energies(self) -> RealArray:
        return np.asarray(np.sum(np.abs(self.vectors) ** 2, axis=1))

    def for_axes(self, axes: int) -> "Measurements":
        """With a line's cone angles in place of pairs, or with an elevation of zero where none was given."""
        if axes == self.axes:
            return self
        if axes == 2:
            return replace(self, directions_deg=np.pad(self.directions_deg, ((0, 0), (0, 1))))
        return replace(self, directions_deg=np.degrees(np.arcsin(direction_cosines(self.directions_deg)[:, :1])))

    def merged(self) -> "Measurements":
        """One vector for each direction, in ascending order, so that a held-out angle has no twin left behind."""
        cosines = direction_cosines(self.directions_deg).round(4)
        _, first, group, counts = np.unique(cosines, True, True, True, axis=0)
        vectors = self.vectors[first]
        for repeated in np.flatnonzero(counts > 1):
            _, strengths, rows = np.linalg.svd(self.vectors[group.ravel() == repeated], full_matrices=False)
            vectors[repeated] = (rows[0] if self.has_phases else np.abs(rows[0])) * strengths[0]
            vectors[repeated] /= np.sqrt(counts[repeated])
        return Measurements(self.directions_deg[first], vectors, self.has_phases)


def checked_directions(angles_deg: ArrayLike) -> RealArray:
    """Angles, or pairs of azimuth and elevation, as directions (captures, axes)."""
    try:
        directions = np.array(angles_deg, float)
    except (TypeError, ValueError):
        directions = np.zeros(0)
    directions = directions[:, None] if directions.ndim == 1 else directions
    if directions.ndim != 2 or directions.shape[1] not in (1, 2) or not len(directions):
        raise InputError("give one angle in degrees for every capture, or an azimuth and an elevation for every one")
    if len(wrong := directions[~(np.abs(directions) <= 90)]):
        raise InputError(f"the angle {wrong[0]:g} is not within -90 and 90 degrees; angles count from broadside")
    return directions


def of_covariances(directions_deg: RealArray, covariances: ArrayLike, beams: int) -> Measurements:
    """Each capture's strongest eigenvector, at its strength."""
    matrices = np.asarray(covariances, complex)
    if matrices.shape != (len(directions_deg), beams, beams) or not np.isfinite(matrices).all() or beams < 2:
        raise InputError(f"calibration needs one finite covariance of {beams} beams for each angle, and two beams")
    powers, vectors = np.linalg.eigh(matrices)
    found = Measurements(directions_deg, vectors[:, :, -1] * np.sqrt(np.abs(powers[:, -1:])))
    remedy = "capture with more signal, more snapshots or fewer reflections"
    return without(found, ~(powers[:, -1] > 4 * np.abs(powers[:, -2])), "shows no single clear path", remedy)


def stray_share(covariance: ComplexArray, snapshots: float) -> float:
    """The share of a capture's signal that is neither its strongest path nor noise. No calibration explains it."""
    powers = np.linalg.eigvalsh(covariance)
    if len(powers) < 4 or snapshots < 3:
        return 0.0
    strongest_noise = 1.5 * powers[:-2].mean() * (1 + np.sqrt(len(powers) / snapshots)) ** 2
    above = np.maximum(powers - strongest_noise, 0)
    return float(above[:-1].sum() / above.sum()) if above[-1] else 0.0


def without(found: Measurements, faulty: BoolArray, fault: str, remedy: str) -> Measurements:
    """Leave out the faulty captures of a turntable's run, which may pass through nulls. One of a few is an error."""
    if not faulty.any():
        return found
    where = ",".join(f"{angle:g}" for angle in found.directions_deg[faulty.argmax()])
    if np.count_nonzero(~faulty) < FEWEST_DIRECTIONS[found.axes]:
        raise InputError(f"the capture at {where} degrees {fault}; {remedy}")
    log.warning("left out %d of %d angles: the first, at %s degrees, %s", faulty.sum(), len(found), where, fault)
    return found[~faulty]
