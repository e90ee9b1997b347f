"""What is done once, before any replicate is run: checks, warnings and the fits behind operating models."""

import warnings
from collections.abc import Iterable, Sequence

from mse.base.errors import located
from mse.estimation.methods import build_method
from mse.estimation.settings import FittedSettings
from mse.estimation.structure import parts
from mse.management.regulator import stated_regulations
from mse.observation.data import System
from mse.scenario.input_warnings import slips
from mse.scenario.scenario import Scenario
from mse.simulation.control_warnings import control_warnings
from mse.simulation.design_warnings import design_warnings
from mse.simulation.draws import fit_state
from mse.simulation.mismatches import mismatches


def prepare(scenario: Scenario, oms: Iterable[str], procedures: Iterable[str]) -> None:
    oms, procedures = list(oms), list(procedures)
    check_estimators(scenario, oms, procedures)
    warn_of_slips(scenario.om(om).system for om in oms if scenario.om(om).source is None)  # `mse fit` told of those
    for om in oms:
        if (source := scenario.om(om).source) is not None:
            fit_state(scenario, source)
    warn_of_design(scenario, oms, procedures)


def check_estimators(scenario: Scenario, oms: Iterable[str], procedures: Iterable[str]) -> None:
    """Set up each model that would be fitted, which refuses one that is impossible."""
    steps = [scenario.procedure(name) for name in procedures]
    uses = dict.fromkeys((name, own if own.has_controls else None) for own in steps for name in own.estimators)
    for om in oms:
        model = scenario.om(om).system.model
        for name, with_controls in uses:
            known = None if with_controls is None else stated_regulations(with_controls, model)
            estimator = scenario.estimator(om, name)
            with located(scenario.name, f"in estimator {name}"):
                if isinstance(estimator.settings, FittedSettings):
                    for part in parts(estimator.system, estimator.settings):
                        build_method(part.under(known, model).system, part.settings)


def warn_of_slips(systems: Iterable[System]) -> None:
    for slip in dict.fromkeys(slip for system in systems for slip in slips(system)):
        warnings.warn(slip, stacklevel=2)


def warn_of_design(scenario: Scenario, oms: Sequence[str], procedures: Sequence[str]) -> None:
    """Each key is warned of once, with the figures of the first operating model that it concerns."""
    found: dict[str, list[tuple[str, str]]] = {}
    for om in oms:
        of_controls = dict(finding for name in procedures for finding in control_warnings(scenario, om, name))
        of_design = (*design_warnings(scenario, om, procedures), *mismatches(scenario, om, procedures))
        for key, problem in (*of_design, *of_controls.items()):
            found.setdefault(key, []).append((om, problem))
    for key, cases in found.items():
        om, problem = cases[0]
        others = f", and {len(cases) - 1} more" * (len(cases) > 1)
        where = f" (in operating model {om}{others})" * (len(scenario.om_names) > 1)
        warnings.warn(f"{key}: {problem}{where}", stacklevel=2)
