"""What follows a report's history: its forecast in the tables, and reference points on the basis of its benchmarks."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mse.base.types import Floats
from mse.importers.ss3.ss3_model import History
from mse.importers.ss3.ss3_spans import Span, nearest_span, weighted
from mse.importers.ss3.ss3_steady import steady_states
from mse.importers.ss3.ss3_stock import Stock

_MATCH = 0.003  # A mean of years that is this near the benchmarks' stands for them.
_EXACT = 1e-4  # As near as the report's digits allow.
_NEAR = 0.05  # A forecast whose unfished SSB is further from the benchmarks' does not last.
_LONGEST_FORECAST = 10
_RECENT_YEARS = 3


@dataclass(frozen=True)
class Course:
    """Of biology with the split of recruits, or of selectivity."""

    future: list[Stock]
    """One for each year after history. The last holds for ever."""
    years: list[int]
    """The first and last behind reference points."""
    loses_forecast: bool = False


class Future:
    def __init__(self, history: History) -> None:
        self._history = history
        self.benchmark, self.forecast = steady_states(history)
        self._numbers = self.benchmark.equilibrium()
        self.unfished_ssb = unfished_ssb(self.benchmark)[0]
        if not self.unfished_ssb > 0:
            raise history.tables.selex.header.error("found no unfished spawners, expected some older than recruits")
        self.forecast_ratio = float(unfished_ssb(self.forecast)[0] / self.unfished_ssb)
        lasting = [self.forecast]
        if abs(self.forecast_ratio - 1) > _NEAR:
            line = history.layout.report.find("DEFINITIONS", "N_forecast_yrs:")
            length = line.whole(1, "the years of the forecast", 0, 9999) if line else 1
            lasting = [self.forecast] * min(max(length, 1), _LONGEST_FORECAST) + [self.benchmark]
        self.biology = self._course(self._biology, self._stated(1), lasting)
        self.selectivity = self._course(self._selectivity, self._stated(3), [self.forecast])
        pattern, years = self._pattern(), history.layout.years
        self.has_own_pattern = not pattern.error < _EXACT
        """Whether the benchmarks' F by fleet and season is that of no years of history."""
        self.fishing_years = [years[-_RECENT_YEARS:][0], years[-1]] if self.has_own_pattern else pattern.of(years)

    def _stated(self, position: int) -> slice | None:
        """The span that starts at this position of the report's Benchmark_years, which it has from 3.30.24 on."""
        layout = self._history.layout
        if (line := layout.report.find("SPAWN_RECRUIT", "Benchmark_years:")) is None:
            return None
        first, last = (line.whole(position + i, "a year", -9999, 9999) - layout.years[0] for i in (0, 1))
        return slice(first, last + 1)

    def _course(
        self, departures: Callable[[Stock], list[Floats]], stated: slice | None, forecast: list[Stock]
    ) -> Course:
        """Where no years of history give the benchmarks' values, the future has them, so that reference points can."""
        years = self._history.layout.years
        span = nearest_span(departures(self._history.stock), stated)
        is_like_forecast = np.linalg.norm(np.hstack(departures(self.forecast))) < _MATCH
        if span.error < (_EXACT if is_like_forecast else _MATCH):
            return Course(forecast, span.of(years))
        return Course([self.benchmark], [years[-1] + 1] * 2, loses_forecast=not is_like_forecast)

    def _by_fleet(self, past: Stock, name: str, importance: list[Floats]) -> Floats:
        """The departures of one quantity of all fleets together."""
        sides = [
            np.concatenate([getattr(fleet, name) for fleet in stock.fleets], axis=2) for stock in (past, self.benchmark)
        ]
        return weighted(sides[0], sides[1], np.concatenate(importance, axis=2))

    def _biology(self, past: Stock) -> list[Floats]:
        wanted, numbers = self.benchmark, self._numbers
        unfished = wanted.at_f(None).equilibrium()
        caught = [x.rate * x.dying * x.within(numbers) for x in wanted.fleets]
        landed = [x.rate * x.selectivity * x.retention * x.within(numbers) for x in wanted.fleets]
        discarded = [dead - kept for dead, kept in zip(caught, landed, strict=True)]
        discarded_share = sum(dead.sum() for dead in discarded) / max(sum(dead.sum() for dead in caught), 1e-300)
        return [
            weighted(past.m, wanted.m, np.sqrt(unfished * wanted.weight)),
            weighted(past.output, wanted.output, unfished[:, wanted.layout.spawning_season, None]),
            weighted(area_shares(past), area_shares(wanted), 1.0),
            weighted(season_shares(past), season_shares(wanted), 1.0),
            weighted(female_share(past), female_share(wanted), 1.0),
            self._by_fleet(past, "weight", landed),
            self._by_fleet(past, "discard_weight", discarded) * discarded_share,
        ]

    def _selectivity(self, past: Stock) -> list[Floats]:
        open_to_f = [x.rate * x.within(self._numbers * self.benchmark.weight) for x in self.benchmark.fleets]
        return [self._by_fleet(past, "dying", open_to_f), self._by_fleet(past, "landing", open_to_f)]

    def _pattern(self) -> Span:
        """The level of F does not matter, so each year departs from the pattern at its own total."""
        f, wanted = (np.hstack([x.f for x in stock.fleets]) for stock in (self._history.stock, self.benchmark))
        wanted = wanted / max(wanted.sum(), 1e-300)
        totals = f.sum(axis=1, keepdims=True)
        departures = (f - totals * wanted) / max(np.linalg.norm(wanted), 1e-300)
        return nearest_span([departures], self._stated(5), totals[:, 0], _RECENT_YEARS)


def unfished_ssb(stock: Stock) -> Floats:
    """By year: the equilibrium SSB of its arrivals."""
    unfished = stock.at_f(None)
    return unfished.ssb(unfished.equilibrium())


def _shares(arrivals: Floats, axis: int) -> Floats:
    arrivals = arrivals + 1e-200
    return (arrivals / arrivals.sum(axis=axis, keepdims=True)).round(7)


def area_shares(stock: Stock) -> Floats:
    """(year, 1, area, 1, 1)."""
    return _shares(stock.arrivals.sum(axis=(1, 3), keepdims=True), 2)[..., None]


def season_shares(stock: Stock) -> Floats:
    """(year, season, area, 1, 1), of each area's recruits. An area that has none takes the whole stock's."""
    arrivals = stock.arrivals.sum(axis=3, keepdims=True)
    return _shares(arrivals + 1e-12 * arrivals.sum(axis=2, keepdims=True), 1)[..., None]


def female_share(stock: Stock) -> Floats:
    """(year, 1, area, 1, 1)."""
    return _shares(stock.arrivals.sum(axis=1, keepdims=True), 3)[..., :1, None].round(5)
