// The answer, the decision table, the table by operating model, and the descriptions.

function drawAnswer(procedures, columns) {
  const objectives = choices.objectives.filter(Boolean).length;
  const having = (call) => procedures.filter((procedure) => standingOf(procedure, columns) === call);
  const [met, close, unknown] = [MET, TOO_CLOSE, UNKNOWN].map(having);
  const goals = { 1: "the objective", 2: "both objectives" }[objectives] ?? `all ${objectives} objectives`;
  const isOpen = close.length || unknown.length;
  const meet = met.length === 1 ? (isOpen ? "is shown to meet" : "meets") : isOpen ? "are shown to meet" : "meet";
  let headline = `${met.length} of ${counted(procedures.length, "procedure")} ${meet} ${goals}`;
  if (!met.length) headline = `No procedure ${isOpen ? "is yet shown to meet" : "meets"} ${goals}`;
  if (!objectives) headline = "No objective is set, so the choice is a trade-off";
  const line = (words, found) =>
    found.length > 0 && element("p", {}, words && element("b", {}, words), found.map(procedureTag));
  byId("answer").className = met.length ? "met" : objectives ? (isOpen ? "too-close" : "missed") : "";
  fill(
    byId("answer"),
    element("h2", {}, headline),
    notes([choiceWords()]),
    line("", met),
    line("Too close to call:", close),
    line("Cannot be judged:", unknown),
  );
}

function valueCell(shown, entry, verdict, extra) {
  const word = entry && !Number.isNaN(entry.value) && verdict;
  return element(
    "td",
    { class: verdictClass(word || undefined), title: shown.interval },
    element("span", { class: "value" }, shown.value),
    " ",
    element("span", { class: "se" }, shown.se),
    word && element("span", { class: "verdict" }, VERDICT_WORDS[word]),
    extra,
  );
}

function columnHeading(column) {
  const { metric, objective } = column;
  const isSorted = choices.sortedBy === column.key;
  const sort = () => {
    choices.sortedBy = isSorted ? null : column.key;
    redraw();
    byId("decision").querySelector(`[data-key="${column.key}"]`).focus();
  };
  const better = metric.better === "neither" ? "" : `${metric.better} is better`;
  return element(
    "th",
    {
      scope: "col",
      title: column.description,
      "aria-sort": isSorted && (metric.better === "lower" ? "ascending" : "descending"),
    },
    element("button", { onclick: sort, "data-key": column.key }, column.title),
    element("small", {}, [unitsOf(metric), column.scope].filter(Boolean).join(", ")),
    element("small", { class: objective && "bound" }, objective ? boundWords(objective, metric) : better),
  );
}

/** The best first, and those without a value last. */
function inOrder(procedures, column) {
  if (!column) return procedures;
  const sign = column.metric.better === "lower" ? 1 : -1;
  const rank = (procedure) =>
    Number.isFinite(column.entry(procedure)?.value) ? sign * column.entry(procedure).value : Number.MAX_VALUE;
  return procedures.toSorted((a, b) => rank(a) - rank(b));
}

function decisionCells(procedures, column) {
  const entries = procedures.map(column.entry);
  const values = entries.map((entry) => entry?.value ?? NaN);
  const top = column.metric.isProbability ? 1 : largest(values);
  const bar = (value) =>
    smallest(values) >= 0 && value >= 0 && element("span", { class: "bar", style: `--share: ${value / top || 0}` });
  return shownColumn(entries, column.metric.isProbability).map((shown, i) => {
    const verdict = column.verdict(procedures[i]);
    return valueCell(shown, entries[i], verdict, !verdict && bar(values[i]));
  });
}

function drawDecision(chosen, columns) {
  const procedures = inOrder(
    chosen,
    columns.find((column) => column.key === choices.sortedBy),
  );
  const cells = columns.map((column) => decisionCells(procedures, column));
  const rows = procedures.map((procedure, i) =>
    element(
      "tr",
      {},
      element("th", { scope: "row" }, procedureTag(procedure)),
      cells.map((own) => own[i]),
    ),
  );
  const heading = element("tr", {}, element("th", { scope: "col" }, "Procedure"), columns.map(columnHeading));
  fill(byId("decision"), element("thead", {}, heading), element("tbody", {}, rows));
  const has = (call) => columns.some((column) => procedures.some((procedure) => column.verdict(procedure) === call));
  const isRounded = cells.flat().some((cell) => /^[<>]/.test(cell.textContent));
  const key = [
    "± is one Monte Carlo standard error: about how much the number would change in another run. Click a heading to put the best first.",
    isRounded && "< or > gives the end of the 95% interval, where a chance rounds to 0 or 1.",
    has(TOO_CLOSE) &&
      "Too close to call: the bound lies within the value's 95% interval. A run with more replicates could settle it.",
    has(UNKNOWN) &&
      "Unknown: there is no value, or replicates that failed or lack a value could put it on either side of the bound.",
  ];
  fill(byId("decision-notes"), notes([...cautions(procedures, columns), ...key]));
}

function cautions(procedures, columns) {
  const ofColumns = columns.flatMap((column) => [
    column.early && `“${column.title}” ${column.early}.`,
    column.metric.caution,
    procedures.some((procedure) => !column.entry(procedure)) &&
      `“${column.title}” pools too many values for this page to hold. It is shown for each operating model alone, and for all of them at the run's own weights.`,
  ]);
  return [...new Set(ofColumns), ...failures(procedures)];
}

/** A sentence on one kind of failure, or false if there was none. It names the `most` procedures that had most. */
function failureNote(procedures, name, words, most) {
  const kind = run.countNames.indexOf(name);
  const count = (procedure) => sum(mixture.oms.map((om) => run.counts[procedure][om][kind]));
  const total = mixture.oms.length * run.replicates * (name === "failed_replicates" ? 1 : run.years.length);
  const affected = procedures.filter(count).sort((a, b) => count(b) - count(a));
  const parts = affected.slice(0, most).map((one) => `${plainNumber(count(one))} under ${run.procedures[one].title}`);
  if (affected.length > most) parts.push(`some under ${counted(affected.length - most, "other")}`);
  return affected.length > 0 && `${words}, of ${plainNumber(total)}: ${listed(parts)}.`;
}

function failedReplicates(procedures) {
  const words = "Replicates that failed, which are left out of the values and allowed for in the verdicts";
  return failureNote(procedures, "failed_replicates", words, Infinity);
}

function failures(procedures) {
  return [
    failedReplicates(procedures),
    failureNote(procedures, "failed_fits", "Simulated years in which an assessment failed", 3),
    failureNote(procedures, "fallbacks", "Simulated years in which the fallback gave the advice", 3),
    failureNote(procedures, "capped_f", "Simulated years in which fishing reached its cap", 3),
  ];
}

/** A menu of the table's columns. It keeps its choice while that is on offer. */
function chooseColumn(select, columns, usual) {
  const chosen = columns.find((column) => column.key === select.value) ?? usual;
  setOptions(
    select,
    columns.map((column) => [column.key, `${column.title}, ${column.scope}`]),
    chosen.key,
  );
  return chosen;
}

function drawByModel(procedures, columns) {
  const column = chooseColumn(byId("model-metric"), columns, columns.find((one) => one.objective) ?? columns[0]);
  const entries = mixture.ticked.map((om) => procedures.map((procedure) => entryUnder(column.measure, procedure, om)));
  const verdict = (entry) => column.objective && judge(entry, column.objective);
  const rows = entries.map((row, k) => {
    const { title, description } = run.oms[mixture.ticked[k]];
    const heading = element(
      "th",
      { scope: "row", title: description },
      title,
      element("small", {}, `${percent(mixture.shares[k])} of the weight`),
    );
    const cells = shownColumn(row, column.metric.isProbability).map((shown, i) =>
      valueCell(shown, row[i], verdict(row[i])),
    );
    return element("tr", {}, heading, cells);
  });
  const metIn = (_, i) =>
    element("td", {}, `${entries.filter((row) => verdict(row[i]) === MET).length} of ${entries.length}`);
  const tally =
    column.objective &&
    element(
      "tr",
      { class: "tally" },
      element(
        "th",
        { scope: "row" },
        "Models in which it is met",
        element("small", { class: "bound" }, boundWords(column.objective, column.metric)),
      ),
      procedures.map(metIn),
    );
  const headings = procedures.map((procedure) => element("th", { scope: "col" }, procedureTag(procedure)));
  fill(
    byId("by-model"),
    element("thead", {}, element("tr", {}, element("th", { scope: "col" }, "Operating model"), headings), tally),
    element("tbody", {}, rows),
  );
  fill(
    byId("by-model-notes"),
    notes([`${column.description}.${unitsOf(column.metric) && ` In ${unitsOf(column.metric)}.`}`]),
  );
}

/** Unrounded, with the names and the first columns of `mse table --format csv`. */
function saveTables() {
  const columns = chosenColumns();
  const rows = [
    [
      "om",
      "procedure",
      "metric",
      "value",
      "se",
      "region",
      "units",
      "replicates",
      "target",
      "verdict",
      "lower",
      "upper",
      "first_year",
      "last_year",
      "om_weight",
      "om_title",
      "procedure_title",
      "metric_title",
    ],
  ];
  const add = (om, weight, entryOfCell) => {
    for (const procedure of chosenProcedures()) {
      const { name, title } = run.procedures[procedure];
      for (const column of columns) {
        const { metric, measure, objective } = column;
        const entry = entryOfCell(column, procedure);
        const judged = [
          objective?.target,
          entry && objective && judge(entry, objective),
          entry?.interval[0],
          entry?.interval[1],
        ];
        const found = [entry?.value, entry?.se, measure.column[1], metric.units, entry?.replicates];
        rows.push([
          om.name,
          name,
          metric.name,
          ...found,
          ...judged,
          ...measure.period,
          weight,
          om.title,
          title,
          column.title,
        ]);
      }
    }
  };
  if (mixture.ticked.length > 1)
    add({ name: "(weighted mean)", title: "Weighted mean" }, 1, (column, procedure) => column.entry(procedure));
  mixture.ticked.forEach((om, k) =>
    add(run.oms[om], mixture.shares[k], (column, procedure) => entryUnder(column.measure, procedure, om)),
  );
  saveCsv("decision-table.csv", rows);
}

function drawDescriptions() {
  const item = (term, { name, title, description }) => [
    element("dt", {}, term),
    element("dd", {}, description, name !== title && element("code", {}, name)),
  ];
  const list = (title, items, lead) => [
    element("h3", {}, title),
    lead && element("p", {}, lead),
    element("dl", {}, items),
  ];
  const metrics = run.metrics.map(({ name }, index) => ({
    ...columnOf(index),
    name,
    description: `${columnOf(index).description}.`,
  }));
  const factors = run.factors.map(({ title, description, levels }) =>
    list(
      run.factors.length > 1 ? `Operating models: ${title}` : "Operating models",
      levels.map((level) => item(level.title, level)),
      description,
    ),
  );
  fill(
    byId("descriptions"),
    list(
      "Procedures",
      run.procedures.map((procedure, i) => item(procedureTag(i), procedure)),
    ),
    run.oms.length > 1 && factors,
    list(
      "Metrics",
      metrics.map((metric) => item(metric.title, metric)),
    ),
  );
  fill(
    byId("source"),
    `From ${run.source}. Computed by mse ${run.versions[0]}, and made into this page by mse ${run.versions[1]}.`,
  );
}
