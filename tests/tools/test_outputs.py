"""No output replaces an input or another output, and each is what its name says."""

from pathlib import Path

import numpy as np
import pytest

from aodflow import blocks
from aodflow.dsp import Codebook, InputError, load_codebook, save_codebook
from aodflow.flowgraphs import Flowgraph
from support import lab
from support.processes import aodflow

SWEEP = np.fft.fft(np.eye(8))
ESTIMATE = "estimate", "y.csv", "--codebook=cb.npz"


@pytest.fixture(autouse=True)
def _inputs(_private_surroundings):
    save_codebook(Codebook(SWEEP), "cb.npz")
    np.savetxt("y.csv", lab.sweeps(SWEEP, [20], 20, 1)[0], delimiter=",")


def _refused(words, *arguments):
    before = {path: path.read_bytes() for path in Path().iterdir() if path.is_file()}
    assert words in aodflow(*arguments, "--force", status=2).stderr
    assert before == {path: path.read_bytes() for path in Path().iterdir() if path.is_file()}


@pytest.mark.long
@pytest.mark.parametrize("link", [None, Path.symlink_to, Path.hardlink_to])
def test_results_do_not_replace_the_source_under_any_name(link):
    if link:
        link(Path("other.csv"), "y.csv")
    _refused("not even --force", *ESTIMATE, "-o", "other.csv" if link else Path("y.csv").resolve())


@pytest.mark.long
def test_no_command_replaces_what_it_reads():
    _refused("not even --force", *ESTIMATE, "--stats-file=y.csv")
    _refused("not even --force", "calibrate", "--capture=20:y.csv", "--codebook=cb.npz", "-o", "cb.npz")
    aodflow("calibrate", "--capture=20:y.csv", "--codebook=cb.npz", "-o", "cal.npz")
    _refused("not even --force", "design", "--interval=10:30", "--calibration=cal.npz", "-o", "cal.npz")


@pytest.mark.long
def test_a_recording_is_not_replaced_through_the_other_file_of_its_pair():
    aodflow(*ESTIMATE, "--record=take.sigmf-meta")
    for name in ("take.sigmf-meta", "take.sigmf-data"):
        _refused("not even --force", "estimate", "take.sigmf-data", f"--record={name}")


@pytest.mark.long
def test_an_archive_leaves_a_pair_of_the_same_name_alone():
    aodflow(*ESTIMATE, "--record=take.sigmf-meta")
    pair = {path: path.read_bytes() for path in Path().glob("take*")}
    aodflow(*ESTIMATE, "--snapshots=25", "--record=take.sigmf", "--force")
    assert {path: path.read_bytes() for path in Path().glob("take*") if path.suffix != ".sigmf"} == pair
    assert len(aodflow("estimate", "take.sigmf").stdout.splitlines()) == 2


@pytest.mark.long
def test_two_outputs_do_not_share_a_file():
    _refused("would both write", *ESTIMATE, "-o", "r.json", "--stats-file=./r.json")


@pytest.mark.long
@pytest.mark.parametrize("name", ["r.mat", "r.NPY", "r.jsonl.gz", "r.xlsx"])
def test_results_are_not_written_under_another_formats_name(name):
    _refused(".jsonl or .csv", "run", "two-path", "--windows=1", "-o", name)


def test_a_graph_in_python_keeps_its_input_though_the_sink_was_added_first():
    np.save("y.npy", lab.sweeps(SWEEP, [20], 20, 1)[0])
    graph = Flowgraph()
    graph.add(blocks.SnapshotFileSink(path="y.npy", force=True), "sink")
    with pytest.raises(InputError, match="is an input"):
        graph.connect(blocks.SnapshotFileSource(path="y.npy", codebook="cb.npz"), "sink").run()
    save_codebook(load_codebook("cb.npz"), "cb.npz", force=True)  # a program may still rewrite what it has loaded
