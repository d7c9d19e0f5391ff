"""Writing snapshots and IQ samples to plain files."""

import logging
from pathlib import Path

from aodflow.blocks.block import Block, param
from aodflow.blocks.files.appending import RecordFile
from aodflow.blocks.stream import Chunk, Kind
from aodflow.dsp.errors import InputError
from aodflow.formats.atomic import check_writable
from aodflow.formats.npy import npy_header
from aodflow.formats.raw import SampleFormat, encode_samples, format_of

log = logging.getLogger(__name__)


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
        return npy_header((self._items, *chunk.data.shape[1:]), "<c8")

    def close(self) -> None:
        self._file.close()


class SnapshotFileSink(FileSink):
    """Writes snapshots to `.npy` or to raw samples."""

    inputs = (Kind.SNAPSHOTS,)


class IqFileSink(FileSink):
    """Writes IQ samples to `.npy` or to raw samples."""

    inputs = (Kind.IQ,)
