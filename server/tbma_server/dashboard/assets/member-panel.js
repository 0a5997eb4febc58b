// The members: counts of all, and a mark for each of the first ones.

import { byId, element, fill, setText } from "./dom.js";
import { whole } from "./format.js";
import { state, watch } from "./state.js";

export const LISTED_MEMBERS = 100;
export const MOST_NAMES = 16;

/** A device as an item of a list, with the key that stands for its standing. */
export function mark(device, standing, detail = "") {
  const title = `${device}: ${standing}${detail}`;
  const key = element("i", { className: `key member ${standing}` });
  return element(
    "li",
    { className: standing, title, ariaLabel: title },
    key,
    element("span", {}, device),
  );
}

function memberMark({ device, slot, state: presence, silent }) {
  return mark(device, presence === "active" && silent ? "silent" : presence, `, slot ${slot}`);
}

function render() {
  const { network, members } = state;
  if (!network) return;
  for (const kind of ["active", "silent", "absent"]) {
    setText(byId(kind), `${whole(network.members[kind])} ${kind}`);
  }
  const list = byId("members");
  list.classList.toggle("many", members.length > MOST_NAMES);
  fill(list, members, () => [...members].sort((one, other) => one.slot - other.slot).map(memberMark));
  const { joined } = network.members;
  const more = members.length > MOST_NAMES && joined > members.length;
  const note = more ? `The first ${members.length} of ${whole(joined)}, by id.` : "";
  setText(byId("more-members"), joined ? note : "No device has joined.");
}

export const startMemberPanel = () => watch(["network", "members"], render);
