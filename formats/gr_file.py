"""The files of GNU Radio's File Meta Sink: segments of samples, each with a header, inline or in `NAME.hdr`."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from aodflow.formats.errors import InputError
from aodflow.formats.iq_file import IqFile, Segment, samples_lost, stored_reader
from aodflow.formats.pmt import Decoder, MalformedMessage
from aodflow.formats.text import check_readable, read_head

_HEADER_BYTES = 149
_MOST_EXTRA_BYTES = 2**24
_PARTS = ("i1", "<i2", "<i4", "<i4", "<i8", "<f4", "<f8")  # by `gr_file_types`
_NO_RATE = 1.0  # the sink's default


class _Header(NamedTuple):
    length: int
    data_bytes: int
    item_bytes: int
    part: str
    rate: float
    time: tuple[int, float]
    frequency: Any


def is_gr_header(head: bytes) -> bool:
    """Whether a file that starts so starts with a header. Before GNU Radio 3.9 a dictionary was a list of pairs."""
    return head[:3] in (b"\x09\x07\x02", b"\x07\x07\x02") and b"rx_rate" in head[:_HEADER_BYTES]


def detached_header(path: Path) -> Path | None:
    """The file of headers that belongs to these samples, if there is one."""
    headers = path.with_name(f"{path.name}.hdr")
    if not headers.is_file() or not is_gr_header(read_head(headers, _HEADER_BYTES)):
        return None
    check_readable(headers)
    return headers


def open_gr_file(path: Path, headers: Path | None = None) -> IqFile:
    """The samples in `path`, whose headers are inline unless they are in `headers`."""
    segments: list[Segment] = []
    before, before_bytes, lag = None, 0, 0
    for header, offset, size in _extents(path, headers):
        sample_bytes = 2 * np.dtype(header.part).itemsize
        if size >= sample_bytes:
            lost, lag = (0, 0) if before is None else _lost(before, before_bytes, header, lag)
            rate = None if header.rate == _NO_RATE else header.rate
            segments.append(Segment(size // sample_bytes, stored_reader(path, offset, header.part), rate, lost))
            before, before_bytes = header, size
    return IqFile(f"GNU Radio's File Meta Sink, {np.dtype(before.part).name if before else 'empty'}", segments)


def _extents(path: Path, headers: Path | None) -> Iterator[tuple[_Header, int, int]]:
    """Each header, with the first byte and the length of its samples."""
    total, offset, at = path.stat().st_size, 0, 0
    end = (headers or path).stat().st_size
    with (headers or path).open("rb") as file:
        while at + _HEADER_BYTES <= end:
            header = _read_header(file, at, headers or path)
            offset += 0 if headers else header.length
            at = at + header.length if headers else offset + header.data_bytes
            size = min(header.data_bytes, total - offset)
            file.seek(at)
            # The length is written when a segment ends, so a killed sink leaves the last one at zero.
            if not header.data_bytes and not is_gr_header(file.read(_HEADER_BYTES)):
                size, at = total - offset, end
            yield header, offset, size
            offset += size


def _read_header(file: BinaryIO, at: int, path: Path) -> _Header:
    file.seek(at)
    try:
        fields = _dictionary(file.read(_HEADER_BYTES))
        length, (seconds, fraction) = int(fields["strt"]), fields["rx_time"]
        rate, item_bytes, part = float(fields["rx_rate"]), int(fields["size"]), _PARTS[fields["type"]]
        possible_header = _HEADER_BYTES <= length < _MOST_EXTRA_BYTES and 0 < rate < math.inf
        if not (possible_header and item_bytes > 0 and fields["bytes"] >= 0):
            raise MalformedMessage("its sizes or its rate are impossible")
        header = _Header(length, int(fields["bytes"]), item_bytes, part, rate, (int(seconds), float(fraction)), None)
        real = not fields["cplx"] and np.dtype(part).kind == "f"  # integers are called real, and are I and Q in turn
    except (ValueError, KeyError, TypeError, IndexError) as error:
        raise InputError(f"{path} has a damaged GNU Radio header at byte {at} ({error}); record it again") from None
    if real:
        raise InputError(f"{path} holds real samples, and angles need complex ones; set the sink's type to complex")
    try:
        return header._replace(frequency=_dictionary(file.read(length - _HEADER_BYTES)).get("rx_freq"))
    except (ValueError, TypeError):  # other tags may be of any type, and the samples do not depend on them
        return header


def _dictionary(raw: bytes) -> dict[str, Any]:
    decoder, fields = Decoder(raw), {}
    while decoder.take(1)[0] in (0x07, 0x09):
        key, value = decoder.value()
        fields[key] = value
    return fields


def _lost(before: _Header, size: int, header: _Header, lag: int) -> tuple[int | None, int]:
    """The samples lost between a segment of `size` bytes and the next, and the new `lag`.

    A tag of another key repeats the last stamp, so the sink's clock lags by some samples until the radio sets it.
    """
    retuned = header.rate != before.rate or (
        before.frequency is not None and not np.array_equal(header.frequency, before.frequency)
    )
    elapsed_s = header.time[0] - before.time[0] + (header.time[1] - before.time[1])
    samples = size // (2 * np.dtype(before.part).itemsize)
    # The sink's own stamps count items, and a radio's count samples.
    if elapsed_s == 0 or samples_lost(elapsed_s, size // before.item_bytes, before.rate) == 0:
        return None if retuned else 0, lag + samples - round(elapsed_s * before.rate)
    return None if retuned or before.rate == _NO_RATE else samples_lost(elapsed_s, samples + lag, before.rate), 0
