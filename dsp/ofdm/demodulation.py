"""From the samples of one frame to its snapshots."""

import cmath
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aodflow.dsp.estimation.result import Status
from aodflow.dsp.faults import window_faults
from aodflow.dsp.ofdm import kernels
from aodflow.dsp.ofdm.waveform import PREAMBLE_SYMBOLS, Frame, Waveform
from aodflow.dsp.types import ComplexArray, RealArray

_SYNC_PEAK, _NAME_PEAK = 10.0, 4.0  # over the delay profile's mean
_BANDS = 12
_DROPOUT = 256  # this many zeros in a row are a fault, even from a coarse converter
_MOST_CLOCK_OFFSET = 100e-6
_CFO_DOUBT = 0.03  # subcarriers left after the prefixes
_MOST_DISAGREEMENT = 0.15  # of a beam's power, between its two symbols


def _phasors(phases: RealArray) -> NDArray[np.complex64]:
    single = phases.astype(np.float32)
    phasors = np.empty(single.shape, np.complex64)
    phasors.real, phasors.imag = np.cos(single), np.sin(single)
    return phasors


def _symbols(waveform: Waveform, samples: ComplexArray, count: int) -> tuple[ComplexArray, complex]:
    """The first `count` symbols as rows, and their DC offset."""
    flat = np.require(samples[: count * waveform.symbol_samples], np.complex64, ["C", "A"]).view()
    flat.flags.writeable = False  # one compiled variant serves buffers from links too
    return flat.reshape(count, -1), kernels.mean_of(flat.view(np.float32))


def _channel(
    waveform: Waveform, symbols: ComplexArray, dc: complex, cfo: float, pilots: ComplexArray
) -> NDArray[np.complex64]:
    """What each pilot (symbols, subcarriers) met, with `dc` and a carrier offset of `cfo` subcarriers removed."""
    from scipy.fft import fft

    windows = np.empty((len(symbols), waveform.fft_size), np.complex64)
    # Starting within the prefix leaves room for paths on both sides of the strongest.
    first = waveform.prefix - waveform.prefix // 3
    kernels.derotate(symbols, first, dc, 2 * np.pi * cfo / waveform.fft_size, windows)
    channel, gap = np.empty(pilots.shape, np.complex64), waveform.centre_gap
    spectra = fft(windows, norm="ortho", overwrite_x=True)
    kernels.unpilot(spectra, gap + 1, gap + waveform.subcarriers // 2, pilots, channel)
    return channel


class Preamble:
    """What the preamble at the start of `samples` shows, for a carrier offset of `cfo` subcarriers.

    `found` says whether a preamble is there, `late` how many samples later its strongest path starts, and
    `named` whether its second half matches `pilots`, which name a codebook.
    """

    def __init__(self, waveform: Waveform, pilots: ComplexArray, samples: ComplexArray, cfo: float) -> None:
        from scipy.fft import ifft

        symbols, dc = _symbols(waveform, samples, PREAMBLE_SYMBOLS)
        channel = _channel(waveform, symbols, dc, cfo, pilots[:PREAMBLE_SYMBOLS])
        # Even subcarriers tell delays apart within half a symbol. NaN or silence leaves it not found.
        even = np.zeros((PREAMBLE_SYMBOLS, waveform.fft_size // 2), np.complex64)
        kernels.spread_even(channel, waveform.centre_gap + 1, even)
        peak, height, name_height = kernels.delay_peak(ifft(even, overwrite_x=True))
        quarter = waveform.fft_size // 4
        self.late = (peak - waveform.prefix // 3 + quarter) % (2 * quarter) - quarter
        self.found = bool(height > _SYNC_PEAK) and abs(self.late) <= waveform.prefix
        self.named = bool(name_height > max(_NAME_PEAK, 0.25 * height))


class Sounding(NamedTuple):
    """One frame: `snapshots` (subcarriers, beams), the carrier offset in subcarriers, and the clock's."""

    snapshots: NDArray[np.complex64]
    status: Status
    cfo: float
    clock_ppm: float


class Demodulator:
    """Demodulates the frames of one codebook.

    A beam's two symbols lie evenly about the frame's turning point. Their phase difference measures the
    carrier and clock offsets, whichever beams are lit, and their mean cancels what is left to first order.
    """

    def __init__(self, frame: Frame) -> None:
        self.frame = frame
        waveform, beams = frame.waveform, frame.codebook.beams
        # The phase between a beam's two symbols, for a carrier offset of one subcarrier.
        self._lags = 2 * np.pi * (2 * np.arange(beams)[::-1] + 1) * waveform.symbol_samples / waveform.fft_size
        self._tones = waveform.tones
        self._edges = np.linspace(0, waveform.subcarriers, _BANDS + 1).astype(np.int64)
        self._band_tones = np.add.reduceat(self._tones, self._edges[:-1]) / np.diff(self._edges)
        self._clocks = _grid(_MOST_CLOCK_OFFSET, self._lags[0] * self._tones[-1])
        self._clock_turns = np.exp(-1j * self._clocks[:, None, None] * self._lags[:, None] * self._band_tones)
        self._offsets = _grid(_CFO_DOUBT, self._lags[0])

    def demodulate(self, samples: ComplexArray, rough_cfo: float) -> Sounding:
        """The frame at the start of `samples`, whose carrier offset is within half a subcarrier of `rough_cfo`."""
        waveform, beams = self.frame.waveform, self.frame.codebook.beams
        symbols, dc = _symbols(waveform, samples, len(self.frame.schedule))
        rows = samples[: symbols.size // _DROPOUT * _DROPOUT].reshape(-1, _DROPOUT)
        status = Status(window_faults(rows, len(rows), 1)[0]) if cmath.isfinite(dc) else Status.BAD_SAMPLES
        snapshots = np.zeros((waveform.subcarriers, beams), np.complex64)
        if status == Status.BAD_SAMPLES:
            return Sounding(snapshots, status, rough_cfo, 0.0)
        turn = cmath.phase(kernels.prefix_correlation(symbols, waveform.prefix, dc)) / (2 * np.pi)
        cfo = rough_cfo + (turn - rough_cfo + 0.5) % 1 - 0.5

        sweeps = _channel(waveform, symbols[PREAMBLE_SYMBOLS:], dc, cfo, self.frame.pilots[PREAMBLE_SYMBOLS:])
        bands, powers = np.empty((beams, _BANDS), complex), np.empty((2, beams))
        kernels.correlate_sweeps(sweeps, self._edges, bands)
        residual, clock = kernels.align_sweeps(
            bands, self._lags, self._band_tones, self._clocks, self._clock_turns, self._offsets
        )
        first_turn = _phasors(self._lags[-1] / 2 * (residual + clock * self._tones))
        kernels.combine_sweeps(sweeps, first_turn, snapshots, powers)
        if status == Status.OK and _disagree(powers[0], powers[1], waveform.subcarriers):
            status = Status.POOR_FIT
        return Sounding(snapshots, status, cfo + residual, -clock * 1e6)


def _disagree(power: RealArray, noise: RealArray, subcarriers: int) -> bool:
    """Whether a beam's two symbols differ: samples were lost within the frame, or the channel is too fast."""
    floor = noise.min() * (1 + 9 / math.sqrt(subcarriers)) + 2e-4 * power.max()
    return bool((noise > floor + _MOST_DISAGREEMENT / 2 * power).any())


def _grid(reach: float, radians_per_unit: float) -> RealArray:
    """Values from `-reach` to `reach`, zero among them, at most half a radian apart."""
    half = math.ceil(2 * reach * radians_per_unit)
    return np.linspace(-reach, reach, 2 * half + 1)
