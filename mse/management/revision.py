"""Advice within the year: which data a revision sees, and what it may do to the TAC."""

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Floats
from mse.management import limits, sources
from mse.management.settings import ProcedureSettings, Revision
from mse.observation.data import System
from mse.population.model import Model
from mse.population.seasons import NEARLY, season_start


def surveys_before(model: Model, revision: Revision) -> set[str]:
    """Those that have been held when the revision is made."""
    now = season_start(model.axes, revision.season - 1) + NEARLY
    spawning = max(
        model.evaluate(own).max() for own in (model.biology.m_before_spawning, model.biology.f_before_spawning)
    )
    return {s.name for s in model.surveys if (spawning if s.at_spawning else max(s.m_before, s.f_before)) <= now}


def lags(settings: ProcedureSettings, system: System) -> dict[str, int]:
    """By series key. The surveys that have been held are a year less late than at the start of the year."""
    assert settings.revision is not None
    held, usual = surveys_before(system.model, settings.revision), sources.lags(settings, system)
    return {s.key: max(usual[s.key], 1) - (s.gear in held and s.is_at_time_of_gear) for s in system.series}


def bounded(revision: Revision, tac: Floats, limit: np.ndarray, provisional: Floats) -> tuple[Floats, np.ndarray]:
    """The TAC, and the limit that set it: the provisional TAC counts as a floor or a cap."""
    if revision.direction == "any":
        return tac, limit
    is_up = revision.direction == "up"
    binds = tac < provisional if is_up else tac > provisional
    code = np.int8(limits.FLOOR if is_up else limits.CAP)
    return np.where(binds, provisional, tac), np.where(binds, code, limit)


def check_revision(revision: Revision, model: Model, place: str) -> None:
    if revision.season > model.axes.seasons:
        problem = f"found season {revision.season}, expected one from 1 to {model.axes.seasons}"
        raise InputError(f"{problem}, as `population.seasons` says", f"{place}.season")
