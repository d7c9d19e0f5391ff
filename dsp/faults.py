"""Finding samples that must not be trusted: NaN, infinite, all-zero or clipped."""

import numpy as np

from aodflow.dsp.estimation.result import Status
from aodflow.dsp.types import ComplexArray, IntArray, kernel

_LEAST_PILE = 5
_BAD, _CLIPPED = int(Status.BAD_SAMPLES), int(Status.CLIPPED)


def window_faults(rows: ComplexArray, length: int, hop: int) -> IntArray:
    """A `Status` for each window of `length` rows, `hop` apart, of complex `rows` (items, values).

    `BAD_SAMPLES` marks a NaN, an infinity or a row of zeros. `CLIPPED` marks real or imaginary parts piled up
    at the window's largest size, which needs no knowledge of the converter's full scale.
    """
    rows = np.require(rows, None, ["C", "A"])
    part = rows.real.dtype
    # Without its sign, a float orders as its bits do, and integer comparisons vectorise.
    bits = rows.view(f"i{part.itemsize}")
    bits.flags.writeable = False
    status = np.zeros(max(0, (len(rows) - length) // hop + 1), np.int64)
    size_mask, infinity = np.iinfo(bits.dtype).max, np.array(np.inf, part).view(bits.dtype).item()
    _scan(bits.reshape(-1), bits.shape[1], size_mask, infinity, length, hop, status)
    return status


@kernel
def _scan(bits: IntArray, width: int, size_mask: int, infinity: int, length: int, hop: int, status: IntArray) -> None:
    for window in range(len(status)):
        values = bits[window * hop * width : (window * hop + length) * width]
        top = 0
        for i in range(len(values)):
            top = max(top, values[i] & size_mask)
        bad = top >= infinity
        for row in range(length):
            column = 0
            while column < width and values[row * width + column] & size_mask == 0:
                column += 1
            bad |= column == width
        at_top = 0
        for i in range(len(values)):
            at_top += (values[i] & size_mask) == top
        if bad:
            status[window] = _BAD
        elif at_top >= _LEAST_PILE:
            # Coarse steps or a constant signal repeat values too, but the next value down as often. One sign
            # is judged alone, since a converter's two limits differ by a step.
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
            if at_top > 2 * at_second:
                status[window] = _CLIPPED
