"""Readings of each beam's strength, which have no phase."""

from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import NDArray

from aodflow.dsp.errors import InputError, unknown_name
from aodflow.dsp.types import RealArray

Values = Literal["magnitude", "power", "db"]
"""What a real matrix holds. `db` is ten times the logarithm of power, over any reference."""


def needs_power_estimator() -> InputError:
    return InputError("magnitudes, powers and dB have no phases, which this estimator needs; use --estimator power")


def as_magnitudes(readings: NDArray[Any], values: Values | None, what: str) -> RealArray:
    """Real `readings` as magnitudes, which then stand in for snapshots. `what` names them in errors."""
    if values is None:
        raise InputError(f"{what}: the numbers are real; say what they are with --values magnitude, power or db")
    if values not in get_args(Values):
        raise unknown_name("--values", values, get_args(Values))
    if np.nan_to_num(readings.imag).any():
        raise InputError(f"{what}: the numbers are complex, and --values is for real ones; leave it out")
    readings = readings.real.astype(float)
    if values == "db":
        if (readings[np.isfinite(readings)] > 600).any():
            raise InputError(f"{what}: {np.nanmax(readings):g} is too large for dB; try --values power or magnitude")
        return np.asarray(10 ** (readings / 20))
    if (readings < 0).any():
        raise InputError(f"{what}: a {values} cannot be {np.nanmin(readings):g}; for decibels give --values db")
    return np.sqrt(readings) if values == "power" else readings
