"""Sample covariances of windows of snapshots."""

import numpy as np
from numpy.typing import ArrayLike

from aodflow.dsp.errors import InputError
from aodflow.dsp.types import ComplexArray, RealArray, kernel

_TILE = 128  # snapshots held in the first-level cache at a time


def sample_covariance(snapshots: ArrayLike) -> ComplexArray:
    """`sum(y y^H) / N` of windows shaped (..., N, beams), as (..., beams, beams) in double precision."""
    windows = np.asarray(snapshots)
    if windows.ndim < 2 or 0 in windows.shape[-2:]:
        raise InputError(f"snapshots have the shape (snapshots, beams), not {windows.shape}")
    *stack, length, beams = windows.shape
    rows = windows.reshape(-1, beams)
    return window_covariances(rows, np.ones(length), length).reshape(*stack, beams, beams) / length


def window_covariances(snapshots: ComplexArray, weights: RealArray, hop: int) -> ComplexArray:
    """`sum(w y y^H)` over windows of `len(weights)` rows that start `hop` apart: (windows, beams, beams)."""
    precision = np.complex64 if snapshots.dtype == np.complex64 else np.complex128
    rows = np.require(snapshots, precision, ["C", "A"]).view()
    rows.flags.writeable = False  # one compiled variant serves buffers from links too
    windows = max(0, (len(rows) - len(weights)) // hop + 1)
    sums = np.zeros((windows, rows.shape[1], rows.shape[1]), np.complex128)
    _accumulate(rows, np.sqrt(weights), hop, sums)
    return sums


@kernel
def _accumulate(rows: ComplexArray, scales: RealArray, hop: int, sums: ComplexArray) -> None:
    # Double precision throughout: single-precision sums would pass for paths from about 55 dB up.
    beams = rows.shape[1]
    even = beams + beams % 2
    re, im = np.zeros((even, _TILE)), np.zeros((even, _TILE))
    total = np.zeros((even, even), np.complex128)
    for window in range(len(sums)):
        total[:] = 0
        for first in range(0, len(scales), _TILE):
            length = min(_TILE, len(scales) - first)
            padded = (length + 7) // 8 * 8
            tile, scale = rows[window * hop + first :], scales[first:]
            for n in range(length):
                for m in range(beams):
                    re[m, n], im[m, n] = tile[n, m].real * scale[n], tile[n, m].imag * scale[n]
            for n in range(length, padded):
                for m in range(beams):
                    re[m, n] = im[m, n] = 0.0
            # Two rows against two rows, so that each value loaded is used four times.
            for i in range(0, even, 2):
                for j in range(0, i + 1, 2):
                    r00 = r01 = r10 = r11 = i00 = i01 = i10 = i11 = 0.0
                    for n in range(padded):
                        ar, ai, br, bi = re[i, n], im[i, n], re[i + 1, n], im[i + 1, n]
                        cr, ci, dr, di = re[j, n], im[j, n], re[j + 1, n], im[j + 1, n]
                        r00, i00 = r00 + ar * cr + ai * ci, i00 + ai * cr - ar * ci
                        r01, i01 = r01 + ar * dr + ai * di, i01 + ai * dr - ar * di
                        r10, i10 = r10 + br * cr + bi * ci, i10 + bi * cr - br * ci
                        r11, i11 = r11 + br * dr + bi * di, i11 + bi * dr - br * di
                    total[i, j] += complex(r00, i00)
                    total[i, j + 1] += complex(r01, i01)
                    total[i + 1, j] += complex(r10, i10)
                    total[i + 1, j + 1] += complex(r11, i11)
        for i in range(beams):
            for j in range(i):
                sums[window, i, j], sums[window, j, i] = total[i, j], total[i, j].conjugate()
            sums[window, i, i] = total[i, i].real
