"""From a SOURCE on the command line to the blocks that give its snapshots."""

import logging
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, get_args

from aodflow import blocks
from aodflow.blocks.files.sigmf_reading import Recording, is_sigmf
from aodflow.dsp.errors import InputError, unknown_name
from aodflow.dsp.files.codebooks import load_codebook
from aodflow.dsp.files.delimited import Columns
from aodflow.dsp.files.raw import SampleFormat
from aodflow.dsp.files.snapshots import SnapshotFile
from aodflow.dsp.model.codebook import Codebook
from aodflow.dsp.ofdm.waveform import Waveform, load_waveform
from aodflow.dsp.samples.magnitudes import Values
from aodflow.flowgraphs.endpoints import LinkIn

SCHEMES = ("gr-sub", "gr-pull", "gr-req", "soapy", "rtl-tcp", "tcp", "ipc")
DEFAULT_SNAPSHOTS = 50

log = logging.getLogger(__name__)


@dataclass
class SourceOptions:
    """The command line's options about a source, as given."""

    codebook: Path | None = None
    waveform: str | None = None
    spacing: float | None = None
    elements: str | None = None
    columns: Any = None
    sample_format: Any = None
    rate: float | None = None
    frequency: float | None = None
    gain: float | None = None
    key: str = ""
    timeout: float | None = None
    values: Any = None

    def __post_init__(self) -> None:
        for what, value, known in (
            ("--columns", self.columns, Columns),
            ("--values", self.values, Values),
            ("--sample-format", self.sample_format, SampleFormat),
        ):
            if value is not None and value not in get_args(known):
                raise unknown_name(what, value, get_args(known))

    def load_codebook(self, beam_hints: set[int] | None = None) -> Codebook:
        if self.codebook is None:
            raise InputError("this source carries no codebook; give the one that was transmitted with --codebook")
        return load_codebook(
            self.codebook,
            spacing=self.spacing,
            elements=self.elements,
            columns=self.columns,
            beam_hints=beam_hints or (),
        )


@dataclass
class Input:
    """A source, of IQ if it has a `waveform`. `snapshots` is its natural window; `stored` a recording's settings."""

    source: blocks.Source
    codebook: Codebook | None
    waveform: Waveform | None
    snapshots: int = DEFAULT_SNAPSHOTS
    stored: dict[str, dict[str, Any]] = field(default_factory=dict)
    rows: int | None = None
    """The rows of a file's matrix, or of each of its matrices."""

    def chain(self) -> dict[str, blocks.Block]:
        """The named blocks that lead to snapshots."""
        chain: dict[str, blocks.Block] = {"source": self.source}
        if isinstance(self.source, LinkIn):
            chain["relay"] = blocks.Relay()
        if self.waveform is not None:
            known = [self.codebook] if self.codebook and "relay" in chain else []
            chain["receiver"] = blocks.OfdmReceiver(waveform=self.waveform, codebooks=known)
        return chain


def radio_source(source: str, options: SourceOptions, codebook: Codebook | None, iq: bool) -> blocks.Source:
    """The block for a SOURCE with a scheme. `options.rate` counts items."""
    scheme, _, rest = source.partition("://")
    if scheme not in SCHEMES:
        raise unknown_name("scheme", scheme, SCHEMES)
    if scheme in ("tcp", "ipc"):
        return LinkIn(address=source, kind=blocks.Kind.IQ if iq else blocks.Kind.SNAPSHOTS)
    rate = options.rate and options.rate * (1 if iq or codebook is None else codebook.beams)
    common: dict[str, Any] = {"codebook": codebook, "rate": rate, "timeout_s": options.timeout}
    if scheme.startswith("gr-"):
        kind: Any = "iq" if iq else "snapshots"
        return blocks.GrSource(
            address=source, kind=kind, key=options.key, sample_format=options.sample_format, **common
        )
    if not iq:
        raise InputError(f"{scheme}:// gives IQ samples; say which frames they carry with --waveform fr2 or narrow")
    common |= {"frequency_hz": options.frequency, "gain_db": options.gain}
    return (
        blocks.SoapySource(device=rest, **common)
        if scheme == "soapy"
        else blocks.RtlTcpSource(address=source, **common)
    )


def open_input(source: str, options: SourceOptions) -> Input:
    waveform = load_waveform(options.waveform) if options.waveform else None
    if options.values and (waveform or "://" in source or is_sigmf(Path(source))):
        raise InputError(f"--values is for a file of real readings, and {source} gives complex samples; leave it out")
    if "://" in source:
        own_link = source.startswith(("tcp://", "ipc://"))
        if own_link and options.codebook and not waveform:
            log.warning("%s carries its own codebook, so --codebook is not used", source)
        codebook = None if own_link and not options.codebook else options.load_codebook()
        options.rate = options.rate or (waveform.sample_rate if waveform else None)
        opened = Input(radio_source(source, options, codebook, waveform is not None), codebook, waveform)
    elif is_sigmf(Path(source)):
        opened = _recording(Path(source), options, waveform)
    elif waveform is not None:
        codebook, rate = options.load_codebook(), options.rate or waveform.sample_rate
        file = blocks.IqFileSource(path=Path(source), codebook=codebook, sample_format=options.sample_format, rate=rate)
        opened = Input(file, codebook, waveform)
    else:
        opened = _snapshot_file(Path(source), options)
    if opened.waveform is not None:
        opened.snapshots = opened.waveform.subcarriers
    return opened


def _recording(path: Path, options: SourceOptions, waveform: Waveform | None) -> Input:
    recording = Recording(path)
    waveform = waveform or recording.waveform
    if recording.kind == blocks.Kind.IQ and waveform is None:
        raise InputError(f"{path} holds IQ samples and stores no waveform; give it with --waveform")
    if recording.kind == blocks.Kind.SNAPSHOTS and options.waveform:
        raise InputError(f"{path} holds snapshots, not IQ samples; leave out --waveform")
    waveform = None if recording.kind == blocks.Kind.SNAPSHOTS else waveform
    codebook = options.load_codebook({recording.channels}) if options.codebook or not recording.codebooks else None
    source = blocks.SigmfSource(path=path, codebook=codebook, kind="iq" if waveform else "snapshots")
    return Input(source, codebook, waveform, stored=recording.receiver)


def _snapshot_file(path: Path, options: SourceOptions) -> Input:
    file = SnapshotFile(path, options.sample_format, options.values)
    codebook = options.load_codebook(file.beam_hints)
    available = len(next(file.pieces(codebook, options.columns)))
    source = blocks.SnapshotFileSource(
        path=path,
        codebook=codebook,
        columns=options.columns,
        sample_format=options.sample_format,
        rate=options.rate,
        values=options.values,
    )
    return Input(source, codebook, None, min(DEFAULT_SNAPSHOTS, available), rows=file.rows_in_a_window(codebook.beams))
