"""The top level of a scenario file."""

from typing import Any, Literal

from pydantic import Field, field_validator

from mse.base.section import NonNegative, Section
from mse.scenario.model_schema import Conditioning, ModelSections

MODEL_KEYS = tuple(ModelSections.model_fields)
PROSE = ("title", "description")
"""Keys that are for readers, and change no result."""
Tables = dict[str, dict[str, Any]]


def is_prose(key: str, value: Any) -> bool:
    """A level of a factor may itself be called `title`."""
    return key in PROSE and isinstance(value, str)


class RunSection(Section):
    replicates: int = Field(default=100, ge=1)
    """For each operating model and procedure."""
    future_years: int = Field(default=20, ge=1)
    """How many years follow history."""
    seed: int = Field(default=1, ge=0)
    """With the replicate's number, it fixes every random draw."""
    keep: list[Literal["at_age", "data", "per_recruit", "seasons", "controls", "closures"]] = Field(
        default_factory=list
    )
    """Detail to store as well: numbers and catch at age, the simulated data, the true F0.1 and Fmax, each season's
    catch, F and biomass with the TAC before any revision, effort even if no procedure has controls, and the closures by
    season and area."""


class OmSection(Section):
    """What an entry of `oms` holds besides its differences from the base model."""

    title: str = ""
    """What reports and the explorer call it. Default: its name."""
    description: str = ""
    """A sentence or two for their readers."""
    weight: NonNegative = 1.0
    """Its weight in means over operating models."""
    conditioned_on: str | Conditioning | None = None
    """An assessment, or a stored fit, that gives its history and parameters."""


class Document(Section):
    """The keys of a scenario besides those of its base model."""

    format: Literal[1]
    """The version of this format."""
    title: str = ""
    """Shown in tables and reports."""
    base: str | None = None
    """Another scenario file, whose model, estimators and run settings this one starts from."""
    conditioned_on: str | Conditioning | None = None
    """An assessment, or a stored fit, that gives the base model its history and parameters."""
    run: RunSection = Field(default_factory=RunSection)
    """The size of the experiment."""
    oms: Tables = Field(default_factory=dict)
    """Operating models, by name, as differences from the base model. Default: the base model alone, named `base`."""
    om_grid: dict[str, Tables] = Field(default_factory=dict)
    """Factors, each with named levels written like `oms`. Every combination is laid over every operating model, and
    their weights multiply. A factor may have a `title` and a `description` beside its levels."""
    estimators: Tables = Field(default_factory=dict)
    """Estimators for procedures, by name."""
    procedures: Tables = Field(default_factory=dict)
    """Management procedures, by name."""
    metrics: Tables = Field(default_factory=dict)
    """Performance metrics, by name."""
    objectives: Tables = Field(default_factory=dict)
    """Targets for metrics, by name."""
    tune: dict[str, Any] = Field(default_factory=dict)
    """For `mse tune`."""
    refpoints: dict[str, Any] = Field(default_factory=dict)
    """For `mse refpoints`."""
    assessment: dict[str, Any] | None = None
    """The estimator of `mse fit`. Procedures know it as `assessment`."""
    variants: Tables = Field(default_factory=dict)
    """Other runs of the assessment, by name, as differences from the base model and from `assessment`."""
    simtest: dict[str, Any] = Field(default_factory=dict)
    """For `mse simtest`."""

    @field_validator("om_grid", mode="before")
    @classmethod
    def _levels_alone(cls, grid: Any) -> Any:
        if not isinstance(grid, dict) or not all(isinstance(factor, dict) for factor in grid.values()):
            return grid
        return {name: {k: v for k, v in factor.items() if not is_prose(k, v)} for name, factor in grid.items()}
