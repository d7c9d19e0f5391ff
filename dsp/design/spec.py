"""What a user asks of a designer."""

from collections.abc import Callable
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from aodflow.dsp.files.validation import Table
from aodflow.dsp.model.codebook import Interval, checked_intervals

DesignMethod = Literal["sum", "dft", "sum-diff", "esprit-oriented", "min-esprit-error", "min-crb", "min-power-crb"]


class Design(Table):
    """The settings of one design; `docs/codebooks.md` explains each."""

    intervals_deg: Annotated[tuple[Interval, ...], Field(min_length=1, max_length=64)]
    method: DesignMethod = "sum"
    elements: Annotated[int, Field(ge=2)] = 64
    spacing: Annotated[float, Field(gt=0)] = 0.5
    mirrored: bool = False
    beams: tuple[Annotated[int, Field(ge=1, le=1024)], ...] | None = None
    """Directions per interval: one number, or one each. `sum-diff` and `esprit-oriented` make two beams of each."""
    phase_only: bool = True
    bits: Annotated[int, Field(ge=2, le=8)] | None = None
    gamma: Annotated[float, Field(gt=0, le=1e6)] = 0.01
    eta: Annotated[float, Field(ge=0, le=1e15)] = 1e5
    literal: bool = False
    """Return the last iterate of the paper's Algorithm 1, however well it estimates."""
    rounds: Annotated[int, Field(ge=1)] = 300
    snr_db: Annotated[float, Field(ge=-60, le=120)] = 20.0
    snapshots: Annotated[int, Field(ge=1)] = 50
    seed: Annotated[int, Field(ge=0)] = 0

    @field_validator("intervals_deg")
    @classmethod
    def _in_range(cls, intervals: tuple[Interval, ...]) -> tuple[Interval, ...]:
        return checked_intervals(intervals)

    @field_validator("beams", mode="before")
    @classmethod
    def _one_for_all(cls, beams: object) -> object:
        return (beams,) if isinstance(beams, int) else beams

    def beam_counts(self, default: Callable[[Interval], int]) -> list[int]:
        """The steering directions of each interval."""
        if self.beams is None:
            return list(map(default, self.intervals_deg))
        return list(self.beams * (len(self.intervals_deg) // len(self.beams)))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.beams is not None and len(self.beams) not in (1, len(self.intervals_deg)):
            raise ValueError("give one number of beams, or one for each interval")
        if not self.phase_only and (self.bits or self.method.startswith("min-")):
            asked = "a design for phase shifters (bits)" if self.bits else self.method
            raise ValueError(f"{asked} is phase-only; leave out the phase-amplitude option")
        if self.literal and self.method != "esprit-oriented":
            raise ValueError("literal applies to the method esprit-oriented only; leave it out")
        return self
