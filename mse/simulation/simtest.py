"""`mse.simtest`: an estimator's error on simulated histories, where the truth is known."""

import time
import warnings
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import joblib
import numpy as np
import pandas as pd

from mse.base.errors import InputError, located, unknown
from mse.base.section import validate
from mse.base.types import Floats
from mse.base.whole_numbers import whole
from mse.estimation.settings import FittedSettings
from mse.scenario.build_model import check_years
from mse.scenario.idle_keys.verdict import check_changes
from mse.scenario.load import load
from mse.scenario.run_arguments import with_run_arguments
from mse.scenario.scenario import Scenario
from mse.simulation.batch.progress import progress_bar
from mse.simulation.prepare import prepare
from mse.simulation.simtest_errors import Errors, block_errors
from mse.simulation.simtest_settings import SimtestSettings

_BLOCK = 25
_WORTH_WORKERS_SECONDS = 8.0
_RESAMPLES = 100


def simtest(
    scenario: str | PathLike[str] | Scenario,
    *,
    replicates: int | None = None,
    seed: int | None = None,
    oms: Sequence[str] | None = None,
    jobs: int | None = None,
    set: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Fit the estimator that `[simtest]` names to each simulated history, and compare it with the truth.

    There is a row for each `om` and `quantity`. `mare` and `mre` are the median absolute and signed relative errors,
    with Monte Carlo standard errors `mare_se` and `mre_se`. `coverage` is how often a 95% interval holds the truth, and
    `last_coverage` the same in the last year. These are in per cent, over the fits that `converged` of all the
    `replicates`.

    >>> mse.simtest("bottomfish/simtest.toml", replicates=200, oms=["case1"])  # doctest: +SKIP
    """
    loaded = load(scenario, with_run_arguments(set, replicates=replicates, seed=seed))
    jobs = whole(jobs)
    if jobs is not None and not (isinstance(jobs, int) and jobs >= 1):
        raise InputError(f"found {jobs}, expected 1 or more", "jobs")
    with located(loaded.name):
        settings = validate(SimtestSettings, loaded.settings.simtest, "simtest")
        names = _chosen_oms(loaded, oms, settings)
        estimator = _chosen_estimator(loaded, names[0], settings)
        check_changes(loaded, set, oms=names, estimator=estimator)
        prepare(loaded, names, ())
        by_om = _all_errors(loaded, names, estimator, jobs)
    rows = []
    for om, errors in by_om.items():
        rows += _rows(om, errors, settings)
        if errors.failures:
            first, count = min(errors.failures), f"{len(errors.failures)} of {loaded.settings.run.replicates}"
            problem = f"{om}: {count} replicates failed and are left out (replicate {first}: {errors.failures[first]})"
            warnings.warn(problem, stacklevel=2)
    return pd.DataFrame(rows)


def _chosen_oms(scenario: Scenario, asked: Sequence[str] | None, settings: SimtestSettings) -> list[str]:
    names = list(dict.fromkeys(scenario.om_names if asked is None else [asked] if isinstance(asked, str) else asked))
    if not names:
        raise InputError("found none, expected at least one operating model", "oms")
    for name in names:
        axes = scenario.om(name).system.model.axes
        check_years(settings.years, axes.years[: axes.n_history], "simtest.years")
    return names


def _chosen_estimator(scenario: Scenario, om: str, settings: SimtestSettings) -> str:
    has_assessment = scenario.settings.assessment is not None or scenario.om(om).source is not None
    known = dict.fromkeys([*scenario.settings.estimators, *["assessment"] * has_assessment])
    fitted = [name for name in known if isinstance(scenario.estimator(om, name).settings, FittedSettings)]
    if not fitted:
        raise InputError("found no estimator that fits a model, expected one to test", "estimators")
    if settings.estimator is None and len(fitted) > 1:
        raise InputError(f"missing; expected one of: {', '.join(fitted)}", "simtest.estimator")
    if settings.estimator not in (None, *fitted):
        raise InputError(unknown("fitted estimator", settings.estimator, fitted), "simtest.estimator")
    return settings.estimator or fitted[0]


def _all_errors(scenario: Scenario, oms: Sequence[str], estimator: str, jobs: int | None) -> dict[str, Errors]:
    """The first blocks run here, so that kernels compile once and the rest of the work can be judged."""
    numbers = np.arange(scenario.settings.run.replicates)
    blocks = [block for block in np.split(numbers, [1, *range(3, len(numbers), _BLOCK)]) if block.size]
    tasks = [(scenario, om, estimator, block) for om in oms for block in blocks]
    done = [block_errors(*task) for task in tasks[:1]]
    started = time.perf_counter()
    done += [block_errors(*task) for task in tasks[1:2]]
    is_long = (time.perf_counter() - started) / 2 * len(oms) * len(numbers) > _WORTH_WORKERS_SECONDS
    workers = min(joblib.effective_n_jobs(jobs or (-1 if is_long else 1)), max(len(tasks) - 2, 1))
    pool = joblib.Parallel(workers, max_nbytes=None, return_as="generator")
    with progress_bar("Fitting", sum(len(task[-1]) for task in tasks[2:])) as advance:
        for errors in pool(joblib.delayed(block_errors)(*task) for task in tasks[2:]):
            done.append(errors)
            advance(len(errors.relative) + len(errors.failures))
    return {om: Errors.joined(done[i * len(blocks) : (i + 1) * len(blocks)]) for i, om in enumerate(oms)}


def _rows(om: str, errors: Errors, settings: SimtestSettings) -> list[dict[str, Any]]:
    first, last = settings.years or (errors.years[0], errors.years[-1])
    counted, fits = (errors.years >= first) & (errors.years <= last), len(errors.relative)
    resamples = np.random.default_rng(0).integers(max(fits, 1), size=(_RESAMPLES, fits))
    rows = []
    for i, quantity in enumerate(errors.quantities):
        relative, covered = errors.relative[:, i, counted], errors.covered[:, i, counted]
        mare, mre = medians(relative, settings.median)
        spread = np.std([medians(relative[again], settings.median) for again in resamples], axis=0, ddof=1)
        mare_se, mre_se = spread if fits > 1 else (np.nan, np.nan)
        shares = {"mare": mare, "mre": mre, "mare_se": mare_se, "mre_se": mre_se}
        shares |= {"coverage": _mean(covered), "last_coverage": _mean(covered[:, -1])}
        counts = {"converged": fits, "replicates": fits + len(errors.failures)}
        rows.append({"om": om, "quantity": quantity, **{name: 100 * x for name, x in shares.items()}, **counts})
    return rows


def medians(relative: Floats, how: str) -> tuple[float, float]:
    """The median absolute and the median signed error, of errors (replicate, year) in which NaN does not count."""
    both = np.stack([np.abs(relative), relative])[..., ~np.isnan(relative).all(axis=0)]
    if both.size == 0:
        return np.nan, np.nan
    median = np.nanmedian if np.isnan(both).any() else np.median
    absolute, signed = median(both, axis=(1, 2)) if how == "pooled" else median(both, axis=1).mean(axis=1)
    return absolute, signed


def _mean(values: Floats) -> float:
    return np.nan if np.isnan(values).all() else float(np.nanmean(values))
