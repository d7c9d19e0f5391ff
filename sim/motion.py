"""How simulated paths move and are blocked."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from aodflow.dsp.errors import InputError
from aodflow.dsp.model.array import Array
from aodflow.dsp.types import BoolArray, RealArray
from aodflow.sim.geometry import cone_deg, for_each_path, pairs, seen_angles

_STRAIGHT_DEG = 0.1  # over this much of a path's way, its cone angle moves at a steady rate
_INSTANT_S = 1e-6


def per_path(values: float | Sequence[float], paths: int, name: str) -> RealArray:
    """One value for each path, from one for all or one each."""
    return for_each_path(values, (paths,), name)


class Swing:
    """One angle of each path: at `start_deg` at time `since_s`, it moves and turns back at the ends of `span_deg`.

    `names` are what the user calls the start, the rate and the span. If it takes over from the swing `before`, a path
    whose rate is unchanged goes on in the direction in which it was moving.
    """

    def __init__(
        self,
        paths: int,
        start_deg: float | Sequence[float],
        rate_deg_s: float | Sequence[float],
        span_deg: tuple[float, float],
        since_s: float,
        names: tuple[str, str, str],
        before: "Swing | None" = None,
    ) -> None:
        self._start, self.rate = per_path(start_deg, paths, names[0]), per_path(rate_deg_s, paths, names[1])
        self._span, self._since_s, self._velocity = span_deg, since_s, self.rate
        if before is not None:
            self._velocity = np.where(self.rate == before.rate, before.at(np.array([since_s]))[1][0], self.rate)
        if not -90 <= span_deg[0] < span_deg[1] <= 90:
            raise InputError(f"{names[2]} must run from low to high within -90 and 90 degrees")
        for angle, rate in zip(self._start, self.rate, strict=True):
            low, high = span_deg if rate else (-90, 90)
            if not low <= angle <= high:
                raise InputError(f"{names[0]} = {angle:g} must lie within {low:g} and {high:g} degrees")

    def at(self, times_s: RealArray) -> tuple[RealArray, RealArray]:
        """The angles and their rates, each (times, paths)."""
        low, width = self._span[0], self._span[1] - self._span[0]
        travelled = (self._start - low + self._velocity * (times_s[:, None] - self._since_s)) % (2 * width)
        returning = travelled > width
        angles = np.where(self.rate == 0, self._start, low + np.where(returning, 2 * width - travelled, travelled))
        return angles, np.where(returning, -self._velocity, self._velocity)


class Motion:
    """Paths that swing in azimuth and in elevation. Each of `blockages` is (path, from, until) in seconds."""

    def __init__(self, azimuth: Swing, elevation: Swing, blockages: Sequence[tuple[int, float, float]] = ()) -> None:
        self._swings, self._blockages, paths = (azimuth, elevation), blockages, len(azimuth.rate)
        if any(not 0 <= path < paths for path, _, _ in blockages):
            raise InputError(f"a blockage names a path that does not exist; they count from 0 to {paths - 1}")
        self.still = not azimuth.rate.any() and not elevation.rate.any() and not blockages

    def at(self, times_s: RealArray) -> tuple[RealArray, RealArray, BoolArray]:
        """The directions and their rates, each (times, paths, 2), and whether each path is open (times, paths)."""
        directions, rates = map(pairs, *(swing.at(times_s) for swing in self._swings))
        open_ = np.ones(directions.shape[:2], np.bool_)
        for path, begin, end in self._blockages:
            open_[:, path] &= (times_s < begin) | (times_s >= end)
        return directions, rates, open_


class TruthLog:
    """Describes a motion by the moments at which it changes course."""

    def __init__(self) -> None:
        self._course: RealArray | None = None

    def changes(self, array: Array, directions: RealArray, rates: RealArray, open_: BoolArray) -> list[int]:
        """The rows of `Motion.at` from which the angles that this array sees take a new course."""
        course = [rates, open_]
        if array.axes == 1:
            course.append(np.floor(directions / _STRAIGHT_DEG) * _off_plane(directions, rates)[..., None])
        rows = np.hstack([each.reshape(len(open_), -1) for each in course])
        changed = np.append(
            self._course is None or not np.array_equal(rows[0], self._course), np.diff(rows, axis=0).any(axis=1)
        )
        self._course = rows[-1]
        return [int(row) for row in np.flatnonzero(changed)]


def _off_plane(directions: RealArray, rates: RealArray) -> BoolArray:
    return np.asarray((directions[..., 1] != 0) | (rates[..., 1] != 0))


def truth(
    array: Array, time_s: float, directions: RealArray, rates: RealArray, delay_ns: RealArray | None = None
) -> dict[str, Any]:
    """The value of a truth tag for paths with these directions and rates (paths, 2). A line has their cone angles."""
    if array.axes > 1:
        fields = {"aod_deg": directions[:, 0], "rate_deg_s": rates[:, 0]}
        fields |= {"elevation_deg": directions[:, 1], "elevation_rate_deg_s": rates[:, 1]}
    else:
        moved = cone_deg(directions + rates * _INSTANT_S) - cone_deg(directions - rates * _INSTANT_S)
        cone_rates = np.where(_off_plane(directions, rates), moved / (2 * _INSTANT_S), rates[:, 0])
        fields = {"aod_deg": seen_angles(array, directions), "rate_deg_s": cone_rates}
    fields |= {} if delay_ns is None else {"delay_ns": delay_ns}
    return {"time_s": float(time_s)} | {name: values.tolist() for name, values in fields.items()}
