// The members: counts of all, and a mark for each of the first ones.

import { byId, element, fill, setText } from "./dom.js";
import { whole } from "./format.js";
import { state, watch } from "./state.js";

const MOST_NAMES = 16;

function mark({ device, slot, state: presence, silent }) {
  const standing = presence === "active" && silent ? "silent" : presence;
  const title = `${device}: ${standing}, slot ${slot}`;
  const key = element("i", { className: `key member ${standing}` });
  return element(
    "li",
    { className: standing, title, ariaLabel: title },
    key,
    element("span", {}, device),
  );
}

function render() {
  const { network, members } = state;
  if (!network) return;
  for (const kind of ["active", "silent", "absent"]) {
    setText(byId(kind), `${whole(network.members[kind])} ${kind}`);
  }
  const list = byId("members");
  list.classList.toggle("many", members.length > MOST_NAMES);
  fill(list, members, () => [...members].sort((one, other) => one.slot - other.slot).map(mark));
  const { joined } = network.members;
  const more = members.length > MOST_NAMES && joined > members.length;
  const note = more ? `The first ${members.length} of ${whole(joined)}, by id.` : "";
  setText(byId("more-members"), joined ? note : "No device has joined.");
}

export const startMemberPanel = () => watch(["network", "members"], render);
