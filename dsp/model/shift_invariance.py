"""The shift-invariance property (SIP) of a codebook, `J1 F = J2 F Lambda`, and how ESPRIT restores it."""

import numpy as np

from aodflow.dsp.types import ComplexArray

# DFT-spaced beams make the two edge vectors parallel, to within single-precision storage.
_RANK_TOLERANCE = 1e-6


def shift_matrix(weights: ComplexArray) -> ComplexArray:
    """The least-squares `Lambda` (beams x beams) of `F` (elements x beams)."""
    return np.asarray(np.linalg.lstsq(weights[1:], weights[:-1], rcond=None)[0])


def sip_residual(weights: ComplexArray, shift: ComplexArray) -> ComplexArray:
    """`J1 F - J2 F Lambda`, shape (elements - 1, beams)."""
    return weights[:-1] - weights[1:] @ shift


def edge_projector(weights: ComplexArray, shift: ComplexArray) -> ComplexArray:
    """`Q` (beams x beams), which removes the last row of `F` and `Lambda^T` times its first row."""
    edges = np.stack([weights[-1], shift.T @ weights[0]], axis=1)
    directions, strengths, _ = np.linalg.svd(edges, full_matrices=False)
    kept = directions[:, strengths > _RANK_TOLERANCE * strengths[0]]
    return np.asarray(np.eye(weights.shape[1]) - kept @ kept.conj().T)
