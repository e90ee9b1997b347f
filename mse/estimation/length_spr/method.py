"""The length-based estimator of the spawning potential ratio, for real data and for the loop."""

from collections.abc import Mapping

import numpy as np

from mse.base.errors import InputError, unknown
from mse.base.types import Bools, Floats, Ints
from mse.estimation.interface import Fit, FitStatus, SprEstimate
from mse.estimation.length_spr.fitter import Fitter
from mse.estimation.length_spr.per_recruit import RESULTS, PerRecruit, grouping
from mse.estimation.length_spr.settings import LengthSprSettings
from mse.fitting.covariance import unidentified
from mse.observation.data import Composition, Data, System
from mse.population.lengths import has_spread

_FEWEST_BINS = 4
"""A sample with fish in fewer cannot tell three parameters."""


def fitted_series(system: System, source: str | None) -> Composition:
    fleets = system.model.fleet_names
    found = {
        one.source: one
        for one in system.series
        if isinstance(one, Composition) and one.kind == "lengths" and one.gear in fleets and one.weight > 0
    }
    for name in [name for name, one in found.items() if one.fish == "discards"]:
        discarded = found.pop(name)
        if name == source or not found:
            problem = "found lengths of discards, whose lack of large fish would read as heavy fishing"
            raise InputError(f"{problem}; expected those of the catch", discarded.key)
    if not found:
        raise InputError("found no fleet with `lengths`; the length_spr estimator needs one", "fleets")
    if source is None and len(found) > 1:
        raise InputError(f"missing; expected one source of lengths to fit: {', '.join(found)}", "source")
    if source is not None and source not in found:
        raise InputError(unknown("fleet with lengths", source, found), "source")
    return found[source or next(iter(found))]


class LengthSpr:
    def __init__(self, system: System, settings: LengthSprSettings) -> None:
        self.model, self.settings = system.model, settings
        self.series = fitted_series(system, settings.source)
        if not has_spread(self.model):
            raise InputError("missing; the length_spr estimator needs it, or `length_sd`", "population.length_cv")
        if settings.steps > 1 and self.model.biology.growth is None:
            problem = f"found {settings.steps}, but fish have one length a year; expected 1, or `population.growth`"
            raise InputError(problem, "steps")
        self._grouping = grouping(self.series)
        self._fitters: dict[tuple[int, ...], Fitter] = {}
        years = np.zeros(0, np.int64)
        if self.series.source in system.observed.lengths:
            years = np.flatnonzero(self._sampled(system.observed)[0])
        self._fitter(years if years.size else np.zeros(1, np.int64)).taped.declarations.check()

    def _samples(self, data: Data) -> Floats:
        """(replicate, year, bin), of both sexes together."""
        samples = data.lengths.get(self.series.source)
        if samples is None:
            raise InputError("missing; expected samples of lengths to fit", f"{self.series.key}.observed")
        return np.nansum(samples, axis=2)

    def _sampled(self, data: Data) -> Bools:
        """(replicate, year): where there is enough to fit."""
        sizes = self.model.by_year(self.series.sample_size)[0, : len(data.years)]
        return ((self._samples(data) @ self._grouping > 0).sum(axis=2) >= _FEWEST_BINS) & (sizes > 0)

    def _fitter(self, years: Ints) -> Fitter:
        own = tuple(years.tolist())
        if own not in self._fitters:
            key = ("length_spr", self.settings.model_dump_json(exclude_unset=True), self.series, own)
            if key not in self.model.memo:
                self.model.memo[key] = PerRecruit(self.model, self.series, own, self.settings)
            self._fitters[own] = Fitter(self.model.memo[key])
        return self._fitters[own]

    def _loaded(self, data: Data) -> tuple[Fitter, Ints]:
        """A fitter that holds all samples of the one replicate, and the positions of their years."""
        years = np.flatnonzero(self._sampled(data)[0])
        if not years.size:
            problem = f"found no sample with fish in {_FEWEST_BINS} bins or more, expected one to fit"
            raise InputError(problem, f"{self.series.key}.observed")
        fitter = self._fitter(years)
        fitter.load(self._samples(data)[0, years])
        return fitter, years

    def starting_values(self, data: Data) -> dict[str, float]:
        fitter = self._loaded(data)[0]
        table = fitter.taped.table
        return table.by_name(fitter.completed(table.start, table.start_is_set), table.estimated)

    def estimate(self, data: Data) -> SprEstimate:
        """Each fit starts cold, since a new sample has parameters of its own."""
        samples, is_sampled = self._samples(data), self._sampled(data)
        status = np.full(len(samples), FitStatus.TOO_LITTLE_DATA, dtype=np.int64)
        found = np.full((len(samples), len(RESULTS) + 1), np.nan)
        for i in np.flatnonzero(is_sampled.any(axis=1)).tolist():
            years = np.flatnonzero(is_sampled[i])[-self.settings.last :]
            fitter = self._fitter(years)
            fitter.load(samples[i, years])
            table = fitter.taped.table
            x = fitter.completed(table.start, table.start_is_set)
            status[i] = fitter.descend(x, table.estimated).status(fitter.tolerance)
            found[i] = *fitter.results().mean(axis=0), data.years[years[-1]]
        return SprEstimate(status, dict(zip((*RESULTS, "sample_year"), found.T, strict=True)))

    def fit(
        self, data: Data, start: Mapping[str, float] | None = None, fixed: Mapping[str, float] | None = None
    ) -> Fit:
        fitter, years = self._loaded(data)
        taped, table = fitter.taped, fitter.taped.table
        first, is_set, is_fixed = table.overridden(start or {}, fixed or {})
        free, x = table.estimated & ~is_fixed, fitter.completed(first, is_set | table.start_is_set)
        outcome = fitter.descend(x, free)
        on_bound = free & fitter.on_bound(x)
        root, changes = fitter.uncertainty(x, free & ~on_bound, taped.addresses)
        own_root = (table.slopes(x)[:, None] * root)[free]
        by_year = np.full((2, len(RESULTS), len(data.years)), np.nan)
        by_year[..., years] = fitter.results().T, np.linalg.norm(changes, axis=2).T
        series = dict(zip([*RESULTS, *(f"{name}_se" for name in RESULTS)], np.concatenate(by_year), strict=True))
        predicted = fitter.predictions(taped.term, years.size)
        predicted = self._by_sex(data, years) * (predicted / predicted.sum(axis=1, keepdims=True))[:, None]
        return Fit(
            status=outcome.status(fitter.tolerance),
            max_gradient=outcome.max_gradient,
            iterations=outcome.iterations,
            nll=fitter.components(),
            names=table.names(free),
            estimates=table.own(x)[free],
            covariance=own_root @ own_root.T,
            on_bound=table.names(on_bound),
            unidentified=table.names(unidentified(root)),
            series=series | {"spr_target": np.array(self.model.reference.spr)},
            predicted=self._as_data(data, years, predicted),
            residuals=self._as_data(data, years, fitter.residuals(taped.term, years.size)[:, None]),
            estimate=None,
        )

    def _by_sex(self, data: Data, years: Ints) -> Floats:
        """(sample, sex, group). The sexes are fitted together, so predictions are split as each group's fish are."""
        fish = np.nan_to_num(data.lengths[self.series.source][0, years]) @ self._grouping + 1e-300
        return fish / fish.sum(axis=1, keepdims=True)

    def _as_data(self, data: Data, years: Ints, by_group: Floats) -> Data:
        """From (sample, sex, group). The minus group goes in its last bin, and any other in its first."""
        groups = self.series.groups
        bins = np.searchsorted(groups, np.unique(groups))
        bins[0] = np.count_nonzero(groups == 0) - 1
        found = np.full((len(data.years), *self.series.shape), np.nan)
        found[np.ix_(years, np.arange(by_group.shape[1]), bins)] = by_group
        return Data(data.years, lengths={self.series.source: found[None]})
