"""The sounding frame: its numerology, pilots and beam schedule. `docs/waveform.md` is the specification."""

import hashlib
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import ConfigDict, Field, model_validator

from aodflow.dsp.design.phases import rounded
from aodflow.dsp.model.codebook import Codebook
from aodflow.dsp.ofdm.wide_beams import wide_phases
from aodflow.dsp.types import ComplexArray, IntArray, RealArray
from aodflow.formats.validation import Table, check_version

WAVEFORM_VERSION = 1
PREAMBLE_SYMBOLS = 4
MOST_CLOCK_OFFSET = 100e-6


class Waveform(Table):
    """The numerology of aodflow's own OFDM sounding frame. The default is like 5G FR2: 120 kHz spacing, 1024 points."""

    model_config = ConfigDict(frozen=True)

    version: int = WAVEFORM_VERSION
    """The version of the waveform's file format."""
    sample_rate: Annotated[float, Field(gt=0)] = 122.88e6
    """Samples per second."""
    fft_size: Literal[64, 128, 256, 512, 1024, 2048, 4096, 8192, 16384] = 1024
    """The samples in a symbol, without its prefix."""
    prefix: Annotated[int, Field(ge=6)] = 72
    """The samples in a symbol's cyclic prefix."""
    subcarriers: Annotated[int, Field(ge=48, multiple_of=4)] = 792
    """The active subcarriers. Each gives one snapshot in a frame."""
    centre_gap: Annotated[int, Field(ge=0)] = 4
    """Empty subcarriers on each side of DC, where a receiver's own offset lands."""
    idle_samples: Annotated[int, Field(ge=0, le=2**24)] = 0
    """Samples of silence after each frame."""
    max_cfo_hz: Annotated[float, Field(ge=0)] | None = None
    """How far the receiver searches for the carrier; four subcarriers if not given."""

    @model_validator(mode="after")
    def _fits(self) -> Self:
        check_version(self.version, WAVEFORM_VERSION, "the waveform")
        if self.subcarriers + 2 * self.centre_gap + 2 > self.fft_size or self.prefix > self.fft_size // 4:
            raise ValueError("the subcarriers must fit in fft_size, and the prefix in a quarter of it")
        if (self.max_cfo_hz or 0) > self.sample_rate / 4:
            raise ValueError("max_cfo_hz must be at most a quarter of the sample rate")
        return self

    def __repr_args__(self) -> list[tuple[str, Any]]:
        always = {name: getattr(self, name) for name in ("sample_rate", "fft_size", "subcarriers")}
        return list((always | dict(super().__repr_args__())).items())

    @property
    def spacing_hz(self) -> float:
        """The spacing of the subcarriers."""
        return self.sample_rate / self.fft_size

    @property
    def bandwidth_hz(self) -> float:
        """From the lowest subcarrier to the highest."""
        return float(np.ptp(self.tones) + 1) * self.spacing_hz

    @property
    def symbol_samples(self) -> int:
        """The samples in a symbol, with its prefix."""
        return self.fft_size + self.prefix

    @property
    def window_start(self) -> int:
        """Where a symbol's FFT begins. Within the prefix, it leaves room for paths on both sides of the strongest."""
        return self.prefix - self.prefix // 3

    @property
    def tones(self) -> IntArray:
        """The active subcarriers' offsets from DC, ascending."""
        upper = self.centre_gap + 1 + np.arange(self.subcarriers // 2)
        return np.concatenate([-upper[::-1], upper])

    def same_frames(self, other: object) -> bool:
        """Whether the two differ at most in what the receiver alone uses."""
        own = {"max_cfo_hz"}
        return isinstance(other, Waveform) and self.model_dump(exclude=own) == other.model_dump(exclude=own)

    def modulate(self, pilots: ComplexArray) -> NDArray[np.complex64]:
        """Symbols with their prefixes (symbols, samples) from pilots (symbols, subcarriers). The FFT is unitary."""
        spectrum = np.zeros((len(pilots), self.fft_size), complex)
        spectrum[:, self.tones] = pilots
        symbols = np.fft.ifft(spectrum, norm="ortho")
        return np.hstack([symbols[:, -self.prefix :], symbols]).astype(np.complex64)

    def pilots(self, name: str, symbols: int, even_only: bool = False) -> NDArray[np.complex64]:
        """QPSK pilots (symbols, subcarriers) of unit mean power, from the SHAKE-128 hash of `name`."""
        stream = hashlib.shake_128(f"aodflow {name}".encode()).digest(symbols * self.subcarriers)
        quadrants = np.frombuffer(stream, np.uint8).reshape(symbols, -1) % 4
        pilots = np.exp(0.5j * np.pi * (quadrants + 0.5))
        return np.asarray(pilots * np.sqrt(2) * (self.tones % 2 == 0) if even_only else pilots, np.complex64)

    def sync_pilots(self) -> NDArray[np.complex64]:
        """The first two symbols of every frame. On even subcarriers only, each has two equal halves."""
        return self.pilots("sync", 2, even_only=True)


PRESETS = {
    "fr2": {},
    "narrow": {"sample_rate": 1.92e6, "fft_size": 256, "prefix": 24, "subcarriers": 160, "max_cfo_hz": 60e3},
}


def preset_waveform(name: str) -> Waveform:
    return Waveform.model_validate(PRESETS[name])


class Frame:
    """The frame that sounds one codebook: the preamble, the beams in order, and the beams in reverse."""

    def __init__(self, waveform: Waveform, codebook: Codebook) -> None:
        self.waveform, self.codebook = waveform, codebook
        sweep = np.arange(codebook.beams)
        wide = codebook.beams + np.array([0, 1, 0, 1])
        self.schedule: IntArray = np.concatenate([wide, sweep, sweep[::-1]])
        """Each symbol's column of `beam_table`."""
        self.pilots: NDArray[np.complex64] = np.vstack(
            [
                waveform.sync_pilots(),
                waveform.pilots(f"name {codebook.weights_id}", 2, even_only=True),
                waveform.pilots(f"sweep {codebook.weights_id}", 2 * codebook.beams),
            ]
        )
        self.sweep_symbols: IntArray = PREAMBLE_SYMBOLS + np.array([sweep, 2 * codebook.beams - 1 - sweep])
        """(2, beams): each beam's symbol in the forward sweep, and in the reverse one."""
        self.active_samples = len(self.schedule) * waveform.symbol_samples
        self.period = self.active_samples + waveform.idle_samples
        self.lags: RealArray = 2 * np.pi * (2 * sweep[::-1] + 1) * waveform.symbol_samples / waveform.fft_size
        """The phase between each beam's two symbols, for a carrier offset of one subcarrier."""

    @cached_property
    def samples(self) -> NDArray[np.complex64]:
        """One period for the single RF chain of an analog array: (period,)."""
        return np.pad(self.waveform.modulate(self.pilots).ravel(), (0, self.waveform.idle_samples))


def beam_table(codebook: Codebook) -> ComplexArray:
    """What a beamformer must hold: the codebook, then the preamble's two wide beams; (elements, beams + 2).

    The wide beams are opposite chirps across all the intervals. A chirp has no null within its span, and two
    paths that cancel in one of them do not in the other.
    """
    array = codebook.array.nominal
    intervals = codebook.intervals_deg or ((-90.0, 90.0) * codebook.array.axes,)
    phases = wide_phases(array, intervals) - np.angle(array.element_gains)[:, None]
    if bits := codebook.record.get("bits"):
        phases = rounded(phases, bits)
    return np.hstack([codebook.unit_weights, np.exp(1j * phases) / np.sqrt(array.elements)])
