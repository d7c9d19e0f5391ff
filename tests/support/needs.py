"""What a test needs from outside: absent, it skips the test, or fails it in CI."""

import os
import shutil
import subprocess
from functools import cache
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
SYSTEM_PYTHON = "/usr/bin/python3"


def need(present, what):
    if not present:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"needs {what}")


def shared_data(name):
    path = ROOT.parent / "shared" / "data" / name
    need(path.exists(), f"the outside data ../shared/data/{name}")
    return path


def program(name):
    need(shutil.which(name), f"{name} on the PATH")
    return shutil.which(name)


@cache
def _system_python_has(module):
    if not Path(SYSTEM_PYTHON).exists():
        return False
    return subprocess.run([SYSTEM_PYTHON, "-c", f"import {module}"], capture_output=True).returncode == 0


def system_python_with(module):
    need(_system_python_has(module), f"{module} in the system's Python")
    return SYSTEM_PYTHON
