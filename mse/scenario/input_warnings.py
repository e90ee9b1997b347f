"""Warnings about input that is legal but looks like one of the usual slips. `mse check` prints them."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from mse.base.types import Floats, Ints
from mse.observation.data import Amounts, Binned, Series, System
from mse.population import schedule
from mse.population.counting import rough_weights
from mse.population.model import Model
from mse.population.parts import Measure
from mse.scenario.phrases import spans

_UNIT_FACTOR = 300.0  # A change of unit is a factor of 1000, give or take what the quantity really did.
_SUM_TOLERANCE = 0.1
_LARGEST_ERROR = 3.0  # A typical CV or log-scale sd this high leaves a series with no information.


def slips(system: System) -> list[str]:
    """Each names the scenario key, what was found and the likely cause."""
    system = system.by_year()
    weights = _Weights(system.model)
    found = [*_weight_units(system.model, weights), *_zero_weights(system.model, weights)]
    found += _catch_against_stock(system, weights)
    for series in system.series:
        if isinstance(series, Binned) and series.ageing_error is not None:
            found += _transposed_ageing(series.key, series.ageing_error)
        if isinstance(series, Amounts) and not series.has_plain_sd:
            found += _per_cent(series, system.model)
        observed = system.observed.of(series)
        if observed is not None:
            years = system.observed.years
            found += _unit_jumps(series, years, observed[0])
            found += _missing_years(series, years, observed[0])
            found += _repeated_years(series, years, observed[0])
            if _may_be_whole_catch(series) and series.source in system.observed.catch:
                found += _sum_of_products(system, series, observed[0], weights)
    found += _counted_twice(system)
    return list(dict.fromkeys(found))


class _Weights:
    """Over the years of history: `stock` is (year, area, sex, age), and the others have a fleet axis after the year."""

    def __init__(self, model: Model) -> None:
        history = range(model.axes.n_history)
        self.years = model.axes.years[: len(history)]
        self.stock = np.array([schedule.life(model, t).weight[0] for t in history])
        fishing = [schedule.fishing(model, t) for t in history]
        self.sampled = np.array([year.sampled[0] for year in fishing])
        self.sampled_weight = np.array([_sampled_weight(model, t) for t in history])

    def of_fleet(self, fleet: int) -> Floats:
        """(year, age): the mean weight of the fish in its data, NaN at ages that are not among them."""
        landed = self.sampled[:, fleet].sum(axis=(1, 2))
        return self.sampled_weight[:, fleet].sum(axis=(1, 2)) / np.where(landed > 0, landed, np.nan)


def _sampled_weight(model: Model, t: int) -> Floats:
    """(fleet, area, sex, age): the weight of the fish that each fleet's data count."""
    weight = schedule.fishing(model, t).landed_weight[0].copy()
    for k, fleet in enumerate(model.fleets):
        if fleet.data.counts != "landings":
            weight[k] += schedule.counted_discards(model, t, None, Measure(fleet.data.counts))[0, k]
    return weight


def _typical(values: Floats) -> Floats:
    """By row, the median of the values above zero, or NaN."""
    rows = [row[row > 0] for row in values.reshape(len(values), -1)]
    return np.array([np.median(row) if row.size else np.nan for row in rows])


def _times(ratio: float) -> str:
    return f"{ratio:,.0f} times" if ratio >= 10 else f"{ratio:.3g} times" if ratio > 0.1 else f"1/{1 / ratio:,.0f} of"


def _jumps(key: str, years: Ints, values: Floats) -> Iterator[str]:
    """A step by a factor of about 1000 between stretches that are steady by comparison."""
    years, logs = years[values > 0], np.log(values[values > 0])
    steps = np.diff(logs)
    large = np.abs(steps) > np.log(_UNIT_FACTOR)
    if large.any() and np.median(np.abs(steps[~large]) if (~large).any() else 0) < np.log(2):
        i = int(large.argmax())
        yield (
            f"{key}: the value of {years[i + 1]} is {_times(np.exp(steps[i]))} that of {years[i]}; "
            "check the units, as between kg and tonnes"
        )


def _weight_units(model: Model, weights: _Weights) -> Iterator[str]:
    yield from _jumps("population.weight", weights.years, _typical(weights.stock))
    stock = weights.stock.mean(axis=(1, 2))
    for i, fleet in enumerate(model.fleets):
        ratios = _typical(weights.of_fleet(i) / np.where(stock > 0, stock, np.nan))
        odd = (ratios > 100) | (ratios < 0.01)
        if odd.any():
            yield (
                f"fleets.{fleet.name}.weight is {_times(np.median(ratios[odd]))} population.weight in "
                f"{spans(weights.years[odd])}; check the units, as between kg and tonnes"
            )


def _zero_weights(model: Model, weights: _Weights) -> Iterator[str]:
    for i, fleet in enumerate(model.fleets):
        landed = weights.sampled[:, i]
        weightless = ((landed > 1e-6 * landed.max()) & (weights.sampled_weight[:, i] == 0)).any(axis=(1, 2))
        for age in np.flatnonzero(weightless.any(axis=0))[:5]:
            yield (
                f"{fleet.weight.key}: zero weight at age {model.axes.ages[age]} in "
                f"{spans(weights.years[weightless[:, age]])}, which {fleet.name} catches; those fish die but add "
                "nothing to its catch"
            )


def _catch_against_stock(system: System, weights: _Weights) -> Iterator[str]:
    model, recruitment = system.model, system.model.recruitment
    weight = dict(zip(model.fleet_names, rough_weights(model), strict=True))
    given = [
        weight[fleet.name] * model.by_year(fleet.history_catch)[0, : len(weights.years)]
        for fleet in model.fleets
        if fleet.history_catch is not None and fleet.name not in system.observed.catch
    ]
    given += [weight[name] * catch[0] for name, catch in system.observed.catch.items()]
    if not given or recruitment.r0 is None or (r0 := model.by_stock(recruitment.r0)[0, 0].sum()) == 1:
        return
    mortality = schedule.life(model, 0).m[0].mean(axis=(0, 1))
    survivors = np.exp(mortality - np.cumsum(mortality))
    survivors[-1] /= max(-np.expm1(-mortality[-1]), 1e-6)
    unfished = r0 * survivors @ weights.stock[0].mean(axis=(0, 1))
    catch = np.nansum(given, axis=0)
    if catch.max() > 0 and unfished > 0 and not 3e-4 < catch.max() / unfished < 5:
        yield (
            f"the catch of {weights.years[catch.argmax()]}, the largest, is {_times(catch.max() / unfished)} the "
            "unfished biomass that recruitment.r0 and population.weight give; check the units, as between kg and tonnes"
        )


def _transposed_ageing(key: str, matrix: Floats) -> Iterator[str]:
    by_true_age, by_read_age = (np.abs(matrix.sum(axis=axis) - 1).max() for axis in (1, 0))
    if by_read_age < 0.015 and by_true_age > max(0.025, 2 * by_read_age):
        yield (
            f"{key}: the columns of its ageing error sum to 1 and the rows do not, so the matrix looks transposed; "
            "expected a row for each true age"
        )


def _counted_twice(system: System) -> Iterator[str]:
    fitted = [(one, values) for one in system.series if one.weight and (values := system.observed.of(one)) is not None]
    aged = {one: np.nansum(values[0].reshape(values.shape[1], -1), axis=1) > 0 for one, values in fitted}
    for plain, by_length in product(aged, repeat=2):
        if (plain.kind, by_length.kind) == ("ages", "ages_at_length") and plain.gear == by_length.gear:
            are_others = plain.fish != by_length.fish or {plain.sex, by_length.sex} == {0, 1}
            if not are_others and (years := system.observed.years[aged[plain] & aged[by_length]]).size:
                yield (
                    f"{plain.key} and {by_length.key} are both fitted in {spans(years)}; if they hold the same fish, "
                    "give the first `weight = 0`"
                )


def _per_cent(series: Amounts, model: Model) -> Iterator[str]:
    errors = model.evaluate(series.error)
    if (errors > 0).any() and (typical := np.median(errors[errors > 0])) >= _LARGEST_ERROR:
        name, expected = ("cv", "a fraction, not per cent") if series.error_is_cv else ("sd", "the log scale")
        yield f"{series.key}.{name} is about {typical:.3g}; expected {expected}, such as 0.2"


def _unit_jumps(series: Series, years: Ints, observed: Floats) -> Iterator[str]:
    if series.kind in ("catch", "catch_at_age", "discards", "index", "index_at_age"):
        values = _typical(observed)
        first = 0 if "index" in series.kind else _end_of_small_beginnings(values)
        yield from _jumps(f"{series.key}.observed", years[first:], values[first:])


def _end_of_small_beginnings(catch: Floats) -> int:
    """A fishery may start with token catches. Years in another unit would be steady, and 1000 times too small."""
    known = np.flatnonzero(catch > 0)
    steps = np.diff(np.log(catch[known]))
    rises = np.flatnonzero(steps > np.log(_UNIT_FACTOR))
    if not rises.size or catch[known[: rises[0] + 1]].max() * _UNIT_FACTOR > catch[known].max():
        return 0
    if catch[known[rises[0] + 1]] * _UNIT_FACTOR < np.median(catch[known[rises[0] + 1 :]]):
        return int(known[rises[0] + 1])  # It rises only to another token catch.
    before = np.abs(steps[: rises[0]])
    is_steady = before.size >= 2 and 0 < np.median(before) < np.log(2)
    return 0 if is_steady and steps[rises[0]] < np.log(1e6 / _UNIT_FACTOR) else int(known[rises[0] + 1])


def _missing_years(series: Series, years: Ints, observed: Floats) -> Iterator[str]:
    """Catch should be known in every year. Surveys skip years, so only a lone gap in a yearly series is odd."""
    present = np.isfinite(observed).reshape(len(years), -1).sum(axis=1) > 0
    if not present.any():
        return
    first, last = np.flatnonzero(present)[[0, -1]]
    if series.kind == "catch" and not present[:-1].all():
        lacking = spans(years[:-1][~present[:-1]])
        yield f"{series.key}.observed: missing year {lacking}; that is unknown catch, so write 0 if there was none"
    gaps = years[first:last][~present[first:last]]
    if series.kind in ("index", "index_at_age") and len(gaps) == 1 and present.sum() >= 5:
        yield f"{series.key}.observed: missing year {gaps[0]} in a series that has all the others"


def _repeated_years(series: Series, years: Ints, observed: Floats) -> Iterator[str]:
    rows = np.nan_to_num(observed).reshape(len(years), -1)
    detailed = np.array([len(set(row[row > 0])) >= 4 for row in rows[1:]], bool)
    repeats = (rows[1:] == rows[:-1]).all(axis=1) & detailed
    if 0 < repeats.sum() <= max(1, detailed.sum() / 10):
        yield f"{series.key}.observed: {spans(years[1:][repeats])} repeats the year before; is the year duplicated?"


def _may_be_whole_catch(series: Series) -> bool:
    is_of_all = series.fish is None and series.sex is None
    return series.kind == "ages" and isinstance(series, Binned) and series.binning is None and is_of_all


def _sum_of_products(system: System, series: Series, at_age: Floats, weights: _Weights) -> Iterator[str]:
    """Ages may be a sample, on any scale. They are the whole catch if numbers times weights follow the landings."""
    k = system.model.fleet_names.index(series.source)
    if system.model.fleets[k].data.unit == "numbers":
        return
    weight = weights.of_fleet(k)
    numbers, landings = np.nansum(at_age, axis=1), system.observed.catch[series.source][0]
    products = np.nansum(numbers * weight, axis=1)
    known = (products > 0) & (landings > 0)
    if series.source in system.observed.catch_bounds:  # then the landings are known not to be the whole catch
        return
    if known.sum() < 3 or np.ptp(np.log(numbers.sum(axis=1)[known])) < 0.1:
        return
    logs = np.log(products[known] / landings[known])
    if _spread(logs) > max(0.02, 0.5 * _spread(np.log(landings[known]))):
        return
    unit = 1000.0 ** round(float(np.median(logs) / np.log(1000)))
    if not 0.2 < np.exp(np.median(logs)) / unit < 5:
        unit = 1.0
    place = f"{series.key}.observed: catch at age times weight"
    if unit != 1:
        yield f"{place} is about {_times(unit)} the landings; check the units, as between kg and tonnes"
    ratios, years = np.exp(logs) / unit, weights.years[known]
    if (off := np.abs(ratios - 1) > _SUM_TOLERANCE).any():
        worst = np.abs(np.log(ratios)).argmax()
        yield (
            f"{place} does not sum to the landings (within {_SUM_TOLERANCE:.0%}) in {spans(years[off])}; "
            f"in {years[worst]} it is {_times(ratios[worst])} the landings"
        )


def _spread(values: Floats) -> float:
    return float(np.median(np.abs(values - np.median(values))))
