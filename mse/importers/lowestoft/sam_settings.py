"""SAM's keys as the keys of a scenario: which ages each series has, and which of them share a parameter."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from mse.base.types import Bools, Ints
from mse.importers.draft import Toml
from mse.importers.lowestoft.sam_configuration import STRUCTURES, Configuration

CURVES = {0: "mean", 1: "ricker", 2: "beverton_holt", 3: "mean", 61: "hockey_stick"}
_F_CORRELATIONS = {0: "independent", 1: "equal", 2: "autoregressive", 4: "equal"}
_FIXED_RHO = 0.99


class Settings:
    """Each method gives the keys of one part of the scenario, and gathers what `[assessment]` needs for it."""

    def __init__(self, configuration: Configuration) -> None:
        self.sam = configuration
        self.age_groups: dict[str, list[list[int]]] = {}
        self.names: dict[Hashable, list[str]] = {}
        """Our parameters, by SAM's."""
        self.held: dict[str, float] = {}

    def counted(self, row: int) -> Bools:
        """The ages of a source's series. Missing cells matter to a variance that follows the prediction."""
        kept = self.sam.has_f[row] if row < self.sam.fleets else self._own(row)
        return np.logical_or.accumulate(kept) & np.logical_or.accumulate(kept[::-1])[::-1]

    def is_linked(self, row: int) -> bool:
        return bool((self.sam.links[row, self.sam.in_block[row]] >= 0).any())

    def process_errors(self) -> None:
        recruits = "recruitment.sigma" if self.sam.recruitment else "recruitment.step_sd"
        self._name(("keyVarLogN", self.sam.n_variances[0]), recruits)
        self._group("population.survival_sd", "keyVarLogN", self.sam.n_variances, self.sam.ages > self.sam.ages[0])

    def f_walk(self, row: int, key: str) -> dict[str, Any]:
        states = self.sam.f_states[row]
        groups = self._groups(states, states >= 0)
        youngest = (states[:, None] == states).argmax(axis=1)
        self._group(f"{key}.sd", "keyVarF", self.sam.f_variances[row, youngest], states >= 0)
        flag = self.sam.f_correlations[row] if len(groups) > 1 else 0
        if flag == 4:
            self.held[f"{key}.rho"] = _FIXED_RHO
        return {"groups": [ages for ages in groups.values() if len(ages) > 1], "correlation": _F_CORRELATIONS[flag]}

    def errors(self, row: int, key: str) -> dict[str, Any]:
        """Of catch at age or an index."""
        sam = self.sam
        counted = self.counted(row)
        found: dict[str, Any] = {"cv": 1.0, "variance_power": 2.0} if self.is_linked(row) else {"sd": 0.3}
        is_table = sam.sources[row].sd_factors is not None
        self._group(
            f"{key}.{next(iter(found))}", "keyVarObs", self._filled(sam.variances, row), counted, is_table, is_table
        )
        if self.is_linked(row):
            links = self._filled(sam.links, row)
            self._group(f"{key}.variance_power", "predVarObsLink", links, counted & (links >= 0), always=True)
        if sam.structures[row] != "ID" and sam.seen[row].sum() > 1:
            found["correlation"] = STRUCTURES[sam.structures[row]]
        if found.get("correlation") == "autoregressive":
            first, last = np.flatnonzero(sam.seen[row])[[0, -1]]
            gaps = sam.gaps[row, np.arange(len(counted)).clip(first, last - 1)]
            self._group(f"{key}.rho", "keyCorObs", gaps, counted & (sam.ages < sam.ages[counted][-1]))
        return found

    def catchability(self, row: int, key: str) -> None:
        sam = self.sam
        counted = self.counted(row)
        keys = self._filled(sam.catchabilities, row)
        self._group(f"{key}.catchability", "keyLogFpar", keys, counted, always=counted.sum() > 1)
        if (keys[counted] < 0).any():
            sam.stock.draft.note(f"{sam.sources[row].origin}: where keyLogFpar is -1, catchability is held at 1.")
        powers = self._filled(sam.powers, row)
        if sam.sources[row].ages is not None:
            self._group(f"{key}.power", "keyQpow", powers, counted & (powers >= 0), always=True)
        elif powers[0] >= 0 and sam.treatments[row] == 0:
            self.names.setdefault(("keyQpow", powers[0]), []).insert(0, f"{key}.power")
        elif powers[0] >= 0:
            sam.stock.draft.note(f"{sam.sources[row].origin}: as in SAM, only an index of SSB takes its keyQpow.")

    def scaled_years(self, row: int, key: str, scales: Mapping[int, Ints]) -> list[int] | None:
        """Ages that have the same key in every year form a group."""
        counted = self.counted(row)
        has_catch = np.asarray(((self.sam.sources[row].values > 0) & counted).any(axis=1))
        years = [
            y for y in sorted(scales) if (scales[y][counted] >= 0).any() and has_catch[y - self.sam.stock.years[0]]
        ]
        if not years:
            return None
        table = np.array([scales[year] for year in years])
        is_scaled = self.sam.has_f[row] & (table >= 0).any(axis=0)
        groups = list(self._groups(np.unique(table, axis=1, return_inverse=True)[1].ravel(), is_scaled).values())
        by_age = len(groups) > 1 or (is_scaled != counted).any()
        if by_age:
            self.age_groups[f"{key}.scale"] = groups
        for year, keys in zip(years, table, strict=True):
            for first, *_ in groups:
                label = f"{year},{first}" if by_age else year
                self._name(("keyParScaledYA", keys[first - self.sam.ages[0]]), f"{key}.scale[{label}]")
        return years

    def put(self, toml: Toml) -> None:
        toml.section("assessment")
        toml.put("method", "state_space")
        toml.put("recruitment", None if self.sam.recruitment else "random_walk")
        toml.put("first_year_ties", False)
        toml.put("shared", [names for names in self.names.values() if len(names) > 1] or None, "Each list is one.")
        if self.age_groups:
            toml.section("assessment.age_groups", "The ages that share a parameter.")
        for key, groups in self.age_groups.items():
            toml.put(f'"{key}"', groups)
        entries: dict[str, Any] = {name: {"estimate": False, "start": value} for name, value in self.held.items()}
        entries |= {first: {"estimate": True} for first, *_ in self.names.values() if first.endswith(".power")}
        if entries:
            toml.section("assessment.parameters")
        for name, entry in entries.items():
            toml.put(f'"{name}"', entry)

    def _own(self, row: int) -> Bools:
        """The ages whose keys bear on the likelihood."""
        return self.sam.seen[row] | (
            self.sam.in_block[row] & (self.sam.links[row] >= 0) & (self.sam.variances[row] >= 0)
        )

    def _filled(self, table: Ints, row: int) -> Ints:
        """A row of keys. An age without data takes those of the nearest with some, for a closed loop to sample it."""
        own = np.flatnonzero(self._own(row))
        return table[row, own[np.abs(np.arange(table.shape[1])[:, None] - own).argmin(axis=1)]]

    def _groups(self, keys: Ints, chosen: Bools) -> dict[int, list[int]]:
        groups: dict[int, list[int]] = {}
        for key, age in zip(keys[chosen].tolist(), self.sam.ages[chosen].tolist(), strict=True):
            groups.setdefault(key, []).append(age)
        return groups

    def _group(
        self, key: str, sam_key: str, keys: Ints, chosen: Bools, always: bool = False, is_table: bool = False
    ) -> None:
        """One group needs no entry in `age_groups`, unless the estimator's default is another: then `always`.

        The parameters of a table are factors on it.
        """
        groups = self._groups(keys, chosen)
        is_listed = len(groups) > 1 or (always and bool(groups))
        if is_listed:
            self.age_groups[key] = list(groups.values())
        for number, ages in groups.items():
            self._name((sam_key, number), f"{key}{'.times' * is_table}[{ages[0]}]" if is_listed else key)

    def _name(self, parameter: tuple[str, int], name: str) -> None:
        """Without a key, a catchability or a scale is 1."""
        if parameter[1] < 0:
            self.held[name] = 1.0
        else:
            self.names.setdefault(parameter, []).append(name)
