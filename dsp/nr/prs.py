"""The downlink positioning reference signal (TS 38.211, 7.4.1.7)."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from aodflow.dsp.nr.numerology import RB_SUBCARRIERS, SLOT_SYMBOLS
from aodflow.dsp.nr.sequences import gold_qpsk
from aodflow.dsp.types import IntArray

Dialect = Literal["3gpp", "oai"]
"""`oai` is OpenAirInterface's PRS, as read from its source. It has never been run against that stack."""

MOST_RESOURCES = 64
PERIODS_MS = (4, 5, 8, 10, 16, 20, 32, 40, 64, 80, 160, 320, 640, 1280, 2560, 5120, 10240)
LENGTHS = {2: (1, 2, 4, 6, 12), 4: (1, 4, 12), 6: (1, 6, 12), 12: (1, 12)}
"""The numbers of symbols that a resource may have, for each comb."""

_STAGGER = {2: (0, 1), 4: (0, 2, 1, 3), 6: (0, 3, 1, 4, 2, 5), 12: (0, 6, 3, 9, 1, 7, 4, 10, 2, 8, 5, 11)}


def comb_teeth(comb: int, offsets: ArrayLike, symbols: int) -> IntArray:
    """The lowest subcarrier in each symbol of resources with these `offsets` (...): (..., symbols)."""
    return np.asarray((np.asarray(offsets)[..., None] + np.resize(_STAGGER[comb], symbols)) % comb)


def prs_seeds(ids: ArrayLike, symbols: ArrayLike, dialect: Dialect = "3gpp") -> IntArray:
    """`c_init` for sequence `ids` in `symbols`, which count from the start of the frame."""
    high, low = np.divmod(np.asarray(ids, np.int64), 1024)
    time = np.add(*np.divmod(symbols, SLOT_SYMBOLS)) if dialect == "oai" else np.asarray(symbols)
    return np.asarray((2**22 * high + 2**10 * (time + 1) * (2 * low + 1) + low) % 2**31)


def prs_grid(
    seeds: IntArray, teeth: IntArray, comb: int, first_rb: int, resource_blocks: int, dialect: Dialect = "3gpp"
) -> NDArray[np.complex64]:
    """The symbols with these `seeds` and `teeth` (...), on the PRS's own subcarriers: (..., 12 resource_blocks)."""
    # The standard's sequence starts at point A, wherever the resource does.
    skipped = 0 if dialect == "oai" else RB_SUBCARRIERS * first_rb // comb
    values = gold_qpsk(seeds, skipped + RB_SUBCARRIERS * resource_blocks // comb)[..., skipped:]
    grid = values[..., None] * (np.arange(comb) == teeth[..., None, None])
    return np.asarray(grid.reshape(*seeds.shape, -1), np.complex64)
