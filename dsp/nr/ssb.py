"""The SS/PBCH block (TS 38.211, 7.4.3), and its places in a burst (TS 38.213, 4.1)."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from aodflow.dsp.nr.sequences import SYNC_LENGTH, gold_qpsk, pss, sss
from aodflow.dsp.types import IntArray

Case = Literal["A", "B", "C", "D", "E"]

BLOCK_SYMBOLS, BLOCK_SUBCARRIERS = 4, 240
TONES = np.arange(BLOCK_SUBCARRIERS) - BLOCK_SUBCARRIERS // 2
"""The block's subcarriers, from its centre."""
SYNC = slice(56, 56 + SYNC_LENGTH)
"""The subcarriers of the PSS and the SSS."""
PSS_SYMBOL, SSS_SYMBOL = 0, 2
DMRS_SEQUENCES = 8
HALF_FRAME_MS = 5
CASES: dict[int, tuple[Case, ...]] = {15: ("A",), 30: ("B", "C"), 120: ("D",), 240: ("E",)}
"""The patterns of a burst at each spacing in kHz."""

_PATTERNS = {
    "A": ((2, 8), 14, range(4)),
    "B": ((4, 8, 16, 20), 28, range(2)),
    "C": ((2, 8), 14, range(4)),
    "D": ((4, 8, 16, 20), 28, [n for n in range(19) if n % 5 != 4]),
    "E": ((8, 12, 16, 20, 32, 36, 40, 44), 56, [n for n in range(9) if n != 4]),
}


def first_symbols(case: Case) -> IntArray:
    """Where each index's block starts in the half frame. A band with four candidates has the first four."""
    firsts, step, repeats = _PATTERNS[case]
    return np.array([step * repeat + first for repeat in repeats for first in firsts])


def candidate_count(case: Case, carrier_hz: float) -> int:
    """How many blocks a burst can hold. Case C is taken to be unpaired spectrum, as it nearly always is."""
    if case in ("D", "E"):
        return 64
    return 8 if carrier_hz > (1.88e9 if case == "C" else 3e9) else 4


def dmrs_number(indices: ArrayLike, candidates: int, half_frame: int) -> IntArray:
    """Which of the eight DM-RS sequences the blocks with these indices carry."""
    return np.asarray(np.add(indices, 4 * half_frame) if candidates == 4 else np.mod(indices, DMRS_SEQUENCES))


def dmrs_seeds(cell_id: int, numbers: ArrayLike) -> IntArray:
    """`c_init` of the PBCH's DM-RS."""
    return np.asarray((np.asarray(numbers) + 1) * (2**11 * (cell_id // 4 + 1) + 2**6) + cell_id % 4)


def dmrs_grid(cell_id: int, numbers: ArrayLike) -> NDArray[np.complex64]:
    """Blocks with nothing but the DM-RS of these `numbers` (...): (..., 4, 240)."""
    used = np.zeros((BLOCK_SYMBOLS, BLOCK_SUBCARRIERS), bool)
    used[1:, cell_id % 4 :: 4] = True
    used[SSS_SYMBOL, 48:192] = False
    grid = np.zeros((*np.shape(numbers), *used.shape), np.complex64)
    grid[..., used] = gold_qpsk(dmrs_seeds(cell_id, numbers), int(used.sum()))
    return grid


def block_grid(cell_id: int, numbers: ArrayLike) -> NDArray[np.complex64]:
    """All that is known of these blocks without decoding: the PSS, the SSS and the DM-RS; (..., 4, 240)."""
    grid = dmrs_grid(cell_id, numbers)
    grid[..., PSS_SYMBOL, SYNC], grid[..., SSS_SYMBOL, SYNC] = pss(cell_id), sss(cell_id)
    return grid
