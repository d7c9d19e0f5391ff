"""Opening a file of snapshots."""

from pathlib import Path

from aodflow.blocks.files.samples import SnapshotFileSource
from aodflow.blocks.sources.opened import DEFAULT_SNAPSHOTS, Input
from aodflow.blocks.sources.options import SourceOptions
from aodflow.dsp.files.snapshots import SnapshotFile


def open_snapshot_file(path: Path, options: SourceOptions) -> Input:
    file = SnapshotFile(path, options.sample_format, options.values)
    codebook = options.load_codebook(file.beam_hints)
    available = len(next(file.pieces(codebook, options.columns)))
    source = SnapshotFileSource(
        path=path,
        codebook=codebook,
        columns=options.columns,
        sample_format=options.sample_format,
        rate=options.rate,
        values=options.values,
    )
    return Input(source, codebook, None, min(DEFAULT_SNAPSHOTS, available), rows=file.rows_in_a_window(codebook.beams))
