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
    width = rows.shape[1]
    return faults_at(rows.reshape(-1), np.arange(0, len(rows) - length + 1, hop) * width, length, width)


def faults_at(samples: ComplexArray, starts: IntArray, length: int, width: int) -> IntArray:
    """`window_faults` for windows of `length` rows of `width` samples, at `starts` in `samples` (items,)."""
    part = samples.real.dtype
    # Without its sign, a float orders as its bits do, and integer comparisons vectorise.
    bits = np.require(samples, None, ["C", "A"]).view(f"i{part.itemsize}")
    bits.flags.writeable = False
    limits = np.array([2 ** (8 * part.itemsize - 1) - 1, np.array(np.inf, part).view(bits.dtype)], bits.dtype)
    status = np.zeros(len(starts), np.int64)
    _scan(bits, 2 * starts, length, 2 * width, limits, status)
    return status


@kernel
def _scan(bits: IntArray, starts: IntArray, length: int, width: int, limits: IntArray, status: IntArray) -> None:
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
