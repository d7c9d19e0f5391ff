"""`aodflow estimate` as a user runs it on a live stream: in its own process, with its defaults, printing JSON."""

import json
import os
import subprocess
import time
from pathlib import Path
from typing import Any

import numpy as np

from aodflow.dsp import Waveform
from aodflow.dsp.ofdm.waveform import Frame
from aodflow.tools.bench import workload
from aodflow.tools.bench.streams import WARM_UP_S
from aodflow.tools.bench.timing import module_command, verify

_PIPE_BYTES = 2**16
_GIVE_UP_S = 30
_STARTING_BYTES = 2**13  # the first windows are diagnosed, which holds the stream up


def command_rate(seconds: float, source: str, codebook: Path) -> float:
    """IQ samples per second that the command turns into rows. Every row is checked, once the clock has stopped."""
    command = module_command("aodflow.tools", "estimate", source, "--codebook", codebook, "--waveform", "fr2")
    command.append(f"--timeout={_GIVE_UP_S}")
    with subprocess.Popen(command, stdout=subprocess.PIPE, stdin=subprocess.DEVNULL) as process:
        assert process.stdout is not None
        try:
            printed = b""
            while len(printed) < _STARTING_BYTES:
                printed += _read(process.stdout.fileno(), 0)[0]
            printed += _read(process.stdout.fileno(), WARM_UP_S)[0]
            timed, elapsed = _read(process.stdout.fileno(), seconds)
        finally:
            process.kill()
    _check([json.loads(line) for line in (printed + timed).split(b"\n")[:-1]])
    return timed.count(b"\n") / elapsed * Frame(Waveform(), workload.codebook()).period


def _read(descriptor: int, seconds: float) -> tuple[bytes, float]:
    """What is printed for at least `seconds`, and how long that took."""
    pieces, began = list[bytes](), time.monotonic()
    while (elapsed := time.monotonic() - began) < seconds or not pieces:
        pieces.append(os.read(descriptor, _PIPE_BYTES))
        verify(pieces[-1], "aodflow estimate ended")
    return b"".join(pieces), elapsed


def _check(rows: list[dict[str, Any]]) -> None:
    verify([row["window"] for row in rows] == list(range(len(rows))), "a window was lost")
    verify(not any("after_gap" in row for row in rows), "samples were lost")
    good = [row["aod_deg"] for row in rows if row["status"] == "ok" and len(row["aod_deg"]) == len(workload.AOD_DEG)]
    verify(len(good) >= 0.99 * len(rows), "more than 1% of the windows are not ok with two paths")
    verify((np.abs(np.array(good) - workload.AOD_DEG) < workload.TOLERANCE_DEG).all(), "an angle is wrong")
