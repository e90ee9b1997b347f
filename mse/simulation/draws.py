"""Each replicate's parameters: from distributions, from tables of draws, or jointly from an assessment."""

from collections.abc import Collection, Mapping

import numpy as np

from mse.base.errors import ReplicateError, RunError
from mse.base.types import Bools, Floats
from mse.chance.streams import Streams
from mse.estimation.interface import Estimate, FitStatus, joined
from mse.estimation.methods import build_method
from mse.observation.data import AmountsAtAge, System
from mse.population.model import Model
from mse.population.quantity import AGE, YEAR, Curve, Quantity, along
from mse.scenario.conditioning import Source
from mse.scenario.distributions import Uncertain
from mse.scenario.domain import Domain
from mse.scenario.scenario import OperatingModel, Scenario
from mse.simulation.changes import with_deviations, with_walks


def refuse(streams: Streams, impossible: Bools, reason: str, values: Floats | None = None) -> None:
    """Fail the replicates that drew an impossible stock. They are counted, and never drawn again."""
    impossible = np.broadcast_to(impossible, streams.replicates.shape)
    if impossible.any():
        found = np.broadcast_to(np.nan if values is None else values, impossible.shape)
        rows = np.flatnonzero(impossible)
        raise ReplicateError({int(streams.replicates[i]): f"impossible stock: {reason.format(found[i])}" for i in rows})


def fit_state(scenario: Scenario, source: Source) -> Mapping[str, Floats]:
    """Fits the assessment the first time that it is needed."""
    if source.state is not None:
        return source.state
    if source.digest not in scenario.fit_states:
        from mse.assessment.restarts import best_fit

        fit = best_fit(source.system, source.settings)
        if fit.status != FitStatus.CONVERGED:
            raise RunError(
                f"the assessment in {source.file} did not converge, so nothing can be conditioned on it; see `mse fit`"
            )
        scenario.fit_states[source.digest] = dict(fit.state)
    return scenario.fit_states[source.digest]


def drawn_model(scenario: Scenario, om: OperatingModel, streams: Streams) -> tuple[Model, Estimate | None]:
    """The model of these replicates, and the history that they take from an assessment, if any."""
    values, estimate, uncertain = {}, None, list(om.uncertain.values())
    if om.source is not None:
        estimate = _from_assessment(scenario, om.source, streams)

        def is_own(key: str) -> bool:
            """Whether the scenario sets it, in place of the assessment."""
            return any(f"{path}.".startswith(f"{key}.") for path in om.own_keys)

        values = {key: _held(drawn, om.system.model) for key, drawn in estimate.values.items() if not is_own(key)}
        values |= _future_scales(om.system, values)
        redrawn = om.source.redrawn.keys() - values.keys()  # What a refit gives has the draw in it.
        uncertain = [one for one in uncertain if one.key.startswith("future.") or is_own(one.key) or one.key in redrawn]
    model = _with_draws(om.system.model.with_values(values), uncertain, streams)
    model = with_deviations(model, streams, 0 if estimate is None else model.axes.n_history)
    for number, domain in om.deviating.items():
        _refuse_outside(streams, number.key, domain, model.evaluate(number))
    if estimate is None:
        model = with_walks(model, streams, slice(1, model.axes.n_history))
    return model, estimate


def _with_draws(model: Model, uncertain: Collection[Uncertain], streams: Streams) -> Model:
    values = {}
    for one in uncertain:
        drawn = one.draw(streams)
        _refuse_outside(streams, one.key, one.domain, drawn)
        values[one.key] = drawn / one.median if one.key.endswith(".times") else drawn
    model = model.with_values(values)
    for whole, domain in dict.fromkeys(one.part_of for one in uncertain if one.part_of):
        _check_whole(model, whole, domain, streams)
    return model


def _refuse_outside(streams: Streams, key: str, domain: Domain, values: Floats) -> None:
    """`values` have the replicate first. NaN is a gap in a table, not a fault."""
    values = values.reshape(len(values), -1)
    outside = ~(domain.holds(values) | np.isnan(values))
    first = values[np.arange(len(values)), outside.argmax(axis=1)]
    refuse(streams, outside.sum(axis=1) > 0, f"{key} was drawn as {{:g}}, expected {domain}", first)


def _check_whole(model: Model, whole: Quantity, domain: Domain, streams: Streams) -> None:
    """Parameters that are each possible may still give a curve or table that is not."""
    if isinstance(whole, Curve) and "at95" in whole.form.parameters and not whole.varying:
        at50, at95 = whole.current(model.values).T[:2]
        refuse(streams, at95 <= at50, f"{whole.key}.at95 was drawn at or below at50")
    if not whole.by_length:
        _refuse_outside(streams, whole.key, domain, model.evaluate(whole))
    elif model.axes.length_edges is not None:
        _refuse_outside(
            streams, whole.key, domain, whole.evaluate(model.values, along(AGE, model.axes.length_midpoints))
        )


def _around_the_fit(scenario: Scenario, source: Source, streams: Streams) -> Estimate:
    state, memo = fit_state(scenario, source), source.system.model.memo
    if ("method", source.digest) not in memo:
        memo["method", source.digest] = build_method(source.system, source.settings)
    method = memo["method", source.digest]
    normals = streams.normal("assessment", 0, method.draw_size(state)) * source.uncertainty
    with np.errstate(all="ignore"):
        estimate: Estimate = method.draw(source.system.observed, state, normals)
    return estimate


def _around_own_refits(source: Source, streams: Streams) -> Estimate:
    from mse.simulation.refits import refitted

    values = _with_draws(source.system.model, source.redrawn.values(), streams).values
    estimates, failures = [], {}
    for i, replicate in enumerate(streams.replicates.tolist()):
        own = {key: values[key][i : i + 1] for key in source.redrawn}
        found = refitted(source, own, Streams(streams.seed, streams.replicates[i : i + 1]))
        if isinstance(found, str):
            failures[replicate] = f"impossible stock: {found}"
        else:
            estimates.append(found)
    if failures:
        raise ReplicateError(failures)
    return joined(estimates)


def _from_assessment(scenario: Scenario, source: Source, streams: Streams) -> Estimate:
    estimate = _around_own_refits(source, streams) if source.redrawn else _around_the_fit(scenario, source, streams)
    refuse(
        streams,
        estimate.status != FitStatus.CONVERGED,
        "the draw from the assessment lies outside what its model allows",
    )
    for name, drawn in {"numbers at age": estimate.numbers, "F": estimate.f}.items():
        unsound = (~np.isfinite(drawn) | (drawn < 0)).reshape(len(drawn), -1).sum(axis=1) > 0
        refuse(streams, unsound, f"the draw from the assessment has negative or infinite {name}")
    return estimate


def _future_scales(system: System, fitted: Mapping[str, Floats]) -> dict[str, Floats]:
    """Catch is misreported as fitted in history, and after that as given."""
    is_past = along(YEAR, range(len(system.model.axes.years))) < system.model.axes.n_history
    scales = [series.scale for series in system.series if isinstance(series, AmountsAtAge)]
    return {q.key: np.where(is_past, fitted[q.key], q.evaluate({})) for q in scales if q.key in fitted}


def _held(values: Floats, model: Model) -> Floats:
    """A field over the years of the fit, carried on into the future."""
    if np.ndim(values) < 5 or values.shape[YEAR] == 1:
        return values
    return values[:, np.minimum(np.arange(len(model.axes.years)), values.shape[YEAR] - 1)]
