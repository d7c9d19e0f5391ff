"""What a file of matrices holds, and how `estimate` would read it."""

from collections.abc import Iterator
from pathlib import Path

from aodflow.blocks.sources.options import SourceOptions
from aodflow.formats.matrices import open_arrays, split_variable


def matrix_findings(path: Path, options: SourceOptions) -> Iterator[tuple[str, str]]:
    """Named facts about the file's arrays."""
    for name, array in open_arrays(split_variable(path)[0]).items():
        yield "array", f"{name}: {array.dtype.name}, shape {array.shape}"
