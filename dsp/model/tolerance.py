"""How far a real array and its beams may be from their model."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import ConfigDict, Field

from aodflow.dsp.errors import InputError
from aodflow.formats.validation import Table, parse_table

_NEPERS_PER_DB = math.log(10) / 20


class Tolerance(Table):
    """RMS errors that are independent between elements or beams, and fixed within a window.

    One that is left out is unknown, which is not the same as zero: the estimator then judges it from the data.
    """

    model_config = ConfigDict(frozen=True)

    element_phase_deg: Annotated[float, Field(ge=0, le=60)] | None = None
    """The error of each element's phase, in degrees."""
    element_gain_db: Annotated[float, Field(ge=0, le=10)] | None = None
    """The error of each element's gain, in dB."""
    beam_phase_deg: Annotated[float, Field(ge=0, le=60)] | None = None
    """The error of each beam's phase, in degrees."""
    beam_gain_db: Annotated[float, Field(ge=0, le=10)] | None = None
    """The error of each beam's gain, in dB."""

    @classmethod
    def of(cls, given: "Tolerance | Mapping[str, Any] | str | None") -> "Tolerance":
        """From a table, or from text such as `element_phase_deg=3,beam_gain_db=0.5`."""
        if given is None or isinstance(given, Tolerance):
            return given or _UNKNOWN
        if isinstance(given, str):
            pairs = [[word.strip() for word in part.split("=")] for part in given.split(",") if part.strip()]
            if not pairs or any(len(pair) != 2 for pair in pairs) or len({pair[0] for pair in pairs}) < len(pairs):
                raise InputError(
                    f"the tolerance {given!r} should be NAME=VALUE pairs with each name once, as in "
                    f"element_phase_deg=3,beam_gain_db=0.5; the names are {', '.join(cls.model_fields)}"
                )
            given = {name: value for name, value in pairs}  # noqa: C416
        return parse_table(cls, given, "tolerance")

    @classmethod
    def of_elements(cls, gain_variance: float, phase_variance: float) -> "Tolerance":
        """The inverse of `element_variances`, within the limits of the fields."""
        return cls(
            element_gain_db=min(math.sqrt(gain_variance) / _NEPERS_PER_DB, 10),
            element_phase_deg=min(math.degrees(math.sqrt(phase_variance)), 60),
        )

    def declared(self) -> dict[str, float]:
        """The errors that are given, by name."""
        return {name: value for name, value in vars(self).items() if value is not None}

    def over(self, other: "Tolerance") -> "Tolerance":
        """These errors, and those of `other` where one is left out."""
        return Tolerance(**other.declared() | self.declared()) if other.declared() else self

    @property
    def element_variances(self) -> tuple[float, float]:
        """The variances of an element's log gain and of its phase in radians; zero where unknown."""
        return _variances(self.element_gain_db, self.element_phase_deg)

    @property
    def beam_variances(self) -> tuple[float, float]:
        """The variances of a beam's log gain and of its phase in radians; zero where unknown."""
        return _variances(self.beam_gain_db, self.beam_phase_deg)


def _variances(gain_db: float | None, phase_deg: float | None) -> tuple[float, float]:
    return ((gain_db or 0.0) * _NEPERS_PER_DB) ** 2, math.radians(phase_deg or 0.0) ** 2


_UNKNOWN = Tolerance.model_construct()
