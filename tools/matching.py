"""Which true path each estimated path of a row stands for."""

from typing import Any

import numpy as np

TRUTH_OF = {"aod_deg": "truth_deg", "elevation_deg": "truth_elevation_deg", "delay_ns": "truth_delay_ns"}
BAR_OF = {"aod_deg": "std_deg", "elevation_deg": "elevation_std_deg", "delay_ns": "delay_std_ns"}

_DEG_PER_NS = 0.02  # small, since a receiver's timing shifts all delays: they only part paths of one direction


def matched_truth(row: dict[str, Any]) -> list[int]:
    """For each path, its index in the `truth_` fields: one to one if the count is right, and else the nearest.

    It is empty if the row has no truth. Ascending azimuth alone would swap two paths that share theirs.
    """
    if not row["aod_deg"] or not row.get("truth_deg"):
        return []
    distances = sum(
        (np.subtract.outer(row[name], row[truth]) * (_DEG_PER_NS if name == "delay_ns" else 1)) ** 2
        for name, truth in TRUTH_OF.items()
        if name in row and truth in row
    )
    if len(row["aod_deg"]) != len(row["truth_deg"]):
        return [int(index) for index in np.argmin(distances, axis=1)]
    from scipy.optimize import linear_sum_assignment

    return [int(index) for index in linear_sum_assignment(np.asarray(distances))[1]]
