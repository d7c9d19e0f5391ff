"""Where NR's OFDM symbols lie in time, and the phase that each one carries (TS 38.211, 5.3.1 and 5.4)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from aodflow.dsp.types import ComplexArray, IntArray

SLOT_SYMBOLS = 14
RB_SUBCARRIERS = 12
FRAME_MS = 10
FFT_STEP = 128
"""Both prefixes are whole samples when the FFT's size is a multiple of this."""


@dataclass(frozen=True)
class Numerology:
    """A subcarrier spacing with the normal prefix. Symbols are counted from the start of any subframe."""

    spacing_khz: int
    fft_size: int

    @property
    def slots_per_ms(self) -> int:
        return self.spacing_khz // 15

    @property
    def symbols_per_ms(self) -> int:
        return SLOT_SYMBOLS * self.slots_per_ms

    @property
    def spacing_hz(self) -> float:
        return 1e3 * self.spacing_khz

    @property
    def sample_rate(self) -> int:
        return 1000 * self.spacing_khz * self.fft_size

    @property
    def prefix(self) -> int:
        """The short prefix, in samples."""
        return 9 * self.fft_size // FFT_STEP

    @property
    def symbol_samples(self) -> int:
        """With the short prefix."""
        return self.fft_size + self.prefix

    def body_start(self, symbols: ArrayLike) -> IntArray:
        """The first sample after each symbol's prefix. The first symbol of every half millisecond has a long one."""
        symbols = np.asarray(symbols, np.int64)
        long_prefixes = symbols // (self.symbols_per_ms // 2) + 1
        extra = self.fft_size * self.slots_per_ms // FFT_STEP
        return np.asarray(symbols * self.symbol_samples + self.prefix + long_prefixes * extra)

    def symbol_start(self, symbols: ArrayLike) -> IntArray:
        """The first sample of each symbol's prefix."""
        return self.body_start(np.asarray(symbols) - 1) + self.fft_size

    def carrier_phase(self, symbols: ArrayLike, carrier_hz: float) -> ComplexArray:
        """What multiplies each symbol in the baseband of `carrier_hz`, since NR restarts the carrier at every body."""
        rate = self.sample_rate
        # In integers: the carrier makes more turns in a sweep than a float can count to a degree.
        turns = round(carrier_hz) % rate * (self.body_start(symbols) % rate) % rate
        return np.asarray(np.exp(-2j * np.pi * turns / rate))

    def modulate(self, symbol: int, tones: IntArray, values: ComplexArray, shift: float = 0.0) -> ComplexArray:
        """One symbol with its prefix, without its carrier phase. The FFT is unitary.

        `values` lie `tones + shift` subcarriers from the stream's centre.
        """
        spectrum = np.zeros(self.fft_size, complex)
        spectrum[tones] = values
        times = np.arange(int(self.symbol_start(symbol) - self.body_start(symbol)), self.fft_size)
        body = np.fft.ifft(spectrum, norm="ortho")
        return np.asarray(body[times] * np.exp(2j * np.pi * shift * times / self.fft_size))
