"""Scenes and studies with elevations and delays."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

from aodflow.dsp import Codebook, InputError, save_codebook
from aodflow.dsp.model.array import Upa, uniform_array
from aodflow.sim import Accuracy, monte_carlo, run_study, simulate_snapshots
from support import panel, rays

SHAPE, DIRECTIONS = (4, 8), np.array([[20.0, -10.0], [-35.0, 15.0]])
SWEEP = Codebook(panel.dft(SHAPE), Upa(*SHAPE))


@pytest.mark.parametrize("shape", [(1, 16), SHAPE])
@pytest.mark.parametrize("carrier_hz", [None, 28e9])
def test_windows_of_subcarriers_match_the_plain_model(shape, carrier_hz):
    weights, band = rays.some_beams(shape), {"snapshots": 33, "spacing_hz": 60e6, "carrier_hz": carrier_hz}
    scene = {"elevation_deg": DIRECTIONS[:, 1], "delay_ns": [2, 9], "windows": 3, "noise": False}
    windows = simulate_snapshots(Codebook(weights, uniform_array(shape)), DIRECTIONS[:, 0], [0, 20], **scene, **band)
    paths = panel.channel(weights, shape, DIRECTIONS, [2, 9], np.eye(2), panel.band(33, 60e6), carrier_hz or np.inf)
    gains, left, *_ = np.linalg.lstsq(paths.reshape(2, -1).T, windows.reshape(3, -1).T)
    assert left.max() < 1e-18 and np.abs(gains.T) == pytest.approx(np.tile([1, 10], (3, 1)))


@pytest.mark.parametrize("conditions", [None, {}])
def test_a_panel_takes_pairs_or_elevations(conditions):
    options = {"snapshots": 20_000, "noise": False, "conditions": conditions}
    (window,) = simulate_snapshots(SWEEP, DIRECTIONS, 0, **options)
    assert (window == simulate_snapshots(SWEEP, DIRECTIONS[:, 0], 0, elevation_deg=DIRECTIONS[:, 1], **options)).all()
    responses = panel.steering(SHAPE, DIRECTIONS) @ panel.unit(SWEEP.weights)
    np.testing.assert_allclose(window.T @ window.conj() / 20_000, responses.T @ responses.conj(), atol=0.6)


def test_a_panels_elements_err_and_its_scatter_spreads_in_both_angles():
    elements, scene = Codebook(np.eye(32), Upa(*SHAPE)), {"snapshots": 1, "coherent": True, "noise": False}
    rough = simulate_snapshots(elements, [[0, 0]], 0, windows=200, conditions={"element_gain_db": 1}, **scene)
    assert np.std(20 * np.log10(np.abs(rough))) == pytest.approx(1, rel=0.05)
    scatter = {"scatter_db": 30, "scatter_spread_deg": 4}
    fields = simulate_snapshots(elements, [[0, 0]], 0, windows=1000, conditions=scatter, **scene).reshape(-1, *SHAPE)
    for axis in (1, 2):  # for a small spread, neighbours differ by pi times it
        change = np.sqrt(np.mean(np.abs(np.diff(fields, axis=axis)) ** 2) / np.mean(np.abs(fields) ** 2))
        assert np.degrees(change / np.pi) == pytest.approx(4, rel=0.08)


@pytest.mark.parametrize("estimator", ["esprit", "esprit-refined"])
def test_paths_that_share_an_azimuth_are_matched_by_distance(estimator):
    found = monte_carlo(SWEEP, [10, 10], 10, elevation_deg=[25, -20], estimator=estimator, trials=200)
    most = 1.15 if estimator == "esprit-refined" else 2.5
    assert (
        0.85 < found.rmse_deg / found.crb_deg < most
        and 0.85 < found.elevation_rmse_deg / found.elevation_crb_deg < most
    )
    assert found.elevation_coverage > 0.9 and np.isnan(found.delay_rmse_ns)
    assert found == Accuracy(*found) and found._fields == ("rmse_deg", "crb_deg", "coverage", "found", "ok")


def test_one_paths_bounds_are_the_closed_forms():
    options = {"estimator": "angle-delay", "trials": 200, "snapshots": 64, "spacing_hz": 1e6}
    found = monte_carlo(SWEEP, [[0, 0]], 0, delay_ns=950, **options)  # which the estimator reports as -50
    energy = 2 * 32 * 64
    spreads = np.pi * np.arange(8).std(), np.pi * np.arange(4).std(), 2e-3 * np.pi * np.arange(64).std()
    bounds = np.array([np.degrees(1), np.degrees(1), 1]) / spreads / np.sqrt(energy)
    assert [found.crb_deg, found.elevation_crb_deg, found.delay_crb_ns] == pytest.approx(bounds)
    assert [found.rmse_deg, found.elevation_rmse_deg, found.delay_rmse_ns] == pytest.approx(bounds, rel=0.15)


STUDY = """
trials = 60
snr_db = [0]
snapshots = 64
estimators = ["angle-delay"]
codebooks.line.file = "line.npz"
codebooks.panel.file = "panel.npz"
scenes.echo = { aod_deg = [30, 30], elevation_deg = 20, delay_ns = [150, 20], spacing_hz = 1e6 }
"""


@pytest.fixture
def study():
    save_codebook(Codebook(panel.dft((1, 16))), "line.npz")
    save_codebook(SWEEP, "panel.npz")
    Path("study.toml").write_text(STUDY)
    return Path("study.toml")


def test_a_study_adds_the_columns_that_apply_and_resumes_with_them(study):
    def interrupt(done, _):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_study(study, "out.csv", workers=1, progress=interrupt)
    assert json.loads(Path("out.csv.journal").read_text())["further"]
    line, flat = run_study(study, "out.csv", workers=1)
    for row in (line, flat):
        assert row["trusted"] > 0.9 and row["wrong"] == 0
        assert row["rmse_deg"] == pytest.approx(row["crb_deg"], rel=0.25)
        assert row["delay_rmse_ns"] == pytest.approx(row["delay_crb_ns"], rel=0.25)
    assert np.isnan(line["elevation_rmse_deg"]) and flat["elevation_coverage"] > 0.88
    header = next(csv.reader(Path("out.csv").read_text().splitlines()))
    assert header[14:17] == ["trusted_coverage", "elevation_rmse_deg", "elevation_crb_deg"]


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("delay_ns = [150, 20],", "", "give the paths their delay_ns"),
        ("[150, 20]", "[1500, 20]", "keep delay_ns below that"),
        ("= 20,", "= [1, 2, 3],", "elevation_deg has 3 values for 2 paths"),
        ("= 20,", "= 20, conditions.elevation_deg = 5,", "give elevation_deg beside aod_deg"),
        ("= 20,", "= 20, receiver.elevation_deg = 20,", "give that one in conditions"),
    ],
)
def test_a_mistake_in_a_scene_is_named_before_any_point_runs(study, right, wrong, message):
    study.write_text(STUDY.replace(right, wrong))
    with pytest.raises(InputError, match=f"scene 'echo'.*{message}"):
        run_study(study, "out.csv")
