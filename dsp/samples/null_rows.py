"""Unused subcarriers: rows of zeros that come at the same places in every window."""

import numpy as np

from aodflow.dsp.types import BoolArray

_LONGEST_BAND = 4096
_MOST_DROPOUTS = 0.1  # of the rows of zeros


def unused_places(nulls: BoolArray, length: int) -> list[int]:
    """The places that are null in every whole window of this `length`, from `nulls` (snapshots,).

    There are none if the windows are null throughout. A lone window needs two, one of them at an end or in its
    middle as in a band, since it cannot otherwise tell them from dropouts.
    """
    windows = nulls[: len(nulls) // length * length].reshape(-1, length)
    always = np.asarray(windows.all(axis=0))
    unclear = always.all() or (len(windows) == 1 and (always.sum() < 2 or not always[[0, length // 2, -1]].any()))
    return [] if unclear else [int(place) for place in np.flatnonzero(always)]


def null_period(nulls: BoolArray, whole: bool) -> int | None:
    """The length of the band whose unused subcarriers `nulls` (snapshots,) show, if they show one.

    If they are the `whole` file, that may be one band, with guards at both of its ends.
    """
    count = np.count_nonzero(nulls)
    if not 1 < count < len(nulls):
        return None
    for length in range(2, min(len(nulls) // 2, _LONGEST_BAND) + 1):
        windows, rest = divmod(len(nulls), length)
        nulls_in_windows = np.sum(nulls[: len(nulls) - rest])
        enough = windows * len(unused_places(nulls, length)) >= (1 - _MOST_DROPOUTS) * nulls_in_windows
        if enough and nulls[:length].any() and (windows > 2 or not rest):
            return length
    return len(nulls) if whole and nulls[0] and nulls[-1] and len(nulls) <= _LONGEST_BAND else None
