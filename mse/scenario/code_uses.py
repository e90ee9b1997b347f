"""Where a scenario calls the user's code. Reading it lists and checks that code, and only a run starts it."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import cache
from typing import Any, NamedTuple

from mse.base.errors import InputError, located
from mse.estimation.settings import PythonEstimatorSettings
from mse.estimation.user_code import check_call, language_of
from mse.management.rules import PythonRule
from mse.r.functions import declared_arguments
from mse.r.process import stop_r
from mse.scenario.code_files import split_name
from mse.scenario.files import HANDED_OVER
from mse.scenario.scenario import Scenario


class Use(NamedTuple):
    function: str
    place: str
    language: str
    """As the scenario states it."""
    settings: Mapping[str, Any] | None
    """What a rule or estimator passes beside the state. None for a metric."""


def check_declared(scenario: Scenario) -> None:
    """Refuse what can be seen to be wrong without running any file."""
    for use in _all_uses(scenario):
        _check_language(use)
        signature = scenario.files.signature(use.function)
        function = scenario.files.callables.get(use.function) if signature is None else _declared_as(signature)
        if function is not None and use.settings is not None:
            check_call(use.function, function, use.settings, use.place)


def _check_language(use: Use) -> None:
    if language_of(use.function) != use.language:
        expected = '"file.R:function"' if use.language == "r" else '"file.py:function", or "r" in place of "python"'
        raise InputError(f"found {use.function!r}, expected {expected}", f"{use.place}.function")


def check_declared_in_r(scenario: Scenario) -> None:
    """Likewise for R files, where R is installed. It takes R a moment to start, so loading a scenario does not."""
    declared = cache(lambda file, function: declared_arguments(file, scenario.files.text(file), function))
    with located(scenario.name):
        for use in _all_uses(scenario):
            if use.language == "r" and (arguments := declared(*split_name(use.function))):
                arguments.check(use.function, use.settings or {}, use.place)


def start_code(scenario: Scenario, oms: Sequence[str], procedures: Sequence[str]) -> dict[str, str]:
    """Run the files that a run needs. Gives a hash by function of what it takes from the user's own modules."""
    uses = list(_uses(scenario, oms, procedures))
    with located(scenario.name), ExitStack() as on_error:
        on_error.callback(stop_r)
        hashes = {name: scenario.files.refresh(name) for name in dict.fromkeys(use.function for use in uses)}
        for use in uses:
            if use.settings is not None:
                check_call(use.function, scenario.function(use.function), use.settings, use.place)
        on_error.pop_all()
    return hashes


def listing(scenario: Scenario) -> Iterator[str]:
    """Lines that name each function and what calls it. There are none for a scenario without code."""
    places: dict[str, dict[str, None]] = {}
    for use in _all_uses(scenario):
        places.setdefault(use.function, {})[use.place] = None
    if places:
        languages = " and ".join(sorted({language_of(function).capitalize() for function in places}))
        yield f"\n{languages} code, which has not been run (`mse run` and `mse tune` run it):"
    for function, callers in places.items():
        is_absent = function.startswith(HANDED_OVER) and function not in scenario.files.callables
        shown = ", ".join(list(callers)[:3]) + ", ..." * (len(callers) > 3)
        line = f"  {function}, for {shown}" + "; not stored, so pass it again with `set`" * is_absent
        yield line if line.isprintable() else ascii(line)[1:-1]


def _all_uses(scenario: Scenario) -> Iterator[Use]:
    return _uses(scenario, scenario.om_names, scenario.procedure_names)


def _uses(scenario: Scenario, oms: Sequence[str], procedures: Sequence[str]) -> Iterator[Use]:
    from mse.metrics.settings import read_metrics

    estimators: dict[str, None] = {}
    for procedure in map(scenario.procedure, procedures):
        estimators |= dict.fromkeys(procedure.estimators)
        for control in procedure.all_controls:
            if isinstance(control.rule, PythonRule):
                yield Use(control.rule.function, f"{control.place}.rule", control.rule.type, control.rule.settings)
    for name in estimators:
        for settings in (scenario.estimator(om, name).settings for om in oms):
            if isinstance(settings, PythonEstimatorSettings):
                yield Use(settings.function, f"estimators.{name}", settings.method, settings.settings)
    for name, metric in read_metrics(scenario.document).functions.items():
        yield Use(str(metric.function), f"metrics.{name}", "python", None)


def _declared_as(signature: Any) -> Any:
    """A stand-in that takes the same arguments."""

    def stand_in() -> None: ...

    stand_in.__signature__ = signature  # type: ignore[attr-defined]
    return stand_in
