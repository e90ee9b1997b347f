"""The surplus-production estimator (Schaefer 1954; Pella and Tomlinson 1969), for real data and for the loop."""

import warnings
from collections.abc import Mapping
from functools import partial

import numpy as np
from scipy.special import exprel

from mse.base.errors import InputError
from mse.base.types import Bools, Floats
from mse.estimation.interface import BiomassEstimate, Fit, FitStatus, count_replicates
from mse.estimation.production.biomass_model import CAPACITY, SHAPE, BiomassModel
from mse.estimation.production.fitter import Fitter, Solution
from mse.estimation.production.settings import ProductionSettings
from mse.fitting.covariance import unidentified
from mse.observation.data import Amounts, Data, System
from mse.population.counting import data_match_tac, described
from mse.population.model import Model

_UNIDENTIFIED_SE = 3.0


def surplus(capacity: Floats, r: Floats, shape: Floats, biomass: Floats) -> Floats:
    """r B (1 - (B / K)^(n - 1)) / (n - 1), with Fox's -r B log(B / K) at n = 1."""
    log_share = np.log(np.maximum(biomass / capacity, 1e-300))
    return -r * biomass * log_share * exprel((shape - 1) * log_share)


def at_msy(capacity: Floats, r: Floats, shape: Floats) -> tuple[Floats, Floats]:
    """F = r / n, as catch over biomass, and B = K n^(1 / (1 - n))."""
    return r / shape, capacity * np.exp(-1 / exprel(np.log(shape)))


class Production:
    """Fits the summed catch of all fleets and every index that is not by age, each as an index of biomass."""

    def __init__(self, system: System, settings: ProductionSettings) -> None:
        self.model = model = system.model
        self.indices = [series for series in system.series if isinstance(series, Amounts) and series.kind == "index"]
        if not any(series.weight > 0 for series in self.indices):
            raise InputError("found no index with a weight above 0; a production model needs one", "surveys")
        _check_measures(model)
        if model.f_ages is not None:
            problem = "population.f_ages does not apply to a production model, whose F is catch over biomass"
            warnings.warn(problem, stacklevel=2)
        key = ("production", settings.model_dump_json(exclude_unset=True), *self.indices)
        if key not in model.memo:
            model.memo[key] = BiomassModel(model, self.indices, settings)
        self.taped: BiomassModel = model.memo[key]
        self.table = self.taped.table
        self._fitter = Fitter(self.taped, self.table.estimated & self.taped.is_fitted)
        self._last = np.zeros((0, self.table.start.size))

    def starting_values(self, data: Data) -> dict[str, float]:
        self._fitter.load(*self._checked(data))
        return self.table.by_name(self._fitter.completed(self.table.start, self.table.start_is_set), self._fitter.free)

    def fit(
        self, data: Data, start: Mapping[str, float] | None = None, fixed: Mapping[str, float] | None = None
    ) -> Fit:
        first, is_set, is_fixed = self.table.overridden(start or {}, fixed or {})
        fitter = Fitter(self.taped, self._fitter.free & ~is_fixed)
        catch, observed = self._checked(data)
        fitter.load(catch, observed)
        found = fitter.fit(first, is_set | self.table.start_is_set)
        status = fitter.verdict(found)
        if status != FitStatus.NOT_FINITE and not self._has_enough(catch[None], observed[None], fitter.free)[0]:
            status = FitStatus.TOO_LITTLE_DATA
        return self._describe(fitter, data, found, status)

    def estimate(self, data: Data) -> BiomassEstimate:
        fitter = self._fitter
        catch, observed = self._observations(data)
        if len(self._last) != len(catch):
            self._last = np.full((len(catch), self.table.start.size), np.nan)
        status = np.full(len(catch), FitStatus.TOO_LITTLE_DATA, dtype=np.int64)
        biomass = np.full(len(catch), np.nan)
        for i in np.flatnonzero(self._has_enough(catch, observed, fitter.free)).tolist():
            fitter.load(catch[i], observed[i])
            last = None if np.isnan(self._last[i, CAPACITY]) else self._last[i]
            found = fitter.fit(self.table.start, self.table.start_is_set, last)
            status[i] = fitter.verdict(found)
            self._last[i] = found.plain
            biomass[i] = fitter.biomass()[-1]
        capacity, r, shape = self.table.own(self._last)[:, : SHAPE + 1].T
        self._last[status == FitStatus.SCALE_NOT_FIXED] = np.nan
        production = partial(surplus, capacity, r, shape)
        return BiomassEstimate(
            status, biomass, catch[:, -1] / biomass, capacity, *at_msy(capacity, r, shape), production
        )

    def _observations(self, data: Data) -> tuple[Floats, Floats]:
        """Each replicate's catch by year, and its rows of the objective. An index of 0 counts as missing."""
        missing = np.full((count_replicates(data), len(data.years)), np.nan)
        catch = sum((_held(data.catch.get(name, missing)) for name in self.model.fleet_names), np.zeros(missing.shape))
        observed = np.tile(self.taped.targets, (len(catch), 1))
        for series, term in zip(self.indices, self.taped.index_terms, strict=True):
            index = data.index.get(series.source, missing)
            observed[:, term.first_row :][:, : len(data.years)] = np.where(index > 0, index, np.nan)
            sd = series.given_sd(self.model)[0, : len(data.years), 0, 0, 0]
            if series.weight > 0 and (gaps := data.years[(index > 0).any(axis=0) & np.isnan(sd)]).size:
                raise InputError(f"found no cv or sd in {gaps[0]}, expected one for every year with data", series.key)
        return catch, observed

    def _checked(self, data: Data) -> tuple[Floats, Floats]:
        """The same for the one replicate of real data."""
        for name in self.model.fleet_names:
            gaps = data.years[np.isnan(_held(data.catch[name])[0])] if name in data.catch else data.years
            if gaps.size:
                wanted = "a production model needs it in every year (write 0 for none)"
                raise InputError(f"found no catch in {gaps[0]}; {wanted}", f"fleets.{name}.catch.observed")
        catch, observed = self._observations(data)
        if not catch.any():
            raise InputError("found no catch above 0, so nothing sets the scale of biomass", "fleets")
        if not self._counts(observed).any():
            raise InputError("found no observed index above 0; a production model needs one", "surveys")
        return catch[0], observed[0]

    def _counts(self, observed: Floats) -> Floats:
        """(replicate, index): how many values are fitted."""
        values = np.stack([observed[:, term.rows(len(term.samples))[:, 0]] for term in self.taped.index_terms], axis=1)
        return np.isfinite(values).sum(axis=2) * np.array([series.weight > 0 for series in self.indices])

    def _has_enough(self, catch: Floats, observed: Floats, free: Bools) -> Bools:
        """By replicate: whether catch is complete, and index values and priors outnumber the parameters at stake."""
        counts = self._counts(observed)
        asked = free.sum() - (counts == 0) @ (self.taped.of_index & free).sum(axis=1)
        priors = sum(len(term.samples) for term in self.taped.terms if term.component == "priors")
        return (catch.sum(axis=1) > 0) & (counts.sum(axis=1) + priors > asked)

    def _describe(self, fitter: Fitter, data: Data, found: Solution, status: FitStatus) -> Fit:
        free, years = fitter.free, len(data.years)
        x, outcome = found.x, found.outcome
        fitter.take_solved(x)
        fitter.solve_for(~self.taped.is_fitted)
        on_bound = free & fitter.on_bound(x)
        own = self.table.own(found.plain)
        root, changes = fitter.uncertainty(x, free & ~on_bound, self.taped.addresses[: years + 1], noisy=True)
        root[CAPACITY] = changes[0] / own[CAPACITY] if free[CAPACITY] and not on_bound[CAPACITY] else 0.0
        own_root = (self.table.slopes(found.plain)[:, None] * root)[free]
        biomass, se = fitter.biomass(), np.linalg.norm(changes[1:], axis=1)
        f = fitter.catch / biomass
        f_msy, biomass_msy = at_msy(*own[: SHAPE + 1])
        points = {"ssb0": own[CAPACITY], "f_msy": f_msy, "ssb_msy": biomass_msy, "msy": f_msy * biomass_msy}
        terms = {series.source: term for series, term in zip(self.indices, self.taped.index_terms, strict=True)}
        unfitted = [series.key for series in self.indices if series.weight == 0]
        return Fit(
            status=status,
            max_gradient=outcome.max_gradient,
            iterations=outcome.iterations,
            nll={name: value for name, value in fitter.components().items() if name not in unfitted},
            names=self.table.names(free),
            estimates=own[free],
            covariance=own_root @ own_root.T,
            on_bound=self.table.names(on_bound),
            unidentified=self.table.names(unidentified(root, _UNIDENTIFIED_SE)),
            series={"ssb": biomass, "ssb_se": se, "f": f, "f_se": f * se / biomass},
            predicted=Data(data.years, index={name: fitter.predictions(term, years).T for name, term in terms.items()}),
            residuals=Data(data.years, index={name: fitter.residuals(term, years).T for name, term in terms.items()}),
            estimate=None,
            state={name: np.array([value]) for name, value in points.items()},
        )


def _check_measures(model: Model) -> None:
    """Without ages, nothing turns one measure of catch into another."""
    for fleet in model.fleets:
        place = f"fleets.{fleet.name}.data"
        if fleet.data.unit == "numbers":
            raise InputError(
                "found catch in numbers, but a production model takes it from biomass; expected weight", place
            )
        if not data_match_tac(model, fleet):
            problem = f"found data of {described(fleet.data)}, but a production model advises on what its data count"
            raise InputError(f"{problem}; expected {described(model.tac)}, as under `tac`", place)


def _held(catch: Floats) -> Floats:
    """Catch (replicate, year), with the last one reported standing in for the years after it."""
    years = np.arange(catch.shape[1])
    last = np.where(np.isfinite(catch), years, 0).max(axis=1, initial=0)
    return np.take_along_axis(catch, np.minimum(years, last[:, None]), axis=1)
