"""A recording of 5G PRS turned into angles, beside the rate at which it was sampled."""

import tempfile
import time
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np

from aodflow import blocks
from aodflow.dsp import Status, load_waveform, save_codebook
from aodflow.dsp.samples.noise import ComplexNoise
from aodflow.dsp.types import ComplexArray
from aodflow.dsp.waveforms import Emission
from aodflow.flowgraphs import Flowgraph, dedicate_process, open_source
from aodflow.tools.bench import workload
from aodflow.tools.bench.timing import verify

_PRESET = "nr-prs"
_RECORDED_SHARE = 0.25  # of the seconds asked for; a second takes 1 GB
_WARM_UP_SWEEPS, _LEAST_SWEEPS = 10, 50  # the first are searched for and diagnosed
_CFO_HZ = 200e3


@cache
def _frame() -> ComplexArray:
    """10 ms that loop with no seam: two sweeps of 16 beams over two paths, off carrier and in noise."""
    emission = Emission(load_waveform(_PRESET), workload.codebook())
    gains, periods = workload.codebook().response(workload.AOD_DEG), []
    for number in range(emission.cycle):
        paths = np.tile(emission.samples(number), (2, 1))
        switches = [*emission.switches(number), (emission.period, 0)]
        for (start, beam), (stop, _) in pairwise(switches):
            paths[:, start:stop] *= gains[:, beam, None]
        periods.append(paths[0] + np.roll(paths[1], 5))
    samples = np.roll(np.concatenate(periods), emission.period // 2)
    samples = samples * np.exp(2j * np.pi * _CFO_HZ / real_time(0) * np.arange(len(samples)))
    return np.asarray(samples + ComplexNoise(1).draw(samples.shape, 10 ** (-workload.SNR_DB / 10)), np.complex64)


class _Timer(blocks.Collector):
    """Notes when the warm-up ended, with how many windows, and when the last window came."""

    _began = _ended = 0.0
    _before = 0

    def work(self, chunk: blocks.Chunk) -> None:
        super().work(chunk)
        self._ended = time.monotonic()
        if chunk.start < _WARM_UP_SWEEPS:
            self._began, self._before = self._ended, chunk.stop

    @property
    def windows_per_s(self) -> float:
        return (self.chunks[-1].stop - self._before) / (self._ended - self._began)


def real_time(_: float) -> float:
    return load_waveform(_PRESET).sample_rate


def prs_recording(seconds: float) -> float:
    """Samples per second from a `.cf32` file to angles, as `aodflow estimate` does it, after a warm-up."""
    frames = max(_LEAST_SWEEPS // 2, round(100 * _RECORDED_SHARE * seconds))
    with tempfile.TemporaryDirectory(prefix="aodflow-") as folder:
        path, codebook = Path(folder, "prs.cf32"), Path(folder, "codebook.npz")
        save_codebook(workload.codebook(), codebook)
        with path.open("wb") as file:
            for _ in range(frames):
                _frame().tofile(file)
        opened, results = open_source(path, codebook=codebook, waveform=_PRESET), _Timer()
        windows = blocks.CovarianceAccumulator(snapshots=opened.snapshots)
        dedicate_process()
        Flowgraph(mode="shared").chain(**opened.chain(), windows=windows, esprit=blocks.EspritSink(), end=results).run()
    found = results.data
    verify(len(found) == 2 * frames and (found["status"] == Status.OK).all(), "a sweep was lost or not ok")
    verify((np.abs(found["aod_deg"][:, :2] - workload.AOD_DEG) < workload.TOLERANCE_DEG).all(), "an angle is wrong")
    return results.windows_per_s * len(_frame()) / 2


RATES = {"nr_prs": prs_recording, "real_time": real_time}
