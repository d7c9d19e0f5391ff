"""IQ samples from a file."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

from aodflow.blocks.block import Source, param
from aodflow.blocks.files.read_ahead import read_ahead
from aodflow.blocks.files.sweeps import whole_sweeps
from aodflow.blocks.parameters import CodebookOrFile
from aodflow.blocks.stream import GAP, Chunk, Kind, Tag
from aodflow.formats.iq_file import IqFile, check_channel
from aodflow.formats.iq_opening import open_iq
from aodflow.formats.raw import PIECE_SAMPLES, SampleFormat

log = logging.getLogger(__name__)


class IqFileSource(Source):
    """IQ samples from a raw file, a WAV file, GNU Radio's File Meta Sink, or an array in `.npy` or `.mat`."""

    outputs = (Kind.IQ, Kind.SNAPSHOTS)

    path: Path = param(doc="The file; `FILE:NAME` picks a variable of an `.npz` or `.mat`")
    sample_format: SampleFormat | None = param(default=None, doc="Of a raw file; by default from its extension")
    rate: float | None = param(default=None, doc="Samples per second; by default the file's, if it has one", gt=0)
    codebook: CodebookOrFile | None = param(default=None, doc="The codebook that was transmitted")
    channel: int | None = param(default=None, doc="Which one, from 0, if the file has several", ge=0)
    kind: Literal["iq", "snapshots"] = param(default="iq", doc="Snapshots have the beams of each side by side")

    _file: IqFile | None = None

    def file(self) -> IqFile:
        """The file, which is opened once for a run."""
        self._file = self._file or open_iq(self.path, self.sample_format)
        return self._file

    def output_kinds(self) -> tuple[Kind, ...]:
        return (Kind(self.kind),)

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_file": None}  # another process opens it for itself

    def check(self) -> None:
        check_channel(self.path, self.file().channels, self.channel, self.file().is_array)

    def generate(self) -> Iterator[Chunk]:
        file, self._file = self.file(), None
        if file.note:
            log.info("%s: %s", self.path, file.note)
        if file.warning:
            log.warning("%s: %s", self.path, file.warning)
        self._has_backlog = self.path.is_file()
        chunks = read_ahead(self._chunks(file)) if self._has_backlog else self._chunks(file)
        return chunks if self.kind == "iq" else whole_sweeps(chunks)

    def _chunks(self, file: IqFile) -> Iterator[Chunk]:
        start, origin_s, rate = 0, 0.0, None
        for segment in file.segments:
            before, rate = rate, self.rate or segment.rate
            if before and rate:  # time goes on across a change of rate
                origin_s += start / before - start / rate
            start += segment.lost or 0
            tags: tuple[Tag, ...] = (Tag(start, GAP, {"lost": segment.lost, "cause": "recording"}),)
            tags = tags if segment.lost != 0 else ()
            for first in range(0, segment.samples, PIECE_SAMPLES):
                piece = segment.read(first, min(PIECE_SAMPLES, segment.samples - first), self.channel or 0)
                if not len(piece):
                    break
                yield Chunk(Kind.IQ, piece, start, self.codebook, tags, rate, origin_s)
                start, tags = start + len(piece), ()
