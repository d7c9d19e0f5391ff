"""Figures, drawn with matplotlib and no screen."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from aodflow.dsp.errors import InputError
from aodflow.dsp.estimation.spectrum import beam_gains_db
from aodflow.dsp.files.atomic import atomic_write, check_writable
from aodflow.dsp.model.codebook import Codebook

_SNR_AXIS = "the paper's SNR (dB); the true SNR per element is 20 dB higher"
_GAIN_AXIS = "amplitude over a sum beam's peak"
PAPER_FIGURES = {
    "sum-difference-beams": ("Sum and difference beams at 0°", "angle (degrees)", _GAIN_AXIS),
    "patterns-eta": ("Algorithm 1 from a difference beam at -10°", "angle (degrees)", _GAIN_AXIS),
    "sip-error-eta": ("SIP error of that beam", "eta", "SIP error"),
    "phase-steps-eta": ("Phase steps of that beam", "element", "phase step (degrees)"),
    "rmse-snr-20": ("One path at 20° ± 3°", _SNR_AXIS, "RMSE (degrees)"),
    "rmse-snr-70": ("One path at 70° ± 3°", _SNR_AXIS, "RMSE (degrees)"),
    "rmse-snr-two-paths": ("Paths at 20° and, 20 dB weaker, 70°; SNR of the weaker", _SNR_AXIS, "RMSE (degrees)"),
    **{
        f"rmse-angle-{reach}": (f"Uncertainty ±{reach}°, at the paper's 20 dB", "angle (degrees)", "RMSE (degrees)")
        for reach in (1, 3, 5)
    },
}
"""Each figure's title and axis labels."""


def check_picture_name(path: Path, force: bool) -> None:
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{path}: a picture is saved as .png, .pdf or .svg; rename it")
    check_writable(path, force)


def _save(figure: Figure, path: Path, force: bool) -> None:
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    with atomic_write(path, force) as file:
        figure.savefig(file, format=path.suffix.lower()[1:], dpi=120)


def plot_design(codebook: Codebook, path: Path, force: bool) -> None:
    """The beam patterns, the phase steps between elements, and the designer's convergence."""
    figure = Figure((11, 7), layout="constrained")
    axes = figure.subplot_mosaic([["patterns", "patterns"], ["steps", "objective"]])
    ends, margin = np.array(codebook.intervals_deg), 8 * codebook.array.beamwidth_deg()
    angles = np.linspace(max(-90, ends.min() - margin), min(90, ends.max() + margin), 1500)
    gains = beam_gains_db(codebook, angles)
    axes["patterns"].plot(angles, gains, linewidth=0.9)
    axes["patterns"].plot(angles, 10 * np.log10(np.sum(10 ** (gains / 10), axis=1)), "k", label="all beams together")
    for number, (low, high) in enumerate(ends):
        axes["patterns"].axvspan(low, high, color="gold", alpha=0.2, label=None if number else "intervals")
    axes["patterns"].set(xlabel="angle (degrees)", ylabel="gain over one element (dB)", ylim=(gains.max() - 35, None))
    axes["patterns"].set_title(f"{codebook.record['method']}: {codebook.beams} beams of {codebook.elements} elements")
    axes["patterns"].legend(loc="upper left", bbox_to_anchor=(1, 1))
    turns = codebook.weights[1:] * codebook.weights[:-1].conj()
    usual = turns.sum(axis=0)  # each beam is drawn about its own step, so that none wraps round
    steps = np.degrees(np.angle(usual) + np.angle(turns * usual.conj()))
    axes["steps"].plot(np.arange(1, codebook.elements), steps, linewidth=0.9)
    axes["steps"].set(xlabel="element", ylabel="phase step (degrees)", title="Phase steps")
    objective = codebook.record["objective"]
    axes["objective"].set(xlabel="iteration", ylabel="objective", title="Convergence")
    if objective:
        axes["objective"].plot(objective, marker="." if len(objective) < 30 else None)
        axes["objective"].set_yscale("log" if min(objective) > 0 else "linear")
    else:
        axes["objective"].text(0.5, 0.5, "closed form: nothing to iterate", ha="center")
    _save(figure, path, force)


def plot_run(rows: Sequence[dict[str, Any]], path: Path, force: bool) -> None:
    """Angles with their 95% bars, the tracks and the truth; below, the errors if known, and the SNRs."""
    clock = "time_s" if all("time_s" in row for row in rows) else "window"
    known = any(row.get("truth_deg") for row in rows)
    figure = Figure((11, 8 if known else 6), layout="constrained")
    angles, *below = figure.subplots(2 + known, sharex=True, height_ratios=[2, 1, 1][: 2 + known])
    for good, colour, label in ((True, "C0", "estimate, 95% interval"), (False, "C3", "path not ok")):
        points = [
            (
                row[clock],
                angle,
                1.96 * std,
                snr,
                min((angle - true for true in row.get("truth_deg", [])), key=abs, default=np.nan),
            )
            for row in rows
            for angle, std, snr, status in zip(
                row["aod_deg"], row["std_deg"], row["snr_db"], row["path_status"], strict=True
            )
            if (status == "ok") == good
        ]
        if points:
            times, values, bars, snrs, errors = np.array(points).T
            style: dict[str, Any] = {
                "fmt": ".",
                "color": colour,
                "markersize": 3,
                "elinewidth": 0.4,
                "rasterized": True,
            }
            angles.errorbar(times, values, bars, label=label, **style)
            below[-1].errorbar(times, snrs, **style)
            if known:
                below[0].errorbar(times, errors, bars, **style)
    truth = [(row[clock], angle) for row in rows for angle in row.get("truth_deg", [])]
    if truth:
        angles.plot(*np.array(truth).T, "k.", markersize=0.6, label="truth", zorder=4, rasterized=True)
        below[0].set_ylabel("error (degrees)")
    tracks: dict[int, list[tuple[float, float]]] = {}
    for row in rows:
        for track in row.get("tracks", []):
            tracks.setdefault(track["id"], []).append((row[clock], track["aod_deg"]))
    for number, (name, course) in enumerate(tracks.items()):
        colour = ("C1", "C2", "C4", "C5", "C6")[number % 5]
        angles.plot(*np.array(course).T, colour, linewidth=1, zorder=3, label=f"track {name}" if number < 8 else None)
    empty = [row[clock] for row in rows if not row["aod_deg"]]
    if empty:
        angles.plot(
            empty,
            np.full(len(empty), 0.02),
            "|",
            color="grey",
            transform=angles.get_xaxis_transform(),
            label="no angles",
        )
    angles.set_ylabel("angle of departure (degrees)")
    angles.legend(loc="upper left", bbox_to_anchor=(1, 1), markerscale=3)
    below[-1].set(xlabel="time (s)" if clock == "time_s" else "window", ylabel="SNR per element (dB)")
    _save(figure, path, force)


def plot_paper_figure(name: str, rows: Sequence[dict[str, Any]], path: Path, force: bool) -> None:
    figure = Figure((10.5, 5) if name.startswith("rmse") else (7.5, 4.5), layout="constrained")
    axes = figure.subplots()
    for number, series in enumerate(dict.fromkeys(row["series"] for row in rows)):
        x, y = np.array([(row["x"], row["y"]) for row in rows if row["series"] == series]).T
        family = series.partition(":")[0]
        style = {"paper": "o-", "ours": "s--", "CRB": "-" if "paper" in series else ":", "SIP error": "o-"}.get(
            family, "-"
        )
        absent = " (too few beams)" if np.isnan(y).all() else " (where it has 3 beams)" if np.isnan(y).any() else ""
        colour = "k" if family == "CRB" else f"C{number}"
        axes.plot(x, y, ":" if series.endswith(" beam") else style, color=colour, markersize=4, label=series + absent)
    title, x_label, y_label = PAPER_FIGURES[name]
    axes.set(title=title, xlabel=x_label, ylabel=y_label)
    axes.set(
        xscale="log" if x_label == "eta" else "linear", yscale="log" if name.startswith(("rmse", "sip")) else "linear"
    )
    figure.legend(loc="outside right upper")
    _save(figure, path, force)
