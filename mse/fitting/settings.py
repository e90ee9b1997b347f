"""The keys of an entry of `[assessment.parameters]`."""

from typing import Literal, Self

from pydantic import Field, model_validator

from mse.base.section import Interval, Positive, Section


class Prior(Section):
    distribution: Literal["normal", "lognormal", "beta"]
    """A beta prior spans the parameter's bounds."""
    mean: float | None = None
    """Of a normal or beta prior."""
    median: Positive | None = None
    """Of a lognormal prior."""
    sd: Positive
    """For a lognormal prior, on the log scale."""

    @model_validator(mode="after")
    def _has_its_centre(self) -> Self:
        needed = "median" if self.distribution == "lognormal" else "mean"
        if self.model_fields_set & {"mean", "median"} != {needed}:
            raise ValueError(f"expected a {self.distribution} prior with `{needed}` and `sd`")
        return self

    @property
    def centre(self) -> float:
        return self.median or self.mean or 0.0


class ParameterSettings(Section):
    estimate: bool = True
    """`false` fixes the parameter at its start."""
    start: float | None = None
    """The starting value. Default: the value in the scenario, or one found from the data."""
    bounds: Interval | None = None
    """[lowest, highest], on the scale of the scenario."""
    phase: int | None = Field(default=None, ge=1, le=20)
    """The phase from which it is estimated."""
    prior: Prior | None = None
    """A prior, added to the objective."""
