"""What a file or a stream seems to be."""

import socket
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from aodflow.blocks import Chunk, GrSource, Kind
from aodflow.blocks.files.sigmf_reading import Recording, is_sigmf
from aodflow.blocks.radios.addresses import host_and_port
from aodflow.blocks.radios.source import RadioSource
from aodflow.blocks.sources.options import SourceOptions
from aodflow.blocks.sources.radios import radio_source
from aodflow.dsp.errors import InputError
from aodflow.dsp.estimation.result import Status
from aodflow.dsp.files.codebooks import load_codebook
from aodflow.dsp.files.snapshots import raw_pieces
from aodflow.dsp.model.codebook import Codebook
from aodflow.dsp.ofdm.receiver import Found, FrameReceiver
from aodflow.dsp.ofdm.waveform import PRESETS, Waveform, load_waveform
from aodflow.dsp.samples.faults import window_faults
from aodflow.dsp.types import ComplexArray
from aodflow.formats.matrices import MATRIX_SUFFIXES, open_arrays
from aodflow.formats.raw import RAW_SUFFIXES, SampleFormat, looks_like_floats, sample_bytes
from aodflow.formats.text import check_readable

Finding = tuple[str, str]

_MOST_SAMPLES = 2**21


def findings(source: str, options: SourceOptions, seconds: float) -> Iterator[Finding]:
    """Named facts about the source. A stream that stays silent ends in a `RuntimeError` with likely causes."""
    codebooks = [options.load_codebook()] if options.codebook else []
    if "://" in source:
        return _stream(source, options, codebooks, seconds)
    path = Path(source)
    if is_sigmf(path):
        return _recording(path, options, codebooks)
    if path.suffix.lower() in MATRIX_SUFFIXES and not options.sample_format:
        return _matrices(path, options, codebooks)
    return _raw(path, options, codebooks)


def _first(pieces: Iterable[ComplexArray]) -> ComplexArray:
    kept: list[ComplexArray] = []
    for piece in pieces:
        kept.append(piece.ravel())
        if sum(map(len, kept)) >= _MOST_SAMPLES:
            break
    return np.concatenate([np.zeros(0, np.complex64), *kept])


def _level(samples: ComplexArray) -> Iterator[Finding]:
    finite = samples[np.isfinite(samples)].astype(complex)
    if len(finite) < len(samples):
        yield "bad samples", f"{len(samples) - len(finite)} of the first {len(samples)} are NaN or infinite"
    if not finite.any():
        yield "level", "all zero: check the sender's gain and that its input is connected"
        return
    rms_db, peak_db, dc_db = 20 * np.log10(
        [np.sqrt(np.mean(np.abs(finite) ** 2)), np.abs(finite).max(), abs(finite.mean()) + 1e-30]
    )
    clipped = window_faults(finite[None], 1, 1)[0] == Status.CLIPPED
    yield "level", f"{rms_db:.1f} dB RMS, {peak_db:.1f} dB peak, {dc_db:.1f} dB DC, against a full scale of 1"
    if clipped:
        yield "clipping", "samples pile up at their largest value: lower the receiver's gain"
    if not finite.imag.any():
        yield "phases", "the imaginary parts are all zero, and angles need complex samples"


def _frames(
    samples: ComplexArray, options: SourceOptions, codebooks: list[Codebook], names: Iterable[str | Waveform] = PRESETS
) -> Iterator[Finding]:
    for name in [options.waveform] if options.waveform else names:
        receiver = FrameReceiver(load_waveform(name))
        for codebook in codebooks:
            receiver.know(codebook, len(codebooks))
        found = [step for step in [*receiver.feed(samples), *receiver.finish()] if isinstance(step, Found)]
        label = name if isinstance(name, str) else "the stored waveform"
        text = f"{len(found)} of {label} in the first {len(samples)} samples"
        if len(found) > 1:
            text += f", {np.median(np.diff([each.start for each in found])):.0f} samples apart"
        offsets = [each.sounding.cfo * receiver.waveform.spacing_hz for each in found if each.sounding]
        if offsets:
            text += f"; {len(offsets)} name the codebook, carrier offset {np.median(offsets):.0f} Hz"
        elif found:
            text += "; they name another codebook" if codebooks else "; give --codebook to check which they name"
        yield "frames", text


def _matrices(path: Path, options: SourceOptions, codebooks: list[Codebook]) -> Iterator[Finding]:
    arrays = open_arrays(path)
    if "F" in arrays:
        yield "codebook", repr(load_codebook(path))
    for name, array in arrays.items():
        yield "array", f"{name}: {array.dtype.name}, shape {array.shape}"
        if array.dtype.kind in "fc" and array.size > 16 and name != "F":
            side = max(1, _MOST_SAMPLES * max(array.shape) // array.size)
            samples = array.read(tuple(slice(side) for _ in array.shape)).ravel()
            yield from _level(samples)
            if array.dtype.kind == "c" and array.size == max(array.shape) > 1000:
                yield from _frames(samples, options, codebooks)


def _raw(path: Path, options: SourceOptions, codebooks: list[Codebook]) -> Iterator[Finding]:
    check_readable(path)
    with path.open("rb") as file:
        head = file.read(2**18)
    seeming: SampleFormat = "ci16"
    if looks_like_floats(head) or looks_like_floats(head, ">"):
        seeming = "cf32"
    elif np.abs(np.frombuffer(head, np.uint8) - 127.5).mean() < 48:
        seeming = "cu8"
    named = options.sample_format or RAW_SUFFIXES.get(path.suffix.lower())
    used = seeming if named is None or (named == "cf32") != (seeming == "cf32") else named
    yield (
        "datatype",
        used + ("" if used == named else f", judging by the content{f', and not {named}' if named else ''}"),
    )
    yield "length", f"{path.stat().st_size // sample_bytes(used)} samples; a raw file has no rate and no tags"
    samples = _first(raw_pieces(path, used))
    yield from _level(samples)
    yield from _frames(samples, options, codebooks)


def _recording(path: Path, options: SourceOptions, codebooks: list[Codebook]) -> Iterator[Finding]:
    recording = Recording(path)
    yield ("datatype", f"SigMF, {recording.datatype}, {recording.channels} channel(s) of {recording.kind or 'samples'}")
    yield (
        "length",
        f"{recording.samples} items, "
        + (f"{recording.rate:.9g} per second" if recording.rate else "of no stated rate"),
    )
    for codebook in list(recording.codebooks.values())[:8]:
        yield "codebook", repr(codebook)
    samples = _first(chunk.data for chunk in recording.chunks(Kind.IQ, None))
    yield from _level(samples)
    if recording.channels == 1:
        stored = [recording.waveform] if recording.waveform else PRESETS
        yield from _frames(samples, options, codebooks or list(recording.codebooks.values()), stored)


def _stream(source: str, options: SourceOptions, codebooks: list[Codebook], seconds: float) -> Iterator[Finding]:
    if source.startswith(("tcp://", "ipc://")):
        raise InputError(
            f"{source} is an aodflow link, which describes itself; use aodflow estimate or aodflow monitor on it"
        )
    block = radio_source(source, options, None, iq=True)
    block.check()
    block.start()
    chunks: list[Chunk] = []
    count, deadline, first, last = 0, time.monotonic() + seconds, 0.0, 0.0
    try:
        while time.monotonic() < deadline:
            for chunk in block.poll():
                last = time.monotonic()
                first, count = first or last, count + len(chunk)
                chunks += [chunk] if count - len(chunk) < _MOST_SAMPLES else []
    finally:
        block.close()
    if not count:
        yield "arrived", f"nothing in {seconds:g} s"
        yield from (("likely cause", cause) for cause in _causes(source, block))
        raise RuntimeError(f"nothing arrived from {source}")
    if isinstance(block, GrSource):
        yield "datatype", str(block.decoder.sample_format)
        yield (
            "tags",
            f"on: {', '.join(sorted(block.decoder.tag_keys)) or 'none seen'}"
            if block.decoder.tagged
            else "off, so losses cannot be seen",
        )
    stated = f"; the stream says {chunks[-1].rate:.9g}" if chunks[-1].rate else ""
    yield (
        "rate",
        (
            f"{count / (last - first):.4g} samples per second arrived"
            if last - first > 0.05
            else f"one burst of {count} samples"
        )
        + stated,
    )
    yield "counters", ", ".join(f"{name} {value:g}" for name, value in block.counters().items())
    samples = _first(chunk.data for chunk in chunks)
    yield from _level(samples)
    yield from _frames(samples, options, codebooks)


def _causes(source: str, block: RadioSource) -> Iterator[str]:
    if not source.startswith("soapy"):
        try:
            socket.create_connection(host_and_port(source, 1234), timeout=1).close()
            yield "a program listens there but sends us nothing: another socket type or key, or it is paused"
        except OSError as error:
            yield f"nothing listens there ({error.strerror or 'no answer'}): the sender is off or elsewhere"
    yield block.silence()
