// A panel's beams, spectrum and paths, by azimuth and elevation.

import { BEAM, TRACK, field, figure, fill, image, pathsOf, source, widened } from "./figures.js";

const FLOOR_DB = -15;
// Pale, so that everything drawn over the spectrum stays legible.
const PALETTE = Array.from({ length: 64 }, (_, step) => `rgb(${[76, 98, 36].map((drop) => Math.round(255 - drop * step / 63))})`);

export class DirectionPlot {
  spectrum = source("image", "x", "y", "dw", "dh");
  beams = source("x", "y");
  intervals = source("left", "right", "bottom", "top");
  tracks = source("x", "y");
  truth = source("x", "y");
  paths = source("x", "left", "right", "y", "bottom", "top", "colour", "marker", "size");
  views = [0, 1].map(() => new Bokeh.Range1d({ start: -90, end: 90 }));
  spans = [null, null];

  constructor(id) {
    const [plot, show] = figure(id, "azimuth (degrees)", "elevation (degrees)", { x_range: this.views[0], y_range: this.views[1] });
    const [x, y, left, right, bottom, top] = ["x", "y", "left", "right", "bottom", "top"].map(field);
    const colours = new Bokeh.LinearColorMapper({ palette: PALETTE, low: FLOOR_DB, high: 0, nan_color: "#dfe3ea" });
    plot.image({ source: this.spectrum, image: field("image"), x, y, dw: field("dw"), dh: field("dh"), color_mapper: colours, level: "image" });
    plot.multi_line({ source: this.beams, xs: x, ys: y, color: BEAM, line_alpha: 0.5 });
    plot.quad({ source: this.intervals, left, right, bottom, top, line_color: "#f2b600", line_width: 2, fill_alpha: 0 });
    plot.multi_line({ source: this.tracks, xs: x, ys: y, color: TRACK, line_width: 2 });
    const marked = { source: this.paths, color: field("colour") };
    plot.segment({ ...marked, x0: left, x1: right, y0: y, y1: y, line_width: 2 });
    plot.segment({ ...marked, x0: x, x1: x, y0: bottom, y1: top, line_width: 2 });
    plot.scatter({ ...marked, x, y, marker: field("marker"), size: field("size") });
    plot.scatter({ source: this.truth, x, y, marker: "x", size: 18, color: "#000" });
    show();
  }

  include(axis, angles, margin) {
    this.spans[axis] = widened(this.spans[axis], angles, margin, [this.views[axis]]);
  }

  drawCodebook(codebook) {
    fill(this.beams, codebook.outlines_deg.map(([x, y]) => ({ x, y })));
    fill(this.intervals, codebook.intervals_deg.map(([left, right, bottom, top]) => ({ left, right, bottom, top })));
    for (const axis of [0, 1]) this.include(axis, codebook.span_deg.slice(2 * axis, 2 * axis + 2), 0);
  }

  // The span runs between the centres of the outer pixels.
  drawSpectrum(spectrum) {
    if (!spectrum) return fill(this.spectrum, []);
    const { db, span_deg: [left, right, bottom, top] } = spectrum;
    const width = (right - left) / (db[0].length - 1), height = (top - bottom) / (db.length - 1);
    fill(this.spectrum, [{ image: image(db), x: left - width / 2, y: bottom - height / 2, dw: right - left + width, dh: top - bottom + height }]);
  }

  draw(row, recent) {
    const across = pathsOf(row), tracks = new Map((row.tracks ?? []).map((track) => [track.id, { x: [], y: [] }]));
    fill(this.paths, pathsOf(row, "elevation_deg").map((up, path) => (
      { ...up, x: across[path].angle, left: across[path].low, right: across[path].high, y: up.angle, bottom: up.low, top: up.high }
    )));
    fill(this.truth, (row.truth_elevation_deg ?? []).map((y, path) => ({ x: row.truth_deg[path], y })));
    for (const track of recent.flatMap((each) => each.tracks ?? [])) {
      tracks.get(track.id)?.x.push(track.aod_deg);
      tracks.get(track.id)?.y.push(track.elevation_deg ?? NaN);
    }
    fill(this.tracks, [...tracks.values()]);
    this.include(0, row.aod_deg, 5);
    this.include(1, row.elevation_deg ?? [], 5);
  }
}
