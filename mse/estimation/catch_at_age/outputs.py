"""From the kernels' arrays to `Estimate` and `Fit`."""

from collections.abc import Iterator, Mapping

import numpy as np

from mse.base.types import Bools, Floats
from mse.estimation.catch_at_age.age_model import AgeModel
from mse.estimation.catch_at_age.fishing import STEPS
from mse.estimation.catch_at_age.fitter import Fitter
from mse.estimation.catch_at_age.numbers import Export
from mse.estimation.catch_at_age.refits import Results
from mse.estimation.catch_at_age.width import WIDTH
from mse.estimation.interface import Estimate, Fit, FitStatus
from mse.fitting.convergence import Outcome, is_lightly_fished
from mse.fitting.covariance import holding, unidentified
from mse.fitting.likelihoods import FIRST_SUM_OF_SQUARES
from mse.fitting.recording import Term
from mse.observation.data import Binned, Composition, Data, Kind, Series
from mse.population.mean_f import whole_stock_shares
from mse.population.quantity import as_field
from mse.population.seasons import usual_split

_FIELDS = ("numbers", "f", "ssb", "spawners", "recruits")


class Collector:
    """Gathers the replicates of an `Estimate`. Those that are never kept hold NaN, and the starting values."""

    def __init__(self, taped: AgeModel, replicates: int, years: int, all_numbers: bool) -> None:
        self.taped = taped
        names = (*_FIELDS, "catch", *["season_f"] * taped.model.has_seasons)
        self._addresses = {name: taped.reports[name][:years] for name in names}
        self._addresses["numbers"] = self._addresses["numbers"][0 if all_numbers else -1 :]
        every = np.concatenate([addresses.ravel() for addresses in self._addresses.values()])
        self._status = np.full(replicates, int(FitStatus.TOO_LITTLE_DATA))
        self._x = np.tile(taped.table.start, (replicates, 1))
        self.results = Results(every, *(np.full((replicates, n), np.nan) for n in (every.size, len(taped.terms))))

    def keep(self, replicate: int, fitter: Fitter, x: Floats, status: FitStatus) -> None:
        """The fitter must have been evaluated last at x."""
        self._status[replicate], self._x[replicate] = status, x
        self.results.values[replicate] = fitter.objective.values[self.results.addresses]
        self.results.closed_forms[replicate] = fitter.closed_forms()

    def mark_converged(self, converged: Bools, x: Floats) -> None:
        """For replicates whose `results` have been filled in."""
        self._status[converged], self._x[converged] = FitStatus.CONVERGED, x[converged]

    def lightly_fished(self) -> Bools:
        """(replicate,): whether any region is."""
        model, fields = self.taped.model, self._fields()
        catch = model.fleets_by_region(fields["catch"] * self.taped.catch_weights)
        return is_lightly_fished(catch, model.axes.by_region(fields["ssb"])).sum(axis=1) > 0

    def estimate(self) -> Estimate:
        fields = {name: np.ascontiguousarray(values) for name, values in self._fields().items() if name in _FIELDS}
        if self.taped.model.has_seasons:
            fields["effort"] = self._effort(fields["f"])
        values = self._parameter_values() | self._closed_form_values()
        for key, factors in self._filled(self.taped.drifts).items():
            values[key] = as_field(values[key]) * factors if key in values else self._on_top(key, factors)
        return Estimate(self._status, values, **fields)

    def _effort(self, f: Floats) -> Floats:
        """A fleet that did not fish keeps its usual shares."""
        usual = np.stack([usual_split(self.taped.model, t).shares for t in range(f.shape[1])], axis=1)
        by_season = self._fields()["season_f"].reshape(*f.shape, -1)
        return np.where(f[..., None] > 0, by_season / np.where(f > 0, f, 1.0)[..., None], usual)

    def _fields(self) -> dict[str, Floats]:
        ends = np.cumsum([addresses.size for addresses in self._addresses.values()])
        parts = zip(self._addresses.items(), np.split(self.results.values, ends[:-1], axis=1), strict=True)
        return {name: part.reshape(-1, *addresses.shape) for (name, addresses), part in parts}

    def _parameter_values(self) -> dict[str, Floats]:
        return {key: self._on_top(key, values) for key, values in self._filled(self.taped.exports).items()}

    def _filled(self, exports: Mapping[str, Export]) -> dict[str, Floats]:
        own, values = self.taped.table.own(self._x), {}
        for key, (given, parameters, shape) in exports.items():
            filled = np.tile(given, (len(own), 1))
            filled[:, list(parameters)] = own[:, [parameter.position for parameter in parameters.values()]]
            values[key] = filled.reshape(-1, *shape)
        return values

    def _closed_form_values(self) -> dict[str, Floats]:
        """Catchabilities, and the sd of compositions. Without data they stay as the scenario gives them."""
        model, values, factors = self.taped.model, {}, {}
        for term, found in zip(self.taped.terms, self.results.closed_forms.T, strict=True):
            if isinstance(term.series, Composition) and term.code >= FIRST_SUM_OF_SQUARES:
                values[term.series.sd.key] = np.where(np.isnan(found), model.evaluate(term.series.sd).flat[0], found)
            elif key := self.taped.catchabilities.get(term):
                found = np.where(np.isfinite(found), found, 1.0)
                if term.age is None:
                    factors[key] = found
                else:
                    by_age = factors.setdefault(key, np.ones((len(found), 1, 1, 1, len(model.axes.ages))))
                    by_age[:, 0, 0, 0, term.age] = found
        return values | {key.name: self._on_top(key.name, factor * key.given) for key, factor in factors.items()}

    def _on_top(self, key: str, factor: Floats) -> Floats:
        """A factor that is estimated multiplies one that the model already has."""
        existing = self.taped.model.values.get(key) if key.endswith(".times") else None
        return factor if existing is None else as_field(factor) * as_field(existing)


def describe(fitter: Fitter, data: Data, x: Floats, outcome: Outcome) -> Fit:
    """A fit with its diagnostics. The fitter must have been evaluated last at x."""
    taped, years, free = fitter.taped, fitter.years, fitter.free
    status = fitter.verdict(x, outcome)
    collector = Collector(taped, 1, years, all_numbers=True)
    collector.keep(0, fitter, x, status)
    nll = {name: value for name, value in fitter.components().items() if name not in (STEPS, WIDTH) or value != 0}
    predicted, residuals = (Data.collect(data.years, _by_series(fitter, residual)) for residual in (False, True))
    addresses = np.concatenate([taped.reports[name][:years] for name in ("ssb", "recruits", "partial_f")], axis=1)
    results = fitter.objective.values[addresses]
    catch = fitter.objective.values[taped.reports["catch"][:years]]
    curvature = None
    if taped.is_marginal and (point := (marginal := fitter.marginal()).point(x)) is not None:
        nll[WIDTH] = point.width
        if status == FitStatus.CONVERGED:
            curvature = np.zeros((x.size, x.size))
            curvature[np.ix_(marginal.sizes, marginal.sizes)] = marginal.width_curvature(point)
    on_bound = free & fitter.on_bound(x)
    root, changes = fitter.uncertainty(x, free & ~on_bound, addresses, curvature)
    own_root = (taped.table.slopes(x)[:, None] * root)[free]
    vague = unidentified(root)
    n = taped.count(years)
    return Fit(
        status=status,
        max_gradient=outcome.max_gradient,
        iterations=outcome.iterations,
        nll=nll,
        names=taped.table.names(free),
        estimates=taped.table.own(x)[free],
        covariance=own_root @ own_root.T,
        on_bound=taped.table.names(on_bound),
        unidentified=taped.table.names(vague),
        series={**_series(taped, results, changes), "catch": catch},
        predicted=predicted,
        residuals=residuals,
        estimate=collector.estimate(),
        state={"parameters": x[:n], "root": holding(root[:n], vague[:n])},
    )


def _series(taped: AgeModel, results: Floats, changes: Floats) -> dict[str, Floats]:
    """Totals and their errors, from (year, SSB and recruits by area and F by fleet) and its covariance root."""
    axes = taped.model.axes
    kind = np.repeat(np.arange(3), [len(axes.areas), len(axes.areas), len(taped.model.fleets)])
    regions = np.zeros((len(axes.regions), kind.size))
    regions[axes.area_region, np.arange(len(axes.areas))] = 1.0
    f = np.zeros(kind.size)
    f[kind == 2] = whole_stock_shares(taped.model)
    series = {}
    for name, sums in (("ssb", kind == 0), ("recruits", kind == 1), ("f", f), ("region_ssb", regions)):
        series[name] = results @ sums.T
        series[f"{name}_se"] = np.sqrt(((sums @ changes) ** 2).sum(axis=-1))
    return series


def _by_series(fitter: Fitter, residuals: bool) -> Iterator[tuple[Kind, str, Floats]]:
    """Predictions or standardised residuals, laid out like the data."""
    axes, laid_out = fitter.taped.model.axes, dict[Series, Floats]()
    for term in fitter.taped.terms:
        if (series := term.series) is None:
            continue
        years = term.years[term.years < fitter.years]
        values = fitter.residuals(term, years.size) if residuals else _predictions(fitter, term, years.size)
        shape = series.shape if isinstance(series, Binned) else () if term.age is None else (len(axes.ages),)
        if series not in laid_out:
            laid_out[series] = np.full((1, fitter.years, *shape), np.nan)
        if isinstance(series, Composition):
            bins = np.flatnonzero(np.diff(series.groups, prepend=-1))
            bins[0] = np.count_nonzero(series.groups == 0) - 1
            whole = laid_out[series][0] if term.age is None else laid_out[series][0, :, term.age]
            whole[np.ix_(years, np.arange(shape[-2]), bins)] = values.reshape(years.size, shape[-2], bins.size)
        else:
            laid_out[series].reshape(fitter.years, -1)[years, term.age or 0] = values[:, 0]
    return ((series.kind, series.source, values) for series, values in laid_out.items())


def _predictions(fitter: Fitter, term: Term, samples: int) -> Floats:
    """Proportions are over the groups that were observed."""
    values = fitter.predictions(term, samples)
    if not isinstance(term.series, Composition):
        return values
    missing = np.isnan(fitter.objective.observed[term.rows(samples)])
    values[missing & ~missing.all(axis=1, keepdims=True)] = np.nan
    with np.errstate(divide="ignore", invalid="ignore"):
        return values / np.nansum(values, axis=1, keepdims=True)
