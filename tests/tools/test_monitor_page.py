"""The page, in real headless Chromium."""

import json
import os
import subprocess
from pathlib import Path
from urllib.request import urlopen

import pytest
from selenium import webdriver
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.support.ui import Select, WebDriverWait

from aodflow.blocks import Awgn, CovarianceAccumulator, EspritSink, MisoChannel, PrecoderSource
from aodflow.dsp.files.results import read_results
from aodflow.flowgraphs import Flowgraph, ready_flowgraphs
from support.needs import program
from support.processes import free_port, monitor_address, running
from support.results import panel_codebook, replay_graph, watched

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)
MARKUP = "<img src=x onerror=alert(1)>"


class Page:
    def __init__(self, driver):
        self.driver = driver

    def find(self, selector):
        return self.driver.find_element("css selector", selector)

    def value(self, expression):
        return self.driver.execute_script(f"return {expression}")

    def until(self, expression):
        WebDriverWait(self.driver, 90, 0.1).until(lambda _: self.value(expression), expression)

    def until_state(self, name):
        self.until(f"document.getElementById('state').dataset.state == '{name}'")

    def set(self, control, value):
        field = self.find(f"[data-control={control}] input")
        field.clear()
        field.send_keys(str(value))
        self.find(f"[data-control={control}] button").click()

    def assert_clean(self, address):
        assert [entry for entry in self.driver.get_log("browser") if entry["level"] in ("SEVERE", "WARNING")] == []
        events = [json.loads(entry["message"])["message"] for entry in self.driver.get_log("performance")]
        sent = [event["params"] for event in events if event["method"] == "Network.requestWillBeSent"]
        urls = {each["request"]["url"] for each in sent if each["documentURL"].startswith("http")}
        assert len(urls) > 5 and all(url.startswith((address, "data:")) for url in urls)


@pytest.fixture
def page(tmp_path):
    options = webdriver.ChromeOptions()
    options.binary_location = program("chromium")
    for flag in [*FLAGS.split(), "--window-size=1366,1100", *["--no-sandbox"] * (os.geteuid() == 0)]:
        options.add_argument(flag)
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    options.add_experimental_option("prefs", {"download.default_directory": str(tmp_path)})
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, Service(program("chromedriver"))) as driver:
        yield Page(driver)


def test_the_plots_follow_a_moved_path_and_every_control_works(page):
    with running("run", "two-path", "--monitor=:0", stdout=subprocess.DEVNULL) as graph:
        page.driver.get(address := monitor_address(graph))
        page.until_state("ok")
        page.until("Math.abs(plots.current.data.angle[1] - 70) < 0.1 && plots.eigenvalues.data.level.length == 8")
        assert not any(page.find(f"#{name}-section").is_displayed() for name in ("directions", "delays"))
        Select(page.find("[data-control=aod_deg] select")).select_by_index(1)
        page.set("aod_deg", 68)
        page.until(
            "Math.abs(plots.current.data.angle[1] - 68) < 0.1 && Math.abs(plots.course.data.angle.at(-1) - 68) < 0.1"
        )
        assert page.value("[plots.truth.data.angle.at(-1), plots.intervals.data.low, plots.spectra.length > 0]") == [
            68,
            [17, 67],
            True,
        ]

        bar = "(plots.current.data.high[0] - plots.current.data.low[0])"
        page.set("snapshots", 500)
        page.until(f"{bar} < 0.007")  # 0.015 with 50
        page.set("snapshots", 50)
        page.set("snr_db", -60)
        page.until_state("no-signal")
        page.set("snr_db", 10)
        page.set("paths", 1)
        page.until_state("poor-fit")
        page.set("paths", "")
        page.until_state("ok")
        Select(page.find("#focus")).select_by_index(1)
        assert page.value("plots.truth.data.angle.every((angle) => angle == 20)")

        page.find("#pause").click()
        shown, polled = page.find("#window").text, page.value("performance.clearResourceTimings() ?? 0")
        page.until(f"performance.getEntriesByType('resource').length > {polled + 3}")
        assert (page.find("#window").text, page.find("body").get_attribute("class")) == (shown, "old")
        page.find("#pause").click()
        page.until(f"document.getElementById('window').textContent > {shown}")

        page.find("#download").click()
        WebDriverWait(page.driver, 60, 0.1).until(
            lambda _: Path("aodflow.csv").exists() and Path("aodflow.csv").stat().st_size
        )
        assert {"ok", "no-signal", "poor-fit"} <= {row["status"] for row in read_results(Path("aodflow.csv"))}
        page.driver.execute_cdp_cmd(
            "Emulation.setDeviceMetricsOverride", {"width": 380, "height": 800, "deviceScaleFactor": 1, "mobile": True}
        )
        page.until("innerWidth == 380 && document.documentElement.scrollWidth <= 380")
        page.assert_clean(address)


def test_old_data_never_looks_live_and_names_stay_text(page):
    link = f"--set=link.address=tcp://127.0.0.1:{free_port()}"
    text = ready_flowgraphs()["receiver"].read_text()
    Path(f"{MARKUP}.toml").write_text(
        text.replace('"esprit"]', f'"{MARKUP}"]').replace("blocks.esprit", f'blocks."{MARKUP}"')
    )
    with running("run", f"{MARKUP}.toml", link, "--monitor=:0", stdout=subprocess.DEVNULL) as receiver:
        page.driver.get(address := monitor_address(receiver))
        page.until("document.getElementById('state').textContent.startsWith('Waiting')")
        for _ in range(2):
            with running("run", "transmitter", link, "--realtime"):
                page.until_state("ok")
            page.until_state("stalled")
            assert page.find("body").get_attribute("class") == "old"
        assert MARKUP in page.find("#title").text and MARKUP in page.find("#links").text
        assert page.value("document.images.length") == 0
        page.assert_clean(address)
    page.until_state("lost")


def test_each_path_shows_its_own_status_and_range(page):
    settings = [
        "source.design={ method = 'dft', intervals_deg = [[0, 45]] }",
        "channel.aod_deg=[20.6, 52]",
        "channel.conditions={ range_m = [4, 1e6], carrier_hz = 28e9 }",
        "esprit.near_field=true",
        "esprit.carrier_hz=28e9",
    ]
    with running(
        "run", "two-path", "--monitor=:0", *(f"--set={each}" for each in settings), stdout=subprocess.DEVNULL
    ) as graph:
        page.driver.get(address := monitor_address(graph))
        page.until("document.getElementById('state').textContent.includes('1 of 2 paths trusted')")
        page.until(
            "[...document.querySelectorAll('#angles tbody tr')].map((row) => row.className).join() == ',doubtful'"
        )
        page.until("/ m[^]*outside-beams/.test(document.getElementById('angles').innerText)")
        page.until("new Set(plots.current.data.colour).size == 2")
        with urlopen(address.split("#")[0].rstrip("/") + "/metrics") as reply:
            angles = [line for line in reply.read().decode().splitlines() if line.startswith("aodflow_aod_degrees")]
        assert len(angles) == 1 and float(angles[0].split()[1]) == pytest.approx(20.6, abs=0.05)
        page.assert_clean(address)


def test_a_panel_shows_its_paths_by_direction_and_by_delay(page):
    with watched(replay_graph(), "replay") as (address, _):
        page.driver.get(address)
        page.until(
            "Math.abs(plots.directions?.truth.data.x[0] + 2.4) < 1e-6 && plots.directions.spectrum.data.x.length"
        )
        paths, truth = page.value("[plots.directions.paths.data, plots.directions.truth.data]")
        assert paths["x"] + paths["y"] == pytest.approx(truth["x"] + truth["y"], abs=1) and truth["y"] == [8.8, -12]
        assert paths["top"][0] - paths["bottom"][0] == pytest.approx(2 * 1.96 * 0.3)
        assert page.value("plots.directions.intervals.data.bottom") == [0, -17]
        assert page.value("plots.directions.tracks.data.y.map((track) => track.at(-1))") == [8.8, -12]
        assert page.value("plots.elevations.truth.data.angle.at(-1)") == -12
        delays = page.value("plots.delays.paths.data")
        assert delays["delay"] == pytest.approx([0, 50], abs=2) and delays["marker"] == ["star", "circle"]
        assert page.find("#angles").text.count("first") == 1 and "el -11.399°" in page.find("#angles").text
        shown = [page.find(f"#{name}").is_displayed() for name in ("directions", "delays", "beams", "waterfall")]
        assert shown == [True, True, False, False]
        page.driver.execute_cdp_cmd(
            "Emulation.setDeviceMetricsOverride", {"width": 390, "height": 800, "deviceScaleFactor": 1, "mobile": True}
        )
        page.until("innerWidth == 390 && document.documentElement.scrollWidth <= 390")
        page.assert_clean(address)


def test_a_path_of_a_panel_follows_the_elevation_control(page):
    graph = Flowgraph().chain(
        PrecoderSource(codebook=panel_codebook(), realtime=True),
        MisoChannel(aod_deg=[-8, 25]),
        Awgn(snr_db=10),
        CovarianceAccumulator(),
        esprit=EspritSink(paths=2),
    )
    with watched(graph, "esprit") as (address, watcher):
        page.driver.get(address)
        page.until("plots.directions?.paths.data.y.length == 2")
        Select(page.find("[data-control=elevation_deg] select")).select_by_index(1)
        page.set("elevation_deg", -12)
        page.until("Math.abs(plots.directions.paths.data.y[1] + 12) + Math.abs(plots.directions.paths.data.y[0]) < 0.2")
        assert json.loads(watcher.answer("/api/control", b"{}").body)["elevation_deg"] == [0, -12]
        assert not page.find("#delays").is_displayed()
        page.assert_clean(address)


def test_the_ready_panel_shows_each_path_beside_its_own_truth(page):
    with running("run", "panel", "--monitor=:0", stdout=subprocess.DEVNULL) as graph:
        page.driver.get(address := monitor_address(graph))
        page.until("plots.delays?.paths.data.marker.join() == 'circle,star'")
        page.until("plots.directions.spectrum.data.x.length && plots.eigenvalues.data.level.length")
        assert page.value("plots.delays.truth.data.delay") == pytest.approx([8000, 0])
        assert page.value("document.querySelector('#angles td:last-child').textContent") == "-28.000°"
        assert page.value("document.getElementById('now').scrollWidth == document.getElementById('now').clientWidth")
        page.set("paths", 1)
        page.until("plots.delays.paths.data.delay.length == 1")
        page.assert_clean(address)
