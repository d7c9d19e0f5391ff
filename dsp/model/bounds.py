"""The Cramér-Rao bound on the angles of departure."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from aodflow.dsp.errors import InputError
from aodflow.dsp.model.codebook import Codebook
from aodflow.dsp.types import RealArray


def crb_deg(
    codebook: Codebook,
    angles_deg: ArrayLike,
    snr_db: ArrayLike,
    snapshots: int = 50,
    model: Literal["conditional", "stochastic"] = "conditional",
) -> RealArray:
    """The least standard deviation of each path's angle, in degrees, for uncorrelated paths.

    `angles_deg` has shape (..., paths), as has the result; `snr_db` is per element and broadcasts to it.
    With `C = F^T A`, its derivative `D` and path powers `P`, the Fisher matrix is
    `2 snapshots Re((D^H (I - C C^+) D) * S^T)`. `S` is `P` for the `conditional` model (unknown fixed gains;
    the lower of the two bounds) and `P C^H R^-1 C P` for the `stochastic` one (Gaussian gains).
    """
    angles = np.atleast_1d(np.asarray(angles_deg, float))
    if angles.shape[-1] >= codebook.beams:
        raise InputError(f"{codebook.beams} beams cannot locate {angles.shape[-1]} paths; use more beams than paths")
    powers = np.broadcast_to(10 ** (np.asarray(snr_db, float) / 10), angles.shape)
    responses = codebook.response(angles).mT
    slopes = codebook.response_derivative(angles).mT
    basis, _ = np.linalg.qr(responses)
    new_directions = slopes - basis @ (basis.conj().mT @ slopes)
    sources = powers[..., None] * np.eye(angles.shape[-1])
    if model == "stochastic":
        covariance = responses @ sources @ responses.conj().mT + np.eye(codebook.beams)
        sources = sources @ responses.conj().mT @ np.linalg.solve(covariance, responses) @ sources
    fisher = 2 * snapshots * ((new_directions.conj().mT @ new_directions) * sources.mT).real
    fisher += 1e-200 * np.eye(angles.shape[-1])  # an angle that the beams cannot see has an endless bound
    return np.asarray(np.degrees(np.sqrt(np.diagonal(np.linalg.inv(fisher), axis1=-2, axis2=-1))))
