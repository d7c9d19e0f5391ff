"""The one way to open a SOURCE, for the commands and for Python."""

import logging
import os
from typing import Any

from aodflow.blocks import Kind, Relay
from aodflow.blocks.sources.conditioning import conditioned
from aodflow.blocks.sources.opened import Input
from aodflow.blocks.sources.opening import open_file_or_radio
from aodflow.blocks.sources.options import SourceOptions
from aodflow.dsp.errors import InputError
from aodflow.dsp.ofdm.waveform import Waveform, load_waveform
from aodflow.flowgraphs.endpoints import LinkIn

log = logging.getLogger(__name__)


def open_source(source: str | os.PathLike[str], **options: Any) -> Input:
    """Open a file, a radio or a link. `options` are those of `aodflow estimate`, such as `codebook` and `waveform`.

    `Flowgraph().chain(**open_source(...).chain(), ...)` starts a graph with its snapshots.
    """
    return open_input(os.fspath(source), SourceOptions(**options))


def open_input(source: str, options: SourceOptions, bare: bool = False) -> Input:
    """`open_source`, with its options gathered. A `bare` file or radio gives its samples as they are, for a probe."""
    waveform = load_waveform(options.waveform) if options.waveform else None
    if not source.startswith(("tcp://", "ipc://")):
        opened = open_file_or_radio(source, options, waveform, bare)
    elif bare:
        raise InputError(
            f"{source} is an aodflow link, which describes itself; use aodflow estimate or aodflow monitor on it"
        )
    else:
        opened = conditioned(_open_link(source, options, waveform), options)
    if opened.waveform is not None:
        opened.snapshots = opened.waveform.subcarriers
    return opened


def _open_link(source: str, options: SourceOptions, waveform: Waveform | None) -> Input:
    if options.values:
        raise InputError(f"--values is for a file of real readings, and {source} describes itself; leave it out")
    if options.codebook and not waveform:
        log.warning("%s carries its own codebook, so --codebook is not used", source)
    link = LinkIn(address=source, kind=Kind.IQ if waveform else Kind.SNAPSHOTS)
    return Input(link, options.load_codebook() if options.codebook else None, waveform, between={"relay": Relay()})
