"""The likelihood when the beams share no phase, and only their powers count. `power_model` has the formula."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaincinv

from aodflow.dsp.errors import InputError
from aodflow.dsp.estimation.descent import descend, solve_scaled
from aodflow.dsp.estimation.fit import Fit, skew_of
from aodflow.dsp.estimation.likelihood import (
    BESIDE_BEAMS,
    PRECISION_FLOOR,
    ErrorShapes,
    Likelihood,
    Misfit,
    Surroundings,
    known_sum,
    squared,
)
from aodflow.dsp.estimation.manifold import Manifold, manifold_of
from aodflow.dsp.estimation.missing_beams import FEW_BEAMS_SHARE, PLACEHOLDER_GAP, weakest_beams
from aodflow.dsp.estimation.other_readings import Groups, Reading, distances, faulty_beam_starts, near_field_starts
from aodflow.dsp.estimation.power_model import Band, PowerModel
from aodflow.dsp.estimation.thresholds import CERTAIN, LIKELY, detection_limit, mean_square_limit
from aodflow.dsp.model.tolerance import Tolerance
from aodflow.dsp.model.wavefront import CURVATURE
from aodflow.dsp.types import BoolArray, ComplexArray, IntArray, RealArray


@dataclass
class PowerFit(Fit):
    values: RealArray
    """(fits, unknowns): all that was fitted, in the order of `PowerModel`."""
    freedom: RealArray
    """(fits,): the beams less the unknowns that the data determine."""
    ceiling: RealArray
    """(fits,): the most noise per beam that the weakest beams allow."""


def most_power_paths(manifold: Manifold) -> int:
    """Each path has a power and its parameters, and a phase against the first; one beam must be left over."""
    return (manifold.codebook.beams - 1) // (2 + manifold.parameters_per_path)


def check_power_paths(manifold: Manifold, paths: int) -> None:
    """Raise an `InputError` unless the beams' powers can give this many paths."""
    manifold.check_axes()
    if paths > most_power_paths(manifold) or manifold.independent_beams < 2:
        raise InputError(
            f"the codebook has {manifold.codebook.beams} beams, too few for {paths} path(s) from powers alone, which "
            f"needs at least {(2 + manifold.parameters_per_path) * paths + 1} different beams; "
            "design with more beams (--beams) or ask for fewer paths"
        )


def _meter_floor_variance(powers: RealArray) -> RealArray:
    """Many beams that read alike at the bottom are at the meter's floor, and may be anywhere below it: (windows,)."""
    weakest, above = weakest_beams(powers)
    floored = (weakest.sum(axis=1) > 2) & (weakest.mean(axis=1) > FEW_BEAMS_SHARE)
    least, above = powers.min(axis=1), np.minimum(above[:, 0], powers.max(axis=1))
    return np.asarray(floored * np.where(PLACEHOLDER_GAP * least < above, above, least) / 12)


def _spare_shares(model: PowerModel, influence: RealArray) -> RealArray:
    """The share of each beam's error (fits, beams) that the fit does not take up: one less its leverage."""
    return np.asarray(1 - np.sum(influence.mT * model.jacobian, axis=2))


class PowerLikelihood(Likelihood[PowerFit]):
    """Of mean powers (windows, beams). It works on them scaled to a mean of 1, and so are its fits."""

    has_phases = False

    def __init__(
        self,
        manifold: Manifold,
        powers: RealArray,
        snapshots: float,
        tolerance: Tolerance,
        fractional_bandwidth: float = 0.0,
    ) -> None:
        super().__init__(manifold, len(powers), snapshots, tolerance, fractional_bandwidth)
        # A power does not show which side of a null the path is on.
        self.close_peaks = self.space.along_axes((-0.3, -0.1, 0.1, 0.3)).reshape(-1, self.space.axes)
        self._band = Band(manifold, fractional_bandwidth)
        self.powers = np.maximum(powers / powers.mean(axis=1, keepdims=True), PRECISION_FLOOR)
        self.roots = np.sqrt(self.powers)
        self._least_noise = 2 * snapshots * _meter_floor_variance(self.powers)
        self._flat_cost = self.beams * self.roots.var(axis=1)

    def _model(self, fit: PowerFit) -> PowerModel:
        return PowerModel(self.manifold, self._band, fit.values, fit.paths)

    def _rough_freedom(self, paths: int) -> float:
        return max(self.beams - paths * (2 + self.manifold.parameters_per_path), 1)

    def _rough_powers(self, windows: IntArray, parameters: RealArray) -> tuple[RealArray, RealArray]:
        """Each path's pattern (fits, paths, beams), and its power from a fit of the magnitudes."""
        patterns = self._band.mean(squared(self.manifold.response.at(parameters, self._band.offsets)))
        powers = self.powers[windows]
        above = np.maximum(powers - 0.5 * powers.min(axis=1, keepdims=True), 0)[:, None]
        found = np.ones(patterns.shape[:2])
        for _ in range(1 if parameters.shape[1] == 1 else 5):
            # Each beam's power is shared out among the paths as the last round explains it.
            shares = found[..., None] * patterns
            shares /= shares.sum(axis=1, keepdims=True) + 1e-100
            found = (np.sqrt(shares * above * patterns).sum(axis=2) / (patterns.sum(axis=2) + 1e-100)) ** 2
        return patterns, found

    def refine(self, windows: IntArray, start: RealArray) -> PowerFit:
        return self._statistics(windows, self._descend(self.manifold, windows, start), start.shape[1])

    def _descend(
        self, manifold: Manifold, windows: IntArray, start: RealArray, used: BoolArray | None = None
    ) -> RealArray:
        """The unknowns of `PowerModel` at the nearest peak, from the beams that are `used`."""
        fits, paths, _ = start.shape
        freedom, correlations = self._rough_freedom(paths), paths * (paths - 1)

        def evaluate(rows: IntArray, values: RealArray) -> tuple[RealArray, RealArray, RealArray]:
            model, residual = self._residual(manifold, windows[rows], values, paths)
            return model.normal_equations(residual, freedom, None if used is None else used[rows])

        def laid_out(parameters: RealArray, amplitude: float, floor: float, correlation: float) -> RealArray:
            rest = [amplitude] * paths + [floor] + [correlation] * correlations
            return np.concatenate([np.tile(parameters, paths), rest])

        amplitudes = np.sqrt(self._rough_powers(windows, start)[1])
        floor = 0.5 * self.powers[windows].min(axis=1, keepdims=True)
        return descend(
            evaluate,
            np.hstack([start.reshape(fits, -1), amplitudes, floor, np.zeros((fits, correlations))]),
            laid_out(manifold.strides / 2, np.inf, np.inf, 1),
            laid_out(-manifold.limits, 0, 0, -1),
            laid_out(manifold.limits, np.inf, np.inf, 1),
            freedom,
        )

    def _residual(
        self, manifold: Manifold, windows: IntArray, values: RealArray, paths: int
    ) -> tuple[PowerModel, RealArray]:
        model = PowerModel(manifold, self._band, values, paths)
        return model, self.roots[windows] - model.root

    def _influence(self, model: PowerModel, windows: IntArray) -> RealArray:
        """How each unknown follows each beam's root power: (fits, unknowns, beams)."""
        freedom = self._rough_freedom(model.amplitudes.shape[1])
        curvature = model.normal_equations(self.roots[windows] - model.root, freedom)[2]
        # The equations carry the prior's factor, which the floor's own entry shows.
        floor = model.located + model.amplitudes.shape[1]
        factor = curvature[:, floor, floor] / np.sum(model.jacobian[..., floor] ** 2, axis=1)
        return solve_scaled(curvature / factor[:, None, None], model.jacobian.mT)

    def _statistics(self, windows: IntArray, values: RealArray, paths: int) -> PowerFit:
        model, residual = self._residual(self.manifold, windows, values, paths)
        roots, snapshots = self.roots[windows], self.snapshots
        cost = np.maximum(np.sum(residual**2, axis=1), PRECISION_FLOOR * self.beams)
        influence = self._influence(model, windows)
        spare = np.clip(_spare_shares(model, influence), 0, 1)
        # A root power's variance is noise / (2 snapshots) in a strong beam, and half of that in an empty one.
        relative = np.clip(1 - 0.5 * model.floor[:, None] / model.root**2, 0.5, 1)
        variance = cost / np.maximum(np.sum(spare * relative, axis=1), 0.5)
        spread = np.sum(influence**2 * relative[:, None], axis=2)
        weakest = self.powers[windows].min(axis=1) * snapshots / gammaincinv(snapshots, LIKELY / self.beams)
        ceiling = np.minimum(weakest, 2 * model.floor + 5 * np.sqrt(variance * spread[:, model.located + paths]))
        least = np.maximum(self._least_noise[windows], PRECISION_FLOOR)
        ceiling = np.maximum(ceiling, least)
        noise = np.clip(2 * snapshots * variance, least, ceiling)
        located = influence[:, : model.located]
        spread = spread[:, : model.located].reshape(model.parameters.shape)
        without = model.signal[:, None] - 2 * model.shares + self._band.mean(squared(model.fields))
        missed = (roots[:, None] - np.sqrt(np.maximum(without + model.floor[:, None, None], 0))) ** 2
        energy = np.clip(missed.sum(axis=2) - cost[:, None], 0, np.maximum(self._flat_cost[windows] - cost, 0)[:, None])
        beam_share = missed.max(axis=2) / np.maximum(missed.sum(axis=2) - cost[:, None], 1e-300)
        return PowerFit(
            window=windows.copy(),
            cost=cost,
            noise=noise,
            signal=np.sum(model.signal, axis=1),
            parameters=model.parameters,
            variance=np.where(spread > 0, np.minimum(spread * noise[:, None, None] / (2 * snapshots), 10), 10),
            sensitivity=spread,
            skew=skew_of((located * relative[:, None]) @ located.mT, paths, self.manifold.axes),
            power=model.amplitudes**2,
            energy=energy,
            independent=np.zeros(energy.shape),
            rival=np.ones(energy.shape),
            beam_share=np.minimum(beam_share, 1),
            values=values,
            freedom=np.maximum(spare.sum(axis=1), 1),
            ceiling=ceiling,
        )

    @cached_property
    def _unit_magnitudes(self) -> RealArray:
        magnitudes = np.abs(self.manifold.candidates[1])
        return np.asarray(magnitudes / (np.linalg.norm(magnitudes, axis=1, keepdims=True) + 1e-100)).T

    def gains(self, windows: IntArray, fixed: RealArray) -> RealArray:
        left = self.powers[windows]
        if fixed.shape[1]:
            patterns, powers = self._rough_powers(windows, fixed)
            left = np.abs(left - np.sum(powers[..., None] * patterns, axis=1))
        # The median is the floor when most beams are dark, and otherwise the weakest beam is nearer.
        floor = np.median(left, axis=1, keepdims=True) if self.beams > 16 else left.min(axis=1, keepdims=True)
        return np.asarray((np.sqrt(np.maximum(left - 0.5 * floor, 0)) @ self._unit_magnitudes) ** 2)

    @property
    def most_coherent_paths(self) -> int:
        return (self.beams - 2) // (2 + self.manifold.parameters_per_path)

    def freedom(self, fit: PowerFit) -> RealArray:
        return fit.freedom

    def noise_allowance(self, fit: PowerFit) -> RealArray:
        return np.clip(fit.ceiling / fit.noise, 1, super().noise_allowance(fit))

    def misfit(self, fit: PowerFit) -> Misfit:
        from_noise = fit.freedom * fit.noise / (2 * self.snapshots)
        likely, certain = (fit.cost > from_noise * mean_square_limit(fit.freedom, each) for each in (LIKELY, CERTAIN))
        return Misfit(likely, certain, likely * (fit.cost - from_noise), fit.noise)

    def noise_energy(self, fit: PowerFit, found: int, chance: float) -> RealArray:
        tested, places = 2.0 * found, float(self.beams) ** found
        judged = fit.noise * detection_limit(tested, fit.freedom, chance, places)
        known = fit.ceiling * mean_square_limit(tested, chance / places)
        return np.asarray(np.minimum(judged, known) * tested / (2 * self.snapshots))

    def explained(self, fit: PowerFit) -> RealArray:
        return np.asarray(self._flat_cost[fit.window] - fit.cost)

    def noise_power(self, fit: PowerFit, misfit: Misfit) -> RealArray:
        floor = fit.values[:, fit.paths * (self.manifold.parameters_per_path + 1)]
        return np.where(floor > 0, floor, fit.noise)

    def fixed_bound(self, fit: PowerFit) -> RealArray:
        return fit.cost

    def span(self, fit: PowerFit) -> ComplexArray:
        model = self._model(fit)
        return np.asarray(np.linalg.qr(model.jacobian[..., : model.located + fit.paths + 1])[0])

    def difference(self, larger: PowerFit, smaller: PowerFit) -> ComplexArray:
        return np.asarray(self._model(larger).root - self._model(smaller).root)[..., None]

    def _by_element(self, model: PowerModel) -> ComplexArray:
        """(fits, beams, elements): an element's error `e` moves a root power by the real part of `e` times this."""
        response = self.manifold.response
        fields = model.amplitudes[..., None] * response.field(model.parameters, self._band.offsets)
        return np.asarray(self._band.mean(model.partners.mT @ fields) * response.weights.T / model.root[..., None])

    def error_shapes(self, fit: PowerFit) -> ErrorShapes:
        model = self._model(fit)
        by_element, by_beam = self._by_element(model), model.signal / model.root
        return ErrorShapes(
            np.asarray((by_element @ by_element.conj().mT).real / 2), by_beam[..., None] ** 2 * np.eye(self.beams)
        )

    @staticmethod
    def _declared_errors(given: Tolerance) -> tuple[float | None, float | None]:
        return (
            known_sum(given.element_gain_db, given.element_phase_deg, variances=given.element_variances),
            known_sum(given.beam_gain_db, variances=given.beam_variances[:1]),
        )

    def error_variance(self, fit: PowerFit) -> RealArray:
        model = self._model(fit)
        influence = self._influence(model, fit.window)[:, : model.located]
        by_element, by_beam = influence @ self._by_element(model), influence * (model.signal / model.root)[:, None]
        effects = by_element.real, by_element.imag, by_beam
        variances = *self.tolerance.element_variances, self.tolerance.beam_variances[0]
        parts = [size * np.sum(effect**2, axis=2) for size, effect in zip(variances, effects, strict=True)]
        return np.asarray(np.sum(parts, axis=0).reshape(fit.parameters.shape))

    def surroundings(self, fit: PowerFit) -> Surroundings:
        model = self._model(fit)
        beside = self.space.moved(fit.parameters[:, :, None, None], self.space.along_axes(BESIDE_BEAMS))
        weights = squared(self.manifold.response.at(beside)).sum(axis=3)
        spare = np.clip(_spare_shares(model, self._influence(model, fit.window)), 1e-9, 1)[:, None, None]
        size = np.sum(weights * spare, axis=3) + 1e-100
        # Only the part of the scatter that is in phase with a beam's signal shows in its power.
        level = 2 * np.sum(weights * (self.roots[fit.window] - model.root)[:, None, None] ** 2, axis=3) / size
        directions = np.maximum(size**2 / (np.sum(weights**2 * spare, axis=3) + 1e-200), 1) / 2
        left, nothing = np.repeat(fit.cost[:, None], fit.paths, axis=1), np.zeros(level.shape)
        return Surroundings(level, nothing, directions, nothing, left, fit.beam_share * fit.energy, nothing[..., 0])

    def other_readings(self, fit: PowerFit, noise_level: RealArray, misfitting: BoolArray) -> RealArray:
        """All the paths of a window are one group, since powers do not show whose gains move together."""
        rows = np.flatnonzero(misfitting.any(axis=1) | (fit.paths > 1))
        windows, each, per_path = fit.window[rows], np.arange(len(rows)), self.manifold.parameters_per_path
        level = np.maximum(2 * noise_level[rows], self._least_noise[windows] / self.snapshots)
        unknowns = np.repeat(np.maximum(fit.energy[rows], 1e-300), 2 + per_path, axis=1)
        groups = Groups(
            rows, np.ones((len(rows), fit.paths), np.bool_), fit.cost[rows], unknowns, level + PRECISION_FLOOR
        )
        above = np.sqrt(np.maximum(self.powers[windows] - np.median(self.powers[windows], 1, keepdims=True) / 2, 0))

        def reading(some: IntArray, manifold: Manifold, start: RealArray, used: BoolArray) -> Reading:
            values = self._descend(manifold, windows[some], start[:, None], used)
            residual = self._residual(manifold, windows[some], values, 1)[1] * used
            unknowns = self._flat_cost[windows[some], None] * np.hstack([np.ones(values.shape), ~used])
            return Reading(some, np.sum(residual**2, axis=1), unknowns, values[:, : manifold.axes])

        some: IntArray
        readings = []
        # A reading needs beams to spare, or it would fit anything.
        if len(rows) and self.beams > 6 + per_path:
            start, faulty, _ = faulty_beam_starts(self.manifold, above)
            readings.append(reading(each, self.manifold, start, ~faulty))
            at_top = self.powers[windows] >= self.powers[windows].max(axis=1, keepdims=True) * (1 - 1e-9)
            if len(some := np.flatnonzero((at_top.sum(axis=1) > 1) & (at_top.mean(axis=1) < 0.5))):  # a saturated meter
                gains, places = self.scan(windows[some], np.empty((len(some), 0, per_path)))
                readings.append(
                    reading(some, self.manifold, places[each[: len(some)], gains.argmax(axis=1)], ~at_top[some])
                )
            some, start = near_field_starts(self.manifold, fit, groups, above)
            if len(some):
                # Powers do not change to first order with the curvature, so it must start away from zero.
                near = manifold_of(self.manifold.codebook, True)
                start[:, CURVATURE] = np.maximum(start[:, CURVATURE], near.strides[CURVATURE] / 2)
                readings.append(reading(some, near, start, np.ones((len(some), self.beams), np.bool_)))
        return distances(self.manifold, fit, groups, self.beams / 2, readings)
