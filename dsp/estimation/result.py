"""What an estimator returns."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from aodflow.dsp.errors import unknown_name
from aodflow.dsp.types import BoolArray, IntArray, RealArray


class Status(IntEnum):
    """How far a window's angles can be trusted. The numbers are part of the wire format."""

    OK = 0
    NO_SIGNAL = 1
    """Noise alone; there are no angles."""
    POOR_FIT = 2
    """The paths do not explain the data: a wrong codebook, calibration or path count."""
    OUTSIDE_BEAMS = 3
    """A path lies where the codebook does not look."""
    AMBIGUOUS = 4
    """Another angle fits about as well."""
    WEAK_PATH = 5
    """One of the paths cannot be told from noise or from its neighbour."""
    BAD_SAMPLES = 6
    """The window holds NaN, infinite or all-zero snapshots; there are no angles."""
    CLIPPED = 7
    """The receiver was overdriven."""

    @property
    def label(self) -> str:
        """The name in output, such as `no-signal`."""
        return self.name.lower().replace("_", "-")

    @classmethod
    def named(cls, label: str) -> "Status":
        """The inverse of `label`."""
        labels = {status.label: status for status in cls}
        if label.lower() not in labels:
            raise unknown_name("status", label, labels)
        return labels[label.lower()]


@dataclass(frozen=True)
class Estimates:
    """Estimates for a stack of windows.

    `aod_deg`, `std_deg` and `snr_db` (per element) have shape (windows, most paths). Each row holds `count`
    paths in ascending angle and then NaN. `count` and `status` (`Status` numbers) have shape (windows,).
    """

    aod_deg: RealArray
    std_deg: RealArray
    snr_db: RealArray
    count: IntArray
    status: IntArray

    def __len__(self) -> int:
        return len(self.count)

    @classmethod
    def blank(cls, windows: int, paths: int, status: Status) -> "Estimates":
        """Windows with room for `paths` paths and none found."""
        aod_deg, std_deg, snr_db = np.full((3, windows, paths), np.nan)
        return cls(aod_deg, std_deg, snr_db, np.zeros(windows, np.int64), np.full(windows, status, np.int64))

    def take(self, rows: IntArray | BoolArray) -> "Estimates":
        """A copy of some windows."""
        return Estimates(*(column[rows] for column in vars(self).values()))

    def put(self, rows: IntArray | BoolArray, other: "Estimates") -> None:
        """Replace some windows by `other`, which may have room for fewer paths."""
        self.count[rows], self.status[rows] = other.count, other.status
        paths = other.aod_deg.shape[1]
        for name in ("aod_deg", "std_deg", "snr_db"):
            column = getattr(self, name)
            column[rows, :paths] = getattr(other, name)
            column[rows, paths:] = np.nan
