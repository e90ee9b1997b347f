"""The years in which a procedure advises, and in which it assesses."""

from mse.base.errors import InputError
from mse.management.settings import ProcedureSettings
from mse.population.parts import Axes


def first_advice(settings: ProcedureSettings, axes: Axes) -> int:
    """The first calendar year whose TAC is not fixed in advance."""
    return int(axes.years[axes.n_history - 1]) + 1 + len(settings.fixed_years)


def newly_assessed(settings: ProcedureSettings, axes: Axes) -> list[int]:
    """The calendar years whose TAC is the first from a new assessment."""
    stop = int(axes.years[-1]) + 1
    if settings.assessment_years is None:
        return list(range(first_advice(settings, axes), stop, settings.interval))
    years = [year + settings.management_lag for year in settings.assessment_years]
    if "interval" in settings.model_fields_set:
        years += range(years[-1] + settings.interval, stop, settings.interval)
    return [year for year in years if year < stop]


def check_timing(settings: ProcedureSettings, axes: Axes, place: str) -> None:
    fixed, first = settings.fixed_years, first_advice(settings, axes)
    if fixed != list(range(first - len(fixed), first)):
        problem = f"found the years {fixed}, expected an unbroken run from the first future year, {first - len(fixed)}"
        raise InputError(problem, f"{place}.{'fixed_tac' if settings.fixed_tac else 'fixed_catch'}")
    start = first - settings.management_lag
    if settings.assessment_years is not None and settings.assessment_years[0] != start:
        problem = f"found {settings.assessment_years}, expected them to start in {start}, to set the TAC for {first}"
        raise InputError(f"{problem}; TACs that are already set go in `fixed_tac`", f"{place}.assessment_years")
