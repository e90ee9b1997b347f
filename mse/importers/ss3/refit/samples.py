"""Samples of lengths and ages, and mean sizes. Those of a gear that were taken alike make one series."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from mse.base.types import Floats
from mse.importers.ss3.inputs import data_file as codes
from mse.importers.ss3.inputs.data_file import Amount, Gear, Processing, Sample
from mse.importers.ss3.inputs.words import lacking
from mse.importers.ss3.refit import amounts
from mse.importers.ss3.refit.priors import FROM_LOG
from mse.importers.ss3.refit.schedule import schedule
from mse.importers.ss3.refit.work import AGES, LENGTHS, MEAN_SIZE, SEXES, SIZE_AT_AGE, Work

Table = dict[str, Any]
_COMPONENTS = {
    "lengths": LENGTHS,
    "ages": AGES,
    "ages_at_length": AGES,
    "length_at_age": SIZE_AT_AGE,
    "mean_weight": MEAN_SIZE,
    "mean_length": MEAN_SIZE,
}
_FISH = {codes.ALL: "all_catch", codes.DISCARDED: "discards"}
_SEX_WORDS = {codes.SEXES_POOLED: "unsexed", codes.FEMALES: "females", codes.MALES: "males", codes.BOTH_SEXES: "sexed"}
_MULTINOMIAL, _LINEAR_DIRICHLET = 0, 1
_EXACT_READING = 0.01


class Method(NamedTuple):
    """How a sample was taken and read."""

    partition: int
    moment: float | None
    sex: int = codes.SEXES_POOLED
    ageing: int = 0
    repeat: int = 0
    """How many like it the year already has."""


class Samples:
    """Of one gear. `discards` says whether its partitions differ."""

    def __init__(self, work: Work, gear: Gear, discards: bool) -> None:
        self._work, self._gear, self._discards = work, gear, discards
        self._sets: dict[str, dict[Method, list[Any]]] = {}
        """The rows, by kind and method."""
        for kind, row in self._rows():
            self._file(kind, row)

    def __bool__(self) -> bool:
        return bool(self._sets)

    def _rows(self) -> Iterator[tuple[str, Sample | Amount]]:
        work, gear, data = self._work, self._gear, self._work.data
        for row in work.fitted(data.lengths, LENGTHS, gear):
            yield "lengths", row
        for row in work.fitted(data.age_samples, AGES, gear):
            yield "ages_at_length" if row.length_range else "ages", row
        for row in work.fitted(data.sizes_at_age, SIZE_AT_AGE, gear):
            if row.ageing <= 0:
                raise lacking(row.head.line, "mean weights at age")
            yield "length_at_age", row
        for size in work.fitted(data.mean_sizes, MEAN_SIZE, gear):
            yield "mean_length" if size.is_length else "mean_weight", size

    def _file(self, kind: str, row: Sample | Amount) -> None:
        method = Method(row.partition if self._discards else codes.LANDED, self._work.moment(row.head))
        if isinstance(row, Sample):
            sex = row.sex if self._work.data.n_sexes == 2 else codes.SEXES_POOLED
            method = method._replace(sex=sex, ageing=row.ageing)
            if not (_of_sexes(row.values, sex) > 0).any():
                return
        elif row.value <= 0:
            return
        sets = self._sets.setdefault(kind, {})
        while any(_is_repeat(row, other) for other in _of_year(sets.get(method, []), row.head.year)):
            method = method._replace(repeat=method.repeat + 1)
        sets.setdefault(method, []).append(row)

    def usual_moment(self) -> float | None:
        moments = Counter(method.moment for own in self._sets.values() for method, rows in own.items() for _ in rows)
        return moments.most_common(1)[0][0]

    def tables(self, place: str, moment: float | None) -> Iterator[tuple[str, Table]]:
        """Each series with its key. `moment` is the gear's own. Of each kind, the fullest is the gear's main one."""
        for kind, sets in self._sets.items():
            methods = sorted(sets, key=lambda method: (method.partition != codes.LANDED, -len(sets[method])))
            for method in methods:
                name = "" if method is methods[0] else _set_name(method, methods)
                key = f"{place}.samples.{name}.{kind}" if name else f"{place}.{kind}"
                stem = f"{kind}_{name}".rstrip("_")
                table = self._values(kind, method, sets[method], key, stem) | self._taken(method, moment)
                alike = [row.head.year for other in sets if other.partition == method.partition for row in sets[other]]
                what = f"the {kind.replace('_', ' ')} of {self._gear.name}"
                what += "'s discards" * (method.partition == codes.DISCARDED)
                yield key, table | schedule(self._work, what, [row.head.year for row in sets[method]], alike)

    def _taken(self, method: Method, moment: float | None) -> Table:
        found: Table = {
            "fish": _FISH.get(method.partition),
            "sex": {codes.FEMALES: "female", codes.MALES: "male"}.get(method.sex),
            "by_sex": method.sex == codes.BOTH_SEXES or None,
        }
        if method.moment is not None and method.moment != moment:
            found["time"] = self._work.time_of_lengths(method.moment)
            if found["time"] != method.moment:
                self._work.draft.note(f"Some samples of {self._gear.name} are moved to the start of their subseason.")
        return found

    def _values(self, kind: str, method: Method, rows: list[Any], key: str, stem: str) -> Table:
        work, gear = self._work, self._gear
        if _COMPONENTS[kind] == MEAN_SIZE:
            errors = {"likelihood": "student_t", "degrees_of_freedom": work.data.mean_size_freedom}
            return amounts.series(work, MEAN_SIZE, gear, rows, stem, "cv") | errors
        stem = f"{work.names[gear.number]}_{stem}"
        bins = work.data.data_bins if kind == "lengths" else self._age_bins()
        found = (
            self._mean_lengths(method, rows, stem, bins)
            if kind == "length_at_age"
            else self._composition(kind, method, rows, key, stem, bins)
        )
        return found | {"bins": _bins(bins), "ageing_error": self._ageing_error(method.ageing, rows[0])}

    def _age_bins(self) -> Floats:
        data = self._work.data
        if (data.age_bins % 1).any() or data.age_bins[-1] > data.ages[-1]:
            raise lacking(data.age_bins_line, "age bins that are not whole ages of the model")
        return data.age_bins.astype(int)

    def _mean_lengths(self, method: Method, rows: list[Sample], stem: str, bins: Floats) -> Table:
        work, columns = self._work, ["year", *["sex"] * (method.sex == codes.BOTH_SEXES), *bins.tolist()]
        means, counts = [], []
        for row in rows:
            assert row.counts is not None
            is_known = (row.values > 0) & (row.counts > 0)
            means += _lines([row.head.year], np.where(is_known, row.values, np.nan), method.sex)
            measured = np.where(is_known, row.counts * work.adjustment(SIZE_AT_AGE, self._gear), 0.0)
            counts += _lines([row.head.year], measured, method.sex)
        weight = work.weight(SIZE_AT_AGE, self._gear)
        return {
            "observed": work.draft.rows(stem, columns, means).name,
            "sample_size": work.draft.rows(f"{stem}_measured", columns, counts).name,
            "weight": None if weight == 1 else weight,
        }

    def _composition(self, kind: str, method: Method, rows: list[Sample], key: str, stem: str, bins: Floats) -> Table:
        work, gear, component = self._work, self._gear, _COMPONENTS[kind]
        processing = gear.length_processing.get(rows[0].partition) if kind == "lengths" else gear.age_processing
        if processing is None:
            raise rows[0].head.line.error(f"found a length sample of {gear.name}, expected its controls too")
        sizes, weight = np.array([row.size for row in rows]), work.weight(component, gear)
        factor = work.adjustment(component, gear)
        if processing.likelihood == _MULTINOMIAL and (sizes * factor >= processing.least_size).all():
            weight *= factor
        else:
            sizes = np.maximum(sizes * factor, max(processing.least_size, amounts.LEAST_ERROR))
        is_sexed = method.sex == codes.BOTH_SEXES
        heads = ["year", *["length", "bin_width"] * (kind == "ages_at_length"), *["sex"] * is_sexed]
        lines = [
            line
            for row, size in zip(rows, sizes.tolist(), strict=True)
            for line in _lines([row.head.year, *self._lengths_of(row)], row.values, method.sex, size)
        ]
        table = work.draft.rows(stem, [*heads, "n", *bins.tolist()], lines)
        return {
            "observed": table.name,
            "sample_size": table.column("n") | ({"where": {"sex": "female"}} if is_sexed else {}),
            "weight": None if weight == 1 else weight,
            **self._likelihood(processing, key),
            **_pooling(processing, bins, is_sexed),
        }

    def _lengths_of(self, row: Sample) -> list[float]:
        """The lower edge and the width of the lengths behind conditional ages."""
        if row.length_range is None:
            return []
        (first, last), data = row.length_range, self._work.data
        middle = data.bin_middles[np.abs(data.bins - last).argmin()]
        return [first, float(2 * middle - last - first)]

    def _likelihood(self, processing: Processing, key: str) -> Table:
        work = self._work
        if processing.likelihood == _MULTINOMIAL:
            return {}
        if processing.likelihood != _LINEAR_DIRICHLET or not processing.theta:
            raise lacking(processing.line, "a Dirichlet-multinomial that is not linear, or has no parameter")
        log_theta = work.control.log_thetas[processing.theta - 1]
        theta = work.parameters.constant(log_theta, f"{key}.theta", FROM_LOG)
        if not log_theta.is_estimated:
            work.parameters.entries[f"{key}.theta"] = {"estimate": False}
        return {"likelihood": "dirichlet_multinomial", "theta": theta}

    def _ageing_error(self, definition: int, row: Sample) -> Table | None:
        if not definition:
            return None
        means, sds = self._work.data.ageing_errors[definition - 1]
        if (sds < 0).any():
            raise lacking(row.head.line, f"ageing error {definition}, which comes from parameters")
        bias = np.where(means < 0, 0.0, means - np.arange(len(means)) - 0.5).round(9)
        if sds.max() <= _EXACT_READING and not bias.any():
            return None
        table = self._work.ageing_errors
        return {
            "sd": table.quantity(f"sd_{definition}", sds),
            "bias": table.quantity(f"bias_{definition}", bias) or None,
        }


def _of_year(rows: list[Any], year: int) -> Iterator[Any]:
    """They come in the order of their years."""
    for row in reversed(rows):
        if row.head.year != year:
            return
        yield row


def _is_repeat(row: Sample | Amount, other: Any) -> bool:
    """Conditional ages are told apart by their first length."""
    return not isinstance(row, Sample) or not row.length_range or row.length_range[0] == other.length_range[0]


def _set_name(method: Method, methods: Sequence[Method]) -> str:
    """By what tells it from the first."""
    main = methods[0]
    words = {
        "partition": _FISH.get(method.partition, "landings"),
        "moment": "all_year" if method.moment is None else f"month{1 + 12 * method.moment:.3g}".replace(".", "-"),
        "sex": _SEX_WORDS[method.sex],
        "ageing": f"ageing{method.ageing}",
        "repeat": f"repeat{method.repeat}",
    }
    return "_".join(word for name, word in words.items() if getattr(method, name) != getattr(main, name))


def _of_sexes(values: Floats, sex: int) -> Floats:
    """Pooled sexes stand in the females' columns."""
    return values if sex == codes.BOTH_SEXES else values[-1:] if sex == codes.MALES else values[:1]


def _lines(head: list[Any], values: Floats, sex: int, *size: float) -> list[list[Any]]:
    labels = [[name] for name in SEXES] if sex == codes.BOTH_SEXES else [[]]
    return [[*head, *label, *size, *own] for label, own in zip(labels, _of_sexes(values, sex).tolist(), strict=True)]


def _bins(edges: Floats) -> Any:
    widths = np.diff(edges)
    if len(edges) > 2 and np.allclose(widths, widths[0]):
        return {"first": edges[0], "last": edges[-1], "width": widths[0]}
    return edges


def _pooling(processing: Processing, bins: Floats, is_sexed: bool) -> Table:
    unsexed, last = processing.bins_with_sexes_pooled * is_sexed, processing.last_bins_pooled
    if max(unsexed, last + 1) >= len(bins):
        raise lacking(processing.line, "samples in which all bins are pooled")
    return {
        "added_constant": processing.added or None,
        "tail_compression": processing.tail if processing.tail >= 0 else None,
        "plus_group": bins[-1 - last] if last > 0 else None,
        "unsexed_below": bins[unsexed] if unsexed > 0 else None,
    }
