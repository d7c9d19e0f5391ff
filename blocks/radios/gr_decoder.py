"""From GNU Radio's messages to chunks, with every loss that can be seen shown as a gap."""

import logging
import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from aodflow.blocks.radios.framing import Framer
from aodflow.blocks.stream import Chunk
from aodflow.dsp.errors import InputError
from aodflow.formats.gr_messages import GrMessage, GrTag, parse_message
from aodflow.formats.pmt import MalformedMessage
from aodflow.formats.raw import SampleFormat, looks_like_floats, sample_bytes

_MOST_HELD = 16
_MOST_HELD_BYTES = 2**22
_HEADERLESS_TOLERATED = 3

log = logging.getLogger(__name__)


class GrDecoder:
    """Holds the first messages until they show their sample format and what their offsets count.

    A jump in the header's offset is a loss on the way. A jump in `rx_time` is a loss in the radio.
    """

    def __init__(self, framer: Framer, sample_format: SampleFormat | None) -> None:
        self.framer, self.sample_format = framer, sample_format
        self.tagged = False
        self.malformed = self._headerless = 0
        self.tag_keys: set[str] = set()
        self._forget()

    def _forget(self) -> None:
        self._held: list[GrMessage] = []
        self._unit: int | None = None
        self._last: GrMessage | None = None
        self._clock: tuple[int, int, float] | None = None
        self._item_rate: float | None = None

    def feed(self, frames: Sequence[bytes | memoryview]) -> Iterator[Chunk]:
        try:
            message = parse_message(frames)
            self._headerless = 0 if message.offset is not None else self._headerless + 1
            if self.tagged and 0 < self._headerless <= _HEADERLESS_TOLERATED:
                raise MalformedMessage("it lacks the header that the others have")
        except MalformedMessage as error:
            self.malformed += 1
            if self.malformed == 1:
                log.warning("skipping a malformed message: %s", error)
            return
        if not len(message.payload):
            return
        newest = self._held[-1] if self._held else self._last
        if newest is not None and self._restarts(newest, message):
            yield from self.flush()
            self._forget()
            self.framer.restart()
        self.tagged = message.offset is not None
        self._held.append(message)
        if self._understood() or sum(len(held.payload) for held in self._held) > _MOST_HELD_BYTES:
            yield from self.flush()

    def _restarts(self, before: GrMessage, message: GrMessage) -> bool:
        if before.offset is None or message.offset is None:
            return before.offset != message.offset
        return message.offset < before.offset + (len(before.payload) // self._unit if self._unit else 1)

    def _learn(self) -> None:
        """Take the sample format from what is held, and the bytes that an offset counts if it shows them."""
        if self.sample_format is None:
            self.sample_format = "cf32" if looks_like_floats(b"".join(held.payload for held in self._held)) else "ci16"
        if self._unit is None and self.tagged:
            size = sample_bytes(self.sample_format)
            for before, after in pairwise([self._last, *self._held] if self._last else self._held):
                unit, left = divmod(len(before.payload), (after.offset or 0) - (before.offset or 0))
                if not left and self.framer.allows_unit(unit, size):
                    self._unit = max(unit, self._unit or 0)

    def _understood(self) -> bool:
        if self.sample_format is None:
            head = b"".join(held.payload[:65536] for held in self._held)
            if np.count_nonzero(np.frombuffer(head, np.uint8)) < 512:
                return False
        self._learn()
        only_the_start = (
            self._last is None and len(self._held) == 1 and not self._held[0].offset and not self._held[0].tags
        )
        return not self.tagged or self._unit is not None or only_the_start or len(self._held) > _MOST_HELD

    def _can_place(self, message: GrMessage) -> bool:
        """Which beam a message starts with depends on what its offset counts."""
        return not message.offset or self._unit is not None or self.framer.width == 1

    def idle(self) -> Iterator[Chunk]:
        """Nothing more is arriving: hold nothing back that is a whole item in a known order."""
        if self._held:
            self._learn()
        if all(map(self._can_place, self._held)):
            yield from self.flush()
        if self.sample_format is not None:
            yield from self.framer.release(self.sample_format)

    def flush(self) -> Iterator[Chunk]:
        """Pass on what is held, on the best guess so far."""
        if self._held:
            self._learn()
        held, self._held = self._held, []
        for message in held:
            yield from self._decode(message)
            self._last = message

    def _decode(self, message: GrMessage) -> Iterator[Chunk]:
        assert self.sample_format is not None
        if message.offset is None:
            yield from self.framer.feed(message.payload, self.sample_format, placed=False)
            return
        if not self._can_place(message):
            raise InputError(
                "the stream does not show what its offsets count, so the beams' order is unknown; "
                f"send single samples or vectors of {self.framer.width}"
            )
        unit = self._unit or sample_bytes(self.sample_format)
        if self._last is None:
            self.framer.join_at(message.offset * unit)
        elif lost := (message.offset - (self._last.offset or 0)) * unit - len(self._last.payload):
            self.framer.lose(lost if lost > 0 else None, "transport")
        taken = 0
        for tag in sorted(message.tags, key=lambda tag: (tag.item, tag.key != "rx_rate")):
            if len(self.tag_keys) < 32:
                self.tag_keys.add(tag.key[:64])
            at = (tag.item - message.offset) * unit
            if tag.key == "rx_rate" and isinstance(tag.value, int | float) and 0 < tag.value < math.inf:
                self._item_rate = float(tag.value)
                self.framer.sample_rate = tag.value * unit / sample_bytes(self.sample_format)
            elif (
                tag.key == "rx_time"
                and 0 <= at < len(message.payload)
                and (lost_items := self._lost_by(tag, unit)) != 0
            ):
                yield from self.framer.feed(message.payload[taken:at], self.sample_format)
                whole = unit == sample_bytes(self.sample_format) * self.framer.width
                self.framer.lose(lost_items and lost_items * unit, "overflow", whole)
                taken = at
        yield from self.framer.feed(message.payload[taken:], self.sample_format)

    def _lost_by(self, tag: GrTag, unit: int) -> int | None:
        """The items that the radio lost before this `rx_time`, or None if that cannot be known."""
        match tag.value:
            case (int(seconds), float(fraction)) if abs(fraction) < 1e9:
                before, self._clock = self._clock, (tag.item, seconds, fraction)
            case _:
                return 0
        assert self.sample_format is not None
        rate = self._item_rate or (self.framer.sample_rate or 0) * sample_bytes(self.sample_format) / unit
        if before is None or not rate:
            return None if tag.item else 0  # in mid-stream a radio stamps the time only after a break
        lost = (seconds - before[1] + fraction - before[2]) * rate - (tag.item - before[0])
        return round(lost) if -0.5 < lost < 2**48 else None
