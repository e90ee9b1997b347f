"""Metrics that the first future years decide, before a procedure has had any effect."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from mse.metrics import wording
from mse.metrics.precision import Summary
from mse.metrics.series import Block, blocks, labels, om_groups
from mse.metrics.settings import Metric, Objective
from mse.metrics.user_metrics import variable_name
from mse.metrics.vocabulary import FLAGS, SERIES, choose_years

_SET_BY_HISTORY = ("ssb_start", "biomass", "dynamic_ssb0")  # in the first year
_AT_SPAWNING = ("ssb", "recruits")

NO_PROCEDURE = "which no procedure can affect"
ONLY_BEFORE_SPAWNING = "which a procedure can affect only by fishing before spawning"
NO_ADVICE = "which no advice can affect"
NOT_THESE = "in which these procedures do not differ"


class EarlyYears(NamedTuple):
    """A metric's years, split where procedures begin to matter."""

    early: list[int]
    later: list[int]
    reason: str
    is_first_year: bool

    def without(self, metric: Metric) -> Metric:
        return metric.model_copy(update={"years": (self.later[0], self.later[-1])})

    @property
    def span(self) -> str:
        return wording.span(self.early)

    def finding(self, name: str, only_under: Sequence[str] = ()) -> str:
        years = "the first year, " * self.is_first_year + self.span
        under = f", under {wording.listed(list(only_under))}," if only_under else ""
        return f"{name}{under} is decided by {years}, {self.reason}."

    def remedy(self, name: str) -> str:
        if not self.later:
            return f"To judge the procedures, give metrics.{name} later years."
        return f"To judge later years alone, set metrics.{name}.years = [{self.later[0]}, {self.later[-1]}]."

    def note(self, name: str) -> str:
        return f"{self.finding(name)} {self.remedy(name)}"


def decided_early(metric: Metric, whole: Summary, later: Summary, objective: Objective | None) -> bool:
    """Whether the early years make a value what it is, or put it on its side of the bound. `later` is without them."""
    gap, rounding = abs(whole.value - later.value), 1e-9 * abs(whole.value)
    beyond_error = gap > np.fmax(whole.se, rounding)
    if metric.over_years.endswith("_year"):
        return gap > rounding
    if metric.over_years == "wait":
        return whole.value == 0 and later.value > 0
    if metric.over_years in ("min", "max"):
        return bool(beyond_error)
    if objective is None or (metric.over_years == "sum" and metric.when is None):
        return False
    return bool(beyond_error and (whole.value - objective.target) * (later.value - objective.target) < 0)


def early_years(cube: xr.Dataset, metrics: dict[str, Metric]) -> dict[str, EarlyYears]:
    """For each metric that covers any. The first replicates of each cell are enough to tell."""
    future = labels(cube, "year")
    reads = {name: _series_read(name, metric, future) for name, metric in metrics.items()}
    reads = {name: own for name, own in reads.items() if not own & FLAGS.keys()}  # alike until something goes wrong
    alike, before_fishing = _years_alike(cube, {series for names in reads.values() for series in names})
    fixed = _fixed_years(cube)
    found = {}
    for name in reads:
        metric, count = metrics[name], min(alike[series] for series in reads[name])
        from_history = reads[name] <= {*_SET_BY_HISTORY, *_AT_SPAWNING}
        reason = NOT_THESE
        if from_history and count <= 1:
            is_certain = count == 1 or before_fishing or reads[name] <= {*_SET_BY_HISTORY}
            reason = NO_PROCEDURE if is_certain else ONLY_BEFORE_SPAWNING
            count = 1
        at_start = from_history and (before_fishing or reads[name] <= {*_SET_BY_HISTORY})
        if fixed and fixed + at_start >= count:
            count, reason = fixed + at_start, NO_ADVICE
        years = future[choose_years(metric.years, future)]
        early = [year for year in years if year in future[:count]]
        if early and (len(early) < len(years) or reason != ONLY_BEFORE_SPAWNING):
            found[name] = EarlyYears(early, years[len(early) :], reason, early == future[:1])
    return found


def _fixed_years(cube: xr.Dataset) -> int:
    """How many years pass before any procedure gives advice."""
    if "advice" not in cube.variables:
        return 0
    firsts = (next(blocks(cube, 0, procedure)).series("advice") for procedure in range(len(labels(cube, "procedure"))))
    return int(np.any([~np.isnan(advice).all(axis=0) for advice in firsts], axis=0).argmax())


def _series_read(name: str, metric: Metric, future: list[int]) -> set[str]:
    """Those whose future values it depends on."""
    if metric.function:
        return {variable_name(name)}
    in_future = (level for _, level in metric.comparisons if level.year in (None, "first", *future))
    return metric.series | {level.name for level in in_future if level.name in SERIES}


def _years_alike(cube: xr.Dataset, names: set[str]) -> tuple[dict[str, int], bool]:
    """For how many years each series is the same under all procedures, and whether spawning opens the year.

    Procedures that never differ, like a single one, show nothing: their count is 0.
    """

    def read(block: Block, name: str) -> np.ndarray:
        return block.series(name) if name in SERIES else block.masked(block.stored(name))

    years = len(labels(cube, "year"))
    differs = {name: np.zeros(years, bool) for name in names}
    before_fishing = "ssb_start" in cube.variables
    for oms in om_groups(cube):
        seen: dict[str, np.ndarray] = {}
        for procedure in range(len(labels(cube, "procedure"))):
            block = next(blocks(cube, oms, procedure))
            for name in names:
                values = read(block, name)
                known = seen.get(name, values)
                differs[name] |= (np.abs(values - known) > 1e-9 * np.abs(known)).any(axis=0)
                seen[name] = np.where(np.isnan(known), values, known)
            if before_fishing:
                at_spawning, at_start = (block.series(name)[:, 0] for name in ("ssb", "ssb_start"))
                before_fishing = np.allclose(at_spawning, at_start, rtol=1e-9, atol=0, equal_nan=True)
    counts = {name: int(flags.argmax()) for name, flags in differs.items()}
    return counts | dict.fromkeys(names & {"dynamic_ssb0"}, years), before_fishing
