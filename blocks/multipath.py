"""What the channel blocks share."""

from pathlib import Path
from typing import Any

import numpy as np

from aodflow.blocks.block import Block, param
from aodflow.blocks.parameters import Numbers
from aodflow.blocks.stream import TRUTH, Chunk, Tag
from aodflow.dsp.errors import InputError
from aodflow.dsp.estimation.base_estimator import check_band
from aodflow.dsp.model.array import Array
from aodflow.dsp.model.codebook import Codebook
from aodflow.dsp.samples.noise import ComplexNoise
from aodflow.dsp.types import ComplexArray, RealArray
from aodflow.sim.conditions import Bench, Conditions, check_one_elevation, random_phases
from aodflow.sim.geometry import check_known, seen_angles
from aodflow.sim.motion import Motion, Swing, TruthLog, per_path, truth
from aodflow.sim.path_lists import PathList, load_for_replay
from aodflow.sim.radio.impairments import with_element_errors

_SWINGS = (("aod_deg", "rate_deg_s", "span_deg"), ("elevation_deg", "elevation_rate_deg_s", "elevation_span_deg"))
"""The parameters that give the start, the rate and the span of each angle."""


class MultipathBlock(Block):
    """Paths that move and are blocked, or are replayed from a file, from an array with errors."""

    aod_deg: Numbers = param(default=[20.0], doc="Each path's azimuth at the start", live=True)
    gain_db: Numbers = param(default=[0.0], doc="Each path's gain, which adds to the noise's `snr_db`", live=True)
    rate_deg_s: Numbers = param(default=[0.0], doc="Each path's speed in azimuth", live=True)
    span_deg: tuple[float, float] = param(default=(-90.0, 90.0), doc="Moving paths turn back at these azimuths")
    elevation_deg: Numbers = param(
        default=[0.0], doc="Each path's elevation at the start; a line array sees the cone angle", live=True
    )
    elevation_rate_deg_s: Numbers = param(default=[0.0], doc="Each path's speed in elevation", live=True)
    elevation_span_deg: tuple[float, float] = param(default=(-90.0, 90.0), doc="They turn back at these elevations")
    blockages: list[tuple[int, float, float]] = param(default=[], doc="Each is [path from 0, from s, until s]")
    gain_error_db: float = param(default=0.0, doc="RMS error of the elements' gains", ge=0)
    phase_error_deg: float = param(default=0.0, doc="RMS error of the elements' phases", ge=0)
    array_seed: int = param(default=0, doc="Chooses the errors, so that runs can share one array", ge=0)
    conditions: Conditions | None = param(default=None, doc="A table of [lab conditions](simulation.md#conditions)")
    path_list: Path | None = param(default=None, doc="Replay this ray-traced file in place of the paths above")
    carrier_hz: float | None = param(
        default=None, doc="For squint and the rays' phases; by default from `paraCfgCurrent.txt` beside `path_list`"
    )

    def check(self) -> None:
        Motion(self._swing(0, 0.0), self._swing(1, 0.0), self.blockages)
        self._amplitudes()
        check_band(self.carrier_hz, None)
        if self.conditions and self.conditions.range_m is not None:
            per_path(self.conditions.range_m, len(self.aod_deg), "range_m")
        if any(self.elevation_deg) or any(self.elevation_rate_deg_s):
            check_one_elevation(self.conditions)
        if self.path_list and self.conditions:
            raise InputError("a path_list is replayed as it is; leave out conditions")

    def start(self) -> None:
        self._now_s = 0.0
        self._sent: tuple[Codebook, Codebook] | None = None
        self._set_up: tuple[tuple[Codebook, int], Bench] | None = None
        self._phases = ComplexNoise(self.seed + 1)
        self._replay = load_for_replay(self.path_list, self.carrier_hz) if self.path_list else []
        self._set_off(self._swing(0, 0.0), self._swing(1, 0.0))

    def update(self, name: str, value: Any) -> None:
        """In a new `aod_deg` or `elevation_deg`, None leaves that path where it is now."""
        for axis, (start, _, _) in enumerate(_SWINGS):
            if name == start and isinstance(value, list) and len(value) == len(self.aod_deg):
                value = [now if new is None else new for new, now in zip(value, self._angles_now(axis), strict=True)]
        super().update(name, value)

    def updated(self, name: str) -> None:
        for axis, (start, rate, _) in enumerate(_SWINGS):
            if name == rate:
                setattr(self, start, self._angles_now(axis))
            if name in (start, rate):
                # The other angle goes on as it was, unless there are now other paths.
                if len(self._swings[0].rate) == len(self.aod_deg):
                    swings = list(self._swings)
                    swings[axis] = self._swing(axis, self._now_s, swings[axis])
                else:
                    swings = [self._swing(each, self._now_s) for each in (0, 1)]
                self._set_off(*swings)

    def _swing(self, axis: int, since_s: float, before: Swing | None = None) -> Swing:
        start, rate, span = (getattr(self, name) for name in _SWINGS[axis])
        return Swing(len(self.aod_deg), start, rate, span, since_s, _SWINGS[axis], before)

    def _set_off(self, azimuth: Swing, elevation: Swing) -> None:
        self._swings = azimuth, elevation
        self._motion, self._truth = Motion(azimuth, elevation, self.blockages), TruthLog()

    def _angles_now(self, axis: int) -> list[float]:
        return [float(angle) for angle in self._swings[axis].at(np.array([self._now_s]))[0][0]]

    def _amplitudes(self) -> RealArray:
        return 10 ** (per_path(self.gain_db, len(self.aod_deg), "gain_db") / 20)

    def _as_sent(self, chunk: Chunk) -> Codebook:
        """The stream's codebook on the array as it really is."""
        codebook = chunk.required_codebook()
        if self._sent is None or self._sent[0] is not codebook:
            array = with_element_errors(codebook.array, self.gain_error_db, self.phase_error_deg, self.array_seed)
            self._sent = codebook, codebook.with_array(array)
        return self._sent[1]

    def _bench(self, chunk: Chunk, conditions: Conditions | None) -> Bench | None:
        """The set-up under the block's conditions, if there are any."""
        if conditions is None:
            return None
        key = self._as_sent(chunk), len(self.aod_deg)
        if self._set_up is None or self._set_up[0] != key:
            self._set_up = key, Bench(conditions, *key, self.array_seed)
        return self._set_up[1]

    def _beam_phases(self, *shape: int) -> ComplexArray | float:
        changing = self.conditions and self.conditions.beam_phases == "changing"
        return random_phases(self._phases.draw(shape)) if changing else 1.0

    def _reach(self, chunk: Chunk) -> None:
        """A live change counts from the end of this chunk."""
        self._now_s = chunk.origin_s + chunk.stop / (chunk.rate or 1.0)

    def _paths_at(
        self, chunk: Chunk, items: RealArray, delay_ns: RealArray | None = None
    ) -> tuple[RealArray, RealArray, list[Tag]]:
        """The array's angles and the amplitudes (items, paths) at these item indices, and the truth tags among them."""
        array, times = chunk.required_codebook().array, chunk.origin_s + items / (chunk.rate or 1.0)
        directions, rates, open_ = self._motion.at(times)
        tags = []
        for row in self._truth.changes(array, directions, rates, open_):
            delays = None if delay_ns is None else delay_ns[open_[row]]
            value = truth(array, times[row], directions[row, open_[row]], rates[row, open_[row]], delays)
            tags.append(Tag(int(items[row]), TRUTH, value))
        self._reach(chunk)
        check_known(array, angles := seen_angles(array, directions))
        return angles, self._amplitudes() * open_, tags


def replay_truth(item: int, array: Array, paths: PathList) -> Tag:
    """The truth tag of a replayed channel that begins at `item`."""
    directions = paths.directions_deg
    return Tag(item, TRUTH, truth(array, 0.0, directions, np.zeros_like(directions), 1e9 * paths.delay_s))
