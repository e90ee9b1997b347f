"""Where a scenario calls the user's code. Reading it lists and checks that code, and only a run starts it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from mse.base.errors import located
from mse.estimation.settings import PythonEstimatorSettings
from mse.estimation.user_code import check_call
from mse.management.rules import PythonRule
from mse.scenario.files import HANDED_OVER
from mse.scenario.scenario import Scenario


class Use(NamedTuple):
    function: str
    place: str
    settings: Mapping[str, Any] | None
    """What a rule or estimator passes beside the state. None for a metric."""


def check_declared(scenario: Scenario) -> None:
    """Refuse what can be seen to be wrong without running any file."""
    for use in _all_uses(scenario):
        signature = scenario.files.signature(use.function)
        function = scenario.files.callables.get(use.function) if signature is None else _declared_as(signature)
        if function is not None and use.settings is not None:
            check_call(use.function, function, use.settings, use.place)


def start_code(scenario: Scenario, oms: Sequence[str], procedures: Sequence[str]) -> dict[str, str]:
    """Run the files that a run needs. Gives a hash by function of what it takes from the user's own modules."""
    uses = list(_uses(scenario, oms, procedures))
    with located(scenario.name):
        hashes = {name: scenario.files.refresh(name) for name in dict.fromkeys(use.function for use in uses)}
        for use in uses:
            if use.settings is not None:
                check_call(use.function, scenario.function(use.function), use.settings, use.place)
    return hashes


def listing(scenario: Scenario) -> Iterator[str]:
    """Lines that name each function and what calls it. There are none for a scenario without code."""
    places: dict[str, dict[str, None]] = {}
    for use in _all_uses(scenario):
        places.setdefault(use.function, {})[use.place] = None
    if places:
        yield "\nPython code, which has not been run (`mse run` and `mse tune` run it):"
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
                yield Use(control.rule.function, f"{control.place}.rule", control.rule.settings)
    for name in estimators:
        for settings in (scenario.estimator(om, name).settings for om in oms):
            if isinstance(settings, PythonEstimatorSettings):
                yield Use(settings.function, f"estimators.{name}", settings.settings)
    for name, metric in read_metrics(scenario.document).functions.items():
        yield Use(str(metric.function), f"metrics.{name}", None)


def _declared_as(signature: Any) -> Any:
    """A stand-in that takes the same arguments."""

    def stand_in() -> None: ...

    stand_in.__signature__ = signature  # type: ignore[attr-defined]
    return stand_in
