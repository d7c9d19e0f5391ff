"""Interpolation with a bank of filters."""

import math

import numpy as np

from aodflow.dsp.kernels.compiler import kernel
from aodflow.dsp.types import ComplexArray, RealArray

TAPS, PHASES = 32, 4096


@kernel
def interpolate(
    held: ComplexArray, origin: int, first: int, step: float, lag: float, filters: RealArray, output: ComplexArray
) -> None:
    """Fill `output` with the samples from number `first` on; sample `n` is the input at `n * step - lag`.

    `held` is the input from index `origin` on, and `filters` (PHASES + 1, TAPS) has a row for each fractional delay.
    """
    for n in range(len(output)):
        time = (first + n) * step - lag
        whole = math.floor(time)
        taps, samples = (filters[int((time - whole) * PHASES + 0.5)], held[min(whole - origin, len(held) - TAPS) :])
        real = imaginary = np.float32(0.0)
        for tap in range(TAPS):
            real += taps[tap] * samples[tap].real
            imaginary += taps[tap] * samples[tap].imag
        output[n] = complex(real, imaginary)
