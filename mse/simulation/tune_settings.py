"""The `[tune]` table of a scenario."""

from typing import Literal

from pydantic import Field

from mse.base.section import Interval, Section


class TuneSettings(Section):
    """What `mse tune` looks for. Each key is also a flag."""

    procedure: str
    """The procedure to tune."""
    setting: str
    """One of its keys, such as "rule.f". Of a level such as "0.8 * f_msy", the multiple is tuned."""
    bounds: Interval
    """[lowest, highest] values of the setting to try."""
    metric: str
    """One of the scenario's metrics, or a built-in one."""
    target: float | None = None
    """The value that the metric should take. Default: the bound of its objective."""
    over_oms: Literal["mean", "worst"] = "mean"
    """With several operating models, whether their weighted mean or their worst case is to meet the target."""
    fresh_replicates: int | None = Field(None, ge=2)
    """How many replicates check the result. Default: as many as the search used."""
