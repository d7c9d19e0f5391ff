"""Complex matrices in CSV and other delimited text."""

import csv
import re
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from aodflow.dsp.errors import InputError
from aodflow.dsp.files.text import read_text
from aodflow.dsp.files.validation import check_version
from aodflow.dsp.types import ComplexArray, RealArray

Columns = Literal["interleaved", "split"]
"""Real and imaginary parts alternate, or all the real ones come first."""

PHASE_CODES_VERSION = 1
_PHASE_CODES = re.compile(r"aodflow phase codes\W+version=(\d+)\W+bits=(\d)\b")
_PART = re.compile(r"(?<![a-z])(re(?:al)?|im(?:ag(?:inary)?)?|i|q)(?![a-z])")
_COUNTERS = {"", "index", "n", "row", "snapshot", "element", "time", "time_s", "t"}


def phase_codes_heading(bits: int) -> str:
    """The first line of a file of phase codes."""
    return f"# aodflow phase codes version={PHASE_CODES_VERSION} bits={bits} rows=elements columns=beams"


def paired(parts: RealArray, columns: Columns) -> ComplexArray:
    """The complex matrix (rows, n) in a real one (rows, 2 n)."""
    if parts.shape[1] % 2:
        raise InputError(f"{parts.shape[1]} columns cannot be pairs of real and imaginary parts")
    real, imaginary = (parts[:, ::2], parts[:, 1::2]) if columns == "interleaved" else np.hsplit(parts, 2)
    return np.stack([real, imaginary], axis=-1).astype(float).view(complex)[..., 0]


def read_delimited(path: Path) -> NDArray[Any]:
    """The file's matrix: complex if its cells or its header say so, and otherwise real."""
    text = read_text(path)
    header, rows = _split(text, path)
    cells = np.array(rows)
    if codes := _PHASE_CODES.search(text):
        check_version(int(codes[1]), PHASE_CODES_VERSION, str(path))
        return np.asarray(np.exp(2j * np.pi * cells.real / 2 ** int(codes[2])))
    names = [name.strip("# ").lower() for name in header] if len(header) == cells.shape[1] else []
    if names and names[0] in _COUNTERS and not cells[:, 0].imag.any():
        names, cells = names[1:], cells[:, 1:]
    if cells.imag.any():
        return cells
    return _by_header(cells.real, names, path)


def _by_header(parts: RealArray, names: list[str], path: Path) -> NDArray[Any]:
    marks = [_PART.search(name) for name in names]
    if not marks or not all(marks):
        return parts
    kinds = [mark[1] for mark in marks if mark]
    imaginary = np.array([kind == "q" if "q" in kinds else kind.startswith("i") for kind in kinds])
    if 2 * imaginary.sum() != len(imaginary):
        raise InputError(f"{path} does not name as many real columns as imaginary ones; mend its header")
    stems = np.array([re.sub(r"[\W_]", "", _PART.sub("", name, count=1)) for name in names])
    if stems[imaginary].tolist() != stems[~imaginary].tolist():
        raise InputError(f"{path} has its real and imaginary columns in different orders; put both in beam order")
    return paired(np.hstack([parts[:, ~imaginary], parts[:, imaginary]]), "split")


def _split(text: str, path: Path) -> tuple[list[str], list[list[complex]]]:
    """The last line of words above the numbers, and the numbers."""
    lines = text.split("\n")
    body = [line for line in lines if re.search(r"\d", line) and not line.lstrip('" ').startswith("#")]
    if not body:
        raise InputError(f"{path} holds no numbers")
    sample = re.sub(r'"[^"]*"', "", body[len(body) // 2]).strip()
    delimiter = next((mark for mark in "\t;|," if mark in sample), " ")
    if delimiter == " ":
        lines = [re.sub(r"\s+([+-])\s+", r"\1", line).strip() for line in lines]
    header: list[str] = []
    rows: list[list[complex]] = []
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            while cells and not cells[-1].strip():
                cells.pop()
            numbers = [_number(cell) for cell in cells]
            if not cells or (rows and cells[0].startswith("#")):
                continue
            # pandas names unnamed columns 0, 1, 2...
            counted = [cell for cell in cells if cell] == [str(n) for n in range(sum(map(bool, cells)))]
            words = all(number is None for number in numbers) or cells[0].startswith("#")
            if not rows and (words or (counted and len(cells) > 2)):
                header = cells if len(cells) > 1 or not header else header
                continue
            where = f"{path}, line {reader.line_num}"
            if None in numbers:
                cell = cells[numbers.index(None)]
                raise InputError(f"{where}: {cell!r:.40} is not a number such as 1.5, 1+2i or 1+2j; mend it")
            if rows and len(numbers) != len(rows[0]):
                raise InputError(f"{where} has {len(numbers)} values but the first row has {len(rows[0])}")
            rows.append([number for number in numbers if number is not None])
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from None
    if not rows:
        raise InputError(f"{path} holds no row of numbers such as 1.5, 1+2i or 1+2j")
    return header, rows


def _number(cell: str) -> complex | None:
    text = re.sub(r"\s*([+-])\s*", r"\1", cell.strip().lower().replace("\N{MINUS SIGN}", "-"))
    if not re.search(r"\d|nan|inf", text):
        return None  # a bare i or j is a column's name
    if "." not in text:
        text = text.replace(",", ".")  # a comma left inside a cell is a decimal mark
    try:
        return complex(re.sub(r"\*?(im|i)(\)?)$", r"j\2", text).replace("+-", "-"))
    except ValueError:
        return None
