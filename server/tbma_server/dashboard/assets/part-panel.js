// Who took part in the round on display: counts of all, and a mark for each of the first ones.

import { pathOf, request } from "./api.js";
import { byId, fill, setText } from "./dom.js";
import { whole } from "./format.js";
import { LISTED_MEMBERS, mark, MOST_NAMES } from "./member-panel.js";
import { isPaused } from "./playback.js";
import { nextUpdate, state, update, watch } from "./state.js";

const MOST_WHILE_LIVE = 10_000; // the server sorts all of a round's ids to list the first ones

const isListed = (round) => round.reported <= MOST_WHILE_LIVE || isPaused();

/** Fetch the devices of whichever round is on display, until `signal` aborts. */
export async function loadParts(network, signal) {
  while (!signal.aborted) {
    const { round, parts } = state;
    if (round && isListed(round) && parts?.round !== round.round) {
      update({ parts: { round: round.round, items: await read(network, round.round, signal) } });
    } else {
      await nextUpdate();
    }
  }
}

async function read(network, number, signal) {
  const path = `${pathOf(network)}/rounds/${number}/devices?limit=${LISTED_MEMBERS}`;
  try {
    return (await request(path, { signal })).items;
  } catch (error) {
    if (error.code !== "unknown_round") throw error;
    return [];
  }
}

function render() {
  const { round, parts } = state;
  if (!round) return;
  const loaded = parts?.round === round.round;
  // The last round stays, under its own number, for the moment that a short list takes to come.
  if (!loaded && parts && round.reported <= MOST_WHILE_LIVE) return;
  const { expected, reported, transmitters, faded } = round;
  const counts = {
    sent: transmitters,
    silent: reported - transmitters - faded,
    faded,
    missed: expected - reported,
  };
  setText(byId("parts-title"), `In round ${round.round}`);
  for (const [part, count] of Object.entries(counts)) {
    setText(byId(`part-${part}`), `${whole(count)} ${part}`);
  }
  const items = loaded ? parts.items : [];
  byId("parts").classList.toggle("many", items.length > MOST_NAMES);
  fill(byId("parts"), items, () => items.map(({ device, part }) => mark(device, part)));
  let note = "";
  if (!loaded) note = isListed(round) ? "Loading…" : "Pause to list them.";
  else if (!reported) note = "Nobody reported.";
  else if (!items.length) note = "The round is no longer kept.";
  else if (items.length < reported) note = `The first ${items.length} of ${whole(reported)}, by id.`;
  setText(byId("more-parts"), note);
}

export const startPartPanel = () => watch(["round", "parts", "picked"], render);
