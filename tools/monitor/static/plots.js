// The monitor's four plots, in BokehJS.

const GOOD = "#1565c0", DOUBTFUL = "#b3261e", TRACK = "#ef6c00";
const ANGLES = Array.from({ length: 721 }, (_, index) => index / 4 - 90);
const WATERFALL_ROWS = 120, WATERFALL_FLOOR_DB = -30;
const { ndarray } = Bokeh.require("core/util/ndarray");
export const Z95 = 1.96;

function figure(id, xLabel, yLabel, options = {}) {
  const plot = Bokeh.Plotting.figure({
    sizing_mode: "stretch_both", tools: "box_zoom,reset", x_axis_label: xLabel, y_axis_label: yLabel, ...options,
  });
  plot.toolbar.logo = null;
  for (const axis of [...plot.xaxes, ...plot.yaxes]) axis.axis_label_text_font_style = "normal";
  return [plot, () => Bokeh.Plotting.show(plot, `#${id}`)];
}

function source(...columns) {
  return new Bokeh.ColumnDataSource({ data: Object.fromEntries(columns.map((name) => [name, []])) });
}

function fill(target, records) {
  target.data = Object.fromEntries(Object.keys(target.data).map((name) => [name, records.map((each) => each[name])]));
}

const field = (name) => ({ field: name });

function pathsOf(row) {
  return row.aod_deg.map((angle, path) => {
    const reach = Z95 * row.std_deg[path];
    return { angle, low: angle - reach, high: angle + reach, colour: row.path_status[path] === "ok" ? GOOD : DOUBTFUL };
  });
}

Bokeh.set_log_level("error");  // an empty plot is no cause for a warning

export class Plots {
  beams = source("x", "y");
  intervals = source("low", "high");
  current = source("angle", "low", "high", "colour", "level");
  course = source("time", "angle", "low", "high", "colour");
  truth = source("time", "angle");
  tracks = source("x", "y");
  eigenvalues = source("index", "level");
  spectrum = source("image");
  views = [0, 1].map(() => new Bokeh.Range1d({ start: -90, end: 90 }));
  gain = new Bokeh.Range1d({ start: -10, end: 25 });
  spectra = [];
  span = null;

  async show() {
    const [beams, showBeams] = figure("beams", "angle (degrees)", "gain (dB)", { x_range: this.views[0], y_range: this.gain });
    beams.quad({ source: this.intervals, left: field("low"), right: field("high"), bottom: -60, top: 60, color: "#ffd54f", fill_alpha: 0.25, line_alpha: 0 });
    beams.multi_line({ source: this.beams, xs: field("x"), ys: field("y"), color: "#8793a5", line_alpha: 0.7 });
    const marked = { source: this.current, color: field("colour") };
    beams.segment({ ...marked, x0: field("angle"), x1: field("angle"), y0: -60, y1: field("level"), line_width: 2 });
    beams.segment({ ...marked, x0: field("low"), x1: field("high"), y0: field("level"), y1: field("level"), line_width: 4 });
    beams.scatter({ ...marked, x: field("angle"), y: field("level"), size: 8 });

    const [course, showCourse] = figure("course", "stream time (s)", "angle (degrees)");
    const timed = { source: this.course, color: field("colour") };
    course.segment({ ...timed, x0: field("time"), x1: field("time"), y0: field("low"), y1: field("high"), line_alpha: 0.2, line_width: 3 });
    course.scatter({ ...timed, x: field("time"), y: field("angle"), size: 4, line_alpha: 0, legend_label: "estimate" });
    course.multi_line({ source: this.tracks, xs: field("x"), ys: field("y"), color: TRACK, line_width: 1.5, legend_label: "track" });
    course.scatter({ source: this.truth, x: field("time"), y: field("angle"), size: 1.5, color: "#000", line_alpha: 0, legend_label: "truth" });
    Object.assign(course.legend, { location: "center_left", padding: 2, spacing: 0, label_text_font_size: "11px", background_fill_alpha: 0.6 });
    this.clock = course.xaxes[0];

    const [eigenvalues, showEigenvalues] = figure("eigenvalues", "rank", "over the noise (dB)", { tools: "", toolbar_location: null });
    eigenvalues.vbar({ source: this.eigenvalues, x: field("index"), top: field("level"), width: 0.7, color: GOOD });

    const rows = new Bokeh.Range1d({ start: -WATERFALL_ROWS, end: 0 });
    const [waterfall, showWaterfall] = figure("waterfall", "angle (degrees)", "updates ago", { x_range: this.views[1], y_range: rows });
    const colours = new Bokeh.LinearColorMapper({ palette: Bokeh.Palettes.Viridis256, low: WATERFALL_FLOOR_DB, high: 0, nan_color: "#dfe3ea" });
    waterfall.image({ source: this.spectrum, image: field("image"), x: -90.125, y: -WATERFALL_ROWS, dw: 180.25, dh: WATERFALL_ROWS, color_mapper: colours });
    await Promise.all([showBeams(), showCourse(), showEigenvalues(), showWaterfall()]);
  }

  drawCodebook(codebook) {
    fill(this.beams, codebook.gains_db.map((y) => ({ x: ANGLES, y })));
    fill(this.intervals, codebook.intervals_deg.map(([low, high]) => ({ low, high })));
    this.peak = Math.max(...codebook.gains_db.map((gains) => Math.max(...gains)));
    this.gain.setv({ start: this.peak - 28, end: this.peak + 6 });
    this.include(codebook.intervals_deg.length ? codebook.intervals_deg.flat() : [-90, 90]);
  }

  // The view only widens, so that it holds still while the beams move and keeps a user's zoom.
  include(angles) {
    const [low, high] = this.span ?? [Infinity, -Infinity];
    if (angles.every((angle) => low <= angle && angle <= high)) return;
    this.span = [Math.min(low, ...angles.map((angle) => angle - 8)), Math.max(high, ...angles.map((angle) => angle + 8))];
    const [start, end] = [Math.max(-90, this.span[0]), Math.min(90, this.span[1])];
    for (const view of this.views) view.setv({ start, end, reset_start: start, reset_end: end });
  }

  drawNow(row, eigenvalues) {
    this.include(row.aod_deg);
    fill(this.current, pathsOf(row).map((path) => ({ ...path, level: (this.peak ?? 18) + 3 })));
    fill(this.eigenvalues, (eigenvalues ?? []).map((level, index) => ({ index: index + 1, level })));
  }

  // `focus` is the place of one path in ascending order, or null for all.
  drawCourse(rows, focus) {
    const timed = rows.every((row) => "time_s" in row);
    const chosen = (list) => (focus === null ? list : list.slice(focus, focus + 1));
    const points = [], truths = [], tracks = new Map();
    for (const row of rows) {
      const time = timed ? row.time_s : row.window;
      for (const path of chosen(pathsOf(row))) points.push({ time, ...path });
      for (const angle of chosen(row.truth_deg ?? [])) truths.push({ time, angle });
      for (const track of chosen([...(row.tracks ?? [])].sort((a, b) => a.aod_deg - b.aod_deg))) {
        if (!tracks.has(track.id)) tracks.set(track.id, { x: [], y: [] });
        tracks.get(track.id).x.push(time);
        tracks.get(track.id).y.push(track.aod_deg);
      }
    }
    this.clock.axis_label = timed ? "stream time (s)" : "window";
    fill(this.course, points);
    fill(this.truth, truths);
    fill(this.tracks, [...tracks.values()]);
  }

  addSpectrum(spectrum) {
    this.spectra = [...this.spectra.slice(1 - WATERFALL_ROWS), spectrum];
    const missing = Array(WATERFALL_ROWS - this.spectra.length).fill(ANGLES.map(() => NaN));
    const image = ndarray([...missing, ...this.spectra].flat(), { dtype: "float32", shape: [WATERFALL_ROWS, ANGLES.length] });
    fill(this.spectrum, [{ image }]);
  }
}
