// Draws one round on two lanes with the same bins: the symbols, and below them their noisy sum.

import { significant, whole } from "./format.js";
import { extent, scale, ticks } from "./plot.js";

export const MOST_ROWS = 12;
const MOST_BANDS = 40;
const MOST_LABELS = 8;
const TOP = 26;
const BOTTOM = 34;

/** Lay the bins of a `view`, from `first` up to but without `end`, across a lane. */
function binAxis(plot, { first, end }) {
  const [left, right] = [plot.width < 500 ? 34 : 44, plot.width - 6];
  const pitch = (right - left) / (end - first);
  const x = (bin) => left + (bin - first + 0.5) * pitch;
  return { first, end, left, right, pitch, x, shows: (bin) => bin >= first && bin < end };
}

/** The bin under a horizontal position. */
export function binAt(plot, view, position) {
  const { first, end, left, pitch } = binAxis(plot, view);
  return Math.min(first + Math.max(Math.floor((position - left) / pitch), 0), end - 1);
}

const barWidth = (pitch) => Math.min(pitch > 8 ? pitch - 2 : Math.max(pitch, 3), 44);

/** The bins of all symbols in ascending order, or of an even sample of them. */
function symbolBins({ truth, transmitters }) {
  const rows = Math.min(transmitters, MOST_ROWS);
  const found = [];
  let seen = 0;
  truth.histogram.forEach((count, bin) => {
    seen += count;
    while (found.length < rows && ((found.length + 0.5) * transmitters) / rows < seen) {
      found.push(bin);
    }
  });
  return found;
}

export function drawSymbols(plot, round, view) {
  const { left, right, pitch, x, shows } = binAxis(plot, view);
  const bins = symbolBins(round);
  const rowHeight = Math.min((plot.height - 2) / bins.length, 30);
  const width = barWidth(pitch);
  const base = (row) => (row + 1) * rowHeight;
  bins.forEach((bin, row) => {
    plot.box("faint", left, base(row), right - left, 1);
    if (row) plot.text("muted", "+", left - 7, base(row) - rowHeight / 2, "right");
    if (!shows(bin)) return;
    for (let y = base(row); y < plot.height; y += 5) plot.box("sent-soft", x(bin) - 0.5, y, 1, 2);
  });
  bins.forEach((bin, row) => {
    const height = rowHeight * 0.72;
    if (shows(bin)) plot.box("sent", x(bin) - width / 2, base(row) - height, width, height + 1);
  });
}

/**
 * Draw `scene`: `stems` (the received vector, or what cancelling has left of it), the `counts`
 * and the `sent` histogram, the `wrong` bins, and a `cursor` and the `next` bin if there are any.
 */
export function drawSum(plot, scene, settings, view, [low, high]) {
  const axis = binAxis(plot, view);
  const { first, end, left, right, x, shows } = axis;
  const floor = plot.height - BOTTOM;
  const y = scale(low, high, floor, TOP);

  drawWrong(plot, scene, axis, floor);
  plot.rows(ticks(low, high, (floor - TOP) / 36, 1), y, left, right);
  if (high < 100) plot.upright("muted", "devices", (TOP + floor) / 2);
  const [from, to] = [first, end].map(scale(0, settings.bins, settings.low, settings.high));
  plot.columns(ticks(from, to, (right - left) / 70), scale(from, to, left, right), floor + 12);
  const zoomed = end - first < settings.bins;
  const caption = zoomed
    ? `reading, zoomed to ${end - first} of ${whole(settings.bins)} bins`
    : "reading";
  plot.text("muted", caption, (left + right) / 2, plot.height - 7);
  if (scene.cursor !== null && shows(scene.cursor)) {
    plot.box("muted", x(scene.cursor) - 0.5, TOP, 1, floor - TOP);
  }
  plot.box("faint", left, y(0), right - left, 1);

  const occupied = scene.sent.reduce((sum, count) => sum + (count > 0), 0);
  const sparse = axis.pitch >= 5 || occupied < (right - left) / 8;
  drawVectors(plot, scene, axis, y, sparse);

  if (scene.next !== null && shows(scene.next)) {
    const [at, tip] = [x(scene.next), y(scene.stems[scene.next])];
    const side = at > right - 60 ? -1 : 1;
    plot.circle("detected", at, tip, 4);
    plot.line("detected", 1.5, [[at, tip], [at + 14 * side, tip - 14]]);
    plot.text("detected", "next", at + 17 * side, tip - 18, side > 0 ? "left" : "right");
  }
}

function drawVectors(plot, { stems, counts, sent }, { first, end, pitch, x }, y, sparse) {
  // Where bins are narrower than a pixel, each column shows the extremes of its bins.
  const group = Math.max(1, Math.floor(1 / pitch));
  const columns = (values, draw) => {
    for (let bin = first; bin < end; bin += group) {
      draw(x(bin + (group - 1) / 2), ...extent(values.slice(bin, bin + group)));
    }
  };
  const width = sparse ? barWidth(pitch) : Math.ceil(pitch * group);
  const unit = y(0) - y(1);

  columns(counts, (at, _, count) => {
    if (!count) return;
    plot.box("detected-soft", at - width / 2, y(count), width, unit * count);
    if (!sparse || unit < 10) return;
    for (let level = 1; level < count; level++) {
      plot.box("card", at - width / 2, y(level), width, 1);
    }
  });

  const stem = pitch >= 12 ? 4 : pitch >= 4 ? 2 : 1;
  columns(stems, (at, least, most) => {
    // In a crowd, whole stems would hide the histogram behind them.
    if (!sparse) {
      return plot.box("received", at - width / 2, y(most) - 1, width, unit * (most - least) + 2);
    }
    const [bottom, top] = [Math.min(least, 0), Math.max(most, 0)];
    plot.box("received", at - stem / 2, y(top), stem, unit * (top - bottom));
  });

  const radius = Math.min(Math.max(pitch * 0.62, 3), 6);
  columns(sent, (at, _, count) => {
    if (!count) return;
    if (sparse) plot.circle("sent", at, y(count), radius, radius > 3 ? 2 : 1.5);
    else plot.box("sent", at - width / 2, y(count) - 1, width, 2);
  });
}

function drawWrong(plot, scene, { pitch, x, shows }, floor) {
  const wrong = scene.wrong.filter(shows);
  const few = wrong.length <= MOST_BANDS;
  const width = few ? Math.max(pitch, 6) : Math.max(pitch, 1);
  const top = TOP - 8;
  const marked = [...new Set(wrong.map((bin) => Math.round(x(bin) - width / 2)))];
  for (const left of few ? marked : []) plot.box("wrong-soft", left, top, width, floor - top);
  for (const left of marked) plot.box("wrong", left, top, width, few ? 3 : 6);
  if (wrong.length > MOST_LABELS) return;
  const labels = wrong.map((bin) => {
    const surplus = scene.counts[bin] - scene.sent[bin];
    const text = `${significant(Math.abs(surplus), 2)} ${surplus > 0 ? "extra" : "missed"}`;
    const half = plot.measure(text) / 2 + 2;
    return { text, half, at: Math.min(x(bin), plot.width - half) };
  });
  // A label over two close bins would be true of only one.
  const touch = (one, other) =>
    one !== other && Math.abs(one.at - other.at) < one.half + other.half;
  for (const label of labels) {
    if (!labels.some((other) => touch(label, other))) {
      plot.text("wrong", label.text, label.at, top - 9);
    }
  }
}
