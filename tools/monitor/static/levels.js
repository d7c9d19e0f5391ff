// The plots of power: the RF spectrum, and the bars of the beams and of the eigenvalues.

import { BAND, BEAM, GOOD, field, figure, fill, source } from "./figures.js";

const STEP_DB = 10, MOST_RANGE_DB = 100;

// Sets a range to whole steps round the levels. It holds still, and keeps a user's zoom, until they leave it or fill little of it.
function follow(range, low, high) {
  const end = STEP_DB * Math.ceil((high + 2) / STEP_DB), start = Math.max(STEP_DB * Math.floor((low - 2) / STEP_DB), end - MOST_RANGE_DB);
  const [below, above] = [start - (range.reset_start ?? NaN), (range.reset_end ?? NaN) - end];
  if (![below, above].every((spare) => spare >= 0 && spare <= STEP_DB)) range.setv({ start, end, reset_start: start, reset_end: end });
}

export class RfPlot {
  traces = source("offset", "mean", "peak");
  band = source("low", "high");
  offsets = new Bokeh.Range1d({ start: -0.5, end: 0.5 });
  levels = new Bokeh.Range1d({ start: -100, end: 0 });

  constructor(id) {
    [this.plot, this.show] = figure(id, "offset from the centre", "level (dBFS)", { x_range: this.offsets, y_range: this.levels });
    this.plot.quad({ source: this.band, left: field("low"), right: field("high"), bottom: -300, top: 300, color: BAND, fill_alpha: 0.25, line_alpha: 0 });
    this.plot.line({ source: this.traces, x: field("offset"), y: field("peak"), color: BEAM });
    this.plot.line({ source: this.traces, x: field("offset"), y: field("mean"), color: GOOD, line_width: 1.5 });
  }

  // With no reading, the traces are cleared.
  draw(reading, band_hz) {
    if (!reading) return fill(this.traces, []);
    const { rate, mean_spectrum_dbfs: means, peak_spectrum_dbfs: peaks } = reading;
    const [unit, name] = !rate ? [1, "sample rates"] : rate < 1e6 ? [1e3, "kHz"] : [1e6, "MHz"], width = (rate ?? 1) / unit;
    if (this.offsets.reset_end !== width / 2) this.offsets.setv({ start: -width / 2, end: width / 2, reset_start: -width / 2, reset_end: width / 2 });
    this.plot.xaxes[0].axis_label = `offset from the centre (${name})`;
    fill(this.traces, means.map((mean, bin) => ({ offset: (bin / means.length - 0.5) * width, mean, peak: peaks[bin] })));
    fill(this.band, rate && band_hz ? [{ low: -band_hz / unit / 2, high: band_hz / unit / 2 }] : []);
    follow(this.levels, Math.min(...means), Math.max(...peaks));
  }
}

// One bar for each level, numbered from `first`.
export class BarPlot {
  bars = source("index", "level");
  places = new Bokeh.Range1d({ start: 0, end: 8 });
  levels = new Bokeh.Range1d({ start: 0, end: 30 });

  constructor(id, xLabel, yLabel, first) {
    [this.plot, this.show] = figure(id, xLabel, yLabel, { tools: "", toolbar_location: null, x_range: this.places, y_range: this.levels });
    this.plot.vbar({ source: this.bars, x: field("index"), bottom: -400, top: field("level"), width: 0.7, color: GOOD });
    this.plot.xaxes[0].ticker = new Bokeh.BasicTicker({ min_interval: 1, num_minor_ticks: 0 });
    this.first = first;
  }

  draw(levels = []) {
    fill(this.bars, levels.map((level, place) => ({ index: place + this.first, level })));
    if (!levels.length) return;
    this.places.setv({ start: this.first - 0.8, end: this.first + levels.length - 0.2 });
    follow(this.levels, Math.min(...levels), Math.max(...levels));
  }
}
