"""The mackerel projection, beside Table 1 of the report."""

from pathlib import Path

import pandas as pd

import mse
from scripts.validation.case import Case, Claim

FOLDER = Path(__file__).resolve().parents[2] / "scenarios" / "mackerel"
PROBABILITIES = ["p_above_lrp_2022", "p_above_lrp_2023", "p_growth"]
RATIOS = ["ssb_over_lrp_2022", "ssb_over_lrp_2023"]


def published() -> pd.DataFrame:
    table = pd.read_csv(FOLDER / "published_projections.csv")
    table.index = pd.MultiIndex.from_arrays([table.pop("recruitment"), "tac" + table.pop("tac").astype(str)])
    table.columns = PROBABILITIES + RATIOS
    table[PROBABILITIES] /= 100
    return table


def projected(changes: dict[str, object] | None = None) -> pd.DataFrame:
    table = mse.decision_table(mse.run(FOLDER / "projection.toml", set=changes, progress=False))
    wide = table.pivot_table(index=["om", "procedure"], columns="metric", values="value")
    return wide.loc[published().index, PROBABILITIES + RATIOS]


def largest_gaps(ours: pd.DataFrame) -> tuple[float, float]:
    gaps = (ours - published()).abs()
    return gaps[PROBABILITIES].max().max(), gaps[RATIOS].max().max()


def case() -> Case:
    ours, theirs, free = projected(), published(), projected({"conditioned_on.variant": False})
    cells = theirs.map("{:.2f} / ".format) + ours.map("{:.3f}".format)
    rows = "\n".join("| " + " | ".join([*labels, *row]) + " |" for labels, row in cells.iterrows())
    page = """# Mackerel: the projection

From `mse run scenarios/mackerel/projection.toml`, with 10,000 replicates, as Table 1 of Smith et al. (2022) / ours.

| Recruitment | TAC | P(SSB > LRP), 2022 | 2023 | P(growth) | SSB / LRP, 2022 | 2023 |
|:--|:--|--:|--:|--:|--:|--:|
{}

The largest differences are {:.3f} in a probability and {:.3f} in a ratio; the targets are 0.05 and 0.06. The operating
model is the fit to the report's tables with the stock-recruit curve held at the report's estimates (variant
`published_curve`). **With that curve refitted too, the differences are {:.3f} and {:.3f}, ours being lower.** The
published fit used a fecundity table that the report does not print, and the printed one gives fewer recruits in 2020.
""".format(rows, *largest_gaps(ours), *largest_gaps(free))
    probability, ratio = largest_gaps(ours)
    figure = f"Probabilities within {probability:.3f}, with the published curve"
    claim = Claim("The mackerel projection", "Smith et al. (2022)", figure, bool(probability <= 0.05 and ratio <= 0.06))
    return Case(page, [claim])
