"""The multipath channel and the receiver's noise."""

import math
from collections.abc import Iterator
from typing import Literal

import numpy as np

from aodflow.blocks.block import Block, param
from aodflow.blocks.multipath import MultipathBlock, replay_truth
from aodflow.blocks.parameters import Numbers
from aodflow.blocks.stream import MAGNITUDES, SUBCARRIERS, Chunk, Kind, Tag
from aodflow.dsp.errors import InputError
from aodflow.dsp.samples.noise import ComplexNoise
from aodflow.dsp.types import ComplexArray, RealArray
from aodflow.sim.band import DEFAULT_SPACING_HZ, band_frequencies, checked_delays, delay_turns
from aodflow.sim.conditions import Conditions, across_band, band_places, power_readings
from aodflow.sim.scene import carrier_needs_delays, superpose

__all__ = ["Awgn", "MisoChannel", "MultipathBlock", "PowerMeter"]

_STEERING_VALUES = 2**16


class MisoChannel(MultipathBlock):
    """Multipath from the array to one antenna: `y = F^T A alpha` times the pilots.

    `F` is the codebook, the columns of `A` are the array's responses to the paths, and `alpha` holds their gains.
    With `delay_ns` or `path_list`, the snapshots are frames of subcarriers, and the paths hold still within a frame.
    """

    inputs = (Kind.PILOTS,)
    outputs = (Kind.SNAPSHOTS,)

    fading: Literal["rayleigh", "static"] = param(
        default="rayleigh",
        doc="Gaussian gains, new in each snapshot or with `delay_ns` in each frame; or fixed ones, which are coherent",
    )
    delay_ns: Numbers | None = param(default=None, doc="Each path's delay; without it the channel is flat")
    subcarriers: int = param(
        default=792, doc="Snapshots in a frame of `delay_ns` or `path_list`, or across the band of `conditions`", ge=1
    )
    spacing_hz: float = param(default=DEFAULT_SPACING_HZ, doc="Their spacing in frequency", gt=0)

    def check(self) -> None:
        super().check()
        if self.delay_ns is not None:
            self._delays_ns()
            self._band_conditions()
        elif self.carrier_hz is not None and not self.path_list:
            raise carrier_needs_delays()

    def start(self) -> None:
        super().start()
        self._fading = ComplexNoise(self.seed)
        self._conditions = self.conditions if self.delay_ns is None else self._band_conditions()
        self._frame: tuple[tuple[int, str | None], ComplexArray] | None = None
        self._held: tuple[object, ComplexArray] | None = None  # a steady scene, and its paths' responses
        self._described = False

    def _delays_ns(self) -> RealArray:
        return checked_delays(self.delay_ns or [], (len(self.aod_deg),), self.spacing_hz)

    def _band_conditions(self) -> Conditions | None:
        return across_band(self.conditions, self.carrier_hz, self.subcarriers * self.spacing_hz)

    def work(self, chunk: Chunk) -> Iterator[Chunk]:
        if self._replay or self.delay_ns is not None:
            yield from self._in_frames(chunk)
        else:
            # A moving or squinting path has a steering vector for each snapshot.
            step = len(chunk) if self._steady else max(1, _STEERING_VALUES // chunk.required_codebook().elements)
            yield from map(self._passed, chunk.pieces(step))

    @property
    def _steady(self) -> bool:
        return self._motion.still and not (self.conditions and self.conditions.bandwidth_hz)

    def _passed(self, chunk: Chunk) -> Chunk:
        scene, tags = (self._motion, self.gain_db, chunk.codebook), list[Tag]()
        if self._steady and self._held is not None and self._held[0] == scene:
            responses = self._held[1]
            self._reach(chunk)
        else:
            items = np.arange(chunk.start, chunk.start + 1 if self._steady else chunk.stop, dtype=float)
            angles, amplitudes, tags = self._paths_at(chunk, items)
            responses = amplitudes[..., None] * self._responses(chunk, angles, items)
            self._held = scene, responses
        pilots = chunk.data * self._beam_phases(*chunk.data.shape) if self.conditions else chunk.data
        return chunk.with_data(superpose(self._gains(len(chunk)), responses, pilots), Kind.SNAPSHOTS).with_tags(*tags)

    def _responses(self, chunk: Chunk, angles: RealArray, items: RealArray) -> ComplexArray:
        """(items or 1, paths, beams) for the angles at these items, or at all of them."""
        sent = self._as_sent(chunk)
        if bench := self._bench(chunk, self._conditions):
            return np.asarray(bench.responses(sent.unit_weights, angles[None], band_places(items, self.subcarriers))[0])
        return sent.response(angles)

    def _gains(self, items: int) -> ComplexArray:
        if self.fading == "rayleigh":
            return self._fading.draw((items, len(self.aod_deg)))
        fixed = ComplexNoise(self.seed).draw((1, len(self.aod_deg)))
        return np.repeat(fixed / np.abs(fixed), items, axis=0)

    def _in_frames(self, chunk: Chunk) -> Iterator[Chunk]:
        stop, end = chunk.stop, len(self._replay) * self.subcarriers or math.inf
        while len(chunk) and chunk.start < end:
            number, offset = divmod(chunk.start, self.subcarriers)
            piece, chunk = chunk.cut(0, self.subcarriers - offset), chunk.cut(self.subcarriers - offset)
            tags: list[Tag] = []
            if self._frame is None or self._frame[0] != (number, piece.codebook_id):
                channel, tags = self._replayed(piece, number) if self._replay else self._delayed(piece, number)
                self._frame = (number, piece.codebook_id), channel
            if not offset and not self._described:
                edge, self._described = (self.subcarriers - 1) / 2, True
                tags.append(Tag(piece.start, SUBCARRIERS, {"spacing_hz": self.spacing_hz, "runs": [[-edge, edge]]}))
            received = self._frame[1][offset : offset + len(piece)] * piece.data * self._beam_phases(*piece.data.shape)
            yield piece.with_data(received.astype(np.complex64), Kind.SNAPSHOTS).with_tags(*tags)
        self.done = stop >= end

    def _replayed(self, piece: Chunk, number: int) -> tuple[ComplexArray, list[Tag]]:
        """A frame's channel (subcarriers, beams), and its truth."""
        paths, sent = self._replay[number], self._as_sent(piece)
        return paths.snapshots(sent, self.subcarriers, self.spacing_hz), [replay_truth(piece.start, sent.array, paths)]

    def _delayed(self, piece: Chunk, number: int) -> tuple[ComplexArray, list[Tag]]:
        """The same for the block's own paths, as they are at the frame's middle."""
        items, delays_ns = number * self.subcarriers + np.arange(self.subcarriers, dtype=float), self._delays_ns()
        angles, amplitudes, tags = self._paths_at(piece, items.mean(keepdims=True), delays_ns)
        turns = delay_turns(band_frequencies(self.subcarriers, self.spacing_hz), 1e-9 * delays_ns)
        channel = (self._gains(1) * amplitudes * turns)[:, None] @ self._responses(piece, angles, items)
        return channel[:, 0], [tag._replace(item=piece.start) for tag in tags]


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
