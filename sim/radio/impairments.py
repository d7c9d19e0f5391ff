"""What a real array and a real receiver do to a signal."""

import numpy as np
from numpy.typing import NDArray

from aodflow.dsp.errors import InputError
from aodflow.dsp.model.array import Array, UniformArray
from aodflow.dsp.types import ComplexArray


def with_element_errors(array: Array, gain_error_db: float, phase_error_deg: float, seed: int) -> Array:
    """The array with Gaussian errors of these RMS sizes on its elements; unchanged if both are zero."""
    if not gain_error_db and not phase_error_deg:
        return array
    errors = gain_errors(np.random.default_rng(seed), (array.elements,), gain_error_db, phase_error_deg)
    return required_uniform(array).changed(gains=tuple(errors))


def required_uniform(array: Array) -> UniformArray:
    """The array, or an `InputError` if it is measured and so has no elements that a simulation could change."""
    if array is not array.nominal:
        raise InputError(
            "a measured array is simulated as it was measured; leave out the element errors and the spacing, "
            "or simulate with the codebook as designed"
        )
    return array.nominal


def gain_errors(random: np.random.Generator, shape: tuple[int, ...], gain_db: float, phase_deg: float) -> ComplexArray:
    """Factors near 1, with Gaussian errors of these RMS sizes."""
    gain, phase = random.standard_normal((2, *shape))
    return np.asarray(10 ** (gain_db * gain / 20) * np.exp(1j * np.radians(phase_deg) * phase))


def tone(cycles_per_sample: float, first: int, count: int, phases: NDArray[np.float64] | float = 0.0) -> ComplexArray:
    """`exp(j (2 pi f n + phases))` for `count` samples from `n = first`, in single precision."""
    turns = cycles_per_sample * np.arange(first, first + count) + phases / (2 * np.pi)
    radians = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    return np.asarray(np.cos(radians) + 1j * np.sin(radians))


class Oscillator:
    """A carrier `offset_hz` off, with the random walk in phase of a Lorentzian line `linewidth_hz` wide."""

    def __init__(self, offset_hz: float, linewidth_hz: float, sample_rate: float, seed: int) -> None:
        self._frequency = offset_hz / sample_rate
        self._step = np.sqrt(2 * np.pi * linewidth_hz / sample_rate)
        self._random = np.random.default_rng(seed)
        self._phase, self._count = self._random.uniform(0, 2 * np.pi), 0

    def mix(self, samples: ComplexArray) -> ComplexArray:
        phases: NDArray[np.float64] | float = self._phase
        if self._step:
            walk = np.cumsum(np.append(self._phase, self._step * self._random.standard_normal(len(samples))))
            phases, self._phase = walk[1:], walk[-1]
        self._count += len(samples)
        return samples * tone(self._frequency, self._count - len(samples), len(samples), phases)


def unbalance(samples: ComplexArray, gain_db: float, phase_deg: float) -> ComplexArray:
    """The Q branch has this gain and is this far from square with the I branch."""
    skew = 10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg))
    return np.asarray(
        np.complex64((1 + skew.conjugate()) / 2) * samples + np.complex64((1 - skew) / 2) * samples.conj()
    )


def convert(samples: ComplexArray, bits: int) -> ComplexArray:
    """An analog-to-digital converter of full scale 1, which rounds and clips each part."""
    levels = 2 ** (bits - 1)
    parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
    return np.asarray(np.clip(np.rint(parts * levels), -levels, levels - 1) / levels).view(np.complex64)


class Overflows:
    """Losses of about `length` samples, at random and `every` samples apart on average."""

    def __init__(self, every: float, length: int, seed: int) -> None:
        self._every, self._length = every, length
        self._random = np.random.default_rng(seed)
        self._next = self._after(0)

    def _after(self, index: int) -> tuple[int, int]:
        first = index + 1 + int(self._random.exponential(self._every))
        return first, first + int(self._random.integers(1, 2 * self._length))

    def kept(self, first: int, stop: int) -> list[tuple[int, int]]:
        """The stretches of samples `first` up to `stop` that survive. Ask for each sample once, in order."""
        stretches = []
        while self._next[0] < stop:
            stretches.append((first, self._next[0]))
            first = max(first, self._next[1])
            if self._next[1] > stop:
                break
            self._next = self._after(self._next[1])
        return [(begin, end) for begin, end in [*stretches, (first, stop)] if begin < end]
