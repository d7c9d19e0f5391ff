"""The figure of a saved run."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from aodflow.tools.figures import save_figure
from aodflow.tools.matching import BAR_OF, TRUTH_OF, matched_truth, reference_path, with_aligned_truth

Point = dict[str, Any]
"""A path, a true path or a track in one window: whichever values it has, by the names of the axes."""

_Z95 = 1.96
_LABELS = {
    "window": "window",
    "time_s": "time (s)",
    "aod_deg": "angle of departure (degrees)",
    "aod_deg error": "error (degrees)",
    "delay_ns": "delay (ns)",
    "excess_ns": "delay after the first path (ns)",
    "snr_db": "SNR per element (dB)",
}
_PANEL_LABELS = {
    "aod_deg": "azimuth (degrees)",
    "aod_deg error": "azimuth error\n(degrees)",
    "elevation_deg": "elevation (degrees)",
    "elevation_deg error": "elevation error\n(degrees)",
    "snr_db": "SNR per\nelement (dB)",
}
_VIEWS = {"elevation_deg": ("aod_deg", "elevation_deg"), "delay_ns": ("excess_ns", "aod_deg")}
_PATH_STYLES: dict[str, dict[str, Any]] = {
    "estimate, 95% interval": {"color": "C0", "fmt": ".", "markersize": 3},
    "first trusted path": {"color": "C2", "fmt": "*", "markersize": 4},
    "path not ok": {"color": "C3", "fmt": ".", "markersize": 3},
}
_TRACK_COLOURS = ("C1", "C4", "C5", "C6", "C9")
_MOST_TRACKS_NAMED = 8


class _Run(NamedTuple):
    paths: dict[str, list[Point]]
    truth: list[Point]
    tracks: dict[int, list[Point]]


def plot_run(rows: Sequence[dict[str, Any]], path: Path, force: bool) -> None:
    """Angles and delays over time with their 95% bars, the tracks and the truth; below, errors if known, and SNRs.

    Beside them are elevation against azimuth and the angle against delay, if the rows have these.
    """
    clock = "time_s" if all("time_s" in row for row in rows) else "window"
    shown = [name for name in TRUTH_OF if any(name in row for row in rows)]
    # A delay has no error to show, since it counts from the receiver's own timing.
    errors = [f"{name} error" for name in shown if name != "delay_ns" and any(row.get(TRUTH_OF[name]) for row in rows)]
    views = [_VIEWS[name] for name in shown if name in _VIEWS]
    stacked, heights = [*shown, *errors, "snr_db"], [2] * len(shown) + [1] * (len(errors) + 1)
    figure = Figure((14, 2 + 1.2 * sum(heights)) if views else (11, 2 * sum(heights)), layout="constrained")
    columns = figure.add_gridspec(1, 1 + bool(views), width_ratios=[3, 2][: 1 + bool(views)])
    stack = columns[0].subgridspec(len(stacked), 1, height_ratios=heights).subplots(sharex=True, squeeze=False)[:, 0]
    run, labels = _gathered(rows, clock), _LABELS | (_PANEL_LABELS if "elevation_deg" in shown else {})
    for axes, name in zip(stack, stacked, strict=True):
        _draw(axes, run, clock, name)
        axes.set_ylabel(labels[name])
    stack[-1].set_xlabel(labels[clock])
    if empty := [row[clock] for row in rows if not row["aod_deg"]]:
        along_the_foot = stack[0].get_xaxis_transform()
        stack[0].plot(empty, np.full(len(empty), 0.02), "|", color="grey", transform=along_the_foot, label="no angles")
    if views:
        for place, (x, y) in zip(iter(columns[1].subgridspec(len(views), 1)), views, strict=True):
            axes = figure.add_subplot(place, xlabel=labels[x], ylabel=labels[y])
            _draw(axes, run, x, y, truth_size=1.5)
        handles, names = stack[0].get_legend_handles_labels()
        figure.legend(handles, names, loc="outside upper center", ncols=7, markerscale=3)
    else:
        stack[0].legend(loc="upper left", bbox_to_anchor=(1, 1), markerscale=3)
    save_figure(figure, path, force)


def _gathered(rows: Sequence[dict[str, Any]], clock: str) -> _Run:
    run = _Run({label: [] for label in _PATH_STYLES}, [], defaultdict(list))
    trusted, first, doubtful = run.paths.values()
    for row in map(with_aligned_truth, rows):
        when, truths = {clock: row[clock]}, matched_truth(row)
        origin_ns = row["delay_ns"][reference_path(row)] if row.get("delay_ns") else None
        for path, status in enumerate(row["path_status"]):
            point = when | {"snr_db": row["snr_db"][path]}
            for name in TRUTH_OF.keys() & row.keys():
                point[name] = row[name][path]
                point[f"{name} bar"] = point[f"{name} error bar"] = _Z95 * (row[BAR_OF[name]][path] or np.nan)
                if truths and TRUTH_OF[name] in row:
                    point[f"{name} error"] = point[name] - row[TRUTH_OF[name]][truths[path]]
            (doubtful if status != "ok" else first if path == row.get("first_path") else trusted).append(
                _with_excess(point, origin_ns)
            )
        for path in range(len(row.get("truth_deg", ()))):
            point = when | {name: row[truth][path] for name, truth in TRUTH_OF.items() if truth in row}
            run.truth.append(_with_excess(point, origin_ns))
        for track in row.get("tracks", ()):
            run.tracks[track["id"]].append(when | track)
    return run


def _with_excess(point: Point, origin_ns: float | None) -> Point:
    """The receiver's timing may jump between windows, and the delay after the first path does not."""
    if origin_ns is None or "delay_ns" not in point:
        return {name: value for name, value in point.items() if name != "delay_ns"}
    bar = {"excess_ns bar": point["delay_ns bar"]} if "delay_ns bar" in point else {}
    return point | {"excess_ns": point["delay_ns"] - origin_ns} | bar


def _draw(axes: Axes, run: _Run, x: str, y: str, truth_size: float = 0.6) -> None:
    """Everything that has both `x` and `y`."""

    def columns(points: list[Point], *more: str) -> list[Any]:
        having = [point for point in points if x in point and y in point]
        return [[point[name] for point in having] if having and name in having[0] else None for name in (x, y, *more)]

    for label, points in run.paths.items():
        if (values := columns(points, f"{y} bar", f"{x} bar"))[0]:
            axes.errorbar(*values, label=label, elinewidth=0.4, rasterized=True, **_PATH_STYLES[label])
    if (values := columns(run.truth))[0]:
        axes.plot(*values, "k.", markersize=truth_size, label="truth", zorder=4, rasterized=True)
    for number, (name, course) in enumerate(run.tracks.items()):
        if (values := columns(course))[0]:
            label = f"track {name}" if number < _MOST_TRACKS_NAMED else ""
            axes.plot(*values, _TRACK_COLOURS[number % len(_TRACK_COLOURS)], linewidth=1, zorder=3, label=label)
