"""The `[metrics.NAME]` and `[objectives.NAME]` tables of a scenario."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import isfinite
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from mse.base.errors import InputError, unknown
from mse.base.section import Section, Span, validate
from mse.base.size_limits import check_limit
from mse.metrics.vocabulary import (
    END_YEARS,
    FLAGS,
    SERIES,
    WITH_HISTORY,
    Better,
    Condition,
    Level,
    choose_years,
    opposite,
)


class Metric(Section):
    """A yearly value (`of`, `when` or `function`), summarised over years and then over replicates."""

    base: str | None = None
    """A built-in metric, or one of yours, from which this one differs. Default: the built-in of the same name."""
    of: str | None = None
    """A series, such as "ssb", "catch" or "f"."""
    relative_to: float | str | None = None
    """A level by which `of` is divided, such as "ssb0", "dynamic_ssb0" or "ssb.2025"."""
    change_over: int | None = Field(default=None, ge=1, le=100)
    """Take the relative change in `of` since this many years before: |1 - x(y) / x(y - n)|."""
    when: str | list[str] | None = None
    """A condition such as "ssb < 0.2 * ssb0", or a list that must all hold. It counts as 1 or 0."""
    function: str | None = None
    """`file.py:function`, which is given one replicate during the run and returns a number, or one for each year."""
    settings: dict[str, Any] = Field(default_factory=dict)
    """Passed to the function as keyword arguments."""
    years: int | Span | str | None = None
    """A year, [first, last], "first", "last", "first 5" or "last 10". Default: every future year."""
    over_years: Literal["mean", "sum", "min", "max", "variability", "wait", "pooled", "highest_year", "lowest_year"] = (
        "mean"
    )
    """How a replicate's years become one number. "wait" counts the years before `when` first holds. "pooled" keeps
    every year, for a quantile. "highest_year" and "lowest_year" summarise replicates first, then take one year."""
    over_replicates: Literal["mean", "median"] | float = "mean"
    """The mean (for a condition, its probability), the median, or a quantile such as 0.1."""
    over_oms: Literal["average", "pooled"] = "average"
    """With several operating models, take the weighted mean of their values; or first pool their replicates, by
    weight, and take the quantile or the highest year of those."""
    region: str | None = None
    """One region. Default: the whole stock."""
    by_region: bool = False
    """Give it for each region as well as for the whole stock, unless `region` names one."""
    better: Better | None = None
    """Which way is better, for worst cases and dominance. Default: as the series suggests."""
    title: str | None = None
    """What reports and the explorer call it. Default: a built-in metric's title, or else its name."""
    description: str | None = None
    """A sentence or two for their readers. Its exact definition, worded from the keys above, follows them."""
    units: str | None = None
    """Default: those of the series."""

    @field_validator("of")
    @classmethod
    def _known_series(cls, name: str) -> str:
        if name not in SERIES:
            raise ValueError(unknown("series", name, SERIES))
        return name

    @field_validator("relative_to")
    @classmethod
    def _a_divisor(cls, level: float | str) -> float | str:
        factor = Level.parse(level).factor
        if not (factor > 0 and isfinite(factor)):
            raise ValueError(f"found {level!r}, expected a level above 0")
        return level

    @field_validator("when")
    @classmethod
    def _conditions(cls, when: str | list[str]) -> str | list[str]:
        conditions = [Condition.parse(text) for text in ([when] if isinstance(when, str) else when)]
        if not conditions or not all(isfinite(condition.level.factor) for condition in conditions):
            raise ValueError(f'found {when!r}, expected a condition such as "ssb < 0.2 * ssb0"')
        return when

    @field_validator("function")
    @classmethod
    def _file_and_name(cls, function: str) -> str:
        file, _, name = function.rpartition(":")
        if not (file.endswith(".py") and name.isidentifier()):
            raise ValueError(f'found {function!r}, expected "file.py:function"')
        return function

    @field_validator("years")
    @classmethod
    def _worded_years(cls, years: Any) -> Any:
        if isinstance(years, str) and not END_YEARS.fullmatch(years):
            raise ValueError(f'found {years!r}, expected a year, [first, last], "first 5" or "last 10"')
        return years

    @field_validator("over_replicates", mode="before")
    @classmethod
    def _a_quantile(cls, summary: Any) -> Any:
        if summary not in ("mean", "median") and not (isinstance(summary, float) and 0 < summary < 1):
            raise ValueError(f'found {summary!r}, expected "mean", "median" or a quantile between 0 and 1')
        return summary

    @model_validator(mode="after")
    def _parts_fit(self) -> Self:
        sources = [key for key in _SOURCES if getattr(self, key) is not None]
        if len(sources) != 1:
            found = " and ".join(sources) or "none of them"
            raise ValueError(f"expected one of the keys of, when and function, or a base; found {found}")
        if self.relative_to is not None and self.of is None:
            raise ValueError("found relative_to without of, expected a series to divide")
        if self.change_over is not None and (self.of not in _AMOUNTS or self.relative_to is not None):
            raise ValueError("found change_over, expected it beside an amount in `of`, and without relative_to")
        if self.over_years == "wait" and self.when is None:
            raise ValueError('found over_years = "wait" without when, expected a condition to wait for')
        if self.settings and self.function is None:
            raise ValueError("found settings without function, expected a function to take them")
        if self.function and self.region is not None:
            raise ValueError("found a region with function, expected the function to choose its own areas")
        return self

    @property
    def conditions(self) -> list[Condition]:
        return [Condition.parse(text) for text in ([self.when] if isinstance(self.when, str) else self.when or [])]

    @property
    def series(self) -> set[str]:
        """Those that it measures or tests."""
        return {self.of} if self.of else {condition.series for condition in self.conditions}

    @property
    def comparisons(self) -> list[tuple[str, Level]]:
        """Each series that it divides by a level, or tests against one."""
        if self.of and self.relative_to is not None:
            return [(self.of, Level.parse(self.relative_to))]
        return [(condition.series, condition.level) for condition in self.conditions]

    @property
    def is_split(self) -> bool:
        return self.by_region and self.region is None and self.function is None

    @property
    def quantile(self) -> float | None:
        """Over replicates; None for the mean."""
        summary = self.over_replicates
        return summary if isinstance(summary, float) else 0.5 if summary == "median" else None

    @property
    def pooling_matters(self) -> bool:
        """A mean over pooled operating models is just their weighted mean."""
        return self.quantile is not None or self.over_years.endswith("_year")

    @property
    def pools_oms(self) -> bool:
        return self.over_oms == "pooled" and self.pooling_matters

    @property
    def is_probability(self) -> bool:
        counted = self.when is not None or (self.of in FLAGS and self.relative_to is None)
        return counted and self.quantile is None and self.over_years not in ("sum", "variability", "wait")

    @property
    def direction(self) -> Better:
        """`better`, or its default."""
        if self.better or self.change_over or self.over_years == "variability":
            return self.better or "lower"
        ways = {SERIES[self.of].better} if self.of else {condition.better for condition in self.conditions}
        way: Better = ways.pop() if len(ways) == 1 else "neither"
        return opposite(way) if self.over_years == "wait" else way


class Objective(Section):
    """A bound that a metric should keep."""

    metric: str | None = None
    """One of your metrics, or a built-in one. Default: the objective's own name."""
    at_most: float | None = None
    """The highest acceptable value. Probabilities are fractions."""
    at_least: float | None = None
    """The lowest acceptable value."""

    @model_validator(mode="after")
    def _one_bound(self) -> Self:
        if (self.at_most is None) == (self.at_least is None):
            raise ValueError("expected one of the keys at_most and at_least")
        return self

    @property
    def target(self) -> float:
        return (self.at_least if self.at_most is None else self.at_most) or 0.0

    @property
    def direction(self) -> Better:
        return "higher" if self.at_most is None else "lower"


_SOURCES = ("of", "when", "function")
_AMOUNTS = SERIES.keys() - {*FLAGS, "ssb_error", "ssb_absolute_error"}
_POOLED_MEDIAN = {"over_years": "pooled", "over_replicates": "median"}
_BELOW_LIMIT = "ssb < ssb_limit"

BUILT_IN: dict[str, dict[str, Any]] = {
    "risk1": {"when": _BELOW_LIMIT},
    "risk2": {"when": _BELOW_LIMIT, "over_years": "max"},
    "risk3": {"when": _BELOW_LIMIT, "over_years": "highest_year"},
    "p_above_limit": {"when": "ssb > ssb_limit"},
    "p_above_upper": {"when": "ssb > ssb_upper"},
    "p_above_msy": {"when": "ssb > ssb_msy"},
    "p_overfishing": {"when": "f > f_msy"},
    "kobe_green": {"when": ["ssb >= ssb_msy", "f <= f_msy"]},
    "p_growth": {"when": "ssb > ssb.first", "years": "last"},
    "years_to_rebuild": {"when": "ssb >= ssb_msy", "over_years": "wait"},
    "depletion": {"of": "ssb", "relative_to": "ssb0", "years": "last"},
    "dynamic_depletion": {"of": "ssb", "relative_to": "dynamic_ssb0", "years": "last"},
    "lowest_ssb": {"of": "ssb", "relative_to": "ssb0", "over_years": "min"},
    "mean_catch": {"of": "catch"},
    "median_catch": {"of": "catch", **_POOLED_MEDIAN},
    "median_ssb": {"of": "ssb", **_POOLED_MEDIAN},
    "median_f": {"of": "f", **_POOLED_MEDIAN},
    "low_catch": {"of": "catch", "over_years": "pooled", "over_replicates": 0.1},
    "catch_variability": {"of": "catch", "over_years": "variability"},
    "catch_change": {"of": "catch", "change_over": 1, **_POOLED_MEDIAN},
    "closures": {"when": "tac <= 0"},
    "estimation_error": {"of": "ssb_absolute_error", **_POOLED_MEDIAN},
    "estimation_bias": {"of": "ssb_error", **_POOLED_MEDIAN},
    "failed_fits": {"of": "fit_failed"},
    "fallbacks": {"of": "fallback"},
    "capped_f": {"of": "f_capped"},
}
FAILURES = ("failed_fits", "fallbacks", "capped_f")
DEFAULT: dict[str, dict[str, Any]] = {
    "risk3": {"by_region": True},
    "depletion": {"by_region": True},
    "mean_catch": {"by_region": True},
    "catch_variability": {},
}
"""What is shown when a scenario defines no metrics."""


@dataclass(frozen=True)
class Metrics:
    """A scenario's metrics and objectives, by name and in order."""

    metrics: dict[str, Metric]
    objectives: dict[str, Objective]
    """Each with its `metric` filled in."""
    implied: tuple[str, ...] = ()
    """Those of `FAILURES` that nobody asked for. They are tabulated all the same."""

    @property
    def functions(self) -> dict[str, Metric]:
        """The metrics that run a user's code."""
        return {name: metric for name, metric in self.metrics.items() if metric.function}

    @property
    def yield_metric(self) -> str | None:
        """The first metric of how much is caught, by which procedures that meet the objectives are ranked."""
        amounts = [
            name
            for name, metric in self.metrics.items()
            if metric.of == "catch" and metric.region is None and metric.over_years in ("mean", "sum", "pooled")
            if metric.quantile in (None, 0.5) and metric.change_over is None and self.direction(name) == "higher"
        ]
        return amounts[0] if amounts else None

    def including(self, *names: str) -> "Metrics":
        """These metrics, and any of the names that are built in."""
        for name in names:
            if name not in self.metrics and name not in BUILT_IN:
                raise InputError(unknown("metric", name, {**self.metrics, **BUILT_IN}))
        added = {name: Metric(**BUILT_IN[name]) for name in names if name not in self.metrics}
        return replace(self, metrics=self.metrics | added)

    def only(self, name: str) -> "Metrics":
        """One metric, without its split by region."""
        return replace(self, metrics={name: self.including(name).metrics[name].model_copy(update={"by_region": False})})

    def in_region(self, region: str | None) -> "Metrics":
        """With the metrics of the whole stock taken in one region instead."""
        if region is None:
            return self
        moved = {
            name: metric.model_copy(update={"region": metric.region or region, "by_region": False})
            for name, metric in self.metrics.items()
            if not metric.function
        }
        return replace(self, metrics=self.metrics | moved)

    def objective(self, metric: str) -> tuple[str, Objective] | None:
        return next(((name, o) for name, o in self.objectives.items() if o.metric == metric), None)

    def direction(self, metric: str) -> Better:
        """An objective says which way is better, unless the metric does."""
        objective = self.objective(metric)
        return self.metrics[metric].better or (objective[1] if objective else self.metrics[metric]).direction

    def check(self, history_years: Sequence[int], future_years: Sequence[int], regions: Sequence[str]) -> None:
        """Refuse years and regions that the model does not have."""
        for name, metric in self.metrics.items():
            if metric.region is not None and metric.region not in regions:
                raise InputError(unknown("region", metric.region, regions), f"metrics.{name}.region")
            try:
                choose_years(metric.years, future_years)
            except ValueError as error:
                raise InputError(str(error), f"metrics.{name}.years") from None
            levels = [("when", condition.level) for condition in metric.conditions]
            levels += [("relative_to", Level.parse(metric.relative_to))] if metric.relative_to else []
            for key, level in levels:
                first = history_years[0] if level.name in WITH_HISTORY and len(history_years) else future_years[0]
                if isinstance(level.year, int) and not first <= level.year <= future_years[-1]:
                    problem = f"found {level.name} in {level.year}, expected a year from {first} to {future_years[-1]}"
                    raise InputError(problem, f"metrics.{name}.{key}")


def read_metrics(document: Mapping[str, Any], *additions: Mapping[str, Any]) -> Metrics:
    """Validate the `metrics` and `objectives` of a parsed scenario. Later documents add to them, or replace by name."""
    tables, goals = _tables(document, "metrics"), _tables(document, "objectives")
    tables = tables or _tables({"metrics": DEFAULT | dict(document.get("metrics") or {})}, "metrics")
    for addition in additions:
        tables |= _tables(addition, "metrics")
        goals |= _tables(addition, "objectives")
    objectives: dict[str, Objective] = {}
    for name, table in goals.items():
        objective = validate(Objective, table, f"objectives.{name}")
        metric, place = objective.metric or name, f"objectives.{name}.metric"
        if metric not in tables and metric not in BUILT_IN:
            raise InputError(unknown("metric", metric, {**tables, **BUILT_IN}), place)
        if any(other.metric == metric for other in objectives.values()):
            raise InputError(f"found a second objective for {metric!r}, expected one; copy the metric with base", place)
        tables.setdefault(metric, {})
        objectives[name] = objective.model_copy(update={"metric": metric})
    implied = tuple(name for name in FAILURES if name not in tables)
    tables |= {name: {} for name in implied}
    metrics = {name: validate(Metric, _resolve(name, tables), f"metrics.{name}") for name in tables}
    for name, objective in objectives.items():
        if metrics[str(objective.metric)].is_probability and not 0 <= objective.target <= 1:
            problem = f"found {objective.target:g}, expected a probability as a fraction, from 0 to 1"
            raise InputError(problem, f"objectives.{name}.{'at_least' if objective.at_most is None else 'at_most'}")
    return Metrics(metrics, objectives, implied)


def _tables(document: Mapping[str, Any], key: str) -> dict[str, Any]:
    tables = document.get(key) or {}
    if not isinstance(tables, Mapping):
        raise InputError(f"found {tables!r:.80}, expected tables such as [{key}.NAME]", key)
    for name, table in tables.items():
        if not isinstance(table, Mapping):
            raise InputError(f"found {table!r:.80}, expected a table of keys", f"{key}.{name}")
    shared = tables.get("*", {})  # keys for all the others
    return {name: {**shared, **table} for name, table in tables.items() if name != "*"}


def _resolve(name: str, tables: Mapping[str, Any], seen: tuple[str, ...] = ()) -> dict[str, Any]:
    """A metric's keys, over those of its base."""
    check_limit("bases", len(seen), f"metrics.{seen[0] if seen else name}.base")
    own = {key: value for key, value in tables[name].items() if value is not None}
    base, has_source = own.get("base", name), any(key in own for key in _SOURCES)
    if not isinstance(base, str) or ("base" not in own and (has_source or (own and name not in BUILT_IN))):
        return own
    if base in seen:
        raise InputError(f"found {base!r}, expected a base that does not build on this metric", f"metrics.{name}.base")
    if base != name and base in tables:
        inherited = _resolve(base, tables, (*seen, name))
    elif base in BUILT_IN:
        inherited = BUILT_IN[base]
    else:
        known = [other for other in {**BUILT_IN, **tables} if other != name]
        raise InputError(unknown("metric", base, known), f"metrics.{name}" + (".base" if "base" in own else ""))
    replaced = {"title", "description", *(_SOURCES if has_source else ())}
    return {key: value for key, value in inherited.items() if key not in replaced} | own
