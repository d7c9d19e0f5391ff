"""Small messages from any worker of a run to an observer, outside the graph's links."""

import contextlib
import socket
import weakref
from typing import Any, Self

import msgpack

_MOST_BYTES = 2**19


class Mailbox:
    """Neither side ever waits: a message that finds no room is dropped.

    It is made before the run starts, so that the run's processes inherit it.
    """

    def __init__(self) -> None:
        self._ends = socket.socketpair(socket.AF_UNIX, socket.SOCK_DGRAM)
        for end in self._ends:
            end.setblocking(False)
            end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _MOST_BYTES)
            weakref.finalize(self, end.close)

    def __deepcopy__(self, memo: object) -> Self:
        return self  # a copy of a block posts to the same observer

    def post(self, message: Any) -> None:
        """Send plain values: numbers, text, bytes, lists and dictionaries."""
        with contextlib.suppress(OSError):
            self._ends[0].send(msgpack.packb(message))

    def take(self) -> list[Any]:
        """The messages since the last call, oldest first."""
        messages = []
        with contextlib.suppress(OSError):
            while True:
                messages.append(msgpack.unpackb(self._ends[1].recv(_MOST_BYTES)))
        return messages
