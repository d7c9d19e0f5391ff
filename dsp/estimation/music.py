"""Beamspace MUSIC, the baseline."""

import numpy as np

from aodflow.dsp.estimation.manifold import Manifold
from aodflow.dsp.estimation.search import strongest_peaks
from aodflow.dsp.types import ComplexArray, RealArray

_BATCH = 256


def music_steps(manifold: Manifold, subspaces: ComplexArray) -> RealArray:
    """Phase steps (windows, paths) within the beams whose responses lie nearest the signal subspaces."""
    batches = range(0, len(subspaces), _BATCH)
    return np.concatenate([_peaks(manifold, subspaces[first : first + _BATCH]) for first in batches])


def _closeness(subspaces: ComplexArray, responses: ComplexArray) -> RealArray:
    inside = np.sum(np.abs(responses @ subspaces.conj().mT) ** 2, axis=-1)
    return np.asarray(inside / (np.sum(np.abs(responses) ** 2, axis=-1) + 1e-20))


def _peaks(manifold: Manifold, subspaces: ComplexArray) -> RealArray:
    spectrum = _closeness(subspaces, manifold.grid_response)
    columns, exist = strongest_peaks(spectrum, manifold.covered, subspaces.shape[1])
    steps = manifold.grid[np.where(exist, columns, columns[:, :1])]  # unresolved paths share a peak
    reach = float(manifold.grid[1] - manifold.grid[0])
    for _ in range(5):  # parabolas through ever closer points
        responses = (manifold.response.at(steps[..., None] + at) for at in (-reach, 0, reach))
        low, middle, high = (_closeness(subspaces, each) for each in responses)
        bend = np.maximum(2 * middle - low - high, 1e-300)
        steps = steps + reach * np.clip(0.5 * (high - low), -bend, bend) / bend
        reach /= 5
    return steps
