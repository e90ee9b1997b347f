"""The decision table."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from mse.base.errors import InputError, located
from mse.base.safe_write import check_writable
from mse.cube.opening import opened
from mse.decision_tables.formats import format_of, write
from mse.metrics.decision import Decision, decide, stored_metrics
from mse.metrics.settings import Metrics

Result = str | Path | xr.Dataset
Tables = Mapping[str, Mapping[str, Any]]


def decision_table(
    result: Result,
    output: str | Path | None = None,
    *,
    baseline: str | None = None,
    metrics: Tables | Sequence[str] | None = None,
    objectives: Tables | None = None,
) -> pd.DataFrame:
    """Each metric under each operating model and procedure, with its Monte Carlo standard error.

    The columns are om, procedure, metric, value and se, then those that docs/metrics.md lists. `baseline` names the
    procedure that paired differences are taken from. `metrics` and `objectives` add to the scenario's, and are written
    as there; `metrics` may also list built-in ones by name. `output` is a .txt, .csv, .md or .xlsx file to write as
    well.

    >>> mse.decision_table("out.nc", metrics={"low": {"when": "ssb < 0.2 * ssb0"}})  # doctest: +SKIP
    """
    if output is not None:
        check_output(Path(output), result)
        form = format_of(Path(output))
    decision = tabulate(result, baseline, {"metrics": metrics, "objectives": objectives})
    if output is not None:
        write(decision, form, Path(output))
    frame = pd.DataFrame(decision.rows())
    return frame.astype({"replicates_needed": "Int64"})


def tabulate(result: Result, baseline: str | None, added: Mapping[str, Any], added_from: str = "") -> Decision:
    with opened(result, "run") as cube:
        return decide(cube, metrics_with(cube, added, added_from), baseline)


def metrics_with(cube: xr.Dataset, added: Mapping[str, Any], added_from: str = "") -> Metrics:
    """`added` is a document with more metrics (or a list of their names) and objectives, and `added_from` its file."""
    names = added.get("metrics")
    names = [names] if isinstance(names, str) else names if isinstance(names, list | tuple) else []
    with located(added_from):
        return stored_metrics(cube, {**added, "metrics": None} if names else added).including(*map(str, names))


def path_of(result: Result | None) -> Path | None:
    """Its file, unless it is only in memory."""
    source = result.encoding.get("source") if isinstance(result, xr.Dataset) else result
    return Path(source) if isinstance(source, str | PathLike) else None


def check_output(output: Path, *inputs: Result | None) -> None:
    """Refuse a file that cannot be written, or that is being read."""
    check_writable(output)
    for given in inputs:
        source = path_of(given)
        if source and output.exists() and source.exists() and output.samefile(source):
            raise InputError("found a file that is being read, expected another name to write to", file=str(output))
