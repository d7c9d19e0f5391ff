"""From covariances to angles, each with an error bar, an SNR and a status."""

from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from aodflow.dsp.errors import InputError, unknown_name
from aodflow.dsp.estimation.esprit import esprit_steps
from aodflow.dsp.estimation.likelihood import Fit
from aodflow.dsp.estimation.manifold import manifold_of
from aodflow.dsp.estimation.music import music_steps
from aodflow.dsp.estimation.result import Estimates, Status
from aodflow.dsp.estimation.search import best_fit
from aodflow.dsp.estimation.subspace import count_paths, signal_subspace
from aodflow.dsp.estimation.verdict import Verdict
from aodflow.dsp.kernels.compiler import kernel
from aodflow.dsp.kernels.linalg import energy_of
from aodflow.dsp.model.codebook import Codebook
from aodflow.dsp.samples.covariance import sample_covariance
from aodflow.dsp.types import BoolArray, ComplexArray, IntArray

Method = Literal["esprit-refined", "esprit", "music"]

_LEAST_COUNTED_GAP = 0.1  # of a beam
_MOST_COUNTED_STD = 0.15  # of a beam; a lone path at the limit of detection has half of this
_CLUTTER_MARGIN = 10.0
_BATCH_VALUES = 2**18  # keeps a batch of covariances in cache


class Estimator:
    """An estimator for one codebook. With `paths` None it counts the paths, up to `max_paths`.

    `esprit-refined` reports the likelihood's peak. `esprit` and `music` report their own angles, and are
    judged against that peak: their distance from it goes into `std_deg`.
    """

    def __init__(
        self, codebook: Codebook, paths: int | None = None, method: str = "esprit-refined", max_paths: int = 8
    ) -> None:
        if method not in get_args(Method):
            raise unknown_name("estimator", method, get_args(Method))
        self.codebook, self.paths, self.method = codebook, paths, method
        self._manifold = manifold_of(codebook)
        self._manifold.check_paths(min(1, max_paths) if paths is None else paths)
        self._width = paths or min(max_paths, self._manifold.most_paths)

    def estimate(self, covariances: ArrayLike, snapshots: ArrayLike) -> Estimates:
        """Estimates from covariances (..., beams, beams), each of `snapshots` snapshots, in one flat stack."""
        stack, _ = self._manifold.stack(covariances)
        lengths = np.broadcast_to(np.asarray(snapshots, float).ravel(), len(stack))
        if not (lengths >= 1).all():
            raise InputError("a covariance needs at least one snapshot")
        result = Estimates.blank(len(stack), self._width, Status.BAD_SAMPLES)
        usable = _usable(stack)
        batch = max(1, _BATCH_VALUES // self.codebook.beams**2)
        for length in np.unique(lengths[usable]).tolist():
            alike = np.flatnonzero(usable & (lengths == length))
            for first in range(0, len(alike), batch):
                rows = alike[first : first + batch]
                part = stack[first : first + batch] if len(alike) == len(stack) else stack[rows]
                found = self._fit(part, length, self.paths, self.method)[0] if self.paths else self._count(part, length)
                result.put(rows, found)
        return result

    def _count(self, stack: ComplexArray, snapshots: float) -> Estimates:
        """Fit as many paths as the eigenvalues suggest; then drop doubtful ones, and add coherent ones."""
        result = Estimates.blank(len(stack), self._width, Status.NO_SIGNAL)
        eigenvalues = np.linalg.eigvalsh(stack)
        suggested = np.maximum(count_paths(eigenvalues, snapshots, self._width), 1)
        counts = suggested.copy()
        for paths in range(counts.max(), 0, -1):
            rows = np.flatnonzero(counts == paths)
            if not len(rows):
                continue
            found, fit, verdict = self._fit(stack[rows], snapshots, paths, "esprit-refined")
            result.put(rows, found)
            # A path that moves within the window looks like two, a sliver of a beam apart.
            split = np.diff(np.sort(fit.steps)) < _LEAST_COUNTED_GAP * self._manifold.beam_step
            # Eigenvalues that proved not to be paths are coloured noise, and a path must stand clear of them.
            clutter = np.where(suggested[rows] > paths, eigenvalues[rows, -paths - 1], 0.0)
            doubtful = verdict.weak | (fit.energy < _CLUTTER_MARGIN * clutter[:, None])
            doubtful |= verdict.std > _MOST_COUNTED_STD * self._manifold.beam_step
            counts[rows[(doubtful.any(axis=1) | split.any(axis=1)) & (paths > 1)]] -= 1
        result.put(result.status == Status.WEAK_PATH, Estimates.blank(1, 1, Status.NO_SIGNAL))
        if self.method == "esprit-refined":
            self._add_coherent(stack, snapshots, counts, result)
        else:
            for paths in np.unique(counts[result.count > 0]).tolist():
                rows = np.flatnonzero((counts == paths) & (result.count > 0))
                result.put(rows, self._fit(stack[rows], snapshots, paths, self.method)[0])
        return result

    def _add_coherent(self, stack: ComplexArray, snapshots: float, counts: IntArray, result: Estimates) -> None:
        # Enough paths fit anything, even a wrong codebook, so four real equations must be left to check them.
        most = min(self._width, (2 * self._manifold.independent_beams - 4) // 3)
        for paths in range(2, most + 1):
            rows = np.flatnonzero((result.status == Status.POOR_FIT) & (counts < paths) & (paths <= counts + 2))
            if len(rows):
                found, _, verdict = self._fit(stack[rows], snapshots, paths, self.method)
                explained = (found.status == Status.OK) & ~verdict.strained
                result.put(rows[explained], found.take(explained))

    def _fit(self, stack: ComplexArray, snapshots: float, paths: int, method: str) -> tuple[Estimates, Fit, Verdict]:
        manifold, array = self._manifold, self.codebook.array
        subspaces = signal_subspace(stack, paths)
        start = (music_steps if method == "music" else esprit_steps)(manifold, subspaces)
        fit, verdict, contested = best_fit(manifold, stack, snapshots, start)
        steps, aliased = manifold.unwrap(fit.steps, verdict.std)
        rows, order = np.arange(len(stack))[:, None], np.argsort(steps * array.endfire_step, axis=1)
        steps, std, power = steps[rows, order], verdict.std[rows, order], fit.power[rows, order]
        poor = verdict.poor
        if method != "esprit-refined":
            own = np.sort(manifold.unwrap(start, verdict.std)[0])[:, :: -1 if array.mirrored else 1]
            astray = np.abs(own - steps) > np.maximum(manifold.beam_step / 4, 5 * std)
            steps, std, poor = own, np.hypot(std, own - steps), poor | astray.any(axis=1)

        status = np.full(len(stack), Status.OK, np.int64)
        status[contested | aliased.any(axis=1)] = Status.AMBIGUOUS
        status[~manifold.covers(fit.steps).all(axis=1)] = Status.OUTSIDE_BEAMS
        status[verdict.weak.any(axis=1)] = Status.WEAK_PATH
        status[poor] = Status.POOR_FIT
        centre = np.clip(steps, -manifold.endfire, manifold.endfire)
        low, angles, high = array.angle_deg(np.array([centre - std, centre, centre + std]))
        snr_db = 10 * np.log10(np.maximum(power / fit.noise[:, None], 1e-30))
        found = Estimates(angles, np.abs(high - low) / 2, snr_db, np.full(len(stack), paths), status)
        if verdict.silent.any():
            found.put(verdict.silent, Estimates.blank(1, paths, Status.NO_SIGNAL))
        return found, fit, verdict


@kernel
def _usable(stack: ComplexArray) -> BoolArray:
    """Whether each covariance is finite, and neither zero nor too large to square."""
    usable = np.empty(len(stack), np.bool_)
    for window in range(len(stack)):
        usable[window] = 1e-280 < energy_of(stack[window]) < 1e280
    return usable


def estimate_aod(
    snapshots: ArrayLike, codebook: Codebook, paths: int | None = None, method: str = "esprit-refined"
) -> Estimates:
    """Estimates from one window of snapshots (snapshots, beams) or a stack (windows, snapshots, beams)."""
    windows = np.asarray(snapshots)
    return Estimator(codebook, paths, method).estimate(sample_covariance(windows), windows.shape[-2])
