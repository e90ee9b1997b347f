"""``mse refpoints``."""

from pathlib import Path
from typing import Annotated

import typer

from mse.cli.options import Jobs, Oms, Replicates, ScenarioFile, Scheduler, Seed, Set, changes, names
from mse.cli.output import Format, PrintFormat, check_picture, save_plot, show


def refpoints(
    file: ScenarioFile,
    plot: Annotated[
        Path | None, typer.Option("--plot", metavar="CURVES.png", help="Draw yield and risk against F.")
    ] = None,
    form: PrintFormat = Format.text,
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
    from mse.simulation.refpoints.search import refpoints as search

    check_picture(plot)
    found = search(
        file, replicates=replicates, jobs=jobs, seed=seed, oms=names(oms), set=changes(set), scheduler=scheduler
    )
    show(found, form)
    save_plot(found, "yield_and_risk", plot)
