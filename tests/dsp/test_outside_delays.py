"""The first path to arrive, in other people's ray traces and standard channels."""

import numpy as np
import pytest

from aodflow.dsp import Codebook, Upa, estimate_aod
from aodflow.sim import load_path_lists
from support import lab, panel
from support.needs import shared_data

pytestmark = pytest.mark.long

LINE, PANEL = (1, 64), (8, 8)


def _ray_traced(name, carrier_hz, shape):
    """The channels whose first ray is within 6 dB of the strongest and 60 degrees of broadside, and its directions."""
    channels, truths = [], []
    for rays in load_path_lists(shared_data(name) / "qdOutput.json", carrier_hz):
        first = rays.delay_s.argmin()
        cosines = panel.cosines(rays.directions_deg[first])[: 1 + (shape == PANEL)]
        if abs(rays.gains[first]) >= 0.5 and np.linalg.norm(cosines) <= np.sin(np.pi / 3):
            turns = np.exp(-2j * np.pi * np.outer(panel.band(), rays.delay_s))
            channels.append(turns * rays.gains @ panel.steering(shape, rays.directions_deg))
            truths.append(rays.directions_deg[first])
    return np.array(channels), np.array(truths)


def _first_paths(channels, truths, shape):
    """The share of windows with a first path; its median and 90th percentile error in asin(cosine); its coverage."""
    weights = panel.unit(panel.dft(shape))
    windows = channels @ weights + lab.gaussian(np.random.default_rng(0), *channels.shape)
    beams = Codebook(weights, Upa(*shape) if shape == PANEL else None)
    found = estimate_aod(windows, beams, method="angle-delay", subcarrier_spacing_hz=120e3)
    marked = found.first_path >= 0
    at, sines = (np.flatnonzero(marked), found.first_path[marked]), np.degrees(np.arcsin(panel.cosines(truths[marked])))
    if shape == PANEL:
        errors = np.abs(np.degrees(np.arcsin(panel.cosines(panel.directions(found)[at]))) - sines)
        covered = np.abs(panel.directions(found)[at] - truths[marked]) < 1.96 * panel.deviations(found)[at]
    else:
        errors = np.abs(found.aod_deg[at] - sines[:, 0])[:, None]
        covered = errors < 1.96 * found.std_deg[at][:, None]
    figures = marked.mean(), np.percentile(errors, [50, 90], axis=0).T, covered.mean(axis=0)
    print(len(channels), "windows; marked, errors, coverage:", *(np.round(each, 4).tolist() for each in figures))
    return figures


@pytest.mark.parametrize(("shape", "prototype"), [(LINE, [[0.004, 0.018]]), (PANEL, [[0.027, 0.098], [0.099, 0.28]])])
def test_the_parking_lot(shape, prototype):
    marked, errors, coverage = _first_paths(*_ray_traced("nist-qd-parking-lot", 28e9, shape), shape)
    assert marked > 0.97 and (errors <= 1.2 * np.array(prototype)).all() and (coverage >= 0.85).all()


@pytest.mark.parametrize("shape", [LINE, PANEL])
def test_every_fourth_channel_of_the_room(shape):
    channels, truths = _ray_traced("nist-qd-l-room", 60e9, shape)
    marked, errors, coverage = _first_paths(channels[::4], truths[::4], shape)
    assert marked > 0.9 and (errors[:, 1] < 0.1 * 100 / shape[1]).all() and (coverage >= 0.85).all()


@pytest.mark.parametrize("name", ["cdl_d_8x8", "cdl_e_8x8"])
def test_3gpp_channels_on_a_panel(name):
    stored = np.load(shared_data("sionna-cdl") / "cdl.npz")
    channels = (
        np.exp(-2j * np.pi * panel.band()[:, None] * stored[f"{name}_delay_s"][:, None]) @ stored[f"{name}_gains"].mT
    )
    channels /= np.sqrt(np.mean(np.abs(channels) ** 2))
    marked, errors, coverage = _first_paths(channels, stored[f"{name}_direct_deg"], PANEL)
    assert marked > 0.95 and (errors[:, 1] < 1.3).all() and (coverage > 0.5).all()
