"""The numbers behind each result figure of the paper, with our estimator and designers beside its own."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from aodflow.dsp.design import beams
from aodflow.dsp.design.alternating import PatternSynthesis
from aodflow.dsp.design.designer import design_codebook
from aodflow.dsp.model.array import Ula
from aodflow.dsp.model.bounds import crb_deg
from aodflow.dsp.model.codebook import Codebook
from aodflow.dsp.model.shift_invariance import shift_matrix, sip_residual
from aodflow.sim.studies.monte_carlo import monte_carlo

Row = dict[str, Any]
Task = Callable[[], list[Row]]

PAPER_SNR_OFFSET_DB = 20.0
"""The paper's gains have a standard deviation of 10, so its SNR is this far below the true one."""

_ARRAY = Ula()
_PATTERN_DEG = np.arange(-30, 30.01, 0.1).round(1)


class Effort(NamedTuple):
    trials: int = 500
    rounds: int = 300
    angles_deg: tuple[int, ...] = tuple(range(0, 81, 10))  # every design is symmetric about broadside
    snr_step_db: int = 5


QUICK = Effort(trials=30, rounds=8, angles_deg=(20, 70), snr_step_db=25)


def paper_tasks(effort: Effort) -> list[Task]:
    """Tasks whose rows together hold every figure; each row names its `figure`, `series`, `x` and `y`."""
    snrs = list(range(-30, 21, effort.snr_step_db))
    tasks: list[Task] = [
        partial(_against_snr, "rmse-snr-two-paths", [20, 70], [20, 0], snrs, effort),
        partial(_against_snr, "rmse-snr-20", [20], [0], snrs, effort),
        partial(_against_snr, "rmse-snr-70", [70], [0], snrs, effort),
    ]
    tasks += [partial(_at_angle, angle, half_width, effort) for half_width in (5, 3, 1) for angle in effort.angles_deg]
    return [*tasks, *(partial(_at_eta, 10.0**power, effort) for power in range(7)), _sum_and_difference]


def _rows(figure: str, series: str, xs: Sequence[float], ys: Sequence[float]) -> list[Row]:
    return [{"figure": figure, "series": series, "x": float(x), "y": float(y)} for x, y in zip(xs, ys, strict=True)]


def _pattern(figure: str, series: str, weights: np.ndarray) -> list[Row]:
    gain = np.abs(Codebook(weights).response(_PATTERN_DEG)[:, 0]) / math.sqrt(_ARRAY.elements)
    return _rows(figure, series, _PATTERN_DEG.tolist(), gain.tolist())


def _sum_and_difference() -> list[Row]:
    ahead = np.zeros(1)
    return [
        *_pattern("sum-difference-beams", "sum", beams.sum_beams(_ARRAY, ahead)),
        *_pattern("sum-difference-beams", "difference", beams.difference_beams(_ARRAY, ahead)),
    ]


def _at_eta(eta: float, effort: Effort) -> list[Row]:
    target = np.array([-10.0])
    baseline = beams.difference_beams(_ARRAY, target)
    # A lone difference beam is a saddle point, so start a little off it.
    start = baseline * np.exp(1e-3j * np.random.default_rng(0).standard_normal(baseline.shape))
    synthesis = PatternSynthesis(_ARRAY, baseline, eta, np.ones((_ARRAY.elements, 1)))
    *_, (weights, _) = synthesis.iterates(start, effort.rounds)
    rows = _rows(
        "sip-error-eta", "SIP error", [eta], [float(np.linalg.norm(sip_residual(weights, shift_matrix(weights))) ** 2)]
    )
    if eta in (1, 1e4, 1e6):
        series, steps = f"eta = {eta:g}", np.degrees(np.angle(weights[1:, 0] / weights[:-1, 0]))
        rows += _pattern("patterns-eta", series, weights)
        rows += _rows("phase-steps-eta", series, range(1, _ARRAY.elements), steps.tolist())
    if eta == 1:
        rows += _pattern("patterns-eta", "difference beam", baseline)
        rows += _pattern("patterns-eta", "sum beam", beams.sum_beams(_ARRAY, target))
    return rows


def _series(
    angles: Sequence[float], half_width: float, effort: Effort
) -> tuple[dict[str, tuple[Codebook, str | None]], int]:
    """Each series' codebook and estimator (None for the bound), and the energy that they all get."""
    intervals = [(angle - half_width, angle + half_width) for angle in angles]
    counts = [beams.paper_beam_count(_ARRAY, interval) for interval in intervals]
    design = partial(design_codebook, intervals, rounds=effort.rounds)
    paper_sum, our_sum, min_crb = design("sum", beams=counts), design("sum"), design("min-crb")
    oriented = design("esprit-oriented", beams=counts, literal=True)
    compared = {
        "paper: sum": (paper_sum, "esprit"),
        "paper: sum-diff": (design("sum-diff", beams=counts), "esprit"),
        "paper: ESPRIT-oriented": (oriented, "esprit"),
        "CRB: paper's sum": (paper_sum, None),
        "ours: sum with one more beam, ESPRIT": (our_sum, "esprit"),
        "ours: min-esprit-error, ESPRIT": (design("min-esprit-error"), "esprit"),
        "ours: paper's ESPRIT-oriented, refined": (oriented, "esprit-refined"),
        "ours: min-crb, refined": (min_crb, "esprit-refined"),
        "CRB: min-crb": (min_crb, None),
    }
    return compared, oriented.beams


def _measure(
    codebook: Codebook, estimator: str | None, angles: Sequence[float], snr_db: np.ndarray, energy: int, effort: Effort
) -> float:
    true_snr_db = snr_db + PAPER_SNR_OFFSET_DB + 10 * math.log10(energy / codebook.beams)
    if estimator is None:
        return float(np.linalg.norm(crb_deg(codebook, angles, true_snr_db)))
    if codebook.beams < len(angles) + 2:
        return math.nan  # Q is zero: ESPRIT has no answer
    return monte_carlo(codebook, angles, true_snr_db.tolist(), estimator=estimator, trials=effort.trials).rmse_deg


def _against_snr(
    figure: str, angles: list[float], gains_db: list[float], snrs_db: list[int], effort: Effort
) -> list[Row]:
    compared, energy = _series(angles, 3, effort)
    rows = []
    for series, (codebook, estimator) in compared.items():
        errors = [_measure(codebook, estimator, angles, np.add(gains_db, snr), energy, effort) for snr in snrs_db]
        rows += _rows(figure, series, snrs_db, errors)
    return rows


def _at_angle(angle: float, half_width: int, effort: Effort) -> list[Row]:
    compared, energy = _series([angle], half_width, effort)
    rows = []
    for series, (codebook, estimator) in compared.items():
        error = _measure(codebook, estimator, [angle], np.array([20.0]), energy, effort)
        rows += _rows(f"rmse-angle-{half_width}", series, [angle], [error])
    return rows
