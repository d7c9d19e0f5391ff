"""The recent samples of a stream, kept in the pieces in which they came."""

from bisect import bisect_right
from collections.abc import Iterator

import numpy as np

from aodflow.dsp.types import ComplexArray


class HeldSamples:
    """The samples from index `first` up to `stop`. Holding them copies nothing, so skipping them costs nothing."""

    def __init__(self, start: int) -> None:
        self.first = self.stop = start
        self.ended = False
        self._pieces: list[ComplexArray] = []
        self._stops: list[int] = []

    def append(self, samples: ComplexArray) -> None:
        self.stop += len(samples)
        self._pieces.append(np.asarray(samples, np.complex64))
        self._stops.append(self.stop)

    def wait(self, stop: float) -> Iterator[None]:
        """Yield until the samples before `stop` are here, or never will be."""
        while self.stop < stop and not self.ended:
            yield None

    def take(self, first: int, count: int) -> ComplexArray:
        """(count,), with zeros for those that are not held. It may be a view: do not write into it."""
        place = bisect_right(self._stops, first)
        if first >= self.first and place < len(self._stops) and first + count <= self._stops[place]:
            return self._pieces[place][first - self._stops[place] :][:count]
        taken = np.zeros(count, np.complex64)
        for index in range(place, len(self._pieces)):
            start = self._stops[index] - len(self._pieces[index])
            if start >= first + count:
                break
            part = self._pieces[index][max(0, first - start) : first + count - start]
            taken[max(0, start - first) :][: len(part)] = part
        return taken

    def piece_stop(self, index: int) -> int:
        """The end of the piece that holds this sample."""
        place = bisect_right(self._stops, index)
        return self._stops[place] if place < len(self._stops) else index

    def release(self, before: float) -> None:
        """Forget the pieces that end by this index."""
        if done := bisect_right(self._stops, before):
            self.first = self._stops[done - 1]
            del self._pieces[:done], self._stops[:done]
