"""Running GNU Radio as a separate program."""

import os
import subprocess
import sys
from pathlib import Path

from aodflow.blocks.radios.addresses import free_ports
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

    def _command(self, role: str, port: int, seconds: float) -> list[str]:
        return [self._python, _PEER, role, str(port), str(WARM_UP_S), str(seconds)]

    def _rate(self, role: str, port: int, seconds: float) -> float:
        printed = subprocess.run(self._command(role, port, seconds), capture_output=True, text=True, check=True).stdout
        rate = float(printed.split()[-1])
        verify(rate > 0, "GNU Radio moved no samples")
        return rate

    def hop(self, seconds: float) -> float:
        """Samples per second from PUSH to PULL over TCP, into a null sink."""
        (port,) = free_ports(1)
        with background(*self._command("push", port, seconds)):
            return self._rate("pull", port, seconds)

    def channel(self, seconds: float) -> float:
        """Samples per second through `channel_model` with noise."""
        return self._rate("channel", 0, seconds)
