"""A codebook as JSON values, to travel inside a message or a recording's metadata."""

import base64
from collections.abc import Mapping
from typing import Any

import numpy as np

from aodflow.dsp.errors import InputError
from aodflow.dsp.model.array import Ula, uniform_array
from aodflow.dsp.model.codebook import Codebook
from aodflow.dsp.types import ComplexArray


def pack_codebook(codebook: Codebook) -> dict[str, Any]:
    """JSON values that `unpack_codebook` turns back into a codebook with the same id."""
    array = codebook.array.nominal
    packed = {
        "elements": codebook.elements,
        "beams": codebook.beams,
        "F": _encode(codebook.weights),
        "spacing": float(array.spacing),
        "mirrored": bool(array.mirrored),
        "element_gains": None if array.gains is None else _encode(array.element_gains),
        "intervals_deg": [list(interval) for interval in codebook.intervals_deg],
        "record": codebook.record,
    }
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
        weights = _decode(packed["F"]).reshape(array.elements, packed["beams"])
        return Codebook(weights, array, packed["intervals_deg"], packed["record"])
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"the stored codebook is damaged: {error}") from None


def _encode(values: ComplexArray) -> str:
    return base64.b64encode(values.astype("<c16").tobytes()).decode()


def _decode(text: str) -> ComplexArray:
    return np.frombuffer(base64.b64decode(text, validate=True), "<c16")
