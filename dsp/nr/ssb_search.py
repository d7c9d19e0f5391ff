"""Finding a cell's burst of SS/PBCH blocks, and which block is which."""

import logging
from collections.abc import Generator

import numpy as np

from aodflow.dsp.nr.bursts import BurstPattern
from aodflow.dsp.nr.cell_search import CellSearch, SsBlock
from aodflow.dsp.nr.demodulation import Placement
from aodflow.dsp.nr.sweep import SsbSweep
from aodflow.dsp.nr.waveform import NrWaveform
from aodflow.dsp.samples.held import HeldSamples

log = logging.getLogger(__name__)


class SsbSearch:
    """Looks for any block, and then for the others of its burst. It keeps to the first cell that it chooses."""

    def __init__(self, waveform: NrWaveform, beams: int) -> None:
        assert waveform.ssb is not None
        self._waveform, self._table, self._beams = waveform, waveform.ssb, beams
        rate, self._sent = waveform.sample_rate, waveform.ssb_indices(beams)
        self._cells = CellSearch(rate, waveform.spacing_khz, waveform.ssb.offset_hz, waveform.max_cfo_hz)
        self._pattern = BurstPattern(waveform.ssb_case, waveform.ssb_candidates, waveform.spacing_khz, rate)
        self.step = self._cells.step
        self.cell_id = waveform.ssb.cell_id
        self._other_cells: set[int] = set()
        self._sweeps: dict[int, SsbSweep] = {}
        self._seen: dict[int, list[SsBlock]] = {}
        self._misfit: str | None = None

    def forget(self) -> None:
        """The samples that follow are not those that were looked at."""
        self._seen = {}

    def placements(self, held: HeldSamples, first: int) -> Generator[None, None, list[Placement]]:
        """The places of a burst with a block in the `step` samples from `first`: several if its indices are open."""
        steps = int(self._pattern.half_frame // self.step) + 1
        self._seen = {at: blocks for at, blocks in self._seen.items() if at >= first - steps * self.step}
        here = self._of_the_cell((yield from self._blocks(held, first)))
        if not here:
            return []
        around: list[SsBlock] = []
        for at in range(first - steps * self.step, first + (steps + 1) * self.step, self.step):
            around += self._cells.distinct((yield from self._blocks(held, at)), around)
        if self.cell_id is None:
            self._choose_cell(around)
        here = self._of_the_cell(here)
        return self._of_burst(here[0], around) if here else []

    def _blocks(self, held: HeldSamples, first: int) -> Generator[None, None, list[SsBlock]]:
        if first not in self._seen:
            start = first - self._cells.margin
            yield from held.wait(start + self._cells.length)
            outside = start + self._cells.length <= held.first or start >= held.stop
            self._seen[first] = [] if outside else self._cells.blocks(held.take(start, self._cells.length), start)
        return self._seen[first]

    def _of_the_cell(self, blocks: list[SsBlock]) -> list[SsBlock]:
        self._other_cells |= {block.cell_id for block in blocks if self.cell_id not in (None, block.cell_id)}
        return [block for block in blocks if self.cell_id in (None, block.cell_id)]

    def _choose_cell(self, blocks: list[SsBlock]) -> None:
        self.cell_id, cells = max(blocks, key=lambda block: block.rsrp_db).cell_id, {each.cell_id for each in blocks}
        if len(cells) > 1:
            log.warning(
                "the cells %s are heard, and the strongest, %d, is taken; set ssb.cell_id to the codebook's",
                ", ".join(map(str, sorted(cells))),
                self.cell_id,
            )

    def _of_burst(self, block: SsBlock, others: list[SsBlock]) -> list[Placement]:
        block = max(self._pattern.neighbours(block, others), key=lambda each: each.rsrp_db)
        indices = self._pattern.indices(block, others, self._sent)
        if within := self._table.strongest_within:
            indices = indices[(indices >= within[0]) & (indices <= within[1])]
        self._misfit = None if len(indices) else self._why_no_index(block, others)
        half_frame = block.dmrs // 4 if self._pattern.candidates == 4 else 0
        if half_frame not in self._sweeps:
            self._sweeps[half_frame] = SsbSweep(self._waveform, self._beams, block.cell_id, half_frame)
        sweep, body = self._sweeps[half_frame], block.sample + self._waveform.numerology.prefix
        firsts = sweep.times[np.searchsorted(sweep.columns, indices), 0]
        return [Placement(sweep, 0, body - time, block.cfo_hz / self._waveform.spacing_hz) for time in firsts.tolist()]

    def _why_no_index(self, block: SsBlock, others: list[SsBlock]) -> str:
        heard = f"cell {block.cell_id} is heard, but"
        if len(self._pattern.indices(block, others, self._sent)):
            return f"{heard} its strongest block cannot lie in ssb.strongest_within; correct that"
        if len(self._pattern.indices(block, others)):
            key = "ssb.indices" if self._table.indices else f"the codebook's {self._beams} beams"
            return f"{heard} it sends blocks beyond {key}; the codebook needs a beam for each index up to the last"
        return f"{heard} its blocks are not where case {self._waveform.ssb_case} has them; check ssb.case"

    @property
    def obstacle(self) -> str | None:
        """Why blocks that were heard gave no placement."""
        if self._misfit is None and self._other_cells and not self._sweeps:
            cells = ", ".join(map(str, sorted(self._other_cells)))
            return f"ssb.cell_id is {self.cell_id}, and only these cells are heard: {cells}"
        return self._misfit
