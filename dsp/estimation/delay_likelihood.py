"""The likelihood when a path's gain turns across the subcarriers with its delay. `delay_model` has the formula.

A whole window is one snapshot to it, so powers here are energies, summed over the subcarriers.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from aodflow.dsp.estimation import coherent_errors
from aodflow.dsp.estimation.covariance_likelihood import one_snapshot
from aodflow.dsp.estimation.delay_model import ROUNDING_FLOOR, DelayModel, DelayProjection
from aodflow.dsp.estimation.delay_spectrum import DelaySpectrum, Remainder
from aodflow.dsp.estimation.descent import descend, solve_scaled
from aodflow.dsp.estimation.fit import Fit, skew_of
from aodflow.dsp.estimation.likelihood import BESIDE_BEAMS, ErrorShapes, Likelihood, Misfit, Surroundings, squared
from aodflow.dsp.estimation.manifold import unit_rows
from aodflow.dsp.estimation.other_readings import Mixture, coherent_distances
from aodflow.dsp.estimation.plain_fit import diagonal, trace
from aodflow.dsp.estimation.search import extended
from aodflow.dsp.estimation.space import Space, length
from aodflow.dsp.estimation.thresholds import CERTAIN, LIKELY, detection_limit
from aodflow.dsp.model.tolerance import Tolerance
from aodflow.dsp.types import BoolArray, ComplexArray, IntArray, RealArray

_PEAKS_PER_AXIS = 3.0  # a peak may lie anywhere, and not only on a grid of independent places
_PLAINLY_APART_BEAMS = 1.0
_SAME_DIRECTION_BEAMS = 0.1
_MOST_LIKENESS = 0.98  # beyond this, two paths imitate one path's derivative, with huge gains of opposite sign
_KEPT_REMAINDERS = 256


@dataclass
class DelayFit(Fit):
    """The last parameter of each path is its delay step. The fields from `peak` on are those of its `Remainder`."""

    slope_energy: RealArray
    peak: RealArray
    clearest: RealArray
    strongest_delay: RealArray
    excess: RealArray
    levels: RealArray


class DelayLikelihood(Likelihood[DelayFit]):
    """Of windows (windows, subcarriers, beams), whose samples should have a size near 1."""

    has_phases = True
    searches_misfits = False  # real channels always leave one, and a path at its own delay is found by itself

    def __init__(self, model: DelayModel, spectrum: DelaySpectrum, data: ComplexArray, tolerance: Tolerance) -> None:
        manifold, subcarriers = model.manifold, model.subcarriers
        super().__init__(manifold, len(data), 1.0, tolerance, 0.0)
        self.model, self._spectrum, self._data = model, spectrum, data
        self._totals = np.array([np.vdot(window, window).real for window in data])
        self.subcarriers = len(subcarriers)
        self._samples = self.subcarriers * self.beams
        self.space = Space([*manifold.space.beam_steps, subcarriers.beam_step])
        self.parameters_per_path = self.space.axes
        self.close_peaks = self.space.along_axes(spectrum.sidelobe_steps / subcarriers.beam_step)[-1]
        self._remainders: dict[tuple[int, bytes], Remainder] = {}
        self._plain_paths: dict[int, RealArray] = {}

    def _split(self, windows: IntArray, parameters: RealArray) -> DelayProjection:
        return DelayProjection(self.model, self._data, self._totals, windows, parameters)

    def _freedom(self, paths: int) -> float:
        return 2.0 * self._samples - paths * (2 + self.parameters_per_path)

    def refine(
        self, windows: IntArray, start: RealArray, most_likeness: RealArray | float = _MOST_LIKENESS
    ) -> DelayFit:
        """A fit fails if a path comes closer than `most_likeness` (paths,) to one before it."""
        fits, paths, per_path = start.shape

        def split_at(rows: IntArray, values: RealArray) -> DelayProjection:
            split = self._split(windows[rows], values.reshape(-1, paths, per_path))
            split.cost[~(split.likeness < most_likeness).all(axis=1)] = np.inf
            return split

        def evaluate(rows: IntArray, values: RealArray) -> tuple[RealArray, RealArray, RealArray]:
            split = split_at(rows, values)
            return split.cost, split.gradient, split.curvature

        limits, strides = np.tile([*self.manifold.limits, np.inf], paths), np.tile(self.space.beam_steps / 2, paths)
        flat = descend(evaluate, start.reshape(fits, -1), strides, -limits, limits, self._freedom(paths))
        return self._statistics(windows, split_at(np.arange(fits), flat))

    def _noise(self, cost: RealArray, total: RealArray, paths: int) -> RealArray:
        return np.asarray(np.maximum(2 * np.minimum(cost, total) / self._freedom(paths), ROUNDING_FLOOR * total))

    def _remainder(self, window: int, parameters: RealArray, split: DelayProjection | None, row: int) -> Remainder:
        """What paths (paths, parameters) leave. A fit's scan for one more path repeats this, so it is kept."""
        key, paths = (window, parameters.tobytes()), len(parameters)
        if key not in self._remainders:
            residual, cost = self._data[window], self._totals[window]
            if paths:
                split, row = (split, row) if split else (self._split(np.array([window]), parameters[None]), 0)
                residual, cost = residual - split.explained(row), split.cost[row]
            responses = unit_rows(self.manifold.response.at(parameters[:, :-1]))
            if len(self._remainders) >= _KEPT_REMAINDERS:
                del self._remainders[next(iter(self._remainders))]
            noise = float(self._noise(cost, self._totals[window], paths))
            found = self._spectrum.remainder(residual, noise, responses, parameters[:, -1])
            self._remainders[key] = found._replace(gains=noise * found.gains.astype(float))
        return self._remainders[key]

    def _statistics(self, windows: IntArray, split: DelayProjection) -> DelayFit:
        parameters, manifold = split.parameters, self.manifold
        shape, noise = parameters.shape, self._noise(split.cost, split.total, parameters.shape[1])
        left = [self._remainder(window, parameters[row], split, row) for row, window in enumerate(windows.tolist())]
        peak, clearest, strongest_delay, excess, levels, noisier = map(np.array, list(zip(*left, strict=True))[2:])
        curvature = split.curvature
        inverse = solve_scaled(curvature, np.broadcast_to(np.eye(curvature.shape[1]), curvature.shape))
        sensitivity, sizes = np.maximum(diagonal(inverse), 0).reshape(shape), np.abs(diagonal(split.dual_gram))
        variance = sensitivity * (noise[:, None] * noisier / 2)[..., None]
        energy = squared(split.gains) / (sizes * noisier)
        overlap = split.signature_gram / self.subcarriers + 1e-9 * np.eye(shape[1])
        flat = parameters.reshape(-1, shape[2])
        shares = squared(unit_rows(manifold.response.at(flat[:, :-1])).conj() @ manifold.unit_grid_response.T)
        rival = np.maximum(manifold.rival_shares(flat, shares), self._spectrum.sidelobe_shares.max(initial=0))
        return DelayFit(
            window=windows.copy(),
            cost=split.cost,
            noise=noise,
            signal=split.total - np.minimum(split.cost, split.total),
            parameters=parameters,
            variance=np.where(variance > 0, np.minimum(variance, 10), 10),
            sensitivity=sensitivity,
            skew=skew_of(inverse, shape[1], manifold.axes),
            power=np.maximum(squared(split.gains) - noise[:, None] * sizes, 0.01 * noise[:, None] * sizes),
            energy=energy,
            independent=energy / np.abs(diagonal(np.linalg.inv(overlap))),
            rival=rival.reshape(shape[:2]),
            beam_share=np.zeros(energy.shape),  # one beam's noise has no delay, so it cannot pass for a path
            slope_energy=split.slope_energy,
            peak=peak,
            clearest=clearest,
            strongest_delay=strongest_delay,
            excess=excess,
            levels=levels,
        )

    def _remainders_of(self, windows: IntArray, fixed: RealArray) -> list[Remainder]:
        return [self._remainder(window, paths, None, 0) for window, paths in zip(windows.tolist(), fixed, strict=True)]

    def gains(self, windows: IntArray, fixed: RealArray) -> RealArray:
        return np.array([each.gains for each in self._remainders_of(windows, fixed)])

    def scan(self, windows: IntArray, fixed: RealArray) -> tuple[RealArray, RealArray]:
        places = np.empty((len(windows), len(self.manifold.grid), self.space.axes))
        places[..., :-1] = self.manifold.grid
        places[..., -1] = [each.delay_steps for each in self._remainders_of(windows, fixed)]
        return self.gains(windows, fixed), places

    def suggested_counts(self, most: int) -> IntArray:
        """Peak after peak, for as long as each stands out, far from the others; those need no comparing of fits."""
        windows: IntArray = self.windows
        found: RealArray = np.empty((len(windows), 0, self.space.axes))
        while len(windows) and found.shape[1] < most:
            start = extended(self, windows, found)
            apart = length(self.space.offsets(start[:, -1:], found)).min(axis=1, initial=np.inf) > _PLAINLY_APART_BEAMS
            if not apart.any():
                break
            fit = self.refine(windows[apart], start[apart])
            self._plain_paths |= dict(zip(fit.window.tolist(), fit.parameters, strict=True))
            more = (fit.clearest > self._peak_limit(fit, 1, CERTAIN)) & np.isfinite(fit.cost)
            windows, found = fit.window[more], fit.parameters[more]
        return np.array([len(self._plain_paths[window]) for window in self.windows.tolist()])

    def closed_form(self, windows: IntArray, paths: int) -> RealArray | None:
        """The paths that `suggested_counts` found, if it ran."""
        return np.array([self._plain_paths[window] for window in windows.tolist()]) if self._plain_paths else None

    @property
    def most_coherent_paths(self) -> int:
        return self._samples // (2 + self.parameters_per_path)

    @property
    def paths_hide_each_other(self) -> bool:
        return False

    @property
    def knows_noise(self) -> bool:
        return True

    def spare_beams(self, fit: DelayFit) -> int:
        return self.beams - 1

    def misfit_level(self, fit: DelayFit, misfit: Misfit) -> RealArray:
        return np.asarray(misfit.likely * fit.noise * fit.levels[np.arange(len(fit)), fit.energy.argmin(axis=1)])

    def freedom(self, fit: DelayFit) -> float:
        return self._freedom(fit.paths)

    def _peak_limit(self, fit: DelayFit, found: int, chance: float) -> RealArray:
        places = (self._samples * _PEAKS_PER_AXIS**self.space.axes) ** min(found, 8)
        return found * detection_limit(2.0 * found, self.freedom(fit), chance, places)

    def misfit(self, fit: DelayFit) -> Misfit:
        def beyond_noise(chance: float) -> BoolArray:
            at_one_delay = detection_limit(
                2.0 * self.beams, self.freedom(fit), chance, 2.0 * self._samples / self.beams
            )
            shown = (fit.peak > self._peak_limit(fit, 1, chance)) | (fit.strongest_delay > at_one_delay)
            return np.asarray(shown | ~np.isfinite(fit.cost))

        likely = beyond_noise(LIKELY)
        power = likely * np.maximum(fit.excess, fit.peak) * fit.noise
        noise = np.maximum(fit.noise - power / self._samples, 1e-3 * fit.noise)
        return Misfit(likely, beyond_noise(CERTAIN), power, noise)

    def noise_energy(self, fit: DelayFit, found: int, chance: float) -> RealArray:
        return np.asarray(fit.noise * self._peak_limit(fit, found, chance))

    def explained(self, fit: DelayFit) -> RealArray:
        return np.asarray(fit.energy.sum(axis=1))

    def noise_power(self, fit: DelayFit, misfit: Misfit) -> RealArray:
        return misfit.noise

    def residuals(self, fit: DelayFit) -> Iterator[tuple[ComplexArray, ComplexArray]]:
        """What each fit leaves (subcarriers, beams), and its paths' gains."""
        split = self._split(fit.window, fit.parameters)
        for row, window in enumerate(fit.window.tolist()):
            yield self._data[window] - split.explained(row), split.gains[row]

    def _left_at(self, fit: DelayFit, delay_steps: RealArray) -> ComplexArray:
        """The residual's inner product with the signature of each delay (fits, delays): (fits, delays, beams)."""
        signatures = self.model.subcarriers.signatures
        pairs = zip(delay_steps, self.residuals(fit), strict=True)
        return np.array([signatures(steps).conj() @ residual for steps, (residual, _) in pairs])

    def _responses(self, parameters: RealArray) -> ComplexArray:
        """At the carrier, which is near enough for judging what a fit leaves."""
        return self.manifold.response.at(parameters[..., :-1])

    def fixed_bound(self, fit: DelayFit) -> RealArray:
        split = self._split(fit.window, fit.parameters)
        left, gram = self._left_at(fit, fit.parameters[..., -1]), split.signature_gram
        return trace(left.conj().mT @ np.linalg.pinv(gram, rtol=0.05, hermitian=True) @ left)

    def span(self, fit: DelayFit) -> ComplexArray:
        """Errors show at the strongest path's delay, and only the paths at that delay can take them up."""
        strongest = np.take_along_axis(fit.parameters, fit.power.argmax(axis=1)[:, None, None], axis=1)
        alongside = np.abs(self.space.offsets(fit.parameters, strongest)[..., -1]) < 0.5
        columns = (unit_rows(self._responses(fit.parameters)) * alongside[..., None]).mT
        basis, strengths, _ = np.linalg.svd(columns, full_matrices=False)
        return np.asarray((basis * (strengths > 0.1)[:, None])[..., : self.beams - 1])

    def difference(self, larger: DelayFit, smaller: DelayFit) -> ComplexArray:
        wide, narrow = (self._split(each.window, each.parameters) for each in (larger, smaller))
        differences = np.array([wide.explained(row) - narrow.explained(row) for row in range(len(larger))])
        return np.asarray(np.linalg.qr(differences, mode="r")).mT

    def error_shapes(self, fit: DelayFit) -> ErrorShapes:
        gains = self._split(fit.window, fit.parameters).gain_covariance
        return coherent_errors.shapes(self.manifold, fit.parameters[..., :-1], gains)

    _declared_errors = staticmethod(coherent_errors.declared)

    def error_variance(self, fit: DelayFit) -> RealArray:
        """An error in a path's response moves the gradient as far as each derivative shares its signature."""
        split, response = self._split(fit.window, fit.parameters), self.manifold.response
        # For each path's signature, its inner product with every shape: (fits, signatures, paths, terms, beams).
        shared = np.einsum("flirb,flrm->fmlib", split.shapes.conj(), split.crossings.sum(axis=4))
        slopes = shared[:, :, :, 1:].reshape(len(fit), fit.paths, -1, self.beams)
        slopes = slopes - split.taken_up.conj().mT[:, None] @ shared[:, :, :, 0]
        slopes *= split.gains[:, :, None, None] * split.slope_gains.conj()[:, None, :, None]
        by_beam = np.sum(slopes * self._responses(fit.parameters)[:, :, None], axis=1)
        by_element = np.sum(slopes @ response.weights.T * response.field(fit.parameters[:, :, None, :-1]), axis=1)
        shifts = solve_scaled(split.curvature, coherent_errors.pulls(self.tolerance, by_element.mT, by_beam.mT).mT)
        return np.asarray(np.sum(shifts**2, axis=2).reshape(fit.parameters.shape))

    def surroundings(self, fit: DelayFit) -> Surroundings:
        split, subcarriers = self._split(fit.window, fit.parameters), self.model.subcarriers
        shifts = np.append(0, BESIDE_BEAMS) * subcarriers.beam_step
        delays = (fit.parameters[..., -1:] + shifts).reshape(len(fit), -1)
        left = self._left_at(fit, delays).reshape(len(fit), fit.paths, len(shifts), self.beams)
        # Probes are (fits, paths, axes, distances). Those beside a path in direction have its own delay.
        shift = (np.arange(self.space.axes) == self.manifold.axes)[:, None] * np.arange(1, len(shifts))
        probes = self._responses(
            self.space.moved(fit.parameters[:, :, None, None], self.space.along_axes(BESIDE_BEAMS))
        )
        seen = squared(np.sum(probes.conj() * left[:, :, shift], axis=4)).sum(axis=3)

        moved, own = subcarriers.signatures(shifts).conj(), subcarriers.signatures(fit.parameters[..., -1])
        among = (moved @ moved.conj().T)[shift[:, :, None], shift[:, None]] * (probes.conj() @ probes.mT)
        crossed = np.array([(each.conj()[:, None] * moved) @ each.T for each in own])[:, :, shift]
        responses = self._responses(fit.parameters)
        with_paths = crossed * (probes.conj() @ responses.mT[:, None, None])
        duals = np.linalg.pinv(split.signature_gram * (responses.conj() @ responses.mT), rtol=1e-12, hermitian=True)
        gram = among - with_paths @ duals[:, None, None] @ with_paths.conj().mT
        size = np.abs(trace(gram)) + 1e-100

        at_own_delay = left[:, :, 0] / np.sqrt(len(subcarriers))
        alone = at_own_delay + np.sqrt(len(subcarriers)) * split.gains[..., None] * responses
        # The beams' order is judged on the strongest path. Beside a faint one, noise alone would seem out of order.
        strongest = fit.energy == fit.energy.max(axis=1, keepdims=True)
        return Surroundings(
            seen / size,
            np.zeros(size.shape),
            np.maximum(size**2 / (squared(gram).sum(axis=(3, 4)) + 1e-200), 1),
            fit.slope_energy,
            squared(at_own_delay).sum(axis=2),
            squared(alone).max(axis=2) * strongest,
            np.zeros(fit.energy.shape),
        )

    def other_readings(self, fit: DelayFit, noise_level: RealArray, misfitting: BoolArray) -> RealArray:
        split, responses = self._split(fit.window, fit.parameters), self._responses(fit.parameters).mT
        left = self._left_at(fit, fit.parameters[..., -1]) * split.gains.conj()[..., None]
        only_in_delay = self.manifold.space.gaps(fit.parameters) < _SAME_DIRECTION_BEAMS
        mixture = Mixture(responses, split.gain_covariance, responses @ split.gain_covariance + left.mT, only_in_delay)
        distance = coherent_distances(self.manifold, fit, mixture, noise_level, misfitting, one_snapshot)
        return np.pad(distance, ((0, 0), (0, 0), (0, 1)))
