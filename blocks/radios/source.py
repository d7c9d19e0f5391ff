"""What every source of live samples shares."""

import logging
import time
from collections.abc import Iterator
from typing import ClassVar

from aodflow.blocks.block import Source, param
from aodflow.blocks.parameters import CodebookOrFile
from aodflow.blocks.rf_meter import Metered
from aodflow.blocks.stream import GAP, Chunk, Kind, Tag, join_runs
from aodflow.dsp.errors import InputError

POLL_S = 0.05
_PATIENCE_S = 3.0
_SETTLING_S = 0.25  # a tuner's own settling, and the samples that were on their way

log = logging.getLogger(__name__)


def check_live_setting(name: str, value: object) -> None:
    if value is None:
        raise InputError(f"give {name} a number; a radio that runs has no default to return to")


class RadioSource(Source, Metered):
    """A stream that has no end of its own, and that says so when it goes quiet."""

    outputs: ClassVar[tuple[Kind, ...]] = (Kind.IQ,)
    can_wait = False

    codebook: CodebookOrFile | None = param(default=None, doc="The codebook that is transmitted")
    rate: float | None = param(default=None, doc="Samples per second; it wins over a tag", gt=0)
    nominal_rate: float | None = param(default=None, doc="Without `rate`, ask for or assume this one", gt=0)
    timeout_s: float | None = param(default=None, doc="End when nothing arrives for this long", gt=0)

    _unsettled_s = 0.0
    _skipped = 0

    def poll(self) -> list[Chunk]:
        """What has arrived, after waiting at most about `POLL_S`."""
        raise NotImplementedError

    def silence(self) -> str:
        """Where the source listens, and the likely causes when nothing arrives."""
        raise NotImplementedError

    def _retuned(self) -> None:
        """A step in gain or frequency within a sweep would pass for a difference between beams, so leave a gap."""
        self._unsettled_s = _SETTLING_S

    def _settled(self, chunks: list[Chunk]) -> Iterator[Chunk]:
        for chunk in join_runs(chunks):
            self._measure(chunk)
            if chunk.rate and (skipped := min(len(chunk), round(self._unsettled_s * chunk.rate))) > 0:
                self._unsettled_s -= skipped / chunk.rate
                chunk, self._skipped = chunk.cut(skipped), self._skipped + skipped
            if len(chunk) and self._skipped:
                chunk = chunk.with_tags(Tag(chunk.start, GAP, {"lost": self._skipped, "cause": "retuning"}))
                self._skipped = 0
            if len(chunk):
                yield chunk

    def generate(self) -> Iterator[Chunk | None]:
        heard, any_data, warned = time.monotonic(), False, False
        while True:
            chunks = self.poll()
            yield from list(self._settled(chunks)) or (None,)
            if chunks:
                heard, any_data, warned = time.monotonic(), True, False
            quiet = time.monotonic() - heard
            if self.timeout_s is not None and quiet > self.timeout_s:
                if not any_data:
                    raise InputError(f"nothing arrived within {self.timeout_s:g} s from {self.silence()}")
                return
            if quiet > _PATIENCE_S and not warned:
                log.warning("nothing has arrived for %.0f s from %s", quiet, self.silence())
                warned = True
