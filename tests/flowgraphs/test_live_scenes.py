"""What a simulated scene reports while it is changed or steered."""

import numpy as np
import pytest

from aodflow import blocks
from aodflow.blocks import Chunk, Kind
from aodflow.flowgraphs import Flowgraph, load_flowgraph, open_source
from support.scenes import ONE, codebook

_AZIMUTH, _ELEVATION = (
    ("aod_deg", "rate_deg_s", "span_deg"),
    ("elevation_deg", "elevation_rate_deg_s", "elevation_span_deg"),
)


@pytest.mark.parametrize("names", [_AZIMUTH, _ELEVATION])
@pytest.mark.parametrize(
    ("changed", "value", "angles", "rates"),
    [(0, [None, -5], [5, -5], [-10, 2]), (1, [10, -4], [5, 3], [-10, -4]), (1, [3, 2], [5, 3], [3, 2])],
)
def test_a_change_to_one_path_leaves_the_other_on_its_way(names, changed, value, angles, rates):
    """After 1.5 s the first path has turned back at 10 degrees, and is at 5."""
    panel = codebook((((-10, 10), (-10, 10)),), elements="4x4")
    channel = blocks.MisoChannel(**{"aod_deg": [0, 0]} | dict(zip(names, ([0, 0], [10, 2], (-10, 10)), strict=True)))
    channel.start()
    pilots = Chunk(Kind.PILOTS, np.ones((200, panel.beams), np.complex64), 0, panel, rate=100.0)
    list(channel.work(pilots.cut(0, 150)))
    channel.update(names[changed], value)
    truth = next(channel.work(pilots.cut(150))).tags[0].value
    assert truth[names[0]] == pytest.approx(angles) and truth[names[1]] == rates


def _mean_snr_db(rows):
    assert len(rows) > 10
    return np.mean([row["snr_db"][0] for row in rows])


@pytest.mark.parametrize("mode", ["shared", pytest.param("processes", marks=pytest.mark.long)])
def test_the_closed_loop_reports_the_snr_of_its_scene_with_any_beams(mode):
    rows = list(load_flowgraph("tracking").stream(windows=100, mode=mode))
    assert rows[-1]["std_deg"][0] < rows[0]["std_deg"][0] / 3, "the narrow beams still have the sweep's energy"
    assert _mean_snr_db(rows) == pytest.approx(0, abs=0.3) and all(abs(row["snr_db"][0]) < 3 for row in rows)


@pytest.mark.parametrize("energy", [1, 64])
def test_the_sweeps_energy_is_left_out_of_the_snr_with_delays_and_in_a_recording(energy):
    graph = Flowgraph().chain(
        blocks.PrecoderSource(codebook=codebook(ONE), sweep_energy=energy, frame=64, frames=20),
        blocks.MisoChannel(delay_ns=[100], subcarriers=64, fading="static"),
        noise := blocks.Awgn(snr_db=7),
        blocks.AngleDelaySink(paths=1),
    )
    assert _mean_snr_db(list(graph.connect(noise, blocks.SigmfSink(path="a.sigmf-meta")).stream())) == pytest.approx(
        7, abs=0.5
    )
    ends = {"covariance": blocks.CovarianceAccumulator(snapshots=64), "esprit": blocks.EspritSink(paths=1)}
    replayed = Flowgraph().chain(**open_source("a.sigmf-meta").chain(), **ends)
    assert _mean_snr_db(list(replayed.stream())) == pytest.approx(7, abs=0.5)


def test_the_sweeps_energy_is_left_out_of_the_snr_over_ofdm():
    def snr_db(energy):
        graph = Flowgraph().chain(
            blocks.PrecoderSource(codebook=codebook(ONE), sweep_energy=energy, frame=160),
            *(blocks.OfdmTransmitter(waveform="narrow"), blocks.TappedDelayChannel(), blocks.Awgn(snr_db=0)),
            *(blocks.OfdmReceiver(waveform="narrow"), blocks.CovarianceAccumulator(snapshots=160), blocks.EspritSink()),
        )
        return _mean_snr_db(list(graph.stream(windows=12)))

    assert snr_db(64) == pytest.approx(snr_db(None), abs=0.5)
