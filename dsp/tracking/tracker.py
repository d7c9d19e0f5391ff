"""Tracks of angle and rate, from estimates that come and go."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from aodflow.dsp.types import RealArray

_GATE = 4.5**2  # in variances
_CONFIRMING_HITS = 3
_MERGING_BEAMS = 0.3  # paths closer than this may be estimated as one


@dataclass
class Track:
    """One path's Kalman state. `id` is 0 until the track is confirmed; `seen_s` is its last estimate's time."""

    aod_deg: float
    rate_deg_s: float
    angle_variance: float
    covariance: float
    rate_variance: float
    seen_s: float
    hits: int = 1
    id: int = 0

    def predict(self, elapsed: float, wander: float) -> None:
        """Advance at a constant rate, which takes a random walk of `wander` degrees/s in one second."""
        self.aod_deg += self.rate_deg_s * elapsed
        self.angle_variance += elapsed * (2 * self.covariance + elapsed * self.rate_variance)
        self.angle_variance += wander**2 * elapsed**3 / 3
        self.covariance += elapsed * self.rate_variance + wander**2 * elapsed**2 / 2
        self.rate_variance += wander**2 * elapsed

    def correct(self, aod_deg: float, variance: float) -> None:
        spread, surprise = self.angle_variance + variance, aod_deg - self.aod_deg
        self.aod_deg += surprise * self.angle_variance / spread
        self.rate_deg_s += surprise * self.covariance / spread
        self.rate_variance -= self.covariance**2 / spread
        self.covariance *= variance / spread
        self.angle_variance *= variance / spread
        self.hits += 1


class AngleTracker:
    """A constant-rate Kalman filter for each path, with estimates assigned by likelihood.

    A track is confirmed by three estimates in a row and ends `coast_s` after its last. Two tracks that share
    one estimate, as crossing paths do, both coast, so that each leaves the crossing with its own rate.
    """

    def __init__(self, wander_deg_s: float = 5.0, max_rate_deg_s: float = 100.0, coast_s: float = 0.5) -> None:
        self._wander, self._max_rate, self._coast_s = wander_deg_s, max_rate_deg_s, coast_s
        self._tracks: list[Track] = []
        self._time_s = -math.inf
        self._last_id = 0

    def update(
        self, time_s: float, aod_deg: Sequence[float], std_deg: Sequence[float], beamwidth_deg: float = 1.6
    ) -> list[Track]:
        """Take one window's estimates, possibly none, and return the confirmed tracks, oldest first."""
        if time_s < self._time_s:  # the stream has restarted
            self._tracks = []
        self._tracks = [track for track in self._tracks if self._time_s - track.seen_s < self._coast_s]
        for track in self._tracks:
            track.predict(time_s - self._time_s, self._wander)
        self._time_s = time_s
        free = {
            index: (angle, max(std, 1e-9) ** 2) for index, (angle, std) in enumerate(zip(aod_deg, std_deg, strict=True))
        }
        confirmed = [track for track in self._tracks if track.id]
        self._assign(self._unmerged(confirmed, free, beamwidth_deg), free)
        self._assign([track for track in self._tracks if not track.id], free)
        self._tracks = [track for track in self._tracks if track.id or track.seen_s == time_s]
        for track in list(self._tracks):
            if not track.id and track.hits >= _CONFIRMING_HITS:
                self._confirm(track, beamwidth_deg)
        self._tracks += [
            Track(angle, 0.0, variance, 0.0, (self._max_rate / 3) ** 2, time_s) for angle, variance in free.values()
        ]
        alive = (track for track in self._tracks if track.id and time_s - track.seen_s < self._coast_s)
        return sorted(alive, key=lambda track: track.id)

    def _confirm(self, track: Track, beamwidth_deg: float) -> None:
        """A path that turned too sharply for its track is still that path, and keeps the id."""
        lost = [old for old in self._tracks if old.id and old.seen_s < self._time_s]
        nearest = min(lost, key=lambda old: abs(old.aod_deg - track.aod_deg), default=None)
        if nearest is not None and abs(nearest.aod_deg - track.aod_deg) < beamwidth_deg:
            track.id = nearest.id
            self._tracks.remove(nearest)
        else:
            self._last_id += 1
            track.id = self._last_id

    def _unmerged(self, tracks: list[Track], free: dict[int, tuple[float, float]], beamwidth_deg: float) -> list[Track]:
        """The tracks to update, less those that share an estimate; such estimates leave `free`."""
        merged: set[int] = set()
        for index, (angle, _) in list(free.items()):
            reach = _MERGING_BEAMS * beamwidth_deg / max(math.cos(math.radians(angle)), 0.1)
            near = [track for track in tracks if abs(track.aod_deg - angle) < reach]
            company = sum(abs(other - angle) < 2 * reach for other, _ in free.values())
            rates = [track.rate_deg_s for track in near]
            # Tracks that move together would never part: one of them is left to end.
            if len(near) > company and (max(rates) - min(rates)) * 4 * self._coast_s > reach:
                del free[index]
                for track in near:
                    track.seen_s = self._time_s
                    merged.add(track.id)
        return [track for track in tracks if track.id not in merged]

    def _assign(self, tracks: list[Track], free: dict[int, tuple[float, float]]) -> None:
        if not tracks or not free:
            return
        indices = list(free)
        angles, variances = np.array(list(free.values())).T
        spreads = np.array([[track.angle_variance] for track in tracks]) + variances
        distances = (angles - np.array([[track.aod_deg] for track in tracks])) ** 2 / spreads
        for row, column in _best_pairs(np.where(distances < _GATE, distances + np.log(spreads), 1e6)):
            if distances[row, column] < _GATE:
                tracks[row].correct(*free.pop(indices[column]))
                tracks[row].seen_s = self._time_s


def _best_pairs(costs: RealArray) -> list[tuple[int, int]]:
    from scipy.optimize import linear_sum_assignment

    rows, columns = linear_sum_assignment(costs)
    return list(zip(rows.tolist(), columns.tolist(), strict=True))
