import logging
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from aodflow.tools import options

_DOUBTFUL_MISFIT = 0.1

log = logging.getLogger(__name__)


def calibrate(
    capture: Annotated[
        list[str], Option(metavar="ANGLE:SOURCE", help="One path at a known angle in degrees; may be repeated.")
    ],
    output: Annotated[Path, Option("--output", "-o", help="The calibration file, .npz.")],
    codebook: options.CodebookFile = None,
    mirrored: options.Mirrored = False,
    windows: Annotated[int, Option(min=1, help="The most windows to take from each capture.")] = 200,
    waveform: options.WaveformName = None,
    sample_format: options.SampleFormatName = None,
    spacing: options.Spacing = None,
    elements: options.Elements = None,
    columns: options.ColumnPairs = None,
    force: options.Force = False,
) -> None:
    """Find the element gains and phases from captures at known angles."""
    from dataclasses import replace

    import numpy as np

    from aodflow import dsp
    from aodflow.dsp.files.atomic import check_writable
    from aodflow.tools.sources import SourceOptions

    check_writable(output, force)
    given = SourceOptions(codebook, waveform, spacing, elements, columns, sample_format)
    angles, used, covariances = zip(*(_measure(text, given, windows) for text in capture), strict=True)
    if len({each.weights_id for each in used}) > 1:
        raise dsp.InputError("the captures were made with different codebooks; use one for all")
    sent = dsp.corrected(used[0], mirrored=mirrored)
    found = dsp.calibrate(sent, angles, covariances)
    if len(set(angles)) == 1:
        log.warning("one angle cannot show a mirrored array or a wrong spacing; check the result at another")
    else:
        flipped = sent.with_array(replace(sent.array, mirrored=not sent.array.mirrored))
        if dsp.calibrate(flipped, angles, covariances).misfit < found.misfit / 3:
            remedy = "leave out" if sent.array.mirrored else "add"
            raise dsp.InputError(
                f"the captures fit the mirrored convention far better; {remedy} --mirrored, or check the angles' signs"
            )
    if found.misfit > _DOUBTFUL_MISFIT:
        log.warning("the captures disagree with each other; check their angles, the spacing and for reflections")
    found.save(output, force=force)
    gains = found.array.element_gains
    print(f"{len(gains)} elements from {len(angles)} capture(s); {found.misfit:.2%} of the signal is not explained")
    gain_db, phase_deg = np.std(20 * np.log10(np.abs(gains) + 1e-9)), np.degrees(np.std(np.angle(gains)))
    print(f"RMS errors: {gain_db:.2f} dB, {phase_deg:.1f} degrees")
    if left := found.tolerance.declared():
        print("tolerance at other angles: " + ",".join(f"{name}={value:.3g}" for name, value in left.items()))
    print(f"written: {output}")


def _measure(capture: str, given: Any, windows: int) -> tuple[float, Any, Any]:
    """A capture's angle, its codebook, and the mean covariance of its sound windows."""
    import numpy as np

    from aodflow import blocks
    from aodflow.dsp import InputError, Status
    from aodflow.flowgraphs import Flowgraph
    from aodflow.tools.sources import open_input

    angle, _, source = capture.partition(":")
    try:
        angle_deg = float(angle if source else "")
    except ValueError:
        raise InputError(f"the capture {capture!r} should be ANGLE:SOURCE, as in --capture=0:boresight.npy") from None
    opened, kept = open_input(source, given), blocks.Collector()
    covariance = blocks.CovarianceAccumulator(snapshots=opened.snapshots)
    Flowgraph().chain(**opened.chain(), covariance=covariance, kept=kept).run(windows=windows)
    if not kept.chunks or not all(chunk.same_beams(kept.chunks[0]) for chunk in kept.chunks):
        raise InputError(f"{source} has no frames, or changes its codebook; `aodflow probe` shows what it holds")
    sound = kept.data["matrix"][kept.data["status"] == Status.OK]
    if not len(sound):
        raise InputError(f"every window of {source} is clipped or has bad samples; capture it again")
    return angle_deg, kept.chunks[0].codebook, np.mean(sound, axis=0)
