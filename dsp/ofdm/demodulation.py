"""From the samples of frames to their snapshots."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aodflow.dsp.estimation.result import Status
from aodflow.dsp.faults import faults_at
from aodflow.dsp.ofdm import kernels
from aodflow.dsp.ofdm.waveform import PREAMBLE_SYMBOLS, Frame, Waveform
from aodflow.dsp.types import BoolArray, ComplexArray, IntArray, RealArray

_SYNC_PEAK, _NAME_PEAK = 10.0, 4.0  # over the delay profile's mean
_BANDS = 12
_DROPOUT = 256  # this many zeros in a row are a fault, even from a coarse converter
_MOST_CLOCK_OFFSET = 100e-6
_CFO_DOUBT = 0.03  # subcarriers left after the prefixes
_PROOF = 4.0
_MOST_DISAGREEMENT = 0.15  # of a beam's power, between its two symbols


def _spectra(
    waveform: Waveform, samples: ComplexArray, starts: IntArray, skipped: int, symbols: int, cfos: RealArray
) -> NDArray[np.complex64]:
    """The FFTs (frames, symbols, bins) of `kernels.open_symbols`."""
    from scipy.fft import fft

    flat = np.require(samples, np.complex64, ["C", "A"]).view()
    flat.flags.writeable = False  # one compiled variant serves buffers from links too
    windows = np.empty((len(starts), symbols, waveform.fft_size), np.complex64)
    kernels.open_symbols(flat, starts, waveform.prefix, skipped, cfos, windows)
    return fft(windows, norm="ortho", overwrite_x=True)


class Preamble(NamedTuple):
    """Whether a preamble is there, how many samples late its strongest path is, and whether it names the codebook."""

    found: bool
    late: int
    named: bool


def examine(waveform: Waveform, pilots: ComplexArray, samples: ComplexArray, cfo: float) -> Preamble:
    """The preamble at the start of `samples`, if it is `cfo` subcarriers off and has a frame's `pilots`."""
    (spectra,) = _spectra(waveform, samples, np.zeros(1, np.int64), 0, PREAMBLE_SYMBOLS, np.full(1, cfo))
    channel = np.zeros(spectra.shape, complex)
    with np.errstate(all="ignore"):  # NaN or silence leaves it not found
        channel[:, waveform.tones] = spectra[:, waveform.tones] * pilots[:PREAMBLE_SYMBOLS].conj()
        # Even subcarriers tell delays apart within half a symbol.
        sync, name = (np.abs(np.fft.ifft(channel[:, ::2])) ** 2).reshape(2, 2, -1).sum(axis=1)
        peak, quarter = int(sync.argmax()), waveform.fft_size // 4
        height, name_height = float(sync[peak] / sync.mean()), float(name[peak] / name.mean())
    late = (peak - waveform.prefix // 3 + quarter) % (2 * quarter) - quarter
    found = height > _SYNC_PEAK and abs(late) <= waveform.prefix
    return Preamble(found, late, found and name_height > max(_NAME_PEAK, 0.25 * height))


class Sounding(NamedTuple):
    """One frame: `snapshots` (subcarriers, beams), the carrier offset in subcarriers, and the clock's.

    It is `proven` if it has no fault, and its two sweeps share a signal far above their noise.
    """

    snapshots: NDArray[np.complex64]
    status: Status
    cfo: float
    clock_ppm: float
    proven: bool


class Demodulator:
    """Demodulates the frames of one codebook.

    A beam's two symbols lie evenly about the frame's turning point. Their phase difference measures the
    carrier and clock offsets, whichever beams are lit, and their mean cancels what is left to first order.
    """

    def __init__(self, frame: Frame) -> None:
        self.frame = frame
        waveform, beams = frame.waveform, frame.codebook.beams
        # The phase between a beam's two symbols, for a carrier offset of one subcarrier.
        lags = 2 * np.pi * (2 * np.arange(beams)[::-1] + 1) * waveform.symbol_samples / waveform.fft_size
        self._edges = np.linspace(0, waveform.subcarriers, _BANDS + 1).astype(np.int64)
        band_tones = np.add.reduceat(waveform.tones, self._edges[:-1]) / np.diff(self._edges)
        clocks = _grid(_MOST_CLOCK_OFFSET, lags[0] * waveform.tones[-1])
        turns = np.exp(-1j * clocks[:, None, None] * lags[:, None] * band_tones)
        self._search = lags, band_tones, clocks, turns, _grid(_CFO_DOUBT, lags[0])

    def demodulate(self, samples: ComplexArray, starts: IntArray, rough_cfo: float) -> list[Sounding]:
        """The frames at `starts` in `samples`, whose carrier offset is within half a subcarrier of `rough_cfo`."""
        waveform, beams, frames = self.frame.waveform, self.frame.codebook.beams, len(starts)
        cfos, offsets, powers = np.full(frames, rough_cfo), np.empty((frames, 2)), np.empty((frames, 2, beams))
        spectra = _spectra(waveform, samples, starts, PREAMBLE_SYMBOLS, 2 * beams, cfos)
        snapshots, pilots = (
            np.empty((frames, waveform.subcarriers, beams), np.complex64),
            self.frame.pilots[PREAMBLE_SYMBOLS:],
        )
        kernels.close_sweeps(
            spectra, waveform.centre_gap + 1, pilots, self._edges, self._search, snapshots, offsets, powers
        )
        status = faults_at(samples, starts, self.frame.active_samples // _DROPOUT, _DROPOUT)
        status[~np.isfinite(cfos)] = Status.BAD_SAMPLES
        status[(status == Status.OK) & _disagree(powers[:, 0], powers[:, 1], waveform.subcarriers)] = Status.POOR_FIT
        bad = status == Status.BAD_SAMPLES
        snapshots[bad], cfos[bad], offsets[bad] = 0, rough_cfo, 0
        proven = (status == Status.OK) & (powers[:, 0] > _PROOF * powers[:, 1]).any(axis=1)
        columns = (cfos + offsets[:, 0]).tolist(), (-1e6 * offsets[:, 1]).tolist(), proven.tolist()
        return list(map(Sounding, snapshots, map(Status, status.tolist()), *columns))


def _disagree(power: RealArray, noise: RealArray, subcarriers: int) -> BoolArray:
    """Whether a beam's two symbols differ: samples were lost within the frame, or the channel is too fast."""
    floor = noise.min(axis=1) * (1 + 9 / math.sqrt(subcarriers)) + 2e-4 * power.max(axis=1)
    return np.asarray((noise > floor[:, None] + _MOST_DISAGREEMENT / 2 * power).any(axis=1))


def _grid(reach: float, radians_per_unit: float) -> RealArray:
    """Values from `-reach` to `reach`, zero among them, at most half a radian apart."""
    half = math.ceil(2 * reach * radians_per_unit)
    return np.linspace(-reach, reach, 2 * half + 1)
