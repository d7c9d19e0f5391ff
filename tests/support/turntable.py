"""A rough array in closed form, and its captures on a turntable. It shares no code with the product."""

import numpy as np

from support.lab import gaussian


class RoughArray:
    """Elements off their grid, each with a gain, a taper and a ripple over angle, and coupled to their neighbours."""

    def __init__(self, rows, columns, spacing=0.5, roughness=1.0, seed=0):
        rng, self.elements = np.random.default_rng(seed), rows * columns
        row, column = np.divmod(np.arange(self.elements), columns)
        self.places = spacing * np.array([column, row]) + roughness * 0.04 * rng.normal(size=(2, self.elements))
        self.gains = np.exp(0.3 * gaussian(rng, self.elements))
        self.ripples = roughness * 0.2 * gaussian(rng, self.elements), rng.uniform(-6, 6, (2, self.elements))
        self.coupling = np.eye(self.elements) + roughness * 0.15j * np.eye(self.elements, k=1) * (column > 0)

    def patterns(self, angles_deg):
        """(angles, elements), for azimuths or for pairs with elevations."""
        angles = np.radians(np.reshape(angles_deg, (len(angles_deg), -1)))
        azimuth, elevation = angles[:, 0], angles[:, 1:].sum(axis=1)
        cosines = np.stack([np.cos(elevation) * np.sin(azimuth), np.sin(elevation)], axis=1)
        ripple = 1 + self.ripples[0] * np.exp(1j * cosines @ self.ripples[1])
        taper = np.sqrt(np.cos(azimuth) * np.cos(elevation))[:, None]
        return (taper * ripple * self.gains * np.exp(2j * np.pi * cosines @ self.places)) @ self.coupling


def captures(patterns, weights, snr_db=30, snapshots=50, seed=0):
    """(angles, snapshots, beams). Every capture has a gain of its own, of up to 6 dB either way."""
    rng, responses = np.random.default_rng(seed), patterns @ (weights / np.linalg.norm(weights, axis=0))
    symbols = np.exp(2j * np.pi * rng.random((len(patterns), snapshots, 1)))
    noise = 10 ** (-snr_db / 20) * gaussian(rng, len(patterns), snapshots, weights.shape[1])
    return 2 ** rng.uniform(-1, 1, (len(patterns), 1, 1)) * (symbols * responses[:, None] + noise)


def grid(azimuths, elevations):
    return np.stack(np.meshgrid(azimuths, elevations, indexing="ij"), axis=-1).reshape(-1, 2)


def strongest(found, truth_deg):
    """The strongest path's errors and bars (windows, axes), and whether it is trusted."""
    at = np.arange(len(found)), np.nan_to_num(found.snr_db, nan=-np.inf).argmax(axis=1)
    truth = np.reshape(truth_deg, (len(found), -1))
    fields = (found.aod_deg, found.std_deg), (found.elevation_deg, found.elevation_std_deg)
    angles, bars = np.array([[each[at] for each in pair] for pair in fields[: truth.shape[1]]]).transpose(1, 2, 0)
    return angles - truth, bars, found.trusted[at]


def scores(found, truth_deg):
    """The RMS error of each angle, the share trusted, and the share of those whose bars cover the truth."""
    errors, bars, trusted = strongest(found, truth_deg)
    covered = np.abs(errors[trusted]) < 1.96 * bars[trusted]
    return np.sqrt(np.mean(errors**2, axis=0)), trusted.mean(), covered.mean() if trusted.any() else np.nan
