"""What a rule may look at when it advises on one region, or on the whole stock."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from mse.base.errors import InputError
from mse.base.level import parse_level
from mse.base.types import Bools, Floats, Ints
from mse.estimation.interface import FitStatus
from mse.estimation.user_code import UserCode
from mse.management import indicators
from mse.management.background import Background
from mse.management.controls import Controls, Returned
from mse.management.levels import FROM_LENGTHS, index_years
from mse.management.roots import falling_root
from mse.observation.data import Data
from mse.population.parts import Axes

if TYPE_CHECKING:
    from mse.estimation.forecast import Outlook

ALL = slice(None)


@dataclass(eq=False)
class View:
    """Amounts are columns, (replicate, 1). An F has one column for each assessed region in view."""

    year: int
    region: str
    axes: Axes
    data: Data
    fleets: Sequence[str]
    surveys: Sequence[str]
    """Those with an index that lie within the region."""
    last_tac: Floats
    """The latest TAC above zero, so that a rule which multiplies it can reopen a closed fishery."""
    outlook: "Outlook | None"
    status: Ints
    """Of the fits, (replicate, assessed region)."""
    columns: Sequence[int]
    """The assessed regions in view."""
    years_since_assessment: int
    code: UserCode
    background: Background
    ssb: str | Floats = "ssb"
    """The SSB that the rule reads: the outlook's name for it, or its value."""
    advised_f: Floats | None = None
    """The F of each assessed region at which the rule last asked for a catch."""
    returned: dict[int, Returned] = field(default_factory=dict)
    """By replicate, what a user's rule last gave as a dictionary."""
    outlook_under: "Callable[[Controls], Outlook] | None" = None
    """The outlook if the rule were to return these controls."""

    @property
    def usable(self) -> Bools:
        """The replicates in which no fit in view failed."""
        return self.status[:, self.columns].max(axis=1) <= FitStatus.CONVERGED

    def level(self, level: float | str) -> Floats:
        factor, name = parse_level(level)
        if name is None or name == "last_tac":
            return factor * self.last_tac if name else np.full(self.last_tac.shape, factor)
        if name == "ssb":
            if not isinstance(self.ssb, str):
                return factor * self.ssb
            name = self.ssb
        values = self._outlook(name).value(name)[:, self.columns]
        if name in FROM_LENGTHS:
            return factor * values.mean(axis=1, keepdims=True)
        return factor * (values if name.startswith("f_") else values.sum(axis=1, keepdims=True))

    def _outlook(self, need: str) -> "Outlook":
        if self.outlook is None:
            raise InputError(f"a rule asks for {need}, expected its procedure to have an `estimator`")
        return self.outlook

    def _everywhere(self, f: Floats) -> Floats:
        """The regions out of view get NaN, for which an outlook assumes last year's F."""
        rates = np.full((len(f), self.status.shape[1]), np.nan)
        rates[:, self.columns] = np.nan_to_num(f)
        return rates

    def _in_view(self, values: Floats, f: Floats) -> Floats:
        return values[:, self.columns].sum(axis=1, keepdims=True) + 0 * f.sum(axis=1, keepdims=True)  # keeps NaN

    def catch_at(self, f: Floats, rows: slice = ALL) -> Floats:
        rates = self._everywhere(f)
        if rows == ALL:
            self.advised_f = rates
        return self._in_view(self._outlook("the catch at an F").catch_at(rates, rows), f)

    def harvest(self, rate: Floats) -> Floats:
        """The catch that takes this share of biomass. Like an F, it may differ between the regions in view."""
        return (rate * self._outlook("biomass").value("biomass")[:, self.columns]).sum(axis=1, keepdims=True)

    def f_leaving(self, ssb: Floats, highest: Floats) -> Floats:
        """The largest F, up to `highest`, that leaves this SSB in the year after; 0 if none does."""

        def enough(share: Floats) -> Floats:
            return self._in_view(self._outlook("a forecast").next_ssb(self._everywhere(share * highest)), highest) - ssb

        return falling_root(enough, ssb.shape) * highest

    def ssb_at(self, f: Floats, catch: Floats | None = None) -> Floats:
        """This year's SSB at an F; or if `catch` is taken, split over fleets as the catch at that F would be."""
        outlook, rates = self._outlook("ssb"), self._everywhere(f)
        at_f = self._in_view(outlook.catch_at(rates), f)
        times = np.ones(at_f.shape) if catch is None else np.nan_to_num(catch) / np.where(at_f > 0, at_f, 1.0)
        return self._in_view(outlook.ssb_at(rates, times), f if catch is None else catch)

    def series(self, indicator: str, sources: str | Sequence[str] | None) -> Floats:
        """An indicator by year. The indices or catches of several sources are summed."""
        names = [sources] if isinstance(sources, str) else sources
        if indicator in ("index", "catch"):
            own = names or (self.surveys if indicator == "index" else self.fleets)
            first, *others = (self._amounts(indicator, name) for name in own)
            return sum(others, first)
        kind, source = "ages" if indicator == "mean_age" else "lengths", (names or self.fleets)[0]
        edges = self.background.binned(kind, source).edges
        values = edges[:-1] if kind == "ages" else (edges[1:] + edges[:-1]) / 2
        return indicators.composition_mean(getattr(self.data, kind)[source], values)

    def recent_index(self, sources: str | Sequence[str] | None, last: int) -> Floats:
        """The mean of the last values that exist."""
        return indicators.mean(indicators.latest(self.series("index", sources), last)[0])

    def index_level(self, level: float | str, sources: str | Sequence[str] | None) -> Floats:
        factor, name = parse_level(level)
        if name is None:
            return np.full(self.last_tac.shape, factor)

        span = index_years(name)

        def find() -> Floats:
            index = self.series("index", sources)
            index = index if span is None else self.in_years(index, span)
            return np.fmin.reduce(index, axis=1)[:, None] if "lowest" in name else indicators.mean(index)

        return factor * (find() if span else self.background.once((name, str(sources)), find))

    def _amounts(self, indicator: str, source: str) -> Floats:
        return indicators.without_zeros(self.data.index[source]) if indicator == "index" else self.data.catch[source]

    def in_years(self, series: Floats, span: tuple[int, int]) -> Floats:
        first, stop = np.searchsorted(self.data.years, [span[0], span[1] + 1])
        return series[:, first:stop]
