"""The `[refpoints]` table of a scenario."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from mse.base.section import NonNegative, Section
from mse.management.levels import checked

_BIOMASSES = ("ssb0", "ssb_msy", "ssb_spr", "ssb_lowest", "ssb_limit", "ssb_upper")


def _stored_level(given: Any) -> Any:
    level = checked(given, _BIOMASSES)
    if isinstance(level, str) and not level.rstrip().endswith(_BIOMASSES):
        raise ValueError(f"found {level!r}, expected a number or a multiple of one of: {', '.join(_BIOMASSES)}")
    return level


Ssb = Annotated[float | str, "level", BeforeValidator(_stored_level)]


class RefpointsSettings(Section):
    """How `mse refpoints` simulates."""

    error_sd: float = Field(default=0.0, ge=0, le=2)
    """Advice error: the sd of log realised F about the intended F, which is its median. From EqSim's settings, it is
    Fcv / sqrt(1 - Fphi^2)."""
    error_autocorrelation: float = Field(default=0.0, gt=-1, lt=1)
    """Of that error, from year to year: EqSim's Fphi."""
    limit: Ssb = "ssb_limit"
    """Risk is the chance that SSB is below this."""
    trigger: Ssb = "ssb_upper"
    """Below this SSB, the advice rule cuts F in proportion."""
    average: Literal["median", "mean"] = "median"
    """Of yield and SSB, over the counted years of all replicates."""
    years: int = Field(default=200, ge=2, le=1000)
    """How many years follow history, in place of `run.future_years`."""
    counted_years: int | None = Field(default=None, ge=1)
    """How many of the last count. Default: a quarter."""
    f: list[NonNegative] | None = Field(default=None, min_length=3, max_length=500)
    """The values of F to simulate, besides 0. Default: they are added until each reference point is closely
    bracketed."""

    @model_validator(mode="after")
    def _counts_simulated_years(self) -> Self:
        if self.counted > self.years:
            raise ValueError(f"found counted_years = {self.counted}, expected no more than `years`, {self.years}")
        return self

    @property
    def counted(self) -> int:
        return self.counted_years or max(self.years // 4, 1)
