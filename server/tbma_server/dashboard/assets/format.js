// Numbers as text. A missing one is a dash.

const NONE = "–";
const grouped = new Intl.NumberFormat("en-US");
const withMinus = (text) => text.replaceAll("-", "−");

export const whole = (value) => grouped.format(value);

export const plural = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;

/** A value to so many significant digits. */
export function significant(value, digits = 4) {
  if (value === null || value === undefined) return NONE;
  const size = Math.abs(value);
  if (Number.isInteger(value) && size < 1e7) return withMinus(String(value));
  if (size < 1e-3 || size >= 1e7) return withMinus(value.toExponential(Math.min(digits - 1, 2)));
  return withMinus(size >= 10 ** digits - 0.5 ? value.toFixed(0) : value.toPrecision(digits));
}

export const fixed = (value, decimals) => withMinus(value.toFixed(decimals));

/** A value with as many digits as tell it from one that lies `step` away. */
export function resolved(value, step) {
  const place = Math.floor(Math.log10(step) + 1e-9);
  if (Math.abs(value) < step / 1e6) return "0";
  if (Math.abs(value) < 1e6 && Math.abs(value) >= 1e-3) return fixed(value, Math.max(0, -place));
  const digits = Math.floor(Math.log10(Math.abs(value)) + 1e-9) - place;
  return withMinus(value.toExponential(Math.min(Math.max(digits, 0), 16)));
}

export function percent(share) {
  if (share === null || share === undefined) return NONE;
  if (share > 0 && share < 1e-5) return significant(share, 2);
  return `${Number((100 * share).toPrecision(share < 0.1 ? 2 : 3))}%`;
}

export const decibels = (snr) => (snr === null ? "no noise" : withMinus(`${+snr.toFixed(2)} dB`));

/** The value that a bin stands for. */
export function centre({ low, high, bins }, bin) {
  const step = (high - low) / bins;
  return resolved(low + (bin + 0.5) * step, step / 10);
}
