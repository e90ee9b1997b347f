"""A model while it is being recorded on a tape: its parameters, and the terms of its objective."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mse.base.beta import beta_shapes
from mse.base.types import Floats, Ints
from mse.fitting.autodiff.expression import Expression, Value, log, store
from mse.fitting.autodiff.tape import Stored, Tape
from mse.fitting.likelihood_sums import PLAIN
from mse.fitting.likelihoods import BETA, LINEAR, NORMAL
from mse.fitting.parameters import Declarations, Parameter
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

    tape: Tape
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
        stored = store(self.tape, predicted), store(self.tape, scale)
        self.samples.append(Sample(self.tape.year, *stored, size, target))

    @property
    def groups(self) -> int:
        return self.samples[0].predicted.size

    def rows(self, samples: int) -> Ints:
        """(sample, group): the objective's rows for its first samples."""
        return self.first_row + np.arange(samples * self.groups).reshape(samples, self.groups)

    @cached_property
    def years(self) -> Ints:
        return np.array([sample.year for sample in self.samples])

    @cached_property
    def sizes(self) -> Floats:
        return np.array([sample.size for sample in self.samples], dtype=float)


@dataclass(frozen=True, eq=False, kw_only=True)
class TapedParameter(Parameter):
    value: Expression
    searched: Expression
    """The same on the search scale."""


class Recording:
    """Hands out parameters and terms as a model asks for them, and so in the order of the years in which they act."""

    def __init__(self, declarations: Declarations) -> None:
        self.declarations = declarations
        self.tape = Tape()
        self.parameters: dict[str, TapedParameter] = {}
        self.terms: dict[tuple[str, object], Term] = {}

    def parameter(self, default: Parameter, with_prior: bool = True) -> TapedParameter:
        declared = self.declarations.add(default)
        if declared.name not in self.parameters:
            searched, own = (Expression.of(self.tape, stored) for stored in self.tape.parameter())
            found = TapedParameter(**vars(declared), value=own, searched=searched)
            self.parameters[declared.name] = found
            if with_prior:
                self.add_prior(found, own)
        return self.parameters[declared.name]

    def add_prior(self, parameter: Parameter, value: Value) -> None:
        """The parameter's prior, if it has one, on this value."""
        prior = parameter.prior
        if prior is None:
            return
        variance = np.array([prior.sd**2])
        if prior.distribution == "normal":
            self.penalty("priors").add(value, variance, target=prior.centre)
        elif prior.distribution == "lognormal":
            self.penalty("priors").add(log(value), variance, target=math.log(prior.centre))
        else:
            self.add_beta("priors", parameter, value, beta_shapes(prior.centre, prior.sd, *parameter.range[:2]))

    def add_beta(
        self, component: str, parameter: Parameter, value: Value, shapes: tuple[float, float], margin: float = 1e-9
    ) -> None:
        """A beta distribution that reaches past the bounds by the share `margin`, so that it is finite on them."""
        lower, upper = parameter.range[:2]
        share = (value - lower) * ((1 - 2 * margin) / (upper - lower)) + margin
        self.penalty(component, BETA, BETA).add(share, np.array([shapes[0]]), shapes[1], target=0.0)

    def add_as_it_is(self, component: str, value: Value, weight: float) -> None:
        """Add weight x each of these numbers to the objective."""
        for i in range(value.size if weight else 0):
            self.penalty(component, LINEAR, LINEAR).add(value[i : i + 1], np.ones(1), weight, target=0.0)

    def penalty(self, component: str, part: object = None, code: int = NORMAL) -> Term:
        """A term without data, made when it is first asked for."""
        if (component, part) not in self.terms:
            self.terms[component, part] = Term(self.tape, component, code, 1.0, PLAIN)
        return self.terms[component, part]

    def term(self, series: Series, code: int, option: int = PLAIN, part: object = None, age: int | None = None) -> Term:
        """Likewise, a term for a series of data."""
        if (key := (series.key, (part, age))) not in self.terms:
            self.terms[key] = Term(self.tape, series.key, code, series.weight, option, series, age)
        return self.terms[key]
