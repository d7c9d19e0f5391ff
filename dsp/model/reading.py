"""A codebook as the receiver must read it, when that is not how it was written down."""

import math
from dataclasses import replace

import numpy as np

from aodflow.dsp.errors import InputError
from aodflow.dsp.model.codebook import Codebook, checked_intervals

_KEY = "read_as"


def conjugated(codebook: Codebook) -> Codebook:
    """The conjugate weights, for data of the form `F^H a`. Their beams, and so the intervals, are mirrored."""
    intervals = checked_intervals((-high, -low) for low, high in codebook.intervals_deg)
    return Codebook(np.conj(codebook.weights), codebook.array, intervals, codebook.record)


def read_as(codebook: Codebook, conjugate: bool = False, elevation_deg: float | None = None) -> Codebook:
    """The codebook whose angles are those that an estimator with these settings reports.

    At an elevation, a line array turns an azimuth into a phase step as a shorter array would in its own plane.
    """
    if not conjugate and not elevation_deg:
        return codebook
    if not abs(elevation_deg or 0) < 90:
        raise InputError(f"the elevation must be between -90 and 90 degrees, not {elevation_deg:g}")
    array = replace(codebook.array, spacing=codebook.array.spacing * math.cos(math.radians(elevation_deg or 0)))
    seen = (conjugated(codebook) if conjugate else codebook).with_array(array)
    seen.record[_KEY] = {"conjugate": conjugate, "spacing": codebook.array.spacing}
    return seen


def as_sent(codebook: Codebook, like: Codebook | None = None) -> Codebook:
    """The inverse of `read_as`. For beams designed on such a codebook's array, `like` is that codebook."""
    reading, record = (like or codebook).record.get(_KEY), (like or codebook).record
    if "tolerance" in record and "tolerance" not in codebook.record:
        codebook = Codebook(codebook.weights, codebook.array, codebook.intervals_deg, codebook.record)
        codebook.record["tolerance"] = record["tolerance"]
    if not isinstance(reading, dict):
        return codebook
    sent = codebook.with_array(replace(codebook.array, spacing=reading.get("spacing", codebook.array.spacing)))
    sent.record.pop(_KEY, None)
    return conjugated(sent) if reading.get("conjugate") else sent
