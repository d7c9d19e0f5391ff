"""MATLAB's files up to v7, through SciPy. Those of v7.3 are HDF5."""

import io
import math
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

import numpy as np

from aodflow.formats.nesting import Tree
from aodflow.formats.stored import Stored, check_unpacked_size

MATLAB_MAGIC = b"MATLAB"
_MOST_SPARSE_VALUES = 2**20


def open_mat(path: Path) -> dict[str, Tree]:
    """Objects, such as strings, dates, tables and maps, are listed but not read."""
    from scipy.io import loadmat, whosmat
    from scipy.io.matlab import MatlabOpaque, matfile_version, varmats_from_mat

    variables: dict[str, Tree] = {}
    unpacked = 0
    with path.open("rb") as file:
        # One variable at a time, since SciPy gives every object the same name and cannot list a file that has one.
        version = matfile_version(cast(Any, file))[0]
        singles: list[Any] = (
            [single for name, single in varmats_from_mat(cast(Any, file)) if name] if version else [file]
        )
        for single in singles:
            with suppress(TypeError):  # an object has no shape
                unpacked += sum(8 * math.prod(shape) for _, shape, kind in whosmat(single) if kind != "sparse")
            check_unpacked_size(unpacked, path)
            for name, value in loadmat(single).items():
                if isinstance(value, MatlabOpaque):
                    texts = [each.decode("latin-1") for each in value.item(0) if isinstance(each, bytes)]
                    variables[texts[0] if texts else name] = Stored.unread(f"a MATLAB {(texts or ['object'])[-1]}")
                elif not name.startswith("__"):
                    variables[name] = _tree(value)
    return variables


def _tree(value: Any) -> Tree:
    from scipy.io.matlab import MatlabFunction, MatlabOpaque

    if hasattr(value, "toarray") and math.prod(value.shape) <= _MOST_SPARSE_VALUES:
        value = value.toarray()
    if isinstance(value, MatlabOpaque | MatlabFunction) or not isinstance(value, np.ndarray):
        return Stored.unread("a MATLAB object")
    if fields := value.dtype.names:
        return [{field: _tree(each[field]) for field in fields} for each in value.ravel("F")]
    if value.dtype == object:
        return [_tree(each) for each in value.ravel("F")]
    return Stored.of(value, column_major=True)


def mat_bytes(variables: Mapping[str, Any]) -> bytes:
    from scipy.io import savemat

    content = io.BytesIO()
    savemat(cast(Any, content), dict(variables))
    return content.getvalue()
