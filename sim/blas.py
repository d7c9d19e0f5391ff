"""Holding BLAS to one thread for a while, in a process that may be someone else's."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController


def _set_threads(library: Any, threads: int) -> None:
    """Newer threadpoolctl heeds only the thread that last took control of OpenBLAS, so take it and hand it back."""
    free = getattr(library, "clear_controlling_thread", lambda force: None)
    free(force=True)
    library.set_num_threads(threads)
    free(force=True)


class _Limit:
    """The first to come notes each library's threads, and the last to leave gives them back."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._lock, self._holders = threading.Lock(), 0
        self._originals: dict[str, tuple[Any, int]] = {}

    def hold(self) -> None:
        libraries = ThreadpoolController().select(user_api="blas").lib_controllers
        with self._lock:
            self._holders += 1
            for library in libraries:
                if library.num_threads != 1:
                    self._originals[library.filepath] = library, library.num_threads
                    _set_threads(library, 1)

    def release(self) -> None:
        with self._lock:
            self._holders -= 1
            while self._originals and not self._holders:
                library, threads = self._originals.popitem()[1]
                if library.num_threads == 1:  # otherwise the host has made a choice of its own meanwhile
                    _set_threads(library, threads)


_limit = _Limit()
os.register_at_fork(after_in_child=_limit.reset)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """BLAS has one thread within the block. Such blocks may overlap in any order, in any threads."""
    _limit.hold()
    try:
        yield
    finally:
        _limit.release()
