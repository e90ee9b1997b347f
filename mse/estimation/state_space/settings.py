"""The settings of the state-space estimator."""

from typing import Literal

from pydantic import Field

from mse.estimation.settings import FittedSettings


class StateSpaceSettings(FittedSettings):
    """Numbers at age and F are random effects, and catch may be known only between bounds."""

    method: Literal["state_space"] = "state_space"
    """Which estimator this is."""
    recruitment: Literal["curve", "random_walk"] = "curve"
    """Log recruits vary around the scenario's curve, or around last year's. A random walk goes with curve `mean`."""
    censored: bool = True
    """In years with bounds on catch, fit the bounds. `false` trusts the reported catch."""
    age_groups: dict[str, list[list[int]]] = Field(default_factory=dict)
    """The ages that share a parameter, by its key: `"fleets.trawl.ages.sd" = [[1], [2, 9], [3, 4]]`. Ages left out
    form one more group, but keep their given `power`, `variance_power` or `scale`."""
    shared: list[list[str]] = Field(default_factory=list)
    """Lists of parameters that are one, by name: `[["surveys.a.index.sd[1]", "surveys.b.index.sd[1]"]]`."""
    first_year_ties: bool = True
    """Tie the ages that the first year's data miss loosely to equilibrium. `false` leaves them free."""
    residuals: Literal["leave_one_out", "one_step_ahead"] | None = None
    """Default: `one_step_ahead` if a fleet has `catch_at_age`, or else `leave_one_out`."""
