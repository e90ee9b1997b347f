"""How the measures of catch in a model compare: that of its TAC, and that of each fleet's data."""

from collections.abc import Mapping, Sequence

import numpy as np

from mse.base.types import Floats
from mse.population import schedule
from mse.population.model import Model
from mse.population.parts import Fleet, Measure
from mse.population.quantity import Quantity

WORDS = {"landings": "landings", "dead_catch": "dead catch", "all_catch": "all catch"}


def _is_always(model: Model, share: Quantity, value: float) -> bool:
    return not share.by_length and bool((model.evaluate(share) == value).all())


def data_match_tac(model: Model, fleet: Fleet) -> bool:
    """Whether a fleet's catch data are what a TAC counts, if only because it discards nothing, or kills all or none."""
    if fleet.data.unit != model.tac.unit:
        return False
    parts = {fleet.data.counts, model.tac.counts}
    if len(parts) == 1 or all(_is_always(model, share, 1) for share in fleet.kept):
        return True
    if "dead_catch" not in parts:
        return False
    return _is_always(model, fleet.discard_mortality, 1 if "all_catch" in parts else 0)


def rough_weights(model: Model) -> Floats:
    """(fleet,): what one unit of its catch data weighs, for starting values and checks. For numbers, that is the mean
    weight of the fish caught from a stock in which Z is twice M."""
    weights = np.ones(len(model.fleets))
    for k, fleet in enumerate(model.fleets):
        if fleet.data.unit == "numbers":
            mean = schedule.Averager(model, 0, None, fleet)
            m = schedule.Averager(model, 0).mean(model.biology.natural_mortality)
            alive = np.exp(-2 * m[0].cumsum(axis=-1))
            fish = (alive * mean.mean(fleet.selectivity)[0]).sum()
            weights[k] = (alive * mean.mean(fleet.selectivity, fleet.weight)[0]).sum() / max(fish, 1e-300)
    return weights


def described(measure: Measure) -> str:
    return WORDS[measure.counts] + " in numbers" * (measure.unit == "numbers")


def catch_words(models: Sequence[Model], units: Mapping[str, str]) -> dict[str, str]:
    """The scenario's units, and the other words in braces in the units and long names of results."""
    labels = {"weight": units["biomass"], "numbers": units["numbers"]}
    fleets = [fleet for model in models for fleet in model.fleets]
    return {
        **units,
        "ssb": units.get("ssb") or units["biomass"],
        "catch": labels[models[0].tac.unit],
        "counted": WORDS[models[0].tac.counts],
        "data": by_fleet([(fleet.name, labels[fleet.data.unit]) for fleet in fleets]),
        "recorded": by_fleet([(fleet.name, WORDS[fleet.data.counts]) for fleet in fleets]),
    }


def by_fleet(words: Sequence[tuple[str, str]]) -> str:
    if len({word for _, word in words}) == 1:
        return words[0][1]
    return ", ".join(f"{word} ({fleet})" for fleet, word in dict.fromkeys(words))
