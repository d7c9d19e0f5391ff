"""SoapySDR with chosen drivers only, since others search the network, and GNU Radio in its own process."""

import json
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from support.needs import ROOT, need, program, system_python_with

SUPPORT = ROOT / "tests" / "support"


def soapy_folder(folder):
    """`folder`, with the binding linked in as the manual says, and an empty `modules` for drivers."""
    asked = "import SoapySDR, _SoapySDR; print(SoapySDR.__file__, _SoapySDR.__file__)"
    for file in map(Path, subprocess.check_output([system_python_with("SoapySDR"), "-c", asked], text=True).split()):
        (folder / file.name).symlink_to(file)
    imported = subprocess.run([sys.executable, "-c", "import SoapySDR"], cwd=folder)
    need(imported.returncode == 0, "the system's Python version")
    (folder / "modules").mkdir()
    return folder


def add_real_drivers(folder):
    """The system's drivers for RTL-SDR and HackRF, and stand-ins for their USB libraries."""
    for module, library in (("librtlsdrSupport.so", "librtlsdr"), ("libHackRFSupport.so", "libhackrf")):
        found = sorted(Path("/usr/lib").glob(f"*/SoapySDR/modules*/{module}"))
        need(found, f"SoapySDR's {module}")
        (folder / "modules" / module).symlink_to(found[-1])
        source, built = SUPPORT / f"{library}.c", folder / f"{library}.so.0"
        subprocess.run([program("gcc"), "-shared", "-fPIC", "-pthread", source, "-o", built], check=True)
    return folder


def use_only(folder, monkeypatch):
    """Programs that start from now on find only the folder's drivers, and its libraries first."""
    for name in ("PYTHONPATH", "SOAPY_SDR_ROOT", "LD_LIBRARY_PATH"):
        monkeypatch.setenv(name, str(folder))
    monkeypatch.setenv("SOAPY_SDR_PLUGIN_PATH", str(folder / "modules"))


@contextmanager
def started(*command):
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, stdin=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def system_python(*arguments):
    return started(system_python_with("gnuradio"), *arguments)


def gnuradio(graph, **settings):
    return system_python(SUPPORT / "gnuradio_graphs.py", json.dumps({"graph": graph, **settings}))
