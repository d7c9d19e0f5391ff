"""Results and run statistics as tables for people."""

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

_LIVE_ROWS = 12
_REDRAW_S = 0.1


def _heading(row: dict[str, Any]) -> str:
    truth = "  truth (deg)" if "truth_deg" in row else ""
    title, width = ("angle ± std (deg), SNR and range", 37) if "range_m" in row else ("angle ± std (deg) and SNR", 28)
    return f"{'window':>8}  {'status':13}  {title:{width * max(1, len(row['aod_deg'])) - 2}}{truth}".rstrip()


def _cell(row: dict[str, Any], path: int) -> str:
    """A path's own status is shown wherever the window's is not `ok`."""
    text = f"{row['aod_deg'][path]:8.3f} ± {row['std_deg'][path]:6.3f} {row['snr_db'][path]:5.1f} dB"
    if "range_m" in row:
        text += f"{'far':>9}" if row["range_m"][path] is None else f" {row['range_m'][path]:6.2f} m"
    return text if row["status"] == "ok" else f"{text} ({row['path_status'][path]})"


def _line(row: dict[str, Any]) -> str:
    cells = [_cell(row, path) for path in range(len(row["aod_deg"]))] or [f"{'-':>8}{'':18}"]
    cells += [", ".join(f"{angle:.3f}" for angle in row["truth_deg"])] if "truth_deg" in row else []
    cells += [f"#{track['id']} {track['aod_deg']:.3f}" for track in row.get("tracks", [])]
    cells += ["(after a gap)"] * row.get("after_gap", False) + ([row["block"]] if "block" in row else [])
    return f"{row['window']:8d}  {row['status']:13}  " + "  ".join(cells)


class TableSink(ResultSink):
    """Writes a line for each window."""

    def _lines(self, rows: list[dict[str, Any]]) -> Iterator[str]:
        heading = [] if self._file.size else [_heading(rows[0])]
        return (line + "\n" for line in [*heading, *map(_line, rows)])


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
        text = Text("\n", no_wrap=True).join([Text(_heading(self._rows[-1]), "bold"), *lines])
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
