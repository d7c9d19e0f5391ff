"""What an estimator returns."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np

from aodflow.dsp.errors import unknown_name
from aodflow.dsp.types import BoolArray, IntArray, RealArray


class Status(IntEnum):
    """How far a window's angles, or one path's, can be trusted. The numbers are part of the wire format."""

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


OPTIONAL_PER_PATH = ("range_m", "range_std_m", "elevation_deg", "elevation_std_deg", "delay_ns", "delay_std_ns")
"""The fields of `Estimates` that are NaN unless they were estimated."""
PER_PATH = ("aod_deg", "std_deg", "snr_db", *OPTIONAL_PER_PATH)
"""The fields of `Estimates` that hold a real number for each path."""
NO_PATH = -1


def _unset() -> Any:
    return None


@dataclass(frozen=True)
class Estimates:
    """Estimates for a stack of windows.

    `aod_deg`, `std_deg`, `snr_db` (per element) and `path_status` have shape (windows, most paths). Each row holds
    `count` paths in ascending angle, and then NaN with the status `NO_SIGNAL`. `count` and `status` have shape
    (windows,). Statuses are `Status` numbers. A path may be `OK` in a window that is not.

    The other fields for each path are NaN unless they were estimated:

    - `range_m` and `range_std_m` in the near field. They are infinite for a path too far away to show a range.
    - `elevation_deg` and `elevation_std_deg` on a panel, where `aod_deg` is the azimuth.
    - `delay_ns` and `delay_std_ns` by `angle-delay`. `first_path` (windows,) is then the column of the first trusted
      path to arrive. It is -1 where there is none.
    """

    aod_deg: RealArray
    std_deg: RealArray
    snr_db: RealArray
    count: IntArray
    status: IntArray
    path_status: IntArray = field(default_factory=_unset)
    range_m: RealArray = field(default_factory=_unset)
    range_std_m: RealArray = field(default_factory=_unset)
    elevation_deg: RealArray = field(default_factory=_unset)
    elevation_std_deg: RealArray = field(default_factory=_unset)
    delay_ns: RealArray = field(default_factory=_unset)
    delay_std_ns: RealArray = field(default_factory=_unset)
    first_path: IntArray = field(default_factory=_unset)

    def __post_init__(self) -> None:
        if self.path_status is None:
            object.__setattr__(self, "path_status", shared_status(self.status, self.count, np.shape(self.aod_deg)[-1]))
        if self.first_path is None:
            object.__setattr__(self, "first_path", np.full(np.shape(self.count), NO_PATH))
        for name in OPTIONAL_PER_PATH:
            if getattr(self, name) is None:
                object.__setattr__(self, name, np.full(np.shape(self.aod_deg), np.nan))

    def __len__(self) -> int:
        return len(self.count)

    @property
    def trusted(self) -> BoolArray:
        """(windows, most paths): the paths whose status is `OK`."""
        return np.asarray(self.path_status == Status.OK.value)

    @classmethod
    def blank(cls, windows: int, paths: int, status: Status) -> "Estimates":
        """Windows with room for `paths` paths and none found."""
        aod_deg, std_deg, snr_db, *optional = np.full((len(PER_PATH), windows, paths), np.nan)
        count, absent = np.zeros(windows, np.int64), np.full((windows, paths), Status.NO_SIGNAL.value)
        others = dict(zip(OPTIONAL_PER_PATH, optional, strict=True))
        return cls(aod_deg, std_deg, snr_db, count, count + int(status), absent, **others, first_path=count + NO_PATH)

    def take(self, rows: IntArray | BoolArray) -> "Estimates":
        """A copy of some windows."""
        return Estimates(*(column[rows] for column in vars(self).values()))

    def put(self, rows: IntArray | BoolArray, other: "Estimates") -> None:
        """Replace some windows by `other`, which may have room for fewer paths."""
        self.count[rows], self.status[rows], self.first_path[rows] = other.count, other.status, other.first_path
        paths = other.aod_deg.shape[1]
        for name in (*PER_PATH, "path_status"):
            column = getattr(self, name)
            column[rows, :paths] = getattr(other, name)
            if paths < column.shape[1]:
                column[rows, paths:] = Status.NO_SIGNAL.value if name == "path_status" else np.nan


def shared_status(status: IntArray, count: IntArray, paths: int) -> IntArray:
    """(windows, paths): each window's status for all of its paths."""
    present = np.arange(paths) < np.asarray(count)[..., None]
    return np.where(present, np.asarray(status)[..., None], Status.NO_SIGNAL.value)
