"""``mse refpoints``."""

import csv
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from mse.base.errors import InputError
from mse.base.safe_write import check_writable, replacing
from mse.cli.options import Jobs, Oms, Replicates, ScenarioFile, Scheduler, Seed, Set, changes, names

_PICTURES = (".png", ".svg", ".pdf")


class Format(StrEnum):
    text = "text"
    csv = "csv"


def refpoints(
    file: ScenarioFile,
    plot: Annotated[
        Path | None, typer.Option("--plot", metavar="CURVES.png", help="Draw yield and risk against F.")
    ] = None,
    form: Annotated[Format, typer.Option("--format", help="How to print the table.")] = Format.text,
    replicates: Replicates = None,
    jobs: Jobs = None,
    seed: Seed = None,
    oms: Oms = None,
    set: Set = None,
    scheduler: Scheduler = None,
) -> None:
    """Find FMSY, its range and Fp05 by long simulation.

    It needs no procedures. Any settings go in the scenario's [refpoints] table.
    """
    from mse.decision_tables.formats import csv_cell
    from mse.simulation.refpoints.search import refpoints as search

    if plot is not None:
        if plot.suffix.lower() not in _PICTURES:
            raise InputError(f"found {plot}, expected a name that ends in one of: {', '.join(_PICTURES)}", "--plot")
        check_writable(plot)
    found = search(
        file, replicates=replicates, jobs=jobs, seed=seed, oms=names(oms), set=changes(set), scheduler=scheduler
    )
    if form == Format.csv:
        rows = (map(csv_cell, row) for row in found.table.to_numpy().tolist())
        csv.writer(sys.stdout, lineterminator="\n").writerows([found.table.columns, *rows])
    else:
        print(found)
    if plot is not None:
        from mse.reports.plots.by_name import plot as draw

        with replacing(plot) as temporary:
            draw(found, "yield_and_risk").savefig(temporary, dpi=150)
