"""Snapshots and IQ samples in plain files."""

import io
import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from aodflow.blocks.block import Block, Source, param
from aodflow.blocks.files.appending import RecordFile
from aodflow.blocks.parameters import CodebookOrFile
from aodflow.blocks.stream import MAGNITUDES, Chunk, Kind, Tag
from aodflow.dsp.errors import InputError
from aodflow.dsp.files.snapshots import SnapshotFile, iq_pieces
from aodflow.dsp.samples.magnitudes import Values
from aodflow.formats.atomic import check_writable
from aodflow.formats.delimited import Columns
from aodflow.formats.matrices import split_variable
from aodflow.formats.raw import SampleFormat, encode_samples, format_of
from aodflow.formats.text import check_readable

log = logging.getLogger(__name__)


class FileSource(Source):
    """What the readers of plain files share."""

    path: Path = param(doc="The file; `FILE:NAME` picks a variable of an `.npz` or `.mat`")
    sample_format: SampleFormat | None = param(default=None, doc="Of a raw file; by default from its extension")
    rate: float | None = param(default=None, doc="Items per second, which gives the windows their times", gt=0)

    def check(self) -> None:
        check_readable(split_variable(self.path)[0])


class SnapshotFileSource(FileSource):
    """Snapshots from `.npy`, `.npz`, `.mat`, CSV or raw samples."""

    outputs = (Kind.SNAPSHOTS,)

    codebook: CodebookOrFile = param(doc="The codebook that was transmitted")
    columns: Columns | None = param(default=None, doc="How real and imaginary columns with no header pair up")
    values: Values | None = param(default=None, doc="What a real matrix holds, for the `power` estimator")

    def generate(self) -> Iterator[Chunk]:
        start = 0
        for piece in SnapshotFile(self.path, self.sample_format, self.values).pieces(self.codebook, self.columns):
            tags = (Tag(0, MAGNITUDES, True),) if self.values and not start else ()
            yield Chunk(Kind.SNAPSHOTS, piece, start, self.codebook, tags, self.rate)
            start += len(piece)


class IqFileSource(FileSource):
    """IQ samples from a raw file, or from a vector in `.npy` or `.mat`."""

    outputs = (Kind.IQ,)

    codebook: CodebookOrFile | None = param(default=None, doc="The codebook that was transmitted")

    def generate(self) -> Iterator[Chunk]:
        start = 0
        for piece in iq_pieces(self.path, self.sample_format):
            yield Chunk(Kind.IQ, piece, start, self.codebook, rate=self.rate)
            start += len(piece)


class FileSink(Block):
    """What the writers of plain files share. Such a file keeps neither gaps nor codebooks; SigMF does."""

    path: Path = param(doc="An `.npy` file, or a raw one: `.cf32`, `.ci16`, `.ci8` or `.cu8`")
    force: bool = param(default=False, doc="Replace the file if it exists")

    def check(self) -> None:
        check_writable(self.path, self.force)
        self._npy = self.path.suffix.lower() == ".npy"
        self._format: SampleFormat = "cf32" if self._npy else format_of(self.path, None)

    def start(self) -> None:
        self._file = RecordFile(self.path, self.force)
        self._before: Chunk | None = None
        self._items = 0

    def work(self, chunk: Chunk) -> None:
        if self._before is None and self._npy:
            self._file.append(self._header(chunk))
        elif self._before is not None and chunk.kind == Kind.SNAPSHOTS and not chunk.same_beams(self._before):
            raise InputError(f"the codebook changed, which {self.path} cannot show; record with sigmf_sink")
        elif self._before is not None and chunk.start != self._before.stop:
            log.warning("%s joins the stream across a gap at item %d; sigmf_sink keeps gaps", self.path, self._items)
        self._before = chunk.cut(len(chunk))
        self._file.append(encode_samples(chunk.data, self._format))
        self._items += len(chunk)
        if self._npy:  # after the data, so that the file opens whenever the writer dies
            self._file.overwrite_start(self._header(chunk))

    def _header(self, chunk: Chunk) -> bytes:
        header = io.BytesIO()
        layout = {"descr": "<c8", "fortran_order": False, "shape": (self._items, *chunk.data.shape[1:])}
        np.lib.format.write_array_header_1_0(header, layout)  # padded so that the first axis can grow
        return header.getvalue()

    def close(self) -> None:
        self._file.close()


class SnapshotFileSink(FileSink):
    """Writes snapshots to `.npy` or to raw samples."""

    inputs = (Kind.SNAPSHOTS,)


class IqFileSink(FileSink):
    """Writes IQ samples to `.npy` or to raw samples."""

    inputs = (Kind.IQ,)
