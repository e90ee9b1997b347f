"""An ASAP3 input file. It is read by position, in the order of the program's DATA_SECTION: comments mean nothing."""

import math
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Bools, Floats, Ints
from mse.importers.lines import Block, Line, read_short_file

BY_AGE, LOGISTIC, DOUBLE_LOGISTIC = 1, 2, 3
_MOST_LINES = 200_000
_MOST_BYTES = 10 * 2**20  # Twenty times a model of 105 years and 26 ages.
_TEST_VALUE = -23456
_CV_FOR_ZERO = 100.0  # What ASAP puts in place of a CV that is not above zero.


@dataclass
class Selectivity:
    option: int
    start: Floats
    """The parameters of the chosen option."""
    estimated: Bools
    prior_sd: Floats
    """Of the lognormal penalty around `start`; infinite where there is none."""


@dataclass
class Fleet:
    name: str
    blocks: Ints
    """By year, the position of its selectivity in `Asap.selectivities`."""
    ages: tuple[int, int]
    weight: Floats
    discard_weight: Floats
    release: Floats
    release_mortality: float
    catch_at_age: Floats
    catch: Floats
    catch_cv: Floats
    catch_lambda: float
    sample_size: Floats
    discards_at_age: Floats
    discards: Floats
    discards_cv: Floats
    discards_lambda: float
    discards_sample_size: Floats
    directed: bool
    first_f: float


@dataclass
class Index:
    name: str
    used: bool
    in_biomass: bool
    ages_in_biomass: bool
    weight: Floats
    month: float
    """-1 is the mean over the year."""
    linked_fleet: int | None
    selectivity: Selectivity
    ages: tuple[int, int]
    has_ages: bool
    values: Floats
    cv: Floats
    at_age: Floats
    sample_size: Floats
    index_lambda: float = 1.0
    first_q: float = 1.0


@dataclass
class Asap:
    years: range
    ages: range
    natural_mortality: Floats
    maturity: Floats
    maturity_is_fecundity: bool
    spawning_time: float
    ssb_weight: Floats
    january_weight: Floats
    selectivities: list[Selectivity]
    fleets: list[Fleet]
    indices: list[Index]
    report_ages: tuple[int, int]
    mean_f_is_weighted: bool
    phases: dict[str, float]
    lambdas: dict[str, Floats]
    cvs: dict[str, Floats]
    """By penalty, as are the lambdas. That of recruitment is by year."""
    uses_constants: bool
    steepness: float
    scale: float
    scale_is_r0: bool
    """Or else the stock-recruit scale is unfished SSB."""
    start_numbers: Floats
    start_around: int
    """The first year's numbers are penalised around 1 a decline with that year's Z, or 2 their starting values."""
    f_max: float
    ignores_guesses: bool
    projects: bool
    all_catch_weight: Floats
    """Behind its yield per recruit."""

    @property
    def has_curve(self) -> bool:
        return self.steepness < 1 or self.phases["steepness"] > 0

    @property
    def output(self) -> Floats:
        """A fish's part in SSB, by year and age."""
        return self.maturity if self.maturity_is_fecundity else self.maturity * np.maximum(self.ssb_weight, 0)

    def penalty_sd(self, what: str, position: int = 0) -> float:
        """A penalty's log-scale sd, with its lambda folded in. Infinite where there is none."""
        weight = self.lambdas[what][position]
        return float(log_sd(self.cvs[what][position]) / np.sqrt(weight)) if weight > 0 else math.inf


class _Numbers:
    """The file's numbers in order. A row must end where a line ends, which catches a value too many or too few."""

    def __init__(self, path: Path) -> None:
        self.file, self.texts = str(path), read_short_file(path, _MOST_BYTES, _MOST_LINES)
        lines = (Line(self.file, n, text.split("#")[0].split()) for n, text in enumerate(self.texts, 1))
        self.words = ((line, i) for line in lines for i in range(len(line.words)))

    def take(self, what: str, *shape: int) -> Block:
        count = math.prod(shape)
        words = list(islice(self.words, count))
        values = np.array([line.value(i, what) for line, i in words])
        if len(words) < count:
            raise InputError(f"the file ends, expected {what}", f"line {len(self.texts)}", self.file)
        width = shape[-1] if shape else 1
        for line, i in words[width - 1 :: width] if count else ():
            if i != len(line.words) - 1 and width > 1:
                raise line.error(
                    f"a row of {what} ends within this line; expected {width} values in each row up to here"
                )
        numbers = np.array([line.number for line, _ in words], np.int64)
        return Block(self.file, what, values.reshape(shape), numbers.reshape(shape))

    def whole(self, what: str, low: int, high: int) -> int:
        return int(self.take(what).whole(low, high))

    def number(self, what: str, low: float = -math.inf, high: float = math.inf) -> float:
        return float(self.take(what).within(low, high))

    def age_ranges(self, what: str, count: int, ages: int) -> list[tuple[int, int]]:
        first = self.take(f"the first age of {what}", count).whole(1, ages)
        last = self.take(f"the last age of {what}", count)
        last.refuse(last.whole(1, ages) < first, "the first age or an older one")
        return [(int(a), int(b)) for a, b in zip(first, last.values, strict=True)]

    def names(self, fleets: int, indices: int) -> list[str]:
        """The interface saves them as comments at the end."""
        names = [text.strip()[2:].strip() for text in self.texts if text.strip().startswith("#$")]
        default = [f"fleet{i + 1}" for i in range(fleets)] + [f"index{i + 1}" for i in range(indices)]
        return [a or b for a, b in zip(names, default, strict=True)] if len(names) == len(default) else default


def read_asap(path: Path) -> Asap:
    file = _Numbers(path)
    n_years, first_year = file.whole("the number of years", 2, 1000), file.whole("the first year", 0, 8000)
    n_ages, n_fleets = file.whole("the number of ages", 2, 200), file.whole("the number of fleets", 1, 100)
    n_blocks = file.whole("the number of selectivity blocks", 1, 5000)
    n_indices = file.whole("the number of indices", 0, 500)
    years, names = range(first_year, first_year + n_years), file.names(n_fleets, n_indices)

    mortality = file.take("natural mortality", n_years, n_ages).within(1e-6, 20)
    is_fecundity = file.whole("the fecundity option", 0, 1) == 1
    spawning_time = file.number("the share of the year before spawning", 0, 1)
    maturity = file.take("maturity", n_years, n_ages).within(0, math.inf if is_fecundity else 1)
    n_matrices = file.whole("the number of weight matrices", 1, 1000)
    matrices = file.take("the weight matrices", n_matrices, n_years, n_ages)
    pointers = file.take("the weight pointers", 2 * n_fleets + 4).whole(1, n_matrices) - 1
    weights = [matrices[pointer].values for pointer in pointers]
    of_ssb = matrices[pointers[-2]]
    of_ssb.refuse(np.full((n_years, n_ages), (of_ssb.values <= 0).all()), "some weights for SSB above 0")

    blocks = file.take("the selectivity block of each year", n_fleets, n_years).whole(1, n_blocks) - 1
    options = file.take("the selectivity options", n_blocks).whole(1, 3)
    settings = file.take("the selectivity blocks", n_blocks, n_ages + 6, 4)
    fleet_ages = file.age_ranges("each fleet", n_fleets, n_ages)
    report_ages = file.age_ranges("the mean F", 1, n_ages)[0]
    is_weighted = file.whole("the option for mean F", 1, 3) > 1
    uses_constants = file.whole("the switch for likelihood constants", 0, 1) == 1
    release_mortality = file.take("release mortality", n_fleets).within(0, 1)
    catch = file.take("the catch", n_fleets, n_years, n_ages + 1).values
    discards = file.take("the discards", n_fleets, n_years, n_ages + 1).values
    release = file.take("the proportions released", n_fleets, n_years, n_ages).within(0, 1)
    indices = _indices(file, names[n_fleets:], years, matrices, n_fleets)

    steps = ("first F", "F", "recruitment", "first numbers", "q", "q deviations", "stock-recruit scale", "steepness")
    phases = {step: file.number(f"the phase for {step}") for step in steps}
    recruitment_cv = _cv(file.take("the CV of recruitment", n_years).values)
    for index, weight in zip(indices, file.take("the lambdas of the indices", n_indices).within(0), strict=True):
        index.index_lambda = weight
    catch_lambda, discards_lambda = (
        file.take(f"the lambdas of {x}", n_fleets).within(0) for x in ("catch", "discards")
    )
    by_year = ("the CV of catch", "the CV of discards", "the sample size of catch", "the sample size of discards")
    catch_cv, discards_cv, sample_size, discards_size = (
        file.take(x, n_years, n_fleets).within(-1e9, 1e9).T for x in by_year
    )
    lambdas, cvs = _penalties(file, n_fleets, n_indices)
    cvs["recruitment"] = recruitment_cv

    start_around = file.whole("the flag for the first year's numbers", 0, 2)
    start_numbers = file.take("the first year's numbers", n_ages).within(0)
    first_f = file.take("the first year's F", n_fleets).values
    for index, q in zip(indices, file.take("the starting catchabilities", n_indices).values, strict=True):
        index.first_q = q
    scale_is_r0 = file.whole("the flag for the stock-recruit scale", 0, 1) == 1
    scale = file.number("the stock-recruit scale")
    steepness, f_max = file.number("steepness", 0.2, 1), file.number("the largest F", 0.01)
    ignores_guesses = file.whole("the switch to ignore guesses", 0, 1) == 1
    projects = file.whole("the switch for projections", 0, 1) == 1
    directed = file.take("the directed fleets", n_fleets).values == 1
    _ending(file, years)

    fleets = [
        Fleet(
            name=names[i],
            blocks=blocks[i],
            ages=fleet_ages[i],
            weight=weights[2 * i],
            discard_weight=weights[2 * i + 1],
            release=release[i],
            release_mortality=release_mortality[i],
            catch_at_age=catch[i, :, :-1],
            catch=catch[i, :, -1],
            catch_cv=_cv(catch_cv[i]),
            catch_lambda=catch_lambda[i],
            sample_size=sample_size[i],
            discards_at_age=discards[i, :, :-1],
            discards=discards[i, :, -1],
            discards_cv=_cv(discards_cv[i]),
            discards_lambda=discards_lambda[i],
            discards_sample_size=discards_size[i],
            directed=directed[i],
            first_f=first_f[i],
        )
        for i in range(n_fleets)
    ]
    return Asap(
        years=years,
        ages=range(1, n_ages + 1),
        natural_mortality=mortality,
        maturity=maturity,
        maturity_is_fecundity=is_fecundity,
        spawning_time=spawning_time,
        ssb_weight=weights[-2],
        january_weight=weights[-1],
        selectivities=[_selectivity(options[i], settings[i], checked=i in blocks) for i in range(n_blocks)],
        fleets=fleets,
        indices=indices,
        report_ages=report_ages,
        mean_f_is_weighted=is_weighted,
        phases=phases,
        lambdas=lambdas,
        cvs=cvs,
        uses_constants=uses_constants,
        steepness=steepness,
        scale=scale,
        scale_is_r0=scale_is_r0,
        start_numbers=start_numbers,
        start_around=start_around,
        f_max=f_max,
        ignores_guesses=ignores_guesses,
        projects=projects,
        all_catch_weight=weights[-4],
    )


def log_sd(cv: Floats | float) -> Floats:
    return np.sqrt(np.log1p(np.square(cv)))


def _cv(given: Floats) -> Floats:
    return np.where(given > 1e-15, given, _CV_FOR_ZERO)


def _selectivity(option: int, settings: Block, checked: bool) -> Selectivity:
    """Each block holds a start, phase, lambda and CV for every age, then for 2 and 4 parameters of the curves."""
    rows = settings[{BY_AGE: slice(None, -6), LOGISTIC: slice(-6, -4), DOUBLE_LOGISTIC: slice(-4, None)}[option]]
    start, phase, weight, cv = rows.values.T
    if checked:
        rows[:, 0].within(0)
        widths = rows[1::2, 0]
        widths.refuse((widths.values < 1e-6) & (option != BY_AGE), "a slope parameter above 0")
        rows[:, 0].refuse(
            np.full(len(start), not (start.any() or (phase > 0).any())), "a selectivity above 0 at some age"
        )
    prior_sd = np.where(weight > 0, log_sd(_cv(cv)) / np.sqrt(np.maximum(weight, 1e-300)), np.inf)
    return Selectivity(int(option), start, phase > 0, prior_sd)


def _indices(file: _Numbers, names: list[str], years: range, matrices: Block, n_fleets: int) -> list[Index]:
    n, n_ages = len(names), matrices.values.shape[2]
    units = file.take("the units of the indices", n).whole(1, 2)
    age_units = file.take("the units of the indices at age", n).whole(0, 2)
    pointers = file.take("the weight pointers of the indices", n).whole(1, len(matrices.values)) - 1
    months = file.take("the months of the indices", n)
    months.refuse((months.values != -1) & ((months.values < 0) | (months.values > 13)), "a month, or -1")
    links = file.take("the fleet whose selectivity each index takes", n).whole(-999, n_fleets)
    options = file.take("the selectivity options of the indices", n).whole(1, 3)
    ages = file.age_ranges("each index", n, n_ages)
    has_ages = file.take("the switches for proportions at age", n).whole(0, 1) == 1
    used = file.take("the switches to use each index", n).whole(0, 1) == 1
    settings = file.take("the selectivity of the indices", n, n_ages + 6, 4)
    data = file.take("the index data", n, len(years), n_ages + 4)
    data[:, :, 0].refuse((data.values[:, :, 0] != years) & used[:, None], f"each year from {years[0]} on, in order")
    return [
        Index(
            name=names[i],
            used=used[i],
            in_biomass=units[i] == 1,
            ages_in_biomass=age_units[i] == 1,
            weight=matrices[pointers[i]].values,
            month=months.values[i],
            linked_fleet=int(links[i]) - 1 if links[i] > 0 else None,
            selectivity=_selectivity(options[i], settings[i], checked=used[i] and links[i] < 1),
            ages=ages[i],
            has_ages=has_ages[i],
            values=rows[:, 1],
            cv=_cv(rows[:, 2]),
            at_age=rows[:, 3:-1],
            sample_size=rows[:, -1],
        )
        for i, rows in enumerate(data.values)
    ]


def _penalties(file: _Numbers, n_fleets: int, n_indices: int) -> tuple[dict[str, Floats], dict[str, Floats]]:
    sizes = {
        "the first year's F": n_fleets,
        "yearly changes in F": n_fleets,
        "the first year's numbers": 1,
        "recruitment": 1,
        "catchability": n_indices,
        "yearly changes in catchability": n_indices,
        "steepness": 1,
        "the stock-recruit scale": 1,
    }
    lambdas, cvs = {}, {}
    for what, size in sizes.items():
        lambdas[what] = file.take(f"the lambda for {what}", size).within(0)
        if what != "recruitment":
            cvs[what] = _cv(file.take(f"the CV for {what}", size).values)
    return lambdas, cvs


def _ending(file: _Numbers, years: range) -> None:
    """The projection and MCMC settings, then the value that shows that nothing above was out of step."""
    last = file.whole("the last year of the projection", 0, years[-1] + 1000)
    file.take("the projection", max(last - years[-1], 0), 5)
    for _ in range(9):
        file.number("the settings for MCMC and output")
    test = file.take("the test value")
    test.refuse(test.values != _TEST_VALUE, f"{_TEST_VALUE}; a value above is missing or one too many")
