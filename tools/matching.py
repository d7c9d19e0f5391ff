"""Which true path each estimated path of a row stands for."""

from typing import Any

import numpy as np

from aodflow.dsp.types import RealArray

TRUTH_OF = {"aod_deg": "truth_deg", "elevation_deg": "truth_elevation_deg", "delay_ns": "truth_delay_ns"}
BAR_OF = {"aod_deg": "std_deg", "elevation_deg": "elevation_std_deg", "delay_ns": "delay_std_ns"}

_NEAR_NS = 50


def matched_truth(row: dict[str, Any]) -> list[int]:
    """For each path, its index in the `truth_` fields: one to one if the count is right, and else the nearest.

    It is empty if the row has no truth. Ascending azimuth alone would swap two paths that share theirs.
    """
    if not row["aod_deg"] or not row.get("truth_deg"):
        return []
    distances = sum(_apart_deg(row, name) ** 2 for name, truth in TRUTH_OF.items() if name in row and truth in row)
    if len(row["aod_deg"]) != len(row["truth_deg"]):
        return [int(index) for index in np.argmin(distances, axis=1)]
    from scipy.optimize import linear_sum_assignment

    return [int(index) for index in linear_sum_assignment(np.asarray(distances))[1]]


def _apart_deg(row: dict[str, Any], name: str) -> RealArray:
    """(paths, true paths). A delay counts for a degree at most, so that it only parts paths of one direction."""
    found, true = np.array(row[name]), np.array(row[TRUTH_OF[name]])
    if name != "delay_ns":
        return np.asarray(found[:, None] - true)
    apart = (found - found.min())[:, None] - (true - true.min())
    return np.asarray(apart / (np.abs(apart) + _NEAR_NS))


def reference_path(row: dict[str, Any]) -> int:
    """The path from which to count a row's delays: the first trusted one, or else the earliest."""
    return int(np.argmin(row["delay_ns"]) if row.get("first_path") is None else row["first_path"])


def with_aligned_truth(row: dict[str, Any]) -> dict[str, Any]:
    """The row with its true delays shifted to meet the reference path's, since the receiver's timing is its own."""
    if not (row.get("delay_ns") and row.get("truth_delay_ns")):
        return row
    path = reference_path(row)
    shift = row["delay_ns"][path] - row["truth_delay_ns"][matched_truth(row)[path]]
    return row | {"truth_delay_ns": [delay + shift for delay in row["truth_delay_ns"]]}
