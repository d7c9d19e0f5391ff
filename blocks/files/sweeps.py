"""Snapshots from a file of one channel, which has the beams of each side by side."""

import logging
from collections.abc import Iterable, Iterator

import numpy as np

from aodflow.blocks.stream import GAP, Chunk, Kind, Tag

log = logging.getLogger(__name__)


def whole_sweeps(chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    """Chunks of samples (items,) as snapshots (items, beams). A gap of unknown size is followed by the first beam."""
    held, dropped, gap = np.zeros(0, np.complex64), 0, None
    for chunk in chunks:
        beams = chunk.required_codebook().beams
        if found := next((tag.value for tag in chunk.tags if tag.key == GAP), None):
            gap, held = found | {"lost": found["lost"] and -(-(found["lost"] + len(held)) // beams)}, held[:0]
            if found["lost"] is None and (partial := (chunk.start - dropped) % beams):
                log.warning("a take ends within a sweep; the next is read as starting with the first beam")
                dropped += partial
        samples = np.concatenate([held, chunk.data]) if len(held) else chunk.data
        first = chunk.start - dropped - len(held)
        samples = samples[-first % beams :]
        whole = len(samples) // beams * beams
        start, held = -(-first // beams), samples[whole:]
        if whole:
            tags, gap = (Tag(start, GAP, gap),) if gap else (), None
            rate = chunk.rate and chunk.rate / beams
            yield Chunk(
                Kind.SNAPSHOTS, samples[:whole].reshape(-1, beams), start, chunk.codebook, tags, rate, chunk.origin_s
            )
