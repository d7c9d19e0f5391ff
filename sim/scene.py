"""Paths that leave the base station, and windows of snapshots drawn from them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from aodflow.dsp.codebook import Codebook
from aodflow.dsp.noise import ComplexNoise
from aodflow.dsp.types import ComplexArray, kernel


def simulate_snapshots(
    codebook: Codebook,
    aod_deg: ArrayLike,
    snr_db: ArrayLike,
    *,
    windows: int = 1,
    snapshots: int = 50,
    coherent: bool = False,
    noise: bool = True,
    seed: int | Sequence[int] = 0,
) -> ComplexArray:
    """`y = F^T A alpha + z` with unit noise power, as (windows, snapshots, beams) in double precision.

    `aod_deg` is (paths,) or (windows, paths); `snr_db` is per element and broadcasts to it. The gains are
    Gaussian and new in each snapshot, or if `coherent` of fixed size with one random phase per window.
    """
    angles = np.atleast_2d(np.asarray(aod_deg, float))
    amplitudes = 10 ** (np.broadcast_to(np.asarray(snr_db, float), angles.shape) / 20)
    random = ComplexNoise(np.random.SeedSequence(seed))
    gains = random.draw((windows, 1 if coherent else snapshots, angles.shape[1])).astype(complex)
    if coherent:
        gains = np.repeat(gains / np.abs(gains), snapshots, axis=1)
    received = gains @ (amplitudes[..., None] * codebook.response(angles))
    return np.asarray(received + random.draw(received.shape) if noise else received)


def superpose(gains: ComplexArray, responses: ComplexArray, pilots: ComplexArray) -> ComplexArray:
    """`pilots * sum(gain * response)` over the paths, as complex64 (snapshots, beams).

    `gains` is (snapshots, paths) and `responses` is (snapshots or 1, paths, beams).
    """
    received = np.zeros(pilots.shape, np.complex64)
    _add_paths(gains.astype(np.complex64, copy=False), responses.astype(np.complex64), received)
    received *= pilots
    return received


@kernel
def _add_paths(gains: ComplexArray, responses: ComplexArray, received: ComplexArray) -> None:
    # Not a BLAS product, whose rounding depends on how many snapshots come at once.
    for n in range(len(received)):
        moment = min(n, len(responses) - 1)
        for path in range(gains.shape[1]):
            gain = gains[n, path]
            for m in range(received.shape[1]):
                received[n, m] += gain * responses[moment, path, m]
