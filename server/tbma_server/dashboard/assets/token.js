// The token prompt. A token is tried before it replaces the one in use.

import { explain, NETWORKS, request, setToken, token } from "./api.js";
import { reconnect } from "./connection.js";
import { byId, setMessage } from "./dom.js";
import { state, watch } from "./state.js";

const REFUSALS = {
  401: "The server does not know this token.",
  403: "This token cannot read. Enter the read token or the admin token.",
};

const dialog = byId("token-dialog");
const complain = (text) => setMessage(byId("token-problem"), text);
let wasLocked = false;

function open() {
  byId("token-forget").hidden = !token;
  complain(
    token && state.phase === "locked" ? "The server no longer accepts this tab's token." : "",
  );
  if (!dialog.open) dialog.showModal();
}

function use(value) {
  setToken(value);
  dialog.close();
  setMessage(byId("control-problem"), "");
  reconnect();
}

async function submit(event) {
  event.preventDefault();
  const bearer = byId("token").value.trim();
  if (!/^[!-~]+$/.test(bearer)) return complain("A token is ASCII, without spaces.");
  try {
    await request(NETWORKS, { bearer });
    use(bearer);
  } catch (error) {
    complain(REFUSALS[error.status] ?? `The token could not be tried: ${explain(error)}.`);
    byId("token").select();
  }
}

function render() {
  const locked = state.phase === "locked";
  byId("token-open").hidden = !locked && !token;
  if (locked && !wasLocked) open();
  wasLocked = locked;
}

export function startTokenPrompt() {
  byId("token-open").onclick = open;
  byId("token-form").onsubmit = submit;
  byId("token-cancel").onclick = () => dialog.close();
  byId("token-forget").onclick = () => use(null);
  dialog.onclose = () => byId("token-form").reset();
  watch(["phase"], render);
}
