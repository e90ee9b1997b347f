"""`mse.refpoints`: FMSY, its range and the F at a given risk, by long simulation."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mse.base.errors import InputError, RunError, located
from mse.base.section import validate
from mse.base.types import Floats
from mse.cube.opening import open_result
from mse.metrics import wording
from mse.population import counting, schedule
from mse.population.mean_f import partial_f
from mse.scenario.files import Files
from mse.scenario.idle_keys.verdict import check_changes
from mse.scenario.load import draft, load
from mse.scenario.merge import flattened, nested
from mse.scenario.run_arguments import with_run_arguments
from mse.scenario.scenario import Scenario
from mse.simulation.batch.batch import Options
from mse.simulation.batch.request import chosen_names
from mse.simulation.history import sample_history
from mse.simulation.refpoints import notes, points
from mse.simulation.refpoints.points import EVEN_RISK, LOW_RISK, Curve
from mse.simulation.refpoints.result import MEANINGS, Refpoints, labelled
from mse.simulation.refpoints.runs import NEAR, Runs, Target, with_procedures, yield_measure
from mse.simulation.refpoints.settings import RefpointsSettings

_FIRST_GRID = (0.0, 0.3, 0.6, 0.8, 1.0, 1.2, 1.5, 2.0)
"""In multiples of the equilibrium FMSY."""
_MOST_ROUNDS = 30


class _Case(NamedTuple):
    """One set of reference points."""

    name: str
    curve: Callable[..., Curve]
    """Of a measure, with or without the rule."""
    highest_f: float
    """At which a fleet meets its cap."""


def refpoints(
    scenario: str | PathLike[str] | Scenario,
    *,
    replicates: int | None = None,
    jobs: int | None = None,
    seed: int | None = None,
    oms: Sequence[str] | None = None,
    set: Mapping[str, Any] | None = None,
    scheduler: Any = None,
    progress: bool = True,
) -> Refpoints:
    """Fish each operating model at many values of F for a long time, and read reference points off yield and risk.

    The settings are the scenario's `[refpoints]`, and the options those of `mse.run`. An assessment or a stored fit
    stands for the operating model that is conditioned on it. A value out of reach is NaN, and a warning says why.

    >>> found = mse.refpoints("mse.toml", replicates=1000)  # doctest: +SKIP
    >>> found["f_msy"], found.table, mse.plot(found, "yield_and_risk")  # doctest: +SKIP
    """
    changes = with_run_arguments(set, replicates=replicates, seed=seed)
    loaded = load(_with_operating_model(scenario), changes)
    with located(loaded.name):
        settings = validate(RefpointsSettings, loaded.settings.refpoints, "refpoints")
        names = chosen_names(oms, loaded.om_names, (), "operating model", "oms")
    check_changes(loaded, set, oms=names)
    _warn_of_idle_keys(settings, changes)
    _check_long_run(loaded, settings, names)
    runs = Runs(loaded, settings, names, Options(jobs, scheduler, progress=progress))
    usual, highest = _scales(loaded, names)
    cases = list(_cases(loaded, names, runs, highest))
    if settings.f is None:
        _search(runs, cases, usual)
    else:
        runs.add([(f, has_rule) for has_rule in (False, True) for f in sorted({0.0, *settings.f})], "Simulating")

    rows = []
    by_om = {om: [*runs.warnings[om], *notes.of_model(loaded.om(om))] for om in names}
    remarks = notes.gathered(by_om)
    for case in cases:
        found = _points(case)
        rows += [(labelled(name, case.name), found[name][0], points.error(found[name])) for name in MEANINGS]
        is_capped = settings.f is None or max(settings.f) > case.highest_f
        why_no_higher = "beyond which a fleet meets its `f_max`" if is_capped else "the highest of `refpoints.f`"
        prefix = f"{case.name}: " if case.name else ""
        remarks += [prefix + note for note in notes.of_points(found, case.curve, why_no_higher)]
    for remark in remarks:
        warnings.warn(remark, stacklevel=2)
    table = pd.DataFrame(rows, columns=["name", "value", "se"])
    curves = pd.DataFrame([row for case in cases for row in _curve_rows(case)])
    f_label, yield_label = _labels(loaded, names[0], settings)
    description = list(_description(loaded, names, settings, f_label, yield_label))
    return Refpoints(table, curves, description, remarks, f_label, yield_label)


def _with_operating_model(source: str | PathLike[str] | Scenario) -> str | PathLike[str] | Scenario:
    """An assessment alone is conditioned on itself."""
    found = draft(source, None).scenario
    path = Path(source.name if isinstance(source, Scenario) else source)
    is_fit = path.suffix.lower() == ".nc" and _is_stored_fit(path)
    if found.has_operating_models and not is_fit:
        return source
    own = {key: value for key, value in found.document.items() if key in ("format", "title", "run", "refpoints")}
    if is_fit:
        return Scenario(str(path), {**own, "conditioned_on": path.name}, Files(path.parent))
    document = {key: value for key, value in found.document.items() if key not in ("assessment", "variants")}
    return Scenario(found.name, {**document, "conditioned_on": path.name}, found.files)


def _is_stored_fit(path: Path) -> bool:
    with open_result(path) as stored:
        return bool(stored.attrs.get("kind") == "fit")


def _warn_of_idle_keys(settings: RefpointsSettings, changes: Mapping[str, Any]) -> None:
    if settings.error_autocorrelation and not settings.error_sd:
        warnings.warn("refpoints.error_autocorrelation: no effect, since `error_sd` is 0", stacklevel=3)
    for key, _ in (leaf for tree in nested(changes) for leaf in flattened(tree)):
        if key == ("run", "future_years"):
            warnings.warn("run.future_years: no effect, since `refpoints.years` takes its place", stacklevel=3)
        elif key == ("run", "keep") or key[0] in ("metrics", "objectives", "tune", "simtest"):
            warnings.warn(f"{'.'.join(key)}: no effect, since this command does not read it", stacklevel=3)


def _check_long_run(scenario: Scenario, settings: RefpointsSettings, oms: Sequence[str]) -> None:
    """What served for the scenario's own future may not serve for a longer one."""
    try:
        for om in oms:
            with_procedures(scenario, om, settings, ()).om(om)
    except InputError as error:
        remedy = f"the future here has {settings.years} years; give values by year as a table, whose last row holds"
        raise InputError(f"{error.problem} ({remedy})", error.place, error.file) from None


def _scales(scenario: Scenario, oms: Sequence[str]) -> tuple[float, Floats]:
    """An F to start the search from, and the highest that the fleets' caps allow, (om, region)."""
    usual, highest = [], []
    for om in oms:
        history, failures = sample_history(scenario, om)
        if history is None:
            raise RunError(f"the first replicates of operating model {om} all failed: {failures[0]}")
        model, reference = history.system.model, history.reference
        per_unit = reference.pattern * partial_f(model, schedule.fishing(model, model.axes.n_history - 1))
        highest.append(np.median(reference.highest_f * model.fleets_by_region(per_unit), axis=0))
        usual += np.median(np.fmin(reference.f_msy, 3 * reference.f_spr), axis=0).tolist()
    fished = [f for f in usual if f > 0]
    return float(np.median(fished)) if fished else 0.2, np.array(highest)


def _cases(scenario: Scenario, oms: Sequence[str], runs: Runs, highest: Floats) -> Iterator[_Case]:
    """The operating models together and, if there are several, each alone; by region."""
    weights = {om: scenario.om(om).weight for om in oms}
    groups = {"": weights if any(weights.values()) else dict.fromkeys(oms, 1.0)}
    groups |= {om: {om: 1.0} for om in oms if len(oms) > 1}
    regions = scenario.om(oms[0]).system.model.axes.regions
    for group, members in groups.items():
        for i, region in enumerate(regions):
            name = "/".join(filter(None, [group, region * (len(regions) > 1)]))
            cap = min(highest[oms.index(om), i] for om in members)
            yield _Case(name, partial(runs.curve, weights=members, region=i, highest=cap), cap)


def _search(runs: Runs, cases: Sequence[_Case], usual: float) -> None:
    """Add values of F, round by round, until no reference point asks for more."""
    highest = max(case.highest_f for case in cases)
    scale = float(f"{min(usual, highest / _FIRST_GRID[-1]) or usual:.2g}")
    targets = [(round(scale * multiple, 10), has_rule) for has_rule in (False, True) for multiple in _FIRST_GRID]
    for number in range(_MOST_ROUNDS):
        runs.add(targets, f"Simulating, round {number + 1}")
        targets = []
        for f, has_rule in (target for case in cases for target in _wanted(case)):
            known = [*runs.grid(has_rule), *(other for other, own in targets if own == has_rule)]
            if not np.isclose(known, f, rtol=NEAR, atol=0).any():
                targets.append((f, has_rule))
        if not targets:
            return


def _wanted(case: _Case) -> Iterator[Target]:
    risk = case.curve("risk")
    plain = [*points.wanted_for_yield(case.curve("yield"))]
    plain += [*points.wanted_for_risk(risk, LOW_RISK), *points.wanted_for_risk(risk, EVEN_RISK)]
    with_rule = points.wanted_for_risk(case.curve("risk", has_rule=True), LOW_RISK)
    for has_rule, values in ((False, plain), (True, with_rule)):
        yield from ((float(min(f, case.highest_f)), has_rule) for f in values)


def _points(case: _Case) -> dict[str, Floats]:
    risk = case.curve("risk")
    found = points.at_msy(case.curve("yield"))
    return found | {
        "f_p05": points.f_at_risk(risk, LOW_RISK),
        "f_p05_rule": points.f_at_risk(case.curve("risk", has_rule=True), LOW_RISK),
        "f_lim": points.f_at_risk(risk, EVEN_RISK),
        "ssb_msy": case.curve("ssb").at(found["f_msy"]),
        "risk_msy": risk.at(found["f_msy"]),
        "limit": case.curve("limit").values[:, 0],
        "trigger": case.curve("trigger").values[:, 0],
    }


def _curve_rows(case: _Case) -> Iterator[dict[str, Any]]:
    for has_rule in (False, True):
        curves = {measure: case.curve(measure, has_rule=has_rule) for measure in ("yield", "ssb", "risk")}
        for i, f in enumerate(curves["risk"].f):
            row = {"case": case.name, "rule": has_rule, "f": f}
            for measure, curve in curves.items():
                row |= {measure: curve.values[0, i], f"{measure}_se": points.error(curve.values[:, i])}
            yield row


def _labels(scenario: Scenario, om: str, settings: RefpointsSettings) -> tuple[str, str]:
    described = scenario.om(om)
    model, units = described.system.model, described.units
    ages = model.f_ages
    f_label = "F at a selectivity of 1" if ages is None else f"F, the mean over ages {ages[0]}-{ages[1]}"
    measure = yield_measure(model)
    unit = units.numbers if measure.unit == "numbers" else units.biomass
    return f_label, f"{settings.average} {counting.described(measure)} ({unit})"


def _description(
    scenario: Scenario, oms: Sequence[str], settings: RefpointsSettings, f_label: str, yield_label: str
) -> Iterator[str]:
    if scenario.settings.title:
        yield scenario.settings.title
    replicates = wording.counted(scenario.settings.run.replicates, "replicate")
    yield f"From the last {settings.counted} of {settings.years} years, in {replicates}. se is the Monte Carlo error."
    yield f"Yield is {yield_label}, against the intended {f_label}."
    if settings.error_sd:
        sd, rho = settings.error_sd, settings.error_autocorrelation
        yield f"Advice error has an sd of {sd:g}, and an autocorrelation of {rho:g}."
    else:
        yield "There is no advice error, which would raise the risks: see `refpoints.error_sd`."
    if settings.f is not None:
        yield "The errors leave out that of interpolating between the values of `refpoints.f`."
    if len(oms) > 1:
        yield "Values that name no operating model come from the weighted means of their yields and risks."
    if len(scenario.om(oms[0]).system.model.axes.regions) > 1:
        yield "All regions fish at the same F."
