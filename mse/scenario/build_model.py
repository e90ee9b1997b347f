"""From validated sections to a population model."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from mse.base.errors import InputError, unknown
from mse.base.level import parse_level
from mse.base.size_limits import check_limit
from mse.base.types import Bools
from mse.population import parts
from mse.population.model import Model
from mse.population.quantity import AREA, Number, Pieces, Quantity, Tabulated, as_field, in_year
from mse.population.stock_recruit import SHAPED, steepest
from mse.scenario import build_growth, build_seasons, matrices
from mse.scenario.bins import bin_edges
from mse.scenario.build_by_age import f_walk
from mse.scenario.distributions import Draws
from mse.scenario.domain import ANY, NON_NEGATIVE, POSITIVE, SHARE, Domain
from mse.scenario.model_schema import FleetSection, ModelSections, PopulationSection, RecruitmentSection, SurveySection
from mse.scenario.quantities import Reader
from mse.scenario.tabulated import table_draws

_SIZE = NON_NEGATIVE.but(of_length=True)
_SHARE_BY_SIZE = SHARE.but(of_length=True)
_BY_SEASON = ("natural_mortality", "weight", "maturity", "fecundity", "length")
_MAY_DEVIATE = re.compile(
    r"population\.(natural_mortality|growth|length_sd|length_cv|weight|maturity|fecundity)\."
    r"|(fleets|surveys)\..+\.(selectivity|retention|discard_mortality|catchability)\."
)
BY_YEAR = NON_NEGATIVE.but(dims=("year",))
_BY_PLACE = ("year", "area", "stock", "region")
BY_STOCK = POSITIVE.but(dims=("stock",))
STEEPNESS = BY_STOCK.but(low=0.2, high=1.0)
SIGMA = NON_NEGATIVE.but(dims=("year", "stock"), high=5.0)
AUTOCORRELATION = BY_STOCK.but(low=-1.0, high=1.0, open_high=True)


def one_of(section: Any, names: Iterable[str], place: str) -> None:
    given = [name for name in names if getattr(section, name) is not None]
    if len(given) > 1:
        raise InputError(f"found both `{given[0]}` and `{given[1]}`, expected one of them", place)


def build_axes(sections: ModelSections, future_years: int) -> parts.Axes:
    population, areas = sections.population, sections.areas
    (first_year, last_year), (first_age, last_age) = population.years, population.ages
    if first_age < 0 or last_age == first_age:
        raise InputError(f"found {list(population.ages)}, expected two or more ages, from 0 up", "population.ages")
    for name in ("areas", "fleets"):
        if not getattr(sections, name):
            raise InputError("found none, expected at least one", name)
    check_limit("years", last_year - first_year + 1 + future_years, "population.years, run.future_years")
    check_limit("ages", last_age - first_age + 1, "population.ages")
    for name in ("areas", "fleets", "surveys"):
        check_limit(name, len(getattr(sections, name)), name)
    stocks = tuple(dict.fromkeys(area.stock for area in areas.values()))
    regions = tuple(dict.fromkeys(area.region for area in areas.values()))
    return parts.Axes(
        years=np.arange(first_year, last_year + future_years + 1),
        n_history=last_year - first_year + 1,
        ages=np.arange(first_age, last_age + 1),
        sexes=("female", "male") if population.sexes == 2 else ("both",),
        areas=tuple(areas),
        stocks=stocks,
        regions=regions,
        area_stock=np.array([stocks.index(area.stock) for area in areas.values()]),
        area_region=np.array([regions.index(area.region) for area in areas.values()]),
        length_edges=_length_edges(population),
        durations=build_seasons.durations(population.seasons),
    )


def _length_edges(population: PopulationSection) -> Any:
    bins, has_spread = population.length_bins, population.length_sd is not None or population.length_cv is not None
    if has_spread != (bins is not None):
        raise InputError("expected `length_bins` and either `length_sd` or `length_cv`, or none of them", "population")
    return None if bins is None else bin_edges(bins, "population.length_bins")


def build_model(sections: ModelSections, reader: Reader) -> Model:
    for name in sections.fleets.keys() & sections.surveys.keys():
        raise InputError("a fleet has this name too, expected one name for each fleet and survey", f"surveys.{name}")
    for name, survey in sections.surveys.items():
        if survey.selectivity_of not in (None, *sections.fleets):
            problem = unknown("fleet", str(survey.selectivity_of), sections.fleets)
            raise InputError(problem, f"surveys.{name}.selectivity_of")
    biology, movement = _biology(sections.population, sections.units.ssb is not None, reader), None
    if sections.movement is not None:
        movement = build_seasons.movement(sections.movement, bool(biology.growth and biology.growth.mixing), reader)
    model = Model(
        reader.axes,
        biology,
        _recruitment(sections, reader),
        movement,
        tuple(_fleet(name, sections, biology, reader) for name in sections.fleets),
        tuple(_survey(name, section, biology, reader) for name, section in sections.surveys.items()),
        _start(sections, reader),
        _reference_basis(sections, reader.axes),
        _f_ages(sections.population),
        parts.Measure(**dict(sections.tac)),
    )
    deviations = tuple(one for key, one in reader.deviations.items() if _MAY_DEVIATE.match(key))
    model = replace(model, deviations=deviations)
    relative_f = _relative_f(sections.reference_points.relative_f, model)
    return replace(model, reference=replace(model.reference, relative_f=relative_f))


def _f_ages(section: PopulationSection) -> tuple[int, int] | None:
    if section.f_ages is None:
        return None
    (first, last), (youngest, oldest) = section.f_ages, section.ages
    if first < youngest or last > oldest:
        raise InputError(f"found {[first, last]}, expected ages from {youngest} to {oldest}", "population.f_ages")
    return first, last


def _biology(section: PopulationSection, ssb_is_output: bool, reader: Reader) -> parts.Biology:
    def read(name: str, domain: Domain, default: Any = None) -> Any:
        given = getattr(section, name)
        read = reader.seasonal if name in _BY_SEASON else reader.optional
        return read(default if given is None else given, f"population.{name}", domain)

    one_of(section, ("growth", "length"), "population")
    one_of(section, ("length_sd", "length_cv"), "population")
    if section.length_bins is not None and not reader.has_lengths:
        raise InputError("found length bins, expected `growth` or `length` too", "population.length_bins")
    two_sexes, spawning_time = section.sexes == 2, read("spawning_time", SHARE)
    before: dict[str, Any] = {  # each a quantity of its own, so that one can be changed without the other
        name: read(name, SHARE) or Pieces(f"population.{name}", AREA, np.zeros(1, np.int64), (spawning_time,))
        for name in ("m_before_spawning", "f_before_spawning")
    }
    female = SHARE.but(dims=("year", "area", "stock", "region") if two_sexes else SHARE.dims)
    growth = build_growth.growth(section, reader)
    mixing = growth is not None and growth.mixing
    if section.ssb_measures == "eggs" and (section.fecundity is None or not ssb_is_output):
        problem = "found eggs, expected `population.fecundity` too, and their unit as `units.ssb`"
        raise InputError(problem, "population.ssb_measures")
    return parts.Biology(
        natural_mortality=read("natural_mortality", POSITIVE.but(high=20.0, of_length=not mixing)),
        weight=read("weight", _SIZE),
        maturity=read("maturity", _SIZE if ssb_is_output else _SHARE_BY_SIZE),
        fecundity=read("fecundity", _SIZE),
        proportion_female=read("proportion_female", female, 0.5 if two_sexes else 1.0),
        ssb_includes_males=section.ssb_includes_males,
        **before,
        survival_sd=read("survival_sd", NON_NEGATIVE),
        survival_bias_correction=section.survival_bias_correction,
        growth=growth,
        length=read("length", POSITIVE),
        **build_growth.spread(section, reader),
        ssb_is_eggs=section.ssb_measures == "eggs",
    )


def _recruitment(sections: ModelSections, reader: Reader) -> parts.Recruitment:
    section, axes = _without_break_point(sections.recruitment, reader), reader.axes

    def read(name: str, domain: Domain) -> Any:
        return reader.optional(getattr(section, name), f"recruitment.{name}", domain)

    one_of(section, ("r0", "alpha"), "recruitment")
    one_of(section, ("steepness", "beta"), "recruitment")
    by_alpha = section.alpha is not None
    if by_alpha != (section.beta is not None) or (by_alpha and section.curve in ("mean", *SHAPED)):
        problem = "expected `alpha` and `beta` together, and a curve other than the mean or one with a `shape`"
        raise InputError(problem, "recruitment")
    if section.steepness is None and not by_alpha and section.curve != "mean":
        raise InputError(f"missing; expected {STEEPNESS}", "recruitment.steepness")
    if section.spawners == "eggs" and sections.population.fecundity is None:
        raise InputError("found eggs, expected `population.fecundity` too", "recruitment.spawners")
    year = int(axes.years[0]) if section.biology_year is None else section.biology_year
    check_years((year, year), axes.years[: axes.n_history], "recruitment.biology_year")
    steepness = read("steepness", STEEPNESS.but(high=steepest(section.curve, section.shape)))
    return parts.Recruitment(
        curve=section.curve,
        r0=None if by_alpha else _for_each_stock(read("r0", BY_STOCK) or Number("recruitment.r0", np.nan), reader),
        steepness=steepness or Number("recruitment.steepness", 1.0),
        alpha=read("alpha", BY_STOCK),
        beta=read("beta", BY_STOCK),
        sigma=read("sigma", SIGMA),
        autocorrelation=read("autocorrelation", AUTOCORRELATION),
        bias_correction=section.bias_correction,
        spawners=section.spawners,
        lag=int(axes.ages[0]) if section.lag is None else section.lag,
        shares=_recruit_shares(section.shares, reader),
        shares_sd=section.shares_sd,
        correlation=matrices.stock_correlation(section.correlation, len(axes.stocks)),
        deviations=read("deviations", ANY.but(dims=("year", "stock"), years="any")),
        biology_year=year - int(axes.years[0]),
        shape=section.shape,
        settlement=build_seasons.season_shares(section.settlement, "recruitment.settlement", _BY_PLACE, reader),
    )


def _without_break_point(section: RecruitmentSection, reader: Reader) -> RecruitmentSection:
    """The same hockey stick by its `alpha` and `beta`."""
    if section.break_point is None:
        return section
    one_of(section, ("break_point", "steepness", "alpha", "beta"), "recruitment")
    if section.curve != "hockey_stick" or section.r0 is None:
        raise InputError('found a break point, expected curve = "hockey_stick" and `r0` too', "recruitment.break_point")
    first_areas = np.unique(reader.axes.area_stock, return_index=True)[1]

    def by_stock(name: str) -> Any:
        expected = "fixed values beside a break point; `alpha` and `beta` can be drawn"
        values = reader.fixed(getattr(section, name), f"recruitment.{name}", BY_STOCK, expected).ravel()
        return values[first_areas % len(values)].squeeze()

    r0, break_point = by_stock("r0"), by_stock("break_point")
    return section.model_copy(
        update={"r0": None, "alpha": (r0 / break_point).tolist(), "beta": (1 / break_point).tolist()}
    )


def _for_each_stock(quantity: Quantity, reader: Reader) -> Quantity:
    """Give each stock a number with a key of its own, which an estimate can replace."""
    axes = reader.axes
    if len(axes.stocks) == 1 or isinstance(quantity, Pieces) or quantity.key in reader.uncertain:
        return quantity
    by_area = dict(zip(axes.area_stock, np.broadcast_to(quantity.evaluate({}).ravel(), len(axes.areas)), strict=True))
    numbers = tuple(Number(f"{quantity.key}.{stock}", float(by_area[k])) for k, stock in enumerate(axes.stocks))
    return Pieces(quantity.key, AREA, axes.area_stock, numbers)


def _recruit_shares(given: Any, reader: Reader) -> Quantity:
    key, axes = "recruitment.shares", reader.axes
    if given is None:
        shares = np.ones((1, 1, len(axes.areas)))
        return Tabulated(key, (shares / axes.by_stock(shares)[..., axes.area_stock])[..., None, None])
    domain = SHARE.but(dims=("area",) if isinstance(given, list) else ("year", "area"))
    if drawn := reader.table_of_draws(given, key):
        field = as_field(table_draws(drawn, reader.files, axes, domain, 1.0, key).values)
    else:
        field = reader.fixed(given, key, domain, "fixed shares, or one table of draws; `shares_sd` adds noise")
    shares = field[..., 0, 0] * np.ones(len(axes.areas))
    totals = axes.by_stock(shares)
    for r, t, k in np.argwhere(abs(totals - 1) > matrices.ROUNDING)[:1]:
        when = f" in {axes.years[t]}" * (totals.shape[1] > 1) + f" in draw {r + 1}" * bool(drawn)
        raise InputError(f"the shares of stock {axes.stocks[k]} sum to {totals[r, t, k]:.4g}{when}, expected 1", key)
    field = (shares / totals[..., axes.area_stock])[..., None, None]
    return Tabulated(key, reader.add_draws(key, Draws(drawn.table, field), domain)[None] if drawn else field)


def _areas(given: list[str] | None, key: str, axes: parts.Axes) -> Bools:
    if given == []:
        raise InputError(f"found no area, expected one or more of: {', '.join(axes.areas)}", key)
    for name in set(given or ()) - set(axes.areas):
        raise InputError(unknown("area", name, axes.areas), key)
    return np.isin(axes.areas, given or axes.areas)


def _gear(
    name: str, key: str, section: FleetSection | SurveySection, weight: Quantity, weights: Domain, reader: Reader
) -> Any:
    ages, (first, last) = reader.axes.ages, section.selected_ages or (0, 10**6)
    if first > ages[-1] or last < ages[0]:
        problem = f"found {[first, last]}, expected ages within {ages[0]} to {ages[-1]}"
        raise InputError(problem, f"{key}.selected_ages")
    return {
        "name": name,
        "areas": _areas(section.areas, f"{key}.areas", reader.axes),
        "selectivity": reader.seasonal(section.selectivity, f"{key}.selectivity", _SIZE),
        "selected_ages": (ages >= first) & (ages <= last),
        "weight": reader.seasonal(section.weight, f"{key}.weight", weights) or weight,
        "time": section.time,
        "length": reader.seasonal(section.length, f"{key}.length", POSITIVE),
    }


def _catch_ends_early(section: FleetSection, key: str, reader: Reader) -> bool:
    """Whether a fleet has real catch data, but none yet for the last year of history."""
    last_year = []
    for name, dims in (("catch", ("year",)), ("catch_at_age", ("year", "age"))):
        series = getattr(section, name)
        if series is not None and series.observed is not None:
            domain = NON_NEGATIVE.but(dims=dims, years="any")
            observed = reader.seasonal(series.observed, f"{key}.{name}.observed", domain, adds_up=True).evaluate({})
            last_year.append(in_year(observed, reader.axes.n_history - 1))
    return bool(last_year) and all(np.isnan(values).all() for values in last_year)


def _fleet(name: str, sections: ModelSections, biology: parts.Biology, reader: Reader) -> parts.Fleet:
    section, key, axes = sections.fleets[name], f"fleets.{name}", reader.axes
    ends_early = _catch_ends_early(section, key, reader)
    weights, shares = (domain.but(may_end_early=ends_early) for domain in (_SIZE, _SHARE_BY_SIZE))
    gear = _gear(name, key, section, biology.weight, weights, reader)
    one_of(section, ("history_f", "history_catch"), key)
    one_of(section, ("effort_by_season", "catch_by_season"), key)
    regions = [axes.regions[i] for i in np.unique(axes.area_region[gear["areas"]])]
    if section.region not in regions and (section.region is not None or len(regions) > 1):
        found = "missing" if section.region is None else f"found {section.region!r}"
        problem = f"{found}; expected the region whose TAC it takes, among those it fishes: {', '.join(regions)}"
        raise InputError(problem, f"{key}.region")
    if section.reported[0] < 0:
        raise InputError(f"found {list(section.reported)}, expected shares of at least 0", f"{key}.reported")
    walk = section.f_walk
    history = {
        "history_f": reader.seasonal(section.history_f, f"{key}.history_f", BY_YEAR),
        "history_catch": reader.seasonal(section.history_catch, f"{key}.history_catch", BY_YEAR, adds_up=True),
        "start_f": reader.seasonal(section.start_f, f"{key}.start_f", Domain(dims=())),
    }
    return parts.Fleet(
        **gear,
        **history | build_seasons.fleet_shares(name, sections, history, reader),
        region=axes.regions.index(section.region or regions[0]),
        retention=reader.seasonal(section.retention, f"{key}.retention", shares),
        discard_mortality=reader.seasonal(section.discard_mortality, f"{key}.discard_mortality", shares),
        discard_weight=reader.seasonal(section.discard_weight, f"{key}.discard_weight", weights) or gear["weight"],
        f_max=section.f_max,
        start_catch=section.start_catch,
        start_catch_sd=section.start_catch_sd,
        history_f_sd=section.history_f_sd,
        history_f_shared=section.history_f_shared,
        reported=section.reported,
        f_walk=f_walk(walk, f"{key}.f_walk", gear["selectivity"], gear["selected_ages"], reader) if walk else None,
        data=parts.Measure(**dict(section.data)),
    )


def _survey(name: str, section: SurveySection, biology: parts.Biology, reader: Reader) -> parts.Survey:
    key = f"surveys.{name}"
    if section.measures == "eggs" and biology.fecundity is None:
        raise InputError("found eggs, expected `population.fecundity` too", f"{key}.measures")
    if section.at_spawning and (section.m_before is not None or section.f_before is not None):
        raise InputError("found `m_before` or `f_before` beside it, expected one or other", f"{key}.at_spawning")
    dims = ("year", "age") if section.index is not None and section.index.by_age else ("year",)
    if section.index and section.index.catch_rate_of and not any(section.sample_sections()):
        section = section.model_copy(update={"time": 0.5})  # for a model that knows only the stock's biomass
    return parts.Survey(
        **_gear(name, key, section, biology.weight, _SIZE, reader),
        measures=section.measures,
        m_before=section.time if section.m_before is None else section.m_before,
        f_before=section.time if section.f_before is None else section.f_before,
        catchability=reader.quantity(section.catchability, f"{key}.catchability", POSITIVE.but(dims=dims)),
        catchability_given="catchability" in section.model_fields_set,
        power=reader.quantity(section.power, f"{key}.power", POSITIVE.but(dims=dims[1:])),
        at_spawning=section.at_spawning,
        selectivity_of=section.selectivity_of,
    )


def _start(sections: ModelSections, reader: Reader) -> parts.Start:
    section = sections.start
    if section.deviations and section.numbers is not None:
        raise InputError("found deviations beside given `numbers`, expected one of them", "start.deviations")
    numbers = reader.optional(section.numbers, "start.numbers", Domain(dims=("area", "sex", "age")))
    share = POSITIVE.but(dims=(), high=1.0)
    factor = reader.optional(section.recruits_factor, "start.recruits_factor", POSITIVE.but(dims=()))
    depletion = reader.optional(sections.population.final_depletion, "population.final_depletion", share)
    key = "population.history_numbers"
    history = reader.optional(sections.population.history_numbers, key, Domain(dims=("year", "area", "sex", "age")))
    others = {"start.numbers": numbers, "start.deviations": section.deviations, "population.final_depletion": depletion}
    for other, given in others.items():
        if history and given:
            raise InputError(f"found `{other}` too, expected one of them", key)
    return parts.Start(
        section.fished, section.deviations, numbers, depletion, history, section.recruits == "unfished", factor
    )


def check_years(span: Any, years: Any, key: str) -> None:
    if isinstance(span, tuple) and (span[0] < years[0] or span[1] > years[-1]):
        found = span[0] if span[0] == span[1] else list(span)
        raise InputError(f"found {found}, expected years from {years[0]} to {years[-1]}", key)


def _relative_f(given: dict[str, float] | None, model: Model) -> dict[str, float] | None:
    """A fleet that is not named has none."""
    if given is None:
        return None
    key = "reference_points.relative_f"
    for name in given.keys() - set(model.fleet_names):
        raise InputError(unknown("fleet", name, model.fleet_names), f"{key}.{name}")
    by_fleet = {name: given.get(name, 0.0) for name in model.fleet_names}
    totals = model.fleets_by_region(np.array([list(by_fleet.values())]))[0]
    for region in model.fleet_region[totals[model.fleet_region] == 0][:1]:
        raise InputError(f"found no F in region {model.axes.regions[region]}, expected some above 0", key)
    return by_fleet


def _reference_basis(sections: ModelSections, axes: parts.Axes) -> parts.ReferenceBasis:
    section, levels = sections.reference_points, {}
    for name in ("biology_years", "selectivity_years", "fishing_years", "recruitment_years"):
        years = axes.years if name in ("biology_years", "selectivity_years") else axes.years[: axes.n_history]
        check_years(getattr(section, name), years, f"reference_points.{name}")
    for name in ("limit", "upper"):
        try:
            levels[name] = parse_level(getattr(section, name), ("ssb0", "ssb_msy", "ssb_spr", "ssb_lowest"))
        except ValueError as error:
            raise InputError(str(error), f"reference_points.{name}") from None
    return parts.ReferenceBasis(**{**dict(section), **levels})
