"""Complex Gaussian noise that does not depend on how it is asked for."""

import math

import numpy as np
from numpy.typing import NDArray

from aodflow.dsp.kernels.noise import fill_with_noise


class ComplexNoise:
    """An endless seeded sequence of circular Gaussian samples.

    Each sample takes one 64-bit word of NumPy's SFC64 through the Box-Muller transform, so any split of the draws
    gives the same sequence.
    """

    def __init__(self, seed: int | np.random.SeedSequence) -> None:
        self._state = np.array(np.random.SFC64(seed).state["state"]["state"], np.uint64)

    def draw(self, shape: tuple[int, ...], power: float = 1.0) -> NDArray[np.complex64]:
        """The next samples, in C order, with mean square `power`."""
        parts = np.empty(2 * math.prod(shape), np.float32)
        fill_with_noise(self._state, float(power), parts)
        return parts.view(np.complex64).reshape(shape)
