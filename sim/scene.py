"""Paths that leave the base station, and windows of snapshots drawn from them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aodflow.dsp.kernels.superposition import add_paths
from aodflow.dsp.model.codebook import Codebook
from aodflow.dsp.samples.noise import ComplexNoise
from aodflow.dsp.types import ComplexArray
from aodflow.sim.conditions import Bench, Conditions, as_conditions, band_places, random_phases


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
    conditions: Conditions | Mapping[str, Any] | None = None,
    noisy_beam_db: float = 0.0,
) -> ComplexArray:
    """`y = F^T A alpha + z` with unit noise power, as (windows, snapshots, beams) in double precision.

    `aod_deg` is (paths,) or (windows, paths); `snr_db` is per element and broadcasts to it. The gains are
    Gaussian and new in each snapshot, or if `coherent` of fixed size with one random phase per window.
    Under `conditions`, every window has hardware and scatter of its own, and spans the band. With `noisy_beam_db`,
    one beam in each window, chosen at random, has that much more noise.
    """
    angles = np.atleast_2d(np.asarray(aod_deg, float))
    amplitudes = 10 ** (np.broadcast_to(np.asarray(snr_db, float), angles.shape) / 20)
    random = ComplexNoise(np.random.SeedSequence(seed))
    gains = random.draw((windows, 1 if coherent else snapshots, angles.shape[1])).astype(complex)
    if coherent:
        gains = np.repeat(gains / np.abs(gains), snapshots, axis=1)
    if conditions is None:
        received = gains @ (amplitudes[..., None] * codebook.response(angles))
    else:
        given = as_conditions(conditions)
        bench = Bench(given, codebook, angles.shape[1], seed, windows)
        responses = bench.responses(codebook.unit_weights, angles[:, None], band_places(range(snapshots), snapshots))
        received = ((gains * amplitudes[:, None])[:, :, None] @ responses)[:, :, 0]
        if given.beam_phases == "changing":
            received *= random_phases(random.draw(received.shape))
    if not noise:
        return np.asarray(received)
    added = random.draw(received.shape)
    if noisy_beam_db:
        noisy = np.abs(random.draw((windows, codebook.beams))).argmax(axis=1)
        added[np.arange(windows), :, noisy] *= 10 ** (noisy_beam_db / 20)
    return np.asarray(received + added)


def superpose(gains: ComplexArray, responses: ComplexArray, pilots: ComplexArray) -> ComplexArray:
    """`pilots * sum(gain * response)` over the paths, as complex64 (snapshots, beams).

    `gains` is (snapshots, paths) and `responses` is (snapshots or 1, paths, beams).
    """
    received = np.empty(pilots.shape, np.complex64)
    turned = np.stack([responses, 1j * responses], axis=2).astype(np.complex64).view(np.float32)
    sent = np.require(pilots, np.complex64, ["C", "A"]).reshape(-1)
    sent.flags.writeable = False  # one compiled variant serves buffers from links too
    add_paths(np.ascontiguousarray(gains, np.complex64), turned, sent, received.view(np.float32))
    return received
