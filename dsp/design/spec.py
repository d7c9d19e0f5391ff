"""What a user asks of a designer."""

from collections.abc import Callable, Iterable
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from aodflow.dsp.errors import InputError
from aodflow.dsp.model.array import parse_shape
from aodflow.dsp.model.codebook import MAX_BEAMS, Interval, checked_intervals
from aodflow.formats.validation import Table

DesignMethod = Literal["sum", "dft", "sum-diff", "esprit-oriented", "min-esprit-error", "min-crb", "min-power-crb"]


class Design(Table):
    """The settings of one design of a codebook, as `design_codebook` and the block `PrecoderSource` take them."""

    intervals_deg: Annotated[tuple[Interval, ...], Field(min_length=1, max_length=64)]
    """Where paths are expected, each (low, high) in degrees; on a panel, two such pairs with the azimuths first."""
    method: DesignMethod = "sum"
    """How the beams are made: steered (`sum`, `dft`), as in the paper, or optimised for an error or a bound."""
    elements: int | tuple[int, int] = 64
    """A line's elements, or a panel's rows and columns, also as text such as `8x8`."""
    spacing: Annotated[float, Field(gt=0)] = 0.5
    """The distance between neighbouring elements, in wavelengths."""
    mirrored: bool = False
    """The array is wired the other way."""
    beams: tuple[int | tuple[int, int], ...] | None = None
    """Directions per interval: one number, or one each. `sum-diff` and `esprit-oriented` make two beams of each.

    On a panel a number counts along each axis, and `4x3` means 4 in elevation by 3 in azimuth.
    """
    phase_only: bool = True
    """All the weights of a beam have one magnitude, as with phase shifters."""
    bits: Annotated[int, Field(ge=2, le=8)] | None = None
    """The phase shifters' resolution; by default phases are exact."""
    gamma: Annotated[float, Field(gt=0, le=1e6)] = 0.01
    """The weight of the difference beams, in `sum-diff` and `esprit-oriented`."""
    eta: Annotated[float, Field(ge=0, le=1e15)] = 1e5
    """In `esprit-oriented`, the weight of shift invariance against the error of the beam patterns."""
    literal: bool = False
    """Return the last iterate of the paper's Algorithm 1, however well it estimates."""
    rounds: Annotated[int, Field(ge=1)] = 300
    """The optimiser's effort."""
    snr_db: Annotated[float, Field(ge=-60, le=120)] = 20.0
    """The SNR per element for which errors are predicted."""
    snapshots: Annotated[int, Field(ge=1)] = 50
    """The window's length for which errors are predicted."""
    seed: Annotated[int, Field(ge=0)] = 0
    """Chooses the optimiser's random starts."""

    @field_validator("intervals_deg", mode="before")
    @classmethod
    def _in_range(cls, intervals: Any) -> Any:
        return checked_intervals(intervals) if isinstance(intervals, Iterable) else intervals

    @field_validator("elements", mode="before")
    @classmethod
    def _line_or_panel(cls, elements: Any) -> Any:
        shape = parse_shape(elements)
        if min(shape) < 2:
            raise ValueError("it should be greater than or equal to 2 along each axis")
        return shape[0] if len(shape) == 1 else shape

    @field_validator("beams", mode="before")
    @classmethod
    def _one_for_all(cls, beams: Any) -> Any:
        if beams is None:
            return None
        return tuple(map(_beam_count, [beams] if isinstance(beams, str) or not isinstance(beams, Iterable) else beams))

    @property
    def has_difference_beams(self) -> bool:
        """Whether each direction has a difference beam beside its sum beam."""
        return self.method in ("sum-diff", "esprit-oriented")

    def _asked(self) -> list[int | tuple[int, int]]:
        """What `beams` says for each interval; 0 leaves it to the designer."""
        beams = self.beams or (0,)
        return list(beams * (len(self.intervals_deg) // len(beams)))

    def beam_counts(self, default: Callable[[Interval], int]) -> list[int]:
        """The steering directions of each interval of a line."""
        counts = []
        for interval, count in zip(self.intervals_deg, self._asked(), strict=True):
            if not isinstance(count, int):
                raise InputError(f"{count[0]}x{count[1]} beams need a panel; on a line give one number")
            counts.append(count or default(interval))
        return counts

    def grid_counts(self, lengths: tuple[int, ...]) -> list[tuple[int, ...]]:
        """The steering directions of each interval along a panel's axes, columns first; 0 where none are asked for."""
        asked = self._asked()
        if too_many := [count for count in asked if isinstance(count, int) and count > max(lengths)]:
            raise InputError(
                f"on a panel a number of beams counts along each axis, and neither has {too_many[0]} elements; "
                "give ROWSxCOLUMNS, as in 4x4 for 16 beams"
            )
        return [tuple(min(each, size) for size in lengths) if isinstance(each, int) else each[::-1] for each in asked]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if "elements" in self.model_fields_set:  # otherwise a calibration may bring the array
            checked_intervals(self.intervals_deg, len(parse_shape(self.elements)))
        if self.beams is not None and len(self.beams) not in (1, len(self.intervals_deg)):
            grid = '; a grid is written as in "4x3"' if len(self.intervals_deg[0]) > 2 else ""
            raise ValueError(f"give one number of beams, or one for each interval{grid}")
        if not self.phase_only and (self.bits or self.method.startswith("min-")):
            asked = "a design for phase shifters (bits)" if self.bits else self.method
            raise ValueError(f"{asked} is phase-only; leave out the phase-amplitude option")
        if self.literal and self.method != "esprit-oriented":
            raise ValueError("literal applies to the method esprit-oriented only; leave it out")
        return self


def _beam_count(count: Any) -> int | tuple[int, ...]:
    """A number, or rows and columns, from a number, a pair or text such as `4x3`."""
    try:
        sizes = np.asarray(count.lower().split("x") if isinstance(count, str) else count, float).ravel()
    except (TypeError, ValueError):
        sizes = np.zeros(0)
    if len(sizes) not in (1, 2) or not np.isin(sizes, np.arange(1, MAX_BEAMS + 1)).all():
        raise ValueError(f"it should be a number from 1 to {MAX_BEAMS}, or on a panel ROWSxCOLUMNS as in 4x3")
    return int(sizes[0]) if len(sizes) == 1 else tuple(map(int, sizes))
