"""Every metric in every cell of a cube, judged against the objectives."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from mse.base.errors import InputError, unknown
from mse.metrics import precision, wording
from mse.metrics.dominance import Score, dominators
from mse.metrics.early_years import EarlyYears, decided_early, early_years
from mse.metrics.idle_keys import warn_of_idle_keys
from mse.metrics.precision import Summary
from mse.metrics.series import blocks, labels, om_groups
from mse.metrics.settings import Metrics, read_metrics
from mse.metrics.ssb_timing import timing_notes
from mse.metrics.titles import metric_titles
from mse.metrics.user_metrics import variable_name
from mse.metrics.values import COUNTS, Cell, Column, columns, evaluate, over_replicates
from mse.metrics.verdicts import Verdict, judge

MEAN, WORST = "(weighted mean)", "(worst case)"


class Entry(NamedTuple):
    """One cell of the decision table."""

    value: float
    se: float
    replicates: int
    difference: float
    difference_se: float
    verdict: Verdict | None
    interval: tuple[float, float]
    reach: tuple[float, float]
    bias: float
    incomplete: int
    """These four are as in `Summary`."""
    later_value: float | None
    """If years that procedures do not affect decide the value: what it is without them, NaN if none are left."""


@dataclass(frozen=True)
class Decision:
    title: str
    replicates: int
    years: list[int]
    oms: list[str]
    """Followed by `MEAN` and `WORST` if there are several."""
    weights: dict[str, float]
    procedures: list[str]
    columns: list[Column]
    baseline: str | None
    settings: Metrics
    descriptions: dict[str, str]
    units: dict[str, str]
    entries: dict[tuple[str, str], dict[Column, Entry]]
    """By operating model and procedure, as are the next two."""
    counts: dict[tuple[str, str], Counter[str]]
    dominated_by: dict[tuple[str, str], str]
    odd_references: dict[str, int]
    """By operating model, the replicates in which a reference point is flagged."""
    failed_histories: dict[str, int]
    """By operating model, the replicates that failed before any procedure began."""
    early_years: dict[str, EarlyYears]
    timing_notes: dict[str, str]
    """Both by metric."""
    titles: dict[str, str]
    by_title: bool = False
    """Whether metrics are shown by their titles, as in reports, or by the names that a scenario knows them by."""

    def label(self, metric: str) -> str:
        return self.titles[metric] if self.by_title else metric

    def cited(self, metric: str) -> str:
        """Its label within a sentence."""
        return metric if self.label(metric) == metric else f"\u201c{self.label(metric)}\u201d"

    @property
    def overall(self) -> str:
        """The operating model that stands for them all."""
        return MEAN if len(self.weights) > 1 else self.oms[0]

    def rows(self) -> Iterator[dict[str, Any]]:
        """The tidy table."""
        for om in self.oms:
            for procedure in self.procedures:
                for column, entry in self.entries[om, procedure].items():
                    yield self._row(om, procedure, column, entry)

    def _row(self, om: str, procedure: str, column: Column, entry: Entry) -> dict[str, Any]:
        name, objective = self.settings.objective(column.metric) or (None, None)
        return {
            "om": om,
            "procedure": procedure,
            "metric": column.metric,
            "value": entry.value,
            "se": entry.se,
            "region": column.region,
            "units": self.units[column.metric],
            "replicates": entry.replicates,
            "baseline": self.baseline,
            "difference": entry.difference,
            "difference_se": entry.difference_se,
            "objective": name,
            "target": objective.target if objective else np.nan,
            "verdict": entry.verdict.call if entry.verdict else None,
            "replicates_needed": entry.verdict.replicates_needed if entry.verdict else None,
            "dominated_by": self.dominated_by.get((om, procedure)),
            **{count: self.counts[om, procedure][count] for count in COUNTS},
            "lower": entry.interval[0],
            "upper": entry.interval[1],
            "selection_bias": entry.bias,
            "decided_by_years": None if entry.later_value is None else self.early_years[column.metric].span,
            "metric_title": self.titles[column.metric],
        }


def stored_scenario(result: xr.Dataset) -> dict[str, Any]:
    try:
        scenario = json.loads(result.attrs["scenario"])
    except (TypeError, ValueError):
        scenario = None
    if not isinstance(scenario, dict):
        raise InputError("found damaged text, expected the scenario that made this result", "attribute scenario")
    return scenario


def scenario_name(result: xr.Dataset) -> str:
    """The file and its folder. A page may travel, and the user's other folders need not go with it."""
    return "/".join(re.split(r"[/\\]", str(stored_scenario(result).get("name", "")))[-2:])


def title_of(result: xr.Dataset) -> str:
    return str(result.attrs.get("title") or scenario_name(result))


def stored_metrics(cube: xr.Dataset, *additions: Mapping[str, Any]) -> Metrics:
    """The metrics of the cube's scenario and any others, checked against the cube."""
    document = stored_scenario(cube).get("document", {})
    settings, own = read_metrics(document, *additions), read_metrics(document).functions
    settings.check(labels(cube, "history_year"), labels(cube, "year"), labels(cube, "region"))
    for addition in additions:
        warn_of_idle_keys(
            addition, settings, labels(cube, "year"), len(labels(cube, "region")), len(labels(cube, "om"))
        )
    for name, metric in settings.functions.items():
        computed = name in own and (own[name].function, own[name].settings) == (metric.function, metric.settings)
        if not computed or variable_name(name) not in cube.variables:
            problem = "this run did not compute it, and reading a result runs no code; add it to the scenario and rerun"
            raise InputError(problem, f"metrics.{name}.function")
    return settings


def position(name: str, known: list[str], what: str, place: str) -> int:
    if name not in known:
        raise InputError(unknown(what, name, known), place)
    return known.index(name)


def om_weights(cube: xr.Dataset) -> list[float]:
    """Scaled to sum to 1 over the operating models at hand."""
    weights = np.array(labels(cube, "om_weight"), dtype=float)
    return (weights / weights.sum() if weights.sum() > 0 else np.ones_like(weights) / len(weights)).tolist()


def summarise(cube: xr.Dataset, procedure: int, settings: Metrics) -> dict[str, Cell]:
    """One procedure under each operating model, and over them all."""
    return _with_overall(cube, evaluate(cube, procedure, [settings.metrics])[0], settings)


def _with_overall(cube: xr.Dataset, by_om: list[Cell], settings: Metrics) -> dict[str, Cell]:
    cells = dict(zip(labels(cube, "om"), by_om, strict=True))
    if len(cells) == 1:
        return cells
    counts = +Counter({name: sum(cell.counts[name] for cell in by_om) for name in COUNTS})
    weights, mean, worst = om_weights(cube), Cell({}, counts, {}), Cell({}, counts, {})
    for column in next(iter(cells.values())).summaries:
        summaries = [cell.summaries[column] for cell in cells.values()]
        if (metric := settings.metrics[column.metric]).pools_oms:
            mean.summaries[column] = over_replicates([cell.samples[column] for cell in cells.values()], weights, metric)
        else:
            mean.summaries[column] = precision.weighted_sum(summaries, weights)
        if (better := settings.direction(column.metric)) != "neither":
            worst.summaries[column] = precision.extreme(summaries, highest=better == "lower")
    return cells | {MEAN: mean, WORST: worst}


def decide(cube: xr.Dataset, settings: Metrics, baseline: str | None = None) -> Decision:
    """Work through the procedures one at a time, so that only two are ever held by replicate."""
    procedures = labels(cube, "procedure")
    against = {}
    if baseline is not None:
        against = summarise(cube, position(baseline, procedures, "procedure", "baseline"), settings)
    early = early_years(cube, settings.metrics)
    entries: dict[tuple[str, str], dict[Column, Entry]] = {}
    counts, scores, replicates = {}, {}, cube.sizes["replicate"]
    objectives = {objective.metric: objective for objective in settings.objectives.values()}
    directions = {name: settings.direction(name) for name in settings.metrics if name not in settings.implied}
    for i, procedure in enumerate(procedures):
        cells, later = summarise_with_later(cube, i, settings, early)
        for om, cell in cells.items():
            counts[om, procedure] = cell.counts
            scores[om, procedure] = _scores(cell, directions, settings)
            entries[om, procedure] = {}
            for column, summary in cell.summaries.items():
                objective = objectives.get(column.metric)
                verdict = judge(summary, objective, replicates) if objective else None
                paired = precision.difference(summary, against[om].summaries[column]) if against else None
                entries[om, procedure][column] = _entry(summary, paired, verdict, later.get((om, column)))
    oms = list(dict.fromkeys(om for om, _ in entries))
    return Decision(
        title=title_of(cube),
        replicates=replicates,
        years=labels(cube, "year"),
        oms=oms,
        weights=dict(zip(labels(cube, "om"), om_weights(cube), strict=True)),
        procedures=procedures,
        columns=columns(settings.metrics, labels(cube, "region")),
        baseline=baseline,
        settings=settings,
        descriptions={name: wording.describe(metric, cube) for name, metric in settings.metrics.items()},
        units={name: wording.units(metric, cube) for name, metric in settings.metrics.items()},
        entries=entries,
        counts=counts,
        odd_references=dict(zip(labels(cube, "om"), _odd_references(cube), strict=True)),
        dominated_by={
            (om, procedure): winner
            for om in oms
            for procedure, winner in dominators({name: scores[om, name] for name in procedures}).items()
        },
        failed_histories={
            om: _failed_histories(cube, i) if counts[om, procedures[0]]["failed_replicates"] else 0
            for i, om in enumerate(labels(cube, "om"))
        },
        early_years=early,
        timing_notes=timing_notes(cube, stored_scenario(cube).get("document", {}), settings.metrics),
        titles=metric_titles(settings.metrics, labels(cube, "year")),
    )


def summarise_with_later(
    cube: xr.Dataset, procedure: int, settings: Metrics, early: Mapping[str, EarlyYears]
) -> tuple[dict[str, Cell], dict[tuple[str, Column], float]]:
    """As `summarise`; and by operating model and column, wherever the early years decide a value, that without them."""
    shortened = {
        name: years.without(settings.metrics[name])
        for name, years in early.items()
        if years.later and (settings.objective(name) or settings.metrics[name].over_years not in ("mean", "pooled"))
    }
    sets = [settings.metrics, shortened]
    cells, later_cells = (_with_overall(cube, by_om, settings) for by_om in evaluate(cube, procedure, sets))
    found = {}
    for om, cell in cells.items():
        for column, whole in cell.summaries.items():
            name = column.metric
            if name in shortened:
                later = later_cells[om].summaries[column]
                _, objective = settings.objective(name) or (None, None)
                if decided_early(settings.metrics[name], whole, later, objective):
                    found[om, column] = later.value
            elif name in early and not early[name].later:
                found[om, column] = np.nan
    return cells, found


def _odd_references(cube: xr.Dataset) -> Iterator[int]:
    for oms in om_groups(cube):
        counts = np.zeros(oms.stop - oms.start, int)
        for block in blocks(cube, oms, 0) if "reference_flag" in cube else ():
            counts += (block.stored("reference_flag") > 0).any(axis=1).reshape(len(counts), -1).sum(axis=1)
        yield from counts.tolist()


def _failed_histories(cube: xr.Dataset, om: int) -> int:
    return sum(int(np.isnan(block.history("ssb")).all(axis=1).sum()) for block in blocks(cube, om, 0))


def _entry(summary: Summary, paired: Summary | None, verdict: Verdict | None, later_value: float | None) -> Entry:
    return Entry(
        value=summary.value,
        se=summary.se,
        replicates=summary.replicates,
        difference=paired.value if paired else np.nan,
        difference_se=paired.se if paired else np.nan,
        verdict=verdict,
        interval=summary.interval(),
        reach=summary.reach,
        bias=summary.bias,
        incomplete=summary.incomplete,
        later_value=later_value,
    )


def _scores(cell: Cell, directions: Mapping[str, str], settings: Metrics) -> list[Score]:
    """On the metrics that count for dominance."""
    return [
        Score.of(summary, better == "higher", settings.metrics[column.metric].is_probability)
        for column, summary in cell.summaries.items()
        if (better := directions.get(column.metric, "neither")) != "neither"
    ]
