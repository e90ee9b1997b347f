"""Small stocks for the tests of the catch-at-age estimator, simulated by the operating model."""

from functools import reduce
from pathlib import Path

import numpy as np

from mse.estimation.catch_at_age.method import CatchAtAge
from mse.scenario.files import Files
from mse.scenario.merge import merge
from mse.scenario.scenario import Scenario
from mse.simulation.history import simulate_history


def logistic(at50, slope, **others):
    return {"curve": "logistic", "at50": at50, "slope": slope, **others}


def ramp(first, last, years=12):
    return {"curve": "piecewise_linear", "knots": [1, years], "values": [first, last]}


def by(axis, **pieces):
    return {"by": axis, **pieces}


SMALL = {
    "format": 1,
    "run": {"future_years": 1, "keep": ["at_age"]},
    "population": {
        "years": [1, 12],
        "ages": [1, 6],
        "natural_mortality": 0.3,
        "growth": {"linf": 60, "k": 0.35, "t0": -0.5},
        "weight": {"curve": "power", "a": 1e-5, "b": 3},
        "maturity": logistic(2.5, 2),
    },
    "recruitment": {"r0": 1000, "steepness": 0.7, "sigma": 0.4},
    "fleets": {
        "trawl": {
            "selectivity": logistic(2.5, 1.5),
            "history_f": ramp(0.1, 0.4),
            "catch": {"cv": 0.05},
            "ages": {"sample_size": 150},
        }
    },
    "surveys": {
        "cruise": {
            "selectivity": logistic(1.5, 2),
            "time": 0.4,
            "catchability": 0.5,
            "index": {"cv": 0.15},
            "ages": {"sample_size": 100},
        }
    },
    "estimators": {"fit": {"method": "catch_at_age"}},
}
LENGTHS = {
    "population": {"length_cv": 0.12, "length_bins": {"first": 15, "last": 65, "width": 5}},
    "fleets": {"trawl": {"selectivity": logistic(35, 0.3, of="length"), "lengths": {"sample_size": 200}}},
    "surveys": {"cruise": {"lengths": {"sample_size": 100, "minus_group": 20, "plus_group": 55}}},
}
DISCARDS = {
    "fleets": {
        "trawl": {"retention": logistic(33, 0.4, of="length"), "discard_mortality": 0.6, "discards": {"cv": 0.2}}
    }
}
SPATIAL = {
    "areas": {
        "north": {"stock": "n", "region": "upper"},
        "middle": {"stock": "n", "region": "lower"},
        "south": {"stock": "s", "region": "lower"},
    },
    "movement": {
        "rates": [[0.8, 0.2, 0], [0.1, 0.8, 0.1], [0, 0.15, 0.85]],
        "mobile": {"by": "age", "1": 0, "3": 1},
    },
    "population": {
        "sexes": 2,
        "natural_mortality": by("sex", female=0.3, male=0.35),
        "ageing_error": {"sd": 0.4},
        "spawning_time": 0.25,
    },
    "recruitment": {"r0": by("stock", n=1000, s=600), "correlation": 0.4},
    "fleets": {
        "trawl": {"areas": ["middle", "south"], "ages": {"by_sex": True}},
        "line": {
            "areas": ["north"],
            "selectivity": by("sex", female=logistic(3, 2), male=logistic(3.5, 2)),
            "history_f": ramp(0.3, 0.1),
            "catch": {"cv": 0.05},
            "ages": {"sample_size": 150, "by_sex": True, "likelihood": "dirichlet_multinomial", "plus_group": 5},
        },
    },
    "surveys": {
        "cruise": {"areas": ["north", "middle"]},
        "beach": {"areas": ["south"], "time": 0.5, "index": {"cv": 0.15}, "ages": {"sample_size": 100}},
    },
}


def estimator(**settings):
    return {"estimators": {"fit": settings}}


def named(*patterns):
    return estimator(parameters={pattern: {"estimate": True} for pattern in patterns})


def scenario(*changes):
    return Scenario("test.toml", reduce(merge, changes, SMALL), Files(Path()))


def method_of(described):
    found = described.estimator(described.om_names[0], "fit")
    return CatchAtAge(found.system, found.settings)


def simulated(*changes, replicates=1):
    """The estimator, and a history of the stock that it assumes."""
    described = scenario(*changes)
    return method_of(described), simulate_history(described, described.om_names[0], np.arange(replicates))


def copy_of(data):
    return type(data).collect(data.years, ((kind, source, values.copy()) for kind, source, values in data.entries()))


def fleet(**keys):
    return {"fleets": {"trawl": keys}}


def survey(**keys):
    return {"surveys": {"cruise": keys}}


def _prior(name, distribution, mean, sd):
    centre = "median" if distribution == "lognormal" else "mean"
    return estimator(parameters={name: {"prior": {"distribution": distribution, centre: mean, "sd": sd}}})


_FISHED = {"start": {"fished": True}}
_BIOLOGY = named("population.natural_mortality", "recruitment.steepness")
_SHAPES = {
    "logistic_95": {"curve": "logistic", "at50": 2.5, "at95": 4},
    "double_logistic": {**logistic(2, 2, falling_at50=5, falling_slope=1), "curve": "double_logistic"},
    "normal": {"curve": "normal", "peak": 3.4, "sd": 1.5},
    "split_normal": {"curve": "split_normal", "peak": 3.4, "sd": 1.2, "sd_above": 2, "floor": 0.3},
    "gamma": {"curve": "gamma", "peak": 3.4, "scale": 1.2},
    "free": {"curve": "free", "first_age": 2, "values": [0.3, 0.7, 1, 0.9], "fixed": 4},
    "blocks": {"by": "year", "1": logistic(2, 2), "7": logistic(3, 1.5)},
    "mean_length": logistic(35, 0.2, of="length"),
}
_SEXES = {"population": {"sexes": 2}, "fleets": {"trawl": {"lengths": {"by_sex": True}}}}
DOUBLE_NORMAL = {"curve": "double_normal", "peak": 38, "top_logit": -1.5, "rise_log": 4.5, "fall_log": 4}


def growth(**keys):
    return [{"population": {"growth": False}}, {"population": {"growth": keys}}]


def selectivity(given):
    return [fleet(selectivity=False), fleet(selectivity=given)]


FEATURES = {
    "growth": [LENGTHS, DISCARDS, named("population.growth", "population.length_cv")],
    "growth_by_sex": [
        LENGTHS,
        _SEXES,
        *growth(
            young_age=1.5,
            young_length=22,
            old_age=5,
            old_length={"base": 52, "male_offset": -0.1, "offset_effect": "multiply"},
            k=by("sex", female=0.35, male={"same_as": "population.growth.k.female"}),
            plus_group="towards_linf",
        ),
        {"population": {"length_sd": {"young": 2.5, "old": 5}}},
        {"population": {"maturity": {"length": logistic(35, 0.3), "age": [0, 1, 1, 1, 1, 1]}}},
        named("population.growth", "population.length_sd"),
    ],
    "richards": [
        LENGTHS,
        *growth(curve="richards", young_length=22, linf=60, k=0.35, shape=0.6, plus_group=0.5),
        {"population": {"length_cv": {"young": 0.15, "old": 0.08, "linear_in": "age"}}},
        named("population.growth", "population.length_cv"),
    ],
    "cessation": [
        LENGTHS,
        *growth(curve="cessation", young_length=22, linf=55, k=1.5, rate=9, plus_group="towards_linf"),
        {"population": {"ssb_measures": "eggs", "fecundity": {"curve": "power", "a": 1e-6, "b": 3.5}}},
        {"units": {"ssb": "eggs"}},
        named("population.growth"),
    ],
    "growth_in_time": [
        LENGTHS,
        *growth(linf={"base": 60, "blocks": {"4-6": 55}}, k=0.35, t0=-0.5),
        named("population.growth"),
    ],
    "double_normal": [LENGTHS, *selectivity({**DOUBLE_NORMAL, "of": "length", "first_logit": -3, "last_logit": 0})],
    "changed_selectivity": [
        LENGTHS,
        _SEXES,
        *selectivity(
            {
                "length": {
                    "curve": "logistic",
                    "at50": {"base": 33, "blocks": {"4-6": 2, "7-9": 1}, "block_effect": "step", "male_offset": -3},
                    "width": {"base": 10, "blocks": {"5-20": 7}},
                    "height": {"base": 1, "female_offset": -0.2},
                },
                "age": logistic(1.5, 2),
            }
        ),
    ],
    "log_steps": [
        *selectivity(
            {"curve": "log_steps", "first_age": 1, "values": [0, 1.2, {"base": 0.7, "male_offset": 0.1}, -0.4]}
        ),
        {"population": {"sexes": 2}},
        fleet(ages={"by_sex": True}),
    ],
    "start_regime": [{"start": {"recruits_factor": 0.6}}, named("start.recruits_factor")],
    "offset_catchability": [
        {"surveys": {"dive": {"index": {"cv": 0.2}}}},
        {"surveys": {"dive": {"catchability": {"base": {"same_as": "surveys.cruise.catchability"}, "offset": 0.2}}}},
    ],
    "same_selectivity": [survey(selectivity={"same_as": "fleets.trawl.selectivity"}, ages=False)],
    "retention_curve": [
        LENGTHS,
        DISCARDS,
        fleet(retention={"curve": "retention", "of": "length", "at50": 33, "scale": 3, "height_logit": 2}),
        estimator(soft_bounds=0.001, parameters={"fleets.trawl.retention.height_logit": {"bounds": [-5, 9]}}),
    ],
    "start_catch": [fleet(start_catch=60), {"start": {"recruits": "unfished"}}],
    "main_deviations": [
        {"start": {"deviations": True}},
        estimator(start="deviations", main_years=[-1, 9], deviation_years=[-4, 12], f="solved"),
    ],
    "plain": [],
    **{name: [fleet(selectivity=False), fleet(selectivity=shape)] for name, shape in _SHAPES.items()},
    "piecewise_linear": [
        LENGTHS,
        survey(selectivity=False),
        survey(
            selectivity={"curve": "piecewise_linear", "of": "length", "knots": [20, 35, 50], "values": [0.3, 1, 0.8]}
        ),
    ],
    **{
        name: [fleet(ages={"likelihood": name, **extra}), survey(ages={"minus_group": 2, "skip_zeros": True})]
        for name, extra in (
            ("dirichlet_multinomial", {}),
            ("sqrt_normal", {"sd": 0.04}),
            ("adjusted_lognormal", {"sd": 0.08}),
        )
    },
    "student_t_discards": [LENGTHS, DISCARDS, named("fleets.trawl.retention", "fleets.trawl.discard_mortality")],
    "lognormal_discards": [DISCARDS, fleet(discards={"likelihood": "lognormal"})],
    "index_parameters": [
        survey(measures="ssb", power=0.8, index={"added_sd": 0.05, "added_variance": 0.01}),
        named("surveys.cruise.power", "surveys.cruise.index.added_sd", "surveys.cruise.catchability"),
    ],
    "plain_mean_q": [
        survey(index={"cv": ramp(0.1, 0.4), "added_variance": 0.01}, catchability={"by": "year", "1": 0.5, "6": 0.8}),
        estimator(catchability="mean"),
        named("surveys.cruise.index.added_variance"),
    ],
    "index_at_age": [survey(index={"by_age": True}, measures="numbers", selected_ages=[1, 4], m_before=0.2)],
    "eggs_in_the_year": [
        {"population": {"ages": [0, 5], "fecundity": [0, 1, 3, 6, 9, 11], "spawning_time": 0.3}},
        {"recruitment": {"spawners": "eggs"}},
        survey(measures="eggs"),
        _FISHED,
    ],
    "long_lag": [
        {"recruitment": {"lag": 3, "bias_correction": "median"}},
        _FISHED,
        named("population.natural_mortality"),
    ],
    "ricker": [{"recruitment": {"curve": "ricker"}}, _FISHED, _BIOLOGY],
    "hockey_stick": [{"recruitment": {"curve": "hockey_stick", "steepness": 0.35}}, _FISHED],
    "mean_recruitment": [
        {"recruitment": {"curve": "mean", "steepness": False}},
        fleet(start_f=0.2),
        named("fleets.trawl.start_f"),
    ],
    "alpha_beta": [
        {"recruitment": False},
        {"recruitment": {"alpha": 4, "beta": 0.004, "sigma": 0.4}},
        named("recruitment.alpha"),
    ],
    "m_by_age": [{"population": {"natural_mortality": [0.5, 0.4, 0.3, 0.3, 0.25, 0.25]}}, _BIOLOGY],
    "recruitment_penalty": [
        {"start": {"deviations": True}, "recruitment": {"autocorrelation": 0.4}},
        estimator(sum_to_zero=10.0, bias_ramp={"years": [-3, 2, 9, 13]}, deviation_years=[-2, 11]),
        _prior("recruitment.sigma", "lognormal", 0.4, 0.05),
        _prior("recruitment.autocorrelation", "normal", 0.4, 0.1),
    ],
    "beta_prior": [_prior("recruitment.steepness", "beta", 0.7, 0.1)],
    "free_start": [estimator(start="free", last_free_age=3), _FISHED],
    "start_penalty": [
        estimator(start="free", first_recruits="curve", start_sd=0.5, sum_to_zero=10.0, deviation_weight=0.5),
        estimator(log_expected={"recruits": 0.5, "start": 0.5}),
    ],
    "spatial_start_penalty": [SPATIAL, estimator(start="free", start_sd=0.3, stock_size="joint")],
    "steps": [
        survey(index={"every": 2}, m_before=-0.05, f_before=-0.05),
        estimator(f_step_sd={"trawl": 0.4}, catchability_step_sd={"cruise": 0.1}),
    ],
    "shared_selectivity": [
        survey(selectivity=logistic(2.5, 1.5)),
        estimator(shared=[["fleets.trawl.selectivity", "surveys.cruise.selectivity"]]),
    ],
    "discard_ages": [DISCARDS, fleet(discard_ages={"sample_size": 80, "plus_group": 4})],
    "solved_f": [LENGTHS, DISCARDS, estimator(f="solved"), _BIOLOGY],
    "spatial": [LENGTHS, DISCARDS, SPATIAL, {"start": {"deviations": True}}],
    "spatial_fished": [SPATIAL, _FISHED, _BIOLOGY, estimator(f="solved")],
    "spatial_ricker": [SPATIAL, _FISHED, {"recruitment": {"curve": "ricker"}}],
}
"""Each feature of the estimator is in at least one of these."""
