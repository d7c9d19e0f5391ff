from pathlib import Path
from typing import Annotated

from typer import Option

from aodflow.tools import options

_PEAK = 0.9
_FORMATS = ".cf32, .ci16, .ci8, .cu8, .npy, .sigmf-meta or .sigmf"


def waveform(
    codebook: Annotated[Path, Option(help="The codebook to sound.")],
    output: Annotated[Path, Option("--output", "-o", help=f"The samples: {_FORMATS}.")],
    name: Annotated[str, Option("--waveform", help="fr2, narrow or a TOML file.")] = "fr2",
    frames: Annotated[int, Option(min=1, help="How many frames; they loop seamlessly.")] = 1,
    digital: Annotated[bool, Option("--digital", help="One stream for each antenna, interleaved.")] = False,
    force: options.Force = False,
) -> None:
    """Write the sounding waveform, its beam schedule and its beam table, for a signal generator."""
    import numpy as np

    from aodflow import blocks
    from aodflow.dsp import beam_table, load_codebook, load_waveform, phase_codes
    from aodflow.dsp.files.results import save_table
    from aodflow.dsp.ofdm.waveform import Frame
    from aodflow.flowgraphs import Flowgraph
    from aodflow.formats.atomic import check_writable
    from aodflow.formats.errors import InputError
    from aodflow.formats.raw import RAW_SUFFIXES
    from aodflow.formats.sigmf_container import is_sigmf

    if not is_sigmf(output) and output.suffix.lower() not in (".npy", *RAW_SUFFIXES):
        raise InputError(f"{output} names no format that a waveform is written in; use {_FORMATS}")
    frame = Frame(load_waveform(name), load_codebook(codebook))
    numerology, table, bits = frame.waveform, beam_table(frame.codebook), frame.codebook.record.get("bits")
    schedule_file, table_file = output.with_suffix(".schedule.csv"), output.with_suffix(".beams.csv")
    for path in (schedule_file, table_file):
        check_writable(path, force)
    peak = float(np.abs(frame.samples).max() * (np.abs(table).max() if digital else 1))
    Flowgraph().chain(
        blocks.PrecoderSource(codebook=frame.codebook, frame=numerology.subcarriers, frames=frames),
        blocks.OfdmTransmitter(waveform=numerology, array="digital" if digital else "analog", amplitude=_PEAK / peak),
        (blocks.SigmfSink if is_sigmf(output) else blocks.IqFileSink)(path=output, force=force),
    ).run()
    starts = [symbol * numerology.symbol_samples for symbol in range(len(frame.schedule))]
    switches = zip(starts, frame.schedule.tolist(), strict=True)
    save_table(
        schedule_file,
        [{"sample": at, "time_s": at / numerology.sample_rate, "beam": beam} for at, beam in switches],
        force,
    )
    rows = [
        {"beam": beam, "element": element, "amplitude": abs(weight), "phase_deg": float(np.degrees(np.angle(weight)))}
        | ({"phase_code": int(phase_codes(np.array(weight), bits))} if bits else {})
        for beam, column in enumerate(table.T.tolist())
        for element, weight in enumerate(column)
    ]
    save_table(table_file, rows, force)
    print(f"{frames} frame(s) of {frame.period} samples at {numerology.sample_rate:.9g} per second")
    print(f"written: {output}, {schedule_file}, {table_file}")
