"""What a real bench adds to the ideal model, for the simulator's blocks and studies."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from aodflow.dsp.errors import InputError
from aodflow.dsp.estimation.base_estimator import check_band
from aodflow.dsp.model.codebook import Codebook
from aodflow.dsp.model.response import Response
from aodflow.dsp.types import ComplexArray, RealArray
from aodflow.formats.validation import Table, parse_table
from aodflow.sim.geometry import check_known, cone_deg, field_weights, pairs
from aodflow.sim.motion import per_path
from aodflow.sim.radio.impairments import gain_errors, required_uniform

_SCATTERED_RAYS = 20

_Size = Annotated[float, Field(ge=0)]
_Positive = Annotated[float, Field(gt=0)]


class Conditions(Table):
    """How a simulated bench departs from the ideal model. By default it does not."""

    element_phase_deg: _Size = 0.0
    """The RMS error of the elements' phases."""
    element_gain_db: _Size = 0.0
    """The RMS error of the elements' gains."""
    beam_phase_deg: _Size = 0.0
    """The RMS error of the beams' phases."""
    beam_gain_db: _Size = 0.0
    """The RMS error of the beams' gains."""
    beam_phases: Literal["common", "static", "changing"] = "common"
    """`static` gives each beam a fixed random phase, and `changing` a new one in each snapshot."""
    conjugate: bool = False
    """The array sends the conjugate of the codebook."""
    reverse_beams: bool = False
    """The beams leave in reverse order."""
    shift_beams: int = 0
    """The sweep starts with this beam."""
    spacing: _Positive | None = None
    """The true spacing in wavelengths, where the codebook has another."""
    elevation_deg: Annotated[float, Field(gt=-90, lt=90)] = 0.0
    """The elevation of all paths, for a line array. The truth stays the azimuth."""
    carrier_hz: Annotated[float, Field(ge=1e6)] | None = None
    """The frequency on the air, which `range_m` and `bandwidth_hz` need."""
    range_m: _Positive | list[_Positive] | None = None
    """The distance from the centre of a line array: one, or one for each path."""
    bandwidth_hz: _Size = 0.0
    """The band that a window spans, over which the beams squint."""
    scatter_db: Annotated[float, Field(le=30)] | None = None
    """The power of 20 rays scattered round each path, in all, relative to the path's."""
    scatter_spread_deg: _Positive = 5.0
    """The RMS spread of those rays."""

    @model_validator(mode="after")
    def _has_carrier(self) -> Self:
        if (self.range_m is not None or self.bandwidth_hz) and self.carrier_hz is None:
            raise ValueError("range_m and bandwidth_hz need carrier_hz")
        if self.bandwidth_hz > (self.carrier_hz or 0) / 2:
            raise ValueError("bandwidth_hz must be at most half of carrier_hz")
        return self


def as_conditions(given: Conditions | Mapping[str, Any]) -> Conditions:
    return given if isinstance(given, Conditions) else parse_table(Conditions, given, "conditions")


def check_one_elevation(conditions: Conditions | None) -> None:
    """For paths that have elevations of their own: raise an `InputError` if the conditions give them another."""
    if conditions and conditions.elevation_deg:
        raise InputError(
            "the elevation_deg of conditions is for a line array whose paths have none of their own; "
            "leave it out, and give elevation_deg beside aod_deg"
        )


def across_band(conditions: Conditions | None, carrier_hz: float | None, bandwidth_hz: float) -> Conditions | None:
    """The conditions for subcarriers that fill `bandwidth_hz`: with its squint, if a carrier is known."""
    given = conditions or Conditions()
    if carrier_hz is None and given.carrier_hz is None:
        return conditions
    band = {"carrier_hz": given.carrier_hz if carrier_hz is None else carrier_hz, "bandwidth_hz": bandwidth_hz}
    check_band(band["carrier_hz"], bandwidth_hz)
    for name, value in band.items():
        if (own := getattr(given, name)) and not math.isclose(own, value or 0.0, rel_tol=0.01):
            raise InputError(f"the conditions have {name} = {own:g} and the subcarriers {value:g}; leave out the first")
    return given.model_copy(update=band)


def _draw_beam_gains(conditions: Conditions, random: np.random.Generator, shape: tuple[int, int]) -> ComplexArray:
    gains = gain_errors(random, shape, conditions.beam_gain_db, conditions.beam_phase_deg)
    if conditions.beam_phases == "static":
        gains *= np.exp(2j * np.pi * random.random(shape))
    return gains


def _draw_rays(
    conditions: Conditions, random: np.random.Generator, copies: int, paths: int, axes: int
) -> tuple[RealArray, ComplexArray]:
    """Each path itself and then its scatter: offsets in degrees (copies or 1, paths, rays, 2), and their gains."""
    if conditions.scatter_db is None:
        return np.zeros((1, paths, 1, 2)), np.ones((1, paths, 1), complex)
    shape = copies, paths, _SCATTERED_RAYS
    size = math.sqrt(10 ** (conditions.scatter_db / 10) / _SCATTERED_RAYS)
    spread = conditions.scatter_spread_deg / math.sqrt(2)
    azimuths, gains = random.laplace(0, spread, shape), size * np.exp(2j * np.pi * random.random(shape))
    offsets = pairs(azimuths, random.laplace(0, spread, shape) if axes > 1 else 0.0)
    return np.insert(offsets, 0, 0.0, axis=2), np.insert(gains, 0, 1.0, axis=2)


class Bench:
    """Some `copies` of a set-up with these conditions, each with its own errors. Arrays start with that axis."""

    def __init__(
        self, conditions: Conditions, codebook: Codebook, paths: int, seed: int | Sequence[int], copies: int = 1
    ) -> None:
        self.conditions, self._paths = conditions, paths
        array = codebook.array
        if conditions.spacing or conditions.element_gain_db or conditions.element_phase_deg:
            array = required_uniform(array).changed(spacing=conditions.spacing or array.spacing)
        if array.axes > 1:
            check_one_elevation(conditions)
        self._response = Response(Codebook(codebook.weights, array), conditions.carrier_hz)

        # A stream for each kind of draw, so that the array stays the same when the beams or the paths change.
        elements, beams, rays = np.random.default_rng(seed).spawn(3)
        shape = copies, codebook.elements
        errors = gain_errors(elements, shape, conditions.element_gain_db, conditions.element_phase_deg)
        self._elements = array.element_gains * errors if array is array.nominal else np.ones((copies, 1))
        self.beam_gains = _draw_beam_gains(conditions, beams, (copies, codebook.beams))
        self._ray_offsets, self._ray_gains = _draw_rays(conditions, rays, copies, paths, array.axes)

    def sent(self, weights: ComplexArray) -> ComplexArray:
        """The beams (elements, beams) that really leave when these are asked for, apart from `beam_gains`."""
        given = self.conditions
        weights = np.roll(weights[:, ::-1] if given.reverse_beams else weights, -given.shift_beams, axis=1)
        return weights.conj() if given.conjugate else weights

    def fields(self, angles_deg: RealArray, band_place: ArrayLike = 0.0) -> ComplexArray:
        """Each path with its scatter, at the elements or a measured array's ports: (copies, times, paths, ports).

        `angles_deg` is (copies or 1, times or 1, paths), on a panel with a last axis of 2. `band_place` (times,) runs
        from -0.5 to 0.5 across the band.
        """
        given, array = self.conditions, self._response.array
        directions = angles_deg if array.axes > 1 else pairs(angles_deg, given.elevation_deg)
        directions = directions[..., None, :] + self._ray_offsets[:, None]
        check_known(array, ray_angles := directions if array.axes > 1 else cone_deg(directions))
        ranges = None if given.range_m is None else per_path(given.range_m, self._paths, "range_m")[:, None]
        share = given.bandwidth_hz / (given.carrier_hz or 1.0)
        offset = share * np.reshape(band_place if share else 0.0, (-1, 1))
        parameters = self._response.parameters(ray_angles, ranges)
        rays = (
            self._ray_gains[:, None, :, ray, None] * self._response.field(parameters[..., ray, :], offset)
            for ray in range(self._ray_gains.shape[2])
        )
        return np.asarray(sum(rays) * self._elements[:, None, None])

    def responses(self, weights: ComplexArray, angles_deg: RealArray, band_place: ArrayLike = 0.0) -> ComplexArray:
        """`fields` through the beams: (copies, times, paths, beams)."""
        ports = field_weights(self._response.array, self.sent(weights))
        return np.asarray(self.fields(angles_deg, band_place) @ ports * self.beam_gains[:, None, None])


def band_places(snapshots: ArrayLike, subcarriers: int) -> RealArray:
    """Where in the band each of these snapshots lies, if every run of `subcarriers` spans it."""
    return np.asarray((np.asarray(snapshots) % subcarriers + 0.5) / subcarriers - 0.5)


def random_phases(noise: ComplexArray) -> ComplexArray:
    """Unit numbers with the phases of Gaussian `noise`."""
    return np.asarray(np.exp(1j * np.angle(noise)))


def power_readings(snapshots: ComplexArray, step_db: float) -> RealArray:
    """The magnitudes that a meter gives which reads in steps of `step_db`, or exactly if that is zero."""
    magnitudes = np.abs(snapshots)
    if not step_db:
        return np.asarray(magnitudes)
    with np.errstate(divide="ignore"):
        return np.asarray(10 ** (np.rint(20 * np.log10(magnitudes) / step_db) * step_db / 20))
