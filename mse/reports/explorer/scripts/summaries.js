// A measure across the chosen operating models, and its verdict: the last step of `mse table`.
//
// An entry has a `value`, `se`, `replicates`, its 95% `interval`, and its `reach`: where it could lie, had nothing been
// missing. It is null where the page lacks what it would take.

const MET = "met";
const MISSED = "missed";
const TOO_CLOSE = "too close";
const UNKNOWN = "unknown";

function fieldsAt(place, ...positions) {
  const numbers = read(place, ...positions);
  return Object.fromEntries(run.fields.map((name, i) => [name, numbers[i]]));
}

function entryOf({ value, se, replicates, incomplete, lower, upper, lowest, highest }) {
  const around = (low, high) => [Math.min(low, value), Math.max(high, value)];
  return {
    value,
    se: replicates < 2 || Number.isNaN(value) ? NaN : se,
    replicates,
    interval: around(lower, upper),
    reach: incomplete ? around(lowest, highest) : [value, value],
  };
}

function entryUnder(measure, procedure, om) {
  return entryOf(fieldsAt(measure.cells, procedure, om));
}

/** `mixture` has the positions of the `oms` that count, their `weights`, and whether these are the run's own. */
function entryAcross(measure, metric, procedure, mixture) {
  const { oms, weights } = mixture;
  if (oms.length === 1) return entryUnder(measure, procedure, oms[0]);
  if (measure.whole) return mixture.isAsRun ? entryOf(fieldsAt(measure.whole, procedure)) : null;
  const cells = oms.map((om) => fieldsAt(measure.cells, procedure, om));
  const samples = measure.values && oms.map((om, k) => storedSample(measure, metric, procedure, om, cells[k]));
  if (metric.poolsOms) return pooledEntry(samples, weights, metric);
  const mean = (field) => sum(cells.map((cell, k) => weights[k] * cell[field]));
  const combined = samples && combinedSample(samples, weights);
  const covariances = read(
    cells.every((cell) => cell.linear) || !measure.draws ? measure.influences : measure.draws,
    procedure,
  );
  return entryOf({
    value: weightedValue(
      cells.map((cell) => cell.value),
      weights,
    ),
    se: errorOfSum(covariances, oms, weights),
    replicates: smallest(cells.map((cell) => cell.replicates)),
    incomplete: sum(cells.map((cell) => cell.incomplete)),
    lower: combined ? meanBound(combined, LOWER, ERROR_RATE) : mean("lower"),
    upper: combined ? meanBound(combined, UPPER, ERROR_RATE) : mean("upper"),
    lowest: mean("lowest"),
    highest: mean("highest"),
  });
}

/** Exact if all are equal. */
function weightedValue(values, weights) {
  return values[0] + sum(values.map((value, k) => weights[k] * (value - values[0])));
}

function weightedAverage(arrays, weights) {
  const total = sum(weights);
  return weighted(arrays, weights).map((value) => value / total);
}

/** `triangle` holds the upper half of the covariances between all the run's operating models, by rows. */
function errorOfSum(triangle, oms, weights) {
  let variance = 0;
  oms.forEach((row, i) => {
    const start = row * run.oms.length - (row * (row + 1)) / 2;
    for (let j = i; j < oms.length; j++)
      variance += (j > i ? 2 : 1) * weights[i] * weights[j] * triangle[start + oms[j]];
  });
  return Math.sqrt(Math.max(variance, 0));
}

/** Without gaps, its `values`, `lows` and `highs` are one array. */
function storedSample(measure, metric, procedure, om, cell) {
  const values = read(measure.values, procedure, om);
  const gaps = readAsStored(measure.gaps, procedure, om);
  const hasGaps = gaps.includes(1);
  const filled = (place) =>
    hasGaps ? read(place, procedure, om).map((end, i) => (gaps[i] ? end : values[i])) : values;
  return {
    values,
    lows: filled(measure.lows),
    highs: filled(measure.highs),
    ends: read(measure.ends, procedure),
    isProbability: metric.isProbability,
    byChance: cell.byChance,
  };
}

/** A weighted mean of means is itself a mean, of each replicate's weighted values. */
function combinedSample(samples, weights) {
  return {
    ...samples[0],
    lows: weightedAverage(
      samples.map((sample) => sample.lows),
      weights,
    ),
    highs: weightedAverage(
      samples.map((sample) => sample.highs),
      weights,
    ),
    byChance: samples.some((sample) => sample.byChance),
  };
}

function pooledEntry(samples, weights, metric) {
  const n = run.replicates;
  const byYear = (flat) => range(flat.length / n).map((year) => flat.subarray(year * n, (year + 1) * n));
  const split = samples.map((one) => {
    const values = byYear(one.values);
    const [lows, highs] = one.lows === one.values ? [values, values] : [byYear(one.lows), byYear(one.highs)];
    return { ...one, values, lows, highs };
  });
  const summary = pooled(split, weights, metric);
  const bounds = (isReach) => [LOWER, UPPER].map((side) => summary.bound(side, ERROR_RATE, isReach));
  const [lower, upper] = bounds(false);
  const [lowest, highest] = summary.incomplete ? bounds(true) : [];
  const se = summary.influence ? norm(summary.influence) : spread(summary.draws);
  return entryOf({ ...summary, se, lower, upper, lowest, highest });
}

/** As `judge` in `mse/metrics/verdicts.py`. */
function judge(entry, { direction, target }) {
  if (!entry || Number.isNaN(entry.value)) return UNKNOWN;
  const rounding = 1e-12 * Math.abs(target);
  const call = (ends) => {
    const rooms = ends.map((end) => (end - target) * (direction === "higher" ? 1 : -1));
    return Math.min(...rooms) >= -rounding ? MET : Math.max(...rooms) < -rounding ? MISSED : null;
  };
  if (!call(entry.reach)) return UNKNOWN;
  if (Number.isNaN(entry.se)) return TOO_CLOSE;
  const liesOnBound = Math.abs(entry.value - target) <= rounding && entry.se <= rounding;
  return call(entry.interval) ?? (liesOnBound ? MET : TOO_CLOSE);
}

/** Over several objectives. */
function standing(verdicts) {
  return [MISSED, UNKNOWN, TOO_CLOSE, MET].find((call) => verdicts.includes(call));
}
