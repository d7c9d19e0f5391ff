"""NR's pseudo-random sequences (TS 38.211, 5.2.1 and 7.4.2)."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from aodflow.dsp.types import RealArray

SYNC_LENGTH = 127
CELL_GROUPS, SECTORS = 336, 3
"""A cell's id is `3 group + sector`. The PSS gives the sector, and the SSS the group."""

_GOLD_BITS, _GOLD_SKIP = 31, 1600


def _shift_register(state: ArrayLike, taps: tuple[int, ...], length: int) -> NDArray[np.uint8]:
    """`x(n + order) = xor of x(n + tap)`, from the first bits `state` (..., order): (..., length)."""
    first = np.asarray(state, np.uint8)
    order = first.shape[-1]
    step = order - max(taps)  # so many new bits depend on old ones alone
    bits = np.zeros((*first.shape[:-1], length + order + step), np.uint8)
    bits[..., :order] = first
    for at in range(0, length, step):
        for tap in taps:
            bits[..., at + order : at + order + step] ^= bits[..., at + tap : at + tap + step]
    return bits[..., :length]


def gold(seeds: ArrayLike, length: int) -> NDArray[np.uint8]:
    """The bits `c(n)` for each `c_init` in `seeds` (...): (..., length)."""
    places = np.arange(_GOLD_BITS)
    fixed = _shift_register(places == 0, (0, 3), _GOLD_SKIP + length)
    seeded = _shift_register(np.asarray(seeds, np.int64)[..., None] >> places & 1, (0, 1, 2, 3), _GOLD_SKIP + length)
    return (fixed ^ seeded)[..., _GOLD_SKIP:]


def gold_qpsk(seeds: ArrayLike, length: int) -> NDArray[np.complex64]:
    """The symbols `r(m)`, of unit power: (..., length)."""
    parts = (1 - 2 * gold(seeds, 2 * length).astype(np.float32)) * np.float32(np.sqrt(0.5))
    return np.ascontiguousarray(parts).view(np.complex64)


@cache
def _m_sequence(state: str, tap: int) -> RealArray:
    return 1.0 - 2.0 * _shift_register([int(bit) for bit in state], (0, tap), SYNC_LENGTH)


def _shifted(signs: RealArray, shifts: ArrayLike) -> RealArray:
    return np.asarray(signs[(np.arange(SYNC_LENGTH) + np.asarray(shifts)[..., None]) % SYNC_LENGTH])


def pss(cell_ids: ArrayLike) -> RealArray:
    """The primary synchronisation signal of each cell (...): (..., 127) signs."""
    return _shifted(_m_sequence("0110111", 4), 43 * (np.asarray(cell_ids) % SECTORS))


def sss(cell_ids: ArrayLike) -> RealArray:
    """The secondary synchronisation signal of each cell (...): (..., 127) signs."""
    group, sector = np.divmod(cell_ids, SECTORS)
    first = _shifted(_m_sequence("1000000", 4), 15 * (group // 112) + 5 * sector)
    return first * _shifted(_m_sequence("1000000", 1), group % 112)
