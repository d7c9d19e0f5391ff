"""From uncertainty intervals to a codebook with its design record."""

from collections.abc import Iterable, Sequence
from typing import Any

from aodflow.dsp.design.grid_procedure import GridDesigner
from aodflow.dsp.design.procedure import Designer, Progress
from aodflow.dsp.design.spec import Design
from aodflow.dsp.files.validation import parse_table
from aodflow.dsp.model.array import Array, uniform_array
from aodflow.dsp.model.codebook import Codebook, checked_intervals


def design_codebook(
    intervals_deg: Iterable[Sequence[Any]],
    method: str = "sum",
    *,
    array: Array | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Codebook:
    """Design beams for paths within the intervals: (low, high) in degrees, or on a panel two such pairs, azimuth first.

    `options` are the fields of `Design`. `array` takes the place of `elements`, `spacing` and `mirrored`,
    and may carry a calibration. `progress` is called with the share done, from 0 to 1.
    """
    settings = {"intervals_deg": list(intervals_deg), "method": method, **options}
    if array is not None:
        nominal = array.nominal
        settings |= {"elements": nominal.shape, "spacing": nominal.spacing, "mirrored": nominal.mirrored}
    return build_codebook(parse_table(Design, settings, "design"), array, progress)


def build_codebook(design: Design, array: Array | None = None, progress: Progress | None = None) -> Codebook:
    """The codebook that `design` describes, for `array` if that is calibrated or measured."""
    array = array or uniform_array(design.elements, design.spacing, design.mirrored)
    checked_intervals(design.intervals_deg, array.axes)
    array.warn_of_grating_lobes()
    # The bound does not care for grids, and is lower without them.
    on_grids = array.axes > 1 and design.method not in ("min-crb", "min-power-crb")
    codebook = (GridDesigner if on_grids else Designer)(design, array.nominal, progress or (lambda done: None)).run()
    return codebook if array is array.nominal else codebook.with_array(array)
