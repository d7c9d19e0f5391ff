"""One point of a study: many windows of one scene."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aodflow.dsp.estimation.esprit import beamspace_esprit
from aodflow.dsp.estimation.estimator import Estimator
from aodflow.dsp.estimation.result import Status
from aodflow.dsp.model.bounds import crb_deg
from aodflow.dsp.model.codebook import Codebook
from aodflow.dsp.samples.covariance import sample_covariance
from aodflow.sim.scene import simulate_snapshots

_BATCH_SNAPSHOTS = 25_000


class Accuracy(NamedTuple):
    """`rmse_deg` and `crb_deg` are over the vector of all paths' angles, as in the paper.

    `found` is the share of trials with the right number of paths, to which `rmse_deg` and `coverage` refer.
    `coverage` is the share of angles within 1.96 `std_deg` of the truth, and `ok` that of trials marked `ok`.
    """

    rmse_deg: float
    crb_deg: float
    coverage: float
    found: float
    ok: float


def monte_carlo(
    codebook: Codebook,
    aod_deg: Sequence[float],
    snr_db: float | Sequence[float],
    *,
    estimator: str = "esprit-refined",
    trials: int = 500,
    snapshots: int = 50,
    paths_known: bool = True,
    coherent: bool = False,
    seed: int = 0,
) -> Accuracy:
    """The accuracy of an estimator on paths at `aod_deg`, each with its SNR per element."""
    order = np.argsort(aod_deg)
    truth, snrs = (np.array(aod_deg, float)[order], np.broadcast_to(np.asarray(snr_db, float), len(order))[order])
    estimate = Estimator(codebook, len(truth) if paths_known else None, estimator).estimate
    errors, deviations, ok = [], [], 0
    batch = max(1, _BATCH_SNAPSHOTS // snapshots)
    for first in range(0, trials, batch):
        count = min(batch, trials - first)
        windows = simulate_snapshots(
            codebook, truth, snrs, windows=count, snapshots=snapshots, coherent=coherent, seed=(seed, first)
        )
        covariances = sample_covariance(windows)
        found = estimate(covariances, snapshots)
        ok += int(np.sum(found.status == Status.OK))
        if estimator == "esprit" and paths_known:  # the paper's answers even where ours would see no signal
            angles, std = beamspace_esprit(covariances, codebook, len(truth)), found.std_deg
        else:
            right = found.count == len(truth)
            angles, std = found.aod_deg[right, : len(truth)], found.std_deg[right, : len(truth)]
        if len(angles):
            errors.append(angles - truth)
            deviations.append(std)
    bound = float(np.linalg.norm(crb_deg(codebook, truth, snrs, snapshots))) if len(truth) else 0.0
    counted = sum(map(len, errors))
    if not counted or not len(truth):
        return Accuracy(np.nan, bound, np.nan, counted / trials, ok / trials)
    error = np.concatenate(errors)
    coverage = float(np.mean(np.abs(error) < 1.96 * np.concatenate(deviations)))
    return Accuracy(float(np.sqrt(np.sum(error**2) / counted)), bound, coverage, counted / trials, ok / trials)
