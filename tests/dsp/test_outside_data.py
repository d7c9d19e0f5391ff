"""Other people's measurements and ray traces."""

import numpy as np
import pytest
from scipy.io import loadmat

from aodflow.dsp import Codebook, Estimator, Ula, calibrate, corrected, estimate_aod, sample_covariance
from aodflow.dsp.samples.noise import ComplexNoise
from aodflow.sim import load_path_lists
from support import lab
from support.needs import shared_data
from support.processes import aodflow, json_rows
from support.scenes import codebook


@pytest.mark.long
@pytest.mark.parametrize("estimator", ["esprit", "esprit-refined"])
def test_the_measured_radar_array(estimator):
    aperture = loadmat(shared_data("ti-cascade-ula86") / "realData_demo.mat")["bv_final"][0]
    aodflow("design", "--interval=-3:3", "--interval=4:10", "--method", "esprit-oriented", "-o", "cb.npz")
    np.save("y.npy", np.lib.stride_tricks.sliding_window_view(aperture, 64) @ np.load("cb.npz")["F"])
    (row,) = json_rows(
        aodflow("estimate", "y.npy", "--codebook", "cb.npz", "--paths", 2, "--estimator", estimator).stdout
    )
    print(row["aod_deg"])
    assert row["aod_deg"] == pytest.approx([0, 7], abs=0.1)


@pytest.mark.long
def test_the_ray_traced_room_beats_a_beam_scan():
    channels, sweep = load_path_lists(shared_data("nist-qd-l-room") / "qdOutput.json"), codebook(((-90, 90),), "dft")
    noise, grid = ComplexNoise(1), np.arange(-90, 90, 0.02)
    matrices = np.array(
        [sample_covariance(each.snapshots(sweep, 792, 120e3) + noise.draw((792, 64))) for each in channels]
    )
    strongest, scan = np.array([each.aod_deg[0] for each in channels]), sweep.response(grid)
    scanned = [grid[np.sum((scan.conj() @ matrix) * scan, axis=1).real.argmax()] for matrix in matrices]
    found = Estimator(sweep).estimate(matrices, 792)
    ours = found.aod_deg[np.arange(len(found)), np.nanargmax(found.snr_db, axis=1)]
    errors = np.percentile(np.abs([ours - strongest, scanned - strongest]), [50, 90], axis=1)
    print(errors.T, np.bincount(found.status))
    assert len(channels) == 400
    assert (errors[:, 0] < np.minimum(errors[:, 1], [0.024, 0.18])).all()


@pytest.mark.parametrize("known", [(0,), (-30, 0, 30), (-39, 0, 39)])
def test_the_60_ghz_array_calibrated_at_a_few_angles(known):
    stored = loadmat(shared_data("qca6310-60ghz") / "steering_vector_calib.mat")
    line = np.exp(1j * stored["steering_phase"][[27, 26, 25, 8, 10, 11]])  # elements, azimuths, elevations
    sweep = Codebook(np.fft.fft(np.eye(6)), Ula(6, 0.58, mirrored=True), [(-45, 45)])

    def capture(angle):
        """Boresight was measured once for each azimuth; the other angles once, on the 0/180 cut."""
        azimuths = [0 if angle > 0 else 60] * 120 if angle else range(120)
        return line[:, azimuths, 20 - abs(angle) // 3].T @ sweep.weights

    others = [angle for angle in range(-45, 46, 3) if angle not in known]
    calibration = calibrate(sweep, known, sample_covariance(list(map(capture, known))))
    found = estimate_aod(list(map(capture, others)), corrected(sweep, calibration), 1)
    error = np.sqrt(np.mean((found.aod_deg[:, 0] - others) ** 2))
    covered = np.mean(np.abs(found.aod_deg[:, 0] - others) < 1.96 * found.std_deg[:, 0])
    print(error, np.bincount(found.status), found.trusted.mean(), covered, calibration.tolerance)
    assert error <= 1.5


def _strongest(found, truth_deg):
    """The strongest path's error, deviation and trust."""
    at = np.arange(len(found)), np.nan_to_num(found.snr_db, nan=-np.inf).argmax(axis=1)
    return np.abs(found.aod_deg[at] - truth_deg), found.std_deg[at], found.trusted[at]


@pytest.mark.long
@pytest.mark.parametrize("name", ["cdl_d_1x64", "cdl_e_1x64"])
def test_the_direct_path_of_3gpp_channels_is_trusted_with_honest_bars(name):
    stored, sweep = np.load(shared_data("sionna-cdl") / "cdl.npz"), codebook(((-90, 90),), "dft")
    azimuth, elevation = np.radians(stored[f"{name}_direct_deg"]).T
    turns = np.exp(-2j * np.pi * 120e3 * (np.arange(792)[:, None] - 395.5) * stored[f"{name}_delay_s"][:, None])
    channels = turns @ stored[f"{name}_gains"].mT
    received = channels / np.sqrt(np.mean(np.abs(channels) ** 2)) @ sweep.unit_weights
    found = estimate_aod(received + lab.gaussian(np.random.default_rng(0), *received.shape), sweep)
    error, std, trusted = _strongest(found, np.degrees(np.arcsin(np.sin(azimuth) * np.cos(elevation))))
    rmse, coverage = np.sqrt(np.mean(error[trusted] ** 2)), np.mean((error < 1.96 * std)[trusted])
    print("trusted, RMSE, median bar, coverage:", trusted.mean(), rmse, np.median(std[trusted]), coverage)
    assert trusted.mean() >= 0.9 and coverage >= 0.85 and np.median(std[trusted]) < 3 * rmse


@pytest.mark.long
def test_the_parking_lots_strongest_paths_are_trusted():
    channels, sweep = (
        load_path_lists(shared_data("nist-qd-parking-lot") / "qdOutput.json"),
        codebook(((-90, 90),), "dft"),
    )
    rng, truth = np.random.default_rng(0), np.array([each.aod_deg[0] for each in channels])
    turned = [each._replace(gains=each.gains * np.exp(-2j * np.pi * 28e9 * each.delay_s)) for each in channels]
    found = estimate_aod([each.snapshots(sweep, 792, 120e3) + lab.gaussian(rng, 792, 64) for each in turned], sweep)
    error, std, trusted = _strongest(found, truth)
    right = error < 0.16 / np.cos(np.radians(truth))  # a tenth of a beam
    print(
        "right, trusted of those, coverage:",
        right.mean(),
        trusted[right].mean(),
        np.mean((error < 1.96 * std)[trusted]),
    )
    assert right.mean() >= 0.9 and trusted[right].mean() >= 0.9
