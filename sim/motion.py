"""How simulated paths move and are blocked."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from aodflow.dsp.errors import InputError
from aodflow.dsp.types import BoolArray, RealArray


def per_path(values: float | Sequence[float], paths: int, name: str) -> RealArray:
    """One value for each path, from one for all or one each."""
    array = np.atleast_1d(np.asarray(values, float))
    if len(array) not in (1, paths):
        raise InputError(f"{name} has {len(array)} values for {paths} paths; give one, or one for each path")
    return np.broadcast_to(array, paths).copy()


class Motion:
    """Paths at `aod_deg` at time `since_s`, which move at `rate_deg_s` and turn back at the ends of `span_deg`.

    Each of `blockages` is (path, from, until) in seconds.
    """

    def __init__(
        self,
        aod_deg: Sequence[float],
        rate_deg_s: float | Sequence[float] = 0.0,
        span_deg: tuple[float, float] = (-90.0, 90.0),
        blockages: Sequence[tuple[int, float, float]] = (),
        since_s: float = 0.0,
    ) -> None:
        self._start = np.asarray(aod_deg, float)
        self._rate = per_path(rate_deg_s, len(self._start), "rate_deg_s")
        self._span, self._blockages, self._since_s = span_deg, blockages, since_s
        if not -90 <= span_deg[0] < span_deg[1] <= 90:
            raise InputError("span_deg must run from low to high within -90 and 90 degrees")
        for angle, rate in zip(aod_deg, self._rate, strict=True):
            low, high = span_deg if rate else (-90, 90)
            if not low <= angle <= high:
                raise InputError(f"aod_deg = {angle:g} must lie within {low:g} and {high:g} degrees")
        if any(not 0 <= path < len(self._start) for path, _, _ in blockages):
            raise InputError(f"a blockage names a path that does not exist; they count from 0 to {len(aod_deg) - 1}")
        self.still = not self._rate.any() and not blockages

    def at(self, times_s: RealArray) -> tuple[RealArray, RealArray, BoolArray]:
        """The angles, their rates and whether each path is open, each (times, paths)."""
        low, width = self._span[0], self._span[1] - self._span[0]
        travelled = (self._start - low + self._rate * (times_s[:, None] - self._since_s)) % (2 * width)
        returning = travelled > width
        angles = np.where(self._rate == 0, self._start, low + np.where(returning, 2 * width - travelled, travelled))
        open_ = np.ones(angles.shape, np.bool_)
        for path, begin, end in self._blockages:
            open_[:, path] &= (times_s < begin) | (times_s >= end)
        return angles, np.where(returning, -self._rate, self._rate), open_


class TruthLog:
    """Describes a motion by the moments at which it changes course."""

    def __init__(self) -> None:
        self._course: RealArray | None = None

    def changes(
        self, times_s: RealArray, angles: RealArray, rates: RealArray, open_: BoolArray
    ) -> list[tuple[int, dict[str, Any]]]:
        """The rows of `Motion.at` that start a new course, each with the open paths' angles and rates."""
        course = np.hstack([rates, open_])
        changed = np.append(
            self._course is None or (course[0] != self._course).any(), np.diff(course, axis=0).any(axis=1)
        )
        self._course = course[-1]
        return [
            (row, truth(times_s[row], angles[row, open_[row]], rates[row, open_[row]]))
            for row in np.flatnonzero(changed).tolist()
        ]


def truth(time_s: float, aod_deg: RealArray, rate_deg_s: RealArray) -> dict[str, Any]:
    """The value of a truth tag."""
    return {"time_s": float(time_s), "aod_deg": aod_deg.tolist(), "rate_deg_s": rate_deg_s.tolist()}
