"""From the catch that has been reported to the catch that the simulated fleets must take."""

from collections.abc import Sequence

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Floats, Ints
from mse.metrics import wording
from mse.metrics.series import ratio
from mse.population import schedule
from mse.population.bycatch import lands_nothing
from mse.scenario.scenario import Scenario
from mse.simulation.exceptional.new_data import Observed
from mse.simulation.exceptional.pairs import pairs
from mse.simulation.exceptional.simulated import Simulated

_NOISE = 3.0  # standard errors


def catch_to_take(
    observed: Sequence[Observed], as_run: Simulated, scenario: Scenario, years: Ints, notes: list[str]
) -> dict[int, dict[str, float]]:
    """By year and fleet, in the measure of the TAC. Where the data have none, it is the median that was simulated."""
    reported = {one.series.source: next(pairs(one, as_run, years)) for one in observed if one.series.kind == "catch"}
    if all(np.isnan(pair.observed).all() for pair in reported.values()):
        raise InputError("found no catch in the data for the run's future, expected each fleet's", "real_catch")
    model = scenario.om(as_run.oms[0]).system.model
    catch: dict[int, dict[str, float]] = {year: {} for year in years.tolist()}
    for k, fleet in enumerate(model.fleet_names):
        under_tac = (as_run.values("catch", fleet) - as_run.values("catch_outside_tac", fleet))[:, :, : len(years)]
        real = np.full(len(years), np.nan)
        if fleet in reported:
            real = reported[fleet].observed * _taken_per_reported(under_tac, reported[fleet].simulated)
        guessed = []
        for t, year in enumerate(catch):
            if lands_nothing(schedule.fishing(model, model.axes.n_history + t))[k]:
                continue
            guessed += [str(year)] if np.isnan(real[t]) else []
            catch[year][fleet] = float(np.nanmedian(under_tac[..., t]) if np.isnan(real[t]) else real[t])
        if guessed:
            notes.append(
                f"The data have no catch of {fleet} in {wording.listed(guessed)}, so the run's median is taken."
            )
    return catch


def _taken_per_reported(taken: Floats, reported: Floats) -> float:
    """It is 1, unless the data count other fish than the TAC does, or the operating model has them misreported."""
    factors = ratio(taken, reported)
    logs = np.log(factors[factors > 0])
    if not len(logs):
        return 1.0
    draws = len(logs) / len(taken)  # operating models share their errors
    return 1.0 if abs(logs.mean()) <= _NOISE * logs.std() / np.sqrt(draws) else float(np.exp(logs.mean()))
