// What the reader has chosen, and the columns of the decision table that follow from it.

function firstChoices() {
  return {
    procedures: run.procedures.map(() => true),
    oms: run.oms.map(() => true),
    levels: run.factors.map(
      (factor) => new Map(factor.levels.map(({ name, weight }) => [name, { isOn: true, weight }])),
    ),
    region: 0,
    period: 0,
    objectives: run.metrics.map((metric) => metric.objective && { ...metric.objective }),
    sortedBy: null,
    kobeYear: run.years.length - 1,
  };
}

const AS_RUN = firstChoices();
let choices = firstChoices();

function chosenProcedures() {
  return range(run.procedures.length).filter((procedure) => choices.procedures[procedure]);
}

function levelsOf(om, levels = choices.levels) {
  return run.oms[om].levels.map((name, factor) => levels[factor].get(name));
}

/**
 * The `ticked` operating models with their `shares` of the weight; and of these, the `oms` that count and their
 * `weights`. If all have a weight of 0, they count equally.
 */
function mixtureOf({ oms, levels }) {
  const ticked = range(oms.length).filter((om) => oms[om] && levelsOf(om, levels).every((level) => level.isOn));
  const given = ticked.map((om) => levelsOf(om, levels).reduce((product, level) => product * level.weight, 1));
  const total = sum(given);
  const shares = given.map((weight) => (total ? weight / total : 1 / given.length));
  const counts = (_, k) => shares[k] > 0;
  return { ticked, shares, oms: ticked.filter(counts), weights: shares.filter(counts) };
}

function keyOf({ oms, weights }) {
  return JSON.stringify([oms, weights]);
}

/** It keeps what has been worked out under it, until the models or their weights change. */
let mixture = {};

function updateMixture() {
  const found = mixtureOf(choices);
  const known = keyOf(found) === keyOf(mixture) ? mixture.known : new Map();
  mixture = { ...found, known, isAsRun: keyOf(found) === keyOf(mixtureOf(AS_RUN)) };
}

function remembered(key, workOut) {
  if (!mixture.known.has(key)) mixture.known.set(key, workOut());
  return mixture.known.get(key);
}

/** A metric in a region, over the chosen years. */
function columnOf(index, region = choices.region) {
  const period = run.periods[choices.period];
  const id = period.measures[region][index];
  const measure = run.measures[id];
  const metric = run.metrics[index];
  const objective = choices.objectives[index];
  const own = measure.column[1];
  const entry = (procedure) => remembered(`${id} ${procedure}`, () => entryAcross(measure, metric, procedure, mixture));
  return {
    ...period.wording[index],
    key: `${index} ${region === choices.region ? "" : region}`,
    index,
    metric,
    measure,
    objective,
    entry,
    verdict: (procedure) => objective && judge(entry(procedure), objective),
    scope: [run.regions.length > 1 && own !== run.regions[choices.region] && regionTitle(own), span(measure.period)]
      .filter(Boolean)
      .join(", "),
  };
}

/** For the whole stock, a metric that is split by region must meet its objective in each region too. */
function chosenColumns() {
  return run.metrics.flatMap((metric, index) => {
    const isSplit = choices.region === 0 && metric.isSplit && choices.objectives[index];
    return isSplit ? range(run.regions.length).map((region) => columnOf(index, region)) : [columnOf(index)];
  });
}

function standingOf(procedure, columns) {
  return standing(columns.map((column) => column.verdict(procedure)));
}

function modelWords() {
  const count = mixture.oms.length;
  if (count === 1) return `Operating model: ${run.oms[mixture.oms[0]].title}`;
  const weightsOf = (levels) => `${mixture.oms.flatMap((om) => levelsOf(om, levels).map((level) => level.weight))}`;
  const weights = weightsOf(choices.levels) === weightsOf(AS_RUN.levels) ? "by weight" : "with changed weights";
  const all = count === 2 ? "both" : `all ${count}`;
  return `Over ${count === run.oms.length ? all : `${count} of ${run.oms.length}`} operating models, ${weights}`;
}

/** The choice of operating models and region, in words. */
function choiceWords() {
  const region = run.regions.length > 1 && regionTitle(run.regions[choices.region]);
  return [run.oms.length > 1 && modelWords(), region].filter(Boolean).join(" · ");
}
