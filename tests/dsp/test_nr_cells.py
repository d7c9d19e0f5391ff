"""The search for SS/PBCH blocks."""

import numpy as np
import pytest

from aodflow.dsp import Waveform, design_codebook
from aodflow.dsp.nr.cell_search import CellSearch
from aodflow.dsp.nr.scanning import CellScanner
from aodflow.dsp.nr.survey import sighting
from aodflow.dsp.ofdm.waveform import Frame
from support.base_station import FIRST_SYMBOLS, Cell, prs_file, receive, ssb_file, symbol_times

EVEN = np.ones((1, 64))
"""Every beam arrives with the gain 1."""


def scanned(samples, rate, khz, offset_hz=0.0, piece=50_000, carrier_hz=None):
    scanner = CellScanner(CellSearch(rate, khz, offset_hz), carrier_hz=carrier_hz)
    found = [each for at in range(0, len(samples), piece) for each in scanner.feed(samples[at : at + piece])]
    return [*found, *scanner.finish()]


@pytest.mark.parametrize(
    ("khz", "case", "rate", "offset_hz"),
    [(15, "A", 3.84e6, 0), (30, "B", 19.5e6, -2.415e6), (30, "C", 10e6, 1e5), (120, "D", 50e6, 0), (240, "E", 8e7, 0)],
)
def test_each_block_has_its_cell_index_time_offset_and_power(khz, case, rate, offset_hz):
    tables, cfo_hz = ssb_file(khz, cell_id=1007, case=case, offset_hz=offset_hz), -2300 * khz
    samples = receive([Cell(tables, EVEN[:, :8], [(0, 0, 3)])], 70e-3 / khz, 0.0, 0, cfo_hz=cfo_hz, rate=rate)
    found = scanned(samples, rate, khz, offset_hz)
    assert [(each.block.cell_id, each.indices[0]) for each in found] == [(1007, index) for index in range(8)]
    starts = [float(symbol_times(khz, symbol)[0]) * rate for symbol in FIRST_SYMBOLS[case][:8]]
    np.testing.assert_allclose([each.block.sample for each in found], starts, atol=0.5)
    np.testing.assert_allclose([each.block.cfo_hz for each in found], cfo_hz, atol=40 * khz)
    np.testing.assert_allclose([each.block.rsrp_db for each in found], 10 * np.log10(9e3 * khz / rate), atol=0.7)


def test_how_the_samples_arrive_changes_nothing_and_no_block_is_lost_or_doubled_at_a_border():
    tables = ssb_file(120, cell_id=2)
    samples = receive([Cell(tables, EVEN, [(0, 0, 1)], data=1)], 0.005, snr_db=3)
    found = scanned(samples, tables["sample_rate"], 120)
    assert [each.indices for each in found] == [[index] for index in range(64)]
    assert scanned(samples, tables["sample_rate"], 120, piece=777) == found


def test_an_index_that_timing_leaves_open_has_all_its_choices():
    tables = ssb_file(120, indices=[22, 23, 24])
    found = scanned(receive([Cell(tables, EVEN, [(0, 0, 1)])], 0.003, snr_db=10), tables["sample_rate"], 120)
    assert [each.indices for each in found] == [[6, 22, 38, 54], [7, 23, 39, 55], [8, 24, 40, 56]]


def test_with_four_candidates_the_third_bit_is_the_half_frame():
    tables = ssb_file(15, candidates=4, half_frame=1, indices=[1])
    samples = receive([Cell(tables, EVEN, [(0, 0, 1)])], 0.007, snr_db=10)
    assert [each.indices for each in scanned(samples, tables["sample_rate"], 15)] == [[5, 1]]
    assert [each.indices for each in scanned(samples, tables["sample_rate"], 15, carrier_hz=1.8e9)] == [[1]]


@pytest.mark.parametrize("other", [11, 13])
def test_two_cells_that_send_together_are_both_found(other):
    cells = [
        Cell(ssb_file(30, cell_id=cell, case="C"), EVEN[:, :2], [(0, ns, 1)]) for cell, ns in ((10, 0), (other, 500))
    ]
    found = scanned(receive(cells, 0.001, snr_db=10), 30e3 * 384, 30)
    assert sorted((each.block.cell_id, *each.indices) for each in found) == [(10, 0), (10, 1), (other, 0), (other, 1)]


def test_blocks_are_found_below_the_noise_beside_a_tone_and_nan():
    tables = ssb_file(30, cell_id=77, case="C", period_ms=5)
    samples = receive([Cell(tables, EVEN[:, :8], [(0, 0, 1)])], 0.02, snr_db=-4, cfo_hz=7e3)
    samples += 5 + 0.2 * np.exp(0.3j * np.arange(len(samples)))
    samples[::9000] = np.nan
    found = scanned(samples, tables["sample_rate"], 30)
    assert [(each.block.cell_id, each.indices[0]) for each in found] == [(77, index) for index in range(8)] * 4


def _without_blocks(kind):
    noise = np.random.default_rng(1).standard_normal(2**19, np.float32).view(np.complex64)
    if kind == "frames":
        return np.resize(Frame(Waveform(), design_codebook([(17, 23)])).samples, len(noise))
    if kind == "prs":
        return receive([Cell(prs_file(16, 2, 120, 1024, 64), EVEN[:, :16], [(0, 0, 1)])], 0.002)
    return {"noise": noise, "silence": 0 * noise, "tone": np.exp(0.01j * np.arange(len(noise)))}[kind]


@pytest.mark.parametrize("kind", ["noise", "frames", "prs", "silence", "tone"])
def test_nothing_is_found_where_there_is_no_block(kind):
    samples = _without_blocks(kind)
    assert [scanned(samples, 122.88e6, khz) for khz in (15, 30, 120, 240)] == [[]] * 4
    assert sighting(samples, 122.88e6) is None


@pytest.mark.parametrize(("khz", "offset_hz"), [(15, -20.01e6), (30, 7.77e6), (120, 3e6)])
def test_a_survey_needs_neither_spacing_nor_offset(khz, offset_hz):
    tables = ssb_file(khz, cell_id=500, case={15: "A", 30: "C", 120: "D"}[khz], offset_hz=offset_hz)
    seen = sighting(receive([Cell(tables, EVEN[:, :1], [(0, 0, 1)])], 0.002, snr_db=5, rate=50e6), 50e6)
    assert (seen.spacing_khz, seen.block.cell_id) == (khz, 500)
    assert abs(seen.offset_hz - offset_hz) < 100 * khz
