"""The monitor's API over one graph."""

import json
from typing import Any
from urllib.parse import parse_qs, urlsplit

import numpy as np

from aodflow.blocks import Awgn, Block, CovarianceAccumulator, EspritSink, Kind
from aodflow.blocks.channel import MultipathBlock
from aodflow.dsp.errors import InputError, unknown_name
from aodflow.dsp.estimation.spectrum import beam_gains_db, spatial_spectrum_db
from aodflow.dsp.files.results import csv_lines
from aodflow.dsp.model.codebook import Codebook
from aodflow.dsp.model.reading import as_sent
from aodflow.flowgraphs.graph import Flowgraph
from aodflow.flowgraphs.run import Run
from aodflow.tools.monitor.history import History
from aodflow.tools.monitor.server import Reply

_CONTROLLED: dict[str, type[Block]] = {
    "snapshots": CovarianceAccumulator,
    "paths": EspritSink,
    "aod_deg": MultipathBlock,
    "snr_db": Awgn,
}
_ANGLES_DEG = np.linspace(-90, 90, 721)
_MOST_BEAMS_DRAWN = 64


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
            for control, type_ in _CONTROLLED.items()
            if isinstance(graph.blocks[name], type_) and not getattr(graph.blocks[name], "path_list", None)
        }
        self._values = {control: getattr(graph.blocks[name], control) for control, name in self._controlled.items()}
        if giver is not None:
            graph.add(self._history, None if "monitor" in graph.blocks else "monitor")
            graph.connect(giver, self._history)
            if "snapshots" in self._controlled:
                graph.connect(self._controlled["snapshots"], self._history)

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

    def _control(self, changes: Any) -> Reply:
        if not isinstance(changes, dict) or self.run is None:
            raise InputError('a control is a JSON object, such as {"snr_db": 0}')
        for control, value in changes.items():
            if control not in self._controlled:
                raise unknown_name("control", control, self._controlled)
            try:
                self.run.set(self._controlled[control], control, value)
            except OverflowError:
                raise InputError(f"{control} is out of range") from None
            if isinstance(value, list) and len(value) == len(self._values[control]):
                value = [old if new is None else new for new, old in zip(value, self._values[control], strict=True)]
            self._values[control] = [value] if control == "aod_deg" and not isinstance(value, list) else value
        return Reply.json(self._values)

    def _state(self, after: int, known_codebook: str) -> dict[str, Any]:
        history, codebook = self._history, self._history.codebook
        serial, rows = history.rows_after(after)
        state = {"title": self._title, "run": id(self), "serial": serial, "rows": rows, "latest": history.latest}
        state |= {"age_s": history.age_s, "stalled": history.stalled, "controls": self._values, **self._stats()}
        if codebook is not None and codebook.id != known_codebook:
            state["codebook"] = _drawing_of(codebook)
        window = history.covariance
        if window is not None and window.codebook is not None:
            matrix = window.data["matrix"][0]
            if np.isfinite(matrix).all() and np.trace(matrix).real > 0:
                calibrated = (
                    codebook
                    if codebook and as_sent(codebook).weights_id == window.codebook.weights_id
                    else window.codebook
                )
                eigenvalues = np.linalg.eigvalsh(matrix)[::-1]
                floor = max(np.median(eigenvalues[len(eigenvalues) // 2 :]), 1e-12 * eigenvalues[0])
                state["eigenvalues_db"] = (10 * np.log10(np.maximum(eigenvalues / floor, 0.1))).round(1).tolist()
                state["spectrum_db"] = spatial_spectrum_db(calibrated, matrix, _ANGLES_DEG).round(1).tolist()
        return state


def _drawing_of(codebook: Codebook) -> dict[str, Any]:
    gains = beam_gains_db(codebook, _ANGLES_DEG).T[:: -(-codebook.beams // _MOST_BEAMS_DRAWN)]
    return {
        "id": codebook.id,
        "beams": codebook.beams,
        "intervals_deg": codebook.intervals_deg,
        "gains_db": gains.round(1).tolist(),
    }
