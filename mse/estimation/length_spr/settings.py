"""The keys of the estimator of spawning potential from lengths."""

from typing import Literal

from pydantic import Field

from mse.estimation.settings import FittedSettings


class LengthSprSettings(FittedSettings):
    """The spawning potential ratio from each year's lengths in the catch, as if the stock were in equilibrium."""

    method: Literal["length_spr"] = "length_spr"
    """Which estimator this is."""
    source: str | None = None
    """The fleet whose `lengths` it fits. Default: the only one that has them."""
    last: int = Field(1, ge=1, le=20)
    """In the loop, it gives the mean of its estimates from so many of the latest samples."""
    steps: int = Field(1, ge=1, le=52)
    """With 1, fish have their length at the fleet's `time`, as in an annual operating model. With more, they grow and
    are caught in so many steps of each year, as in a fishery that is sampled all year round."""
