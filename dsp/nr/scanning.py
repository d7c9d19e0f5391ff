"""Listing the SS/PBCH blocks of a stream."""

from collections.abc import Iterator
from typing import NamedTuple

from aodflow.dsp.nr import ssb
from aodflow.dsp.nr.bursts import BurstPattern
from aodflow.dsp.nr.cell_search import CellSearch, SsBlock
from aodflow.dsp.samples.held import HeldSamples
from aodflow.dsp.types import ComplexArray


class IndexedBlock(NamedTuple):
    """A block, and the indices that it can have, the likeliest first."""

    block: SsBlock
    indices: list[int]


class CellScanner:
    """Gives the blocks of every cell in order of time, however the samples arrive. `start` is the first one's index.

    Below about 3 GHz a burst has four candidates, and the DM-RS's third bit tells the half frame. So without
    `carrier_hz`, an index from 4 up is in doubt.
    """

    def __init__(self, search: CellSearch, start: int = 0, carrier_hz: float | None = None) -> None:
        self._search, self._held, self._cursor = search, HeldSamples(start), start
        self._start, self._carrier_known = start, carrier_hz is not None
        case = ssb.CASES[search.spacing_khz][-1]
        candidates = ssb.candidate_count(case, carrier_hz or float("inf"))
        self._pattern = BurstPattern(case, candidates, search.spacing_khz, search.rate)
        self._heard: list[SsBlock] = []
        self._given = 0

    def feed(self, samples: ComplexArray) -> Iterator[IndexedBlock]:
        """The blocks that the next `samples` (items,) complete."""
        self._held.append(samples)
        while self._cursor - self._search.margin + self._search.length <= self._held.stop:
            self._scan()
            # A block's index may rest on those that follow it.
            yield from self._give(self._cursor - self._pattern.half_frame * (self._pattern.candidates == 64))

    def finish(self) -> Iterator[IndexedBlock]:
        """The rest."""
        while self._cursor < self._held.stop:
            self._scan()
        return self._give(self._cursor)

    def _scan(self) -> None:
        search, first = self._search, self._cursor - self._search.margin
        blocks = search.blocks(self._held.take(first, search.length), first)
        last = self._held.stop - (ssb.BLOCK_SYMBOLS - 0.05) * search.symbol_samples
        self._heard += search.distinct([each for each in blocks if self._start - 1 <= each.sample <= last], self._heard)
        self._cursor += search.step
        self._held.release(self._cursor - search.margin)

    def _give(self, before: float) -> Iterator[IndexedBlock]:
        while self._given < len(self._heard) and (block := self._heard[self._given]).sample < before:
            self._given += 1
            yield IndexedBlock(block, self._indices(block))
        while self._given and self._heard[0].sample < before - 2 * self._pattern.half_frame:
            self._heard, self._given = self._heard[1:], self._given - 1

    def _indices(self, block: SsBlock) -> list[int]:
        by_dmrs: list[int] = self._pattern.by_dmrs(block).tolist()
        if self._pattern.candidates == 64:
            return list(self._pattern.indices(block, self._heard).tolist()) or by_dmrs  # samples may have been lost
        return by_dmrs + [block.dmrs - 4] * (block.dmrs >= 4 and not self._carrier_known)
