"""`mse tune` against a full grid, and `mse exceptional` against new worlds, on the tutorial's stock."""

import re
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import mse
from mse.metrics.decision import MEAN
from scripts.validation.case import Case, Claim

TUTORIAL = Path(__file__).resolve().parents[2] / "docs" / "tutorial.md"
BOUNDS = {"rule.f": (0.05, 0.62), "rule.trigger": (10_000, 162_000)}
STEPS, RISK = 20, 0.05
WORLDS, YEARS_SINCE = 300, 5
QUIET = {"jobs": 1, "progress": False}


def tutorial_stock(folder: Path) -> Path:
    """With both operating models and the objective."""
    blocks = re.findall(r"cod\.toml -->\n```toml\n(.*?)```", TUTORIAL.read_text(encoding="utf-8"), re.DOTALL)
    (folder / "cod.toml").write_text("\n".join(blocks[:2]), encoding="utf-8")
    return folder / "cod.toml"


def grid(file: Path) -> pd.DataFrame:
    """The decision table of every combination. This is nearly all the work."""
    values = {name: np.linspace(*ends, STEPS).round(6).tolist() for name, ends in BOUNDS.items()}
    changes = {"procedures.fixed": False, "procedures.ices.grid": values}
    with mse.run(file, file.with_name("grid.nc"), set=changes, progress=False) as cube:
        return mse.decision_table(cube)


def against_grid(file: Path) -> tuple[str, list[Claim]]:
    table = grid(file)
    simulations = table.query("metric == 'mean_catch' and not om.str.startswith('(')")["replicates"].sum()
    values = table[table["om"] == MEAN].pivot(index="procedure", columns="metric", values="value")
    best = values[values["risk3"] <= RISK + 1e-12].nlargest(1, "mean_catch").iloc[0]
    asked = {"setting": list(BOUNDS), "bounds": list(BOUNDS.values()), "maximise": "mean_catch"}
    found = mse.tune(file, procedure="ices", **asked, **QUIET)
    fresh = found.table.iloc[0]
    own = found.candidates.set_index(list(BOUNDS)).loc[tuple(fresh[list(BOUNDS)])]
    f, trigger = map(float, best.name.removeprefix("ices").split("_"))
    text = f"""| | F | Trigger, t | Mean catch, t | risk3 | Simulations |
|:--|--:|--:|--:|--:|--:|
| The grid's best safe point | {f:g} | {trigger:,.0f} | {best["mean_catch"]:,.0f} | \
{best["risk3"]:.3f} | {simulations:,} |
| The search, on the same replicates | {fresh["rule.f"]:g} | {fresh["rule.trigger"]:,.0f} | {own["mean_catch"]:,.0f} | \
{own["risk3"]:.3f} | {found.simulations:,} |
| The same, on {fresh["replicates"]} fresh replicates | | | {fresh["mean_catch"]:,.0f} | {fresh["risk3"]:.3f} | |"""
    catch, work = own["mean_catch"] / best["mean_catch"], found.simulations / simulations
    figure = f"{catch:.1%} of the catch, with {work:.1%} of the simulations; fresh risk {fresh['risk3']:.3f}"
    holds = bool(catch >= 0.99 and work <= 0.1 and found.confirmed)
    return text, [Claim("A search finds the best safe settings", f"A {STEPS} x {STEPS} grid", figure, holds)]


def against_new_worlds(file: Path) -> tuple[str, list[Claim]]:
    options = {"procedures": ["ices"], "set": {"run.keep": ["data"], "run.future_years": YEARS_SINCE}, **QUIET}
    stored = mse.run(file, replicates=1000, **options)
    worlds = mse.run(file, seed=2, replicates=WORLDS, **options).isel(procedure=0)
    series = []
    for i in range(WORLDS):
        world = worlds.isel(om=i % 2, replicate=i)
        index, catch = (world[name].values[:, 0] for name in ("observed_index", "observed_catch"))
        pd.DataFrame({"year": world["year"], "autumn": index, "trawl": catch}).to_csv(file.with_name("since.csv"))
        series.append(mse.exceptional(stored, file.with_name("since.csv")).series)
    found = pd.concat(series)
    outside, exceptional = found["outside"].sum() / found["values"].sum(), (found["verdict"] == "exceptional").mean()
    text = f"""{WORLDS} replicates of another seed, half from each operating model, each gave {YEARS_SINCE} years
of the index and the catch. Set against a run of 1,000 replicates, {outside:.1%} of the values lay outside their
90% intervals, and {exceptional:.1%} of the series were called exceptional.
Each share is good to about a point."""
    claim = "90% intervals flag a tenth of new data"
    return text, [Claim(claim, f"{WORLDS} simulated worlds", f"{outside:.1%} flagged", bool(abs(outside - 0.1) < 0.02))]


def case() -> Case:
    with tempfile.TemporaryDirectory() as folder:
        file = tutorial_stock(Path(folder))
        (search, search_claims), (worlds, world_claims) = against_grid(file), against_new_worlds(file)
    page = f"""# Tuning and exceptional circumstances

Both use the [tutorial's](../tutorial.md) stock, with its two operating models and the ICES rule on a catch-at-age
assessment every year.

## A search against a grid

The aim is at least 99% of the catch of the grid's best point with a risk3 of at most {RISK}, for a tenth of its
simulations. The search's count includes its check on fresh replicates.

{search}

`tests/simulation/test_search.py` holds the search to the same 99% on 22 random production stocks with two settings, and
on 8 with four, of which one is a whole number and two must be in order.

## New data under the simulated model

{worlds}
"""
    return Case(page, [*search_claims, *world_claims])
