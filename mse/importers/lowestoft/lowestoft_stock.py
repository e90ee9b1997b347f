"""The files of a Lowestoft folder on the years and ages of one model, chosen as SAM chooses them."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mse.base.errors import InputError, located
from mse.base.types import Bools, Floats
from mse.importers.draft import Draft, plain_name
from mse.importers.lowestoft.lowestoft_files import (
    BOUNDS,
    BY_YEAR_AND_AGE,
    DataFile,
    Survey,
    SurveyFile,
    format_code,
    read_data,
    read_surveys,
)
from mse.importers.lowestoft.lowestoft_folder import ROLES, Contents
from mse.importers.obstacles import Obstacles
from mse.scenario.phrases import counted, spans

_SHARES = ("mo", "pf", "pm", "lf", "female")
_BIOLOGY = ("nm", "mo", "sw", "pf", "pm")


@dataclass
class Source:
    """A fleet or a survey: a row of SAM's tables."""

    name: str
    origin: str
    """Its file, and its name there."""
    years: range
    ages: range | None
    """Those of its block in the file, within the model's. None for an index without ages."""
    values: Floats
    """By the model's years and ages, or (year, 1). NaN where the file has no number."""
    sd_factors: Floats | None = field(default=None, kw_only=True)
    """Laid out like `values`: what multiplies each sd, where observations have weights. Only a SAM fit holds them."""

    @property
    def seen(self) -> Bools:
        """By age: whether any value counts. SAM takes a zero as missing."""
        return np.asarray((self.values > 0).any(axis=0))


@dataclass
class Catch(Source):
    weight: Floats
    summed_weight: Floats
    """By age, over the years, as the file has it."""
    files: dict[str, DataFile]
    """By role, its own and those of the stock that apply to it."""


@dataclass
class Index(Source):
    season: tuple[float, float]
    counts_eggs: bool


@dataclass
class Stock:
    draft: Draft
    files: dict[str, DataFile]
    """By role."""
    years: range
    ages: range
    catches: list[Catch] = field(default_factory=list)
    indices: list[Index] = field(default_factory=list)

    @property
    def sources(self) -> list[Source]:
        return [*self.catches, *self.indices]

    def given(self, file: DataFile, needed: range | None = None) -> Floats:
        """(year, age), NaN where the file has nothing. It must have the `needed` ages: by default, all."""
        needed = needed or self.ages
        if file.code == BOUNDS:
            raise file.header[2].error(f"found the format code for bounds, expected {file.block.what}")
        if needed[0] not in file.ages or needed[-1] not in file.ages:
            raise file.header[1].error(f"found ages {spans(file.ages)}, expected {spans(needed)} as in the catch")
        if file.ages[0] < self.ages[0] or file.ages[-1] > self.ages[-1]:
            self.draft.note(f"{file.name}: ages other than the model's, {spans(self.ages)}, are left out.")
        if any(file.block.what == ROLES[role].what for role in _SHARES):
            file.block.refuse(file.block.values > 1, "a share from 0 to 1")
        if file is self.files["nm"]:
            file.block.refuse((file.block.values == 0) | (file.block.values > 20), "a rate above 0 and at most 20")
        return self.by_age(file.ages, self.by_year(file.name, file.years, file.block.values))

    def by_year(self, name: str, years: range, values: Floats) -> Floats:
        inside = np.isin(years, self.years)
        if not inside.all():
            self.draft.note(f"{name}: {spans(np.array(years)[~inside])}, outside the model's years, left out.")
        aligned = np.full((len(self.years), values.shape[1]), np.nan)
        aligned[np.isin(self.years, years)] = values[inside]
        return aligned

    def by_age(self, ages: range, values: Floats) -> Floats:
        aligned = np.full((len(values), len(self.ages)), np.nan)
        aligned[:, np.isin(self.ages, ages)] = values[:, np.isin(ages, self.ages)]
        return aligned

    def biology(self, role: str) -> Floats:
        file = self.files[role]
        return self.complete(file, self.given(file), self.years)

    def complete(self, file: DataFile, values: Floats, needed: range) -> Floats:
        """A quantity that the model needs throughout. Gaps take the nearest year's value of the same age."""
        lacking = [year for year in needed if year not in file.years]
        if lacking not in ([], [needed[-1]]):
            problem = f"found the years {spans(file.years)}, expected {spans(needed)}: it lacks {spans(lacking)}"
            raise file.header[0].error(problem)
        gaps = np.isnan(values)
        for age in np.flatnonzero(gaps.all(axis=0)):
            raise file.header[1].error(f"found no value for age {self.ages[age]}, expected {file.block.what}")
        if gaps.any():
            self.draft.note(
                f"{file.name} lacks {counted(gaps.sum(), 'value')} in {self.years_where(gaps.any(axis=1))}: "
                "each takes that of the nearest year at the same age."
            )
        return nearest_years(values)

    def years_where(self, chosen: Any) -> str:
        return spans(np.array(self.years)[chosen])


def nearest_years(values: Floats) -> Floats:
    """(year, age), with each gap filled from the nearest year. An age without any value stays empty."""
    gaps, filled = np.isnan(values), values.copy()
    for age in np.flatnonzero(gaps.any(axis=0) & ~gaps.all(axis=0)):
        known = np.flatnonzero(~gaps[:, age])
        nearest = known[np.abs(np.arange(len(values))[:, None] - known).argmin(axis=1)]
        filled[:, age] = values[nearest, age]
    return filled


def read_stock(contents: Contents, draft: Draft, is_configured: bool, obstacles: Obstacles) -> Stock:
    """With a configuration, the ages may run past those of the catch. Refuses with the earlier `obstacles` too."""
    files = _read_files(contents.roles, draft, obstacles)
    fleets = {label: _read_files(paths, draft, obstacles) for label, paths in contents.fleets.items()}
    survey_files = []
    for path in contents.surveys:
        with obstacles.gathering():
            survey_files.append(read_surveys(path))
    unreadable = {error.file for error in obstacles.errors}
    for own, paths in zip(fleets.values(), contents.fleets.values(), strict=True) if fleets else [({}, {})]:
        damaged = {role for role, path in (contents.roles | paths).items() if str(path) in unreadable}
        _require({*files, *own, *damaged}, contents.folder, obstacles)
    if not contents.surveys:
        obstacles.add("found no survey file, expected one such as survey.dat", file=str(contents.folder))
    obstacles.refuse()
    for note in (note for file in survey_files for note in file.notes):
        draft.note(note)
    fleets = {label: _shared_by_fleets(files, own) | own for label, own in fleets.items()} or {"fishery": files}
    with located(str(contents.folder)):
        return assemble_stock(draft, files, fleets, survey_files, is_configured)


def assemble_stock(
    draft: Draft,
    files: dict[str, DataFile],
    fleets: dict[str, dict[str, DataFile]],
    survey_files: list[SurveyFile],
    is_configured: bool,
) -> Stock:
    """From the stock's data by role, and each fleet's."""
    catches = [_catch_file(own) for own in fleets.values()]
    surveys = [survey for file in survey_files for survey in file.surveys]
    biology = [files[role] for role in _BIOLOGY if role in files]
    stock = Stock(draft, files, _years(catches, surveys, biology), _ages(catches, surveys, biology, is_configured))
    obstacles = Obstacles()
    for label, own in fleets.items():
        with obstacles.gathering():
            stock.catches.append(_catch(stock, label, own))
    for role in filter(files.get, _BIOLOGY):
        with obstacles.gathering():
            stock.biology(role)
    obstacles.refuse()
    for file in survey_files:
        for survey in file.surveys:
            stock.indices.append(_index(stock, file, survey))
    if not any(index.seen.any() for index in stock.indices):
        raise InputError("found no survey within the years and ages of the catch, expected one")
    return stock


def _read_files(paths: dict[str, Path], draft: Draft, obstacles: Obstacles) -> dict[str, DataFile]:
    files = {}
    for role, path in paths.items():
        try:
            file = read_data(path, ROLES[role].what)
        except InputError as error:
            if _is_spare(role, paths):
                draft.note(f"{path.name} is left out, and no model needs it. At {error.place}: {error.problem}.")
            else:
                obstacles.add(error.problem, error.place, error.file)
            continue
        if np.isnan(file.block.values).all() and role not in ("nm", "mo"):  # FLR writes its empty slots too.
            draft.note(f"{file.name} holds only missing values, and is left out.")
            continue
        files[role] = file
        for note in file.notes:
            draft.note(note)
    return files


def _is_spare(role: str, paths: dict[str, Path]) -> bool:
    if role in ("ct", "la"):
        return format_code(paths[role]) != BOUNDS
    return role in ("lf", "ln", "lw", "dn", "dw") and {"cn", "cw"} <= paths.keys()


def _shared_by_fleets(files: dict[str, DataFile], own: dict[str, DataFile]) -> dict[str, DataFile]:
    """The stock's weights of landings and discards would not add up to a fleet's own catch weights."""
    roles = ("sw", "lf") if "cw" in own else ("sw", "lf", "cw", "lw", "dw")
    return {role: files[role] for role in roles if role in files}


def _require(roles: set[str], folder: Path, obstacles: Obstacles) -> None:
    for choices in (("cn", "ln"), ("cw", "lw", "sw"), ("nm",), ("mo",)):
        if roles.isdisjoint(choices):
            role = ROLES[choices[0]]
            problem = f"found no file of {role.what}, expected one whose name ends in {' or '.join(role.names.split())}"
            by_fleet = ", or a pair such as cn_A.dat and cw_A.dat for each fleet" * (choices[0] == "cn")
            obstacles.add(f"{problem}, as in {choices[0]}.dat{by_fleet}", file=str(folder))


def _catch_file(files: dict[str, DataFile]) -> DataFile:
    catch = files.get("cn") or files["ln"]
    if catch.code != BY_YEAR_AND_AGE:
        raise catch.header[2].error(f"found the format code {catch.code}, expected 1: catch by year and age")
    if len(catch.ages) < 2 or len(catch.years) < 2:
        raise catch.header[len(catch.ages) < 2].error("found a range of one, expected several years and ages")
    return catch


def _span(ranges: list[range]) -> range:
    return range(min(each.start for each in ranges), max(each.stop for each in ranges))


def _overlap(ranges: list[range]) -> range:
    return range(max(each.start for each in ranges), min(each.stop for each in ranges))


def _years(catches: list[DataFile], surveys: list[Survey], biology: list[DataFile]) -> range:
    """Those of the catch, and of the surveys as far as the biology reaches, or one year past the catch."""
    caught = _span([catch.years for catch in catches])
    known = _span([_overlap([file.years for file in biology]), range(caught.start, caught.stop + 1)])
    return _overlap([known, _span([caught, *(survey.years for survey in surveys)])])


def _ages(catches: list[DataFile], surveys: list[Survey], biology: list[DataFile], is_configured: bool) -> range:
    """Those of the catch and the surveys. Without a configuration the catch's last age is the plus group."""
    caught = _span([catch.ages for catch in catches])
    sampled = _span([caught, *(survey.ages for survey in surveys if survey.ages)])
    ages = _overlap([sampled, _span([caught, _overlap([file.ages for file in biology])])])
    return ages if is_configured else range(ages.start, caught.stop)


def _catch(stock: Stock, label: str, files: dict[str, DataFile]) -> Catch:
    """The numbers and mean weights of all fish caught."""
    note = stock.draft.note
    file = _catch_file(files)

    def given(role: str) -> Floats:
        return stock.given(files[role], file.ages)

    if "cn" in files:
        numbers = given("cn")
    else:
        numbers = given("ln") + (np.nan_to_num(given("dn")) if "dn" in files else 0)
        note(f"Catch numbers are those of {' plus '.join(files[role].name for role in ('ln', 'dn') if role in files)}.")
    role = next(role for role in ("cw", "lw", "sw") if role in files)
    weight = given(role)
    if role == "lw" and "dw" in files and files.keys() & {"dn", "lf"}:
        discarded = given("dn") / np.maximum(numbers, 1e-30) if "dn" in files else 1 - given("lf")
        discarded = np.nan_to_num(discarded).clip(0, 1)
        mixed = (1 - discarded) * np.nan_to_num(weight) + discarded * np.nan_to_num(given("dw"))
        weight = np.where(discarded > 0, mixed, weight)
        note("Catch weights are the mean of the landed and discarded weights, by numbers.")
    elif role != "cw":
        note(f"There is no file of catch weights: {files[role].name} stands in.")
    if not (numbers > 0).any():
        raise file.header[2].error("found no catch above zero below this line, expected some")
    summed = np.nansum(weight, axis=0)
    # Where no fish were caught, a zero means that none were weighed.
    weight = np.where((weight == 0) & ~(numbers > 0) & (weight > 0).any(axis=0), np.nan, weight)
    unknown = np.isnan(weight).all(axis=0) & ~(numbers > 0).any(axis=0)
    if unknown.any() and "sw" in stock.files:
        note(f"At ages {spans(np.array(stock.ages)[unknown])}, the stock weights stand in for {files[role].name}.")
        weight = np.where(unknown, stock.biology("sw"), weight)
    weight = stock.complete(files[role], weight, file.years)
    name = plain_name(label, [catch.name for catch in stock.catches])
    return Catch(name, file.name, file.years, file.ages, numbers, weight, summed, files)


def _index(stock: Stock, file: SurveyFile, survey: Survey) -> Index:
    values = stock.by_year(survey.name, survey.years, survey.index)
    ages = survey.ages
    if ages is not None:
        older = np.nansum(values[:, np.array(ages) > stock.ages[-1]], axis=1)
        values = stock.by_age(ages, values)
        if ages[0] < stock.ages[0]:
            stock.draft.note(
                f"{survey.name}: ages below {stock.ages[0]}, for which the stock has no data, are left out."
            )
        if ages[-1] > stock.ages[-1]:
            stock.draft.note(f"{survey.name}: ages above {stock.ages[-1]} are added to that plus group.")
            values[:, -1] += older
        ages = _overlap([ages, stock.ages])
    name = plain_name(survey.name, [source.name for source in stock.sources])
    counts_eggs = ages is None and "fec" in stock.files and "egg" in f"{file.title} {survey.name}".lower()
    return Index(name, f"{survey.name} in {file.name}", survey.years, ages, values, survey.season, counts_eggs)
