"""Opening a recording, or a file of IQ samples."""

from pathlib import Path

from aodflow.blocks.files.iq_samples import IqFileSource
from aodflow.blocks.files.sigmf_reading import Recording, SigmfSource
from aodflow.blocks.sources.opened import Input
from aodflow.blocks.sources.options import SourceOptions
from aodflow.blocks.stream import Kind
from aodflow.dsp.errors import InputError
from aodflow.dsp.ofdm.waveform import Waveform


def open_recording(path: Path, options: SourceOptions, waveform: Waveform | None) -> Input:
    recording = Recording(path)
    waveform = waveform or recording.waveform
    if recording.kind == Kind.IQ and waveform is None:
        raise InputError(f"{path} holds IQ samples and stores no waveform; give it with --waveform")
    if recording.kind == Kind.SNAPSHOTS and options.waveform:
        raise InputError(f"{path} holds snapshots, not IQ samples; leave out --waveform")
    waveform = None if recording.kind == Kind.SNAPSHOTS else waveform
    codebook = options.load_codebook({recording.channels}) if options.codebook or not recording.codebooks else None
    source = SigmfSource(path=path, codebook=codebook, kind="iq" if waveform else "snapshots")
    return Input(source, codebook, waveform, stored=recording.receiver)


def open_iq_file(path: Path, options: SourceOptions, waveform: Waveform) -> Input:
    codebook, rate = options.load_codebook(), options.rate or waveform.sample_rate
    return Input(
        IqFileSource(path=path, codebook=codebook, sample_format=options.sample_format, rate=rate), codebook, waveform
    )
