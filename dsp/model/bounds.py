"""The Cramér-Rao bound on the angles of departure."""

from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from aodflow.dsp.errors import InputError, unknown_name
from aodflow.dsp.model.codebook import Codebook
from aodflow.dsp.model.response import Response
from aodflow.dsp.model.wavefront import STEP
from aodflow.dsp.types import ComplexArray, RealArray

Model = Literal["conditional", "stochastic", "power"]


def crb_deg(
    codebook: Codebook,
    angles_deg: ArrayLike,
    snr_db: ArrayLike,
    snapshots: int = 50,
    model: Model = "conditional",
    *,
    range_m: ArrayLike | None = None,
    carrier_hz: float | None = None,
) -> RealArray:
    """The least standard deviation of each path's angle, in degrees, for uncorrelated paths.

    `angles_deg` has shape (..., paths), as has the result; `snr_db` is per element and broadcasts to it.
    The `model` is `conditional` for unknown fixed gains, `stochastic` for Gaussian ones, which is a little higher, or
    `power` for a receiver that has only each beam's mean power. With `range_m`, which broadcasts like `snr_db` and
    needs `carrier_hz`, the paths end at those distances and the receiver does not know them.
    """
    if model not in get_args(Model):
        raise unknown_name("model", model, get_args(Model))
    angles = np.atleast_1d(np.asarray(angles_deg, float))
    if angles.shape[-1] >= codebook.beams:
        raise InputError(f"{codebook.beams} beams cannot locate {angles.shape[-1]} paths; use more beams than paths")
    powers = np.broadcast_to(10 ** (np.asarray(snr_db, float) / 10), angles.shape)
    response = Response(codebook, carrier_hz)
    parameters = response.parameters(angles, range_m)
    responses, slopes = response.with_slopes(parameters)
    if model == "power":
        columns, weights = power_sensitivities(responses, slopes, powers)
        fisher: RealArray = snapshots * (columns * weights[..., None, :]) @ columns.mT
    else:
        fisher = snapshots * _coherent_information(responses.mT, slopes, powers, model)
    # What the beams cannot see has an endless bound, and must not spoil the others'.
    scale = np.sqrt(np.diagonal(fisher, axis1=-2, axis2=-1) + 1e-200)
    scaled = fisher / (scale[..., None] * scale[..., None, :]) + 1e-15 * np.eye(fisher.shape[-1])
    std = np.sqrt(np.abs(np.diagonal(np.linalg.inv(scaled), axis1=-2, axis2=-1))) / scale
    steps = std[..., : slopes.shape[-3] * slopes.shape[-2]].reshape(parameters.shape)[..., STEP]
    return np.asarray(np.degrees(steps / np.abs(codebook.array.endfire_step * np.cos(np.radians(angles)))))


def _coherent_information(responses: ComplexArray, slopes: ComplexArray, powers: RealArray, model: Model) -> RealArray:
    """One snapshot's Fisher matrix, `2 Re((D^H (I - C C^+) D) * S^T)`, for the responses `C` and their derivatives.

    With the path powers `P`, `S` is `P` for fixed gains and `P C^H R^-1 C P` for Gaussian ones.
    """
    *stack, paths, per_path, beams = slopes.shape
    basis, _ = np.linalg.qr(responses)
    new_directions = slopes.reshape(*stack, paths * per_path, beams).mT
    new_directions = new_directions - basis @ (basis.conj().mT @ new_directions)
    sources = powers[..., None] * np.eye(paths)
    if model == "stochastic":
        covariance = responses @ sources @ responses.conj().mT + np.eye(beams)
        sources = sources @ responses.conj().mT @ np.linalg.solve(covariance, responses) @ sources
    sources = np.repeat(np.repeat(sources, per_path, axis=-1), per_path, axis=-2)
    return np.asarray(2 * ((new_directions.conj().mT @ new_directions) * sources.mT).real)


def power_sensitivities(
    responses: ComplexArray, slopes: ComplexArray, powers: RealArray
) -> tuple[RealArray, RealArray]:
    """How the beams' mean powers depend on the unknowns (..., unknowns, beams), and each one's inverse variance.

    `responses` is (..., paths, beams) and `slopes` (..., paths, parameters, beams). The unknowns are the parameters,
    each path's power, and the noise floor. With a signal `S` in unit noise, one snapshot's power has the variance
    `2 S + 1`; the mean of many is taken to be Gaussian.
    """
    *stack, _, beams = responses.shape
    patterns = np.abs(responses) ** 2
    by_parameter = 2 * powers[..., None, None] * (responses.conj()[..., None, :] * slopes).real
    columns = np.concatenate([by_parameter.reshape(*stack, -1, beams), patterns, np.ones((*stack, 1, beams))], axis=-2)
    return columns, 1 / (2 * np.sum(powers[..., None] * patterns, axis=-2) + 1)
