"""forecast.ss: the basis of the benchmarks, and whether there is a forecast."""

from dataclasses import dataclass, replace

from mse.importers.ss3.inputs.words import Words

MSY_AT_SPR, MSY_AT_MAXIMUM, MSY_AT_BIOMASS, MSY_AT_LAST_F, MSY_AT_PROFIT = 1, 2, 3, 4, 5
_NO_FORECAST = -1
_LIST_OF_YEARS, _RELATIVE_F = -12345, 11
Span = tuple[int, int]


@dataclass(frozen=True)
class Forecast:
    msy_option: int
    spr_target: float
    biomass_target: float | None
    """None where F0.1 takes its place."""
    biology_years: Span
    selectivity_years: Span
    fishing_years: Span
    relative_f: dict[int, float]
    """By the fleet's number, where it is given in place of `fishing_years`."""
    has_late_deviations: bool
    """They are part of the forecast's."""


def read_forecast(words: Words, years: range, n_fleets: int) -> Forecast:
    benchmarks = words.whole("the option for benchmarks", 0, 3)
    msy_option = words.whole("the option for MSY", 0, 5)
    if msy_option == MSY_AT_PROFIT:
        words.skip("the units of MSY")
        words.skip_rows(4, "the fleets' costs and prices")
    spr_target, biomass_target = words.number("the SPR target"), words.number("the biomass target")
    if benchmarks == 3:
        words.skip("the biomass limit")
    biology, selectivity, fishing, _, _ = (_span(words, years, "the benchmarks") for _ in range(5))
    follows_forecast = words.whole("the basis of the benchmarks' relative F", 0, 2) == 2
    kind = words.whole("the option for the forecast", _NO_FORECAST, 5)
    found = Forecast(
        msy_option,
        spr_target,
        None if benchmarks == 2 else biomass_target,
        biology,
        selectivity,
        fishing,
        {},
        has_late_deviations=kind != _NO_FORECAST,
    )
    if kind > 0:
        fishing, relative_f = _forecast_fishing(words, years, n_fleets)
        words.skip_to_close()
    else:
        fishing, relative_f = (years[-1], years[-1]), {}
    return replace(found, fishing_years=fishing, relative_f=relative_f) if follows_forecast else found


def _span(words: Words, years: range, what: str) -> Span:
    def year(given: int) -> int:
        return min(max(given if given > 0 else years[-1] + given, years[0]), years[-1])

    first, last = (year(words.whole(f"a year of {what}")) for _ in range(2))
    return first, max(first, last)


def _forecast_fishing(words: Words, years: range, n_fleets: int) -> tuple[Span, dict[int, float]]:
    words.skip("the number of forecast years", "the multiplier of F")
    fishing = years[-1], years[-1]
    if words.is_next(_LIST_OF_YEARS):
        words.skip("the code for a list of years")
        for _ in words.rows(4, "the forecast's years"):
            factor, _ = words.numbers(2, "a factor of the forecast and its method")
            span = _span(words, years, "the forecast")
            fishing = span if factor == _RELATIVE_F else fishing
    else:
        _, fishing, _ = (_span(words, years, "the forecast") for _ in range(3))
        words.skip("the option for the forecast's selectivity")
    words.skip("the control rule", "its inflection")
    if words.number("its cutoff") < 0:
        words.skip("its level of protection")
    if words.number("its buffer") < 0:
        words.skip_rows(2, "the buffers by year")
    words.numbers(5, "the controls of the forecast's loops")
    words.skip("the first year of caps", "the implementation error")
    words.numbers(3, "the settings of the rebuilder")
    is_listed = words.whole("the option for relative F", 0, 2) == 2
    words.skip("the basis of the forecast's catch")
    relative_f = {}
    for _ in words.rows(3, "the relative F") if is_listed else ():
        words.skip("a season")
        fleet = words.whole("a fleet", 1, n_fleets)
        relative_f[fleet] = words.number("its relative F", 0)
    return fishing, relative_f
