"""The keys of the surplus-production estimator."""

from typing import Literal

from pydantic import Field

from mse.estimation.settings import FittedSettings


class ProductionSettings(FittedSettings):
    """Biomass without ages, fitted to indices, with catch taken as exact."""

    method: Literal["production"] = "production"
    """Which estimator this is."""
    shape: float = Field(2.0, ge=0.1, le=20)
    """The Pella-Tomlinson exponent: 2 is Schaefer's model and 1 is Fox's. Estimated if named under `parameters`."""
    initial_depletion: float = Field(1.0, ge=0.01, le=2)
    """Biomass in the first year over carrying capacity. Estimated if named under `parameters`."""
    process_sd: float = Field(0.0, ge=0, le=1)
    """The sd of yearly noise in log biomass, which makes it a state-space model. Estimated if named under
    `parameters`."""

    @property
    def has_process_error(self) -> bool:
        return self.process_sd > 0 or "process_sd" in self.parameters
