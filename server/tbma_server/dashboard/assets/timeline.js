// Pausing and picking rounds: the strip of recent rounds, and the buttons above it.

import { byId, setAvailable, setMessage, setText } from "./dom.js";
import {
  isPaused,
  newestRound,
  pause,
  pick,
  previousError,
  resume,
  spanOf,
  visibleRounds,
} from "./playback.js";
import { Plot } from "./plot.js";
import { state, watch } from "./state.js";

const field = byId("round");
let typing = false;

const strip = new Plot(byId("timeline"), (plot) => {
  const rounds = visibleRounds();
  const [first, last] = spanOf(rounds);
  const pitch = plot.width / (last - first + 1);
  const width = pitch > 5 ? pitch - 2 : Math.ceil(pitch);
  const mark = (colour, round, height) =>
    plot.box(colour, (round - first) * pitch, (plot.height - height) / 2, width, height);
  plot.box("grid", 0, plot.height / 2 - 1, plot.width, 2);
  for (const { round, transmitters } of rounds) {
    mark(transmitters ? "sent-soft" : "muted", round, 6);
  }
  if (isPaused()) mark("ink", state.picked, plot.height);
  for (const { round, truth } of rounds) if (!truth.correct) mark("wrong", round, 12);
});

const position = () => state.picked ?? state.round?.round ?? 0;

function render() {
  if (!state.round) return;
  const [oldest, newest] = [state.network.oldest_round, newestRound()];
  if (!typing && field.valueAsNumber !== position()) field.value = position();
  setText(byId("pause"), isPaused() ? "Resume" : "Pause");
  setAvailable(byId("earlier"), position() > oldest);
  setAvailable(byId("later"), isPaused() && position() < newest);
  setAvailable(byId("wrong-round"), previousError() !== null);
  setMessage(byId("round-problem"), state.roundProblem);
  Object.assign(strip.canvas, {
    ariaValueMin: oldest,
    ariaValueMax: newest,
    ariaValueNow: position(),
  });
}

function onKey(event) {
  const moves = {
    ArrowLeft: -1,
    ArrowRight: 1,
    PageDown: -10,
    PageUp: 10,
    Home: -Infinity,
    End: Infinity,
  };
  if (event.altKey || event.metaKey) return;
  if (event.key in moves) pick(position() + moves[event.key]);
  else if (event.key === " ") toggle();
  else return;
  event.preventDefault();
}

function onPointer({ buttons, offsetX }) {
  if (buttons !== 1) return;
  const [first, last] = spanOf(visibleRounds());
  pick(
    Math.min(first + Math.floor((Math.max(offsetX, 0) / strip.width) * (last - first + 1)), last),
  );
}

const toggle = () => (isPaused() ? resume() : pause());

export function startTimeline() {
  byId("pause").onclick = toggle;
  byId("earlier").onclick = () => pick(position() - 1);
  byId("later").onclick = () => isPaused() && pick(position() + 1);
  byId("wrong-round").onclick = () => previousError() !== null && pick(previousError());
  // A number that changed under the user's fingers could not be typed over.
  field.onpointerdown = pause;
  field.onbeforeinput = () => {
    typing = true;
  };
  field.onchange = field.onblur = ({ type }) => {
    typing = false;
    if (type === "change" && field.value !== "") pick(Math.round(field.valueAsNumber));
    render();
  };
  Object.assign(strip.canvas, {
    onkeydown: onKey,
    onpointerdown: onPointer,
    onpointermove: onPointer,
  });
  watch(["round", "picked", "history", "network", "roundProblem"], render);
  watch(["history", "frozen", "picked"], strip.render);
}
