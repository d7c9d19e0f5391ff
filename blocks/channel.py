"""The multipath channel and the receiver's noise."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import numpy as np

from aodflow.blocks.block import Block, param
from aodflow.blocks.parameters import Numbers
from aodflow.blocks.stream import MAGNITUDES, TRUTH, Chunk, Kind, Tag
from aodflow.dsp.errors import InputError
from aodflow.dsp.model.codebook import Codebook
from aodflow.dsp.samples.noise import ComplexNoise
from aodflow.dsp.types import ComplexArray, RealArray
from aodflow.sim.conditions import Bench, Conditions, band_places, power_readings, random_phases
from aodflow.sim.motion import Motion, TruthLog, per_path, truth
from aodflow.sim.path_lists import load_path_lists
from aodflow.sim.radio.impairments import with_element_errors
from aodflow.sim.scene import superpose

_STEERING_VALUES = 2**16


class MultipathBlock(Block):
    """What the channels share: paths that move and are blocked, from an array with errors."""

    aod_deg: Numbers = param(default=[20.0], doc="Each path's angle at the start", live=True)
    gain_db: Numbers = param(default=[0.0], doc="Each path's gain, which adds to the noise's `snr_db`", live=True)
    rate_deg_s: Numbers = param(default=[0.0], doc="Each path's speed", live=True)
    span_deg: tuple[float, float] = param(default=(-90.0, 90.0), doc="Moving paths turn back at these angles")
    blockages: list[tuple[int, float, float]] = param(default=[], doc="Each is [path from 0, from s, until s]")
    gain_error_db: float = param(default=0.0, doc="RMS error of the elements' gains", ge=0)
    phase_error_deg: float = param(default=0.0, doc="RMS error of the elements' phases", ge=0)
    array_seed: int = param(default=0, doc="Chooses the errors, so that runs can share one array", ge=0)
    conditions: Conditions | None = param(default=None, doc="A table of [lab conditions](simulation.md#conditions)")

    def check(self) -> None:
        Motion(self.aod_deg, self.rate_deg_s, self.span_deg, self.blockages)
        self._amplitudes()
        if self.conditions and self.conditions.range_m is not None:
            per_path(self.conditions.range_m, len(self.aod_deg), "range_m")

    def start(self) -> None:
        self._now_s = 0.0
        self._sent: tuple[Codebook, Codebook] | None = None
        self._set_up: tuple[tuple[Codebook, int], Bench] | None = None
        self._phases = ComplexNoise(self.seed + 1)
        self.updated("aod_deg")

    def update(self, name: str, value: Any) -> None:
        """In a new `aod_deg`, None leaves that path where it is now."""
        if name == "aod_deg" and isinstance(value, list) and len(value) == len(self.aod_deg):
            value = [now if new is None else new for new, now in zip(value, self._angles_now(), strict=True)]
        super().update(name, value)

    def _angles_now(self) -> list[float]:
        return [float(angle) for angle in self._motion.at(np.array([self._now_s]))[0][0]]

    def updated(self, name: str) -> None:
        if name == "rate_deg_s":
            self.aod_deg = self._angles_now()
        if name in ("aod_deg", "rate_deg_s"):
            self._motion = Motion(self.aod_deg, self.rate_deg_s, self.span_deg, self.blockages, self._now_s)
            self._truth = TruthLog()

    def _amplitudes(self) -> RealArray:
        return 10 ** (per_path(self.gain_db, len(self.aod_deg), "gain_db") / 20)

    def _as_sent(self, chunk: Chunk) -> Codebook:
        """The stream's codebook on the array as it really is."""
        codebook = chunk.required_codebook()
        if self._sent is None or self._sent[0] is not codebook:
            array = with_element_errors(codebook.array, self.gain_error_db, self.phase_error_deg, self.array_seed)
            self._sent = codebook, codebook.with_array(array)
        return self._sent[1]

    def _bench(self, chunk: Chunk, paths: int) -> Bench | None:
        """The set-up under `conditions`, if there are any."""
        if self.conditions is None:
            return None
        key = self._as_sent(chunk), paths
        if self._set_up is None or self._set_up[0] != key:
            self._set_up = key, Bench(self.conditions, key[0], paths, self.array_seed)
        return self._set_up[1]

    def _beam_phases(self, *shape: int) -> ComplexArray | float:
        changing = self.conditions and self.conditions.beam_phases == "changing"
        return random_phases(self._phases.draw(shape)) if changing else 1.0

    def _paths_at(self, chunk: Chunk, items: RealArray) -> tuple[RealArray, RealArray, list[Tag]]:
        """Angles and amplitudes (items, paths) at these item indices, and the truth tags among them."""
        times = chunk.origin_s + items / (chunk.rate or 1.0)
        angles, rates, open_ = self._motion.at(times)
        tags = [Tag(int(items[row]), TRUTH, value) for row, value in self._truth.changes(times, angles, rates, open_)]
        self._now_s = chunk.origin_s + chunk.stop / (chunk.rate or 1.0)
        return angles, self._amplitudes() * open_, tags


class MisoChannel(MultipathBlock):
    """Flat multipath from the array to one antenna: `y = F^T A alpha` times the pilots."""

    inputs = (Kind.PILOTS,)
    outputs = (Kind.SNAPSHOTS,)

    fading: Literal["rayleigh", "static"] = param(
        default="rayleigh", doc="Gaussian gains, new in each snapshot; or fixed ones, which are coherent"
    )
    path_list: Path | None = param(default=None, doc="Replay this ray-traced file in place of the paths above")
    subcarriers: int = param(
        default=792, doc="Snapshots for each channel of `path_list`, or across the band of `conditions`", ge=1
    )
    spacing_hz: float = param(default=120e3, doc="Their spacing in frequency", gt=0)

    def check(self) -> None:
        super().check()
        if self.path_list and self.conditions:
            raise InputError("a path_list is replayed as it is; leave out conditions")

    def start(self) -> None:
        super().start()
        self._fading = ComplexNoise(self.seed)
        self._replay = load_path_lists(self.path_list) if self.path_list else None

    def work(self, chunk: Chunk) -> Iterator[Chunk]:
        if self._replay is not None:
            yield from self._replayed(chunk)
        else:
            # A moving or squinting path has a steering vector for each snapshot.
            step = len(chunk) if self._steady else max(1, _STEERING_VALUES // chunk.required_codebook().elements)
            yield from map(self._passed, chunk.pieces(step))

    @property
    def _steady(self) -> bool:
        return self._motion.still and not (self.conditions and self.conditions.bandwidth_hz)

    def _passed(self, chunk: Chunk) -> Chunk:
        items = np.arange(chunk.start, chunk.start + 1 if self._steady else chunk.stop, dtype=float)
        angles, amplitudes, tags = self._paths_at(chunk, items)
        sent, pilots = self._as_sent(chunk), chunk.data
        if bench := self._bench(chunk, len(self.aod_deg)):
            responses = bench.responses(sent.unit_weights, angles[None], band_places(items, self.subcarriers))[0]
            pilots = pilots * self._beam_phases(*pilots.shape)
        else:
            responses = sent.response(angles)
        received = superpose(self._gains(len(chunk)), amplitudes[..., None] * responses, pilots)
        return chunk.with_data(received, Kind.SNAPSHOTS).with_tags(*tags)

    def _gains(self, items: int) -> ComplexArray:
        if self.fading == "rayleigh":
            return self._fading.draw((items, len(self.aod_deg)))
        fixed = ComplexNoise(self.seed).draw((1, len(self.aod_deg)))
        return np.repeat(fixed / np.abs(fixed), items, axis=0)

    def _replayed(self, chunk: Chunk) -> Iterator[Chunk]:
        assert self._replay is not None
        while len(chunk) and not self.done:
            step, offset = divmod(chunk.start, self.subcarriers)
            piece, chunk = chunk.cut(0, self.subcarriers - offset), chunk.cut(self.subcarriers - offset)
            if step < len(self._replay):
                paths = self._replay[step]
                channel = paths.snapshots(self._as_sent(piece), self.subcarriers, self.spacing_hz)
                received = (channel[offset : offset + len(piece)] * piece.data).astype(np.complex64)
                tags = [] if offset else [Tag(piece.start, TRUTH, truth(0.0, paths.aod_deg, 0 * paths.aod_deg))]
                yield piece.with_data(received, Kind.SNAPSHOTS).with_tags(*tags)
            self.done = piece.stop >= len(self._replay) * self.subcarriers


class Awgn(Block):
    """Adds white Gaussian noise."""

    inputs = (Kind.SNAPSHOTS, Kind.IQ)
    outputs = (Kind.SAME,)

    snr_db: float = param(default=10.0, doc="SNR per element of a path of 0 dB gain", live=True, ge=-200, le=200)
    noisy_beam: tuple[int, float] | None = param(default=None, doc="[a beam from 0, how many dB more noise it has]")

    def start(self) -> None:
        self._noise = ComplexNoise(self.seed)

    def work(self, chunk: Chunk) -> Iterator[Chunk]:
        noisy = self._noise.draw(chunk.data.shape, 10 ** (-self.snr_db / 10))
        if self.noisy_beam is not None:
            beam, excess_db = self.noisy_beam
            if chunk.kind != Kind.SNAPSHOTS or not 0 <= beam < noisy.shape[1]:
                raise InputError(f"noisy_beam names beam {beam}, and the stream has no such beam; beams count from 0")
            noisy[:, beam] *= 10 ** (excess_db / 20)
        noisy += chunk.data
        yield chunk.with_data(noisy)


class PowerMeter(Block):
    """Keeps only each beam's magnitude, as a receiver does that reports signal strength. Use the `power` estimator."""

    inputs = outputs = (Kind.SNAPSHOTS,)

    step_db: float = param(default=0.0, doc="The steps in which it reads; 0 is exact", ge=0, le=20)

    def start(self) -> None:
        self._told = False

    def work(self, chunk: Chunk) -> Iterator[Chunk]:
        tags, self._told = [] if self._told else [Tag(chunk.start, MAGNITUDES, True)], True
        yield chunk.with_data(power_readings(chunk.data, self.step_db).astype(chunk.data.dtype)).with_tags(*tags)
