"""A transmitter, a middle process and a receiver over TCP, under random faults."""

import contextlib
import json
import random
import signal
import subprocess
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import psutil

from aodflow.blocks.radios.addresses import free_ports
from aodflow.tools.bench.timing import module_command
from aodflow.tools.soak.audit import RATE, WINDOW, Audit
from aodflow.tools.soak.cable import Cable

SOAK_VERSION = 1
_RECOVERY_S = 60
_FLAT = 1.05

_MIDDLE = """
chain = ["input", "spoiler", "output"]
blocks.input = {{ type = "link_in", address = "tcp://127.0.0.1:{0}" }}
blocks.spoiler = {{ type = "aodflow.tools.soak.audit:Spoiler" }}
blocks.output = {{ type = "link_out", address = "tcp://127.0.0.1:{1}" }}
"""


class _Bench:
    """The three processes and the two cables between them."""

    def __init__(self, folder: Path, stack: contextlib.ExitStack) -> None:
        ports = free_ports(2)
        self.cables = [stack.enter_context(Cable(port)) for port in ports]
        (folder / "middle.toml").write_text(_MIDDLE.format(self.cables[0].port, ports[1]))
        self.stats_file = folder / "transmitter.json"
        self._arguments: dict[str, list[Any]] = {
            "transmitter": [
                *("transmitter", "--realtime", f"--set=source.rate={RATE}", "--stats-file", self.stats_file),
                f"--set=link.address=tcp://127.0.0.1:{ports[0]}",
            ],
            "middle": [folder / "middle.toml", "--allow-code"],
            "receiver": ["receiver", f"--set=link.address=tcp://127.0.0.1:{self.cables[1].port}"],
        }
        self.audit, self._flowing = Audit(), threading.Event()
        self.processes: dict[str, psutil.Popen] = {}
        for role in self._arguments:
            self.start(role)
            stack.callback(self.kill, role)

    def start(self, role: str) -> None:
        command = module_command("aodflow.tools", "run", *self._arguments[role])
        self.processes[role] = psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
        if role == "receiver":
            self.reader = threading.Thread(target=self._read, args=(self.processes[role],), daemon=True)
            self.reader.start()

    def _read(self, process: psutil.Popen) -> None:
        for line in process.stdout:
            self.audit.take(json.loads(line))
            self._flowing.set()

    def kill(self, role: str) -> None:
        with contextlib.suppress(psutil.NoSuchProcess):
            self.processes[role].kill()
        self.processes[role].wait()
        if role == "receiver":
            self.reader.join()

    def await_flow(self) -> None:
        """Wait for more windows than the queues can hold, so that they come from the live transmitter."""
        enough = self.audit.counts["windows"] + 3 * RATE // WINDOW
        while self.audit.counts["windows"] < enough:
            self._flowing.clear()
            if not self._flowing.wait(_RECOVERY_S):
                raise RuntimeError(f"the stream did not recover within {_RECOVERY_S} s")

    def inflict(self, fault: str, chance: random.Random) -> None:
        role = chance.choice(list(self.processes))
        if fault == "kill":
            self.kill(role)
            self.start(role)
        elif fault == "stall":
            self.processes[role].suspend()
            time.sleep(chance.uniform(0.2, 3))
            self.processes[role].resume()
        else:
            chance.choice(self.cables).cut(silently=fault == "silent cut")


def run_soak(seconds: float, seed: int, progress: Callable[[float], None]) -> dict[str, Any]:
    """The counts, each process's memory, and the `failures`, which should be none.

    Processes are killed in the first half only. The second half must lose nothing, and shows their memory.
    """
    chance, faults = random.Random(seed), Counter[str]()
    memory: dict[str, list[float]] = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        bench = _Bench(Path(folder), stack)
        bench.await_flow()
        began, gaps_by_half = time.monotonic(), 0
        while (share := (time.monotonic() - began) / seconds) < 1 or not memory:
            fault = chance.choice(["stall", "cut", "silent cut"] + ["kill"] * 3 * (share < 0.5))
            faults[fault] += 1
            bench.inflict(fault, chance)
            bench.await_flow()
            if share < 0.5:
                gaps_by_half = bench.audit.counts["gaps_reported"]
            for role, process in bench.processes.items() if share >= 0.5 else ():
                memory.setdefault(role, []).append(round(process.memory_info().rss / 1e6, 1))
            progress(min(share, 1.0))
        bench.processes["transmitter"].send_signal(signal.SIGINT)
        statuses = [process.wait(_RECOVERY_S) for process in bench.processes.values()]
        bench.reader.join()
        sent = json.loads(bench.stats_file.read_text())["links"]["noise -> link"]["sent"]
    counts = bench.audit.counts
    checks = {
        "a wrong angle was marked ok": counts["wrong_and_ok"],
        "windows were lost with no report": counts["gaps_unreported"],
        "windows were lost though no process died": counts["gaps_reported"] > min(gaps_by_half, faults["kill"]),
        "a spoilt window was not marked, or a sound one was": counts["wrongly_marked"],
        "the last windows sent did not arrive": bench.audit.place + 1 != sent // WINDOW,
        "a process did not end cleanly": any(statuses),
        "memory grew": any(sizes[-1] > _FLAT * sizes[len(sizes) // 4] for sizes in memory.values()),
    }
    return {
        "seconds": seconds,
        "faults": dict(faults),
        "counts": dict(counts),
        "memory_mb": {role: {"at_half_time": sizes[0], "at_end": sizes[-1]} for role, sizes in memory.items()},
        "failures": [name for name, failed in checks.items() if failed],
        "format_version": SOAK_VERSION,
    }
