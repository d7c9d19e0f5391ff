"""The messages of GNU Radio's ZeroMQ stream blocks, with or without their tag header."""

import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

from aodflow.formats.pmt import Decoder, MalformedMessage, encode

MOST_MESSAGE_BYTES = 32 * 2**20  # srsRAN sends up to 25 MB
MOST_TAGS = 2**16

_MAGIC = b"\xf0\x5f\x01"
_HEADER = struct.Struct("<3sQQ")  # the magic, the offset, and the number of tags
_LONGEST_KEY = 255


class GrTag(NamedTuple):
    """A note on the sender's item number `item`. The value is any that `pmt.encode` takes."""

    item: int
    key: str
    value: Any


class GrMessage(NamedTuple):
    """`offset` counts the sender's items before this message; None if it has no header."""

    offset: int | None
    tags: list[GrTag]
    payload: memoryview


class UnreadableTags(MalformedMessage):
    """A message whose offset is known, but not where its samples start."""

    def __init__(self, reason: str, offset: int, data: memoryview, read: int) -> None:
        super().__init__(reason)
        self.offset, self._data, self._read = offset, data, read

    def with_payload(self, size: int) -> GrMessage | None:
        """The message if its last `size` bytes can be the samples, and its tags say nothing of a break in them."""
        start = len(self._data) - size
        if not self._read <= start < len(self._data) or b"rx_" in bytes(self._data[:start]):
            return None
        return GrMessage(self.offset, [], self._data[start:])


def pack_header(offset: int, tags: Sequence[tuple[int, str, Any]]) -> bytes:
    packed = (struct.pack("<Q", item) + encode(key) + encode(value) + encode(False) for item, key, value in tags)
    return _HEADER.pack(_MAGIC, offset, len(tags)) + b"".join(packed)


def parse_message(frames: Sequence[bytes | memoryview]) -> GrMessage:
    """One multipart message. A key in front is recognised and dropped."""
    if len(frames) > 1 and len(frames[0]) <= _LONGEST_KEY and frames[0][:3] != _MAGIC:
        frames = frames[1:]
    data = memoryview(frames[0] if len(frames) == 1 else b"".join(frames))
    if data[:3] != _MAGIC:
        return GrMessage(None, [], data)
    if len(data) < _HEADER.size:
        raise MalformedMessage("it ends in the middle of its header")
    _, offset, count = _HEADER.unpack_from(data)
    if count > MOST_TAGS or offset >= 2**56:
        raise MalformedMessage(f"it claims {count} tags at item {offset}; the limit is {MOST_TAGS} tags")
    if not count:
        return GrMessage(offset, [], data[_HEADER.size :])
    decoder, tags = Decoder(data, _HEADER.size), []
    try:
        for _ in range(count):
            item, key, value, _ = decoder.unpack("<Q"), decoder.value(), decoder.value(), decoder.value()
            if isinstance(key, str):
                tags.append(GrTag(item, key, value))
    except MalformedMessage as error:
        raise UnreadableTags(str(error), offset, data, decoder.position) from None
    return GrMessage(offset, tags, data[decoder.position :])
