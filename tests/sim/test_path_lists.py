import copy
import json
import logging
import pickle
from pathlib import Path

import numpy as np
import pytest

from aodflow.dsp import Codebook, InputError, Ula
from aodflow.dsp.model.array import Upa
from aodflow.sim import PathList, load_path_lists
from aodflow.sim.path_lists import load_for_replay
from support import rays
from support.needs import shared_data


def test_rays_keep_their_directions_and_those_from_behind_fold_to_the_front():
    link = {
        "Delay": [[2e-8, 1e-8]],
        "Gain": [[-80, -60]],
        "Phase": [[0, 1]],
        "AODAZ": [[150, 320]],
        "AODEL": [[70, 95]],
    }
    Path("rays.json").write_text(json.dumps(link))
    (plain,), (turned,) = load_path_lists("rays.json"), load_path_lists("rays.json", 28.025e9)
    np.testing.assert_allclose(plain.directions_deg, [[-40, -5], [30, 20]])
    np.testing.assert_allclose(plain.gains, [np.exp(1j), 0.1])
    np.testing.assert_allclose(turned.gains, plain.gains * [-1j, -1])  # 280.25 and 560.5 cycles


@pytest.mark.parametrize(("shape", "spacing_hz"), [((1, 64), 120e3), ((1, 64), 20e6), ((4, 16), 20e6)])
def test_the_parking_lots_snapshots_match_a_plain_sum_over_its_rays(shape, spacing_hz):
    path, weights = shared_data("nist-qd-parking-lot") / "qdOutput.json", rays.some_beams(shape)
    beams = Codebook(weights, Upa(*shape) if shape[0] > 1 else Ula(64))
    channels = load_path_lists(path, 28e9)
    for number in (0, 40, 100):
        expected = rays.channel(rays.read(path)[number], weights, shape, (np.arange(100) - 49.5) * spacing_hz, 28e9)
        np.testing.assert_allclose(channels[number].snapshots(beams, 100, spacing_hz), expected, atol=1e-8)


def test_a_path_list_is_still_a_tuple_of_three():
    (paths,) = load_path_lists(rays.write("rays.json", [rays.TWO]))
    aod_deg, gains, delay_s = paths
    assert paths._fields == tuple(paths._asdict()) == ("aod_deg", "gains", "delay_s")
    line, flat = Codebook(rays.some_beams((1, 16))), Codebook(rays.some_beams((4, 4)), Upa(4, 4))
    for built in (PathList(aod_deg, gains, delay_s), PathList._make(paths), paths._replace(aod_deg=aod_deg)):
        np.testing.assert_array_equal(built.snapshots(line, 8, 1e6), paths.snapshots(line, 8, 1e6))
        with pytest.raises(InputError, match="give the PathList its elevation_deg"):
            built.snapshots(flat, 8, 1e6)
    for same in (paths._replace(gains=gains), copy.deepcopy(paths), pickle.loads(pickle.dumps(paths))):
        np.testing.assert_array_equal(same.snapshots(flat, 8, 1e6), paths.snapshots(flat, 8, 1e6))
    assert paths._replace(aod_deg=aod_deg[:1], gains=gains[:1], delay_s=delay_s[:1]).snapshots(line, 8, 1e6).any()


def test_a_replay_takes_the_carrier_from_the_settings_beside_it_and_says_so(caplog):
    caplog.set_level(logging.INFO, "aodflow")
    path, settings = rays.write("rays.json", [rays.TWO]), Path("paraCfgCurrent.txt")
    assert load_for_replay(path, None)[0].carrier_hz is None and "give carrier_hz" in caplog.text
    settings.write_text("ParameterName\tParameterValue\r\ncarrierFrequency\t60e9\r\n")
    assert load_for_replay(path, None)[0].carrier_hz == 60e9 and "60 GHz, the carrier in paraCfg" in caplog.text
    assert load_for_replay(path, 28e9)[0].carrier_hz == 28e9
    settings.write_text("carrierFrequency\t60\n")
    with pytest.raises(InputError, match="carrierFrequency 60, not one in Hz"):
        load_for_replay(path, None)
    with pytest.raises(InputError, match="the carrier is in Hz"):
        load_path_lists(path, 28)
