"""Warning of I/Q imbalance in snapshots."""

import logging
from collections.abc import Iterator

import numpy as np

from aodflow.blocks.block import Block
from aodflow.blocks.stream import Chunk, Kind
from aodflow.dsp.diagnosis.iq_image import image_level_db
from aodflow.dsp.types import ComplexArray

_EXAMINED = 512

log = logging.getLogger(__name__)


class ImageCheck(Block):
    """Passes snapshots on, and warns if the first of them hold the mirror image that I/Q imbalance makes."""

    inputs = (Kind.SNAPSHOTS,)
    outputs = (Kind.SNAPSHOTS,)

    def start(self) -> None:
        self._held: list[ComplexArray] = []
        self._wanted = _EXAMINED

    def work(self, chunk: Chunk) -> Iterator[Chunk]:
        if self._wanted and (not self._held or chunk.data.shape[1:] == self._held[0].shape[1:]):
            self._held.append(chunk.data[: self._wanted])
            self._wanted -= len(self._held[-1])
            if not self._wanted:
                self._examine()
        yield chunk

    def finish(self) -> Iterator[Chunk]:
        self._examine()
        return iter(())

    def _examine(self) -> None:
        held, self._held = self._held, []
        if held and (level_db := image_level_db(np.concatenate(held))):
            log.warning(
                "the snapshots hold their own conjugate %.0f dB down, as I/Q imbalance gives, so a path about that "
                "much weaker than another may be its mirror image; correct the receiver's imbalance, or give --paths",
                -level_db,
            )
