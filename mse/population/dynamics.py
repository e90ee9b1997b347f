"""A block of populations moving from year to year. The truth and every forecast run on this.

Order within a year: recruits enter; F and M act together; spawning takes place after the given shares of each;
survivors grow a year older and then move. With seasons, recruits may enter later, and fish may move after each.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mse.base.types import Floats
from mse.chance.streams import Streams
from mse.population import bycatch, growth, schedule, spatial
from mse.population.ageing import advance
from mse.population.effort import Effort, within_effort
from mse.population.model import Model
from mse.population.quantity import in_year
from mse.population.seasons import Split
from mse.population.step import Year, fish, fleet_layout, unfished_spawners
from mse.population.stock_recruit import StockRecruit

_SAME_YEAR_PASSES = 6
_SEASONAL_PASSES = 60  # a short-lived stock's recruits can be most of its catch


@dataclass(frozen=True, eq=False)
class Process:
    """What brings about next year's fish. With a curve alone, nothing is random."""

    curve: StockRecruit
    factors: Floats | None = None
    """(replicate, year, stock): multiplies the curve."""
    streams: Streams | None = None
    """For noise in survival, movement and the split of recruits."""

    def __post_init__(self) -> None:
        if self.factors is not None:  # they are read a year at a time
            object.__setattr__(self, "factors", np.asfortranarray(self.factors))

    def settlement(self, model: Model, t: int) -> Floats:
        """Recruits (replicate or 1, area, sex) for each one that the curve gives their stock."""
        shares = schedule.settlement(model, t)
        if self.streams and model.recruitment.shares_sd:
            normals = self.streams.normal("recruit shares", model.axes.years[t], len(model.axes.areas))
            shares = spatial.jolted_shares(model, shares, normals)
        return shares if self.factors is None else shares * _by_area(model, self.factors[:, t])

    def movement(self, model: Model, t: int) -> Floats | None:
        if not (self.streams and model.movement and model.movement.sd):
            return schedule.movement(model, t)
        areas = len(model.axes.areas)
        normals = self.streams.normal("movement", model.axes.years[t], areas**2)
        return spatial.jolted_movement(model, t, spatial.movement_rates(model), normals.reshape(-1, areas, areas))

    def life(self, model: Model, t: int, length: Floats | None) -> schedule.Life:
        """With any noise in the moves within the year."""
        life = schedule.life(model, t, length)
        if not (life.moves.size and self.streams and model.movement and model.movement.sd):
            return life
        areas, seasons = len(model.axes.areas), model.axes.seasons
        normals = self.streams.normal("movement within the year", model.axes.years[t], seasons * areas**2)
        return life._replace(moves=spatial.moves_within_year(model, t, normals.reshape(-1, seasons, areas, areas)))

    def disturb(self, model: Model, t: int, numbers: Floats) -> None:
        """Process error in survival. Without chance, it is the factor that equilibria assume."""
        sd = in_year(model.evaluate(model.biology.survival_sd), t)
        if not sd.any():
            return
        correction = model.biology.survival_bias_correction
        if self.streams:
            normals = self.streams.normal("survival", model.axes.years[t], numbers[0].size)
            numbers *= np.exp(sd * normals.reshape(numbers.shape) - (correction == "mean") * sd**2 / 2)
        elif correction == "median":
            numbers *= np.exp(sd**2 / 2)


@dataclass(frozen=True, eq=False)
class Population:
    """The state at the start of year t. It is never changed, so that many futures can branch from one."""

    model: Model
    process: Process
    t: int
    numbers: Floats
    """(replicate, area, sex, age)."""
    spawners: tuple[Floats, ...]
    """(replicate, stock) in each of the years that recruitment lags behind, oldest first."""
    f: Floats
    """Last year's, (replicate, fleet)."""
    length: Floats | None = None
    """Mean length, where it is a state of its own."""
    settlement: Floats | None = None
    """Set where this year's recruits come from this year's spawning, and so depend on its fishing."""
    last_ssb: Floats | None = None
    """Last year's, (replicate, area)."""
    usual_f: Floats | None = None
    """Set where fleets that land nothing follow the others: see `mse.population.bycatch`."""
    so_far: Floats | None = None
    """Set once some seasons of the year have been fished: their F, (replicate, season, fleet)."""
    past_f: Floats | None = None
    """(replicate, year of history, fleet). A forecast through those years keeps their own ratios of F."""
    effort: Effort | None = None
    """The limits on F of this year alone."""

    def fish(self, f: Floats | float, catch: Floats | float = np.nan) -> Year:
        """This year's outcome if each fleet takes its `catch` or, where that is NaN, fishes at `f` up to its cap."""
        fishing = schedule.fishing(self.model, self.t, self.length)
        live = partial(self._capped, fishing)
        if self.effort is not None:
            live = partial(within_effort, self.effort, live)
        if self.usual_f is None:
            return live(f, catch)
        usual_f = self.usual_f
        if self.past_f is not None and self.t < self.past_f.shape[1]:
            usual_f = self.past_f[:, self.t]
        return bycatch.following(self.model, fishing, usual_f, live, f, catch)

    def fish_as_recorded(self, f: Floats, catch: Floats, split: Split | None = None) -> Year:
        """As `fish`, for a `catch` in the measure of each fleet's data. No fleet follows the others."""
        fishing = schedule.fishing(self.model, self.t, self.length).with_split(split)
        if fishing.recorded is fishing.counted:
            return self._capped(fishing, f, catch)
        solved = self._capped(fishing._replace(counted=fishing.recorded), f, catch)
        fishing = solved.fishing._replace(counted=fishing.counted)
        return self._live(fishing, solved.f, np.nan)._replace(f_capped=solved.f_capped)

    def _capped(self, fishing: schedule.Fishing, f: Floats | float, catch: Floats | float) -> Year:
        f_max = fleet_layout(self.model).f_max
        if not (beyond := f > f_max).any():
            return self._live(fishing, f, catch)
        year = self._live(fishing, np.minimum(f, f_max), catch)
        year.f_capped[...] |= beyond & np.isnan(catch)
        return year

    def rest(self) -> Year:
        """This year's outcome without fishing."""
        return self._live(schedule.no_fishing(self.model), 0.0, np.nan)

    def _live(self, fishing: schedule.Fishing, f: Floats | float, catch: Floats | float) -> Year:
        model, life = self.model, self.process.life(self.model, self.t, self.length)
        year = fish(model, self.numbers, life, fishing, f, catch, self.so_far)
        if self.settlement is None:
            return year
        # Recruits that are fished change the F that takes a catch, which changes the spawning that made them.
        passes = _SEASONAL_PASSES if model.has_seasons else _SAME_YEAR_PASSES
        for _ in range(passes if fishing.counted[..., 0].any() else 1):
            recruits = self._recruits(model.axes.by_stock(year.spawners), self.settlement)
            moving = ~(np.abs(recruits - year.numbers[..., 0]) <= 1e-11 * recruits).all(axis=(1, 2))
            if not moving.any():
                break
            numbers = year.numbers.copy()
            numbers[moving, ..., 0] = recruits[moving]
            year = fish(model, numbers, life, fishing, f, catch, self.so_far)
        return year

    def _recruits(self, spawners: Floats, settlement: Floats) -> Floats:
        return _by_area(self.model, self.process.curve(spawners)) * settlement

    def after(self, year: Year) -> "Population":
        """The state at the start of the next year. Past the last year of the model, that year's conditions hold."""
        model, process, t = self.model, self.process, min(self.t + 1, len(self.model.axes.years) - 1)
        movement = process.movement(model, self.t)
        numbers, length = advance(year.survivors, movement), self.length
        if length is not None:
            length = growth.next_length(model, self.t, length, year.survivors, movement, t)
        process.disturb(model, t, numbers)
        settlement, waiting, follows_fishing = process.settlement(model, t), self.spawners, False
        if model.recruitment.lag:
            waiting = (*waiting[1:], model.axes.by_stock(year.spawners))
            parents = waiting[0]
        else:
            life = schedule.life(model, t, length)
            if follows_fishing := bool(life.f_before.any()):
                parents = fish(model, numbers, life, schedule.fishing(model, t, length), year.f).spawners
            else:
                parents = unfished_spawners(numbers, life)
            parents = model.axes.by_stock(parents)
        numbers[..., 0] = self._recruits(parents, settlement)
        unsettled = settlement if follows_fishing else None
        following = Population(model, process, t, numbers, waiting, year.f, length, unsettled, year.ssb)
        return following if self.usual_f is None else replace(following, usual_f=self.usual_f, past_f=self.past_f)

    def with_numbers(self, numbers: Floats) -> "Population":
        """The same state with other numbers, whose recruits are then final."""
        return replace(self, numbers=np.ascontiguousarray(numbers), settlement=None)


def _by_area(model: Model, by_stock: Floats) -> Floats:
    """(replicate, area or 1, 1)."""
    return (by_stock if by_stock.shape[1] == 1 else by_stock.take(model.axes.area_stock, axis=1))[..., None]
