"""``mse explore``."""

import re
from pathlib import Path
from typing import Annotated

import typer

from mse.base.errors import InputError
from mse.cli.options import names
from mse.cli.table import Metrics, added_metrics


def explore(
    result: Annotated[Path, typer.Argument(metavar="RESULT.nc", help="A result of `mse run`.")],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="PAGE.html", help="Default: the result's name, with -explore.html."),
    ] = None,
    metrics: Metrics = None,
    years: Annotated[
        str | None,
        typer.Option(
            "--years", metavar="A,B", help="The periods to offer, as in 2026-2030,2031-2045. Default: as many as fit."
        ),
    ] = None,
) -> None:
    """Write a run as one page that a manager can explore offline."""
    from mse.reports.explorer.explore import write_explorer

    periods = None if years is None else [_period(text) for text in names(years) or ()]
    print(write_explorer(result, output, periods, *added_metrics(metrics)))


def _period(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"(\d{1,9})(?:\.0+)?(?:\s*[-:\u2013]\s*(\d{1,9})(?:\.0+)?)?", text)
    if not found or int(found[1]) > int(found[2] or found[1]):
        raise InputError(f"found {text!r:.60}, expected a year or a span of years, as in 2026-2030", "--years")
    return int(found[1]), int(found[2] or found[1])
