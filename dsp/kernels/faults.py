"""One pass over a window's samples for NaN, silence and clipping."""

from typing import Any

import numpy as np

from aodflow.dsp.estimation.result import Status
from aodflow.dsp.kernels.compiler import kernel, step
from aodflow.dsp.types import IntArray

_LEAST_PILE = 5
_BLOCK = 1024  # values; only a block that reaches the top so far is read twice
_BAD, _CLIPPED = int(Status.BAD_SAMPLES), int(Status.CLIPPED)


@step
def _top_and_pile(values: IntArray, size_mask: int) -> tuple[Any, int]:
    """The largest size, and how many values have it."""
    word = values.dtype.type  # Numba would widen to 64 bits
    top, pile = word(0), 0
    for first in range(0, len(values), _BLOCK):
        block, highest, count = values[first : first + _BLOCK], word(0), word(0)
        for i in range(len(block)):
            highest = max(highest, word(block[i] & size_mask))
        if highest >= top:
            for i in range(len(block)):
                count = word(count + (word(block[i] & size_mask) == highest))
            top, pile = highest, count + (pile if highest == top else 0)
    return top, pile


@step
def _has_silent_row(values: IntArray, width: int, size_mask: int) -> bool:
    for first in range(0, len(values), width):
        column = 0
        while column < width and values[np.uint64(first + column)] & size_mask == 0:
            column += 1
        if column == width:
            return True
    return False


@step
def _is_clipped(values: IntArray, top: int, size_mask: int) -> bool:
    """Coarse steps or a constant signal repeat values too, but the next value down as often.

    One sign is judged alone, since a converter's two limits differ by a step.
    """
    first = 0
    while values[first] & size_mask != top:
        first += 1
    at_top = second = at_second = 0
    for i in range(len(values)):
        if (values[i] < 0) == (values[first] < 0):
            size = values[i] & size_mask
            if second < size < top:
                second, at_second = size, 0
            at_top, at_second = at_top + (size == top), at_second + (size == second)
    return at_top > 2 * at_second


@kernel
def scan_for_faults(
    bits: IntArray, starts: IntArray, length: int, width: int, limits: IntArray, status: IntArray
) -> None:
    size_mask, infinity = limits[0], limits[1]
    for window in range(len(status)):
        values = bits[starts[window] : starts[window] + length * width]
        top, pile = _top_and_pile(values, size_mask)
        if top >= infinity or not width or _has_silent_row(values, width, size_mask):
            status[window] = _BAD
        elif pile >= _LEAST_PILE and _is_clipped(values, top, size_mask):
            status[window] = _CLIPPED
