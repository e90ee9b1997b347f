"""The split of a Lowestoft stock's catch into landings and discards."""

from typing import NamedTuple

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Floats
from mse.importers.draft import rounded
from mse.importers.lowestoft.lowestoft_stock import Catch, Stock, nearest_years

_COLUMNS = {
    "lf": "landed_fraction",
    "ln": "landed_numbers",
    "lw": "landed_weight",
    "dn": "discarded_numbers",
    "dw": "discarded_weight",
}


class Split(NamedTuple):
    """Each is (year, age), without gaps."""

    retention: Floats
    landed_weight: Floats
    discard_weight: Floats

    @property
    def catch_weight(self) -> Floats:
        return self.retention * self.landed_weight + (1 - self.retention) * self.discard_weight


def read_split(stock: Stock, catch: Catch) -> Split | None:
    """None if the fleet's files show no discards."""
    given = _given(stock, catch)
    names = ", ".join(catch.files[role].name for role in given)
    retention = landed_share(given, catch.values)
    if retention is None or (retention == 1).all():
        suffix = f"_{catch.name}" * (len(stock.catches) > 1)
        table = stock.draft.table(f"landings_and_discards{suffix}", year=stock.years, age=stock.ages)
        for role, values in given.items():
            table.data(_COLUMNS[role], values)
        if given:
            why = "split no fleet's catch" if retention is None else "show no discards"
            stock.draft.note(f"{names} {why}, so all of {catch.origin} is landed. They are kept in {table.name}.")
        return None
    split = split_weights(given, retention, catch.weight)
    stock.draft.note(
        f"Catch is split into landings and discards by {names}, and all discards die. The fit takes all catch. As in "
        "ICES advice, a TAC counts all catch too, and FMSY maximises landings: see `tac` and `reference_points`."
    )
    _compare(stock, catch, split)
    return split


def split_weights(given: dict[str, Floats], retention: Floats, catch_weight: Floats) -> Split:
    landed = _weight(given.get("lw"), retention, given.get("dw"), catch_weight)
    discarded = _weight(given.get("dw"), 1 - retention, landed, catch_weight)
    return Split(retention, landed, discarded)


def _given(stock: Stock, catch: Catch) -> dict[str, Floats]:
    found = {}
    for role in [role for role in _COLUMNS if role in catch.files]:
        file = catch.files[role]
        try:
            found[role] = stock.given(file, catch.ages)
        except InputError as error:
            stock.draft.note(f"{file.name} is left out, as no fit needs it. At {error.place}: {error.problem}.")
    return found


def landed_share(given: dict[str, Floats], numbers: Floats) -> Floats | None:
    """Where nothing was caught, that of the nearest year; at an age that never was, 1."""
    caught = np.where(numbers > 0, numbers, np.nan)
    if "lf" in given:
        share = given["lf"] + 0 * caught
    elif "dn" in given:
        share = 1 - given["dn"] / caught
    elif "ln" in given:
        share = given["ln"] / caught
    else:
        return None
    share = np.where(np.abs(share - 1) < 1e-6, 1.0, share)  # what is left of rounding
    return np.nan_to_num(nearest_years(share.clip(0, 1)), nan=1.0)


def _weight(own: Floats | None, share: Floats, other: Floats | None, of_catch: Floats) -> Floats:
    """The mean weight of a share of the catch. A gap is filled so that it and the `other` make up the catch's."""
    rest = of_catch if other is None else np.where(other > 0, other, of_catch)
    implied = (of_catch - (1 - share) * rest) / np.where(share > 0, share, np.nan)
    found = np.where(implied > 0, implied, np.where(share > 0, of_catch, np.nan))
    found = nearest_years(found if own is None else np.where(own > 0, own, found))
    return np.where(np.isnan(found), of_catch, found)


def _compare(stock: Stock, catch: Catch, split: Split) -> None:
    ours, theirs = (np.nansum(catch.values * weight, axis=1) for weight in (split.catch_weight, catch.weight))
    ratios = ours[theirs > 0] / theirs[theirs > 0]
    if (np.abs(ratios - 1) > 0.001).any():
        stock.draft.note(
            f"Landings plus discards weigh {rounded(ratios.min(), 4):g} to {rounded(ratios.max(), 4):g} times as much "
            "as the catch weights give. The model's catch is the former."
        )
