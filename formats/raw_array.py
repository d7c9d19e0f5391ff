"""Headerless complex samples, as an array of a shape that the reader knows."""

from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from aodflow.formats.raw import SampleFormat, decode_samples, first_signal, floats_are_big_endian, sample_bytes
from aodflow.formats.stored import Index, Stored
from aodflow.formats.text import check_readable


def open_raw_array(path: Path, sample_format: SampleFormat, shape: tuple[int, ...]) -> Stored:
    """The last axis varies fastest. Big-endian floats are recognised."""
    check_readable(path)
    swapped = sample_format == "cf32" and floats_are_big_endian(first_signal(path), path)
    return Stored(shape, np.dtype(np.complex64), partial(_read, path.absolute(), sample_format, shape, swapped))


def _read(
    path: Path, sample_format: SampleFormat, shape: tuple[int, ...], swapped: bool, index: Index
) -> NDArray[np.complex64]:
    # Mapped anew for each read, so that the pages read do not stay in memory.
    part = np.memmap(path, np.uint8, "r", shape=(*shape, sample_bytes(sample_format)))[index]
    samples = decode_samples(part.tobytes(), sample_format).reshape(part.shape[:-1])
    return samples.byteswap() if swapped else samples
