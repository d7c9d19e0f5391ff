"""A transmitter built from docs/waveform.md alone sends what aodflow sends."""

import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from aodflow.dsp import Codebook, Ula, beam_table, design_codebook, load_waveform
from aodflow.dsp.ofdm.waveform import Frame
from support.manual import DOCS, code_blocks

SETTINGS = {
    "fr2": {"fft_size": 1024, "prefix": 72, "subcarriers": 792, "centre_gap": 4},
    "narrow": {"fft_size": 256, "prefix": 24, "subcarriers": 160, "centre_gap": 4},
}
TEST_VECTOR = Codebook(np.array([[1, 1], [1, -1j], [1, -1], [1, 1j]] * 4), intervals_deg=[(0, 30)])


@pytest.fixture
def listings():
    """The page's implementation, the script that prints the test vector, and the vector."""
    blocks = code_blocks(DOCS / "waveform.md")
    first = [block.file_name for block in blocks].index("plain_frame.py")
    return [block.text for block in blocks[first : first + 3]]


@pytest.fixture
def plain(listings):
    Path("plain_frame.py").write_text(listings[0])
    return runpy.run_path("plain_frame.py")


@pytest.mark.parametrize("preset", SETTINGS)
def test_the_pages_frame_is_the_products(plain, preset):
    for codebook in (TEST_VECTOR, design_codebook([(17, 23), (67, 73)])):
        assert plain["weights_id"](codebook.weights) == codebook.weights_id
        sent = Frame(load_waveform(preset), codebook).samples
        np.testing.assert_allclose(plain["frame"](codebook.weights, **SETTINGS[preset]), sent, atol=1e-6)


@pytest.mark.parametrize(
    ("array", "intervals"),
    [
        (Ula(16), [(0, 30)]),
        (Ula(64), [(17, 23), (67, 73)]),
        (Ula(33, 0.4, mirrored=True), [(-50, -35)]),
        (Ula(8), [(-60, 70)]),
        (Ula(64), []),
    ],
)
def test_the_pages_chirps_are_the_products(plain, array, intervals):
    table = beam_table(Codebook(np.ones((array.elements, 3)), array, intervals))
    spacing = -array.spacing if array.mirrored else array.spacing
    phases = np.transpose(plain["wide_phases"](array.elements, spacing, intervals or [(-90, 90)]))
    np.testing.assert_allclose(np.exp(1j * phases) / np.sqrt(array.elements), table[:, 3:], atol=1e-12)


def test_the_test_vector_is_what_the_pages_code_prints(plain, listings):
    _, script, vector = listings
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == vector
