"""Complex matrices in CSV and other delimited text."""

import re
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from aodflow.formats.cells import number_in, parse_number, split_table
from aodflow.formats.errors import InputError
from aodflow.formats.text import read_text
from aodflow.formats.types import ComplexArray, RealArray
from aodflow.formats.validation import check_version

Columns = Literal["interleaved", "split"]
"""Real and imaginary parts alternate, or all the real ones come first."""

PHASE_CODES_VERSION = 1
_PHASE_CODES = re.compile(r"aodflow phase codes\W+version=(\d+)\W+bits=(\d)\W+elements=(\d+)\W+beams=(\d+)")
_PART = re.compile(r"(?<![a-z])(re(?:al)?|im(?:ag(?:inary)?)?|i|q)(?![a-z])")
_COUNTERS = {"", "index", "n", "row", "snapshot", "element", "time", "time_s", "t"}


def phase_codes_heading(bits: int, elements: int, beams: int) -> str:
    """The first line of a file of phase codes."""
    return f"# aodflow phase codes version={PHASE_CODES_VERSION} bits={bits} elements={elements} beams={beams}"


def paired(parts: RealArray, columns: Columns) -> ComplexArray:
    """The complex matrix (rows, n) in a real one (rows, 2 n)."""
    if parts.shape[1] % 2:
        raise InputError(f"{parts.shape[1]} columns cannot be pairs of real and imaginary parts")
    real, imaginary = (parts[:, ::2], parts[:, 1::2]) if columns == "interleaved" else np.hsplit(parts, 2)
    return np.stack([real, imaginary], axis=-1).astype(float).view(complex)[..., 0]


def read_delimited(path: Path) -> NDArray[Any]:
    """The file's matrix: complex if its cells or its header say so, and otherwise real."""
    text = read_text(path)
    header, rows = split_table(text, path)
    header, cells = numbers_in(header, rows, path)
    if codes := _PHASE_CODES.search(text):
        version, bits, *shape = map(int, codes.groups())
        check_version(version, PHASE_CODES_VERSION, str(path))
        if list(cells.shape) != shape:
            raise InputError(f"{path} should hold {shape[0]} x {shape[1]} codes, not {cells.shape}; export it again")
        return np.asarray(np.exp(2j * np.pi * cells.real / 2**bits))
    if header and header[0] in _COUNTERS and not cells[:, 0].imag.any():
        header, cells = header[1:], cells[:, 1:]
    return cells[:, numbered_order(header)] if cells.imag.any() else paired_by_header(cells.real, header, path)


def numbers_in(header: list[str], rows: dict[int, list[str]], path: Path) -> tuple[list[str], ComplexArray]:
    """The values and their columns' names, if they have any. A named column of notes is left out."""
    notes = {
        column
        for column in range(len(header))
        if all(column >= len(row) or parse_number(row[column]) is None for row in rows.values())
        and not re.search(r"\d", header[column])
    }
    values: list[list[complex]] = []
    for line, row in rows.items():
        values.append([number_in(cell, path, line) for column, cell in enumerate(row) if column not in notes])
        if len(values[-1]) != len(values[0]):
            raise InputError(f"{path}, line {line} has {len(values[-1])} values but the first row has {len(values[0])}")
    names = [name for column, name in enumerate(header) if column not in notes]
    return names if len(names) == len(values[0]) else [], np.array(values)


def numbered_order(names: list[str]) -> slice | list[int]:
    """The order of columns that are numbered alike, such as beam2, beam0, beam1; otherwise as they are."""
    numbered = [found for name in names if (found := re.fullmatch(r"(\D*)(\d+)(\D*)", name))]
    if len(numbered) < len(names) or len({(found[1], found[3]) for found in numbered}) != 1:
        return slice(None)
    return sorted(range(len(names)), key=lambda column: int(numbered[column][2]))


def paired_by_header(parts: RealArray, names: list[str], path: Path) -> NDArray[Any]:
    marks = [_PART.search(name) for name in names]
    if not marks or not all(marks):
        # A number that is used twice may name a real and an imaginary part.
        return parts[:, numbered_order(names)] if len(set(names)) == len(names) else parts
    kinds = [mark[1] for mark in marks if mark]
    imaginary = np.array([kind == "q" if "q" in kinds else kind.startswith("i") for kind in kinds])
    stems = np.array([re.sub(r"[\W_]", "", _PART.sub("", name, count=1)) for name in names])
    real, imag = (np.flatnonzero(side)[numbered_order(stems[side].tolist())] for side in (~imaginary, imaginary))
    if stems[real].tolist() != stems[imag].tolist():
        raise InputError(f"{path} does not name an imaginary column for each real one; mend its header")
    return paired(parts[:, [*real, *imag]], "split")
