"""A codebook as JSON values, to travel inside a message or a recording's metadata."""

from collections.abc import Mapping
from typing import Any

from aodflow.dsp.errors import InputError
from aodflow.dsp.model.array import Array, Ula, UniformArray, uniform_array
from aodflow.dsp.model.codebook import Codebook
from aodflow.dsp.model.measured_array import TABLE_TYPES, MeasuredArray
from aodflow.formats.packed import from_text, pack_arrays, to_text, unpack_arrays

_MEASURED = "measured_"
_COMPLEX = "<c16"


def pack_codebook(codebook: Codebook) -> dict[str, Any]:
    """JSON values that `unpack_codebook` turns back into a codebook with the same id.

    A measured array's table follows the weights in `F`, which the wire sends apart from its small header.
    """
    array = codebook.array.nominal
    shapes, table = pack_table(codebook.array)
    packed = {
        "elements": codebook.elements,
        "beams": codebook.beams,
        "F": to_text(pack_arrays([codebook.weights.astype(_COMPLEX)]) + table),
        "spacing": float(array.spacing),
        "mirrored": bool(array.mirrored),
        "element_gains": None if array.gains is None else to_text(pack_arrays([array.element_gains.astype(_COMPLEX)])),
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
        gains, size = packed["element_gains"], packed.get("shape", packed["elements"])
        if gains is not None:
            gains = tuple(unpack_arrays(from_text(gains), {"gains": (_COMPLEX, [packed["elements"]])})["gains"])
        array = uniform_array(size, float(packed["spacing"]), bool(packed["mirrored"]), gains)
        layout = {"F": (_COMPLEX, (array.elements, packed["beams"]))}
        stored = unpack_arrays(
            from_text(packed["F"]), layout | (_layout(packed["measured"]) if "measured" in packed else {})
        )
        return Codebook(stored["F"], measured_in(stored, array) or array, packed["intervals_deg"], packed["record"])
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
    return {name: list(part.shape) for name, part in table.items()}, pack_arrays(table.values())


def unpack_table(shapes: Mapping[str, Any], content: bytes) -> dict[str, Any]:
    """`measured_fields` from what `pack_table` gave."""
    return unpack_arrays(content, _layout(shapes))


def _layout(shapes: Mapping[str, Any]) -> dict[str, Any]:
    return {_MEASURED + name: (dtype, shapes[name]) for name, dtype in TABLE_TYPES.items()}
