"""Reading a plain CSV of snapshots, against `numpy.loadtxt`. Rates are rows per second of processor time."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from aodflow.dsp.files.snapshots import SnapshotFile
from aodflow.dsp.model.codebook import Codebook
from aodflow.dsp.types import ComplexArray
from aodflow.tools.bench.timing import verify

_BEAMS = 8
_DISTINCT_ROWS = 1000


def csv(rows: int, seconds: float) -> float:
    """From the file's name to its complex snapshots. It is read once, however many `seconds` there are."""
    return _rate(lambda path: np.concatenate(list(SnapshotFile(path).pieces(Codebook(np.eye(_BEAMS))))), rows)


def loadtxt(rows: int, seconds: float) -> float:
    return _rate(lambda path: np.loadtxt(path, delimiter=",", skiprows=1).view(complex), rows)


def _rate(read: Callable[[Path], ComplexArray], rows: int) -> float:
    parts = np.random.default_rng(0).standard_normal((_DISTINCT_ROWS, 2 * _BEAMS)).round(6)
    header = ",".join(f"re{beam},im{beam}" for beam in range(_BEAMS))
    lines = "".join(",".join(map(str, row)) + "\n" for row in parts.tolist())
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "snapshots.csv"
        path.write_text(f"{header}\n{lines * (rows // _DISTINCT_ROWS)}")
        began = time.process_time()
        snapshots = read(path)
        elapsed = time.process_time() - began
    verify(np.array_equal(snapshots, np.tile(parts.view(complex), (rows // _DISTINCT_ROWS, 1))), "the CSV was misread")
    return rows / elapsed
