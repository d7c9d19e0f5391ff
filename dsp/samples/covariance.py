"""Sample covariances of windows of snapshots."""

import numpy as np
from numpy.typing import ArrayLike

from aodflow.dsp.errors import InputError
from aodflow.dsp.kernels.covariance import accumulate
from aodflow.dsp.types import ComplexArray, RealArray


def sample_covariance(snapshots: ArrayLike) -> ComplexArray:
    """`sum(y y^H) / N` of windows shaped (..., N, beams), as (..., beams, beams) in double precision."""
    windows = np.asarray(snapshots)
    if windows.ndim < 2 or 0 in windows.shape[-2:]:
        raise InputError(f"snapshots have the shape (snapshots, beams), not {windows.shape}")
    *stack, length, beams = windows.shape
    sums = window_covariances(windows.reshape(-1, beams), np.full(length, 1 / length), length)
    return sums.reshape(*stack, beams, beams)


def window_covariances(snapshots: ComplexArray, weights: RealArray, hop: int) -> ComplexArray:
    """`sum(w y y^H)` over windows of `len(weights)` rows that start `hop` apart: (windows, beams, beams)."""
    precision = np.complex64 if snapshots.dtype == np.complex64 else np.complex128
    rows = np.require(snapshots, precision, ["C", "A"])
    parts = rows.view(rows.real.dtype)
    parts.flags.writeable = False  # one compiled variant serves buffers from links too
    windows = max(0, (len(rows) - len(weights)) // hop + 1)
    sums = np.empty((windows, rows.shape[1], rows.shape[1]), np.complex128)
    accumulate(parts, np.sqrt(weights), hop, sums)
    return sums
