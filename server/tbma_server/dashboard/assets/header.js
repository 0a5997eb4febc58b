// The top of the page: how the connection stands, the network picker and the CSV download.

import { explain, pathOf, send, token } from "./api.js";
import { chooseNetwork } from "./connection.js";
import { byId, element, fill, setMessage, setText } from "./dom.js";
import { isPaused } from "./playback.js";
import { state, watch } from "./state.js";

const RATE_ROUNDS = 100;
const LEAST_IDLE_MS = 5000;
const PHASES = {
  connecting: "Connecting",
  empty: "Connected",
  missing: "Connected",
  locked: "Locked",
  disconnected: "Disconnected",
};

let downloading = false;

/** Milliseconds from round to round by the server's clock, or null before the second round. */
function period() {
  const times = state.history.slice(-RATE_ROUNDS).map(({ closed_at }) => Date.parse(closed_at));
  const recent = times.filter((time, i) =>
    time > times.at(-1) - LEAST_IDLE_MS || i >= times.length - 2
  );
  return recent.length < 2 ? null : (recent.at(-1) - recent[0]) / (recent.length - 1);
}

function renderConnection() {
  const ms = period();
  const flowing =
    performance.now() - state.heardAt < Math.min(Math.max(LEAST_IDLE_MS, 2 * ms), 120_000);
  const activity = isPaused()
    ? "Paused"
    : flowing
    ? "Live"
    : state.history.length
    ? "Idle"
    : "Waiting";
  const word = PHASES[state.phase] ?? activity;
  setText(byId("connection"), word);
  byId("connection").dataset.state = word;
  const rate = ms > 1500
    ? `a round every ${Math.round(ms / 1000)} s`
    : `${+(1000 / ms).toPrecision(2)} rounds/s`;
  setText(byId("rate"), word === "Live" && ms ? rate.replace(/^1 rounds/, "1 round") : "");
}

function renderNetworks() {
  const { names, name, network, phase } = state;
  const picker = byId("networks");
  picker.hidden = !names.length || phase === "locked";
  fill(picker, [names, name], () => [
    ...(names.includes(name)
      ? []
      : [element("option", { disabled: true, selected: true }, "Choose a network")]),
    ...names.map((other) => element("option", { value: other, selected: other === name }, other)),
  ]);
  byId("csv").hidden = !network;
  if (network) byId("csv").href = `${pathOf(network)}/rounds.csv`;
  document.title = network ? `${name} · TBMA emulator` : "TBMA emulator";
}

/** A plain link streams to disk, but cannot carry a token. With one, the file goes through memory. */
async function download(event) {
  if (!token) return;
  event.preventDefault();
  if (downloading) return;
  const [link, { name }] = [byId("csv"), state];
  downloading = true;
  setText(link, "Downloading…");
  try {
    const href = URL.createObjectURL(await (await send(link.href)).blob());
    element("a", { href, download: `${name}.csv` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
    setMessage(byId("download-problem"), "");
  } catch (error) {
    setMessage(byId("download-problem"), `The download failed: ${explain(error)}.`);
  }
  downloading = false;
  setText(link, "Download CSV");
}

export function startHeader() {
  byId("networks").onchange = ({ target }) => chooseNetwork(target.value);
  byId("csv").onclick = download;
  watch(["phase", "network", "round", "picked"], renderConnection);
  watch(["phase", "network", "names", "name"], renderNetworks);
}
