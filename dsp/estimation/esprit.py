"""The paper's beamspace ESPRIT."""

import cmath
import math

import numpy as np
from numpy.typing import ArrayLike

from aodflow.dsp.codebook import Codebook
from aodflow.dsp.estimation.linalg import inner_products, multiply, orthonormalise
from aodflow.dsp.estimation.manifold import Manifold, manifold_of
from aodflow.dsp.estimation.subspace import signal_subspace
from aodflow.dsp.types import ComplexArray, RealArray, kernel


def beamspace_esprit(covariances: ArrayLike, codebook: Codebook, paths: int) -> RealArray:
    """Ascending angles in degrees (..., paths) from covariances (..., beams, beams), with no checks of fit.

    With the signal subspace `U`, the eigenvalues of `(Q U)^+ Q Lambda^T U` are the paths' phase steps.
    """
    manifold = manifold_of(codebook)
    manifold.check_paths(paths)
    stack, shape = manifold.stack(covariances)
    steps = esprit_steps(manifold, signal_subspace(stack, paths))
    steps, _ = manifold.unwrap(steps, np.zeros_like(steps))
    return np.sort(codebook.array.angle_deg(steps)).reshape(*shape, paths)


def esprit_steps(manifold: Manifold, subspaces: ComplexArray) -> RealArray:
    """Phase steps in radians (windows, paths) from orthonormal rows (windows, paths, beams)."""
    windows, paths, _ = subspaces.shape
    rotations = np.empty((windows, paths, paths), np.complex128)
    steps = np.empty((windows, paths))
    _rotations(manifold.projector, manifold.projected_shift, subspaces, rotations, steps)
    return steps if paths <= 2 else np.angle(np.linalg.eigvals(rotations))


@kernel
def _rotations(
    projector: ComplexArray,
    projected_shift: ComplexArray,
    subspaces: ComplexArray,
    rotations: ComplexArray,
    steps: RealArray,
) -> None:
    """Solve `Q U Pi = Q Lambda^T U`. Up to two paths, also find the eigenvalues' phases in closed form."""
    _, paths, beams = subspaces.shape
    before, after = np.empty((paths, beams), np.complex128), np.empty((paths, beams), np.complex128)
    inverse, parts = np.empty((paths, paths), np.complex128), np.empty((paths, paths), np.complex128)
    for window in range(len(subspaces)):
        multiply(projector, subspaces[window], before)
        multiply(projected_shift, subspaces[window], after)
        solvable = orthonormalise(before, inverse)
        inner_products(before, after, parts)
        rotation = rotations[window]
        for i in range(paths):
            for j in range(paths):
                rotation[i, j] = 0.0
                for k in range(paths if solvable else 0):
                    rotation[i, j] += inverse[i, k] * parts[k, j]
        mean, spread = rotation[0, 0], 0j
        if paths == 2:
            mean = 0.5 * (rotation[0, 0] + rotation[1, 1])
            half = rotation[0, 0] - mean
            spread = cmath.sqrt(half * half + rotation[0, 1] * rotation[1, 0])
            steps[window, 1] = math.atan2((mean - spread).imag, (mean - spread).real)
        steps[window, 0] = math.atan2((mean + spread).imag, (mean + spread).real)
