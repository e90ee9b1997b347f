"""A model's arrays for one year, in the layout that the kernels take.

Each array is C-contiguous over (replicate or 1, area, sex, age), with a fleet axis after the first for fleets.
The axis of areas runs once for each season: see `mse.population.seasons`.
Curves of length that multiply each other are averaged over length at age as a product, so the fish that a gear
selects have their own mean weight.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mse.base.types import Floats
from mse.population import lengths
from mse.population.growth import gear_length, grown, growth_quantities, mean_length
from mse.population.model import Model
from mse.population.parts import Fleet, Gear, Measure, Survey
from mse.population.quantity import AGE, YEAR, Curve, Quantity, along, changes, in_year, with_age_parts
from mse.population.seasons import Split, season_at, season_start, seasons_of, share_of_season, usual_split
from mse.population.spatial import NO_MOVES, movement_rates, moves_within_year, recruit_shares, with_stayers

T = TypeVar("T")


class Life(NamedTuple):
    """Biology, for each fish alive at the start of a season."""

    m: Floats
    """Over the season."""
    weight: Floats
    ssb: Floats
    """Its part in SSB, were it to spawn at once."""
    spawners: Floats
    """Likewise for what recruitment depends on: SSB or eggs."""
    m_before: Floats
    """The share of the season's M before spawning."""
    f_before: Floats
    spawning: Floats
    """1 in the season in which it spawns, and 0 in the others."""
    entering: Floats
    """The share of the year's numbers that enters at the start of the season. Only recruits enter after the first."""
    moves: Floats
    """From `mse.population.spatial.moves_within_year`."""


class Fishing(NamedTuple):
    """The fleets, for each fish and unit of F. All are 0 outside a fleet's areas."""

    dead: Floats
    """Selectivity of death: landings and dead discards."""
    landed: Floats
    """Selectivity x retention."""
    landed_weight: Floats
    discarded_weight: Floats
    counted: Floats
    """What a TAC counts."""
    recorded: Floats
    """What the fleet's catch data count."""
    sampled: Floats
    """The same in numbers."""
    shares: Floats
    """With the next, a `mse.population.seasons.Split`."""
    shares_of: Floats

    def with_split(self, split: Split | None) -> "Fishing":
        return self if split is None else self._replace(shares=split.shares, shares_of=split.shares_of)


class Sighting(NamedTuple):
    """A survey, for each fish alive at its time."""

    selected: Floats
    amount: Floats
    """Selectivity x whatever the index measures."""


def life(model: Model, t: int, length: Floats | None = None) -> Life:
    """Biology in year t. `length` is the state of a population whose mean lengths mix."""
    return kept(model, "life", t, length, _life)


def fishing(model: Model, t: int, length: Floats | None = None) -> Fishing:
    return kept(model, "fishing", t, length, _fishing)


def counted_discards(model: Model, t: int, length: Floats | None, measure: Measure) -> Floats:
    """The discards that count in a measure, laid out like `Fishing`."""

    def build(*_: object) -> Floats:
        if model.has_seasons:
            return _in_turn([counted_discards(season, t, length, measure) for season in seasons_of(model)])
        return _stacked([_discards(Averager(model, t, length, fleet), fleet, measure) for fleet in model.fleets])

    return kept(model, measure, t, length, build)


def no_fishing(model: Model) -> Fishing:
    if "no fishing" not in model.lasting:
        (areas, sexes, ages), seasons, fleets = model.axes.shape, model.axes.seasons, len(model.fleets)
        nothing = np.zeros((1, fleets, seasons * areas, sexes, ages))
        split = np.full((1, fleets, seasons), 1 / seasons), np.zeros((1, fleets))
        model.lasting["no fishing"] = Fishing._make([nothing] * (len(Fishing._fields) - len(split)) + [*split])
    return model.lasting["no fishing"]


def settlement(model: Model, t: int) -> Floats:
    """`recruit_shares`, kept."""
    return kept(model, "settlement", t, None, lambda *_: recruit_shares(model, t))


def sighting(model: Model, survey: Survey, t: int, length: Floats | None = None) -> Sighting:
    return kept(model, survey, t, length, lambda *_: _sighting(Averager(model, t, length, survey), survey))


def movement(model: Model, t: int) -> Floats | None:
    """Rates without noise at the end of year t, (replicate or 1, from, to, sex, age); None if nothing moves."""
    if model.movement is None:
        return None
    rates = movement_rates(model)
    return kept(model, "movement", t, None, lambda *_: with_stayers(model, t, rates, model.values))


class Averager:
    """Means of products of quantities over the fish of each age, as the population or one gear meets them."""

    def __init__(self, model: Model, t: int, length: Floats | None = None, gear: Gear | None = None) -> None:
        self.model, self.t, self.gear = model, t, gear
        self._tabulate = length is not None and (gear is None or gear.length is None)
        self._start_length = length
        self._key: Floats | None = None
        self._length: Floats | None = None

    @property
    def time(self) -> float:
        """The share of the year that has passed."""
        return season_start(self.model.axes, self.model.season or 0) if self.gear is None else self.gear.time

    @property
    def length(self) -> Floats:
        """Mean length."""
        if self._length is None:
            length = mean_length(self.model, self.t) if self._start_length is None else self._start_length
            if self.gear is not None:
                length = gear_length(self.model, self.gear, self.t, length)
            elif self.model.season and length is not None:
                length = grown(self.model, self.t, length, self.time)
            self._length = length
        assert self._length is not None
        return self._length

    @property
    def key(self) -> Floats:
        """The age-length key (replicate, area, sex, age, bin)."""
        if self._key is None:
            self._key = lengths.length_key(self.model, self.t, self.length, self._start_length is None, self.time)
        return self._key

    def split(self, *quantities: Quantity) -> tuple[Floats, Floats | None]:
        """The product of the factors that are known by age, and of those by length bin if there are any."""
        return self.product(*with_age_parts(*quantities))

    def product(self, *quantities: Quantity) -> tuple[Floats, Floats | None]:
        """Likewise, without their age parts."""
        by_age, by_bin = np.ones((1, 1, 1, 1)), None
        for quantity in quantities:
            if not quantity.by_length:
                by_age = by_age * in_year(self.model.evaluate(quantity), self.t)
            elif not lengths.has_spread(self.model):
                by_age = by_age * in_year(quantity.evaluate(self.model.values, self.length[:, None]), self.t)
            else:
                if (quantity, "bins") not in self.model.memo:
                    midpoints = along(AGE, self.model.axes.length_midpoints)
                    self.model.memo[quantity, "bins"] = quantity.evaluate(self.model.values, midpoints)
                factor = in_year(self.model.memo[quantity, "bins"], self.t)
                by_bin = factor if by_bin is None else by_bin * factor
        if self.gear is not None:
            by_age = by_age * (self.gear.areas[:, None, None] & self.gear.selected_ages)
        if isinstance(self.gear, Fleet) and self.gear.open is not None:
            by_age = by_age * in_year(self.model.evaluate(self.gear.open), self.t)
        return by_age, by_bin

    def mean(self, *quantities: Quantity) -> Floats:
        """(replicate or 1, area, sex, age); 0 where the gear does not reach."""
        result, by_bin = self.split(*quantities)
        if by_bin is not None and self._tabulate:
            name = tuple(quantity for quantity in quantities if quantity.by_length)
            result = result * self._table().mean(name, by_bin, np.ascontiguousarray(self.length))
        elif by_bin is not None:
            result = result * (self.key @ by_bin[..., None])[..., 0]
        if isinstance(self.gear, Fleet) and (legal := self.gear.legal) and legal in quantities:
            # To the last bit, a replicate without a size limit must not notice those in its block that have one.
            has_none = (in_year(legal.evaluate({}), self.t) == 1).all(axis=-1, keepdims=True)
            result = np.where(has_none, self.mean(*(q for q in quantities if q is not legal)), result)
        return np.broadcast_to(result, (len(result), *self.model.axes.shape)).copy()

    def _table(self) -> lengths.LengthTable:
        model, spread = self.model, self.model.biology.length_sd or self.model.biology.length_cv
        assert spread is not None and model.axes.length_edges is not None
        name = ("length table", in_year(model.evaluate(spread), self.t).tobytes())
        if name not in model.memo:
            model.memo[name] = lengths.LengthTable(model, self.t, 1.25 * model.axes.length_edges[-1])
        return model.memo[name]


def spawning_output(mean: Averager, what: str) -> Callable[..., Floats]:
    """A function giving each fish's "ssb" or "eggs", times any further quantities."""
    model, biology = mean.model, mean.model.biology
    if len(model.axes.sexes) == 2:
        female = np.array([[1.0], [0.0]])
    else:
        female = in_year(model.evaluate(biology.proportion_female), mean.t)
    share = 1.0 if what == "ssb" and biology.ssb_includes_males else female
    amount = biology.fecundity if what == "eggs" or biology.ssb_is_eggs else (mean.gear or biology).weight
    assert amount is not None
    return lambda *others: share * mean.mean(biology.maturity, amount, *others)


def _life(model: Model, t: int, length: Floats | None) -> Life:
    if model.has_seasons:
        by_season = [life(season, t, length)[:-1] for season in seasons_of(model)]
        return Life._make([*map(_in_turn, zip(*by_season, strict=True)), moves_within_year(model, t)])
    mean, biology = Averager(model, t, length), model.biology
    ssb = spawning_output(mean, "ssb")()
    spawners = ssb.copy() if model.recruitment.spawners == "ssb" else spawning_output(mean, "eggs")()
    if model.recruitment.lag == 0:
        spawners[..., 0] = 0.0
    m_before, f_before = mean.mean(biology.m_before_spawning), mean.mean(biology.f_before_spawning)
    m, weight, always = mean.mean(biology.natural_mortality), mean.mean(biology.weight), np.ones((1, *ssb.shape[1:]))
    whole_year = Life(m, weight, ssb, spawners, m_before, f_before, always, always, NO_MOVES)
    return whole_year if model.season is None else _within_season(mean, model.season, whole_year)


def _within_season(mean: Averager, s: int, yearly: Life) -> Life:
    """Fish spawn in the season that their share of F points to. The seasons before it pass in full."""
    axes, settling = mean.model.axes, mean.model.recruitment.settlement
    when = season_at(axes, yearly.f_before)
    m_before, f_before = (
        np.where(when == s, share_of_season(axes, s, time), when > s) for time in (yearly.m_before, yearly.f_before)
    )
    entering = np.full(yearly.entering.shape, float(s == 0))
    if settling is not None:
        entering[..., 0] = mean.mean(settling)[..., 0]
    m, spawning = yearly.m * axes.durations[s], (when == s).astype(float)
    return yearly._replace(m=m, m_before=m_before, f_before=f_before, spawning=spawning, entering=entering)


def _in_turn(by_season: Sequence[Floats]) -> Floats:
    """The seasons one after another, along the axis of areas."""
    return np.ascontiguousarray(np.concatenate(np.broadcast_arrays(*by_season), axis=-3))


def _keeps_all(model: Model, fleet: Fleet) -> bool:
    return all(not share.by_length and (model.evaluate(share) == 1).all() for share in fleet.kept)


def _discarded(mean: Averager, fleet: Fleet, *factors: Quantity) -> Floats:
    caught = mean.mean(fleet.selectivity, *factors)
    return np.maximum(caught - mean.mean(fleet.selectivity, *fleet.kept, *factors), 0.0)


def _discards(mean: Averager, fleet: Fleet, measure: Measure) -> Floats:
    factors = fleet.discard_factors(measure)
    if factors is None or _keeps_all(mean.model, fleet):
        return np.zeros((1, *mean.model.axes.shape))
    return _discarded(mean, fleet, *factors)


def _fleet(mean: Averager, fleet: Fleet) -> list[Floats]:
    """The fields of `Fishing`, but for the last three where those are all landings."""
    landed = mean.mean(fleet.selectivity, *fleet.kept)
    landed_weight = mean.mean(fleet.selectivity, *fleet.kept, fleet.weight)
    if _keeps_all(mean.model, fleet):
        found = [landed, landed, landed_weight, np.zeros((1, *landed.shape[1:]))]
    else:
        dead = landed + _discarded(mean, fleet, fleet.discard_mortality)
        found = [dead, landed, landed_weight, _discarded(mean, fleet, fleet.discard_weight)]
    if not mean.model.counts_landed_weight:
        for measure in (mean.model.tac, fleet.data, Measure(fleet.data.counts, "numbers")):
            found.append((landed_weight if measure.unit == "weight" else landed) + _discards(mean, fleet, measure))
    return found


def _stacked(by_fleet: Sequence[Floats]) -> Floats:
    return np.stack(np.broadcast_arrays(*by_fleet), axis=1)


def _fishing(model: Model, t: int, length: Floats | None) -> Fishing:
    by_season = [_fleets(season, t, length) for season in seasons_of(model)]
    found = map(_in_turn, zip(*by_season, strict=True)) if model.has_seasons else by_season[0]
    dead, landed, weight, discarded, *measured = found
    counted, recorded, sampled = measured or (weight, weight, landed)
    return Fishing(dead, landed, weight, discarded, counted, recorded, sampled, *usual_split(model, t))


def _fleets(model: Model, t: int, length: Floats | None) -> list[Floats]:
    by_fleet = [_fleet(Averager(model, t, length, fleet), fleet) for fleet in model.fleets]
    return list(map(_stacked, zip(*by_fleet, strict=True)))


def _sighting(mean: Averager, survey: Survey) -> Sighting:
    selected = mean.mean(survey.selectivity)
    if survey.measures == "numbers":
        return Sighting(selected, selected)
    if survey.measures == "biomass":
        return Sighting(selected, mean.mean(survey.selectivity, survey.weight))
    return Sighting(selected, spawning_output(mean, survey.measures)(survey.selectivity))


def kept(model: Model, part: object, t: int, length: Floats | None, build: Callable[..., T]) -> T:
    """Build a part of the schedule once for each run of years in which nothing changes."""
    if length is not None:
        return build(model, t, length)
    if "epochs" not in model.memo:
        model.memo["epochs"] = _epochs(model)
    name = (part, int(model.memo["epochs"][t]))
    if name not in model.memo:
        if model.memo.get("by replicate"):  # such arrays are too large to keep for every year
            model.memo.pop(model.memo.get((part, "latest")), None)
            model.memo[part, "latest"] = name
        model.memo[name] = build(model, t, None)
    return model.memo[name]


def _epochs(model: Model) -> Floats:
    """For each year, how many changes to the schedule's inputs have come before."""
    changed = np.zeros(len(model.axes.years), bool)
    parts = [model.biology, model.movement, *model.fleets, *model.surveys]
    inputs = [
        quantity
        for part in filter(None, parts)
        for name, quantity in vars(part).items()
        if isinstance(quantity, Quantity) and name not in ("history_f", "history_catch", "catchability", "survival_sd")
    ]
    inputs += [*growth_quantities(model), *filter(None, (model.recruitment.shares, model.recruitment.settlement))]
    fields = [_probe(model, own) for quantity in inputs for own in with_age_parts(*quantity.in_seasons())]
    model.memo["by replicate"] = any(len(field) > 1 for field in fields)
    for field in fields:
        if field.shape[YEAR] > 1:
            changed[1:] |= changes(field)
    if model.biology.growth is not None:
        by_year: list[Any] = [mean_length(model, t) for t in range(len(changed))]
        changed[1:] |= [a is not b and not np.array_equal(a, b) for a, b in pairwise(by_year)]
    return np.cumsum(changed)


def _probe(model: Model, quantity: Quantity) -> Floats:
    """A field that changes whenever the quantity does."""
    if not quantity.by_length:
        return model.evaluate(quantity)
    if model.axes.length_edges is not None:
        return quantity.evaluate(model.values, along(AGE, model.axes.length_midpoints))
    curves = [leaf for leaf, _ in quantity.leaves() if isinstance(leaf, Curve)]
    marks = np.concatenate([np.r_[curve.knots, np.abs(curve.parameters) * 1.01] for curve in curves])
    return quantity.evaluate(model.values, along(AGE, np.resize(marks, len(model.axes.ages))))
