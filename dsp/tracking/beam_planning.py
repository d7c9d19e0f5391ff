"""Where to point the beams next, given the tracks."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from aodflow.dsp.model.array import Ula
from aodflow.dsp.model.codebook import Interval

_MARGIN_BEAMS = 1.0


class Sighting(NamedTuple):
    """What the planner needs of a track; `unseen_s` is the time since its last estimate."""

    aod_deg: float
    rate_deg_s: float
    std_deg: float
    unseen_s: float


class BeamPlanner:
    """Chooses between a wide scan, shown as no intervals, and narrow intervals around the tracks.

    It scans while there is no track, while a track has gone unseen for `patience_s`, and every `rescan_s` to
    look for new paths. Intervals reach `lookahead_s` ahead, and stay until a track nears their edge.
    """

    def __init__(self, array: Ula, rescan_s: float, patience_s: float, lookahead_s: float) -> None:
        self._array, self._rescan_s = array, rescan_s
        self._patience_s, self._lookahead_s = patience_s, lookahead_s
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
        ahead = track.aod_deg + share * track.rate_deg_s * self._lookahead_s
        beam = min(self._array.beamwidth_deg(track.aod_deg), 4 * self._array.beamwidth_deg())
        margin = share * _MARGIN_BEAMS * beam + 3 * track.std_deg
        low, high = min(track.aod_deg, ahead) - margin, max(track.aod_deg, ahead) + margin
        return min(max(low, -90.0), 89.0), max(min(high, 90.0), -89.0)

    def _held(self, track: Sighting) -> bool:
        low, high = self._reach(track, 0.5)
        return any(start <= low and high <= end for start, end in self._intervals)


def _merged(intervals: list[Interval], array: Ula) -> tuple[Interval, ...]:
    merged: list[Interval] = []
    for low, high in sorted(intervals):
        if merged and low < merged[-1][1] + array.beamwidth_deg(low):
            merged[-1] = (merged[-1][0], max(high, merged[-1][1]))
        else:
            merged.append((low, high))
    return tuple(merged)
