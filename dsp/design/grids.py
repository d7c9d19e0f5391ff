"""A panel's beams as grids: in each interval, every product of a beam across the columns and one across the rows.

The two sets of beams are a grid's *factors*, each (length, beams), and each is a codebook of a line. A list of factors
runs interval by interval, columns before rows. 2-D ESPRIT needs such grids: their edges cost it few directions.
"""

import math
from collections.abc import Sequence

import numpy as np

from aodflow.dsp.design.beams import dft_beams
from aodflow.dsp.design.spec import Design
from aodflow.dsp.model.array import Ula, UniformArray, direction_cosines
from aodflow.dsp.model.codebook import Interval, check_size, corners
from aodflow.dsp.model.wavefront import positions
from aodflow.dsp.types import AnyArray, ComplexArray, IntArray, RealArray

_FEWEST_BEAMS = 4  # ESPRIT gives up two, and two paths may differ along one axis only
_FEWEST_DFT_BEAMS = 3  # it gives up only one of these
_LEAST_SPAN = 1.5  # in beam steps; closer beams say little about where a path is between them


def cosine_bounds(interval: Interval) -> RealArray:
    """The least and greatest direction cosine within the interval, along each axis: (2, axes)."""
    ends = corners(interval)
    # An azimuth reaches furthest at the elevation nearest the horizon, which need not be at a corner.
    levels = np.vstack([ends, np.clip(0, *ends)])
    cosines = direction_cosines(np.array([[azimuth, *level[1:]] for azimuth in ends[:, 0] for level in levels]))
    return np.array([cosines.min(axis=0), cosines.max(axis=0)])


def with_axes(interval: Interval, axes: int) -> Interval:
    """The interval for an array with this many axes, when it may come from a measured response with the other number.

    One angle on a panel is a cut along the horizon. Two on a line become the cone angles that they span.
    """
    if len(interval) == 2 * axes:
        return interval
    if axes == 2:
        return (*interval, 0.0, 0.0)
    return tuple(np.degrees(np.arcsin(cosine_bounds(interval)[:, 0])).tolist())


def lattice(interval: Interval, counts: IntArray) -> RealArray:
    """Directions (points, axes) across the interval, with its ends: `counts` that are even in each angle."""
    grids = np.meshgrid(*map(np.linspace, *corners(interval), counts))
    return np.stack([grid.ravel() for grid in grids], axis=-1)


def lines_of(array: UniformArray) -> list[Ula]:
    """An ideal line for each axis: one row, then one column."""
    return [Ula(length, array.spacing, array.mirrored) for length in array.lengths]


def first_factors(array: UniformArray, design: Design) -> list[ComplexArray]:
    """The factors that the design's method starts from."""
    factors = []
    for interval, asked in zip(design.intervals_deg, design.grid_counts(array.lengths), strict=True):
        for line, cosines, count in zip(lines_of(array), cosine_bounds(interval).T, asked, strict=True):
            if design.method == "dft":
                fewest = count or min(_FEWEST_DFT_BEAMS, line.elements)
                factors.append(dft_beams(line, [tuple(np.degrees(np.arcsin(cosines)))], [fewest]))
                continue
            sums = even_beams(line, cosines, count or _default_count(line, cosines, design))
            if design.has_difference_beams:
                slope = positions(line.elements)[:, None]
                sums = np.hstack([sums, -1j * design.gamma * slope / slope.std() * sums])
            factors.append(sums)
    check_size(array.elements, sum(across.shape[1] * up.shape[1] for across, up in _pairs(factors)))
    return factors


def _default_count(line: Ula, cosines: RealArray, design: Design) -> int:
    beamwidths = np.ptp(cosines) / math.radians(line.beamwidth_deg())
    count = min(max(math.ceil(beamwidths) + 1, _FEWEST_BEAMS), line.elements)
    if design.has_difference_beams:
        return math.ceil(count / 2)
    return count + (design.method == "min-power-crb")  # powers gain from beams that are not independent


def even_beams(line: Ula, cosines: RealArray, count: int) -> ComplexArray:
    """Sum beams (elements, count) at even steps between two direction cosines, or a little beyond close ones."""
    least_span = min(_LEAST_SPAN, count - 1) * line.beam_steps[0]
    span = max(abs(line.endfire_step) * np.ptp(cosines), least_span)
    gap = min(span / max(count - 1, 1), 2 * np.pi / count)  # all the way round, the last would be the first
    steps = line.endfire_step * cosines.mean() + math.copysign(gap, line.endfire_step) * positions(count)
    return np.exp(-1j * np.outer(np.arange(line.elements), steps))


def _pairs(factors: Sequence[AnyArray]) -> list[tuple[AnyArray, AnyArray]]:
    return list(zip(factors[::2], factors[1::2], strict=True))


def combined(factors: Sequence[ComplexArray]) -> ComplexArray:
    """The panel's weights (elements, beams). Within a grid the azimuth changes fastest."""
    return np.hstack([np.kron(up, across) for across, up in _pairs(factors)])


def distinct_beams(weights: ComplexArray) -> list[int]:
    """The beams that no earlier, overlapping grid already has."""
    first = {beam.tobytes(): index for index, beam in reversed(list(enumerate(np.round(weights.T, 9) + 0j)))}
    return sorted(first.values())


class GridPhases:
    """The phases of all factors as one vector, which an optimiser can move without breaking the grids."""

    def __init__(self, factors: Sequence[ComplexArray]) -> None:
        ends = np.cumsum([factor.size for factor in factors])
        self.places = [
            np.arange(end - factor.size, end).reshape(factor.shape) for factor, end in zip(factors, ends, strict=True)
        ]
        """Where in the vector each entry of each factor is."""
        pairs = _pairs(self.places)
        self._across = np.hstack([np.kron(np.ones_like(up), across) for across, up in pairs])
        self._up = np.hstack([np.kron(up, np.ones_like(across)) for across, up in pairs])

    @staticmethod
    def of(factors: Sequence[ComplexArray]) -> RealArray:
        return np.concatenate([np.angle(factor).ravel() for factor in factors])

    def spread(self, vector: RealArray) -> RealArray:
        """The panel's phases (elements, beams)."""
        return np.asarray(vector[self._across] + vector[self._up])

    def gathered(self, gradient: RealArray) -> RealArray:
        """The gradient by the vector, from that by the panel's phases."""
        return np.bincount(np.append(self._across, self._up), np.append(gradient, gradient)).astype(float)
