"""The structure that an assessment assumes: which areas it keeps apart, and which fleets and surveys it pools."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from mse.base.errors import InputError, unknown
from mse.base.types import Floats
from mse.estimation.settings import FittedSettings
from mse.observation.data import SAMPLES, Amounts, Composition, Data, Kind, Series, System, pooled_samples
from mse.population.collapse import collapse
from mse.population.counting import data_match_tac
from mse.population.model import Model
from mse.population.parts import Fleet, Survey, gear_name, season_source
from mse.population.quantity import Tabulated
from mse.population.regulations import Regulations, regulated

_NEVER_POOLED = ("discard_fraction", "ages_at_length", "length_at_age", "mean_weight", "mean_length")


@dataclass(frozen=True, eq=False)
class Part:
    """One model to fit."""

    system: System
    settings: FittedSettings
    split: Mapping[str, Floats] = field(default_factory=dict)
    """By the source of one season's catch, its share of the year's in each year, for where it has no data."""
    unseen: frozenset[str] = frozenset()
    """Those whose own data it is not given."""

    def members(self, source: str) -> Sequence[str]:
        return self.settings.pool.get(source, [source])

    def fleet_members(self, om: Model) -> list[list[int]]:
        """For each of its fleets, the positions of those in the operating model that it stands for."""
        return [[om.fleet_names.index(name) for name in self.members(own)] for own in self.system.model.fleet_names]

    def under(self, regulations: Regulations | None, om: Model) -> "Part":
        """With fleets that obey the operating model's regulations."""
        if regulations is None:
            return self
        model = regulated(self.system.model, regulations.pooled(self.fleet_members(om)))
        split = {source: share for fleet in model.fleets for source, share in _shares(model, fleet).items()}
        split = {source: split[source] for source in self.split}
        return replace(self, system=replace(self.system, model=model), split=split)

    def data(self, data: Data) -> Data:
        """Its own series and years, pooled."""
        skipped = int(np.searchsorted(data.years, self.system.model.axes.years[0]))
        seen = (s for s in self.system.series if s.kind != "catch" or s.source not in self.unseen)
        found = ((s.kind, s.source, _pooled(data, s.kind, self.members(s.source))) for s in seen)
        own = Data.collect(data.years[skipped:], ((k, s, v[:, skipped:]) for k, s, v in found if v is not None))
        own = _with_split(own, self.split) if self.split else own
        for series in self.system.series:
            if series.is_sum and series.source in own.catch:
                own = _with_latest_split(own, series.source)
        return own


def parts(system: System, settings: FittedSettings) -> list[Part]:
    """One part, or one for each region if they are assessed separately."""
    key = ("parts", settings.model_dump_json())
    if key not in system.model.memo:
        _check_pools(system.model, settings.pool)
        if settings.method != "state_space":
            system = _without_catch_at_age(system)
        model, axes = system.model, system.model.axes
        if settings.structure == "spatial" or len(axes.areas) == 1:
            models = [model]
        elif settings.structure == "pooled":
            models = [collapse(model, np.ones(len(axes.areas), bool), "all")]
        else:
            models = [collapse(model, axes.area_region == i, region) for i, region in enumerate(axes.regions)]
        system.model.memo[key] = [_by_season(_part(system, own, settings)) for own in models]
    return system.model.memo[key]


def assessed_system(system: System, settings: FittedSettings) -> System:
    """The system that `mse fit` fits."""
    found = parts(system, settings)
    if len(found) > 1:
        raise InputError('found "separate", which is for the loop; expected one model to fit', "assessment.structure")
    return found[0].system


def _without_catch_at_age(system: System) -> System:
    """For an estimator that cannot even predict it. One with a weight stays, to be refused."""
    kept = tuple(series for series in system.series if series.kind != "catch_at_age" or series.weight > 0)
    if len(kept) == len(system.series):
        return system
    return System(system.model, kept, replace(system.observed, catch_at_age={}))


def _by_season(part: Part) -> Part:
    """Where there are data by season, their yearly sums are not fitted too, but for catch that lacks a season.

    The yearly catch of a fleet with shares of catch is split in those shares, where the seasons' are not known.
    """
    model = part.system.model
    if not model.has_seasons:
        return part
    series, split, unseen = list[Series](), dict[str, Floats](), set[str]()
    for one in part.system.series:
        fleet = model.gear(one.source)
        is_yearly_catch = one.kind == "catch" and one.season is None
        if is_yearly_catch and isinstance(fleet, Fleet) and fleet.season_shares and _is_split(model, fleet, one):
            shares = _shares(model, fleet)
            weight = one.weight / np.count_nonzero(np.any(list(shares.values()), axis=1))
            split |= shares
            for s in range(0 if one.is_sum else len(shares)):
                series.append(replace(one.of_season(s), weight=weight))
                unseen.add(series[-1].source)
            one = replace(one, is_sum=True)
        series += [one] if one.kind == "catch" or not one.is_sum else []
    system = part.system.with_series(series)
    return Part(replace(system, observed=_with_split(system.observed, split)), part.settings, split, frozenset(unseen))


def _shares(model: Model, fleet: Fleet) -> dict[str, Floats]:
    """Each season's share by year, under the name of that season's data."""
    by_season = fleet.season_shares.in_seasons() if fleet.season_shares else ()
    return {season_source(fleet.name, s): model.by_year(own)[0] for s, own in enumerate(by_season)}


def _is_split(model: Model, fleet: Fleet, catch: Series) -> bool:
    if fleet.shares_of == "effort":
        return False
    if not catch.is_sum and not data_match_tac(model, fleet):
        problem = "found yearly catch data, but the seasons' shares are of what the TAC counts, which is something else"
        raise InputError(f"{problem}; expected `by_season = true`, or `effort_by_season`", catch.key)
    return data_match_tac(model, fleet)


def _with_latest_split(data: Data, fleet: str) -> Data:
    """A catch that is known only for the year, as an assumed TAC is, is split as the latest one by season was."""
    sources = [source for source in data.catch if source != fleet and gear_name(source) == fleet]
    by_season = np.array([data.catch[source] for source in sources])
    totals = by_season.sum(axis=0)
    latest = np.maximum.accumulate(np.where(totals > 0, np.arange(len(data.years)), 0), axis=1)
    shares = np.take_along_axis(by_season / np.where(totals > 0, totals, np.nan), latest[None], axis=2)
    filled = np.where(np.isnan(by_season), shares * data.catch[fleet], by_season)
    return replace(data, catch={**data.catch, **dict(zip(sources, filled, strict=True))})


def _with_split(data: Data, split: Mapping[str, Floats]) -> Data:
    catch = dict(data.catch)
    for source in (source for source in split if gear_name(source) in catch):
        own = catch.get(source, np.nan)
        catch[source] = np.where(np.isnan(own), catch[gear_name(source)] * split[source][: len(data.years)], own)
    return replace(data, catch=catch)


def _check_pools(model: Model, pools: Mapping[str, list[str]]) -> None:
    surveys, seen = [survey.name for survey in model.surveys], set[str]()
    for name, members in pools.items():
        for member in members:
            if member not in (*model.fleet_names, *surveys) or member in seen:
                free = [other for other in (*model.fleet_names, *surveys) if other not in seen]
                raise InputError(unknown("fleet or survey", member, free), f"pool.{name}")
            seen.add(member)
        if len({member in surveys for member in members}) != 1:
            raise InputError(f"found {members}, expected only fleets or only surveys", f"pool.{name}")
        if name in (*model.fleet_names, *surveys) and name not in members:
            raise InputError("a fleet or survey outside this pool has its name, expected a new one", f"pool.{name}")


def _part(whole: System, model: Model, settings: FittedSettings) -> Part:
    present = {gear.name for gear in (*model.fleets, *model.surveys)}
    pool = {name: kept for name, members in settings.pool.items() if (kept := [m for m in members if m in present])}
    if model is whole.model and not pool:
        return Part(whole, settings)
    series = [s for s in whole.series if s.gear in present and not any(s.gear in m for m in pool.values())]
    for name, members in pool.items():
        for kind in _pooled_kinds(whole, name, members, settings):
            series.append(_pooled_series(whole, name, members, kind))
    model = replace(model, fleets=_merged(model.fleets, pool), surveys=_merged(model.surveys, pool), lasting={})
    model = replace(model, surveys=tuple(_following_pool(survey, model, pool) for survey in model.surveys))
    series = [_following_catch_rate(one, model, pool) for one in series]
    if (stated := model.reference.relative_f) is not None:
        summed = {name: sum(stated[member] for member in pool.get(name, [name])) for name in model.fleet_names}
        model = replace(model, reference=replace(model.reference, relative_f=summed))
    if not model.fleets:
        raise InputError(f"region {model.axes.regions[0]} has no fleet, so it cannot be assessed alone", "structure")
    names = present | pool.keys()
    settings = settings.restricted(lambda key: _may_apply(key, whole.model, names)).model_copy(update={"pool": pool})
    part = Part(System(model, tuple(series), whole.observed), settings)
    return Part(replace(part.system, observed=part.data(whole.observed)), settings)


def _following_pool(survey: Survey, model: Model, pool: Mapping[str, list[str]]) -> Survey:
    """An index of a fleet's exploitable fish follows the pool that the fleet has joined."""
    fleet = _in_pool(survey.selectivity_of, model, pool, f"surveys.{survey.name}.selectivity_of")
    return survey if fleet == survey.selectivity_of else replace(survey, selectivity_of=fleet)


def _following_catch_rate(series: Series, model: Model, pool: Mapping[str, list[str]]) -> Series:
    """Likewise for a catch rate."""
    fleet = _in_pool(series.catch_rate_of, model, pool, f"{series.key}.catch_rate_of")
    return series if fleet == series.catch_rate_of else replace(series, catch_rate_of=fleet)


def _in_pool(given: str | None, model: Model, pool: Mapping[str, list[str]], key: str) -> str | None:
    fleet = next((name for name, members in pool.items() if given in members), given)
    if fleet not in (None, *model.fleet_names):
        raise InputError(f"found {fleet!r}, expected a fleet of the region that is assessed", key)
    return fleet


def _may_apply(pattern: str, whole: Model, kept: set[str]) -> bool:
    """False for the parameters of fleets and surveys that lie in other regions."""
    kind, gear, *_ = [*pattern.split("."), ""]
    if kind not in ("fleets", "surveys"):
        return True
    matched = {other.name for other in getattr(whole, kind) if fnmatchcase(other.name, gear)}
    return not matched or bool(matched & kept)


def _merged(gears: Sequence[Any], pool: Mapping[str, list[str]]) -> tuple[Any, ...]:
    """A pool takes the gear of its first member, in the areas of them all."""
    by_name = {gear.name: gear for gear in gears}
    for name, members in pool.items():
        if members[0] in by_name:
            own = [by_name.pop(member) for member in members]
            if len({getattr(gear, "region", 0) for gear in own}) > 1:
                raise InputError(f"found {members}, expected fleets of one region", f"pool.{name}")
            if len({getattr(gear, "data", None) for gear in own}) > 1:
                problem = f"found {members}, whose catches cannot be summed; expected fleets with the same `data`"
                raise InputError(problem, f"pool.{name}")
            by_name[name] = replace(own[0], name=name, areas=np.any([gear.areas for gear in own], axis=0))
            if start_catch := sum(getattr(gear, "start_catch", None) or 0.0 for gear in own):
                by_name[name] = replace(by_name[name], start_catch=start_catch)
    return tuple(by_name.values())


def _pooled_kinds(whole: System, name: str, members: list[str], settings: FittedSettings) -> Iterable[Kind]:
    """Series that cannot be added up are left out if they are not fitted, and are otherwise refused."""
    kinds: dict[Kind, None] = {}
    for series in (one for one in whole.series if one.gear in members and one.season is None):
        has_plain_sd = isinstance(series, Amounts) and series.has_plain_sd
        if series.source == series.gear and series.kind not in _NEVER_POOLED and not has_plain_sd:
            kinds[series.kind] = None
        elif series.weight > 0 and settings.method != "production":
            problem = f"found {series.key}, which cannot be added up; expected a `weight` of 0 for it, or no such pool"
            raise InputError(problem, f"pool.{name}")
    return kinds


def _is_alike(one: Series, other: Series) -> bool:
    if isinstance(one, Composition) and isinstance(other, Composition):
        return one.is_laid_out_as(other) and (one.fish, one.unsexed_bins) == (other.fish, other.unsexed_bins)
    return getattr(one, "in_numbers", None) == getattr(other, "in_numbers", None)


def _pooled_series(whole: System, name: str, members: list[str], kind: Kind) -> Series:
    own = sorted(
        (s for s in whole.series if s.kind == kind and s.source in members), key=lambda s: members.index(s.source)
    )
    first, model = replace(own[0], is_sum=False), whole.model
    key = first.key.replace(f".{first.source}.", f".{name}.", 1)
    if len({getattr(s, "by_sex", None) for s in own}) > 1:
        raise InputError(f"found {kind} by sex beside {kind} without, expected one kind", f"pool.{name}")
    if not all(_is_alike(first, other) for other in own):
        raise InputError(f"found {kind} of different fish, bins or units, expected them to be alike", f"pool.{name}")
    if isinstance(first, Composition):
        sizes: Any = sum(model.evaluate(s.sample_size) for s in own if isinstance(s, Composition))
        return replace(first, key=key, source=name, sample_size=Tabulated(f"{key}.sample_size", sizes))
    if len(own) < len(members):
        raise InputError(f"found {kind} for only some of {members}, expected it for all or none", f"pool.{name}")
    assert isinstance(first, Amounts)
    real = [whole.observed.of(s) for s in own]
    weights = np.array([1.0 if any(v is None for v in real) else np.nanmean(values) for values in real])  # type: ignore[arg-type]
    sds = [s.given_sd(model) for s in own if isinstance(s, Amounts)]
    sd = np.sqrt(sum((weight / weights.sum() * sd) ** 2 for weight, sd in zip(weights, sds, strict=True)))
    return replace(first, key=key, source=name, error=Tabulated(f"{key}.sd", sd), error_is_cv=False)


def _pooled(data: Data, kind: Kind, members: Sequence[str]) -> Floats | None:
    """Amounts are summed, and missing if any is. Compositions are weighted by each member's catch or index."""
    found = {name: getattr(data, kind)[name] for name in members if name in getattr(data, kind)}
    if len(members) == 1 or not found:
        return found.get(members[0])
    if kind not in SAMPLES:
        return np.sum(list(found.values()), axis=0) if len(found) == len(members) else None
    amounts = data.discards if kind == "discard_ages" else {**data.index, **data.catch}
    unknown = np.full(next(iter(found.values())).shape[:2], np.nan)
    return pooled_samples(np.array(list(found.values())), np.array([amounts.get(name, unknown) for name in found]))
