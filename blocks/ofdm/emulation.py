"""The air and the receiving radio, on IQ samples."""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from aodflow.blocks.block import Block, param
from aodflow.blocks.multipath import MultipathBlock, replay_truth
from aodflow.blocks.parameters import Numbers
from aodflow.blocks.stream import BEAM, GAP, WAVEFORM, Chunk, Kind, Tag
from aodflow.dsp.errors import InputError
from aodflow.dsp.model.array import Array
from aodflow.dsp.nr.waveform import NrWaveform
from aodflow.dsp.ofdm.waveform import Waveform
from aodflow.dsp.samples.resampling import Resampler
from aodflow.dsp.types import ComplexArray, RealArray
from aodflow.dsp.waveforms import AnyWaveform, beams_sent, parse_waveform
from aodflow.sim.geometry import field_weights, plane_fields
from aodflow.sim.motion import per_path
from aodflow.sim.path_lists import PathList
from aodflow.sim.radio.impairments import Oscillator, Overflows, convert, tone, unbalance
from aodflow.sim.radio.ray_filter import SwitchedFilter, ray_taps

_DEFAULT_DELAY_SAMPLES = 5.0
_NOTABLE_LATE_POWER = 0.01

log = logging.getLogger(__name__)


def _sample_rate(chunk: Chunk) -> float:
    if chunk.rate is None:
        raise InputError("the IQ stream has no sample rate; give one to its source")
    return chunk.rate


def _check_sends_any_beam(array: Array) -> None:
    if array is array.nominal:
        return
    try:
        field_weights(array, np.eye(array.elements, dtype=complex))
    except InputError:
        raise InputError(
            "the calibration holds the patterns of the codebook's beams alone, and a frame also sends two wide "
            "beams; simulate with miso_channel, or calibrate from element patterns"
        ) from None


class TappedDelayChannel(MultipathBlock):
    """Multipath with delays and Doppler, from an analog or a digital array to one antenna.

    A `path_list` is replayed with squint, and with each channel's delays counted from its first ray.
    """

    inputs = outputs = (Kind.IQ,)

    delay_ns: Numbers | None = param(default=None, doc="Each path's delay; by default five samples apart")
    doppler_hz: Numbers = param(default=[0.0], doc="Each path's Doppler shift")
    frames_per_channel: int = param(default=1, doc="How long each channel of `path_list` lasts", ge=1)

    def check(self) -> None:
        super().check()
        per_path(self.doppler_hz, len(self.aod_deg), "doppler_hz")
        if self.delay_ns is not None and not (per_path(self.delay_ns, len(self.aod_deg), "delay_ns") >= 0).all():
            raise InputError("delay_ns cannot be negative")
        if self.conditions and self.conditions.bandwidth_hz:
            raise InputError("this channel has no squint; leave out bandwidth_hz, or simulate it with miso_channel")
        if self.carrier_hz is not None and not self.path_list:
            raise InputError("this channel takes carrier_hz only with a path_list; simulate squint with miso_channel")

    def start(self) -> None:
        super().start()
        self._delays: list[Resampler] = []
        self._couplings = np.zeros((1, 0, 1), np.complex64)
        self._rays, self._frames, self._beam = SwitchedFilter(), 0, 0
        self._taps: tuple[tuple[int, str | None], ComplexArray] | None = None
        self._last: Chunk | None = None
        self._waveform: AnyWaveform = Waveform()
        self._prefix = math.inf  # in samples, once the stream has told it

    def work(self, chunk: Chunk) -> Iterator[Chunk]:
        for tag in chunk.tags:
            if tag.key == WAVEFORM:
                told = self._waveform = parse_waveform(tag.value, "stream")
                self._prefix = told.numerology.prefix if isinstance(told, NrWaveform) else told.prefix
        if chunk.codebook is not None and (isinstance(self._waveform, Waveform) or chunk.data.ndim > 1):
            _check_sends_any_beam(chunk.codebook.array)
        passed = self._replayed(chunk) if self._replay else self._passed(chunk)
        yield replace(passed, tags=tuple(tag for tag in passed.tags if tag.key != BEAM))

    def finish(self) -> Iterator[Chunk]:
        """The end of a replay's last frame is still on its way."""
        if self._last is not None and not self.stopping:
            yield replace(self._last, data=self._rays.in_flight.astype(np.complex64), start=self._last.stop, tags=())

    def _delay_samples(self, rate: float) -> RealArray:
        if self.delay_ns is None:
            return _DEFAULT_DELAY_SAMPLES * np.arange(len(self.aod_deg))
        return per_path(self.delay_ns, len(self.aod_deg), "delay_ns") * 1e-9 * rate

    def _passed(self, chunk: Chunk) -> Chunk:
        rate, paths = _sample_rate(chunk), len(self.aod_deg)
        if len(self._delays) != paths:
            self._delays = [Resampler(delay=delay) for delay in self._delay_samples(rate)]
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
        return chunk.with_data(received).with_tags(*truths)

    def _couple(self, chunk: Chunk, switches: list[Tag]) -> list[Tag]:
        """Append each symbol's gains from the input streams to the paths, and return the truth tags."""
        rate, items = _sample_rate(chunk), np.array([tag.item for tag in switches], float)
        angles, amplitudes, truths = self._paths_at(chunk, items, np.round(self._delay_samples(rate) * 1e9 / rate, 6))
        phases = np.exp(2j * np.pi * np.random.default_rng(self.seed).random(len(self.aod_deg)))
        bench, array = self._bench(chunk, self.conditions), self._as_sent(chunk).array
        fields = bench.fields(angles[None])[0] if bench else plane_fields(array, angles)
        couplings = (amplitudes * phases)[..., None] * fields
        if chunk.data.ndim == 1:
            table, swept = beams_sent(self._waveform, chunk.required_codebook()), chunk.required_codebook().beams
            if bench:
                table[:, :swept] = bench.sent(table[:, :swept]) * bench.beam_gains
                table[:, swept:] = table[:, swept:].conj() if bench.conditions.conjugate else table[:, swept:]
            columns = np.array([tag.value for tag in switches])
            beams = field_weights(array, table).T[columns]
            beams = beams * np.where(columns < swept, self._beam_phases(len(columns)), 1)[:, None]
            couplings = np.sum(couplings * beams[:, None], axis=2, keepdims=True)
        elif array is not array.nominal:
            couplings = couplings @ field_weights(array, np.eye(array.elements, dtype=complex))
        self._couplings = np.concatenate([self._couplings, couplings.astype(np.complex64)])
        return truths

    def _replayed(self, chunk: Chunk) -> Chunk:
        """The chunk through the rays, symbol by symbol, up to the end of the last channel."""
        received, truths, stop = np.zeros(len(chunk), np.complex64), [], len(chunk)
        for piece in chunk.split_at(BEAM):
            first, begins_frame = piece.start - chunk.start, self._follow(piece)
            number, frame = divmod(self._frames - 1, self.frames_per_channel)
            if number == len(self._replay):
                self.done, stop = True, first
                break
            if begins_frame and not frame:
                truths.append(replay_truth(piece.start, chunk.required_codebook().array, self._channel(number)))
            if self._frames:
                taps = self._taps_of(piece, number)
                taps = taps[self._beam, None] if chunk.data.ndim == 1 else taps
                received[first : first + len(piece)] = self._rays.feed(piece.data.reshape(len(piece), -1), taps)
        self._last = chunk.with_data(received).cut(0, stop).with_tags(*truths)
        return self._last

    def _follow(self, piece: Chunk) -> bool:
        """Take note of the tags of a piece with at most one beam, and tell whether it begins a frame."""
        before, first_wide = self._beam, piece.required_codebook().beams
        switches = [tag.value for tag in piece.tags if tag.key == BEAM]
        self._beam = switches[0] if switches else before
        if isinstance(self._waveform, NrWaveform):
            begins = bool(switches) and piece.start >= self._frames * self._waveform.period
        else:  # a frame opens with its two wide beams, twice over
            begins = self._beam == first_wide and before not in (first_wide, first_wide + 1)
        self._frames += begins
        return begins

    def _channel(self, number: int) -> PathList:
        """Without its time of flight, which would make the frames jump from one channel to the next."""
        paths = self._replay[number]
        return paths._replace(delay_s=paths.delay_s - paths.delay_s.min(initial=np.inf))

    def _taps_of(self, piece: Chunk, number: int) -> ComplexArray:
        """This channel's taps for each column of the beam table, or for each antenna of a digital array."""
        if self._taps is None or self._taps[0] != (number, piece.codebook_id):
            paths, array, rate = self._channel(number), self._as_sent(piece).array, _sample_rate(piece)
            analog = piece.data.ndim == 1
            weights = beams_sent(self._waveform, piece.required_codebook()) if analog else np.eye(array.elements) + 0j
            self._taps = (number, piece.codebook_id), ray_taps(paths, array, weights, rate)
            powers = np.abs(paths.gains) ** 2
            if powers[paths.delay_s * rate > self._prefix].sum() > _NOTABLE_LATE_POWER * powers.sum():
                log.warning(
                    "strong rays of channel %d arrive after the prefix; use a waveform with a longer one", number
                )
                self._prefix = math.inf  # once is enough
        return self._taps[1]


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
