"""`mse.tune`: the value of one setting at which a metric meets a target."""

import json
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from math import hypot, isnan
from os import PathLike
from typing import Any, NamedTuple

from mse.base.errors import InputError, RunError, located, unknown
from mse.base.level import parse_level
from mse.base.section import validate
from mse.management.rules import RULES
from mse.metrics import wording
from mse.metrics.decision import MEAN, WORST, summarise
from mse.metrics.settings import Metrics, read_metrics
from mse.metrics.values import Column
from mse.scenario.load import load
from mse.scenario.scenario import Scenario
from mse.simulation.crossing import find_crossing
from mse.simulation.run import run
from mse.simulation.tune_settings import TuneSettings

_ROUNDING = 1e-3  # a metric without noise counts as on target within this share of it


class Trial(NamedTuple):
    setting: float
    value: float
    se: float
    replicates: int
    """Those that finished."""
    failed_replicates: int


@dataclass(frozen=True)
class Tuning:
    """What `mse.tune` found. Printing it gives a summary."""

    metric: str
    target: float
    changes: dict[str, Any]
    """The tuned setting by its dotted key, ready for `set`."""
    tuned: Trial
    """On the replicates of the search."""
    fresh: Trial
    """On replicates that the search never saw."""
    confirmed: bool
    """Whether the fresh value is within the 95% Monte Carlo error of the target."""
    trials: list[Trial]

    @property
    def setting(self) -> float:
        return self.tuned.setting

    def __str__(self) -> str:
        lines = [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in self.changes.items()]
        lines.append(f"{self.metric}, with a target of {self.target:,.10g}:")
        for trial, which in ((self.tuned, "replicates of the search"), (self.fresh, "fresh replicates")):
            failed = f" ({trial.failed_replicates:,} more failed)" * bool(trial.failed_replicates)
            lines.append(f"  {wording.with_error(trial.value, trial.se)} on {trial.replicates:,} {which}{failed}")
        if self.confirmed:
            margin = 1.96 * hypot(self.tuned.se, self.fresh.se)
            lines.append(
                f"The fresh replicates meet the target within Monte Carlo error (±{wording.number(margin)} at 95%)."
            )
        elif abs(self.tuned.value - self.target) > 1.96 * self.tuned.se and self.tuned.se > 0:
            lines.append("Not confirmed: the metric jumps past the target here, and this is the better side.")
        else:
            lines.append("Not confirmed: the fresh replicates differ from the target. Tune again with more replicates.")
        return "\n".join(map(wording.printable, lines))


def tune(
    scenario: str | PathLike[str] | Scenario,
    *,
    procedure: str | None = None,
    setting: str | None = None,
    bounds: Sequence[float] | None = None,
    metric: str | None = None,
    target: float | None = None,
    over_oms: str | None = None,
    fresh_replicates: int | None = None,
    replicates: int | None = None,
    jobs: int | None = None,
    seed: int | None = None,
    oms: Sequence[str] | None = None,
    set: Mapping[str, Any] | None = None,
    scheduler: Any = None,
    progress: bool = True,
) -> Tuning:
    """Search on common random numbers, then check the answer on the replicates of the next seed.

    The options up to `fresh_replicates` replace the keys of the scenario's `[tune]`; the rest are those of `mse.run`.
    A target out of reach raises a RuntimeError that gives the range found.

    >>> found = mse.tune("mse.toml", procedure="a", setting="rule.f", bounds=(0, 1), metric="risk3", target=0.05)
    ... # doctest: +SKIP
    >>> mse.run("mse.toml", set=found.changes)  # doctest: +SKIP
    """
    sizes = {"run.replicates": replicates, "run.seed": seed}
    loaded = load(scenario, {**(set or {}), **{key: value for key, value in sizes.items() if value is not None}})
    given = {
        "procedure": procedure, "setting": setting, "bounds": bounds, "metric": metric, "target": target,
        "over_oms": over_oms, "fresh_replicates": fresh_replicates,
    }  # fmt: skip
    with located(loaded.name):
        written = loaded.settings.tune | {key: value for key, value in given.items() if value is not None}
        if missing := [key for key in ("procedure", "setting", "bounds", "metric") if key not in written]:
            if written.keys() <= given.keys():
                flags = ", ".join(f"--{key}" for key in missing)
                raise InputError(f"missing; expected {flags}, or the same keys under [tune]", f"tune.{missing[0]}")
        settings = validate(TuneSettings, written, "tune")
        metrics, goal = _goal(loaded, settings)
        changes = _setter(loaded, settings)
    for end in settings.bounds:
        try:
            load(loaded, changes(end))
        except InputError:
            _suggest_setting(loaded, settings)
            raise
    failures: list[str] = []

    def trial(x: float, **options: Any) -> Trial:
        where = {"oms": oms, "jobs": jobs, "scheduler": scheduler, "progress": False}
        cube = run(loaded.with_changes(changes(x)), procedures=[settings.procedure], **where | options)
        failures.extend(cube["message"].values[cube["failed"].values == 1][:1])
        cells = summarise(cube, 0, metrics)
        cell = cells.get(MEAN if settings.over_oms == "mean" else WORST) or next(iter(cells.values()))
        found = cell.summaries[Column(settings.metric, metrics.metrics[settings.metric].region)]
        if progress:
            line = f"{settings.setting} = {x:.10g}: {settings.metric} {wording.with_error(found.value, found.se)}"
            print(wording.printable(line + " on fresh replicates" * bool(options)), file=sys.stderr)
        return Trial(x, found.value, found.se, found.replicates, cell.counts["failed_replicates"])

    tuned, trials = _search(trial, settings, goal, metrics.direction(settings.metric) == "higher")
    if tuned is None:
        raise RunError(_out_of_reach(settings, goal, trials) + "".join(f". A failure: {one}" for one in failures[:1]))
    fresh = trial(tuned.setting, seed=loaded.settings.run.seed + 1, replicates=settings.fresh_replicates)
    # The setting carries the error of the search, so both errors count.
    confirmed = abs(fresh.value - goal) <= 1.96 * hypot(tuned.se, fresh.se) + _ROUNDING * abs(goal)
    return Tuning(settings.metric, goal, changes(tuned.setting), tuned, fresh, confirmed, trials)


def _search(
    trial: Callable[[float], Trial], settings: TuneSettings, goal: float, at_least: bool
) -> tuple[Trial | None, list[Trial]]:
    trials: dict[float, Trial] = {}

    def excess(x: float) -> float:
        with warnings.catch_warnings():  # failures are counted in each trial, and the last run gives its warnings
            warnings.simplefilter("ignore")
            trials[x] = trial(x)
        return round((goal - trials[x].value if at_least else trials[x].value - goal) / (abs(goal) or 1), 12)

    def near(x: float) -> bool:
        """Closer than this is noise. A target of 0 has a plateau, whose edge is the answer."""
        on_plateau = trials[x].value == goal and not trials[x].se > 0
        return not on_plateau and abs(trials[x].value - goal) <= max(0.1 * _ROUNDING * abs(goal), 0.1 * trials[x].se)

    found = find_crossing(excess, settings.bounds, near)
    return None if found is None else trials[found], list(trials.values())


def _out_of_reach(settings: TuneSettings, goal: float, trials: list[Trial]) -> str:
    searched = f"with {settings.setting} from {settings.bounds[0]:g} to {settings.bounds[1]:g}"
    known = sorted((trial for trial in trials if not isnan(trial.value)), key=lambda trial: trial.value)
    if not known:
        return f"{settings.metric} had no value {searched}"
    low, high = (f"{wording.with_error(t.value, t.se)} (at {t.setting:g})" for t in (known[0], known[-1]))
    return f"the target {goal:,.10g} is out of reach: {searched}, {settings.metric} ranged from {low} to {high}"


def _goal(scenario: Scenario, settings: TuneSettings) -> tuple[Metrics, float]:
    try:
        metrics = read_metrics(scenario.document).only(settings.metric)
    except InputError as error:
        raise InputError(error.problem, error.place or "tune.metric") from None
    objective = metrics.objective(settings.metric)
    goal = objective[1].target if objective and settings.target is None else settings.target
    if goal is None:
        raise InputError(f"missing; expected a target, or an objective for {settings.metric}", "tune.target")
    if metrics.metrics[settings.metric].is_probability and not 0 <= goal <= 1:
        raise InputError(f"found {goal:g}, expected a probability as a fraction, from 0 to 1", "tune.target")
    if settings.over_oms == "worst" and metrics.direction(settings.metric) == "neither":
        raise InputError(f"{settings.metric} has no worst case; expected `better` in its table", "tune.over_oms")
    if scenario.settings.run.replicates < 2:
        raise InputError("found 1, expected at least 2 to tune with", "run.replicates")
    if settings.bounds[0] == settings.bounds[1]:
        raise InputError(f"found {list(settings.bounds)}, expected two different values", "tune.bounds")
    return metrics, goal


def _setter(scenario: Scenario, settings: TuneSettings) -> Callable[[float], dict[str, Any]]:
    """The change that gives the setting a value. A number in a list is named by its place, from 1: `rule.y.2`."""
    name, keys = settings.procedure, settings.setting.split(".")
    plain = [one for one in scenario.procedure_names if one in scenario.settings.procedures]
    if name not in plain:
        from_grid = name in scenario.procedure_names or name in scenario.settings.procedures
        problem = f"found {name!r}, which is a grid's; expected a procedure without a grid"
        raise InputError(problem if from_grid else unknown("procedure", name, plain), "tune.procedure")
    current, depth = json.loads(scenario.to_json())["procedures"][name], 0
    while depth < len(keys) and not isinstance(current, list | str):
        current, depth = current.get(keys[depth]) if isinstance(current, dict) else None, depth + 1
    dotted = ".".join(_quoted(key) for key in ("procedures", name, *keys[:depth]))

    def replaced(old: Any, places: list[str], x: float) -> Any:
        if places and places[0].isdecimal() and isinstance(old, list) and 1 <= int(places[0]) <= len(old):
            new, i = deepcopy(old), int(places[0]) - 1
            new[i] = replaced(old[i], places[1:], x)
            return new
        if len(places) == 1 and keys[depth - 1] == "rule" and isinstance(old, str) and old in RULES:
            return {"type": old, places[0]: x}
        if not places and not isinstance(old, list | dict | bool):
            return f"{x!r} * {parse_level(old)[1]}" if isinstance(old, str) else x
        raise InputError(f"found {old!r:.60} at {settings.setting}, expected one number or level", "tune.setting")

    try:
        replaced(current, keys[depth:], 1.0)
    except ValueError as error:
        raise error if isinstance(error, InputError) else InputError(str(error), "tune.setting") from None
    return lambda x: {dotted: replaced(current, keys[depth:], x)}


def _suggest_setting(scenario: Scenario, settings: TuneSettings) -> None:
    """Refuse a key that the procedure has elsewhere, such as `f` for `rule.f`."""

    def keys(table: Mapping[str, Any]) -> Iterator[str]:
        for key, value in table.items():
            yield from (f"{key}.{inner}" for inner in keys(value)) if isinstance(value, Mapping) else [key]

    written = list(keys(json.loads(scenario.to_json())["procedures"][settings.procedure]))
    alike = [key for key in written if key.rpartition(".")[2] == settings.setting.rpartition(".")[2]]
    if alike and settings.setting not in alike:
        problem = f"unknown setting {settings.setting!r} (did you mean {alike[0]!r}?)"
        raise InputError(problem, "tune.setting", scenario.name) from None


def _quoted(key: str) -> str:
    return (
        key
        if key.isascii() and key.replace("_", "").replace("-", "").isalnum()
        else json.dumps(key, ensure_ascii=False)
    )
