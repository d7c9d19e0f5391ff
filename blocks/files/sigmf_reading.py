"""Replaying SigMF recordings, ours and others'."""

import json
import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

from aodflow.blocks.block import Source, param
from aodflow.blocks.files.receiver_settings import restored_settings
from aodflow.blocks.parameters import CodebookOrFile
from aodflow.blocks.stream import CHUNK_VALUES, GAP, Chunk, Kind, Tag, check_tag
from aodflow.dsp.errors import InputError
from aodflow.dsp.model.codebook import Codebook
from aodflow.dsp.model.codebook_packing import unpack_codebook
from aodflow.dsp.ofdm.waveform import Waveform
from aodflow.formats.text import check_readable, read_text
from aodflow.formats.validation import check_version, parse_table

RECORDING_VERSION = 2
"""The newest that we read. A recording that knows only uniform lines is still written as version 1."""
DATATYPE = r"^c((f32|f64|i32|i16|u32|u16)_(le|be)|[iu]8)$"

_PAIR = re.compile(r"\.sigmf-(meta|data)$", re.IGNORECASE)
_ARCHIVE = re.compile(r"\.sigmf(\.gz|\.xz|\.zip)?$", re.IGNORECASE)


def is_sigmf(path: Path) -> bool:
    """Whether `path` is a recording's file, its common name, or an archive."""
    return bool(_PAIR.search(path.name) or _ARCHIVE.search(path.name)) or (
        not path.exists() and file_of(path, "meta").exists()
    )


def file_of(path: Path, part: Literal["meta", "data"]) -> Path:
    """The metadata or the data file of the recording that `path` names."""
    stem = re.sub(r"\.sigmf(-meta|-data)?$", "", path.name, flags=re.IGNORECASE)
    plain, upper = path.with_name(f"{stem}.sigmf-{part}"), path.with_name(f"{stem}.SIGMF-{part.upper()}")
    return upper if upper.exists() and not plain.exists() else plain


class Recording:
    """An open recording. `kind`, `waveform`, `codebooks` and `receiver` are what aodflow stored, if anything."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # a killed recorder leaves metadata for samples that never came
                self._file = self._open_archive() if _ARCHIVE.search(path.name) else self._open_pair()
            self._describe(self._file.get_global_info())
        except InputError:
            raise
        except Exception as error:  # the library has many of its own
            raise InputError(f"{path} is not a valid SigMF recording: {str(error).splitlines()[0]:.200}") from None

    def _open_archive(self) -> Any:
        from sigmf import SigMFArchiveReader

        check_readable(self.path)
        return SigMFArchiveReader(self.path, skip_checksum=True).sigmffile

    def _open_pair(self) -> Any:
        from sigmf import SigMFFile
        from sigmf.sigmffile import dtype_info

        meta = file_of(self.path, "meta")
        try:
            metadata = {"captures": [], "annotations": []} | json.loads(read_text(meta))
        except json.JSONDecodeError as error:
            raise InputError(f"{meta} is not valid JSON: {error}") from None
        described = metadata.get("global", {})
        self._check_datatype(described.get("core:datatype"))
        data = (
            meta.with_name(Path(described["core:dataset"]).name)
            if "core:dataset" in described
            else file_of(meta, "data")
        )
        check_readable(data)
        headers = [capture.get("core:header_bytes", 0) for capture in metadata["captures"]] or [0]
        if any(headers[1:]):
            raise InputError(f"{meta} has headers between its captures, which aodflow cannot read; remove them")
        item = dtype_info(described["core:datatype"])["sample_size"] * int(described.get("core:num_channels", 1))
        size = data.stat().st_size - headers[0] - described.get("core:trailing_bytes", 0)
        file = SigMFFile(metadata)
        file.set_data_file(data, skip_checksum=True, offset=headers[0], size_bytes=size // item * item)
        return file

    def _check_datatype(self, datatype: object) -> None:
        if not isinstance(datatype, str) or not re.match(DATATYPE, datatype):
            raise InputError(
                f"{self.path} has core:datatype {datatype!r:.40}; angles need complex samples, such as cf32_le"
            )

    def _describe(self, described: dict[str, Any]) -> None:
        self._check_datatype(described.get("core:datatype"))
        check_version(described.get("aodflow:version", 1), RECORDING_VERSION, str(self.path))
        self.datatype: str = described["core:datatype"]
        self.channels, self.samples = int(self._file.num_channels), int(self._file.sample_count)
        self.rate = float(described["core:sample_rate"]) if "core:sample_rate" in described else None
        self.kind = Kind(described["aodflow:kind"]) if "aodflow:kind" in described else None
        stored = described.get("aodflow:waveform")
        self.waveform = parse_table(Waveform, stored, str(self.path)) if stored else None
        self.receiver = restored_settings(described.get("aodflow:receiver", {}))
        self.codebooks = {
            name: unpack_codebook(packed) for name, packed in described.get("aodflow:codebooks", {}).items()
        }
        self._captures = sorted(self._file.get_captures(), key=lambda capture: int(capture["core:sample_start"]))
        self._offset = int(described.get("core:offset", 0))
        if not self._captures or self._captures[0]["core:sample_start"] > self._offset:
            self._captures.insert(0, {"core:sample_start": self._offset})
        self._tags: dict[int, list[Tag]] = defaultdict(list)
        for note in self._file.get_annotations():
            if "aodflow:tag" in note:
                tag = check_tag(Tag(note["core:sample_start"], note["aodflow:tag"], note["aodflow:value"]))
                self._tags[tag.item // CHUNK_VALUES].append(tag)

    def chunks(self, kind: Kind, codebook: Codebook | None) -> Iterator[Chunk]:
        """The items in order. One channel of snapshots has the beams of each side by side."""
        firsts = [min(self.samples, int(capture["core:sample_start"]) - self._offset) for capture in self._captures]
        shift = base = 0
        for capture, first, last in zip(self._captures, firsts, [*firsts[1:], self.samples], strict=True):
            beams = codebook or self.codebooks.get(capture.get("aodflow:codebook"))
            width = self._samples_per_item(kind, beams)
            if first == 0 and self.kind is None:  # another's recording: count from its start
                base = int(capture.get("core:global_index", 0))
            before, shift = shift, int(capture.get("core:global_index", first + shift + base)) - base - first
            jump = {"lost": (shift - before) // width if shift > before else None, "cause": "recording"}
            gap = self.kind is None and shift != before
            first += -(first + shift) % width
            step = max(1, CHUNK_VALUES // (self.channels * width)) * width
            for at in range(first, last - width + 1, step):
                count, start = min(step, (last - at) // width * width), (at + shift) // width
                data = self._file.read_samples(at, count)
                nearby = (
                    self._tags.get(block, ()) for block in sorted({at // CHUNK_VALUES, (at + count) // CHUNK_VALUES})
                )
                tags = [
                    tag._replace(item=tag.item + shift)
                    for near in nearby
                    for tag in near
                    if at <= tag.item < at + count
                ]
                if gap and at == first:
                    tags.insert(0, Tag(start, GAP, jump))
                rate = capture.get("aodflow:rate", self.rate and self.rate / width)
                data = data.reshape(count // width, -1) if kind == Kind.SNAPSHOTS else data
                yield Chunk(kind, data, start, beams, tuple(tags), rate, capture.get("aodflow:origin_s", 0.0))

    def _samples_per_item(self, kind: Kind, codebook: Codebook | None) -> int:
        if kind == Kind.IQ:
            return 1
        if codebook is None:
            raise InputError(f"{self.path} stores no codebook; give the one that was transmitted (--codebook)")
        if self.channels not in (1, codebook.beams):
            raise InputError(
                f"{self.path} has {self.channels} channels but the codebook has {codebook.beams} beams; "
                "use the codebook that was transmitted"
            )
        return codebook.beams // self.channels


class SigmfSource(Source):
    """Replays a SigMF recording or archive of any complex datatype, with its gaps, tags and codebooks."""

    outputs = (Kind.IQ, Kind.SNAPSHOTS)

    path: Path = param(doc="The `.sigmf-meta` file, or a `.sigmf` archive")
    codebook: CodebookOrFile | None = param(default=None, doc="By default the one stored with it")
    kind: Literal["iq", "snapshots"] | None = param(default=None, doc="By default as stored; else `iq` for one channel")

    def output_kinds(self) -> tuple[Kind, ...]:
        recording = Recording(self.path)
        return (Kind(self.kind or recording.kind or (Kind.IQ if recording.channels == 1 else Kind.SNAPSHOTS)),)

    def generate(self) -> Iterator[Chunk]:
        return Recording(self.path).chunks(self.output_kinds()[0], self.codebook)
