"""A ray-traced channel as a filter on IQ samples, whose cost does not grow with the number of rays."""

import math

import numpy as np

from aodflow.dsp.errors import InputError
from aodflow.dsp.model.array import Array
from aodflow.dsp.types import ComplexArray
from aodflow.sim.path_lists import PathList

LATENCY = 32
"""The samples by which the taps are late, on top of the rays' delays."""

_MOST_DELAY_SAMPLES = 4096
_EDGE, _EDGE_WIDTH = 0.4675, 0.0165  # in cycles per sample


def ray_taps(paths: PathList, array: Array, weights: ComplexArray, sample_rate: float) -> ComplexArray:
    """The impulse response (beams, taps) of each beam, with squint, good to -55 dB over 85% of the band."""
    longest = float(paths.delay_s.max(initial=0.0)) * sample_rate
    if longest > _MOST_DELAY_SAMPLES:
        raise InputError(
            f"a channel's rays arrive over {longest:.0f} samples, and at most {_MOST_DELAY_SAMPLES} can be replayed; "
            "check that the path list's Delay is in seconds, or lower the sample rate"
        )
    cycles = np.fft.fftfreq(math.ceil(longest) + 2 * LATENCY + 1)
    # A soft edge to the band keeps each ray's taps within `LATENCY` of its delay.
    edge = np.array([math.erfc(beyond) / 2 for beyond in (np.abs(cycles) - _EDGE) / _EDGE_WIDTH])
    spectra = edge * paths.through(array, weights, cycles * sample_rate).T
    return np.roll(np.fft.ifft(spectra), LATENCY, axis=1)


class SwitchedFilter:
    """A filter whose taps may change at any sample. What was sent before a change still arrives after it."""

    def __init__(self) -> None:
        self.in_flight: ComplexArray = np.zeros(0, complex)
        """What the input so far adds to the output that is still to come."""

    def feed(self, streams: ComplexArray, taps: ComplexArray) -> ComplexArray:
        """The sum (samples,) of the streams (samples, streams), each through its row of `taps`."""
        count, length = len(streams), len(streams) + taps.shape[1] - 1
        size = 256 * math.ceil(length / 256)
        spectrum = np.sum(np.fft.fft(streams.T.astype(complex), size) * np.fft.fft(taps, size), axis=0)
        output = np.zeros(max(length, len(self.in_flight)), complex)
        output[:length] = np.fft.ifft(spectrum)[:length]
        output[: len(self.in_flight)] += self.in_flight
        self.in_flight = output[count:]
        return output[:count]
