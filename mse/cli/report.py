"""``mse report``."""

from pathlib import Path
from typing import Annotated

import typer

from mse.cli.table import Baseline, MetricsFile, read_metrics_file


def report(
    result: Annotated[Path, typer.Argument(metavar="RESULT.nc", help="A result of `mse run` or `mse fit`.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="PAGE.html", help="Default: the result's name, with .html.")
    ] = None,
    baseline: Baseline = None,
    metrics: MetricsFile = None,
) -> None:
    """Write a run or a fit as one page that opens offline."""
    from mse.results.report import write_report

    output = output or result.parent / f"{result.stem}.html"
    print(write_report(result, output, baseline, read_metrics_file(metrics), str(metrics or "")))
