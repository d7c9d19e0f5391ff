"""Files of IQ samples as other programs write them, and running them as `aodflow estimate` does."""

import json
from functools import cache
from pathlib import Path

import numpy as np
from scipy.signal import resample

from aodflow.blocks import Collector, CovarianceAccumulator, EspritSink
from aodflow.dsp import save_codebook
from aodflow.flowgraphs import Flowgraph, open_source
from support.scenes import codebook, on_air, rows_of

RATE, PERIOD = 1.92e6, 5600


@cache
def frames(count=6, rate=RATE, snr_db=10):
    """Frames of `narrow` with a peak of 0.5, sampled at `rate`. The FFT's resampling is independent of ours."""
    samples = np.pad(on_air(count, waveform="narrow", snr_db=snr_db, cfo_hz=3e3)[0].data, 400)
    if rate != RATE:
        padded = np.pad(samples, (0, 99840 - len(samples)))  # a whole number of samples at each rate that is tested
        samples = resample(padded, round(len(padded) * rate / RATE))[: int(len(samples) * rate / RATE)]
    return (0.5 * samples / np.abs(samples).max()).astype(np.complex64)


def parts(samples, kind="<i2", zero=0):
    """I and Q (..., 2) at the full scale of the NumPy type `kind`."""
    both = np.stack([samples.real, samples.imag], -1)
    if np.dtype(kind).kind == "f":
        return both.astype(kind)
    return np.rint(both.astype(float) * 2.0 ** (8 * np.dtype(kind).itemsize - 1) + zero).astype(kind)


def write_sigmf(name, data, captures=({"sample_start": 0},), **described):
    """Keys are given without their `core:`."""

    def core(fields):
        return {f"core:{key}": value for key, value in fields.items() if value is not None}

    described = {"datatype": "cf32_le", "version": "1.0.0", "sample_rate": RATE} | described
    Path(f"{name}.sigmf-data").write_bytes(bytes(data) if isinstance(data, bytes) else data.tobytes())
    metadata = {"global": core(described), "captures": list(map(core, captures)), "annotations": []}
    Path(f"{name}.sigmf-meta").write_text(json.dumps(metadata))
    return f"{name}.sigmf-meta"


def codebook_file():
    save_codebook(codebook(), "cb.npz", force=True)
    return Path("cb.npz")


def estimates(source, waveform="narrow", **options):
    """Each window's row."""
    opened, kept = open_source(source, **{"codebook": codebook_file(), "waveform": waveform} | options), Collector()
    windows = CovarianceAccumulator(snapshots=opened.snapshots)
    Flowgraph().chain(**opened.chain(), windows=windows, esprit=EspritSink(), kept=kept).run()
    return rows_of(kept.chunks)
