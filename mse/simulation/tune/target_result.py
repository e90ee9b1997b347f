"""What tuning to a target found, and how far the fresh replicates bear it out."""

from dataclasses import dataclass
from math import hypot, isfinite
from typing import Any, NamedTuple

from mse.metrics import wording
from mse.simulation.tune.dials import set_lines

ROUNDING = 1e-3  # a metric without noise counts as on target within this share of it
_NEGLIGIBLE = 0.1  # of the target: a bias smaller than this does not stand in the way of confirming


class Trial(NamedTuple):
    setting: float
    value: float
    se: float
    replicates: int
    """Those that finished."""
    failed_replicates: int
    interval: tuple[float, float]
    """Of the true value, at 95%."""
    bias: float
    """How much too high the value is for being the highest of noisy values, or (below 0) too low."""
    at_worst: float
    """The value if what failed, or has no value, had gone as badly as it could."""


@dataclass(frozen=True)
class Tuning:
    """What `mse.tune` found. Printing it gives a summary."""

    metric: str
    target: float
    changes: dict[str, Any]
    """The tuned setting by its dotted key, ready for `set`."""
    tuned: Trial
    """On the replicates of the search."""
    fresh: Trial
    """On replicates that the search never saw."""
    confirmed: bool
    """Whether the fresh replicates agree with the target, and could have shown that they did not."""
    trials: list[Trial]
    notes: list[str]
    """Why it is or is not confirmed, and anything else that bears on the setting."""

    @property
    def setting(self) -> float:
        return self.tuned.setting

    def __str__(self) -> str:
        lines = set_lines(self.changes)
        lines.append(f"{self.metric}, with a target of {self.target:,.10g}:")
        for trial, which in ((self.tuned, "replicates of the search"), (self.fresh, "fresh replicates")):
            failed = f" ({trial.failed_replicates:,} more failed)" * bool(trial.failed_replicates)
            lines.append(f"  {wording.with_error(trial.value, trial.se)} on {trial.replicates:,} {which}{failed}")
        lines.append(f"  {wording.between(self.fresh.interval)} is the 95% interval of its true value at this setting")
        return "\n".join(map(wording.printable, [*lines, *self.notes]))


def confirm(metric: str, target: float, is_probability: bool, tuned: Trial, fresh: Trial) -> tuple[bool, list[str]]:
    """Whether the setting is confirmed, and the sentences that say so or give each reason why not."""
    size = min(target, 1 - target) if is_probability else abs(target)
    negligible = max(_NEGLIGIBLE * size, fresh.se / 2)
    # The setting carries the error of the search, so both errors count.
    margin = 1.96 * hypot(tuned.se, fresh.se) + ROUNDING * size
    bias = _bias_of_search(tuned, fresh)
    doubts = []
    unsettled = max(tuned, fresh, key=lambda trial: abs(trial.at_worst - trial.value))
    if not abs(unsettled.at_worst - unsettled.value) <= min(negligible, margin):
        worst = wording.number(unsettled.at_worst) if isfinite(unsettled.at_worst) else "anything"
        doubts.append(f"with the replicates that failed, or lack a value, {metric} could be {worst}.")
    elif not tuned.interval[0] - ROUNDING * size <= target <= tuned.interval[1] + ROUNDING * size:
        doubts.append("the metric jumps past the target here, and this is the better side.")
    elif not abs(fresh.value - fresh.bias - (target - bias)) <= margin:
        doubts.append("the fresh replicates differ from the target. Tune again with more replicates.")
    elif 0 < size < margin:
        doubts.append(
            f"the check is good only to ±{wording.number(margin)}, too coarse for this target. "
            f"Tune again with {_more(tuned, margin / (size / 2))} replicates."
        )
    form = wording.number_format([target, fresh.value], [fresh.se])
    biased = (
        f"{metric} is the {'highest' if bias > 0 else 'lowest'} of noisy values, and with these replicates is biased "
        f"by about {wording.number(bias, form, '+')}. Its true value at this setting is nearer "
        f"{wording.number(fresh.value - fresh.bias, form)}."
    )
    if abs(bias) > negligible:
        remedy = f" {wording.capital(_more(tuned, abs(bias) / (_NEGLIGIBLE * size)))} replicates" if size else ""
        doubts.append(biased + (remedy and f"{remedy} would cut the bias to a tenth of the target."))
    if doubts:
        return False, [f"Not confirmed: {doubts[0]}", *(f"Also, {doubt}" for doubt in doubts[1:])]
    agreed = f"The fresh replicates meet the target within Monte Carlo error (±{wording.number(margin)} at 95%)."
    return True, [agreed, *[biased] * (abs(bias) > fresh.se / 10 > 0)]


def _bias_of_search(tuned: Trial, fresh: Trial) -> float:
    """Each run gives an estimate. A bias shrinks as the root of the replicates."""
    return (tuned.bias + fresh.bias * (fresh.replicates / tuned.replicates) ** 0.5) / 2


def _more(trial: Trial, factor: float) -> str:
    """The replicates that would divide an error by this factor."""
    return wording.rounded_up(round(trial.replicates * factor**2), "about ")
