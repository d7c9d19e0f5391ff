"""The transmitter, the channel and the receiver as blocks, on NR waveforms."""

from dataclasses import replace

import numpy as np
import pytest

from aodflow import blocks
from aodflow.blocks.stream import FAULT, GAP, SUBCARRIERS, Chunk, Kind
from aodflow.dsp import InputError, NrWaveform, Subcarriers, design_codebook
from support import rays
from support.base_station import Cell, prs_file, receive, ssb_file
from support.harness import assert_cut_invariant, drive, pull
from support.scenes import codebook, estimated, through

PRS = prs_file(codebook().beams, 2, 30, 384)
PERIOD, RATE = 57_600, 11.52e6
PATHS = [(20, 0, 1), (70, 400, 1)]


def on_air(tables, seconds, **more):
    samples = receive([Cell(tables, codebook().weights, PATHS, **more)], seconds, 0.009, 5, 10, 4e4)
    return Chunk(Kind.IQ, samples, 0, codebook(), rate=RATE)


def rows_of(chunks, tables=PRS, paths=2):
    return estimated(through(chunks, blocks.OfdmReceiver(waveform=tables)), NrWaveform(**tables).subcarriers, paths)


@pytest.mark.long
@pytest.mark.parametrize("tables", [PRS, ssb_file(30, case="C", period_ms=5)], ids=["prs", "ssb"])
def test_how_the_stream_is_cut_changes_nothing(tables):
    whole = on_air(tables, 0.05, muted=lambda seconds: 0.03 <= seconds < 0.045)
    assert_cut_invariant(lambda: blocks.OfdmReceiver(waveform=tables), [whole.cut(0, 130_000), whole.cut(150_000)])


def test_a_sweep_has_its_subcarriers_without_the_one_at_the_centre():
    tables = prs_file(codebook().beams, 2, 30, 384, first_rb=3)
    (first, *_) = through([on_air(tables, 0.01)], blocks.OfdmReceiver(waveform=tables))
    band = Subcarriers.unpacked(next(tag.value for tag in first.tags if tag.key == SUBCARRIERS))
    assert band.frequencies_hz.tolist() == [30e3 * (k - 174) for k in range(36, 324) if k != 174]


@pytest.mark.parametrize("silent", [1, 2, 5])
def test_each_muted_sweep_is_a_window_with_no_signal(silent):
    rows = rows_of([on_air(PRS, 0.06, muted=lambda seconds: 0.035 <= seconds + 1e-9 < 0.035 + 0.005 * silent)])
    assert [row["status"] for row in rows] == ["ok"] * 5 + ["no-signal"] * silent + ["ok"] * (7 - silent)
    np.testing.assert_allclose(np.diff([row["time_s"] for row in rows]), 0.005, atol=4e-5)


def test_a_gap_costs_only_the_sweeps_that_it_touches():
    whole = on_air(PRS, 0.05)
    rows = rows_of([whole.cut(0, 2 * PERIOD + 14_000), whole.cut(4 * PERIOD)])
    assert [(row["window"], row["status"]) for row in rows] == [(window, "ok") for window in (0, 1, 4, 5, 6, 7, 8, 9)]
    assert rows[2]["after_gap"]


def test_a_stream_that_starts_again_is_searched_again():
    whole = on_air(PRS, 0.02)
    output = through([whole, replace(whole.cut(33_333), start=0)], blocks.OfdmReceiver(waveform=PRS))
    keys = [tag.key for chunk in output for tag in chunk.tags]
    assert (sum(map(len, output)), keys.count(GAP), keys.count(FAULT)) == (7 * 287, 1, 0)


def emulated(tables, codebooks, channel, **transmitter):
    count = 2 * NrWaveform(**tables).subcarriers
    pilots = [
        replace(pull(blocks.PrecoderSource(codebook=each), count)[0], start=count * place)
        for place, each in enumerate(codebooks)
    ]
    return through(pilots, blocks.OfdmTransmitter(waveform=tables, **transmitter), channel, blocks.Awgn(snr_db=10))


@pytest.mark.parametrize("array", ["analog", "digital"])
def test_a_set_without_resources_follows_the_streams_codebook(array):
    tables = PRS | {"prs": {key: value for key, value in PRS["prs"].items() if key != "resources"}}
    codebooks = [design_codebook([span], "sum", elements=16) for span in ((0, 40), (10, 30), (11, 31))]
    rows = rows_of(emulated(tables, codebooks, blocks.TappedDelayChannel(aod_deg=20), array=array), tables, 1)
    assert [(row["status"], row["aod_deg"]) for row in rows] == [("ok", [pytest.approx(20, abs=0.1)])] * 6


def test_rays_are_replayed_one_channel_to_a_period():
    path_list = rays.write(
        "rays.json", [rays.TWO | {"AODAZ": each, "AODEL": [90, 90]} for each in ([20, 70], [71, 21])]
    )
    channel = blocks.TappedDelayChannel(path_list=path_list, carrier_hz=28e9)
    rows = rows_of(emulated(PRS, [codebook()] * 2, channel))
    assert len(rows) == 2 and rows[0]["truth_deg"] != rows[1]["truth_deg"]
    np.testing.assert_allclose([row["aod_deg"] for row in rows], [row["truth_deg"] for row in rows], atol=0.1)


def test_what_the_receiver_cannot_know_is_refused():
    with pytest.raises(InputError, match="one codebook"):
        blocks.OfdmReceiver(waveform=PRS, codebooks=[codebook(), design_codebook([(0, 9)])]).check()
    with pytest.raises(InputError, match="does not name its codebook"):
        drive(blocks.OfdmReceiver(waveform=PRS), [Chunk(Kind.CONTROL, np.zeros(1), codebook=codebook())])
    with pytest.raises(InputError, match="another waveform"):
        drive(blocks.OfdmReceiver(waveform={"sample_rate": RATE}), emulated(PRS, [codebook()], blocks.Relay()))
    with pytest.raises(InputError, match=r"prs\.comb"):
        blocks.OfdmReceiver(waveform=PRS | {"prs": PRS["prs"] | {"comb": 5}})
