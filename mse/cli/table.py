"""``mse table``."""

import re
import shutil
import sys
import tomllib
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from mse.base.errors import InputError
from mse.cli.options import names


class Format(StrEnum):
    text = "text"
    csv = "csv"
    md = "md"
    xlsx = "xlsx"


Baseline = Annotated[
    str | None, typer.Option("--baseline", metavar="PROCEDURE", help="Add paired differences from this procedure.")
]
Metrics = Annotated[
    Path | None,
    typer.Option(
        "--metrics",
        metavar="A,B|FILE",
        help="Add built-in metrics by name, or the metrics and objectives in a TOML file, without a rerun.",
    ),
]


def table(
    result: Annotated[Path, typer.Argument(metavar="CUBE.nc", help="A result of `mse run`.")],
    form: Annotated[
        Format | None, typer.Option("--format", help="Default: as the output's name suggests, or else text.")
    ] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write to this file.")] = None,
    baseline: Baseline = None,
    metrics: Metrics = None,
) -> None:
    """Print the decision table of a run."""
    from mse.decision_tables import formats
    from mse.decision_tables.table import check_output, tabulate

    if output is None and form == Format.xlsx:
        raise InputError("a workbook cannot be printed; name a file with -o", "--format")
    if output is not None:
        check_output(output, result, metrics)
    chosen = form or (formats.format_of(output) if output else Format.text)
    decision = tabulate(result, baseline, *added_metrics(metrics))
    if output is not None:
        formats.write(decision, chosen, output)
    else:
        width = max(shutil.get_terminal_size().columns, 40) if sys.stdout.isatty() else 120
        print(formats.render(decision, chosen, width), end="")


def added_metrics(path: Path | None) -> tuple[dict[str, Any], str]:
    """What ``--metrics`` adds, and where to say that its faults lie."""
    from mse.scenario.tables.text import read_text

    if path is None:
        return {}, ""
    if re.fullmatch(r"[\w, ]+", str(path)) and not path.is_file():
        return {"metrics": names(str(path))}, "--metrics"
    try:
        document = tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}", file=str(path)) from None
    if not (document.get("metrics") or document.get("objectives")):
        raise InputError("found neither, expected [metrics.NAME] or [objectives.NAME] tables", file=str(path))
    return document, str(path)
