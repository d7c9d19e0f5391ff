"""The text that Octave's `save` writes by default."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from aodflow.formats.errors import InputError
from aodflow.formats.nesting import Tree
from aodflow.formats.stored import Stored, check_unpacked_size

_VARIABLE = re.compile(r"^[#%] name: (.*)\n[#%] type: (?:global )?(.*)\n", re.MULTILINE)
_FACT = re.compile(r"^[#%] (\w+): *(\d+) *$", re.MULTILINE)
_COMMENT = re.compile(r"^[#%].*$", re.MULTILINE)
_NUMBERS = re.compile(r"(float |u?int\d+ |bool )?(complex )?(diagonal )?(matrix|scalar)|bool")

_Record = tuple[str, str, str]
"""A variable's name, its type, and the text up to the next name."""


def is_octave_text(text: str) -> bool:
    return _VARIABLE.search(text, 0, 4096) is not None


def read_octave(text: str, path: Path) -> dict[str, Tree]:
    pieces = _VARIABLE.split(text)
    records = zip(map(str.strip, pieces[1::3]), map(str.strip, pieces[2::3]), pieces[3::3], strict=True)
    return {record[0]: _tree(record, records, path) for record in records}


def _tree(record: _Record, following: Iterator[_Record], path: Path) -> Tree:
    """A structure or a cell array takes its members from the records that follow."""
    name, kind, body = record
    if not _NUMBERS.fullmatch(kind) and kind not in ("cell", "struct", "scalar struct"):
        return Stored.unread(f"an Octave {kind}")
    facts = {key: int(value) for key, value in _FACT.findall(body)}
    words = re.sub(r"[(),]", " ", _COMMENT.sub("", body)).split()
    axes = facts.get("ndims", 0)
    shape = tuple(map(int, words[:axes])) or (facts.get("rows", 1), facts.get("columns", 1))
    if not _NUMBERS.fullmatch(kind):
        members = []
        for _ in range(math.prod(shape) if kind == "cell" else facts.get("length", 0)):
            if (member := next(following, None)) is None:
                raise InputError(f"{path} is cut short within {name}; save it again")
            members.append((member[0], _tree(member, following, path)))
        return [tree for _, tree in members] if kind == "cell" else dict(members)
    values = np.array(["nan" if word == "NA" else word for word in words[axes:]], float)
    if len(values) != (min(shape) if "diagonal" in kind else math.prod(shape)) * (2 if "complex" in kind else 1):
        raise InputError(f"{path}: {name} lacks the values for its shape {shape}, or has too many; save it again")
    values = values.view(complex) if "complex" in kind else values
    if "diagonal" in kind:
        check_unpacked_size(16 * math.prod(shape), path)
        diagonal, values = values, np.zeros(shape, values.dtype)
        np.fill_diagonal(values, diagonal)
    return Stored.of(values.reshape(shape, order="F" if axes else "C"), column_major=True)
