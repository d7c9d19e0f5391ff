"""The scene that every measurement uses: two paths through 16 beams."""

from functools import cache

import numpy as np

from aodflow.dsp import Codebook, Waveform, design_codebook
from aodflow.dsp.ofdm.waveform import Frame, beam_table
from aodflow.dsp.samples.noise import ComplexNoise
from aodflow.dsp.types import ComplexArray
from aodflow.sim import simulate_snapshots

AOD_DEG = [20.0, 70.0]
SNR_DB = 10.0
BEAMS = 16
LONG_WINDOW = 1024
TOLERANCE_DEG = 0.1


@cache
def codebook() -> Codebook:
    return design_codebook([(13, 27), (61, 79)], "sum", beams=[10, 6])


def windows(count: int, snapshots: int) -> ComplexArray:
    """(count, snapshots, beams) in single precision, as a stream carries them."""
    return simulate_snapshots(codebook(), AOD_DEG, SNR_DB, windows=count, snapshots=snapshots).astype(np.complex64)


def frames(count: int) -> ComplexArray:
    """Noisy frames back to back, about 200 kHz off carrier, that loop with no seam."""
    frame = Frame(Waveform(), codebook())
    gains = codebook().array.nominal.steering(AOD_DEG) @ beam_table(codebook())[:, frame.schedule]
    paths = np.repeat(gains, frame.waveform.symbol_samples, axis=1) * frame.samples
    samples = np.tile(paths[0] + np.roll(paths[1], 5), count)
    cycles = round(200e3 / frame.waveform.sample_rate * len(samples))
    samples *= np.exp(2j * np.pi * cycles * np.arange(len(samples)) / len(samples))
    return np.asarray(samples + ComplexNoise(1).draw(samples.shape, 10 ** (-SNR_DB / 10)), np.complex64)
