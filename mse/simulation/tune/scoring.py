"""The metrics by which a tuning judges a procedure, read from a cube."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from math import inf, isnan
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mse.base.errors import InputError
from mse.metrics.decision import MEAN, WORST, summarise, summarise_with_later
from mse.metrics.early_years import early_years
from mse.metrics.precision import Summary
from mse.metrics.settings import Metric, Metrics, Objective
from mse.metrics.values import Cell, Column, columns
from mse.metrics.vocabulary import Better
from mse.simulation.tune.settings import SearchSettings

if TYPE_CHECKING:
    import xarray as xr


def with_metric(metrics: Metrics, name: str, place: str) -> Metrics:
    try:
        return metrics.including(name)
    except InputError as error:
        raise InputError(error.problem, error.place or place) from None


def overall(cells: Mapping[str, Cell], over_oms: str) -> str:
    """The name that stands for all the operating models."""
    return (MEAN if over_oms == "mean" else WORST) if len(cells) > 1 else next(iter(cells))


def at_worst(summary: Summary, better: Better) -> float:
    """The value if what failed, or has no value, had gone as badly as it could."""
    furthest = max(summary.reach, key=lambda end: abs(end - summary.value))
    return {"higher": summary.reach[0], "lower": summary.reach[1], "neither": furthest}[better]


class Criterion(NamedTuple):
    """A metric to maximise or minimise, or one that an objective bounds."""

    column: Column
    metric: Metric
    """Its `better` is the way that the search wants it."""
    objective: Objective | None = None

    @property
    def label(self) -> str:
        return self.column.metric + (f"[{self.column.region}]" if self.column.region else "")

    @property
    def sign(self) -> float:
        """Times the value, it makes lower better."""
        return -1.0 if self.metric.better == "higher" else 1.0


class Scores(NamedTuple):
    """One candidate's, with a summary for each criterion."""

    summaries: list[Summary]
    costs: list[float]
    """Signed so that lower is better. What failed counts at its worst, unless it failed before any procedure began."""
    failed_replicates: int
    failure: str
    """The first one's message."""


class Scoring:
    """The criteria are the goals, and then the objectives in each region where they apply."""

    def __init__(self, metrics: Metrics, settings: SearchSettings, regions: list[str]) -> None:
        goals: dict[str, Metric] = {}
        for key, better in (("maximise", "higher"), ("minimise", "lower")):
            for name in getattr(settings, key):
                metric = with_metric(metrics, name, f"tune.{key}").metrics[name]
                goals[name] = metric.model_copy(update={"better": better, "by_region": False})
        objectives = {str(objective.metric): objective for objective in metrics.objectives.values()}
        bounded = {
            name: metrics.metrics[name].model_copy(update={"better": objective.direction})
            for name, objective in objectives.items()
        }
        self.goals = [Criterion(column, goals[column.metric]) for column in columns(goals, regions)]
        self.objectives = [
            Criterion(column, bounded[column.metric], objectives[column.metric]) for column in columns(bounded, regions)
        ]
        self.criteria = [*self.goals, *self.objectives]
        # A metric may be in both groups, and its worst case need not lie the same way in each.
        self._groups = [
            (replace(metrics, metrics=goals), self.goals),
            (replace(metrics, metrics=bounded), self.objectives),
        ]
        self._over_oms = settings.over_oms

    def scores(self, cube: "xr.Dataset", procedure: int) -> Scores:
        summaries = []
        for metrics, criteria in self._groups:
            cells = summarise(cube, procedure, metrics)
            summaries += [cells[overall(cells, self._over_oms)].summaries[one.column] for one in criteria]
        failed = cube["failed"].values[:, procedure] == 1
        had_history = ~np.isnan(cube["history_ssb"].values).all(axis=(2, 3))
        is_blameless = failed.any() and not (failed & had_history).any()
        costs = []
        for criterion, summary in zip(self.criteria, summaries, strict=True):
            value = summary.value if is_blameless else at_worst(summary, criterion.metric.direction)
            costs.append(inf if isnan(value) else criterion.sign * value)
        failure = next(iter(cube["message"].values[:, procedure][failed]), "")
        return Scores(summaries, costs, int(failed.sum()), failure)

    def early_notes(self, cube: "xr.Dataset") -> Iterator[str]:
        """Of the first procedure's metrics that are decided by years which it does not affect."""
        for metrics, criteria in self._groups:
            early = early_years(cube, metrics.metrics)
            cells, later = summarise_with_later(cube, 0, metrics, early)
            om = overall(cells, self._over_oms)
            for name in (one.column.metric for one in criteria if (om, one.column) in later):
                yield early[name].note(name)
