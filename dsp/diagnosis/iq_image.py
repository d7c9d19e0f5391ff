"""The mirror image that a receiver's I/Q imbalance adds to snapshots."""

import numpy as np

from aodflow.dsp.types import ComplexArray

_LEAST_SNAPSHOTS = 16
_LEAST_LLR = 20.0  # in log-likelihood
_WEAKEST, _STRONGEST = 1e-6, 0.1  # of the signal's power
_LEAST_ORTHOGONAL_SHARE = 0.05


def image_level_db(snapshots: ComplexArray) -> float | None:
    """The level of `k conj(y)` in `snapshots` (snapshots, beams), against `y`, if there clearly is such an image.

    In a covariance an image is like any other path. Only the snapshots show that it carries the conjugate of the
    strongest signal, on the conjugate of that signal's beams. It cannot be seen if either is its own conjugate.
    """
    rows = snapshots[np.isfinite(snapshots).all(axis=1) & snapshots.any(axis=1)].astype(complex)
    if len(rows) < _LEAST_SNAPSHOTS:
        return None
    rows /= np.abs(rows).max()
    beams = np.linalg.eigh(rows.T @ rows.conj())[1][:, -1]
    signal = rows @ beams.conj()
    mirror_beams, mirror_signal = _orthogonal_conjugate(beams), _orthogonal_conjugate(signal)
    if mirror_beams is None or mirror_signal is None:
        return None
    residual = rows - np.outer(signal, beams)
    along = residual @ mirror_beams.conj() / _energy(mirror_beams)
    factor = np.vdot(mirror_signal, along) / _energy(mirror_signal)
    unexplained = _energy(along - factor * mirror_signal)
    evident = unexplained * np.exp(_LEAST_LLR / (len(rows) - 2)) < _energy(along)
    # A true path may carry that conjugate too, as a tone at the opposite Doppler does, but on beams of its own.
    carried = _energy(mirror_signal.conj() @ residual) / _energy(mirror_signal)
    explained, by_chance = _energy(along) - unexplained, 3 * _energy(residual) / len(rows)
    alone = carried - explained * _energy(mirror_beams) < by_chance + 0.1 * carried
    return float(20 * np.log10(abs(factor))) if evident and alone and _WEAKEST < abs(factor) ** 2 < _STRONGEST else None


def _energy(values: ComplexArray) -> float:
    return float(np.vdot(values, values).real)


def _orthogonal_conjugate(values: ComplexArray) -> ComplexArray | None:
    """The part of the conjugate of `values` that is not along them; None if that is next to nothing."""
    orthogonal = values.conj() - values * np.vdot(values, values.conj()) / _energy(values)
    return orthogonal if _energy(orthogonal) > _LEAST_ORTHOGONAL_SHARE * _energy(values) else None
