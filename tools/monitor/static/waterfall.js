// The spatial spectrum of the last seconds. It scrolls by the clock, whether or not windows arrive.

import { ANGLES, field, figure, fill, floats, source } from "./figures.js";

const SPAN_S = 30, ROWS = 150, FLOOR_DB = -30;
const LONGEST_POLL_S = 3;
const SILENT = ANGLES.map(() => FLOOR_DB);

export class Waterfall {
  image = source("image");
  // Each spectrum holds from its `at`, in seconds, until the next. It is null while nothing is known.
  spectra = [];
  heardAt = null;

  constructor(id, view) {
    const seconds = new Bokeh.Range1d({ start: SPAN_S, end: 0 });
    [this.plot, this.show] = figure(id, "angle (degrees)", "seconds ago", { x_range: view, y_range: seconds });
    const colours = new Bokeh.LinearColorMapper({ palette: Bokeh.Palettes.Viridis256, low: FLOOR_DB, high: 0, nan_color: "#dfe3ea" });
    this.plot.image({ source: this.image, image: field("image"), x: -90.125, y: 0, dw: 180.25, dh: SPAN_S, color_mapper: colours });
    this.plot.add_layout(new Bokeh.ColorBar({ color_mapper: colours, width: 10, padding: 4 }), "right");
  }

  // A window with no signal is dark: its own peak is only noise, and scaled to that it would be bright everywhere.
  note(state, silent) {
    const now = performance.now() / 1000;
    if (this.heardAt !== null && now - this.heardAt > LONGEST_POLL_S) this.spectra.push({ at: this.heardAt, levels: null });
    this.heardAt = now;
    if (state.stalled) this.spectra = this.spectra.filter(({ at }) => at < now - state.age_s);
    const at = state.stalled ? now - state.age_s : now;
    this.spectra.push({ at, levels: state.stalled ? null : silent ? SILENT : state.spectrum_db ?? null });
    while (this.spectra[1]?.at < now - SPAN_S) this.spectra.shift();
  }

  draw() {
    const pixels = new Float32Array(ROWS * ANGLES.length).fill(NaN);
    for (let row = 0; row < ROWS; row++) {
      const levels = this.spectra.findLast(({ at }) => at <= this.heardAt - row * SPAN_S / ROWS)?.levels;
      levels?.forEach((level, index) => { pixels[row * ANGLES.length + index] = level ?? NaN; });
    }
    fill(this.image, [{ image: floats(pixels, ROWS) }]);
  }
}
