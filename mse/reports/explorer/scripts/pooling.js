// Metrics with `over_oms = "pooled"`, from `mse/metrics/precision.py`, which explains them. Tests hold them equal.
//
// A sample is one operating model's `values`, `lows` and `highs`, each as a list of years by replicate.
// A summary has a `value`, `replicates`, `incomplete`, `draws`, perhaps an `influence`, and
// `bound(side, rate, isReach)`.

const NARROWING = 0.4;
const NEIGHBOURS = 5;
const LEAST_SCALE = 0.7;
const UNDEFINED = { value: NaN, replicates: 0, incomplete: 0, draws: [0], bound: () => NaN };

const multipliers = run.multipliers && range(run.multipliers.shape[0]).map((group) => read(run.multipliers, group));

function pooled(samples, weights, metric) {
  const hasValue = (year) => samples.some((sample) => sample.values[year].some((value) => !Number.isNaN(value)));
  const valued = range(samples[0].values.length).filter(hasValue);
  if (!valued.length) return UNDEFINED;
  const over = (years) => {
    const pick = (byYear) => years.map((year) => byYear[year]);
    const parts = samples.map((one) => ({
      ...one,
      values: pick(one.values),
      lows: pick(one.lows),
      highs: pick(one.highs),
    }));
    return metric.quantile === null ? pooledMean(parts, weights) : pooledQuantile(parts, weights, metric.quantile);
  };
  if (!metric.overYears.endsWith("_year")) return over(valued);
  return extreme(
    valued.map((year) => over([year])),
    metric.overYears === "highest_year" ? UPPER : LOWER,
  );
}

function spread(values) {
  const mean = average(values);
  return Math.sqrt(average(values.map((value) => (value - mean) ** 2)));
}

function norm(values) {
  return Math.sqrt(sum(values.map((value) => value * value)));
}

function incompleteIn(samples) {
  let count = 0;
  for (const { lows, highs } of samples.filter((sample) => sample.lows[0] !== sample.highs[0])) {
    count += lows[0].filter((_, i) => lows.some((year, t) => year[i] !== highs[t][i])).length;
  }
  return count;
}

/** The mean of one model's values. Each replicate's part of its error, times `weight`, is added to `influence`. */
function meanOf(byYear, weight, influence) {
  let total = 0;
  let known = 0;
  let first = NaN;
  let isConstant = true;
  for (const year of byYear) {
    for (let i = 0; i < year.length; i++) {
      if (Number.isNaN(year[i])) continue;
      if (known++ === 0) first = year[i];
      if (year[i] !== first) isConstant = false;
      total += year[i];
    }
  }
  const hasValue = (_, i) => byYear.some((year) => !Number.isNaN(year[i]));
  const replicates = known === byYear.length * run.replicates ? run.replicates : byYear[0].filter(hasValue).length;
  if (isConstant) return { value: first, replicates };
  const value = total / known;
  const scale = (weight * Math.sqrt(replicates / Math.max(replicates - 1, 1))) / known;
  for (const year of byYear) {
    for (let i = 0; i < year.length; i++) if (!Number.isNaN(year[i])) influence[i] += (year[i] - value) * scale;
  }
  return { value, replicates };
}

function meanOfMeans(byModel, weights) {
  const influence = new Float64Array(run.replicates);
  const means = byModel.map((byYear, k) => meanOf(byYear, weights[k], influence));
  const grouped = new Float64Array(multipliers.length);
  influence.forEach((part, i) => (grouped[i % grouped.length] += part));
  const value = weightedValue(
    means.map((mean) => mean.value),
    weights,
  );
  const replicates = smallest(means.map((mean) => mean.replicates));
  return { value, replicates, influence, draws: weighted(multipliers, grouped) };
}

/** Of a single year. */
function pooledMean(samples, weights) {
  const combined = combinedSample(
    samples.map((one) => ({ ...one, lows: one.lows[0], highs: one.highs[0] })),
    weights,
  );
  const bound = (side, rate, isReach) =>
    isReach ? average(side === UPPER ? combined.highs : combined.lows) : meanBound(combined, side, rate);
  return {
    ...meanOfMeans(
      samples.map((sample) => sample.values),
      weights,
    ),
    incomplete: incompleteIn(samples),
    bound,
  };
}

function joined(arrays) {
  const all = new Float64Array(sum(arrays.map((array) => array.length)));
  let start = 0;
  for (const array of arrays) {
    all.set(array, start);
    start += array.length;
  }
  return all;
}

/** The quantile function of a mixture, in which each array's values share its weight. None may be NaN. */
function quantileFunction(arrays, weights) {
  const ordered = joined(arrays).sort();
  const each = new Float64Array(ordered.length);
  const ties = new Uint32Array(ordered.length);
  arrays.forEach((array, k) => {
    for (const value of array) {
      let low = 0;
      let high = ordered.length;
      while (low < high) {
        const middle = (low + high) >> 1;
        if (ordered[middle] < value) low = middle + 1;
        else high = middle;
      }
      each[low + ties[low]++] = weights[k] / array.length;
    }
  });
  let total = 0;
  const middles = each.map((weight) => (total += weight) - weight / 2);
  return (level) => {
    const rank = middles[0] + level * (middles.at(-1) - middles[0]);
    const next = firstPassing(middles.length, (i) => middles[i] > rank);
    if (next === middles.length) return ordered.at(-1) ?? NaN;
    const share = (rank - middles[next - 1]) / (middles[next] - middles[next - 1]);
    return ordered[next - 1] + share * (ordered[next] - ordered[next - 1]);
  };
}

function withoutNaN(values) {
  return values.some(Number.isNaN) ? values.filter((value) => !Number.isNaN(value)) : values;
}

function pooledQuantile(samples, weights, level) {
  const known = samples.map((sample) => withoutNaN(joined(sample.values)));
  if (known.some((own) => !own.length)) return UNDEFINED;
  const quantile = quantileFunction(known, weights);
  const value = quantile(level);
  const shareOf = (test) => sum(known.map((own, k) => weights[k] * average(own.map(test))));
  const below = shareOf((one) => one < value);
  const tied = shareOf((one) => one === value);
  const partOfTies = tied ? Math.min(Math.max((level - below) / tied, 0), 1) : 0;
  const isBelow = (one) => (Number.isNaN(one) ? NaN : (one < value) + partOfTies * (one === value));
  const share = meanOfMeans(
    samples.map((sample) => sample.values.map((year) => year.map(isBelow))),
    weights,
  );
  const error = (ofShare) => {
    const angle = Math.asin(Math.sqrt(level)) - ofShare / (2 * Math.sqrt(level * (1 - level)));
    return quantile(Math.sin(Math.min(Math.max(angle, 0), Math.PI / 2)) ** 2) - value;
  };
  let draws = share.draws.map(error);
  if (spread(draws) > 0) {
    const near = Math.abs(error(spread(share.draws)) - error(-spread(share.draws))) / 2;
    const scale = Math.min(Math.max(near / spread(draws), LEAST_SCALE), 1 / LEAST_SCALE);
    draws = draws.map((draw) => draw * scale);
  }
  if (norm(share.influence) < 1e-12 && !tied)
    draws = errorInGap(
      samples.flatMap((sample) => sample.values),
      value,
    );
  const bound = (side, rate, isReach) => quantileBound(samples, weights, level, side, rate, isReach);
  return { value, replicates: share.replicates, incomplete: incompleteIn(samples), draws, bound };
}

function errorInGap(columns, value) {
  const parts = [LOWER, UPPER].map((side) => {
    const distances = (i) => columns.map((column) => side * (column[i] - value)).filter((distance) => distance > 0);
    const nearest = Float64Array.from(range(run.replicates), (i) => smallest(distances(i)));
    const first = nearest.filter(Number.isFinite).sort().slice(0, NEIGHBOURS);
    const scale = first.length > 1 ? average(first.slice(1).map((next, i) => (i + 1) * (next - first[i]))) : 0;
    return [multipliers[nearest.indexOf(smallest(nearest)) % multipliers.length], (scale * Math.PI) / Math.sqrt(6) / 2];
  });
  return weighted(
    parts.map((part) => part[0]),
    parts.map((part) => part[1]),
  );
}

function quantileBound(samples, weights, level, side, rate, isReach) {
  const facing = samples.map((one) => (side === UPPER ? one.highs : one.lows.map((year) => year.map((low) => -low))));
  const allowed = side === UPPER ? 1 - level : level;
  const isCertain = isReach || !samples.some((sample) => sample.byChance);
  const candidates = joined(facing.flat()).sort();
  const suffices = (position) => {
    const shares = facing.map((years) => {
      const counts = new Float64Array(run.replicates);
      for (const year of years) for (let i = 0; i < year.length; i++) counts[i] += year[i] > candidates[position];
      return counts.map((count) => count / years.length);
    });
    const beyond = weightedAverage(shares, weights);
    return (isCertain ? average(beyond) : boundWithUnseen(beyond, 1, rate)) <= allowed;
  };
  const first = firstPassing(candidates.length, suffices);
  return first < candidates.length ? side * candidates[first] : samples[0].ends[side === UPPER ? 1 : 0];
}

/** The highest (`side` is UPPER) or the lowest. */
function extreme(summaries, side) {
  if (summaries.some((summary) => Number.isNaN(summary.value))) return UNDEFINED;
  const chosen = summaries.reduce((best, one) => (side * one.value > side * best.value ? one : best));
  const atRest = side === UPPER ? 0 : 1;
  const moving = summaries.filter((one) => one === chosen || one.draws.some(Boolean) || one.value !== atRest);
  const rivals = moving.map((one) => {
    const doubt = spread(one.draws.map((draw, i) => draw - chosen.draws[i]));
    const narrowed = Math.min(side * (one.value - chosen.value) + NARROWING * doubt, 0);
    return one.draws.map((draw) => narrowed + side * draw);
  });
  const draws = chosen.draws.map((_, i) => side * largest(rivals.map((rival) => rival[i])));
  const bound = (way, rate, isReach) => {
    const shared = way === side ? rate : rate / summaries.length;
    return side * largest(summaries.map((one) => side * one.bound(way, shared, isReach)));
  };
  return {
    value: chosen.value,
    replicates: smallest(summaries.map((one) => one.replicates)),
    incomplete: largest(summaries.map((one) => one.incomplete)),
    influence: draws.every((draw, i) => draw === chosen.draws[i]) ? chosen.influence : undefined,
    draws,
    bound,
  };
}
