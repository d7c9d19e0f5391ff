"""From uncertainty intervals to a codebook with its design record."""

from collections.abc import Iterable, Sequence
from typing import Any

from aodflow.dsp.design.grid_procedure import GridDesigner
from aodflow.dsp.design.grids import with_axes
from aodflow.dsp.design.procedure import Designer, Progress
from aodflow.dsp.design.spec import Design
from aodflow.dsp.model.array import Array, uniform_array
from aodflow.dsp.model.codebook import Codebook, checked_intervals
from aodflow.formats.validation import parse_table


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
        settings.pop("elements", None)
    return build_codebook(parse_table(Design, settings, "design"), array, progress)


def build_codebook(design: Design, array: Array | None = None, progress: Progress | None = None) -> Codebook:
    """The codebook that `design` describes, for `array` if that is calibrated or measured."""
    array = array or uniform_array(design.elements, design.spacing, design.mirrored)
    nominal, intervals = array.nominal, checked_intervals(design.intervals_deg, array.axes)
    nominal.warn_of_grating_lobes()
    described = {"elements": nominal.shape, "spacing": nominal.spacing, "mirrored": nominal.mirrored}
    described["intervals_deg"] = [with_axes(each, nominal.axes) for each in intervals]
    design = parse_table(Design, dict(design) | described, "design")
    # The bound does not care for grids, and is lower without them.
    on_grids = nominal.axes > 1 and design.method not in ("min-crb", "min-power-crb")
    codebook = (GridDesigner if on_grids else Designer)(design, nominal, progress or (lambda done: None)).run()
    if array is not nominal:
        codebook = Codebook(codebook.weights, array, intervals, codebook.record)
        array.port_weights(codebook.unit_weights)  # a table of beam patterns refuses beams that it has not seen
    return codebook
