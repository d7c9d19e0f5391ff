"""Saying why a receiver finds no frame."""

import logging
from collections.abc import Iterable

import numpy as np

from aodflow.blocks.conditioning import RESAMPLED
from aodflow.blocks.stream import GAP, Chunk
from aodflow.dsp.diagnosis.frames import NO_KNOWN_CAUSE, FrameTrial, frame_period, loudest
from aodflow.dsp.errors import InputError
from aodflow.dsp.model.codebook import Codebook
from aodflow.dsp.ofdm.waveform import Waveform
from aodflow.dsp.types import ComplexArray

_STRETCH_FRAMES = 8
_LEAST_STRETCH, _MOST_STRETCH = 2**17, 2**21
_CHECKED_FRAMES = 4
_PATIENCE = 2**21  # samples, before a warning that names no cause
_LONGEST_REST = 2**25  # samples between two trials

log = logging.getLogger(__name__)


class NoFrames:
    """Keeps the loudest stretch of a stream until a frame is found, and tries other readings of it.

    It warns while the stream runs, and fails at its end. Once frames are found it checks the radio, one time.
    """

    def __init__(self, waveform: Waveform) -> None:
        self._waveform = waveform
        self._codebooks: list[Codebook] = []
        self._source_rate: float | None = None
        self._pieces: list[ComplexArray] = []
        self._loudest: ComplexArray = np.zeros(0, np.complex64)
        self._level = -1.0
        self._held = self._seen = self._next_trial = 0
        self._stop: int | None = None
        self._found = self._done = False
        self._said: set[str] = set()
        self.radio_fault: str | None = None
        """What the check of the radio found."""

    def watch(self, chunk: Chunk, codebooks: Iterable[Codebook], frames_found: int) -> None:
        """Take each input chunk, with the codebooks that may be sent and the number of frames found so far."""
        if self._done or not len(chunk):
            return
        self._codebooks = [chunk.codebook] if chunk.codebook else list(codebooks)
        self._source_rate = next(
            (tag.value["from_rate"] for tag in chunk.tags if tag.key == RESAMPLED), self._source_rate
        )
        if frames_found and not self._found and self._said:
            # The fault has been mended, and the samples so far would show it again.
            self._found, self._pieces, self._held = True, [], 0
            return
        self._found |= frames_found > 0
        period = frame_period(self._waveform, self._codebooks)
        if self._found:
            self._watch_radio(chunk, period)
            return
        self._stop, stretch = chunk.stop, min(max(_STRETCH_FRAMES * period, _LEAST_STRETCH), _MOST_STRETCH)
        for piece in chunk.pieces(stretch):
            self._hold(piece)
            if self._held >= stretch:
                self._end_stretch()
        if self._level >= 0 and self._seen >= self._next_trial:
            self._next_trial = self._seen + min(3 * self._seen, _LONGEST_REST)
            self._warn(self._trial(self._loudest).cause() or (NO_KNOWN_CAUSE if self._seen >= _PATIENCE else None))
            self._next_trial = min(self._next_trial, _PATIENCE) if self._seen < _PATIENCE else self._next_trial

    def finish(self, stopping: bool) -> None:
        """Raise an `InputError` if the stream ended with no frame; if the run was `stopping`, only warn."""
        if self._found:
            self._check_radio()
            return
        self._end_stretch()
        if not stopping:
            raise InputError(f"no frame was found: {self._trial(self._loudest).cause() or NO_KNOWN_CAUSE}")
        if self._seen and not self._said:  # a trial could outlast the time that a stop allows
            log.warning("no frame was found before the stop; `aodflow probe` says why")

    def _hold(self, chunk: Chunk) -> None:
        self._pieces.append(chunk.data)
        self._held, self._seen = self._held + len(chunk), self._seen + len(chunk)

    def _take_held(self) -> ComplexArray:
        pieces, self._pieces, self._held = self._pieces, [], 0
        return np.concatenate([np.zeros(0, np.complex64), *pieces])

    def _end_stretch(self) -> None:
        samples = self._take_held()
        with np.errstate(all="ignore"):
            level = float(np.nan_to_num(np.abs(samples), posinf=0).sum(dtype=float))
        if level > self._level:
            self._loudest, self._level = samples, level

    def _trial(self, samples: ComplexArray) -> FrameTrial:
        return FrameTrial(samples, self._waveform, self._codebooks, self._source_rate)

    def _warn(self, cause: str | None) -> None:
        kind = "".join(filter(str.isalpha, cause or ""))  # its figures vary from trial to trial
        if cause and kind not in self._said:
            self._said.add(kind)
            log.warning("no frame has been found so far: %s", cause)

    def _watch_radio(self, chunk: Chunk, period: int) -> None:
        """Lost samples change the period too, so only a stretch with no gap is measured."""
        for piece in chunk.split_at(GAP):
            if piece.start != self._stop or any(tag.key == GAP for tag in piece.tags):
                self._take_held()
            self._stop = piece.stop
            self._hold(piece.with_data(loudest(piece.data, _CHECKED_FRAMES * period)))
            if self._held >= _CHECKED_FRAMES * period:
                self._check_radio()
                return

    def _check_radio(self) -> None:
        samples = self._take_held()[-_CHECKED_FRAMES * frame_period(self._waveform, self._codebooks) :]
        if not self._done and (fault := self._trial(samples).fault()):
            self.radio_fault = fault
            log.warning("%s", fault)
        self._done, self._loudest = True, samples[:0].copy()
