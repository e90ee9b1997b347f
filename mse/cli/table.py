"""``mse table``."""

import shutil
import sys
import tomllib
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from mse.base.errors import InputError


class Format(StrEnum):
    text = "text"
    csv = "csv"
    md = "md"
    xlsx = "xlsx"


Baseline = Annotated[
    str | None, typer.Option("--baseline", metavar="PROCEDURE", help="Add paired differences from this procedure.")
]
MetricsFile = Annotated[
    Path | None,
    typer.Option("--metrics", metavar="FILE", help="Add the metrics and objectives in a TOML file, without a rerun."),
]


def table(
    result: Annotated[Path, typer.Argument(metavar="CUBE.nc", help="A result of `mse run`.")],
    form: Annotated[
        Format | None, typer.Option("--format", help="Default: as the output's name suggests, or else text.")
    ] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write to this file.")] = None,
    baseline: Baseline = None,
    metrics: MetricsFile = None,
) -> None:
    """Print the decision table of a run."""
    from mse.results import formats
    from mse.results.table import check_output, tabulate

    if output is None and form == Format.xlsx:
        raise InputError("a workbook cannot be printed; name a file with -o", "--format")
    if output is not None:
        check_output(output, result, metrics)
    chosen = form or (formats.format_of(output) if output else Format.text)
    decision = tabulate(result, baseline, read_metrics_file(metrics), str(metrics or ""))
    if output is not None:
        formats.write(decision, chosen, output)
    else:
        width = max(shutil.get_terminal_size().columns, 40) if sys.stdout.isatty() else 120
        print(formats.render(decision, chosen, width), end="")


def read_metrics_file(path: Path | None) -> dict[str, Any]:
    from mse.scenario.tables.text import read_text

    if path is None:
        return {}
    try:
        document = tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}", file=str(path)) from None
    if not (document.get("metrics") or document.get("objectives")):
        raise InputError("found neither, expected [metrics.NAME] or [objectives.NAME] tables", file=str(path))
    return document
