"""Pictures of a codebook and of a window, over angle."""

import numpy as np

from aodflow.dsp.model.codebook import Codebook
from aodflow.dsp.types import ComplexArray, RealArray


def beam_gains_db(codebook: Codebook, angles_deg: RealArray) -> RealArray:
    """Each beam's gain over one element's: (angles, beams)."""
    return np.asarray(10 * np.log10(np.abs(codebook.response(angles_deg)) ** 2 + 1e-9))


def spatial_spectrum_db(codebook: Codebook, covariance: ComplexArray, angles_deg: RealArray) -> RealArray:
    """The beam scan `c^H R c / |c|^2` below its peak, faded where the codebook sends little: (angles,)."""
    responses = codebook.response(angles_deg)
    gain = np.sum(np.abs(responses) ** 2, axis=1)
    power = np.sum((responses.conj() @ covariance) * responses, axis=1).real / (gain + 0.3 * gain.max())
    return np.asarray(10 * np.log10(np.maximum(power / power.max(), 1e-9)))
