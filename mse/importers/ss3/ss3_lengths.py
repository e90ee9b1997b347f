"""What a report gives by length but not by age: the fate and weight of discards, and a survey outside mid-season.

Its age-length keys are of one year, so these serve only as ratios to the tables by age, which follow growth.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mse.base.types import Floats
from mse.importers.ss3.ss3_layout import Gear
from mse.importers.ss3.ss3_report import Table, each
from mse.importers.ss3.ss3_stock import ratio
from mse.importers.ss3.ss3_tables import Tables


class Fates(NamedTuple):
    """Of the fish that a fleet selects, laid out like `ss3_stock.Fishing`."""

    retention: Floats
    discard_mortality: Floats
    landed_ratio: Floats
    """The weight of a landed fish over that of a selected one."""
    discard_ratio: Floats


class Lengths:
    def __init__(self, tables: Tables) -> None:
        self._tables = tables
        self._layout = tables.layout
        self._report = report = tables.report
        self._keys: dict[int, Floats] = {}
        self.is_printed = all(map(report.has, ("LEN_SELEX", "AGE_LENGTH_KEY", "BIOLOGY")))

    @cached_property
    def _selex(self) -> Table:
        return self._report.table("LEN_SELEX", "Factor", "Fleet", "Yr", "Sex", "Label")

    @cached_property
    def _n_bins(self) -> int:
        return len(self._selex.header.words) - self._selex.position("Label") - 1

    @cached_property
    def _n_subseasons(self) -> int:
        return self._report.entry("DEFINITIONS", "N_sub_seasons:").whole(1, "N_sub_seasons", 2, 100)

    def has_key(self, subseason: int) -> bool:
        return self._report.search("AGE_LENGTH_KEY", rf"Sub_Seas: +{subseason}\s") is not None

    def _key(self, subseason: int | None = None) -> Floats:
        """(season, group, age, bin), by default at mid-season."""
        subseason = subseason or self._n_subseasons // 2 + 1
        if subseason not in self._keys:
            seasons = range(1, len(self._layout.durations) + 1)
            keys = [[self._one_key(s, subseason, group["Morph"]) for group in self._layout.groups] for s in seasons]
            self._keys[subseason] = np.array(keys)[:, :, self._tables.first_age :]
        return self._keys[subseason]

    def _one_key(self, season: int, subseason: int, morph: int) -> Floats:
        title = rf"Seas: +{season} +Sub_Seas: +{subseason} +Morph: +{morph}\s"
        table = self._report.find_table("AGE_LENGTH_KEY", "Age:", after=title)
        if table is None or len(table.rows) < self._n_bins:
            problem = f"found no whole age-length key for morph {morph} in season {season}, subseason {subseason}"
            raise (table or self._selex).header.error(problem)
        longest_first = table.last_columns(self._layout.n_ages, "a share of fish", np.arange(self._n_bins))
        return longest_first[::-1].T

    @cached_property
    def _weight(self) -> Floats:
        """(group, bin). All ones where a table of weights at age stands in for those at length."""
        layout = self._layout
        if layout.has_table_of_weights:
            return np.ones((len(layout.groups), self._n_bins))
        table = self._report.table("BIOLOGY", "GP", "Bin")
        columns = [word for word in table.header.words if word.startswith("Wt_")]
        if len(columns) < layout.n_sexes:
            raise table.header.error("found no column of weight at length for each sex, expected one")
        bins = each("Bin", range(1, self._n_bins + 1))
        rows = table.choose("weight at length", {}, [{"GP": x.get("Bio_Pattern", 1)} for x in layout.groups], bins)
        return np.array([table.column(columns[sex], own, 0).values for sex, own in zip(layout.sex, rows, strict=True)])

    def _curve(self, table: Table, count: int, name: str, gear: Gear, years: Sequence[int]) -> Floats | None:
        """(year, group, bin or age). It is printed only around the years in which it changes."""
        fixed = {"Factor": name, "Fleet": gear.number}
        if (latest := table.carried_forward(fixed, self._layout.years[0] - 3, years)) is None:
            return None
        rows = table.choose(f"{name} of {gear.name}", fixed, latest, each("Sex", self._layout.sex + 1))
        return table.last_columns(count, name, rows)

    def _by_length(self, name: str, gear: Gear, years: Sequence[int]) -> Floats:
        if (values := self._curve(self._selex, self._n_bins, name, gear, years)) is None:
            raise self._selex.header.error(f"found no row of {name} for {gear.name} in LEN_SELEX")
        return values

    def _by_age(self, name: str, gear: Gear, years: Sequence[int]) -> Floats | float:
        values = self._curve(self._tables.selex, self._layout.n_ages, name, gear, years)
        return 1.0 if values is None else self._layout.by_kind(values[:, None, None, :, self._tables.first_age :])

    def _share_and_weight(self, by_length: Floats, subseason: int | None = None) -> tuple[Floats, Floats]:
        """Of the fish at each age that a curve (year, group, bin) takes."""
        key = self._key(subseason)
        sums = ((key @ x[:, None, :, :, None])[:, :, None, :, :, 0] for x in (by_length, by_length * self._weight))
        share, weight = map(self._layout.by_kind, sums)
        return share, ratio(weight, share, 0.0)

    def fates(self, gear: Gear, years: Sequence[int]) -> Fates:
        selected, kept, killed = (self._by_length(name, gear, years) for name in ("Lsel", "Keep", "Dead"))
        # Six digits leave noise where nearly all are kept.
        dying = np.where(killed - kept > 1e-5 * selected, killed - kept, 0.0)
        discarded = np.where(selected - kept > 1e-5 * selected, selected - kept, 0.0)
        (all_share, all_weight), (kept_share, kept_weight), (dying_share, _), (discarded_share, _) = map(
            self._share_and_weight, (selected, kept, dying, discarded)
        )
        _, discard_weight = self._share_and_weight(dying + 1e-6 * discarded + 1e-12 * selected)
        mortality = np.where(discarded_share > 0, ratio(dying_share, discarded_share, 1.0), 1.0)
        kept_at_age, mortality_at_age = (self._by_age(name, gear, years) for name in ("Aret", "Amort"))
        return Fates(
            (ratio(kept_share, all_share, 1.0) * kept_at_age).clip(0, 1),
            (mortality * mortality_at_age).clip(0, 1).round(3),
            np.where(kept_weight > 0, ratio(kept_weight, all_weight, 1.0), 1.0),
            ratio(discard_weight, all_weight, 1.0),
        )

    def in_subseason(self, gear: Gear, subseason: int) -> tuple[Floats, Floats]:
        """History's selectivity and weight at the start of a subseason, over those at mid-season."""
        selected = self._by_length("Lsel", gear, self._layout.years)
        then, in_the_middle = self._share_and_weight(selected, subseason), self._share_and_weight(selected)
        return ratio(then[0], in_the_middle[0], 1.0), ratio(then[1], in_the_middle[1], 1.0)
