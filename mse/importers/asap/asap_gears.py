"""ASAP's fleets and indices, with their data."""

import numpy as np

from mse.base.types import Bools, Floats
from mse.importers import closed_loop
from mse.importers.asap import asap_selectivity
from mse.importers.asap.asap_file import Fleet
from mse.importers.asap.asap_work import Work
from mse.importers.draft import TidyTable


def put_fleet(work: Work, fleet: Fleet) -> None:
    asap, toml, note = work.asap, work.toml, work.draft.note
    name = work.name(fleet.name)
    totals = work.draft.table(f"fleet_{name}", year=asap.years)
    at_age = work.draft.table(f"fleet_{name}_at_age", year=asap.years, age=asap.ages)
    toml.section(f"fleets.{name}")
    toml.put("weight", at_age.quantity("weight", work.weighed(name, fleet.weight)))
    toml.put("f_max", asap.f_max)
    _put_retention(work, name, fleet, at_age)
    asap_selectivity.put_blocks(work, f"fleets.{name}", fleet.blocks)
    toml.section(f"fleets.{name}.catch")
    if (fleet.catch < 0).any():
        note(f"{name}: the negative catch of {work.years_where(fleet.catch < 0)} is taken as missing.")
    toml.put("observed", totals.data("catch", np.where(fleet.catch < 0, np.nan, fleet.catch)))
    toml.put("cv", totals.quantity("cv", _where_sampled(fleet.catch_cv, fleet.catch > 0)))
    toml.put("weight", fleet.catch_lambda if fleet.catch_lambda != 1 else None, "ASAP's lambda.")
    sizes = np.where(fleet.catch > 0, fleet.sample_size, 0.0)
    ages, sizes = _composition(work, name, fleet.catch_at_age, sizes, fleet.ages)
    _put_ages(work, f"fleets.{name}.ages", ages, sizes, totals, at_age)
    if (fleet.discards > 0).any() and _discards_die(work, fleet):
        _put_discards(work, name, fleet, totals, at_age)
    elif (fleet.discards > 0).any():
        note(f"{name}: its discards are left out, since in ASAP it releases no fish that die.")
    if not fleet.directed:
        note(f"{name} is not a directed fleet in ASAP's projections. Here it takes its share of the TAC.")


def _discards_die(work: Work, fleet: Fleet) -> bool:
    return bool(fleet.release[:, work.within(fleet.ages)].any()) and fleet.release_mortality > 0


def _put_retention(work: Work, name: str, fleet: Fleet, at_age: TidyTable) -> None:
    """Outside a fleet's range of ages, ASAP's fish die as its selectivity says, but are in none of its data."""
    inside, toml = work.within(fleet.ages), work.toml
    if inside.all() and not fleet.release.any():
        return
    dying = 1 - fleet.release + fleet.release * fleet.release_mortality
    toml.put("retention", at_age.quantity("retention", (1 - fleet.release) * inside))
    mortality = np.where(inside, fleet.release_mortality, dying)
    toml.put("discard_mortality", at_age.quantity("discard_mortality", mortality))
    if fleet.release.any():
        weight = work.weighed(f"The discards of {name}", fleet.discard_weight, zero_is_missing=False)
        toml.put("discard_weight", at_age.quantity("discard_weight", weight * inside))
    if not inside.all():
        work.draft.note(
            f"{name}'s catch is of ages {fleet.ages[0]}-{fleet.ages[1]} only, but in ASAP it kills fish of the other "
            "ages too. Here it discards those, so they are in neither its catch nor a TAC."
        )


def _put_discards(work: Work, name: str, fleet: Fleet, totals: TidyTable, at_age: TidyTable) -> None:
    toml, released = work.toml, (fleet.release > 0) & work.within(fleet.ages)
    seen = (fleet.discards > 0) & released.any(axis=1)
    toml.section(f"fleets.{name}.discards", "ASAP's dead discards, divided by the release mortality.")
    toml.put("observed", totals.data("discards", np.where(seen, fleet.discards / fleet.release_mortality, np.nan)))
    toml.put("cv", totals.quantity("discards_cv", _where_sampled(fleet.discards_cv, seen)))
    toml.put("likelihood", "lognormal")
    toml.put("weight", fleet.discards_lambda if fleet.discards_lambda != 1 else None, "ASAP's lambda.")
    sizes = np.where(seen, fleet.discards_sample_size, 0.0)
    ages, sizes = _composition(work, f"The discards of {name}", fleet.discards_at_age, sizes, fleet.ages)
    # ASAP passes over the fish of ages that are never released, and so over their part of the sample.
    counted_share = np.nansum(ages * released, axis=1) / np.maximum(np.nansum(ages, axis=1), 1e-300)
    sizes = sizes * counted_share
    ages = np.where((sizes > 0)[:, None] & work.within(fleet.ages), ages * released, np.nan)
    _put_ages(work, f"fleets.{name}.discard_ages", ages, sizes, totals, at_age, "discard_")


def _put_ages(
    work: Work, key: str, ages: Floats, sizes: Floats, totals: TidyTable, at_age: TidyTable, prefix: str = ""
) -> None:
    if sizes.any():
        work.toml.section(key)
        work.toml.put("observed", at_age.data(f"{prefix}numbers", ages))
        work.toml.put("sample_size", totals.quantity(f"{prefix}sample_size", _where_sampled(sizes, sizes > 0)))


def _where_sampled(values: Floats, sampled: Bools) -> Floats:
    """Years without data take the latest value before them, which is what a closed loop carries on with."""
    if not sampled.any():
        return values
    known = np.flatnonzero(sampled)
    return values[known[np.maximum(np.searchsorted(known, np.arange(len(values)), side="right") - 1, 0)]]


def _composition(work: Work, name: str, at_age: Floats, sizes: Floats, ages: tuple[int, int]) -> tuple[Floats, Floats]:
    """The samples that ASAP fits, and their sizes; NaN and 0 in the other years."""
    counts = np.where(work.within(ages), at_age, 0.0)
    usable = (sizes > 0) & (counts >= 0).all(axis=1) & (counts > 0).any(axis=1)
    if (lost := ~usable & (counts > 0).any(axis=1)).any():
        cause = "no total, no sample size or a negative value"
        work.draft.note(f"{name}: the ages of {work.years_where(lost)} are left out, having {cause}.")
    return np.where(usable[:, None], counts, np.nan), np.where(usable, sizes, 0.0)


def put_survey(work: Work, position: int) -> None:
    asap, toml, index = work.asap, work.toml, work.asap.indices[position]
    name, sampled = work.name(index.name), index.values > 0
    work.surveys[name] = position
    totals = work.draft.table(f"survey_{name}", year=asap.years)
    at_age = work.draft.table(f"survey_{name}_at_age", year=asap.years, age=asap.ages)
    toml.section(f"surveys.{name}")
    _put_time(work, name, index.month)
    toml.put("measures", "biomass" if index.in_biomass else "numbers")
    if index.in_biomass:
        toml.put("weight", at_age.quantity("weight", work.weighed(name, index.weight, zero_is_missing=False)))
    toml.put("selected_ages", index.ages if index.ages != (1, asap.ages[-1]) else None)
    counts = index.at_age * index.has_ages
    if index.ages_in_biomass and index.has_ages:
        work.draft.note(f"{name}: its proportions at age are turned from biomass into numbers.")
        counts = counts / np.maximum(work.weighed(name, index.weight), 1e-30)
    ages, sizes = _composition(work, name, counts, np.where(sampled, index.sample_size, 0.0), index.ages)
    if index.linked_fleet is None:
        asap_selectivity.put_own(work, f"surveys.{name}", index, bool(sizes.any()))
    else:
        asap_selectivity.put_blocks(work, f"surveys.{name}", asap.fleets[index.linked_fleet].blocks)
    toml.section(f"surveys.{name}.index")
    toml.put("observed", totals.data("index", np.where(sampled, index.values, np.nan)))
    toml.put("cv", totals.quantity("cv", _where_sampled(index.cv, sampled)))
    toml.put("weight", index.index_lambda if index.index_lambda != 1 else None, "ASAP's lambda.")
    closed_loop.put_sampling(toml, work.draft, name, asap.years, sampled)
    _put_ages(work, f"surveys.{name}.ages", ages, sizes, totals, at_age)
    if sizes.any():
        closed_loop.put_sampling(toml, work.draft, name, asap.years, sampled)


def _put_time(work: Work, name: str, month: float) -> None:
    time = (month - 1) / 12
    if month == -1:
        work.draft.note(f"{name} follows the mean abundance of the year in ASAP, and here that of mid-year.")
        work.toml.put("time", 0.5)
    elif month < 1:
        work.draft.note(f"{name}: as in ASAP, its month of {month:g} lies before the year begins. January is 1.")
        work.toml.put("m_before", time)
        work.toml.put("f_before", time)
    else:
        work.toml.put("time", time)
