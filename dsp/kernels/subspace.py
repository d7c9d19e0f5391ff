"""The strongest eigenvectors of a stack of covariances."""

import numpy as np

from aodflow.dsp.kernels.compiler import kernel
from aodflow.dsp.kernels.linalg import multiply, orthonormalise, remove_span
from aodflow.dsp.types import BoolArray, ComplexArray

_MOST_ITERATIONS = 20


@kernel
def iterate_subspaces(covariances: ComplexArray, tolerance: float, bases: ComplexArray, slow: BoolArray) -> None:
    """Orthogonal iteration on Hermitian matrices. `slow` stays set where the eigenvalues are too close for it."""
    _, paths, beams = bases.shape
    image = np.empty((paths, beams), np.complex128)
    scratch = np.empty((paths, paths), np.complex128)
    for window in range(len(bases)):
        covariance, basis = covariances[window], bases[window]
        before = np.inf
        for iteration in range(_MOST_ITERATIONS):
            multiply(covariance, basis, image)
            if iteration == 0:  # the start is far off, so the first steps need no check
                orthonormalise(image, scratch)
                multiply(covariance, image, basis)
                orthonormalise(basis, scratch)
                multiply(covariance, basis, image)
            if not orthonormalise(image, scratch):
                break
            change = remove_span(image, basis, scratch)
            for path in range(paths):
                for m in range(beams):
                    basis[path, m] = image[path, m]
            # The error left is the last change times the rate of convergence, which shows from the second round.
            if change * (change / before if iteration > 0 else 1.0) < tolerance**2:
                slow[window] = False
                break
            before = change
