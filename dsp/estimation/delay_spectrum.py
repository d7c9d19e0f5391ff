"""What a fit leaves of a window, over delay and direction: where the next path is, and whether it is only noise."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from aodflow.dsp.estimation.likelihood import MISFIT_MARGIN, squared
from aodflow.dsp.estimation.manifold import Manifold
from aodflow.dsp.estimation.thresholds import LIKELY, mean_square_limit
from aodflow.dsp.model.subcarriers import Subcarriers
from aodflow.dsp.types import AnyArray, ComplexArray, RealArray

_OVERSAMPLING, _FINE_OVERSAMPLING = 2, 8
_DELAYS_SCANNED = 12  # a path that can be detected at all is among the strongest few delays
_MEDIAN_DEVIATIONS = 5.0  # by which a level must exceed the common one to count as different
_LEAST_STANDING = 0.02  # keeps the peaks that do not stand out in order, behind those that do
_CLOSE_SIDELOBE = 0.4


class Remainder(NamedTuple):
    """Energies are in units of the common noise, and allow for directions that have more of it."""

    gains: RealArray
    """(points,): how far one more path would stand out at each direction of the grid, at its best delay."""
    delay_steps: RealArray
    """(points,): that delay."""
    peak: float
    """The most that one more path would explain."""
    clearest: float
    """The most by which one would stand out of the misfit at its delay."""
    strongest_delay: float
    """The most energy per beam at any one delay."""
    excess: float
    """The energy beyond noise at those delays where there is any."""
    levels: RealArray
    """(paths,): that energy for each beam, about each fitted path's delay."""
    noisier: RealArray
    """(paths,): how many times the common noise there is along each fitted path's response."""


def _false_peaks(subcarriers: Subcarriers) -> tuple[RealArray, RealArray]:
    """Where gaps in the band give a delay false peaks, in delay steps, and the share of a path that each explains."""
    size = fft.next_fast_len(_FINE_OVERSAMPLING * (int(subcarriers.cells[-1]) + 1))
    shares = squared(fft.rfft(np.bincount(subcarriers.cells, minlength=size) / len(subcarriers)))
    peaks = 1 + np.flatnonzero((shares[1:] > shares[:-1]) & (shares[1:] >= np.append(shares[2:], 0)))
    peaks = peaks[np.argsort(-shares[peaks])[:2]]
    peaks = peaks[shares[peaks] > _CLOSE_SIDELOBE]
    return 2 * np.pi / size * np.append(peaks, -peaks), np.tile(shares[peaks], 2)


class DelaySpectrum:
    """Scans residuals (subcarriers, beams). It works in single precision, so their size must be near 1."""

    def __init__(self, manifold: Manifold, subcarriers: Subcarriers) -> None:
        self._subcarriers = subcarriers
        self.sidelobe_steps, self.sidelobe_shares = _false_peaks(subcarriers)
        # A coarse scan could lose more of the true peak than it leads a false one by.
        self._oversampling = _FINE_OVERSAMPLING if len(self.sidelobe_steps) else _OVERSAMPLING
        self._size = fft.next_fast_len(self._oversampling * (int(subcarriers.cells[-1]) + 1))
        self._matched = np.ascontiguousarray(manifold.unit_grid_response.conj().T * manifold.visible, np.complex64)
        self._patterns = squared(self._matched)
        count = len(subcarriers)
        self._noise_limit = 1 + _MEDIAN_DEVIATIONS / (math.log(2) * math.sqrt(count))
        self._delay_limit = float(mean_square_limit(2 * manifold.codebook.beams, LIKELY / count))

    def _times_noise(self, powers: AnyArray) -> RealArray:
        """The level of each row of powers over the noise, from its median, which a few paths do not move."""
        some = powers[:, :: self._oversampling]
        levels = np.partition(some, some.shape[1] // 2, axis=1)[:, some.shape[1] // 2] / math.log(2)
        return np.where(levels > self._noise_limit, levels, 1)

    def remainder(self, residual: ComplexArray, noise: float, responses: ComplexArray, steps: RealArray) -> Remainder:
        """For the `noise` in a sample, and the fitted paths' unit `responses` (paths, beams) and delay `steps`."""
        cells, beams = self._subcarriers.cells, residual.shape[1]
        comb = np.zeros((beams, self._size), np.complex64)
        comb[:, slice(len(cells)) if cells[-1] < len(cells) else cells] = residual.T / math.sqrt(noise * len(cells))
        spectrum = fft.ifft(comb, norm="forward", overwrite_x=True)
        powers = squared(spectrum)
        levels = self._times_noise(powers).astype(np.float32)
        profile = (1 / (beams * levels)) @ powers
        crests = np.flatnonzero((profile > np.roll(profile, 1)) & (profile >= np.roll(profile, -1)))
        delays = crests[np.argsort(-profile[crests])[:_DELAYS_SCANNED]] if len(crests) else np.zeros(1, np.int64)

        scan = squared(spectrum[:, delays].T @ self._matched) / np.maximum(levels @ self._patterns, 1)
        # Interference is shared between beams, so the peak is judged by the level along its own response.
        top = int(scan.max(axis=0).argmax())
        along = np.vstack([responses.conj().astype(np.complex64), self._matched[:, top]]) @ spectrum
        noisier = self._times_noise(squared(along))
        scan *= min(max(float(levels @ self._patterns[:, top]), 1) / noisier[-1], 1)

        # An error in the hardware leaves a misfit in all directions at a strong path's delay, and peaks in some.
        beyond = np.where(profile > self._delay_limit, profile - 1, 0)
        around = np.maximum(beams * beyond[delays] - scan.max(axis=1), 0) / (beams - 1)
        standing = scan - MISFIT_MARGIN * around[:, None]
        gains = np.maximum(standing, _LEAST_STANDING * scan)
        nearby = np.rint(steps[:, None] * self._size / (2 * np.pi)).astype(int) + np.arange(-1, 2)
        return Remainder(
            gains.max(axis=0),
            2 * np.pi / self._size * delays[gains.argmax(axis=0)],
            float(scan.max()),
            float(standing.max()),
            float(profile.max()),
            float(beyond.sum()) * beams * len(cells) / self._size,
            beyond[nearby % self._size].max(axis=1),
            noisier[:-1],
        )
