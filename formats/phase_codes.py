"""Our CSV of whole numbers `c` that stand for the phases `2 pi c / 2^bits`."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aodflow.formats.errors import InputError
from aodflow.formats.types import ComplexArray, IntArray
from aodflow.formats.validation import check_version

PHASE_CODES_VERSION = 1
HEADING = re.compile(r"aodflow phase codes\W+version=(\d+)\W+bits=(\d)\W+elements=(\d+)\W+beams=(\d+)")


def phase_codes_bytes(codes: IntArray, bits: int) -> bytes:
    content, (rows, columns) = io.BytesIO(), codes.shape
    heading = f"aodflow phase codes version={PHASE_CODES_VERSION} bits={bits} elements={rows} beams={columns}"
    np.savetxt(content, codes, "%d", ",", header=heading)
    return content.getvalue()


def phasors_of_codes(codes: NDArray[Any], bits: int) -> ComplexArray:
    return np.asarray(np.exp(2j * np.pi * codes.real / 2**bits))


def decoded(heading: re.Match[str], codes: NDArray[Any], path: Path) -> ComplexArray:
    """The unit phasors of the `codes` under a `HEADING`."""
    version, bits, *shape = map(int, heading.groups())
    check_version(version, PHASE_CODES_VERSION, str(path))
    if list(codes.shape) != shape:
        raise InputError(f"{path} should hold {shape[0]} x {shape[1]} codes, not {codes.shape}; export it again")
    return phasors_of_codes(codes, bits)
