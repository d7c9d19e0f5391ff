"""Finding a preamble with no knowledge of time or carrier."""

import math

import numpy as np

from aodflow.dsp.ofdm.waveform import PREAMBLE_SYMBOLS, Waveform
from aodflow.dsp.types import ComplexArray, RealArray

_TRIGGER = 3.7  # in standard deviations of noise; a false trigger costs only time


def cleaned(samples: ComplexArray) -> ComplexArray:
    """The samples at a safe scale, with no DC, and zero in place of NaN and infinity."""
    finite = np.where(np.isfinite(samples), samples, 0)
    present = finite != 0  # padding must stay silent, or it would look like a tone
    finite -= present * finite.dtype.type(finite.sum() / max(1, present.sum()))
    return np.asarray(finite / max(np.abs(finite.view(np.float32)).max(), np.float32(1e-30)))


def moving_sum(values: np.ndarray, length: int) -> np.ndarray:
    """The sum of each `length` consecutive values."""
    running = np.cumsum(values, dtype=np.result_type(values, float))
    return np.concatenate([running[length - 1 : length], running[length:] - running[:-length]])


class Acquirer:
    """A trigger on the preamble's repeated halves, then a matched filter for each integer carrier offset."""

    def __init__(self, waveform: Waveform) -> None:
        self._waveform = waveform
        self._block = waveform.fft_size // 16
        self.preamble = PREAMBLE_SYMBOLS * waveform.symbol_samples
        self.region = 3 * self.preamble
        """The samples that `locate` takes, from one preamble's length before the trigger."""
        self._size = 2 ** math.ceil(math.log2(self.region))
        self._templates = np.fft.fft(waveform.modulate(waveform.sync_pilots()), self._size).conj()
        reach = 4.0 if waveform.max_cfo_hz is None else waveform.max_cfo_hz / waveform.spacing_hz
        # The halves give the offset only up to two subcarriers.
        self._integer_offsets = 2 * np.arange(-math.ceil((reach - 0.9) / 2), math.ceil((reach - 0.9) / 2) + 1)
        self.cfo_reach = int(self._integer_offsets[-1]) + 1
        """The greatest carrier offset that it finds, in subcarriers."""

    def _half_symbol_correlation(self, samples: ComplexArray) -> ComplexArray:
        """The mean correlation between samples half a symbol apart, over a preamble from each block on."""
        blocks = samples[: len(samples) // self._block * self._block].reshape(-1, self._block)
        energy = np.vecdot(blocks, blocks).real
        # Each block is scaled alone, since the sweeps beside a preamble can be far stronger than it.
        correlation = np.vecdot(blocks[:-8], blocks[8:]) / (np.sqrt(energy[:-8]) * np.sqrt(energy[8:]) + 1e-30)
        length = self.preamble // self._block - 8
        return np.asarray(moving_sum(correlation, length) / length)

    def trigger(self, samples: ComplexArray) -> int | None:
        """The first offset at which a preamble may be near, if there is one."""
        noise = 1 / math.sqrt(self.preamble - self._waveform.fft_size / 2)
        above = np.flatnonzero(np.abs(self._half_symbol_correlation(cleaned(samples))) > _TRIGGER * noise)
        return int(above[0]) * self._block if len(above) else None

    def locate(self, region: ComplexArray) -> tuple[int, float]:
        """The likeliest start of a frame in `region`, and its carrier offset in subcarriers."""
        samples, symbol = cleaned(region), self._waveform.symbol_samples
        correlation = self._half_symbol_correlation(samples)
        fraction = float(np.angle(correlation[np.abs(correlation).argmax()])) / np.pi
        energy = moving_sum(np.abs(samples) ** 2, symbol)
        energy += 1e-6 * energy.max() + 1e-30
        time_in_ffts = np.arange(len(samples)) / self._waveform.fft_size
        spectrum = np.fft.fft(samples * np.exp(-2j * np.pi * fraction * time_in_ffts), self._size)
        scores: list[RealArray] = []
        for offset in self._integer_offsets:
            shifted = np.roll(spectrum, -round(offset * self._size / self._waveform.fft_size))
            matched = np.abs(np.fft.ifft(shifted * self._templates)[:, : len(energy)]) ** 2 / energy
            scores.append(matched[0, :-symbol] + matched[1, symbol:])
        best, start = np.unravel_index(np.argmax(scores), (len(scores), len(scores[0])))
        return int(start), fraction + float(self._integer_offsets[best])
