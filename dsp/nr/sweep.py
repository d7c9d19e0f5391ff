"""One signal's sweep over a codebook: where each beam's symbols lie, and what they hold."""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from aodflow.dsp.nr import ssb
from aodflow.dsp.nr.numerology import FRAME_MS
from aodflow.dsp.nr.prs import prs_grid, prs_seeds
from aodflow.dsp.nr.waveform import NrWaveform
from aodflow.dsp.types import BoolArray, IntArray

Grid = NDArray[np.complex64]


class Sweep(ABC):
    """Each beam in `columns` (resources,) is sent in `symbols` (resources, length), counted from its period's start.

    The signal lies on the subcarriers `tones + shift` from the stream's centre. Periods are numbered from one that
    opens a frame.
    """

    def __init__(
        self, waveform: NrWaveform, columns: IntArray, symbols: IntArray, tones: IntArray, shift: float, period_ms: int
    ) -> None:
        self.waveform, self.numerology = waveform, waveform.numerology
        self.columns, self.symbols, self.tones, self.shift, self.period_ms = columns, symbols, tones, shift, period_ms
        self.period = period_ms * self.numerology.sample_rate // 1000
        self.cycle = math.lcm(period_ms, FRAME_MS) // period_ms
        """After so many periods the pilots repeat."""
        bodies = self.numerology.body_start(symbols)
        self.active_samples = int(np.ptp(bodies)) + self.numerology.symbol_samples
        self.middle = int(bodies.min() + bodies.max()) // 2
        self.times: IntArray = bodies - self.middle
        """(resources, length): the first sample of each symbol's body, from the sweep's middle."""
        self._grids: dict[int, Grid] = {}

    @abstractmethod
    def _grid(self, number: int) -> Grid:
        """What `sent` gives, without the carrier's phases."""

    def sent(self, number: int) -> Grid:
        """The symbols of one period, with the carrier's phases: (resources, length, tones)."""
        number %= self.cycle
        if number not in self._grids:
            phases = self.numerology.carrier_phase(self.symbols, self.waveform.carrier_hz).astype(np.complex64)
            self._grids[number] = self._grid(number) * phases[..., None]
        return self._grids[number]

    @cached_property
    def heeded(self) -> BoolArray:
        """(resources, length, tones): the elements on which the receiver follows the signal."""
        return np.asarray(self.sent(0) != 0)

    @property
    def measured(self) -> BoolArray:
        """Those of them that make the snapshots."""
        return self.heeded


class PrsSweep(Sweep):
    """A set of PRS resources."""

    def __init__(self, waveform: NrWaveform, beams: int) -> None:
        assert waveform.prs is not None
        self.table, resources = waveform.prs, waveform.prs.resources_for(beams)
        self.teeth, self._ids = self.table.teeth_of(resources), np.array([each.id for each in resources])
        period_ms = self.table.period_slots // waveform.numerology.slots_per_ms
        self._period_symbols = period_ms * waveform.numerology.symbols_per_ms
        symbols = _closest_together(self.table.symbols_of(resources), self._period_symbols)
        super().__init__(waveform, np.arange(beams), symbols, waveform.prs_tones, 0.0, period_ms)

    def seeds(self, number: int) -> IntArray:
        """(resources, length)."""
        in_frame = (self.symbols + number * self._period_symbols) % (FRAME_MS * self.numerology.symbols_per_ms)
        return prs_seeds(self._ids[:, None], in_frame, self.table.dialect)

    def _grid(self, number: int) -> Grid:
        table = self.table
        return prs_grid(
            self.seeds(number), self.teeth, table.comb, table.first_rb, table.resource_blocks, table.dialect
        )


def _closest_together(symbols: IntArray, period: int) -> IntArray:
    """A set that runs over the end of its period is one sweep, which opens after the longest pause."""
    firsts = np.sort(symbols[:, 0])
    opening = firsts[np.diff(firsts, prepend=firsts[-1] - period).argmax()]
    return np.asarray(symbols + period * (symbols[:, :1] < opening))


class SsbSweep(Sweep):
    """One cell's bursts of SS/PBCH blocks, of which period 0 has its own in the half frame `half_frame`."""

    def __init__(self, waveform: NrWaveform, beams: int, cell_id: int, half_frame: int) -> None:
        assert waveform.ssb is not None
        self.cell_id, self.half_frame = cell_id, half_frame
        indices, centre = waveform.ssb_indices(beams), waveform.ssb.offset_hz / waveform.spacing_hz
        firsts = ssb.first_symbols(waveform.ssb_case)[indices]
        firsts = firsts + half_frame * ssb.HALF_FRAME_MS * waveform.numerology.symbols_per_ms
        symbols = np.add.outer(firsts, np.arange(ssb.BLOCK_SYMBOLS))
        super().__init__(
            waveform, indices, symbols, ssb.TONES + round(centre), centre - round(centre), waveform.ssb.period_ms
        )

    def _grid(self, number: int) -> Grid:
        half_frame = (self.half_frame + number * self.period_ms // ssb.HALF_FRAME_MS) % 2
        return ssb.block_grid(self.cell_id, ssb.dmrs_number(self.columns, self.waveform.ssb_candidates, half_frame))

    @cached_property
    def heeded(self) -> BoolArray:
        """Not the PSS: every third cell sends the same one, and its level is the cell's choice."""
        return np.asarray((self.sent(0) != 0) & (np.arange(ssb.BLOCK_SYMBOLS) != ssb.PSS_SYMBOL)[:, None])

    @property
    def measured(self) -> BoolArray:
        """The SSS alone, as for the standard's SS-RSRP, so that every snapshot has the same noise."""
        chosen = np.zeros_like(self.heeded)
        chosen[:, ssb.SSS_SYMBOL, ssb.SYNC] = True
        return chosen
