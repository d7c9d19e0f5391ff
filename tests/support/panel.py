"""Panels and delays in plain NumPy, written from the conventions. It shares no code with aodflow."""

import numpy as np

from support.lab import gaussian


def cosines(directions_deg):
    azimuth, elevation = np.moveaxis(np.radians(directions_deg), -1, 0)
    return np.stack([np.cos(elevation) * np.sin(azimuth), np.sin(elevation)], axis=-1)


def steering(shape, directions_deg, spacing=0.5, centred=False):
    """(..., elements) for directions (..., 2). A line is a panel of one row."""
    row, column = np.divmod(np.arange(shape[0] * shape[1]), shape[1])
    places = np.array([column, row]) - centred * (np.array(shape[::-1])[:, None] - 1) / 2
    return np.exp(2j * np.pi * np.asarray(spacing)[..., None] * (cosines(directions_deg) @ places))


def grid_beams(shape, u, v):
    """Beams steered to every pair of these direction cosines."""
    rows, columns = (np.exp(-1j * np.pi * np.outer(range(size), at)) for size, at in zip(shape, (v, u), strict=True))
    return np.kron(rows, columns)


def dft(shape):
    return grid_beams(shape, *((np.arange(size) - size // 2) * 2 / size for size in shape[::-1]))


def unit(weights):
    return weights * np.sqrt(weights.shape[1]) / np.linalg.norm(weights)


def sweeps(weights, shape, directions_deg, snr_db, windows=200, snapshots=50, static=False, spacing=0.5, seed=0):
    """(windows, snapshots, beams) in unit noise."""
    rng, paths = np.random.default_rng(seed), np.shape(directions_deg)[-2]
    gains = gaussian(rng, windows, snapshots, paths)
    gains = np.exp(1j * np.angle(gains[:, :1])) + 0 * gains if static else gains
    signal = gains * 10 ** (np.asarray(snr_db) / 20) @ (steering(shape, directions_deg, spacing) @ unit(weights))
    return signal + gaussian(rng, *signal.shape)


def channel(weights, shape, directions_deg, delay_ns, gains, frequencies_hz, carrier_hz=np.inf):
    """(..., subcarriers, beams) for gains (..., paths) at the array's centre, without noise."""
    spacing = 0.5 * (1 + frequencies_hz / carrier_hz)[:, None]
    responses = steering(shape, directions_deg, spacing, centred=True) @ unit(weights)
    turns = np.exp(-2e-9j * np.pi * np.outer(frequencies_hz, delay_ns))
    return np.einsum("...l,klb->...kb", gains, turns[..., None] * responses)


def band(count=792, spacing_hz=120e3):
    return (np.arange(count) - (count - 1) / 2) * spacing_hz


def directions(found):
    """(windows, paths, 2)."""
    return np.stack([found.aod_deg, found.elevation_deg], axis=-1)


def deviations(found):
    return np.stack([found.std_deg, found.elevation_std_deg], axis=-1)


def nearest(estimates, truth, scale=1.0):
    """The index (windows, true paths) of the estimate (windows, paths, coordinates) nearest each true path."""
    apart = np.linalg.norm((estimates[:, None] - np.asarray(truth)[..., None, :]) / scale, axis=-1)
    return np.arange(len(estimates))[:, None], np.nan_to_num(apart, nan=np.inf).argmin(axis=2)
