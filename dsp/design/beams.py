"""Codebooks in closed form: sum, difference and DFT beams over uncertainty intervals."""

import math
from collections.abc import Sequence

import numpy as np

from aodflow.dsp.errors import InputError
from aodflow.dsp.model.array import Ula
from aodflow.dsp.model.codebook import Interval
from aodflow.dsp.types import ComplexArray, RealArray


def paper_beam_count(array: Ula, interval: Interval) -> int:
    """One beam per half-power beamwidth and at least two: our reading of the paper, which gives no rule."""
    low, high = interval
    return max(2, math.ceil((high - low) / array.beamwidth_deg((low + high) / 2)))


def default_beam_count(array: Ula, interval: Interval) -> int:
    """One more than the paper's, so that ESPRIT always has the three beams that one path needs."""
    return paper_beam_count(array, interval) + 1


def beam_angles(array: Ula, intervals: Sequence[Interval], counts: Sequence[int]) -> RealArray:
    """Steering angles in degrees: `counts` per interval, ends included, with repeats left out.

    They are even in angle, as in the paper, unless that would leave a hole near broadside: a wide interval
    gets angles that are even in sine.
    """
    angles: list[float] = []
    for (low, high), count in zip(intervals, counts, strict=True):
        least = 0.1 * min(array.beamwidth_deg((low + high) / 2), 20.0)  # closer beams are not independent
        if high - low < least:
            low = min(max((low + high - least) / 2, -90.0), 90.0 - least)
            high = low + least
        spread = np.linspace(low, high, count) if count > 1 else np.array([(low + high) / 2])
        if count > 2 and np.abs(np.diff(array.phase_step(spread))).max() > 2 * np.pi / array.elements:
            spread = array.angle_deg(np.linspace(array.phase_step(low), array.phase_step(high), count))
        angles += [angle for angle in spread.tolist() if all(abs(angle - old) > 1e-9 for old in angles)]
    return np.array(angles)


def sum_beams(array: Ula, angles_deg: RealArray) -> ComplexArray:
    """`conj(a(theta))` as columns: (elements, beams)."""
    return array.steering(angles_deg).conj().T


def difference_beams(array: Ula, angles_deg: RealArray) -> ComplexArray:
    """`conj(da/dtheta)` about the array's centre as columns, with the Frobenius norm of the sum beams."""
    slopes = array.steering_derivative(np.clip(angles_deg, -89.9, 89.9)).conj().T
    return np.asarray(slopes * (math.sqrt(slopes.size) / np.linalg.norm(slopes)))


def sum_difference_beams(array: Ula, angles_deg: RealArray, gamma: float) -> ComplexArray:
    """The paper's baseline: the sum beams, then the difference beams weighted by `gamma`."""
    return np.hstack([sum_beams(array, angles_deg), gamma * difference_beams(array, angles_deg)])


def dft_beams(array: Ula, intervals: Sequence[Interval], fewest: Sequence[int]) -> ComplexArray:
    """The DFT columns that span each interval, and no fewer than `fewest` of them: (elements, beams)."""
    if max(fewest) > array.elements:
        raise InputError(f"an array of {array.elements} elements has no {max(fewest)} DFT beams; ask for fewer")
    bins: dict[int, None] = {}
    for interval, least in zip(intervals, fewest, strict=True):
        low, high = array.phase_step(interval) * array.elements / (2 * np.pi)
        spanning = math.ceil(max(low, high) - 1e-9) - math.floor(min(low, high) + 1e-9) + 1
        count = min(array.elements, max(least, spanning))
        first = math.floor((low + high) / 2 - (count - 1) / 2 + 0.5)
        chosen = range(first, first + count)
        bins |= dict.fromkeys(index % array.elements for index in (chosen if low <= high else chosen[::-1]))
    return np.exp(-2j * np.pi * np.outer(np.arange(array.elements), list(bins)) / array.elements)
