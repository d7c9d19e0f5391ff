"""Where to point the beams next, given the tracks."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aodflow.dsp.model.array import Array
from aodflow.dsp.model.codebook import Interval, between, corners

_MARGIN_BEAMS = 1.0


class Sighting(NamedTuple):
    """What the planner needs of a track; `unseen_s` is the time since its last estimate. A line has no elevation."""

    aod_deg: float
    rate_deg_s: float
    std_deg: float
    unseen_s: float
    elevation_deg: float = math.nan
    elevation_rate_deg_s: float = math.nan
    elevation_std_deg: float = math.nan


class BeamPlanner:
    """Chooses between a wide scan, shown as no intervals, and narrow intervals around the tracks.

    It scans while there is no track, while a track has gone unseen for `patience_s`, and every `rescan_s` to
    look for new paths. Intervals reach `lookahead_s` ahead, and stay until a track nears their edge.
    """

    def __init__(self, array: Array, rescan_s: float, patience_s: float, lookahead_s: float) -> None:
        self._array, self._rescan_s = array, rescan_s
        self._patience_s, self._lookahead_s = patience_s, lookahead_s
        self._widest_deg = 4 * array.beamwidths_deg()
        self._intervals: tuple[Interval, ...] = ()
        self._scanned_s = -math.inf

    def plan(self, time_s: float, tracks: Sequence[Sighting]) -> tuple[Interval, ...]:
        """The intervals to cover from now on."""
        if not self._intervals:
            self._scanned_s = time_s
        lost = any(track.unseen_s > self._patience_s for track in tracks)
        if lost or not tracks or not 0 <= time_s - self._scanned_s < self._rescan_s:
            self._intervals = ()
        elif not all(self._held(track) for track in tracks):
            self._intervals = _merged([self._reach(track, 1.0) for track in tracks], self._array)
        return self._intervals

    def _reach(self, track: Sighting, share: float) -> Interval:
        azimuth = track.aod_deg, track.rate_deg_s, track.std_deg
        elevation = track.elevation_deg, track.elevation_rate_deg_s, track.elevation_std_deg
        motions = (azimuth, elevation)[: self._array.axes]
        beams = np.minimum(self._array.beamwidths_deg([angle for angle, _, _ in motions]), self._widest_deg)
        ends: list[float] = []
        for (angle, rate, std), beam in zip(motions, beams.tolist(), strict=True):
            ahead, margin = angle + share * rate * self._lookahead_s, share * _MARGIN_BEAMS * beam + 3 * std
            low, high = min(angle, ahead) - margin, max(angle, ahead) + margin
            ends += min(max(low, -90.0), 89.0), max(min(high, 90.0), -89.0)
        return tuple(ends)

    def _held(self, track: Sighting) -> bool:
        reach = self._reach(track, 0.5)
        return any(
            all(held[at] <= reach[at] and reach[at + 1] <= held[at + 1] for at in range(0, len(reach), 2))
            for held in self._intervals
        )


def _merged(intervals: list[Interval], array: Array) -> tuple[Interval, ...]:
    """The intervals in order, with those joined that come within a beamwidth of each other in every angle."""
    for first, second in itertools.combinations(ordered := sorted(intervals), 2):
        both = np.array([corners(first), corners(second)])
        later_start, earlier_end = both[:, 0].max(axis=0), both[:, 1].min(axis=0)
        if (later_start < earlier_end + array.beamwidths_deg(later_start)).all():
            rest = [each for each in ordered if each not in (first, second)]
            return _merged([*rest, between(np.concatenate(both))], array)
    return tuple(ordered)
