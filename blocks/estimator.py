"""From covariances to angles."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from aodflow.blocks.block import Block, param
from aodflow.blocks.parameters import CalibrationOrFile
from aodflow.blocks.records import WINDOW_FIELDS, estimate_dtype
from aodflow.blocks.stream import Chunk, Kind
from aodflow.dsp.estimation.estimator import Estimator, Method
from aodflow.dsp.estimation.result import Estimates, Status
from aodflow.dsp.model.calibration import corrected
from aodflow.dsp.model.codebook import Codebook


class EspritSink(Block):
    """Beamspace ESPRIT: each window's angles, with error bars, SNRs and a status."""

    inputs = (Kind.COVARIANCES,)
    outputs = (Kind.ESTIMATES,)

    paths: int | None = param(default=None, doc="The number of paths; counted if not given", live=True, ge=1)
    estimator: Method = param(default="esprit-refined", doc="`esprit` is exactly the paper's", live=True)
    max_paths: int = param(default=8, doc="The most paths to count", ge=1, le=64)
    calibration: CalibrationOrFile | None = param(default=None, doc="A calibration file for the array")
    mirrored: bool = param(default=False, doc="The array is wired the other way")

    def start(self) -> None:
        self._current: tuple[Codebook, Estimator] | None = None

    def updated(self, name: str) -> None:
        if self._current is not None:
            self._prepare(self._current[0])

    def _prepare(self, codebook: Codebook) -> Estimator:
        actual = corrected(codebook, self.calibration, self.mirrored)
        self._current = codebook, Estimator(actual, self.paths, self.estimator, self.max_paths)
        return self._current[1]

    def work(self, chunk: Chunk) -> Iterator[Chunk]:
        codebook, faults = chunk.required_codebook(), chunk.data["status"]
        known = self._current and self._current[0].id == codebook.id
        estimator = self._current[1] if self._current and known else self._prepare(codebook)
        found = estimator.estimate(chunk.data["matrix"], chunk.data["snapshots"])
        if faults.any():
            found.put((faults == Status.BAD_SAMPLES) | (faults == Status.NO_SIGNAL), Estimates.blank(1, 1, Status.OK))
            found.status[faults != Status.OK] = faults[faults != Status.OK]
        records = np.empty(len(chunk), estimate_dtype(found.aod_deg.shape[1]))
        for name, _ in WINDOW_FIELDS:
            records[name] = chunk.data[name]
        for name, column in vars(found).items():
            records[name] = column
        yield replace(chunk, kind=Kind.ESTIMATES, data=records, codebook=estimator.codebook)
