"""Metrics that run a user's code. They are computed during the run and stored, so reading a cube runs none."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import numpy as np

from mse.base.types import Floats
from mse.cube.variables import Variable
from mse.metrics.settings import Metric, Metrics
from mse.metrics.vocabulary import choose_years

if TYPE_CHECKING:
    import xarray as xr


def variable_name(metric: str) -> str:
    """The cube's variable for a metric, whose own name may hold characters that NetCDF refuses."""
    return "metric_" + quote(metric, safe="")


def metric_variables(metrics: Metrics) -> dict[str, Variable]:
    """What `block_metrics` adds to the cube, for each procedure."""
    return {
        variable_name(name): Variable(("year",), (metric.units or "1"), f"metric {name}, from {metric.function}")
        for name, metric in metrics.functions.items()
    }


def block_metrics(
    metrics: Metrics, function_named: Callable[[str], Callable[..., Any]], block: "xr.Dataset"
) -> tuple[dict[str, Floats], dict[int, str]]:
    """Values (replicate, year) by variable, and a warning by replicate number where a function gave no value.

    `block` is some replicates of one operating model and procedure. A single number stands for every year.
    """
    shape = block.sizes["replicate"], block.sizes["year"]
    values = {variable_name(name): np.full(shape, np.nan) for name in metrics.functions}
    warnings: dict[int, str] = {}
    for i, replicate in enumerate(block["replicate"].values.tolist() if values else ()):
        run = block.isel(replicate=i)
        if run.get("failed"):
            continue
        for name, metric in metrics.functions.items():
            values[variable_name(name)][i], problem = _call(function_named(str(metric.function)), metric, run)
            if problem:
                warnings.setdefault(replicate, f"metric {name!r} ({metric.function}), replicate {replicate}: {problem}")
    return values, warnings


def _call(function: Callable[..., Any], metric: Metric, run: "xr.Dataset") -> tuple[Floats | float, str]:
    years = run["year"].values
    try:
        answer = function(run.copy(deep=True), **metric.settings)
        found = np.asarray(answer, dtype=float)
    except (Exception, SystemExit) as error:
        return np.nan, f"raised {type(error).__name__}: {error}"
    if found.shape not in ((), years.shape):
        return np.nan, f"returned shape {found.shape}, expected a number or one for each of {len(years)} years"
    if not found.shape:
        return (found, "") if np.isfinite(found) else (np.nan, f"returned {answer if answer is None else found}")
    chosen = choose_years(metric.years, years.tolist())
    bad = ~np.isfinite(found[chosen])
    problem = f"returned {found[chosen][bad][0]} for {years[chosen][bad][0]}" if bad.any() else ""
    return np.where(np.isfinite(found), found, np.nan), problem
