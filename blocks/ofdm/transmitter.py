"""Sounding frames as IQ samples."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from aodflow.blocks.block import Block, param
from aodflow.blocks.pacing import Pacer
from aodflow.blocks.parameters import WaveformOrName
from aodflow.blocks.stream import BEAM, WAVEFORM, Chunk, Kind, Tag
from aodflow.dsp.ofdm.waveform import Frame, Waveform


class OfdmTransmitter(Block):
    """One sounding frame for every `subcarriers` sweeps of pilots.

    A `beam` tag on each symbol names its column of the beam table. Set the source's `frame` to the waveform's
    `subcarriers` if its codebook can change.
    """

    inputs = (Kind.PILOTS,)
    outputs = (Kind.IQ,)

    waveform: WaveformOrName = param(default=Waveform(), doc="`fr2`, `narrow`, a TOML file or a table")
    array: Literal["analog", "digital"] = param(default="analog", doc="One stream, or one for each antenna")
    amplitude: float = param(default=1.0, doc="Scales the samples; 0.2 keeps the peaks within full scale", gt=0)
    realtime: bool = param(default=False, doc="Send no faster than the sample rate")

    def window_length(self) -> int:
        return self.waveform.subcarriers

    def start(self) -> None:
        self._frame: Frame | None = None
        self._pacer: Pacer | None = None
        self._sweeps = self._sent = 0

    def work(self, chunk: Chunk) -> Iterator[Chunk]:
        codebook, waveform = chunk.required_codebook(), self.waveform
        if self._frame is None or self._frame.codebook.id != codebook.id:
            self._frame = Frame(waveform, codebook)
            samples = self._frame.samples if self.array == "analog" else self._frame.antenna_samples()
            self._samples = samples * np.complex64(self.amplitude * chunk.data[0, 0])
        self._pacer = self._pacer or Pacer()
        frames, self._sweeps = divmod(self._sweeps + len(chunk), waveform.subcarriers)
        for _ in range(frames):
            starts = range(self._sent, self._sent + self._frame.active_samples, waveform.symbol_samples)
            tags = [Tag(start, BEAM, beam) for start, beam in zip(starts, self._frame.schedule.tolist(), strict=True)]
            described = [] if self._sent else [Tag(0, WAVEFORM, waveform.model_dump())]
            frame = Chunk(Kind.IQ, self._samples, self._sent, codebook, (*described, *tags), waveform.sample_rate)
            self._sent = frame.stop
            while self.realtime and not self._pacer.reached(frame.stop / waveform.sample_rate):
                yield frame.cut(0, 0)
            yield frame
