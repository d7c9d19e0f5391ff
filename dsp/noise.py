"""Complex Gaussian noise that does not depend on how it is asked for."""

import math

import numpy as np
from numpy.typing import NDArray

_BLOCK = 16384  # keeps the temporaries in cache


class ComplexNoise:
    """An endless seeded sequence of circular Gaussian samples.

    Each sample takes one 64-bit word through the Box-Muller transform, whose steps NumPy vectorises.
    So any split of the draws gives the same sequence.
    """

    def __init__(self, seed: int | np.random.SeedSequence) -> None:
        self._bits = np.random.SFC64(seed)

    def draw(self, shape: tuple[int, ...], power: float = 1.0) -> NDArray[np.complex64]:
        """The next samples, in C order, with mean square `power`."""
        pairs = np.empty((math.prod(shape), 2), np.float32)
        for first in range(0, len(pairs), _BLOCK):
            block = pairs[first : first + _BLOCK]
            words = self._bits.random_raw(len(block)).view(np.uint32).astype(np.float32)
            radius = (words[::2] + np.float32(0.5)) * np.float32(2.0**-32)
            phase = words[1::2] * np.float32(2 * math.pi * 2.0**-32)
            np.log(radius, out=radius)
            radius *= np.float32(-power)
            np.sqrt(radius, out=radius)
            np.multiply(radius, np.cos(phase), out=block[:, 0])
            np.multiply(radius, np.sin(phase), out=block[:, 1])
        return pairs.view(np.complex64).reshape(shape)
