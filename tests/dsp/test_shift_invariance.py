"""The shifts that ESPRIT restores along each axis of a panel."""

import numpy as np
import pytest

from aodflow.dsp.model.shift_invariance import edge_projector, restored_shifts, shift_matrix


def waves(length, steps):
    return np.exp(1j * np.outer(np.arange(length), steps))


def grid(shape, counts, start=0.2):
    return np.kron(*(waves(size, start + 0.45 * np.arange(count)) for size, count in zip(shape, counts, strict=True)))


def directions_left(weights, shape, tolerance=1e-8):
    steps = 0.7, -0.4
    response = np.kron(waves(shape[0], steps[1]), waves(shape[1], steps[0]))[:, 0] @ weights
    pairs = restored_shifts(weights, shape)
    for (projector, shifted), step in zip(pairs, steps, strict=True):
        np.testing.assert_allclose(shifted @ response, np.exp(1j * step) * projector @ response, atol=tolerance)
    return [round(np.trace(projector).real) for projector, _ in pairs]


@pytest.mark.parametrize(
    ("shape", "counts", "left"),
    [((8, 8), (3, 4), [6, 4]), ((2, 8), (2, 4), [4, 4]), ((4, 4), (4, 4), [12, 12]), ((4, 16), (4, 5), [12, 15])],
)
def test_a_grid_loses_two_beams_of_an_axis_or_one_of_a_full_axis(shape, counts, left):
    weights = grid(shape, counts)
    assert directions_left(weights, shape) == left
    assert directions_left(weights.astype(np.complex64).astype(complex), shape, 1e-3) == left
    mixing = np.random.default_rng(0).standard_normal((weights.shape[1],) * 2)
    assert directions_left(weights @ mixing, shape, 1e-6) == left


def test_two_grids_and_scattered_beams_are_restored_too():
    assert min(directions_left(np.hstack([grid((8, 8), (3, 3)), grid((8, 8), (3, 3), -2.5)]), (8, 8))) >= 6
    assert directions_left(np.hstack([grid((4, 4), (3, 3)), grid((4, 4), (3, 3), -2.5)]), (4, 4))
    steps = np.random.default_rng(1).uniform(-3, 3, (2, 20))
    scattered = (waves(6, steps[0])[:, None] * waves(8, steps[1])).reshape(48, 20)
    assert directions_left(scattered, (6, 8)) == [8, 4]


def test_a_line_has_one_pair():
    weights = waves(16, [0.1, 0.4, 0.6, 1.0])
    [(projector, shifted)] = restored_shifts(weights, (16,))
    np.testing.assert_array_equal(projector, edge_projector(weights, shift_matrix(weights)))
    np.testing.assert_array_equal(shifted, projector @ shift_matrix(weights).T)
