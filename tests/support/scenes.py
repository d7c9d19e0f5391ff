"""Codebooks and streams that many tests use."""

from functools import cache

import numpy as np

from aodflow.blocks import (
    Awgn,
    Chunk,
    CovarianceAccumulator,
    EspritSink,
    Kind,
    OfdmReceiver,
    OfdmTransmitter,
    PrecoderSource,
    RadioFrontEnd,
    TappedDelayChannel,
)
from aodflow.blocks.rows import RowFormatter
from aodflow.dsp import design_codebook, load_waveform
from aodflow.sim import simulate_snapshots
from support.harness import drive, pull

ONE, TWO = ((17, 23),), ((17, 23), (67, 73))


@cache
def codebook(intervals=TWO, method="sum", **options):
    return design_codebook(intervals, method, **options)


def snapshots(count=500, aod_deg=(20, 70), snr_db=10, beams=None, seed=0):
    found = simulate_snapshots(beams or codebook(), aod_deg, snr_db, snapshots=count, seed=seed)
    return found[0].astype(np.complex64)


def snapshot_chunk(count=500, **options):
    return Chunk(Kind.SNAPSHOTS, snapshots(count), codebook=codebook(), rate=1000.0, **options)


def through(chunks, *blocks, seed=0):
    for number, block in enumerate(blocks):
        block.seed = 100 * seed + number
        chunks = drive(block, chunks)
    return chunks


def rows_of(chunks):
    formatter = RowFormatter()
    return [row for chunk in chunks for row in formatter.rows(chunk)]


def estimated(chunks, length=50, paths=2, **window):
    return rows_of(through(chunks, CovarianceAccumulator(snapshots=length, **window), EspritSink(paths=paths)))


def transmitted(frames, beams=None, waveform="fr2", **options):
    pilots = pull(PrecoderSource(codebook=beams or codebook()), frames * load_waveform(waveform).subcarriers)
    return through(pilots, OfdmTransmitter(waveform=waveform, **options))


def on_air(frames, aod_deg=(20, 70), snr_db=0, beams=None, waveform="fr2", channel=None, seed=0, **radio):
    """What an emulated radio gives for this many frames."""
    air = TappedDelayChannel(aod_deg=list(aod_deg), **channel or {}), Awgn(snr_db=snr_db), RadioFrontEnd(**radio)
    return through(transmitted(frames, beams, waveform), *air, seed=seed)


def received(chunks, paths=2, waveform="fr2"):
    return estimated(through(chunks, OfdmReceiver(waveform=waveform)), load_waveform(waveform).subcarriers, paths)


def good_angles(rows):
    return np.array([row["aod_deg"] for row in rows if row["status"] == "ok"])


def assert_right(rows, aod_deg=(20, 70), within=0.1, least=1):
    """At least `least` windows are ok, and none of those is wrong."""
    angles = good_angles(rows)
    assert len(angles) >= least
    assert np.abs(angles - aod_deg).max() < within
