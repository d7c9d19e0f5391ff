"""The air and the receiving radio, on IQ samples."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from aodflow.blocks.block import Block, param
from aodflow.blocks.channel import MultipathBlock
from aodflow.blocks.parameters import Numbers
from aodflow.blocks.stream import BEAM, GAP, Chunk, Kind, Tag
from aodflow.dsp.errors import InputError
from aodflow.dsp.ofdm.waveform import beam_table
from aodflow.dsp.samples.resampling import Resampler
from aodflow.sim.motion import per_path
from aodflow.sim.radio.impairments import Oscillator, Overflows, convert, tone, unbalance

_DEFAULT_DELAY_SAMPLES = 5.0


def _sample_rate(chunk: Chunk) -> float:
    if chunk.rate is None:
        raise InputError("the IQ stream has no sample rate; give one to its source")
    return chunk.rate


class TappedDelayChannel(MultipathBlock):
    """Multipath with delays and Doppler, from an analog or a digital array to one antenna."""

    inputs = outputs = (Kind.IQ,)

    delay_ns: Numbers | None = param(default=None, doc="Each path's delay; by default five samples apart")
    doppler_hz: Numbers = param(default=[0.0], doc="Each path's Doppler shift")

    def check(self) -> None:
        super().check()
        per_path(self.doppler_hz, len(self.aod_deg), "doppler_hz")
        if self.delay_ns is not None and not (per_path(self.delay_ns, len(self.aod_deg), "delay_ns") >= 0).all():
            raise InputError("delay_ns cannot be negative")
        if self.conditions and self.conditions.bandwidth_hz:
            raise InputError("this channel has no squint; leave out bandwidth_hz, or simulate it with miso_channel")

    def start(self) -> None:
        super().start()
        self._delays: list[Resampler] = []
        self._couplings = np.zeros((1, 0, 1), np.complex64)

    def work(self, chunk: Chunk) -> Iterator[Chunk]:
        rate, paths = _sample_rate(chunk), len(self.aod_deg)
        if len(self._delays) != paths:
            spaced = _DEFAULT_DELAY_SAMPLES * np.arange(paths)
            samples = spaced if self.delay_ns is None else per_path(self.delay_ns, paths, "delay_ns") * 1e-9 * rate
            self._delays = [Resampler(delay=delay) for delay in samples]
        streams = chunk.data.reshape(len(chunk), -1)
        if self._couplings.shape[1:] != (paths, streams.shape[1]):
            self._couplings = np.zeros((1, paths, streams.shape[1]), np.complex64)
        switches = [tag for tag in chunk.tags if tag.key == BEAM]
        truths = self._couple(chunk, switches) if switches else []
        edges = [0, *(tag.item - chunk.start for tag in switches), len(chunk)]
        leaving = np.empty((paths, len(chunk)), np.complex64)
        for coupling, first, last in zip(self._couplings, edges[:-1], edges[1:], strict=True):
            leaving[:, first:last] = (
                coupling * streams[first:last, 0] if chunk.data.ndim == 1 else coupling @ streams[first:last].T
            )
        self._couplings = self._couplings[-1:]
        received = np.zeros(len(chunk), np.complex64)
        for signal, delay, doppler in zip(
            leaving, self._delays, per_path(self.doppler_hz, paths, "doppler_hz"), strict=True
        ):
            received += delay.feed(signal * tone(doppler / rate, chunk.start, len(chunk)) if doppler else signal)
        kept = tuple(tag for tag in chunk.tags if tag.key != BEAM)
        yield replace(chunk, data=received, tags=kept).with_tags(*truths)

    def _couple(self, chunk: Chunk, switches: list[Tag]) -> list[Tag]:
        """Append each symbol's gains from the input streams to the paths, and return the truth tags."""
        angles, amplitudes, truths = self._paths_at(chunk, np.array([tag.item for tag in switches], float))
        phases = np.exp(2j * np.pi * np.random.default_rng(self.seed).random(len(self.aod_deg)))
        bench = self._bench(chunk, len(self.aod_deg))
        fields = bench.fields(angles[None])[0] if bench else self._as_sent(chunk).array.steering(angles)
        couplings = (amplitudes * phases)[..., None] * fields
        if chunk.data.ndim == 1:
            table, swept = beam_table(chunk.required_codebook()), chunk.required_codebook().beams
            if bench:
                table[:, :swept] = bench.sent(table[:, :swept]) * bench.beam_gains
                table[:, swept:] = table[:, swept:].conj() if bench.conditions.conjugate else table[:, swept:]
            columns = np.array([tag.value for tag in switches])
            beams = table.T[columns] * np.where(columns < swept, self._beam_phases(len(columns)), 1)[:, None]
            couplings = np.sum(couplings * beams[:, None], axis=2, keepdims=True)
        self._couplings = np.concatenate([self._couplings, couplings.astype(np.complex64)])
        return truths


class RadioFrontEnd(Block):
    """A receiving radio's flaws, in the order of the parameters. Its output has a full scale of 1."""

    inputs = outputs = (Kind.IQ,)

    clock_ppm: float = param(default=0.0, doc="How fast its sample clock runs", ge=-1000, le=1000)
    cfo_hz: float = param(default=0.0, doc="The carrier's offset")
    linewidth_hz: float = param(default=0.0, doc="Phase noise, as the oscillator's linewidth", ge=0)
    iq_gain_db: float = param(default=0.0, doc="Gain imbalance between I and Q")
    iq_phase_deg: float = param(default=0.0, doc="Phase imbalance between I and Q")
    full_scale: float = param(default=64.0, doc="The input level that clips; a beam of 64 elements gives 7 RMS", gt=0)
    dc: tuple[float, float] = param(default=(0.0, 0.0), doc="The offset of I and of Q, in full scales")
    adc_bits: int | None = param(
        default=None, doc="The converter's resolution; none rounds and clips nothing", ge=2, le=24
    )
    random_start: int = param(default=0, doc="It starts listening up to this many samples late", ge=0)
    overflow_every: float | None = param(default=None, doc="The mean number of samples between overflows", gt=0)
    overflow_samples: int = param(default=10000, doc="The mean number lost in each", ge=1)
    report_overflows: bool = param(default=True, doc="Whether the stream shows them, as a USRP's does")

    def start(self) -> None:
        self._step = 1 / (1 + self.clock_ppm * 1e-6)
        self._clock = Resampler(self._step) if self.clock_ppm else None
        self._oscillator: Oscillator | None = None
        self._overflows = (
            Overflows(self.overflow_every, self.overflow_samples, self.seed + 1) if self.overflow_every else None
        )
        self._listening_from = int(np.random.default_rng(self.seed + 2).integers(self.random_start + 1))
        self._taken = self._sampled = self._given = self._lost = 0
        self._passed_until = self._listening_from
        self._waiting: list[Tag] = []

    def counters(self) -> dict[str, float]:
        return {"overflowed_samples": self._lost}

    def work(self, chunk: Chunk) -> Iterator[Chunk]:
        rate = _sample_rate(chunk)
        self._oscillator = self._oscillator or Oscillator(self.cfo_hz, self.linewidth_hz, rate, self.seed)
        self._waiting += [
            tag._replace(item=math.ceil((tag.item - chunk.start + self._taken) / self._step)) for tag in chunk.tags
        ]
        self._taken += len(chunk)
        samples = self._oscillator.mix(self._clock.feed(chunk.data) if self._clock else chunk.data)
        if self.iq_gain_db or self.iq_phase_deg:
            samples = unbalance(samples, self.iq_gain_db, self.iq_phase_deg)
        samples = samples * np.float32(1 / self.full_scale) + np.complex64(complex(*self.dc))
        samples = convert(samples, self.adc_bits) if self.adc_bits else samples
        first, self._sampled = self._sampled, self._sampled + len(samples)
        for begin, end in self._overflows.kept(first, self._sampled) if self._overflows else [(first, self._sampled)]:
            begin = max(begin, self._listening_from)
            if begin < end:
                yield self._stretch(replace(chunk, data=samples[begin - first : end - first]), begin)

    def _stretch(self, chunk: Chunk, begin: int) -> Chunk:
        """The samples from the converter's `begin` on, numbered as the radio's user sees them."""
        lost, end = begin - self._passed_until, begin + len(chunk)
        self._lost += lost
        start = self._given + (lost if self.report_overflows else 0)
        tags = [tag._replace(item=start + max(0, tag.item - begin)) for tag in self._waiting if tag.item < end]
        self._waiting = [tag for tag in self._waiting if tag.item >= end]
        if lost and self.report_overflows:
            tags.insert(0, Tag(start, GAP, {"lost": lost, "cause": "overflow"}))
        self._passed_until, self._given = end, start + len(chunk)
        return replace(chunk, start=start, tags=tuple(tags), origin_s=(begin - start) / _sample_rate(chunk))
