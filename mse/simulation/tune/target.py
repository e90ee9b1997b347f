"""The value of one setting at which a metric meets a target."""

import sys
import warnings
from collections.abc import Callable, Mapping
from math import isfinite, isnan
from typing import Any

from mse.base.errors import InputError, RunError, located
from mse.metrics import wording
from mse.metrics.decision import summarise_with_later
from mse.metrics.early_years import early_years
from mse.metrics.settings import Metrics, read_metrics
from mse.metrics.values import Column
from mse.scenario.scenario import Scenario
from mse.simulation.crossing import find_crossing
from mse.simulation.run import run
from mse.simulation.tune.dials import Dials
from mse.simulation.tune.scoring import at_worst, overall, with_metric
from mse.simulation.tune.settings import TuneSettings
from mse.simulation.tune.target_result import ROUNDING, Trial, Tuning, confirm


def meet_target(scenario: Scenario, settings: TuneSettings, progress: bool, where: Mapping[str, Any]) -> Tuning:
    """`where` holds the `oms`, `jobs` and `scheduler` of each run."""
    with located(scenario.name):
        metrics, goal = _goal(scenario, settings)
        dials = Dials(scenario, settings.procedure, [settings.setting])
    changes = dials.one_change
    for end in settings.bounds:
        dials.loaded([end])
    name = settings.metric
    trials = _Trials(scenario, settings, metrics, changes, progress, where)
    tuned = _search(trials, settings.bounds, goal, metrics.direction(name) == "higher")
    tried = list(trials.searched.values())
    if tuned is None:
        early = next(iter(trials.early_notes.values()), "")
        sentences = [_out_of_reach(settings, goal, tried), early.removesuffix("."), trials.failure]
        raise RunError(". ".join(filter(None, sentences)))
    fresh = trials.run(tuned.setting, seed=scenario.settings.run.seed + 1, replicates=settings.fresh_replicates)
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
        early = early_years(cube, metrics.metrics)
        cells, later = summarise_with_later(cube, 0, metrics, early)
        om = overall(cells, settings.over_oms)
        column = Column(name, metrics.metrics[name].region)
        found = cells[om].summaries[column]
        if (om, column) in later:
            self.early_notes[x] = early[name].note(name)
        if self._progress:
            line = f"{settings.setting} = {x:.10g}: {name} {wording.with_error(found.value, found.se)}"
            print(wording.printable(line + " on fresh replicates" * bool(options)), file=sys.stderr)
        worst = at_worst(found, metrics.direction(name))
        failed = cells[om].counts["failed_replicates"]
        return Trial(x, found.value, found.se, found.replicates, failed, found.interval(), found.bias, worst)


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

    def finite_worst(trial: Trial) -> float:
        """Where that is without limit, or nothing finished, a value far on the wrong side."""
        return trial.at_worst if isfinite(trial.at_worst) else goal + (abs(goal) or 1) * (-10 if at_least else 10)

    found = crossing(finite_worst)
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
    metrics = with_metric(read_metrics(scenario.document), settings.metric, "tune.metric").only(settings.metric)
    objective = metrics.objective(settings.metric)
    goal = objective[1].target if objective and settings.target is None else settings.target
    if goal is None:
        raise InputError(f"missing; expected a target, or an objective for {settings.metric}", "tune.target")
    if metrics.metrics[settings.metric].is_probability and not 0 <= goal <= 1:
        raise InputError(f"found {goal:g}, expected a probability as a fraction, from 0 to 1", "tune.target")
    if settings.over_oms == "worst" and metrics.direction(settings.metric) == "neither":
        raise InputError(f"{settings.metric} has no worst case; expected `better` in its table", "tune.over_oms")
    return metrics, goal
