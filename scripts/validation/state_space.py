"""The state-space estimator on data simulated from its own model, by code that shares nothing with it."""

from dataclasses import replace

import numpy as np

import mse
from mse.estimation.state_space.method import StateSpace
from mse.observation.data import Data
from mse.scenario.files import Files
from mse.scenario.scenario import Scenario
from scripts.validation.case import Case, Claim

YEARS, REPLICATES, M = np.arange(1981, 2021), 200, 0.25
WEIGHT, MATURITY = np.array([0.2, 0.5, 0.9, 1.3, 1.6, 2.0]), np.array([0, 0.4, 0.9, 1, 1, 1])
SELECTIVITY, ALPHA, BETA = np.array([0.15, 0.5, 0.8, 1, 1, 1]), 3.0, 2e-3
TRUTH = {
    "fleets.trawl.selectivity.values[1]": 0.15,
    "fleets.trawl.selectivity.values[2]": 0.5,
    "fleets.trawl.f_step_sd": 0.12,
    "recruitment.sigma": 0.5,
    "population.survival_sd": 0.15,
    "fleets.trawl.ages.sd[1]": 0.4,
    "fleets.trawl.ages.sd[2]": 0.25,
    "surveys.acoustic.catchability": 0.5,
    "surveys.acoustic.index.sd": 0.2,
}
DOCUMENT = {
    "format": 1,
    "population": {
        "years": [1981, 2020],
        "ages": [1, 6],
        "natural_mortality": M,
        "weight": WEIGHT.tolist(),
        "maturity": MATURITY.tolist(),
        "spawning_time": 0.3,
    },
    "recruitment": {"alpha": 1.0, "beta": 1e-3, "bias_correction": "none"},
    "fleets": {
        "trawl": {
            "selectivity": {"curve": "free", "first_age": 1, "values": [0.5, 0.5, 0.5, 1], "fixed": 4},
            "catch": {"observed": 1.0, "sd": 0.02, "bound_factors": [1, 2]},
            "ages": {"likelihood": "continuation_logit"},
        }
    },
    "surveys": {"acoustic": {"time": 0.5, "index": {"sd": 0.5}}},
    "assessment": {"method": "state_space"},
}


def simulate(replicates: int, seed: int = 0) -> tuple[Data, np.ndarray]:
    """Data with all the catch reported, and true SSB (replicate, year)."""
    rng, shape = np.random.default_rng(seed), (replicates, len(YEARS))
    f = 0.4 * np.exp(TRUTH["fleets.trawl.f_step_sd"] * rng.normal(size=shape).cumsum(axis=1))[..., None] * SELECTIVITY
    numbers, z = np.empty((*shape, 6)), f + M
    numbers[:, 0] = 1200 * np.exp(-0.5 * np.arange(6) + 0.3 * rng.normal(size=(replicates, 6)))
    spawning = np.exp(-0.3 * z) * WEIGHT * MATURITY
    for t in range(len(YEARS) - 1):
        ssb, survivors = (numbers[:, t] * spawning[:, t]).sum(axis=1), numbers[:, t] * np.exp(-z[:, t])
        expected = np.column_stack([ALPHA * ssb / (1 + BETA * ssb), survivors[:, :-2], survivors[:, -2:].sum(axis=1)])
        sd = np.r_[TRUTH["recruitment.sigma"], [TRUTH["population.survival_sd"]] * 5]
        numbers[:, t + 1] = expected * np.exp(sd * rng.normal(size=expected.shape))
    caught = numbers * f / z * (1 - np.exp(-z))
    sd = np.r_[TRUTH["fleets.trawl.ages.sd[1]"], [TRUTH["fleets.trawl.ages.sd[2]"]] * 4]
    ages = np.ones(caught.shape)
    for a in reversed(range(5)):
        odds = caught[..., a] / caught[..., a + 1 :].sum(axis=2) * np.exp(sd[a] * rng.normal(size=shape))
        ages[..., a] = odds * ages[..., a + 1 :].sum(axis=2)
    catch = caught @ WEIGHT * np.exp(0.02 * rng.normal(size=shape))
    index = TRUTH["surveys.acoustic.catchability"] * (numbers * np.exp(-0.5 * z)) @ WEIGHT
    index *= np.exp(TRUTH["surveys.acoustic.index.sd"] * rng.normal(size=shape))
    data = Data(YEARS, catch={"trawl": catch}, index={"acoustic": index}, ages={"trawl": ages[:, :, None]})
    return data, (numbers * spawning).sum(axis=2)


def under_reported(data: Data, seed: int = 1) -> Data:
    """Between 50% and 90% of each year's catch is reported. The bounds are the report and twice the report."""
    reported = data.catch["trawl"] * np.random.default_rng(seed).uniform(0.5, 0.9, data.catch["trawl"].shape)
    return replace(data, catch={"trawl": reported}, catch_bounds={"trawl": reported[..., None] * [1, 2]})


def fits(data: Data, censored: bool = True) -> list:
    """Each replicate's fit, with standard errors."""
    scenario = mse.load(Scenario("self-test", DOCUMENT, Files(None)), set={"assessment.censored": censored})
    method = StateSpace(scenario.assessment().system, scenario.assessment().settings)
    return [method.fit(data.select(slice(r, r + 1))) for r in range(len(data.catch["trawl"]))]


def summary(found: list, truth: np.ndarray) -> dict[str, float]:
    """Over the converged fits: the median error of SSB, and how often its 95% interval holds the truth."""
    good = np.array([fit.status == 0 for fit in found])
    ssb, se = (np.array([fit.series[name] for fit in found])[good] for name in ("ssb", "ssb_se"))
    error = np.log(ssb / truth[good])
    return {
        "converged": good.mean(),
        "bias": np.expm1(np.median(error)),
        "last_bias": np.expm1(np.median(error[:, -1])),
        "coverage": np.mean(np.abs(error) < 1.96 * se / ssb),
    }


def medians(found: list) -> dict[str, float]:
    values = np.median([fit.estimates for fit in found if fit.status == 0], axis=0)
    return dict(zip(found[0].names, values, strict=True))


def case() -> Case:
    data, truth = simulate(REPLICATES)
    honest, hidden = fits(data), under_reported(data)
    cases = {"All reported": honest, "Under-reported, trusted": fits(hidden, False)}
    cases["Under-reported, censored"] = fits(hidden)
    lines = [
        "# The state-space estimator on simulated data",
        "",
        f"{REPLICATES} stocks of 40 years and 6 ages are simulated from the estimator's own model. Where catch is",
        "under-reported, 50-90% of each year's is seen, and the bounds are the report and twice the report.",
        "",
        "| Catch | Converged | Median error of SSB | In the last year | Coverage of 95% intervals |",
        "|---|--:|--:|--:|--:|",
    ]
    for name, found in cases.items():
        row = "| {} | {converged:.1%} | {bias:+.1%} | {last_bias:+.1%} | {coverage:.1%} |"
        lines.append(row.format(name, **summary(found, truth)))
    lines += ["", "| Parameter | True | Median estimate, all reported |", "|---|--:|--:|"]
    lines += [f"| `{name}` | {value:g} | {medians(honest)[name]:.3f} |" for name, value in TRUTH.items()]
    result = summary(honest, truth)
    figure = "SSB biased by {bias:+.1%}; intervals cover {coverage:.0%}".format(**result)
    holds = bool(abs(result["bias"]) < 0.025 and abs(result["coverage"] - 0.95) < 0.04)
    return Case("\n".join(lines), [Claim("The state-space estimator recovers SSB", "Simulated truth", figure, holds)])
