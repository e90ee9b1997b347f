"""SAM's configuration for a stock: its default (`defcon`), with a model.cfg's keys laid over it and checked."""

import numpy as np

from mse.base.errors import InputError, unknown
from mse.base.types import Bools, Floats, Ints
from mse.importers.lines import Block
from mse.importers.lowestoft.lowestoft_stock import Catch, Stock
from mse.importers.lowestoft.sam_scope import Entries, fishing_rows
from mse.scenario.phrases import counted, spans

STRUCTURES = {"ID": "independent", "AR": "autoregressive", "US": "unstructured"}
_ALWAYS_SAVED = (
    *("minAge", "maxAge", "maxAgePlusGroup", "keyLogFsta", "corFlag", "keyLogFpar", "keyQpow", "keyVarF"),
    *("keyVarLogN", "keyVarObs", "obsCorStruct", "stockRecruitmentModelCode", "noScaledYears", "fbarRange"),
)


class Configuration:
    """Tables are (source, age), with the catches first. Equal keys share a parameter, and -1 is none."""

    def __init__(self, stock: Stock, entries: Entries) -> None:
        self.stock = stock
        self.entries = entries
        self.sources = stock.sources
        self.ages = np.array(stock.ages)
        self.fleets = len(stock.catches)
        self.in_block = np.array(
            [np.isin(self.ages, [stock.ages[0]] if s.ages is None else s.ages) for s in self.sources]
        )
        """The ages of each source. An index without ages has its keys at the first."""
        self.seen = self.in_block & np.array([np.broadcast_to(s.seen, self.ages.shape) for s in self.sources])
        self._check_sizes()
        is_catch = np.arange(len(self.sources))[:, None] < self.fleets
        self.f_states = self._f_states(is_catch)
        self.has_f = self.f_states >= 0
        self.seen &= self.has_f | ~is_catch
        self.f_correlations = self._vector("corFlag", [2] * self.fleets, "catch fleet", one_for_all=True)
        self.f_variances = self._table("keyVarF", _one_each(self.has_f))
        self._require("keyVarF", self.f_variances, _youngest(self.f_states), "has an F")
        self.n_variances = self._vector("keyVarLogN", [0] + [1] * (len(self.ages) - 1), "age")
        self.catchabilities = self._table("keyLogFpar", _oldest_two_shared(self.in_block & ~is_catch))
        self.powers = self._table("keyQpow", _one_each(self.in_block & False))
        self.variances = self._table("keyVarObs", _one_each(self.in_block))
        self._require("keyVarObs", self.variances, self.seen, "has data")
        self._refuse_idle("keyLogFpar", self.catchabilities, self.in_block & ~is_catch)
        self._refuse_idle("keyQpow", self.powers, self.in_block & ~is_catch)
        self._refuse_idle("keyVarObs", self.variances, self.in_block)
        self.links = self._table("predVarObsLink", _one_each(self.in_block & False), if_used=True)
        self.structures = self._words("obsCorStruct", "ID", list(STRUCTURES))
        self._words("obsLikelihoodFlag", "LN", ["LN"])
        self.gaps = self._gaps()
        self.plus_groups = self._plus_groups()
        self.treatments = self._treatments()
        [self.recruitment] = self._vector("stockRecruitmentModelCode", [0])
        self.are_means = self._vector("logNMeanAssumption", [0, 0], one_for_all=True) == 1
        """For recruits and for survivors."""
        self.scales = self._scales()
        """By scaled year, the keys by age."""
        self.f_ages = self._f_ages()
        self._note_what_is_not_there()

    def _check_sizes(self) -> None:
        for key, age in (("minAge", self.ages[0]), ("maxAge", self.ages[-1])):
            if self._vector(key, [age])[0] != age:
                problem = f"found {self.entries[key].words()[0]}, expected {age}, since the data have ages"
                raise self.entries[key].error(f"{problem} {spans(self.stock.ages)}")
        if "keyLogFsta" in self.entries and fishing_rows(self.entries) != self.fleets:
            files = ", ".join(catch.origin for catch in self.stock.catches)
            problem = f"found an F in {counted(fishing_rows(self.entries), 'row')}, expected {self.fleets}, for {files}"
            raise self.entries["keyLogFsta"].error(problem)

    def _vector(self, key: str, default: list[int], each: str = "", one_for_all: bool = False) -> Ints:
        if key not in self.entries:
            return np.array(default)
        block = self.entries[key].vector()
        if len(block.values) != len(default) and not (one_for_all and len(block.values) == 1):
            problem = f"found {counted(len(block.values), 'value')}, expected {len(default)}"
            raise self.entries[key].error(f"{problem}, one for each {each}" if each else problem)
        return np.resize(block.whole(-1 if key == "keyBiomassTreat" else 0, 9999), len(default))

    def _table(self, key: str, default: Ints, if_used: bool = False) -> Ints:
        entry = self.entries.get(key)
        if entry is None or (if_used and not (entry.vector().values >= 0).any()):
            return default
        if len(entry.rows) != len(default):
            raise entry.error(f"found {counted(len(entry.rows), 'row')}, expected {len(default)}: {self._listing()}")
        each = "gap between" if key == "keyCorObs" else "of"
        return _keys(entry.table(default.shape[1], f"one for each {each} the ages {spans(self.stock.ages)}"))

    def _listing(self) -> str:
        return f"one for each of {', '.join(source.origin for source in self.sources)}"

    def _words(self, key: str, default: str, known: list[str]) -> list[str]:
        if key not in self.entries:
            return [default] * len(self.sources)
        words = self.entries[key].words()
        if len(words) != len(self.sources):
            problem = f"found {counted(len(words), 'value')}, expected {len(self.sources)}: {self._listing()}"
            raise self.entries[key].error(problem)
        for word in sorted(set(words) - set(known)):
            raise self.entries[key].error(unknown("value", word, known))
        return words

    def _error(self, key: str, wrong: Bools, problem: str) -> InputError:
        """At the first wrong cell. `problem` may refer to its {value}, {age} and {source}."""
        row, column = np.argwhere(wrong)[0]
        if key not in self.entries:  # Its default does not suit the keys that are given.
            last = list(self.entries.values())[-1].heading
            return last.error(f"found no {key}, expected one with a key for {self.sources[row].origin}")
        line = self.entries[key].rows[row]
        return line.error(
            f"{key}: "
            + problem.format(value=line.words[column], age=self.ages[column], source=self.sources[row].origin)
        )

    def _require(self, key: str, table: Ints, needed: Bools, reason: str) -> None:
        if (wrong := needed & (table < 0)).any():
            raise self._error(
                key, wrong, f"found {{value}} at age {{age}}, expected a key, since {{source}} {reason} there"
            )

    def _refuse_idle(self, key: str, table: Ints, used: Bools) -> None:
        """A parameter that no data bear on shows a file that was made for other data."""
        if (wrong := (table >= 0) & ~np.isin(table, table[used])).any():
            raise self._error(key, wrong, "found {value} at age {age}, expected -1: {source} has no use for it there")

    def _f_states(self, is_catch: Bools) -> Ints:
        states = self._table("keyLogFsta", _oldest_two_shared(self.seen & is_catch))
        if (wrong := (states >= 0) & ~is_catch).any():
            raise self._error("keyLogFsta", wrong, "found {value}, expected -1, since {source} is a survey")
        if (wrong := states >= len(set(states[states >= 0]))).any():
            raise self._error("keyLogFsta", wrong, "found {value}, expected states numbered from 0 without a gap")
        for row in range(self.fleets):
            if not (self.seen[row] & (states[row] >= 0)).any():
                wrong = (np.arange(len(states)) == row)[:, None] & self.seen
                raise self._error("keyLogFsta", wrong, "found no F at any age that {source} has, expected some")
        return states

    def _gaps(self) -> Ints:
        """An autoregressive source whose gaps are all -1 is independent."""
        shape = len(self.sources), len(self.ages) - 1
        if "AR" not in self.structures:
            return np.full(shape, -1)
        gaps = self._table("keyCorObs", np.full(shape, -1))
        for row in np.flatnonzero(np.array(self.structures) == "AR"):
            seen = np.flatnonzero(self.seen[row])
            needed = np.zeros(shape, bool)
            needed[row, slice(seen[0], seen[-1]) if seen.size else slice(0)] = True
            is_given = "keyCorObs" in self.entries
            if is_given and (self.entries["keyCorObs"].table().values[needed] < 0).all():
                self.structures[row] = "ID"
            else:
                self._require("keyCorObs", gaps, needed, "is AR")
        return gaps

    def _plus_groups(self) -> Bools:
        """Old files have one number, the catch's."""
        reaches_last = self.in_block[:, -1]
        entry = self.entries.get("maxAgePlusGroup")
        if entry is None:
            return reaches_last
        flags = entry.vector().whole(0, 1) == 1
        if len(flags) == 1:
            return reaches_last
        if len(flags) != len(self.sources):
            raise entry.error(f"found {counted(len(flags), 'value')}, expected 1, or {self._listing()}")
        for row in np.flatnonzero(reaches_last & ~flags):
            if row >= self.fleets:
                raise entry.error(f"found 0 for {self.sources[row].origin}, expected 1, as it reaches the plus group")
        return flags

    def _treatments(self) -> Ints:
        ageless = np.array([source.ages is None for source in self.sources])
        default = np.where(ageless, 0, -1)
        if not ageless.any():
            return default
        treatments = self._vector("keyBiomassTreat", list(default), "fleet and survey")
        for row in np.flatnonzero(ageless & (treatments < 0)):
            problem = f"found -1 for {self.sources[row].origin}, expected what it measures, since it has no ages"
            raise self.entries["keyBiomassTreat"].error(problem)
        return treatments

    def _scales(self) -> dict[int, Ints]:
        [count] = self._vector("noScaledYears", [0])
        if not count:
            years = self.entries.get("keyScaledYears")
            if years and (years.vector().values > 0).any():
                raise years.error("found years, expected none, since noScaledYears is 0")
            return {}
        for key in sorted({"keyScaledYears", "keyParScaledYA"} - self.entries.keys()):
            raise self.entries["noScaledYears"].error(f"found {count}, expected 0, since the file has no {key}")
        scaled = self._vector("keyScaledYears", [0] * count, "of noScaledYears").tolist()
        caught = {year for catch in self.stock.catches for year in catch.years}
        for year in scaled:
            if year not in caught or scaled.count(year) > 1:
                problem = f"found {year}, expected years of the catch, {spans(sorted(caught))}, each once"
                raise self.entries["keyScaledYears"].error(problem)
        entry = self.entries["keyParScaledYA"]
        if len(entry.rows) != count:
            raise entry.error(f"found {counted(len(entry.rows), 'row')}, expected {count}, one for each scaled year")
        return dict(zip(scaled, _keys(entry.table(len(self.ages), "one for each age")), strict=True))

    def _f_ages(self) -> list[int]:
        fished = self.ages[self.has_f.any(axis=0)]
        first, last = self._vector("fbarRange", _default_f_ages(self.stock.catches, self.ages)).tolist()
        if self.ages[0] <= first <= last <= self.ages[-1] and ((fished >= first) & (fished <= last)).any():
            return [first, last]
        if "fbarRange" in self.entries:
            problem = f"found {first} to {last}, expected ages within {spans(self.stock.ages)}, some with an F"
            raise self.entries["fbarRange"].error(problem)
        return [fished[0], fished[-1]]

    def _note_what_is_not_there(self) -> None:
        note = self.stock.draft.note
        if self.entries and (absent := [key for key in _ALWAYS_SAVED if key not in self.entries]):
            note(f"The configuration lacks {', '.join(absent)}. As in SAM, the defaults stand in.")
        if "fixVarToWeight" in self.entries and (self.entries["fixVarToWeight"].vector().values > 0).any():
            note(
                "fixVarToWeight is 1, but the weights that it makes variances are set in R, and are not in these "
                "files. All variances are estimated, so this is NOT the source's fit if it had weights: give the "
                "square roots of the weights as a table for the series' `sd`, and remove its `age_groups`."
            )


def _keys(block: Block) -> Ints:
    """NA and negative numbers are -1."""
    return Block(block.file, block.what, np.where(block.values >= 0, block.values, -1), block.lines).whole(-1, 99999)


def _one_each(chosen: Bools) -> Ints:
    return np.where(chosen, np.arange(len(chosen))[:, None], -1)


def _oldest_two_shared(chosen: Bools) -> Ints:
    """A key for each chosen cell, but one for the last two of a row."""
    is_last = chosen[:, ::-1].cumsum(axis=1)[:, ::-1] == 1
    is_new = chosen & ~(is_last & (chosen.sum(axis=1, keepdims=True) > 1))
    return np.where(chosen, is_new.cumsum().reshape(chosen.shape) - 1, -1)


def _youngest(states: Ints) -> Bools:
    """The youngest age of each state."""
    found = np.zeros(states.size, bool)
    found[np.unique(states, return_index=True)[1]] = True
    return found.reshape(states.shape) & (states >= 0)


def _default_f_ages(catches: list[Catch], ages: Ints) -> list[int]:
    """SAM's rule: the middle half of the sum of LOG catch numbers times the sum of weights, counted from `minAge`."""
    logs = sum(np.log(np.where(catch.values > 0, catch.values, 1.0)).sum(axis=0) for catch in catches)
    is_caught = np.any([np.isin(ages, catch.ages or []) for catch in catches], axis=0)
    amounts: Floats = (logs * np.median([catch.summed_weight for catch in catches], axis=0))[is_caught]
    shares = amounts / (amounts.sum() or 1.0)
    first = np.argmax(shares.cumsum() >= 0.25)
    last = len(shares) - 1 - np.argmax(shares[::-1].cumsum() >= 0.25)
    return [ages[first], ages[last]]
