"""5G NR from the command line, on samples from a base station that shares no code with ours."""

import csv
import json
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import resample_poly

from aodflow.dsp import Waveform, design_codebook, load_codebook, save_codebook
from aodflow.dsp.ofdm.waveform import Frame
from aodflow.tools.bench import nr
from support.base_station import Cell, prs_file, receive, ssb_file, toml_text
from support.needs import ROOT, shared_data
from support.processes import aodflow, free_port, json_rows, running

PATHS = [(20.3, 0, 1), (69.2, 210, 1j)]
ANGLES = [20.3, 69.2]


@pytest.fixture(autouse=True)
def _codebook():
    save_codebook(design_codebook([(17, 23), (67, 73)], method="sum"), "cb.npz")


def record(tables, seconds, paths=PATHS, told=None, **settings):
    """Write `x.cf32` and `nr.toml`, and return the options that estimate from them."""
    settings = {"start_s": 0.0187, "snr_db": 0, "clock_ppm": 10, "cfo_hz": 2e5} | settings
    receive([Cell(tables, load_codebook("cb.npz").weights, paths)], seconds, **settings).tofile("x.cf32")
    Path("nr.toml").write_text(toml_text(tables | (told or {})))
    return "x.cf32", "--codebook=cb.npz", "--waveform=nr.toml"


def assert_angles(rows, count, angles=ANGLES, within=0.1):
    assert [row["path_status"] for row in rows] == [["ok"] * len(angles)] * count
    np.testing.assert_allclose([row["aod_deg"] for row in rows], [angles] * count, atol=within)


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "rate", "khz", "offset_hz", "sample", "up", "down"),
    [
        ("n78.fo35028.fs4608M.data", 46.08e6, 30, 9.84e6, 357802, 1, 1),
        ("n78.fo35028.fs4608M.data", 46.08e6, 30, 9.84e6, 357802, 325, 768),
        ("ue_dl_nr_pci500_rb52_si_coreset0_idx6_s15.36e6.dat", 15.36e6, 15, -450e3, 2200, 1, 1),
        ("ue_dl_nr_pci500_rb52_si_coreset0_idx6_s15.36e6.dat", 15.36e6, 15, -450e3, 2200, 325, 256),
    ],
)
def test_cells_and_probe_find_srsrans_cell(name, rate, khz, offset_hz, sample, up, down):
    path = shared_data("nr-srsran-ssb") / name
    if up > 1:  # to 19.5 MS/s, in which the block must first be brought within the band
        samples, shift_hz = np.fromfile(path, np.complex64), 8e6 * (offset_hz > 0)
        samples = samples * np.exp(-2j * np.pi * shift_hz / rate * np.arange(len(samples)))
        path, offset_hz = "resampled.cf32", offset_hz - shift_hz
        resample_poly(samples, up, down).astype(np.complex64).tofile(path)
    source = path, f"--rate={rate * up / down}"
    (row,) = json_rows(aodflow("cells", *source, "--spacing-khz", khz, "--offset", offset_hz).stdout)
    assert list(row) == ["cell_id", "ssb_index", "sample", "cfo_hz", "rsrp_db", "format_version"]
    assert (row["cell_id"], row["ssb_index"]) == (500, 0)
    assert abs(row["sample"] - sample * up / down) < 1 and abs(row["cfo_hz"]) < 1e3
    (line,) = [line for line in aodflow("probe", *source).stdout.splitlines() if line.startswith("cell")]
    assert "cell 500" in line and f"--spacing-khz {khz}" in line and abs(float(line.split()[-1]) - offset_hz) <= 1e3


@pytest.mark.long
def test_cells_finds_nothing_in_noise_or_in_our_own_frames():
    noise = np.random.default_rng(0).standard_normal(2**20, np.float32).view(np.complex64)
    frames = np.resize(Frame(Waveform(), load_codebook("cb.npz")).samples, len(noise))
    np.concatenate([noise, frames, frames + 0.1 * noise]).tofile("x.cf32")
    done = aodflow("cells", "x.cf32", "--rate=122.88e6", "--spacing-khz=120")
    assert done.stdout == "" and "no cell was found; check" in done.stderr


@pytest.mark.long
def test_cells_says_what_is_wrong_and_what_is_in_doubt():
    record(ssb_file(120, 768, cell_id=7, offset_hz=2.4e6), 0.003, snr_db=10)
    cells = "cells", "x.cf32", "--spacing-khz=120"
    assert "--rate" in aodflow(*cells, status=2).stderr
    assert "does not fit" in aodflow(*cells, "--rate=20e6", status=2).stderr
    assert "15, 30, 120 or 240" in aodflow("cells", "x.cf32", "--spacing-khz=60", status=2).stderr
    assert "cell 7 is at --spacing-khz 120 --offset 2" in aodflow(*cells, "--rate=92.16e6").stderr
    done = aodflow(*cells, "--rate=92.16e6", "--offset=2.4e6", "--blocks=3")
    assert [(row["ssb_index"], row["ssb_index_choices"][1]) for row in json_rows(done.stdout)] == [
        (0, 8),
        (1, 9),
        (2, 10),
    ]
    assert done.stderr.count("top bits") == 1


@pytest.mark.long
def test_cells_and_estimate_listen_to_the_emulated_radio():
    Path("nr.toml").write_text(toml_text(ssb_file(30, cell_id=99, case="C", period_ms=5)))
    settings = "transmitter.waveform=nr.toml", "source.codebook=cb.npz", "radio.cfo_hz=2e4", "noise.snr_db=5"
    address = f"127.0.0.1:{free_port()}"
    with running(
        "run", "emulated-radio", f"--set=server.address=gr-pub://{address}", *(f"--set={s}" for s in settings)
    ):
        with running("cells", f"gr-sub://{address}", "--spacing-khz=30", "--rate=11.52e6") as cells:
            rows = [json.loads(cells.stdout.readline()) for _ in range(4)]
            cells.send_signal(signal.SIGINT)
            cells.communicate()
        assert cells.returncode == 0
        assert all(row["cell_id"] == 99 and abs(row["cfo_hz"] - 2e4) < 2e3 for row in rows)
        done = aodflow("estimate", f"gr-sub://{address}", "--codebook=cb.npz", "--waveform=nr.toml", "--windows=3")
    assert_angles(json_rows(done.stdout), 3, [20, 70])


@pytest.mark.long
@pytest.mark.parametrize("estimator", ["esprit-refined", "esprit", "music", "power", "angle-delay"])
def test_every_estimator_works_behind_prs(estimator):
    source = record(prs_file(8, 4), 0.025, snr_db=5)
    done = aodflow("estimate", *source, "--estimator", estimator)
    rows = json_rows(done.stdout)
    assert_angles(rows, 5, within=0.3 if estimator == "esprit" else 0.1)  # the codebook is not made for it
    assert done.stderr == ""
    assert all(row["coherent"] and abs(row["cfo_hz"] - 2e5) < 200 for row in rows)
    # The sweep's middle is 19 symbols into each period.
    np.testing.assert_allclose([row["time_s"] for row in rows], 0.0013 + 1.79e-4 + 0.005 * np.arange(5), atol=1.5e-5)
    if estimator == "angle-delay":
        np.testing.assert_allclose([row["delay_ns"] for row in rows], [[0, 210]] * 5, atol=1)


@pytest.mark.long
def test_the_preset_fits_the_codebook_and_a_recording_at_another_rate_replays_by_itself():
    record(prs_file(8, 2, 120, 1024, 64), 0.015, rate=100e6)
    options = "--codebook=cb.npz", "--waveform=nr-prs", "--rate=100e6", "--carrier=27.92508e9"
    rows = json_rows(aodflow("estimate", "x.cf32", *options, "--record=kept.sigmf-meta").stdout)
    assert_angles(rows, 3)
    stored = json.loads(Path("kept.sigmf-meta").read_text())["global"]
    assert (stored["aodflow:version"], stored["aodflow:waveform"]["version"]) == (2, 1)
    assert json_rows(aodflow("estimate", "kept.sigmf-meta").stdout) == rows
    assert "3 of PRS" in aodflow("probe", "kept.sigmf-meta").stdout


@pytest.mark.long
def test_the_stored_recording_and_waveform_file_still_open():
    shutil.copytree(ROOT / "tests" / "fixtures" / "nr", ".", dirs_exist_ok=True)
    for given in ((), ("--waveform=waveform.toml",)):
        assert_angles(json_rows(aodflow("estimate", "prs.sigmf.xz", *given).stdout), 2, [20], 0.2)


@pytest.mark.long
def test_eight_blocks_give_the_angle_from_powers():
    save_codebook(design_codebook([(-55, 55)], elements=8, method="sum", beams=8), "cb.npz", force=True)
    source = record(ssb_file(120, cell_id=400), 0.045, [(14, 0, 1)], {"ssb": {}}, start_s=0.00021, snr_db=2)
    assert_angles(json_rows(aodflow("estimate", *source, "--estimator=power").stdout), 2, [14], 1)


@pytest.mark.long
def test_with_64_blocks_an_open_index_and_a_lost_phase_are_said():
    codebook = design_codebook([(-55, 55)], elements=64, method="sum", beams=64)
    save_codebook(codebook, "cb.npz", force=True)
    tables = ssb_file(120, period_ms=10)
    done = aodflow("estimate", *record(tables, 0.02, [(12, 0, 1)], start_s=0.005, snr_db=-10), "--estimator=power")
    assert {(row["status"], len(row["aod_deg"])) for row in json_rows(done.stdout)} == {("ambiguous", 0)}
    assert "ssb.strongest_within" in done.stderr
    np.save("shuffled.npy", codebook.weights[:, np.r_[32, 0:31, 33:64, 31]])
    save_codebook(load_codebook("shuffled.npy"), "cb.npz", force=True)
    source = record(tables, 0.017, [(0.2, 0, 1)], start_s=0.009, snr_db=-5)
    for estimator in ("esprit-refined", "angle-delay"):
        done = aodflow("estimate", *source, "--estimator", estimator)
        for row in json_rows(done.stdout):
            assert (
                not row["coherent"]
                and row["phase_drift_deg"] > 100
                and "ok" not in [row["status"], *row["path_status"]]
            )
        assert "only --estimator power can be trusted" in done.stderr
    done = aodflow("estimate", *source, "--estimator=power")
    assert_angles(json_rows(done.stdout), 2, [0.2])
    assert done.stderr == ""


@pytest.mark.long
@pytest.mark.parametrize(
    ("sent", "settings", "cause"),
    [
        ({"dialect": "oai"}, {}, 'prs.dialect = "oai"'),
        ({}, {"cfo_hz": 1.5e6}, "max_cfo_hz"),
        ({}, {"swap": True}, "--swap-iq"),
        ({"first_id": 50}, {}, "prs.resources"),
    ],
)
def test_when_no_sweep_is_found_the_cause_is_named(sent, settings, cause):
    tables, told = prs_file(8, **sent), prs_file(8)
    for resource in (*tables["prs"]["resources"], *told["prs"]["resources"]):
        resource["slot"] += 3
    source = record(tables, 0.008, told=told, **{key: value for key, value in settings.items() if key != "swap"})
    if "swap" in settings:
        (1j * np.fromfile("x.cf32", np.complex64).conj()).tofile("x.cf32")
        assert_angles(json_rows(aodflow("estimate", *source, "--swap-iq").stdout), 2)
    assert cause in aodflow("estimate", *source, status=2).stderr


@pytest.mark.long
def test_a_given_carrier_replaces_that_of_a_file_or_a_recording():
    options, carrier = record(prs_file(8), 0.01, told={"carrier_hz": 28e9}), f"--carrier={prs_file(8)['carrier_hz']}"
    aodflow("estimate", *options, "--record=wrong.sigmf-meta")
    for source in (options, ["wrong.sigmf-meta"]):
        rows = json_rows(aodflow("estimate", *source, carrier).stdout)
        assert_angles(rows, max(1, len(rows)))


@pytest.mark.long
def test_a_measured_offset_of_the_blocks_is_rounded_to_their_subcarrier():
    tables = ssb_file(120, cell_id=7, offset_hz=2.4e6)
    options = record(tables, 0.03, told={"ssb": tables["ssb"] | {"offset_hz": 2.437e6}}, cfo_hz=37e3, snr_db=10)
    assert "ssb.offset_hz = 2400000" in aodflow("estimate", *options, status=2).stderr


@pytest.mark.long
def test_a_wrong_carrier_and_a_file_that_does_not_fit_the_codebook_are_named():
    done = aodflow("estimate", *record(prs_file(8), 0.01, told={"carrier_hz": 28e9}))
    assert "carrier_hz = 2.8e+10" in done.stderr and not any(row["status"] == "ok" for row in json_rows(done.stdout))
    Path("nr.toml").write_text(toml_text(prs_file(6)))
    refusal = aodflow("estimate", "gr-pull://127.0.0.1:1", "--codebook=cb.npz", "--waveform=nr.toml", status=2).stderr
    assert "prs.resources has 6 entries but the codebook has 8 beams" in refusal


@pytest.mark.long
def test_the_waveform_command_writes_a_loop_and_its_schedule():
    done = aodflow("waveform", "--codebook=cb.npz", "--waveform=nr-prs", "--carrier=27.92508e9", "-o", "w.cf32")
    assert "2 frame(s) of 614400" in done.stdout
    ours, gains = np.fromfile("w.cf32", np.complex64), np.zeros(2 * 614400, complex)
    cell = Cell(prs_file(8, 2, 120, 1024, 64), load_codebook("cb.npz").weights, [(20, 0, 1)])
    with Path("w.schedule.csv").open() as file:
        for line in csv.DictReader(file):
            gains[int(line["sample"]) :] = cell.gains()[int(line["beam"]), 0]
    theirs = receive([cell], 0.01, start_s=0.03)
    np.testing.assert_allclose(ours * gains * np.abs(theirs).max() / np.abs(ours * gains).max(), theirs, atol=1e-3)
    assert np.abs(ours).max() == pytest.approx(0.9)
    assert len(Path("w.beams.csv").read_text().splitlines()) == 1 + 8 * 64


@pytest.mark.long
def test_the_ready_flowgraph():
    rows = json_rows(aodflow("run", "nr-positioning", "--windows=6", "--seed=1").stdout)
    assert_angles(rows, 6, [20, 70])
    np.testing.assert_allclose([row["delay_ns"] for row in rows], [row["truth_delay_ns"] for row in rows], atol=1)


def test_the_benchmark_checks_its_angles():
    assert nr.prs_recording(0) > 0
