"""A stock with F by age and catch at age, simulated in plain NumPy, and the scenario that assesses it."""

import numpy as np

from tests import support

YEARS = np.arange(1981, 2021)
AGES = np.arange(1, 7)
M = 0.25
WEIGHT = np.array([0.3, 0.8, 1.6, 2.5, 3.4, 4.6])
MATURITY = np.array([0, 0.3, 0.7, 1, 1, 1])

BASE = {
    "format": 1,
    "population": {
        "years": [1981, 2020],
        "ages": [1, 6],
        "f_ages": [2, 4],
        "natural_mortality": M,
        "weight": WEIGHT.tolist(),
        "maturity": MATURITY.tolist(),
        "m_before_spawning": 0.2,
        "f_before_spawning": 0.1,
    },
    "recruitment": {"curve": "mean", "r0": 1000, "sigma": 0.5, "bias_correction": "none"},
    "fleets": {
        "trawl": {
            "f_walk": {"correlation": "autoregressive"},
            "catch": {"observed": "landings.csv", "weight": 0},
            "catch_at_age": {"observed": "both.csv", "sd": 0.3},
        }
    },
    "surveys": {
        "spring": {
            "time": 0.3,
            "measures": "numbers",
            "selected_ages": [1, 6],
            "index": {"observed": "spring.csv", "by_age": True, "sd": 0.3, "plus_group": 5},
        }
    },
    "assessment": {"method": "state_space", "recruitment": "random_walk", "first_year_ties": False},
}


def scenario(folder, *changes):
    write_tables(folder)
    return support.scenario(*changes, folder=folder, base=BASE)


def _correlated(generator, sd, rho, count=AGES.size):
    apart = np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    return sd * generator.normal(size=(YEARS.size, count)) @ np.linalg.cholesky(rho**apart).T


def _population(generator):
    """Numbers (year, age) and F (fleet, year, age), with a hockey stick. The line catches no fish of age 1."""
    usual = np.array([[0.08, 0.2, 0.3, 0.3, 0.3, 0.3], [0, 0.05, 0.1, 0.2, 0.25, 0.25]])
    effort = 1 + 0.9 * np.sin(np.linspace(-1.5, 4.5, YEARS.size))
    walks = np.array([_correlated(generator, 0.1, 0.5, 5).cumsum(axis=0)[:, [0, 1, 2, 3, 4, 4]] for _ in usual])
    f = usual[:, None] * effort[:, None] * np.exp(walks - walks.mean(axis=1, keepdims=True))
    numbers = [1000 * np.exp(-0.4 * AGES + 0.4)]
    for this_year in f.sum(axis=0)[:-1]:
        ssb = numbers[-1] * np.exp(-0.2 * M - 0.1 * this_year) @ (WEIGHT * MATURITY)
        alive = numbers[-1] * np.exp(-M - this_year)
        expected = np.r_[min(ssb, 1000), alive[:-2], alive[-2:].sum()]
        numbers.append(expected * np.exp(np.where(AGES == 1, 0.3, 0.15) * generator.normal(size=AGES.size)))
    return np.array(numbers), f


def write_tables(folder):
    generator = np.random.default_rng(16)
    numbers, f = _population(generator)
    z = f.sum(axis=0) + M
    caught = numbers * f / z * -np.expm1(-z)
    landings = caught.sum(axis=0) @ WEIGHT

    def alive(time):
        return numbers * np.exp(-time * z)

    def by_age(expected, sd, rho):
        seen = expected * np.exp(_correlated(generator, sd, rho, expected.shape[1]))
        seen[1:][generator.random(seen[1:].shape) < 0.06] = np.nan
        return np.pad(seen, ((0, 0), (0, AGES.size - seen.shape[1])), constant_values=np.nan)

    def in_total(expected, sd=0.2):
        return expected * np.exp(sd * generator.normal(size=YEARS.size))

    spring = alive(0.3)
    sds = generator.uniform(0.1, 0.4, caught[0].shape)
    is_unaged = np.isin(YEARS, (1990, 1991, 2005))
    tables = {
        "trawl": by_age(caught[0], 0.2, 0.4),
        "line": by_age(caught[1], 0.25, 0.4),
        "both": by_age(caught.sum(axis=0), 0.2, 0.5),
        "spring": by_age(0.01 * np.column_stack([spring[:, :4], spring[:, 4:].sum(axis=1)]), 0.3, 0.5),
        "autumn": by_age(0.02 * alive(0.8), sds, 0.0),
        "autumn_sd": sds,
        "gaps": np.where(is_unaged[:, None], np.nan, by_age(caught.sum(axis=0), 0.2, 0.5)),
        "landings": landings,
        "closure": np.where(is_unaged, 0.0, landings),
        "lower": in_total(0.9 * landings, 0.05),
        "biomass": in_total(0.1 * alive(0.6) @ WEIGHT),
        "exploitable": in_total((alive(0.5) * (z - M)) @ WEIGHT / (z - M).sum(axis=1)),
        "count": in_total(alive(0.4).sum(axis=1) ** 0.7),
        "eggs": in_total(numbers * np.exp(-0.2 * M - 0.1 * (z - M)) @ (WEIGHT * MATURITY)),
    }
    tables["upper"] = 1.3 * tables["lower"]
    for name, values in tables.items():
        header = ",".join(["year", *(map(str, AGES) if values.ndim > 1 else ["value"])])
        rows = [",".join(f"{value:.7g}" for value in row) for row in np.column_stack([YEARS, values])]
        (folder / f"{name}.csv").write_text("\n".join([header, *rows, ""]).replace("nan", ""))
