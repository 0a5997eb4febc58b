// Building and changing elements. Text is only ever set as text.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Leaves equal text alone, so that a selection survives and a screen reader stays quiet. */
export function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

/** Show a message, or hide its place if there is none. */
export function setMessage(target, text) {
  setText(target, text);
  target.hidden = !text;
}

/** Unlike `disabled`, this keeps the keyboard's focus on a button that has reached its end. */
export const setAvailable = (button, available) =>
  button.setAttribute("aria-disabled", String(!available));

const contents = new WeakMap();

/** Replace the children with `build(data)`, unless they were built from the same data. */
export function fill(parent, data, build) {
  const key = JSON.stringify(data);
  if (contents.get(parent) === key) return;
  contents.set(parent, key);
  parent.replaceChildren(...build(data));
}
