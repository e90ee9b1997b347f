"""An ICES Lowestoft folder as SAM's assessment of it, and a closed loop conditioned on that."""

from pathlib import Path
from typing import Any

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Bools, Floats, Ints
from mse.importers import closed_loop
from mse.importers.draft import Draft, TidyTable, Toml, rounded
from mse.importers.lowestoft.lowestoft_discards import Split, read_split
from mse.importers.lowestoft.lowestoft_files import BOUNDS, BY_YEAR, DataFile
from mse.importers.lowestoft.lowestoft_folder import ROLES, Contents, find_configuration, find_contents
from mse.importers.lowestoft.lowestoft_stock import Catch, Index, Stock, read_stock
from mse.importers.lowestoft.sam_configuration import Configuration
from mse.importers.lowestoft.sam_file import read_entries
from mse.importers.lowestoft.sam_results import results_beside
from mse.importers.lowestoft.sam_scope import fishing_rows, refuse_what_we_lack
from mse.importers.lowestoft.sam_settings import CURVES, Settings
from mse.importers.obstacles import Obstacles
from mse.importers.results import Results
from mse.scenario.phrases import counted, spans

_MEASURES = {0: "ssb", 2: "biomass", 5: "biomass", 6: "numbers"}
"""By keyBiomassTreat."""
_SELECTIVITY_YEARS = 5


def convert(path: Path) -> Draft:
    path, configuration_file = find_configuration(path)
    entries = read_entries(configuration_file) if configuration_file else {}
    obstacles = Obstacles()
    with obstacles.gathering():
        refuse_what_we_lack(entries)
    try:
        contents = find_contents(path, fishing_rows(entries))
    except InputError as error:
        obstacles.add(error.problem, error.place, error.file)
        obstacles.refuse()
    draft = Draft(f"the Lowestoft files in {contents.folder.resolve().name}")
    stock = read_stock(contents, draft, bool(entries), obstacles)
    sam = Configuration(stock, entries)
    totals = put_assessment(stock, sam)
    _note_model(stock, sam, configuration_file)
    draft.results = results_beside(contents.folder, sam.f_ages, draft, is_configured=bool(entries))
    _left_out(stock, contents, configuration_file)
    put_closed_loop(stock, sam, totals)
    return draft


def put_assessment(stock: Stock, sam: Configuration) -> list[Floats]:
    """Write assessment.toml and its tables into the stock's draft. Returns each fleet's total catch by year."""
    draft = stock.draft
    settings = Settings(sam)
    toml = draft.scenarios["assessment.toml"] = Toml(
        f"A state-space assessment from {draft.source}: mse fit assessment.toml -o fit.nc. NOTES.md lists what the "
        "import simplified. The values of estimated keys, such as each sd, are where the fit starts."
    )
    toml.section("units", "Labels only. The format's custom is thousands of fish and weights in kg.")
    toml.put("biomass", "t")
    toml.put("numbers", "thousands")
    splits = [read_split(stock, catch) for catch in stock.catches]
    totals = [_total_catch(stock, catch) for catch in stock.catches]
    _population(toml, stock, sam)
    _recruitment(toml, stock, sam)
    settings.process_errors()
    for row, total in enumerate(totals):
        _fleet(toml, stock, settings, row, total, splits[row])
    for row, index in enumerate(stock.indices, sam.fleets):
        _survey(toml, stock, settings, row, index)
    if any(splits):
        toml.section("tac")
        toml.put("counts", "all_catch", 'As ICES advice does. Or "landings".')
        toml.section("reference_points")
        toml.put("maximise", "landings", "The yield behind FMSY, as in ICES.")
    settings.put(toml)
    surveys = len([index for index in stock.indices if index.seen.any()])
    draft.summary = (
        f"years {spans(stock.years)}, ages {spans(stock.ages)}, {counted(sam.fleets, 'fleet')}, "
        f"{counted(surveys, 'survey')}"
    )
    return totals


def put_closed_loop(stock: Stock, sam: Configuration, totals: list[Floats]) -> None:
    caught = range(stock.years[0], max(catch.years.stop for catch in stock.catches))
    closed_loop.from_assessment(
        stock.draft,
        stock.years,
        sum(closed_loop.recent_catch(total) for total in totals),
        has_curve=CURVES[sam.recruitment] != "mean",
        selectivity_years=caught[-_SELECTIVITY_YEARS:],
    )
    early = [index.name for index in stock.indices if (index.values[len(caught) :] > 0).any()]
    lags = f", and lag = 0 to the index of each survey that runs past the catch ({', '.join(early)})" if early else ""
    stock.draft.note(
        "In the closed loop, a TAC rests on all data up to the year before. For the timing of ICES advice, add "
        f"management_lag = 1 to every procedure{lags}."
    )


def _population(toml: Toml, stock: Stock, sam: Configuration) -> None:
    table = stock.draft.table("biology", year=stock.years, age=stock.ages)
    toml.section("population")
    toml.put("years", [stock.years[0], stock.years[-1]])
    toml.put("ages", [stock.ages[0], stock.ages[-1]], "The last is a plus group.")
    toml.put(
        "f_ages", sam.f_ages, "fbarRange." if "fbarRange" in sam.entries else "SAM's default. Set the stock's own."
    )
    if "sw" not in stock.files:
        stock.draft.note("There is no file of stock weights: the catch weights stand in.")
        toml.put("weight", table.quantity("weight", np.mean([catch.weight for catch in stock.catches], axis=0)))
    keys = {"sw": "weight", "nm": "natural_mortality", "mo": "maturity", "pf": "f_before_spawning"}
    keys |= {"pm": "m_before_spawning", "fec": "fecundity", "female": "proportion_female"}
    for role, key in keys.items():
        if role in stock.files:
            toml.put(key, table.quantity(key, stock.biology(role)), stock.files[role].name)
        elif role in ("pf", "pm"):
            stock.draft.note(f"There is no file of {ROLES[role].what}: it is taken to be 0.")
    toml.put("ssb_includes_males", True if "female" in stock.files else None)
    toml.put("survival_sd", 0.2)
    toml.put("survival_bias_correction", "mean" if sam.are_means[1] else "median")


def _recruitment(toml: Toml, stock: Stock, sam: Configuration) -> None:
    """A curve starts through a rough guess at the usual recruits and SSB."""
    numbers = sum(np.nan_to_num(catch.values) for catch in stock.catches)
    recruits = 5 * float(np.max(numbers, axis=1).mean())
    ssb = 3 * sum(np.nansum(catch.values * catch.weight) for catch in stock.catches) / len(stock.years) or recruits
    curve = CURVES[sam.recruitment]
    toml.section("recruitment")
    toml.put("curve", curve)
    if curve == "mean":
        toml.put("r0", rounded(recruits))
    else:
        toml.put("alpha", rounded(2 * recruits / ssb))
        toml.put("beta", rounded((2 if curve == "hockey_stick" else 1) / ssb))
    toml.put("sigma", 0.6)
    if sam.recruitment:
        toml.put("bias_correction", "mean" if sam.are_means[0] else "median")


def _fleet(toml: Toml, stock: Stock, settings: Settings, row: int, total: Floats, split: Split | None) -> None:
    catch = stock.catches[row]
    key = f"fleets.{catch.name}"
    suffix = f"_{catch.name}" if len(stock.catches) > 1 else ""
    at_age = stock.draft.table(f"catch_at_age{suffix}", year=stock.years, age=stock.ages)
    totals = stock.draft.table(f"catch{suffix}", year=stock.years)
    has_f = settings.sam.has_f[row]
    if (deleted := catch.seen & ~has_f).any():
        ages = spans(np.array(stock.ages)[deleted])
        stock.draft.note(f"{catch.origin}: as in SAM, the catch at ages without F ({ages}) is not fitted.")
    observed = at_age.data("numbers", _observed(stock, settings, row))
    toml.section(key, "" if split else "Landings and discards together.")
    toml.put("weight", at_age.quantity("weight", split.landed_weight if split else catch.weight))
    if split:
        toml.put("retention", at_age.quantity("retention", split.retention))
        toml.put("discard_weight", at_age.quantity("discard_weight", split.discard_weight))
        toml.put("data.counts", "all_catch", "Its data are of landings and discards together.")
    _put_selected(toml, stock, has_f)
    toml.put("f_walk", settings.f_walk(row, f"{key}.f_walk"))

    toml.section(f"{key}.catch", "The sum over ages of numbers times weight.")
    toml.put("observed", totals.data("catch", total))
    is_bounded = _reported_totals(toml, stock, totals, total) if not suffix else np.zeros(len(total), bool)
    if is_bounded.any():
        toml.put("sd", 0.05)
    else:
        toml.put("weight", 0, "The fit takes the numbers at age.")

    toml.section(f"{key}.catch_at_age", f"{catch.origin}. A zero is missing.")
    toml.put("observed", observed)
    for name, value in _errors(settings, row, f"{key}.catch_at_age", at_age).items():
        toml.put(name, value)
    scales = _own_scales(stock, settings.sam, is_bounded) | settings.sam.scales
    toml.put("scaled_years", settings.scaled_years(row, f"{key}.catch_at_age", scales))


def _errors(settings: Settings, row: int, key: str, table: TidyTable) -> dict[str, Any]:
    """With weights on the observations, the sd is a table."""
    errors = settings.errors(row, key)
    factors = settings.sam.sources[row].sd_factors
    if factors is not None:
        errors["sd"] = table.data("sd", errors["sd"] * (factors if "age" in table.axes else factors[:, 0]))
    return errors


def _own_scales(stock: Stock, sam: Configuration, chosen: Bools) -> dict[int, Ints]:
    """A new scale for each chosen year."""
    first = max((keys.max() for keys in sam.scales.values()), default=0) + 1
    return {stock.years[t]: np.full(len(stock.ages), first + t) for t in np.flatnonzero(chosen)}


def _put_selected(toml: Toml, stock: Stock, selected: Bools) -> None:
    first, last = np.flatnonzero(selected)[[0, -1]]
    if not selected[first:last].all():
        toml.put("selectivity", selected.astype(float))
    if not (selected[0] and selected[-1]):
        toml.put("selected_ages", [stock.ages[first], stock.ages[last]])


def _observed(stock: Stock, settings: Settings, row: int) -> Floats:
    """Where the variance follows the prediction, a cell that is missing within the block counts: it is 0."""
    source = stock.sources[row]
    values = source.values
    if zeros := (values == 0).sum():
        stock.draft.note(f"{source.origin}: as in SAM, the fit takes {counted(zeros, 'zero')} as missing.")
    if settings.is_linked(row):
        values = np.where(
            np.outer(np.isin(stock.years, source.years), settings.sam.in_block[row]), np.nan_to_num(values), np.nan
        )
    elif isinstance(source, Index):
        values = np.where(values > 0, values, np.nan)
    kept = settings.counted(row) if isinstance(source, Index) else settings.sam.has_f[row]
    return values if source.ages is None else np.where(kept, values, np.nan)


def _total_catch(stock: Stock, catch: Catch) -> Floats:
    """Missing in years that lack an age which usually matters, and where it is 0, which would be a closure."""
    products = np.nan_to_num(catch.values * catch.weight)
    gaps = np.isnan(catch.values)
    usual = products.sum(axis=0) / np.maximum((~gaps).sum(axis=0), 1)
    unknown = ~products.any(axis=1) | (gaps @ usual > 0.01 * usual.sum())
    if unknown.any():
        stock.draft.note(
            f"{catch.origin}: the catch of {stock.years_where(unknown)} is missing, in whole or in part. F walks on "
            "through those years."
        )
    return np.where(unknown, np.nan, products.sum(axis=1))


def _reported_totals(toml: Toml, stock: Stock, table: TidyTable, total: Floats) -> Bools:
    """Returns the years with bounds on catch."""
    is_bounded = np.zeros(len(total), bool)
    for file in filter(None, map(stock.files.get, ("ct", "la"))):
        given = stock.by_year(file.name, file.years, file.block.values)
        if file.code == BOUNDS and file is stock.files.get("ct"):
            file.block[:, 1].refuse(file.block.values[:, 1] < file.block.values[:, 0], "the lower bound or more")
            is_bounded = (given[:, 0] > 0) & (given[:, 1] > given[:, 0])
            given[~is_bounded] = np.nan
            toml.put("lower", table.data("lower", given[:, 0]), file.name)
            toml.put("upper", table.data("upper", given[:, 1]))
            stock.draft.note(
                f"{file.name} gives bounds on the total catch, which SAM lacks. The fit takes them as they stand, and "
                "estimates a scale for the catch at age of each year that has them."
            )
        else:
            table.data("reported_catch" if file is stock.files.get("ct") else "reported_landings", given[:, 0])
            _compare_totals(stock, file, given[:, 0], total)
    return is_bounded


def _compare_totals(stock: Stock, file: DataFile, reported: Floats, total: Floats) -> None:
    if file.code != BY_YEAR:
        stock.draft.note(f"{file.name} does not have the format code of yearly totals, 5. Its first column is kept.")
    both = (reported > 0) & (total > 0)
    ratios = total[both] / reported[both]
    agreement = (
        f" Numbers times weights are {rounded(ratios.min()):g} to {rounded(ratios.max()):g} times as much."
        if both.any()
        else ""
    )
    stock.draft.note(f"{file.name} is kept in catch.csv but not fitted.{agreement}")


def _survey(toml: Toml, stock: Stock, settings: Settings, row: int, index: Index) -> None:
    if not index.seen.any():
        stock.draft.note(f"{index.origin} has no value within the model's years and ages, and is left out.")
        return
    key = f"surveys.{index.name}"
    values = _observed(stock, settings, row)
    plus_group = None
    toml.section(key, f"{index.origin}, divided by effort.")
    if index.ages is None:
        _put_measure(toml, stock, settings.sam, row, index)
        table = stock.draft.table(f"survey_{index.name}", year=stock.years)
        observed = table.data("index", values[:, 0])
    else:
        selected = settings.counted(row)
        last = index.ages[-1]
        if settings.sam.plus_groups[row] and last < stock.ages[-1] and selected[last - stock.ages[0]]:
            plus_group = last
            selected = np.logical_or.accumulate(selected)
        _put_time(toml, stock, index)
        toml.put("measures", "numbers")
        _put_selected(toml, stock, selected)
        table = stock.draft.table(f"survey_{index.name}", year=stock.years, age=stock.ages)
        observed = table.data("index", values)
    settings.catchability(row, key)
    toml.section(f"{key}.index")
    toml.put("observed", observed)
    toml.put("by_age", True if index.ages is not None else None)
    toml.put("plus_group", plus_group)
    for name, value in _errors(settings, row, f"{key}.index", table).items():
        toml.put(name, value)
    closed_loop.put_sampling(toml, stock.draft, index.name, stock.years, (values > 0).sum(axis=1) > 0)


def _put_time(toml: Toml, stock: Stock, index: Index) -> None:
    if index.season[0] != index.season[1]:
        stock.draft.note("As in SAM, each survey takes place at the middle of its season.")
    toml.put("time", sum(index.season) / 2)


def _put_measure(toml: Toml, stock: Stock, sam: Configuration, row: int, index: Index) -> None:
    """What an index without ages follows."""
    treatment = sam.treatments[row]
    if index.counts_eggs and not sam.entries:
        stock.draft.note(f"{index.origin} has no ages, and is taken as an index of egg production.")
        _put_time(toml, stock, index)
        toml.put("measures", "eggs")
        return
    toml.put("measures", _MEASURES[treatment])
    if treatment == 0:
        stock.draft.note(f"{index.origin} is an index of SSB. As in SAM, that is at spawning, whatever its dates.")
        toml.put("at_spawning", True)
    elif treatment == 2:
        [catch] = stock.catches
        table = stock.draft.table(f"weight_{index.name}", year=stock.years, age=stock.ages)
        toml.put("time", 0.5, "SAM takes exploitable biomass at mid-year, with the catch's weights.")
        toml.put("selectivity_of", catch.name)
        toml.put("weight", table.quantity("weight", catch.weight))
    else:
        _put_time(toml, stock, index)


def _note_model(stock: Stock, sam: Configuration, file: Path | None) -> None:
    if file is None:
        model = (
            "There is no model.cfg, so the model is SAM's default, which is seldom the stock's own. Every F, in rules "
            f"too, is the mean over ages {sam.f_ages[0]}-{sam.f_ages[1]}, by SAM's rule: set population.f_ages, or "
            "import with the stock's model.cfg."
        )
    else:
        model = (
            f"The model is that of {file.name}. What a script does in R is not in that file: weights on observations, "
            "parameters that are held, and changes to the data."
        )
    stock.draft.notes.insert(0, f"{model} Units are taken to be thousands of fish and kg.")
    if file and sam.fleets > 1:
        stock.draft.note(f"The rows of {file.name} are taken to be {', '.join(each.origin for each in stock.sources)}.")


def _left_out(stock: Stock, contents: Contents, configuration_file: Path | None) -> None:
    draft = stock.draft
    if contents.absent:
        draft.note(f"The index lists files that are not there: {', '.join(contents.absent)}.")
    if sums := [file.name for file in contents.unused if contents.fleets and "sum" in file.name.lower()]:
        draft.note(f"The model cannot fit catch summed over fleets, and so lacks the catch of {', '.join(sums)}.")
    if contents.unused:
        draft.note(f"Left out, as data with no known part: {', '.join(file.name for file in contents.unused)}.")
    compared = draft.results.file if isinstance(draft.results, Results) else None
    if others := [file.name for file in contents.others if file != configuration_file and file.name != compared]:
        draft.note(f"Other files, not read: {', '.join(others[:50])}.")
