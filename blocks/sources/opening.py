"""Choosing how to open a source."""

from pathlib import Path

from aodflow.blocks.files.sigmf_reading import is_sigmf
from aodflow.blocks.sources.iq_files import open_iq_file, open_recording
from aodflow.blocks.sources.opened import Input
from aodflow.blocks.sources.options import SourceOptions
from aodflow.blocks.sources.radios import open_radio
from aodflow.blocks.sources.snapshot_files import open_snapshot_file
from aodflow.dsp.errors import InputError
from aodflow.dsp.ofdm.waveform import Waveform


def open_file_or_radio(source: str, options: SourceOptions, waveform: Waveform | None) -> Input:
    """Any source but a link from another flowgraph, which `flowgraphs.open_source` adds."""
    if options.values and (waveform or "://" in source or is_sigmf(Path(source))):
        raise InputError(f"--values is for a file of real readings, and {source} gives complex samples; leave it out")
    if "://" in source:
        return open_radio(source, options, waveform)
    if is_sigmf(Path(source)):
        return open_recording(Path(source), options, waveform)
    if waveform is not None:
        return open_iq_file(Path(source), options, waveform)
    return open_snapshot_file(Path(source), options)
