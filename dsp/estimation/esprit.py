"""The paper's beamspace ESPRIT."""

import numpy as np
from numpy.typing import ArrayLike

from aodflow.dsp.estimation.manifold import Manifold, manifold_of
from aodflow.dsp.estimation.subspace import signal_subspace
from aodflow.dsp.kernels.esprit import solve_rotations
from aodflow.dsp.model.codebook import Codebook
from aodflow.dsp.types import ComplexArray, RealArray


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
    solve_rotations(manifold.projector, manifold.projected_shift, subspaces, rotations, steps)
    return steps if paths <= 2 else np.angle(np.linalg.eigvals(rotations))
