// What the page knows, and redrawing what depends on it: at most once a frame.

/** What belongs to one network, and goes when that is left, deleted or created anew. */
const blank = () => ({
  network: null,
  members: [],
  summary: null,
  history: [], // summaries of the latest rounds, oldest first
  heardAt: -Infinity, // when a new round last came
  round: null, // the whole round on display
  parts: null, // a round's number, and the first devices that took part in it
  picked: null, // while paused, the number of the round to display
  frozen: [], // while paused, the summaries around it
  roundProblem: "",
  step: null, // how many SIC cancellations to display; null displays the round's own histogram
});

export const state = {
  phase: "connecting", // or: connected, empty, missing, locked, disconnected
  trouble: "", // what the server said, if it refused
  names: [],
  name: new URLSearchParams(location.search).get("network") || null,
  ...blank(),
};

const views = [];
const due = new Set();
let waiting = [];

/** Call `render` in the next frame, and in each frame after one of these keys was updated. */
export function watch(keys, render) {
  views.push({ keys, render });
  schedule(render);
}

export function schedule(render) {
  if (!due.size) requestAnimationFrame(renderDue);
  due.add(render);
}

function renderDue() {
  const renders = [...due];
  due.clear();
  for (const render of renders) render();
}

export function update(values) {
  Object.assign(state, values);
  for (const { keys, render } of views) {
    if (keys.some((key) => key in values)) schedule(render);
  }
  for (const resolve of waiting) resolve();
  waiting = [];
}

export const nextUpdate = () => new Promise((resolve) => waiting.push(resolve));

export const forgetNetwork = () => update(blank());

/** A name can be deleted and used again, so the time of creation is part of the identity. */
export const sameNetwork = (one, other) =>
  one?.name === other?.name && one?.created_at === other?.created_at;
