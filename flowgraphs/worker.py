"""Runs one block between its links, in a thread or in a process."""

import contextlib
import math
import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from multiprocessing.connection import Connection
from typing import Any

import msgpack
import zmq

from aodflow.blocks.block import Block, Source
from aodflow.blocks.radios.sockets import Socket
from aodflow.blocks.stream import Chunk, Kind, join_runs
from aodflow.dsp.errors import InputError
from aodflow.flowgraphs.link_end import EndSpec
from aodflow.flowgraphs.link_reader import LinkReader
from aodflow.flowgraphs.link_writer import LinkWriter
from aodflow.flowgraphs.outbox import Outbox

_TICK_S = 0.05
_REPORT_EVERY_S = 0.2
_MOST_WINDOWS = 512  # in one call of a block, so that it can stop in time
_SMALL_BYTES, _WINDOW_BYTES = 2**18, 2**21  # how much to join, of samples and of windows
_WINDOW_KINDS = (Kind.COVARIANCES, Kind.ESTIMATES, Kind.TRACKS)


@dataclass
class Plan:
    """A block, the ends of its links, and how many windows it may give."""

    name: str
    block: Block
    kinds: tuple[Kind, ...]
    readers: list[EndSpec] = field(default_factory=list)
    writers: list[EndSpec] = field(default_factory=list)
    windows: int | None = None


class _Aborted(BaseException):
    """Unwinds a worker that must stop now. A block cannot catch it by accident."""


class Worker:
    """Talks to the supervisor over `pipe`: it takes orders, and gives reports and its outcome."""

    def __init__(
        self, plan: Plan, pipe: Connection, context: zmq.Context[Socket], orphaned: Callable[[], bool] = bool
    ) -> None:
        self._plan, self._block, self._pipe, self._context, self._orphaned = (plan, plan.block, pipe, context, orphaned)
        self._readers: list[LinkReader] = []
        self._writers: list[LinkWriter] = []
        self._outbox = Outbox()
        self._updates: list[list[Any]] = []
        self._left = plan.windows
        self._bulk = self._started = self._released = self._interrupted = False
        self._ticked = self._reported = self._busy_s = 0.0

    def run(self) -> None:
        outcome: dict[str, Any] = {}
        try:
            try:
                self._stream()
            finally:
                self._close()
        except _Aborted:
            pass
        except BaseException as error:
            expected = isinstance(error, InputError | OSError | RuntimeError)
            message = str(error) if expected else f"{type(error).__name__}: {error}"
            outcome = {"error": message, "input": isinstance(error, InputError), "trace": traceback.format_exc()}
        for reader in self._readers:
            if outcome:  # a farewell would pass upstream, and end a sender in another flowgraph
                reader.close()
            else:
                reader.leave(satisfied=not self._interrupted)
        for writer in self._writers:
            writer.close(linger=writer.spec.live and writer.spec.remote)
        self._say("finished", outcome | {"ends_graph": self._block.ends_graph, "limited": self._left == 0})

    def _close(self) -> None:
        if self._started:
            try:
                self._block.close()
            finally:
                self._report()

    def _stream(self) -> None:
        block = self._block
        self._writers.extend(LinkWriter(spec, self._context) for spec in self._plan.writers)
        block.start()
        self._started = True
        self._say("ready", None)
        while not self._released:  # nothing flows until every block has started
            self._pipe.poll(_TICK_S)
            self._tick(force=True)
        self._readers.extend(LinkReader(spec, self._context) for spec in self._plan.readers)
        if isinstance(block, Source):
            self._generate(block)
        else:
            self._consume()
        block.stopping = block.stopping or self._over()
        self._emit_all(block.finish)
        self._flush()
        for writer in self._writers:
            writer.end()
        self._wait_until(lambda: all(writer.delivered for writer in self._writers), self._writers)

    def _over(self) -> bool:
        unheard = self._writers and all(writer.gone for writer in self._writers)
        return self._block.done or self._left == 0 or bool(unheard)

    def _generate(self, source: Source) -> None:
        for chunk in self._timed(source.generate):
            if chunk is not None:
                self._emit(chunk)
            worked = self._work_on_input()
            if chunk is None and not worked and self._open_readers():
                self._poll(self._open_readers())
            if self._over() or source.stopping:
                return
            if chunk is None and self._readers and not self._open_readers():
                time.sleep(0.002)

    def _consume(self) -> None:
        while not self._over() and self._open_readers():
            if self._work_on_input():
                continue
            if linger_s := self._outbox.linger_s if self._bulk else 0.0:
                self._poll(self._open_readers(), linger_s)
            else:
                self._flush()
                self._outbox.rest()
                self._poll(self._open_readers())

    def _open_readers(self) -> list[LinkReader]:
        return [
            reader for reader in self._readers if not reader.ended and not (reader.spec.remote and self._block.stopping)
        ]

    def _work_on_input(self) -> bool:
        """Give the block what has arrived. Small chunks that queue up are joined, so a backlog speeds it up."""
        self._tick()
        self._apply_updates()
        worked = False
        for reader in self._open_readers():
            arrived, size = [], 0
            most = _WINDOW_BYTES if reader.spec.kind in _WINDOW_KINDS else _SMALL_BYTES
            while size < most and (chunk := reader.receive()) is not None:
                arrived.append(chunk)
                size += chunk.data.nbytes
            for chunk in join_runs(arrived):
                self._work_on(chunk)
                worked, self._bulk = True, size >= _SMALL_BYTES and reader.spec.kind not in _WINDOW_KINDS
        return worked

    def _work_on(self, chunk: Chunk) -> None:
        for piece in chunk.pieces(_MOST_WINDOWS if chunk.kind in _WINDOW_KINDS else len(chunk)):
            if not self._over():
                self._emit_all(partial(self._block.work, piece if self._plan.kinds else self._counted(piece)))
                self._tick()
                if self._outbox.due:
                    self._flush()

    def _timed(self, produce: Callable[[], Iterable[Chunk | None] | None]) -> Iterator[Chunk | None]:
        began = time.thread_time()
        for chunk in produce() or ():
            self._busy_s += time.thread_time() - began
            yield chunk
            began = time.thread_time()
        self._busy_s += time.thread_time() - began

    def _emit_all(self, produce: Callable[[], Iterable[Chunk] | None]) -> None:
        for chunk in self._timed(produce):
            if chunk is not None:
                self._emit(chunk)
            if self._plan.kinds and self._over() and not self._block.done:
                return

    def _emit(self, chunk: Chunk) -> None:
        self._tick()
        if not isinstance(chunk, Chunk):
            raise TypeError(f"it gave a {type(chunk).__name__}; yield chunk.with_data(...) or another Chunk")
        if len(chunk) and chunk.kind not in self._plan.kinds:
            raise TypeError(f"it gave {chunk.kind}, which is not among its outputs")
        self._outbox.add(self._counted(chunk))
        # A source may sleep before its next chunk, and so may a block that gives an empty one.
        if self._outbox.due or not len(chunk) or isinstance(self._block, Source):
            self._flush()

    def _flush(self) -> None:
        for piece in self._outbox.take():
            for writer in self._writers:
                if writer.spec.kind == piece.kind:
                    writer.service()
                    self._wait_until(lambda writer=writer: writer.ready, [writer])  # type: ignore[misc]
                    writer.send(piece)

    def _counted(self, chunk: Chunk) -> Chunk:
        # A block with several outputs has made a window when the first of them gives it.
        if self._left is not None and chunk.kind in _WINDOW_KINDS and chunk.kind not in self._plan.kinds[1:]:
            chunk = chunk.cut(0, self._left)
            self._left -= len(chunk)
        return chunk

    def _wait_until(self, condition: Callable[[], bool], writers: list[LinkWriter]) -> None:
        while not condition():
            self._poll(writers)
            for writer in writers:
                writer.service()

    def _poll(self, ends: list[LinkReader] | list[LinkWriter], seconds: float = _TICK_S) -> None:
        """Sleep until one of the ends or the supervisor has something, or a reader comes to a new link."""
        new = [writer for writer in self._writers if not writer.met and writer not in ends]
        watched = [(each, zmq.POLLIN) for each in (self._pipe.fileno(), *(end.socket for end in [*ends, *new]))]
        woken: dict[object, int] = dict(zmq.zmq_poll(watched, math.ceil(1000 * seconds)))
        self._tick(force=self._pipe.fileno() in woken or any(writer.socket in woken for writer in new))

    def _tick(self, force: bool = False) -> None:
        """Housekeeping, a few dozen times a second."""
        now = time.monotonic()
        if now - self._ticked < _TICK_S / 2 and not force:
            return
        self._ticked = now
        for writer in self._writers:
            writer.service()
        if self._orphaned():
            self._interrupted = True
            raise _Aborted
        while self._pipe.poll():
            self._obey(*msgpack.unpackb(self._pipe.recv_bytes()))
        if now - self._reported > _REPORT_EVERY_S and self._started:
            self._reported = now
            self._report()

    def _obey(self, order: str, detail: Any) -> None:
        if order == "go":
            self._released = True
        elif order == "set":
            self._updates.append(detail)
        elif order == "window" and isinstance(self._block, Source):
            self._block.longest_window = detail
        elif order in ("stop", "abort"):
            self._block.stopping = self._released = True
            self._interrupted |= bool(detail)
            if order == "abort":
                raise _Aborted

    def _apply_updates(self) -> None:
        while self._updates:
            ticket, name, value = self._updates.pop(0)
            try:
                self._block.update(name, value)
                self._say("updated", [ticket, None, self._block.window_length()])
            except InputError as error:
                self._say("updated", [ticket, str(error), 0])

    def _report(self) -> None:
        links = {reader.spec.name: reader.counters() for reader in self._readers}
        links |= {writer.spec.name: writer.counters() for writer in self._writers}
        counters = {name: float(value) for name, value in self._block.counters().items()}
        self._say("report", {"busy_s": self._busy_s, "counters": counters, "links": links})

    def _say(self, subject: str, detail: Any) -> None:
        with contextlib.suppress(OSError):  # the supervisor has gone
            self._pipe.send_bytes(msgpack.packb([subject, detail]))
