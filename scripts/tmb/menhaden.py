"""The input of menhaden.cpp, from the system of scenarios/menhaden and our own cold start."""

import numpy as np

from mse.observation.data import Data
from mse.population import schedule
from mse.population.curves import PIECEWISE_LINEAR, curves


def root_proportions(series, data: Data, rows):
    """(group, year), padded with -1, which also marks years without a sample."""
    pooled = np.add.reduceat(data.of(series)[0, :, 0], np.flatnonzero(np.diff(series.groups, prepend=-1)), axis=1).T
    roots = np.nan_to_num(np.sqrt(pooled / pooled.sum(axis=0)), nan=-1.0)
    return np.pad(roots, ((0, rows - len(roots)), (0, 0)), constant_values=-1.0)


def case(system, start):
    model, data, series = system.model, system.observed, {series.key: series for series in system.series}
    axes, years, adults = model.axes, range(len(data.years)), model.surveys[1:]
    knots = [name for name in start if ".selectivity." in name]

    def positions(curve):
        names = [f"{curve.key}.values[{knot:g}]" for knot in curve.knots]
        return np.array([knots.index(name) if name in knots else -2 for name in names])

    def by_age(curve):
        steps = np.minimum(axes.ages - int(curve.knots[0]), curve.knots.size - 1)
        return np.where(steps < 0, -1, positions(curve)[np.maximum(steps, 0)])

    def between(curve):
        return curves(PIECEWISE_LINEAR, axes.length_midpoints[None, None], curve.knots, np.eye(curve.knots.size))[
            :, 0
        ].T

    ages = [series[f"fleets.{name}.ages"] for name in model.fleet_names]
    lengths = [series[f"surveys.{survey.name}.lengths"] for survey in adults]
    index = np.array([data.index[survey.name][0] for survey in model.surveys])
    sd = np.array([series[f"surveys.{survey.name}.index"].given_sd(model).ravel() for survey in model.surveys])
    catch = np.array([data.catch[name][0] for name in model.fleet_names])
    keys = [[schedule.Averager(model, t, None, survey).key[0, 0, 0] for t in years] for survey in adults]
    given = {
        "m": schedule.life(model, 0).m.ravel(),
        "ssb_weight": np.array([schedule.life(model, t).ssb.ravel() for t in years]).T,
        "eggs": np.array([schedule.life(model, t).spawners.ravel() for t in years]).T,
        "catch_weight": model.evaluate(model.fleets[0].weight)[0, :, 0, 0].T,
        "log_catch": np.log(catch),
        "first_shares": catch[:, 0] / catch[:, 0].sum(),
        "knot_of_age": np.array([by_age(fleet.selectivity) for fleet in model.fleets]).T,
        "reading": np.dstack([(np.arange(5)[:, None] == one.groups) @ one.ageing_error.T for one in ages]),
        "root_ages": np.dstack([root_proportions(one, data, 5) for one in ages]),
        "log_index": np.nan_to_num(np.log(index)),
        "index_variance": np.where(np.isnan(index), 0.0, sd**2),
        "time": np.array([survey.time for survey in model.surveys]),
        "key": np.transpose(keys, (2, 3, 1, 0)),
        "between_knots": np.dstack([between(survey.selectivity) for survey in adults]),
        "length_knot": np.array([positions(survey.selectivity) for survey in adults]).T,
        "length_group": np.array([one.groups for one in lengths]).T,
        "root_lengths": np.maximum(np.dstack([root_proportions(one, data, one.groups.size) for one in lengths]), 0),
    }
    parameters = {
        "log_r0": np.log(start["recruitment.r0"]),
        "log_first": np.log([start[f"start.numbers[{age}]"] for age in range(3)]),
        "log_f": np.log([[start[f"fleets.{name}.f[{year}]"] for year in data.years] for name in model.fleet_names]),
        "harvest_rate": start["start.harvest_rate"],
        "deviations": np.zeros(len(years) - 1),
        "log_selectivity": np.log([start[name] for name in knots]),
        "added_variance": np.array([start[f"surveys.{survey.name}.index.added_variance"] for survey in model.surveys]),
    }
    return {"data": given, "start": parameters}
