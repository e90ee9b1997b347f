"""ASAP's selectivity as curves, with its fixed values, bounds and penalties."""

from typing import Any

import numpy as np

from mse.base.types import Bools, Ints
from mse.importers.asap.asap_file import BY_AGE, LOGISTIC, Asap, Index, Selectivity
from mse.importers.asap.asap_work import Work, prior

_SMALLEST_SELECTIVITY = 1e-4


def put_blocks(work: Work, gear: str, blocks: Ints) -> None:
    """One curve for each run of years. A block applies to all ages, whichever ages the data are of."""
    asap = work.asap
    starts = np.flatnonzero(np.diff(blocks, prepend=-1))
    key = f"{gear}.selectivity"
    if len(starts) > 1:
        work.toml.section(key, "A curve from each of these years on. The values are where the fit starts.")
        work.toml.put("by", "year")
    for start in starts:
        year, block = asap.years[start], int(blocks[start])
        place = f"{key}.{year}" if len(starts) > 1 else key
        selectivity, is_aged = asap.selectivities[block], _is_aged(asap, block)
        given = dict(work.parameters)
        curve = _curve(work, place, selectivity, (1, asap.ages[-1]), is_aged)
        work.toml.put(str(year) if len(starts) > 1 else "selectivity", curve)
        if is_aged and selectivity.estimated.any():
            if block in work.curves:  # Its first use has the settings.
                work.parameters = given
            work.curves.setdefault(block, []).append(place)


def put_own(work: Work, gear: str, index: Index, is_aged: bool) -> None:
    work.toml.put("selectivity", _curve(work, f"{gear}.selectivity", index.selectivity, index.ages, is_aged))


def _is_aged(asap: Asap, block: int) -> bool:
    """Whether any fleet or index has age samples under a block."""
    for k, fleet in enumerate(asap.fleets):
        aged = (fleet.sample_size > 0) & (fleet.catch > 0) | (fleet.discards_sample_size > 0) & (fleet.discards > 0)
        for index in asap.indices:
            if index.used and index.has_ages and index.linked_fleet == k:
                aged = aged | (index.sample_size > 0) & (index.values > 0)
        if aged[fleet.blocks == block].any():
            return True
    return False


def _curve(work: Work, key: str, selectivity: Selectivity, ages: tuple[int, int], is_aged: bool) -> Any:
    if selectivity.estimated.any() and not is_aged:
        work.draft.note(f"{key} has no age samples, and stays at its starting values.")
    build = _free_curve if selectivity.option == BY_AGE else _logistic_curve
    return build(work, key, selectivity, ages, selectivity.estimated & is_aged)


def _free_curve(work: Work, key: str, selectivity: Selectivity, ages: tuple[int, int], estimated: Bools) -> Any:
    values, labels = selectivity.start, np.array(work.asap.ages)
    inside = work.within(ages)
    estimated = estimated & inside
    if not estimated.any():
        return values
    held = inside & ~estimated & (values > 0)
    anchor = int(np.argmax(np.where(held if held.any() else inside, values, -1)))
    if not held.any():
        work.draft.note(f"{key}: ASAP fixes no age. Here age {labels[anchor]} is fixed, to set the scale.")
    first = int(np.argmax(inside & (estimated | (values > 0))))
    values = np.maximum(values, np.where(estimated, 0.01, _SMALLEST_SELECTIVITY))
    if (selectivity.start[first : ages[1]] == 0)[~estimated[first : ages[1]]].any():
        work.draft.note(f"{key}: values fixed at 0 above the first selected age become {_SMALLEST_SELECTIVITY:g}.")
    if held.any():
        values = np.where(estimated, np.minimum(values, 1.0), values)
        work.parameters[key] = {"bounds": [_SMALLEST_SELECTIVITY, max(1.0, values.max())]}
    for i in range(first, ages[1]):
        penalty = prior(selectivity.start[i], selectivity.prior_sd[i])
        if i != anchor and (penalty or not estimated[i]):
            work.parameters[f"{key}.values[{labels[i]}]"] = {"prior": penalty} if estimated[i] else {"estimate": False}
    return {"curve": "free", "first_age": labels[first], "values": values[first : ages[1]], "fixed": labels[anchor]}


def _logistic_curve(work: Work, key: str, selectivity: Selectivity, ages: tuple[int, int], estimated: Bools) -> Any:
    """ASAP's slope parameters are the inverses of ours, which leaves a lognormal penalty as it is."""
    names = ("at50", "slope", "falling_at50", "falling_slope")[: len(selectivity.start)]
    values = [1 / value if "slope" in name else value for name, value in zip(names, selectivity.start, strict=True)]
    oldest = work.asap.ages[-1]
    for name, value, free, sd in zip(names, values, estimated, selectivity.prior_sd, strict=True):
        bounds = [min(1 / oldest, value), max(50.0, value)] if "slope" in name else [0.0, max(float(oldest), value)]
        settings = {"bounds": bounds, "prior": prior(value, sd)} if free else {"estimate": False}
        work.parameters[f"{key}.{name}"] = settings
    if selectivity.option == LOGISTIC:
        work.draft.note(
            "A logistic selectivity tends to 1, where ASAP scales it to reach 1 at the last age. That changes the "
            "meaning of q and of F at a selectivity of 1, and so of any penalty on them."
        )
    return {"curve": "logistic" if selectivity.option == LOGISTIC else "double_logistic"} | dict(
        zip(names, values, strict=True)
    )
