"""The one response model, and the bound that follows from it, against plain geometry."""

import numpy as np
import pytest

from aodflow.dsp import Codebook, InputError, Ula, crb_deg
from aodflow.dsp.model.reading import as_sent, read_as
from aodflow.dsp.model.response import Response
from support import lab
from support.scenes import codebook


@pytest.mark.parametrize("range_m", [None, 0.5, 3.0])
@pytest.mark.parametrize("offset", [0, -0.03])
def test_the_field_is_the_geometrys(range_m, offset):
    response, angles = Response(codebook(), lab.CARRIER_HZ), np.array([-61.0, 0.0, 20.0])
    extra, amplitude = lab.wavefront(angles, 64, range_m)
    expected = amplitude * np.exp(-1j * np.pi * (1 + offset) * extra)
    np.testing.assert_allclose(response.field(response.parameters(angles, range_m), offset), expected, atol=1e-9)


@pytest.mark.parametrize("parameters", [[1.1], [1.1, 0.0, 0.0], [-2.5, 0.008, 0.004]])
def test_the_slopes_are_the_derivatives(parameters):
    response, steps = Response(codebook()), 1e-7 * np.eye(len(parameters))
    numerical = (response.at(parameters + steps) - response.at(parameters - steps)) / 2e-7
    slopes = response.with_slopes(np.array(parameters))[1]
    np.testing.assert_allclose(slopes, numerical, atol=1e-6 * np.abs(numerical).max())


def test_the_near_field_bound_is_that_of_a_numerical_fisher_matrix():
    weights = codebook().unit_weights

    def received(angle, range_m, taper, real, imaginary):
        extra, amplitude = lab.wavefront(np.array(angle), 64, range_m)
        return complex(real, imaginary) * (amplitude * np.exp(taper * np.arange(64) - 1j * np.pi * extra)) @ weights

    truth = np.array([20.4, 2.0, 0.0, 10**0.5, 0.0])
    slopes = np.array([received(*truth + step) - received(*truth - step) for step in 1e-6 * np.eye(5)]) / 2e-6
    expected = np.sqrt(np.linalg.inv(2 * 50 * (slopes.conj() @ slopes.T).real)[0, 0])
    assert crb_deg(codebook(), 20.4, 10, range_m=2, carrier_hz=lab.CARRIER_HZ)[0] == pytest.approx(expected, rel=1e-3)
    with pytest.raises(InputError, match="array's own length"):
        crb_deg(codebook(), 20.4, 10, range_m=0.1, carrier_hz=lab.CARRIER_HZ)


def test_a_reading_can_be_undone():
    beams = codebook()
    seen = read_as(beams, conjugate=True, elevation_deg=15)
    assert seen.intervals_deg[0][1] < -17 and seen.array == Ula(64, 0.5 * np.cos(np.radians(15)))
    back = as_sent(Codebook(seen.weights, seen.array, seen.intervals_deg), like=seen)
    assert (back.weights_id, back.array) == (beams.weights_id, beams.array)
    np.testing.assert_allclose(back.intervals_deg[0], beams.intervals_deg[0])
