"""`mse.exceptional`: the data observed since a run, against those that it simulated."""

from collections.abc import Iterator, Sequence
from math import ceil
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mse.base.errors import InputError, located
from mse.base.types import Floats, Ints
from mse.cube.opening import opened
from mse.metrics import wording
from mse.metrics.decision import position
from mse.metrics.series import labels
from mse.observation.data import Data, Series
from mse.scenario.scenario import Scenario
from mse.simulation.batch.batch import Options
from mse.simulation.batch.request import chosen_names
from mse.simulation.exceptional.intervals import place
from mse.simulation.exceptional.new_data import Observed, is_compared, read_new_data
from mse.simulation.exceptional.pairs import Pair, on_scale_of_run, pairs
from mse.simulation.exceptional.real_catch import catch_to_take
from mse.simulation.exceptional.result import EXCEPTIONAL, OUTSIDE, WITHIN, Circumstances
from mse.simulation.exceptional.simulated import Simulated, Source

if TYPE_CHECKING:
    import xarray as xr

File = str | PathLike[str]


def exceptional(
    result: "File | xr.Dataset",
    data: File | Sequence[File],
    *,
    procedure: str | None = None,
    level: float = 0.9,
    real_catch: bool = False,
    run_code: bool = False,
    replicates: int | None = None,
    oms: Sequence[str] | None = None,
    jobs: int | None = None,
    progress: bool = True,
) -> Circumstances:
    """Say for each series whether what has been observed since a run lies within what the run simulated.

    Args:
        result: A cube, or its path. If it holds no simulated data, its replicates are run again to get them.
        data: Tables with a column `year` and one for each series, named by its survey or fleet; or a later assessment.
        procedure: The one that has been followed. Default: the run's only one.
        level: The share of simulations that an interval holds.
        real_catch: Simulate the other series under the catches in `data`, in place of the procedure's.
        run_code: Allow the functions that are stored in the cube to be run, if they are needed.
        replicates: Simulate so many, in place of the run's.
        oms: Only these operating models. They count by their weights.
        jobs: The number of processes.
        progress: Show progress on stderr.

    >>> mse.exceptional("results.nc", "since.csv", procedure="ices").series  # doctest: +SKIP
    """
    if isinstance(level, bool) or not isinstance(level, int | float) or not 0 < level < 1:
        raise InputError(f"found {level!r}, expected a fraction between 0 and 1, such as 0.9", "level")
    notes: list[str] = []
    with opened(result, "run") as cube, located(str(result) if isinstance(result, str | PathLike) else ""):
        stored = Simulated(cube, _procedure(cube, procedure), _oms(cube, oms))
        scenario = Scenario.from_json(cube.attrs["scenario"])
        observed = _observed(data, scenario, stored.oms, notes)
        years = _years(observed, labels(cube, "year"), notes)
        source = Source(stored, scenario, replicates, run_code, Options(jobs, progress=progress))
        as_run = others = source.as_run(int(years[-1]), notes)
        if real_catch:
            others = source.with_catch(catch_to_take(observed, as_run, scenario, years, notes), notes)
        compared = [
            pair for one in observed for pair in pairs(one, as_run if one.series.kind == "catch" else others, years)
        ]
        table, bands = _tables(compared, _weights(stored), level, notes)
        notes += _on_replicates(others, level)
        notes += _on_causes(table, observed, scenario.om(stored.oms[0]).system.observed, real_catch)
        units = {pair.name: pair.units for pair in compared}
        return Circumstances(table, bands, level, _description(others, level, real_catch), notes, units)


def _procedure(cube: "xr.Dataset", asked: str | None) -> str:
    known = labels(cube, "procedure")
    if asked is None and len(known) > 1:
        problem = f"missing; expected --procedure, the one that has been followed: {wording.listed(known, 30)}"
        raise InputError(problem, "procedure")
    return known[0 if asked is None else position(asked, known, "procedure", "procedure")]


def _oms(cube: "xr.Dataset", asked: Sequence[str] | None) -> tuple[str, ...]:
    return chosen_names(asked, labels(cube, "om"), (), "operating model", "oms")


def _weights(simulated: Simulated) -> Floats:
    by_name = dict(zip(labels(simulated.cube, "om"), labels(simulated.cube, "om_weight"), strict=True))
    weights = np.array([by_name[om] for om in simulated.oms], float)
    return weights if weights.any() else np.ones(len(weights))


def _observed(data: Any, scenario: Scenario, oms: Sequence[str], notes: list[str]) -> list[Observed]:
    files = data if isinstance(data, list | tuple) else [data]
    if not files or not all(isinstance(file, str | PathLike) for file in files):
        raise InputError(f"found a {type(data).__name__}, expected the path of a table or a list of them", "data")
    systems = [scenario.om(om).system for om in oms]
    known: dict[str, Series] = {}
    for series in (series for system in systems for series in system.series):
        if is_compared(series):
            known.setdefault(series.key, series)
    as_read = read_new_data(map(Path, files), list(known.values()), notes)
    return [on_scale_of_run(one, systems[0], notes) for one in as_read]


def _years(observed: Sequence[Observed], future: list[int], notes: list[str]) -> Ints:
    """From the first of the future to the last with data."""
    with_data = {
        int(year) for one in observed for year, values in zip(one.years, one.values, strict=True) if np.any(values >= 0)
    }
    if not with_data & set(future):
        found = f"data for {wording.span(sorted(with_data))}" if with_data else "no data"
        raise InputError(f"found {found}, expected some for the run's future, {wording.span(future)}", "data")
    if later := sorted(year for year in with_data if year > future[-1]):
        notes.append(f"Left out: {wording.span(later)}, since the run ends in {future[-1]}.")
    return np.arange(future[0], max(with_data & set(future)) + 1)


def _tables(
    compared: Sequence[Pair], weights: Floats, level: float, notes: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    frames = []
    for pair in compared:
        placed = place(pair.observed, pair.simulated, weights, level)
        if unmatched := pair.years[~np.isnan(pair.observed) & np.isnan(placed.median)].tolist():
            years = wording.listed(list(map(str, unmatched)))
            notes.append(f"Left out: {pair.name} in {years}, for which the run simulated none.")
        verdict = WITHIN if not placed.is_outside.any() else EXCEPTIONAL if placed.chance < 1 - level else OUTSIDE
        columns: dict[str, Any] = {"series": pair.name, "year": pair.years, "observed": pair.observed}
        columns |= {"lower": placed.lower, "median": placed.median, "upper": placed.upper, "quantile": placed.quantile}
        columns |= {"outside": placed.is_outside, "chance": placed.chance, "verdict": verdict}
        frames.append(pd.DataFrame(columns))
    bands = pd.concat(frames).dropna(subset="median").reset_index(drop=True)
    table = bands.dropna(subset="observed").reset_index(drop=True)
    if table.empty:
        raise InputError(" ".join(["found no value that the run simulated, expected at least one.", *notes]), "data")
    return table, bands[["series", "year", "lower", "median", "upper"]]


def _description(simulated: Simulated, level: float, real_catch: bool) -> str:
    replicates = wording.counted(simulated.cube.sizes["replicate"], "replicate")
    oms = f"{len(simulated.oms)} operating models" if len(simulated.oms) > 1 else f"operating model {simulated.oms[0]}"
    text = f"New data against {100 * level:g}% intervals of {simulated.procedure}, from {replicates} of {oms}."
    return text + " All series but catch are simulated under the real catch." * real_catch


def _on_replicates(simulated: Simulated, level: float) -> Iterator[str]:
    failed = simulated.values("failed") == 1
    if failed.any():
        yield f"{failed.sum():,} of {failed.size:,} simulations failed, and are left out."
    needed = ceil(round(2 / (1 - level), 6)) - 1
    if failed.shape[1] < needed:
        yield f"These intervals are too narrow: they need at least {needed:,} replicates. Give more with --replicates."


def _on_causes(table: pd.DataFrame, observed: Sequence[Observed], real: Data, real_catch: bool) -> Iterator[str]:
    """What may put a series outside, other than a wrong operating model."""
    flagged = {name.partition(", age")[0] for name in table["series"][table["outside"]]}
    outside = [one.series for one in observed if one.series.key in flagged]
    if not real_catch and any(series.kind == "catch" for series in outside) and table["series"].nunique() > 1:
        yield "The real catch lay outside. To judge the other series under that catch, use --real-catch."
    if unscaled := [series.key for series in outside if "index" in series.kind and real.of(series) is None]:
        yield f"The run had no real values of {wording.listed(unscaled)}, so check that the new ones are on its scale."
