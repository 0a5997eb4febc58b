// The round on display: its chart, what to say about it, and the steps of its SIC.

import { binAt, drawSum, drawSymbols, MOST_ROWS } from "./air-chart.js";
import { byId, setAvailable, setMessage, setText } from "./dom.js";
import { centre, decibels, fixed, plural, significant, whole } from "./format.js";
import { pause } from "./playback.js";
import { extent, Plot } from "./plot.js";
import { cancel } from "./sic.js";
import { schedule, state, update, watch } from "./state.js";

const STEADY_ROUNDS = 12;
const ZOOMED_BINS = 48;
const ENDINGS = { complete: "", deadline: " by the deadline", request: " before it was closed" };

let scene = null;
let cursor = null; // the bin that is read out
let zoom = null; // the first bin on display, if not all are
let peaks = []; // of the last rounds displayed, so that the axis does not jump with every round

const isCurrent = () => scene !== null && scene.round === state.round;
const view = () => ({
  first: zoom ?? 0,
  end: zoom === null ? scene.sent.length : zoom + ZOOMED_BINS,
});

const symbols = new Plot(
  byId("symbols"),
  (plot) => isCurrent() && drawSymbols(plot, scene.round, view()),
);
const sum = new Plot(byId("sum"), (plot) => {
  if (!isCurrent()) return;
  const [least] = extent(scene.stems);
  const high = Math.max(2, ...peaks);
  const low = Math.min(-0.1 * high, -3.2 * scene.round.noise_std, least);
  drawSum(plot, { ...scene, cursor }, state.network.settings, view(), [low, high]);
});

const differing = (one, other) => [...one.keys()].filter((bin) => one[bin] !== other[bin]);

function sceneOf(round, step) {
  const sent = round.truth.histogram;
  if (step === null) {
    const counts = round.histogram;
    return {
      round,
      sent,
      counts,
      stems: round.received,
      wrong: differing(counts, sent),
      next: null,
    };
  }
  const { counts, residuals, next } = cancel(round.received, step);
  const done = step === round.transmitters;
  // Until the last step, a bin that lacks devices may still get them.
  const wrong = differing(counts, sent).filter((bin) => done || counts[bin] > sent[bin]);
  return { round, sent, counts, stems: residuals, wrong, next: done ? null : next };
}

function render() {
  const { round, step } = state;
  if (scene?.sent.length !== round?.received.length) {
    [scene, cursor, zoom, peaks] = [null, null, null, []];
  }
  if (!round) return;
  if (scene?.round !== round) {
    if (state.picked !== null) peaks = [];
    const tops = [round.received, round.histogram, round.truth.histogram].map((v) => extent(v)[1]);
    peaks = [...peaks, Math.ceil(2 * Math.max(...tops) + 0.2) / 2].slice(-STEADY_ROUNDS);
  }
  scene = sceneOf(round, step);
  describe(round);
  renderSteps(round, step);
  keepInView(scene.next);
  renderChart();
}

function describe(round) {
  const { transmitters, faded, received } = round;
  const wrong = differing(round.histogram, round.truth.histogram).length;
  const verdict = byId("verdict");
  verdict.className = `badge ${wrong ? "wrong" : transmitters ? "right" : ""}`;
  const nothing = round.reported ? "Nothing on the air" : "Empty round";
  setText(verdict, wrong ? plural(wrong, "wrong bin") : transmitters ? "Every bin right" : nothing);
  const sure = round.confidence && Math.min(Math.floor(100 * round.confidence.correct), 99);
  setMessage(byId("confidence"), round.confidence ? `${sure === 99 ? "≥ " : ""}${sure}% sure` : "");

  const who = transmitters === 1
    ? "One device marks"
    : `Each of ${whole(transmitters)} devices marks`;
  const send = [
    transmitters
      ? `${who} its reading in one of ${whole(received.length)} bins.`
      : "No device transmitted.",
    transmitters > MOST_ROWS && `${MOST_ROWS} are drawn.`,
    faded && `Fading kept ${whole(faded)} off the air.`,
  ];
  setText(byId("send-text"), send.filter(Boolean).join(" "));
  setText(byId("add-text"), addition(round));
  setText(
    byId("detect-text"),
    round.note ?? `From the sum, the ${round.detector} detector counts the devices in each bin.`,
  );
}

function addition({ snr_db, channel }) {
  const noise = snr_db === null ? "with no noise" : `with noise at ${decibels(snr_db)}`;
  const antennas = plural(channel.antennas, "antenna");
  if (channel.fading === "noncoherent") {
    return `The signals fade and add up, ${noise}. The receiver sees each bin's energy at ${antennas}.`;
  }
  if (channel.power_control !== "threshold") {
    return `The signals add up at ${antennas}, ${noise}. Scaling up weak ones scales the noise too.`;
  }
  return `The signals add up on the air, ${noise}. The receiver sees only this sum.`;
}

function facts(round) {
  const { reported, expected, closed_by, noise_std, transmit_energy: energy, channel } = round;
  return [
    `${whole(reported)} of ${whole(expected)} reported${ENDINGS[closed_by]}`,
    `noise σ = ${significant(noise_std, 2)}`,
    channel.fading === "rayleigh" && energy !== undefined && `energy ${fixed(energy, 2)}`,
  ].filter(Boolean).join(" · ");
}

function renderChart() {
  if (!isCurrent()) return;
  const { round, counts, sent } = scene;
  const text = cursor === null
    ? facts(round)
    : `Bin ${cursor} (${centre(state.network.settings, cursor)}): sent ${whole(sent[cursor])}, ` +
      `received ${fixed(round.received[cursor], 2)}, detected ${significant(counts[cursor], 3)}`;
  setText(byId("readout"), text);
  sum.canvas.className = zoom !== null ? "zoomed" : sent.length > ZOOMED_BINS ? "zoomable" : "";
  symbols.render();
  sum.render();
}

function renderSteps(round, step) {
  const stepping = step !== null;
  byId("stepper").hidden = !stepping;
  byId("steps-toggle").setAttribute("aria-expanded", String(stepping));
  setText(byId("stem-name"), stepping ? "residual" : "received");
  if (!stepping) return;
  Object.assign(byId("step"), { max: round.transmitters, value: step });
  setAvailable(byId("step-back"), step > 0);
  setAvailable(byId("step-on"), step < round.transmitters);
  const progress = `${whole(step)} of ${whole(round.transmitters)} cancelled.`;
  setText(byId("step-text"), `${progress} ${scene.next === null ? outcome(round) : nextStep()}`);
}

function nextStep() {
  const { next, stems } = scene;
  const where = `bin ${next} (${centre(state.network.settings, next)})`;
  return `The largest residual is ${
    fixed(stems[next], 2)
  }, in ${where}: count a device there and subtract 1.`;
}

function outcome({ detector, histogram, transmitters }) {
  if (!transmitters) return "Nothing went on the air.";
  const apart = differing(scene.counts, histogram).length;
  if (detector === "sic" && !apart) {
    return "This is the detected histogram. What is left counts as noise.";
  }
  const comparison = apart
    ? `differs from it in ${plural(apart, "bin")}`
    : "finds the same histogram";
  return `The ${detector} detector decided this round; SIC ${comparison}.`;
}

function stepTo(step) {
  if (!state.round) return;
  pause();
  update({ step: step === null ? null : Math.min(Math.max(step, 0), state.round.transmitters) });
}

function zoomTo(bin) {
  zoom = Math.min(Math.max(bin - ZOOMED_BINS / 2, 0), scene.sent.length - ZOOMED_BINS);
}

function keepInView(bin) {
  if (zoom !== null && bin !== null && (bin < zoom || bin >= zoom + ZOOMED_BINS)) zoomTo(bin);
}

function toggleZoom() {
  if (!scene || scene.sent.length <= ZOOMED_BINS) return;
  if (zoom === null) zoomTo(cursor ?? scene.wrong[0] ?? scene.sent.findIndex(Boolean));
  else zoom = null;
  schedule(renderChart);
}

function moveCursor(bin) {
  cursor = bin;
  keepInView(bin);
  schedule(renderChart);
}

/** Arrow keys visit the bins that hold a device; with Shift, every bin. */
function onKey(event) {
  if (event.key === "Enter") return toggleZoom();
  const direction = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (!direction || !scene || event.altKey || event.metaKey) return;
  event.preventDefault();
  const { sent, counts } = scene;
  const start = cursor ?? (direction > 0 ? -1 : sent.length);
  for (let bin = start + direction; bin >= 0 && bin < sent.length; bin += direction) {
    if (event.shiftKey || sent[bin] || counts[bin]) return moveCursor(bin);
  }
}

export function startRoundPanel() {
  byId("steps-toggle").onclick = () => stepTo(state.step === null ? 0 : null);
  byId("step-back").onclick = () => stepTo(state.step - 1);
  byId("step-on").onclick = () => stepTo(state.step + 1);
  byId("step").oninput = ({ target }) => stepTo(target.valueAsNumber);
  const { canvas } = sum;
  canvas.onpointermove = canvas.onpointerdown = ({ offsetX }) =>
    scene && moveCursor(binAt(sum, view(), offsetX));
  canvas.onpointerleave = ({ pointerType }) => pointerType === "touch" || moveCursor(null);
  canvas.onblur = () => moveCursor(null);
  canvas.onclick = toggleZoom;
  canvas.onkeydown = onKey;
  watch(["round", "step"], render);
  watch(
    ["picked"],
    () => byId("readout").setAttribute("aria-live", state.picked === null ? "off" : "polite"),
  );
}
