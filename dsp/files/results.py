"""Rows of results in CSV, and saved runs read back."""

import csv
import io
import json
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, model_validator

from aodflow.dsp.errors import InputError
from aodflow.dsp.estimation.result import Status
from aodflow.dsp.files.atomic import atomic_write
from aodflow.dsp.files.cells import number_in, split_table
from aodflow.dsp.files.text import read_text
from aodflow.dsp.files.validation import check_version, parse_table

RESULT_VERSION = 1
TABLE_VERSION = 1

_PER_PATH = ("aod_deg", "std_deg", "snr_db")
_RANGES = ("range_m", "range_std_m")
_LATER_PER_PATH = ("path_status", *_RANGES)  # last in CSV, so that the columns before them keep their places
_PER_TRACK = ("id", "aod_deg", "rate_deg_s", "std_deg")
_COLUMNS = (
    *("window", "time_s", "status", "path", *_PER_PATH, "truth_deg"),
    *(f"track_{name}" for name in _PER_TRACK),
    *("cfo_hz", "after_gap", "block", "format_version"),
    *_LATER_PER_PATH,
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
        lists = {name: row.get(name, []) for name in (*_PER_PATH, *_LATER_PER_PATH, "truth_deg")}
        lists["path"] = range(len(row["aod_deg"]))
        lists |= {f"track_{name}": [track[name] for track in row.get("tracks", [])] for name in _PER_TRACK}
        lines = []
        for line in range(max(1, *map(len, lists.values()))):
            cells = row | {name: values[line] if line < len(values) else None for name, values in lists.items()}
            lines.append([cells.get(name) for name in _COLUMNS])
        yield csv_text(lines)


_Label = Annotated[str, AfterValidator(lambda label: Status.named(label.strip()).label)]


class _Track(BaseModel):
    id: int
    aod_deg: float


class _Row(BaseModel):
    """What must hold of a saved row for it to be drawn."""

    model_config = ConfigDict(defer_build=True, allow_inf_nan=False, extra="allow")

    format_version: int = RESULT_VERSION
    window: int
    status: _Label
    path_status: list[_Label] = []
    aod_deg: list[float]
    std_deg: list[float]
    snr_db: list[float]
    time_s: float = 0.0
    truth_deg: list[float] = []
    tracks: list[_Track] = []

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        if not len(self.aod_deg) == len(self.std_deg) == len(self.snr_db):
            raise ValueError("it needs as many std_deg and snr_db as aod_deg")
        if "path_status" not in self.model_fields_set:  # in older files, every path has its window's
            self.path_status = [self.status] * len(self.aod_deg)
        if len(self.path_status) != len(self.aod_deg):
            raise ValueError("it needs as many path_status as aod_deg")
        return self


def read_results(path: Path) -> list[dict[str, Any]]:
    """The rows of a run saved as JSON Lines or CSV. A last line cut short by a crash is left out."""
    text, rows = read_text(path), []
    for line, values in _json_rows(text, path) if text.lstrip().startswith("{") else _csv_rows(text, path):
        row = parse_table(_Row, values, f"{path}, line {line}")
        check_version(row.format_version, RESULT_VERSION, str(path))
        rows.append(row.model_dump(exclude_unset=True))
    if not rows:
        raise InputError(f"{path} holds no estimates")
    return rows


def _json_rows(text: str, path: Path) -> Iterator[tuple[int, Any]]:
    lines = text.split("\n")
    for number, line in enumerate(lines, 1):
        try:
            yield from [(number, json.loads(line))] if line.strip() else []
        except (ValueError, RecursionError) as error:
            if number < len(lines):
                raise InputError(f"{path}, line {number} is not JSON ({error}); mend or remove it") from None


def _csv_rows(text: str, path: Path) -> Iterable[tuple[int, Any]]:
    header, lines = split_table(text, path)
    if missing := [name for name in ("window", "status", *_PER_PATH) if name not in header]:
        raise InputError(f"{path} has no column {missing[0]!r}; give the JSON Lines or CSV that aodflow run writes")
    if not text.endswith("\n") and len(lines[max(lines)]) < len(header):
        del lines[max(lines)]
    rows: list[tuple[int, dict[str, Any]]] = []
    latest: dict[str | None, dict[str, Any]] = {}
    for number, line in lines.items():
        cells = {name: cell for name, cell in zip(header, line, strict=False) if cell and name in _COLUMNS}
        texts = {name: cells.pop(name) for name in ("status", "block", "after_gap") if name in cells}
        path_status = cells.pop("path_status", None)
        values = {name: number_in(cell, path, number).real for name, cell in cells.items()}
        row = latest.get(texts.get("block"))
        if row is None or row.get("window") != values.get("window") or values.get("path") == 0:
            row = latest[texts.get("block")] = texts | {name: [] for name in _PER_PATH}
            row |= {name: values[name] for name in ("window", "time_s", "format_version") if name in values}
            rows.append((number, row))
        for name in values.keys() & {*_PER_PATH, "truth_deg"}:
            row.setdefault(name, []).append(values[name])
        if path_status:
            row.setdefault("path_status", []).append(path_status)
        for name in _RANGES if "aod_deg" in values else ():  # an empty cell is a path that is too far to show one
            if name in values or name in row:
                row.setdefault(name, [None] * (len(row["aod_deg"]) - 1)).append(values.get(name))
        if "track_id" in values:
            row.setdefault("tracks", []).append({name: values.get(f"track_{name}") for name in _PER_TRACK})
    return rows
