"""Finding the likelihood's highest peak: from ESPRIT where that fits, and by scanning where it does not."""

import numpy as np

from aodflow.dsp.estimation.likelihood import Fit, refine
from aodflow.dsp.estimation.manifold import Manifold, wrapped
from aodflow.dsp.estimation.verdict import Verdict
from aodflow.dsp.types import BoolArray, ComplexArray, RealArray

# In log-likelihood. A wrong peak leads the right one by 7 in at most one window of 10 000.
_CLEAR_LEAD = 7.0
_OUTSIDE_PENALTY = 15.0
_GRID_SLACK = 0.15  # how much of a peak's height the coarse scan for rivals may miss
_MOST_SWEEPS = 3
_SCAN_VALUES = 2**19  # bounds the memory of one batch


def best_fit(
    manifold: Manifold, covariances: ComplexArray, snapshots: float, start: RealArray
) -> tuple[Fit, Verdict, BoolArray]:
    """The best fit for each window, its verdict, and whether another fit is about as good."""
    beams = covariances.shape[1]
    fit = refine(manifold, covariances, snapshots, start)
    verdict = Verdict(fit, beams, snapshots)
    lead = (fit.energy - fit.noise[:, None]) * (1 - _GRID_SLACK - fit.rival)
    unsure = verdict.weak | ~manifold.covers(fit.steps) | (lead < 3 * _CLEAR_LEAD * verdict.doubt[:, None])
    suspects = np.flatnonzero(verdict.certain | unsure.any(axis=1))
    ambiguous = np.zeros(len(covariances), np.bool_)
    batch = max(1, _SCAN_VALUES // (len(manifold.grid) * beams))
    for first in range(0, len(suspects), batch):
        rows = suspects[first : first + batch]
        fit[rows], ambiguous[rows] = _Search(manifold, covariances[rows], snapshots, fit[rows]).run()
    return fit, Verdict(fit, beams, snapshots) if len(suspects) else verdict, ambiguous


def strongest_peaks(values: RealArray, allowed: BoolArray, count: int) -> tuple[np.ndarray, BoolArray]:
    """The columns (rows, count) of each row's highest circular peaks where `allowed`, and which exist."""
    values = np.where(allowed, values, -np.inf)
    peaks = (values > np.roll(values, 1, axis=1)) & (values >= np.roll(values, -1, axis=1))
    heights = np.where(peaks, values, -np.inf)
    columns = np.empty((len(values), count), np.int64)
    for rank in range(count):
        columns[:, rank] = heights.argmax(axis=1)
        np.put_along_axis(heights, columns[:, rank, None], -np.inf, axis=1)
    return columns, np.arange(count) < peaks.sum(axis=1)[:, None]


class _Search:
    """Alternating projections: move one path at a time to each of its best other peaks, and refine."""

    def __init__(self, manifold: Manifold, covariances: ComplexArray, snapshots: float, best: Fit) -> None:
        self.manifold, self.covariances, self.snapshots, self.best = manifold, covariances, snapshots, best
        self.columns = manifold.grid_response.T
        self.scanned = np.einsum("mg,wmg->wg", self.columns.conj(), covariances @ self.columns).real
        self.tried = [(np.arange(len(covariances)), best.steps.copy(), best.cost.copy())]

    def run(self) -> tuple[Fit, BoolArray]:
        windows, paths = self.best.steps.shape
        rows = np.arange(windows)
        grown = np.empty((windows, 0))
        for _ in range(paths):
            gains = np.where(self.manifold.covered, self._gains(rows, grown), -np.inf)
            fit = self._refine(rows, np.column_stack([grown, self.manifold.grid[gains.argmax(axis=1)]]))
            grown = fit.steps
        self._offer(rows, fit)
        for _ in range(_MOST_SWEEPS):
            moved = np.zeros(windows, np.bool_)
            for path in range(paths):
                for start, exists in self._alternatives(rows, path):
                    moved[self._offer(rows[exists], self._refine(rows[exists], start[exists]))] = True
            rows = np.flatnonzero(moved)
            if not len(rows):
                break
        return self.best, self._contested()

    def _refine(self, rows: np.ndarray, start: RealArray) -> Fit:
        return refine(self.manifold, self.covariances[rows], self.snapshots, start)

    def _gains(self, rows: np.ndarray, fixed: RealArray) -> RealArray:
        """The power (rows, grid) that a path at each grid point would explain beside the `fixed` ones."""
        gain, size = self.scanned[rows], self.manifold.grid_gain
        if fixed.shape[1]:
            basis, _ = np.linalg.qr(self.manifold.response(fixed).mT)
            image = self.covariances[rows] @ basis
            image -= 0.5 * basis @ (basis.conj().mT @ image)
            shared, weighted = basis.conj().mT @ self.columns, image.conj().mT @ self.columns
            gain = gain - 2 * (shared.conj() * weighted).real.sum(axis=1)
            size = size - (shared.real**2 + shared.imag**2).sum(axis=1)
        distinct = size > 1e-6 * self.manifold.grid_gain + 1e-20
        return np.asarray(np.where(distinct, gain, 0.0) / np.where(distinct, size, 1.0))

    def _alternatives(self, rows: np.ndarray, path: int) -> list[tuple[RealArray, BoolArray]]:
        """Starts with `path` moved to its best peaks inside and outside the beams, and where each exists."""
        steps = self.best.steps[rows]
        gains = self._gains(rows, np.delete(steps, path, axis=1))
        starts = []
        for allowed in (self.manifold.covered, self.manifold.visible & ~self.manifold.covered):
            columns, exist = strongest_peaks(gains, allowed, 2)
            for column, exists in zip(columns.T, exist.T, strict=True):
                start = steps.copy()
                start[:, path] = self.manifold.grid[column]
                elsewhere = np.abs(wrapped(start[:, path] - steps[:, path])) > self.manifold.beam_step / 8
                if (exists & elsewhere).any():
                    starts.append((start, exists & elsewhere))
        return starts

    def _handicap(self, rows: np.ndarray, steps: RealArray, cost: RealArray, doubt: RealArray) -> RealArray:
        """How far a fit trails the best one, in log-likelihood, with paths outside the beams penalised."""
        inside = self.manifold.covers(self.best.steps[rows]).sum(axis=1) - self.manifold.covers(steps).sum(axis=1)
        with np.errstate(invalid="ignore"):  # two failed fits are infinity apart either way
            return np.asarray((cost - self.best.cost[rows]) / doubt + _OUTSIDE_PENALTY * inside)

    def _verdict(self, fit: Fit) -> Verdict:
        return Verdict(fit, self.covariances.shape[1], self.snapshots)

    def _offer(self, rows: np.ndarray, fit: Fit) -> np.ndarray:
        """Keep `fit` where it beats the best so far, and return the rows where it does so clearly."""
        self.tried.append((rows, fit.steps, fit.cost))
        doubt = np.minimum(self._verdict(fit).doubt, self._verdict(self.best[rows]).doubt)
        handicap = self._handicap(rows, fit.steps, fit.cost, doubt)
        better = handicap < -0.1
        self.best[rows[better]] = fit[better]
        return rows[better]

    def _contested(self) -> BoolArray:
        verdict = self._verdict(self.best)
        reach = np.maximum(5 * verdict.std, 0.02 * self.manifold.beam_step)
        contested = np.zeros(len(self.covariances), np.bool_)
        for rows, steps, cost in self.tried:
            nearest = np.abs(wrapped(self.best.steps[rows, :, None] - steps[:, None, :])).min(axis=2)
            close = self._handicap(rows, steps, cost, verdict.doubt[rows]) < _CLEAR_LEAD
            contested[rows] |= close & (nearest > reach[rows]).any(axis=1)
        return contested
