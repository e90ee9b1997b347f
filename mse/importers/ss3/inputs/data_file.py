"""The data file: the model's dimensions, its fleets, and every observation."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mse.base.types import Floats
from mse.importers.lines import Line
from mse.importers.ss3.inputs.words import Words

FISHERY, BYCATCH, SURVEY, PREDATOR = 1, 2, 3, 4
ALL, DISCARDED, LANDED = 0, 1, 2
"""The partitions of the catch."""
SEXES_POOLED, FEMALES, MALES, BOTH_SEXES = 0, 1, 2, 3
INDEX_IN_WEIGHT = 1
_EQUILIBRIUM = -999
_MOST_BINS = 1000


class Head(NamedTuple):
    """What every observation begins with."""

    line: Line
    year: int
    month: float
    """Negative at each end of a super-period. 1000 more, for a fleet's sample of one moment."""
    fleet: int
    """Negative if it is shown but not fitted."""


class Amount(NamedTuple):
    """A value of an index, of discards, or of a mean size."""

    head: Head
    value: float
    error: float
    partition: int = ALL
    is_length: bool = False


class Sample(NamedTuple):
    head: Head
    sex: int
    partition: int
    size: float
    values: Floats
    """(sex, bin)."""
    ageing: int = 0
    """Its definition of ageing error, from 1. For mean sizes at age, a negative one means weights."""
    length_range: tuple[float, float] | None = None
    """For ages of some lengths alone, the lower edges of the first and last of the model's bins."""
    counts: Floats | None = None
    """For mean sizes at age, (sex, bin)."""


class Processing(NamedTuple):
    """How one fleet's samples are prepared and fitted."""

    line: Line
    tail: float
    added: float
    bins_with_sexes_pooled: int
    last_bins_pooled: int
    likelihood: int
    theta: int
    """Which Dirichlet parameter it has, from 1."""
    least_size: float


@dataclass
class Gear:
    line: Line
    number: int
    name: str
    kind: int
    samples_catch: bool
    """Whether its data are of the year's catch, and not of the stock in their month."""
    catch_in_numbers: bool
    has_multiplier: bool
    catch: dict[int, tuple[float, float]] = field(default_factory=dict)
    """With its standard error, by year. The equilibrium's stands in the year before the first."""
    index_line: Line | None = None
    index_units: int = INDEX_IN_WEIGHT
    index_errors: int = 0
    discards_line: Line | None = None
    discard_units: int = 1
    discard_errors: int = 0
    length_processing: dict[int, Processing] = field(default_factory=dict)
    """By partition."""
    age_processing: Processing | None = None


class DataFile:
    def __init__(self, words: Words) -> None:
        self._words = words
        self._read_dimensions()
        self._read_gears()
        self._read_catch()
        self._read_indices()
        self._read_discards()
        self._read_mean_sizes()
        self._read_lengths()
        self._read_ages()
        self._read_sizes_at_age()
        self._read_the_rest()

    @property
    def fleets(self) -> list[Gear]:
        return [gear for gear in self.gears if gear.kind == FISHERY]

    @property
    def bin_middles(self) -> Floats:
        """Of the model's length bins."""
        widths = np.diff(self.bins)
        return np.asarray(self.bins + np.r_[widths, widths[-1]] / 2)

    @property
    def processing(self) -> list[Processing]:
        by_gear = [[*gear.length_processing.values(), gear.age_processing] for gear in self.gears]
        return [one for own in by_gear for one in own if one is not None]

    def is_weighed(self, gear: Gear) -> bool:
        has_index = any(row.head.fleet == gear.number for row in self.indices)
        return gear.kind == FISHERY or (has_index and gear.index_units == INDEX_IN_WEIGHT)

    def _read_dimensions(self) -> None:
        words = self._words
        first = words.whole("the first year", 0, 9000)
        self.years = range(first, words.whole("the last year", first + 1, first + 1000) + 1)
        if (seasons := words.whole("the number of seasons", 1, 24)) > 1:
            words.lack(f"{seasons} seasons")
        months = words.numbers(seasons, "the months of a season", 0).sum()
        if seasons == 1 and abs(months - 12) > 0.1:
            words.lack(f"a year of {months:g} months")
        self.n_subseasons = words.whole("the number of subseasons", 2, 100)
        self.spawning_month = words.number("the month of spawning", 1, 12.999)
        self.spawning_line = words.line
        sexes = words.whole("the number of sexes", -1, 2)
        if sexes == 0:
            raise words.line.error("found 0, expected the number of sexes: 1, 2 or -1")
        self.n_sexes, self.counts_females = abs(sexes), sexes != 1
        self.ages = range(words.whole("the last age", 1, 300) + 1)
        if (areas := words.whole("the number of areas", 1, 100)) > 1:
            words.lack(f"{areas} areas")
        words.obstacles.refuse()

    def _read_gears(self) -> None:
        words = self._words
        self.gears: list[Gear] = []
        for number in range(1, words.whole("the number of fleets", 1, 200) + 1):
            kind = words.whole("the type of a fleet", FISHERY, PREDATOR)
            if kind in (BYCATCH, PREDATOR):
                words.lack(f"fleet type {kind} ({'bycatch' if kind == BYCATCH else 'a predator'})")
            samples_catch = words.number("its timing") < 0 and kind != SURVEY
            words.skip("its area")
            in_numbers = words.number("the units of its catch") == 2
            has_multiplier = words.switch("its switch for a catch multiplier")
            name = words.word("its name")
            self.gears.append(Gear(words.line, number, name, kind, samples_catch, in_numbers, has_multiplier))
        words.numbers(6 * sum(gear.kind == BYCATCH for gear in self.gears), "a setting of a bycatch fleet")

    def _gear(self, what: str) -> Gear:
        return self.gears[self._words.whole(f"the fleet of {what}", 1, len(self.gears)) - 1]

    def _read_catch(self) -> None:
        words = self._words
        for _ in words.rows(5, "the catches"):
            year = words.whole("the year of a catch")
            words.skip("its season")
            gear = self._gear("a catch")
            catch, error = words.number("a catch", 0), words.number("its standard error")
            if year == _EQUILIBRIUM or year in self.years:
                year = max(year, self.years[0] - 1)
                gear.catch[year] = catch + gear.catch.get(year, (0.0, 0.0))[0], error

    def _head(self, what: str) -> Head:
        words, most = self._words, len(self.gears)
        year = words.whole(f"the year of {what}")
        line = words.line
        month = words.number(f"the month of {what}")
        if abs(month) % 1000 >= 13:
            raise words.line.error(f"found {month:g}, expected the month of {what}: a number below 13")
        return Head(line, year, month, words.whole(f"the fleet of {what}", -most, most))

    def _amounts(self, what: str) -> list[Amount]:
        words = self._words
        return [
            Amount(self._head(what), words.number(what), words.number(f"the error of {what}", 0))
            for _ in words.rows(5, f"the rows of {what}")
        ]

    def _read_indices(self) -> None:
        words = self._words
        for gear in self.gears:
            words.skip("the number of a fleet")
            gear.index_units = words.whole(f"the units of the index of {gear.name}", 0, 99)
            gear.index_errors = words.whole(f"the errors of the index of {gear.name}", -2, 9999)
            gear.index_line = words.line
            words.skip("the switch for its standard errors")
        self.indices = self._amounts("an index")

    def _read_discards(self) -> None:
        words = self._words
        count = words.whole("the number of fleets with discards", 0, len(self.gears))
        for _ in range(count):
            gear = self._gear("discards")
            gear.discard_units = words.whole("the units of discards", 1, 3)
            gear.discard_errors = words.whole("the errors of discards", -3, 9999)
            gear.discards_line = words.line
        self.discards = self._amounts("discards") if count else []

    def _partition(self) -> int:
        return self._words.whole("a partition", ALL, LANDED)

    def _read_mean_sizes(self) -> None:
        words = self._words
        self.mean_sizes: list[Amount] = []
        if not words.switch("the switch for mean body sizes"):
            return
        self.mean_size_freedom = words.number("the degrees of freedom of mean body sizes", 0)
        for _ in words.rows(7, "the mean body sizes"):
            head, partition = self._head("a mean body size"), self._partition()
            is_length = words.whole("the type of a mean body size", 1, 2) == 1
            value, cv = words.number("a mean body size"), words.number("its CV", 0)
            self.mean_sizes.append(Amount(head, value, cv, partition, is_length))

    def _read_lengths(self) -> None:
        words = self._words
        method = words.whole("the method of length bins", 1, 3)
        self.bins_line = words.line
        if method == 2:
            width, first = words.number("the width of length bins", 1e-6), words.number("the first length bin", 0)
            last = words.number("the last length bin", first + width, first + width * _MOST_BINS)
            self.bins: Floats = first + width * np.arange(int((last - first) / width + 1e-9) + 1)
        elif method == 3:
            self.bins = words.rising(words.whole("the number of length bins", 2, _MOST_BINS), "length bins")
        layout = words.whole("the switch for length samples", int(method == 1), 2)
        self.lengths: list[Sample] = []
        if not layout:
            self.data_bins = self.bins
            return
        self._read_length_processing(is_list=layout == 2)
        self.data_bins = words.rising(words.whole("the number of bins of length data", 2, _MOST_BINS), "length bins")
        if method == 1:
            self.bins = self.data_bins
        for _ in words.rows(6 + self.n_sexes * len(self.data_bins), "the length samples"):
            head, sex, partition = self._head("a length sample"), self._sex(), self._partition()
            size = words.number("a sample size", 0)
            self.lengths.append(Sample(head, sex, partition, size, self._by_bin(self.data_bins, "a count at length")))

    def _read_length_processing(self, is_list: bool) -> None:
        words, partitions = self._words, (ALL, DISCARDED, LANDED)
        if not is_list:
            for gear in self.gears:
                gear.length_processing = dict.fromkeys(partitions, self._processing())
            return
        for _ in words.rows(9, "the controls of length samples"):
            fleet = words.whole("a fleet", -len(self.gears), len(self.gears))
            partition, processing = self._partition(), self._processing()
            for gear in self.gears:
                if fleet == gear.number or 0 < -fleet <= gear.number:
                    gear.length_processing |= dict.fromkeys(partitions if fleet < 0 else [partition], processing)

    def _processing(self) -> Processing:
        words = self._words
        tail = words.number("the threshold of tail compression", high=1)
        return Processing(
            words.line,
            tail,
            words.number("the constant added to samples", 0, 1),
            words.whole("the bins in which sexes are pooled"),
            words.whole("the last bins that are pooled"),
            words.whole("the likelihood of samples", 0, 3),
            words.whole("the number of its parameter", 0, 999),
            words.number("the least sample size"),
        )

    def _sex(self) -> int:
        return self._words.whole("the code for a sample's sexes", SEXES_POOLED, BOTH_SEXES)

    def _by_bin(self, bins: Floats, what: str, low: float = 0) -> Floats:
        return self._words.numbers(self.n_sexes * len(bins), what, low).reshape(self.n_sexes, -1)

    def _read_ages(self) -> None:
        words = self._words
        self.age_bins = words.rising(words.whole("the number of age bins", 0, 300), "age bins")
        self.age_bins_line = words.line
        self.age_samples: list[Sample] = []
        self.ageing_errors: list[Floats] = []
        """Each definition's means and sds by true age."""
        if not self.age_bins.size:
            return
        for _ in range(words.whole("the number of definitions of ageing error", 0, 999)):
            self.ageing_errors.append(words.numbers(2 * len(self.ages), "an ageing error").reshape(2, -1))
        for gear in self.gears:
            gear.age_processing = self._processing()
        method = words.whole("the method of lengths in age samples", 1, 3)
        for _ in words.rows(9 + self.n_sexes * len(self.age_bins), "the age samples"):
            head, sex, partition = self._head("an age sample"), self._sex(), self._partition()
            ageing = words.whole("a definition of ageing error", 1, len(self.ageing_errors))
            length_range = self._length_range(method, is_used=head.year in self.years)
            size = words.number("a sample size", 0)
            values = self._by_bin(self.age_bins, "a count at age")
            self.age_samples.append(Sample(head, sex, partition, size, values, ageing, length_range))

    def _length_range(self, method: int, is_used: bool) -> tuple[float, float] | None:
        """The file counts the model's bins (1) or the data's (2), or gives lengths (3). 0 or less is no limit."""
        words, bins = self._words, self.data_bins if method == 2 else self.bins
        given = words.numbers(2, "a length bin of an age sample")
        ends = [bins[0], bins[-1]]
        for end, value in enumerate(given):
            if value > 0:
                ends[end] = min(value, bins[-1]) if method == 3 else bins[min(int(value), len(bins)) - 1]
        if is_used and (ends[0] > ends[1] or not np.isclose(self.bins[:, None], ends).any(axis=0).all()):
            found = f"found the lengths {ends[0]:g} to {ends[1]:g} in an age sample"
            raise words.line.error(f"{found}, expected lower edges of the model's length bins, in order")
        return None if np.allclose(ends, self.bins[[0, -1]]) else (float(ends[0]), float(ends[1]))

    def _read_sizes_at_age(self) -> None:
        words, most = self._words, len(self.ageing_errors)
        self.sizes_at_age: list[Sample] = []
        if not words.switch("the switch for mean sizes at age"):
            return
        for _ in words.rows(7 + 2 * self.n_sexes * len(self.age_bins), "the mean sizes at age"):
            head, sex, partition = self._head("mean sizes at age"), self._sex(), self._partition()
            ageing = words.whole("a definition of ageing error", -most, most)
            size = words.number("a sample size")
            means = self._by_bin(self.age_bins, "a mean size at age", -np.inf)
            counts = self._by_bin(self.age_bins, "the fish behind a mean size at age", -np.inf)
            self.sizes_at_age.append(Sample(head, sex, partition, size, means, ageing, counts=counts))

    def _read_the_rest(self) -> None:
        words = self._words
        if words.whole("the number of environmental variables", 0, 999):
            words.skip_rows(3, "the environmental data")
        for what in ("generalised size compositions", "tags", "compositions by morph", "priors on selectivity"):
            if words.whole(f"the switch for {what}", -1, 999):
                words.stop(what)
        words.close()
