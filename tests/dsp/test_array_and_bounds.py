import numpy as np
import pytest

from aodflow.dsp import AmbiguityWarning, Codebook, InputError, Ula, crb_deg, design_codebook
from support import reference
from support.scenes import codebook


def test_steering_follows_the_public_convention():
    np.testing.assert_allclose(Ula(4).steering(30), [1, 1j, -1, -1j], atol=1e-12)
    np.testing.assert_allclose(Ula(4, mirrored=True).steering(30), [1, -1j, -1, 1j], atol=1e-12)


def test_spacing_in_metres():
    assert Ula.from_metres(8, 0.005353437, 28e9).spacing == pytest.approx(0.5, abs=1e-6)


def test_grating_lobes_warn_and_name_the_safe_range():
    with pytest.warns(AmbiguityWarning, match=r"\+-30\.0"):
        design_codebook([(0, 5)], spacing=1.0)


@pytest.mark.parametrize("options", [{"elements": 1}, {"spacing": 0}, {"spacing": np.nan}, {"gains": (1, 1)}])
def test_impossible_arrays_are_refused(options):
    with pytest.raises(InputError):
        Ula(**options)


def test_a_codebooks_id_follows_its_content_and_its_scale_changes_no_response():
    one = codebook()
    assert Codebook(one.weights, one.array, one.intervals_deg).id == one.id
    assert Codebook(one.weights[:, ::-1], one.array, one.intervals_deg).id != one.id
    assert one.with_array(Ula(spacing=0.4)).id != one.id
    np.testing.assert_allclose(Codebook(one.weights * 1e-200).response(20), one.response(20))


def _derivatives(function, point):
    return [(function(point + step) - function(point - step)) / 2e-6 for step in 1e-6 * np.eye(len(point))]


@pytest.mark.parametrize("angles", [[20.0], [19.6, 20.4], [18.0, 21.0, 70.0]])
def test_the_conditional_bound_matches_a_numerical_fisher_matrix(angles):
    paths, count, snr_db = len(angles), 4, np.linspace(0, 10, len(angles))
    # Orthogonal gain sequences, so that their sample covariance is exactly diagonal.
    gains = 10 ** (snr_db[:, None] / 20) * np.fft.fft(np.eye(count))[:paths]

    def mean(point):
        real, imaginary = point[paths:].reshape(2, paths, count)
        return (codebook().weights.T @ reference.steering(64, point[:paths]) @ (real + 1j * imaginary)).ravel()

    jacobian = np.array(_derivatives(mean, np.concatenate([angles, gains.real.ravel(), gains.imag.ravel()])))
    bound = np.sqrt(np.diag(np.linalg.inv(2 * (jacobian.conj() @ jacobian.T).real))[:paths])
    np.testing.assert_allclose(crb_deg(codebook(), angles, snr_db, count), bound, rtol=1e-5)


def test_the_stochastic_bound_matches_a_numerical_fisher_matrix():
    def covariance(point):
        columns = codebook().weights.T @ reference.steering(64, point[:2])
        sources = np.array([[point[2], point[4] + 1j * point[5]], [point[4] - 1j * point[5], point[3]]])
        return columns @ sources @ columns.conj().T + point[6] * np.eye(codebook().beams)

    point = np.array([19.5, 20.5, 0.01, 0.1, 0, 0, 1])
    parts = [np.linalg.solve(covariance(point), slope) for slope in _derivatives(covariance, point)]
    fisher = 50 * np.array([[np.trace(a @ b).real for a in parts] for b in parts])
    bound = np.sqrt(np.diag(np.linalg.inv(fisher))[:2])
    np.testing.assert_allclose(crb_deg(codebook(), point[:2], [-20, -10], 50, "stochastic"), bound, rtol=1e-5)
