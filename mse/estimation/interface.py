"""What every fitted model offers, so that `mse fit`, conditioning and the loop treat them alike."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from mse.base.types import Floats, Ints
from mse.fitting.convergence import FitStatus
from mse.observation.data import Data
from mse.population.model import Model
from mse.population.quantity import Values
from mse.population.seasons import Split


def count_replicates(data: Data) -> int:
    return max((len(values) for _, _, values in data.entries()), default=1)


def each_replicate(model: Model) -> list[Model]:
    """The model alone, unless its values differ between replicates."""
    varying = {key: values for key, values in model.values.items() if np.ndim(values) and len(values) > 1}
    count = max(map(len, varying.values()), default=0)
    own = ({key: values[r : r + 1] for key, values in varying.items()} for r in range(count))
    return [replace(model, values={**model.values, **values}) for values in own] or [model]


@dataclass(frozen=True, eq=False)
class Estimate:
    """A block of age-structured populations over the years of the data: point estimates, or draws."""

    status: Ints
    """(replicate,) of `FitStatus`. The other fields mean nothing where it is not CONVERGED."""
    values: Values
    """Estimated parameters, ready for `Model.with_values`."""
    numbers: Floats
    """(replicate, year, area, sex, age) at the start of each year; in the loop, of the last year alone."""
    f: Floats
    """(replicate, year, fleet), at a selectivity of 1."""
    ssb: Floats
    """(replicate, year, area)."""
    spawners: Floats
    """(replicate, year, area): what recruitment depends on, SSB or eggs."""
    recruits: Floats
    """(replicate, year, area)."""
    effort: Floats | None = None
    """(replicate, year, fleet, season): the shares of F, in a model with seasons."""

    def split(self, t: int) -> Split | None:
        """How year t's F was spread over its seasons."""
        if self.effort is None:
            return None
        return Split(np.ascontiguousarray(self.effort[:, t]), np.zeros((1, self.f.shape[2])))


def joined(blocks: Sequence[Estimate]) -> Estimate:
    if len(blocks) == 1:
        return blocks[0]
    names = [name for name, values in vars(blocks[0]).items() if isinstance(values, np.ndarray)]
    arrays = {name: np.concatenate([vars(one)[name] for one in blocks]) for name in names}
    values = {key: np.concatenate([one.values[key] for one in blocks]) for key in blocks[0].values}
    return Estimate(values=values, **arrays)


@dataclass(frozen=True, eq=False)
class BiomassEstimate:
    """A block of populations without ages, in which F is catch over biomass. Each array is (replicate,)."""

    status: Ints
    biomass: Floats
    """At the start of the last year of the data."""
    f: Floats
    """In that year."""
    capacity: Floats
    f_msy: Floats
    biomass_msy: Floats
    surplus: Callable[[Floats], Floats]
    """A year's production from each replicate's biomass: next year's is biomass + surplus - catch."""
    next_biomass: Floats | None = None
    """At the start of the year after the data, where process error makes it other than that."""


@dataclass(frozen=True, eq=False)
class SprEstimate:
    """What lengths alone say of a block of populations. Each array is (replicate,)."""

    status: Ints
    values: Mapping[str, Floats]
    """Levels by name, and the `sample_year` of the latest sample behind them."""


@dataclass(frozen=True, eq=False)
class Fit:
    """One fit with its diagnostics. A fit that failed keeps all that could be computed, and NaN for the rest."""

    status: FitStatus
    max_gradient: float
    iterations: int
    nll: Mapping[str, float]
    """Weighted components that sum to the objective: one for each series' key, and penalties by name."""
    names: tuple[str, ...]
    """Of the estimated parameters: the scenario key, with ``[label]`` for an element, as in ``fleets.a.f[1990]``."""
    estimates: Floats
    """On the scale of the scenario."""
    covariance: Floats
    """On the same scale; rows and columns of parameters on a bound are zero."""
    on_bound: tuple[str, ...]
    unidentified: tuple[str, ...]
    series: Mapping[str, Floats]
    """By year: ssb, ssb_se, recruits, recruits_se, f and f_se for the whole population (f as `mean_f` has it);
    region_ssb and region_ssb_se (year, region); catch (year, fleet). A model gives those that it has."""
    predicted: Data
    """Compositions as pooled proportions, held in the last bin of the minus group and the first of the plus group."""
    residuals: Data
    """Standardised, laid out like `predicted`."""
    estimate: Estimate | None
    """One replicate, with numbers for every year. None for a model without ages."""
    state: Mapping[str, Floats] = field(default_factory=dict)
    """Whatever else `draw` needs. It is stored in the fit's file."""
    residual_kind: str = "plain"
    """Of `residuals`: "plain" is the error over its sd, and random effects need "leave_one_out" or "one_step_ahead"."""
    sd: Data | None = None
    """The log-scale sd of the indices, from a model without ages whose residuals are not plain."""

    @property
    def objective(self) -> float:
        return sum(self.nll.values())

    @property
    def headline(self) -> str:
        """The series by which fits are compared."""
        return "spr" if "spr" in self.series else "ssb"


class Method(Protocol):
    """A model set up for one `System` and its settings. Setting up checks that the model is possible."""

    def starting_values(self, data: Data) -> dict[str, float]:
        """Each estimated parameter's cold start, by name."""
        ...

    def fit(
        self, data: Data, start: Mapping[str, float] | None = None, fixed: Mapping[str, float] | None = None
    ) -> Fit:
        """Fit one replicate, with standard errors. `start` and `fixed` override parameters by name."""
        ...


class AgeStructuredMethod(Method, Protocol):
    def estimate(self, data: Data) -> Estimate:
        """Fit every replicate, without standard errors, each from its own previous solution if it has one.

        One instance serves one block and procedure. A replicate's result never depends on the others.
        """
        ...

    def draw_size(self, state: Mapping[str, Floats]) -> int:
        """How many standard normal numbers one draw takes."""
        ...

    def draw(self, data: Data, state: Mapping[str, Floats], normals: Floats) -> Estimate:
        """Parameters and states drawn jointly around a fit, from (replicate, draw_size). Zeros give the fit itself."""
        ...
