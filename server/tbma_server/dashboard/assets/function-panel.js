// Each function's result in the round on display, and over time against the truth.

import { byId, element, fill, setMessage, setText } from "./dom.js";
import { percent, significant } from "./format.js";
import { isPaused, pick, spanOf, visibleRounds } from "./playback.js";
import { extent, Plot, scale, ticks } from "./plot.js";
import { state, watch } from "./state.js";
import { itemOf } from "./summary.js";

const TOP = 8;
const BOTTOM = 20;

let tiles = [];

/** The range of the values with a margin. It has a height even if they are all the same. */
function rangeOf(values) {
  const [low, high] = extent(values);
  const size = Math.max(Math.abs(low), Math.abs(high));
  const margin = high - low > size * 1e-9 ? (high - low) * 0.08 : size * 0.05 || 1;
  return [low - margin, high + margin];
}

/** Draw the chart, and return the map from a horizontal position to a round's number. */
function draw(plot, name) {
  const rounds = visibleRounds();
  const results = rounds.map((summary) => summary.results[name] ?? null);
  const truths = rounds.map((summary) => summary.truth.results[name] ?? null);
  const intervals = rounds.map((summary) => summary.confidence?.intervals[name] ?? null);
  const values = results.concat(truths, intervals.flat()).filter((value) => value !== null);
  const [low, high] = rangeOf(values);
  if (!Number.isFinite(high - low)) {
    plot.text("muted", "No value to draw in these rounds", plot.width / 2, plot.height / 2);
    return null;
  }
  const floor = plot.height - BOTTOM;
  const marks = ticks(low, high, 4);
  const left = Math.max(
    30,
    ...marks.map(({ label }) => 8 * Math.ceil(plot.measure(label) / 8 + 1)),
  );
  const right = plot.width - 5;
  const [first, last] = spanOf(rounds);
  const [x, y] = [scale(first, last, left, right), scale(low, high, floor, TOP)];
  plot.rows(marks, y, left, right);
  plot.columns(ticks(first, last, (right - left) / 60, 1), x);
  if (isPaused()) plot.box("muted", x(state.picked) - 0.5, 0, 1, floor);

  const crowded = rounds.length > (right - left) / 2;
  const points = (series) =>
    series.map((value, i) => value !== null && [x(rounds[i].round), y(value)]);
  plot.band("detected-soft", intervals.map((ends, i) => ends && [x(rounds[i].round), ...ends.map(y)]));
  const banded = intervals.some(Boolean); // a wide line would hide a narrow band
  plot.line(banded ? "sent" : "sent-soft", crowded || banded ? 1 : 5, points(truths));
  plot.line("detected", crowded ? 1 : 1.5, points(results));
  points(results).forEach((point, i) => {
    if (!point || rounds[i].truth.correct) return;
    plot.box("wrong", point[0] - 1, floor, crowded ? 1 : 2, 4);
  });
  return scale(left, right, first, last);
}

function makeTile(name) {
  const figure = element("p", { className: "figure" });
  const note = element("p", { className: "hint" });
  const interval = element("p", { className: "hint interval", hidden: true });
  const canvas = element("canvas", { role: "img", ariaLabel: `${name} and its truth, by round` });
  let roundAt = null;
  const plot = new Plot(canvas, () => {
    roundAt = draw(plot, name);
  });
  canvas.onclick = ({ offsetX }) => roundAt && pick(Math.round(roundAt(offsetX)));
  const head = element("div", { className: "row" }, element("h3", { title: name }, name), figure);
  const box = element("div", { className: "function" }, head, note, interval, canvas);
  return { name, figure, note, interval, plot, box };
}

/** What an interval leaves out. Without this, one that misses the truth would look wrong. */
function scopeOf({ channel }, { low, high, bins }) {
  const width = significant((high - low) / bins, 2);
  const faded = channel.fading === "rayleigh" ? " and faded devices" : "";
  return (
    "An interval is for the function of the bins on the air. It leaves out quantization " +
    `(a bin is ${width} wide)${faded}, so the truth can lie outside it in any round.`
  );
}

function renderValues() {
  const { round, network, summary } = state;
  if (!round) return;
  fill(byId("functions"), Object.keys(round.results), (names) => {
    tiles = names.map(makeTile);
    return tiles.map(({ box }) => box);
  });
  const item = itemOf(summary, round);
  // Readings far from zero, such as kelvins or pascals, need more digits to show a change.
  const { low, high } = network.settings;
  const digits = 4 + Math.max(0, Math.floor(Math.log10(Math.abs(high) / (high - low))));
  byId("interval-key").hidden = !round.confidence;
  setMessage(byId("interval-scope"), round.confidence ? scopeOf(round, network.settings) : "");
  byId("truth-key").classList.toggle("wide", !round.confidence);
  for (const { name, figure, note, interval } of tiles) {
    const ends = round.confidence?.intervals[name]?.map((end) => significant(end, digits));
    const held = item?.coverage[name] ?? null;
    const record = held === null ? "" : `\nheld the bins’ value in ${percent(held)}`;
    setMessage(interval, ends ? `noise only, 95%: ${ends.join(" to ")}${record}` : "");
    setText(figure, significant(round.results[name], digits));
    const mse = item?.mse[name] ?? null;
    const error = mse === null ? "" : ` · RMS error ${significant(Math.sqrt(mse), 2)}`;
    const truth = round.truth.results[name];
    setText(note, `truth ${truth === null ? "undefined" : significant(truth, digits)}${error}`);
  }
}

export function startFunctionPanel() {
  watch(["round", "summary"], renderValues);
  watch(["history", "frozen", "picked"], () => tiles.forEach(({ plot }) => plot.render()));
}
