import itertools
import threading

import numpy as np
import pytest

from aodflow.blocks import Chunk, Kind
from aodflow.blocks.files.read_ahead import read_ahead
from aodflow.dsp import InputError


def _chunks(starts):
    return (Chunk(Kind.IQ, np.ones(1, np.complex64), start) for start in starts)


def test_all_that_was_read_before_an_error_is_given_in_order():
    def cut_short():
        yield from _chunks(range(11))
        raise InputError("the file became shorter")

    starts = []
    with pytest.raises(InputError, match="shorter"):
        for chunk in read_ahead(cut_short()):
            starts.append(chunk.start)
    assert starts == list(range(11))


def test_it_reads_only_a_little_ahead_and_leaves_no_thread():
    starts = itertools.count()
    chunks = read_ahead(_chunks(starts))
    assert next(chunks).start == 0
    chunks.close()
    assert next(starts) <= 5
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("read-ahead")]
