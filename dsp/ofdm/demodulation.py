"""From the samples of one frame to its snapshots."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aodflow.dsp.estimation.result import Status
from aodflow.dsp.faults import window_faults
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


def _spectra(waveform: Waveform, symbols: ComplexArray, cfo: float) -> NDArray[np.complex64]:
    """The active subcarriers (symbols, subcarriers) of whole symbols, with DC and `cfo` subcarriers removed."""
    from scipy.fft import fft

    size, half, gap = waveform.fft_size, waveform.subcarriers // 2, waveform.centre_gap
    # Starting within the prefix leaves room for paths on both sides of the strongest.
    first = waveform.prefix - waveform.prefix // 3
    windows = symbols[:, first : first + size] - symbols.mean()
    windows *= _phasors(-2 * np.pi * cfo / size * np.arange(size))
    spectra = fft(windows, norm="ortho", overwrite_x=True)
    active = np.hstack([spectra[:, size - gap - half : size - gap], spectra[:, gap + 1 : gap + 1 + half]])
    active *= np.exp(-2j * np.pi * cfo * waveform.symbol_samples / size * np.arange(len(symbols)))[
        :, None
    ].astype(np.complex64)
    return active


class Preamble:
    """What the preamble at the start of `samples` shows, for a carrier offset of `cfo` subcarriers.

    `found` says whether it is there, and `late` how many samples later its strongest path starts.
    """

    def __init__(
        self, waveform: Waveform, sync_pilots: ComplexArray, samples: ComplexArray, cfo: float
    ) -> None:
        self._size, self._tones = waveform.fft_size, waveform.tones
        symbols = samples[: PREAMBLE_SYMBOLS * waveform.symbol_samples].reshape(PREAMBLE_SYMBOLS, -1)
        with np.errstate(all="ignore"):  # NaN or silence leaves it not found
            self._spectra = _spectra(waveform, symbols, cfo)
            profile = self._profile(self._spectra[:2], sync_pilots)
        self._peak = int(profile.argmax())
        self._height = float(profile[self._peak])
        quarter = self._size // 4
        self.late = (self._peak - waveform.prefix // 3 + quarter) % (2 * quarter) - quarter
        self.found = self._height > _SYNC_PEAK and abs(self.late) <= waveform.prefix

    def _profile(self, spectra: ComplexArray, pilots: ComplexArray) -> RealArray:
        """Power against delay, over its mean. Even subcarriers tell delays apart within half a symbol."""
        channel = np.zeros((2, self._size), np.complex128)
        channel[:, self._tones] = spectra * pilots.conj()
        power = np.sum(np.abs(np.fft.ifft(channel[:, ::2])) ** 2, axis=0)
        return np.asarray(power / power.mean())

    def names(self, frame: Frame) -> bool:
        """Whether the preamble's second half is that of `frame`'s codebook."""
        with np.errstate(all="ignore"):
            height = self._profile(self._spectra[2:], frame.pilots[2:PREAMBLE_SYMBOLS])[self._peak]
        return bool(height > max(_NAME_PEAK, 0.25 * self._height))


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
        self._unpilot = frame.pilots[PREAMBLE_SYMBOLS:].conj()
        # The phase between a beam's two symbols, for a carrier offset of one subcarrier.
        self._lags = (
            2 * np.pi * (2 * np.arange(beams)[::-1] + 1) * waveform.symbol_samples / waveform.fft_size
        )
        self._tones = waveform.tones.astype(np.float32)
        self._edges = np.linspace(0, waveform.subcarriers, _BANDS + 1).astype(int)[:-1]
        self._band_tones = np.add.reduceat(self._tones, self._edges) / np.diff(
            [*self._edges, waveform.subcarriers]
        )
        self._clocks = _grid(_MOST_CLOCK_OFFSET, self._lags[0] * self._tones[-1])
        self._clock_turns = _phasors(-self._lags[:, None, None] * self._clocks[:, None] * self._band_tones)
        self._offsets = _grid(_CFO_DOUBT, self._lags[0])
        prior = (
            1 - 0.1 * (self._offsets[:, None] / _CFO_DOUBT) ** 2
        )  # one lit beam alone has many equal peaks
        self._offset_turns = prior * np.exp(-1j * self._offsets[:, None] * self._lags)

    def demodulate(self, samples: ComplexArray, rough_cfo: float) -> Sounding:
        """The frame at the start of `samples`, whose carrier offset is within half a subcarrier of `rough_cfo`."""
        waveform, beams = self.frame.waveform, self.frame.codebook.beams
        symbols = samples[: self.frame.active_samples].reshape(-1, waveform.symbol_samples)
        rows = samples[: symbols.size // _DROPOUT * _DROPOUT].reshape(-1, _DROPOUT)
        status = Status(window_faults(rows, len(rows), 1)[0])
        if not np.isfinite(symbols[-1, -_DROPOUT:]).all():
            status = Status.BAD_SAMPLES
        if status == Status.BAD_SAMPLES:
            return Sounding(np.zeros((waveform.subcarriers, beams), np.complex64), status, rough_cfo, 0.0)
        heads, tails = (
            part.astype(complex) for part in (symbols[:, : waveform.prefix], symbols[:, -waveform.prefix :])
        )
        turn = np.angle(np.vdot(heads - heads.mean(), tails - tails.mean())) / (2 * np.pi)
        cfo = rough_cfo + (turn - rough_cfo + 0.5) % 1 - 0.5

        sweeps = _spectra(waveform, symbols[PREAMBLE_SYMBOLS:], cfo)
        sweeps *= self._unpilot
        out, back = sweeps[:beams], sweeps[beams:][::-1]
        scale = np.float32(1 / max(np.abs(out[:, ::16]).max(), 1e-30))  # so that products stay in range
        bands = np.add.reduceat(back * (out * scale).conj(), self._edges, axis=1).astype(complex)
        residual, clock = self._offsets_of(bands)
        half_turn = _phasors(
            np.outer(
                (self._lags / 2).astype(np.float32), np.float32(residual) + np.float32(clock) * self._tones
            )
        )
        out *= half_turn
        back *= half_turn.conj()
        mean, difference = out + back, out - back
        mean *= np.float32(0.5)
        if status == Status.OK and self._disagree(mean * scale, difference * scale):
            status = Status.POOR_FIT
        return Sounding(np.ascontiguousarray(mean.T), status, float(cfo + residual), -clock * 1e6)

    def _offsets_of(self, bands: ComplexArray) -> tuple[float, float]:
        """The carrier offset in subcarriers and the relative clock offset that align the sweeps."""
        by_clock = (self._clock_turns @ bands[:, :, None])[..., 0]
        best = int(np.abs(by_clock).sum(axis=0).argmax())
        residual, clock = (
            self._offsets[(self._offset_turns @ by_clock[:, best]).real.argmax()],
            self._clocks[best],
        )
        left = bands * np.exp(-1j * self._lags[:, None] * (residual + clock * self._band_tones))
        weights = np.abs(left) * self._lags[:, None]
        slopes, curvature = (weights * np.angle(left)).sum(axis=0), self._lags @ weights + 1e-300
        centred = self._band_tones - curvature @ self._band_tones / curvature.sum()
        clock_step = slopes @ centred / (curvature @ centred**2)
        residual += (slopes.sum() - clock_step * curvature @ self._band_tones) / curvature.sum()
        return float(residual), float(clock + clock_step)

    def _disagree(self, mean: ComplexArray, difference: ComplexArray) -> bool:
        """Whether samples were lost within the frame, or the channel changed too fast for it."""
        count = mean.shape[1]
        power, noise = np.vecdot(mean, mean).real, np.vecdot(difference, difference).real / 4
        allowed = (
            noise.min() * (1 + 9 / math.sqrt(count)) + _MOST_DISAGREEMENT / 2 * power + 2e-4 * power.max()
        )
        return bool((noise > allowed).any())


def _grid(reach: float, radians_per_unit: float) -> RealArray:
    """Values from `-reach` to `reach`, zero among them, at most half a radian apart."""
    half = math.ceil(2 * reach * radians_per_unit)
    return np.linspace(-reach, reach, 2 * half + 1)
