"""From structures and cell arrays to a flat list of named arrays."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from aodflow.formats.stored import ITEM_AXIS, Index, Stored, refusal

Tree: TypeAlias = "Stored | Mapping[str, Tree] | Sequence[Tree]"
"""A mapping is a structure, and a sequence a cell array."""


def flattened(variables: Mapping[str, Tree]) -> dict[str, Stored]:
    """A field is `run.Y`. Like matrices in a cell array `Y`, or in `runs(k).Y`, are stacked as `Y` or `runs.Y`.

    Unlike ones stay apart, as `Y{1}`, `Y{2}` and so on.
    """
    return {name: array for variable, tree in variables.items() for name, array in _leaves(variable, tree)}


def _leaves(name: str, tree: Tree) -> Iterator[tuple[str, Stored]]:
    if isinstance(tree, Stored):
        yield name, tree
    elif isinstance(tree, Mapping):
        for field, inner in tree.items():
            yield from _leaves(f"{name}.{field}", inner)
    else:
        yield from _cells(name, tree)


def _cells(name: str, cells: Sequence[Tree]) -> Iterator[tuple[str, Stored]]:
    filled = [cell for cell in cells if not isinstance(cell, Stored) or cell.size]  # room made, and never used
    structures = [cell for cell in filled if isinstance(cell, Mapping)]
    matrices = [cell for cell in filled if isinstance(cell, Stored) and cell.numeric and not cell.items]
    if len(filled) == 1:
        yield from _leaves(name, filled[0])
    elif filled and len(structures) == len(filled):
        fields = dict.fromkeys(field for each in structures for field in each)
        yield from _leaves(name, {field: [each[field] for each in structures if field in each] for field in fields})
    elif filled and len(matrices) == len(filled) and _alike(matrices):
        yield name, _stacked(name, matrices)
    else:
        for number, cell in enumerate(cells, 1):
            yield from _leaves(f"{name}{{{number}}}", cell)


def _alike(matrices: list[Stored]) -> bool:
    """Whether they differ along one axis at the most."""
    if len({len(each.shape) for each in matrices}) > 1:
        return False
    return sum(len(set(sizes)) > 1 for sizes in zip(*(each.shape for each in matrices), strict=True)) <= 1


def _stacked(name: str, items: list[Stored]) -> Stored:
    shapes, dtype = {each.shape for each in items}, np.result_type(*{each.dtype for each in items})
    uneven = refusal(f"the matrices in {name} differ in size; name one as FILE:{name}{{1}}")
    return Stored(
        (len(items), *max(shapes)),
        dtype,
        uneven if len(shapes) > 1 else partial(_read_stack, items, dtype),
        items[0].column_major,
        (ITEM_AXIS, *[""] * len(items[0].shape)),
        tuple(items),
    )


def _read_stack(items: list[Stored], dtype: np.dtype[Any], index: Index) -> NDArray[Any]:
    return np.array([item.read(index[1:]) for item in items[index[0]]], dtype)
