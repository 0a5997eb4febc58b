// The REST API. The token travels in a header only, which rules out EventSource.

const TIMEOUT_MS = 15_000;
const SILENCE_MS = 40_000; // an idle event stream sends a comment every 2 s
const TOKEN_KEY = "tbma-token";

export const NETWORKS = "v1/networks";
export const pathOf = (network) => `${NETWORKS}/${encodeURIComponent(network.name)}`;

/** The server answered with an error. Any other exception means that it did not answer. */
export class Refusal extends Error {
  constructor(status, problem) {
    super(problem.detail ?? `the server answered ${status}`);
    this.status = status;
    this.code = problem.code;
  }

  get needsToken() {
    return this.status === 401 || this.status === 403;
  }
}

export const explain = (error) =>
  error instanceof Refusal ? error.message : "the server does not answer";

function withStorage(use) {
  try {
    return use(sessionStorage);
  } catch {
    return null; // the browser forbids storage, so a token lasts until the page is reloaded
  }
}

export let token = withStorage((storage) => storage.getItem(TOKEN_KEY));

export function setToken(value) {
  token = value;
  withStorage((
    storage,
  ) => (value ? storage.setItem(TOKEN_KEY, value) : storage.removeItem(TOKEN_KEY)));
}

export async function send(path, { bearer = token, ...options } = {}) {
  const headers = bearer ? { Authorization: `Bearer ${bearer}` } : {};
  if (options.body) headers["Content-Type"] = "application/json";
  const response = await fetch(path, { ...options, headers, cache: "no-store" });
  if (!response.ok) throw new Refusal(response.status, await response.json().catch(() => ({})));
  return response;
}

/** Run `work(signal, progressed)` until `outer` aborts, or `limit` ms pass without progress. */
async function guarded(outer, limit, work) {
  outer?.throwIfAborted();
  const controller = new AbortController();
  const abort = () => controller.abort();
  let timer;
  const progressed = () => {
    clearTimeout(timer);
    timer = setTimeout(abort, limit);
  };
  progressed();
  outer?.addEventListener("abort", abort);
  try {
    const result = await work(controller.signal, progressed);
    outer?.throwIfAborted();
    return result;
  } finally {
    clearTimeout(timer);
    outer?.removeEventListener("abort", abort);
  }
}

/** Return a request's JSON. It never returns once `options.signal` has aborted. */
export function request(path, options = {}) {
  return guarded(
    options.signal,
    TIMEOUT_MS,
    async (signal) => (await send(path, { ...options, signal })).json(),
  );
}

/** Pass the events' data to `take`, in batches as they come, until the stream ends. */
export function readEvents(path, outer, take) {
  return guarded(outer, SILENCE_MS, async (signal, progressed) => {
    const { body } = await send(path, { signal });
    const reader = body.pipeThrough(new TextDecoderStream()).getReader();
    let rest = "";
    for (;;) {
      const { done, value } = await reader.read();
      if (done || signal.aborted) return;
      progressed();
      const lines = (rest + value).split("\n");
      rest = lines.pop();
      const data = lines.filter((line) => line.startsWith("data:"));
      if (data.length) take(data.map((line) => JSON.parse(line.slice("data:".length))));
    }
  });
}

export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
