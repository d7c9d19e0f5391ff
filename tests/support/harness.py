"""Runs blocks with no scheduler, and checks that cutting the input changes nothing."""

import numpy as np

from aodflow.blocks.stream import join_runs


def drive(block, chunks):
    """The block's output for the chunks, joined wherever it can be."""
    block.check()
    block.start()
    output = []
    try:
        for chunk in chunks:
            if not block.done:
                output += block.work(chunk) or ()
        output += block.finish()
    finally:
        block.close()
    return join_runs(output)


def pull(source, items=None):
    """A source's first `items` items, or all of them, joined wherever they can be."""
    source.check()
    source.start()
    output, have = [], 0
    try:
        for chunk in source.generate():
            if chunk is not None:
                output.append(chunk if items is None else chunk.cut(0, items - have))
                have += len(output[-1])
            if have == items:
                break
    finally:
        source.close()
    return join_runs(output)


def recut(chunks, sizes):
    """The same stream in pieces whose lengths come from `sizes()`."""
    for chunk in chunks:
        first = 0
        while first < len(chunk):
            size = int(sizes())
            yield chunk.cut(first, first + size)
            first += size


def assert_same_streams(found, expected, tolerance=0.0):
    def outline(chunks):
        return [(c.kind, c.start, len(c), c.codebook_id, c.rate) for c in chunks]

    assert outline(found) == outline(expected)
    for one, other in zip(found, expected, strict=True):
        assert one.tags == other.tags
        for name in one.data.dtype.names or [...]:
            np.testing.assert_allclose(one.data[name], other.data[name], rtol=tolerance, atol=tolerance)


def assert_cut_invariant(make_block, chunks, observe=None, tolerance=0.0):
    """Feed a new block the chunks whole, then in fragments. For a sink, `observe(block)` gives its result."""
    rng = np.random.default_rng(0)
    items = sum(map(len, chunks))
    smallest = max(1, items // 3000)
    block = make_block()
    whole = drive(block, chunks)
    expected = observe(block) if observe else whole
    assert len(expected), "the block gave nothing to compare"
    for sizes in (lambda: smallest, lambda: 7 * smallest, lambda: rng.integers(1, items // 3 + 2)):
        block = make_block()
        output = drive(block, recut(chunks, sizes))
        if observe:
            assert observe(block) == expected
        else:
            assert_same_streams(output, whole, tolerance)
