// A series through time: a panel for each procedure, or all their medians in one.

const BAND_LEVELS = [0.05, 0.25, 0.5, 0.75, 0.95];
const SINGLE_COLOURS = [INK, "#e69f00", "#cc79a7"];
const MOST_PANELS = 9;
const LIMIT = { point: "ssb_limit", title: "Limit", colour: RED, dash: "dash" };
const msyLine = (point, title) => ({ point, title, colour: GREEN, dash: "dashdot" });
const SERIES = [
  { name: "ssb", title: run.trajectories.labels.ssb, lines: [LIMIT, msyLine("ssb_msy", "MSY level")] },
  {
    name: "ssb",
    over: "ssb0",
    title: "Spawning stock relative to unfished",
    lines: [LIMIT, msyLine("ssb_msy", "MSY level")],
  },
  { name: "catch", title: run.trajectories.labels.catch, lines: [msyLine("msy", "MSY")] },
  { name: "f", title: run.trajectories.labels.f, lines: [msyLine("f_msy", "MSY rate")] },
];

/** Counts up as the reader asks for other single replicates. */
let singlesShown = 0;

/** A model's replicates of a stored array, in the units of the series. */
function seriesValues(series, om, place, ...positions) {
  const values = read(trajectories()[place], ...positions);
  return series.over ? ratios(values, read(trajectories()[series.over], om)) : values;
}

/** By level, then by year. The future starts from the last year of history. */
function bandsOf(series, procedure) {
  return remembered(`bands ${choices.region} ${series.title} ${procedure}`, () => {
    const isHistory = procedure === null;
    const valuesOf = (om, year) =>
      isHistory
        ? seriesValues(series, om, `history_${series.name}`, om, year)
        : seriesValues(series, om, series.name, procedure, om, year);
    const years = range((isHistory ? run.trajectories.past : run.years).length);
    const byYear = years.map((year) => quantilesAcross((om) => valuesOf(om, year), BAND_LEVELS));
    return BAND_LEVELS.map((_, level) => [
      ...(isHistory ? [] : bandsOf(series, null)[level].slice(-1)),
      ...byYear.map((own) => own[level]),
    ]);
  });
}

/** Pairs of a model and a replicate. Models are met in proportion to their weights, by steps of the golden ratio. */
function singleReplicates() {
  return range(Math.min(SINGLE_COLOURS.length, run.trajectories.replicates * mixture.oms.length)).map((i) => {
    const turn = singlesShown * SINGLE_COLOURS.length + i;
    let left = ((turn + 0.5) * 0.6180339887) % 1;
    const om = mixture.oms.find((_, k) => (left -= mixture.weights[k]) < 0) ?? mixture.oms.at(-1);
    return { om, replicate: turn % run.trajectories.replicates };
  });
}

function singlePath(series, procedure, { om, replicate }) {
  const last = seriesValues(series, om, `history_${series.name}`, om, run.trajectories.past.length - 1)[replicate];
  return [last, ...run.years.map((_, year) => seriesValues(series, om, series.name, procedure, om, year)[replicate])];
}

function lineTrace(x, y, line, more) {
  return { x, y, mode: "lines", line, hoverinfo: "skip", showlegend: false, ...more };
}

function bandTrace(years, lows, highs, fillcolor) {
  const known = range(years.length).filter((i) => Number.isFinite(lows[i]));
  const back = known.toReversed();
  const outline = [...known.map((i) => lows[i]), ...back.map((i) => highs[i])];
  return lineTrace(
    [...known, ...back].map((i) => years[i]),
    outline,
    { width: 0 },
    { fill: "toself", fillcolor },
  );
}

function medianTrace(years, bands, color, name) {
  const hovertext = years.map(
    (year, i) =>
      `<b>${name}, ${year}</b><br>Median ${number(bands[2][i])}<br>90% within ${number(bands[0][i])} to ${number(bands[4][i])}`,
  );
  return lineTrace(years, bands[2], { color, width: 2.2 }, { hoverinfo: "text", hovertext });
}

function fanTraces(years, bands, colour, name) {
  return [
    bandTrace(years, bands[0], bands[4], `${colour}28`),
    bandTrace(years, bands[1], bands[3], `${colour}48`),
    medianTrace(years, bands, colour, name),
  ];
}

/** The panels' places in a grid, as Plotly's axes. */
function panelAxes(titles, width, xRange, yRange, label) {
  const columns = Math.min(titles.length === 4 ? 2 : titles.length, width < NARROW ? 1 : width < 800 ? 2 : 3);
  const rows = Math.ceil(titles.length / columns);
  const rowHeight = rows === 1 && width >= NARROW ? 400 : 215;
  const layout = { height: rows * rowHeight + 45, margin: { l: 66, r: 10, b: 10 }, annotations: [] };
  titles.forEach((title, i) => {
    const [row, column] = [Math.floor(i / columns), i % columns];
    const [left, top] = [column / columns, 1 - row / rows - 30 / (rows * rowHeight)];
    const id = i ? i + 1 : "";
    const fixed = { automargin: false, showgrid: false };
    layout[`xaxis${id}`] = axis("", {
      ...fixed,
      range: xRange,
      domain: [left, left + 1 / columns - (columns > 1 ? 44 : 12) / width],
      anchor: `y${id}`,
      tickformat: "d",
      nticks: 6,
      minallowed: xRange[0],
      showline: true,
      linecolor: "#aab4bb",
    });
    layout[`yaxis${id}`] = axis("", {
      ...fixed,
      range: yRange,
      domain: [top - (rowHeight - 56) / (rows * rowHeight), top],
      anchor: `x${id}`,
      showgrid: true,
      nticks: 6,
      showticklabels: column === 0,
    });
    layout.annotations.push({
      text: `<b>${title}</b>`,
      x: left,
      y: top,
      xref: "paper",
      yref: "paper",
      xanchor: "left",
      yanchor: "bottom",
      align: "left",
      showarrow: false,
    });
  });
  const corner = { x: 0, xshift: -66, y: 1, yshift: width < NARROW ? 28 : 4, xanchor: "left", yanchor: "bottom" };
  layout.annotations.push({ text: plain(label), xref: "paper", yref: "paper", showarrow: false, ...corner });
  return layout;
}

/** Many procedures are shown some at a time. */
function panelsShown(procedures, isTogether) {
  const select = byId("panels");
  const starts = range(Math.ceil(procedures.length / MOST_PANELS)).map((page) => page * MOST_PANELS);
  const start = starts.includes(Number(select.value)) ? Number(select.value) : 0;
  setOptions(
    select,
    starts.map((first) => [
      first,
      `${first + 1} to ${Math.min(first + MOST_PANELS, procedures.length)} of ${procedures.length}`,
    ]),
    start,
  );
  select.parentElement.hidden = isTogether || starts.length === 1;
  return isTogether ? procedures : procedures.slice(start, start + MOST_PANELS);
}

function drawTimeSeries(chosen) {
  const holder = byId("over-time");
  setOptions(
    byId("series"),
    SERIES.map(({ title }, i) => [i, title]),
    byId("series").value || 0,
  );
  const series = SERIES[byId("series").value];
  const isTogether = byId("arrangement").value === "together";
  const singles = byId("singles").checked && !isTogether ? singleReplicates() : [];
  byId("single-controls").hidden = isTogether;
  const procedures = panelsShown(chosen, isTogether);

  const { past } = run.trajectories;
  const future = [past.at(-1), ...run.years];
  const history = bandsOf(series, null);
  const bands = procedures.map((procedure) => bandsOf(series, procedure));
  const paths = procedures.map((procedure) => singles.map((single) => singlePath(series, procedure, single)));
  const typical = ({ point }) => quantilesAcross((om) => seriesValues(series, om, point, om), [0.5])[0];
  const lines = series.lines
    .map((line) => ({ ...line, level: typical(line) }))
    .filter((line) => Number.isFinite(line.level));
  const highest = largest(
    [history[4], ...bands.map((own) => own[isTogether ? 2 : 4]), lines.map((line) => line.level)].flat(),
  );
  const top = 1.08 * (highest > 0 ? highest : 1);
  const xRange = [past[0], future.at(-1)];

  const name = (procedure) => plain(run.procedures[procedure].title, 40);
  const backdrop = (panel) => [
    ...fanTraces(past, history, "#6b7780", "History"),
    ...lines.map(({ title, colour, dash, level }) =>
      lineTrace(xRange, [level, level], { color: colour, dash, width: 1.2 }, { name: title, showlegend: panel === 0 }),
    ),
  ];
  const ofProcedure = (procedure, i) => [
    ...fanTraces(future, bands[i], colourOf(procedure), name(procedure)),
    ...paths[i].map((path, k) => lineTrace(future, path, { color: SINGLE_COLOURS[k], width: 0.9 })),
  ];
  const yRange = [-0.015 * top, top];
  let traces, layout;
  if (isTogether) {
    const medians = procedures.map((procedure, i) =>
      medianTrace(future, bands[i], colourOf(procedure), name(procedure)),
    );
    traces = [...backdrop(0), ...medians];
    layout = {
      xaxis: axis("Year", { range: xRange, tickformat: "d", showgrid: false }),
      yaxis: axis(plain(series.title), { range: yRange }),
      ...procedureKey(holder, procedures),
    };
  } else {
    const inPanel = (i) => (trace) => ({ ...trace, xaxis: `x${i + 1}`, yaxis: `y${i + 1}` });
    traces = procedures.flatMap((procedure, i) => [...backdrop(i), ...ofProcedure(procedure, i)].map(inPanel(i)));
    layout = panelAxes(
      procedures.map((procedure) => numbered(procedure, 36)),
      holder.clientWidth,
      xRange,
      yRange,
      series.title,
    );
  }
  layout.margin.t = holder.clientWidth < NARROW ? 55 : 35;
  layout.showlegend = true;
  layout.legend = {
    orientation: "h",
    x: 1,
    xanchor: "right",
    y: 1,
    yanchor: "bottom",
    itemclick: false,
    itemdoubleclick: false,
  };
  const period = run.periods[choices.period].span;
  const panels = range(period ? (isTogether ? 1 : procedures.length) : 0).map((i) => (i ? i + 1 : ""));
  layout.shapes = panels.map((id) => ({
    type: "rect",
    layer: "below",
    xref: `x${id}`,
    yref: `y${id} domain`,
    x0: period[0] - 0.5,
    x1: period[1] + 0.5,
    y0: 0,
    y1: 1,
    fillcolor: "#f6efa0",
    opacity: 0.3,
    line: { width: 0 },
  }));
  plot(holder, `${series.title} over time${sampleWords()}`, traces, layout);
  fill(byId("over-time-notes"), notes(timeSeriesNotes(chosen, isTogether, singles, period)));
}

function timeSeriesNotes(procedures, isTogether, singles, period) {
  const source = ({ om, replicate }) => `${replicate}${mixture.oms.length > 1 ? ` of ${run.oms[om].title}` : ""}`;
  const bands = isTogether
    ? "Each line is a procedure's median."
    : "The thick line is the median, and the bands hold 50% and 90% of the replicates.";
  return [
    `Grey is history. ${bands} Dashed lines are the medians of reference points.${period ? " The chosen years are in yellow." : ""}`,
    singles.length > 0 &&
      `No real future is as smooth as a median. The thin lines are single futures, with the same luck under each procedure: replicates ${listed(singles.map(source))}.`,
    sampleNote("the lines and bands", "The tables"),
    failedReplicates(procedures),
  ];
}
