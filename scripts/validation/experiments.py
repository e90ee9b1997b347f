"""The shipped closed loops at their shipped sizes: how long they take, and how many fits and replicates fail."""

import time
from functools import cache
from pathlib import Path

import xarray as xr

import mse
from scripts.validation.case import Case, Claim

FOLDER = Path(__file__).resolve().parents[2] / "scenarios"
SHIPPED = (
    "bottomfish/mse.toml",
    "mackerel/projection.toml",
    "mackerel/mse.toml",
    "menhaden/mse.toml",
    "sablefish/mse.toml",
    "sablefish/simulated.toml",
    "anchovy/mse.toml",
)
SABLEFISH = {
    "risk1": ("Risk", "{:.2f}"),
    "dynamic_depletion": ("SSB / unfished", "{:.2f}"),
    "mean_catch": ("Catch (t)", "{:,.0f}"),
    "estimation_bias": ("Error in SSB", "{:+.2f}"),
}


@cache
def run(name: str) -> tuple[xr.Dataset, float]:
    start = time.perf_counter()
    return mse.run(FOLDER / name, jobs=2, progress=False), time.perf_counter() - start


def _size_row(name: str) -> str:
    cube, seconds = run(name)
    size = " x ".join(f"{cube.sizes[dim]:,}" for dim in ("om", "procedure", "replicate"))
    counts = (cube["failed"].sum(), (cube["fit_status"] >= 0).sum(), (cube["fit_status"] > 0).sum())
    return f"| `{name}` | {size} | " + " | ".join(f"{int(count):,}" for count in counts) + f" | {seconds:.0f} |"


def _sablefish_table(name: str) -> str:
    table = mse.decision_table(run(name)[0])
    table = table[table["om"].isin(["movement", "no_movement"]) & table["region"].isin(["AK", "BC", "WC"])]
    lines = []
    for labels, rows in table.groupby(["om", "region", "procedure"], sort=False):
        cells = rows.set_index("metric").loc[list(SABLEFISH)]
        shown = [
            "" if cell.value != cell.value else f"{form.format(cell.value)} ({form.format(cell.se).lstrip('+')})"
            for cell, (_, form) in zip(cells.itertuples(), SABLEFISH.values(), strict=True)
        ]
        lines.append((labels[:2], "| " + " | ".join([*labels, *shown]) + " |"))
    titles = " | ".join(title for title, _ in SABLEFISH.values())
    header = [f"| Operating model | Region | Procedure | {titles} |", "|:--|:--|:--|--:|--:|--:|--:|"]
    return "\n".join(header + [line for _, line in sorted(lines, key=lambda entry: entry[0])])


def case() -> Case:
    sizes = "\n".join(map(_size_row, SHIPPED))
    page = f"""# The shipped experiments

Each at its shipped size, by the clock, on the two cores of the machine in [performance](../performance.md).
Other work may lengthen these times. Fits are counted once for each region that they advise.

| Scenario | Operating models x procedures x replicates | Failed replicates | Fits | Failed fits | Seconds |
|:--|--:|--:|--:|--:|--:|
{sizes}

## Sablefish by region

With Monte Carlo standard errors. Risk is the share of years with SSB below 20% of unfished. SSB is that of the last
year over what it would have been without fishing. The error is the median of estimated / true SSB - 1.
`scenarios/sablefish/README.md` reads the result.

### From the fit

{_sablefish_table("sablefish/mse.toml")}

### From a simulated history

{_sablefish_table("sablefish/simulated.toml")}
"""
    statuses = [run(name)[0]["fit_status"].values for name in SHIPPED]
    worst = max((status > 0).sum() / max((status >= 0).sum(), 1) for status in statuses)
    claim = Claim(
        "Under 0.5% of fits in the loop fail", "The shipped experiments", f"At most {worst:.2%}", bool(worst < 0.005)
    )
    return Case(page, [claim])
