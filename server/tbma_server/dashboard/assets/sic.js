// Successive interference cancellation, stopped after any number of steps.

/**
 * Return the counts and residuals after `steps` cancellations, and the bin that would be next.
 *
 * A step gives one device to the bin with the largest residual, the lowest bin on a tie, and
 * subtracts 1 there. So the steps take the largest of the numbers x − j, j = 0, 1, …, in order.
 * All those at or above a whole level are counted at once, which leaves fewer steps than bins:
 * step 1,000,000 costs what step 1 does.
 */
export function cancel(received, steps) {
  const atOrAbove = (x, level) => Math.max(0, Math.floor(x) - level + 1);
  const total = (level) => received.reduce((sum, x) => sum + atOrAbove(x, level), 0);

  let level = Math.floor(received[largest(received)]) + 1;
  let tooLow = level - steps - 1;
  while (level - tooLow > 1) {
    const middle = Math.floor((level + tooLow) / 2);
    if (total(middle) <= steps) level = middle;
    else tooLow = middle;
  }

  const counts = received.map((x) => atOrAbove(x, level));
  const residual = (bin) => received[bin] - counts[bin];
  const order = [...received.keys()].sort((a, b) => residual(b) - residual(a) || a - b);
  for (const bin of order.slice(0, steps - total(level))) counts[bin] += 1;

  const residuals = received.map((_, bin) => residual(bin));
  return { counts, residuals, next: largest(residuals) };
}

const largest = (values) => values.reduce((best, x, bin) => (x > values[best] ? bin : best), 0);
