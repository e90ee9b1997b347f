"""What readers call metrics."""

from collections.abc import Mapping

from mse.base.distinct import distinct
from mse.metrics.settings import BUILT_IN, Metric
from mse.metrics.vocabulary import choose_years
from mse.metrics.wording import span

# Each must stay true over whatever years its metric is given.
BUILT_IN_TITLES = {
    "risk1": "Average risk of a stock below its limit",
    "risk2": "Risk of ever falling below the limit",
    "risk3": "Highest yearly risk of a stock below its limit",
    "p_above_limit": "Chance of a stock above its limit",
    "p_above_upper": "Chance of a stock above its upper reference point",
    "p_above_msy": "Chance of a stock above its MSY level",
    "p_overfishing": "Risk of overfishing",
    "kobe_green": "Chance of a healthy stock without overfishing",
    "p_growth": "Chance that the stock grows",
    "years_to_rebuild": "Years to rebuild",
    "depletion": "Stock relative to unfished",
    "dynamic_depletion": "Stock relative to one never fished",
    "lowest_ssb": "Lowest stock relative to unfished",
    "mean_catch": "Average catch",
    "median_catch": "Median catch",
    "median_ssb": "Median spawning stock",
    "median_f": "Median fishing mortality",
    "low_catch": "Catch in a poor year",
    "catch_variability": "Yearly variation in catch",
    "catch_change": "Typical yearly change in catch",
    "closures": "Share of years closed",
    "estimation_error": "Typical error of the stock estimate",
    "estimation_bias": "Bias of the stock estimate",
    "failed_fits": "Share of assessments that failed",
    "fallbacks": "Share of years on fallback advice",
    "capped_f": "Share of years with fishing at its cap",
}


def metric_titles(metrics: Mapping[str, Metric], future: list[int]) -> dict[str, str]:
    """A metric that measures what a built-in one does takes its title. Years tell apart those that share one."""
    known = {_definition(Metric(**keys)): BUILT_IN_TITLES[name] for name, keys in BUILT_IN.items()}
    titles = {name: metric.title or known.get(_definition(metric), name) for name, metric in metrics.items()}
    years = {name: span(future[choose_years(metric.years, future)]) for name, metric in metrics.items()}
    alike = {title: [name for name in titles if titles[name] == title] for title in titles.values()}
    for name, title in list(titles.items()):
        if len({years[other] for other in alike[title]}) > 1:
            titles[name] += f", {years[name]}"
    return distinct(titles)


def _definition(metric: Metric) -> tuple[object, ...]:
    """All but where and when it is taken."""
    yearly = metric.of, metric.relative_to, metric.change_over, frozenset(metric.conditions)
    return *yearly, metric.over_years, metric.quantile
