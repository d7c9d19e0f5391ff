"""Fractional delay and a change of sample clock, for a stream."""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from aodflow.dsp.kernels.resampling import PHASES, TAPS, interpolate
from aodflow.dsp.types import ComplexArray

LATENCY = TAPS // 2
"""The samples by which a `Resampler` is late, on top of the delay asked for."""


@cache
def _filters() -> NDArray[np.float32]:
    """Kaiser-windowed sinc filters (phases + 1, taps), good to -65 dB over 85% of the band."""
    offsets = np.arange(TAPS) - (LATENCY - 1) - np.arange(PHASES + 1)[:, None] / PHASES
    window = np.i0(7.0 * np.sqrt(1 - (offsets / LATENCY) ** 2)) / np.i0(7.0)
    return np.asarray(np.sinc(offsets) * window, np.float32)


class Resampler:
    """Output sample `n` is the input at time `n * step - delay - LATENCY`, in input samples."""

    def __init__(self, step: float = 1.0, delay: float = 0.0) -> None:
        self._step, self._delay = step, delay
        self._history = np.zeros(TAPS + math.ceil(delay) + 1, np.complex64)
        self._taken = self.given = 0

    def feed(self, samples: ComplexArray) -> NDArray[np.complex64]:
        """The output samples `n` with `n * step` among the inputs so far."""
        held = np.concatenate([self._history, samples], dtype=np.complex64)
        origin = self._taken - len(self._history)
        self._taken += len(samples)
        output = np.empty(math.ceil(self._taken / self._step) - self.given, np.complex64)
        interpolate(held, origin, self.given, self._step, self._delay + TAPS - 1, _filters(), output)
        self.given += len(output)
        self._history = held[len(held) - len(self._history) :]
        return output
