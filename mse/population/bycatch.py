"""Fleets that catch nothing that a TAC counts, so that it cannot say how hard they fish. Most often they land nothing.

Such a fleet keeps the ratio of its F to the summed F of its region's other fleets, as it was in the years behind the
reference points, which assume the same. If those fleets did not fish then, it keeps its F while anything is counted.
"""

from collections.abc import Callable

import numpy as np

from mse.base.types import Bools, Floats
from mse.population.model import Model
from mse.population.schedule import Fishing
from mse.population.step import Year

_PASSES = 200
_TOLERANCE = 1e-10


def may_land_nothing(model: Model) -> bool:
    """A quick test, which spares all other models the cost."""
    if model.tac.counts == "all_catch":
        return False
    retained = (model.evaluate(fleet.retention) for fleet in model.fleets if not fleet.retention.by_length)
    return any((share == 0).any() for share in retained)


def lands_nothing(fishing: Fishing) -> Bools:
    """(fleet,): those that kill fish this year, but none that count against the TAC."""
    cells = (0, 2, 3, 4)
    return np.asarray(fishing.dead.any(axis=cells) & ~fishing.counted.any(axis=cells))


def following(
    model: Model,
    fishing: Fishing,
    usual_f: Floats,
    fish: Callable[[Floats | float, Floats | float], Year],
    f: Floats | float,
    catch: Floats | float,
) -> Year:
    """`fish(f, catch)`, with each such fleet's own F and catch replaced by the rule above.

    Its F changes the F that the others need for their catch, so the two are found in turn, for each replicate alone.
    """
    follows = lands_nothing(fishing)
    if not follows.any():
        return fish(f, catch)

    def of_the_others(by_fleet: Floats) -> Floats:
        return model.fleets_by_region(by_fleet * ~follows)[:, model.fleet_region]

    usual_others = of_the_others(usual_f)
    ratio = usual_f / np.where(usual_others > 0, usual_others, 1.0)
    catch = np.where(follows, np.nan, catch)
    year = fish(np.where(follows, 0.0, f), catch)
    is_open = (year.catch > 0).any(axis=1, keepdims=True)
    own = np.zeros(year.f.shape)
    for _ in range(_PASSES):
        wanted = follows * ratio * np.where(usual_others > 0, of_the_others(year.f), is_open)
        moving = (np.abs(wanted - own) > _TOLERANCE * wanted).any(axis=1, keepdims=True)
        if not moving.any():
            break
        own = np.where(moving, wanted, own)
        year = fish(np.where(follows, own, f), catch)
    return year
