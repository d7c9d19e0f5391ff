"""One point of a study: many windows of one scene."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from aodflow.dsp.estimation.esprit import beamspace_esprit
from aodflow.dsp.estimation.estimator import Estimator
from aodflow.dsp.estimation.result import Estimates, Status
from aodflow.dsp.model.bounds import crb_deg
from aodflow.dsp.model.codebook import Codebook
from aodflow.dsp.model.reading import read_as
from aodflow.dsp.samples.covariance import sample_covariance
from aodflow.dsp.samples.magnitudes import needs_power_estimator
from aodflow.dsp.types import RealArray
from aodflow.sim.conditions import Conditions, as_conditions, power_readings
from aodflow.sim.scene import simulate_snapshots

_BATCH_SNAPSHOTS = 25_000
_MOST_BATCH_WINDOWS = 1000  # under conditions, where each window has an array of its own
_WRONG_DEVIATIONS, _WRONG_BEAMS = 5.0, 0.1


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


class Trust(NamedTuple):
    """What a user gets who goes by `path_status`. Each trusted angle is scored against the nearest true path.

    `trusted` is the share of trials in which every true path has a trusted angle nearest to it. `wrong` is the share
    with a trusted angle that is more than 5 `std_deg` and a tenth of a beam from every true path.
    """

    trusted: float = np.nan
    wrong: float = np.nan
    trusted_rmse_deg: float = np.nan
    trusted_std_deg: float = np.nan
    """The median."""
    trusted_coverage: float = np.nan


class Outcome(NamedTuple):
    accuracy: Accuracy
    trust: Trust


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
    **bench: Any,
) -> Accuracy:
    """The accuracy of an estimator on paths at `aod_deg`, each with its SNR per element.

    `bench` may give `conditions` and `noisy_beam_db` as for `simulate_snapshots`, `step_db` for readings of power in
    such steps, and `receiver`, the keywords of `Estimator`.
    """
    options: dict[str, Any] = {"estimator": estimator, "trials": trials, "snapshots": snapshots, "seed": seed}
    return run_point(codebook, aod_deg, snr_db, paths_known=paths_known, coherent=coherent, **options, **bench).accuracy


def run_point(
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
    conditions: Conditions | Mapping[str, Any] | None = None,
    noisy_beam_db: float = 0.0,
    step_db: float | None = None,
    receiver: Mapping[str, Any] | None = None,
) -> Outcome:
    """`monte_carlo`, and how far its angles could be trusted."""
    if step_db is not None and estimator != "power":
        raise needs_power_estimator()
    conditions = None if conditions is None else as_conditions(conditions)
    order = np.argsort(aod_deg)
    truth, snrs = (np.array(aod_deg, float)[order], np.broadcast_to(np.asarray(snr_db, float), len(order))[order])
    if conditions and isinstance(conditions.range_m, list) and len(conditions.range_m) == len(order):
        conditions = conditions.model_copy(update={"range_m": [conditions.range_m[path] for path in order]})
    estimating = Estimator(codebook, len(truth) if paths_known else None, estimator, **receiver or {})
    scene: dict[str, Any] = {"coherent": coherent, "conditions": conditions, "noisy_beam_db": noisy_beam_db}
    batch = min(max(1, _BATCH_SNAPSHOTS // snapshots), _MOST_BATCH_WINDOWS if conditions else trials)
    parts, papers = [], []
    for first in range(0, trials, batch):
        scene |= {"windows": min(batch, trials - first), "snapshots": snapshots}
        windows = simulate_snapshots(codebook, truth, snrs, seed=(seed, first), **scene)
        covariances = sample_covariance(windows if step_db is None else power_readings(windows, step_db))
        parts.append(estimating.estimate(covariances, snapshots))
        if estimator == "esprit" and paths_known:  # the paper's answers even where ours would see no signal
            papers.append(beamspace_esprit(covariances, estimating.codebook, len(truth)))
    found = Estimates(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))
    bound = _bound(codebook, truth, snrs, snapshots, estimator, conditions or Conditions(), receiver or {})
    accuracy = _accuracy(found, np.concatenate(papers) if papers else None, truth, bound)
    return Outcome(accuracy, _trust(found, truth, codebook, bool(conditions and conditions.scatter_db is not None)))


def _bound(
    codebook: Codebook,
    truth: RealArray,
    snr_db: RealArray,
    snapshots: int,
    estimator: str,
    conditions: Conditions,
    receiver: Mapping[str, Any],
) -> float:
    """For hardware with no errors, and a receiver that knows of the other conditions."""
    if not len(truth):
        return 0.0
    seen = read_as(codebook, conditions.conjugate, conditions.elevation_deg)
    near = {"range_m": conditions.range_m, "carrier_hz": conditions.carrier_hz} if receiver.get("near_field") else {}
    model: Any = "power" if estimator == "power" else "conditional"
    return float(np.linalg.norm(crb_deg(seen, truth, snr_db, snapshots, model, **near)))  # type: ignore[arg-type]


def _accuracy(found: Estimates, papers: RealArray | None, truth: RealArray, bound: float) -> Accuracy:
    right, ok = (found.count == len(truth)) | (papers is not None), float(np.mean(found.status == Status.OK))
    if not right.any() or not len(truth):
        return Accuracy(np.nan, bound, np.nan, float(right.mean()), ok)
    error = (found.aod_deg[right, : len(truth)] if papers is None else papers) - truth
    coverage = float(np.mean(np.abs(error) < 1.96 * found.std_deg[right, : len(truth)]))
    return Accuracy(float(np.sqrt(np.sum(error**2) / len(error))), bound, coverage, float(right.mean()), ok)


def _trust(found: Estimates, truth: RealArray, codebook: Codebook, scattered: bool) -> Trust:
    trusted = found.trusted
    if scattered:  # the weaker paths may be scattered rays, which are as real as the others
        trusted &= np.argsort(np.argsort(-found.snr_db, axis=1), axis=1) < len(truth)
    if not len(truth) or not trusted.any():
        return Trust(0.0, float(trusted.any(axis=1).mean()))
    apart = np.abs(np.nan_to_num(found.aod_deg)[..., None] - truth)
    nearest, error = apart.argmin(axis=2), apart.min(axis=2)
    beams = np.array([codebook.array.beamwidth_deg(angle) for angle in truth])[nearest]
    wrong = trusted & (error > np.maximum(_WRONG_DEVIATIONS * found.std_deg, _WRONG_BEAMS * beams))
    matched = (trusted[..., None] & (nearest[..., None] == np.arange(len(truth)))).any(axis=1)
    error, std = error[trusted], found.std_deg[trusted]
    figures = np.sqrt(np.mean(error**2)), np.median(std), np.mean(error < 1.96 * std)
    return Trust(float(matched.all(axis=1).mean()), float(wrong.any(axis=1).mean()), *map(float, figures))
