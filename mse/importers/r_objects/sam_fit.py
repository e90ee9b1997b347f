"""A SAM fit as our assessment with its configuration or, where we lack its options, as a given history."""

from collections.abc import Iterator

import numpy as np

from mse.base.errors import InputError
from mse.importers.draft import Draft
from mse.importers.lowestoft.lowestoft_files import DataFile, SurveyFile
from mse.importers.lowestoft.lowestoft_stock import Stock, assemble_stock
from mse.importers.lowestoft.sam_configuration import Configuration
from mse.importers.lowestoft.sam_scope import what_we_lack
from mse.importers.r_objects import as_lowestoft
from mse.importers.r_objects.given_history import put_given_history
from mse.importers.r_objects.parts import Part
from mse.importers.r_objects.sam_history import given_stock
from mse.importers.r_objects.sam_object import CATCH, MODELLED, SURVEY_AT_AGE, SURVEY_WITHOUT_AGES, SamFit

_OF_STOCK = {"stockMeanWeight": "sw", "natMor": "nm", "propMat": "mo", "propF": "pf", "propM": "pm"}
_OF_CATCH = {"catchMeanWeight": "cw", "landFrac": "lf", "landMeanWeight": "lw", "disMeanWeight": "dw"}
"""The Lowestoft file of each table."""
_BIOLOGY_MODELS = [switch for switch, _ in MODELLED.values()]
_UNITS = "Units are taken to be thousands of fish and kg."


def convert(part: Part, source: str) -> Draft:
    fit = SamFit(part)
    draft = Draft(source)
    history = given_stock(draft, fit)
    draft.results = fit.results()
    sam, lacks = _configuration(fit, source)
    modelled = [switch for switch in _BIOLOGY_MODELS if fit.switch(switch)]
    if sam and not modelled:
        results, draft = draft.results, sam.stock.draft
        as_lowestoft.put_assessment_and_loop(sam)
        draft.results = results
        opening = "The model is that of the fit's conf, with its data and their weights."
    else:
        put_given_history(draft, history)
        lacks = [f"{switch}: a model for biology" for switch in modelled] + lacks
        opening = (
            f"mse cannot refit this model ({'; '.join(lacks)}). So mse.toml has SAM's estimates as its history, and a "
            "shortcut in place of the assessment."
        )
    if sam and modelled:
        as_lowestoft.add_beside_history(draft, sam)
        opening += (
            " assessment.toml is the rest of the model, with SAM's estimates of that biology as if they were known. "
            f"{as_lowestoft.REFITTED} draws all of history from its fit, and refits it in the loop."
        )
    draft.notes.insert(0, f"{opening} {_UNITS}")
    if part["opt"]["convergence"].exists and part["opt"]["convergence"].numbers().any():
        draft.notes.insert(0, "SAM's optimiser did NOT report convergence for this fit.")
    return draft


def _configuration(fit: SamFit, source: str) -> tuple[Configuration | None, list[str]]:
    """Our model of it but for its models of biology, or else why there is none."""
    entries = {key: entry for key, entry in fit.entries().items() if key not in _BIOLOGY_MODELS}
    try:
        lacks = [what for _, what in what_we_lack(entries)] + list(_beyond_the_configuration(fit))
        if lacks:
            return None, lacks
        sam = Configuration(_stock(fit, Draft(source)), entries)
        lacks = list(_add_weights(fit, sam))
        return None if lacks else sam, lacks
    except InputError as error:
        return None, [f"{error.file}: {error.problem}".removeprefix(": ")]


def _beyond_the_configuration(fit: SamFit) -> Iterator[str]:
    for kind in sorted(set(fit.types) - {CATCH, SURVEY_AT_AGE, SURVEY_WITHOUT_AGES}):
        yield f"data of fleet type {kind}"
    if fit.catches != list(range(len(fit.catches))):
        yield "a catch that follows a survey"
    shares = [fit.by_year("propF", k) for k in range(len(fit.catches))]
    if not all(np.array_equal(own, shares[0], equal_nan=True) for own in shares):
        yield "a share of F before spawning that differs by fleet"
    if fit.data["corList"].value.content:
        yield "given correlations of observations"
    fitted = fit.part["opt"]["par"]
    free = fitted.named_numbers() if fitted.exists else {}
    for name, part in fit.estimates.elements() if free else ():
        is_fixed_effect = not part.slot("dim").exists and name not in ("missing", "predVarObs")
        if is_fixed_effect and len(part.numbers()) > len(free.get(name, ())):
            yield f"{name} held or tied in R"


def _stock(fit: SamFit, draft: Draft) -> Stock:
    def files(roles: dict[str, str], catch: int, years: range) -> dict[str, DataFile]:
        span = slice(fit.years.index(years[0]), fit.years.index(years[-1]) + 1)
        tables = {name: fit.by_year(name, catch)[span] for name in roles}
        return {
            roles[name]: as_lowestoft.data_file(roles[name], fit.data[name], years, fit.ages, values)
            for name, values in tables.items()
            if np.isfinite(values).any()
        }

    fleets = {}
    for k, name in enumerate(fit.catch_names):
        caught = fit.observed(fit.catches[k])
        numbers = as_lowestoft.data_file("cn", fit.data["logobs"], caught.years, caught.ages or fit.ages, caught.index)
        numbers.name = caught.name
        fleets[name] = files(_OF_STOCK, k, fit.years) | files(_OF_CATCH, k, caught.years) | {"cn": numbers}
    first = next(iter(fleets.values()))
    stock = assemble_stock(draft, first, fleets, [SurveyFile("the fit", "", fit.surveys(), [])], True)
    if (stock.years, stock.ages) != (fit.years, fit.ages):
        raise InputError("years or ages that no data reach")
    return stock


def _add_weights(fit: SamFit, sam: Configuration) -> Iterator[str]:
    """A weight divides its observation's variance. Yields the weights that we cannot take."""
    for row, source in enumerate(sam.sources if fit.data["weight"].exists else ()):
        given = fit.observed(row, "weight")
        weights = sam.stock.by_year(source.name, given.years, given.index)
        weights = sam.stock.by_age(given.ages, weights) if given.ages else weights
        is_seen = source.values > 0
        weights = np.where(is_seen, np.nan_to_num(weights, nan=1.0), np.nan)
        is_fixed = fit.switch("fixVarToWeight") and np.isfinite(given.index).any()
        if (weights[is_seen] == 1).all() and not is_fixed:
            continue
        varies = any(len(set(own[np.isfinite(own)])) > 1 for own in weights.T)
        if is_fixed or not (given.ages and varies) or (sam.links[row] >= 0).any() or (weights <= 0).any():
            yield f"this kind of weights on {source.name}"
            continue
        source.sd_factors = weights**-0.5
        sam.stock.draft.note(f"{source.name} has weights, so its sd is a table. Future years keep the last year's.")
