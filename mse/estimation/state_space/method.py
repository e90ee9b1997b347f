"""The state-space estimator, as `mse fit`, conditioning and the loop use it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Bools, Floats
from mse.estimation.interface import Estimate, Fit, FitStatus
from mse.estimation.state_space import outputs, uncertainty
from mse.estimation.state_space.design import Design
from mse.estimation.state_space.laplace import TIGHTEST
from mse.estimation.state_space.observations import sample
from mse.estimation.state_space.optimiser import Optimum
from mse.estimation.state_space.parameters import matches
from mse.estimation.state_space.scope import check_scope
from mse.estimation.state_space.settings import StateSpaceSettings
from mse.estimation.state_space.solving import Solution, centred, cold_start, solve_cold, solve_from, solve_warm
from mse.observation.data import Data, System
from mse.population.model import Model
from mse.population.quantity import Number, Quantity

HELD = "held."
"""In `Fit.state`, the prefix of the quantities that `fixed` changed in the model."""


class StateSpace:
    """See `mse.estimation.interface.AgeStructuredMethod`, and docs/state-space.md for the model."""

    def __init__(self, system: System, settings: StateSpaceSettings) -> None:
        check_scope(system, settings)
        self.system, self.settings = system, settings
        self._designs: dict[int, Design] = {}
        self._previous: dict[int, tuple[Floats, Floats]] = {}
        self.design = self._design(0)

    def starting_values(self, data: Data) -> dict[str, float]:
        parameters, found = self.design.parameters, sample(self.design, data)
        values = parameters.natural(cold_start(self.design, found, {})[0] if found.enough else parameters.start)
        return {parameters.names[i]: float(values[i]) for i in np.flatnonzero(parameters.estimated)}

    def fit(
        self, data: Data, start: Mapping[str, float] | None = None, fixed: Mapping[str, float] | None = None
    ) -> Fit:
        """`fixed` also takes the keys of numbers that are not estimated, and `KEY.times` for any quantity."""
        names, fixed = self.design.parameters.names, fixed or {}
        held = {key: np.array([float(v)]) for key, v in fixed.items() if not any(matches(key, n) for n in names)}
        design, fixed = self._holding(held), {key: value for key, value in fixed.items() if key not in held}
        parameters, found = design.parameters, sample(design, data)
        free = parameters.estimated & ~parameters.overridden(parameters.start, fixed)[1]
        if not found.enough:
            return _failed(design, data, free, FitStatus.TOO_LITTLE_DATA)
        given = {**(start or {}), **fixed}
        complete = parameters.overridden(parameters.start, given)[1][free].all()
        solution = solve_from(design, found, given, free) if complete else None
        if not (solution and solution.optimum.converged):
            solution = solve_cold(design, found, given, free)
        if _status(solution.optimum) == FitStatus.NOT_FINITE:
            return _failed(design, data, free, FitStatus.NOT_FINITE)
        return _diagnosed(solution, data, free, held)

    def estimate(self, data: Data) -> Estimate:
        replicates = max((len(values) for *_, values in data.entries()), default=1)
        solved: dict[tuple[int, bytes], Solution] = {}
        with np.errstate(all="ignore"):
            found = [self._estimate_one(r, data.select(slice(r, r + 1)), solved) for r in range(replicates)]
        values = {key: np.concatenate([one.values[key] for one in found]) for key in found[0].values}
        by_year = (
            np.concatenate([getattr(one, name) for one in found]) for name in ("f", "ssb", "spawners", "recruits")
        )
        numbers = np.concatenate([one.numbers[:, -1:] for one in found])
        return Estimate(np.concatenate([one.status for one in found]), values, numbers, *by_year)

    def draw_size(self, state: Mapping[str, Floats]) -> int:
        return len(state["root"]) + state["states"].size

    def draw(self, data: Data, state: Mapping[str, Floats], normals: Floats) -> Estimate:
        held = {key.removeprefix(HELD): np.ravel(value) for key, value in state.items() if key.startswith(HELD)}
        design = self._holding(held)
        theta, states = uncertainty.draw(design, state, normals)
        with np.errstate(all="ignore"):
            drawn = outputs.as_estimate(design, np.zeros(len(theta), int), theta, states, state["fished"])
        finite = np.isfinite(drawn.ssb + drawn.f).all(axis=(1, 2))
        values = {**drawn.values, **{key: np.repeat(value, len(theta)) for key, value in held.items()}}
        return replace(drawn, status=np.where(finite, FitStatus.CONVERGED, FitStatus.NOT_FINITE), values=values)

    def _estimate_one(self, r: int, data: Data, solved: dict[tuple[int, bytes], Solution]) -> Estimate:
        """A warm start that fails is followed by a cold one. `solved` holds the latest cold fit, by its data:
        in the first year, all replicates may have the same real data."""
        design = self._design(r)
        found, free, solution = sample(design, data), design.parameters.estimated, None
        if found.enough and r in self._previous:
            solution = solve_warm(design, found, *self._previous[r])
        if found.enough and not (solution and solution.optimum.converged):
            key = id(design), b"".join(values.tobytes() for *_, values in data.entries())
            solution = solved.get(key) or solve_cold(design, found, {}, free)
            solved.clear()
            solved[key] = solution
        status = _status(solution.optimum) if solution else FitStatus.TOO_LITTLE_DATA
        theta, states = design.parameters.start, np.full((len(data.years), design.n_ages + 1), np.nan)
        if solution and status == FitStatus.CONVERGED:
            theta, states = _with_unfitted_surveys(solution), solution.laplace.states
            self._previous[r] = theta, states
        return outputs.as_estimate(design, np.array([status]), theta[None], states[None], found.fished)

    def _design(self, r: int) -> Design:
        """Replicates share one design, unless the model's values differ between them."""
        model = self.system.model
        r = r if any(len(values) > 1 for values in model.values.values()) else 0
        if r not in self._designs:
            own = {key: values[r : r + 1] if len(values) > 1 else values for key, values in model.values.items()}
            self._designs[r] = Design(model.with_values(own), self.system.series, self.settings)
        return self._designs[r]

    def _holding(self, held: Mapping[str, Floats]) -> Design:
        if not held:
            return self.design
        model = self.design.model
        keys = {key for part in (*_parts(model), *self.system.series) for key in _keys(part)}
        for key in held.keys() - keys:
            self.design.parameters.overridden(self.design.parameters.start, {key: 1.0})
        for key in (key for key, value in held.items() if not 0 <= value[0] < np.inf):
            raise InputError(f"found {held[key][0]:g}, expected a finite value of 0 or more", key)
        return Design(model.with_values(held), self.system.series, self.settings)


def _parts(model: Model) -> tuple[object, ...]:
    return model.biology, model.biology.growth, model.recruitment, *model.fleets, *model.surveys


def _keys(part: object) -> Iterator[str]:
    """The keys under which one number can replace or multiply a quantity in a part of the model."""
    for quantity in vars(part).values() if part else ():
        if isinstance(quantity, Quantity):
            yield from (quantity.key, f"{quantity.key}.times")
            for leaf, _ in quantity.leaves():
                yield from [leaf.key] if isinstance(leaf, Number) else []
                yield from (f"{leaf.key}.{name}" for name in getattr(getattr(leaf, "form", None), "parameters", ()))


def _status(optimum: Optimum) -> FitStatus:
    if not np.isfinite(optimum.value):
        return FitStatus.NOT_FINITE
    return FitStatus.CONVERGED if optimum.converged else FitStatus.NOT_CONVERGED


def _with_unfitted_surveys(solution: Solution) -> Floats:
    """The parameters, with the catchability of each index of weight 0 set to suit the fit."""
    parameters, theta = solution.design.parameters, solution.optimum.theta
    unfitted = parameters.from_data & ~parameters.estimated
    return centred(solution.design, solution.sample, solution.laplace, theta, unfitted) if unfitted.any() else theta


def _named(design: Design, chosen: Bools) -> tuple[str, ...]:
    return tuple(design.parameters.names[i] for i in np.flatnonzero(chosen))


def _failed(design: Design, data: Data, free: Bools, status: FitStatus) -> Fit:
    n, blank = int(free.sum()), np.full(len(data.years), np.nan)
    series = {name + suffix: blank for name in ("ssb", "recruits", "f") for suffix in ("", "_se")}
    estimates, covariance, nothing = np.full(n, np.nan), np.full((n, n), np.nan), Data(data.years)
    nll, names = {"laplace": np.nan}, _named(design, free)
    return Fit(status, np.nan, 0, nll, names, estimates, covariance, (), (), series, nothing, nothing, None)


def _diagnosed(solution: Solution, data: Data, free: Bools, held: Mapping[str, Floats]) -> Fit:
    optimum, laplace, design, found = solution
    parameters, fished = design.parameters, found.fished
    theta = _with_unfitted_surveys(solution)
    on_bound = free & ((theta <= parameters.low) | (theta >= parameters.high))
    laplace.evaluate(theta, TIGHTEST)
    spread = uncertainty.spread(laplace, theta, free & ~on_bound)
    laplace.evaluate(theta)
    status = _status(optimum) if spread.minimum else FitStatus.NOT_CONVERGED
    states = laplace.states
    estimate = outputs.as_estimate(design, np.array([status]), theta[None], states[None], fished)
    predicted = outputs.predictions(solution, data.years)
    series = {"catch": predicted.catch[design.fleet.name].T}
    series |= zip(design.summaries, np.exp(laplace.read(design.summaries.values())).T, strict=True)
    series["f"] = series["f"] * fished
    for name, log_se in uncertainty.log_standard_errors(design, laplace, theta, spread).items():
        series[f"{name}_se"] = series[name] * log_se
    series |= {f"region_{name}": series[name][:, None] for name in ("ssb", "ssb_se")}
    values = parameters.natural(theta)
    root = np.where(spread.unidentified, np.nan, spread.root * np.where(parameters.logged, values, 1.0))[:, free]
    state = {"parameters": theta, "states": states, "fished": fished, "root": spread.root, "response": spread.response}
    state |= {"factors": laplace.factors.copy(), **{HELD + key: value for key, value in held.items()}}
    return Fit(
        status=status,
        max_gradient=optimum.max_gradient,
        iterations=optimum.iterations,
        nll=outputs.components(solution, theta),
        names=_named(design, free),
        estimates=values[free],
        covariance=root.T @ root,
        on_bound=_named(design, on_bound),
        unidentified=_named(design, spread.unidentified),
        series=series,
        predicted=predicted,
        residuals=outputs.residuals(solution, data.years),
        estimate=replace(estimate, values={**estimate.values, **held}),
        state=state,
    )
