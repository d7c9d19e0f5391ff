"""How a graph estimated, in the form that a recording stores."""

from collections.abc import Collection
from typing import Any

from aodflow.blocks.accumulator import CovarianceAccumulator
from aodflow.blocks.block import Block
from aodflow.blocks.estimator import EspritSink
from aodflow.blocks.tracking import Tracker
from aodflow.dsp.model.array import Ula
from aodflow.dsp.model.calibration import Calibration
from aodflow.dsp.model.tolerance import Tolerance

_STORED = (CovarianceAccumulator, EspritSink, Tracker)
_ALWAYS = (
    frozenset(
        "snapshots window hop paths estimator max_paths calibration mirrored".split()  # noqa: SIM905
    )
    | Tracker.parameters().keys()
)


def receiver_settings(blocks: Collection[Block]) -> dict[str, dict[str, Any]]:
    """The parameters, as JSON values, of each kind of estimating block that the graph has exactly one of."""
    settings = {}
    for type_ in _STORED:
        found = [block for block in blocks if isinstance(block, type_)]
        if len(found) == 1:
            # Settings that version 1 lacks are stored only when used, so that any release can replay the rest.
            values = {name: (getattr(found[0], name), each.default) for name, each in type_.parameters().items()}
            settings[type_.type_name()] = {
                name: _packed(value) for name, (value, default) in values.items() if value != default or name in _ALWAYS
            }
    return settings


def restored_settings(stored: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """The inverse of `receiver_settings`. A recording can name no file for us to open."""
    settings = {name: dict(values) for name, values in stored.items()}
    if (packed := settings.get(EspritSink.type_name(), {}).get("calibration")) is not None:
        gains = tuple(complex(*gain) for gain in packed["gains"])
        array = Ula(len(gains), packed["spacing"], packed["mirrored"], gains)
        settings[EspritSink.type_name()]["calibration"] = Calibration(
            array, tuple(packed["angles_deg"]), packed["misfit"], packed.get("phase_share", 1.0)
        )
    return settings


def _packed(value: Any) -> Any:
    if isinstance(value, Tolerance):
        return value.declared()
    if not isinstance(value, Calibration):
        return value
    array = value.array
    gains = [[gain.real, gain.imag] for gain in array.element_gains.tolist()]
    return {
        "gains": gains,
        "spacing": array.spacing,
        "mirrored": array.mirrored,
        "angles_deg": value.angles_deg,
        "misfit": value.misfit,
        "phase_share": value.phase_share,
    }
