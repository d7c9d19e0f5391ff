"""Whether a covariance shows that the beams get a new phase in every snapshot."""

import numpy as np

from aodflow.dsp.estimation.likelihood import squared
from aodflow.dsp.estimation.manifold import Manifold
from aodflow.dsp.estimation.plain_fit import diagonal
from aodflow.dsp.estimation.thresholds import CLEAR_LEAD
from aodflow.dsp.types import BoolArray, ComplexArray, IntArray, RealArray


def is_diagonal(
    manifold: Manifold, covariances: ComplexArray, windows: IntArray, noise: RealArray, snapshots: float
) -> BoolArray:
    """Whether no two beams are correlated, although two that overlap are strong enough for that to show."""
    powers, each = diagonal(covariances)[windows] + 1e-300, np.arange(len(windows))
    shares, top = (
        np.minimum(1 - np.minimum(noise, 2 * powers.min(axis=1))[:, None] / powers, 1 - 1e-12),
        powers.argmax(axis=1),
    )
    beside = np.argmax(shares * manifold.neighbours[top], axis=1)

    def evidence(coherence: RealArray) -> RealArray:
        return np.asarray(-(snapshots - 1) * np.log1p(-np.clip(coherence, 0, 1 - 1e-12)))

    could_show = evidence(shares[each, top] * shares[each, beside]) - 2 * CLEAR_LEAD
    pair = squared(covariances[windows, top, beside]) / (powers[each, top] * powers[each, beside])
    lost = (evidence(pair) < could_show) & manifold.neighbours[top, beside]
    if lost.any():
        lit, powers = shares[lost] > min(0.5, 2 / np.sqrt(snapshots)), powers[lost]
        coherence = squared(covariances[windows[lost]]) * (lit / powers)[:, :, None] * (lit / powers)[:, None]
        shown = evidence(np.max(coherence * (1 - np.eye(lit.shape[1])), axis=(1, 2)))
        # A gain that fades doubles the scatter of a sample correlation.
        by_chance = 2 * (CLEAR_LEAD + 2 * np.log(np.maximum(lit.sum(axis=1), 2)))
        lost[lost] = shown < np.minimum(by_chance, could_show[lost])
    return np.asarray(lost)
