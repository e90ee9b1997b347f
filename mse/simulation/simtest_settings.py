"""The keys of `[simtest]`."""

from typing import Literal

from mse.base.section import Section, Span


class SimtestSettings(Section):
    """How `mse simtest` judges an estimator. The number of replicates and the seed are those of `[run]`."""

    estimator: str | None = None
    """Which of `[estimators]` to test. Default: the only one that fits a model."""
    years: Span | None = None
    """The years whose errors count. Default: all of history."""
    median: Literal["by_year", "pooled"] = "by_year"
    """Take the median over replicates in each year and then the mean over years, or one median over both."""
