"""Estimates against a simulation's truth."""

import threading
from typing import Any

import numpy as np

from aodflow.blocks.block import Block
from aodflow.blocks.records import RowFormatter
from aodflow.blocks.stream import Chunk, Kind


class Scorer(Block):
    """Sums the errors of the windows that are `ok` and have as many paths as the truth."""

    inputs = (Kind.ESTIMATES, Kind.TRACKS)

    def check(self) -> None:
        self.began = threading.Event()
        self._formatter = RowFormatter()
        self._windows = self._scored = 0
        self._squares: Any = 0.0
        self._last: dict[str, Any] | None = None

    def work(self, chunk: Chunk) -> None:
        self.began.set()
        for row in self._formatter.rows(chunk):
            self._windows += 1
            if row["status"] == "ok" and len(row["aod_deg"]) == len(row.get("truth_deg", ())):
                self._squares = self._squares + np.subtract(row["aod_deg"], row["truth_deg"]) ** 2
                self._scored, self._last = self._scored + 1, row

    def summary(self) -> str:
        """The last estimate beside the truth, and each path's RMSE."""
        lines = [f"{self._scored} of {self._windows} windows were ok with the right number of paths."]
        if self._last is not None:
            lines.append(f"{'path':>4} {'truth':>9} {'last estimate':>17} {'RMSE':>8}   (degrees)")
            columns = (
                self._last["truth_deg"],
                self._last["aod_deg"],
                self._last["std_deg"],
                np.sqrt(self._squares / self._scored),
            )
            for path, (truth, angle, std, rmse) in enumerate(zip(*columns, strict=True), 1):
                lines.append(f"{path:4d} {truth:9.3f} {angle:9.3f} ± {std:.3f} {rmse:8.4f}")
        return "\n".join(lines)
