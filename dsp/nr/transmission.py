"""The samples and the beam schedule with which an analog array sends an NR waveform."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aodflow.dsp.errors import InputError
from aodflow.dsp.nr.sweep import PrsSweep, SsbSweep, Sweep
from aodflow.dsp.nr.waveform import NrWaveform

_LONGEST_PERIOD = 2**25  # samples


class _Symbol(NamedTuple):
    time: int
    """In symbols, from the start of the period that is being sent."""
    beam: int
    sweep: Sweep
    place: tuple[int, int, int]
    """The sweep's number, the resource, and the symbol within it."""


class Transmission:
    """The waveform for a codebook of `beams` beams, one period of its `signal` at a time, from a frame's start.

    Each element has unit power. If the waveform has both tables, both signals are sent. The PBCH's data are not.
    """

    def __init__(self, waveform: NrWaveform, beams: int) -> None:
        self._numerology = waveform.numerology
        sweeps: dict[str, Sweep] = {}
        if waveform.prs is not None:
            sweeps["prs"] = PrsSweep(waveform, beams)
        if waveform.ssb is not None:
            sweeps["ssb"] = SsbSweep(waveform, beams, waveform.ssb.cell_id or 0, waveform.ssb.half_frame)
        self._sweeps, self._period_ms = list(sweeps.values()), sweeps[waveform.signal].period_ms
        self.period = sweeps[waveform.signal].period
        self.cycle = math.lcm(*(each.cycle * each.period_ms for each in self._sweeps)) // self._period_ms
        """After so many periods the samples repeat."""
        if self.period > _LONGEST_PERIOD:
            key = "prs.period_slots" if waveform.signal == "prs" else "ssb.period_ms"
            raise InputError(f"{key} gives {self.period} samples, and {_LONGEST_PERIOD} can be sent; shorten it")
        for number in range(self.cycle):
            _check_one_beam_at_a_time(self._symbols(number))

    def _symbols(self, number: int) -> list[_Symbol]:
        per_ms, symbols = self._numerology.symbols_per_ms, []
        first_ms = number % self.cycle * self._period_ms
        for sweep in self._sweeps:
            # A sweep may begin in the period before.
            for own in range(first_ms // sweep.period_ms - 1, (first_ms + self._period_ms) // sweep.period_ms + 1):
                times = sweep.symbols + (own * sweep.period_ms - first_ms) * per_ms
                for row, column in np.argwhere((times >= 0) & (times < self._period_ms * per_ms)).tolist():
                    symbols.append(_Symbol(int(times[row, column]), int(sweep.columns[row]), sweep, (own, row, column)))
        return sorted(symbols, key=lambda symbol: symbol.time)

    def switches(self, number: int) -> list[tuple[int, int]]:
        """The first sample and the beam of each resource or block in one period."""
        firsts = [symbol for symbol in self._symbols(number) if symbol.place[2] == 0]
        return [(int(self._numerology.symbol_start(symbol.time)), symbol.beam) for symbol in firsts]

    def samples(self, number: int) -> NDArray[np.complex64]:
        """One period: (period,)."""
        samples = np.zeros(self.period, np.complex64)
        for time, _, sweep, (own, row, column) in self._symbols(number):
            first = int(self._numerology.symbol_start(time))
            symbol = self._numerology.modulate(time, sweep.tones, sweep.sent(own)[row, column], sweep.shift)
            samples[first : first + len(symbol)] = symbol
        return samples


def _check_one_beam_at_a_time(symbols: list[_Symbol]) -> None:
    taken: dict[int, _Symbol] = {}
    for symbol in symbols:
        if (other := taken.setdefault(symbol.time, symbol)) is not symbol:
            names = [
                f"prs.resources.{each.beam}" if isinstance(each.sweep, PrsSweep) else f"ssb's block {each.beam}"
                for each in (other, symbol)
            ]
            raise InputError(
                f"{names[0]} and {names[1]} share a symbol, and the transmitter sends one beam at a time; "
                "move the resource to another slot or symbol"
            )
