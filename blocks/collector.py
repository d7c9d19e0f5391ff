"""A stream's items, kept in memory for a Python program."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from aodflow.blocks.block import Block
from aodflow.blocks.rows import RowFormatter
from aodflow.blocks.stream import DATA_KINDS, Chunk


class Collector(Block):
    """Keeps every chunk in `chunks`, so use it on streams that end."""

    inputs = DATA_KINDS

    def start(self) -> None:
        self.chunks: list[Chunk] = []

    def work(self, chunk: Chunk) -> None:
        self.chunks.append(chunk)

    @property
    def data(self) -> NDArray[Any]:
        """All the items in one array."""
        return np.concatenate([chunk.data for chunk in self.chunks])

    @property
    def rows(self) -> list[dict[str, Any]]:
        """Estimates or tracks as the objects that `aodflow run` prints."""
        formatter = RowFormatter()
        return [row for chunk in self.chunks for row in formatter.rows(chunk)]
