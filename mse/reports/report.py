"""`mse.report`: one HTML file that needs nothing else."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mse.base.errors import InputError
from mse.base.safe_write import replacing
from mse.decision_tables.table import Result, Tables, metrics_with, opened
from mse.reports.page_path import page_path
from mse.reports.pages.fit_page import fit_page
from mse.reports.pages.run_page import run_page


def report(
    result: Result,
    output: str | Path | None = None,
    *,
    baseline: str | None = None,
    metrics: Tables | Sequence[str] | None = None,
    objectives: Tables | None = None,
) -> Path:
    """Write the report of a run or a fit, and return its path. The options are those of `decision_table`.

    `output` is by default the result's file, with .html.

    >>> mse.report("out.nc", "out.html")  # doctest: +SKIP
    """
    return write_report(result, output, baseline, {"metrics": metrics, "objectives": objectives})


def write_report(
    result: Result, output: str | Path | None, baseline: str | None, added: Mapping[str, Any], added_from: str = ""
) -> Path:
    output = page_path(result, output)
    with opened(result) as dataset:
        if dataset.attrs.get("kind") != "fit":
            page = run_page(dataset, metrics_with(dataset, added, added_from), baseline)
        elif baseline is not None or any(added.values()):
            raise InputError("found the result of `mse fit`, expected that of `mse run` for a baseline or metrics")
        else:
            page = fit_page(dataset)
    with replacing(output) as temporary:
        temporary.write_bytes(page.encode("utf-8"))
    return output
