"""From covariances to angles, each with an error bar, an SNR and a status."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from aodflow.dsp.errors import InputError, unknown_name
from aodflow.dsp.estimation.batches import batches
from aodflow.dsp.estimation.counting import counted_fits, standing
from aodflow.dsp.estimation.covariance_likelihood import CovarianceLikelihood
from aodflow.dsp.estimation.esprit import esprit_steps
from aodflow.dsp.estimation.likelihood import AnyLikelihood
from aodflow.dsp.estimation.manifold import manifold_of
from aodflow.dsp.estimation.missing_beams import missing_beams, without_beams
from aodflow.dsp.estimation.music import music_steps
from aodflow.dsp.estimation.plain_fit import diagonal
from aodflow.dsp.estimation.power_likelihood import PowerLikelihood, check_power_paths, most_power_paths
from aodflow.dsp.estimation.result import Estimates, Status
from aodflow.dsp.estimation.search import Solution, best_fit, first_fit
from aodflow.dsp.estimation.squint import distance_to_fan, merge_fans
from aodflow.dsp.estimation.subspace import signal_subspace
from aodflow.dsp.estimation.verdict import Verdict, judge
from aodflow.dsp.kernels.linalg import energies_of
from aodflow.dsp.model.codebook import Codebook
from aodflow.dsp.model.reading import conjugated, read_as
from aodflow.dsp.model.response import Response
from aodflow.dsp.model.tolerance import Tolerance
from aodflow.dsp.model.wavefront import STEP
from aodflow.dsp.samples.covariance import sample_covariance
from aodflow.dsp.samples.magnitudes import Values, as_magnitudes, needs_power_estimator, over_readings
from aodflow.dsp.types import BoolArray, ComplexArray, IntArray, RealArray

Method = Literal["esprit-refined", "esprit", "music", "power"]

_LEAST_SQUINT_BEAMS = 0.05  # a narrower fan is never split
_MOST_FAN_PATHS = 8


class Estimator:
    """An estimator for one codebook. With `paths` None it counts the paths, up to `max_paths`.

    `esprit-refined` reports the likelihood's peak. `esprit` and `music` report their own angles, and are
    judged against that peak: their distance from it goes into `std_deg`. `power` uses only the covariance's
    diagonal, for beams that share no phase.

    - `tolerance`: the hardware's errors. What it leaves out comes from the codebook's calibration, if it has one.
    - `conjugate`: the data are `F^H a`, not `F^T a`.
    - `near_field`: fit each path's range too. It needs `carrier_hz`, the frequency on the air.
    - `bandwidth_hz`: a window's snapshots are spread evenly over this band, so that squint is expected.
    - `elevation_deg`: the paths' known elevation. Angles are then azimuths, and not cone angles.
    """

    def __init__(
        self,
        codebook: Codebook,
        paths: int | None = None,
        method: str = "esprit-refined",
        max_paths: int = 8,
        *,
        tolerance: Tolerance | Mapping[str, float] | str | None = None,
        conjugate: bool = False,
        near_field: bool = False,
        carrier_hz: float | None = None,
        bandwidth_hz: float | None = None,
        elevation_deg: float | None = None,
    ) -> None:
        check_settings(method, near_field, carrier_hz, bandwidth_hz)
        self.paths, self.method = paths, method
        self._given = codebook, max_paths
        self._settings: dict[str, Any] = {"conjugate": conjugate, "near_field": near_field, "carrier_hz": carrier_hz}
        self._settings |= {"bandwidth_hz": bandwidth_hz, "elevation_deg": elevation_deg, "tolerance": tolerance}
        self.codebook = read_as(codebook, conjugate, elevation_deg)
        """The codebook in the terms of the results."""
        self.tolerance = Tolerance.of(tolerance).over(Tolerance.of(codebook.record.get("tolerance")))
        self._manifold = manifold = manifold_of(conjugated(codebook) if conjugate else codebook, near_field)
        self._response = Response(manifold.codebook, carrier_hz)
        asked = min(1, max_paths) if paths is None else paths
        if method == "power" and asked > 0:
            check_power_paths(manifold, asked)
        else:
            manifold.check_paths(asked)
        self._most = most_power_paths(manifold) if method == "power" else manifold.most_paths
        self._most_counted = min(max_paths, self._most)
        self._width = paths or self._most_counted
        self._fractional_bandwidth = None if bandwidth_hz is None or carrier_hz is None else bandwidth_hz / carrier_hz

    def estimate(self, covariances: ArrayLike, snapshots: ArrayLike) -> Estimates:
        """Estimates from covariances (..., beams, beams), each of `snapshots` snapshots, in one flat stack."""
        stack, _ = self._manifold.stack(covariances)
        lengths = np.asarray(snapshots, float).ravel() + np.zeros(len(stack))
        if np.count_nonzero(~(lengths >= 1)):
            raise InputError("a covariance needs at least one snapshot")
        energies, silent_beam = energies_of(stack)
        usable = (energies > 1e-280) & (energies < 1e280)  # finite, and neither zero nor too large to square
        parts = []
        if self.method == "power" or silent_beam:
            parts = list(self._with_beams_missing(stack, lengths, usable))
            for rows, _ in parts:
                usable[rows] = False
        parts += self._batches(stack, lengths, usable)
        if self.paths and len(parts) == 1 and np.count_nonzero(usable) == len(stack):
            return parts[0][1]
        result = Estimates.blank(len(stack), self._width, Status.BAD_SAMPLES)
        for rows, found in parts:
            result.put(rows, found)
        return result

    def _batches(
        self, stack: ComplexArray, lengths: RealArray, chosen: BoolArray
    ) -> Iterator[tuple[IntArray, Estimates]]:
        """The `chosen` windows' rows and estimates, in parts."""
        uniform = not np.count_nonzero(lengths != lengths[:1])
        for length in lengths[:1].tolist() if uniform else np.unique(lengths[chosen]).tolist():
            alike = np.flatnonzero(chosen & (lengths == length))
            for rows in batches(alike, self.codebook.beams**2):
                part = stack[rows[0] : rows[-1] + 1] if len(alike) == len(stack) else stack[rows]
                yield from (
                    (rows[windows], found) for windows, found in self._estimates(self._likelihood(part, length))
                )

    def _with_beams_missing(
        self, stack: ComplexArray, lengths: RealArray, usable: BoolArray
    ) -> Iterator[tuple[IntArray, Estimates]]:
        """The same for the windows in which some beams have no reading, from the other beams."""
        missing, (codebook, max_paths) = missing_beams(diagonal(stack), self.method == "power"), self._given
        for lacking in np.unique(missing[usable & missing.any(axis=1)], axis=0):
            rows = np.flatnonzero(usable & (missing == lacking).all(axis=1))
            try:
                rest = Estimator(without_beams(codebook, lacking), self.paths, self.method, max_paths, **self._settings)
            except InputError:  # too few are left; with phases, that is a noiseless path on one beam's axis
                if self.method == "power":
                    yield rows, Estimates.blank(len(rows), 1, Status.BAD_SAMPLES)
                continue
            part, chosen = np.ascontiguousarray(stack[np.ix_(rows, ~lacking, ~lacking)]), np.ones(len(rows), np.bool_)
            yield from ((rows[some], found) for some, found in rest._batches(part, lengths[rows], chosen))

    def _likelihood(self, stack: ComplexArray, snapshots: float) -> AnyLikelihood:
        """The method's likelihood for sound covariances (windows, beams, beams)."""
        if self.method == "power":
            return PowerLikelihood(
                self._manifold, diagonal(stack), snapshots, self.tolerance, self._fractional_bandwidth or 0
            )
        return CovarianceLikelihood(self._manifold, stack, snapshots, self.tolerance, self._fractional_bandwidth or 0)

    def _estimates(self, likelihood: AnyLikelihood) -> Iterator[tuple[IntArray, Estimates]]:
        """Each window's estimate, in parts. A later part may replace an earlier one."""
        manifold = self._manifold
        fans = (self._fractional_bandwidth or 0) * manifold.endfire > _LEAST_SQUINT_BEAMS * manifold.beam_step
        if self.paths:
            yield likelihood.windows, self._told(likelihood, likelihood.windows, self.paths)
            if not fans or self.method in ("esprit", "music"):
                return
        for solution in counted_fits(likelihood, min(self._width + fans * _MOST_FAN_PATHS, self._most)):
            windows, found = solution.fit.window, self._counted(likelihood, solution)
            if self.paths:  # the count is used only to find the fans
                yield windows[found.count == self.paths], found.take(found.count == self.paths)
                continue
            yield windows, found
            if self.method in ("esprit", "music"):
                for paths in np.unique(found.count[found.count > 0]).tolist():
                    yield windows[found.count == paths], self._told(likelihood, windows[found.count == paths], paths)

    def _counted(self, likelihood: AnyLikelihood, solution: Solution) -> Estimates:
        fit, checks, _ = solution
        verdict = judge(likelihood, solution, True)
        if self._fractional_bandwidth is not None:
            merge_fans(likelihood, verdict)
        elif fit.paths > 1:
            verdict.cover(distance_to_fan(likelihood, fit, checks))
        return self._report(verdict, checks.weak.all(axis=1) & ~verdict.poor)

    def _told(self, likelihood: AnyLikelihood, windows: IntArray, paths: int) -> Estimates:
        own_steps = None
        if isinstance(likelihood, CovarianceLikelihood) and self.method in ("esprit", "music"):
            find = music_steps if self.method == "music" else esprit_steps
            own_steps = find(self._manifold, signal_subspace(likelihood.some(windows), paths))
            solution = best_fit(likelihood, likelihood.refine(windows, own_steps[..., None]))
        else:
            solution = best_fit(likelihood, first_fit(likelihood, windows, paths))
        verdict = judge(likelihood, solution, False)
        # A path that was asked for and is not there will settle on the hardware's errors, if there are any.
        if paths > 1 and np.count_nonzero(misfitting := solution.checks.misfit.certain & ~solution.checks.failed):
            unclear = np.zeros(verdict.status.shape, np.bool_)
            unclear[misfitting] = ~standing(likelihood, *solution.some(likelihood, misfitting)[:2]).clear
            verdict.mark(unclear, Status.WEAK_PATH)
        if own_steps is not None:
            self._move_to(verdict, own_steps)
        return self._report(verdict, solution.checks.silent)

    def _move_to(self, verdict: Verdict, own_steps: RealArray) -> None:
        """Put another method's steps in place of the likelihood's, paired in order."""
        steps, std = verdict.parameters[..., STEP], verdict.std[..., STEP]
        peaks, rows = self._manifold.unwrap(steps, std)[0], np.arange(len(steps))[:, None]
        steps[rows, np.argsort(peaks, axis=1)] = np.sort(self._manifold.unwrap(own_steps, std)[0])
        verdict.mark(np.abs(steps - peaks) > np.maximum(self._manifold.beam_step / 4, 5 * std), Status.POOR_FIT)
        std[:] = np.hypot(std, steps - peaks)

    def _report(self, verdict: Verdict, silent: BoolArray) -> Estimates:
        """The strongest paths that there is room for, in degrees and in ascending order."""
        array, steps, std = self.codebook.array, verdict.parameters[..., STEP], verdict.std[..., STEP]
        edge, absent = abs(array.endfire_step), np.isnan(steps)
        steps, aliased = self._manifold.unwrap(np.where(absent, 0, steps), std)
        verdict.mark(aliased, Status.AMBIGUOUS)
        if edge < self._manifold.endfire:  # no azimuth at this elevation gives such a cone angle
            verdict.mark(np.abs(steps) > edge + 3 * std, Status.POOR_FIT)
        if absent.shape[1] > self._width:
            absent |= np.argsort(np.argsort(verdict.snr * (absent - 1), axis=1), axis=1) >= self._width
        status = np.where(verdict.poor, Status.POOR_FIT.value, verdict.gravest(absent))
        centre = np.minimum(np.maximum(steps, -edge), edge)
        low, angles, high = array.angle_deg(np.array([centre - std, centre, centre + std]))
        ranges = (
            self._response.range_m(verdict.parameters, verdict.std) if self._manifold.near_field else [np.nan * std] * 2
        )
        columns = np.array([angles, np.abs(high - low) / 2, 10 * np.log10(np.maximum(verdict.snr, 1e-30)), *ranges])
        absent |= silent[:, None]
        count, path_status = np.full(len(status), absent.shape[1]), verdict.status
        if np.count_nonzero(absent):
            columns[:, absent], path_status[absent], status[silent] = np.nan, Status.NO_SIGNAL, Status.NO_SIGNAL
            count -= absent.sum(axis=1)
        if absent.shape[1] > 1:
            rows, order = np.arange(len(angles))[:, None], np.argsort(columns[0], axis=1)[:, : self._width]
            columns, path_status = columns[:, rows, order], path_status[rows, order]
        aod_deg, std_deg, snr_db, range_m, range_std_m = columns
        return Estimates(aod_deg, std_deg, snr_db, count, status, path_status, range_m, range_std_m)


def check_settings(method: str, near_field: bool, carrier_hz: float | None, bandwidth_hz: float | None) -> None:
    """Raise an `InputError` for settings that cannot work with any codebook."""
    if method not in get_args(Method):
        raise unknown_name("estimator", method, get_args(Method))
    if near_field and method in ("esprit", "music"):
        raise InputError(f"{method} knows only plane waves; for the near field use esprit-refined or power")
    if carrier_hz is None:
        if near_field or bandwidth_hz is not None:
            needs = "a range" if near_field else "squint"
            raise InputError(f"{needs} depends on the frequency on the air; give it in Hz (--carrier, or carrier_hz)")
    elif not 1e6 <= carrier_hz < 1e14:
        raise InputError(f"the carrier is in Hz, as in 28e9, and {carrier_hz:g} is not a radio's")
    elif not 0 <= (bandwidth_hz or 0) <= carrier_hz / 2:
        raise InputError(f"a band of {bandwidth_hz:g} Hz does not fit a carrier of {carrier_hz:g} Hz; both are in Hz")


def estimate_aod(
    snapshots: ArrayLike,
    codebook: Codebook | ArrayLike,
    paths: int | None = None,
    method: str = "esprit-refined",
    *,
    values: Values | None = None,
    **settings: Any,
) -> Estimates:
    """Estimates from one window of snapshots (snapshots, beams) or a stack (windows, snapshots, beams).

    `codebook` may be a plain matrix (elements, beams), for a spacing of half a wavelength. For the method `power` the
    snapshots may be real, with NaN for no reading, and `values` says what they are: `magnitude`, `power` or `db`.
    `settings` are the keywords of `Estimator`.
    """
    windows = np.asarray(snapshots)
    if values is not None and method != "power":
        raise needs_power_estimator()
    real = values is not None or (method == "power" and windows.dtype.kind != "c")
    windows = as_magnitudes(windows, values, "the snapshots") if real else windows
    covariances = sample_covariance(windows)
    covariances = over_readings(covariances, np.mean(windows != 0, axis=-2)) if real else covariances
    beams = codebook if isinstance(codebook, Codebook) else Codebook(codebook)
    return Estimator(beams, paths, method, **settings).estimate(covariances, windows.shape[-2])
