"""The terms of the objective, as they are collected while the model is recorded."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mse.base.types import Floats, Ints
from mse.estimation.catch_at_age.autodiff.expression import Value, store
from mse.estimation.catch_at_age.autodiff.record import Record, Stored
from mse.estimation.catch_at_age.likelihoods import NORMAL
from mse.estimation.catch_at_age.scoring import PLAIN
from mse.observation.data import Series


class Sample(NamedTuple):
    year: int
    predicted: Stored
    scale: Stored
    size: float
    target: float
    """What a penalty pulls the prediction towards; NaN where data take its place."""


@dataclass(eq=False)
class Term:
    """Samples under one likelihood. Terms with the same `component` are reported as one."""

    record: Record
    component: str
    code: int
    weight: float
    option: int
    series: Series | None = None
    age: int | None = None
    """The position of the age, for an index at age."""
    samples: list[Sample] = field(default_factory=list)
    first_row: int = 0

    def add(self, predicted: Value, scale: Value, size: float = 0.0, target: float = np.nan) -> None:
        stored = store(self.record, predicted), store(self.record, scale)
        self.samples.append(Sample(self.record.year, *stored, size, target))

    @property
    def groups(self) -> int:
        return self.samples[0].predicted.size

    @cached_property
    def years(self) -> Ints:
        return np.array([sample.year for sample in self.samples])

    @cached_property
    def sizes(self) -> Floats:
        return np.array([sample.size for sample in self.samples], dtype=float)


class TermList:
    def __init__(self, record: Record) -> None:
        self.record = record
        self.terms: dict[tuple[str, object], Term] = {}

    def of(self, component: str, part: object = None, code: int = NORMAL) -> Term:
        """A penalty, made when it is first asked for."""
        if (component, part) not in self.terms:
            self.terms[component, part] = Term(self.record, component, code, 1.0, PLAIN)
        return self.terms[component, part]

    def of_series(
        self, series: Series, code: int, option: int = PLAIN, part: object = None, age: int | None = None
    ) -> Term:
        if (key := (series.key, (part, age))) not in self.terms:
            self.terms[key] = Term(self.record, series.key, code, series.weight, option, series, age)
        return self.terms[key]
