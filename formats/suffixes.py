"""The format that a file's name promises, so that no writer puts another in it."""

from aodflow.formats.raw import RAW_SUFFIXES

TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
_ARRAY_SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5")
MATRIX_SUFFIXES = (*_ARRAY_SUFFIXES, *TEXT_SUFFIXES)

_NEITHER_TEXT_NOR_SIGMF = {*_ARRAY_SUFFIXES, ".wav", ".gz", ".bz2", ".xz", ".zst", ".zip"}

NOT_OUR_TEXT = _NEITHER_TEXT_NOR_SIGMF.union(
    (".cf32", ".ci16", ".ci8", ".cu8", ".sigmf", ".sigmf-data", ".sigmf-meta"),
    (".pkl", ".parquet", ".xls", ".xlsx", ".ods", ".png", ".svg", ".pdf"),
    (".tsv", ".toml", ".yaml", ".yml", ".xml", ".html"),
)
"""Refused for the CSV and JSON that we write."""

NOT_SIGMF = _NEITHER_TEXT_NOR_SIGMF.union(RAW_SUFFIXES, TEXT_SUFFIXES, (".json", ".jsonl", ".tar", ".tgz"))
"""Refused for a recording, unless the name is that of a SigMF archive."""
