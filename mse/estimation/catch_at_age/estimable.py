"""Means over length at age in the recorded model: the twin of `schedule.Averager`, which it leaves given parts to."""

from functools import cached_property

import numpy as np

from mse.base.errors import InputError
from mse.estimation.catch_at_age.length_key import EstimatedKey, Key
from mse.estimation.catch_at_age.numbers import ByGroup, Group, Numbers, Rule, of_group
from mse.fitting.autodiff.expression import Expression, Value, exp_negative, join, log, positive_part, settled
from mse.fitting.parameters import NO_LIMITS, Range
from mse.population.growth import growth_quantities
from mse.population.growth_curve import GrowthCurve, Maths
from mse.population.lengths import has_spread
from mse.population.quantity import Quantity, with_age_parts
from mse.population.schedule import Averager

_KEYS = ("population.growth", "population.length_")
_TAPED = Maths(lambda x: exp_negative(-x), log, positive_part, join)


class Quantities(Numbers):
    estimates_lengths = False
    """Whether the mean or the spread of length at age holds a parameter."""

    def allow_growth(self) -> None:
        """Only an entry that spells out one of its keys turns it on."""
        model, biology, growth = self.model, self.model.biology, self.model.biology.growth
        deviates = any(one.key.startswith(_KEYS) for one in model.deviations)
        if not (deviates or self.recording.declarations.mentions(*_KEYS)):
            return
        longest = 1e4 if model.axes.length_edges is None else float(model.axes.length_edges[-1])
        ranges = {
            "young_length": Range(0.0, longest, longest / 50),
            "t0": Range(-20.0, float(model.axes.ages[0]) - 1e-3, 0.2, NO_LIMITS),
            "k": Range(0.005, 20.0),
            "shape": Range(-5.0, 5.0, 0.2, NO_LIMITS),
        }
        for name, quantity in vars(growth).items() if growth else ():
            if isinstance(quantity, Quantity):
                self.allow(quantity, Rule(ranges.get(name, Range(longest / 1e3, 10 * longest)), is_costly=True))
        spreads = [*(biology.length_cv or biology.length_sd).in_seasons()] if has_spread(model) else []  # type: ignore[union-attr]
        spreads += [biology.old_spread] if biology.old_spread else []
        for spread in spreads:
            limits = Range(1e-3, 1.0) if biology.length_cv else Range(longest / 1e3, longest)
            self.allow(spread, Rule(limits, is_costly=True))
        estimated = next(filter(self.is_estimated, [*growth_quantities(model), *spreads]), None)
        if estimated is None:
            return
        if not has_spread(model):
            raise InputError("cannot be estimated without a spread; expected `length_sd` or `length_cv`", estimated.key)
        if growth is not None and growth.mixing:
            raise InputError("cannot be estimated where lengths mix; expected `mixing = false`", estimated.key)
        self.estimates_lengths = True
        self.changes |= self._length_changes

    def depends_on_parameters(self, *quantities: Quantity) -> bool:
        return any(self.is_estimated(one) or (self.estimates_lengths and one.by_length) for one in quantities)

    def split(self, mean: Averager, *quantities: Quantity) -> dict[Group, tuple[Value, Value | None]]:
        """As `Averager.split`, for each group that the gear reaches."""
        axes, found, parts = self.model.axes, {}, with_age_parts(*quantities)
        given_ages, given_bins = mean.product(*(part for part in parts if part not in self._epochs))
        for group in self.groups(mean):
            by_age: Value = of_group(given_ages, group) * np.ones(len(axes.ages))
            by_bin: Value | None = None if given_bins is None else of_group(given_bins, group)
            for quantity in (part for part in parts if part in self._epochs):
                if quantity.by_length and has_spread(self.model):
                    factor = self.at(quantity, mean.t, group, axes.length_midpoints)
                    by_bin = factor * (np.ones(len(axes.length_midpoints)) if by_bin is None else by_bin)
                else:
                    lengths = of_group(mean.length, group) if quantity.by_length else None
                    by_age = by_age * self.at(quantity, mean.t, group, lengths)
            found[group] = by_age, None if by_bin is None else by_bin * np.ones(len(axes.length_midpoints))
        return found

    def mean(self, mean: Averager, *quantities: Quantity) -> ByGroup:
        """As `Averager.mean`."""
        if not self.depends_on_parameters(*quantities):
            given = mean.mean(*quantities)
            return {group: of_group(given, group) for group in self.groups(mean)}
        return {
            group: by_age if by_bin is None else by_age * self.key(mean, group).by_age(by_bin)
            for group, (by_age, by_bin) in self.split(mean, *quantities).items()
        }

    def groups(self, mean: Averager) -> list[Group]:
        areas, sexes, _ = self.model.axes.shape
        return [(a, s) for a in range(areas) if mean.gear is None or mean.gear.areas[a] for s in range(sexes)]

    def key(self, mean: Averager, group: Group) -> Key:
        """The age-length key of the fish that are met."""
        if (mean, group) not in self._keys:
            self._keys[mean, group] = self._new_key(mean, group)
        return self._keys[mean, group]

    def _new_key(self, mean: Averager, group: Group) -> Key:
        axes = self.model.axes
        if self.estimates_lengths and axes.length_edges is not None:
            length = self._length(mean, group)
            sd = self._length_sd(mean, group, length)
            if isinstance(length, Expression) or isinstance(sd, Expression):
                return EstimatedKey(length, sd, axes.length_edges)
        shares = of_group(mean.key, group)
        return Key(np.broadcast_to(shares, (len(axes.ages), shares.shape[-1])))

    @cached_property
    def _keys(self) -> dict[tuple[Averager, Group], Key]:
        return {}

    @cached_property
    def _length_changes(self) -> np.ndarray:
        """A change in growth works through the cohorts that have met it."""
        found, ages = np.zeros_like(self.changes), len(self.model.axes.ages)
        for quantity in growth_quantities(self.model):
            for t in np.flatnonzero(self.changes_of(quantity)[1:]) + 1:
                found[t : t + ages + 1] = True
        return found

    def _curve_of(self, t: int, group: Group) -> GrowthCurve:
        growth = self.model.biology.growth
        assert growth is not None
        return GrowthCurve(growth, self.model.axes.ages, lambda quantity: self.at(quantity, t, group), _TAPED)

    def _first_of_year(self, t: int, group: Group) -> Value:
        """Mean length at the start of year t."""
        since = int(np.flatnonzero(np.r_[True, self._length_changes[1 : t + 1]])[-1])
        if (key := ("length", since, group)) not in self._known:
            curve = self._curve_of(since, group)
            if since == 0:
                found = curve.first_lengths()
            else:
                before = self._first_of_year(since - 1, group)
                found = self._curve_of(since - 1, group).next_lengths(before, curve.recruit_length())
            self._known[key] = settled(found)
        return self._known[key]

    def _length(self, mean: Averager, group: Group) -> Value:
        if self.model.biology.growth is None or (mean.gear is not None and mean.gear.length is not None):
            return of_group(mean.length, group) * np.ones(len(self.model.axes.ages))
        length = self._first_of_year(mean.t, group)
        return settled(self._curve_of(mean.t, group).grown(length, mean.time)) if mean.time else length

    def _length_sd(self, mean: Averager, group: Group, length: Value) -> Value:
        biology = mean.model.biology
        spread = self.at(biology.length_cv or biology.length_sd, mean.t, group)  # type: ignore[arg-type]
        if biology.old_spread is not None:
            old = self.at(biology.old_spread, mean.t, group)
            spread = self._curve_of(mean.t, group).spread(spread, old, biology.spread_linear_in, length, mean.time)
        return settled(spread * (np.ones(length.size) if biology.length_cv is None else length))
