"""An FLStock as an operating model with its history and, with FLIndices, as an assessment too."""

from dataclasses import replace

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Floats
from mse.importers.draft import Draft
from mse.importers.lowestoft.lowestoft_files import Survey, SurveyFile
from mse.importers.lowestoft.lowestoft_stock import assemble_stock
from mse.importers.lowestoft.sam_configuration import Configuration
from mse.importers.obstacles import Obstacles
from mse.importers.r_objects import as_lowestoft
from mse.importers.r_objects.flr_arrays import Quant, read_quant, read_range
from mse.importers.r_objects.given_history import put_given_history
from mse.importers.r_objects.given_stock import GivenFleet, GivenStock, filled
from mse.importers.r_objects.parts import Part
from mse.importers.results import Results
from mse.scenario.phrases import counted, spans

_BIOLOGY = {"m": "natural_mortality", "stock.wt": "weight", "mat": "maturity"}
_BIOLOGY |= {"harvest.spwn": "f_before_spawning", "m.spwn": "m_before_spawning"}
_ROLES = {"catch.n": "cn", "catch.wt": "cw", "stock.wt": "sw", "m": "nm", "mat": "mo", "harvest.spwn": "pf"}
_ROLES |= {"m.spwn": "pm", "landings.n": "ln", "landings.wt": "lw", "discards.n": "dn", "discards.wt": "dw"}
"""The Lowestoft file of each slot."""
_SHARES = ("mat", "harvest.spwn", "m.spwn")
_THOUSANDS = ("1000", "10^3", "1e3", "thousands", "thousand")
_MOST_VALUES = 8_000_000  # About what a table of 100 MB holds.
_TOTAL_BIOMASS = 5  # SAM's keyBiomassTreat.

Slots = dict[str, Quant]


def put_stock(draft: Draft, part: Part, surveys: list[Survey]) -> None:
    slots = _read_slots(part)
    f_ages = _f_ages(draft, part, slots["m"])
    has_history = np.isfinite(slots["stock.n"].values).any() and np.isfinite(slots["harvest"].values).any()
    if not has_history and not surveys:
        problem = "found no stock.n and harvest; expected an assessed stock, or its FLIndices too, to fit one"
        raise part.error(problem)
    if not has_history:
        draft.note("The stock has no stock.n and harvest, so the model is SAM's default, fitted to its data.")
        try:
            as_lowestoft.put_assessment_and_loop(_configuration(draft, slots, surveys, f_ages))
        except InputError as error:
            raise part.error(f"{error.file}: {error.problem}".removeprefix(": ")) from None
        return
    slots = _history(draft, slots)
    stock = replace(_given_stock(draft, slots, f_ages), surveys=surveys)
    put_given_history(draft, stock)
    draft.results = _results(stock, slots)
    if surveys:
        _add_assessment(draft, slots, surveys, f_ages)
    is_fitted = np.isclose(stock.caught(stock.fleets[0]), slots["catch.n"].values, rtol=0.005)
    if "assessment.toml" in draft.scenarios and is_fitted.mean() > 0.9:
        draft.notes.insert(
            1,
            "catch.n follows from stock.n and harvest, so it holds fitted values, or is taken as exact. "
            "assessment.toml will find almost no error in it, and UNDERSTATE the uncertainty.",
        )


def _read_slots(part: Part) -> Slots:
    """All on the same years, ages and sexes."""
    first = read_quant(part.slot("stock.n"))
    if first.ages is None or len(first.ages) < 2:
        raise first.part.error("found no ages, expected two or more")
    obstacles, slots = Obstacles(part.file), {"stock.n": first}
    for name in ("harvest", *_ROLES):
        with obstacles.gathering():
            own = slots[name] = read_quant(part.slot(name))
            if (own.years, own.ages, own.values.shape[2]) != (first.years, first.ages, first.values.shape[2]):
                raise own.part.error("found other years, ages or units than those of stock.n, expected the same")
    obstacles.refuse()
    iterations = max(own.values.shape[1] for own in slots.values())
    for own in slots.values():
        if own.values.shape[1] not in (1, iterations):
            obstacles.add(f"found {own.iterations} iterations, expected 1 or {iterations}", own.part.place)
    if (varying := sum(own.values.size for own in slots.values() if own.values.shape[1] > 1)) > _MOST_VALUES:
        problem = f"found {varying:,} values that differ between iterations, expected at most {_MOST_VALUES:,}"
        obstacles.add(f"{problem}; keep fewer iterations or years", first.part.place)
    harvest, weights = slots["harvest"], [slots[name] for name in ("stock.wt", "catch.wt")]
    if harvest.units.lower() not in ("f", "") and np.isfinite(harvest.values).any():
        obstacles.add(
            f"found the units {harvest.units!r}, expected 'f': rates of fishing mortality", harvest.part.place
        )
    if all(own.units for own in weights) and weights[0].units.lower() != weights[1].units.lower():
        problem = f"found the units {weights[1].units!r}, expected those of stock.wt, {weights[0].units!r}"
        obstacles.add(problem, weights[1].part.place)
    obstacles.refuse()
    return slots


def _f_ages(draft: Draft, part: Part, any_slot: Quant) -> list[int]:
    span, ages = read_range(part), any_slot.ages or range(0)
    if span.get("plusgroup") != ages[-1]:
        draft.note(f"The stock's last age, {ages[-1]}, is not its `plusgroup`. Here it is a plus group.")
    first, last = span.get("minfbar", np.nan), span.get("maxfbar", np.nan)
    if first in ages and last in ages and first <= last:
        return [int(first), int(last)]
    draft.note("minfbar and maxfbar are not among the stock's ages, so F is the mean over all: set population.f_ages.")
    return [ages[0], ages[-1]]


def _history(draft: Draft, slots: Slots) -> Slots:
    """The years in which most iterations have numbers and F, and the iterations that have them in all those years."""
    numbers, years = slots["stock.n"], np.array(slots["stock.n"].years)
    known = np.asarray(np.isfinite(numbers.values + slots["harvest"].values).all(axis=(2, 3)))
    found = np.flatnonzero(known.mean(axis=1) >= 0.5)
    if len(found) < 3 or (np.diff(found) > 1).any():
        problem = f"found numbers and F at every age in {spans(years[found]) or 'no year'}"
        raise numbers.part.error(f"{problem}, expected three or more years in a row, and no others")
    span = slice(found[0], found[-1] + 1)
    if len(found) < len(years):
        draft.note(f"Left out, since they lack stock.n or harvest: the years {spans(np.delete(years, found))}.")
    whole = np.asarray(known[span].all(axis=0))
    if not whole.any():
        raise numbers.part.error("found gaps in every iteration, expected numbers and F in all years of history")
    if not whole.all():
        draft.note(
            f"{counted(int((~whole).sum()), 'iteration')} of {len(whole)} lack stock.n or harvest, as failed fits do, "
            f"and are LEFT OUT, which may understate the uncertainty: {spans(np.flatnonzero(~whole) + 1)}."
        )

    def cut(own: Quant) -> Quant:
        values = own.values[span, whole] if own.values.shape[1] == len(whole) > 1 else own.values[span]
        return replace(own, years=own.years[span], values=values)

    return {name: cut(own) for name, own in slots.items()}


def _given_stock(draft: Draft, slots: Slots, f_ages: list[int]) -> GivenStock:
    obstacles, values = Obstacles(), {}
    for name in ("stock.n", "harvest", *_BIOLOGY, "catch.wt"):
        with obstacles.gathering():
            values[name] = _complete(draft, name, slots)
    obstacles.refuse()
    numbers = slots["stock.n"]
    if not slots["harvest"].units:
        draft.note("harvest has no units, and is taken to be F.")
    if not (values["stock.n"][..., 0].sum(axis=(0, 2)) > 0).all():
        raise numbers.part.error("found no recruits, expected some")
    landed, discarded, caught = (slots[name].values for name in ("landings.n", "discards.n", "catch.n"))
    total = np.where(np.isnan(discarded), caught, landed + discarded)
    share = landed / np.where(total > 0, total, np.nan)
    fleet = GivenFleet("fishery", values["harvest"], values["catch.wt"], share)
    fleet.landed_weight, fleet.discard_weight = slots["landings.wt"].values, slots["discards.wt"].values
    biology = {key: values[name] for name, key in _BIOLOGY.items()}
    if max(own.shape[1] for own in values.values()) == 1:
        draft.note("The stock has one iteration, so every replicate has the same history, without its uncertainty.")
    else:
        draft.note("Each iteration is a replicate. A run with more replicates uses them again, with new futures.")
    assert numbers.ages is not None
    return GivenStock(numbers.years, numbers.ages, f_ages, values["stock.n"], biology, [fleet], _units(draft, slots))


def _complete(draft: Draft, name: str, slots: Slots) -> Floats:
    own = slots[name]
    values = filled(own.values)
    if (gaps := np.isnan(own.values) & ~np.isnan(values)).any():
        years = spans(np.array(own.years)[gaps.any(axis=(1, 2, 3))])
        draft.note(f"{name} lacks values in {years}: each takes that of the nearest year at the same age.")
    if np.isnan(values).any() and name.endswith(".spwn"):
        draft.note(f"Where {name} has no value, it is taken to be 0.")
        values = np.nan_to_num(values)
    if np.isnan(values).any() and name == "catch.wt":
        draft.note("At ages where catch.wt has no value, stock.wt stands in.")
        values = np.where(np.isnan(values), np.nan_to_num(filled(slots["stock.wt"].values)), values)
    if name == "m":
        own.part.refuse(~((values > 0) & (values <= 20)), values, "a rate above 0 and at most 20")
    elif name in _SHARES:
        own.part.refuse(~((values >= 0) & (values <= 1)), values, "a share from 0 to 1")
    else:
        own.part.refuse(~(values >= 0), values, "a number of 0 or more")
    return values


def _units(draft: Draft, slots: Slots) -> tuple[str, str]:
    numbers, weight = slots["stock.n"].units, slots["stock.wt"].units
    if not (numbers and weight):
        draft.note("The stock does not give its units. They are taken to be thousands of fish and kg.")
    elif numbers.lower() not in _THOUSANDS or weight.lower() != "kg":
        return f"{numbers:.20} x {weight:.20}", numbers[:20]
    return "t", "thousands"


def _results(stock: GivenStock, slots: Slots) -> Results:
    catch = (slots["catch.n"].values * slots["catch.wt"].values).sum(axis=(2, 3))
    return Results(
        "FLR",
        "the slots of the stock" + ", in its first iteration" * (stock.numbers.shape[1] > 1),
        stock.years,
        ssb=stock.ssb[:, 0],
        recruits=stock.numbers[:, 0, :, 0].sum(axis=1),
        f=stock.mean_f(stock.f)[:, 0],
        catch={stock.fleets[0].name: catch[:, 0]},
        basis="FLR's catch is catch.n times catch.wt. Ours follows from numbers and F, so differs if that is data.",
        tolerance=0.005,
    )


def _configuration(draft: Draft, slots: Slots, surveys: list[Survey], f_ages: list[int]) -> Configuration:
    """SAM's default for the stock's data, over the years that have a catch."""
    catch = slots["catch.n"]
    caught = np.flatnonzero((catch.values > 0).any(axis=(1, 2, 3)))
    if catch.values.shape[2] > 1 or not caught.size or catch.ages is None:
        raise catch.part.error("found two sexes or no catch, expected the catch of both together")
    if any(slots[name].values.shape[1] > 1 for name in _ROLES):
        draft.note("Of data that differ between iterations, the first is taken.")
    files = {}
    for name, role in _ROLES.items():
        span = slice(caught[0], None if name in _BIOLOGY else caught[-1] + 1)
        values = slots[name].values[span, 0, 0]
        if np.isfinite(values).any() or role in ("cw", "nm", "mo"):
            files[role] = as_lowestoft.data_file(role, slots[name].part, catch.years[span], catch.ages, values)
    stock = assemble_stock(draft, files, {"fishery": files}, [SurveyFile("FLIndices", "", surveys, [])], False)
    sam = Configuration(stock, {})
    sam.f_ages = f_ages
    sam.treatments = np.where(sam.treatments < 0, -1, _TOTAL_BIOMASS)
    draft.note("The indices' index.var and plusgroup are not used: the fit estimates each survey's variance.")
    return sam


def _add_assessment(draft: Draft, slots: Slots, surveys: list[Survey], f_ages: list[int]) -> None:
    try:
        as_lowestoft.add_beside_history(draft, _configuration(Draft(draft.source), slots, surveys, f_ages))
    except InputError as error:
        draft.note(f"There is no assessment.toml. {error.file}: {error.problem}.")
        return
    draft.notes.insert(
        0,
        "mse.toml has the stock's own history. assessment.toml is SAM's default model for its catch.n and the "
        f"indices, NOT the model behind that history, and {as_lowestoft.REFITTED} is a closed loop on its fit.",
    )
