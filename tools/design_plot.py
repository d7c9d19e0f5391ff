"""The figure of a designed codebook."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from aodflow.dsp.estimation.spectrum import PanelMap, beam_gains_db
from aodflow.dsp.model.codebook import Codebook
from aodflow.dsp.types import ComplexArray
from aodflow.tools.figures import save_figure

_GAIN_AXIS = "gain over one element (dB)"


def plot_design(codebook: Codebook, path: Path, force: bool) -> None:
    """The beams and intervals, the phase steps between elements along each axis, and the designer's convergence."""
    shape = codebook.array.nominal.shape
    units = ["element"] if len(shape) == 1 else ["row", "column"]
    figure = Figure((11, 5.5 + 1.5 * len(shape)), layout="constrained")
    axes = figure.subplot_mosaic([["beams"] * (len(units) + 1), [*units, "objective"]], height_ratios=[len(shape), 1])
    (_draw_patterns if codebook.array.axes == 1 else _draw_coverage)(axes["beams"], codebook)
    method = codebook.record.get("method", "codebook")
    axes["beams"].set_title(f"{method}: {codebook.beams} beams of {'x'.join(map(str, shape))} elements")
    for axis, unit in enumerate(units):
        _draw_phase_steps(axes[unit], np.moveaxis(codebook.weights.reshape(*shape, -1), axis, 0), unit)
    _draw_convergence(axes["objective"], codebook.record.get("objective", []))
    save_figure(figure, path, force)


def _draw_patterns(axes: Axes, codebook: Codebook) -> None:
    ends, margin = np.array(codebook.intervals_deg), 8 * codebook.array.beamwidths_deg()[0]
    angles = np.linspace(max(-90, ends.min() - margin), min(90, ends.max() + margin), 1500)
    gains = beam_gains_db(codebook, angles)
    axes.plot(angles, gains, linewidth=0.9)
    axes.plot(angles, 10 * np.log10(np.sum(10 ** (gains / 10), axis=1)), "k", label="all beams together")
    for number, (low, high) in enumerate(ends):
        axes.axvspan(low, high, color="gold", alpha=0.2, label=None if number else "intervals")
    axes.set(xlabel="angle (degrees)", ylabel=_GAIN_AXIS, ylim=(np.nanmax(gains) - 35, None))
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _draw_coverage(axes: Axes, codebook: Codebook) -> None:
    panel = PanelMap(codebook)
    total = panel.total_gain_db()
    grid = panel.azimuths_deg, panel.elevations_deg
    picture = axes.pcolormesh(
        *grid, total, vmin=float(np.nanmax(total)) - 20, cmap="Blues", shading="gouraud", rasterized=True
    )
    axes.figure.colorbar(picture, ax=axes, label=f"all beams' {_GAIN_AXIS}", extend="min", pad=0.02)
    outlines = LineCollection(
        panel.half_power_outlines(), colors="0.6", linewidths=0.8, label="each beam at half power"
    )
    axes.add_collection(outlines, autolim=False)
    for number, (left, right, low, high) in enumerate(codebook.intervals_deg):
        corners = [left, right, right, left, left], [low, low, high, high, low]
        axes.plot(*corners, ".-", color="gold", linewidth=2, label=None if number else "intervals")
    axes.set(xlabel="azimuth (degrees)", ylabel="elevation (degrees)", facecolor="0.85")  # grey where unknown
    axes.legend(loc="upper right", bbox_to_anchor=(1, -0.06), ncols=2, frameon=False, fontsize="small")


def _draw_phase_steps(axes: Axes, weights: ComplexArray, unit: str) -> None:
    """`weights` is (places along the axis, ..., beams); a panel's steps are averaged across the other axis."""
    turns = (weights[1:] * weights[:-1].conj()).reshape(len(weights) - 1, -1, weights.shape[-1]).sum(axis=1)
    usual = turns.sum(axis=0)  # each beam is drawn about its own step, so that none wraps round
    steps = np.degrees(np.angle(usual) + np.angle(turns * usual.conj()))
    axes.plot(np.arange(1, len(weights)), steps, linewidth=0.9, marker="." if len(weights) < 10 else None)
    axes.set(xlabel=unit, ylabel="phase step (degrees)", title="Phase steps")
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)


def _draw_convergence(axes: Axes, objective: Sequence[float]) -> None:
    axes.set(xlabel="iteration", ylabel="objective", title="Convergence")
    if objective:
        axes.plot(objective, marker="." if len(objective) < 30 else None)
        axes.set_yscale("log" if min(objective) > 0 else "linear")
    else:
        axes.text(0.5, 0.5, "closed form: nothing to iterate", ha="center")
