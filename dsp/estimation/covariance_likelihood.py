"""The likelihood when the beams share a phase, and each path's gain is free in every snapshot."""

from functools import cached_property, lru_cache

import numpy as np

from aodflow.dsp.estimation import coherent_errors
from aodflow.dsp.estimation.descent import solve_scaled
from aodflow.dsp.estimation.esprit import esprit_steps
from aodflow.dsp.estimation.fit import CovarianceFit
from aodflow.dsp.estimation.likelihood import (
    BESIDE_BEAMS,
    PRECISION_FLOOR,
    ErrorShapes,
    Likelihood,
    Misfit,
    Surroundings,
    squared,
)
from aodflow.dsp.estimation.lost_phases import is_diagonal
from aodflow.dsp.estimation.manifold import Manifold
from aodflow.dsp.estimation.other_readings import Mixture, coherent_distances
from aodflow.dsp.estimation.plain_fit import Projection, diagonal, plain_fit, trace
from aodflow.dsp.estimation.subspace import count_paths, signal_subspace, unevenness_limit
from aodflow.dsp.estimation.thresholds import CERTAIN, LIKELY, detection_limit, ratio_limit
from aodflow.dsp.kernels.eigenvalues import eigenvalue_shares
from aodflow.dsp.kernels.line_fit import PATH_RESULTS, WINDOW_RESULTS, fit_line
from aodflow.dsp.model.tolerance import Tolerance
from aodflow.dsp.model.wavefront import STEP
from aodflow.dsp.types import BoolArray, ComplexArray, IntArray, RealArray

ON_AXIS_SHARE = 0.95
CLEARLY_OFF_AXIS = 60.0  # in log-likelihood
_COUNT_FALSE_ALARM = 2e-3
_START_TOLERANCE = 1e-4  # in radians of the subspace; the refinement does the rest


class CovarianceLikelihood(Likelihood[CovarianceFit]):
    """Of covariances (windows, beams, beams). `plain_fit` has the formula."""

    has_phases = True

    def __init__(
        self,
        manifold: Manifold,
        covariances: ComplexArray,
        snapshots: float,
        tolerance: Tolerance,
        fractional_bandwidth: float = 0.0,
    ) -> None:
        super().__init__(manifold, len(covariances), snapshots, tolerance, fractional_bandwidth)
        self.covariances = covariances
        self._scanned: dict[int, RealArray] = {}

    def fit_on_line(self, windows: IntArray, start: RealArray) -> tuple[RealArray, RealArray]:
        """`refine` for plane waves on a line, as the kernel's tables of `WINDOW_RESULTS` and `PATH_RESULTS`."""
        # With the fits along the last axis, NumPy's loops over the results are long ones.
        manifold, per_window = self.manifold, np.zeros((len(WINDOW_RESULTS), len(start)))
        per_path = np.zeros((len(PATH_RESULTS), start.shape[1], len(start)))
        per_path[0] = start[..., STEP].T
        tables = manifold.taylor, *manifold.covered_scan, manifold.limits[STEP], PRECISION_FLOOR
        fit_line(*tables, self.covariances, windows, float(self.snapshots), per_window, per_path)
        return per_window, per_path

    def refine(self, windows: IntArray, start: RealArray) -> CovarianceFit:
        if not self.manifold.plane_waves_on_a_line:
            return plain_fit(self.manifold, self.covariances, windows, self.snapshots, start)
        per_window, per_path = self.fit_on_line(windows, start)
        cost, noise, signal, coherent, uneven = per_window
        steps, variance, sensitivity = per_path[:3].mT[..., None]
        power, energy, independent, rival, beam_share = per_path[3:].mT
        return CovarianceFit(
            windows.copy(),
            cost,
            noise,
            signal,
            steps,
            variance,
            sensitivity,
            np.zeros(power.shape),
            power,
            energy,
            independent,
            rival,
            beam_share,
            coherent,
            uneven,
        )

    def some(self, windows: IntArray) -> ComplexArray:
        """These windows' covariances, with no copy if they are all."""
        whole = windows is self.windows or windows.tobytes() == self.windows.tobytes()
        return self.covariances if whole else self.covariances[windows]

    def _split(self, fit: CovarianceFit) -> Projection:
        return Projection(self.manifold, self.some(fit.window), fit.parameters)

    @cached_property
    def _candidates(self) -> tuple[ComplexArray, RealArray]:
        responses = self.manifold.candidates[1]
        return np.ascontiguousarray(responses.T), squared(responses).sum(axis=1)

    def gains(self, windows: IntArray, fixed: RealArray) -> RealArray:
        columns, whole_size = self._candidates
        for window in set(windows.tolist()) - self._scanned.keys():
            self._scanned[window] = np.einsum("mg,mg->g", columns.conj(), self.covariances[window] @ columns).real
        gain, size = np.array([self._scanned[window] for window in windows.tolist()]), whole_size
        if fixed.shape[1]:
            basis, _ = np.linalg.qr(self.manifold.response.at(fixed).mT)
            image = self.some(windows) @ basis
            image -= 0.5 * basis @ (basis.conj().mT @ image)
            rows = np.stack([basis, image]).conj().mT
            shared, weighted = (rows.reshape(-1, self.beams) @ columns).reshape(*rows.shape[:3], -1)
            gain = gain - 2 * (shared.real * weighted.real + shared.imag * weighted.imag).sum(axis=1)
            size = size - squared(shared).sum(axis=1)
        distinct = size > 1e-6 * whole_size + 1e-20
        return np.asarray(np.where(distinct, gain, 0.0) / np.where(distinct, size, 1.0))

    def closed_form(self, windows: IntArray, paths: int) -> RealArray | None:
        if self.manifold.near_field or paths > self.manifold.most_esprit_paths:
            return None
        return esprit_steps(self.manifold, signal_subspace(self.some(windows), paths, _START_TOLERANCE))

    def suggested_counts(self, most: int) -> IntArray:
        if not self.knows_noise:
            return super().suggested_counts(most)
        return np.maximum(count_paths(self._eigenvalues, self.snapshots, most, _COUNT_FALSE_ALARM), 1)

    def barely_suggested(self, counts: IntArray, most: int) -> BoolArray:
        if not self.knows_noise:
            return super().barely_suggested(counts, most)
        return counts > np.maximum(count_paths(self._eigenvalues, self.snapshots, most, CERTAIN), 1)

    @cached_property
    def _eigenvalues(self) -> RealArray:
        return eigenvalue_shares(self.covariances)

    @property
    def most_coherent_paths(self) -> int:
        # Enough paths fit anything, even a wrong codebook, so four real equations must be left to check them.
        return (2 * self.manifold.independent_beams - 4) // (2 + self.manifold.parameters_per_path)

    def freedom(self, fit: CovarianceFit) -> float:
        return freedom(self.manifold, fit.paths, self.snapshots)

    def misfit(self, fit: CovarianceFit) -> Misfit:
        paths, spare, snapshots = fit.paths, self.beams - fit.paths, self.snapshots
        failed = ~np.isfinite(fit.cost)
        cost = np.where(failed, fit.noise, fit.cost)
        rest = np.maximum(cost - fit.coherent, 1e-12 * cost)

        def beyond_noise(chance: float) -> tuple[BoolArray, BoolArray]:
            coherent_limit, uneven_limit = misfit_limits(self.beams, paths, snapshots, chance)
            return fit.coherent > coherent_limit * rest, fit.uneven > uneven_limit

        distorted, uneven = beyond_noise(LIKELY)
        likely = distorted | uneven | failed
        if not np.count_nonzero(likely):
            return Misfit(likely, likely, np.zeros(len(cost)), fit.noise)
        excess = np.maximum(fit.uneven - (spare**2 - 1) / (spare * snapshots), 0)
        power = np.maximum(
            distorted * (fit.coherent - rest * paths / max(snapshots - paths, 1)),
            uneven * cost * np.sqrt(excess / (spare - 1)),
        )
        noise = np.maximum(fit.noise - power / spare, PRECISION_FLOOR * fit.noise)
        return Misfit(likely, failed | np.logical_or(*beyond_noise(CERTAIN)), power, noise)

    def noise_energy(self, fit: CovarianceFit, found: int, chance: float) -> RealArray:
        return np.asarray(fit.noise * energy_limit(self.beams, self.snapshots, self.freedom(fit), found, chance))

    def noise_power(self, fit: CovarianceFit, misfit: Misfit) -> RealArray:
        if not np.count_nonzero(misfit.likely) or self.snapshots < 2 * fit.paths:
            return fit.noise
        unrelated = (fit.cost - fit.coherent) / ((self.beams - fit.paths) * (1 - fit.paths / self.snapshots))
        return np.where(misfit.likely, np.clip(unrelated, 1e-6 * fit.noise, fit.noise), fit.noise)

    def fixed_bound(self, fit: CovarianceFit) -> RealArray:
        if self.snapshots < fit.paths + 1:
            return fit.cost
        from_noise = (fit.cost - fit.coherent) * fit.paths / (self.snapshots - fit.paths)
        spread = np.sqrt(self.snapshots / (self.snapshots - fit.paths) / (fit.paths * (self.beams - fit.paths)))
        return np.asarray(np.minimum(fit.coherent, np.maximum(fit.coherent - from_noise, 0) + 3 * spread * from_noise))

    def span(self, fit: CovarianceFit) -> ComplexArray:
        return np.asarray(np.linalg.qr(self.manifold.response.at(fit.parameters).mT)[0])

    def difference(self, larger: CovarianceFit, smaller: CovarianceFit) -> ComplexArray:
        wide, narrow = self.span(larger), self.span(smaller)
        images = self.some(larger.window) @ wide
        strengths, axes = np.linalg.eigh(wide.conj().mT @ images)
        # The snapshots, reduced to the few combinations of them in which the paths show.
        data = images @ axes / np.sqrt(np.maximum(strengths, PRECISION_FLOOR * strengths[:, -1:]))[:, None]
        return np.asarray(wide @ (wide.conj().mT @ data) - narrow @ (narrow.conj().mT @ data))

    def error_shapes(self, fit: CovarianceFit) -> ErrorShapes:
        return coherent_errors.shapes(self.manifold, fit.parameters, self._split(fit).gains)

    @staticmethod
    def _declared_errors(given: Tolerance) -> tuple[float | None, float | None]:
        return coherent_errors.declared(given)

    def error_variance(self, fit: CovarianceFit) -> RealArray:
        """An error `E` in the responses moves the gradient by `Re(D^H E P)`, and the parameters by the curvature."""
        split, response = self._split(fit), self.manifold.response
        gains = split.for_each_parameter(split.gains - fit.noise[:, None, None] * split.dual_gram, 2)
        by_element = (response.weights @ split.slopes.conj()) * (response.field(fit.parameters).mT @ gains)
        by_beam = split.slopes.conj() * (split.responses @ gains)
        shifts = solve_scaled(split.curvature(fit.noise), coherent_errors.pulls(self.tolerance, by_element, by_beam).mT)
        return np.asarray(np.sum(shifts**2, axis=2).reshape(fit.parameters.shape))

    def surroundings(self, fit: CovarianceFit) -> Surroundings:
        split, axes = self._split(fit), self.space.axes
        shape = len(fit), fit.paths, axes, len(BESIDE_BEAMS), self.beams
        beside = self.space.moved(fit.parameters[:, :, None, None], self.space.along_axes(BESIDE_BEAMS))
        probes = split.off(self.manifold.response.at(beside).reshape(len(fit), -1, self.beams).mT)
        levels = np.sum(probes.conj() * (split.left @ probes), axis=1).real.reshape(shape[:4]).sum(axis=3)
        probes = probes.mT.reshape(shape)
        gram = probes.conj() @ probes.mT
        size = trace(gram) + 1e-100
        fixed = (split.off(split.images) / np.sqrt(diagonal(split.regular_gains))[:, None]).mT
        slopes = split.slopes
        along_slopes = np.sum(slopes.conj() * (split.left @ slopes), axis=1).real / (squared(slopes).sum(1) + 1e-100)
        return Surroundings(
            squared(probes.conj() @ fixed[:, :, None, :, None]).sum(axis=(3, 4)) / size,
            levels / size,
            np.maximum(size**2 / (squared(gram).sum(axis=(3, 4)) + 1e-200), 1),
            along_slopes.reshape(fit.parameters.shape)[..., :axes],
            squared(fixed).sum(axis=2),
            *_best_beams(split, fit),
        )

    def lost_phases(self, fit: CovarianceFit, misfit: Misfit, failing: BoolArray) -> BoolArray:
        # Paths can stand in for unrelated beams only by lying on their axes.
        off_axis = (1 - fit.beam_share) * fit.energy * (self.snapshots / fit.noise[:, None])
        lost = failing | (off_axis.min(axis=1) < CLEARLY_OFF_AXIS)
        if fit.paths > 1:
            lost |= (fit.beam_share > ON_AXIS_SHARE).sum(axis=1) > 1
        if np.count_nonzero(lost):
            lost[lost] = is_diagonal(
                self.manifold, self.covariances, fit.window[lost], misfit.noise[lost], self.snapshots
            )
        return np.asarray(lost)

    def other_readings(self, fit: CovarianceFit, noise_level: RealArray, misfitting: BoolArray) -> RealArray:
        split = self._split(fit)
        mixture = Mixture(split.responses, split.regular_gains, split.images)
        return coherent_distances(self.manifold, fit, mixture, noise_level, misfitting, one_snapshot)


def one_snapshot(manifold: Manifold, vectors: ComplexArray) -> CovarianceLikelihood:
    """The likelihood of windows that have one snapshot each, (windows, beams)."""
    return CovarianceLikelihood(manifold, vectors[:, :, None] * vectors[:, None].conj(), 1.0, Tolerance.of(None))


def _best_beams(split: Projection, fit: CovarianceFit) -> tuple[RealArray, RealArray]:
    """What the best beam explains in place of each path, and the other paths' power in that beam."""
    own, outside = split.beam_overlaps()
    # With a path taken out, a beam has a part along that path's own direction and a part outside all paths.
    cross = (split.off(split.covariances @ own) * own.conj()).real
    explained = squared(own) * fit.energy[:, None] + 2 * cross + diagonal(split.left)[..., None]
    explained /= squared(own) + outside[..., None]
    best = explained.argmax(axis=1)[:, None]
    each = squared(split.responses) * fit.power[:, None]
    others = each.sum(axis=2, keepdims=True) - each
    return np.take_along_axis(explained, best, 1)[:, 0], np.take_along_axis(others, best, 1)[:, 0]


def freedom(manifold: Manifold, paths: int, snapshots: float) -> float:
    """The real degrees of freedom that a fit leaves to the noise."""
    return max(2.0 * snapshots * (manifold.codebook.beams - paths) - paths * manifold.parameters_per_path, 1.0)


def energy_limit(beams: int, snapshots: float, noise_freedom: float, found: int, chance: float) -> RealArray:
    """The energy, over the noise, that `found` paths fitted to noise reach with this chance."""
    return found * detection_limit(2.0 * snapshots * found, noise_freedom, chance, float(beams) ** found)


@lru_cache(maxsize=256)
def misfit_limits(beams: int, paths: int, snapshots: float, chance: float) -> tuple[float, float]:
    """What noise alone exceeds with this chance: `coherent` over the rest of the cost, and `uneven`."""
    spare = beams - paths
    uneven = float(unevenness_limit(spare, snapshots, chance))
    if snapshots < paths + 1:
        return np.inf, uneven
    tied, free = paths * (2 * spare - 1), 2 * spare * (snapshots - paths)
    return float(ratio_limit(tied, free, chance)) * tied / free, uneven
