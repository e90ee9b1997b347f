"""The ICES rules for category 3 stocks, which have an index and perhaps lengths, but no assessment.

    rfb   last advice x r x f x b x m
    rb    last advice x r x b x m
    chr   index x harvest rate x b x m

r is the trend of the index, f the mean length in the catch over a reference length, b = min(1, index / trigger), and m
a multiplier. A length bin counts as its lower edge, as ICES counts it.
"""

from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mse.base.section import NonNegative, Positive, Section, Share, Span
from mse.base.types import Bools, Floats
from mse.management import indicators
from mse.management.levels import IndexLevel
from mse.management.rules.from_data import FromData
from mse.management.view import View

_STABILITY_CLAUSE = {"max_increase": 0.2, "max_decrease": 0.3}


class Category3(FromData):
    INTERVAL: ClassVar[int] = 2

    trigger: IndexLevel = "1.4 * index_lowest"
    """Itrigger, below which b cuts the advice. It is fixed at the first advice."""
    stability_clause: bool = True
    """The procedure's limits on change are by default +20% and -30%, and apply only while b is 1. With `false` it has
    none but its own, which apply at any b."""

    def usual_settings(self) -> dict[str, Any]:
        return {"interval": self.INTERVAL, "management_lag": 1} | (_STABILITY_CLAUSE if self.stability_clause else {})

    def values_needed(self) -> int:
        """Of the index."""
        return self.last

    def current_index(self, view: View) -> Floats:
        return view.recent_index(self.source, 1)

    def safeguard(self, view: View) -> Floats:
        """b."""
        return np.minimum(self.current_index(view) / view.index_level(self.trigger, self.source), 1.0)

    def lifts_limits(self, view: View) -> Bools:
        return (self.safeguard(view) < 1) & self.stability_clause


class LengthIndicator(Section):
    """The keys of the mean length in the catch, and of the length that it is set against."""

    lengths: str | None = None
    """The fleet or survey whose length samples are read. Default: the region's only fleet that has any."""
    lc: NonNegative | None = None
    """The length at first capture; shorter fish are left out. Default: the first bin with half the fish of the fullest,
    in the last five samples before the first advice."""
    linf: Positive | None = None
    """Asymptotic length, for the reference length: (`linf` + 2 `m_over_k` `lc`) / (1 + 2 `m_over_k`)."""
    m_over_k: Positive = 1.5
    """M / k. The default gives 0.75 `lc` + 0.25 `linf`, the mean length at F = M."""
    reference_length: Positive | None = None
    """In place of `linf`."""
    mean_length_sd: NonNegative = 0.0
    """The log-scale sd of an error in each simulated year's mean length, besides that of sampling."""

    @model_validator(mode="after")
    def _has_one_reference(self) -> Self:
        if self.reference_length is not None and self.model_fields_set & {"linf", "m_over_k"}:
            raise ValueError("found `reference_length` beside `linf` or `m_over_k`, expected it in their place")
        if self.linf is not None and self.lc is not None and self.lc >= self.linf:
            raise ValueError(f"found an lc of {self.lc:g}, expected less than linf, {self.linf:g}")
        return self

    @property
    def has_reference_length(self) -> bool:
        return self.linf is not None or self.reference_length is not None

    def first_capture(self, counts: Floats, bins: Floats) -> Floats:
        if self.lc is not None:
            return np.full((len(counts), 1), self.lc)
        return indicators.length_at_first_capture(counts, bins, years=5)

    def reference(self, lc: Floats) -> Floats:
        if self.linf is None:
            return np.full(lc.shape, self.reference_length)
        return (self.linf + 2 * self.m_over_k * lc) / (1 + 2 * self.m_over_k)

    def ratios(self, counts: Floats, bins: Floats, lc: Floats) -> Floats:
        """Mean length over the reference length, by year."""
        return indicators.mean_length_from(counts, bins, lc) / self.reference(lc)

    def observed_ratios(self, view: View, years: slice = slice(None)) -> Floats:
        source = self.lengths or next(fleet for fleet in view.fleets if fleet in view.data.lengths)
        counts, bins = view.data.lengths[source], view.background.binned("lengths", source).bins
        lc = view.background.once("lc", lambda: self.first_capture(counts, bins))
        ratios = self.ratios(counts[:, years], bins, lc)
        if self.mean_length_sd == 0:
            return ratios
        noise = view.background.length_noise(source)[:, : counts.shape[1]]
        return ratios * np.exp(self.mean_length_sd * noise[:, years])

    def latest_ratio(self, view: View) -> Floats:
        """f. Years are read one by one, since the last nearly always serves."""
        latest = np.full(view.last_tac.shape, np.nan)
        for t in reversed(range(len(view.data.years))):
            latest = np.where(np.isnan(latest), self.observed_ratios(view, slice(t, t + 1)), latest)
            if not np.isnan(latest).any():
                break
        return latest


class Rb(Category3):
    """The ICES rb rule: the last advice x r x b x `multiplier`, every second year. r is the mean of the `last` index
    values over that of the `previous` ones, and b = min(1, latest index / `trigger`)."""

    last: int = Field(default=2, ge=1, le=100)
    """How many of the latest index values make the numerator of r."""
    previous: int = Field(default=3, ge=1, le=100)
    """How many values before them make its denominator."""
    multiplier: NonNegative | None = 0.5
    """m."""
    multiplies: Literal["advice", "catch"] = "advice"
    """The last TAC, or the latest reported catch."""
    r_power: NonNegative = 1.0
    """The exponent of r."""
    b_power: NonNegative = 1.0
    """The exponent of b."""

    def values_needed(self) -> int:
        return self.last + self.previous

    def other_data(self) -> dict[str, str | None]:
        return {"catch": None} if self.multiplies == "catch" else {}

    def precaution(self) -> float:
        """m."""
        assert self.multiplier is not None
        return self.multiplier

    def advise(self, view: View) -> Floats:
        values = indicators.latest(view.series("index", self.source), self.last + self.previous)[0]
        earlier, later = (indicators.mean(part) for part in np.hsplit(values, [self.previous]))
        base = view.last_tac if self.multiplies == "advice" else indicators.latest(view.series("catch", None), 1)[0]
        return base * (later / earlier) ** self.r_power * self.safeguard(view) ** self.b_power * self.precaution()


class Rfb(LengthIndicator, Rb):
    """The ICES rfb rule: as `rb`, times f, the latest mean length in the catch over a reference length."""

    multiplier: NonNegative | None = None
    """m, in place of `k`."""
    k: Positive | None = None
    """The growth rate, which sets m: 0.95 below 0.2, and 0.90 below 0.32."""
    f_power: NonNegative = 1.0
    """The exponent of f."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if not self.has_reference_length:
            raise ValueError("expected `linf` or `reference_length`, to set the mean length against")
        if self.multiplier is None and self.k is None:
            raise ValueError("expected the growth rate `k`, which sets the multiplier, or `multiplier` itself")
        if self.multiplier is None and self.k is not None and self.k >= 0.32:
            raise ValueError(f"found a k of {self.k:g}, expected less than 0.32 or a `multiplier`; ICES uses chr here")
        return self

    def other_data(self) -> dict[str, str | None]:
        return super().other_data() | {"lengths": self.lengths}

    def precaution(self) -> float:
        if self.multiplier is None and self.k is not None:
            return 0.95 if self.k < 0.2 else 0.9
        return super().precaution()

    def advise(self, view: View) -> Floats:
        return super().advise(view) * self.latest_ratio(view) ** self.f_power


class Chr(LengthIndicator, Category3):
    """The ICES constant harvest rate: the index x a harvest rate x b x `multiplier`, every year. The rate is the mean
    of catch / index in the years whose mean length was above the reference length, as known at the first advice."""

    INTERVAL: ClassVar[int] = 1

    last: int = Field(default=1, ge=1, le=100)
    """The index, in b too, is the mean of this many of the latest values."""
    multiplier: NonNegative = 0.5
    """m."""
    reference_years: Span | None = None
    """Take the mean harvest rate of these years, and read no lengths."""
    harvest_rate: NonNegative | None = None
    """The rate itself, as catch for each unit of the index."""
    discard_survival: Share | None = None
    """The rate is then of landings plus the discards that die, and the advice is turned into what the TAC counts."""
    discard_years: Span | None = None
    """For that, the years whose mean share of discards in the catch is assumed. Default: the latest with data."""

    @model_validator(mode="after")
    def _has_one_rate(self) -> Self:
        if self.has_reference_length + (self.reference_years is not None) + (self.harvest_rate is not None) != 1:
            raise ValueError("expected one of `linf`, `reference_length`, `reference_years` and `harvest_rate`")
        return self

    def multiplies_tac(self) -> bool:
        return False

    def other_data(self) -> dict[str, str | None]:
        kinds: dict[str, str | None] = {"lengths": self.lengths} if self.has_reference_length else {}
        if self.discard_survival is not None:
            return kinds | {"catch": None, "discards": None}
        return kinds | ({"catch": None} if self.harvest_rate is None else {})

    def current_index(self, view: View) -> Floats:
        return view.recent_index(self.source, self.last)

    def advise(self, view: View) -> Floats:
        rate = view.background.once("harvest rate", lambda: self._target_rate(view))
        catch = self.current_index(view) * rate * self.safeguard(view) * self.multiplier
        return catch if self.discard_survival is None else catch * self._tac_per_dead(view, self.discard_survival)

    def _target_rate(self, view: View) -> Floats:
        if self.harvest_rate is not None:
            return view.level(self.harvest_rate)
        catch = view.series("catch", None)
        if self.discard_survival is not None:
            catch = catch + (1 - self.discard_survival) * _discards(view)
        rates = catch / view.series("index", self.source)
        if self.reference_years is not None:
            return indicators.mean(view.in_years(rates, self.reference_years))
        rate = indicators.mean(np.where(self.observed_ratios(view) > 1, rates, np.nan))
        for replicate in view.code.replicates[np.isnan(rate[:, 0])].tolist():
            problem = "chr has no harvest rate, since no year's mean length was above the reference length"
            view.code.warnings.setdefault(replicate, f"{problem}; the fallback applied")
        return rate

    def _tac_per_dead(self, view: View, survival: float) -> Floats:
        discards = _discards(view)
        shares = discards / (discards + view.series("catch", None))
        span = self.discard_years
        share = indicators.latest(shares, 1)[0] if span is None else indicators.mean(view.in_years(shares, span))
        dead = 1 - share * survival
        counted = {"landings": 1 - share, "dead_catch": dead, "all_catch": np.ones(share.shape)}
        return counted[view.background.tac_counts] / dead


def _discards(view: View) -> Floats:
    first, *others = (view.data.discards[fleet] for fleet in view.fleets if fleet in view.data.discards)
    return sum(others, first)
