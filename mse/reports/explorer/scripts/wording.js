// Numbers and names as people read them. The numbers are rounded as in `mse/metrics/wording.py`.

const PROBABILITY_DECIMALS = 3;
const VERDICT_WORDS = { [MET]: "met", [MISSED]: "missed", [TOO_CLOSE]: "too close to call", [UNKNOWN]: "unknown" };

/** For a column: about three figures of its largest value, and one or two of a typical error. Null for exponents. */
function decimalsFor(values, errors = []) {
  const top = Math.max(0, largest(values.map(Math.abs)));
  if (top === 0) return 0;
  if (!(top >= 1e-4 && top < 1e10)) return null;
  const shown = errors.filter((error) => error > 1e-9 * top).sort((a, b) => a - b);
  let decimals = 2 - Math.floor(Math.log10(top));
  if (shown.length) {
    const firstOfError = -Math.floor(Math.log10(shown[shown.length >> 1]));
    decimals = Math.min(Math.max(decimals, firstOfError), decimals + 2, firstOfError + 1);
  }
  return Math.max(decimals, 0);
}

function number(value, decimals = decimalsFor([value])) {
  if (Number.isNaN(value)) return "-";
  if (!Number.isFinite(value)) return value > 0 ? "no limit" : "no lower limit";
  if (decimals === null) return value.toExponential(2).replace(/e([+-])(\d)$/, "e$10$2");
  // Python rounds an exact half to the even digit, and `toFixed` away from zero.
  const isHalfAboveEven = /[02468]\.?50{29}$/.test(value.toFixed(decimals + 30));
  const [whole, fraction] = (isHalfAboveEven ? value * (1 - 1e-15) : value).toFixed(decimals).split(".");
  const text = whole.replace(/\B(?=(\d{3})+$)/g, ",") + (fraction ? `.${fraction}` : "");
  return /[1-9]/.test(text) ? text : text.replace("-", "");
}

/** The `value`, `se` and `interval` of each entry of a column, as text. */
function shownColumn(entries, isProbability) {
  const held = entries.filter(Boolean);
  const decimals = isProbability
    ? PROBABILITY_DECIMALS
    : decimalsFor(
        held.map((e) => e.value),
        held.map((e) => e.se),
      );
  return entries.map((entry) => {
    if (!entry) return { value: "not held", se: "", interval: "" };
    let value = number(entry.value, decimals);
    let se = Number.isNaN(entry.se) ? "" : `±${number(entry.se, decimals)}`;
    if (isProbability && (value === "0.000" || value === "1.000") && entry.replicates > 1) {
      const [lower, upper] = entry.interval;
      const within = Math.max(Math.ceil(1000 * (value === "0.000" ? upper : 1 - lower)), 1) / 1000;
      value = value === "0.000" ? `<${within.toFixed(3)}` : `>${(1 - within).toFixed(3)}`;
      se = entry.value === 0 || entry.value === 1 ? "" : se;
    }
    const ends = entry.interval.map((end) => number(end, decimals));
    return { value, se, interval: Number.isNaN(entry.value) ? "" : `95% interval: ${ends.join(" to ")}` };
  });
}

function plainNumber(value) {
  return value.toLocaleString("en-US", { maximumSignificantDigits: 10 });
}

function percent(share) {
  return `${(100 * share).toLocaleString("en-US", { maximumFractionDigits: share < 0.1 ? 1 : 0 })}%`;
}

function counted(count, noun) {
  return `${plainNumber(count)} ${noun}${count === 1 ? "" : "s"}`;
}

function listed(texts) {
  return texts.length > 1 ? `${texts.slice(0, -1).join(", ")} and ${texts.at(-1)}` : texts.join("");
}

/** Years that are counted from the model's start do not read as years without the word. */
function span([first, last]) {
  const word = first >= 1000 ? "" : first === last ? "year " : "years ";
  return word + (first === last ? first : `${first}–${last}`);
}

function unitsOf(metric) {
  return metric.units === "1" ? "" : metric.units;
}

function boundWords({ direction, target }, metric) {
  return `${direction === "higher" ? "at least" : "at most"} ${plainNumber(target)} ${unitsOf(metric)}`.trim();
}

function regionTitle(region) {
  return region ?? "Whole stock";
}
