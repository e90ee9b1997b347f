// The tabs, and drawing whichever is open.

const VIEWS = {
  decision: drawDecision,
  models: drawByModel,
  "trade-offs": drawTradeOff,
  status: drawKobe,
  time: drawTimeSeries,
  about: drawDescriptions,
};
let view = "decision";

function redraw() {
  updateMixture();
  refreshers.forEach((refresh) => refresh());
  const procedures = chosenProcedures();
  const lacking = !procedures.length ? "procedure" : !mixture.oms.length && "operating model";
  for (const name of Object.keys(VIEWS)) {
    byId(`view-${name}`).hidden = name !== view || Boolean(lacking);
    Object.assign(byId(`tab-${name}`), { ariaSelected: name === view, tabIndex: name === view ? 0 : -1 });
  }
  if (lacking) {
    byId("answer").className = "";
    fill(byId("answer"), element("h2", {}, `Choose at least one ${lacking}`));
    return;
  }
  const columns = chosenColumns();
  drawAnswer(procedures, columns);
  VIEWS[view](procedures, columns);
}

function buildTabs() {
  byId("tab-models").hidden = run.oms.length === 1;
  const names = Object.keys(VIEWS).filter((name) => !byId(`tab-${name}`).hidden);
  const open = (name) => {
    view = name;
    redraw();
    byId(`tab-${name}`).focus();
  };
  names.forEach((name, i) => {
    const byKey = {
      ArrowRight: names[(i + 1) % names.length],
      ArrowLeft: names.at(i - 1),
      Home: names[0],
      End: names.at(-1),
    };
    byId(`tab-${name}`).addEventListener("click", () => open(name));
    byId(`tab-${name}`).addEventListener("keydown", (event) => {
      if (!byKey[event.key]) return;
      event.preventDefault();
      open(byKey[event.key]);
    });
  });
}

function buildViews() {
  for (const id of ["model-metric", "across", "up", "series", "arrangement", "panels", "singles"])
    byId(id).addEventListener("change", redraw);
  byId("kobe-year").addEventListener(
    "input",
    changing(({ valueAsNumber }) => (choices.kobeYear = valueAsNumber)),
  );
  byId("other-singles").addEventListener(
    "click",
    changing(() => ((singlesShown += 1), (byId("singles").checked = true))),
  );
  for (const button of document.querySelectorAll("[data-table]")) button.addEventListener("click", saveTables);
  for (const button of document.querySelectorAll("[data-figure]")) {
    button.addEventListener("click", () => saveFigure(byId(button.dataset.figure), button.dataset.format));
  }
  let width = innerWidth;
  addEventListener("resize", () => {
    if (innerWidth !== width) redraw();
    width = innerWidth;
  });
}

const sizes = `${counted(run.procedures.length, "procedure")} under ${counted(run.oms.length, "operating model")}`;
fill(
  byId("subtitle"),
  `${sizes}, with ${counted(run.replicates, "replicate")} over ${span([run.years[0], run.years.at(-1)])}`,
);
buildControls();
buildTabs();
buildViews();
byId("choices").open = matchMedia("(min-width: 56rem)").matches;
byId("waiting").remove();
byId("explorer").hidden = false;
redraw();
setTimeout(loadPlotly, 100);
