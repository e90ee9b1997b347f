"""``mse report``."""

from pathlib import Path
from typing import Annotated

import typer

from mse.cli.table import Baseline, Metrics, added_metrics


def report(
    result: Annotated[Path, typer.Argument(metavar="RESULT.nc", help="A result of `mse run` or `mse fit`.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="PAGE.html", help="Default: the result's name, with .html.")
    ] = None,
    baseline: Baseline = None,
    metrics: Metrics = None,
) -> None:
    """Write a run or a fit as one page that opens offline."""
    from mse.reports.report import write_report

    print(write_report(result, output, baseline, *added_metrics(metrics)))
