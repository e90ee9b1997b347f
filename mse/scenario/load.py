"""Reading a scenario, and checking all of it before any work starts."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mse.base.errors import InputError, located
from mse.base.section import validate
from mse.base.size_limits import check_limit
from mse.population.reference import PER_RECRUIT
from mse.scenario.code_uses import check_declared
from mse.scenario.cube_layout import cube_layout
from mse.scenario.files import Files, parse_toml
from mse.scenario.idle_keys.verdict import check_keys
from mse.scenario.merge import Tree
from mse.scenario.model_schema import ModelSections
from mse.scenario.scenario import Scenario


def load(scenario: str | os.PathLike[str] | Scenario, set: Mapping[str, Any] | None = None) -> Scenario:
    """Read and validate a scenario: a TOML file, or the one stored in a cube or a fit.

    `set` changes values by dotted key, as in ``{"run.replicates": 500}``. Where a scenario takes ``file.py:function``,
    `set` takes a function too. Raises `InputError`, which names the file, the key and what was expected. Python
    files that the scenario names are read and checked, and not run.

    The result can stand for the path in the other functions. Its public attributes are `name`, `om_names` and
    `procedure_names`.
    """
    if isinstance(scenario, Scenario) and not set:
        return scenario
    return draft(scenario, set).checked()


@dataclass(frozen=True)
class Draft:
    """A scenario that has been read, which is quick and gives its names and its size. No model has been built."""

    scenario: Scenario
    written: Tree
    """The keys that its own file holds. A stored or loaded scenario counts as holding none."""
    changes: Mapping[str, Any] | None

    def checked(self) -> Scenario:
        with located(self.scenario.name):
            _check(self.scenario)
            _warn_of_passed_over(self.scenario)
            check_keys(self.scenario, self.written, self.changes)
        return self.scenario


def draft(scenario: str | os.PathLike[str] | Scenario, changes: Mapping[str, Any] | None) -> Draft:
    if not isinstance(scenario, str | os.PathLike | Scenario):
        raise InputError(f"found {scenario!r:.60}, expected the path of a scenario; give changes to it as `set`")
    found, written = (scenario, {}) if isinstance(scenario, Scenario) else _read(Path(scenario))
    found = found.with_changes(changes) if changes else found
    with located(found.name):
        check_limit("replicates", found.settings.run.replicates, "run.replicates")
    return Draft(found, written, changes)


def _read(path: Path) -> tuple[Scenario, Tree]:
    if path.suffix.lower() == ".nc":
        from mse.cube.opening import open_result

        with open_result(path) as stored:
            return Scenario.from_json(stored.attrs["scenario"]), {}
    files = Files(path.parent)
    try:
        document = files.document(path.name)
    except InputError as error:
        is_own = Path(error.file).name in ("", path.name)
        raise InputError(error.problem, error.place, str(path) if is_own else error.file) from None
    written = parse_toml(files.text(path.name), path.name)
    files.texts.clear()  # the document holds all that they said
    return Scenario(str(path), document, files), written


def _check(scenario: Scenario) -> None:
    from mse.metrics.settings import read_metrics

    settings, metrics = scenario.settings, read_metrics(scenario.document)
    for name, metric in metrics.metrics.items() if "per_recruit" not in settings.run.keep else ():
        for point in {level.name for _, level in metric.comparisons} & set(PER_RECRUIT):
            problem = f'found {point}, which is stored only on request; expected "per_recruit" in `run.keep`'
            raise InputError(problem, f"metrics.{name}", scenario.name)
    if settings.assessment is not None:
        for variant in (None, *settings.variants):
            scenario.assessment(variant)
    elif settings.variants:
        raise InputError("found variants, expected an [assessment] table too", "variants")
    if scenario.has_operating_models:
        for om in scenario.om_names:
            _check_same_layout(scenario, om)
            for name in settings.estimators:
                scenario.estimator(om, name)
            for procedure in scenario.procedure_names:
                check_procedure_in(scenario, om, procedure)
            axes = scenario.om(om).system.model.axes
            metrics.check(axes.years[: axes.n_history].tolist(), axes.years[axes.n_history :].tolist(), axes.regions)
    check_declared(scenario)


def _warn_of_passed_over(scenario: Scenario) -> None:
    oms = map(scenario.om, scenario.om_names if scenario.has_operating_models else ())
    bases = [scenario.base_tree, *(om.source.base_tree for om in oms if om.source)]
    starts = []
    for base in bases:
        match base:
            case {"population": {"years": [int(first), _]}}:
                starts.append(first)
    scenario.files.passed_over.warn(scenario.has_operating_models, starts)


def _check_same_layout(scenario: Scenario, om: str) -> None:
    """All operating models go into one cube."""

    def layout(name: str) -> dict[str, Any]:
        found = scenario.om(name)
        model = found.system.model
        fleets = [(fleet.name, model.axes.regions[fleet.region]) for fleet in model.fleets]
        return cube_layout(validate(ModelSections, found.tree)) | {"fleets": fleets}

    first = scenario.om_names[0]
    for (what, found), expected in zip(layout(om).items(), layout(first).values(), strict=True):
        if found != expected:
            raise InputError(f"found the {what} {found}, expected {expected} as in {first}", f"oms.{om}")


def check_procedure_in(scenario: Scenario, om: str, name: str) -> None:
    from mse.management.checks import check_procedure

    procedure, place = scenario.procedure(name), f"procedures.{name}"
    try:
        estimators = {estimator: scenario.estimator(om, estimator) for estimator in procedure.estimators}
    except InputError as error:
        raise InputError(error.problem, error.place or f"{place}.estimator", error.file) from None
    with located(within=f"in operating model {om}" * (len(scenario.om_names) > 1)):
        assumed = {key: (estimator.system, estimator.settings) for key, estimator in estimators.items()}
        check_procedure(procedure, scenario.om(om).system, assumed, place)
