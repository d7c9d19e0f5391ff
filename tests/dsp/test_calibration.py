import numpy as np
import pytest

from aodflow.dsp import Calibration, InputError, Ula, calibrate, corrected, design_codebook, estimate_aod
from aodflow.dsp import sample_covariance as covariance
from aodflow.sim import simulate_snapshots
from aodflow.sim.radio.impairments import with_element_errors
from support.scenes import ONE, codebook

REAL = with_element_errors(Ula(), 1.0, 20.0, seed=3)


def _calibration(angles=(0,)):
    sweep = codebook(((-90, 90),), "dft")
    captures = [simulate_snapshots(sweep.with_array(REAL), [angle], 20, snapshots=2000)[0] for angle in angles]
    return calibrate(sweep, angles, covariance(captures))


def _rmse(sent, assumed):
    angles = np.linspace(17, 23, 600)[:, None]
    found = estimate_aod(simulate_snapshots(sent, angles, 10, windows=600), assumed, 1)
    return np.sqrt(np.mean((found.aod_deg - angles) ** 2))


@pytest.mark.parametrize("angles", [(0,), (-30, 10, 45)])
def test_calibration_restores_the_accuracy(angles):
    calibration, beams = _calibration(angles), codebook(ONE)
    ratio = calibration.array.element_gains / REAL.element_gains
    assert np.abs(ratio / ratio.mean() - 1).max() < 0.02
    ideal, sent = _rmse(beams, beams), beams.with_array(REAL)
    assert _rmse(sent, corrected(beams, calibration)) <= 2 * ideal < _rmse(sent, beams) / 3


def test_designers_use_the_calibration():
    designed = design_codebook(ONE, array=_calibration().array)
    sent = designed.with_array(REAL)
    assert _rmse(sent, designed) <= 1.2 * _rmse(codebook(ONE), codebook(ONE))
    assert np.abs(sent.response(20)).max() > 0.995 * np.abs(REAL.element_gains).sum() / 8


def test_the_file_keeps_it():
    _calibration().save("cal.npz")
    assert Calibration.load("cal.npz") == _calibration()


def test_captures_that_cannot_fix_the_gains_are_refused():
    with pytest.raises(InputError, match="fix only 5 of the 64"):
        calibrate(codebook(ONE), [20], covariance(simulate_snapshots(codebook(ONE), [20], 20)))
    with pytest.raises(InputError, match="no single clear path"):
        calibrate(codebook(ONE), [20], covariance(simulate_snapshots(codebook(ONE), [], 20)))


def test_a_mirrored_array_gives_the_true_sign():
    flipped = corrected(codebook(ONE), mirrored=True)
    np.testing.assert_allclose(flipped.intervals_deg, [(-23, -17)])
    window = np.outer(np.exp(1j * np.arange(50)), np.exp(-1j * np.pi * np.arange(64) * np.sin(np.radians(-20.5))))
    for method in ("esprit-refined", "esprit"):
        found = estimate_aod(window @ flipped.weights, flipped, 1, method)
        assert (found.aod_deg[0, 0], found.status[0]) == (pytest.approx(-20.5), 0)
