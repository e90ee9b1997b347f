"""The conditions of a report's benchmarks and of its forecast, each as one year of our stock."""

from dataclasses import replace

import numpy as np

from mse.base.types import Floats
from mse.importers.ss3.ss3_layout import Gear
from mse.importers.ss3.ss3_model import History
from mse.importers.ss3.ss3_stock import Fishing, Stock, ratio

_NO_M = 1e-6


def unfished_arrivals(history: History) -> Floats:
    """(1, season, area, sex), in the report's virgin state."""
    return history.tables.arrivals(history.tables.numbers([history.layout.years[0] - 2]))


def steady_states(history: History) -> tuple[Stock, Stock]:
    """The benchmarks' and the forecast's, both at the benchmark F and with the virgin number of recruits.

    A report without a forecast goes on as in its last year, and one without benchmarks has the forecast's.
    """
    forecast = _forecast(history)
    benchmark = _benchmark(history, forecast) if has_benchmarks(history) else forecast
    forecast = forecast.at_f([fleet.f for fleet in benchmark.fleets])
    return history.continuous(benchmark), history.continuous(forecast)


def has_benchmarks(history: History) -> bool:
    """Their conditions stand under the first year less 3."""
    year, tables = history.layout.years[0] - 3, history.tables
    is_computed = history.layout.report.derived("SSB_unfished") is not None
    return is_computed and tables.has_factor("Fecund", year) and bool(tables.output([year]).any())


def _last_year(history: History) -> Stock:
    """With the F of the last year that had any."""
    stock = history.reported
    t = int(np.flatnonzero(sum(fleet.f.sum(axis=1) for fleet in stock.fleets))[-1])
    fleets = [
        Fishing(x.areas, x.f[t : t + 1], *(values[-1:] for values in (x.selectivity, *_fates(x)))) for x in stock.fleets
    ]
    arrivals = _as_many_as_unfished(history, stock.arrivals[-1:])
    return Stock(stock.layout, stock.m[-1:], stock.weight[-1:], stock.output[-1:], arrivals, stock.movement, (*fleets,))


def _fates(fleet: Fishing) -> tuple[Floats, Floats, Floats, Floats]:
    return fleet.retention, fleet.discard_mortality, fleet.weight, fleet.discard_weight


def _as_many_as_unfished(history: History, arrivals: Floats) -> Floats:
    unfished = unfished_arrivals(history)
    return arrivals * (unfished.sum() / arrivals.sum()) if arrivals.sum() > 0 else unfished


def _biology(history: History, stock: Stock, year: int) -> Stock:
    """`stock` with that year's weights and spawning output."""
    weight = history.tables.weight([year])
    stock = replace(stock, weight=weight if weight.any() else stock.weight, output=history.tables.output([year]))
    return history.as_spawning(stock, stock.m)


def _forecast(history: History) -> Stock:
    """Its first year. Later ones are the same, or may be left empty."""
    tables, year, last = history.tables, history.layout.years[-1] + 1, _last_year(history)
    if not (tables.has_factor("Fecund", year) and tables.has_numbers(year) and tables.output([year]).any()):
        return last
    fleets = []
    for k, (gear, before) in enumerate(zip(history.layout.fleets, last.fleets, strict=True)):
        fleet = history.fleet(k, [year], _printed_f(history, gear, year))
        fleets.append(fleet if (fleet.selectivity * fleet.weight).any() else before)
    arrivals = _as_many_as_unfished(history, tables.arrivals(tables.numbers([year])))
    stock = replace(last, arrivals=arrivals, fleets=(*fleets,))
    m = tables.m([year]) if tables.has_m(year) else last.m
    if tables.has_factor("F", year):
        m = tables.m_from_numbers([year], m, history.continuous(stock).fishing_mortality)
    stock = replace(stock, m=m if m.max() > _NO_M else last.m).at_f([fleet.f for fleet in last.fleets])
    return _biology(history, stock, year)


def _benchmark(history: History, forecast: Stock) -> Stock:
    layout, tables, year = history.layout, history.tables, history.layout.years[0] - 3
    m, past = forecast.m, history.reported.m
    if tables.has_m(year) or not tables.has_m_by_year:
        printed = tables.m([year], after="Natural_Mortality_Bmark")
        is_a_mean = ((printed < 1.01 * past.max(axis=0)) & (printed > 0.99 * past.min(axis=0))).all()
        m = printed if is_a_mean or (tables.has_m_by_year and printed.max() > _NO_M) else m
    fleets = [history.fleet(k, [year], _printed_f(history, gear, year)) for k, gear in enumerate(layout.fleets)]
    stock = _biology(history, replace(forecast, m=m, arrivals=_benchmark_arrivals(history), fleets=(*fleets,)), year)
    if any(fleet.f.any() for fleet in fleets):
        return stock
    return _at_catches_of_msy(history, stock.at_f([fleet.f for fleet in forecast.fleets]))


def _printed_f(history: History, gear: Gear, year: int) -> Floats:
    """(1, season): 0 if it is not printed. That of the benchmarks' year is FMSY."""
    tables = history.tables
    if not tables.has_factor("F", year):
        return np.zeros((1, len(history.layout.durations)))
    f, selectivity = (tables.factor(name, gear, [year]).sum(axis=(2, 3, 4)) for name in ("F", "Asel2"))
    return ratio(f, selectivity, 0.0)


def _benchmark_arrivals(history: History) -> Floats:
    """The virgin ones, moved to the benchmarks' split over areas, growth patterns and dates of settlement."""
    layout, arrivals = history.layout, unfished_arrivals(history)
    columns = ("settle_timing#", "G_pattern", "Area")
    table = layout.report.find_table("RECRUITMENT_DIST", *columns, after="RECRUITMENT_DIST_Bmark")
    if table is None or len(table.rows) < 2:
        return arrivals
    rows = np.array(table.rows)
    shares = table.column("recr_dist_F" if table.has("recr_dist_F") else "Frac/sex", rows, 0).values
    dates, patterns, areas = (table.column(name, rows).whole(1, 999) for name in columns)
    delays = table.column("Time_w/in_seas", rows, 0).within(0, 1)
    at_start = np.zeros(arrivals.shape)
    kinds = [(group.get("Settlement", 1), group.get("Bio_Pattern", 1)) for group in layout.groups]
    places = [(area + 1, *kind) for area in range(layout.n_areas) for kind in kinds[: layout.n_kinds]]
    for date, pattern, area, share, delay in zip(dates, patterns, areas, shares, delays, strict=True):
        own = np.array([[place == (area, date, pattern)] for place in places])
        # SS3 adds those who will die between the start of the season and their settlement.
        settled = (arrivals * own * np.exp(-delay * history.reported.m[:1, ..., 0])).sum()
        at_start += arrivals * own * (share / settled if settled > 0 else 0.0)
    return _as_many_as_unfished(history, at_start)


def _at_catches_of_msy(history: History, stock: Stock) -> Stock:
    """Early versions print no benchmark F. Scale each fleet's until it takes its catch per recruit at MSY."""
    table = history.layout.report.find_table("SPR/YPR_Profile", "SPRloop", "Recruits", "Tot_Catch")
    if table is None or not (rows := table.where(SPRloop=6)[:1]):
        return stock
    line, first = table.line(rows[0]), table.position("Tot_Catch") + 1
    recruits = line.value(table.position("Recruits"), "recruits", 0)
    wanted = [line.value(first + k, "a catch at MSY", 0) for k in range(len(stock.fleets))]
    if not (recruits > 0 and any(wanted)):
        return stock
    stock = stock.at_f([fleet.f if fleet.f.any() else fleet.f + 0.01 for fleet in stock.fleets])
    for _ in range(40):
        fished = history.continuous(stock)
        exposed = fished.equilibrium() * fished.exposure()
        dead = np.array([(x.rate * x.dying * x.weight * x.within(exposed)).sum() for x in fished.fleets])
        changes = ratio(np.array(wanted) / sum(wanted), dead / max(dead.sum(), 1e-300), 1.0)
        # Yield is flat around MSY, so it is SSB that sets the level of F.
        ssb = fished.ssb(fished.equilibrium())[0] * recruits / fished.arrivals.sum()
        level = np.clip(ssb / line.value(table.position("SSB"), "SSB at MSY", 1e-30), 0.5, 2)
        stock = stock.at_f([x.f * change * level for x, change in zip(stock.fleets, changes.clip(0, 2), strict=True)])
    return stock
