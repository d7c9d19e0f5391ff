"""The estimators and the designer, beside doa_py, batched NumPy and the paper's own form."""

import importlib.util
import itertools
import time
from collections.abc import Iterator

import numpy as np

from aodflow.dsp import Estimator, Status, Ula, estimate_aod, sample_covariance
from aodflow.dsp.design import beams
from aodflow.dsp.design.alternating import STEPS_PER_ROUND, SYNTHESIS_GRID_DEG, PatternSynthesis
from aodflow.dsp.model.shift_invariance import restored_shifts, shift_matrix
from aodflow.dsp.types import ComplexArray, RealArray
from aodflow.tools.bench import workload
from aodflow.tools.bench.timing import calls_per_second, verify

_STACK, _SNAPSHOTS = 2000, 50
_DESIGN_ROUNDS = 12


def _verify_angles(aod_deg: RealArray, name: str) -> None:
    verify(np.sqrt(np.mean((aod_deg - workload.AOD_DEG) ** 2)) < workload.TOLERANCE_DEG, f"{name} is wrong")


def estimator(method: str, seconds: float, paths: int | None = 2) -> float:
    """Windows per second from snapshots to angles, with error bars and status."""
    windows, codebook = workload.windows(_STACK, _SNAPSHOTS), workload.codebook()
    found = estimate_aod(windows, codebook, paths, method)
    verify(np.mean((found.status == Status.OK) & (found.count == 2)) > 0.99, f"{method} does not fit")
    _verify_angles(found.aod_deg[found.count == 2, :2], method)
    return _STACK * calls_per_second(lambda: estimate_aod(windows, codebook, paths, method), seconds)


def counting(seconds: float) -> float:
    """The same for the defaults, which count the paths."""
    return estimator("esprit-refined", seconds, None)


def single_window(seconds: float) -> float:
    """Windows per second with the defaults, when each call brings one, as a slow live stream does."""
    windows, ours = workload.windows(_STACK, _SNAPSHOTS), Estimator(workload.codebook())
    _verify_angles(ours.estimate(sample_covariance(windows[0]), _SNAPSHOTS).aod_deg[:, :2], "a single window")
    stream = itertools.cycle(windows)
    return calls_per_second(lambda: ours.estimate(sample_covariance(next(stream)), _SNAPSHOTS), seconds)


def batched_numpy(seconds: float) -> float:
    """Windows per second through plain beamspace ESPRIT on the stack. It is told the count, and checks nothing."""
    windows, codebook = workload.windows(_STACK, _SNAPSHOTS), workload.codebook()
    ((projector, shifted),) = restored_shifts(codebook.weights, codebook.array.nominal.shape)

    def esprit() -> RealArray:
        subspaces = np.linalg.eigh(windows.mT @ windows.conj())[1][..., -2:]
        before, after = projector @ subspaces, shifted @ subspaces
        adjoint = before.conj().mT
        steps = np.angle(np.linalg.eigvals(np.linalg.solve(adjoint @ before, adjoint @ after)))
        return np.sort(np.degrees(np.arcsin(steps / codebook.array.endfire_step)))

    _verify_angles(esprit(), "batched NumPy")
    return _STACK * calls_per_second(esprit, seconds)


def has_doa_py() -> bool:
    return importlib.util.find_spec("doa_py") is not None


def doa_py(seconds: float) -> float:
    """Windows per second through doa_py's ESPRIT, on data of the same size."""
    from doa_py.algorithm import esprit
    from doa_py.arrays import UniformLinearArray

    array = UniformLinearArray(m=workload.BEAMS, dd=0.5)
    windows = itertools.cycle(np.ascontiguousarray(workload.windows(200, _SNAPSHOTS).mT, complex))
    return calls_per_second(lambda: esprit(next(windows), 2, array, 3e8), seconds)


class DesignRace:
    """Algorithm 1 for 64 elements and 16 beams, from one start to one value of the objective."""

    def __init__(self) -> None:
        self._array = Ula()
        baseline = beams.sum_difference_beams(self._array, np.linspace(15, 25, workload.BEAMS // 2), 0.01)
        self._synthesis = PatternSynthesis(self._array, baseline, 1e5, np.ones((self._array.elements, 1)))
        self._start = baseline
        *_, (_, reached) = self._synthesis.iterates(self._start, _DESIGN_ROUNDS)
        self._goal = reached * (1 + 1e-6)

    def _rate(self, iterates: Iterator[tuple[ComplexArray, float]]) -> float:
        began = time.perf_counter()
        verify(any(value <= self._goal for _, value in iterates), "a designer missed the objective")
        return 1 / (time.perf_counter() - began)

    def ours(self) -> float:
        """Designs per second."""
        return self._rate(self._synthesis.iterates(self._start, 10 * _DESIGN_ROUNDS))

    def kronecker(self) -> float:
        """Designs per second with the paper's dense `Q` and `p`. It gets our step size for free."""
        return self._rate(self._dense_iterates())

    def _dense_iterates(self) -> Iterator[tuple[ComplexArray, float]]:
        synthesis, (elements, count) = self._synthesis, self._start.shape
        pattern = np.kron(np.eye(count), self._array.steering(SYNTHESIS_GRID_DEG))
        pattern_form = pattern.conj().T @ pattern
        linear = pattern_form @ synthesis.baseline.ravel("F")
        weights, shift = self._start, shift_matrix(self._start)
        for _ in range(10 * _DESIGN_ROUNDS):
            invariance = np.kron(np.eye(count), np.eye(elements)[:-1]) - np.kron(shift.T, np.eye(elements)[1:])
            form = pattern_form + synthesis.eta * invariance.conj().T @ invariance
            vector, step = weights.ravel("F"), synthesis.step_size(shift)
            for _ in range(STEPS_PER_ROUND):
                vector = vector - step * (form @ vector - linear)
                vector /= np.abs(vector)
            weights = vector.reshape(count, elements).T
            shift = shift_matrix(weights)
            yield weights, synthesis.objective(weights, shift)
