import numpy as np
import pytest

from aodflow.dsp import Calibration, InputError, Ula, calibrate, corrected, design_codebook, estimate_aod
from aodflow.dsp import sample_covariance as covariance
from aodflow.sim import simulate_snapshots
from aodflow.sim.radio.impairments import with_element_errors
from support import lab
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


@pytest.mark.long
def test_a_calibration_supplies_the_errors_that_vary_with_angle():
    sweep, known = codebook(((-90, 90),), "dft"), [-40, -20, 0, 20, 40]
    captures = lab.sweeps(sweep.weights, np.array(known)[:, None], 30, 5, 500, element_phase_deg=8, element_gain_db=0.3)
    calibration = calibrate(sweep, known, covariance(captures))
    assert calibration.tolerance.element_phase_deg == pytest.approx(8 * 1.2**0.5, rel=0.1)
    assert calibration.tolerance.element_gain_db == pytest.approx(0.3 * 1.2**0.5, rel=0.3)
    assert not calibrate(sweep, [0], covariance(captures[2:3])).tolerance.declared()
    angles = np.random.default_rng(0).uniform(-40, 40, (200, 1))
    windows = lab.sweeps(sweep.weights, angles, 20, 200, element_phase_deg=8, element_gain_db=0.3, seed=1)
    found = estimate_aod(windows, corrected(sweep, calibration))
    assert np.mean((found.status == 0) & (found.count == 1)) >= 0.95 > np.mean(estimate_aod(windows, sweep).status == 0)
    assert 0.9 <= np.mean(np.abs(found.aod_deg[:, :1] - angles) < 1.96 * found.std_deg[:, :1]) <= 0.99
