"""Settings of an experiment that are legal, but probably not what was meant."""

from collections.abc import Iterator, Sequence

import numpy as np

from mse.base.level import parse_level
from mse.estimation.methods import WITHOUT_NUMBERS
from mse.estimation.settings import LANGUAGES
from mse.management import sources
from mse.management.rules import PiecewiseLinear, Rule
from mse.management.settings import Control
from mse.observation.data import Composition, System
from mse.population import schedule
from mse.population.annual import annual
from mse.population.model import Model
from mse.scenario.distributions import Draws
from mse.scenario.phrases import spans
from mse.scenario.scenario import OperatingModel, Scenario

Finding = tuple[str, str]
"""A key, and what is amiss there."""


def design_warnings(scenario: Scenario, om: str, procedures: Sequence[str]) -> Iterator[Finding]:
    described = scenario.om(om)
    system = described.system
    if described.source is None:
        yield from _unused_weights(system)
        none_is_fitted = not any(scenario.om(name).source for name in scenario.om_names)
        if procedures and scenario.settings.assessment is not None and system.observed.index and none_is_fitted:
            problem = "history is simulated from the scenario's own values, not fitted to its data"
            yield "conditioned_on", f"missing, so {problem}"
    yield from _of_draws(scenario, described)
    read: set[str] = set()
    for name in procedures:
        procedure = scenario.procedure(name)
        read |= sources.indices_read(procedure, system)
        for control in procedure.all_controls:
            if (share := control.settings.max_increase or 0) >= 5:
                yield f"{control.place}.max_increase", f"{share:g} allows a rise of {share:.0%}"
            if control.settings.estimator is None:
                continue
            estimator = scenario.estimator(om, control.settings.estimator)
            if estimator.settings.method not in (*WITHOUT_NUMBERS, *LANGUAGES):
                yield from _timing_of_ssb(estimator.system.model, control, procedure.settings.rule_ssb, name)
            elif system.model.f_ages is not None and states_f(control.rule):
                problem = "its estimator has no ages, so its F is catch over biomass, and no mean over `f_ages`"
                yield f"{control.place}.rule", problem
    yield from _zero_indices(system, read)


def _of_draws(scenario: Scenario, om: OperatingModel) -> Iterator[Finding]:
    sources = [scenario.om(name).source for name in scenario.om_names] if om.source and om.source.refit else []
    if sources and not any(source and source.redrawn for source in sources):
        is_own = isinstance(scenario.settings.oms.get(om.name, {}).get("conditioned_on"), dict)
        key = f"oms.{om.name}." * is_own + "conditioned_on.refit"
        yield key, "no effect, since no parameter of the assessment is a distribution or draws"
    tables = [one.source for one in om.uncertain.values() if isinstance(one.source, Draws)]
    counts = {len(draws.values): draws.table for draws in reversed(tables)}
    wanted = scenario.settings.run.replicates
    if counts and min(counts) < wanted:
        problem = f"{wanted} is more than the {min(counts)} draws of {counts[min(counts)]}, which are used again"
        yield "run.replicates", f"{problem} with new futures; Monte Carlo errors do not count how few the draws are"
    if len(counts) > 1 and min(counts) < wanted:
        sizes = ", ".join(f"{table} has {count}" for count, table in counts.items())
        yield "draws", f"{sizes}, so their rows do not stay together"


def _timing_of_ssb(model: Model, control: Control, rule_ssb: str, procedure: str) -> Iterator[Finding]:
    """Reference points are at spawning or at the start of the year, and the SSB set against them should be too."""
    at_start, needs = model.reference.at_start_of_year, control.needs()
    if at_start == (rule_ssb == "start_of_year"):
        return
    limit, upper = model.reference.limit[1], model.reference.upper[1]
    as_numbers = {"ssb", "ssb_lowest", *["ssb_limit"] * (limit is None), *["ssb_upper"] * (upper is None)}
    life = schedule.life(annual(model), model.axes.n_history - 1)
    deaths = 1 - (life.ssb * np.exp(-life.m_before * life.m))[0].sum() / life.ssb[0].sum()
    if deaths > 0.01 and any(name.startswith("ssb") for name in needs - as_numbers):
        times = ("at spawning", "at the start of the year")
        problem = f"the rule reads SSB {times[not at_start]}, but its reference points are {times[at_start]}"
        effect = f"M alone kills {deaths:.0%} in between. See `reference_points.at_start_of_year`"
        yield f"procedures.{procedure}.rule_ssb", f"{problem}, and {effect}"


def _zero_indices(system: System, read: set[str]) -> Iterator[Finding]:
    for name, values in system.observed.index.items():
        if name in read and (years := system.observed.years[values[0] == 0]).size:
            count = "1 value" if years.size == 1 else f"{years.size} values"
            yield f"surveys.{name}.index.observed", f"rules leave out {count} of zero ({spans(years)}), as fits do"


def _unused_weights(system: System) -> Iterator[Finding]:
    """Without a fit, the stated errors are taken as the truth, and a weight as the estimator's own choice."""
    for series in system.series:
        if series.weight in (0, 1) or system.observed.of(series) is None or series.kind == "catch_bounds":
            continue
        if isinstance(series, Composition):
            effect = f"samples are simulated at {1 / series.weight:.3g} times the size that it implies"
        else:
            effect = f"errors are simulated at {series.weight**0.5:.3g} times the sd that it implies"
        yield f"{series.key}.weight", f"{effect}; only a model that is `conditioned_on` a fit follows its weights"


def states_f(rule: Rule) -> bool:
    """Whether it gives an F above 0 as a number."""
    if isinstance(rule, PiecewiseLinear):
        levels = rule.values if rule.output == "f" else []
    else:
        levels = [getattr(rule, key) for key in ("f", "f_min") if key in rule.model_fields_set]
    return any(factor > 0 and name is None for factor, name in map(parse_level, levels))
