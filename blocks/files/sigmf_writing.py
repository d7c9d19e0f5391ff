"""Recording to SigMF."""

import time
from collections.abc import Collection
from pathlib import Path
from typing import Any

from aodflow.blocks.block import Block, param
from aodflow.blocks.conditioning import SWAPPED, IqSwap
from aodflow.blocks.files.appending import RecordFile
from aodflow.blocks.files.receiver_settings import receiver_settings, settings_version
from aodflow.blocks.ofdm.receiver import OfdmReceiver
from aodflow.blocks.parameters import WaveformOrName
from aodflow.blocks.stream import BEAM, WAVEFORM, Chunk, Kind
from aodflow.dsp.errors import InputError
from aodflow.dsp.model.codebook_packing import needs_version_2, pack_codebook
from aodflow.formats.atomic import check_writable
from aodflow.formats.raw import quantised
from aodflow.formats.sigmf_container import file_of, is_archive, write_archive, write_metadata
from aodflow.formats.sigmf_file import DATATYPE, part_of
from aodflow.formats.suffixes import NOT_SIGMF

_MOST_WAITING_BYTES = 2**25


def _version_keys(version: int) -> dict[str, Any]:
    extension = {"name": "aodflow", "version": f"{version}.0.0", "optional": True}
    return {"core:extensions": [extension], "aodflow:version": version}


class SigmfSink(Block):
    """Records IQ samples or snapshots with their gaps, tags, codebooks and waveform.

    The metadata is always written ahead of the samples that it describes, so a killed recording opens.
    """

    inputs = (Kind.IQ, Kind.SNAPSHOTS)

    path: Path = param(doc="`NAME.sigmf-meta`, or an archive: `NAME.sigmf`, `.sigmf.gz`, `.sigmf.xz` or `.sigmf.zip`")
    datatype: str = param(default="cf32_le", doc="Any complex SigMF datatype; integers clip at 1", pattern=DATATYPE)
    waveform: WaveformOrName | None = param(default=None, doc="Stored with IQ samples; by default the stream's")
    frequency_hz: float | None = param(default=None, doc="The carrier, for the metadata", gt=0)
    force: bool = param(default=False, doc="Replace the recording if it exists")

    _receiver: dict[str, Any] | None = None

    def note_receiver(self, blocks: Collection[Block]) -> None:
        """Store how the graph with these blocks estimates, so that a replay can do the same."""
        self._receiver = receiver_settings(blocks)
        self.waveform = self.waveform or next(
            (each.waveform for each in blocks if isinstance(each, OfdmReceiver)), None
        )

    def check(self) -> None:
        self._archive = is_archive(self.path)
        if not self._archive and self.path.suffix.lower() in NOT_SIGMF:
            raise InputError(
                f"a recording is SigMF, which {self.path} does not say; name it NAME.sigmf-meta, or for an archive "
                "NAME.sigmf, .sigmf.gz, .sigmf.xz or .sigmf.zip"
            )
        self._meta, self._data = file_of(self.path, "meta"), file_of(self.path, "data")
        while self._archive and (self._meta.exists() or self._data.exists()):  # another recording, which must stay
            self._meta, self._data = (path.with_stem(f"{path.stem}-new") for path in (self._meta, self._data))
        for path in (self._meta, self._data, *([self.path] if self._archive else [])):
            check_writable(path, self.force)

    def start(self) -> None:
        self._part = part_of(self.datatype)
        self._file = RecordFile(self._data, self.force)
        self._metadata: dict[str, Any] = {"global": {}, "captures": [], "annotations": []}
        self._before: Chunk | None = None
        self._waiting: list[memoryview] = []
        self._samples, self._changed, self._next_rewrite = 0, False, 0.0

    def work(self, chunk: Chunk) -> None:
        if self._before is None:
            self._describe(chunk)
        elif chunk.data.shape[1:] != self._before.data.shape[1:]:
            raise InputError("the number of beams changed, which SigMF cannot hold; record the IQ stream instead")
        if self._before is None or not chunk.continues(self._before):
            self._add_capture(chunk)
        for tag in chunk.tags:
            if tag.key == WAVEFORM:
                self._store_waveform(tag.value)
            if tag.key != BEAM:
                note = {"core:sample_start": self._samples + tag.item - chunk.start, "core:sample_count": 1}
                self._metadata["annotations"].append(note | {"aodflow:tag": tag.key, "aodflow:value": tag.value})
                self._changed = True
        self._waiting.append(quantised(chunk.data, self._part))
        self._samples, self._before = self._samples + len(chunk), chunk
        if (
            not self._changed
            or time.monotonic() > self._next_rewrite
            or sum(map(len, self._waiting)) > _MOST_WAITING_BYTES
        ):
            self._flush()

    def _describe(self, chunk: Chunk) -> None:
        if self._receiver and (chunk.kind != Kind.IQ or any(tag.key == SWAPPED for tag in chunk.tags)):
            self._receiver.pop(IqSwap.type_name(), None)  # it has been done, and a replay must not undo it
        optional = {
            "core:sample_rate": chunk.rate,
            "aodflow:receiver": self._receiver,
        }
        self._metadata["global"] = {key: value for key, value in optional.items() if value} | {
            "core:datatype": self.datatype,
            "core:num_channels": chunk.data[0].size,
            "core:recorder": "aodflow",
            **_version_keys(settings_version(self._receiver or {})),
            "aodflow:kind": str(chunk.kind),
            "aodflow:codebooks": {},
        }
        if self.waveform is not None:
            self._store_waveform(self.waveform.model_dump(mode="json"))

    def _store_waveform(self, table: dict[str, Any]) -> None:
        """The first one stays. Version 1 knows only our own frame."""
        stored = self._metadata["global"].setdefault("aodflow:waveform", table)
        self._metadata["global"] |= _version_keys(2) if "standard" in stored else {}

    def _add_capture(self, chunk: Chunk) -> None:
        capture: dict[str, Any] = {"core:sample_start": self._samples, "core:global_index": chunk.start}
        optional = {"core:frequency": self.frequency_hz, "aodflow:rate": chunk.rate, "aodflow:origin_s": chunk.origin_s}
        if chunk.codebook is not None:
            capture["aodflow:codebook"] = chunk.codebook.id
            if chunk.codebook.id not in self._metadata["global"]["aodflow:codebooks"]:
                self._metadata["global"]["aodflow:codebooks"][chunk.codebook.id] = pack_codebook(chunk.codebook)
                self._metadata["global"] |= _version_keys(2) if needs_version_2(chunk.codebook) else {}
        self._metadata["captures"].append(capture | {key: value for key, value in optional.items() if value})
        self._changed = True

    def _flush(self) -> None:
        waiting, self._waiting = self._waiting, []
        if self._changed and waiting:
            began = time.monotonic()
            self._file.append(b"")  # an old recording's samples must not outlive their metadata
            write_metadata(self._meta, self._metadata)
            # Rewriting the metadata takes at most a tenth of the time, however long it grows.
            self._changed, self._next_rewrite = False, began + 10 * (time.monotonic() - began)
        for samples in waiting:
            self._file.append(samples)

    def close(self) -> None:
        try:
            self._flush()
        finally:
            self._file.close()
        if self._archive and self._samples:
            write_archive(self.path, self._metadata, self._data, self.force)
            self._meta.unlink()
            self._data.unlink()
