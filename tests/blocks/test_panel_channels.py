"""The channel blocks with elevations, delays and replayed rays, against plain NumPy."""

import logging

import numpy as np
import pytest

from aodflow.blocks import MisoChannel, OfdmTransmitter, PrecoderSource, TappedDelayChannel
from aodflow.blocks.stream import check_tag
from aodflow.dsp import Codebook, InputError, Waveform
from aodflow.dsp.model.array import uniform_array
from aodflow.dsp.model.measured_array import VIRTUAL_SPACING, MeasuredArray
from aodflow.dsp.ofdm.waveform import Frame
from aodflow.sim import simulate_snapshots
from aodflow.sim.radio.ray_filter import LATENCY
from support import panel, rays
from support.harness import drive, pull
from support.needs import shared_data
from support.scenes import through

LINE, PANEL = (1, 16), (4, 8)
TWO = {"aod_deg": [20, -35], "elevation_deg": [-10, 15], "gain_db": [0, 3]}
DIRECTIONS = np.array([[20, -10], [-35, 15]])


def beams(shape):
    return Codebook(rays.some_beams(shape), uniform_array(shape))


def pilots(shape, count):
    return pull(PrecoderSource(codebook=beams(shape)), count)


def tags(chunk, key="truth"):
    return [(tag.item, check_tag(tag).value) for tag in chunk.tags if tag.key == key]


def angles_at(truth, time_s):
    """The first path's, by the straight line that a truth tag gives."""
    names = [
        pair for pair in (("aod_deg", "rate_deg_s"), ("elevation_deg", "elevation_rate_deg_s")) if pair[0] in truth
    ]
    return [truth[angle][0] + truth[rate][0] * (time_s - truth["time_s"]) for angle, rate in names]


def assert_made_of(received, paths, gain_db, within):
    """The data are a sum of these paths' channels, at these gains."""
    columns = np.reshape(paths, (len(paths), -1)).T
    gains = np.linalg.lstsq(columns, received.ravel())[0]
    assert np.linalg.norm(received.ravel() - columns @ gains) < within * np.linalg.norm(received)
    np.testing.assert_allclose(20 * np.log10(np.abs(gains)), gain_db, atol=0.02)


def demodulated(samples, shape, waveform, latency):
    """(frames, subcarriers, beams) by a plain FFT of each symbol of the first sweep, with the timing known."""
    frame = Frame(waveform, beams(shape))
    frames = (len(samples) - latency) // frame.period
    symbols = samples[latency:][: frames * frame.period].reshape(frames, -1, waveform.symbol_samples)[:, 4:10]
    first = waveform.prefix - 16
    windows = np.roll(symbols[..., first : first + waveform.fft_size], -16, axis=2)
    return (np.fft.fft(windows, norm="ortho")[..., waveform.tones] / frame.pilots[4:10]).mT


@pytest.mark.parametrize("shape", [LINE, PANEL])
@pytest.mark.parametrize("carrier_hz", [None, 28e9])
def test_delays_turn_the_subcarriers_and_a_carrier_gives_squint(shape, carrier_hz):
    band = {"subcarriers": 64, "spacing_hz": 30e6, "carrier_hz": carrier_hz}
    (chunk,) = through(pilots(shape, 128), MisoChannel(**TWO, **band, delay_ns=[2, 9], fading="static"))
    frequencies = panel.band(64, 30e6)
    paths = panel.channel(beams(shape).weights, shape, DIRECTIONS, [2, 9], np.eye(2), frequencies, carrier_hz or np.inf)
    assert_made_of(chunk.data[64:], paths, [0, 3], 1e-6)
    assert tags(chunk, "subcarriers") == [(0, {"spacing_hz": 30e6, "runs": [[-31.5, 31.5]]})]
    ((_, truth),) = tags(chunk)
    assert truth["delay_ns"] == [2, 9] and truth.get("elevation_deg") == (None if shape == LINE else [-10, 15])


def test_a_fading_path_with_a_delay_holds_still_within_each_frame():
    (chunk,) = through(pilots(PANEL, 16 * 200), MisoChannel(rate_deg_s=5, delay_ns=0, subcarriers=16))
    frames, ((_, truth),) = chunk.data.reshape(200, 16, -1), tags(chunk)
    assert (frames == frames[:, :1]).all()
    times = (16 * np.arange(200) + 7.5) / 1000
    assert angles_at(truth, times[-1]) == pytest.approx([20 + 5 * times[-1], 0])
    ratios = frames[:, 0] / (panel.steering(PANEL, np.c_[20 + 5 * times, 0 * times]) @ beams(PANEL).weights)
    assert np.abs(ratios / ratios[:, :1] - 1).max() < 1e-4
    assert np.std(np.abs(ratios[:, 0]) ** 2) == pytest.approx(1, abs=0.25)  # of an exponential with the mean 1


@pytest.mark.parametrize("shape", [LINE, PANEL])
def test_a_path_swings_in_both_angles_and_the_truth_follows_what_the_array_sees(shape):
    moving = {"rate_deg_s": 20, "elevation_deg": 10, "elevation_rate_deg_s": 30, "elevation_span_deg": (0, 40)}
    (chunk,) = through(pilots(shape, 2000), MisoChannel(**moving, fading="static"))
    times = np.arange(2000) / 1000
    directions = np.c_[20 + 20 * times, 40 - 30 * np.abs(times - 1)]
    assert_made_of(chunk.data, [panel.steering(shape, directions) @ beams(shape).weights], [0], 1e-6)
    seen, truths = (
        directions if shape == PANEL else np.degrees(np.arcsin(panel.cosines(directions)[:, :1])),
        tags(chunk),
    )
    for item in range(0, 2000, 7):
        truth = next(value for start, value in reversed(truths) if start <= item)
        assert angles_at(truth, times[item]) == pytest.approx(seen[item], abs=1e-3)


def test_one_angle_is_changed_live_while_the_other_goes_on():
    channel = MisoChannel(**TWO, rate_deg_s=[1, 0], elevation_rate_deg_s=[2, 0])
    channel.start()
    (chunk,) = pilots(PANEL, 4000)

    def after(second, name, value):
        channel.update(name, value)
        truth = tags(*channel.work(chunk.cut(1000 * second, 1000 * second + 1000)))[0][1]
        return [*truth["aod_deg"], *truth["elevation_deg"]]

    list(channel.work(chunk.cut(0, 1000)))
    assert after(1, "aod_deg", [None, 40]) == pytest.approx([21, 40, -8, 15])
    assert after(2, "elevation_deg", [None, 0]) == pytest.approx([22, 40, -6, 0])
    with pytest.raises(InputError, match="elevation_deg = 95 must lie within"):
        channel.update("elevation_deg", [95, 0])
    assert after(3, "elevation_rate_deg_s", 0) == pytest.approx([23, 40, -4, 0])


@pytest.mark.parametrize("array", ["analog", "digital"])
def test_the_tapped_channel_on_a_panel(array):
    waveform, air = Waveform(), TappedDelayChannel(**TWO, delay_ns=[10, 137])
    (chunk,) = through(pilots(PANEL, 2 * 792), OfdmTransmitter(array=array), air)
    frequencies = waveform.tones * waveform.spacing_hz
    paths = panel.channel(beams(PANEL).weights, PANEL, DIRECTIONS, [10, 137], np.eye(2), frequencies)
    assert_made_of(demodulated(chunk.data, PANEL, waveform, 16)[0], paths, [0, 3], 2e-3)
    ((_, truth),) = tags(chunk)
    assert (truth["elevation_deg"], truth["delay_ns"]) == ([-10, 15], [10, 137])


@pytest.mark.parametrize(("shape", "array"), [((1, 64), "analog"), ((8, 8), "analog"), (PANEL, "digital")])
def test_the_tapped_channel_replays_the_parking_lot_for_whole_frames(shape, array):
    channels = rays.read(shared_data("nist-qd-parking-lot") / "qdOutput.json")[10:70:25]
    waveform = Waveform(prefix=256)
    air = TappedDelayChannel(path_list=rays.write("rays.json", channels), carrier_hz=28e9, frames_per_channel=2)
    (chunk,) = through(pilots(shape, 8 * 792), OfdmTransmitter(waveform=waveform, array=array), air)
    frames, period = demodulated(chunk.data, shape, waveform, LATENCY), Frame(waveform, beams(shape)).period
    assert air.done and len(frames) == 6 and [item for item, _ in tags(chunk)] == [0, 2 * period, 4 * period]
    for number, frame in enumerate(frames):
        traced, first_s = channels[number // 2], min(channels[number // 2]["Delay"])
        expected = rays.channel(traced, beams(shape).weights, shape, waveform.tones * 120e3, 28e9, first_s)
        assert np.linalg.norm(frame - expected) < 10 ** (-55 / 20) * np.linalg.norm(expected)
        delays_ns = sorted(tags(chunk)[number // 2][1]["delay_ns"])
        assert delays_ns == pytest.approx(1e9 * (np.sort(traced["Delay"]) - first_s))


def test_strong_rays_beyond_the_prefix_are_named_once(caplog):
    late = rays.write("rays.json", [rays.TWO, *[rays.TWO | {"Delay": [1e-7, 9e-7]}] * 2])
    through(pilots(LINE, 3 * 792), OfdmTransmitter(), TappedDelayChannel(path_list=late, carrier_hz=28e9))
    (warning,) = (record.message for record in caplog.records if record.levelno == logging.WARNING)
    assert "channel 1 arrive after the prefix" in warning


def test_the_miso_channel_replays_the_parking_lot_on_a_panel_at_the_traced_carrier():
    path = shared_data("nist-qd-parking-lot") / "qdOutput.json"
    (chunk,) = through(pilots(PANEL, 3 * 99), MisoChannel(path_list=path, subcarriers=99))
    traced = rays.read(path)[2]
    expected = rays.channel(traced, beams(PANEL).weights, PANEL, panel.band(99), 28e9)
    np.testing.assert_allclose(chunk.data[198:], expected, atol=1e-5)
    assert tags(chunk, "subcarriers") == [(0, {"spacing_hz": 120e3, "runs": [[-49, 49]]})]
    (item, truth), strongest = tags(chunk)[2], np.argmax(traced["Gain"])
    assert item == 198 and truth["elevation_deg"][0] == pytest.approx(90 - traced["AODEL"][strongest])
    assert truth["delay_ns"][0] == pytest.approx(1e9 * traced["Delay"][strongest])


GAINS = np.linspace(0.5, 1.5, 32) * np.exp(1j * np.arange(32))


def measured(**changes):
    """The panel's beams on a table of elements with the flat patterns `GAINS`, known to 0.64 in direction cosine."""
    array, scale = uniform_array(PANEL), 0.5 / VIRTUAL_SPACING
    table = {"box": [[-1, -1], [1, 1]], "lengths": [8 * scale, 4 * scale], "places": scale * array.places}
    table |= {"coefficients": np.tile(GAINS, (4, 4, 1)), "known": [[True]], "beams": [], "has_phases": True}
    return Codebook(beams(PANEL).weights, MeasuredArray(array, table | changes))


def test_a_measured_array_is_simulated_with_its_own_response():
    weights, frequencies = GAINS[:, None] * beams(PANEL).weights, Waveform().tones * 120e3
    gain_db = np.array([0, 3]) + 10 * np.log10(np.mean(np.abs(GAINS) ** 2))
    sent, scene = pull(PrecoderSource(codebook=measured()), 2 * 792), TWO | {"delay_ns": [0, 137]}
    (chunk,) = through(sent, MisoChannel(**scene, carrier_hz=28e9, fading="static"))
    paths = panel.channel(weights, PANEL, DIRECTIONS, [0, 137], np.eye(2), panel.band(), 28e9)
    assert_made_of(chunk.data[:792], paths, gain_db, 1e-6)
    for array in ("analog", "digital"):
        (chunk,) = through(sent, OfdmTransmitter(array=array), TappedDelayChannel(**scene))
        paths = panel.channel(weights, PANEL, DIRECTIONS, [0, 137], np.eye(2), frequencies)
        assert_made_of(demodulated(chunk.data, PANEL, Waveform(), 16)[0], paths, gain_db, 2e-3)
    (chunk,) = through(sent, MisoChannel(path_list=rays.write("rays.json", [rays.TWO]), carrier_hz=28e9))
    np.testing.assert_allclose(chunk.data, rays.channel(rays.TWO, weights, PANEL, panel.band(), 28e9), atol=1e-5)


def test_what_was_not_measured_is_not_simulated():
    with pytest.raises(InputError, match="leaves at 50, 0 degrees, where the array was not measured"):
        simulate_snapshots(measured(), [[50, 0]], 0)
    with pytest.raises(InputError, match="leave out the element errors"):
        simulate_snapshots(measured(), [[20, 0]], 0, conditions={"element_gain_db": 1})
    with pytest.raises(InputError, match="powers alone"):
        simulate_snapshots(measured(has_phases=False), [[20, 0]], 0)
    of_beams = measured(beams=beams(PANEL).weights, places=np.zeros((2, 6)), coefficients=np.ones((4, 4, 6)))
    with pytest.raises(InputError, match="simulate with miso_channel"):
        through(pull(PrecoderSource(codebook=of_beams), 792), OfdmTransmitter(), TappedDelayChannel())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"elevation_deg": [1, 2]}, "elevation_deg has 2 values for 1 paths"),
        ({"elevation_rate_deg_s": 1, "elevation_span_deg": (5, 9)}, "elevation_deg = 0 must lie within 5 and 9"),
        ({"conditions": {"elevation_deg": 5}}, "give elevation_deg beside aod_deg"),
        ({"conditions": {"range_m": 3, "carrier_hz": 28e9}}, "uniform line only"),
        ({"delay_ns": 9000}, "cannot tell delays that differ by 8333"),
        ({"carrier_hz": 28e9}, "carrier_hz is for subcarriers with delay_ns"),
        ({"delay_ns": 0, "carrier_hz": 28}, "the carrier is in Hz"),
        ({"delay_ns": 0, "conditions": {"carrier_hz": 28e9, "bandwidth_hz": 1e9}}, "bandwidth_hz = 1e.09 and the sub"),
    ],
)
def test_a_scene_that_cannot_be_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        drive(MisoChannel(**settings), pilots(PANEL, 5))
