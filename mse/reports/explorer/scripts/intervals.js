// The bound on a mean, from `mse/metrics/intervals.py`, where it is explained. Tests hold the two equal.

const LOWER = -1;
const UPPER = 1;
const ERROR_RATE = 0.025;

/** `sample` has each replicate's `lows` and `highs`, and the `ends`, `isProbability` and `byChance` of them all. */
function meanBound(sample, side, rate) {
  const values = side === UPPER ? sample.highs : sample.lows.map((low) => -low);
  const end = side === UPPER ? sample.ends[1] : -sample.ends[0];
  return side * Math.min(upperOfMean(sample, values, end, rate), end);
}

function upperOfMean(sample, values, end, rate) {
  const n = values.length;
  const mean = average(values);
  if (!Number.isFinite(mean)) return mean;
  if (sample.isProbability || (sample.byChance && Number.isFinite(end) && mostlyTied(values))) {
    return boundWithUnseen(values, end, rate);
  }
  if (n < 2) return end;
  const highest = largest(values);
  const sd = Math.sqrt(sum(values.map((value) => (value - mean) ** 2)) / (n - 1));
  if (sd <= 1e-12 * Math.abs(mean)) return highest;
  const t = Math.sqrt((n - 1) * (1 / betaQuantile((n - 1) / 2, 0.5, 2 * rate) - 1));
  const skewness = Math.max(average(values.map((value) => ((value - mean) / sd) ** 3)), 10 / n);
  const unseen = Math.min(highest + Math.min(skewness, 1.5) * (highest - mean), end);
  return Math.max(mean + (t * sd) / Math.sqrt(n), boundWithUnseen(values, unseen, rate));
}

function mostlyTied(values) {
  const ordered = values.toSorted();
  const median = (ordered[(values.length - 1) >> 1] + ordered[values.length >> 1]) / 2;
  const within = 1e-6 * (Math.abs(median) + largest(values.map(Math.abs)));
  return values.filter((value) => Math.abs(value - median) <= within).length > values.length / 2;
}

function boundWithUnseen(values, unseen, rate) {
  const n = values.length;
  const lowest = smallest(values);
  if (unseen <= lowest) return average(values);
  const scaled = values.map((value) => (value - lowest) / (unseen - lowest));
  const mean = (sum(scaled) + 1) / (n + 1);
  const variance = (sum(scaled.map((value) => (value - mean) ** 2)) + (1 - mean) ** 2) / ((n + 1) * (n + 2));
  const size = (mean * (1 - mean)) / variance - 1;
  return lowest + (unseen - lowest) * betaQuantile(mean * size, (1 - mean) * size, 1 - rate);
}

/** A quantile of the beta distribution, by bisection. */
function betaQuantile(a, b, level) {
  const logBeta = logGamma(a) + logGamma(b) - logGamma(a + b);
  let x = 0.5;
  for (let step = 0.25; step > 1e-16; step /= 2) {
    const below = x < (a + 1) / (a + b + 2) ? betaTail(a, b, x, logBeta) : 1 - betaTail(b, a, 1 - x, logBeta);
    x += below < level ? step : -step;
  }
  return x;
}

/** The regularised incomplete beta function below its mean, by its continued fraction (DLMF 8.17.22). */
function betaTail(a, b, x, logBeta) {
  let fraction = 1;
  let above = 1;
  let below = 0;
  for (let k = 1; k < 1e4; k++) {
    const m = k >> 1;
    const term = (x * (k % 2 ? -(a + m) * (a + b + m) : m * (b - m))) / ((a + k - 1) * (a + k));
    above = 1 + term / above;
    below = 1 / (1 + term * below);
    fraction *= above * below;
    if (Math.abs(above * below - 1) < 1e-15) break;
  }
  return Math.exp(a * Math.log(x) + b * Math.log1p(-x) - logBeta) / a / fraction;
}

/** By Stirling's series. */
function logGamma(x) {
  if (x < 20) return logGamma(x + 1) - Math.log(x);
  const series = 1 / (12 * x) - 1 / (360 * x ** 3) + 1 / (1260 * x ** 5) - 1 / (1680 * x ** 7);
  return (x - 0.5) * Math.log(x) - x + Math.log(2 * Math.PI) / 2 + series;
}
