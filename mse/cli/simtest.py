"""``mse simtest``."""

import csv
import math
import sys
from enum import StrEnum
from typing import Annotated, Any

import typer

from mse.cli.options import Jobs, Oms, Replicates, ScenarioFile, Seed, Set, changes, names

_HEADER = ("om", "quantity", "MARE (se)", "MRE (se)", "coverage", "in last year", "converged")
_KEY = (
    "In per cent. MARE and MRE: the median absolute and signed relative error, with Monte Carlo standard errors.\n"
    "Coverage: how often the 95% interval holds the truth."
)


class Format(StrEnum):
    text = "text"
    csv = "csv"
    md = "md"


def simtest(
    file: ScenarioFile,
    replicates: Replicates = None,
    form: Annotated[Format, typer.Option("--format", help="How to print the table.")] = Format.text,
    seed: Seed = None,
    oms: Oms = None,
    jobs: Jobs = None,
    set: Set = None,
) -> None:
    """Measure an estimator's error on simulated histories."""
    from mse.assessment.fit_summary import aligned
    from mse.decision_tables.formats import csv_cell, markdown_row
    from mse.simulation.simtest import simtest as measure

    table = measure(file, replicates=replicates, seed=seed, oms=names(oms), jobs=jobs, set=changes(set))
    rows = [_HEADER, *map(_cells, table.itertuples())]
    if form == Format.csv:
        columns, writer = ["om", "quantity", "mare", "mre"], csv.writer(sys.stdout, lineterminator="\n")
        writer.writerows([columns, *(map(csv_cell, row) for row in table[columns].to_numpy().tolist())])
        notes = (_cells(row) for row in table.itertuples() if row.quantity in ("ssb", "spr"))
        covered = "SPR" if "spr" in table["quantity"].tolist() else "SSB"
        lines = aligned([("om", "converged", f"{covered} coverage (%)"), *((row[0], row[6], row[4]) for row in notes)])
        print(*lines, sep="\n", file=sys.stderr)
    elif form == Format.md:
        head, *body = (markdown_row(list(row)) for row in rows)
        print(head, "|:--|:--" + "|--:" * 5 + "|", *body, "", _KEY, sep="\n")
    else:
        print(*aligned(rows, text_columns=2), "", _KEY, sep="\n")
    if not table["converged"].all():
        raise typer.Exit(1)


def _cells(row: Any) -> tuple[str, ...]:
    def shown(value: float, se: float = math.nan) -> str:
        return "-" if math.isnan(value) else f"{value:.1f}" if math.isnan(se) else f"{value:.2f} ({se:.2f})"

    errors = shown(row.mare, row.mare_se), shown(row.mre, row.mre_se), shown(row.coverage), shown(row.last_coverage)
    return row.om, row.quantity, *errors, f"{row.converged}/{row.replicates}"
