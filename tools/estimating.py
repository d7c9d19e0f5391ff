"""From the command line's options, and what a recording stored, to the blocks that estimate."""

import logging
from typing import Any, NamedTuple, TypeVar

from aodflow import blocks
from aodflow.blocks.estimator import EstimatingBlock
from aodflow.blocks.sources.opened import Input
from aodflow.dsp.errors import InputError
from aodflow.dsp.estimation.delay_estimator import ANGLE_DELAY

_Block = TypeVar("_Block", bound=blocks.Block)

log = logging.getLogger(__name__)


class EstimatorOptions(NamedTuple):
    """As given. `shared` holds the parameters that every estimating block has."""

    estimator: str | None
    snapshots: int | None
    window: str | None
    hop: int | None
    near_field: bool
    subcarrier_spacing: float | None
    shared: dict[str, Any]


def stored_block(type_: type[_Block], opened: Input, defaults: dict[str, Any] | None = None, **given: Any) -> _Block:
    """What is given wins over what a recording stored, and that over the defaults."""
    chosen = {name: value for name, value in given.items() if value is not None and value is not False}
    return type_(**(defaults or {}) | opened.stored.get(type_.type_name(), {}) | chosen)


def estimating_blocks(opened: Input, asked: EstimatorOptions) -> dict[str, blocks.Block]:
    """The named blocks that lead from the input's snapshots to estimates."""
    if asked.subcarrier_spacing is not None:
        if opened.waveform is not None or asked.window not in (None, "block"):
            raise InputError("--subcarrier-spacing is for block windows of snapshots; a waveform has its own")
        if not asked.subcarrier_spacing > 0:
            raise InputError(f"--subcarrier-spacing is in Hz and above 0, not {asked.subcarrier_spacing:g}")
    # A recording's calibration and tolerance hold for another estimator too.
    kinds = blocks.EspritSink.type_name(), blocks.AngleDelaySink.type_name()
    stored = next((opened.stored[kind] for kind in kinds if kind in opened.stored), {})
    shared = {name: value for name, value in stored.items() if name in EstimatingBlock.parameters()}
    recorded_delays = kinds[1] in opened.stored and kinds[0] not in opened.stored
    if asked.estimator == ANGLE_DELAY or (asked.estimator is None and recorded_delays):
        return {"angle_delay": _angle_delay(opened, asked, shared)}
    return _on_covariances(opened, asked, shared)


def _angle_delay(opened: Input, asked: EstimatorOptions, shared: dict[str, Any]) -> blocks.AngleDelaySink:
    if asked.near_field or asked.hop or asked.window not in (None, "block"):
        raise InputError(
            "angle-delay takes each band of subcarriers by itself; leave out --near-field, --window and --hop"
        )
    if opened.rows is not None and asked.subcarrier_spacing is None:
        raise InputError("angle-delay needs --subcarrier-spacing in Hz for a file, or --waveform for IQ samples")
    if opened.rows is not None and asked.snapshots is None:
        log.info("each window is %d subcarriers; if that is not one band, give --snapshots", opened.rows)
    band = {"subcarriers": asked.snapshots or opened.rows, "spacing_hz": asked.subcarrier_spacing}
    block = stored_block(blocks.AngleDelaySink, opened, shared, **asked.shared, **band)
    block.check()
    return block


def _on_covariances(opened: Input, asked: EstimatorOptions, shared: dict[str, Any]) -> dict[str, blocks.Block]:
    windows = {"snapshots": asked.snapshots, "window": asked.window, "hop": asked.hop}
    covariance = stored_block(blocks.CovarianceAccumulator, opened, {"snapshots": opened.snapshots}, **windows)
    own = {"estimator": asked.estimator, "near_field": asked.near_field}
    esprit = stored_block(blocks.EspritSink, opened, shared, **asked.shared, **own)
    if asked.subcarrier_spacing is not None:
        esprit.bandwidth_hz = asked.subcarrier_spacing * covariance.snapshots
    elif opened.waveform is not None and esprit.carrier_hz is not None:
        esprit.bandwidth_hz = opened.waveform.bandwidth_hz
    elif asked.shared["carrier_hz"] is not None and not esprit.near_field and esprit.bandwidth_hz is None:
        log.warning("--carrier alone changes nothing; add --subcarrier-spacing for squint, or --near-field")
    esprit.check()
    if opened.codebook is not None:
        esprit.estimator_for(opened.codebook)  # refuses too few beams before a radio is waited for
    return {"covariance": covariance, "esprit": esprit}
