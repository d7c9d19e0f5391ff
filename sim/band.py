"""Paths across a band: what their delays do, and the squint of the beams."""

import math

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from aodflow.dsp.errors import InputError
from aodflow.dsp.model.array import Array
from aodflow.dsp.types import ComplexArray, RealArray
from aodflow.sim.geometry import for_each_path

DEFAULT_SPACING_HZ = 120e3

_SPARE_NODES = 10


def band_frequencies(subcarriers: int, spacing_hz: float) -> RealArray:
    """Consecutive subcarriers' offsets from the carrier in Hz, ascending and centred on it."""
    return (np.arange(subcarriers) - (subcarriers - 1) / 2) * spacing_hz


def checked_delays(delay_ns: ArrayLike, shape: tuple[int, ...], spacing_hz: float) -> RealArray:
    """`delay_ns` for paths of this shape, or an `InputError` if subcarriers so far apart cannot show them."""
    if not 1 <= spacing_hz < 1e11:
        raise InputError(f"spacing_hz is in Hz, as in 120e3, and cannot be {spacing_hz:g}")
    delays, period_ns = for_each_path(delay_ns, shape, "delay_ns"), 1e9 / spacing_hz
    if not (np.abs(delays) < period_ns).all():
        raise InputError(
            f"subcarriers {spacing_hz:g} Hz apart cannot tell delays that differ by {period_ns:.6g} ns; "
            "keep delay_ns below that, or lower spacing_hz"
        )
    return delays


def delay_turns(frequencies_hz: RealArray, delay_s: ArrayLike) -> ComplexArray:
    """`exp(-j 2 pi f t)` for delays (..., paths), as (..., frequencies, paths)."""
    return np.asarray(np.exp(-2j * np.pi * (frequencies_hz[:, None] * np.asarray(delay_s)[..., None, :])))


def squinted_sum(
    array: Array, weights: ComplexArray, angles_deg: RealArray, gains: ComplexArray, offsets: RealArray
) -> ComplexArray:
    """The sum of the paths through beams with these weights, at `(1 + offsets)` times the carrier: (offsets, beams).

    `gains` is (offsets, paths). A response changes slowly with frequency, so it is computed at a few Chebyshev nodes
    and interpolated to within rounding, which with dozens of paths is many times faster.
    """
    reach = float(np.abs(offsets).max()) or 1e-9
    edge_phase = reach * abs(array.endfire_step) * sum(array.lengths) / 2
    nodes = chebyshev.chebpts1(_SPARE_NODES + math.ceil(2 * edge_phase))
    at_nodes, at_offsets = (chebyshev.chebvander(places, len(nodes) - 1) for places in (nodes, offsets / reach))
    shares = at_offsets @ np.linalg.inv(at_nodes)
    steps, ports = array.steps(array.directions(angles_deg)), array.port_weights(weights)
    responses = (array.field(steps, reach * node) @ ports for node in nodes)
    return np.asarray(sum(share[:, None] * (gains @ each) for share, each in zip(shares.T, responses, strict=True)))
