"""Reading a file's next chunks while the blocks work on the last."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from aodflow.blocks.stream import Chunk

_CHUNKS_AHEAD = 4


def read_ahead(chunks: Iterator[Chunk]) -> Iterator[Chunk]:
    """The same chunks and errors, in order, fetched by a thread of their own.

    Copying IQ samples out of the system's cache takes a quarter as long as receiving them. It is not for a pipe,
    whose read may never return.
    """
    reader = ThreadPoolExecutor(1, "read-ahead")
    try:
        coming = deque(reader.submit(next, chunks, None) for _ in range(_CHUNKS_AHEAD))
        while (chunk := coming.popleft().result()) is not None:
            coming.append(reader.submit(next, chunks, None))
            yield chunk
    finally:
        reader.shutdown(cancel_futures=True)
