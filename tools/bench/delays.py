"""`angle-delay`, beside a plain NumPy version that writes out every Jacobian."""

import itertools
from functools import cache

import numpy as np

from aodflow.dsp import DelayEstimator, Subcarriers
from aodflow.dsp.samples.noise import ComplexNoise
from aodflow.dsp.types import ComplexArray, RealArray
from aodflow.tools.bench import workload
from aodflow.tools.bench.timing import calls_per_second, verify

_BAND = Subcarriers.consecutive(792, 120e3)
_DELAYS_S = np.array([30e-9, 110e-9])
_STACK = 64
_GRID_DEG = np.degrees(np.arcsin(np.linspace(-0.998, 0.998, 256)))
_DETECTED = 25.0  # times the noise


@cache
def _windows() -> ComplexArray:
    turns = np.exp(-2j * np.pi * np.outer(_BAND.frequencies_hz, _DELAYS_S))
    channel = turns @ workload.codebook().response(workload.AOD_DEG)
    return np.asarray(channel + ComplexNoise(0).draw((_STACK, *channel.shape)), np.complex64)


def angle_delay(seconds: float) -> float:
    """Windows per second, with the paths counted, and with error bars and status."""
    estimator = DelayEstimator(workload.codebook(), _BAND)
    found = estimator.estimate(_windows())
    verify(np.all(found.trusted.sum(axis=1) == 2), "angle-delay miscounts")
    verify(np.abs(found.aod_deg[:, :2] - workload.AOD_DEG).max() < workload.TOLERANCE_DEG, "angle-delay is wrong")
    return _STACK * calls_per_second(lambda: estimator.estimate(_windows()), seconds)


def plain_angle_delay(seconds: float) -> float:
    """Windows per second with the paths counted, and nothing else."""
    scan = workload.codebook().response(_GRID_DEG)
    scan = (scan / np.linalg.norm(scan, axis=1, keepdims=True)).conj().T
    angles = np.sort(_plain_paths(_windows()[0], scan)[:, 0])
    verify(len(angles) == 2 and np.abs(angles - workload.AOD_DEG).max() < workload.TOLERANCE_DEG, "NumPy is wrong")
    windows = itertools.cycle(_windows())
    return calls_per_second(lambda: _plain_paths(next(windows), scan), seconds)


def _plain_paths(window: ComplexArray, scan: ComplexArray) -> RealArray:
    """Degrees and seconds (paths, 2): add the residual's highest peak, refine all the paths, and repeat."""
    paths: RealArray = np.zeros((0, 2))
    residual, size = window, 2048
    while True:
        peaks = np.abs(np.fft.ifft(residual, size, axis=0, norm="forward") @ scan) ** 2 / len(window)
        if peaks.max() < _DETECTED * np.mean(np.abs(residual) ** 2):
            return paths
        delay, angle = np.unravel_index(peaks.argmax(), peaks.shape)
        paths = np.vstack([paths, [_GRID_DEG[angle], delay * _BAND.period_s / size]])
        for _ in range(3):
            paths = paths + _gauss_newton(window, paths)[0]
        residual = _gauss_newton(window, paths)[1]


def _gauss_newton(window: ComplexArray, paths: RealArray) -> tuple[RealArray, ComplexArray]:
    """The next move, and the residual before it."""
    codebook, turn = workload.codebook(), -2j * np.pi * _BAND.frequencies_hz[:, None, None]
    signatures = np.exp(turn * paths[:, 1])
    responses, slopes = codebook.response(paths[:, 0]).T, codebook.response_derivative(paths[:, 0]).T
    atoms = (signatures * responses).reshape(window.size, -1)
    inverse = np.linalg.solve(atoms.conj().T @ atoms, atoms.conj().T)
    gains = inverse @ window.ravel()
    residual = window.ravel() - atoms @ gains
    by_each = np.stack([signatures * slopes * np.radians(1), turn * signatures * responses], axis=3)
    jacobian = (by_each * gains[:, None]).reshape(window.size, -1)
    jacobian -= atoms @ (inverse @ jacobian)
    move = np.linalg.solve((jacobian.conj().T @ jacobian).real, (jacobian.conj().T @ residual).real)
    return move.reshape(-1, 2), residual.reshape(window.shape)
