"""NR's sequences, timing and waveform file. The vectors were checked against srsRAN."""

import numpy as np
import py3gpp
import pytest

from aodflow.dsp import InputError
from aodflow.dsp.nr import ssb
from aodflow.dsp.nr.numerology import Numerology
from aodflow.dsp.nr.prs import comb_teeth, prs_grid, prs_seeds
from aodflow.dsp.nr.sequences import gold, pss, sss
from aodflow.dsp.nr.transmission import Transmission
from aodflow.dsp.nr.waveform import NrWaveform
from aodflow.formats.validation import parse_table
from support import base_station
from support.base_station import Cell, prs_file, receive, ssb_file


@pytest.mark.parametrize(
    ("khz", "size", "rate", "prefixes", "bodies"),
    [
        (15, 2048, 30_720_000, (160, 144), [160, 2352, 4544, 28672]),
        (30, 4096, 122_880_000, (352, 288), [352, 4736, 9120, 57344]),
        (60, 2048, 122_880_000, (208, 144), [208, 2400, 4592, 28704]),
        (120, 1024, 122_880_000, (136, 72), [136, 1232, 2328, 14384]),
        (240, 512, 122_880_000, (100, 36), [100, 648, 1196, 7224]),
    ],
)
def test_symbols_lie_where_the_standard_has_them(khz, size, rate, prefixes, bodies):
    numerology = Numerology(khz, size)
    symbols = np.arange(numerology.symbols_per_ms)
    assert numerology.sample_rate == rate
    assert numerology.body_start([0, 1, 2, 13]).tolist() == bodies
    assert numerology.symbol_start(len(symbols)) == rate // 1000
    lengths = numerology.body_start(symbols) - numerology.symbol_start(symbols)
    assert lengths.tolist() == [prefixes[symbol not in (0, 7 * khz // 15)] for symbol in symbols]


@pytest.mark.parametrize(
    ("carrier_hz", "degrees"),
    [
        (28e9, [150, -60, 90, -120, 90, 120, 150]),
        (27_925_080_000, [120.938, -5.625, -132.187, 101.25, 149.062, 0, 120.938]),
    ],
)
def test_each_symbol_has_the_carriers_phase(carrier_hz, degrees):
    symbols = np.array([0, 1, 2, 3, 14, 55, 56])
    for subframe in (0, 10_239):
        phases = Numerology(120, 1024).carrier_phase(symbols + 112 * subframe, carrier_hz)
        np.testing.assert_allclose(np.angle(phases, deg=True), degrees, atol=1e-3)


@pytest.mark.parametrize(
    ("seed", "expected_seed", "bits"),
    [
        (0, 0, "021a127a25950356"),
        (1, 1, "028303742b9afde2"),
        (2**31 - 1, 2147483647, "fd0bf38e2e60578e"),
        (prs_seeds(0, 0), 1024, "23dbd385f3039755"),
        (prs_seeds(1031, 14 * 5 + 2), 5315591, "89d97d23ff33efd1"),
        (prs_seeds(4095, 14 * 79 + 13), 212763647, "3d01c76aaeae04b9"),
        (prs_seeds(1023, 14 * 79 + 13), 200180735, "76cd3e33f4ac4c31"),  # below 1024, a CSI-RS has the same seed
        (ssb.dmrs_seeds(0, 0), 2112, "0ee6ed78a7b70965"),
        (ssb.dmrs_seeds(1007, 7), 4129283, "12ecf4efcf7a09db"),
    ],
)
def test_gold_sequences(seed, expected_seed, bits):
    assert seed == expected_seed
    assert np.packbits(gold(seed, 64)).tobytes().hex() == bits
    assert gold(seed, 3000).tolist() == list(py3gpp.nrPRBS(int(seed), 3000))


def test_a_prs_resource_counts_from_point_a():
    grid = prs_grid(prs_seeds(1031, 14 * 5 + np.arange(2, 6)), comb_teeth(4, 1, 4), 4, 3, 24) * np.sqrt(2)
    expected = [
        ([37, 41, 45], [-1 - 1j, -1 - 1j, 1 - 1j]),
        ([39, 43, 47], [-1 + 1j, 1 + 1j, 1 + 1j]),
        ([38, 42, 46], [1 - 1j, 1 + 1j, -1 - 1j]),
        ([36, 40, 44], [1 + 1j, -1 - 1j, -1 + 1j]),
    ]
    for symbol, (subcarriers, values) in zip(grid, expected, strict=True):
        assert (36 + np.flatnonzero(symbol)[:3]).tolist() == subcarriers
        np.testing.assert_allclose(symbol[symbol != 0][:3], values, atol=1e-6)


def test_the_first_signs_of_the_synchronisation_signals():
    def text(signs):
        return ["".join("+" if sign > 0 else "-" for sign in row[:24]) for row in signs]

    assert text(pss([0, 1, 2])) == ["+--+----++---++-+-+--++-", "+++--++-+++-++++++-++-++", "------+++---+--+++-+-++-"]
    assert text(sss([0, 500, 1007])) == [
        "++++++++++-+++++-+++-+-+",
        "+--+++-+++----+++---+---",
        "-+----++-++-+--+------++",
    ]


@pytest.mark.long
def test_blocks_match_py3gpp():
    for cell in range(1008):
        np.testing.assert_array_equal(sss(cell), py3gpp.nrSSS(cell))
    for cell in [*range(0, 1008, 53), 1007]:
        expected = np.zeros(4 * 240, complex)
        expected[py3gpp.nrPSSIndices()], expected[py3gpp.nrSSSIndices()] = py3gpp.nrPSS(cell), py3gpp.nrSSS(cell)
        for number, grid in enumerate(ssb.block_grid(cell, np.arange(8))):
            expected[py3gpp.nrPBCHDMRSIndices(cell)] = py3gpp.nrPBCHDMRS(cell, number)
            assert np.count_nonzero(grid) == 398
            np.testing.assert_allclose(grid.ravel(), expected, atol=1e-6)


def test_the_places_of_a_bursts_blocks():
    assert {case: ssb.first_symbols(case).tolist() for case in "ABCDE"} == base_station.FIRST_SYMBOLS
    assert (ssb.first_symbols("D")[63], ssb.first_symbols("E")[63]) == (524, 492)
    bands = [("A", 3e9), ("A", 3.1e9), ("B", 2.1e9), ("C", 1.8e9), ("C", 2.6e9), ("D", 28e9), ("E", 28e9)]
    assert [ssb.candidate_count(*band) for band in bands] == [4, 8, 4, 4, 8, 64, 64]


def _sent(tables, beams, periods):
    """Ours, with beam `k` scaled by `k + 1` on its schedule."""
    transmission, parts = Transmission(NrWaveform.model_validate(tables), beams), []
    for number in range(periods):
        parts.append(transmission.samples(number))
        gains = np.zeros(transmission.period)
        for start, beam in transmission.switches(number):
            gains[start:] = beam + 1
        parts[-1] = parts[-1] * gains
    return np.concatenate(parts)


class _Numbered(Cell):
    def gains(self):
        return np.arange(1, self.weights + 1)[:, None]


@pytest.mark.parametrize(
    ("comb", "khz", "more"),
    [
        (2, 120, {}),
        (2, 15, {"symbols": 6, "period_slots": 4, "first_rb": 5, "first_id": 4000}),
        (4, 60, {"offset": 3, "first_rb": 1}),
        (4, 120, {"symbols": 6, "first_rb": 3, "dialect": "oai"}),
        (6, 30, {"offset": 4, "symbols": 12}),
        (12, 120, {"offset": 7}),
        (12, 30, {"symbols": 1}),
    ],
)
def test_the_transmitter_sends_the_standards_prs(comb, khz, more):
    tables = prs_file(7, comb, khz, **more)
    ours = _sent(tables, 7, 5)
    theirs = receive([_Numbered(tables, 7, [(0, 0, 1)])], len(ours) / tables["sample_rate"])
    np.testing.assert_allclose(ours, theirs, atol=1e-4)


@pytest.mark.parametrize(
    ("khz", "beams", "more"),
    [
        (15, 4, {"candidates": 4, "period_ms": 5}),
        (30, 8, {"case": "B", "offset_hz": -45e3, "half_frame": 1}),
        (30, 8, {"case": "C", "indices": [1, 6]}),
        (120, 64, {"offset_hz": 2.4e6}),
        (240, 64, {}),
    ],
)
def test_the_transmitter_sends_the_standards_blocks(khz, beams, more, monkeypatch):
    tables = ssb_file(khz, **{"cell_id": 777, "period_ms": 10} | more)
    monkeypatch.setattr(base_station, "random_qpsk", lambda rng, count: np.zeros(count, complex))
    primary, secondary = base_station.sync_signals(777)
    monkeypatch.setattr(base_station, "sync_signals", lambda cell: (np.array(primary) / np.sqrt(2), secondary))
    ours = _sent(tables, beams, 2)
    theirs = receive([_Numbered(tables, beams, [(0, 0, 1)])], len(ours) / tables["sample_rate"])
    np.testing.assert_allclose(ours, theirs, atol=1e-3)


def _changed(tables, key, value):
    *outer, last = (int(part) if part.isdigit() else part for part in key.split("."))
    table = tables
    for part in outer:
        table = table[part]
    table[last] = value
    if value is None:
        del table[last]
    return tables


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("spacing_khz", 100),
        ("spacing_khz", 240),
        ("sample_rate", 100e6),
        ("sample_rate", 1e15),
        ("carrier_hz", 28.0),
        ("carrier_hz", None),
        ("resource_blocks", 66),
        ("resource_blocks", 20),
        ("max_cfo_hz", 1e7),
        ("signal", "csi-rs"),
        ("version", 2),
        ("prs", None),
        ("prs.comb", 3),
        ("prs.symbols", 2),
        ("prs.symbols", 6),
        ("prs.first_rb", 3),
        ("prs.resource_blocks", 25),
        ("prs.resource_blocks", 20),
        ("prs.period_slots", 20),
        ("prs.dialect", "srs"),
        ("prs.resources", []),
        ("prs.resources", [{"id": 0, "slot": 0, "symbol": 0}]),
        ("prs.resources.1.id", 4096),
        ("prs.resources.1.id", True),
        ("prs.resources.1.slot", 40),
        ("prs.resources.1.slot", -1),
        ("prs.resources.1.symbol", 11),
        ("prs.resources.1.offset", 4),
        ("prs.resources.1", {"id": 9, "slot": 0, "symbol": 2, "offset": 0}),
        ("prs.resources.1", {"id": 9, "slot": 0, "symbol": 2, "offset": 1}),
    ],
)
def test_a_wrong_prs_key_is_named(key, value):
    tables = _changed(prs_file(4, comb=4, fft_size=768), key, value)
    with pytest.raises(InputError, match=key):
        Transmission(parse_table(NrWaveform, tables, "nr.toml"), 4)


@pytest.mark.parametrize(
    ("khz", "beams", "key", "value"),
    [
        (120, 8, "spacing_khz", 60),
        (120, 8, "resource_blocks", 19),
        (30, 8, "ssb.case", None),
        (120, 8, "ssb.case", "A"),
        (120, 8, "ssb.candidates", 8),
        (30, 8, "ssb.candidates", 4),
        (120, 65, "ssb.candidates", 64),
        (120, 8, "ssb.cell_id", 1008),
        (120, 8, "ssb.offset_hz", 5e6),
        (120, 8, "ssb.period_ms", 15),
        (120, 8, "ssb.indices", [8]),
        (120, 8, "ssb.strongest_within", [9, 2]),
    ],
)
def test_a_wrong_ssb_key_is_named(khz, beams, key, value):
    tables = _changed(ssb_file(khz, case={30: "C", 120: "D"}[khz]), key, value)
    with pytest.raises(InputError, match=key):
        Transmission(parse_table(NrWaveform, tables, "nr.toml"), beams)


def test_beams_that_would_use_different_subcarriers_are_refused():
    tables = _changed(prs_file(4, comb=4, symbols=1), "prs.resources.2.offset", 1)
    with pytest.raises(InputError, match=r"prs\.resources\.2\.offset"):
        parse_table(NrWaveform, tables, "nr.toml")
