"""The input of catch_at_age.cpp, from the system of scenarios/bottomfish and one replicate's data."""

import numpy as np

from mse.population import schedule

NAME = "catch_at_age"
GEARS = ("fleets.fishery", "surveys.survey")
SAMPLE_SIZE = 200


def data(system, observed):
    life = schedule.life(system.model, 0)
    fished, seen = (observed.ages[name][0, :, 0].T for name in ("fishery", "survey"))
    return {
        "age": system.model.axes.ages,
        "weight": life.weight.ravel(),
        "spawning": life.ssb.ravel(),
        "log_catch": np.log(observed.catch["fishery"][0]),
        "log_index": np.log(observed.index["survey"][0]),
        "catch_ages": SAMPLE_SIZE * fished / fished.sum(axis=0),
        "survey_ages": SAMPLE_SIZE * seen / seen.sum(axis=0),
        "m": 0.2,
        "h": 0.75,
        "sigma": 0.2,
        "catch_sd": np.sqrt(np.log1p(0.01**2)),
        "index_sd": np.sqrt(np.log1p(0.2**2)),
    }


def parameters(values, years):
    """From our values, by name."""
    shapes = [[values[f"{gear}.selectivity.at50"], np.log(values[f"{gear}.selectivity.slope"])] for gear in GEARS]
    return {
        "log_r0": np.log(values["recruitment.r0"]),
        "curves": np.ravel(shapes),
        "log_f": np.log([values[f"fleets.fishery.f[{year}]"] for year in years]),
        "deviations": np.array([values[f"recruitment.deviations[{year}]"] for year in years[1:]]),
    }
