"""NumPy's `.npy` and `.npz`. Nothing is ever unpickled."""

import io
import zipfile
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aodflow.formats.stored import Index, Stored, check_unpacked_size

NPY_MAGIC, NPZ_MAGIC = b"\x93NUMPY", b"PK"


def open_npy(path: Path) -> Stored:
    mapped = np.load(path, mmap_mode="r")
    order = "F" if np.isfortran(mapped) else "C"
    layout = {"dtype": mapped.dtype, "shape": mapped.shape, "offset": mapped.offset, "order": order}
    return Stored(mapped.shape, mapped.dtype, partial(_read, path.absolute(), layout))


def _read(path: Path, layout: dict[str, Any], index: Index) -> NDArray[Any]:
    # Mapped anew for each read, so that the pages read do not stay in memory.
    return np.array(np.memmap(path, mode="r", **layout)[index])


def open_npz(path: Path) -> dict[str, Stored]:
    with zipfile.ZipFile(path) as archive:
        check_unpacked_size(sum(member.file_size for member in archive.infolist()), path)
    with np.load(path) as stored:
        return {name: Stored.of(np.asarray(stored[name])) for name in stored.files}


def npz_bytes(variables: Mapping[str, Any]) -> bytes:
    content = io.BytesIO()
    np.savez(content, **variables)
    return content.getvalue()


def npy_header(shape: tuple[int, ...], dtype: str) -> bytes:
    """It is padded, so that it keeps its length while the first axis grows."""
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": dtype, "fortran_order": False, "shape": shape})
    return header.getvalue()
