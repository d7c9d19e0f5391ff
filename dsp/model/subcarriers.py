"""The subcarriers of a window, and what a delay does across them."""

import math
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from aodflow.dsp.errors import InputError
from aodflow.dsp.types import ComplexArray, IntArray, RealArray

FEWEST_SUBCARRIERS = 8
MOST_SPAN = 2**16

_BLOCK = 32


class Subcarriers:
    """Subcarriers at `offsets` spacings from the carrier: ascending, a whole number apart, with any gaps.

    A delay `t` multiplies the one at the frequency offset `f` by `exp(-j 2 pi f t)`. Estimators work in the delay's
    *step*, `2 pi t / period_s`, which like a phase step between elements wraps round.
    """

    def __init__(self, spacing_hz: float, offsets: ArrayLike) -> None:
        self.spacing_hz, self.offsets = float(spacing_hz), np.array(offsets, float)
        if not 0 < self.spacing_hz < 1e11:
            raise InputError(f"the subcarrier spacing is in Hz, as in 120e3, and cannot be {spacing_hz:g}")
        if self.offsets.ndim != 1 or len(self.offsets) < FEWEST_SUBCARRIERS:
            raise InputError(f"a delay needs at least {FEWEST_SUBCARRIERS} subcarriers, not {self.offsets.size}")
        apart = np.diff(self.offsets)
        if not ((apart > 0.5) & (np.abs(apart - np.rint(apart)) < 1e-6)).all() or apart.sum() > MOST_SPAN:
            raise InputError(f"subcarriers must ascend by whole spacings, and span at most {MOST_SPAN} of them")
        pitch = int(np.gcd.reduce(np.rint(apart).astype(np.int64)))
        self.cells: IntArray = np.rint((self.offsets - self.offsets[0]) / pitch).astype(np.int64)
        """Each one's place on the coarsest even comb that holds them all."""
        self.period_s = 1 / (pitch * self.spacing_hz)
        """Delays that differ by this much look alike."""
        self.places: RealArray = self.cells - self.cells.mean()

    @classmethod
    def consecutive(cls, count: int, spacing_hz: float) -> Self:
        """`count` subcarriers with no gaps, centred on the carrier."""
        return cls(spacing_hz, np.arange(count) - (count - 1) / 2)

    @classmethod
    def unpacked(cls, packed: dict[str, Any]) -> Self:
        """The inverse of `packed`."""
        if sum(abs(last - first) + 1 for first, last in packed["runs"]) > MOST_SPAN:
            raise InputError(f"a frame has at most {MOST_SPAN} subcarriers")
        return cls(packed["spacing_hz"], [at for first, last in packed["runs"] for at in np.arange(first, last + 0.5)])

    def packed(self) -> dict[str, Any]:
        """JSON values: the spacing, and the first and last offset of each run."""
        runs = np.split(self.offsets, np.flatnonzero(np.diff(self.offsets) > 1.5) + 1)
        return {"spacing_hz": self.spacing_hz, "runs": [[float(run[0]), float(run[-1])] for run in runs]}

    def __len__(self) -> int:
        return len(self.offsets)

    def __repr__(self) -> str:
        return f"Subcarriers({len(self)}, {self.spacing_hz:g} Hz apart)"

    @property
    def frequencies_hz(self) -> RealArray:
        """(subcarriers,): each one's offset from the carrier."""
        return np.asarray(self.offsets * self.spacing_hz)

    @property
    def bandwidth_hz(self) -> float:
        """The width of the band, from the lowest subcarrier to the highest, both included."""
        return float(np.ptp(self.offsets) + 1) * self.spacing_hz

    @cached_property
    def beam_step(self) -> float:
        """The delay step from a peak to its first null, for an even band of the same RMS width."""
        return 2 * math.pi / math.sqrt(12 * self.places.var() + 1)

    @property
    def ns_per_step(self) -> float:
        """The delay in nanoseconds that one radian of step stands for."""
        return 1e9 * self.period_s / (2 * math.pi)

    def signatures(self, steps: RealArray) -> ComplexArray:
        """`exp(-j step place)` for delay steps (...), as (..., subcarriers)."""
        # As a product of two short tables, which is several times faster than an exponential for each.
        coarse = np.exp(-1j * steps[..., None] * (self.places[0] + np.arange(0, self.cells[-1] + 1, _BLOCK)))
        fine = np.exp(-1j * steps[..., None] * np.arange(_BLOCK))
        comb: ComplexArray = (coarse[..., None] * fine[..., None, :]).reshape(*steps.shape, coarse.shape[-1] * _BLOCK)
        return comb[..., : len(self)] if self.cells[-1] < len(self) else comb[..., self.cells]
