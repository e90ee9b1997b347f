"""From a rule's advice to the TAC."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from mse.base.types import Bools, Floats
from mse.management.settings import Control, RegionSettings
from mse.management.view import View

NONE, UP, DOWN, FLOOR, CAP, DEAD_BAND = range(6)
Level = Callable[[float | str], Floats]


def lifted_by_index(control: Control, view: View) -> Bools:
    """Where an index is below the trigger of the rule's stability clause, or of `limits_above_index`."""
    lifted = control.rule.lifts_limits(view)
    if (given := control.settings.limits_above_index) is not None:
        lifted = lifted | (view.recent_index(given.source, given.last) < view.index_level(given.trigger, given.source))
    return lifted


def limited(
    advice: Floats,
    last: Floats,
    settings: RegionSettings,
    level: Level,
    catch: Level | None = None,
    lifted: Bools | bool = False,
) -> tuple[Floats, NDArray[np.int8]]:
    """The TAC and the last limit that changed it. In order: dead band, limits on change, floor, cap.

    `catch` reads the levels that are catches, where those are a share of what `level` gives. Where they are `lifted`,
    the dead band and the limits on change do not apply.
    """
    catch = catch or level
    tac, which = advice, np.full(advice.shape, NONE, np.int8)

    def bind(code: int, where: NDArray[np.bool_], value: Floats) -> None:
        nonlocal tac
        tac, which[where] = np.where(where, value, tac), code

    steady = ~np.broadcast_to(lifted, advice.shape)
    if settings.limits_above is not None:
        steady &= ~(level("ssb") < level(settings.limits_above))
    if settings.ignore_increase or settings.ignore_decrease:
        change = advice - last
        small = (change <= catch(settings.ignore_increase)) & (-change <= catch(settings.ignore_decrease))
        bind(DEAD_BAND, steady & small & (change != 0), last)
    if settings.max_increase is not None:
        highest = last * (1 + settings.max_increase)
        bind(UP, steady & (last > 0) & (tac > highest), highest)
    if settings.max_decrease is not None:
        lowest = last * (1 - settings.max_decrease)
        bind(DOWN, steady & (tac < lowest), lowest)
    if settings.floor is not None:
        bind(FLOOR, tac < catch(settings.floor), catch(settings.floor))
    if settings.cap is not None:
        bind(CAP, tac > catch(settings.cap), catch(settings.cap))
    return tac, which
