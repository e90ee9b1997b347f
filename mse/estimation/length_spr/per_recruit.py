"""The equilibrium of one recruit under each sample's fishing, on a tape (Hordyk et al. 2015).

With key(c, l) the share of class c that is in length bin l, and a step of 1 / `steps` years:

    selectivity(l) = 1 / (1 + 19^((at50 - l) / width))
    Z(c)           = (M(c) + f_over_m x adult M x sum over l of key(c, l) selectivity(l)) / steps
    N(c)           = exp(-the sum of Z before c), and in the plus group over 1 - exp(-a year's Z)
    sample(l)      ~ Multinomial(selectivity(l) x sum over c of key(c, l) N(c) (1 - exp(-Z(c))) / Z(c))
    SPR            = spawners under this Z / spawners under M alone
"""

import math
from collections.abc import Sequence

import numpy as np

from mse.base.types import Floats
from mse.estimation.length_spr.classes import Classes, Exposure, classes_of
from mse.estimation.length_spr.settings import LengthSprSettings
from mse.fitting.autodiff.expression import Value, dot, exp_negative, exposure, join, settled, store, transform
from mse.fitting.likelihoods import MULTINOMIAL
from mse.fitting.parameters import Declarations, Parameter, Range
from mse.fitting.recording import Recording
from mse.fitting.taped_model import TapedModel
from mse.observation.data import Composition
from mse.population.model import Model

RESULTS = ("spr", "f_over_m", "length_at50", "length_at95")
F_OVER_M, AT50, WIDTH = range(3)


def grouping(series: Composition) -> Floats:
    """(its bin, group)."""
    return np.eye(series.groups.max() + 1)[series.groups]


class PerRecruit(TapedModel):
    """The samples of some years, given by position. They share only the factor on M."""

    def __init__(self, model: Model, series: Composition, years: Sequence[int], settings: LengthSprSettings) -> None:
        recording = Recording(Declarations(settings.parameters))
        self._lengths = model.axes.length_midpoints
        self.edges, self.grouping = series.edges, grouping(series)
        reading = self.grouping if series.binning is None else series.binning @ self.grouping
        self.sizes = np.broadcast_to(model.by_year(series.sample_size)[0], model.axes.years.shape)[list(years)]
        factor = Parameter("population.natural_mortality.times", 1.0, Range(0.05, 20.0), False, exact_name_only=True)
        self._m_factor = recording.parameter(factor).value
        self.term = recording.term(series, MULTINOMIAL)
        positions, addresses = [], []
        for t in years:
            classes = classes_of(model, series, t, settings.steps)
            own = [recording.parameter(default) for default in self._defaults(classes, int(model.axes.years[t]))]
            f_over_m, at50, width = (parameter.value for parameter in own)
            selectivity = settled(1 / (1 + exp_negative((self._lengths - at50) * (math.log(19) / width))))
            f_at_length = settled(selectivity * (f_over_m * self._m_factor * classes.adult_m))
            caught = selectivity * self._caught(classes, f_at_length)
            self.term.add(transform(np.ascontiguousarray(reading.T), caught), np.ones(1), series.added_constant)
            spr = self._spawners(classes, f_at_length) / self._spawners(classes, np.zeros(self._lengths.size))
            addresses.append(store(recording.tape, join([spr, f_over_m, at50, at50 + width])).address)
            positions.append([parameter.position for parameter in own])
        recording.tape.end_year()
        super().__init__(recording)
        self.declarations = recording.declarations
        self.positions = np.array(positions)
        """(sample, `F_OVER_M` and so on): where its parameters are."""
        self.addresses = np.array(addresses)[:, None] + np.arange(len(RESULTS))
        """(sample, result)."""

    def _defaults(self, classes: Classes, year: int) -> list[Parameter]:
        longest, narrowest = classes.longest, float(np.diff(self.edges).min()) / 4
        return [
            Parameter(f"f_over_m[{year}]", 1.0, Range(0.0, 30.0, 1.0), guessed=True),
            Parameter(f"selectivity.at50[{year}]", np.nan, Range(0.0, longest, longest / 20)),
            Parameter(f"selectivity.width[{year}]", np.nan, Range(narrowest, longest)),
        ]

    def _mortality(self, sums: Exposure, f_at_length: Value) -> Value:
        return settled(self._m_factor * sums.natural + transform(sums.fishing, f_at_length))

    def _alive(self, classes: Classes, before: Exposure, is_oldest: Floats, f_at_length: Value) -> Value:
        """Of each recruit, with the later years of the plus group."""
        survival = exp_negative(self._mortality(classes.oldest, f_at_length))
        repeats = 1 + transform(is_oldest, survival / (1 - survival))
        return exp_negative(self._mortality(before, f_at_length)) * repeats

    def _caught(self, classes: Classes, f_at_length: Value) -> Value:
        """By length bin, were all lengths selected."""
        alive = self._alive(classes, classes.before, classes.is_oldest, f_at_length)
        return transform(classes.sampled, alive * exposure(self._mortality(classes.within, f_at_length)))

    def _spawners(self, classes: Classes, f_at_length: Value) -> Value:
        return dot(classes.spawning, self._alive(classes, classes.before_spawning, classes.is_oldest_age, f_at_length))
