"""The options of SAM that the state-space model lacks. They are refused together, before any data are read."""

from collections.abc import Iterator, Mapping
from difflib import get_close_matches

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Bools, Floats
from mse.importers.lines import Block
from mse.importers.lowestoft.sam_file import Entry

Entries = Mapping[str, Entry]
Lacks = Iterator[tuple[int, str]]
"""A line, and what it asks for."""

READ = (
    *("minAge", "maxAge", "maxAgePlusGroup", "keyLogFsta", "corFlag", "keyLogFpar", "keyQpow", "keyVarF"),
    *("keyVarLogN", "keyVarObs", "obsCorStruct", "keyCorObs", "stockRecruitmentModelCode", "noScaledYears"),
    *("keyScaledYears", "keyParScaledYA", "fbarRange", "keyBiomassTreat", "obsLikelihoodFlag", "fixVarToWeight"),
    *("constRecBreaks", "predVarObsLink", "logNMeanAssumption"),
)
_SWITCHES = {
    "fracMixF": ((0,), "heavy tails in the steps of F"),
    "fracMixN": ((0,), "heavy tails in recruitment and survival"),
    "fracMixObs": ((0,), "heavy tails in the errors of data"),
    "stockWeightModel": ((0,), "a model for stock weights"),
    "catchWeightModel": ((0,), "a model for catch weights"),
    "matureModel": ((0,), "a model for maturity"),
    "mortalityModel": ((0,), "a model for natural mortality"),
    "initState": ((0,), "parameters for the first year's states"),
    "recruitmentAutocorrelation": ((0,), "estimated autocorrelation in recruitment"),
    "seasonTimes": ((0, 1), "seasons"),
    "isFishingSeason": ((1,), "a closed season"),
    "keyLogFseason": ((), "F by season"),
    "keyLogFmu": ((), "F that returns to a mean"),
    "keyLogFrho": ((), "F that returns to a mean"),
    "keyVarLogP": ((), "an index of spawning components"),
    "keyXtraSd": ((), "extra variance for chosen observations"),
    "meanVarObsLink": ((), "a trial form of predVarObsLink"),
    "meanVarFprocLink": ((), "steps of F whose variance follows F"),
    "corFlag": ((0, 1, 2, 4), "separable F"),
    "stockRecruitmentModelCode": ((0, 1, 2, 3, 61), "this stock-recruit curve"),
    "keyBiomassTreat": ((0, 2, 5, 6), "an index of catch, landings, F or the like"),
    "logNMeanAssumption": ((0, 1), "survivors or recruits that are the mode"),
}
"""The values that we can do, beside NA and negative ones, and what the others ask for."""
_DEPENDENT = (
    *("keyStockWeightMean", "keyStockWeightObsVar", "keyCatchWeightMean", "keyCatchWeightObsVar", "keyMatureMean"),
    *("keyMortalityMean", "keyMortalityObsVar", "seasonFirstYear", "seasonFixedEffect", "hockeyStickCurve"),
)
"""Keys that act only with an option that is refused."""


def what_we_lack(entries: Entries) -> list[tuple[int, str]]:
    checks = (_switches, _unknown_keys, _population, _kinds_of_data, _f_states, _variances)
    return sorted({lack for check in checks for lack in check(entries)})


def refuse_what_we_lack(entries: Entries) -> None:
    if lacks := what_we_lack(entries):
        listing = "".join(f"\n  line {line}: {what}" for line, what in lacks)
        problem = f"found options that mse lacks; turn them off in a copy of the file to import the rest:{listing}"
        raise InputError(problem, f"line {lacks[0][0]}", next(iter(entries.values())).heading.file)


def fishing_rows(entries: Entries) -> int:
    """How many fleets have an F."""
    return int((_table(entries, "keyLogFsta") >= 0).any(axis=1).sum())


def _table(entries: Entries, key: str) -> Floats:
    return np.nan_to_num(entries[key].table().values, nan=-1) if key in entries else np.empty((0, 0))


def _vector(entries: Entries, key: str) -> list[float]:
    return list(entries[key].vector().values) if key in entries else []


def _first(block: Block, chosen: Bools, what: str) -> Lacks:
    if chosen.any():
        yield int(block.lines[chosen][0]), f"{block.what} {block.values[chosen][0]:g}: {what}"


def _at(entry: Entry, what: str, row: int = 0) -> tuple[int, str]:
    return entry.rows[row].number, f"{entry.key}: {what}"


def _switches(entries: Entries) -> Lacks:
    for key in entries.keys() & _SWITCHES:
        allowed, what = _SWITCHES[key]
        block = entries[key].vector()
        yield from _first(block, (block.values >= 0) & ~np.isin(block.values, allowed), what)


def _unknown_keys(entries: Entries) -> Lacks:
    known = [*READ, *_SWITCHES, *_DEPENDENT]
    for key in entries.keys() - known:
        if any(word not in ("NA", "-1") for word in entries[key].words()):
            hint = "".join(
                f" (is it {near}?)" for near in get_close_matches(key, sorted(known - entries.keys()), 1, 0.8)
            )
            yield entries[key].heading.number, f"{key:.60}: an unknown key{hint}"


def _population(entries: Entries) -> Lacks:
    code = _vector(entries, "stockRecruitmentModelCode")[:1] or [0]
    if _vector(entries, "maxAgePlusGroup")[:1] == [0]:
        yield _at(entries["maxAgePlusGroup"], "a last age that is no plus group")
    if code == [3] and _vector(entries, "constRecBreaks"):
        yield _at(entries["constRecBreaks"], "mean recruitment that differs between periods")
    if code == [61] and _vector(entries, "hockeyStickCurve"):
        yield _at(entries["hockeyStickCurve"], "a smoothed hockey stick")
    if code == [0] and _vector(entries, "logNMeanAssumption")[:1] == [1]:
        yield _at(entries["logNMeanAssumption"], "a random walk in the mean of recruits")


def _kinds_of_data(entries: Entries) -> Lacks:
    if "obsLikelihoodFlag" in entries and "ALN" in entries["obsLikelihoodFlag"].words():
        yield _at(entries["obsLikelihoodFlag"], "ALN, the additive logistic normal likelihood")
    if 2 in _vector(entries, "keyBiomassTreat") and fishing_rows(entries) > 1:
        yield _at(entries["keyBiomassTreat"], "an index of the biomass that several fleets exploit")
    variances = _table(entries, "keyVarObs")
    structures = entries["obsCorStruct"].words() if "obsCorStruct" in entries else []
    for row in np.flatnonzero((variances < 0).all(axis=1)).tolist():
        if any((_table(entries, key)[row : row + 1] >= 0).any() for key in ("keyLogFsta", "keyLogFpar")):
            continue
        what = "catch summed over fleets" if structures[row : row + 1] in (["NA"], ["<NA>"]) else "tags"
        yield _at(entries["keyVarObs"], f"fleet {row + 1} has no F, catchability or variance, so it is {what}", row)


def _f_states(entries: Entries) -> Lacks:
    table = _table(entries, "keyLogFsta")
    structures = entries["obsCorStruct"].words() if "obsCorStruct" in entries else []
    flags = _vector(entries, "corFlag") or [2]
    for row, keys in enumerate(table):
        states = list(dict.fromkeys(keys[keys >= 0]))
        if np.isin(states, table[:row]).any():
            yield _at(entries["keyLogFsta"], "one F for several fleets", row)
        if flags[min(row, len(flags) - 1)] == 2 and states not in (sorted(states), sorted(states)[::-1]):
            yield _at(entries["keyLogFsta"], "autoregressive F whose states are not in the order of age", row)
        if structures[row : row + 1] == ["AR"] and (np.diff(np.flatnonzero(keys >= 0)) > 1).any():
            yield _at(entries["keyLogFsta"], "autoregressive errors in catch across an age without F", row)


def _variances(entries: Entries) -> Lacks:
    """A fleet with any linked age has cvs in place of sds, and a linked cv is that of an expected value of 1."""
    keys = _table(entries, "keyVarObs")
    linked = _table(entries, "predVarObsLink") >= 0
    if linked.any() and linked.shape == keys.shape:
        kinds = linked.astype(int) + linked.any(axis=1, keepdims=True)
        if any(len(set(kinds[keys == key])) > 1 for key in keys[keys >= 0]):
            yield _at(entries["predVarObsLink"], "one keyVarObs for data with and without this link")
        for row, treatment in enumerate(_vector(entries, "keyBiomassTreat")[: len(linked)]):
            if treatment >= 0 and linked[row, 0] and (keys[row, 1:] < 0).all():
                yield _at(entries["predVarObsLink"], "this link for an index without ages", row)
