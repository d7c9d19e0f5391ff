"""A codebook as JSON values, to travel inside a message or a recording's metadata."""

import base64
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from aodflow.dsp.errors import InputError
from aodflow.dsp.model.array import Array, Ula, UniformArray, uniform_array
from aodflow.dsp.model.codebook import Codebook
from aodflow.dsp.model.measured_array import TABLE_TYPES, MeasuredArray
from aodflow.dsp.types import ComplexArray

_MEASURED = "measured_"


def pack_codebook(codebook: Codebook) -> dict[str, Any]:
    """JSON values that `unpack_codebook` turns back into a codebook with the same id.

    A measured array's table follows the weights in `F`, which the wire sends apart from its small header.
    """
    array = codebook.array.nominal
    shapes, table = pack_table(codebook.array)
    packed = {
        "elements": codebook.elements,
        "beams": codebook.beams,
        "F": _encode(codebook.weights, table),
        "spacing": float(array.spacing),
        "mirrored": bool(array.mirrored),
        "element_gains": None if array.gains is None else _encode(array.element_gains),
        "intervals_deg": [list(interval) for interval in codebook.intervals_deg],
        "record": codebook.record,
    }
    packed |= {"measured": shapes} if shapes else {}
    return packed | ({"shape": list(array.shape)} if array.axes > 1 else {})


def needs_version_2(codebook: Codebook) -> bool:
    """Whether a reader of version 1, which knows only uniform lines, would misread the codebook."""
    return not isinstance(codebook.array, Ula)


def unpack_codebook(packed: Mapping[str, Any]) -> Codebook:
    """The inverse of `pack_codebook`; anything malformed is an `InputError`."""
    try:
        gains = None if packed["element_gains"] is None else tuple(_decode(packed["element_gains"]))
        size = packed.get("shape", packed["elements"])
        array = uniform_array(size, float(packed["spacing"]), bool(packed["mirrored"]), gains)
        content, measured = base64.b64decode(packed["F"], validate=True), None
        if "measured" in packed:
            end = 16 * array.elements * int(packed["beams"])
            content, measured = content[:end], measured_in(unpack_table(packed["measured"], content[end:]), array)
        weights = np.frombuffer(content, "<c16").reshape(array.elements, packed["beams"])
        return Codebook(weights, measured or array, packed["intervals_deg"], packed["record"])
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"the stored codebook is damaged: {error}") from None


def measured_fields(array: Array | None) -> dict[str, Any]:
    """A measured array's table, under the names that it has in files; nothing for any other array."""
    return {_MEASURED + name: part for name, part in array.table.items()} if isinstance(array, MeasuredArray) else {}


def measured_in(stored: Mapping[str, Any], nominal: UniformArray) -> MeasuredArray | None:
    """The inverse of `measured_fields`."""
    table = {name: stored[_MEASURED + name] for name in TABLE_TYPES if _MEASURED + name in stored}
    return MeasuredArray(nominal, table) if table else None


def pack_table(array: Array | None) -> tuple[dict[str, list[int]], bytes]:
    """The shapes of a measured array's parts, and their bytes in a row; both empty for any other array."""
    table = array.table if isinstance(array, MeasuredArray) else {}
    return {name: list(part.shape) for name, part in table.items()}, b"".join(part.tobytes() for part in table.values())


def unpack_table(shapes: Mapping[str, Any], content: bytes) -> dict[str, Any]:
    """`measured_fields` from what `pack_table` gave."""
    stored, start = {}, 0
    for name, dtype in TABLE_TYPES.items():
        part = np.frombuffer(content, dtype, math.prod(map(int, shapes[name])), start).reshape(shapes[name])
        stored[_MEASURED + name], start = part, start + part.nbytes
    return stored


def _encode(values: ComplexArray, following: bytes = b"") -> str:
    return base64.b64encode(values.astype("<c16").tobytes() + following).decode()


def _decode(text: str) -> ComplexArray:
    return np.frombuffer(base64.b64decode(text, validate=True), "<c16")
