"""The layout of the items that are records, and their form in output."""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aodflow.blocks.stream import GAP, STATE_TAGS, SYNC, TRUTH, Chunk
from aodflow.dsp.estimation.result import NO_PATH, PER_PATH, Status, shared_status
from aodflow.dsp.files.results import RESULT_VERSION

# `first` and `stop` are snapshot indices; `time_s` is the window's centre, NaN if the rate is unknown.
WINDOW_FIELDS = [("window", "<i8"), ("first", "<i8"), ("stop", "<i8"), ("time_s", "<f8")]

CONTROL_DTYPE = np.dtype([("seen", "<i8")])
"""The controller has seen the snapshots below `seen`, and wants the chunk's codebook."""

RECORD_VERSION = 2
"""The wire version that brought the present layout of estimates and tracks."""

MOST_TRACKS = 16
_LABELS = [status.label for status in Status]
_TRACK_VALUES = ("aod_deg", "rate_deg_s", "std_deg", "unseen_s")
PANEL_TRACK_VALUES = ("elevation_deg", "elevation_rate_deg_s", "elevation_std_deg")
"""A track's fields that are NaN on a line array."""
_OPTIONAL_FORMATS = (
    {"range_m": ".6g", "range_std_m": ".3g"},
    {"elevation_deg": ".7f", "elevation_std_deg": ".4g"},
    {"delay_ns": ".6f", "delay_std_ns": ".4g"},
)


@cache
def covariance_dtype(beams: int) -> np.dtype[np.void]:
    """A window's covariance, its effective number of snapshots, and a `Status` for faults in its samples."""
    return np.dtype([*WINDOW_FIELDS, ("snapshots", "<f8"), ("status", "<i8"), ("matrix", "<c16", (beams, beams))])


@cache
def estimate_dtype(paths: int, version: int = RECORD_VERSION) -> np.dtype[np.void]:
    """A window's estimate, with room for `paths` paths, of which the first `count` are used."""
    per_path = [(name, "<f8", (paths,)) for name in (PER_PATH if version > 1 else ("aod_deg", "std_deg", "snr_db"))]
    later: list[Any] = [("path_status", "<i8", (paths,)), ("first_path", "<i8")] if version > 1 else []
    return np.dtype([*WINDOW_FIELDS, ("status", "<i8"), ("count", "<i8"), *per_path, *later])


@cache
def track_dtype(paths: int, version: int = RECORD_VERSION) -> np.dtype[np.void]:
    """A window's estimate and the tracks after it, of which the first `track_count` are used."""
    values = (*_TRACK_VALUES, *(PANEL_TRACK_VALUES if version > 1 else ()))
    per_track = [(f"track_{name}", "<f8", (MOST_TRACKS,)) for name in values]
    added = [("track_time_s", "<f8"), ("track_count", "<i8"), ("track_id", "<i8", (MOST_TRACKS,)), *per_track]
    return np.dtype([*estimate_dtype(paths, version).descr, *added])


def upgraded(records: NDArray[np.void]) -> NDArray[np.void]:
    """Estimates or tracks in today's layout. In version 1 every path had its window's status, and only one angle."""
    names = records.dtype.names or ()
    if "path_status" in names or not {"aod_deg", "status", "count"} <= set(names):
        return records
    paths = records.dtype["aod_deg"].shape[0]
    current = np.zeros(records.shape, (track_dtype if "track_count" in names else estimate_dtype)(paths))
    for name in current.dtype.names or ():
        current[name] = records[name] if name in names else np.nan if current[name].dtype.kind == "f" else NO_PATH
    current["path_status"] = shared_status(records["status"], records["count"], paths)
    return current


def truth_fields(truth: dict[str, Any], time_s: float) -> dict[str, list[float]]:
    """A row's `truth_` fields at `time_s`, in ascending `truth_deg`, from the value of the truth tag in force."""
    elapsed = 0.0 if math.isnan(time_s) else time_s - truth["time_s"]

    def moved(angles: list[float], rates: list[float]) -> list[float]:
        return [min(90.0, max(-90.0, angle + rate * elapsed)) for angle, rate in zip(angles, rates, strict=True)]

    fields = {"truth_deg": moved(truth["aod_deg"], truth["rate_deg_s"])}
    if "elevation_deg" in truth:
        rates = truth.get("elevation_rate_deg_s", [0.0] * len(truth["aod_deg"]))
        fields["truth_elevation_deg"] = moved(truth["elevation_deg"], rates)
    if "delay_ns" in truth:
        fields["truth_delay_ns"] = truth["delay_ns"]
    paths = sorted(zip(*fields.values(), strict=True))
    return {name: [round(path[place], 7) for path in paths] for place, name in enumerate(fields)}


def _rounded(value: float, format_: str) -> float | None:
    """JSON has no infinity."""
    return float(format(value, format_)) if math.isfinite(value) else None


def _track(record: dict[str, Any], slot: int) -> dict[str, Any]:
    names = _TRACK_VALUES + (() if math.isnan(record["track_elevation_deg"][slot]) else PANEL_TRACK_VALUES)
    return {"id": record["track_id"][slot]} | {name: round(record[f"track_{name}"][slot], 6) for name in names}


class RowFormatter:
    """Turns a stream of estimates or tracks into one JSON object per window."""

    def __init__(self) -> None:
        self._state: dict[str, Any] = {}
        self._beyond_one_angle = False

    def rows(self, chunk: Chunk, every: int = 1) -> list[dict[str, Any]]:
        """The objects for `chunk`, which must follow those given before; or one in `every`, with the last."""
        offsets = range((len(chunk) - 1) % every, len(chunk), every)
        records = upgraded(chunk.data[offsets.start :: every])
        columns = {name: records[name].tolist() for name in records.dtype.names or ()}
        tags = list(reversed(chunk.tags))
        self._beyond_one_angle |= chunk.codebook is not None and chunk.codebook.array.axes > 1
        rows = []
        for place, offset in enumerate(offsets):
            record = {name: column[place] for name, column in columns.items()}
            after_gap = False
            while tags and tags[-1].item <= chunk.start + offset:
                tag = tags.pop()
                if tag.key in STATE_TAGS:
                    self._state[tag.key] = tag.value
                after_gap |= tag.key == GAP
            rows.append(self._row(record) | ({"after_gap": True} if after_gap else {}))
        return rows

    def _row(self, record: dict[str, Any]) -> dict[str, Any]:
        count = record["count"]
        row = {
            "window": record["window"],
            "aod_deg": [round(angle, 7) for angle in record["aod_deg"][:count]],
            "std_deg": [float(f"{std:.4g}") for std in record["std_deg"][:count]],
            "snr_db": [round(snr, 2) for snr in record["snr_db"][:count]],
            "status": _LABELS[record["status"]],
            "path_status": [_LABELS[status] for status in record["path_status"][:count]],
        }
        for formats in _OPTIONAL_FORMATS:
            if count and not math.isnan(record[next(iter(formats))][0]):
                row |= {name: [_rounded(each, formats[name]) for each in record[name][:count]] for name in formats}
        if "delay_ns" in row:
            row["first_path"] = None if record["first_path"] == NO_PATH else record["first_path"]
            self._beyond_one_angle = True
        if not math.isnan(record["time_s"]):
            row["time_s"] = round(record["time_s"], 9)
        if TRUTH in self._state:
            # A scene may know elevations and delays that a line array's plain estimates say nothing of.
            truth = truth_fields(self._state[TRUTH], record["time_s"])
            row |= truth if self._beyond_one_angle else {"truth_deg": truth["truth_deg"]}
        if self._state.get(SYNC, {}).get("cfo_hz") is not None:
            row["cfo_hz"] = round(self._state[SYNC]["cfo_hz"], 1)
        if "track_count" in record:
            row["tracks"] = [_track(record, slot) for slot in range(record["track_count"])]
        row["format_version"] = RESULT_VERSION
        return row
