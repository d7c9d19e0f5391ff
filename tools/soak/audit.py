"""Spoiling some windows on purpose, and checking every row that comes out."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from aodflow.blocks import Block, Chunk, Kind

WINDOW, RATE = 50, 25_000
TRUTH_DEG = (20.0, 70.0)
_WRONG_DEG = 0.1
_EVERY = 97
_SPOILT = {10: "bad-samples", 30: "bad-samples", 50: "bad-samples", 70: "clipped"}


class Spoiler(Block):
    """Puts NaN, infinity, zeros and clipping into windows chosen by their place in the stream."""

    inputs = outputs = (Kind.SNAPSHOTS,)

    def work(self, chunk: Chunk) -> Iterator[Chunk]:
        data, turn = chunk.data.copy(), np.arange(chunk.start, chunk.stop) // WINDOW % _EVERY
        data[turn == 10, 0], data[turn == 30, 1], data[turn == 50] = np.nan, np.inf, 0
        parts = data.view(np.float32)
        parts[turn == 70] = np.clip(parts[turn == 70], -3, 3)
        yield chunk.with_data(data)


class Audit:
    """Counts rows by what is right or wrong with them. `place` is the last row's window in its transmission."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.place = -1

    def take(self, row: dict[str, Any]) -> None:
        place = round((row["time_s"] * RATE - (WINDOW - 1) / 2) / WINDOW)
        marked = row["status"] if row["status"] in _SPOILT.values() else None
        self.counts["windows"] += 1
        self.counts["gaps_reported"] += row.get("after_gap", False)
        # A new receiver that starts on a new transmission has no gap to report.
        self.counts["gaps_unreported"] += (
            place != self.place + 1 and not row.get("after_gap") and bool(row["window"] or place)
        )
        self.counts["spoilt_and_marked"] += marked is not None and marked == _SPOILT.get(place % _EVERY)
        self.counts["wrongly_marked"] += marked != _SPOILT.get(place % _EVERY)
        if row["status"] == "ok":
            self.counts["ok"] += 1
        trusted = [angle for angle, status in zip(row["aod_deg"], row["path_status"], strict=True) if status == "ok"]
        self.counts["wrong_and_ok"] += bool(
            (np.abs(np.subtract.outer(trusted, TRUTH_DEG)).min(axis=1) > _WRONG_DEG).any()
        )
        self.place = place
