"""A TCP connection on loopback that can be cut."""

import contextlib
import socket
import threading
from typing import Self


class Cable:
    """Forwards `port` to `target`. A cut throws away what is in flight, as a pulled cable does."""

    def __init__(self, target: int) -> None:
        self._target, self._listener = target, socket.create_server(("127.0.0.1", 0))
        self.port: int = self._listener.getsockname()[1]
        self._open: list[socket.socket] = []
        self._dead: set[socket.socket] = set()
        self.carried = 0
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                try:
                    far = socket.create_connection(("127.0.0.1", self._target))
                except OSError:
                    near.close()
                    continue
                self._open += [near, far]
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=self._forward, args=ends, daemon=True).start()

    def _forward(self, source: socket.socket, sink: socket.socket) -> None:
        with contextlib.suppress(OSError):
            while data := source.recv(2**16):
                if source not in self._dead:
                    sink.sendall(data)
                    self.carried += len(data)
        for end in (source,) if source in self._dead else (source, sink):
            _shut(end)
        source.close()

    def cut(self, silently: bool = False) -> None:
        """Break the present connections; `silently`, neither end is told. New connections work."""
        ends, self._open = self._open, []
        if silently:
            self._dead.update(ends)
        for end in () if silently else ends:
            _shut(end)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *raised: object) -> None:
        for end in (self._listener, *self._open, *self._dead):
            _shut(end)
        self._listener.close()


def _shut(end: socket.socket) -> None:
    with contextlib.suppress(OSError):
        end.shutdown(socket.SHUT_RDWR)
