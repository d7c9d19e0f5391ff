"""One complex gain for each element of a uniform array."""

from typing import NamedTuple

import numpy as np

from aodflow.dsp.calibration.measurements import Measurements
from aodflow.dsp.errors import InputError
from aodflow.dsp.model.array import UniformArray
from aodflow.dsp.types import ComplexArray

WEAKEST_SEEN = 0.05
"""A mix of the elements that the beams show more weakly than this, beside the strongest, counts as unseen."""


class GainFit(NamedTuple):
    """As in `Calibration`."""

    array: UniformArray
    misfit: float
    phase_share: float


def fit_gains(nominal: UniformArray, weights: ComplexArray, measurements: Measurements) -> GainFit:
    """The gains `g` for which `F^T (g * a(theta))` best follows each vector.

    Every vector has a gain and phase of its own, so `g` is found up to one factor: it gets unit power and zero
    mean phase.
    """
    ideal = nominal.changed(gains=None)
    steering = ideal.steering(ideal.angles(measurements.for_axes(ideal.axes).directions_deg))
    units = measurements.vectors / np.sqrt(measurements.energies)[:, None]
    # As quadratic forms in `g`: the responses' energy, and the part of it that is not along the vectors.
    energy = (steering.conj().T @ steering) * (weights.conj() @ weights.T)
    along = steering * (units.conj() @ weights.T)
    misfits, eigenvectors = np.linalg.eigh(energy - along.conj().T @ along)
    determined = int(np.sum(misfits > WEAKEST_SEEN**2 * np.linalg.eigvalsh(energy)[-1]))
    if determined < ideal.elements - 1:
        raise InputError(
            f"these captures fix only {determined + 1} of the {ideal.elements} element gains; sweep a full "
            f"codebook (aodflow design --method dft --interval={','.join(['-90:90'] * ideal.axes)}), "
            "or capture at more angles"
        )
    gains = eigenvectors[:, 0] * np.sqrt(ideal.elements)
    gains *= np.exp(-1j * np.angle(gains.sum()))
    responses = (steering * gains) @ weights
    residuals = responses - units * np.sum(units.conj() * responses, axis=1, keepdims=True)
    misfit = float(np.linalg.norm(residuals) ** 2 / np.linalg.norm(responses) ** 2)
    return GainFit(ideal.changed(gains=tuple(gains)), misfit, share_in_phase(residuals, steering * gains, weights))


def share_in_phase(residuals: ComplexArray, fields: ComplexArray, weights: ComplexArray) -> float:
    """The share of the residuals (captures, beams), referred to the ports, that is phase error of their `fields`."""
    errors = residuals @ np.linalg.pinv(weights, rtol=WEAKEST_SEEN) * fields.conj()
    return float(np.sum(errors.imag**2) / (np.sum(np.abs(errors) ** 2) + 1e-300))
