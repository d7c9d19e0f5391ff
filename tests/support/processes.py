"""The command line as a user runs it."""

import json
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from aodflow.blocks.radios.addresses import free_ports

AODFLOW = str(Path(sys.executable).with_name("aodflow"))


def aodflow(*arguments, status=0, **options):
    """Run a command to its end and check its exit status."""
    done = subprocess.run([AODFLOW, *map(str, arguments)], capture_output=True, text=True, **options)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def json_rows(text):
    return [json.loads(line) for line in text.splitlines()]


@contextmanager
def running(*arguments, **options):
    """A command in the background with piped output, killed on the way out."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    with subprocess.Popen([AODFLOW, *map(str, arguments)], **options) as process:
        try:
            yield process
        finally:
            process.kill()


def free_port():
    return free_ports(1)[0]


def monitor_address(process):
    """The page's address, once the process has printed it."""
    return next(line.split()[-1] for line in process.stderr if line.startswith("monitor: "))
