"""What a Python user meets first: `estimate_aod`, its result, and what objects print as."""

import copy
import importlib
import inspect
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat
from scipy.linalg import hadamard

from aodflow import blocks, dsp, sim
from aodflow.dsp import Estimates, InputError, Status, estimate_aod
from aodflow.flowgraphs import load_flowgraph, open_source
from support.scenes import ONE, codebook, snapshot_chunk


def _windows():
    """Two paths, noise alone, one path, and a window with a NaN."""
    scenes = [([20, 70], 10), ([20], -100), ([70], 10), ([20], 10)]
    windows = np.concatenate([sim.simulate_snapshots(codebook(), *scene) for scene in scenes])
    windows[3, 0, 0] = np.nan
    return windows


def _assert_same(found, expected):
    pd.testing.assert_frame_equal(pd.DataFrame(found.table()), pd.DataFrame(expected.table()), atol=1e-6)


def test_snapshots_and_codebooks_may_be_matrices_or_files():
    windows, beams = _windows()[:3], codebook()
    expected = estimate_aod(windows, beams)
    np.testing.assert_allclose(expected.aod_deg[0, :2], [20, 70], atol=0.05)
    np.save("y.npy", windows), np.save("one.npy", windows[0]), np.save("rows.npy", beams.weights.T)
    savemat("lab.mat", {"Y": windows.T, "F": beams.weights}), dsp.save_codebook(beams, "cb.npz")
    for given in (("y.npy", beams), (windows, "cb.npz"), (Path("y.npy"), Path("cb.npz")), ("lab.mat:Y", beams)):
        _assert_same(estimate_aod(*given), expected)
    for given in ((windows, beams.weights.tolist()), (windows, "rows.npy"), ("lab.mat", "lab.mat")):
        np.testing.assert_allclose(estimate_aod(*given).aod_deg[:, :2], expected.aod_deg[:, :2], atol=1e-6)
    _assert_same(estimate_aod("one.npy", beams), expected.take([0]))


def test_a_file_of_uneven_windows_or_of_powers_is_read():
    windows, cells = _windows(), np.empty(2, object)
    cells[:] = [windows[0], windows[2, :30]]
    savemat("cells.mat", {"Y": cells})
    found = estimate_aod("cells.mat", codebook())
    _assert_same(found.take([1]), estimate_aod(cells[1], codebook()))
    assert found.count.tolist() == [2, 1]
    readings = 20 * np.log10(np.abs(windows[2]))
    readings[3, 1] = np.nan
    np.save("db.npy", readings)
    _assert_same(*(estimate_aod(given, codebook(), 1, "power", values="db") for given in ("db.npy", readings)))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda y, f: estimate_aod("absent.npy", f), r"absent\.npy"),
        (lambda y, f: estimate_aod(y, "absent.npz"), r"absent\.npz"),
        (lambda y, f: estimate_aod("air.sigmf-meta", f), "open_source"),
        (lambda y, f: estimate_aod(y.T, f), "beams x snapshots, transpose"),
        (lambda y, f: estimate_aod(y, f.T), "beams x elements, transpose"),
        (lambda y, f: dsp.Codebook("cb.npz"), "load_codebook"),
        (lambda y, f: dsp.Estimator(f), r"Codebook\(matrix\)"),
    ],
)
def test_a_wrong_argument_is_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call(_windows()[0], codebook().weights)


def test_statuses_compare_with_labels():
    found = estimate_aod(_windows(), codebook())
    assert found.ok.tolist() == [True, False, True, False] and found.ok.dtype == bool
    for each in (found, pickle.loads(pickle.dumps(found)), copy.deepcopy(found), found.take(np.arange(4))):
        assert (each.status == "ok").tolist() == (~(each.status != "ok")).tolist() == found.ok.tolist()
    status, labels = found.status, ["ok", "no-signal", "ok", "bad-samples"]
    assert status.labels.tolist() == [each.label for each in status] == list(status) == labels
    assert (status == labels).all() and (status == np.array(labels)).all() and np.array_equal(status, labels)
    assert status[0] == "ok" and status[1] != "ok" and status[1] in ("clipped", "no-signal") and "ok" in status
    assert np.isin(status, ["no-signal", "bad-samples"]).tolist() == [False, True, False, True]
    assert (np.concatenate([status[:1], status[3:]]) == "ok").tolist() == [True, False]
    assert (found.path_status == "ok").sum(axis=1).tolist() == [2, 0, 1, 0] and found.path_status[0, 1] == "ok"
    assert Status.POOR_FIT == "poor-fit" and Status.POOR_FIT != "ok" and "no-signal" in repr(status)
    for typo in (lambda: status == "okay", lambda: status[0] == "okay"):
        with pytest.raises(InputError, match="okay"):
            typo()


def test_statuses_are_still_integers():
    status = estimate_aod(_windows(), codebook()).status
    assert status.dtype == np.int64 and json.dumps(status.tolist()) == "[0, 1, 0, 6]"
    assert (status == Status.OK).tolist() == (status == 0).tolist() == [True, False, True, False]
    assert Status(status[3]) is Status.BAD_SAMPLES and {Status.BAD_SAMPLES: "found"}[status[3]] == "found"
    assert (status[3].item(), "abcdefg"[status[3]], f"{status[3]} {status[3]:02d}", status.max()) == (6, "g", "6 06", 6)
    assert np.bincount(status).tolist() == [2, 1, 0, 0, 0, 0, 1] and pickle.loads(pickle.dumps(status[3])) == 6
    assert {type(each) for each in (status + 1, status > 0, status.astype(float), np.argsort(status))} == {np.ndarray}


def test_a_collectors_statuses_compare_with_labels():
    load_flowgraph("two-path").connect("esprit", kept := blocks.Collector()).run(windows=4)
    assert (kept.data["status"] == "ok").all() and (kept.data[1:]["path_status"] == "ok").all()
    assert all(record["status"] == "ok" and record["path_status"][1] == "ok" for record in kept.data)
    assert (kept.chunks[0].data["status"] == Status.OK).all() and (kept.chunks[0].data["status"] == "ok").all()
    assert kept.rows[0]["status"] == Status.OK and type(kept.data["aod_deg"]) is np.ndarray
    np.save("kept.npy", kept.data)
    assert np.load("kept.npy")["window"].tolist() == [0, 1, 2, 3]


def test_the_table_has_a_row_for_each_path_and_keeps_empty_windows():
    table = pd.DataFrame(estimate_aod(_windows(), codebook()).table())
    assert list(table) == ["window", "path", "aod_deg", "std_deg", "snr_db", "status", "path_status"]
    assert table[["window", "path"]].to_numpy().tolist() == [[0, 0], [0, 1], [1, -1], [2, 0], [3, -1]]
    assert table.status.tolist() == ["ok", "ok", "no-signal", "ok", "bad-samples"]
    np.testing.assert_allclose(table.aod_deg, [20, 70, np.nan, 70, np.nan], atol=0.05)
    assert pd.DataFrame(Estimates.blank(0, 2, Status.OK).table()).shape == (0, 7)


def test_the_table_has_delays_where_they_were_estimated():
    window = sim.simulate_snapshots(codebook(), [20, 70], 10, snapshots=64, delay_ns=[900, 200])
    table = pd.DataFrame(estimate_aod(window, codebook(), 2, "angle-delay", subcarrier_spacing_hz=120e3).table())
    np.testing.assert_allclose(table.delay_ns, [900, 200], atol=5)
    assert table.first_path.tolist() == [False, True] and "elevation_deg" not in table


@pytest.mark.parametrize("layer", ["dsp", "sim", "blocks", "flowgraphs"])
def test_no_public_class_prints_as_an_address(layer):
    module = importlib.import_module(f"aodflow.{layer}")
    classes = filter(inspect.isclass, (getattr(module, name) for name in module.__all__))
    assert [each for each in classes if each.__repr__ is object.__repr__] == []


def test_objects_print_briefly_and_say_what_they_hold():
    graph, array = load_flowgraph("tracking"), dsp.Ula(gains=np.exp(1j * np.arange(64)))
    run = graph.connect("tracker", kept := blocks.Collector()).run(windows=3)
    np.save("y.npy", _windows()[0]), dsp.save_codebook(codebook(), "cb.npz")
    many = estimate_aod(sim.simulate_snapshots(codebook(ONE), [20], 10, windows=500), codebook(ONE), 1)
    for shown, words in [
        (many, "500 windows, 500 ok)\n  0: ok  "),
        (many.take(0), "1 window, 1 ok"),
        (graph, "source -> channel -> noise"),
        (run, "ended"),
        (kept, "3 tracks"),
        (graph.blocks["noise"], "Awgn(snr_db=0.0)"),
        (graph.blocks["source"], "lockstep=True"),
        (snapshot_chunk(), "snapshots 0:500"),
        (dsp.Estimator(codebook(), 2), "paths=2"),
        (dsp.AngleTracker(), "0 tracks"),
        (array, "elements=64"),
        (dsp.Calibration(array, tuple(range(90)), 0.01), "90 angles"),
        (dsp.Tolerance(beam_gain_db=1), "Tolerance(beam_gain_db=1.0)"),
        (dsp.Design(intervals_deg=ONE, bits=3), "Design(intervals_deg=((17.0, 23.0),), bits=3)"),
        (dsp.load_waveform("nr-prs"), "prs"),
        (sim.Conditions(conjugate=True), "Conditions(conjugate=True)"),
        (sim.PathList(*np.ones((3, 200))), "200 paths"),
        (open_source("y.npy", codebook="cb.npz"), "y.npy"),
    ]:
        assert words in repr(shown) and len(repr(shown)) < 300 and " at 0x" not in repr(shown)


@pytest.mark.parametrize(
    "reading",
    [np.abs, lambda y: np.abs(y) ** 2, lambda y: np.abs(y) ** 2 + 0j, lambda y: 20 * np.log10(np.abs(y)) - 70],
)
@pytest.mark.parametrize("angle", [-15.5, -8])
def test_readings_with_no_phase_give_no_trusted_angle(reading, angle):
    beams = dsp.Codebook(np.exp(-1j * np.pi * np.outer(np.arange(16), np.sin(np.radians(np.arange(-45, 46, 8))))))
    windows = reading(sim.simulate_snapshots(beams, [angle], 0, windows=10))
    with pytest.raises(InputError, match=r'real.*method="power"'):
        estimate_aod(windows, beams)
    assert not dsp.Estimator(beams).estimate(dsp.sample_covariance(windows), 50).trusted.any()


def test_a_noiseless_example_at_broadside_may_be_real():
    found = estimate_aod(np.outer(np.arange(1, 21), np.ones(8)), np.eye(8))
    assert found.ok.all() and found.aod_deg[0, 0] == pytest.approx(0, abs=1e-6)


def test_an_option_of_the_command_that_goes_elsewhere_in_python_is_pointed_there():
    for name, remedy in {"estimator": "method", "calibration": "corrected", "conjugated": "'conjugate'"}.items():
        with pytest.raises(InputError, match=remedy):
            estimate_aod(_windows(), codebook(), **{name: True})
    for name, remedy in {"conjugate": "EspritSink", "wave_form": "'waveform'"}.items():
        with pytest.raises(InputError, match=remedy):
            open_source("x.npy", **{name: True})


@pytest.mark.parametrize("spoil", [np.real, lambda snapshots: 20 * np.log10(np.abs(snapshots))], ids=["real", "dB"])
def test_real_snapshots_of_both_signs_are_refused(spoil):
    readings = spoil(sim.simulate_snapshots(codebook(), [22.5], 0, windows=5))
    assert readings.min() < 0 < readings.max()
    with pytest.raises(InputError, match="real, so they have no phases"):
        estimate_aod(readings, codebook())


@pytest.mark.parametrize("spoil", [np.real, np.angle])
def test_a_codebook_that_has_lost_its_complex_weights_is_refused(spoil):
    with pytest.raises(InputError, match="matrix is real"):
        estimate_aod(_windows(), spoil(codebook().weights))


@pytest.mark.parametrize(
    "given", [np.eye(8), hadamard(8), hadamard(8) / np.sqrt(8), dsp.Codebook(np.diag(np.arange(1.0, 9)))]
)
def test_weights_that_are_meant_to_be_real_work(given):
    beams = given if isinstance(given, dsp.Codebook) else dsp.Codebook(given)
    found = estimate_aod(sim.simulate_snapshots(beams, [20], 20), given)
    assert found.aod_deg[found.trusted] == pytest.approx([20], abs=0.2)


def test_a_switch_given_as_text_is_refused():
    with pytest.raises(InputError, match="conjugate is True or False"):
        estimate_aod(_windows(), codebook(), conjugate="false")


def test_a_source_takes_a_codebook_from_memory():
    np.save("one.npy", sim.simulate_snapshots(codebook(), [20], 10)[0])
    assert open_source("one.npy", codebook=codebook()).codebook.id == codebook().id
    assert open_source("one.npy", codebook=codebook().weights).codebook.weights_id == codebook().weights_id
    with pytest.raises(InputError, match="spacing describes a codebook's file"):
        open_source("one.npy", codebook=codebook(), spacing=0.4)
