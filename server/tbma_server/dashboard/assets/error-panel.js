// The measured error rate beside theory: at the present setting, and at every SNR tried so far.

import { byId, setText } from "./dom.js";
import { decibels, percent, plural, whole } from "./format.js";
import { extent, Plot, scale, ticks } from "./plot.js";
import { state, watch } from "./state.js";
import { itemOf, itemsLike } from "./summary.js";

const chart = new Plot(byId("error-chart"), (plot) => {
  if (!state.network) return;
  const { settings } = state.network;
  const items = itemsLike(state.summary, settings)
    .filter(({ snr_db }) => snr_db !== null)
    .sort((one, other) => one.snr_db - other.snr_db);
  const [least, most] = extent([
    5,
    15,
    settings.snr_db ?? 15,
    ...items.map(({ snr_db }) => snr_db),
  ]);
  const [left, right, floor] = [40, plot.width - 6, plot.height - 22];
  const [x, y] = [scale(least - 1, most + 1, left, right), scale(0, 1, floor, 8)];

  if (settings.snr_db !== null) plot.box("well", x(settings.snr_db) - 8, 0, 16, floor + 6);
  plot.rows([0, 0.5, 1].map((value) => ({ value, label: percent(value) })), y, left, right);
  plot.columns(
    ticks(least - 1, most + 1, 5, 1).map(({ value }) => ({ value, label: decibels(value) })),
    x,
  );

  for (const { snr_db, error_rate_interval: [low, high] } of items) {
    plot.box("wrong-soft", x(snr_db) - 2, y(high), 4, y(low) - y(high));
  }
  const theory = items.filter((item) => item.error_rate_theory !== null);
  const points = theory.map((item) => [x(item.snr_db), y(item.error_rate_theory)]);
  plot.line("received", 1.25, points);
  for (const [across, up] of points) plot.box("received", across - 6, up - 1, 12, 2);
  for (const { snr_db, error_rate, rounds } of items) {
    plot.circle("wrong", x(snr_db), y(error_rate), rounds < 10 ? 2.5 : 3.5);
  }
  if (items.length < 2) {
    plot.text("muted", "Each SNR that you try adds a point.", (left + right) / 2, y(0.75));
  }
});

function render() {
  if (!state.network) return;
  const { settings } = state.network;
  const item = itemOf(state.summary, settings);
  const theory = item?.error_rate_theory ?? null;
  setText(byId("measured"), percent(item?.error_rate));
  setText(
    byId("measured-note"),
    item ? `${whole(item.errors)} of ${plural(item.rounds, "round")}` : "no round yet",
  );
  byId("measured").title = item
    ? `95% interval: ${item.error_rate_interval.map(percent).join(" to ")}`
    : "";
  setText(byId("theory"), percent(theory));
  const lacking = ["sic", "ml"].includes(settings.detector) ? "channel" : "detector";
  const note = theory === null
    ? `none for this ${lacking}`
    : `exact, at ${decibels(settings.snr_db)}`;
  setText(byId("theory-note"), item ? note : "");
  chart.render();
}

export const startErrorPanel = () => watch(["network", "summary"], render);
