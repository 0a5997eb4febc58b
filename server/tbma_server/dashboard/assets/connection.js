// Keeps the state in step with the server, through restarts and deletions.

import { NETWORKS, pathOf, readEvents, Refusal, request, sleep } from "./api.js";
import { LISTED_MEMBERS } from "./member-panel.js";
import { loadParts } from "./part-panel.js";
import { KEPT_ROUNDS, LIVE_INTERVAL_MS, loadRounds } from "./playback.js";
import { forgetNetwork, sameNetwork, state, update } from "./state.js";

const RETRY_MS = 1000;

let current = new AbortController();

/** Drop all requests, and start again with the present name and token. */
export function reconnect() {
  current.abort();
  current = new AbortController();
  // A browser gives all tabs of a host six connections, so a hidden tab gives its stream back.
  if (!document.hidden) keepConnected(current.signal);
}

export function chooseNetwork(name) {
  history.replaceState(null, "", `?${new URLSearchParams({ network: name })}`);
  forgetNetwork();
  update({ name, phase: "connecting" });
  reconnect();
}

async function keepConnected(outer) {
  while (!outer.aborted) {
    const attempt = new AbortController();
    const abort = () => attempt.abort();
    const pause = sleep(RETRY_MS); // from the start, so that a long-lived stream is retried at once
    outer.addEventListener("abort", abort);
    try {
      await connect(attempt.signal);
    } catch (error) {
      if (!outer.aborted) fail(error);
    }
    outer.removeEventListener("abort", abort);
    abort();
    await pause;
  }
}

function fail(error) {
  if (error.code === "unknown_network") return; // the next attempt finds out what is left
  if (error.needsToken) forgetNetwork();
  const trouble = error instanceof Refusal ? error.message : "";
  update({ phase: error.needsToken ? "locked" : "disconnected", trouble });
}

/** Follow one network. Return when there is none, or when it must be looked up again. */
async function connect(signal) {
  const networks = await listNetworks(signal);
  const network = state.name
    ? networks.find(({ name }) => name === state.name)
    : (networks.find(({ members }) => members.active) ?? networks[0]);
  const last = state.history.at(-1)?.round ?? -1;
  if (!network || !sameNetwork(network, state.network) || network.open_round <= last) {
    forgetNetwork();
  }
  if (!network) return update({ phase: state.name ? "missing" : "empty" });
  update({ phase: "connected", name: network.name, network });

  const path = pathOf(network);
  await Promise.race([
    followRounds(network, signal),
    loadRounds(network, signal),
    loadParts(network, signal),
    followNetwork(path, signal),
    repeat(1000, summaryReader(path, signal), signal),
    repeat(1500, () => readMembers(path, signal), signal),
    sleep(3000).then(() => repeat(3000, () => listNetworks(signal), signal)),
  ]);
}

/** Call `read` again and again. The slower the server answers, the less often it is asked. */
async function repeat(intervalMs, read, signal) {
  while (!signal.aborted) {
    const start = performance.now();
    await read();
    await sleep(Math.max(intervalMs, 4 * (performance.now() - start)));
  }
}

async function listNetworks(signal) {
  const { items } = await request(NETWORKS, { signal });
  update({ names: items.map(({ name }) => name) });
  return items;
}

/** Read every event, but hand them to the charts in batches. */
function followRounds(network, signal) {
  let batch = [];
  let resting = false;

  async function publish() {
    resting = true;
    while (batch.length && !signal.aborted) {
      const { round, closed_at } = batch.at(-1);
      // The clocks may disagree, so the server's is used only for rounds from before connecting.
      const age = round < network.open_round ? Math.abs(Date.now() - Date.parse(closed_at)) : 0;
      const history = state.history.concat(batch).slice(-KEPT_ROUNDS);
      batch = [];
      update({ history, heardAt: performance.now() - age });
      await sleep(LIVE_INTERVAL_MS);
    }
    resting = false;
  }

  const known = state.history.at(-1)?.round ?? -1;
  const after = Math.max(known, network.open_round - 1 - KEPT_ROUNDS, network.oldest_round - 1);
  return readEvents(`${pathOf(network)}/events?after=${after}`, signal, (rounds) => {
    batch = batch.concat(rounds).slice(-KEPT_ROUNDS);
    if (!resting) publish();
  });
}

async function followNetwork(path, signal) {
  for (;;) {
    await sleep(1000);
    const before = state.network;
    const network = await request(path, { signal });
    if (!sameNetwork(network, before)) return;
    // If a control's answer came meanwhile, that may be the newer one.
    if (state.network === before) update({ network });
  }
}

function summaryReader(path, signal) {
  return async () => {
    const closed = Math.max(state.network.open_round, (state.history.at(-1)?.round ?? -1) + 1);
    if (state.summary?.rounds >= closed) return;
    update({ summary: await request(`${path}/summary`, { signal }) });
  };
}

async function readMembers(path, signal) {
  const { items } = await request(`${path}/devices?limit=${LISTED_MEMBERS}`, { signal });
  update({ members: items });
}
