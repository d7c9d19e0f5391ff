"""Tables with one value on each row, and columns that say where in an array it belongs."""

import math
from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

_MOST_COLUMNS = 8


def grid_of(columns: Mapping[str, NDArray[Any]]) -> tuple[tuple[str, ...], NDArray[np.intp]] | None:
    """The first two or three columns that hold every combination of their values once, and the row of each.

    The rows have an axis for each of those columns, in ascending order of its values.
    """
    if not 2 <= len(columns) <= _MOST_COLUMNS:
        return None
    places = {name: np.unique(column, return_inverse=True)[1] for name, column in columns.items()}
    varying = [name for name, place in places.items() if place.any()]
    for names in (*combinations(varying, 2), *combinations(varying, 3)):
        shape = [int(places[name].max()) + 1 for name in names]
        if math.prod(shape) == len(places[names[0]]):
            rows = np.full(shape, -1, np.intp)
            rows[tuple(places[name] for name in names)] = np.arange(rows.size)
            if rows.min() == 0:
                return names, rows
    return None
