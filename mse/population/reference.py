"""Reference points by region, of a true population or of an estimated one.

A region's F is the sum of its fleets' F, in fixed shares, or in those that give the catch shares of a procedure. It is
reported as `mse.population.mean_f` says. While one region's reference point is found, the others
fish at their own (so the FMSY are a Nash equilibrium: no region gains by changing alone), or not at all.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mse.base.types import Bools, Floats, Ints
from mse.population import schedule
from mse.population.bycatch import lands_nothing
from mse.population.equilibrium import block_size, constant, equilibrium, expected_regime
from mse.population.equilibrium_kernel import Regime
from mse.population.mean_f import partial_f
from mse.population.model import Model
from mse.population.parts import Counts, Measure
from mse.population.quantity import YEAR
from mse.population.reference_kernel import CRASH, MSY, SPAWNERS, TENTH_OF_SLOPE, Search, solve_regions
from mse.population.spatial import recruit_shares
from mse.population.step import fleet_layout
from mse.population.stock_recruit import StockRecruit

T = TypeVar("T", schedule.Life, schedule.Fishing)
NAMES = ("ssb0", "f_msy", "msy", "ssb_msy", "f_spr", "ssb_spr", "f_crash", "ssb_lowest", "ssb_limit", "ssb_upper")
PER_RECRUIT = ("f_01", "f_max")
_NEXT_TO_NOTHING = 2.0**-100


class _Solution(NamedTuple):
    """F at a selectivity of 1."""

    by_region: Floats
    by_fleet: Floats
    held: Regime


class ReferencePoints:
    """Each of `NAMES` and `PER_RECRUIT` is an attribute (replicate or 1, region), computed when first asked for.

    f is (replicate, year, fleet), at a selectivity of 1. recruits and ssb are (replicate, year, area). All run from the
    first year to the latest.
    """

    def __init__(
        self, model: Model, f: Floats, recruits: Floats, ssb: Floats, curve: StockRecruit | None = None
    ) -> None:
        self.model, self.past_f, self._recruits, self._ssb, self._curve = model, f, recruits, ssb, curve
        self.catch_shares: Floats | None = None
        self._is_open: Bools | None = None
        self._under: dict[tuple[Model, bytes], ReferencePoints] = {}
        self._at_spr: dict[float, tuple[_Solution, Floats]] = {}
        self._with_shares: dict[bytes, ReferencePoints] = {}

    def with_catch_shares(self, shares: Floats | None) -> "ReferencePoints":
        """Those of fleets that split their region's catch in these shares (replicate or 1, fleet).

        The shares of a region sum to 1, or are all 0 where its fleets split F as usual.
        """
        if shares is None:
            return self
        key = shares.tobytes()
        if key not in self._with_shares:
            other = self._with_shares[key] = self._copy(self.model, self._is_open)
            other.catch_shares = shares
        return self._with_shares[key]

    def under(self, regulated: Model, is_open: Bools) -> "ReferencePoints":
        """Those of the model under size limits and closures, which leave these fleets open (replicate or 1, fleet)."""
        if regulated is self.model and is_open.all():
            return self
        key = (regulated, is_open.tobytes())
        if key not in self._under:
            self._under = {key: self._copy(regulated, is_open)}
        return self._under[key]

    def _copy(self, model: Model, is_open: Bools | None) -> "ReferencePoints":
        other = ReferencePoints(model, self.past_f, self._recruits, self._ssb, self._curve)
        other._is_open = is_open
        return other

    def years(self, span: tuple[int, int] | int | None, known_only: bool = False) -> Ints:
        """Positions of the years that a setting names. If none is known yet, the latest that is."""
        known = self.past_f.shape[1]
        if not isinstance(span, tuple):
            return np.arange(0 if span is None else max(known - span, 0), known)
        positions = self.model.axes.positions(span)
        positions = positions[positions < known] if known_only else positions
        return positions if positions.size else np.array([known - 1])

    @cached_property
    def usual_f(self) -> Floats:
        """Each fleet's mean F in `fishing_years`, or its `relative_f`: (replicate, fleet)."""
        if (stated := self.model.reference.relative_f) is not None:
            return np.tile([stated[name] for name in self.model.fleet_names], (len(self.past_f), 1))
        years = self.years(self.model.reference.fishing_years, known_only=True)
        return usual_amounts(self.model, self.past_f, years)

    @cached_property
    def pattern(self) -> Floats:
        """Each fleet's share of its region's F, (replicate or 1, fleet). With `catch_shares`, where searches start."""
        model = self.model
        shares = shares_of_region(model, self.usual_f if self._is_open is None else self._f_when_open(self._is_open))
        if self.catch_shares is not None:
            stated = model.fleets_by_region(self.catch_shares)[:, model.fleet_region] > 0
            trading = stated & ~lands_nothing(self._fishing)
            traded = model.fleets_by_region(shares * trading)[:, model.fleet_region]
            shares = np.where(trading, traded * self.catch_shares, shares)
        return shares[:1] if (shares == shares[0]).all() else shares

    def _f_when_open(self, is_open: Bools) -> Floats:
        """The F of closed fleets passes to the open ones that land fish, so that bycatch keeps its ratio to them."""
        model, lands = self.model, ~lands_nothing(self._fishing)

        def total(f: Floats) -> Floats:
            return model.fleets_by_region(f * lands)[:, model.fleet_region]

        left = (self.usual_f + _NEXT_TO_NOTHING) * is_open
        passed_on = left * np.where(lands, total(self.usual_f) / np.where(total(left) > 0, total(left), 1.0), 1.0)
        return np.where(any_in_region(model, ~is_open) & (total(left) > 0), passed_on, self.usual_f)

    @cached_property
    def mean_recruits(self) -> Floats:
        """(replicate, stock)."""
        years = self.years(self.model.reference.recruitment_years, known_only=True)
        return self.model.axes.by_stock(mean_over_years(self._recruits, years))

    @property
    def _selectivity_years(self) -> Ints:
        return self.years(self.model.reference.selectivity_years or self.model.reference.fishing_years)

    @cached_property
    def _fishing(self) -> schedule.Fishing:
        model, basis = self.model, self.model.reference
        biology_years, selectivity_years = self.years(basis.biology_years), self._selectivity_years
        fishing = _mean(schedule.fishing, model, selectivity_years)
        if np.array_equal(biology_years, selectivity_years):
            return fishing
        weighed = _mean(schedule.fishing, model, biology_years)
        weight = _reweighed(fishing.landed, fishing.landed_weight, weighed.landed, weighed.landed_weight)
        if model.tac.unit == "numbers":
            return fishing._replace(landed_weight=weight)
        return fishing._replace(landed_weight=weight, counted=weight + self._discarded_weight(model.tac.counts))

    def _discarded_weight(self, counts: Counts) -> Floats | float:
        """Of the discards that count, laid out like `Fishing`."""
        if counts == "landings":
            return 0.0
        means = []
        for years in (self._selectivity_years, self.years(self.model.reference.biology_years)):
            for measure in (Measure(counts, "numbers"), Measure(counts, "weight")):
                by_year = [schedule.counted_discards(self.model, int(t), None, measure) for t in years]
                means.append(sum(by_year[1:], by_year[0]) / len(by_year))
        return _reweighed(*means)

    @cached_property
    def regime(self) -> Regime:
        years = self.years(self.model.reference.biology_years)
        life = _mean(schedule.life, self.model, years)
        held = expected_regime(self.model, int(years[-1]), self._curve, life, self._fishing)
        if self.model.evaluate(self.model.recruitment.shares).shape[YEAR] > 1:
            shares = [recruit_shares(self.model, int(t)) for t in years]
            held = held._replace(shares=sum(shares[1:], shares[0]) / len(shares))
        if (counts := self.model.reference.maximise) is None:
            return held
        maximised = self._fishing.landed_weight + self._discarded_weight(counts)
        return held._replace(maximised=maximised.reshape(*maximised.shape[:2], -1))

    def _timed(self, held: Regime) -> Regime:
        """The regime with SSB taken when the settings say."""
        if not self.model.reference.at_start_of_year:
            return held
        none, first_season = np.zeros((2, 1, held.cells.m.shape[1]))
        first_season[:, : first_season.size // self.model.axes.seasons] = 1.0
        return held._replace(cells=held.cells._replace(m_before=none, f_before=none, spawning=first_season))

    @cached_property
    def highest_f(self) -> Floats:
        """The F at which the first of a region's fleets reaches its cap; 0 in a region without fleets."""
        with np.errstate(divide="ignore"):
            limits = fleet_layout(self.model).f_max / self.pattern
        members = self.model.fleet_region == np.arange(len(self.model.axes.regions))[:, None]
        return np.nan_to_num(np.where(members, limits[:, None], np.inf).min(axis=2), posinf=0.0)

    def _solve(self, held: Regime, goal: int, target: Floats) -> _Solution:
        model = self.model
        shares = np.zeros((1, len(model.fleets))) if self.catch_shares is None else self.catch_shares
        n = block_size(held, self.pattern, shares, target)
        given = (self.pattern, shares, self.highest_f, target)
        pattern, shares, highest, target = (np.broadcast_to(values, (n, values.shape[1])).copy() for values in given)
        together = model.reference.other_regions == "same"
        search = Search(goal, together, pattern, shares, highest, target, model.fleet_region, model.axes.area_region)
        return _Solution(*solve_regions(held, search), held)

    def _reported(self, found: _Solution) -> Floats:
        if self.model.f_ages is None:
            return found.by_region
        model, fishing = self.model, self._fishing
        if fishing.shares_of.any():
            effort = fishing.shares
            for region in range(len(model.axes.regions)):
                own = model.fleet_region == region
                f = found.by_fleet * (own | (model.reference.other_regions == "same"))
                effort = np.where(own[:, None], equilibrium(model, found.held, f).effort, effort)
            fishing = fishing._replace(shares=effort)
        return model.fleets_by_region(found.by_fleet * partial_f(model, fishing))

    def _sustained(self, held: Regime, f: Floats) -> tuple[Floats, Floats]:
        """Equilibrium SSB and catch by region, at each fleet's F."""
        model = self.model

        def at(f: Floats) -> Floats:
            state = equilibrium(model, held, f)
            ssb = state.ssb
            if model.reference.at_start_of_year:
                numbers = state.numbers.reshape(len(ssb), -1)
                per_fish = (held.cells.ssb * held.cells.entering)[:, : numbers.shape[1]]
                ssb = (numbers * per_fish).reshape(*ssb.shape, -1).sum(axis=2)
            return np.stack([model.axes.by_region(ssb), model.fleets_by_region(state.catch)])

        if model.reference.other_regions == "same":
            ssb, catch = at(f)
        else:
            alone = [at(f * (model.fleet_region == i))[..., i] for i in range(len(model.axes.regions))]
            ssb, catch = np.stack(alone, axis=-1)
        return ssb, catch

    @cached_property
    def ssb0(self) -> Floats:
        return self._sustained(self.regime, np.zeros((1, len(self.model.fleets))))[0]

    @cached_property
    def _at_msy(self) -> tuple[_Solution, Floats, Floats]:
        if (share := self.model.reference.msy_spr) is not None:
            found = self._solve_spr(share)[0]
        else:
            found = self._solve(self.regime, MSY, np.zeros((1, len(self.model.axes.regions))))
        return found, *self._sustained(self.regime, found.by_fleet)

    @property
    def f_msy(self) -> Floats:
        return self._reported(self._at_msy[0])

    @property
    def ssb_msy(self) -> Floats:
        return self._at_msy[1]

    @property
    def msy(self) -> Floats:
        return self._at_msy[2]

    def _unfished_spawners(self, held: Regime) -> Floats:
        return self.model.axes.by_region(equilibrium(self.model, held).spawners)

    @cached_property
    def _per_recruit(self) -> Regime:
        """With one stock, F does not depend on the level of recruitment, and one search may serve all replicates."""
        one_stock = len(self.model.axes.stocks) == 1
        return self.regime._replace(curve=constant(np.ones((1, 1)) if one_stock else self.mean_recruits))

    def _on_yield_per_recruit(self, goal: int) -> Floats:
        """NaN if no F up to the cap meets the goal."""
        found = self._solve(self._per_recruit, goal, np.zeros((1, len(self.model.axes.regions))))
        return np.where((found.by_region > 0) & (found.by_region < self.highest_f), self._reported(found), np.nan)

    @cached_property
    def f_01(self) -> Floats:
        """The F at which the slope of yield per recruit is a tenth of that at the origin."""
        return self._on_yield_per_recruit(TENTH_OF_SLOPE)

    @cached_property
    def f_max(self) -> Floats:
        """The F that gives the largest yield per recruit."""
        return self._on_yield_per_recruit(MSY)

    def at_spr(self, share: float) -> tuple[Floats, Floats]:
        """The F that leaves this share of a region's unfished spawners under mean recruitment, and its SSB."""
        found, ssb = self._solve_spr(share)
        return self._reported(found), ssb

    def _solve_spr(self, share: float) -> tuple[_Solution, Floats]:
        if share not in self._at_spr:
            recruits = self.mean_recruits
            one_stock = recruits.shape[1] == 1
            held = self._timed(self._per_recruit)
            found = self._solve(held, SPAWNERS, share * self._unfished_spawners(held))
            self._at_spr[share] = found, self._sustained(held, found.by_fleet)[0] * (recruits if one_stock else 1.0)
        return self._at_spr[share]

    @property
    def f_spr(self) -> Floats:
        return self.at_spr(self.model.reference.spr)[0]

    @property
    def ssb_spr(self) -> Floats:
        return self.at_spr(self.model.reference.spr)[1]

    @cached_property
    def f_crash(self) -> Floats:
        """Here the other regions fish at the same F, or not at all. NaN if no F up to the cap empties the region."""
        found = self._solve(self.regime, CRASH, 1e-10 * self._unfished_spawners(self.regime))
        return np.where(found.by_region < self.highest_f, self._reported(found), np.nan)

    @cached_property
    def ssb_lowest(self) -> Floats:
        return self.model.axes.by_region(self._ssb).min(axis=1)

    def _level(self, level: tuple[float, str | None]) -> Floats:
        factor, name = level
        return factor * (np.ones((1, len(self.model.axes.regions))) if name is None else getattr(self, name))

    @property
    def ssb_limit(self) -> Floats:
        return self._level(self.model.reference.limit)

    @property
    def ssb_upper(self) -> Floats:
        return self._level(self.model.reference.upper)

    @property
    def reference_flag(self) -> Ints:
        """The sum of 1 if FMSY is at a bound, 2 if F%SPR is, and 4 if SSB at MSY is not between 0 and SSB0."""
        rates = self._at_msy[0].by_region, self._solve_spr(self.model.reference.spr)[0].by_region
        msy_bound, spr_bound = (~((f > 0) & (f < self.highest_f)) for f in rates)
        return msy_bound + 2 * spr_bound + 4 * ~((self.ssb_msy > 0) & (self.ssb_msy < self.ssb0))


def _reweighed(fish: Floats, weight: Floats, other_fish: Floats, other_weight: Floats) -> Floats:
    """Weights of the catch are biology, so `fish` take the mean weight of other years' fish, where there are any."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(other_fish > 0, fish * other_weight / other_fish, weight)


def mean_over_years(values: Floats, years: Sequence[int] | Ints) -> Floats:
    """The mean over the second axis, added up in order so that the size of a block changes no bit."""
    return np.cumsum(values[:, years], axis=1)[:, -1] / len(years)


def usual_amounts(model: Model, amounts: Floats, years: Ints) -> Floats:
    """Each fleet's mean F or catch over some years, from (replicate, year, fleet).

    A region that was closed in those years takes its latest open year, or else equal amounts next to nothing.
    """
    region = model.fleet_region
    chosen = np.nan_to_num(mean_over_years(amounts, years))
    for t in range(amounts.shape[1] - 1, -2, -1):
        totals = model.fleets_by_region(chosen)[:, region]
        if (totals > 0).all():
            break
        chosen = np.where(totals > 0, chosen, np.nan_to_num(amounts[:, t]) if t >= 0 else _NEXT_TO_NOTHING)
    return chosen


def any_in_region(model: Model, chosen: Bools) -> Bools:
    """For each fleet, whether any of its region's is `chosen`."""
    return model.fleets_by_region(chosen.astype(float))[:, model.fleet_region] > 0


def shares_of_region(model: Model, amounts: Floats) -> Floats:
    return amounts / model.fleets_by_region(amounts)[:, model.fleet_region]


def _mean(part: Callable[[Model, int], T], model: Model, years: Ints) -> T:
    by_year = [part(model, int(t)) for t in years]
    if all(year is by_year[0] for year in by_year[1:]):
        return by_year[0]
    arrays: list[Any] = [sum(a) / len(a) for a in zip(*by_year, strict=True)]
    return type(by_year[0])(*arrays)
