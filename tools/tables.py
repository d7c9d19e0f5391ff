"""Results and run statistics as tables for people."""

import math
import time
from collections import deque
from collections.abc import Iterator
from typing import Any

from rich import box
from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

from aodflow.blocks.files.results import ResultSink
from aodflow.blocks.stream import Chunk
from aodflow.tools.matching import BAR_OF, TRUTH_OF, matched_truth, with_aligned_truth

_LIVE_ROWS = 12
_LIVE_LINES = 18
_REDRAW_S = 0.1
_TITLES = {"elevation_deg": "elevation (deg)", "delay_ns": "delay ns, *first"}


def _further(row: dict[str, Any]) -> list[str]:
    """What the row gives beyond one angle. With any, each path has its own line, to keep the table narrow."""
    return [name for name in ("elevation_deg", "delay_ns") if name in row]


def _heading(row: dict[str, Any]) -> str:
    if further := _further(row):
        titles = {"aod_deg": "azimuth (deg)" if "elevation_deg" in row else "angle (deg)"} | _TITLES
        columns = "".join(f"{titles[name]:>16} " for name in ("aod_deg", *further))
        return f"{'window':>8}  {'status':13}{columns}SNR dB" + ("   truth" if "truth_deg" in row else "")
    truth = "  truth (deg)" if "truth_deg" in row else ""
    title, width = ("angle ± std (deg), SNR and range", 37) if "range_m" in row else ("angle ± std (deg) and SNR", 28)
    return f"{'window':>8}  {'status':13}  {title:{width * max(1, len(row['aod_deg'])) - 2}}{truth}".rstrip()


def _cell(row: dict[str, Any], path: int) -> str:
    """A path's own status is shown wherever the window's is not `ok`."""
    text = f"{row['aod_deg'][path]:8.3f} ± {row['std_deg'][path]:6.3f} {row['snr_db'][path]:5.1f} dB"
    if "range_m" in row:
        text += f"{'far':>9}" if row["range_m"][path] is None else f" {row['range_m'][path]:6.2f} m"
    return text if row["status"] == "ok" else f"{text} ({row['path_status'][path]})"


def _path_lines(row: dict[str, Any]) -> list[str]:
    """A line for each path, with its own status, and a star on the delay of the first to arrive."""
    names, truths, lines = ["aod_deg", *_further(row)], matched_truth(row), []
    for path, status in enumerate(row["path_status"]):
        text = f"{status:13}"
        for name in names:
            digits, bar = 3 if name != "delay_ns" else 2 if abs(row[name][path]) < 1000 else 1, row[BAR_OF[name]][path]
            value = f"{row[name][path]:.{digits}f} ± {math.inf if bar is None else bar:.{digits}f}"
            text += f"{value:>16}" + ("*" if name == "delay_ns" and path == row["first_path"] else " ")
        text += f"{row['snr_db'][path]:6.1f}"
        if truths:
            text += " " + "".join(
                f" {row[TRUTH_OF[name]][truths[path]]:7.2f}" for name in names if TRUTH_OF[name] in row
            )
        lines.append(text)
    return lines


def _track(track: dict[str, Any]) -> str:
    return f"#{track['id']} " + ", ".join(f"{track[name]:.3f}" for name in TRUTH_OF if name in track)


def _line(row: dict[str, Any]) -> str:
    start = f"{row['window']:8d}  "
    notes = [_track(track) for track in row.get("tracks", [])]
    notes += ["(after a gap)"] * row.get("after_gap", False) + ([row["block"]] if "block" in row else [])
    if _further(row):
        if set(row["path_status"]) != {row["status"]}:
            notes.insert(0, f"(the window is {row['status']})")
        return start + f"\n{'':{len(start)}}".join(
            _path_lines(with_aligned_truth(row)) + (["  ".join(notes)] if notes else [])
        )
    cells = [_cell(row, path) for path in range(len(row["aod_deg"]))] or [f"{'-':>8}{'':18}"]
    if row.keys() & TRUTH_OF.values() == {"truth_deg"}:
        cells.append(", ".join(f"{angle:.3f}" for angle in row["truth_deg"]))
    return f"{start}{row['status']:13}  " + "  ".join(cells + notes)


class TableSink(ResultSink):
    """Writes a line for each window, or for each path if it has an elevation or a delay."""

    _headed: list[str] | None = None

    def _lines(self, rows: list[dict[str, Any]]) -> Iterator[str]:
        for row in rows:
            # A first window with no paths does not show which columns are to come.
            if self._headed is None or (row["aod_deg"] and _further(row) != self._headed):
                self._headed = _further(row)
                yield _heading(row) + "\n"
            yield _line(row) + "\n"


class LiveTableSink(ResultSink):
    """Shows the latest windows in place on a terminal."""

    def start(self) -> None:
        super().start()
        self._rows: deque[dict[str, Any]] = deque(maxlen=_LIVE_ROWS)
        self._drawn = 0.0
        self._live = Live(auto_refresh=False)
        self._live.start()

    def work(self, chunk: Chunk) -> None:
        self._rows += self._formatter.rows(chunk, every=max(1, len(chunk) // _LIVE_ROWS))
        if time.monotonic() - self._drawn > _REDRAW_S:
            self._draw()

    def _draw(self) -> None:
        lines = [Text(_line(row), "" if set(row["path_status"]) == {"ok"} else "yellow") for row in self._rows]
        while len(lines) > 1 and sum(line.plain.count("\n") + 1 for line in lines) > _LIVE_LINES:
            del lines[0]
        headed = next((row for row in reversed(self._rows) if _further(row)), self._rows[-1])
        text = Text("\n", no_wrap=True).join([Text(_heading(headed), "bold"), *lines])
        self._live.update(text, refresh=True)
        self._drawn = time.monotonic()

    def close(self) -> None:
        if self._rows:
            self._draw()
        self._live.stop()


def show_stats(stats: dict[str, Any]) -> None:
    """Each block's share of the processor time, and each link's counts, on standard error."""
    total = sum(block["busy_s"] for block in stats["blocks"].values()) or 1.0
    blocks = Table("block", "share", "busy (s)", "counters", box=box.SIMPLE)
    for name, block in stats["blocks"].items():
        counters = ", ".join(f"{key} {value:.12g}" for key, value in block["counters"].items())
        blocks.add_row(Text(name), f"{block['busy_s'] / total:.0%}", f"{block['busy_s']:.3f}", Text(counters))
    links = Table("link", "sent", "received", "lost", "items/s", box=box.SIMPLE)
    for name, link in stats["links"].items():
        counts = (f"{link[key]:.0f}" if key in link else "-" for key in ("sent", "received", "lost"))
        links.add_row(
            Text(name), *counts, f"{link.get('received', link.get('sent', 0)) / max(stats['elapsed_s'], 1e-9):.4g}"
        )
    Console(stderr=True).print(blocks, links, f"{stats['elapsed_s']:.3f} s in all", highlight=False)
