"""The preamble's two wide beams: opposite phase chirps across all of a codebook's intervals."""

import itertools
from functools import lru_cache

import numpy as np

from aodflow.dsp.design.grids import cosine_bounds, lattice, with_axes
from aodflow.dsp.model.array import UniformArray
from aodflow.dsp.model.codebook import Interval, between, corners
from aodflow.dsp.model.wavefront import plane_wave, positions
from aodflow.dsp.types import RealArray

_SPAN_SHARES = (1.0, 0.92, 0.84, 0.76, 0.68, 0.6, 0.5, 1.08)
_SEPARATIONS = (0.0, 0.25, 0.5, 1.0)  # in beam steps
_TRIED_PER_ELEMENT = 4
_MOST_TRIED = 96


@lru_cache(maxsize=8)
def wide_phases(array: UniformArray, intervals: tuple[Interval, ...]) -> RealArray:
    """The phases (elements, 2) that must leave the array. On a panel each beam has a chirp along each axis."""
    intervals = tuple(with_axes(each, array.axes) for each in intervals)
    ends = array.endfire_step * np.concatenate([cosine_bounds(each) for each in intervals])
    if array.axes == 1:
        return _chirps(array.elements, ends)
    # Along a short axis a chirp is far from flat, and the nulls of two axes cross. So try several of each.
    whole = between(np.concatenate([corners(each) for each in intervals]))
    counts = np.minimum(_TRIED_PER_ELEMENT * np.array(array.lengths) + 1, _MOST_TRIED)
    steps = array.steps(
        np.concatenate([lattice(each, counts) for each in (intervals if len(intervals) < 5 else [whole])])
    )
    options, gains = [], []
    for length, spanned, tried in zip(array.lengths, ends.T, steps.T, strict=True):
        variants = itertools.product(_SPAN_SHARES, (True, False), _SEPARATIONS)
        options.append(np.array([_chirps(length, spanned, *variant) for variant in variants]))
        gains.append(np.abs(np.exp(1j * options[-1].mT) @ plane_wave(tried, positions(length)).T) ** 2)
    weakest = np.array([np.einsum("bp,obp->op", each, gains[1]).min(axis=1) for each in gains[0]])
    # Rounded, so that every machine breaks a tie the same way.
    across, up = np.unravel_index(np.round(weakest, 6).argmax(), weakest.shape)
    return np.asarray((options[1][up][:, None] + options[0][across]).reshape(-1, 2))


def _chirps(
    length: int, steps: RealArray, share: float = 1.0, staggered: bool = True, separation: float = 0.0
) -> RealArray:
    """The phases (length, 2) of opposite chirps, `separation` beam steps apart, over a `share` of the span needed."""
    width, beam, position = np.ptp(steps), 2 * np.pi / length, positions(length)[:, None]
    span = width + 2 * beam + np.sqrt(width * beam)  # a chirp's edges slope over the root of its width
    signs = np.array([1, -1])
    chirps = (
        signs * share * min(span, 2 * np.pi) * position**2 / (2 * length) + signs * separation * beam / 2 * position
    )
    if staggered and span > 2 * np.pi:  # all the way round, a chirp's edges meet in a null, which the other then fills
        chirps[:, 1:] += np.pi * position
    return np.asarray(chirps - (steps.min() + steps.max()) / 2 * position)
