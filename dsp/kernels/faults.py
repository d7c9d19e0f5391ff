"""One pass over a window's samples for NaN, silence and clipping."""

from aodflow.dsp.estimation.result import Status
from aodflow.dsp.kernels.compiler import kernel
from aodflow.dsp.types import IntArray

_LEAST_PILE = 5
_BAD, _CLIPPED = int(Status.BAD_SAMPLES), int(Status.CLIPPED)


@kernel
def scan_for_faults(
    bits: IntArray, starts: IntArray, length: int, width: int, limits: IntArray, status: IntArray
) -> None:
    size_mask, infinity, word = limits[0], limits[1], bits.dtype.type  # Numba would widen to 64 bits
    for window in range(len(status)):
        values = bits[starts[window] : starts[window] + length * width]
        top = word(0)
        for i in range(len(values)):
            top = max(top, word(values[i] & size_mask))
        bad = top >= infinity
        for row in range(length):
            column = 0
            while column < width and values[row * width + column] & size_mask == 0:
                column += 1
            bad |= column == width
        pile = word(0)
        for i in range(len(values)):
            pile = word(pile + (word(values[i] & size_mask) == top))
        if bad:
            status[window] = _BAD
        elif pile >= _LEAST_PILE:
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
