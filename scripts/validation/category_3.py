"""The ICES category 3 rules: their advice on real plaice data, and rfb in a closed loop on pollack."""

import csv
from pathlib import Path
from typing import NamedTuple

import numpy as np

import mse
from scripts.validation.case import Case, Claim

SCENARIOS = Path(__file__).with_name("category_3_scenarios")
REFERENCE = Path(__file__).resolve().parents[3] / "shared" / "reference" / "ices"
PLAICE, POLLACK = REFERENCE / "category_3_plaice", REFERENCE / "rfb_pollack"
STORED_AS = {"default": "default", "multiplier": "mult", "limits": "cap", "tuned": "all"}
"""The published name of each of our pollack procedures."""
RISK_TOLERANCE = 0.04
COLLAPSED = 1.0
"""The publication counts a stock as gone for good once its SSB has been below this."""


class Pair(NamedTuple):
    ours: float
    stored: float
    se: float = np.nan


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def _run(name: str, **options):
    return mse.run(SCENARIOS / f"{name}.toml", None, progress=False, **options)


def plaice() -> dict[str, Pair]:
    """The advice for the year after the fixed TAC."""
    stored = {(row["example"], row["quantity"]): float(row["value"]) for row in _rows(PLAICE / "expected.csv")}
    found, cube = {}, _run("plaice").sel(year=2023)
    for rule in ("rfb", "rb", "chr"):
        own = cube.sel(procedure=rule)
        found[f"`{rule}`, before the limit on change"] = Pair(
            own.advice.item(), stored[rule, "before_stability_clause"]
        )
        found[f"`{rule}`, after it"] = Pair(own.tac.item(), stored[rule, "advice"])
    for counts, quantity in (("dead_catch", "dead_catch"), ("all_catch", "advice_total_catch")):
        tac = _run("plaice_tuned", set={"tac.counts": counts}).tac.sel(year=2025).item()
        found[f"Tuned `chr`, {counts.replace('_', ' ')}"] = Pair(tac, stored["chr_tuned", quantity])
    return found


def pollack(**options) -> dict[str, dict[str, Pair]]:
    """By procedure and measure."""
    cube = _run("pollack", **options)
    table = mse.decision_table(cube).set_index(["procedure", "metric"])
    rows = {row["optimised"]: row for row in _rows(POLLACK / "expected_stats.csv") if row["fhist"] == "one-way"}
    found = {}
    for name in cube.procedure.values.tolist():
        stored = rows[STORED_AS[name]]
        ssb = cube.ssb.sel(procedure=name).values[0, ..., 0]
        ssb = np.where(np.minimum.accumulate(ssb, axis=1) < COLLAPSED, 0.0, ssb)
        limits = {"risk_Blim": cube.ssb_limit, "risk_Bmsy": cube.ssb_msy, "risk_halfBmsy": cube.ssb_msy / 2}
        limits = {key: limit.values[0] for key, limit in limits.items()} | {"risk_collapse": COLLAPSED}
        shares = {key: (ssb < limit).mean(axis=1) for key, limit in limits.items()}
        found[name] = {
            key: Pair(share.mean(), float(stored[key]), share.std(ddof=1) / len(share) ** 0.5)
            for key, share in shares.items()
        }
        catch = cube.catch.sel(procedure=name).values[0, :, ::2, 0]
        changes = np.abs(catch[:, 1:] / catch[:, :-1] - 1)
        found[name]["change_if_alive"] = Pair(np.median(changes[ssb[:, 2::2] > 0]), float(stored["ICV"]))
        metrics = {"risk1": "risk_Blim", "median_ssb": "SSB", "median_catch": "Catch", "catch_change": "ICV"}
        for metric, key in metrics.items():
            row = table.loc[name, metric]
            found[name][metric] = Pair(row.value, float(stored[key]), row.se)
    return found


def largest_gap(found: dict[str, dict[str, Pair]]) -> float:
    """In any risk."""
    risks = [pair for own in found.values() for key, pair in own.items() if key.startswith("risk")]
    return max(abs(pair.ours - pair.stored) for pair in risks)


def _pollack_row(label: str, pairs: list[Pair], form: str) -> str:
    cells = (f"{pair.ours:{form}} ({pair.se:{form}}) | {pair.stored:{form}}" for pair in pairs)
    return f"| {label} | {' | '.join(cells)} |"


def case() -> Case | None:
    if not (PLAICE.is_dir() and POLLACK.is_dir()):
        return None
    advice, loop = plaice(), pollack()
    measures = {
        "risk_Blim": ("P(SSB < Blim)", ".3f"),
        "risk1": ("The same, if collapsed stocks may recover", ".3f"),
        "risk_Bmsy": ("P(SSB < SSBMSY)", ".3f"),
        "risk_halfBmsy": ("P(SSB < SSBMSY / 2)", ".3f"),
        "risk_collapse": ("P(collapsed)", ".3f"),
        "median_ssb": ("Median SSB", ".0f"),
        "median_catch": ("Median catch", ".1f"),
        "catch_change": ("Median change in catch", ".3f"),
    }
    change_if_alive = loop["default"]["change_if_alive"].ours
    advice_rows = "\n".join(f"| {label} | {pair.ours:,.3f} | {pair.stored:,.3f} |" for label, pair in advice.items())
    loop_rows = "\n".join(
        _pollack_row(label, [own[key] for own in loop.values()], form) for key, (label, form) in measures.items()
    )
    page = f"""# The ICES category 3 rules

The scenarios are in `scripts/validation/category_3_scenarios/`.

## Advice for plaice

Western Channel plaice, from the data and the vignette of [cat3advice](https://github.com/shfischer/cat3advice). The
rules find the index's trigger, the length at first capture, the mean lengths and the harvest rate from those data. The
reference lengths are given, as in the vignette.

| Advice (t) | Ours | Stored |
|:--|--:|--:|
{advice_rows}

## Pollack in a closed loop

The rfb rule on last year's catch, after a history of rising F, as in
[GA_MSE_PA](https://github.com/shfischer/GA_MSE_PA): 500 replicates of 50 years. The procedures are the default rule, a
multiplier of 0.74, limits on change of +32% and -26%, and the rule with tuned exponents and no lag in the index. Monte
Carlo standard errors are in brackets; the stored values have errors of about the same size.

| | {" | ".join(f"`{name}` | Stored" for name in loop)} |
|:--|{"--:|--:|" * len(loop)}
{loop_rows}

- The publication counts a stock as gone for good once its SSB falls below 1, and so do the first, third, fourth and
  fifth rows. The others are the metrics `risk1`, `median_ssb`, `median_catch` and `catch_change` as they are.
- Without the years after a collapse, the default rule's median change in catch is {change_if_alive:.3f}.
- The published trigger rests on the index up to year 100. Ours does too, except at the first advice, when the value of
  that year is not yet known.
- The second published history, in which F runs through two random values, is not run: the values of a curve at its
  knots cannot be drawn.
"""
    gap = max(abs(pair.ours - pair.stored) for pair in advice.values())
    risk_gap = largest_gap(loop)
    claims = [
        Claim("`rfb`, `rb` and `chr` give ICES's advice for plaice", "cat3advice", f"Within {gap:.1g} t", gap < 1e-3),
        Claim(
            "Pollack's risks under `rfb` are within 0.04 of the published ones",
            "GA_MSE_PA",
            f"Within {risk_gap:.3f}",
            bool(risk_gap < RISK_TOLERANCE),
        ),
    ]
    return Case(page, claims)
