"""Ray-traced path lists, in the JSON of NIST's quasi-deterministic channel software."""

import json
import logging
import os
import re
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from aodflow.dsp.errors import InputError
from aodflow.dsp.estimation.base_estimator import check_band
from aodflow.dsp.model.array import Array
from aodflow.dsp.model.codebook import Codebook
from aodflow.dsp.types import ComplexArray, RealArray
from aodflow.formats.text import read_text
from aodflow.sim.band import band_frequencies, delay_turns, squinted_sum
from aodflow.sim.geometry import check_known, field_weights, pairs, plane_fields

_SETTINGS_FILE = "paraCfgCurrent.txt"

log = logging.getLogger(__name__)


class _Rays(NamedTuple):
    aod_deg: RealArray
    gains: ComplexArray
    delay_s: RealArray


class PathList(_Rays):
    """One channel, strongest path first: cone angles from broadside, gains over the strongest, and delays.

    It unpacks into those three, each (paths,). Beside them it may have each path's `elevation_deg`, which a panel
    needs, and the `carrier_hz` whose phase the gains include.
    """

    elevation_deg: RealArray | None = None
    carrier_hz: float | None = None

    def __new__(
        cls,
        aod_deg: RealArray,
        gains: ComplexArray,
        delay_s: RealArray,
        elevation_deg: RealArray | None = None,
        carrier_hz: float | None = None,
    ) -> Self:
        paths = super().__new__(cls, aod_deg, gains, delay_s)
        paths.elevation_deg, paths.carrier_hz = elevation_deg, carrier_hz
        return paths

    def __repr__(self) -> str:
        strongest = f", the strongest at {self.aod_deg[0]:.2f} deg" if len(self.aod_deg) else ""
        return f"PathList({len(self.aod_deg)} paths{strongest})"

    def _replace(self, **changes: Any) -> Self:
        """A copy with these changes. New angles may be of other paths, so they drop the old elevations."""
        elevations = changes.pop("elevation_deg", None if "aod_deg" in changes else self.elevation_deg)
        carrier_hz = changes.pop("carrier_hz", self.carrier_hz)
        paths = super()._replace(**changes)
        paths.elevation_deg, paths.carrier_hz = elevations, carrier_hz
        return paths

    __replace__ = _replace

    @property
    def directions_deg(self) -> RealArray:
        """(paths, 2): azimuths and elevations, as a panel in the y-z plane sees them."""
        if self.elevation_deg is None or np.shape(self.elevation_deg) != np.shape(self.aod_deg):
            raise InputError("a panel needs an elevation for each path; give the PathList its elevation_deg")
        sines = np.sin(np.radians(self.aod_deg)) / np.cos(np.radians(self.elevation_deg))
        return pairs(np.degrees(np.arcsin(np.clip(sines, -1, 1))), self.elevation_deg)

    def angles_on(self, array: Array) -> RealArray:
        """`aod_deg` for a line, and `directions_deg` for a panel."""
        return self.aod_deg if array.axes == 1 else self.directions_deg

    def snapshots(self, codebook: Codebook, subcarriers: int, spacing_hz: float) -> ComplexArray:
        """The noiseless channel on subcarriers about the carrier: (subcarriers, beams).

        With `carrier_hz` each subcarrier has its own response, and gains and delays refer to the array's centre.
        """
        check_band(self.carrier_hz, subcarriers * spacing_hz)
        return self.through(codebook.array, codebook.unit_weights, band_frequencies(subcarriers, spacing_hz))

    def through(self, array: Array, weights: ComplexArray, frequencies_hz: RealArray) -> ComplexArray:
        """The channel (frequencies, beams) of beams with these weights, at these offsets from the carrier."""
        angles, gains = self.angles_on(array), self.gains * delay_turns(frequencies_hz, self.delay_s)
        check_known(array, angles)
        if self.carrier_hz is None:
            return np.asarray(gains @ (plane_fields(array, angles) @ field_weights(array, weights)))
        return squinted_sum(array, weights, angles, gains, frequencies_hz / self.carrier_hz)


def load_path_lists(path: str | os.PathLike[str], carrier_hz: float | None = None) -> list[PathList]:
    """Every channel in the file, link after link and in order of time, for a line along y or a panel in the y-z plane.

    Rays that leave behind the array fold to its front. The file's phases are those of the reflections alone; with
    `carrier_hz` each gain also gets the carrier's, `exp(-j 2 pi carrier delay)`.
    """
    check_band(carrier_hz, None)
    channels = []
    for number, line in enumerate(read_text(Path(path)).splitlines(), 1):
        if not line.strip():
            continue
        try:
            link = json.loads(line)
            columns = (link[key] for key in ("Delay", "Gain", "Phase", "AODAZ", "AODEL"))
            channels += [_channel(moment, carrier_hz) for moment in zip(*columns, strict=True)]
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            raise InputError(
                f"{path}, line {number} is not a path list with Delay, Gain, Phase, AODAZ and AODEL ({error!r})"
            ) from None
    return channels


def _channel(moment: tuple[Any, ...], carrier_hz: float | None) -> PathList:
    rays = np.array([np.atleast_1d(each) for each in moment], float)
    delay, gain_db, phase, azimuth, zenith = rays[:, np.argsort(-rays[1], kind="stable")]
    sines = np.sin(np.radians(zenith)) * np.sin(np.radians(azimuth))
    phase = phase - 2 * np.pi * (carrier_hz or 0.0) * delay
    gains = 10 ** ((gain_db - gain_db.max(initial=-np.inf)) / 20) * np.exp(1j * phase)
    if not np.isfinite([gains, sines]).all():
        raise ValueError("a value is not a finite number")
    elevations = np.degrees(np.arcsin(np.cos(np.radians(zenith))))
    return PathList(np.degrees(np.arcsin(sines)), gains, delay, elevations, carrier_hz)


def load_for_replay(path: Path, carrier_hz: float | None) -> list[PathList]:
    """`load_path_lists`, by default at the carrier that the ray tracer's settings beside the file name."""
    settings = path.with_name(_SETTINGS_FILE)
    if carrier_hz is None and settings.is_file():
        carrier_hz = _traced_carrier(settings)
    channels = load_path_lists(path, carrier_hz)
    if not channels:
        raise InputError(f"{path} holds no channel; trace the rays again")
    if carrier_hz is None:
        log.warning("%s is replayed without the carrier's phase and without squint; give carrier_hz", path.name)
    return channels


def _traced_carrier(settings: Path) -> float | None:
    entry = re.search(r"^carrierFrequency[ \t]+(\S+)", read_text(settings), re.MULTILINE)
    if entry is None:
        return None
    try:
        carrier_hz = float(entry[1])
        check_band(carrier_hz, None)
    except ValueError:
        raise InputError(
            f"{settings} has the carrierFrequency {entry[1]:.40}, not one in Hz; give carrier_hz"
        ) from None
    log.info("the rays are replayed at %g GHz, the carrier in %s", carrier_hz / 1e9, settings)
    return carrier_hz
