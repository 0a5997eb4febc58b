// What the charts share: a sharp canvas, the theme's colours, scales and axes.

import { resolved } from "./format.js";
import { schedule } from "./state.js";

const dark = matchMedia("(prefers-color-scheme: dark)");
const theme = getComputedStyle(document.documentElement);
const colours = new Map();
const renders = new WeakMap();

function colour(name) {
  if (!colours.has(name)) colours.set(name, theme.getPropertyValue(`--${name}`));
  return colours.get(name);
}

dark.addEventListener("change", () => {
  colours.clear();
  for (const canvas of document.querySelectorAll("canvas")) schedule(renders.get(canvas));
});

/** A canvas that is drawn in CSS pixels, and again whenever its size or the theme changes. */
export class Plot {
  width = 0;
  height = 0;
  #ratio = 1;
  #fill = null;

  constructor(canvas, draw) {
    this.canvas = canvas;
    this.context = canvas.getContext("2d");
    this.font = `11.5px ${theme.fontFamily}`;
    this.render = () => {
      if (!this.width || !this.height) return;
      this.#clear();
      draw(this);
    };
    renders.set(canvas, this.render);
    new ResizeObserver(([{ contentRect }]) => {
      ({ width: this.width, height: this.height } = contentRect);
      this.render();
    }).observe(canvas);
  }

  #clear() {
    const { canvas, context } = this;
    const ratio = (this.#ratio = devicePixelRatio);
    const [width, height] = [Math.round(this.width * ratio), Math.round(this.height * ratio)];
    if (canvas.width !== width || canvas.height !== height) {
      Object.assign(canvas, { width, height });
    }
    this.#fill = null;
    context.setTransform(ratio, 0, 0, ratio, 0, 0);
    context.clearRect(0, 0, this.width + 1, this.height + 1);
    Object.assign(context, {
      font: this.font,
      textBaseline: "middle",
      lineJoin: "round",
      lineCap: "round",
    });
  }

  // Setting a colour parses it, which costs more than the small box that follows.
  #fillWith(name) {
    if (this.#fill !== name) this.context.fillStyle = colour(name);
    this.#fill = name;
  }

  /** A rectangle on whole device pixels, at least one of them wide and high. */
  box(name, left, top, width, height) {
    const ratio = this.#ratio;
    const [x, y] = [Math.round(left * ratio), Math.round(top * ratio)];
    const across = Math.max(Math.round(width * ratio), 1);
    const down = Math.max(Math.round((top + height) * ratio) - y, 1);
    this.#fillWith(name);
    this.context.fillRect(x / ratio, y / ratio, across / ratio, down / ratio);
  }

  /** A line through points, broken wherever one is null. A point on its own shows as a dot. */
  line(name, width, points) {
    const { context } = this;
    context.beginPath();
    points.forEach((point, index) => {
      if (!point) return;
      if (!points[index - 1]) context.moveTo(point[0] - 0.01, point[1]);
      context.lineTo(...point);
    });
    Object.assign(context, { strokeStyle: colour(name), lineWidth: width });
    context.stroke();
  }

  /** The area between two lines, from [x, y, y] triples. It is broken wherever one is null. */
  band(name, spans) {
    const { context } = this;
    context.beginPath();
    spans.forEach((span, index) => {
      if (!span) return;
      const [x, low, high] = span;
      const [from, lowBefore, highBefore] = spans[index - 1] || [x - 1, low, high];
      context.moveTo(from, lowBefore);
      for (const corner of [[x, low], [x, high], [from, highBefore]]) context.lineTo(...corner);
    });
    this.#fillWith(name);
    context.fill();
  }

  /** A disc, or with `outline` a ring of that thickness. */
  circle(name, x, y, radius, outline = 0) {
    const { context } = this;
    context.beginPath();
    context.arc(x, y, radius, 0, 2 * Math.PI);
    this.#fillWith(name);
    Object.assign(context, { strokeStyle: colour(name), lineWidth: outline });
    if (outline) context.stroke();
    else context.fill();
  }

  /** Text that is moved as far as it must to stay on the canvas. */
  text(name, text, x, y, align = "center") {
    const width = this.measure(text);
    const left = x - { left: 0, center: width / 2, right: width }[align];
    this.#fillWith(name);
    this.context.fillText(text, Math.max(0, Math.min(left, this.width - width)), y);
  }

  /** Text along the left edge, read upwards. */
  upright(name, text, y) {
    const { context } = this;
    context.save();
    context.rotate(-Math.PI / 2);
    Object.assign(context, { fillStyle: colour(name), textAlign: "center" });
    context.fillText(text, -y, 6);
    context.restore();
  }

  measure(text) {
    return this.context.measureText(text).width;
  }

  /** Grid lines from `left` to `right`, labelled on the left. */
  rows(marks, y, left, right) {
    for (const { value, label } of marks) {
      this.box("grid", left, y(value), right - left, 1);
      this.text("muted", label, left - 7, y(value), "right");
    }
  }

  /** Labels along the bottom edge. */
  columns(marks, x, y = this.height - 7) {
    for (const { value, label } of marks) this.text("muted", label, x(value), y);
  }
}

/** The linear map that takes `low` to `from`, and `high` to `to`. */
export const scale = (low, high, from, to) => (value) =>
  from + ((value - low) / (high - low)) * (to - from);

/** At most about `count` round values from `low` to `high`, with their labels. */
export function ticks(low, high, count, leastStep = 0) {
  const rough = Math.max((high - low) / Math.max(count, 1), leastStep);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.min(Math.floor(high / step + 1e-9) - first + 1, 50);
  return Array.from({ length }, (_, index) => {
    const value = (first + index) * step;
    return { value, label: resolved(value, step) };
  });
}

/** The least and the greatest of any number of values. */
export function extent(values) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) {
    if (value < low) low = value;
    if (value > high) high = value;
  }
  return [low, high];
}
