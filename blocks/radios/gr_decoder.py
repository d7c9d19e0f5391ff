"""From GNU Radio's messages to chunks, with every loss that can be seen shown as a gap."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, pairwise

from aodflow.blocks.radios.framing import Framer
from aodflow.blocks.radios.radio_tags import RadioTags
from aodflow.blocks.stream import Chunk
from aodflow.dsp.errors import InputError
from aodflow.formats.gr_messages import GrMessage, UnreadableTags, parse_message
from aodflow.formats.pmt import MalformedMessage
from aodflow.formats.raw import SampleFormat, looks_like_floats, sample_bytes, seeming_format

_MOST_HELD = 16
_MOST_HELD_BYTES = 2**22
_HEADERLESS_TOLERATED = 3
_EVIDENCE_BYTES = 2**16
_INTEGER_FORMATS: tuple[SampleFormat, ...] = ("ci16", "ci8")

log = logging.getLogger(__name__)


class GrDecoder:
    """Holds the first messages until they show their sample format and what their offsets count.

    A jump in the header's offset is a loss on the way, and the radio's tags show its own. `rate`, in samples per
    second, wins over `rx_rate`, which GNU Radio's resamplers leave as the radio set it.
    """

    def __init__(self, framer: Framer, sample_format: SampleFormat | None, rate: float | None = None) -> None:
        self.framer, self.sample_format, self._rate = framer, sample_format, rate
        self.tagged = False
        self.malformed = self._headerless = 0
        self.tag_keys: set[str] = set()
        self._evidence = b"" if sample_format is None else None  # the latest bytes, until they show their format
        self._reset()

    def _reset(self) -> None:
        self._held: list[GrMessage] = []
        self._item_bytes: int | None = None
        self._last: GrMessage | None = None
        self._unreadable: UnreadableTags | None = None
        self._radio = RadioTags(joined_late=False)
        self._position = 0  # in the sender's bytes, as far as they are known

    def feed_all(self, arrived: Iterable[Sequence[bytes | memoryview]]) -> Iterator[Chunk]:
        """The same items as `feed` gives for each message, but those that simply follow on are decoded as one."""
        run: list[GrMessage] = []
        for frames in arrived:
            if message := self._continuation(frames, run[-1] if run else self._last):
                run.append(message)
                continue
            yield from self._take_run(run)
            yield from self.feed(frames)
        yield from self._take_run(run)

    def _continuation(self, frames: Sequence[bytes | memoryview], before: GrMessage | None) -> GrMessage | None:
        """The message, if the stream's layout is known and it holds whole items that follow on from `before`."""
        if before is None or self.sample_format is None or self._evidence is not None or self._held or self._unreadable:
            return None
        try:
            offset, tags, payload = message = parse_message(frames)
        except MalformedMessage:
            return None
        item_bytes = sample_bytes(self.sample_format) * self.framer.width if before.offset is None else self._item_bytes
        if item_bytes is None or not payload or len(payload) % item_bytes or len(before.payload) % item_bytes:
            return None
        if before.offset is None or offset is None:
            return message if offset == before.offset else None
        follows = offset == before.offset + len(before.payload) // item_bytes and not self._headerless
        within = not tags or all(0 <= tag.item - offset < len(payload) // item_bytes for tag in tags)
        return message if follows and within else None

    def _take_run(self, run: list[GrMessage]) -> Iterator[Chunk]:
        if run:
            payload = run[0].payload if len(run) == 1 else memoryview(b"".join([each.payload for each in run]))
            whole = GrMessage(run[0].offset, [tag for each in run for tag in each.tags], payload)
            run.clear()
            yield from self._take(whole)

    def feed(self, frames: Sequence[bytes | memoryview]) -> Iterator[Chunk]:
        try:
            message = parse_message(frames)
            self._headerless = 0 if message.offset is not None else self._headerless + 1
            if self.tagged and 0 < self._headerless <= _HEADERLESS_TOLERATED:
                raise MalformedMessage("it lacks the header that the others have")
        except MalformedMessage as error:
            self.malformed += 1
            if self.malformed == 1:
                log.warning("a message is malformed, and is skipped unless its samples can be found: %s", error)
            if isinstance(error, UnreadableTags):
                yield from self._recover_unreadable(error.offset)
                self._unreadable = error
            return
        yield from self._recover_unreadable(message.offset)
        yield from self._take(message)

    def _recover_unreadable(self, next_offset: int | None) -> Iterator[Chunk]:
        """The next message's offset tells how many samples end one whose tags could not be read."""
        unreadable, self._unreadable = self._unreadable, None
        if unreadable is None or next_offset is None or self._item_bytes is None:
            return
        if message := unreadable.with_payload((next_offset - unreadable.offset) * self._item_bytes):
            yield from self._take(message)

    def _take(self, message: GrMessage) -> Iterator[Chunk]:
        if not len(message.payload):
            return
        newest = self._held[-1] if self._held else self._last
        if newest is not None and self._restarts(newest, message):
            yield from self.flush()
            self._reset()
            self.framer.restart()
        self.tagged = message.offset is not None
        self._held.append(message)
        self._guess_format(message.payload)
        if self._layout_known() or sum(len(held.payload) for held in self._held) > _MOST_HELD_BYTES:
            yield from self.flush()

    def _restarts(self, before: GrMessage, message: GrMessage) -> bool:
        if before.offset is None or message.offset is None:
            return before.offset != message.offset
        return message.offset < before.offset + (len(before.payload) // self._item_bytes if self._item_bytes else 1)

    def _guess_format(self, payload: memoryview) -> None:
        """Silence fits every format, so it is passed on as floats while the guess stays open."""
        if self._evidence is None:
            return
        evidence = self._evidence + payload
        shown = seeming_format(evidence)
        self._evidence = None if shown else evidence[max(0, len(evidence) // _EVIDENCE_BYTES - 1) * _EVIDENCE_BYTES :]
        self._assume(shown or ((self.sample_format or "cf32") if looks_like_floats(evidence) else "ci16"))

    def _assume(self, sample_format: SampleFormat) -> None:
        if sample_format != self.sample_format:
            self.sample_format, self._item_bytes = sample_format, None
            self.framer.join_at(self._position)

    def _infer_item_bytes(self) -> None:
        """Infer the size of the sender's items from the held messages' offsets. It may rule out a guessed format."""
        if self._item_bytes is not None or not self.tagged or self.sample_format is None:
            return
        pairs = pairwise([self._last, *self._held] if self._last else self._held)
        divisions = [divmod(len(one.payload), (other.offset or 0) - (one.offset or 0)) for one, other in pairs]
        for each in (self.sample_format, *(() if self._evidence is None else _INTEGER_FORMATS)):
            if sizes := [
                item_bytes
                for item_bytes, remainder in divisions
                if not remainder and self.framer.allows_item_size(item_bytes, sample_bytes(each))
            ]:
                self._assume(each)
                self._item_bytes = max(sizes)
                return

    def _layout_known(self) -> bool:
        if self._evidence is not None and self._last is None:
            return False
        self._infer_item_bytes()
        only_the_start = (
            self._last is None and len(self._held) == 1 and not self._held[0].offset and not self._held[0].tags
        )
        return not self.tagged or self._item_bytes is not None or only_the_start or len(self._held) > _MOST_HELD

    def _can_place(self, message: GrMessage) -> bool:
        """Which beam a message starts with depends on what its offset counts."""
        return not message.offset or self._item_bytes is not None or self.framer.width == 1

    def idle(self) -> Iterator[Chunk]:
        """Nothing more is arriving: hold nothing back that is a whole item in a known order."""
        if self._held:
            self._infer_item_bytes()
        if all(map(self._can_place, self._held)):
            yield from self.flush()
        if self.sample_format is not None:
            yield from self.framer.release(self.sample_format)

    def flush(self) -> Iterator[Chunk]:
        """Pass on what is held, on the best guess so far."""
        if self._held:
            self._infer_item_bytes()
        held, self._held = self._held, []
        for message in held:
            yield from self._decode(message)
            self._last, self._position = message, self._position + len(message.payload)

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
        item_bytes = self._item_bytes or sample_bytes(self.sample_format)
        self._position = message.offset * item_bytes
        if self._last is None:
            self.framer.join_at(self._position)
            self._radio = RadioTags(joined_late=message.offset > 0)
        elif lost := (message.offset - (self._last.offset or 0)) * item_bytes - len(self._last.payload):
            self.framer.lose(lost if lost > 0 else None, "transport")
        yield from self._between_tags(message, item_bytes, self.sample_format)

    def _between_tags(self, message: GrMessage, item_bytes: int, sample_format: SampleFormat) -> Iterator[Chunk]:
        taken, samples_per_item = 0, item_bytes / sample_bytes(sample_format)
        for item, group in groupby(sorted(message.tags, key=lambda tag: tag.item), lambda tag: tag.item):
            tags, at = {tag.key: tag.value for tag in group}, (item - (message.offset or 0)) * item_bytes
            self.tag_keys.update(key[:64] for key in list(tags)[: max(0, 32 - len(self.tag_keys))])
            if not 0 <= at < len(message.payload) or not any(key.startswith("rx_") for key in tags):
                continue
            yield from self.framer.feed(message.payload[taken:at], sample_format)
            taken, rate = at, self._rate or (None if self._radio.item_rate else self.framer.sample_rate)
            if found := self._radio.break_at(item, tags, rate and rate / samples_per_item):
                whole = samples_per_item == self.framer.width
                self.framer.lose(found.lost and found.lost * item_bytes, found.cause, whole)
            if self._radio.item_rate and not self._rate:
                self.framer.sample_rate = self._radio.item_rate * samples_per_item
        yield from self.framer.feed(message.payload[taken:], sample_format)
