"""Arrays as their bytes in a row, and those bytes as base64, for JSON."""

import base64
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray


def to_text(content: bytes) -> str:
    return base64.b64encode(content).decode()


def from_text(text: str) -> bytes:
    return base64.b64decode(text, validate=True)


def pack_arrays(arrays: Iterable[NDArray[Any]]) -> bytes:
    return b"".join(array.tobytes() for array in arrays)


def unpack_arrays(content: bytes, layout: Mapping[str, tuple[Any, Iterable[Any]]]) -> dict[str, NDArray[Any]]:
    """The arrays that `layout` gives the type and the shape of, in order. They must fill `content`."""
    arrays, start = {}, 0
    for name, (dtype, sizes) in layout.items():
        shape = tuple(map(int, sizes))
        arrays[name] = np.frombuffer(content, dtype, math.prod(shape), start).reshape(shape)
        start += arrays[name].nbytes
    if start != len(content):
        raise ValueError(f"{len(content) - start} bytes are left over")
    return arrays
