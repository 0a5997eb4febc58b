// Which round is on display: the latest, or one that the user picked.

import { pathOf, request, sleep } from "./api.js";
import { nextUpdate, state, update } from "./state.js";

export const KEPT_ROUNDS = 600;
const LEAST_SPAN = 90;
const SPAN_MS = 6000;
export const LIVE_INTERVAL_MS = 200; // nobody can read more than five rounds a second

export const isPaused = () => state.picked !== null;

export const newestRound = () =>
  Math.max(state.history.at(-1)?.round ?? 0, state.network.open_round - 1, state.round?.round ?? 0);

/** The summaries that the time axes cover: more of them where rounds come fast. */
export function visibleRounds() {
  if (isPaused()) return state.frozen;
  const { history } = state;
  if (history.length <= LEAST_SPAN) return history;
  const since = Date.parse(history.at(-1).closed_at) - SPAN_MS;
  const first = history.findIndex(({ closed_at }) => Date.parse(closed_at) >= since);
  return history.slice(Math.min(first, history.length - LEAST_SPAN));
}

/** The numbers at both ends of a time axis. A young network leaves room on the right. */
export function spanOf(rounds) {
  const first = rounds[0]?.round ?? 0;
  return [first, Math.max(rounds.at(-1)?.round ?? 0, first + LEAST_SPAN / 3)];
}

export function pick(number) {
  if (!state.round || state.phase !== "connected") return;
  const picked = Math.min(Math.max(number, state.network.oldest_round), newestRound());
  update({ frozen: visibleRounds(), picked, roundProblem: "" });
}

/** Hold the round on display, even if the server no longer keeps it. */
export function pause() {
  if (state.round) update({ frozen: visibleRounds(), picked: state.round.round });
}

export const resume = () => update({ picked: null, frozen: [], step: null, roundProblem: "" });

/** The last wrong round before the one on display, among those that the page holds. */
export function previousError() {
  const before = state.picked ?? Infinity;
  const earlier = ({ round, truth }) =>
    !truth.correct && round < before && round >= state.network.oldest_round;
  const found = [state.history, state.frozen].map((rounds) =>
    rounds.findLast(earlier)?.round ?? -1
  );
  return Math.max(...found) < 0 ? null : Math.max(...found);
}

/** Fetch the vectors of whichever round should be on display, until `signal` aborts. */
export async function loadRounds(network, signal) {
  while (!signal.aborted) {
    const { picked, round, history } = state;
    const shown = round?.round ?? -1;
    if (picked === null && history.at(-1)?.round > shown) {
      await Promise.all([load(network, null, signal), sleep(LIVE_INTERVAL_MS)]);
    } else if (picked !== null && picked !== shown) {
      await load(network, picked, signal);
    } else {
      await nextUpdate();
    }
  }
}

async function load(network, picked, signal) {
  const path = `${pathOf(network)}/rounds`;
  try {
    const round = await request(`${path}/${picked ?? "latest"}`, { signal });
    // Other vectors than expected come from a successor of the same name, which is noticed soon.
    if (round.received?.length !== network.settings.bins) return await sleep(LIVE_INTERVAL_MS);
    if (picked === null) {
      if (!isPaused()) update({ round });
      return;
    }
    let { frozen } = state;
    if (!frozen.some((summary) => summary.round === picked)) {
      const after = Math.max(-1, Math.min(picked - LEAST_SPAN / 2, newestRound() - LEAST_SPAN));
      frozen = (await request(`${path}?after=${after}&limit=${LEAST_SPAN}`, { signal })).items;
    }
    if (isPaused()) update({ round, frozen, step: state.step === null ? null : 0 });
  } catch (error) {
    if (error.code !== "unknown_round") throw error;
    if (picked !== null && picked === state.picked) {
      update({ picked: state.round.round, roundProblem: `Round ${picked} is no longer kept.` });
    }
  }
}
