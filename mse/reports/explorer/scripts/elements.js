// Building the page. Text only ever enters it as text, so no name can become markup.

const COLOURS = [
  "#0072b2",
  "#c2500a",
  "#00825f",
  "#a8508a",
  "#946800",
  "#4b5bb5",
  "#5d6b75",
  "#b0283c",
  "#2b7f95",
  "#647d1c",
];

function byId(id) {
  return document.getElementById(id);
}

/** Keys that begin with "on" are listeners. False, null and undefined leave an attribute or a child out. */
function element(tag, attributes = {}, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) made.addEventListener(name.slice(2), value);
    else if (value === 0 || value) made.setAttribute(name, value === true ? "" : value);
  }
  return fill(made, children);
}

function fill(holder, ...children) {
  holder.replaceChildren(...children.flat(Infinity).filter(Boolean));
  return holder;
}

/** `options` are pairs of a value and its text. */
function setOptions(select, options, chosen) {
  const signature = JSON.stringify(options);
  if (select.signature !== signature)
    fill(
      select,
      options.map(([value, text]) => element("option", { value }, text)),
    );
  select.signature = signature;
  select.value = chosen;
}

function colourOf(procedure) {
  return COLOURS[procedure % COLOURS.length];
}

/** A procedure has the same number and colour everywhere. */
function procedureTag(procedure) {
  const { title, description } = run.procedures[procedure];
  const badge = element(
    "span",
    { class: "badge", style: `background: ${colourOf(procedure)}`, "aria-hidden": "true" },
    `${procedure + 1}`,
  );
  return element("span", { class: "tag", title: description }, badge, element("span", { class: "name" }, title));
}

function verdictClass(verdict) {
  return verdict?.replace(" ", "-");
}

function notes(texts) {
  return texts.filter(Boolean).map((text) => element("p", { class: "note" }, text));
}

function save(name, address) {
  element("a", { href: address, download: name }).click();
}

/** A spreadsheet would run a cell that starts like a formula. */
function saveCsv(name, rows) {
  const cell = (value) => {
    if (typeof value !== "string") return Number.isNaN(value) ? "" : `${value ?? ""}`.replace("Infinity", "inf");
    const text = /^\s*[=+\-@]/.test(value) ? `'${value}` : value;
    return /[",]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
  };
  const text = rows.map((row) => `${row.map(cell).join(",")}\n`).join("");
  save(name, URL.createObjectURL(new Blob(["\ufeff", text], { type: "text/csv" })));
}
