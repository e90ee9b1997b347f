"""The model of one system and its settings, recorded once for all its years and laid out for the kernels."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Bools, Floats, Ints
from mse.estimation.catch_at_age.dynamics import Dynamics, Year
from mse.estimation.catch_at_age.estimable import Quantities
from mse.estimation.catch_at_age.fishing import Column, catch_columns
from mse.estimation.catch_at_age.numbers import Needs, Rule
from mse.estimation.catch_at_age.predictions import Predictions
from mse.estimation.catch_at_age.settings import CatchAtAgeSettings
from mse.fitting.autodiff.expression import Value, store, total
from mse.fitting.convergence import FitStatus
from mse.fitting.parameters import ANY_SIZE, PROPORTION, Declarations, Range
from mse.fitting.recording import Recording
from mse.fitting.taped_model import TapedModel
from mse.observation.data import Amounts, Composition, Series
from mse.population.counting import rough_weights
from mse.population.model import Model
from mse.population.parts import Fleet, Gear, Survey
from mse.population.quantity import Quantity


class AgeModel(TapedModel):
    """`years` says when each series is predicted. With `check`, entries of `parameters` must have an effect."""

    def __init__(self, model: Model, years: Mapping[Series, Bools], settings: CatchAtAgeSettings, check: bool) -> None:
        self.model = model
        self.years = years
        self.settings = settings
        recording = Recording(Declarations(settings.parameters, naming_frees=False, shared=settings.shared))
        quantities = Quantities(model, recording)
        _allow_parameters(quantities, list(years), settings.soft_bounds)
        self.columns = catch_columns(model, years)
        dynamics = Dynamics(quantities, settings, self.columns)
        predictions = Predictions(quantities, settings, years)
        reports = defaultdict(list)
        self.lands_nothing = np.zeros((len(model.axes.years), len(model.fleets)), bool)
        """(year, fleet): where a fleet's catch data count none of the fish that it kills."""
        self.catch_weights = rough_weights(model)
        for year in dynamics.years():
            predictions.observe(year)
            by_season = [[fleet.lands_nothing for fleet in own.fleets] for own in year.conditions.seasons]
            self.lands_nothing[year.t] = np.all(by_season, axis=0)
            for name, values in _reported(year, self.columns).items():
                reports[name].append([store(recording.tape, value).address for value in values])
        if check:
            recording.declarations.check()
        super().__init__(recording)
        self.reports: dict[str, Ints] = {name: np.array(addresses) for name, addresses in reports.items()}
        """Addresses (year, ...) of results."""
        by_age = self.reports["numbers"][..., None] + np.arange(len(model.axes.ages))
        self.reports["numbers"] = by_age.reshape(-1, *model.axes.shape)
        self.exports = quantities.exports
        self.catchabilities = predictions.catchabilities
        self.drifts = predictions.drifts.exports
        self.spreads = predictions.spreads
        self.calendar = dynamics.recruitment.calendar
        self.catches = dynamics.fishing.catches
        self.needs: dict[Needs, list[int]] = defaultdict(list)
        for position, needs in quantities.needs.values():
            self.needs[needs].append(position)
        self.latest_fit: tuple[object, Floats, FitStatus, Floats] | None = None
        """For `Fitter.first_fit`."""
        self._locate_sizes(dynamics)
        self._locate_f(dynamics)

    def _locate_sizes(self, dynamics: Dynamics) -> None:
        self.size_exponents = np.zeros(self.table.start.size)
        """The power of the stock's size that each parameter follows."""
        for parameter, exponent in dynamics.recruitment.sizes:
            self.size_exponents[parameter.position] = exponent
        self.is_stock_size = self.table.marked(dynamics.recruitment.stock_sizes)
        self.is_deviation = self.table.marked(dynamics.recruitment.deviations)
        self.stand_in = dynamics.recruitment.stand_in
        self.is_marginal = self.stand_in is not None and bool((self.is_deviation & self.table.estimated).any())

    def _locate_f(self, dynamics: Dynamics) -> None:
        """The table that `match_catch` takes."""
        predicted = self.reports["column_catch" if self.model.has_seasons else "catch"]
        self.fleets = np.full((*predicted.shape, 3), -1)
        self.fleets[..., 2] = predicted
        for t, parameters in dynamics.fishing.parameters.items():
            self.fleets[t, :, 0] = [parameter.position for parameter in parameters]
        of_catch = {term.series.source: term for term in self.terms if term.series and term.series.kind == "catch"}
        for k, (_, _, name) in enumerate(self.columns):
            if name not in of_catch:
                raise InputError("missing; expected catch data for every fleet", f"fleets.{name}.catch")
            self.fleets[:, k, 1] = of_catch[name].first_row + np.arange(len(self.fleets))
        self.is_f = np.isin(np.arange(self.table.start.size), self.fleets[..., 0])


def _reported(year: Year, columns: list[Column]) -> dict[str, list[Value]]:
    areas = range(len(year.ssb))
    recruits = [total(numbers[:1] for group, numbers in year.numbers.items() if group[0] == area) for area in areas]
    by_area = {"ssb": year.ssb, "spawners": year.spawners, "recruits": recruits}
    seasons = year.seasons
    by_season = {
        "f": [season.f for season in seasons],
        "partial_f": [season.conditions.partial_f(season.f) for season in seasons],
        "catch": [season.catch for season in seasons],
    }
    by_fleet = {name: [total(own) for own in zip(*values, strict=True)] for name, values in by_season.items()}
    if len(seasons) > 1:
        by_fleet["season_f"] = [season.f[k] for k in range(len(seasons[0].f)) for season in seasons]
        by_fleet["column_catch"] = [by_fleet["catch"][k] if s is None else seasons[s].catch[k] for k, s, _ in columns]
    return {"numbers": list(year.numbers.values()), **by_fleet, **by_area}


def _spans(model: Model, series: Series, s: int) -> bool:
    """Whether a yearly series may have fish of season s."""
    gear = model.gear(series.source)
    if series.season is not None or not isinstance(gear, Fleet) or gear.season_shares is None:
        return series.season is None
    return bool(model.evaluate(gear.season_shares.in_seasons()[s]).any())


def _allow_parameters(quantities: Quantities, series: list[Series], soft_bounds: float) -> None:
    """Say which of the scenario's quantities can be estimated, besides those of recruitment."""
    model = quantities.model

    def allow(quantity: Quantity | None, rule: Rule) -> None:
        for own in quantity.in_seasons() if quantity else ():
            quantities.allow(own, rule)

    allow(model.biology.natural_mortality, Rule(Range(0.005, 5.0)))
    allow(model.start.recruits_factor, Rule(Range(1e-3, 1e3)))
    quantities.allow_growth()
    gears: tuple[Gear, ...] = (*model.fleets, *model.surveys)
    for gear in gears:
        by_season = gear.selectivity.in_seasons()
        for s, selectivity in enumerate(by_season):
            samples = tuple(one for one in series if one.gear == gear.name and isinstance(one, Composition))
            if len(by_season) > 1:
                samples = tuple(one for one in samples if one.season == s or _spans(model, one, s))
            is_shown = any(one.kind != "ages_at_length" for one in samples)  # those hide which lengths are caught
            rule = Rule(Range(1e-6, 1e3), "always" if is_shown else "asked", "asked", samples or None, soft_bounds)
            quantities.allow(selectivity, rule)
    for fleet in model.fleets:
        allow(fleet.retention, Rule(PROPORTION, soft_bounds=soft_bounds))
        allow(fleet.discard_mortality, Rule(PROPORTION))
        of_catch = Rule(Range(1e-8, fleet.f_max), numbers="always")
        allow(fleet.start_f, Rule(Range(0.0, fleet.f_max, 0.1)) if fleet.start_catch is None else of_catch)
    for one in series:
        gear = model.gear(one.source)
        if isinstance(one, Composition) and one.likelihood == "dirichlet_multinomial":
            sharing = tuple(other for other in series if getattr(other, "theta", None) is one.theta)
            quantities.allow(one.theta, Rule(Range(1e-4, 1e3), "always", "always", sharing))
        elif isinstance(one, Amounts) and one.kind in ("index", "index_at_age"):
            assert isinstance(gear, Survey)
            others = [survey.catchability for survey in model.surveys if survey is not gear]
            has_closed_form = quantities.stands_alone(gear.catchability, others)
            quantities.allow(
                gear.catchability, Rule(ANY_SIZE, "named", "named" if has_closed_form else "always", (one,))
            )
            quantities.allow(gear.power, Rule(Range(0.05, 5.0), informed_by=(one,)))
            quantities.allow(one.added_sd, Rule(Range(0.0, 10.0, 0.2), informed_by=(one,)))
            quantities.allow(one.added_variance, Rule(Range(0.0, 100.0, 0.2), informed_by=(one,)))
