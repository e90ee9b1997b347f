"""What `mse.exceptional` found, as tables and as text."""

from dataclasses import dataclass

import pandas as pd

from mse.assessment.fit_summary import aligned
from mse.metrics import wording

WITHIN, OUTSIDE, EXCEPTIONAL = "within", "outside", "exceptional"


@dataclass(frozen=True, eq=False)
class Circumstances:
    """What `mse.exceptional` found. Printing it gives a summary."""

    table: pd.DataFrame
    """A row for each `series` and `year`: the `observed` value; the `lower` end, `median` and `upper` end of what was
    simulated; the `quantile` at which it lies; whether it is `outside`; and its series' `chance` and `verdict`."""
    bands: pd.DataFrame
    """`lower`, `median` and `upper` by `series` and `year`, in the years without data too."""
    level: float
    description: str
    """What the data were set against."""
    notes: list[str]
    units: dict[str, str]
    """By series."""

    @property
    def series(self) -> pd.DataFrame:
        """A row for each series: how many `values` it has, how many lie `outside`, its `chance` and its `verdict`."""
        return self.table.groupby("series", sort=False, as_index=False).agg(
            values=("year", "size"),
            outside=("outside", "sum"),
            chance=("chance", "first"),
            verdict=("verdict", "first"),
        )

    def __str__(self) -> str:
        summary = [("series", "verdict", "values outside", "chance")]
        for row in self.series.to_dict("records"):
            chance = "<0.01" if row["chance"] < 0.01 else f"{row['chance']:.2f}"
            summary.append((row["series"], row["verdict"], f"{row['outside']} of {row['values']}", chance))
        rate = f"{100 * (1 - self.level):g}%"
        key = [
            f"Chance is the share of simulations that lie as far from their median, over all the years. If the "
            f"simulations are right, {rate} of values lie outside.",
            f"A series is exceptional if some lie outside and its chance is under {rate}.",
        ]
        lines = [self.description, "", *aligned(summary, text_columns=2), "", *self._by_year(), "", *key, *self.notes]
        return "\n".join(map(wording.printable, lines))

    def _by_year(self) -> list[str]:
        cells = [("series", "year", "observed", "lower", "median", "upper", "")]
        for name, own in self.table.groupby("series", sort=False):
            form = wording.number_format(own["upper"].tolist(), ((own["upper"] - own["lower"]) / 20).tolist())
            for row in own.itertuples():
                numbers = (wording.number(x, form) for x in (row.observed, row.lower, row.median, row.upper))
                side = ("below" if row.observed < row.lower else "above") * row.outside
                cells.append((name, row.year, *numbers, side))  # type: ignore[arg-type]
        return aligned(cells)
