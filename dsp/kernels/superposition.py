"""Paths added up, snapshot by snapshot."""

import numpy as np

from aodflow.dsp.kernels.compiler import kernel
from aodflow.dsp.types import ComplexArray, RealArray

_ROWS = 128  # snapshots held in cache at a time


@kernel
def add_paths(gains: ComplexArray, turned: RealArray, pilots: ComplexArray, parts: RealArray) -> None:
    # Not a BLAS product, whose rounding depends on how many snapshots come at once.
    count, width = parts.shape
    flat, received = parts.reshape(-1), parts.reshape(-1).view(np.complex64)
    for first in range(0, count, _ROWS):
        rows, sent = received[first * width // 2 :][: _ROWS * width // 2], pilots[first * width // 2 :]
        cleared = flat[first * width :][: _ROWS * width]
        for k in range(len(cleared)):
            cleared[k] = 0.0
        for path in range(gains.shape[1]):
            for n in range(first, min(first + _ROWS, count)):
                moment, real, imaginary = min(n, len(turned) - 1), gains[n, path].real, gains[n, path].imag
                for m in range(width):
                    parts[n, m] += real * turned[moment, path, 0, m] + imaginary * turned[moment, path, 1, m]
        for k in range(len(rows)):
            rows[k] *= sent[k]
