"""Gathering a block's output into messages of a good size."""

import time
from collections.abc import Iterator

from aodflow.blocks.stream import Chunk, join_runs
from aodflow.flowgraphs.link_end import QUEUE_BYTES
from aodflow.flowgraphs.wire import MOST_TAGS

_DEADLINE_S = 0.02
_LINGER_S = 0.004
_SHARE_OF_BUSY_TIME = 1 / 32
_FULL_BYTES = 3 * 2**19


class Outbox:
    """Holds the small chunks of a busy block for a moment, since every message wakes another thread.

    The worker empties it whenever the block runs out of input, after `linger_s` at most. The deadline grows
    with the time since then, so a brief backlog adds little latency.
    """

    def __init__(self) -> None:
        self._held: list[Chunk] = []
        self._bytes, self._since, self._busy_since = 0, 0.0, 0.0

    def add(self, chunk: Chunk) -> None:
        self._held.append(chunk)
        self._bytes += chunk.data.nbytes
        self._busy_since = self._busy_since or time.monotonic()

    @property
    def full(self) -> bool:
        return self._bytes >= _FULL_BYTES

    @property
    def overdue(self) -> bool:
        now = time.monotonic()
        return now - self._since >= min(_DEADLINE_S, max(_LINGER_S, (now - self._busy_since) * _SHARE_OF_BUSY_TIME))

    @property
    def linger_s(self) -> float:
        """How much longer a little output may wait for more, when the input is a torrent that has only paused."""
        return max(0.0, self._since + _LINGER_S - time.monotonic()) if 0 < self._bytes < _FULL_BYTES // 4 else 0.0

    def rest(self) -> None:
        """The block has run out of input."""
        self._busy_since = 0.0

    def take(self) -> list[Chunk]:
        """What is held, joined where possible and cut to what a link can carry."""
        held, self._held, self._bytes, self._since = self._held, [], 0, time.monotonic()
        return [piece for chunk in join_runs(held) for piece in _sendable_pieces(chunk)] if held else []


def _sendable_pieces(chunk: Chunk) -> Iterator[Chunk]:
    if len(chunk) > 1 and (chunk.data.nbytes > QUEUE_BYTES // 2 or len(chunk.tags) > MOST_TAGS // 2):
        yield from _sendable_pieces(chunk.cut(0, len(chunk) // 2))
        yield from _sendable_pieces(chunk.cut(len(chunk) // 2))
    else:
        yield chunk
