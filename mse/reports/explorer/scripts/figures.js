// What all figures share, the trade-offs and the Kobe plot. They are drawn by Plotly.

const INK = "#1d2830";
const FAINT = "#e6eaed";
const RED = "#c2500a";
const GREEN = "#00825f";
const NARROW = 560;
const HIGHEST_F = 3; // times FMSY; a capped F would flatten the rest
const QUADRANTS = [
  { title: "Healthy", colour: "#6cc3a4", isHealthy: true, isLight: true },
  { title: "Healthy, but overfishing", colour: "#f2c063", isHealthy: true, isLight: false },
  { title: "Low, no overfishing", colour: "#f6efa0", isHealthy: false, isLight: true },
  { title: "Low, and overfishing", colour: "#de7c3c", isHealthy: false, isLight: false },
];

function loadPlotly() {
  if (!window.Plotly) document.head.append(element("script", {}, new TextDecoder().decode(bytesAt(run.plotly))));
}

/** Plotly reads tags, entities and TeX in its text. Lines are broken at about `width` letters. */
function plain(text, width = Infinity) {
  const lines = [];
  for (const word of text.split(" ")) {
    if (lines.length && lines.at(-1).length + word.length < width) lines[lines.length - 1] += ` ${word}`;
    else lines.push(word);
  }
  return lines.map((line) => line.replace(/[&<>$]/g, (sign) => `&#${sign.charCodeAt(0)};`)).join("<br>");
}

/** A long title loses its middle, since those of a grid differ at their ends. */
function numbered(procedure, width) {
  const { title } = run.procedures[procedure];
  const short = title.length > 60 ? `${title.slice(0, 36)}… ${title.slice(-22)}` : title;
  return plain(`${procedure + 1}\u2002${short}`, width);
}

function axis(title, more = {}) {
  return {
    title: { text: title, standoff: 10, font: { size: 13.5 } },
    ticklabelstandoff: 5,
    gridcolor: FAINT,
    zeroline: false,
    fixedrange: true,
    automargin: true,
    exponentformat: "SI",
    minexponent: 6,
    separatethousands: true,
    ...more,
  };
}

/** `caption` goes on a saved copy. */
function plot(holder, caption, traces, layout) {
  loadPlotly();
  holder.setAttribute("aria-label", caption);
  const usual = {
    width: holder.clientWidth,
    font: { family: getComputedStyle(holder).fontFamily, size: 13, color: INK },
    margin: { l: 10, r: 10, t: 10, b: 10 },
    hovermode: "closest",
    dragmode: false,
    showlegend: false,
  };
  Plotly.react(holder, traces, { ...usual, ...layout }, { displayModeBar: false });
}

async function saveFigure(holder, format) {
  const layout = structuredClone(holder.layout);
  const lines = [
    `<b>${plain(holder.getAttribute("aria-label"), layout.width / 8)}</b>`,
    plain(choiceWords(), layout.width / 8),
  ];
  const text = lines.filter(Boolean).join("<br>");
  const room = 20 * text.split("<br>").length + 16;
  layout.title = { text, x: 0.01, y: 1 - 20 / (layout.height + room), yanchor: "top", font: { size: 13 } };
  layout.margin.t += room;
  const size = { width: layout.width, height: layout.height + room, scale: format === "png" ? 2 : 1 };
  save(`${holder.id}.${format}`, await Plotly.toImage({ data: holder.data, layout }, { format, ...size }));
}

/** A numbered point for each procedure, with arms to the `ends` of its `x` and `y`, which lie beneath all points. */
function pointTraces(points) {
  const arms = {
    x: points.flatMap(({ x, xEnds }) => [...xEnds, null, x, x, null]),
    y: points.flatMap(({ y, yEnds }) => [y, y, null, ...yEnds, null]),
    mode: "lines",
    line: { color: "#7b8891", width: 1.2 },
    hoverinfo: "skip",
  };
  const marks = points.map(({ procedure, x, y, lines }) => ({
    x: [x],
    y: [y],
    mode: "markers+text",
    text: `${procedure + 1}`,
    textfont: { color: "white", size: 12, weight: 600 },
    marker: { color: colourOf(procedure), size: 23, line: { color: "white", width: 1.5 } },
    cliponaxis: false,
    hoverinfo: "text",
    hovertext: [`<b>${plain(run.procedures[procedure].title, 40)}</b>`, ...lines.map((line) => plain(line, 40))].join(
      "<br>",
    ),
  }));
  return [arms, ...marks];
}

/** The layout of a key beside the plot, or on a narrow screen beneath it. Plotly's own legend is slow, and scrolls. */
function procedureKey(holder, procedures) {
  const isNarrow = holder.clientWidth < NARROW;
  const entry = (procedure) =>
    `<span style="color: ${colourOf(procedure)}">●</span> ${numbered(procedure, isNarrow ? 42 : 30).replaceAll("<br>", "<br>\u2003\u2003")}`;
  const text = procedures.map(entry).join("<br>");
  const needed = 17 * text.split("<br>").length + 10;
  const key = { text, xref: "paper", yref: "paper", xanchor: "left", yanchor: "top", align: "left", showarrow: false };
  return isNarrow
    ? {
        height: 370 + needed,
        margin: { l: 70, r: 14, t: 14, b: 95 + needed },
        annotations: [{ ...key, x: 0, xshift: -65, y: 0, yshift: -95 }],
      }
    : {
        height: Math.max(460, needed + 30),
        margin: { l: 90, r: 270, t: 14, b: 70 },
        annotations: [{ ...key, x: 1, xshift: 20, y: 1 }],
      };
}

function paddedRange(values) {
  const finite = values.filter(Number.isFinite);
  const [low, high] = finite.length ? [smallest(finite), largest(finite)] : [0, 1];
  const margin = 0.06 * (high - low > 1e-6 * Math.abs(high) ? high - low : Math.abs(high) || 1);
  return [low - margin, high + margin];
}

/** The axis of a metric, and the shading of where it misses its objective. `letter` is "x" or "y". */
function metricAxis(column, entries, letter, width) {
  const { metric, objective } = column;
  const ends = paddedRange([...entries.flatMap((entry) => [entry.value, ...entry.interval]), objective?.target]);
  const detail = [unitsOf(metric), column.scope, metric.better !== "neither" && `${metric.better} is better`]
    .filter(Boolean)
    .join(", ");
  const title = `<b>${plain(column.title, width)}</b><br>${plain(detail, width)}`;
  const other = letter === "x" ? "y" : "x";
  const across = (from, to) => ({
    layer: "below",
    [`${letter}0`]: from,
    [`${letter}1`]: to,
    [`${other}ref`]: "paper",
    [`${other}0`]: 0,
    [`${other}1`]: 1,
  });
  const shapes = objective && [
    {
      type: "rect",
      ...across(objective.target, ends[objective.direction === "lower" ? 1 : 0]),
      fillcolor: RED,
      opacity: 0.07,
      line: { width: 0 },
    },
    {
      type: "line",
      ...across(objective.target, objective.target),
      layer: "between",
      line: { color: RED, width: 1.5, dash: "dash" },
    },
  ];
  const within = (entry) => entry.interval.map((end) => Math.min(Math.max(end, ends[0]), ends[1]));
  return { axis: axis(title, { range: ends }), shapes: shapes ?? [], within };
}

function drawTradeOff(chosen, columns) {
  const holder = byId("trade-off");
  const up = chooseColumn(byId("up"), columns, columns.find((column) => column.metric.isYield) ?? columns.at(-1));
  const others = columns.filter((column) => column.index !== up.index);
  const across = chooseColumn(byId("across"), columns, others.find((column) => column.objective) ?? others[0] ?? up);
  const procedures = chosen.filter((procedure) =>
    [across, up].every((column) => Number.isFinite(column.entry(procedure)?.value)),
  );
  const [xs, ys] = [across, up].map((column) => procedures.map(column.entry));
  const x = metricAxis(across, xs, "x", Math.min(holder.clientWidth / 11, 60));
  const y = metricAxis(up, ys, "y", holder.clientWidth < NARROW ? 32 : 44);
  const [xWords, yWords] = [across, up].map((column) =>
    shownColumn(procedures.map(column.entry), column.metric.isProbability).map(
      ({ value, se }) => `${column.title}: ${value} ${se}`,
    ),
  );
  const points = procedures.map((procedure, i) => ({
    procedure,
    x: xs[i].value,
    y: ys[i].value,
    xEnds: x.within(xs[i]),
    yEnds: y.within(ys[i]),
    lines: [xWords[i], yWords[i]],
  }));
  const layout = {
    xaxis: x.axis,
    yaxis: y.axis,
    shapes: [...x.shapes, ...y.shapes],
    ...procedureKey(holder, procedures),
  };
  plot(holder, `${up.title} against ${across.title}`, pointTraces(points), layout);
  const missing = chosen
    .filter((procedure) => !procedures.includes(procedure))
    .map((procedure) => run.procedures[procedure].title);
  fill(
    byId("trade-off-notes"),
    notes([
      `The arms are 95% Monte Carlo intervals.${across.objective || up.objective ? " A procedure in the shade misses an objective." : ""}`,
      missing.length > 0 && `Not drawn, for lack of a value: ${listed(missing)}.`,
    ]),
  );
}

/** Quantiles of the chosen models' replicates together, each model counting by its weight. `valuesOf` takes a model. */
function quantilesAcross(valuesOf, levels) {
  const arrays = mixture.oms.map((om) => withoutNaN(valuesOf(om)));
  const hasValues = (_, k) => arrays[k].length > 0;
  return levels.map(quantileFunction(arrays.filter(hasValues), mixture.weights.filter(hasValues)));
}

function trajectories() {
  return run.trajectories.byRegion[choices.region];
}

function ratios(values, divisors) {
  return values.map((value, i) => (Number.isFinite(value / divisors[i]) ? value / divisors[i] : NaN));
}

/** For a caption, which goes where the notes do not. */
function sampleWords() {
  const kept = run.trajectories.replicates;
  return kept < run.replicates ? `, from ${plainNumber(kept)} of ${plainNumber(run.replicates)} replicates` : "";
}

function sampleNote(what, others) {
  const kept = run.trajectories.replicates;
  const each = run.oms.length > 1 ? " of each operating model" : "";
  return (
    kept < run.replicates &&
    `To keep the page small, ${what} rest on the first ${plainNumber(kept)} of the ${plainNumber(run.replicates)} replicates${each}. ${others} rest on all of them.`
  );
}

function kobePoint(procedure, year) {
  const stored = trajectories();
  const quartiles = (name) =>
    quantilesAcross(
      (om) => ratios(read(stored[name], procedure, om, year), read(stored[`${name}_msy`], om)),
      [0.25, 0.5, 0.75],
    );
  const [[xLow, x, xHigh], [yLow, y, yHigh]] = remembered(`kobe ${choices.region} ${procedure} ${year}`, () =>
    ["ssb", "f"].map(quartiles),
  );
  const lines = [`Stock: ${number(x)} times its MSY level`, `Fishing: ${number(y)} times its MSY rate`];
  return {
    procedure,
    x,
    y: Math.min(y, HIGHEST_F),
    xEnds: [xLow, xHigh],
    yEnds: [yLow, yHigh],
    lines,
    isAbove: y > HIGHEST_F,
  };
}

/** Of each quadrant: the weighted mean of the models' own shares. */
function kobeShares(procedure, year) {
  const counts = mixture.oms.map((om) => read(trajectories().quadrants, procedure, om, year));
  return weighted(
    counts.map((own) => own.map((count) => count / sum(own))),
    mixture.weights,
  );
}

function drawKobePlane(points, when) {
  const holder = byId("kobe");
  const right = Math.max(2, 1.05 * largest(points.map((point) => point.xEnds[1])));
  const top = Math.max(2, 1.05 * Math.min(largest(points.map((point) => point.yEnds[1])), HIGHEST_F));
  const shapes = QUADRANTS.map(({ colour, isHealthy, isLight }) => ({
    type: "rect",
    layer: "below",
    x0: 1,
    x1: isHealthy ? right : 0,
    y0: 1,
    y1: isLight ? 0 : top,
    fillcolor: colour,
    opacity: 0.4,
    line: { width: 0 },
  }));
  plot(holder, `Stock status in ${when}${sampleWords()}`, pointTraces(points), {
    height: Math.min(holder.clientWidth, 460),
    margin: { l: 10, r: 14, t: 14, b: 10 },
    xaxis: axis("Spawning stock over its MSY level", { range: [0, right], showgrid: false, ticklabelstandoff: 8 }),
    yaxis: axis("Fishing mortality over its MSY rate", { range: [0, top], showgrid: false, ticklabelstandoff: 8 }),
    shapes,
  });
}

function drawKobeShares(procedures, when) {
  const holder = byId("kobe-shares");
  const shares = procedures.map((procedure) => kobeShares(procedure, choices.kobeYear));
  const traces = QUADRANTS.map(({ title, colour }, quadrant) => ({
    type: "bar",
    orientation: "h",
    name: title,
    x: shares.map((own) => own[quadrant]),
    y: range(procedures.length),
    text: shares.map((own) => (own[quadrant] >= 0.18 ? number(own[quadrant], 2) : "")),
    textposition: "inside",
    insidetextanchor: "middle",
    textangle: 0,
    constraintext: "none",
    hoverinfo: "text",
    hovertext: shares.map((own) => `${title}: ${number(own[quadrant], PROBABILITY_DECIMALS)}`),
    marker: { color: colour },
  }));
  const names = procedures.map((procedure) => numbered(procedure, holder.clientWidth / 14));
  const rowHeight = Math.max(
    procedures.length > 10 ? 22 : 40,
    17 * largest(names.map((name) => name.split("<br>").length)),
  );
  plot(holder, `Chance of each status in ${when}`, traces, {
    height: 130 + rowHeight * procedures.length,
    barmode: "stack",
    showlegend: true,
    legend: {
      orientation: "h",
      traceorder: "normal",
      x: 1,
      xanchor: "right",
      y: 1,
      yanchor: "bottom",
      itemclick: false,
      itemdoubleclick: false,
    },
    xaxis: axis("Chance", { range: [0, 1], showgrid: false }),
    yaxis: axis("", {
      range: [procedures.length - 0.5, -0.5],
      tickvals: range(procedures.length),
      ticktext: names,
      ticklabelstandoff: 6,
      showgrid: false,
    }),
  });
}

function drawKobe(procedures) {
  const year = run.years[choices.kobeYear];
  const when = span([year, year]);
  Object.assign(byId("kobe-year"), { max: run.years.length - 1, value: choices.kobeYear, ariaValueText: when });
  fill(byId("kobe-when"), `${year}`);
  const points = procedures.map((procedure) => kobePoint(procedure, choices.kobeYear));
  const drawn = points.filter((point) => Number.isFinite(point.x + point.y));
  drawKobePlane(drawn, when);
  drawKobeShares(procedures, when);
  const titles = (some) => listed(some.map((point) => run.procedures[point.procedure].title));
  const above = drawn.filter((point) => point.isAbove);
  fill(
    byId("kobe-notes"),
    notes([
      "Each point is a procedure's median, and its arms hold the middle half of the replicates. Healthy is at or above the MSY level, and overfishing is above the MSY rate.",
      above.length > 0 &&
        `Drawn at the top, though fishing is above ${HIGHEST_F} times its MSY rate: ${titles(above)}.`,
      drawn.length < points.length &&
        `Not drawn, for lack of a value: ${titles(points.filter((point) => !drawn.includes(point)))}.`,
      sampleNote("the points", "The bars and the tables"),
      failedReplicates(procedures),
    ]),
  );
}
