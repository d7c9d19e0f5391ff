// The monitor's plots, in BokehJS. Those of panels and of delays appear when the stream first has them.

import { DelayPlot } from "./delays.js";
import { DirectionPlot } from "./directions.js";
import { GOOD, TRACK, TRUTH_OF, field, figure, fill, image, pathsOf, source, widened } from "./figures.js";

const ANGLES = Array.from({ length: 721 }, (_, index) => index / 4 - 90);
const WATERFALL_ROWS = 120, WATERFALL_FLOOR_DB = -30;

// One of a path's angles over time, with its tracks and its truth.
class CoursePlot {
  paths = source("time", "angle", "low", "high", "colour");
  truth = source("time", "angle");
  tracks = source("x", "y");

  constructor(id, label, name) {
    const [plot, show] = figure(id, "stream time (s)", label);
    const timed = { source: this.paths, color: field("colour") };
    plot.segment({ ...timed, x0: field("time"), x1: field("time"), y0: field("low"), y1: field("high"), line_alpha: 0.2, line_width: 3 });
    plot.scatter({ ...timed, x: field("time"), y: field("angle"), size: 4, line_alpha: 0, legend_label: "estimate" });
    plot.multi_line({ source: this.tracks, xs: field("x"), ys: field("y"), color: TRACK, line_width: 1.5, legend_label: "track" });
    plot.scatter({ source: this.truth, x: field("time"), y: field("angle"), size: 1.5, color: "#000", line_alpha: 0, legend_label: "truth" });
    Object.assign(plot.legend, { location: "center_left", padding: 2, spacing: 0, label_text_font_size: "11px", background_fill_alpha: 0.6 });
    Object.assign(this, { plot, show, name });
  }

  // `focus` is the place of one path in ascending azimuth, or null for all.
  draw(rows, focus) {
    const timed = rows.every((row) => "time_s" in row);
    const chosen = (list) => (focus === null ? list : list.slice(focus, focus + 1));
    const points = [], truths = [], tracks = new Map();
    for (const row of rows) {
      const time = timed ? row.time_s : row.window;
      for (const path of chosen(pathsOf(row, this.name))) points.push({ time, ...path });
      for (const angle of chosen(row[TRUTH_OF[this.name]] ?? [])) truths.push({ time, angle });
      for (const track of chosen([...(row.tracks ?? [])].sort((a, b) => a.aod_deg - b.aod_deg))) {
        if (!tracks.has(track.id)) tracks.set(track.id, { x: [], y: [] });
        tracks.get(track.id).x.push(time);
        tracks.get(track.id).y.push(track[this.name] ?? NaN);
      }
    }
    this.plot.xaxes[0].axis_label = timed ? "stream time (s)" : "window";
    fill(this.paths, points);
    fill(this.truth, truths);
    fill(this.tracks, [...tracks.values()]);
  }
}

export class Plots {
  beams = source("x", "y");
  intervals = source("low", "high");
  current = source("angle", "low", "high", "colour", "level");
  angles = new CoursePlot("course", "angle (degrees)", "aod_deg");
  course = this.angles.paths;
  truth = this.angles.truth;
  eigenvalues = source("index", "level");
  spectrum = source("image");
  views = [0, 1].map(() => new Bokeh.Range1d({ start: -90, end: 90 }));
  gain = new Bokeh.Range1d({ start: -10, end: 25 });
  spectra = [];
  span = null;
  directions = null;
  elevations = null;
  delays = null;

  async show() {
    const [beams, showBeams] = figure("beams", "angle (degrees)", "gain (dB)", { x_range: this.views[0], y_range: this.gain });
    beams.quad({ source: this.intervals, left: field("low"), right: field("high"), bottom: -60, top: 60, color: "#ffd54f", fill_alpha: 0.25, line_alpha: 0 });
    beams.multi_line({ source: this.beams, xs: field("x"), ys: field("y"), color: "#8793a5", line_alpha: 0.7 });
    const marked = { source: this.current, color: field("colour") };
    beams.segment({ ...marked, x0: field("angle"), x1: field("angle"), y0: -60, y1: field("level"), line_width: 2 });
    beams.segment({ ...marked, x0: field("low"), x1: field("high"), y0: field("level"), y1: field("level"), line_width: 4 });
    beams.scatter({ ...marked, x: field("angle"), y: field("level"), size: 8 });

    const [eigenvalues, showEigenvalues] = figure("eigenvalues", "rank", "over the noise (dB)", { tools: "", toolbar_location: null });
    eigenvalues.vbar({ source: this.eigenvalues, x: field("index"), top: field("level"), width: 0.7, color: GOOD });

    const rows = new Bokeh.Range1d({ start: -WATERFALL_ROWS, end: 0 });
    const [waterfall, showWaterfall] = figure("waterfall", "angle (degrees)", "updates ago", { x_range: this.views[1], y_range: rows });
    const colours = new Bokeh.LinearColorMapper({ palette: Bokeh.Palettes.Viridis256, low: WATERFALL_FLOOR_DB, high: 0, nan_color: "#dfe3ea" });
    waterfall.image({ source: this.spectrum, image: field("image"), x: -90.125, y: -WATERFALL_ROWS, dw: 180.25, dh: WATERFALL_ROWS, color_mapper: colours });
    await Promise.all([showBeams(), this.angles.show(), showEigenvalues(), showWaterfall()]);
  }

  // The page's own key takes the place of the legend, which would hide paths.
  reveal(feature) {
    document.querySelector("main").classList.add(feature);
    this.angles.plot.legend.visible = false;
  }

  drawCodebook(codebook) {
    if (codebook.outlines_deg) return this.drawPanel(codebook);
    fill(this.beams, codebook.gains_db.map((gains) => ({ x: ANGLES, y: gains.map((gain) => gain ?? NaN) })));
    fill(this.intervals, codebook.intervals_deg.map(([low, high]) => ({ low, high })));
    this.peak = Math.max(...codebook.gains_db.map((gains) => Math.max(...gains.map((gain) => gain ?? -Infinity))));
    this.gain.setv({ start: this.peak - 28, end: this.peak + 6 });
    this.include(codebook.intervals_deg.length ? codebook.intervals_deg.flat() : [-90, 90]);
  }

  drawPanel(codebook) {
    if (!this.directions) {
      this.reveal("panel");
      this.angles.plot.yaxes[0].axis_label = "azimuth (degrees)";
      this.elevations = new CoursePlot("elevations", "elevation (degrees)", "elevation_deg");
      this.elevations.plot.legend.visible = false;
      this.elevations.show();
      this.directions = new DirectionPlot("directions");
    }
    this.directions.drawCodebook(codebook);
  }

  include(angles) {
    this.span = widened(this.span, angles, 8, this.views);
  }

  // `recent` are the rows before `row`, which leave a trail.
  drawNow(row, recent, eigenvalues) {
    this.include(row.aod_deg);
    fill(this.current, pathsOf(row).map((path) => ({ ...path, level: (this.peak ?? 18) + 3 })));
    fill(this.eigenvalues, (eigenvalues ?? []).map((level, index) => ({ index: index + 1, level })));
    if (row.delay_ns && !this.delays) {
      this.reveal("delays");
      this.delays = new DelayPlot("delays");
    }
    this.directions?.draw(row, recent);
    this.delays?.draw(row, recent);
  }

  drawCourse(rows, focus) {
    this.angles.draw(rows, focus);
    this.elevations?.draw(rows, focus);
  }

  addSpectrum(spectrum) {
    this.spectra = [...this.spectra.slice(1 - WATERFALL_ROWS), spectrum];
    const missing = Array(WATERFALL_ROWS - this.spectra.length).fill(ANGLES.map(() => NaN));
    fill(this.spectrum, [{ image: image([...missing, ...this.spectra]) }]);
  }
}
