"""Keys of `[metrics]` and `[objectives]` that are legal, yet do nothing or less than they say."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from mse.metrics.settings import Metric, Metrics
from mse.metrics.vocabulary import END_YEARS, choose_years


def warn_of_idle_keys(
    document: Mapping[str, Any], settings: Metrics, future: Sequence[int], regions: int, oms: int
) -> None:
    """Of those that `document` itself writes. `settings` may hold more than it does."""
    for warning in _warnings(document, settings, future, regions, oms):
        warnings.warn(warning, stacklevel=3)


def _warnings(
    document: Mapping[str, Any], settings: Metrics, future: Sequence[int], regions: int, oms: int
) -> Iterator[str]:
    """Keys under "*" are idle only if no metric uses them."""
    tables = document.get("metrics") or {}
    shared = tables.get("*") or {}
    users: dict[str, list[str]] = {key: [] for key in shared}
    for name, metric in settings.metrics.items():
        own = tables.get(name) or {}
        idle = dict(_idle(metric, future, regions, oms))
        yield from (f"metrics.{name}.{key}: {problem}" for key, problem in idle.items() if key in own)
        is_covered = name in tables or (tables.keys() == {"*"} and name not in settings.implied)
        for key in shared.keys() - own.keys() - idle.keys() if is_covered else ():
            users[key].append(name)
        objective = settings.objective(name)
        if objective and "better" in own and metric.better != objective[1].direction:
            yield (
                f"metrics.{name}.better is {metric.better!r}, against objectives.{objective[0]}: "
                "worst cases and dominance do not follow the objective"
            )
    yield from (f'metrics."*".{key}: no effect, since no metric uses it' for key, names in users.items() if not names)
    objectives = document.get("objectives") or {}
    for key in objectives.get("*") or {}:
        if all(key in table for table in objectives.values() if table):
            yield f'objectives."*".{key}: no effect, since no objective uses it'


def _idle(metric: Metric, future: Sequence[int], regions: int, oms: int) -> Iterator[tuple[str, str]]:
    if metric.by_region and metric.function:
        yield "by_region", "no effect, since a function chooses its own areas"
    elif metric.by_region and metric.region is not None:
        yield "by_region", f"no effect, since region is {metric.region!r}"
    elif metric.by_region and regions == 1:
        yield "by_region", "no effect, since there is only one region"
    if metric.over_years == "variability" and len(future[choose_years(metric.years, future)]) == 1:
        yield from ((key, "no value, since variability needs two years or more") for key in ("over_years", "years"))
    elif metric.over_years not in ("mean", "wait") and len(future[choose_years(metric.years, future)]) == 1:
        yield "over_years", "no effect, since the metric covers a single year"
    elif metric.over_years == "pooled" and metric.quantile is None:
        yield "over_years", 'no effect, since "pooled" needs a median or a quantile in over_replicates'
    if metric.over_oms == "pooled" and not metric.pooling_matters:
        yield "over_oms", "no effect, since a mean over pooled operating models is their weighted mean"
    elif metric.over_oms == "pooled" and oms == 1:
        yield "over_oms", "no effect, since there is only one operating model"
    asked = END_YEARS.fullmatch(metric.years) if isinstance(metric.years, str) else None
    if asked and int(asked[2] or 1) > len(future):
        yield "years", f"found {asked[2]} years, but the future has {len(future)}; it covers them all"
