"""An ASAP file on its way to a scenario: what the parts of its conversion share."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mse.base.types import Bools, Floats
from mse.importers.asap.asap_file import Asap
from mse.importers.draft import Draft, Toml, plain_name, rounded
from mse.scenario.phrases import counted, spans


@dataclass
class Work:
    asap: Asap
    draft: Draft
    toml: Toml
    names: list[str] = field(default_factory=list)
    """Of the fleets, and then of the surveys."""
    surveys: dict[str, int] = field(default_factory=dict)
    """By name, each one's position among ASAP's indices."""
    parameters: dict[str, dict[str, Any]] = field(default_factory=dict)
    """What goes under `assessment.parameters`."""
    curves: dict[int, list[str]] = field(default_factory=dict)
    """By ASAP's selectivity block, the keys of the estimated curves that stand for it."""

    def name(self, given: str) -> str:
        self.names.append(plain_name(given, self.names))
        return self.names[-1]

    def years_where(self, chosen: Bools) -> str:
        return spans(np.array(self.asap.years)[chosen])

    def within(self, ages: tuple[int, int]) -> Bools:
        return np.isin(self.asap.ages, range(ages[0], ages[1] + 1))

    def weighed(self, name: str, weight: Floats, zero_is_missing: bool = True) -> Floats:
        """ASAP files have weights of 0 or -99 where no fish were seen, but a model has some fish of every age."""
        empty = weight <= 0 if zero_is_missing else weight < 0
        if not empty.any():
            return weight
        stock = _mean_by_age(self.asap.ssb_weight, np.zeros(1))
        self.draft.note(f"{name}: {counted(empty.sum(), 'missing weight')} replaced by the mean weight of that age.")
        return np.where(empty, _mean_by_age(weight, stock), weight)


def _mean_by_age(weight: Floats, otherwise: Floats) -> Floats:
    counts = (weight > 0).sum(axis=0)
    return np.where(counts > 0, np.maximum(weight, 0).sum(axis=0) / np.maximum(counts, 1), otherwise)


def prior(median: float, sd: float) -> dict[str, Any] | None:
    """ASAP's lognormal penalty, if there is one."""
    return {"distribution": "lognormal", "median": median, "sd": rounded(sd, 6)} if sd < np.inf and median > 0 else None
