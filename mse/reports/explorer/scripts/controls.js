// The panel of choices. Each control is built once and then kept up to date, so that it keeps the keyboard's focus.

/** Functions that bring a control into line with `choices`. */
const refreshers = [];

/** A listener that changes the choices and redraws the page. */
function changing(change) {
  return (event) => {
    change(event.target);
    redraw();
  };
}

function tickBox(isOn, set, ...label) {
  const box = element("input", { type: "checkbox", onchange: changing((target) => set(target.checked)) });
  refreshers.push(() => (box.checked = isOn()));
  return element("label", { class: "tick" }, box, ...label);
}

/** What is typed counts once it is a number in range. On being left, the box shows the number in use. */
function numberBox(label, get, set, limits = {}) {
  const box = element("input", { type: "number", step: "any", required: true, "aria-label": label, ...limits });
  box.addEventListener(
    "input",
    changing(() => box.validity.valid && set(box.valueAsNumber)),
  );
  box.addEventListener("blur", () => (box.value = get()));
  refreshers.push(() => box === document.activeElement || (box.value = get()));
  return box;
}

function allOrNone(what, set) {
  const button = (text, isOn) =>
    element(
      "button",
      { class: "link", "aria-label": `${text} of the ${what}`, onclick: changing(() => set(isOn)) },
      text,
    );
  return element("p", { class: "all-or-none" }, button("All", true), button("None", false));
}

function procedureControls() {
  const boxes = run.procedures.map((_, i) =>
    tickBox(
      () => choices.procedures[i],
      (isOn) => (choices.procedures[i] = isOn),
      procedureTag(i),
    ),
  );
  fill(
    byId("procedures"),
    boxes,
    allOrNone("procedures", (isOn) => choices.procedures.fill(isOn)),
  );
  refreshers.push(() => fill(byId("procedures-chosen"), `${chosenProcedures().length} of ${run.procedures.length}`));
}

function shareOfWeight(isCounted) {
  const shown = element("span", { class: "share" });
  refreshers.push(() => fill(shown, percent(sum(mixture.weights.filter((_, k) => isCounted(mixture.oms[k]))))));
  return shown;
}

function factorControls(factor, i) {
  const rows = factor.levels.map(({ name, title, description }) => {
    const level = () => choices.levels[i].get(name);
    return element(
      "div",
      { class: "level" },
      tickBox(
        () => level().isOn,
        (isOn) => (level().isOn = isOn),
        element("span", { title: description }, title),
      ),
      numberBox(
        `Weight of ${title}`,
        () => level().weight,
        (weight) => (level().weight = weight),
        { min: 0, max: 1e9 },
      ),
      shareOfWeight((om) => run.oms[om].levels[i] === name),
    );
  });
  const captions = element(
    "div",
    { class: "level captions", "aria-hidden": "true" },
    element("b", {}, run.factors.length > 1 && factor.title),
    element("span", {}, "Weight"),
    element("span", {}, "Share"),
  );
  return element("div", { role: "group", "aria-label": factor.title, title: factor.description }, captions, rows);
}

function omControls() {
  byId("oms").parentElement.hidden = run.oms.length === 1;
  const single = run.oms.map(({ title, description }, om) => {
    const box = tickBox(
      () => choices.oms[om],
      (isOn) => (choices.oms[om] = isOn),
      element("span", { title: description }, title),
    );
    return element(
      "div",
      { class: "level single" },
      box,
      shareOfWeight((other) => other === om),
    );
  });
  const setAll = (isOn) => {
    if (isOn || run.factors.length > 1) choices.oms.fill(isOn);
    if (isOn || run.factors.length === 1)
      choices.levels.forEach((levels) => levels.forEach((level) => (level.isOn = isOn)));
  };
  const buttons = allOrNone("operating models", setAll);
  const oneByOne = element(
    "details",
    { class: "inner" },
    element("summary", {}, "Choose them one by one"),
    buttons,
    single,
  );
  const factors = run.factors.map(factorControls);
  fill(byId("oms"), factors, run.factors.length > 1 ? oneByOne : buttons);
  refreshers.push(() => fill(byId("oms-chosen"), `${mixture.ticked.length} of ${run.oms.length}`));
}

function choosePeriod(period) {
  choices.period = period;
  choices.kobeYear = run.years.indexOf(run.periods[period].span?.[1] ?? run.years.at(-1));
}

function yearControls() {
  const spans = run.periods.slice(1).map((period) => period.span);
  const everySpan = (run.years.length * (run.years.length + 1)) / 2;
  const limit = spans.length ? "Only these years are offered" : "No other years are offered";
  const reason = run.periodsAreNamed
    ? "as asked for when the page was made"
    : "to keep the page small and quick to make";
  fill(byId("years-limit"), spans.length < everySpan && `${limit}, ${reason}. "mse explore --years" gives any others.`);
  byId("period").hidden = !spans.length;
  const [own, from, to] = ["own-years", "from-year", "to-year"].map(byId);
  const distinctYears = (years) => [...new Set(years)].map((year) => [year, `${year}`]);
  let shown = spans.findLast(([first]) => first === spans[0][0]);
  const choose = () => {
    const starting = spans.filter(([first]) => first === Number(from.value));
    shown = starting.find(([, last]) => last >= Number(to.value)) ?? starting.at(-1);
    choosePeriod(spans.indexOf(shown) + 1);
  };
  own.addEventListener(
    "change",
    changing(() => (own.checked ? choosePeriod(0) : choose())),
  );
  for (const select of [from, to]) select.addEventListener("change", changing(choose));
  refreshers.push(() => {
    own.checked = choices.period === 0;
    byId("period").classList.toggle("idle", own.checked);
    fill(byId("years-chosen"), own.checked ? "each metric's own" : span(shown));
    if (!shown) return;
    setOptions(from, distinctYears(spans.map(([first]) => first)), shown[0]);
    setOptions(to, distinctYears(spans.filter(([first]) => first === shown[0]).map(([, last]) => last)), shown[1]);
  });
}

function regionControls() {
  const select = byId("region");
  select.closest("details").hidden = run.regions.length === 1;
  select.addEventListener(
    "change",
    changing(() => (choices.region = Number(select.value))),
  );
  refreshers.push(() => {
    setOptions(
      select,
      run.regions.map((region, i) => [i, regionTitle(region)]),
      choices.region,
    );
    fill(byId("region-chosen"), regionTitle(run.regions[choices.region]));
  });
}

/** The ends and step of a slider that spans the metric's values in every cell, and its bound. */
function sliderScale(column) {
  if (column.metric.isProbability) return { min: 0, max: 1, step: 0.005 };
  const values = read(column.measure.cells).filter(
    (value, i) => run.fields[i % run.fields.length] === "value" && Number.isFinite(value),
  );
  const ends = [0, smallest(values), largest(values), column.metric.objective?.target].filter(Number.isFinite);
  const step = Number(`1e${Math.floor(Math.log10(largest(ends) - smallest(ends) || 1) - 1.7)}`);
  const onStep = (steps) => Number((steps * step).toPrecision(6));
  return {
    min: onStep(Math.floor((1.1 * smallest(ends)) / step)),
    max: onStep(Math.ceil((1.1 * largest(ends)) / step) || 100),
    step,
  };
}

/** A new objective starts among the procedures' values. */
function addObjective(index) {
  const column = columnOf(index);
  const values = mixture.oms.length
    ? chosenProcedures()
        .map((procedure) => column.entry(procedure)?.value)
        .filter(Number.isFinite)
    : [];
  const target = values.length ? Number(average(values).toPrecision(2)) : 0;
  choices.objectives[index] = { direction: column.metric.better === "lower" ? "lower" : "higher", target };
}

function objectiveControl(metric, index) {
  const objective = () => choices.objectives[index] ?? {};
  const setTarget = (target) => (objective().target = target);
  const title = element("span", { id: `objective-${index}` });
  const remove = element(
    "button",
    { class: "remove", "aria-label": "Remove this objective", title: "Remove this objective" },
    "×",
  );
  remove.addEventListener(
    "click",
    changing(() => ((choices.objectives[index] = null), byId("add-objective").focus())),
  );
  const direction = element("select", {
    "aria-label": "Side of the bound",
    onchange: changing(({ value }) => (objective().direction = value)),
  });
  const box = numberBox(
    "Bound",
    () => objective().target ?? "",
    setTarget,
    metric.isProbability ? { min: 0, max: 1 } : {},
  );
  const slider = element("input", {
    type: "range",
    "aria-label": "Move the bound",
    oninput: changing(({ valueAsNumber }) => setTarget(valueAsNumber)),
  });
  const holder = element(
    "div",
    { class: "objective", role: "group", "aria-labelledby": title.id, "data-metric": metric.name },
    element("p", {}, title, remove),
    element("p", {}, direction, box, element("span", { class: "units" }, unitsOf(metric))),
    slider,
  );
  refreshers.push(() => {
    holder.hidden = !choices.objectives[index];
    if (holder.hidden) return;
    const column = columnOf(index);
    fill(title, column.title);
    setOptions(
      direction,
      [
        ["lower", "at most"],
        ["higher", "at least"],
      ],
      objective().direction,
    );
    Object.assign(slider, sliderScale(column), { value: objective().target });
  });
  return holder;
}

function objectiveControls() {
  fill(byId("objectives"), run.metrics.map(objectiveControl));
  const [select, button] = [byId("new-objective"), byId("add-objective")];
  button.addEventListener("click", () => {
    if (select.value === "") return;
    const index = Number(select.value);
    addObjective(index);
    redraw();
    byId("objectives").children[index].querySelector("[type=range]").focus();
  });
  refreshers.push(() => {
    const free = range(run.metrics.length).filter((index) => !choices.objectives[index]);
    const options = free.length ? free.map((index) => [index, columnOf(index).title]) : [["", "Every metric has one"]];
    setOptions(select, options, options.some(([value]) => `${value}` === select.value) ? select.value : options[0][0]);
    fill(byId("objectives-chosen"), `${run.metrics.length - free.length || "none"}`);
  });
}

function buildControls() {
  objectiveControls();
  omControls();
  procedureControls();
  yearControls();
  regionControls();
  byId("reset").addEventListener(
    "click",
    changing(() => (choices = firstChoices())),
  );
}
