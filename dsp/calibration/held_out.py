"""How well a calibration predicts angles that it was not given, and the tolerance that follows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aodflow.dsp.calibration.gains import share_in_phase
from aodflow.dsp.calibration.measurements import Measurements
from aodflow.dsp.model.array import Array
from aodflow.dsp.types import ComplexArray, IntArray, RealArray

_FOLDS = 7
_MOST_TESTED = 1000
_ROUNDS = 6
_CLIPPED_GAUSSIAN = 0.9205  # the mean of min(z^2, 4)


@dataclass(frozen=True)
class HeldOut:
    """The errors at `angles` directions, each from a calibration that was made without it.

    `misfit` is the mean share of the signal that was not predicted, and `typical_misfit` its geometric mean.
    `error_deg` is the RMS error of each angle of a direction. Independent errors of the ports with these variances,
    in log gain and in radians, account for both the misfit and the error.
    """

    angles: int
    error_deg: tuple[float, ...]
    misfit: float
    typical_misfit: float
    gain_variance: float
    phase_variance: float


class _Tested(NamedTuple):
    """The first two fields are (captures,), and the others (captures, axes)."""

    misfit: RealArray
    phase_share: RealArray
    """The share of the misfit that is in the ports' phases."""
    error_deg: RealArray
    by_gain: RealArray
    """The variance of each angle that unit errors of the ports' gains would cause; `by_phase` is that of phases."""
    by_phase: RealArray


def inner_rows(directions_deg: RealArray) -> IntArray:
    """The directions that may be held out. Predicting the outermost would be extrapolation."""
    inner = np.flatnonzero(((directions_deg > directions_deg.min(0)) & (directions_deg < directions_deg.max(0))).all(1))
    inner = inner if len(inner) else np.arange(len(directions_deg))
    return np.sort(np.random.default_rng(0).permutation(inner)[:_MOST_TESTED])


def misfits(predicted: ComplexArray, vectors: ComplexArray) -> RealArray:
    """The share of each vector (..., beams) that no multiple of its prediction explains."""
    sizes = np.sum(np.abs(predicted) ** 2, axis=-1) * np.sum(np.abs(vectors) ** 2, axis=-1)
    return np.asarray(np.maximum(1 - np.abs(np.sum(predicted.conj() * vectors, axis=-1)) ** 2 / (sizes + 1e-300), 0))


def typical(shares: RealArray, importances: RealArray) -> RealArray:
    """The geometric mean of misfits (captures, ...). It compares models, so that a few bad angles cannot decide."""
    return np.asarray(np.exp(np.average(np.log(shares + 1e-12), axis=0, weights=importances)))


def importance(measurements: Measurements, weights: ComplexArray) -> RealArray:
    """How much each capture counts. Beams that light a part of the directions are judged where they are strong."""
    if measurements.has_phases and np.linalg.matrix_rank(weights, rtol=1e-3) == len(weights):
        return np.ones(len(measurements))
    return np.asarray(np.minimum(measurements.energies / np.quantile(measurements.energies, 0.9), 1))


def hold_out(fit: Callable[[Measurements], Array], weights: ComplexArray, measurements: Measurements) -> HeldOut:
    """Test `fit`, which makes an array from measurements, on distinct directions seen through beams with `weights`."""
    inner, parts = inner_rows(measurements.directions_deg), []
    folds = [inner[fold::_FOLDS] for fold in range(min(_FOLDS, len(inner)))]
    for rows in folds:
        array = fit(measurements[np.delete(np.arange(len(measurements)), rows)])
        parts.append(_test(array, array.port_weights(weights), measurements[rows].for_axes(array.axes)))
    misfit, in_phase, errors, by_gain, by_phase = map(np.concatenate, zip(*parts, strict=True))
    importances = importance(measurements, weights)[np.concatenate(folds)]
    mean_misfit = float(np.average(misfit, weights=importances))
    phase_share = float(np.sum(in_phase * misfit * importances) / (np.sum(misfit * importances) + 1e-300))
    variances = mean_misfit / max(1 - mean_misfit, 1e-9) * np.array([1 - phase_share, phase_share])
    # Errors that the ports share, such as the turntable's own, move the angle more than their size suggests.
    expected = variances[0] * by_gain + variances[1] * by_phase
    variances *= max(1, _robust_mean(errors**2 / (expected + 1e-300), importances).max())
    error_deg = np.sqrt(np.average(errors**2, axis=0, weights=importances))
    usual = float(typical(misfit, importances))
    return HeldOut(len(inner), tuple(error_deg.tolist()), mean_misfit, usual, *variances.tolist())


def _robust_mean(squares: RealArray, importances: RealArray) -> RealArray:
    """Huber's variance from squared errors (captures, axes): each counts as two deviations at most."""
    variance = np.average(squares, axis=0, weights=importances)
    for _ in range(20):
        variance = np.average(np.minimum(squares, 4 * variance), axis=0, weights=importances) / _CLIPPED_GAUSSIAN
    return np.asarray(variance)


def _test(array: Array, ports: ComplexArray, held: Measurements) -> _Tested:
    """Compare the array's prediction with the held-out captures."""
    true_steps = array.steps(held.directions_deg)
    field, responses, influence = _linearised(array, ports, true_steps)
    residuals = _relative(held.vectors, responses) - responses
    to_degrees = np.degrees(np.linalg.pinv(array.step_slopes(held.directions_deg)))
    sensitivities = to_degrees @ (influence @ ports.T) * field[:, None]
    return _Tested(
        misfit=misfits(responses, held.vectors),
        phase_share=np.full(len(held), share_in_phase(residuals, field, ports) if held.has_phases else 0.0),
        error_deg=array.directions_deg(_nearest_peak(array, ports, held.vectors, true_steps)) - held.directions_deg,
        by_gain=np.sum(sensitivities.real**2, axis=2),
        by_phase=np.sum(sensitivities.imag**2, axis=2),
    )


def _nearest_peak(array: Array, ports: ComplexArray, vectors: ComplexArray, steps: RealArray) -> RealArray:
    """The steps that fit each vector best, near `steps`. Far sidelobes are the estimator's to mark as ambiguous."""
    for _ in range(_ROUNDS):
        _, responses, influence = _linearised(array, ports, steps)
        move = (influence @ _relative(vectors, responses)[..., None])[..., 0].real
        steps = steps + np.clip(move, -array.beam_steps / 4, array.beam_steps / 4)
    return steps


def _relative(vectors: ComplexArray, responses: ComplexArray) -> ComplexArray:
    """The vectors over their own gains."""
    gains = np.sum(responses.conj() * vectors, axis=1) / (np.sum(np.abs(responses) ** 2, axis=1) + 1e-300)
    return np.asarray(vectors / (gains[:, None] + 1e-100))


def _linearised(array: Array, ports: ComplexArray, steps: RealArray) -> tuple[ComplexArray, ...]:
    """The field, the response, and the matrix (captures, axes, beams) whose product with an error moves the steps."""
    field, slopes = array.field_with_slopes(steps)
    responses, slopes = field @ ports, slopes @ ports
    units = responses[:, None] / (np.linalg.norm(responses, axis=1)[:, None, None] + 1e-100)
    slopes = slopes - (slopes @ units.conj().mT) * units
    return field, responses, np.linalg.pinv((slopes.conj() @ slopes.mT).real) @ slopes.conj()
