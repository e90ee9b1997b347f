"""`mse.tune`."""

import warnings
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

from mse.base.errors import InputError, located
from mse.scenario.idle_keys.verdict import check_changes
from mse.scenario.load import load
from mse.scenario.run_arguments import refuse_repeats, with_run_arguments
from mse.scenario.scenario import Scenario
from mse.simulation.batch.batch import Options
from mse.simulation.batch.request import make_request
from mse.simulation.tune.dials import check_tunable
from mse.simulation.tune.settings import TuneSettings, read_settings
from mse.simulation.tune.target import meet_target
from mse.simulation.tune.target_result import Tuning

if TYPE_CHECKING:
    from mse.simulation.tune.best_result import Optimum


def tune(
    scenario: str | PathLike[str] | Scenario,
    *,
    procedure: str | None = None,
    setting: str | Sequence[str] | None = None,
    bounds: Sequence[float] | Sequence[Sequence[float]] | None = None,
    metric: str | None = None,
    target: float | None = None,
    maximise: str | Sequence[str] | None = None,
    minimise: str | Sequence[str] | None = None,
    whole: str | Sequence[str] | None = None,
    budget: int | None = None,
    over_oms: str | None = None,
    fresh_replicates: int | None = None,
    replicates: int | None = None,
    jobs: int | None = None,
    seed: int | None = None,
    oms: Sequence[str] | None = None,
    set: Mapping[str, Any] | None = None,
    scheduler: Any = None,
    progress: bool = True,
) -> "Tuning | Optimum":
    """Search on common random numbers, then check the answer on the replicates of the next seed.

    With `metric`, it finds the value of one setting at which that metric meets a target. With `maximise` or `minimise`,
    it finds the best of several settings that meet the scenario's objectives, or for two metrics their trade-off; the
    same call carries on after an interruption.

    The options up to `fresh_replicates` replace the keys of the scenario's `[tune]`; the rest are those of `mse.run`.
    A target or objectives out of reach raise a RuntimeError that says how near the search came.

    >>> found = mse.tune("mse.toml", procedure="a", setting="rule.f", bounds=(0, 1), metric="risk3", target=0.05)
    ... # doctest: +SKIP
    >>> found = mse.tune(
    ...     "mse.toml", procedure="a", maximise="mean_catch", setting=["rule.f", "interval"], bounds=[(0, 1), (1, 5)]
    ... )  # doctest: +SKIP
    >>> mse.run("mse.toml", set=found.changes)  # doctest: +SKIP
    """
    loaded = load(scenario, with_run_arguments(set, replicates=replicates, seed=seed))
    given = {
        "procedure": procedure, "setting": setting, "bounds": bounds, "metric": metric, "target": target,
        "maximise": maximise, "minimise": minimise, "whole": whole, "budget": budget,
        "over_oms": over_oms, "fresh_replicates": fresh_replicates,
    }  # fmt: skip
    refuse_repeats(set, "tune", given)
    with located(loaded.name):
        flags = loaded.files.adopt({key: value for key, value in given.items() if value is not None})
        settings = read_settings(loaded.settings.tune, flags)
        check_tunable(loaded, settings.procedure)
        if loaded.settings.run.replicates < 2:
            raise InputError("found 1, expected at least 2 to tune with", "run.replicates")
    request = make_request(loaded, oms=oms, procedures=[settings.procedure])
    check_changes(loaded, set, oms=request.oms, procedures=request.procedures)
    if "over_oms" in settings.model_fields_set and len(request.oms) == 1:
        warnings.warn("tune.over_oms: no effect, since there is one operating model", stacklevel=2)
    if isinstance(settings, TuneSettings):
        return meet_target(loaded, settings, progress, {"oms": oms, "jobs": jobs, "scheduler": scheduler})

    from mse.simulation.tune.best import find_best

    return find_best(request, settings, Options(jobs, scheduler, progress=progress))
