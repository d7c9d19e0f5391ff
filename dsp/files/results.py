"""Rows of results in CSV, and saved runs read back."""

import csv
import io
import json
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from aodflow.dsp.errors import InputError
from aodflow.dsp.files.atomic import atomic_write
from aodflow.dsp.files.text import read_text
from aodflow.dsp.files.validation import check_version

RESULT_VERSION = 1
TABLE_VERSION = 1

_PER_PATH = ("aod_deg", "std_deg", "snr_db")
_PER_TRACK = ("id", "aod_deg", "rate_deg_s", "std_deg")
_COLUMNS = (
    *("window", "time_s", "status", "path", *_PER_PATH, "truth_deg"),
    *(f"track_{name}" for name in _PER_TRACK),
    *("cfo_hz", "after_gap", "block", "format_version"),
)


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    """CSV lines in which no text can be taken for a formula by a spreadsheet."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_inert, row) for row in rows)
    return text.getvalue()


def save_table(path: Path, rows: Sequence[dict[str, Any]], force: bool) -> None:
    """Write rows with the same keys as CSV, with a last column for the format's version."""
    lines: list[list[Any]] = [[*rows[0], "format_version"], *([*row.values(), TABLE_VERSION] for row in rows)]
    with atomic_write(path, force) as file:
        file.write(csv_text(lines).encode())


def _inert(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    cell = cell.replace("\r", " ")
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith("\t") else cell


def csv_lines(rows: Iterable[dict[str, Any]], header: bool) -> Iterator[str]:
    """The lines of each window together. The n-th line holds its n-th path, true angle and track."""
    if header:
        yield csv_text([_COLUMNS])
    for row in rows:
        lists = {name: row.get(name, []) for name in (*_PER_PATH, "truth_deg")}
        lists["path"] = range(len(row["aod_deg"]))
        lists |= {f"track_{name}": [track[name] for track in row.get("tracks", [])] for name in _PER_TRACK}
        lines = []
        for line in range(max(1, *map(len, lists.values()))):
            cells = row | {name: values[line] if line < len(values) else None for name, values in lists.items()}
            lines.append([cells.get(name) for name in _COLUMNS])
        yield csv_text(lines)


def read_results(path: Path) -> list[dict[str, Any]]:
    """The rows of a run saved as JSON Lines or CSV. A last line cut short by a crash is left out."""
    text = read_text(path)
    lines = [line for line in text.split("\n") if line.strip()]
    try:
        rows = list(_json_rows(lines) if text.lstrip().startswith("{") else _csv_rows(lines))
        for row in rows:
            check_version(row.get("format_version", 1), RESULT_VERSION, str(path))
            if len(row["aod_deg"]) != len(row["std_deg"]):
                raise KeyError("std_deg")
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, csv.Error, RecursionError) as error:
        raise InputError(f"{path} is not the JSON Lines or CSV that aodflow run writes ({error!r})") from None
    if not rows:
        raise InputError(f"{path} holds no estimates")
    return rows


def _json_rows(lines: list[str]) -> Iterator[dict[str, Any]]:
    return map(json.loads, lines if lines[-1].rstrip().endswith("}") else lines[:-1])


def _csv_rows(lines: list[str]) -> Iterator[dict[str, Any]]:
    rows: dict[tuple[str, str], dict[str, Any]] = {}
    for line in csv.DictReader(lines):
        if line["format_version"] is None:
            continue
        first = {"window": int(line["window"]), "status": line["status"], "format_version": int(line["format_version"])}
        row = rows.setdefault((line["block"], line["window"]), first | {name: [] for name in _PER_PATH})
        row |= {name: float(line[name]) for name in ("time_s", "cfo_hz") if line[name]}
        row |= {"block": line["block"]} if line["block"] else {}
        row |= {"after_gap": True} if line["after_gap"] else {}
        for name in (*_PER_PATH, "truth_deg"):
            if line[name]:
                row.setdefault(name, []).append(float(line[name]))
        if line["track_id"]:
            track = {name: float(line[f"track_{name}"]) for name in _PER_TRACK}
            row.setdefault("tracks", []).append(track | {"id": int(line["track_id"])})
    return iter(rows.values())
