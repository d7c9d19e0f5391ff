"""Every kind of waveform: our own sounding frame, and NR's reference signals."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aodflow.dsp.errors import unknown_name
from aodflow.dsp.model.codebook import Codebook
from aodflow.dsp.nr.transmission import Transmission
from aodflow.dsp.nr.waveform import NR_PRESETS, NrWaveform
from aodflow.dsp.ofdm.waveform import PRESETS, Frame, Waveform, beam_table
from aodflow.dsp.types import ComplexArray
from aodflow.formats.text import read_toml
from aodflow.formats.validation import parse_table

AnyWaveform = Waveform | NrWaveform

ALL_PRESETS: dict[str, Any] = PRESETS | NR_PRESETS

_NR_KEYS = NrWaveform.model_fields.keys() - Waveform.model_fields.keys()


def parse_waveform(table: Mapping[str, Any], where: str) -> AnyWaveform:
    """The waveform of a file's or a tag's table, or an `InputError` that starts with `where`."""
    if _NR_KEYS.isdisjoint(table):
        return parse_table(Waveform, table, where)
    return parse_table(NrWaveform, table, where)


def load_waveform(given: str | Path | AnyWaveform, carrier_hz: float | None = None) -> AnyWaveform:
    """A preset by name, or a TOML file of the fields of `Waveform` or `NrWaveform`.

    `carrier_hz` replaces the frequency of an NR waveform.
    """
    if isinstance(given, NrWaveform) and carrier_hz is not None:
        return parse_waveform(given.model_dump() | {"carrier_hz": carrier_hz}, "the waveform")
    if isinstance(given, AnyWaveform):
        return given
    name = str(given)
    if name not in ALL_PRESETS and not Path(given).suffix and not Path(given).is_file():
        raise unknown_name("waveform", Path(given).name, ALL_PRESETS)
    table = ALL_PRESETS[name] if name in ALL_PRESETS else read_toml(Path(given))
    retuned = carrier_hz is not None and not _NR_KEYS.isdisjoint(table)
    return parse_waveform(table | {"carrier_hz": carrier_hz} if retuned else table, name)


def beams_sent(waveform: AnyWaveform, codebook: Codebook) -> ComplexArray:
    """The beam table (elements, columns). Only our own frame adds wide beams to the codebook's."""
    return np.array(codebook.unit_weights) if isinstance(waveform, NrWaveform) else beam_table(codebook)


class Emission:
    """What an array sends for one codebook: periods of `period` samples, which repeat after `cycle` of them."""

    def __init__(self, waveform: AnyWaveform, codebook: Codebook) -> None:
        self.codebook = codebook
        if isinstance(waveform, NrWaveform):
            self._sent: Transmission | Frame = Transmission(waveform, codebook.beams)
        else:
            self._sent = Frame(waveform, codebook)
        self.period, self.cycle = self._sent.period, self._sent.cycle if isinstance(self._sent, Transmission) else 1
        self.table = beams_sent(waveform, codebook)

    def switches(self, number: int) -> list[tuple[int, int]]:
        """Each sample of one period at which a column of the table takes over."""
        if isinstance(sent := self._sent, Transmission):
            return sent.switches(number)
        return [(symbol * sent.waveform.symbol_samples, beam) for symbol, beam in enumerate(sent.schedule.tolist())]

    def samples(self, number: int, digital: bool = False) -> NDArray[np.complex64]:
        """One period: (period,) for the single RF chain of an analog array, or (period, elements)."""
        samples = self._sent.samples(number) if isinstance(self._sent, Transmission) else self._sent.samples
        if not digital:
            return samples
        starts, columns = np.array([(0, 0), *self.switches(number)]).T
        beams = np.repeat(columns, np.diff(starts, append=self.period))
        return np.asarray(samples[:, None] * self.table.T.astype(np.complex64)[beams])
