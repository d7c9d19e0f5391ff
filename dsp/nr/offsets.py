"""Following the carrier's and the clock's offsets from sweep to sweep.

NR sends each beam once, so an offset that is left over turns into a phase between beams. One sweep measures the
offsets only over the length of a resource. So they are averaged, for as long as the oscillators hold still.
"""

import math
import statistics
from collections import deque
from collections.abc import Sequence
from itertools import islice

from aodflow.dsp.nr.demodulation import CLOCK_SPREAD, Measured, Placement

_MEMORY = 64  # sweeps
_AGREEMENT = 2.5  # standard errors
_FEWEST_FOR_SCATTER, _CLEAR_EXCESS = 6, 2.0
_MEDIAN_OF_NORMAL = 0.6745  # of its size, in standard deviations
_MOST_CLOCK_OFFSET = 100e-6
_TIMING_ERROR = 0.2  # samples, until the sweeps' own scatter tells better


def steady_mean(measured: Sequence[Measured]) -> Measured:
    """The mean of the latest 1, 2, 4... values: as many as agree with all the shorter means.

    That is the rule of the intersection of confidence intervals. It shortens the mean when the value moves.
    """
    excess, weight, total, low, high = _excess_scatter(measured), 0.0, 0.0, -math.inf, math.inf
    longest = measured[-1]
    for count, (value, error) in enumerate(reversed(measured), 1):
        weight, total = weight + error**-2, total + value * error**-2
        if count.bit_count() == 1 or count == len(measured):
            mean = Measured(total / weight, excess * weight**-0.5)
            low, high = max(low, mean.value - _AGREEMENT * mean.error), min(high, mean.value + _AGREEMENT * mean.error)
            if low > high:
                break
            longest = mean
    return longest


def _excess_scatter(measured: Sequence[Measured]) -> float:
    """By how much the values scatter more than their errors say, as with phase noise. A steady drift does not count."""
    if len(measured) < _FEWEST_FOR_SCATTER:
        return 1.0
    triples = zip(measured, islice(measured, 1, None), islice(measured, 2, None), strict=False)
    bends = [abs(a - 2 * b + c) / math.hypot(ea, 2 * eb, ec) for (a, ea), (b, eb), (c, ec) in triples]
    excess = statistics.median(bends) / _MEDIAN_OF_NORMAL
    return excess if excess > _CLEAR_EXCESS else 1.0


class OffsetTracker:
    """The offsets of one transmitter, in the units of `Placement`."""

    def __init__(self) -> None:
        self._cfos: deque[Measured] = deque(maxlen=_MEMORY)
        self._clocks: deque[Measured] = deque(maxlen=_MEMORY)
        self._stretches: deque[float] = deque(maxlen=_MEMORY // 4)
        self._last: Placement | None = None
        self.cfo, self.clock = Measured(0.0, math.inf), Measured(0.0, CLOCK_SPREAD)

    def __len__(self) -> int:
        return len(self._cfos)

    def add(self, place: Placement, cfo: Measured, clock: Measured) -> None:
        """Take a sweep that was found at `place`, and the offsets within it."""
        self._cfos.append(cfo)
        self._clocks.append(clock)
        period = place.sweep.period
        if self._last is not None and (periods := round((place.middle - self._last.middle) / period)) > 0:
            stretch = (place.middle - self._last.middle) / (periods * period) - 1
            if abs(stretch) < _MOST_CLOCK_OFFSET:
                self._stretches.append(stretch)
        self._last, self.cfo = place, steady_mean(self._cfos)
        self.clock = self._clock(period)

    def _clock(self, period: int) -> Measured:
        """The time from sweep to sweep measures it far better, unless samples were lost or the first path changed."""
        within = steady_mean(self._clocks)
        if self._stretches:
            middle, least = statistics.median(self._stretches), _TIMING_ERROR / period / len(self._stretches)
            spread = max(statistics.median(abs(each - middle) for each in self._stretches) / _MEDIAN_OF_NORMAL, least)
            usual = [each for each in self._stretches if abs(each - middle) < 3 * spread]
            between = Measured(sum(usual) / len(usual), spread / math.sqrt(len(usual)))
            agree = abs(between.value - within.value) < 4 * math.hypot(between.error, within.error)
            if agree and between.error < within.error:
                return between
        shrink = 1 / (1 + (within.error / CLOCK_SPREAD) ** 2)
        return Measured(shrink * within.value, math.sqrt(shrink) * within.error)
