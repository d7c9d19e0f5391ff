// Polls the graph's state and shows it. Every name from outside is set as text, never as markup.

import { BAR_OF, Z95 } from "./figures.js";
import { nearest, truePaths } from "./matching.js";
import { Plots } from "./plots.js";

const POLL_MS = 200, PATIENCE_MS = 3000, KEPT_ROWS = 800, TRAIL_ROWS = 300;
const PER_PATH_CONTROLS = ["aod_deg", "elevation_deg"];
const STATES = {
  "ok": "Live",
  "no-signal": "No signal",
  "poor-fit": "Poor fit: check the codebook, calibration and path count",
  "outside-beams": "A path is outside the beams",
  "ambiguous": "Ambiguous: another angle fits as well",
  "weak-path": "A path is too weak to trust",
  "bad-samples": "Bad samples: NaN, infinite or zero",
  "clipped": "Clipped: lower the gain",
};

const element = (id) => document.getElementById(id);
const token = new URLSearchParams(location.hash.slice(1)).get("token");
const plots = (window.plots = new Plots());
const seen = { run: null, serial: 0, codebook: "", rows: [], window: null, counts: null, at: performance.now() };
let paused = false;

function showState(name, text) {
  element("state").dataset.state = name;
  element("state").textContent = text;
  document.body.classList.toggle("old", !(name in STATES));
}

function fillTable(id, rows) {
  const body = element(id).tBodies[0];
  body.replaceChildren();
  for (const { cells, className } of rows) {
    const line = Object.assign(body.insertRow(), { className: className ?? "" });
    for (const cell of cells) line.insertCell().textContent = cell;
  }
}

// The table's lines for one path: its angle, and then its elevation and its delay if it has them.
function linesOf(row, path) {
  const track = nearest(row, path, row.tracks), truth = nearest(row, path, truePaths(row));
  const status = row.path_status[path], range = row.range_m?.[path], first = path === row.first_path;
  const bar = (name) => {
    const reach = Z95 * (row[BAR_OF[name]][path] ?? Infinity);
    return `±${reach < 10 ? reach.toPrecision(2) : reach.toFixed(0)}`;
  };
  const degrees = (angle) => (angle === undefined ? "-" : `${angle.toFixed(3)}°`);
  const nanoseconds = (delay) => (delay === undefined ? "-" : `${delay.toFixed(Math.abs(delay) < 1000 ? 1 : 0)} ns`);
  const lines = [[
    degrees(row.aod_deg[path]), `${bar("aod_deg")}°`, `${row.snr_db[path].toFixed(1)} dB`,
    track ? `#${track.id} ${track.rate_deg_s.toFixed(1)}°/s` : "-", degrees(truth?.aod_deg),
  ]];
  if (row.elevation_deg) {
    const rate = track?.elevation_rate_deg_s;
    lines.push([`el ${degrees(row.elevation_deg[path])}`, `${bar("elevation_deg")}°`, "", rate === undefined ? "" : `${rate.toFixed(1)}°/s`, degrees(truth?.elevation_deg)]);
  }
  if (row.delay_ns) lines.push([nanoseconds(row.delay_ns[path]), `${bar("delay_ns")} ns`, first ? "★ first" : "", "", nanoseconds(truth?.delay_ns)]);
  const notes = [range ? `${range.toPrecision(3)} m` : "", status === "ok" ? "" : status];
  lines[0][0] = `${lines[0][0]}\n${notes.join(" ").trim()}`.trim();
  const look = status !== "ok" ? "doubtful" : first ? "first" : "";
  return lines.map((cells, place) => ({ cells, className: place ? `${look} further` : look }));
}

function showAngles(row) {
  fillTable("angles", row.aod_deg.flatMap((_, path) => linesOf(row, path)));
  element("window").textContent = row.window;
}

function showReceiver(state) {
  const receiver = Object.values(state.blocks).map((block) => block.counters).find((counters) => "locked" in counters);
  const foreign = receiver?.foreign_frames > 2 && !receiver.locked;
  element("lock").textContent = !receiver ? "no frames needed" : receiver.locked ? "locked" : foreign ? "another codebook" : "searching";
  element("cfo").textContent = receiver?.locked ? `${(receiver.cfo_hz / 1000).toFixed(2)} kHz` : "-";
}

function showLinks(state) {
  const before = seen.counts;
  if (before && state.elapsed_s - before.elapsed_s < 1) return;
  seen.counts = state;
  const passed = (link) => link?.received ?? link?.sent ?? 0;
  const number = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
  const rows = Object.entries(state.links).map(([name, link]) => {
    const rate = (passed(link) - passed(before?.links[name])) / (state.elapsed_s - (before?.elapsed_s ?? 0));
    return [name, number.format(rate || 0), link.lost ?? link.dropped, link.malformed ?? 0];
  });
  for (const [name, { counters }] of Object.entries(state.blocks)) {
    if ("gaps" in counters) rows.unshift([`radio -> ${name} (${counters.gaps} gaps)`, "-", counters.lost_items ?? 0, counters.malformed ?? 0]);
  }
  fillTable("links", rows.map((cells) => ({ cells, className: cells[2] || cells[3] ? "losing" : "" })));
}

function setOptions(select, labels) {
  if (select.length !== labels.length) select.replaceChildren(...labels.map((label) => new Option(label)));
}

const pathNames = (count) => Array.from({ length: count }, (_, path) => `path ${path + 1}`);

function showControls(values) {
  for (const form of document.forms) {
    const name = form.dataset.control, wasHidden = form.hidden;
    form.hidden = !(name in values);
    if (form.hidden || !wasHidden) continue;
    const perPath = PER_PATH_CONTROLS.includes(name);
    if (perPath) setOptions(form.elements.path, pathNames(values[name].length));
    form.elements.value.value = (perPath ? values[name][0] : values[name]) ?? "";
  }
}

function drawCourse() {
  const focus = element("focus").selectedIndex;
  plots.drawCourse(seen.rows, focus > 0 ? focus - 1 : null);
}

function show(state) {
  if (state.run !== seen.run && seen.run !== null) {
    Object.assign(seen, { run: null, serial: 0, rows: [], counts: null });
    return;
  }
  for (const row of state.rows) {
    if (row.time_s < seen.rows.at(-1)?.time_s) seen.rows = [];  // the transmitter has restarted
    seen.rows.push(row);
  }
  Object.assign(seen, { run: state.run, serial: state.serial, rows: seen.rows.slice(-KEPT_ROWS) });
  element("title").textContent = state.title;
  showControls(state.controls);
  if (paused) return showState("paused", state.stalled ? "Paused; the source has stalled" : "Paused");
  showReceiver(state);
  showLinks(state);
  if (state.codebook) {
    seen.codebook = state.codebook.id;
    plots.drawCodebook(state.codebook);
  }
  const row = state.latest;
  if (!row) return showState("waiting", "Waiting for the first estimate");
  if (state.stalled) showState("stalled", `Source stalled: no data for ${state.age_s.toFixed(0)} s`);
  else if (row.status === "ok" || !row.path_status.includes("ok")) showState(row.status, STATES[row.status]);
  else showState("ok", `Live: ${row.path_status.filter((each) => each === "ok").length} of ${row.path_status.length} paths trusted; the window is ${row.status}`);
  if (row.window === seen.window) return;
  seen.window = row.window;
  showAngles(row);
  setOptions(element("focus"), ["all paths", ...pathNames(Math.max(row.aod_deg.length, element("focus").length - 1))]);
  plots.drawNow(row, seen.rows.slice(-TRAIL_ROWS), state.eigenvalues_db);
  drawCourse();
  if (state.spectrum_db) plots.addSpectrum(state.spectrum_db);
  if (state.panel_spectrum) plots.directions?.drawSpectrum(state.panel_spectrum);
}

async function poll() {
  let state = null;
  try {
    const reply = await fetch(`api/state?after=${seen.serial}&codebook=${seen.codebook}`, { signal: AbortSignal.timeout(PATIENCE_MS) });
    if (reply.ok) state = await reply.json();
  } catch {
    // Shown below as a lost connection.
  }
  setTimeout(poll, state ? POLL_MS : 1000);
  if (state) {
    seen.at = performance.now();
    show(state);
  } else {
    showState("lost", `Connection lost: last heard ${((performance.now() - seen.at) / 1000).toFixed(0)} s ago`);
  }
}

async function submit(event) {
  event.preventDefault();
  const { dataset, elements } = event.target;
  let value = elements.value.value === "" ? null : Number(elements.value.value);
  if (PER_PATH_CONTROLS.includes(dataset.control)) value = [...elements.path.options].map((option) => (option.selected ? value : null));
  const headers = { "Content-Type": "application/json", ...(token ? { Authorization: `Bearer ${token}` } : {}) };
  try {
    const reply = await fetch("api/control", { method: "POST", headers, body: JSON.stringify({ [dataset.control]: value }) });
    element("message").textContent = reply.ok ? "" : (await reply.json()).error;
  } catch {
    element("message").textContent = "The graph does not answer.";
  }
}

element("pause").addEventListener("click", () => {
  paused = !paused;
  element("pause").textContent = paused ? "Resume" : "Pause";
  if (paused) showState("paused", "Paused");
});
element("focus").addEventListener("change", drawCourse);
// A hidden tab's timers sleep, so what it shows on return is old until the next poll.
document.addEventListener("visibilitychange", () => document.hidden && !paused && showState("waiting", "Catching up"));
for (const form of document.forms) form.addEventListener("submit", submit);
await plots.show();
poll();
