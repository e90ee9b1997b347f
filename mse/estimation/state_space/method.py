"""The state-space estimator, as `mse fit`, conditioning and the loop use it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Bools, Floats
from mse.estimation.interface import Estimate, Fit, FitStatus, count_replicates, joined
from mse.estimation.state_space import outputs, uncertainty
from mse.estimation.state_space.design import Design
from mse.estimation.state_space.observations import sample
from mse.estimation.state_space.scope import check_scope
from mse.estimation.state_space.settings import StateSpaceSettings
from mse.estimation.state_space.solving import (
    Solution,
    WarmStart,
    better,
    is_doubtful,
    solve_cold,
    solve_from,
    solve_warm,
)
from mse.estimation.state_space.starts import cold_start
from mse.fitting.parameters import matching
from mse.observation.data import Data, System
from mse.population.model import Model
from mse.population.quantity import Number, Quantity

HELD = "held."
"""In `Fit.state`, the prefix of the quantities that `fixed` changed in the model."""


class StateSpace:
    """See `mse.estimation.interface.AgeStructuredMethod`, and docs/state-space.md for the model."""

    def __init__(self, system: System, settings: StateSpaceSettings) -> None:
        check_scope(system, settings)
        self.system = system
        self.settings = settings
        self._designs: dict[int, Design] = {}
        self._previous: dict[int, WarmStart] = {}
        self.design = self._design(0)

    def starting_values(self, data: Data) -> dict[str, float]:
        table = self.design.table
        found = sample(self.design, data)
        theta = cold_start(self.design, found, table.start)[0] if found.enough else table.start
        return table.by_name(theta, table.estimated)

    def fit(
        self, data: Data, start: Mapping[str, float] | None = None, fixed: Mapping[str, float] | None = None
    ) -> Fit:
        """`fixed` also takes the keys of numbers that are not estimated, and `KEY.times` for any quantity."""
        fixed = fixed or {}
        names = self.design.table.positions
        held = {key: np.array([float(value)]) for key, value in fixed.items() if not matching(key, names)}
        design = self._holding(held)
        theta, is_set, is_fixed = design.table.overridden(start or {}, {k: fixed[k] for k in fixed if k not in held})
        free = design.table.estimated & ~is_fixed
        found = sample(design, data)
        if not found.enough:
            return _failed(design, data, free, FitStatus.TOO_LITTLE_DATA)
        solution = solve_from(design, found, theta, free, is_set) if is_set[free].all() else None
        if not (solution and solution.status == FitStatus.CONVERGED):
            solution = solve_cold(design, found, theta, free, is_set)
        if solution.status == FitStatus.NOT_FINITE:
            return _failed(design, data, free, FitStatus.NOT_FINITE)
        return _diagnosed(solution, data, free, held)

    def estimate(self, data: Data) -> Estimate:
        replicates = count_replicates(data)
        solved: dict[tuple[int, bytes], Solution] = {}
        with np.errstate(all="ignore"):
            found = [self._estimate_one(r, data.select(slice(r, r + 1)), solved) for r in range(replicates)]
        return joined([replace(one, numbers=one.numbers[:, -1:]) for one in found])

    def draw_size(self, state: Mapping[str, Floats]) -> int:
        return len(state["root"]) + state["states"].size

    def draw(self, data: Data, state: Mapping[str, Floats], normals: Floats) -> Estimate:
        held = {key.removeprefix(HELD): np.ravel(value) for key, value in state.items() if key.startswith(HELD)}
        design = self._holding(held)
        theta, states = uncertainty.draw(design, state, normals)
        fished = state["fished"].reshape(states.shape[1], -1)
        with np.errstate(all="ignore"):
            drawn = outputs.as_estimate(design, np.zeros(len(theta), int), theta, states, fished)
        finite = np.isfinite(drawn.ssb + drawn.f).all(axis=(1, 2))
        values = {**drawn.values, **{key: np.repeat(value, len(theta)) for key, value in held.items()}}
        return replace(drawn, status=np.where(finite, FitStatus.CONVERGED, FitStatus.NOT_FINITE), values=values)

    def _estimate_one(self, r: int, data: Data, solved: dict[tuple[int, bytes], Solution]) -> Estimate:
        """A warm start that is doubtful is followed by a cold one. `solved` holds the latest cold fit, by its data:
        in the first year, all replicates may have the same real data."""
        design = self._design(r)
        found = sample(design, data)
        solution = None
        if found.enough and r in self._previous:
            solution = solve_warm(design, found, self._previous[r])
        if found.enough and (solution is None or is_doubtful(solution)):
            key = id(design), b"".join(values.tobytes() for *_, values in data.entries())
            cold = solved.get(key) or solve_cold(design, found, design.table.start, design.table.estimated)
            solved.clear()
            solved[key] = cold
            solution = better(cold, solution) if solution and solution.status == FitStatus.CONVERGED else cold
        status = solution.status if solution else FitStatus.TOO_LITTLE_DATA
        theta = design.table.start
        states = np.full((len(data.years), design.fields.joint.states_per_year), np.nan)
        if solution and status in (FitStatus.CONVERGED, FitStatus.SCALE_NOT_FIXED):
            theta, states = solution.theta, solution.laplace.states
        if solution and status == FitStatus.CONVERGED:
            self._previous[r] = WarmStart(theta, states, solution.curvature)
        elif status == FitStatus.SCALE_NOT_FIXED:
            self._previous.pop(r, None)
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
            matching(key, self.design.table.positions, place="")
        for key in (key for key, value in held.items() if not 0 <= value[0] < np.inf):
            raise InputError(f"found {held[key][0]:g}, expected a finite value of 0 or more", key)
        return Design(model.with_values(held), self.system.series, self.settings)


def _parts(model: Model) -> tuple[object, ...]:
    walks = (fleet.f_walk for fleet in model.fleets)
    return model.biology, model.biology.growth, model.recruitment, *model.fleets, *walks, *model.surveys


def _keys(part: object) -> Iterator[str]:
    """The keys under which one number can replace or multiply a quantity in a part of the model."""
    for quantity in vars(part).values() if part else ():
        if isinstance(quantity, Quantity):
            yield from (quantity.key, f"{quantity.key}.times")
            for leaf, _ in quantity.leaves():
                yield from [leaf.key] if isinstance(leaf, Number) else []
                yield from (f"{leaf.key}.{name}" for name in getattr(getattr(leaf, "form", None), "parameters", ()))


def _failed(design: Design, data: Data, free: Bools, status: FitStatus) -> Fit:
    n = int(free.sum())
    blank = np.full(len(data.years), np.nan)
    return Fit(
        status=status,
        max_gradient=np.nan,
        iterations=0,
        nll={"laplace": np.nan},
        names=design.table.names(free),
        estimates=np.full(n, np.nan),
        covariance=np.full((n, n), np.nan),
        on_bound=(),
        unidentified=(),
        series={name + suffix: blank for name in design.summaries for suffix in ("", "_se")},
        predicted=Data(data.years),
        residuals=Data(data.years),
        estimate=None,
    )


def _diagnosed(solution: Solution, data: Data, free: Bools, held: Mapping[str, Floats]) -> Fit:
    design, found, laplace, theta, outcome, status, *_ = solution
    table = design.table
    on_bound = free & ((theta <= table.lower) | (theta >= table.upper))
    spread = uncertainty.spread(design, laplace, theta, free & ~on_bound, found.is_censored)
    if status == FitStatus.CONVERGED and not spread.is_minimum:
        status = FitStatus.NOT_CONVERGED
    laplace.evaluate(theta)
    estimate = outputs.as_estimate(design, np.array([status]), theta[None], laplace.states[None], found.fished)
    predicted = outputs.predictions(solution, data.years)
    series = dict(zip(design.summaries, outputs.unlogged(laplace.read(design.summaries.values())).T, strict=True))
    series |= {f"{name}_se": series[name] * log_se for name, log_se in spread.log_se.items()}
    series |= {f"region_{name}": series[name][:, None] for name in ("ssb", "ssb_se")}
    series["catch"] = np.column_stack([predicted.catch[name][0] for name in design.model.fleet_names])
    root = np.where(spread.unidentified, np.nan, spread.root * table.slopes(theta))[:, free]
    state = {"parameters": theta, "states": laplace.states, "fished": found.fished, "factors": laplace.factors.copy()}
    state |= {"root": spread.root, "response": spread.response, **{HELD + key: value for key, value in held.items()}}
    return Fit(
        status=status,
        max_gradient=outcome.max_gradient,
        iterations=outcome.iterations,
        nll=outputs.components(solution),
        names=table.names(free),
        estimates=table.own(theta)[free],
        covariance=root.T @ root,
        on_bound=table.names(on_bound),
        unidentified=table.names(spread.unidentified),
        series=series,
        predicted=predicted,
        residuals=outputs.residuals(solution, data.years),
        residual_kind=outputs.residual_kind(design),
        estimate=replace(estimate, values={**estimate.values, **held}),
        state=state,
    )
