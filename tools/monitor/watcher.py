"""The monitor's API over one graph."""

import json
from typing import Any
from urllib.parse import parse_qs, urlsplit

from aodflow.blocks import Awgn, Block, Kind
from aodflow.blocks.multipath import MultipathBlock
from aodflow.dsp.errors import InputError, unknown_name
from aodflow.dsp.files.results import csv_lines
from aodflow.flowgraphs.endpoints import LinkIn
from aodflow.flowgraphs.graph import Flowgraph
from aodflow.flowgraphs.run import Run
from aodflow.tools.monitor.drawings import drawing_of_codebook, drawing_of_window
from aodflow.tools.monitor.history import History
from aodflow.tools.monitor.server import Reply

_CONTROLLED: dict[str, Kind | type[Block]] = {
    "snapshots": Kind.COVARIANCES,
    "paths": Kind.ESTIMATES,
    "aod_deg": MultipathBlock,
    "elevation_deg": MultipathBlock,
    "snr_db": Awgn,
}
"""Each control is the live parameter of its name, in a block of this type or with this output."""
_PER_PATH = ("aod_deg", "elevation_deg")


def _serves(block: Block, control: str) -> bool:
    wanted, parameter = _CONTROLLED[control], block.parameters().get(control)
    fits = wanted in block.outputs if isinstance(wanted, Kind) else isinstance(block, wanted)
    return fits and parameter is not None and parameter.live and not getattr(block, "path_list", None)


class Watcher:
    """Taps the results of the block `giver`, over live links that cannot slow the graph."""

    def __init__(self, graph: Flowgraph, giver: str | None, title: str) -> None:
        self.run: Run | None = None
        self._title, self._history = title, History()
        self._history.check()
        feeders = {link.sink: link.source for link in graph.links() if link.kind != Kind.CONTROL}
        upstream = [giver] if giver else []
        while upstream and upstream[-1] in feeders:
            upstream.append(feeders[upstream[-1]])
        self._controlled = {
            control: name
            for name in reversed(upstream or graph.blocks)
            for control in _CONTROLLED
            if _serves(graph.blocks[name], control)
        }
        self._values = {control: getattr(graph.blocks[name], control) for control, name in self._controlled.items()}
        self._covariances = self._history
        if giver is not None:
            self._tap(graph, upstream)

    def _tap(self, graph: Flowgraph, upstream: list[str]) -> None:
        """Link to the results of the first of these blocks, and to the nearest that makes covariances."""
        giver = upstream[0]
        graph.add(self._history, None if "monitor" in graph.blocks else "monitor")
        results = Kind.TRACKS if Kind.TRACKS in graph.output_kinds(giver) else Kind.ESTIMATES
        graph.connect(giver, self._history, kind=results)
        for name in upstream:
            if Kind.COVARIANCES in graph.blocks[name].output_kinds() and not isinstance(graph.blocks[name], LinkIn):
                if name == giver:  # a link is known by its ends, so two must not share both
                    self._covariances = History()
                    self._covariances.check()
                    graph.add(self._covariances, None if "spectrum" in graph.blocks else "spectrum")
                graph.connect(name, self._covariances, kind=Kind.COVARIANCES)
                return

    def answer(self, target: str, body: bytes | None) -> Reply:
        history = self._history
        try:
            path, query = urlsplit(target).path, parse_qs(urlsplit(target).query)
            if body is not None:
                return (
                    self._control(json.loads(body)) if path == "/api/control" else Reply.error(404, "no such control")
                )
            if path == "/api/state":
                return Reply.json(self._state(int(query.get("after", ["0"])[0]), query.get("codebook", [""])[0]))
        except (ValueError, RecursionError) as error:
            return Reply.error(400, str(error))
        except RuntimeError as error:
            return Reply.error(503, str(error))
        if path == "/api/latest":
            if history.latest is None:
                return Reply.error(503, "there is no estimate yet")
            return Reply.json(history.latest | ({"stale_s": round(history.age_s or 0, 1)} if history.stalled else {}))
        if path == "/api/history.csv":
            return Reply(
                200, "text/csv; charset=utf-8", "".join(csv_lines(history.rows_after(0)[1], header=True)).encode()
            )
        if path == "/api/title":
            return Reply(200, "text/plain; charset=utf-8", self._title.encode(errors="replace"))
        if path == "/metrics":
            from aodflow.tools.monitor.metrics import metrics

            return metrics(history, self._stats())
        return Reply.error(404, "no such page")

    def _stats(self) -> dict[str, Any]:
        return self.run.stats() if self.run else {"elapsed_s": 0.0, "blocks": {}, "links": {}}

    def _controls(self) -> dict[str, Any]:
        """The controls on offer, with their values. Only a panel can show an elevation."""
        codebook, values = self._history.codebook, dict(self._values)
        elevations = values.pop("elevation_deg", None) or [0.0]
        if "elevation_deg" in self._values and codebook is not None and codebook.array.axes > 1:
            values["elevation_deg"] = elevations * len(values["aod_deg"]) if len(elevations) == 1 else elevations
        return values

    def _control(self, changes: Any) -> Reply:
        if not isinstance(changes, dict) or self.run is None:
            raise InputError('a control is a JSON object, such as {"snr_db": 0}')
        for control, value in changes.items():
            if control not in (before := self._controls()):
                raise unknown_name("control", control, before)
            try:
                self.run.set(self._controlled[control], control, value)
            except OverflowError:
                raise InputError(f"{control} is out of range") from None
            if isinstance(value, list) and len(value) == len(before[control]):
                value = [old if new is None else new for new, old in zip(value, before[control], strict=True)]
            self._values[control] = [value] if control in _PER_PATH and not isinstance(value, list) else value
        return Reply.json(self._controls())

    def _state(self, after: int, known_codebook: str) -> dict[str, Any]:
        history, codebook, window = self._history, self._history.codebook, self._covariances.covariance
        serial, rows = history.rows_after(after)
        state = {"title": self._title, "run": id(self), "serial": serial, "rows": rows, "latest": history.latest}
        state |= {"age_s": history.age_s, "stalled": history.stalled, "controls": self._controls(), **self._stats()}
        if codebook is not None and codebook.id != known_codebook:
            state["codebook"] = drawing_of_codebook(codebook)
        if window is not None and window.codebook is not None:
            state |= drawing_of_window(window.data["matrix"][0], window.codebook, codebook)
        return state
