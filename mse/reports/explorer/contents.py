"""Everything that the page's scripts are told of a run."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from mse.base.version import __version__
from mse.metrics import wording
from mse.metrics.decision import scenario_name, stored_scenario, title_of
from mse.metrics.early_years import NO_ADVICE, NO_PROCEDURE, EarlyYears, early_years
from mse.metrics.series import labels
from mse.metrics.settings import Metric, Metrics
from mse.metrics.ssb_timing import timing_notes
from mse.metrics.titles import metric_titles
from mse.reports.explorer.arrays import Arrays
from mse.reports.explorer.factors import models_and_factors
from mse.reports.explorer.periods import Period, checked_periods, finest_periods
from mse.reports.explorer.scores import Scores
from mse.reports.explorer.trajectories import stored_trajectories
from mse.reports.titled import stored_titles

_MOST_BYTES = 17.5e6  # of arrays, which as text take a third more
_MOST_SCORE_BYTES = 12e6
_MOST_SCORE_SECONDS = 16


def contents(
    cube: xr.Dataset, settings: Metrics, years: Sequence[Sequence[int]] | None, arrays: Arrays
) -> dict[str, Any]:
    """The large parts go into `arrays`."""
    scores, future, titles = Scores(cube, settings), labels(cube, "year"), stored_titles(cube)
    if years is None:
        periods = finest_periods(future, lambda some: _fits(scores, some))
    else:
        periods = checked_periods(years, future)
    measures = scores.measures(periods)
    numbers = {measure: i for i, measure in enumerate(measures)}
    early = _early_years(cube, scores.metrics)
    timing = timing_notes(cube, stored_scenario(cube).get("document", {}), scores.metrics)
    return {
        "title": title_of(cube),
        "source": f"{scenario_name(cube)}, seed {cube.attrs.get('seed', '?')}",
        "versions": [str(cube.attrs.get("version", "?")), __version__],
        "replicates": cube.sizes["replicate"],
        "years": future,
        "regions": scores.regions,
        "procedures": [titles.procedure(name)._asdict() for name in labels(cube, "procedure")],
        **models_and_factors(cube, titles),
        "metrics": [_metric(cube, settings, name) | {"caution": timing.get(name, "")} for name in scores.metrics],
        "periods": [
            {
                "span": period,
                "wording": _wording(cube, scores, period, early),
                "measures": [
                    [numbers[scores.measure(name, region, period)] for name in scores.metrics]
                    for region in scores.regions
                ],
            }
            for period in (None, *periods)
        ],
        "periodsAreNamed": years is not None,
        **scores.stored(measures, arrays),
        "trajectories": stored_trajectories(cube, scores.regions, arrays, _MOST_BYTES - arrays.size),
    }


def _fits(scores: Scores, periods: list[Period]) -> bool:
    size, seconds = map(sum, zip(*map(scores.cost, scores.measures(periods)), strict=True))
    return size <= _MOST_SCORE_BYTES and seconds <= _MOST_SCORE_SECONDS


def _metric(cube: xr.Dataset, settings: Metrics, name: str) -> dict[str, Any]:
    metric = settings.metrics[name]
    _, objective = settings.objective(name) or (None, None)
    return {
        "name": name,
        "units": wording.units(metric, cube),
        "better": settings.direction(name),
        "objective": objective and {"direction": objective.direction, "target": objective.target},
        "isYield": name == settings.yield_metric,
        "isProbability": metric.is_probability,
        "isSplit": metric.is_split,
        "poolsOms": metric.pools_oms,
        "overYears": metric.over_years,
        "quantile": metric.quantile,
    }


def _wording(cube: xr.Dataset, scores: Scores, period: Period | None, early: dict[str, EarlyYears]) -> list[Any]:
    """Of each metric, when it is taken over this period."""
    measures = {name: scores.measure(name, None, period) for name in scores.metrics}
    metrics = {name: scores.metric(measure) for name, measure in measures.items()}
    found = []
    for name, title in metric_titles(metrics, labels(cube, "year")).items():
        first, last = measures[name].period
        unaffected = [year for year in early[name].early if first <= year <= last] if name in early else []
        caution = f"includes {wording.span(unaffected)}, {early[name].reason}" if unaffected else ""
        found.append({"title": title, "description": wording.describe(metrics[name], cube), "early": caution})
    return found


def _early_years(cube: xr.Dataset, metrics: dict[str, Metric]) -> dict[str, EarlyYears]:
    """Of the metrics that a single year can decide. One operating model shows which years precede all advice."""
    extremes = {
        name: metric.model_copy(update={"years": None})
        for name, metric in metrics.items()
        if metric.over_years in ("min", "max", "wait", "highest_year", "lowest_year")
    }
    found = early_years(cube.isel(om=slice(1), missing_dims="ignore"), extremes)
    return {name: years for name, years in found.items() if years.reason in (NO_PROCEDURE, NO_ADVICE)}
