"""aodflow's blocks for GNU Radio. `aodflow gnuradio install` writes this file, and replaces any changes to it.

It runs in GNU Radio's Python, which may have another NumPy than aodflow needs, so it imports nothing of aodflow.
Each block starts aodflow as a child process, and talks to `aodflow.tools.companion.serving` through pipes.
"""

from __future__ import annotations

import contextlib
import fcntl
import json
import math
import os
import shlex
import struct
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np
import pmt  # type: ignore[import-not-found]
from gnuradio import blocks, gr

__all__ = ["angle_estimator", "sounding_source"]

_PROTOCOL = 1
_FOLDER = Path(__file__).absolute().parent
_WORK_DONE = -1
_POLL_S = 0.1  # GNU Radio can stop a block only between two calls of `work`
_STOP_S = 4.0  # aodflow closes its files within two seconds of SIGTERM
_PIPE_BYTES = 2**20
_RESULTS = "angles"


class _Child:
    """One run of aodflow for a block. What it writes to standard error is passed on under the block's name."""

    def __init__(self, name: str, request: dict[str, Any]) -> None:
        self._name = name
        self.failure: str | None = None
        self._process: subprocess.Popen[bytes] | None = None
        their_input, our_input = os.pipe()
        our_output, their_output = os.pipe()
        for pipe in (our_input, our_output):
            with contextlib.suppress(AttributeError, OSError):  # only Linux can widen a pipe
                fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
        self.input, self.output = Connection(our_input, readable=False), Connection(our_output, writable=False)
        self._last_error = ""
        self._forwarder = threading.Thread(target=self._forward_errors, daemon=True)
        try:
            self._process = self._spawn(request, their_input, their_output)
            self._forwarder.start()
        except (OSError, ValueError, KeyError) as error:
            self._fail(f"cannot start aodflow ({error}); run `aodflow gnuradio install` again")
        finally:
            os.close(their_input)
            os.close(their_output)

    @staticmethod
    def _spawn(request: dict[str, Any], stdin: int, stdout: int) -> subprocess.Popen[bytes]:
        record = json.loads((_FOLDER / "installed.json").read_bytes())
        # GNU Radio's own search path would bring its NumPy along.
        environment = {name: value for name, value in os.environ.items() if name not in ("PYTHONHOME", "PYTHONPATH")}
        environment["PYTHONPATH"] = os.pathsep.join(record["python_path"])
        command = [record["python"], "-P", "-m", "aodflow.tools", "gnuradio", "serve"]
        return subprocess.Popen(
            [*command, str(_PROTOCOL), str(os.getpid()), json.dumps(request)],
            stdin=stdin,
            stdout=stdout,
            stderr=subprocess.PIPE,
            env=environment,
            start_new_session=True,  # Ctrl-C is for the flowgraph, which then stops its blocks in order
        )

    def _say(self, text: str) -> None:
        with contextlib.suppress(OSError):  # a closed console must not hold the child up
            sys.stderr.write(f"{self._name}: {text}\n")
            sys.stderr.flush()

    def _fail(self, cause: str) -> None:
        self.failure = cause
        self._say(f"error: {cause}")

    def _forward_errors(self) -> None:
        assert self._process is not None and self._process.stderr is not None
        with self._process.stderr as lines:
            for line in lines:
                if text := line.decode(errors="replace").rstrip():
                    self._say(text)
                    if text.lower().startswith("error: "):
                        self._last_error = text.partition(" ")[2]

    def ended(self) -> None:
        """Its output has ended by itself. If that is a failure, make sure that the cause is told."""
        if self._process is None or not (status := self._reap(self._process)):
            return
        if self._last_error:
            self.failure = self._last_error
        else:
            self._fail(
                f"aodflow was killed by signal {-status}" if status < 0 else f"aodflow ended with status {status}"
            )

    def stop(self) -> None:
        """End it, and drop the output that nobody will read."""
        if self._process is not None:
            self._process.terminate()
            deadline = threading.Timer(_STOP_S, self._process.kill)
            deadline.start()
            while self._process.poll() is None and self.read() is not None:
                pass
            self._reap(self._process)
            deadline.cancel()
        self.output.close()

    def _reap(self, process: subprocess.Popen[bytes]) -> int:
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(_STOP_S)
        process.kill()
        self._forwarder.join(_STOP_S)
        return process.wait()

    def read(self) -> bytes | None:
        """The bytes that it writes within a short wait, or None at the end of its output."""
        if not self.output.poll(_POLL_S):
            return b""
        return os.read(self.output.fileno(), _PIPE_BYTES) or None


def _codebook_file(codebook: str | os.PathLike[str]) -> str:
    if not codebook:
        raise ValueError("aodflow's blocks need a codebook: a file from `aodflow design`, or the word example")
    return str(_FOLDER / "example_codebook.npz") if codebook == "example" else _file(codebook)


def _file(name: str | os.PathLike[str]) -> str:
    return os.path.expanduser(name)  # noqa: PTH111 - a Path would turn "" into "."


class sounding_source(gr.sync_block):  # type: ignore[misc]
    """Sounding frames at the waveform's own sample rate, with a `beam` tag at each switch of the beamformer.

    Given `aod_deg`, it gives what one antenna would receive over paths at those angles, without noise or tags.
    `frames=0` has no end. After a run, `failure` is the cause if aodflow failed, and otherwise None.
    """

    def __init__(
        self,
        codebook: str | os.PathLike[str],
        waveform: str | os.PathLike[str] = "narrow",
        amplitude: float = 0.2,
        frames: int = 0,
        aod_deg: Sequence[float] | None = None,
        gain_db: Sequence[float] = (),
        delay_ns: Sequence[float] = (),
    ) -> None:
        gr.sync_block.__init__(self, "aodflow_sounding_source", None, [np.complex64])
        if aod_deg is not None and not len(aod_deg):
            raise ValueError("a simulation needs the angle of at least one path")
        paths = None
        if aod_deg is not None:
            lists = {"aod_deg": aod_deg, "gain_db": gain_db, "delay_ns": delay_ns}
            paths = {name: [float(value) for value in values] for name, values in lists.items() if len(values)}
        self._request = {
            "block": "sounding_source",
            "codebook": _codebook_file(codebook),
            "waveform": _file(waveform),
            "amplitude": float(amplitude),
            "frames": int(frames),
            "paths": paths,
        }
        self.failure: str | None = None

    def start(self) -> bool:
        self._child = _Child("aodflow sounding source", self._request)
        self._child.input.close()
        self._samples = np.zeros(0, np.complex64)
        self._switches: list[tuple[int, int]] = []
        return True

    def work(self, _: Any, output_items: Any) -> int:
        if not len(self._samples):
            if not self._child.output.poll(_POLL_S):
                return 0
            try:
                switches = json.loads(self._child.output.recv_bytes())
                self._samples = np.frombuffer(self._child.output.recv_bytes(), np.complex64)
            except (EOFError, OSError):
                self._child.ended()
                return _WORK_DONE
            self._switches = [(self.nitems_written(0) + sample, beam) for sample, beam in reversed(switches)]
        count = min(len(self._samples), len(output_items[0]))
        output_items[0][:count], self._samples = self._samples[:count], self._samples[count:]
        while self._switches and self._switches[-1][0] < self.nitems_written(0) + count:
            sample, beam = self._switches.pop()
            self.add_item_tag(0, sample, pmt.intern("beam"), pmt.from_long(beam))
        return count

    def stop(self) -> bool:
        self._child.stop()
        self.failure = self._child.failure
        return True


class _ResultReader(gr.sync_block):  # type: ignore[misc]
    """Owns the estimator's child, and publishes its results.

    It is a source, of bytes that mean nothing, because GNU Radio waits for a source to finish. So it outlives the
    samples, and the last results reach their subscribers before these are told that the run is over.
    """

    def __init__(self, request: dict[str, Any]) -> None:
        gr.sync_block.__init__(self, "aodflow_results", None, [np.uint8])
        self.message_port_register_out(pmt.intern(_RESULTS))
        self._request = request
        self.child: _Child | None = None

    def start(self) -> bool:
        self.child, self._partial_line = _Child("aodflow angle estimator", self._request), b""
        return True

    def work(self, *_: Any) -> int:
        assert self.child is not None
        if (written := self.child.read()) is None:
            self.child.ended()
            return _WORK_DONE
        *lines, self._partial_line = (self._partial_line + written).split(b"\n")
        for line in lines:
            self.message_port_pub(pmt.intern(_RESULTS), _as_message(json.loads(line)))
        return 1

    def stop(self) -> bool:
        assert self.child is not None
        self.child.stop()
        return True


def _as_message(row: dict[str, Any]) -> Any:
    """The same dictionary as aodflow's `pmt_sink` sends. Numbers for each path are a vector, with NaN for no bound."""
    message = pmt.make_dict()
    for key, value in reversed(row.items()):  # a PMT dictionary lists its newest key first
        if isinstance(value, list) and key not in ("tracks", "path_status"):
            item = pmt.init_f64vector(len(value), [math.nan if number is None else number for number in value])
        else:
            item = pmt.to_pmt(value)
        message = pmt.dict_add(message, pmt.intern(key), item)
    return message


class _SampleWriter(gr.sync_block):  # type: ignore[misc]
    """Gives the estimator's child the samples and the radio's tags, in the messages of GNU Radio's ZeroMQ sinks."""

    def __init__(self, reader: _ResultReader, vector_length: int) -> None:
        item = np.complex64 if vector_length == 1 else (np.complex64, vector_length)
        gr.sync_block.__init__(self, "aodflow_samples", [item], None)
        self._reader = reader  # every block has started before any works, so its child is this run's

    def start(self) -> bool:
        self._sent = 0
        return True

    def work(self, input_items: Any, _: Any) -> int:
        assert self._reader.child is not None
        # aodflow learns an item's size from two messages in a row, and cannot place a later tag before it has.
        count = len(input_items[0]) if self._sent else 1
        tags = list(self._radio_tags(count))
        header = struct.pack("<HBQQ", 0x5FF0, 1, self._sent, len(tags))
        try:
            # This waits while the child is busy. A stop ends the child, and so the wait.
            self._reader.child.input.send_bytes(b"".join([header, *tags, input_items[0][:count].tobytes()]))
        except BrokenPipeError:
            return _WORK_DONE
        self._sent += count
        return count

    def _radio_tags(self, count: int) -> Iterator[bytes]:
        for tag in self.get_tags_in_window(0, 0, count):
            if pmt.is_symbol(tag.key) and pmt.symbol_to_string(tag.key).startswith("rx_"):
                item = struct.pack("<Q", self._sent + tag.offset - self.nitems_read(0))
                yield item + b"".join(pmt.serialize_str(part) for part in (tag.key, tag.value, pmt.PMT_F))

    def stop(self) -> bool:
        if self._reader.child is not None:
            self._reader.child.input.close()
        return True


class angle_estimator(gr.hier_block2):  # type: ignore[misc]
    """Angles of departure, as one PMT dictionary for each window on the message port `angles`.

    The input is IQ samples that carry `waveform`. If that is None, it is snapshots: vectors of `beams` values.
    The other arguments are the options of `aodflow estimate`, with 0 or "" for its default, and `options` holds any
    further ones, as on a command line.
    """

    def __init__(
        self,
        codebook: str | os.PathLike[str],
        waveform: str | os.PathLike[str] | None = "narrow",
        beams: int = 1,
        snapshots: int = 0,
        sample_rate: float = 0,
        estimator: str = "",
        paths: int = 0,
        calibration: str | os.PathLike[str] = "",
        options: str = "",
    ) -> None:
        vector_length = 1 if waveform else int(beams)
        signature = gr.io_signature(1, 1, gr.sizeof_gr_complex * vector_length)
        gr.hier_block2.__init__(self, "aodflow_angle_estimator", signature, gr.io_signature(0, 0, 0))
        given = {
            "codebook": _codebook_file(codebook),
            "waveform": _file(waveform or ""),
            "snapshots": int(snapshots),
            "rate": float(sample_rate),
            "estimator": estimator,
            "paths": int(paths),
            "calibration": _file(calibration),
        }
        arguments = [*(f"--{name}={value}" for name, value in given.items() if value), *shlex.split(options)]
        self._reader = _ResultReader(
            {"block": "angle_estimator", "arguments": arguments, "vector_length": vector_length}
        )
        self._writer = _SampleWriter(self._reader, vector_length)
        self.message_port_register_hier_out(_RESULTS)
        self.connect(self, self._writer)
        self.connect(self._reader, blocks.null_sink(gr.sizeof_char))
        self.msg_connect(self._reader, _RESULTS, self, _RESULTS)

    @property
    def failure(self) -> str | None:
        """After a run, the cause if aodflow failed, and otherwise None."""
        return self._reader.child.failure if self._reader.child else None
