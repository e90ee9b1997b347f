"""Banking and borrowing: fleets move a share of the TAC between years.

    quota(y) = TAC(y) + share(y) TAC(y) - share(y - 1) TAC(y - 1)

The TAC itself stays as it was set, so limits on change never see these transfers.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mse.base.types import Bools, Floats
from mse.management.advice import Region
from mse.management.settings import Banking

_HIGHEST_F = 3.0


class Accounts:
    """What the fleets of each region owe. Arrays are (replicate, region)."""

    def __init__(self, settings: Sequence[Banking | None], replicates: int) -> None:
        self._settings = settings
        self._stopped = np.zeros((replicates, len(settings)), bool)
        self._owed: dict[int, Floats] = {}
        """After each year of advice. A revision settles its year again."""
        self.is_used = any(own is not None for own in settings)
        self.in_forecasts = np.array([own is not None and own.in_forecasts for own in settings])

    def review(self, regions: Sequence[Region], tac: Floats) -> None:
        """With each advice, find where transfers stop. Where the fit failed, things stay as they were."""
        for i, (own, region) in enumerate(zip(self._settings, regions, strict=True)):
            if own is not None and own.stop_below is not None:
                stops = _stops(own, own.stop_below, region, tac[:, i, None])[:, 0]
                self._stopped[:, i] = np.where(region.view.usable, stops, self._stopped[:, i])

    def settle(self, tac: Floats, years_since_first_advice: int) -> Floats:
        """This year's quota. A debt that the TAC cannot cover is carried on."""
        cycles = [[0.0] if own is None else own.shares for own in self._settings]
        shares = np.array([cycle[years_since_first_advice % len(cycle)] for cycle in cycles])
        borrowed = np.where(self._stopped, 0.0, shares * tac)
        balance = tac + borrowed - self._owed.get(years_since_first_advice - 1, 0.0)
        self._owed[years_since_first_advice] = borrowed + np.maximum(-balance, 0.0)
        return np.maximum(balance, 0.0)


def _stops(settings: Banking, stop_below: float | str, region: Region, tac: Floats) -> Bools:
    is_low = region.level("ssb") < region.level(stop_below)
    view = replace(region.view)  # a copy, which may forget the F that the rule advised
    rates = []
    if settings.if_f_above is not None:
        rates.append(view.level(settings.if_f_above))
    if settings.if_next_ssb_below is not None:
        rates.append(view.f_leaving(region.level(settings.if_next_ssb_below), view.level(_HIGHEST_F)))
    if not rates:
        return is_low
    return is_low & np.any([tac > region.share * view.catch_at(f) * (1 + 1e-9) for f in rates], axis=0)
