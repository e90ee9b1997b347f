"""`mse.plot`: any figure of the reports, by name."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import xarray as xr
from matplotlib.figure import Figure

from mse.base.errors import InputError, unknown
from mse.cube.opening import opened
from mse.decision_tables.table import Result
from mse.metrics.decision import Decision, decide, position, stored_metrics
from mse.metrics.series import labels
from mse.metrics.values import Column
from mse.reports.plots import comparisons, fans, fit_data, fit_estimates
from mse.reports.plots.exceptional import exceptional
from mse.reports.plots.rule_curves import rules
from mse.reports.plots.search import search
from mse.reports.plots.selection import View
from mse.reports.plots.yield_and_risk import yield_and_risk
from mse.reports.titled import with_titles
from mse.simulation.exceptional.result import Circumstances
from mse.simulation.refpoints.result import Refpoints
from mse.simulation.tune.best_result import Optimum

RUN_PLOTS: dict[str, Callable[[View], Figure | None]] = {
    "ssb": partial(fans.fan, name="ssb"),
    "catch": partial(fans.fan, name="catch"),
    "f": partial(fans.fan, name="f"),
    "kobe": comparisons.kobe,
    "rules": rules,
    "estimator": fans.estimator,
}
FIT_PLOTS: dict[str, Callable[[xr.Dataset], Figure | None]] = {
    "estimates": fit_estimates.estimates,
    "regions": fit_estimates.regions,
    "indices": fit_data.indices,
    "catch": fit_data.catches,
    "catch_at_age": fit_data.catch_at_age,
    "compositions": fit_data.compositions,
    "means": fit_data.means,
    "growth": fit_data.growth,
    "residuals": fit_data.residuals,
    "selectivity": fit_estimates.selectivity,
    "f_at_age": fit_estimates.f_at_age,
    "stock_recruit": fit_estimates.stock_recruit,
    "process_error": fit_estimates.process_error,
    "retro": fit_estimates.retrospective,
    "leave_out": fit_estimates.leave_out,
    "profiles": fit_estimates.profiles,
}
_ONLY_PLOTS: dict[type, tuple[str, str, Callable[[Any], Figure | None]]] = {
    Refpoints: ("reference points", "yield_and_risk", yield_and_risk),
    Optimum: ("a search", "search", search),
    Circumstances: ("new data", "exceptional", exceptional),
}


def plot(
    result: Result | Refpoints | Optimum | Circumstances,
    name: str,
    *,
    om: str | None = None,
    procedures: Sequence[str] | None = None,
    region: str | None = None,
    metrics: Sequence[str] | None = None,
) -> Figure:
    """One figure of a run or a fit, as a matplotlib figure.

    A run has "ssb", "catch", "f", "trade_off", "kobe", "rules" and "estimator". A fit has "estimates", "regions",
    "indices", "catch", "catch_at_age", "compositions", "means", "growth", "residuals", "selectivity", "f_at_age",
    "stock_recruit", "process_error", "retro", "leave_out" and "profiles". What `mse.refpoints` returns has
    "yield_and_risk", `mse.tune` with `maximise` or `minimise` "search", and `mse.exceptional` "exceptional".

    The options are for a run. `om` is by default the first operating model, or for "trade_off" the weighted mean.
    `metrics` is for "trade_off": the last goes up the y axis, against each of the others.

    >>> mse.plot("out.nc", "kobe").savefig("kobe.png")  # doctest: +SKIP
    """
    options = {"om": om, "procedures": procedures, "region": region}
    if isinstance(result, Refpoints | Optimum | Circumstances):
        what, own_name, draw = _ONLY_PLOTS[type(result)]
        if name != own_name:
            raise InputError(unknown(f"plot of {what}", name, [own_name]))
        _refuse(options | {"metrics": metrics}, name)
        return cast(Figure, draw(result))
    with opened(result) as dataset:
        is_fit = dataset.attrs.get("kind") == "fit"
        known = [*FIT_PLOTS] if is_fit else [*RUN_PLOTS, "trade_off"]
        if name not in known:
            raise InputError(unknown(f"plot of a {'fit' if is_fit else 'run'}", name, known))
        _refuse((options if is_fit else {}) | ({} if name == "trade_off" else {"metrics": metrics}), name)
        figure = FIT_PLOTS[name](dataset) if is_fit else _of_run(dataset, name, om, procedures, region, metrics)
    if figure is None:
        raise InputError(f"this result has nothing to show in the plot {name!r}")
    return figure


def _refuse(options: Mapping[str, object], plot_name: str) -> None:
    for option, value in options.items():
        if value is not None:
            raise InputError(f"found {value!r}, expected none for the plot {plot_name!r}", option)


def _of_run(
    cube: xr.Dataset,
    name: str,
    om: str | None,
    procedures: Sequence[str] | None,
    region: str | None,
    metrics: Sequence[str] | None,
) -> Figure | None:
    if procedures:
        known, chosen = labels(cube, "procedure"), [procedures] if isinstance(procedures, str) else procedures
        cube = cube.isel(procedure=[position(one, known, "procedure", "procedures") for one in chosen])
    if region is not None:
        position(region, labels(cube, "region"), "region", "region")
    index = 0 if om is None else position(om, labels(cube, "om"), "operating model", "om")
    cube = with_titles(cube)
    if name != "trade_off":
        return RUN_PLOTS[name](View(cube, index, region))
    if metrics is not None and (isinstance(metrics, str) or len(metrics) < 2):
        raise InputError(f"found {metrics!r}, expected the names of two metrics or more", "metrics")
    settings = stored_metrics(cube).including(*metrics or ()).in_region(region)
    decision = decide(cube if om is None else cube.isel(om=[index], missing_dims="ignore"), settings)
    decision = replace(decision, by_title=True)
    if metrics is None:
        return trade_off(decision)
    *across, up = (Column(metric, settings.metrics[metric].region) for metric in metrics)
    return comparisons.trade_off(decision, decision.overall, across, up)


def trade_off(decision: Decision) -> Figure | None:
    """Yield against up to four other metrics, those with objectives first."""
    settings = decision.settings
    shown = [
        Column(name, metric.region)
        for name, metric in settings.metrics.items()
        if name not in settings.implied and settings.direction(name) != "neither"
    ]
    if len(shown) < 2:
        return None
    up = next((column for column in shown if column.metric == settings.yield_metric), shown[-1])
    others = sorted((column for column in shown if column != up), key=lambda c: not settings.objective(c.metric))
    return comparisons.trade_off(decision, decision.overall, others[:4], up)
