"""The input of haddock.cpp, from the system of the imported ASAP haddock and one replicate's data."""

import numpy as np

from mse.population import schedule

NAME = "haddock"
BLOCKS = (1931, 1976, 1994)
"""The first year of each of the fleet's curves."""
FLEET = "fleets.fleet1"
AGES = range(1, 10)
HELD_AGES = {
    "surveys.NEFSC_Spring.selectivity": (2, 4),
    "surveys.NEFSC_Fall.selectivity": (1, 2),
    "surveys.DFO.selectivity": (3, 4, 5, 7),
    "surveys.NEFSC_Spring41.selectivity": AGES,
    f"{FLEET}.selectivity.1931": (3, 4, 5),
    f"{FLEET}.selectivity.1976": (5, 6, 7, 8),
    f"{FLEET}.selectivity.1994": (5, 6, 7, 8),
}
"""The template's curves, in order, each with the ages that are held at 1."""
SELECTIVITIES = [f"{key}.values[{age}]" for key, held in HELD_AGES.items() for age in AGES if age not in held]


def data(system, observed):
    model, years = system.model, len(observed.years)
    series = {one.key: one for one in system.series}
    positions = {name: i for i, name in enumerate(SELECTIVITIES)}
    surveys = [f"surveys.{survey.name}" for survey in model.surveys]

    def by_year(values):
        return np.broadcast_to(np.ravel(values), len(model.axes.years))[:years]

    def variance(key):
        return by_year(series[key].given_sd(model)) ** 2

    def counts(key):
        found = observed.of(series[key])[0, :, 0].T
        return np.nan_to_num(by_year(model.evaluate(series[key].sample_size)) * found / found.sum(axis=0))

    index = np.array([observed.of(series[f"{survey}.index"])[0] for survey in surveys])
    return {
        "m": schedule.life(model, 0).m.mean(),
        "spawning_time": 0.25,
        "sum_to_zero": 10000.0,
        "sigma": by_year(model.evaluate(model.recruitment.sigma)),
        "catch_weight": model.evaluate(model.fleets[0].weight)[0, :years, 0, 0].T,
        "spawning": np.array([schedule.life(model, t).ssb.ravel() for t in range(years)]).T,
        "log_catch": np.log(observed.of(series[f"{FLEET}.catch"])[0]),
        "catch_variance": variance(f"{FLEET}.catch"),
        "time": np.array([survey.time for survey in model.surveys]),
        "log_index": np.nan_to_num(np.log(index)),
        "index_variance": np.where(np.isnan(index), 0.0, [variance(f"{survey}.index") for survey in surveys]),
        "counts": np.stack([counts(f"{gear}.ages") for gear in (FLEET, *surveys)], axis=1),
        "position": np.array([[positions.get(f"{key}.values[{age}]", -1) for key in HELD_AGES] for age in AGES]),
        "fleet_curve": len(surveys) + np.searchsorted(BLOCKS, observed.years, side="right") - 1,
    }


def parameters(values, years):
    """From our values, by name."""
    return {
        "log_r0": np.log(values["recruitment.r0"]),
        "log_first": np.log([value for name, value in values.items() if name.startswith("start.numbers")]),
        "log_selectivity": np.log([values[name] for name in SELECTIVITIES]),
        "log_f": np.log([values[f"{FLEET}.f[{year}]"] for year in years]),
        "deviations": np.array([values[f"recruitment.deviations[{year}]"] for year in years]),
    }
