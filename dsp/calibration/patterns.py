"""A `MeasuredArray` from measurements at many directions."""

import itertools
from typing import NamedTuple

import numpy as np

from aodflow.dsp.calibration.alignment import aligned, find_places
from aodflow.dsp.calibration.coverage import box_around, known_cells
from aodflow.dsp.calibration.held_out import importance, inner_rows, misfits, typical
from aodflow.dsp.calibration.measurements import Measurements
from aodflow.dsp.calibration.smoothing import Smoothing, Splines
from aodflow.dsp.errors import InputError
from aodflow.dsp.model.array import UniformArray, direction_cosines
from aodflow.dsp.model.measured_array import VIRTUAL_SPACING, MeasuredArray
from aodflow.dsp.types import ComplexArray, RealArray

_SHORTEST_LENGTH = 1 / VIRTUAL_SPACING
_NORMALISING_PENALTY = 1.1  # normalising loses the strength over angle, so it must predict better to be chosen


class Preparation(NamedTuple):
    """Whether each port's linear phase is taken out, and whether each capture's own strength is too."""

    derotated: bool
    normalised: bool


class PatternFit:
    """Fits the patterns of the elements, or else of the beams with `weights`, to distinct directions.

    The preparation and the smoothing are those that best predict each of `measurements` from the others.
    """

    def __init__(
        self, nominal: UniformArray, weights: ComplexArray, measurements: Measurements, of_elements: bool
    ) -> None:
        self._nominal, self._weights, self._measurements = nominal, weights, measurements
        self._of_elements = of_elements
        self._to_ports = np.linalg.pinv(weights) if of_elements else np.eye(weights.shape[1])
        steps, rows = _steps(measurements), inner_rows(measurements.directions_deg)
        self._splines = Splines(box_around(steps), len(steps))
        ways = [Preparation(*way) for way in itertools.product((False, True)[: 1 + of_elements], (False, True))]
        values = np.stack([self._prepared(measurements, way)[1] for way in ways], axis=1)
        counts, scores = importance(measurements, weights)[rows], {}
        for smoothing, predicted in self._splines.left_out(steps, values.reshape(len(steps), -1), rows):
            for index, way in enumerate(ways):
                errors = _errors(predicted.reshape(len(rows), len(ways), -1)[:, index], values[rows, index], way)
                scores[way, smoothing] = float(typical(errors, counts))
        self._choice: tuple[Preparation, Smoothing] = min(scores, key=scores.__getitem__)

    def _prepared(self, measurements: Measurements, way: Preparation) -> tuple[RealArray, ComplexArray]:
        """The ports' places (axes, ports), and what is left to interpolate (points, ports)."""
        steps, fields = _steps(measurements), measurements.vectors @ self._to_ports
        powers = np.mean(np.abs(fields) ** 2, axis=1, keepdims=True)
        places = np.zeros((measurements.axes, fields.shape[1]))
        if way.derotated:
            places = find_places(steps, fields / np.sqrt(powers), self._nominal)
        fields = fields * np.exp(-1j * steps @ places) / np.sqrt(powers if way.normalised else powers.mean())
        return places, aligned(steps, fields) if measurements.has_phases else fields

    def through(self, measurements: Measurements) -> MeasuredArray:
        """The array that follows these of the measurements, without its aperture and its limits."""
        way, smoothing = self._choice
        places, values = self._prepared(measurements, way)
        table = {
            "box": self._splines.box,
            "lengths": np.full(measurements.axes, _SHORTEST_LENGTH),
            "places": places,
            "coefficients": self._splines.fit(_steps(measurements), values, smoothing),
            "known": np.ones((1,) * measurements.axes),
            "beams": np.zeros(0) if self._of_elements else self._weights,
            "has_phases": np.array(measurements.has_phases),
        }
        return MeasuredArray(self._nominal, table)

    def array(self) -> MeasuredArray:
        """The whole array, from all the measurements."""
        way, steps = self._choice[0], _steps(self._measurements)
        table = self.through(self._measurements).table
        if way.normalised and not self._of_elements:
            table["coefficients"] = self._with_strength(table["coefficients"])
        field, slopes = MeasuredArray(self._nominal, table).field_with_slopes(steps)
        if way.derotated:  # the ripple of the patterns is no part of the aperture
            slopes = table["places"] * field[:, None]
        # An even aperture of length L has a mean squared place of L^2 / 12.
        lengths = np.sqrt(12 * np.sum(np.abs(slopes) ** 2, axis=(0, 2)) / np.sum(np.abs(field) ** 2))
        table["lengths"] = np.maximum(lengths, _SHORTEST_LENGTH)
        table["known"] = known_cells(steps, self._splines.box, 2 * np.pi / table["lengths"])
        if not table["known"].any():
            raise InputError("the directions enclose no area; measure a grid of azimuths and elevations")
        if not self._of_elements:  # SNRs are per element, so the strongest beam gets the gain of its weights
            table["coefficients"] *= np.abs(self._weights).sum(axis=0).max() / np.abs(field).max()
        return MeasuredArray(self._nominal, table)

    def _with_strength(self, coefficients: ComplexArray) -> ComplexArray:
        """Normalised beams with the trend of their strength put back, which tells main lobes from sidelobes."""
        splines, measurements = self._splines, self._measurements
        steps, rows = _steps(measurements), inner_rows(measurements.directions_deg)
        logs = np.log(measurements.energies / measurements.energies.max())[:, None] / 2 + 0j
        smoothing = min(splines.left_out(steps, logs, rows), key=lambda each: np.linalg.norm(each[1] - logs[rows]))[0]
        points = splines.fine_grid()
        trend = np.clip(splines.at(points, splines.fit(steps, logs, smoothing)).real, logs.real.min(), 0)
        return splines.fit(points, np.exp(trend) * splines.at(points, coefficients), Smoothing(1, 0.0))


def _errors(predicted: ComplexArray, values: ComplexArray, way: Preparation) -> RealArray:
    """Each capture's misfit. Strengths that are kept must be predictable too, or they were the captures' own gains."""
    if way.normalised:
        return _NORMALISING_PENALTY * misfits(predicted, values)
    ratios = np.linalg.norm(predicted, axis=1) / np.linalg.norm(values, axis=1)
    return np.asarray(misfits(predicted, values) + (ratios - 1) ** 2)


def _steps(measurements: Measurements) -> RealArray:
    return 2 * np.pi * VIRTUAL_SPACING * direction_cosines(measurements.directions_deg)
