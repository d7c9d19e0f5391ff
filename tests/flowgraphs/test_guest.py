"""A run from Python leaves its host process as it found it."""

import platform
import subprocess
import sys

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from aodflow.flowgraphs import load_flowgraph


def _python(script):
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    return done


def _blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


@pytest.mark.parametrize("first_to_end", [0, 1])
def test_blas_gets_its_threads_back_when_the_last_of_overlapping_runs_ends(first_to_end):
    load_flowgraph("single-path").run(windows=1)  # so that every library is loaded
    with threadpool_limits(3):
        assert _blas_threads() == {3}
        runs = [load_flowgraph("single-path", {"source.realtime": True}).start() for _ in range(2)]
        with runs[1 - first_to_end]:
            with runs[first_to_end]:
                assert _blas_threads() == {1}
            assert _blas_threads() == {1}
        assert _blas_threads() == {3}


def test_a_choice_that_the_host_makes_during_a_run_stands():
    with threadpool_limits(3):
        with load_flowgraph("single-path", {"source.realtime": True}).start():
            threadpool_limits(2)
        assert _blas_threads() == {2}


_SETTINGS = """
import ctypes, gc, logging, os, signal, sys, warnings
import numpy as np
from aodflow.flowgraphs import dedicate_process, load_flowgraph

class Totals(ctypes.Structure):
    _fields_ = [("before", ctypes.c_int * 3), ("mapped_blocks", ctypes.c_int), ("after", ctypes.c_int * 6)]

libc = ctypes.CDLL(None)
libc.mallinfo.restype, libc.malloc.restype = Totals, ctypes.c_void_p
libc.mallopt(-3, 2**17)  # the host's own choice: map every block above 128 KiB

def maps_large_blocks():
    before = libc.mallinfo().mapped_blocks
    for _ in range(8):
        libc.malloc(2**24)
    return libc.mallinfo().mapped_blocks > before

def settings():
    handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM, signal.SIGCHLD)]
    logs = [(log.level, list(log.handlers)) for log in (logging.getLogger(), logging.getLogger("aodflow"))]
    collector = gc.isenabled(), gc.get_threshold(), any(each is frozen for each in gc.get_objects())
    others = sys.getswitchinterval(), dict(os.environ), np.geterr(), list(warnings.filters)
    return handlers, logs, collector, others, maps_large_blocks()

frozen = []
gc.freeze()
before = settings()
for mode in ("threads", "shared", "processes"):
    assert len(list(load_flowgraph("two-path").stream(windows=20, mode=mode))) == 20
    assert settings() == before and before[-1], mode
young = []
assert any(each is young for each in gc.get_objects())
dedicate_process()
assert not maps_large_blocks() and not any(each is young for each in gc.get_objects())
"""


@pytest.mark.long
@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="it asks glibc about its allocator")
def test_process_wide_settings_change_only_when_asked():
    _python(_SETTINGS)


@pytest.mark.long
def test_processes_after_threads_print_nothing_and_an_open_stream_does_not_hold_up_the_exit():
    done = _python("""
from aodflow.blocks import Collector
from aodflow.flowgraphs import load_flowgraph

graph = load_flowgraph("two-path").connect("esprit", kept := Collector())
for mode in ("threads", "processes", "threads", "tcp"):
    graph.run(windows=3000, mode=mode)
    print(len(kept.rows))
left_open = [load_flowgraph("two-path").stream(mode=mode) for mode in ("threads", "processes")]
print(*(next(rows)["window"] for rows in left_open))
""")
    assert done.stdout.split() == ["3000"] * 4 + ["0", "0"] and done.stderr == ""
