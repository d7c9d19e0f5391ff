"""Results of a panel with delays, made by hand so that they need no estimator."""

import contextlib
from dataclasses import replace

import numpy as np

from aodflow.blocks import Block, Chunk, Kind, PrecoderSource, Tag, param
from aodflow.blocks.records import covariance_dtype, track_dtype
from aodflow.dsp import Codebook, Status, Upa
from aodflow.flowgraphs import Flowgraph
from aodflow.tools.monitor.server import MonitorServer
from aodflow.tools.monitor.watcher import Watcher

TRUTH = {
    "time_s": 0.0,
    "aod_deg": [25.0, -10.0],
    "rate_deg_s": [0.0, 4.0],
    "elevation_deg": [-12.0, 5.0],
    "elevation_rate_deg_s": [0.0, 2.0],
    "delay_ns": [80.0, 30.0],
}
"""A reflection, and a moving direct path that comes first in the rows."""


def panel_codebook(rows=8, columns=8):
    """DFT beams: four in elevation by five in azimuth."""
    down, across = (
        np.exp(-2j * np.pi * np.outer(np.arange(size), beams) / size)
        for size, beams in ((rows, [-1.5, -0.5, 0.5, 1.5]), (columns, [-1.5, -0.5, 0.5, 1.5, 2.5]))
    )
    return Codebook(np.kron(down, across), Upa(rows, columns), [(-16, 0, 0, 12), (20, 30, -17, -7)])


def panel_tracks(windows=20, rate=10.0):
    """Tracked estimates of `TRUTH`. Window 1 is empty; 2 trusts only the reflection, and 3 no path."""
    rng, time_s = np.random.default_rng(0), np.arange(windows) / rate
    records = np.zeros(windows, track_dtype(2))
    records["window"], records["time_s"], records["snr_db"] = np.arange(windows), time_s, [4, 10]
    records["range_m"] = records["range_std_m"] = np.nan
    records["count"] = records["track_count"] = 2
    records["track_id"][:, :2] = 1, 2
    for name, bar, rates, std in (
        ("aod_deg", "std_deg", TRUTH["rate_deg_s"], 0.2),
        ("elevation_deg", "elevation_std_deg", TRUTH["elevation_rate_deg_s"], 0.3),
        ("delay_ns", "delay_std_ns", [0, 0], 0.5),
    ):
        true = (TRUTH[name] + np.outer(time_s, rates))[:, ::-1]
        records[name], records[bar] = true + std * rng.standard_normal((windows, 2)), std
        if name != "delay_ns":
            records[f"track_{name}"][:, :2], records[f"track_{bar}"] = true, std / 2
    records["track_rate_deg_s"][:, 0], records["track_elevation_rate_deg_s"][:, 0] = 4, 2
    records["count"][1], records["first_path"][1:4] = 0, [-1, 1, -1]
    records["status"][1:4] = Status.NO_SIGNAL, Status.WEAK_PATH, Status.POOR_FIT
    records["path_status"][2, 0], records["path_status"][3] = Status.WEAK_PATH, Status.POOR_FIT
    return Chunk(Kind.TRACKS, records, codebook=panel_codebook(), tags=(Tag(0, "truth", TRUTH),), rate=rate)


class Replay(Block):
    """Gives the windows of `panel_tracks` with their covariances, one for each chunk, and then repeats the last."""

    inputs = (Kind.PILOTS,)
    outputs = (Kind.TRACKS, Kind.COVARIANCES)

    windows: int = param(default=20)

    def start(self):
        self._tracks, self._sent = panel_tracks(self.windows), 0

    def work(self, chunk):
        place = min(self._sent, self.windows - 1)
        window = replace(self._tracks.cut(place, place + 1), start=self._sent)
        window = window.with_data(window.data.copy())
        window.data["window"] = self._sent
        (record,) = window.data
        paths = window.codebook.response(np.c_[record["aod_deg"], record["elevation_deg"]])
        covariance = np.ones(1, covariance_dtype(window.codebook.beams))
        covariance["matrix"] = paths.T * 10 ** (record["snr_db"] / 10) @ paths.conj() + np.eye(paths.shape[1])
        self._sent += 1
        return window.with_data(covariance, Kind.COVARIANCES), window


def replay_graph(**options):
    return Flowgraph().chain(source=PrecoderSource(codebook=panel_codebook(), realtime=True), replay=Replay(**options))


@contextlib.contextmanager
def watched(graph, giver):
    """The monitor's address and its watcher, while the graph runs."""
    watcher = Watcher(graph, giver, "panel")
    with MonitorServer("127.0.0.1:0", watcher.answer) as server, graph.start() as watcher.run:
        server.serve()
        yield f"http://127.0.0.1:{server.server_address[1]}/", watcher
