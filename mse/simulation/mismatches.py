"""Where an operating model disagrees with its own reference points or real data, and by how much.

These need a sample of its history, which is simulated only if some setting gives cause.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from mse.base.types import Floats
from mse.chance.streams import Streams
from mse.management.allocation import stated_shares
from mse.management.control_checks import open_fleets
from mse.management.regulator import stated_regulations
from mse.management.rules import FortyTen, Tier3
from mse.management.settings import Control
from mse.observation.data import Amounts, Composition, Series, System
from mse.observation.expected import Scene
from mse.population import schedule
from mse.population.ageing import NO_MOVEMENT
from mse.population.counting import WORDS, data_match_tac
from mse.population.equilibrium import equilibrium, with_mean_survival
from mse.population.equilibrium_kernel import Regime
from mse.population.model import Model
from mse.population.parts import Measure
from mse.population.reference import ReferencePoints
from mse.population.regulations import regulated
from mse.scenario.scenario import OperatingModel, Scenario
from mse.simulation.control_warnings import AGE_STRUCTURED
from mse.simulation.design_warnings import Finding, states_f
from mse.simulation.draws import drawn_model
from mse.simulation.history import History, sample_history
from mse.simulation.recruitment import bias_correction

_NOTABLE = 0.05
"""The gap between a reference point and the truth that is warned of."""
_FAR = 1.5
"""The factor between real and simulated amounts that is warned of, if chance cannot explain it."""
_MISPLACED = 0.25
"""Likewise, the share of the fish in real samples that are of other ages or lengths than the model's."""
_OFTEN = 0.25
"""The share of fitted curves at a bound that is warned of."""
_NEARLY_ALL = 0.9
_RECENT = 3
_HIGH_SELECTIVITY = 1.25


def mismatches(scenario: Scenario, om: str, procedures: Sequence[str]) -> Iterator[Finding]:
    described = scenario.om(om)

    @cache
    def sample() -> History | None:
        return sample_history(scenario, om, real_data=False)[0]

    if any(described.system.observed.entries()) and (history := sample()):
        yield from _real_data(described.system, history)
    if described.source and described.source.uncertainty and not described.source.redrawn and (history := sample()):
        yield from _draws_beside_fit(history)
    if procedures and _may_drift(described) and (history := sample()):
        yield from _unfished_level(history)
    if described.future.section.recruitment.fit and (history := sample()):
        yield from _fitted_curve(history)
    for name in procedures:
        yield from _split_of_catch(scenario, described.system.model, name, sample)
        yield from _moved_by_controls(scenario, name, sample)
        for control in scenario.procedure(name).all_controls:
            if isinstance(control.rule, FortyTen | Tier3):
                yield from _not_dead_catch(described.system.model, control, sample)
            if described.system.model.f_ages is None and states_f(control.rule):
                yield from _selectivity_scale(described, control.place, sample)


def _draws_beside_fit(history: History) -> Iterator[Finding]:
    """Draws are symmetric in log recruits. Where the data hardly fix single cohorts, they hold too many fish."""
    om, axes = history.om, history.system.model.axes
    assert om.source is not None
    at_estimates = replace(om, source=replace(om.source, uncertainty=False))
    first = Streams(history.streams.seed, history.streams.replicates[:1])
    fitted = drawn_model(history.scenario, at_estimates, first)[1]
    assert fitted is not None
    with np.errstate(all="ignore"):
        ratios = axes.by_region(history.outputs["history_ssb"])[:, -1] / axes.by_region(fitted.ssb)[:, -1]
    medians = np.where((ratios > 1).mean(axis=0) >= _NEARLY_ALL, np.median(ratios, axis=0), 1.0)
    if (largest := medians.max()) > _FAR:
        place = f" in {axes.regions[medians.argmax()]}" if len(axes.regions) > 1 else ""
        problem = f"the draws around the fit end history with about {largest:.1f} times its SSB{place}"
        yield "conditioned_on.uncertainty", f"{problem}, since its data say too little for them; consider false"


def _may_drift(om: OperatingModel) -> bool:
    model = om.system.model
    if om.source or model.evaluate(model.biology.survival_sd).any() or "survival_sd" in om.future.quantities:
        return True
    section = om.future.section.recruitment
    if bias_correction(model, section) != "none":
        return False
    if section.fit:
        return True
    sigma = model.evaluate(om.future.quantities.get("recruitment.sigma", model.recruitment.sigma))
    return bool(np.exp(sigma.max() ** 2 / 2) > 1 + _NOTABLE)


def _unfished_level(history: History) -> Iterator[Finding]:
    """Noise with a median of 1 has a mean above 1, which reference points may not allow for."""
    model, reference = history.system.model, history.reference
    held, last = reference.regime, len(model.axes.years) - 1

    def times_ssb0(other: Regime) -> float:
        with np.errstate(all="ignore"):
            state = equilibrium(model, other)
            ratio = state.ssb.sum(axis=1) / equilibrium(model, held).ssb.sum(axis=1)
        has_limit = (ratio > 0) & (state.numbers.reshape(len(state.numbers), -1) >= 0).all(axis=1)
        return float(np.median(np.where(has_limit, ratio, np.inf)))

    correction = model.biology.survival_bias_correction
    if correction != "mean":
        movement = schedule.movement(model, int(reference.years(model.reference.biology_years)[-1]))
        plain = held._replace(movement=NO_MOVEMENT if movement is None else movement)
        ratio = times_ssb0(with_mean_survival(model, last, plain))
        if abs(ratio - 1) > _NOTABLE:
            level = "grows without limit" if np.isinf(ratio) else f"settles at about {ratio:.2f} times ssb0"
            problem = f"with {correction!r} and this noise in survival, mean unfished SSB {level}, which skews risks"
            yield "population.survival_bias_correction", f"{problem}. With 'mean' the two agree"
    section = history.om.future.section.recruitment
    if bias_correction(model, section) == "none" and section.curve not in ("mean", "resample"):
        stated = history.om.future.quantities.get("recruitment.sigma")
        if history.curve_fit and not stated:
            sigma = history.curve_fit.sigma
        else:
            sigma = model.by_stock(stated or model.recruitment.sigma)[:, -1]
        ratio = times_ssb0(held._replace(curve=held.curve.times(np.exp(sigma**2 / 2))))
        if ratio > 1 + _NOTABLE:
            problem = f"with 'none', mean unfished SSB settles at about {ratio:.2f} times ssb0"
            yield "recruitment.bias_correction", f"{problem}. With 'mean' or 'median' the two agree"


def _fitted_curve(history: History) -> Iterator[Finding]:
    """Pairs that do not show the curve's bend leave it at a bound, which then decides the results."""
    fit, stocks = history.curve_fit, history.system.model.axes.stocks
    assert fit is not None
    problems = (
        (fit.too_straight, "rises throughout the pairs, so they do not say how large the stock can grow"),
        (fit.too_flat, "is level throughout the pairs, so they do not say at what SSB it falls"),
    )
    for at_bound, problem in problems:
        for stock, share in zip(stocks, at_bound.mean(axis=0), strict=True):
            if share > _OFTEN:
                whose = f" of stock {stock}" * (len(stocks) > 1)
                remedy = 'Try other `years`, or "hockey_stick" with a `break_point`'
                yield (
                    "future.recruitment.fit",
                    f"in about {share:.0%} of replicates, recruitment{whose} {problem}. {remedy}",
                )


def _split_of_catch(
    scenario: Scenario, model: Model, name: str, sample: Callable[[], History | None]
) -> Iterator[Finding]:
    procedure = scenario.procedure(name)
    shares = stated_shares(procedure.settings, model)
    if shares is not None and procedure.estimators and (history := sample()):
        if gap := _gap(history.reference.with_catch_shares(shares), history.reference):
            problem = f"its advice assumes them: {gap} of history's split, which metrics use"
            yield f"procedures.{name}.fleet_shares", problem


def _moved_by_controls(scenario: Scenario, name: str, sample: Callable[[], History | None]) -> Iterator[Finding]:
    procedure = scenario.procedure(name)
    levels = {level for control in procedure.all_controls for level in control.needs()} - {"ssb", "biomass", "ssb0"}
    if not (procedure.has_controls and levels and (history := sample())):
        return
    methods = {scenario.estimator(history.om.name, own).settings.method for own in procedure.estimators}
    if methods & {"perfect", "shortcut", *AGE_STRUCTURED}:
        model, usual = history.system.model, history.reference
        regulations = stated_regulations(procedure, model).as_in(int(model.axes.years[-1]))
        if gap := _gap(usual.under(regulated(usual.model, regulations), open_fleets(procedure, model)[None]), usual):
            problem = f"its reference points allow for its size limits and closures: {gap} without them"
            yield f"procedures.{name}", f"{problem}, which metrics use"


def _gap(own: ReferencePoints, usual: ReferencePoints) -> str:
    """In words, if it is notable."""
    with np.errstate(all="ignore"):
        f_msy, ssb_msy = (_farthest(getattr(own, x) / getattr(usual, x)) for x in ("f_msy", "ssb_msy"))
    is_notable = max(abs(f_msy - 1), abs(ssb_msy - 1)) > _NOTABLE
    return f"{f_msy:.2f} times the FMSY and {ssb_msy:.2f} times the SSB at MSY" * bool(is_notable)


def _not_dead_catch(model: Model, control: Control, sample: Callable[[], History | None]) -> Iterator[Finding]:
    """At home, these rules limit landings plus dead discards."""
    dead = Measure("dead_catch", model.tac.unit)
    if all(data_match_tac(model, replace(f, data=dead)) for f in model.fleets):
        return
    if (history := sample()) is None:
        return
    last, f = history.populations[-2], history.reference.usual_f
    year = last.fish(f)
    landed = year.fishing.landed if dead.unit == "numbers" else year.fishing.landed_weight
    per_fish = landed + schedule.counted_discards(last.model, last.t, last.length, dead)
    scene = Scene(last.model, last.t, year, last.length)
    killed = np.sum([scene.total(k, per_fish[:, k]) for k in range(len(model.fleets))], axis=0)
    ratio = np.median(year.catch.sum(axis=1) / np.maximum(killed, 1e-300))
    if abs(ratio - 1) > 0.02:
        problem = f"{control.rule.type} is a rule for dead catch, but the TAC counts {WORDS[model.tac.counts]}"
        effect = f"so its advice is about {ratio:.2f} times the ABC"
        yield f"{control.place}.rule", f'{problem}, {effect}. With tac.counts = "dead_catch" the two agree'


def _selectivity_scale(
    described: OperatingModel, place: str, sample: Callable[[], History | None]
) -> Iterator[Finding]:
    """A rule that gives F as a number means little where selectivity rises well above 1."""
    model = described.system.model
    if described.source and (history := sample()):
        model = history.system.model
    highest = np.median(schedule.fishing(model, model.axes.n_history - 1).dead.max(axis=(1, 2, 3, 4)))
    if highest > _HIGH_SELECTIVITY:
        problem = f"its F is that at a selectivity of 1, and the most selected age gets {highest:.3g} times as much"
        yield f"{place}.rule", f"{problem}; if a mean over ages is meant, set `population.f_ages`"


def _farthest(ratios: Floats) -> float:
    """Of the regions' medians, from 1."""
    medians = np.nan_to_num(np.median(ratios, axis=0), nan=1.0)
    return float(medians[np.abs(medians - 1).argmax()])


def _real_data(real: System, history: History) -> Iterator[Finding]:
    for series in history.system.series:
        observed, simulated = real.observed.of(series), history.data.of(series)
        if observed is None or simulated is None or series.source in real.observed.catch_bounds:
            continue
        if isinstance(series, Composition) and series.kind != "ages_at_length":
            yield from _other_fish(series, observed[0], simulated)
        elif isinstance(series, Amounts):
            yield from _other_level(series, observed[0], simulated, real.observed.years)


def _other_level(series: Series, observed: Floats, simulated: Floats, years: np.ndarray) -> Iterator[Finding]:
    """Over all years, and over the last few, where simulated values will carry on from the real ones."""
    with np.errstate(all="ignore"):
        logs = np.log(observed / simulated).reshape(len(simulated), len(years), -1)
    known = np.isfinite(logs)
    rows = np.flatnonzero(known.any(axis=(0, 2)))
    for chosen in (rows, rows[-_RECENT:]) if rows.size else ():
        counts = np.maximum(known[:, chosen].sum(axis=(1, 2)), 1)
        by_replicate = np.where(known, logs, 0.0)[:, chosen].sum(axis=(1, 2)) / counts
        gap = np.median(by_replicate)
        if abs(gap) > max(np.log(_FAR), 2 * by_replicate.std()):
            span = f"{years[chosen[0]]}-{years[chosen[-1]]}"
            problem = f"in {span} it is {np.exp(gap):.3g} times what the model's history gives"
            yield f"{series.key}.observed", f"{problem}, so simulated data will not carry on from it"
            return


def _other_fish(series: Composition, observed: Floats, simulated: Floats) -> Iterator[Finding]:
    both = (np.nansum(observed, axis=(1, 2)) > 0) & (np.nansum(simulated, axis=(0, 2, 3)) > 0)
    if not both.any():
        return

    def mean_shares(counts: Floats) -> Floats:
        by_bin = np.nansum(np.where(np.isnan(observed), 0.0, counts)[both], axis=1)
        shares = by_bin / np.maximum(by_bin.sum(axis=1, keepdims=True), 1e-300)
        return np.bincount(series.groups, shares.mean(axis=0)).astype(float)

    misplaced = np.abs(mean_shares(observed) - mean_shares(np.nansum(simulated, axis=0))).sum() / 2
    if misplaced > _MISPLACED:
        bins = series.kind.removeprefix("discard_")
        problem = f"{misplaced:.0%} of its fish are of other {bins} than the model's history gives"
        yield f"{series.key}.observed", f"{problem}, so simulated samples will not carry on from it"
