"""Ray-traced path lists, in the JSON of NIST's quasi-deterministic channel software."""

import json
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

from aodflow.dsp.errors import InputError
from aodflow.dsp.files.text import read_text
from aodflow.dsp.model.codebook import Codebook
from aodflow.dsp.types import ComplexArray, RealArray


class PathList(NamedTuple):
    """One channel, strongest path first: angles from broadside, gains over the strongest, and delays."""

    aod_deg: RealArray
    gains: ComplexArray
    delay_s: RealArray

    def snapshots(self, codebook: Codebook, subcarriers: int, spacing_hz: float) -> ComplexArray:
        """The noiseless channel on subcarriers about the carrier: (subcarriers, beams)."""
        frequencies = (np.arange(subcarriers) - (subcarriers - 1) / 2) * spacing_hz
        gains = self.gains * np.exp(-2j * np.pi * np.outer(frequencies, self.delay_s))
        return np.asarray(gains @ codebook.response(self.aod_deg))


def load_path_lists(path: str | os.PathLike[str]) -> list[PathList]:
    """Every channel in the file, link after link and in order of time, for an array along the y axis."""
    channels = []
    for number, line in enumerate(read_text(Path(path)).splitlines(), 1):
        if not line.strip():
            continue
        try:
            link = json.loads(line)
            columns = (link[key] for key in ("Delay", "Gain", "Phase", "AODAZ", "AODEL"))
            for moment in zip(*columns, strict=True):
                delay, gain_db, phase, azimuth, zenith = np.array([np.atleast_1d(each) for each in moment], float)
                order = np.argsort(-gain_db, kind="stable")
                sines = np.sin(np.radians(zenith)) * np.sin(np.radians(azimuth))
                gains = 10 ** ((gain_db - gain_db.max(initial=-np.inf)) / 20) * np.exp(1j * phase)
                channels.append(PathList(np.degrees(np.arcsin(sines))[order], gains[order], delay[order]))
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            raise InputError(
                f"{path}, line {number} is not a path list with Delay, Gain, Phase, AODAZ and AODEL ({error!r})"
            ) from None
    return channels
