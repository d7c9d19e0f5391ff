"""The arrays in a user's file, whichever format it has, and choosing among them. Nothing is ever unpickled."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from aodflow.formats.atomic import atomic_write
from aodflow.formats.delimited import read_delimited
from aodflow.formats.errors import InputError, unknown_name
from aodflow.formats.hdf5 import HDF5_MAGIC, open_hdf5
from aodflow.formats.matlab import MATLAB_MAGIC, mat_bytes, open_mat
from aodflow.formats.nesting import Tree, flattened
from aodflow.formats.npy import NPY_MAGIC, NPZ_MAGIC, npz_bytes, open_npy, open_npz
from aodflow.formats.octave import is_octave_text, read_octave
from aodflow.formats.parts import complex_fields, with_joined
from aodflow.formats.stored import Stored
from aodflow.formats.suffixes import MATRIX_SUFFIXES, TEXT_SUFFIXES
from aodflow.formats.text import check_readable, looks_like_text, read_head, read_text

__all__ = [
    "MATRIX_SUFFIXES",
    "TEXT_SUFFIXES",
    "Stored",
    "candidates",
    "choose_array",
    "holds_matrices",
    "open_arrays",
    "save_arrays",
    "several",
    "split_variable",
]


_HEAD_BYTES = 4096
_OTHER_FORMATS = {
    b"version https://git-lfs": "is only a Git LFS pointer; fetch the file itself with git lfs pull",
    b"Octave-1-": "is in Octave's binary format; save it with save -v7 or save -text",
    b"\x1f\x8b": "is compressed; unpack it with gunzip",
}


def open_arrays(path: Path) -> dict[str, Stored]:
    """The file's arrays by name. The content decides the format, whatever the extension."""
    check_readable(path)
    try:
        return with_joined({name: complex_fields(array) for name, array in flattened(_variables(path)).items()})
    except InputError:
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        if "object" in str(error).lower() and isinstance(error, ValueError):
            raise InputError(f"{path} holds Python objects, which are never loaded; save plain arrays") from None
        raise InputError(f"{path} is damaged or cut short ({error}); save it again") from None


def _variables(path: Path) -> Mapping[str, Tree]:
    head, suffix = read_head(path, _HEAD_BYTES), path.suffix.lower()
    if head.startswith(NPY_MAGIC):
        return {"array": open_npy(path)}
    if head.startswith(NPZ_MAGIC):
        return open_npz(path)
    if HDF5_MAGIC in (head[:4], head[512:516]):
        return open_hdf5(path, column_major=head.startswith(MATLAB_MAGIC))
    for magic, advice in _OTHER_FORMATS.items():
        if head.startswith(magic):
            raise InputError(f"{path} {advice}")
    if head.startswith(MATLAB_MAGIC) or (suffix == ".mat" and not looks_like_text(head)):
        return open_mat(path)
    if suffix in TEXT_SUFFIXES or looks_like_text(head):
        text = read_text(path)
        return read_octave(text, path) if is_octave_text(text) else read_delimited(text, path)
    raise InputError(f"{path} is not a NumPy, MATLAB or CSV file; save it as .npy, .npz, .mat or .csv")


def holds_matrices(path: Path) -> bool:
    """Whether `open_arrays` is the way to read the file, by its extension or else by its content."""
    if path.suffix.lower() in MATRIX_SUFFIXES:
        return True
    head = read_head(path, _HEAD_BYTES) if path.is_file() else b""
    return head.startswith((NPY_MAGIC, NPZ_MAGIC + b"\3\4", MATLAB_MAGIC, HDF5_MAGIC)) or looks_like_text(head)


def save_arrays(path: Path, variables: Mapping[str, Any], force: bool, matlab: bool = False) -> None:
    """Write an `.npz`, or a file for `matlab`."""
    content = (mat_bytes if matlab else npz_bytes)(variables)
    with atomic_write(path, force) as file:
        file.write(content)


def candidates(arrays: Mapping[str, Stored], variable: str | None, path: Path, what: str) -> dict[str, Stored]:
    """The array named `variable`, or else those that can hold `what`: complex ones and matrices, if there are any."""
    if variable is not None:
        arrays = {variable: _named(arrays, variable, path)}
    numeric = {name: array for name, array in arrays.items() if array.numeric and array.size > 1}
    if not numeric:
        unread = [f"{name} is {array.note}" for name, array in arrays.items() if not array.numeric and array.note]
        cause = f"{', '.join(unread[:4])}; save the numbers as a plain matrix, as table2array gives" if unread else ""
        raise InputError(f"{path} holds no {what}: {cause or 'it has no matrix of numbers, or only an empty one'}")
    complex_ = {name: array for name, array in numeric.items() if array.dtype.kind == "c"} or numeric
    return {name: array for name, array in complex_.items() if array.size > max(array.shape)} or complex_


def _named(arrays: Mapping[str, Stored], variable: str, path: Path) -> Stored:
    """Also as MATLAB and HDF5 write names: `Y{2}`, `runs(2).Y`, `/run/Y`."""
    name = variable if variable in arrays else variable.strip("/").replace("/", ".")
    if name in arrays:
        return arrays[name]
    if found := re.fullmatch(r"(.+)[{(](\d{1,9})[})](.*)", name):
        items = arrays[found[1] + found[3]].items if found[1] + found[3] in arrays else ()
        if 1 <= int(found[2]) <= len(items):
            return items[int(found[2]) - 1]
    raise InputError(f"{path}: {unknown_name('variable', variable, arrays)}")


def several(arrays: Mapping[str, Stored], path: Path, what: str) -> InputError:
    """The error for a file in which several arrays could be `what`."""
    listed = ", ".join(f"{name} {array.shape}" for name, array in list(arrays.items())[:12])
    return InputError(f"{path} has several arrays that could be the {what}: {listed}; name one as FILE:NAME")


def choose_array(arrays: Mapping[str, Stored], variable: str | None, path: Path, what: str) -> Stored:
    """The array named `variable`, or else the only one that can hold `what`."""
    found = candidates(arrays, variable, path, what)
    if len(found) > 1:
        raise several(found, path, what)
    return next(iter(found.values()))


def split_variable(path: Path) -> tuple[Path, str | None]:
    """`data.mat:Y` is the variable `Y` in `data.mat`."""
    name, colon, variable = str(path).rpartition(":")
    if colon and not path.exists() and (name.lower().endswith(MATRIX_SUFFIXES) or Path(name).is_file()):
        return Path(name), variable
    return path, None
