"""Plain, slow NumPy versions of the tuned code, written from the formulas."""

import numpy as np


def steering(elements, angles_deg, spacing=0.5):
    """(elements, angles)."""
    return np.exp(2j * np.pi * spacing * np.outer(np.arange(elements), np.sin(np.radians(angles_deg))))


def covariance(snapshots, weights=None):
    snapshots = snapshots.astype(complex)
    weights = np.ones(len(snapshots)) if weights is None else weights
    return (snapshots.T * weights) @ snapshots.conj() / weights.sum()


def esprit(covariance, weights, paths, spacing=0.5):
    """The five steps of the paper's section III-A."""
    shift = np.linalg.pinv(weights[1:]) @ weights[:-1]
    edges = np.stack([weights[-1], shift.T @ weights[0]], axis=1)
    projector = np.eye(weights.shape[1]) - edges @ np.linalg.pinv(edges, rtol=1e-6)
    subspace = np.linalg.svd(covariance)[0][:, :paths]
    rotation = np.linalg.pinv(projector @ subspace) @ projector @ shift.T @ subspace
    return np.sort(np.degrees(np.arcsin(np.angle(np.linalg.eigvals(rotation)) / (2 * np.pi * spacing))))


def responses(weights, steps):
    return weights.T @ np.exp(1j * np.outer(np.arange(len(weights)), steps))


def unexplained(covariance, weights, steps):
    columns = responses(weights, steps)
    return np.trace(covariance - columns @ np.linalg.pinv(columns) @ covariance).real


def fit_statistics(covariance, weights, steps, snapshots):
    """The fields of `CovarianceFit` at these phase steps."""
    beams, paths = weights.shape[1], len(steps)
    columns = responses(weights, steps)
    slopes = responses(1j * np.arange(len(weights))[:, None] * weights, steps)
    inverse = np.linalg.pinv(columns)
    off = np.eye(beams) - columns @ inverse
    left = off @ covariance @ off
    cost = np.trace(left).real
    noise = cost * snapshots / ((beams - paths) * snapshots - paths / 2)
    noisy, spread = inverse @ covariance @ inverse.conj().T, inverse @ inverse.conj().T
    overlap = slopes.conj().T @ off @ slopes
    bread = np.linalg.inv((overlap * (noisy - noise * spread).T).real)
    leak = off @ covariance @ columns
    return {
        "cost": cost,
        "noise": noise,
        "coherent": np.trace(leak @ np.linalg.solve(columns.conj().T @ covariance @ columns, leak.conj().T)).real,
        "sphericity": (beams - paths) * np.linalg.norm(left) ** 2 / cost**2 - 1,
        "variance": np.diag(bread @ (overlap * noisy.T).real @ bread) * noise / (2 * snapshots),
        "power": np.diag(noisy - noise * spread).real,
        "energy": np.diag(noisy).real / np.diag(spread).real,
    }


def sidelobe_share(weights, steps, path, scan_steps, near):
    """The best other peak of the share of one path's own direction that a single response explains."""
    columns, scan = responses(weights, steps), responses(weights, scan_steps)
    others = np.delete(columns, path, axis=1)
    off = np.eye(len(columns)) - others @ np.linalg.pinv(others)
    own, scan = off @ columns[:, path], off @ scan
    share = np.abs(own.conj() @ scan) ** 2 / np.sum(np.abs(scan) ** 2, axis=0) / np.vdot(own, own).real
    padded = np.pad(share, 1, mode="edge")
    peaks = (share >= padded[:-2]) & (share >= padded[2:]) & (np.abs(scan_steps - steps[path]) > near)
    return share[peaks].max(initial=0.0)


def demodulate(frame, samples, cfo, clock):
    """A frame's snapshots, for known offsets of the carrier, in subcarriers, and of the clock."""
    waveform, beams = frame.waveform, frame.codebook.beams
    samples = samples[: frame.active_samples].astype(complex)
    samples = (samples - samples.mean()) * np.exp(-2j * np.pi * cfo * np.arange(len(samples)) / waveform.fft_size)
    first = waveform.prefix - waveform.prefix // 3
    windows = samples.reshape(-1, waveform.symbol_samples)[:, first : first + waveform.fft_size]
    channel = (np.fft.fft(windows, norm="ortho")[:, waveform.tones] * frame.pilots.conj())[4:]
    from_turn = (np.arange(2 * beams) - beams + 0.5) * waveform.symbol_samples
    channel *= np.exp(2j * np.pi * clock * np.outer(from_turn, waveform.tones) / waveform.fft_size)
    return (channel[:beams] + channel[beams:][::-1]).T / 2
