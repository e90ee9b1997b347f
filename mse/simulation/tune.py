"""`mse.tune`: the value of one setting at which a metric meets a target."""

import json
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import deepcopy
from math import isfinite, isnan
from os import PathLike
from typing import Any

from mse.base.errors import InputError, RunError, located, unknown
from mse.base.level import parse_level
from mse.base.section import validate
from mse.management.rules import RULES
from mse.metrics import wording
from mse.metrics.decision import MEAN, WORST, later_values, summarise
from mse.metrics.early_years import early_years
from mse.metrics.settings import Metrics, read_metrics
from mse.metrics.values import Column
from mse.scenario.idle_keys.verdict import check_changes
from mse.scenario.load import load
from mse.scenario.run_arguments import refuse_repeats, with_run_arguments
from mse.scenario.scenario import Scenario
from mse.simulation.crossing import find_crossing
from mse.simulation.run import run
from mse.simulation.tune_result import ROUNDING, Trial, Tuning, confirm
from mse.simulation.tune_settings import TuneSettings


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
    loaded = load(scenario, with_run_arguments(set, replicates=replicates, seed=seed))
    given = {
        "procedure": procedure, "setting": setting, "bounds": bounds, "metric": metric, "target": target,
        "over_oms": over_oms, "fresh_replicates": fresh_replicates,
    }  # fmt: skip
    refuse_repeats(set, "tune", given)
    with located(loaded.name):
        written = loaded.settings.tune | {key: value for key, value in given.items() if value is not None}
        if missing := [key for key in ("procedure", "setting", "bounds", "metric") if key not in written]:
            if written.keys() <= given.keys():
                flags = ", ".join(f"--{key}" for key in missing)
                raise InputError(f"missing; expected {flags}, or the same keys under [tune]", f"tune.{missing[0]}")
        settings = validate(TuneSettings, written, "tune")
        metrics, goal = _goal(loaded, settings)
        changes = _setter(loaded, settings)
    check_changes(loaded, set, oms=oms or loaded.om_names, procedures=[settings.procedure])
    for end in settings.bounds:
        try:
            load(loaded, changes(end))
        except InputError:
            _suggest_setting(loaded, settings)
            raise
    if "over_oms" in written and len(oms or loaded.om_names) == 1:
        warnings.warn("tune.over_oms: no effect, since there is one operating model", stacklevel=2)
    name = settings.metric
    trials = _Trials(loaded, settings, metrics, changes, progress, {"oms": oms, "jobs": jobs, "scheduler": scheduler})
    tuned = _search(trials, settings.bounds, goal, metrics.direction(name) == "higher")
    tried = list(trials.searched.values())
    if tuned is None:
        early = next(iter(trials.early_notes.values()), "")
        sentences = [_out_of_reach(settings, goal, tried), early.removesuffix("."), trials.failure]
        raise RunError(". ".join(filter(None, sentences)))
    fresh = trials.run(tuned.setting, seed=loaded.settings.run.seed + 1, replicates=settings.fresh_replicates)
    confirmed, notes = confirm(name, goal, metrics.metrics[name].is_probability, tuned, fresh)
    if all(trial.at_worst == tuned.at_worst and trial.value == tuned.value for trial in tried):
        confirmed = False
        notes = [f"Not confirmed: {name} was the same at every value of {settings.setting} that was tried."]
    notes += filter(None, [trials.early_notes.get(tuned.setting), trials.failure])
    return Tuning(name, goal, changes(tuned.setting), tuned, fresh, confirmed, tried, notes)


class _Trials:
    """Runs of the procedure at one setting after another."""

    def __init__(
        self,
        scenario: Scenario,
        settings: TuneSettings,
        metrics: Metrics,
        changes: Callable[[float], dict[str, Any]],
        progress: bool,
        where: Mapping[str, Any],
    ) -> None:
        self._scenario = scenario
        self._settings = settings
        self._metrics = metrics
        self._changes = changes
        self._progress = progress
        self._where = where
        self.searched: dict[float, Trial] = {}
        self.early_notes: dict[float, str] = {}
        """By setting, where years that the procedure does not affect decide the metric."""
        self.failure = ""
        """The first replicate's message, if any failed."""

    def at(self, x: float) -> Trial:
        """On the replicates of the search."""
        if x not in self.searched:
            with warnings.catch_warnings():  # failures are counted in each trial, and the last run gives its warnings
                warnings.simplefilter("ignore")
                self.searched[x] = self.run(x)
        return self.searched[x]

    def run(self, x: float, **options: Any) -> Trial:
        settings, metrics, name = self._settings, self._metrics, self._settings.metric
        changed = self._scenario.with_changes(self._changes(x))
        cube = run(changed, procedures=[settings.procedure], progress=False, **self._where, **options)
        for message in cube["message"].values[cube["failed"].values == 1][:1]:
            self.failure = self.failure or f"A failure: {message}"
        cells = summarise(cube, 0, metrics)
        om = (MEAN if settings.over_oms == "mean" else WORST) if len(cells) > 1 else next(iter(cells))
        column = Column(name, metrics.metrics[name].region)
        found = cells[om].summaries[column]
        early = early_years(cube, metrics.metrics)
        if (om, column) in later_values(cube, 0, metrics, early, cells):
            self.early_notes[x] = f"{early[name].finding(name)} {early[name].remedy(name)}"
        if self._progress:
            line = f"{settings.setting} = {x:.10g}: {name} {wording.with_error(found.value, found.se)}"
            print(wording.printable(line + " on fresh replicates" * bool(options)), file=sys.stderr)
        furthest = max(found.reach, key=lambda end: abs(end - found.value))
        at_worst = {"higher": found.reach[0], "lower": found.reach[1], "neither": furthest}[metrics.direction(name)]
        failed = cells[om].counts["failed_replicates"]
        return Trial(x, found.value, found.se, found.replicates, failed, found.interval(), found.bias, at_worst)


def _search(trials: _Trials, bounds: tuple[float, float], goal: float, at_least: bool) -> Trial | None:
    """With what is missing at its worst, so that failures cannot make a setting look good.

    If the target is then out of reach, the replicates that finished give the answer, and it will not be confirmed.
    """

    def crossing(read: Callable[[Trial], float]) -> float | None:
        def excess(x: float) -> float:
            above = (read(trials.at(x)) - goal) / (abs(goal) or 1)
            return round(-above if at_least else above, 12)

        def near(x: float) -> bool:
            """Closer than this is noise. A target of 0 has a plateau, whose edge is the answer."""
            trial = trials.at(x)
            on_plateau = read(trial) == goal and not trial.se > 0
            return not on_plateau and abs(read(trial) - goal) <= 0.1 * max(ROUNDING * abs(goal), trial.se)

        return find_crossing(excess, bounds, near)

    def at_worst(trial: Trial) -> float:
        """Where that is without limit, or nothing finished, a value far on the wrong side."""
        return trial.at_worst if isfinite(trial.at_worst) else goal + (abs(goal) or 1) * (-10 if at_least else 10)

    found = crossing(at_worst)
    if found is None:
        found = crossing(lambda trial: trial.value)
    return None if found is None else trials.at(found)


def _out_of_reach(settings: TuneSettings, goal: float, trials: list[Trial]) -> str:
    searched = f"with {settings.setting} from {settings.bounds[0]:g} to {settings.bounds[1]:g}"
    known = sorted((trial for trial in trials if not isnan(trial.value)), key=lambda trial: trial.value)
    if not known:
        return f"{settings.metric} had no value {searched}"
    low, high = (f"{wording.with_error(t.value, t.se)} (at {t.setting:g})" for t in (known[0], known[-1]))
    text = f"the target {goal:,.10g} is out of reach: {searched}, {settings.metric} ranged from {low} to {high}"
    nearest = min(known, key=lambda trial: abs(trial.value - goal))
    if nearest.interval[0] <= goal <= nearest.interval[1]:
        text += f". The 95% interval at {nearest.setting:g} holds the target, so more replicates may reach it"
    return text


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
