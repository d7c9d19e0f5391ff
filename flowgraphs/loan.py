"""A run borrows its blocks: no other run may use them meanwhile, and it gives them back as they were."""

import os
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from aodflow.blocks.block import Block
from aodflow.dsp.errors import InputError
from aodflow.flowgraphs.endpoints import Endpoint

_lock = threading.Lock()
_lent: set[int] = set()


def _forget_loans() -> None:
    global _lock
    _lock = threading.Lock()
    _lent.clear()


os.register_at_fork(after_in_child=_forget_loans)


@contextmanager
def borrowed(blocks: Mapping[str, Block]) -> Iterator[None]:
    """Raise an `InputError` if one of the blocks is running. Afterwards, undo what was set during the run."""
    working = {name: block for name, block in blocks.items() if not isinstance(block, Endpoint)}
    with _lock:
        if busy := [name for name, block in working.items() if id(block) in _lent]:
            raise InputError(
                f"block {busy[0]!r} is already running, and a block serves one run at a time; stop that run or close "
                "its stream and wait for its end, or build a second flowgraph with blocks of its own"
            )
        before = [(block, _changeable(block)) for block in working.values()]
        _lent.update(map(id, working.values()))
    try:
        yield
    finally:
        for block, values in before:
            for name, value in values.items():
                if getattr(block, name) is not value:
                    setattr(block, name, value)
        with _lock:
            _lent.difference_update(map(id, working.values()))


def _changeable(block: Block) -> dict[str, Any]:
    live = [name for name, parameter in block.parameters().items() if parameter.live]
    return {name: getattr(block, name) for name in (*live, "ends_graph")}
