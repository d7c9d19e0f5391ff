"""From a radio's IQ samples to snapshots."""

import logging
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from aodflow.blocks.block import Block, param
from aodflow.blocks.ofdm.silence import NoFrames
from aodflow.blocks.parameters import CodebookOrFile, WaveformOrName
from aodflow.blocks.stream import FAULT, GAP, SUBCARRIERS, SYNC, TRUTH, WAVEFORM, Chunk, Kind, Tag
from aodflow.dsp.errors import InputError
from aodflow.dsp.estimation.result import Status
from aodflow.dsp.model.codebook import Codebook
from aodflow.dsp.model.subcarriers import Subcarriers
from aodflow.dsp.ofdm.receiver import Found, FrameReceiver, Searched
from aodflow.dsp.ofdm.waveform import Frame, Waveform
from aodflow.dsp.types import ComplexArray
from aodflow.formats.validation import parse_table

_REMEMBERED_CODEBOOKS = 4

log = logging.getLogger(__name__)


class OfdmReceiver(Block):
    """Finds the frames in an IQ stream, removes DC and the carrier and clock offsets, and gives snapshots.

    Each frame gives one snapshot per subcarrier. Once frames have been seen, each one that is due and absent
    gives a frame of zeros marked `no-signal`. A frame that names an unknown codebook gives nothing.
    A link from a `beam_controller`, which is optional, tells it each codebook that is ordered.
    """

    inputs = (Kind.IQ, Kind.CONTROL)
    merges_inputs = True
    outputs = (Kind.SNAPSHOTS,)

    waveform: WaveformOrName = param(default=Waveform(), doc="`fr2`, `narrow`, a TOML file or a table")
    codebooks: list[CodebookOrFile] = param(default=[], doc="Those that may be sent, besides the stream's own")

    def start(self) -> None:
        self._receiver = FrameReceiver(self.waveform)
        for codebook in self.codebooks:
            self._receiver.know(codebook, len(self.codebooks))
        self._no_frames = NoFrames(self.waveform)
        self._before: Chunk | None = None
        self._frame: Frame | None = None
        self._ordered: str | None = None
        self._due = self._number = 0
        self._origin_s = np.nan
        waveform = self.waveform
        band = Subcarriers(waveform.spacing_hz, waveform.tones).packed()
        lead_s = (waveform.prefix - waveform.window_start) / waveform.sample_rate
        self._waiting = [Tag(0, SUBCARRIERS, band | {"lead_s": lead_s})]
        self._counts = {"locked": 0.0, "cfo_hz": 0.0, "frames": 0, "missed_frames": 0, "foreign_frames": 0}

    def counters(self) -> dict[str, float]:
        return dict(self._counts)

    def work(self, chunk: Chunk) -> Iterator[Chunk]:
        if chunk.kind == Kind.CONTROL:
            self._take_order(chunk)
            return
        self._check_stream(chunk)
        for piece in chunk.split_at(GAP):
            before, self._before = self._before, piece.cut(len(piece))
            gap = next((tag for tag in piece.tags if tag.key == GAP), None)
            if before is None or piece.start != before.stop or gap:
                if before is not None:
                    yield from self._convert(self._receiver.finish(), before)
                    self._waiting.append(gap or Tag(piece.start, GAP, {"lost": None, "cause": "gap"}))
                    self._skip_to(piece.start, restarted=piece.start < before.stop)
                self._receiver.restart(piece.start)
            if piece.codebook is not None and (before is None or not piece.same_beams(before)):
                self._learn(piece.codebook)
            self._waiting += [tag for tag in piece.tags if tag.key == TRUTH]
            yield from self._convert(self._receiver.feed(piece.data), piece)
        self._no_frames.watch(chunk, self.codebooks, self._frames_found())

    def _take_order(self, order: Chunk) -> None:
        """The controller repeats its last order for every window."""
        if order.codebook is not None and order.codebook_id != self._ordered:
            self._ordered = order.codebook_id
            self._learn(order.codebook)

    def _learn(self, codebook: Codebook) -> None:
        self._receiver.know(codebook, len(self.codebooks) + _REMEMBERED_CODEBOOKS)

    def _frames_found(self) -> int:
        foreign = self._counts["foreign_frames"]  # one alone may be a false preamble in a stream that is misread
        return int(self._counts["frames"] + (foreign if foreign > 1 else 0))

    def _check_stream(self, chunk: Chunk) -> None:
        if chunk.data.ndim != 1:
            raise InputError("the receiver takes one antenna's samples; put a channel after a digital transmitter")
        if chunk.codebook is None and not self.codebooks:
            raise InputError("the IQ stream has no codebook; give the one that is transmitted (--codebook)")
        if chunk.rate is not None and abs(chunk.rate / self.waveform.sample_rate - 1) > 1e-3:
            raise InputError(
                f"the stream has {chunk.rate:.9g} samples per second but the waveform {self.waveform.sample_rate:.9g}; "
                "set the radio's rate, or choose the waveform that is transmitted"
            )
        for tag in chunk.tags:
            if tag.key == WAVEFORM and not parse_table(Waveform, tag.value, "stream").same_frames(self.waveform):
                raise InputError(f"the stream carries another waveform ({tag.value}); set waveform to it")

    def _skip_to(self, sample: int, restarted: bool) -> None:
        """The frames due before a gap's end are lost, not missed: they leave a gap in the output too."""
        if self._frame is not None:
            lost = 1 if restarted else max(0, -(-(sample - self._due) // self._frame.period))
            self._number += lost
            self._due = sample if restarted else self._due + lost * self._frame.period

    def finish(self) -> Iterator[Chunk]:
        watched = self._frames_found()
        if self._before is not None:
            yield from self._convert(self._receiver.finish(), self._before)
        if self._frames_found() and not self._counts["frames"]:
            raise InputError("every frame found names another codebook; give the one that was transmitted")
        if watched or not self._frames_found():  # otherwise the stream's first frame was found just now
            self._no_frames.finish(self.stopping)

    def _convert(self, steps: Iterable[Found | Searched], stream: Chunk) -> Iterator[Chunk]:
        for step in steps:
            yield from self._missed_before(step.until if isinstance(step, Searched) else step.start, stream)
            if isinstance(step, Searched):
                continue
            if step.frame is None or step.sounding is None:
                self._counts["foreign_frames"] += 1
                if self._counts["foreign_frames"] == 3:  # one or two may be frames cut by a gap
                    log.warning("frames are arriving that name another codebook; give the one that is transmitted")
                continue
            self._frame, self._due = step.frame, step.start
            cfo_hz = step.sounding.cfo * self.waveform.spacing_hz
            self._counts |= {"locked": 1.0, "cfo_hz": cfo_hz, "frames": self._counts["frames"] + 1}
            state = {"locked": True, "cfo_hz": cfo_hz, "clock_ppm": step.sounding.clock_ppm}
            yield self._output(step.sounding.snapshots, step.sounding.status, state, stream)

    def _missed_before(self, sample: int, stream: Chunk) -> Iterator[Chunk]:
        while self._frame is not None and self._due + self._frame.period <= sample + self.waveform.symbol_samples:
            self._counts |= {"locked": 0.0, "missed_frames": self._counts["missed_frames"] + 1}
            silence = np.zeros((self.waveform.subcarriers, self._frame.codebook.beams), np.complex64)
            yield self._output(silence, Status.NO_SIGNAL, {"locked": False, "cfo_hz": None}, stream)

    def _output(self, snapshots: ComplexArray, status: Status, state: Mapping[str, object], stream: Chunk) -> Chunk:
        """The frame that is due, timed so that its middle snapshot falls at the turn of the sweeps."""
        assert self._frame is not None
        frame, count, sample_rate = self._frame, len(snapshots), self.waveform.sample_rate
        first, rate = self._number * count, count * sample_rate / frame.period
        turn = self._due + frame.active_samples - frame.codebook.beams * self.waveform.symbol_samples
        tags = [Tag(first, tag.key, tag.value) for tag in self._waiting if tag.item <= turn]
        self._waiting = [tag for tag in self._waiting if tag.item > turn]
        tags.append(Tag(first, SYNC, state))
        if status != Status.OK:
            tags.append(Tag(first, FAULT, {"items": count, "status": status.label}))
        self._number, self._due = self._number + 1, self._due + frame.period
        origin_s = stream.origin_s + turn / sample_rate - (first + (count - 1) / 2) / rate
        # Times are good to a symbol. A steady origin lets consecutive frames travel as one chunk.
        if not abs(origin_s - self._origin_s) < self.waveform.symbol_samples / sample_rate:
            self._origin_s = origin_s
        return Chunk(Kind.SNAPSHOTS, snapshots, first, frame.codebook, tuple(tags), rate, self._origin_s)
