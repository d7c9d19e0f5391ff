// Which track and which true path each path stands for, as `tools/matching.py` decides it for tables and plots.

import { TRUTH_OF } from "./figures.js";

const NEAR_NS = 50;

// A delay counts for a degree at most, so that it only parts paths of one direction.
export function nearest(row, path, candidates = []) {
  const apart = (each, name) => each[name] - row[name]?.[path] || 0;
  const lead = Math.min(...candidates.map((each) => each.delay_ns)) - Math.min(...(row.delay_ns ?? [NaN]));
  const distance = (each) => {
    const later = apart(each, "delay_ns") - lead || 0;
    return Math.hypot(apart(each, "aod_deg"), apart(each, "elevation_deg"), later / (Math.abs(later) + NEAR_NS));
  };
  return [...candidates].sort((a, b) => distance(a) - distance(b))[0];
}

// The path from which to count a row's delays: the first trusted one, or else the earliest.
export const referencePath = (row) => row.first_path ?? row.delay_ns.indexOf(Math.min(...row.delay_ns));

// Their delays are shifted to meet the reference path's, since the receiver's timing is its own.
export function truePaths(row) {
  const paths = (row.truth_deg ?? []).map((_, index) => Object.fromEntries(Object.entries(TRUTH_OF).map(([name, truth]) => [name, row[truth]?.[index]])));
  if (!row.delay_ns || !row.truth_delay_ns?.length) return paths;
  const shift = row.delay_ns[referencePath(row)] - nearest(row, referencePath(row), paths).delay_ns;
  return paths.map((path) => ({ ...path, delay_ns: path.delay_ns + shift }));
}
