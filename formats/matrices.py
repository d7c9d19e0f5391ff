"""The arrays in a user's `.npy`, `.npz`, `.mat` or CSV file. Nothing is ever unpickled."""

import math
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aodflow.formats.delimited import read_delimited
from aodflow.formats.errors import InputError, unknown_name
from aodflow.formats.text import check_readable

TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
MATRIX_SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5", *TEXT_SUFFIXES)
MOST_UNPACKED_BYTES = 2**31

_HDF5 = b"\x89HDF"


@dataclass(frozen=True)
class Stored:
    """An array in a file. `read(index)` gives that part of it, so that a large one need not fit in memory."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[tuple[slice, ...]], NDArray[Any]]

    @classmethod
    def of(cls, values: NDArray[Any]) -> "Stored":
        return cls(values.shape, values.dtype, lambda index: np.asarray(values[index]))

    def whole(self) -> NDArray[Any]:
        return self.read((slice(None),) * len(self.shape))

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def open_arrays(path: Path) -> dict[str, Stored]:
    """The file's arrays by name. The content decides the format, whatever the extension."""
    check_readable(path)
    try:
        with path.open("rb") as file:
            head = file.read(516)
        if head.startswith(b"\x93NUMPY"):
            return {"array": _open_npy(path)}
        if head.startswith(b"PK"):
            return _open_npz(path)
        if _HDF5 in (head[:4], head[512:]):
            return _open_hdf5(path, column_major=head.startswith(b"MATLAB"))
        if head.startswith(b"MATLAB") or path.suffix.lower() == ".mat":
            return _open_mat(path)
        if path.suffix.lower() in TEXT_SUFFIXES:
            return {"array": Stored.of(read_delimited(path))}
    except InputError:
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        if "object" in str(error).lower() and isinstance(error, ValueError):
            raise InputError(f"{path} holds Python objects, which are never loaded; save plain arrays") from None
        raise InputError(f"{path} is damaged or cut short ({error}); save it again") from None
    raise InputError(f"{path} is not a NumPy, MATLAB or CSV file; save it as .npy, .npz, .mat or .csv")


def choose_array(arrays: dict[str, Stored], variable: str | None, path: Path, what: str) -> Stored:
    """The array named `variable`, or else the only one that can hold `what`."""
    if variable is not None:
        if variable not in arrays:
            raise InputError(f"{path}: {unknown_name('variable', variable, arrays)}")
        arrays = {variable: arrays[variable]}
    numeric = {name: array for name, array in arrays.items() if array.dtype.kind in "biufc" and array.size > 1}
    complex_ = {name: array for name, array in numeric.items() if array.dtype.kind == "c"} or numeric
    matrices = {name: array for name, array in complex_.items() if array.size > max(array.shape)} or complex_
    if not matrices:
        raise InputError(f"{path} holds no {what}: it has no matrix of numbers, or only an empty one")
    if len(matrices) > 1:
        listed = ", ".join(f"{name} {array.shape}" for name, array in matrices.items())
        raise InputError(f"{path} has several arrays that could be the {what}: {listed}; name one as FILE:NAME")
    return next(iter(matrices.values()))


def split_variable(path: Path) -> tuple[Path, str | None]:
    """`data.mat:Y` is the variable `Y` in `data.mat`."""
    name, colon, variable = path.name.rpartition(":")
    if colon and name.lower().endswith(MATRIX_SUFFIXES) and not path.exists():
        return path.with_name(name), variable
    return path, None


def _open_npy(path: Path) -> Stored:
    # Mapped anew for each read, so that the pages read do not stay in memory.
    mapped = np.load(path, mmap_mode="r")
    return Stored(mapped.shape, mapped.dtype, lambda index: np.array(np.load(path, mmap_mode="r")[index]))


def _open_npz(path: Path) -> dict[str, Stored]:
    with zipfile.ZipFile(path) as archive:
        _check_unpacked_size(sum(member.file_size for member in archive.infolist()), path)
    with np.load(path) as stored:
        return {name: Stored.of(np.asarray(stored[name])) for name in stored.files}


def _open_mat(path: Path) -> dict[str, Stored]:
    from scipy.io import loadmat, whosmat

    _check_unpacked_size(sum(8 * math.prod(shape) for _, shape, _ in whosmat(path)), path)
    arrays = {}
    waiting = [(name, value) for name, value in loadmat(path).items() if not name.startswith("__")]
    while waiting:
        name, value = waiting.pop(0)
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            waiting += [(f"{name}.{field}", value[field].item()) for field in value.dtype.names]
        elif isinstance(value, np.ndarray):
            arrays[name] = Stored.of(value)
    return arrays


def _open_hdf5(path: Path, column_major: bool) -> dict[str, Stored]:
    import h5py

    def read(name: str, index: tuple[slice, ...]) -> NDArray[Any]:
        with h5py.File(path, "r") as file:
            values = np.asarray(file[name][index[::-1] if column_major else index])
        if values.dtype.names:
            values = values[values.dtype.names[0]] + 1j * values[values.dtype.names[1]]
        return values.T if column_major else values

    arrays = {}

    def visit(name: str, item: Any) -> None:
        # External and virtual datasets would read other files.
        if not isinstance(item, h5py.Dataset) or name.startswith("#") or item.external or item.is_virtual:
            return
        if item.shape is None or item.attrs.get("MATLAB_empty") or item.attrs.get("MATLAB_class") in (b"char", "char"):
            return
        dtype = item.dtype
        if dtype.names in (("real", "imag"), ("r", "i")):
            dtype = np.result_type(dtype[0], 1j)
        shape = item.shape[::-1] if column_major else item.shape
        arrays[name.replace("/", ".")] = Stored(shape, dtype, partial(read, name))

    with h5py.File(path, "r") as file:
        file.visititems(visit)
    return arrays


def _check_unpacked_size(size: int, path: Path) -> None:
    if size > MOST_UNPACKED_BYTES:
        raise InputError(f"{path} unpacks to more than 2 GiB; save it as .npy or .mat v7.3, which are streamed")
