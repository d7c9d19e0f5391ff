"""A block's index, from its DM-RS and from the times of the other blocks of its burst."""

from collections.abc import Iterable

import numpy as np

from aodflow.dsp.nr import ssb
from aodflow.dsp.nr.cell_search import SsBlock
from aodflow.dsp.nr.numerology import FFT_STEP, Numerology
from aodflow.dsp.types import IntArray

_HALF_FRAME_S = ssb.HALF_FRAME_MS * 1e-3


class BurstPattern:
    """The places of the blocks in a half frame, for a stream of `rate` samples per second.

    The DM-RS gives an index's three low bits. With 64 candidates the others are in the PBCH's payload, which is not
    decoded. But the groups of eight are unevenly spaced, so blocks from far apart in a burst fit in one way only.
    """

    def __init__(self, case: ssb.Case, candidates: int, spacing_khz: int, rate: float) -> None:
        numerology = Numerology(spacing_khz, FFT_STEP)
        self.candidates, self.half_frame = candidates, _HALF_FRAME_S * rate
        self._starts = numerology.symbol_start(ssb.first_symbols(case)[:candidates]) * rate / numerology.sample_rate
        self._tolerance = 0.5 * rate / numerology.spacing_hz

    def by_dmrs(self, block: SsBlock) -> IntArray:
        """The indices that carry the block's DM-RS."""
        step = min(self.candidates, ssb.DMRS_SEQUENCES)
        return np.arange(block.dmrs % step, self.candidates, step)

    def neighbours(self, block: SsBlock, others: Iterable[SsBlock]) -> list[SsBlock]:
        """The blocks of its cell within a half frame of it."""
        near = (each for each in others if abs(each.sample - block.sample) < self.half_frame)
        return [each for each in near if each.cell_id == block.cell_id]

    def indices(self, block: SsBlock, others: Iterable[SsBlock], sent: IntArray | None = None) -> IntArray:
        """The indices that `block` can have, given the `others` that were heard and the indices that are `sent`."""

        def possible(each: SsBlock) -> IntArray:
            return self.by_dmrs(each) if sent is None else np.intersect1d(self.by_dmrs(each), sent)

        choices = possible(block)
        in_one_burst, in_any = np.ones((2, len(choices)), bool)
        for other in self.neighbours(block, others):
            apart = np.subtract.outer(
                block.sample - self._starts[choices], other.sample - self._starts[possible(other)]
            )
            in_one_burst &= (np.abs(apart) < self._tolerance).any(axis=1)
            in_any &= ((apart + self._tolerance) % self.half_frame < 2 * self._tolerance).any(axis=1)
        # With a burst in every half frame, the pauses between bursts look like those within one.
        return np.asarray(choices[in_one_burst if in_one_burst.any() else in_any])
