"""Opening a file of snapshots."""

from pathlib import Path

from aodflow.blocks.files.snapshot_sources import DEFAULT_SNAPSHOTS, SnapshotFileSource
from aodflow.blocks.sources.opened import Input
from aodflow.blocks.sources.options import SourceOptions
from aodflow.dsp.files.snapshots import SnapshotFile, Snapshots
from aodflow.dsp.model.codebook import Codebook
from aodflow.dsp.samples.null_rows import null_period


def open_snapshot_file(path: Path, options: SourceOptions) -> Input:
    file = SnapshotFile(path, options.sample_format, options.values, options.axes)
    codebook, contents = read_snapshots(file, options)
    contents.tell()
    names = "columns", "sample_format", "rate", "values", "axes"
    source = SnapshotFileSource.of(
        contents, path=path, codebook=codebook, **{name: getattr(options, name) for name in names}
    )
    return Input(
        source, codebook, None, natural_window(contents), rows=None if file.raw else contents.rows, file=contents
    )


def read_snapshots(file: SnapshotFile, options: SourceOptions) -> tuple[Codebook, Snapshots]:
    """The codebook, and what the file holds for it. One file that holds both is parsed once."""
    codebook = options.load_codebook(file.beam_hints, file)
    return codebook, file.read(codebook, options.columns)


def natural_window(contents: Snapshots) -> int:
    """The file's own windows, or the band that its unused subcarriers show, or else the default."""
    if contents.covariances:
        return DEFAULT_SNAPSHOTS
    nulls = contents.null_rows()  # also refuses a file with no phases, before anything starts
    if contents.stacked:
        return contents.rows
    period = null_period(nulls, len(nulls) == contents.rows) if contents.values is None else None
    if period is None:
        return min(DEFAULT_SNAPSHOTS, contents.rows)
    return min(period * max(1, DEFAULT_SNAPSHOTS // period), contents.rows)
