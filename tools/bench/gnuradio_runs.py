"""Running GNU Radio as a separate program."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from aodflow.blocks.radios.addresses import free_ports
from aodflow.dsp import save_codebook
from aodflow.tools.bench import workload
from aodflow.tools.bench.command import command_rate
from aodflow.tools.bench.streams import WARM_UP_S
from aodflow.tools.bench.timing import background, verify

_PEER = str(Path(__file__).with_name("gnuradio_peer.py"))


class GnuRadio:
    def __init__(self, python: str, version: str) -> None:
        self._python, self.version = python, version

    @classmethod
    def find(cls) -> "GnuRadio | None":
        """GNU Radio under `GNURADIO_PYTHON`, or else under the system's Python or ours."""
        chosen = os.environ.get("GNURADIO_PYTHON")
        for python in [chosen] if chosen else ["/usr/bin/python3", sys.executable]:
            try:
                asked = [python, "-c", "from gnuradio import gr, zeromq; print(gr.version())"]
                return cls(python, subprocess.run(asked, capture_output=True, text=True, check=True).stdout.strip())
            except (OSError, subprocess.CalledProcessError):
                continue
        return None

    def _command(self, role: str, port: int, seconds: float, samples: Path | None = None) -> list[str]:
        return [self._python, _PEER, role, str(port), str(WARM_UP_S), str(seconds), str(samples or "")]

    def _rate(self, role: str, port: int, seconds: float, samples: Path | None = None) -> float:
        command = self._command(role, port, seconds, samples)
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        rate = float(printed.split()[-1])
        verify(rate > 0, "GNU Radio moved no samples")
        return rate

    def hop(self, seconds: float) -> float:
        """Samples per second from PUSH to PULL over TCP, into a null sink."""
        (port,) = free_ports(1)
        with background(*self._command("push", port, seconds)):
            return self._rate("pull", port, seconds)

    @contextmanager
    def _sending_frames(self) -> Iterator[tuple[int, Path]]:
        """The port on which GNU Radio pushes frames with tags on, and the file that holds them."""
        (port,) = free_ports(1)
        with tempfile.TemporaryDirectory() as folder:
            workload.frames(4).tofile(samples := Path(folder, "frames.cf32"))
            with background(*self._command("push", port, 0, samples)):
                yield port, samples

    def pull(self, seconds: float) -> float:
        """Samples per second of that stream, which GNU Radio itself pulls into a null sink."""
        with self._sending_frames() as (port, samples):
            return self._rate("pull", port, seconds, samples)

    def estimate(self, seconds: float) -> float:
        """Samples per second of that stream, which `aodflow estimate` turns into angles with its defaults."""
        with self._sending_frames() as (port, samples):
            save_codebook(workload.codebook(), codebook := samples.with_name("codebook.npz"))
            return command_rate(seconds, f"gr-pull://127.0.0.1:{port}", codebook)

    def channel(self, seconds: float) -> float:
        """Samples per second through `channel_model` with noise."""
        return self._rate("channel", 0, seconds)
