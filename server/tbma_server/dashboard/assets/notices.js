// What the page says when it has no round to show, and which of its parts are visible.

import { token } from "./api.js";
import { byId, element, fill, setMessage } from "./dom.js";
import { plural } from "./format.js";
import { state, watch } from "./state.js";

const SERVER = new URL(".", location.href).href.replace(/\/$/, "");
const MOST_CONNECTIONS = 100;

/** A name from the address bar goes into a command only if a shell would take it as one word. */
const shellName = (name) => (/^\w[\w.:-]{0,63}$/.test(name ?? "") ? name : "demo");

const networkCommand = (name) => `tbma network ${shellName(name)} --server ${SERVER}`;

const deviceCommand = (name, count) =>
  `tbma device --network ${shellName(name)} --server ${SERVER} --count ${count}` +
  (count > MOST_CONNECTIONS ? " --batch" : "");

const cause = (
  { trouble },
) => (trouble ? `The server says: ${trouble}.` : "The server does not answer.");

const WITHOUT_NETWORK = {
  connecting: () => ({ title: "Connecting…" }),
  empty: () => ({
    title: "No network yet",
    text:
      "A network is a set of devices that compute together over the air. Create one and give it ten devices; it appears here by itself.",
    commands: [networkCommand(null), deviceCommand(null, 10)],
  }),
  missing: ({ name, names }) => ({
    title: `There is no network “${name.slice(0, 80)}”`,
    text: `It was deleted, or has not been created yet. ${
      names.length ? "Choose another above, or create" : "Create"
    } it; it appears here by itself.`,
    commands: [networkCommand(name), deviceCommand(name, 10)],
  }),
  locked: () => ({
    title: "Locked",
    text: "Choose Token above, and enter this server's read token or admin token.",
  }),
  disconnected: () => ({ title: "Disconnected", text: `${cause(state)} This page keeps trying.` }),
};

function beforeFirstRound({ name, state: stage, status, settings, members, open_round }) {
  if (open_round > 0) return { title: "Loading rounds…" };
  if (stage !== "waiting") {
    const start = settings.deadline_from === "opening" ? "it opened" : "the first report";
    return {
      title: "Waiting for the first round",
      text:
        `It closes when every active member has reported, or ${settings.deadline_s} s after ${start}.`,
      commands: members.active ? undefined : [deviceCommand(name, settings.devices)],
    };
  }
  const lacking = settings.devices - members.joined;
  return {
    title: status,
    progress: members.joined / settings.devices,
    text: `The first round needs ${
      plural(lacking, members.joined ? "more device" : "device")
    }. This starts synthetic ones:`,
    commands: [deviceCommand(name, lacking)],
  };
}

function show(place, notice) {
  place.hidden = !notice;
  if (!notice) return;
  fill(place, notice, ({ title, progress, text, commands }) =>
    [
      element("h2", {}, title),
      progress !== undefined &&
      element("progress", { value: progress, ariaLabel: "Devices joined" }),
      text && element("p", {}, text),
      commands && element("pre", {}, commands.join("\n")),
      commands && token && element("p", {}, "The command takes its token from TBMA_TOKEN."),
    ].filter(Boolean));
}

function render() {
  const { phase, network, round } = state;
  const stale = Boolean(network) && phase === "disconnected";
  show(byId("notice"), !network && WITHOUT_NETWORK[phase]?.(state));
  show(byId("waiting"), network && !round && beforeFirstRound(network));
  setMessage(
    byId("banner"),
    stale ? `${cause(state)} This is what it last sent; the page keeps trying.` : "",
  );
  const stalled = network?.state === "stalled" ? network.status.replace(/\. A PATCH.*$/, "") : "";
  setMessage(byId("stalled"), stalled && `Stalled: ${stalled}. Choose another detector or function.`);
  const rests = round && network?.state === "waiting";
  setMessage(byId("resting"), rests ? "No member is active. Rounds go on when a device joins." : "");
  byId("board").hidden = !network;
  byId("board").classList.toggle("stale", stale);
  byId("air").hidden = byId("compute").hidden = !round;
}

export const startNotices = () => watch(["phase", "network", "round", "names"], render);
