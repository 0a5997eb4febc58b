// The controls that change the running network.

import { explain, pathOf, request, sleep } from "./api.js";
import { mostAntennas, usable, uses } from "./channel.js";
import { byId, element, fill, setMessage, setText } from "./dom.js";
import { decibels } from "./format.js";
import { isPaused } from "./playback.js";
import { sameNetwork, schedule, state, update, watch } from "./state.js";

const INTERVAL_MS = 120;
const DETECTOR_HINTS = {
  sic: "the paper's",
  rounding: "bin by bin",
  map: "learns a prior",
  ml: "best for the channel",
  bayes: "with intervals",
};

let detectors = [];
let functions = [];
let queued = null; // the change to send next
let sending = null; // the change under way
let target = null; // the network that both are meant for

const merged = (settings, change) => ({
  ...settings,
  ...change,
  channel: { ...settings?.channel, ...change?.channel },
});

/** Send a change. While one is under way, as in a drag, later ones merge into a single request. */
async function change(values) {
  if (!sameNetwork(target, state.network)) queued = null;
  target = state.network;
  queued = merged(queued, values);
  schedule(render);
  if (sending) return;
  while (queued && sameNetwork(target, state.network)) {
    [sending, queued] = [queued, null];
    await Promise.all([patch(sending), sleep(INTERVAL_MS)]);
  }
  sending = queued = null;
  schedule(render);
}

async function patch(values) {
  try {
    const network = await request(pathOf(target), {
      method: "PATCH",
      body: JSON.stringify(values),
    });
    if (sameNetwork(network, state.network)) update({ network });
    setMessage(byId("control-problem"), "");
  } catch (error) {
    const way = error.needsToken ? " Enter it under Token, at the top." : "";
    setMessage(byId("control-problem"), `Nothing changed: ${explain(error)}.${way}`);
  }
}

/** Set a slider, and stretch it if the value was set beyond its ends through the API. */
function setSlider(id, value, text) {
  const slider = byId(id);
  if (value < Number(slider.min)) slider.min = Math.floor(value / slider.step) * slider.step;
  if (value > Number(slider.max)) slider.max = Math.ceil(value);
  if (value !== null) slider.value = value;
  slider.ariaValueText = text;
  setText(byId(`${id}-value`), text);
}

/** The network's settings with the changes that are on their way. */
function wanted() {
  const unsettled = sameNetwork(target, state.network) ? [sending, queued] : [];
  return unsettled.reduce(merged, state.network.settings);
}

const devices = () => Math.max(state.network.settings.devices, state.network.members.joined);

/** The whole channel is sent, so that it fits together whatever others have changed meanwhile. */
const channelWith = (values) => ({ channel: usable({ ...wanted().channel, ...values }, devices()) });

function toggled(name) {
  const { functions: chosen } = wanted();
  byId("function").value = "";
  return chosen.includes(name) ? chosen.filter((other) => other !== name) : [...chosen, name];
}

function renderFunctions(chosen) {
  const others = functions.filter((name) => !chosen.includes(name));
  fill(byId("function"), [chosen, others], () => [
    element("option", { value: "", hidden: true }, chosen.join(", ")),
    ...Object.entries({ Remove: chosen.length > 1 ? chosen : [], Add: others }).map((
      [label, names],
    ) => element("optgroup", { label }, ...names.map((value) => element("option", { value }, value)))),
  ]);
}

function render() {
  if (!state.network) return setMessage(byId("control-problem"), "");
  const { snr_db, detector, channel, functions: chosen } = wanted();
  renderFunctions(chosen);
  byId("controls").disabled = state.phase !== "connected";
  setSlider("snr", snr_db, decibels(snr_db));
  byId("noiseless").checked = snr_db === null;
  setText(
    byId("snr-hint"),
    isPaused() ? "Resume to see the effect." : "Drag it down, and errors appear.",
  );

  fill(byId("detector"), [...new Set([...detectors, detector])], (names) =>
    names.map((name) => {
      const hint = DETECTOR_HINTS[name];
      return element("option", { value: name }, hint ? `${name}: ${hint}` : name);
    }));
  const lists = { detector, waveform: channel.waveform, policy: channel.power_control };
  for (const [id, value] of Object.entries(lists)) {
    if (byId(id).value !== value) byId(id).value = value; // setting it would disturb an open list
  }
  renderChannel(channel);
}

function renderChannel(channel) {
  const noncoherent = channel.fading === "noncoherent";
  byId("noncoherent").checked = noncoherent;
  byId("fading").checked = channel.fading === "rayleigh";
  for (const id of ["waveform", "phase", "offset"]) byId(id).disabled = noncoherent;
  for (const row of document.querySelectorAll("[data-for]")) {
    row.hidden = !uses(channel)[row.dataset.for];
  }
  byId("antennas").max = Math.floor(Math.log2(mostAntennas(channel, devices())));
  setSlider("antennas", Math.log2(channel.antennas), String(channel.antennas));
  setSlider("threshold", channel.fading_threshold, channel.fading_threshold.toFixed(2));
  setSlider("csi", channel.csi_error, channel.csi_error.toFixed(2));
  setSlider("phase", channel.phase_error_deg, `${+channel.phase_error_deg.toFixed(1)}°`);
  setSlider("offset", channel.frequency_offset, channel.frequency_offset.toFixed(2));
}

/** The server's own lists, which hold its plug-ins. It may have others after a restart. */
async function loadChoices() {
  if (state.phase !== "connected") return;
  try {
    const { properties } = (await request("openapi.json")).components.schemas.SettingsChange;
    [detectors, functions] = [properties.detector.enum, properties.functions.examples[0]];
    schedule(render);
  } catch {
    // The connection reports a server that is away, and this is tried again when it is back.
  }
}

const CHANGES = {
  snr: ({ valueAsNumber }) => ({ snr_db: valueAsNumber }),
  noiseless: ({ checked }) => ({ snr_db: checked ? null : byId("snr").valueAsNumber }),
  detector: ({ value }) => ({ detector: value }),
  function: ({ value }) => ({ functions: toggled(value) }),
  fading: ({ checked }) => channelWith({ fading: checked ? "rayleigh" : "none" }),
  noncoherent: ({ checked }) => channelWith({ fading: checked ? "noncoherent" : "none" }),
  policy: ({ value }) => channelWith({ power_control: value }),
  antennas: ({ valueAsNumber }) => channelWith({ antennas: 2 ** valueAsNumber }),
  threshold: ({ valueAsNumber }) => channelWith({ fading_threshold: valueAsNumber }),
  // A slider that was stretched may end at 1, which is no share that can be unknown.
  csi: ({ valueAsNumber }) => channelWith({ csi_error: Math.min(valueAsNumber, 0.99) }),
  phase: ({ valueAsNumber }) => channelWith({ phase_error_deg: valueAsNumber }),
  waveform: ({ value }) => channelWith({ waveform: value }),
  // Only tones have a frequency.
  offset: ({ valueAsNumber }) =>
    channelWith({ frequency_offset: valueAsNumber, ...(valueAsNumber > 0 && { waveform: "mfsk" }) }),
};

export function startControls() {
  byId("controls").oninput = ({ target: control }) =>
    state.network && change(CHANGES[control.id](control));
  watch(["network", "phase", "picked"], render);
  watch(["phase"], loadChoices);
}
