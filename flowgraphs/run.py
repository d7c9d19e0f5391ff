"""A running flowgraph: starting its workers, watching them and stopping them."""

import contextlib
import gc
import itertools
import multiprocessing
import os
import signal
import threading
import time
from concurrent.futures import Future
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any

import msgpack
import zmq
from threadpoolctl import threadpool_limits

from aodflow.dsp.errors import InputError, unknown_name
from aodflow.flowgraphs.allocator import reuse_freed_memory
from aodflow.flowgraphs.planning import Deployment
from aodflow.flowgraphs.stage import Plan
from aodflow.flowgraphs.worker import Worker
from aodflow.sim.processes import LAUNCHER, become_worker

_DRAIN_S = 0.5
_CLOSE_S = 0.7
_SET_S = 5.0


class BlockError(RuntimeError):
    """A block failed while the graph ran. `block` is its name and `trace` its traceback."""

    def __init__(self, block: str, message: str, trace: str = "") -> None:
        super().__init__(f"block {block!r} failed: {message}")
        self.block, self.trace = block, trace
        if trace:
            self.add_note(trace)


def _work_in_process(plan: Plan, pipe: Connection, parent: int) -> None:
    become_worker(parent, grace_s=_CLOSE_S)  # the worker notices a dead parent too, and closes its block
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # the supervisor stops the blocks in order
    context = zmq.Context()
    Worker([plan], [pipe], context, lambda: os.getppid() != parent).run()
    context.term()


class Run:
    """A flowgraph that has been started. Its methods may be called from any thread."""

    def __init__(self, deployment: Deployment) -> None:
        self._folder = deployment.folder
        self._plans = {plan.name: plan for row in deployment.workers for plan in row}
        self._pipes: dict[str, Connection] = {}
        self._processes: dict[str, BaseProcess] = {}
        self._reports: dict[str, dict[str, Any]] = {}
        self._windows = {name: plan.block.window_length() for name, plan in self._plans.items()}
        self._requests: dict[int, Future[None]] = {}
        self._tickets = itertools.count()
        self._sending = threading.Lock()
        self._finished = threading.Event()
        self._error: Exception | None = None
        self._stop_asked = False
        self._began = self._ended = time.monotonic()
        self.abandoned: list[str] = []
        """Blocks that did not stop in time. Their threads are still alive."""

        reuse_freed_memory()
        gc.freeze()  # a full collection over all that is imported would pause the stream for 0.1 s
        self._limits = threadpool_limits(1)  # blocks already run side by side
        for name in deployment.in_processes:  # before this run has any thread or socket
            self._pipes[name], theirs = multiprocessing.Pipe()
            process = LAUNCHER.Process(
                target=_work_in_process, args=(self._plans[name], theirs, os.getpid()), name=name, daemon=True
            )
            process.start()
            theirs.close()
            self._processes[name] = process
        self._context = zmq.Context()
        for row in deployment.workers:
            if row[0].name not in deployment.in_processes:
                pipes = {plan.name: multiprocessing.Pipe() for plan in row}
                self._pipes |= {name: ours for name, (ours, _) in pipes.items()}
                worker = Worker(row, [theirs for _, theirs in pipes.values()], self._context)
                threading.Thread(target=worker.run, name=row[0].name, daemon=True).start()
        threading.Thread(target=self._supervise, name="supervisor", daemon=True).start()

    def __enter__(self) -> "Run":
        return self

    def __exit__(self, *raised: object) -> None:
        self.stop()
        self.wait()

    def stop(self) -> None:
        """Stop the sources and let the rest drain; all is over within two seconds."""
        self._stop_asked = True

    def wait(self, timeout: float | None = None) -> bool:
        """Wait for the end, and raise a block's failure. False if the graph still runs after `timeout` seconds."""
        try:
            if not self._finished.wait(timeout):
                return False
        except KeyboardInterrupt:
            self.stop()
            self._finished.wait()
            raise
        if self._error is not None:
            raise self._error
        return True

    def set(self, block: str, parameter: str, value: Any) -> None:
        """Change a live parameter. It returns once the block has taken it, or raises its `InputError`."""
        if block not in self._plans:
            raise unknown_name("block", block, self._plans)
        ticket = next(self._tickets)
        request = self._requests[ticket] = Future()
        self._order("set", [ticket, parameter, value], block)
        try:
            request.result(0 if self._finished.is_set() else _SET_S)
        except TimeoutError:
            raise RuntimeError(f"block {block!r} has not answered; it has ended or is held up") from None
        finally:
            del self._requests[ticket]

    def stats(self) -> dict[str, Any]:
        """`elapsed_s`; for `blocks`, processor time `busy_s` and `counters`; for `links`, their counts of items."""
        reports = {name: self._reports[name] for name in self._plans if name in self._reports}
        links: dict[str, dict[str, float]] = {}
        for report in reports.values():
            for name, counts in report["links"].items():
                links[name] = links.get(name, {}) | counts
        return {
            "elapsed_s": (self._ended if self._finished.is_set() else time.monotonic()) - self._began,
            "blocks": {
                name: {"busy_s": report["busy_s"], "counters": report["counters"]} for name, report in reports.items()
            },
            "links": links,
        }

    def _order(self, order: str, detail: Any = None, block: str | None = None) -> None:
        message = msgpack.packb([order, detail])
        with self._sending:
            for pipe in [self._pipes[block]] if block else self._pipes.values():
                with contextlib.suppress(OSError):  # that worker has ended
                    pipe.send_bytes(message)

    def _supervise(self) -> None:
        running, starting = dict(self._pipes), set(self._pipes)
        counting = {name for name, plan in self._plans.items() if plan.windows}
        stopped_at, aborted = None, False
        while running:
            ready = wait(list(running.values()), 0.05)
            for name in [name for name, pipe in running.items() if pipe in ready]:
                subject, detail = self._hear(name)
                if subject == "ready":
                    starting.remove(name)
                    if not starting:
                        self._began = time.monotonic()
                        self._order("go")
                elif subject == "finished":
                    del running[name]
                    counted = name in counting and detail.get("limited")
                    counting.discard(name)
                    if "error" in detail and self._error is None:
                        self._error = _failure(name, detail)
                    elif detail.get("ends_graph") or (counted and not counting):
                        self._order("stop", False)
            now = time.monotonic()
            if stopped_at is None and (self._stop_asked or self._error):
                stopped_at = now
                self._order("abort" if starting else "stop", True)
            if stopped_at is not None and not aborted and now > stopped_at + _DRAIN_S:
                aborted = True
                self._order("abort", True)
            if stopped_at is not None and now > stopped_at + _DRAIN_S + _CLOSE_S:
                break
        self._clean_up(list(running))

    def _hear(self, name: str) -> tuple[str, Any]:
        try:
            subject, detail = msgpack.unpackb(self._pipes[name].recv_bytes())
        except (EOFError, OSError):
            return "finished", {"error": "its process died"}
        if subject == "report":
            self._reports[name] = detail
        elif subject == "updated":
            ticket, refusal, window = detail
            if not refusal:
                self._windows[name] = window
                self._order("window", max(self._windows.values()))
            if request := self._requests.get(ticket):
                request.set_exception(InputError(refusal)) if refusal else request.set_result(None)
        return subject, detail

    def _clean_up(self, unfinished: list[str]) -> None:
        self._ended = time.monotonic()
        for name, process in self._processes.items():
            process.join(0 if name in unfinished else max(0.0, self._ended + 0.35 - time.monotonic()))
            process.kill()
            process.join()
        self.abandoned = [name for name in unfinished if name not in self._processes]
        if not self.abandoned:
            self._context.term()
            with self._sending:
                for pipe in self._pipes.values():
                    pipe.close()
        if self._folder is not None:
            self._folder.cleanup()
        gc.unfreeze()
        self._limits.restore_original_limits()
        self._finished.set()


def _failure(block: str, outcome: dict[str, Any]) -> Exception:
    if outcome.get("input"):
        return InputError(f"block {block!r}: {outcome['error']}")
    return BlockError(block, outcome["error"], outcome.get("trace", ""))
