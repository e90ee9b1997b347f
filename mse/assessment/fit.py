"""An assessment of real data, the same for every estimator."""

import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from mse.assessment.dataset import check_output, fit_dataset, write_fit
from mse.assessment.diagnostic_arrays import Refits
from mse.assessment.leave_out import check_leave_out, fits_without_surveys
from mse.assessment.profiles import Requests, profile_of, read_requests
from mse.assessment.restarts import SAME_OBJECTIVE, Starts, converged, fit_from_starts
from mse.assessment.retrospective import check_peels, peeled_fits
from mse.base.errors import InputError, located
from mse.base.version import FORMAT_VERSION, __version__
from mse.base.whole_numbers import whole
from mse.estimation.interface import FitStatus
from mse.estimation.methods import build_method
from mse.estimation.settings import FittedSettings
from mse.fitting.parameters import Declarations, matching
from mse.observation.data import System
from mse.scenario.idle_keys.verdict import check_changes
from mse.scenario.input_warnings import slips
from mse.scenario.load import load
from mse.scenario.scenario import Scenario

_FAILURES = {
    FitStatus.NOT_CONVERGED: "the search stopped short of a minimum",
    FitStatus.NOT_FINITE: "the objective could not be computed; check the starting values",
    FitStatus.TOO_LITTLE_DATA: "there are too few observations for the parameters",
    FitStatus.SCALE_NOT_FIXED: (
        "the data do not fix the size of the stock, since its catches seem to leave no mark on it; "
        "give a survey a known catchability, or put a prior on the stock's size"
    ),
}


def fit(
    scenario: str | Path | Scenario,
    output: str | Path | None = None,
    *,
    variant: str | None = None,
    retro: int = 0,
    leave_out: bool = False,
    profile: Requests | None = None,
    set: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Fit a scenario's `[assessment]` to its real data, and write the result to `output` if one is given.

    `retro` is the number of retrospective peels. `leave_out` refits without each survey in turn. `profile` gives
    values by parameter name, or only the names of estimated parameters. `set` changes keys of the scenario. A fit
    that fails is returned and written all the same, with a warning; its attribute `status` is then not "converged".

    >>> result = fit("menhaden/assessment.toml", variant="BCII", retro=5)  # doctest: +SKIP
    >>> result.ssb.sel(year=2013), result.mohn_rho  # doctest: +SKIP
    """
    loaded, requests = load(scenario, set=set), read_requests(profile)
    assessment = loaded.assessment(variant)
    check_changes(loaded, set, variants=[variant])
    system, settings, data = assessment.system, assessment.settings, assessment.system.observed
    retro = whole(retro)
    if settings.method == "length_spr" and (retro or leave_out):
        problem = "found it for length_spr, which fits each year on its own and reads no survey; expected it left out"
        raise InputError(problem, "retro" if retro else "leave_out")
    check_peels(retro, data)
    check_leave_out(leave_out, system)
    if output is not None:
        check_output(Path(output))
    if found := slips(system):
        others = f" (`mse check` lists {len(found) - 1} more possible slips)" if len(found) > 1 else ""
        warnings.warn(found[0] + others, stacklevel=2)
    refits = Refits()
    with threadpool_limits(1), located(loaded.name, f"variant {variant}" if variant else ""):
        method = build_method(system, settings)
        starts = fit_from_starts(method, data, settings)
        if converged(starts.best):
            refits = Refits(
                profiles=[profile_of(method, data, settings, starts.best, *request) for request in requests.items()],
                peeled=peeled_fits(method, data, settings, starts.best, retro),
                left_out=fits_without_surveys(method, system, settings, starts.best) if leave_out else {},
            )
        dataset = fit_dataset(system, assessment.units, starts, refits)
    dataset.attrs |= {
        "kind": "fit",
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "title": loaded.settings.title or loaded.name,
        "variant": variant or "",
        "method": settings.method,
        "status": starts.best.status.name.lower(),
        "residuals": starts.best.residual_kind,
        "scenario": loaded.to_json(),
    }
    if output is not None:
        write_fit(dataset, output)
    for doubt in (*_doubts(starts, refits), *_held_deviations(system, settings)):
        warnings.warn(doubt, stacklevel=2)
    return dataset


def _doubts(starts: Starts, refits: Refits) -> Iterator[str]:
    """What a user must not overlook."""
    best = starts.best
    if not converged(best):
        yield f"the fit failed: {_FAILURES[best.status]}. Its values are diagnostics, not estimates"
        return
    lower = best.objective - 2 * SAME_OBJECTIVE
    if any(np.isfinite(own.objective) and own.objective < lower for own in starts.fits):
        yield "a start that did not converge got below the objective of the fit, which may be a local optimum"
    if failed := sum(own is None or not converged(own) for own in refits.peeled):
        yield f"{failed} of {len(refits.peeled)} retrospective peels failed, and are left out of Mohn's rho"
    for survey, own in refits.left_out.items():
        if own is None or not converged(own):
            yield f"the fit without {survey} failed: {_FAILURES[own.status if own else FitStatus.TOO_LITTLE_DATA]}"
    for name, _, fits in refits.profiles:
        if failed := sum(not converged(own) for own in fits):
            yield f"{failed} of {len(fits)} fits in the profile of {name} failed"
        if name in best.names and any(own.objective < lower and own.nll.keys() == best.nll.keys() for own in fits):
            yield f"the profile of {name} gets below the objective of the fit; add a restart at its lowest point"


def _held_deviations(system: System, settings: FittedSettings) -> Iterator[str]:
    """An entry that holds a whole curve, as an import writes, also holds any deviations that are added to it later."""
    entries = Declarations(settings.parameters)
    meant = [name.partition("[")[0] for name in settings.parameters if "deviations" in name]
    for key in (one.key for one in system.model.deviations if settings.method == "catch_at_age"):
        if entries.leaves_as_given(key) and not any(matching(name, [key]) for name in meant):
            yield f'{key}: a wider entry of `parameters` holds them at 0; to fit them, add "{key}".estimate = true'
