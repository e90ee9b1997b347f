"""An ICES Lowestoft folder as a state-space assessment and a closed loop conditioned on it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Floats
from mse.importers import closed_loop, mean_f
from mse.importers.draft import Draft, Toml, plain_name, rounded
from mse.importers.lowestoft_files import (
    BOUNDS,
    BY_YEAR,
    BY_YEAR_AND_AGE,
    DataFile,
    Survey,
    SurveyFile,
    read_data,
    read_surveys,
)
from mse.importers.lowestoft_folder import ROLES, Contents, find_contents
from mse.scenario.phrases import counted, spans

_FLEET = "fishery"
_SHARES = ("mo", "pf", "pm", "lf", "female")


@dataclass
class _Stock:
    """The files, and the years and ages of the model that they make."""

    draft: Draft
    files: dict[str, DataFile]
    years: range
    ages: range

    def given(self, role: str) -> Floats:
        """(year, age), NaN where the file has nothing."""
        file = self.files[role]
        if file.code == BOUNDS:
            raise file.header[2].error(f"found the format code for bounds, expected {ROLES[role].what}")
        if self.ages[0] not in file.ages or self.ages[-1] not in file.ages:
            raise file.header[1].error(f"found ages {spans(file.ages)}, expected {spans(self.ages)} as in the catch")
        if file.ages != self.ages:
            self.draft.note(f"{file.name}: ages other than those of the catch, {spans(self.ages)}, are left out.")
        if role in _SHARES:
            file.block.refuse(file.block.values > 1, "a share from 0 to 1")
        if role == "nm":
            file.block.refuse((file.block.values == 0) | (file.block.values > 20), "a rate above 0 and at most 20")
        first = self.ages[0] - file.ages[0]
        return self.by_year(file.name, file.years, file.block.values[:, first : first + len(self.ages)])

    def by_year(self, name: str, years: range, values: Floats) -> Floats:
        inside = np.isin(years, self.years)
        if not inside.all():
            self.draft.note(f"{name}: {spans(np.array(years)[~inside])}, outside the model's years, left out.")
        aligned = np.full((len(self.years), values.shape[1]), np.nan)
        aligned[np.isin(self.years, years)] = values[inside]
        return aligned

    def complete(self, role: str, values: Floats | None = None) -> Floats:
        """A quantity that the model needs throughout. Gaps take the nearest year's value of the same age."""
        file, values = self.files[role], self.given(role) if values is None else values
        if self.years[0] not in file.years or self.years[-1] - 1 > file.years[-1]:
            raise file.header[0].error(f"found the years {spans(file.years)}, expected {spans(self.years)}")
        gaps, filled = np.isnan(values), values.copy()
        for age in np.flatnonzero(gaps.any(axis=0)):
            known = np.flatnonzero(~gaps[:, age])
            if not known.size:
                raise file.header[1].error(f"found no value for age {self.ages[age]}, expected {ROLES[role].what}")
            nearest = known[np.abs(np.arange(len(values))[:, None] - known).argmin(axis=1)]
            filled[:, age] = values[nearest, age]
        if gaps.any():
            self.draft.note(
                f"{file.name} lacks {counted(gaps.sum(), 'value')} in {self.years_where(gaps.any(axis=1))}: "
                "each takes that of the nearest year at the same age."
            )
        return filled

    def years_where(self, chosen: Any) -> str:
        return spans(np.array(self.years)[chosen])


def convert(path: Path) -> Draft:
    contents = find_contents(path)
    draft = Draft(f"the Lowestoft files in {contents.folder.resolve().name}")
    files = _read_files(contents, draft)
    survey_files = [read_surveys(file) for file in contents.surveys]
    stock = _stock(draft, files, survey_files, contents.folder)
    toml = draft.scenarios["assessment.toml"] = Toml(
        f"A state-space assessment from {draft.source}: mse fit assessment.toml -o fit.nc. "
        "NOTES.md lists what the import simplified."
    )
    toml.section("units", "Labels only. The format's custom is thousands of fish and weights in kg.")
    toml.put("biomass", "t")
    toml.put("numbers", "thousands")
    numbers, weight = _catch_at_age(stock)
    _population(stock, toml, numbers, weight, _f_ages(stock, contents, numbers))
    catch = _fleet(stock, toml, numbers, weight)
    names = [_FLEET]
    for file in survey_files:
        for survey in file.surveys:
            _survey(stock, toml, file, survey, names)
    if len(names) == 1:
        raise InputError("found no survey within the years and ages of the catch, expected one", file=str(path))
    toml.section("assessment")
    toml.put("method", "state_space")
    toml.put("recruitment", "random_walk")
    draft.note(
        "The files hold data and no model. The model is the import's choice: one selectivity for all years, a random "
        "walk in F and in recruitment, and process error in survival. The last age is a plus group. Units are taken "
        "to be thousands of fish and kg."
    )
    _left_out(stock, contents)
    closed_loop.from_assessment(draft, stock.years, closed_loop.recent_catch(catch))
    draft.summary = (
        f"years {spans(stock.years)}, ages {spans(stock.ages)}, 1 fleet, {counted(len(names) - 1, 'survey')}"
    )
    return draft


def _read_files(contents: Contents, draft: Draft) -> dict[str, DataFile]:
    files = {}
    for role, path in contents.roles.items():
        file = read_data(path, ROLES[role].what)
        if np.isnan(file.block.values).all() and role not in ("nm", "mo"):  # FLR writes its empty slots too.
            draft.note(f"{file.name} holds only missing values, and is left out.")
        else:
            files[role] = file
    return files


def _stock(draft: Draft, files: dict[str, DataFile], survey_files: list[SurveyFile], folder: Path) -> _Stock:
    for choices in (("cn", "ln"), ("cw", "lw", "sw"), ("nm",), ("mo",)):
        if not files.keys() & choices:
            role = ROLES[choices[0]]
            problem = f"found no file of {role.what}, expected one whose name ends in {' or '.join(role.names.split())}"
            several = " (catch numbers in a file for each fleet cannot be imported)" * (choices[0] == "cn")
            raise InputError(f"{problem}, as in {choices[0]}.dat{several}", file=str(folder))
    if not survey_files:
        raise InputError("found no survey file, expected one such as survey.dat", file=str(folder))
    for note in [note for file in files.values() for note in file.notes] + [n for f in survey_files for n in f.notes]:
        draft.note(note)
    catch = files.get("cn") or files["ln"]
    if catch.code != BY_YEAR_AND_AGE:
        raise catch.header[2].error(f"found the format code {catch.code}, expected 1: catch by year and age")
    if len(catch.ages) < 2 or len(catch.years) < 2:
        raise catch.header[len(catch.ages) < 2].error("found a range of one, expected several years and ages")
    surveyed_after = any(catch.years.stop in survey.years for file in survey_files for survey in file.surveys)
    return _Stock(draft, files, range(catch.years.start, catch.years.stop + surveyed_after), catch.ages)


def _catch_at_age(stock: _Stock) -> tuple[Floats, Floats]:
    """The numbers and mean weights of all fish caught."""
    files, note = stock.files, stock.draft.note
    if "cn" in files:
        numbers = stock.given("cn")
    else:
        numbers = stock.given("ln") + (np.nan_to_num(stock.given("dn")) if "dn" in files else 0)
        note(f"Catch numbers are those of {' plus '.join(files[role].name for role in ('ln', 'dn') if role in files)}.")
    role = next(role for role in ("cw", "lw", "sw") if role in files)
    weight = stock.given(role)
    if role == "lw" and "dw" in files and files.keys() & {"dn", "lf"}:
        discarded = stock.given("dn") / np.maximum(numbers, 1e-30) if "dn" in files else 1 - stock.given("lf")
        discarded = np.nan_to_num(discarded).clip(0, 1)
        mixed = (1 - discarded) * np.nan_to_num(weight) + discarded * np.nan_to_num(stock.given("dw"))
        weight = np.where(discarded > 0, mixed, weight)
        note("Catch weights are the mean of the landed and discarded weights, by numbers.")
    elif role != "cw":
        note(f"There is no file of catch weights: {files[role].name} stands in.")
    if not (numbers > 0).any():
        raise (
            (files.get("cn") or files["ln"]).header[2].error("found no catch above zero below this line, expected some")
        )
    # Where no fish were caught, a zero means that none were weighed.
    unweighed = (weight == 0) & ~(numbers > 0) & (weight > 0).any(axis=0)
    return numbers, stock.complete(role, np.where(unweighed, np.nan, weight))


def _f_ages(stock: _Stock, contents: Contents, numbers: Floats) -> list[int] | None:
    configuration = next((file for file in contents.others if file.name.lower() == "model.cfg"), None)
    if configuration and (ages := mean_f.from_sam(configuration, stock.ages)):
        contents.others.remove(configuration)
        stock.draft.note(f"Of {configuration.name}, only fbarRange is read.")
        return ages
    full_age = _starting_selectivity(numbers, stock.ages)["fixed"]
    mean_f.note_factors(stock.draft, numbers, stock.complete("nm"), stock.ages, full_age)
    return None


def _population(stock: _Stock, toml: Toml, numbers: Floats, catch_weight: Floats, f_ages: list[int] | None) -> None:
    table = stock.draft.table("biology", year=stock.years, age=stock.ages)
    toml.section("population")
    toml.put("years", [stock.years[0], stock.years[-1]])
    toml.put("ages", [stock.ages[0], stock.ages[-1]], "The last is a plus group.")
    toml.put("f_ages", f_ages, "fbarRange in model.cfg.")
    if "sw" not in stock.files:
        stock.draft.note("There is no file of stock weights: the catch weights stand in.")
        toml.put("weight", table.quantity("weight", catch_weight))
    keys = {"sw": "weight", "nm": "natural_mortality", "mo": "maturity", "pf": "f_before_spawning"}
    keys |= {"pm": "m_before_spawning", "fec": "fecundity", "female": "proportion_female"}
    for role, key in keys.items():
        if role in stock.files:
            toml.put(key, table.quantity(key, stock.complete(role)), stock.files[role].name)
        elif role in ("pf", "pm"):
            stock.draft.note(f"There is no file of {ROLES[role].what}: it is taken to be 0.")
    toml.put("ssb_includes_males", True if "female" in stock.files else None)
    toml.put("survival_sd", 0.2, "Where the fit starts.")
    toml.section("recruitment", "Where the fit starts.")
    toml.put("curve", "mean")
    toml.put("r0", rounded(5 * float(np.nanmax(numbers, axis=1, initial=0).mean())))
    toml.put("sigma", 0.6)


def _fleet(stock: _Stock, toml: Toml, numbers: Floats, weight: Floats) -> Floats:
    """Also gives the total catch."""
    at_age = stock.draft.table("catch_at_age", year=stock.years, age=stock.ages)
    totals = stock.draft.table("catch", year=stock.years)
    total = _total_catch(stock, numbers, weight)
    toml.section(f"fleets.{_FLEET}", "Landings and discards together.")
    observed = at_age.data("numbers", np.where(np.isnan(total)[:, None], np.nan, np.nan_to_num(numbers)))
    toml.put("weight", at_age.quantity("weight", weight))
    selectivity = _starting_selectivity(numbers, stock.ages)
    toml.put("selectivity", selectivity, "Estimated, from these values. Older ages share the last.")
    toml.section(f"fleets.{_FLEET}.catch", "The sum over ages of numbers times weight.")
    toml.put("observed", totals.data("catch", total))
    toml.put("sd", 0.05)
    for file in filter(None, map(stock.files.get, ("ct", "la"))):
        given = stock.by_year(file.name, file.years, file.block.values)
        if file.code == BOUNDS and file is stock.files.get("ct"):
            file.block[:, 1].refuse(file.block.values[:, 1] < file.block.values[:, 0], "the lower bound or more")
            given[~((given[:, 0] > 0) & (given[:, 1] > given[:, 0]))] = np.nan
            toml.put("lower", totals.data("lower", given[:, 0]), file.name)
            toml.put("upper", totals.data("upper", given[:, 1]))
            stock.draft.note(f"{file.name} gives bounds on the total catch, which the fit takes as they stand.")
        else:
            column = "reported_catch" if file is stock.files.get("ct") else "reported_landings"
            totals.data(column, given[:, 0])
            _compare_totals(stock, file, given[:, 0], total)
    toml.section(f"fleets.{_FLEET}.ages")
    toml.put("observed", observed)
    toml.put("likelihood", "continuation_logit")
    toml.put("skip_zeros", True)
    return total


def _total_catch(stock: _Stock, numbers: Floats, weight: Floats) -> Floats:
    """Missing in years that lack an age which usually matters."""
    products, gaps = np.nan_to_num(numbers * weight), np.isnan(numbers)
    usual = products.sum(axis=0) / np.maximum((~gaps).sum(axis=0), 1)
    unknown = gaps.all(axis=1) | (gaps @ usual > 0.01 * usual.sum())
    if unknown.any():
        stock.draft.note(
            f"The catch of {stock.years_where(unknown)} is missing, in whole or in part, and is not fitted."
        )
    if (minor := gaps.any(axis=1) & ~unknown).any():
        years = stock.years_where(minor)
        stock.draft.note(f"In {years} the catch lacks ages that usually make up under 1% of it: they count as 0.")
    if zeros := (numbers[~unknown] == 0).sum():
        stock.draft.note(f"The fit passes over {counted(zeros, 'zero')} in the catch at age.")
    return np.where(unknown, np.nan, products.sum(axis=1))


def _compare_totals(stock: _Stock, file: DataFile, reported: Floats, total: Floats) -> None:
    if file.code != BY_YEAR:
        stock.draft.note(f"{file.name} does not have the format code of yearly totals, 5. Its first column is kept.")
    both = (reported > 0) & (total > 0)
    ratios = total[both] / reported[both]
    agreement = f", which is {rounded(ratios.min()):g} to {rounded(ratios.max()):g} times as much" if both.any() else ""
    stock.draft.note(f"{file.name} is kept in catch.csv but not fitted. The fit uses numbers times weights{agreement}.")


def _starting_selectivity(numbers: Floats, ages: range) -> dict[str, Any]:
    """Free up to the last true age, and fixed at the age after the one most often caught."""
    shares = np.nan_to_num(numbers) / np.maximum(np.nansum(numbers, axis=1, keepdims=True), 1e-30)
    count = max(len(ages) - 1, 2)
    full = min(int(shares.sum(axis=0).argmax()) + 1, count - 1)
    values = [max(rounded(min(1.0, 2.0 ** (i - full)), 2), 0.05) for i in range(count)]
    return {"curve": "free", "first_age": ages[0], "values": values, "fixed": ages[full]}


def _survey(stock: _Stock, toml: Toml, file: SurveyFile, survey: Survey, names: list[str]) -> None:
    note, index = stock.draft.note, stock.by_year(survey.name, survey.years, survey.index)
    if survey.ages is not None:
        index = _to_model_ages(stock, survey.name, survey.ages, index)
    if (index == 0).any():
        note(f"{survey.name}: the fit passes over {counted((index == 0).sum(), 'zero')}, written as missing.")
        index[index == 0] = np.nan
    if np.isnan(index).all():
        note(f"{survey.name} has no value within the model's years and ages, and is left out.")
        return
    names.append(name := plain_name(survey.name, names))
    if survey.season[0] != survey.season[1]:
        note("Each survey takes place at the middle of its season.")
    toml.section(f"surveys.{name}", f"{survey.name} in {file.name}, divided by effort.")
    toml.put("time", sum(survey.season) / 2)
    if survey.ages is None:
        counts_eggs = "fec" in stock.files and "egg" in f"{file.title} {survey.name}".lower()
        toml.put("measures", "eggs" if counts_eggs else "ssb")
        note(f"{survey.name} has no ages, and is taken as an index of {'egg production' if counts_eggs else 'SSB'}.")
        observed = stock.draft.table(f"survey_{name}", year=stock.years).data("index", index[:, 0])
    else:
        first, last = np.flatnonzero(np.isfinite(index).any(axis=0))[[0, -1]]
        toml.put("measures", "numbers")
        toml.put("selected_ages", [stock.ages[first], stock.ages[last]])
        observed = stock.draft.table(f"survey_{name}", year=stock.years, age=stock.ages).data("index", index)
    toml.section(f"surveys.{name}.index")
    toml.put("observed", observed)
    toml.put("by_age", True if survey.ages is not None else None)
    toml.put("sd", 0.3, "Where the fit starts.")
    closed_loop.put_sampling(toml, stock.draft, name, stock.years, np.isfinite(index).sum(axis=1) > 0)


def _to_model_ages(stock: _Stock, name: str, ages: range, index: Floats) -> Floats:
    aligned = np.full((len(index), len(stock.ages)), np.nan)
    aligned[:, np.isin(stock.ages, ages)] = index[:, np.isin(ages, stock.ages)]
    if ages[0] < stock.ages[0]:
        stock.draft.note(f"{name}: ages below {stock.ages[0]}, the first in the catch, are left out.")
    if ages[-1] > stock.ages[-1]:
        stock.draft.note(f"{name}: ages above {stock.ages[-1]} are added to that plus group.")
        aligned[:, -1] += np.nansum(index[:, np.array(ages) > stock.ages[-1]], axis=1)
    return aligned


def _left_out(stock: _Stock, contents: Contents) -> None:
    draft = stock.draft
    columns = {"lf": "landed_fraction", "ln": "landed_numbers", "lw": "landed_weight"}
    columns |= {"dn": "discarded_numbers", "dw": "discarded_weight"}
    if kept := [role for role in columns if role in stock.files]:
        table = draft.table("landings_and_discards", year=stock.years, age=stock.ages)
        for role in kept:
            table.data(columns[role], stock.given(role))
        draft.note(
            f"Catch, and so a TAC, is landings and discards together. The split in "
            f"{', '.join(stock.files[role].name for role in kept)} is kept in {table.name}, which no model reads."
        )
    if contents.unused:
        draft.note(f"Left out, as data with no known part: {', '.join(file.name for file in contents.unused)}.")
    if contents.others:
        draft.note(f"Other files, not read: {', '.join(file.name for file in contents.others[:50])}.")
