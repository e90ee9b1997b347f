"""The surplus-production estimator (Schaefer 1954; Pella and Tomlinson 1969), for real data and for the loop."""

import warnings
from collections.abc import Mapping
from functools import partial

import numpy as np
from scipy.special import exprel

from mse.base.errors import InputError
from mse.base.types import Bools, Floats, Ints
from mse.estimation.interface import BiomassEstimate, Fit, FitStatus, count_replicates
from mse.estimation.production.biomass_model import BiomassModel
from mse.estimation.production.defaults import given_sd
from mse.estimation.production.fitter import Fitter
from mse.estimation.production.process_fitter import ProcessFitter
from mse.estimation.production.process_model import ProcessModel
from mse.estimation.production.results import CAPACITY, SHAPE, Details, Refits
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
        self._settings = settings
        self._fitter = self._new_fitter(np.False_)
        self.taped = self._fitter.taped
        self.table = self.taped.table
        self._given_sd = np.array([given_sd(model, series) for series in self.indices])
        self._latest: Refits | None = None

    def _new_fitter(self, is_fixed: Bools | np.bool_) -> Fitter | ProcessFitter:
        model, settings = self.model, self._settings
        key = ("production", settings.model_dump_json(exclude_unset=True), *self.indices)
        if key not in model.memo:
            kind = ProcessModel if settings.has_process_error else BiomassModel
            model.memo[key] = kind(model, self.indices, settings)
        taped = model.memo[key]
        free = taped.table.estimated & taped.is_fitted & ~is_fixed
        return (ProcessFitter if settings.has_process_error else Fitter)(taped, free)

    def starting_values(self, data: Data) -> dict[str, float]:
        x = self._fitter.cold_start(*self._checked(data), self.table.start, self.table.start_is_set)
        return self.table.by_name(x, self._fitter.free)

    def fit(
        self, data: Data, start: Mapping[str, float] | None = None, fixed: Mapping[str, float] | None = None
    ) -> Fit:
        first, is_set, is_fixed = self.table.overridden(start or {}, fixed or {})
        fitter = self._new_fitter(is_fixed)
        catch, indices = self._checked(data)
        found = fitter.fit_in_full(catch, indices, first, is_set | self.table.start_is_set)
        if found.status != FitStatus.NOT_FINITE and not self._has_enough(catch[None], indices[None], fitter.free)[0]:
            found = found._replace(status=FitStatus.TOO_LITTLE_DATA)
        return self._describe(found, fitter.free, data.years, catch)

    def estimate(self, data: Data) -> BiomassEstimate:
        catch, indices = self._observations(data)
        years = catch.shape[1]
        if self._latest is None or len(self._latest.status) != len(catch):
            self._latest = Refits.none(len(catch), self.table.start.size, len(self.model.axes.years))
        fits, has_enough = self._latest, self._has_enough(catch, indices, self._fitter.free)
        self._fitter.refit(catch, indices, np.flatnonzero(has_enough), fits)
        status = np.where(has_enough, fits.status, FitStatus.TOO_LITTLE_DATA)
        biomass, after = np.where(has_enough, fits.biomass[:, years - 1 : years + 1].T, np.nan)
        capacity, r, shape = self.table.own(fits.x)[:, : SHAPE + 1].T
        fits.x[status == FitStatus.SCALE_NOT_FIXED] = np.nan
        production, at_best = partial(surplus, capacity, r, shape), at_msy(capacity, r, shape)
        next_biomass = after if self._settings.has_process_error else None
        return BiomassEstimate(status, biomass, catch[:, -1] / biomass, capacity, *at_best, production, next_biomass)

    def _observations(self, data: Data) -> tuple[Floats, Floats]:
        """Catch (replicate, year), and indices (replicate, index, year). An index of 0 counts as missing."""
        missing = np.full((count_replicates(data), len(data.years)), np.nan)
        catch = sum((_held(data.catch.get(name, missing)) for name in self.model.fleet_names), np.zeros(missing.shape))
        indices = np.stack([data.index.get(series.source, missing) for series in self.indices], axis=1)
        lacks_sd = (indices > 0).any(axis=0) & np.isnan(self._given_sd[:, : len(data.years)])
        for series, lacking in zip(self.indices, lacks_sd, strict=True):
            if series.weight > 0 and lacking.any():
                problem = f"found no cv or sd in {data.years[lacking][0]}, expected one for every year with data"
                raise InputError(problem, series.key)
        return catch, np.where(indices > 0, indices, np.nan)

    def _checked(self, data: Data) -> tuple[Floats, Floats]:
        """The same for the one replicate of real data."""
        for name in self.model.fleet_names:
            gaps = data.years[np.isnan(_held(data.catch[name])[0])] if name in data.catch else data.years
            if gaps.size:
                wanted = "a production model needs it in every year (write 0 for none)"
                raise InputError(f"found no catch in {gaps[0]}; {wanted}", f"fleets.{name}.catch.observed")
        catch, indices = self._observations(data)
        if not catch.any():
            raise InputError("found no catch above 0, so nothing sets the scale of biomass", "fleets")
        if not self._counts(indices).any():
            raise InputError("found no observed index above 0; a production model needs one", "surveys")
        return catch[0], indices[0]

    def _counts(self, indices: Floats) -> Floats:
        """(replicate, index): how many values are fitted."""
        return np.isfinite(indices).sum(axis=2) * np.array([series.weight > 0 for series in self.indices])

    def _has_enough(self, catch: Floats, indices: Floats, free: Bools) -> Bools:
        """By replicate: whether catch is complete, and index values and priors outnumber the parameters at stake."""
        counts = self._counts(indices)
        asked = free.sum() - (counts == 0) @ (self.taped.of_index & free).sum(axis=1)
        priors = sum(len(term.samples) for term in self.taped.terms if term.component == "priors")
        return (catch.sum(axis=1) > 0) & (counts.sum(axis=1) + priors > asked)

    def _describe(self, found: Details, free: Bools, years: Ints, catch: Floats) -> Fit:
        def as_data(by_index: Floats) -> Data:
            return Data(years, index={one.source: own[None] for one, own in zip(self.indices, by_index, strict=True)})

        own = self.table.own(found.x)
        own_root = (self.table.slopes(found.x)[:, None] * found.root)[free]
        biomass, se = found.biomass, found.biomass_se
        series = {"ssb": biomass, "ssb_se": se, "f": catch / biomass, "f_se": catch * se / biomass**2}
        if found.deviations is not None:
            series["process_deviations"] = found.deviations
        f_msy, biomass_msy = at_msy(*own[: SHAPE + 1])
        points = {"ssb0": own[CAPACITY], "f_msy": f_msy, "ssb_msy": biomass_msy, "msy": f_msy * biomass_msy}
        unfitted = [one.key for one in self.indices if one.weight == 0]
        return Fit(
            status=found.status,
            max_gradient=found.outcome.max_gradient,
            iterations=found.outcome.iterations,
            nll={name: value for name, value in found.nll.items() if name not in unfitted},
            names=self.table.names(free),
            estimates=own[free],
            covariance=own_root @ own_root.T,
            on_bound=self.table.names(found.on_bound),
            unidentified=self.table.names(unidentified(found.root, _UNIDENTIFIED_SE)),
            series=series,
            predicted=as_data(found.predicted),
            residuals=as_data(found.residuals),
            estimate=None,
            state={name: np.array([value]) for name, value in points.items()},
            residual_kind="leave_one_out" if self._settings.has_process_error else "plain",
            sd=None if found.sd is None else as_data(found.sd),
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
