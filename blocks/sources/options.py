"""What a user says about a source."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args

from aodflow.dsp.errors import InputError, unknown_name
from aodflow.dsp.files.codebooks import load_codebook
from aodflow.dsp.model.codebook import Codebook
from aodflow.dsp.samples.magnitudes import Values
from aodflow.formats.delimited import Columns
from aodflow.formats.raw import SampleFormat


@dataclass
class SourceOptions:
    """As given; each is the command line's option of the same name."""

    codebook: Path | None = None
    waveform: str | None = None
    spacing: float | None = None
    elements: str | None = None
    columns: Any = None
    sample_format: Any = None
    rate: float | None = None
    frequency: float | None = None
    gain: float | None = None
    key: str = ""
    timeout: float | None = None
    values: Any = None
    channel: int | None = None
    swap_iq: bool = False

    def __post_init__(self) -> None:
        for what, value, known in (
            ("--columns", self.columns, Columns),
            ("--values", self.values, Values),
            ("--sample-format", self.sample_format, SampleFormat),
        ):
            if value is not None and value not in get_args(known):
                raise unknown_name(what, value, get_args(known))

    def load_codebook(self, beam_hints: set[int] | None = None) -> Codebook:
        if self.codebook is None:
            raise InputError("this source carries no codebook; give the one that was transmitted with --codebook")
        return load_codebook(
            self.codebook,
            spacing=self.spacing,
            elements=self.elements,
            columns=self.columns,
            beam_hints=beam_hints or (),
        )
