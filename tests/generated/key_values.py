"""Values to give each key, and what else a scenario needs for the key to act.

A row is `key: values`, or `key: Try(values, needs)`. Keys whose values the schema spells out need no row. In `needs`,
a dotted key that starts with a dot lies beside the key itself. Values are far enough apart for caps and floors to bind.
"""

from typing import NamedTuple

from mse.estimation import settings as estimators
from mse.estimation.catch_at_age.settings import BiasRamp, CatchAtAgeSettings, LogExpected
from mse.estimation.length_spr.settings import LengthSprSettings
from mse.estimation.production.settings import ProductionSettings
from mse.estimation.state_space.settings import StateSpaceSettings
from mse.fitting.settings import ParameterSettings, Prior
from mse.management import rules
from mse.management.controls import Closure, Controls
from mse.management.settings import Banking, Implementation, IndexCondition, ProcedureSettings, RegionSettings, Revision
from mse.metrics.settings import Metric, Objective
from mse.scenario import future_schema
from mse.scenario import model_schema as schema
from mse.scenario import series_schema as series
from mse.scenario.distributions import Distribution
from mse.scenario.schema import Document, OmSection, RunSection
from mse.scenario.tabulated import TableSource
from mse.simulation.refpoints.settings import RefpointsSettings
from mse.simulation.simtest_settings import SimtestSettings
from mse.simulation.tune.settings import SearchSettings, TuneSettings


class Stock(NamedTuple):
    """What the values must fit."""

    first: int
    last: int
    youngest: int
    oldest: int
    areas: list[str]
    regions: list[str]
    fleets: list[str]
    surveys: list[str]
    catch: float
    ssb: float
    recruits: float

    @property
    def years(self):
        return range(self.first, self.last + 1)

    @property
    def spans(self):
        return [[self.first + 1, self.first + 4], [self.last - 4, self.last]]

    def by_year(self, before, after):
        return {"by": "year", str(self.first): before, str(self.last - 2): after}

    def times(self, scale, *factors):
        return [float(factor * getattr(self, scale)) for factor in factors]


class Try(NamedTuple):
    values: list | None = None
    needs: dict | None = None


def logistic(at50, **keys):
    return {"curve": "logistic", "at50": at50, "slope": 1.5, **keys}


GROWTH = {"linf": 80, "k": 0.25}
BINS = {"first": 10, "last": 80, "width": 10}
BY_LENGTH = {"population.growth": GROWTH, "population.weight": {"curve": "power", "a": 1e-5, "b": 3}}
YOUNG = {**GROWTH, "young_length": 20}
ANCHORED = {**BY_LENGTH, "population.growth": YOUNG}
SPREAD = {**BY_LENGTH, "population.length_cv": 0.15, "population.length_bins": BINS}
EGGS = {"population.fecundity": logistic(4), "recruitment.spawners": "eggs"}
NOISY = {"recruitment.sigma": 0.4}
FITTED = {"estimators.it": {"method": "catch_at_age"}, "procedures.it.estimator": "it"}
DISCARDS = {".retention": 0.7}
SOME_DIE = {"fleets.*.retention": logistic(2.5), "fleets.*.discard_mortality": 0.5}
CAMERA = {"surveys.camera": {"index": {"cv": 0.3}}}
SAMPLE = {"sample_size": 80}
SEASONS = {"population.seasons": 3}
TWO_REGIONS = {"areas": "two_regions", "movement": True}
PLAIN = {
    "areas": "one",
    "discard_only": False,
    "process_error": False,
    "measures_of_catch": False,
    "index_at_age": False,
    "recruitment_noise": True,
}
_OF_SEASONS = ["seasons", "settlement", "after_seasons", "effort_by_season", "catch_by_season", "carry_over"]
_OF_SEASONS += ["closed_seasons", "by_season"]
"""Their values are for three seasons, in a stock that had none."""
FEATURES = {
    **dict.fromkeys(["movement", "correlation", "other_regions", "region_shares", "structure"], TWO_REGIONS),
    **dict.fromkeys(["areas", "region", "by_region"], TWO_REGIONS),
    **{name: {"areas": "two_areas"} for name in ["shares", "shares_sd"]},
    **{name: {"fleets": 2} for name in ["fleet_shares", "fleet", "pool", "relative_f", "without_quota"]},
    **{name: {"curve": "beverton_holt"} for name in ["steepness", "biology_year", "lag"]},
    **{name: {"seasons": False} for name in [*_OF_SEASONS, "revision"]},
    "closures": {"areas": "two_areas", "separate_grounds": False, "fleets": 2, "seasons": False},
    "rule_ssb": {"late_spawning": True},
    "age_groups": {"measures": "numbers"},
}
"""What the random scenario needs, by the name of a key or of a table on the way to it."""


def _population(s):
    late = {"population.spawning_time": 0.4}
    changing = {"population.natural_mortality": s.by_year(0.2, 0.35)}
    aged = {f"fleets.{s.fleets[0]}.ages": SAMPLE}
    return {
        schema.ModelSections: {
            "units": [{"biomass": "kg"}],
            "population": [{"natural_mortality": 0.33}],
            "recruitment": [{"sigma": 0.27}],
            "areas": Try([{s.areas[0]: {"stock": "b"}}], {"recruitment.r0": 1000}),
            "movement": [{"rates": 0.8}, {"rates": 0.6}],
            "fleets": [{s.fleets[0]: {"selectivity": logistic(3.3)}}],
            "surveys": [{"camera": {"areas": s.areas[:1], "index": {"cv": 0.3}}}],
            "tac": [{"unit": "numbers"}, {"unit": "weight"}],
            "start": [{"numbers": s.recruits / 2}],
            "reference_points": [{"spr": 0.33}],
            "future": [{"factors": {"recruitment": 0.7}}],
        },
        schema.Units: {"biomass": ["kg"], "ssb": ["eggs"], "numbers": ["millions"], "length": Try(["mm"], SPREAD)},
        schema.PopulationSection: {
            "years": [[s.first + 2, s.last]],
            "ages": Try([[s.youngest, s.oldest + 1]], {
                ".weight": logistic(3), ".maturity": logistic(2), ".natural_mortality": 0.3, "fleets.*.retention": 1,
                "fleets.*.selectivity": logistic(2), "surveys.*.selectivity": logistic(2),
            }),
            "seasons": Try([2, [0.2, 0.5, 0.3]], BY_LENGTH),
            "f_ages": [[s.youngest, s.youngest + 2], [s.youngest + 1, s.oldest]],
            "natural_mortality": [0.17, s.by_year(0.2, 0.35)],
            "weight": [logistic(4, times=2), s.by_year(logistic(4), logistic(3))],
            "maturity": [logistic(2.2), logistic(3.7)],
            "fecundity": Try([logistic(5), logistic(3)], EGGS),
            "proportion_female": [0.4, 0.6],
            "ssb_includes_males": Try(needs={".proportion_female": 0.4}),
            "ssb_measures": Try(needs={".fecundity": logistic(4), "units.ssb": "eggs"}),
            "spawning_time": [0.2, 0.6],
            "m_before_spawning": [0.15, 0.7],
            "f_before_spawning": [0.15, 0.7],
            "survival_sd": [0.05, 0.15],
            "survival_bias_correction": Try(needs={".survival_sd": 0.1}),
            "growth": Try([GROWTH, {"linf": 70, "k": 0.3}], BY_LENGTH),
            "length": Try([logistic(3, times=70), logistic(2, times=60)], BY_LENGTH),
            "length_sd": Try([4, 8], SPREAD),
            "length_cv": Try([0.1, 0.2], SPREAD),
            "length_bins": Try([BINS, {**BINS, "width": 5}], SPREAD),
            "final_depletion": [0.4, 0.6],
            "history_numbers": s.times("recruits", 0.3, 0.6),
            "ageing_error": Try([{"sd": 0.6}, {"sd": 1.2}], aged),
        },
        schema.GrowthSection: {
            "linf": Try([75, 90], BY_LENGTH),
            "k": Try([0.2, 0.3], BY_LENGTH),
            "t0": Try([-0.5, -1], BY_LENGTH),
            "recruit_length": Try([15, 25], BY_LENGTH),
            "mixing": Try(needs=BY_LENGTH),
            "curve": Try(["richards"], BY_LENGTH),  # the others need keys of their own, which try them
            "young_length": Try([15, 25], BY_LENGTH),
            "young_age": Try([s.youngest + 1, s.youngest + 1.5], ANCHORED),
            "old_length": Try([60, 70], {**ANCHORED, ".old_age": 9, ".old_length": 65}),
            "old_age": Try([8, 11], {**ANCHORED, ".old_age": 9, ".old_length": 65}),
            "birth_length": Try([2, 8], {**ANCHORED, ".young_age": s.youngest + 2}),
            "shape": Try([0.5, 1.5], {**BY_LENGTH, "population.growth": {**YOUNG, "curve": "richards", "shape": 1}}),
            "rate": Try([8, 14], {**BY_LENGTH, "population.growth": {**YOUNG, "curve": "cessation", "rate": 10}}),
            "plus_group": Try(["towards_linf", 0.3], BY_LENGTH),
        },
        series.LengthBins: {"first": Try([30], SPREAD), "last": Try([60], SPREAD), "width": Try([5], SPREAD)},
        schema.RecruitmentSection: {
            "r0": s.times("recruits", 1.5, 2),
            "steepness": [0.55, 0.85],
            "shape": Try([0.7, 1.5], {".curve": "survivorship", ".steepness": 0.6}),
            "alpha": Try(s.times("recruits", 30 / s.ssb), _alpha_and_beta(s)),
            "beta": Try([3 / s.ssb], _alpha_and_beta(s)),
            "break_point": Try(s.times("ssb", 0.3, 0.6), {".curve": "hockey_stick"}),
            "sigma": [0.25, 0.0],
            "autocorrelation": Try([0.3, 0.7], NOISY),
            "bias_correction": Try(needs=NOISY),
            "spawners": Try(needs=EGGS),
            "lag": [1, 3],
            "shares": [[0.3, 0.7]],
            "shares_sd": [0.3, 0.5],
            "settlement": Try([[0, 1, 0], [0.5, 0, 0.5]], SEASONS),
            "correlation": Try([0.3, 0.6], NOISY),
            "deviations": [0.2, s.by_year(-0.2, 0.3)],
            "biology_year": Try([s.last, s.first], changing),
        },
        schema.AreaSection: {"stock": ["all", "other"], "region": ["all", "other"]},
        schema.MovementSection: {
            "rates": [0.7, 0.95],
            "after_seasons": Try([[1], [2, 3]], SEASONS),
            "mobile": [0.5, logistic(3)],
            "sd": [0.2, 0.4],
        },
        schema.StartSection: {
            "numbers": s.times("recruits", 0.3, 0.6),
            "deviations": Try(needs=NOISY),
            "recruits": Try(needs={".fished": True}),
            "recruits_factor": [0.5, 1.5],
        },
        schema.ReferencePointsSection: {
            "spr": [0.25, 0.55],
            "biology_years": Try([8, s.spans[0]], changing),
            "fishing_years": Try([8, s.spans[0]], {"fleets.*.selectivity": s.by_year(logistic(2), logistic(3))}),
            "selectivity_years": Try([8, s.spans[0]], {"fleets.*.selectivity": s.by_year(logistic(2), logistic(3))}),
            "relative_f": [dict(zip(s.fleets, (first, 1.0, 1.0, 1.0), strict=False)) for first in (0.2, 3.0)],
            "msy_spr": [0.3, 0.5],
            "recruitment_years": [3, s.spans[0]],
            "at_start_of_year": Try(needs=late),
            "limit": ["0.15 * ssb0", "0.9 * ssb0"],
            "upper": ["0.35 * ssb0", "2 * ssb0"],
            "maximise": Try(needs=SOME_DIE),
        },
        schema.MeasureSection: {"counts": Try(needs=SOME_DIE)},
    }  # fmt: skip


def _alpha_and_beta(s):
    return {"recruitment": {"curve": "beverton_holt", "alpha": 8 * s.recruits / s.ssb, "beta": 6 / s.ssb}}


def _gears(s):
    by_f = {".history_f": 0.15}
    index = {".index": {"cv": 0.2}}
    bounds = {".lower": s.catch / 2, ".upper": s.catch * 2}
    return {
        schema.GearSection: {
            "areas": [s.areas[:1], s.areas],
            "selectivity": [logistic(1.7), logistic(3.1), s.by_year(logistic(2), logistic(3))],
            "selected_ages": [[s.youngest + 1, s.oldest], [s.youngest, s.oldest - 2]],
            "weight": [logistic(3, times=2), logistic(4)],
            "length": Try([logistic(3, times=70), logistic(2, times=60)], BY_LENGTH),
        },
        series.SampledGear: {"samples": [{"more": {"ages": SAMPLE}}, {"more": {"mean_weight": {"cv": 0.1}}}]},
        series.SampleSet: {
            "ages": [SAMPLE, {"sample_size": 30}],
            **dict.fromkeys(["lengths", "ages_at_length", "length_at_age"], Try([SAMPLE, {"sample_size": 30}], SPREAD)),
            "mean_weight": [{"cv": 0.1}, {"cv": 0.2}],
            "mean_length": Try([{"cv": 0.05}, {"cv": 0.1}], SPREAD),
        },
        schema.FleetSection: {
            "time": Try([0.1, 0.9], BY_LENGTH),
            "region": Try(s.regions, {".areas": s.areas, ".region": s.regions[0]}),
            "retention": [0.8, logistic(1.5)],
            "discard_mortality": Try([0.2, 0.6], DISCARDS),
            "discard_weight": Try([0.3, logistic(5)], DISCARDS),
            "effort_by_season": Try([[0.7, 0.3, 0], [0.1, 0.1, 0.8]], SEASONS),
            "catch_by_season": Try([[0.7, 0.3, 0], [0.1, 0.1, 0.8]], SEASONS),
            "carry_over": Try(needs={**SEASONS, ".catch_by_season": [0.98, 0.01, 0.01], ".f_max": 0.05}),
            "closed_seasons": Try([[1], [2, 3]], SEASONS),
            "f_max": [2.0, 0.01],
            "history_f": [0.08, s.by_year(0.05, 0.2)],
            "history_f_sd": Try([0.1, 0.3], by_f),
            "history_f_shared": Try(needs={**by_f, ".history_f_sd": 0.2}),
            "history_catch": s.times("catch", 0.2, 0.4),
            "start_f": [0.04, 0.12],
            "start_catch": s.times("catch", 0.05, 0.1),
            "start_catch_sd": Try([0.02, 0.5], {".start_catch": 0.1 * s.catch, **FITTED}),
            "reported": [[0.7, 0.9], [0.5, 1.0]],
            "data": [{"unit": "numbers"}, {"unit": "weight"}],
            "catch_at_age": [{"sd": 0.2}, {"sd": 0.3}],
            "f_walk": [{"sd": 0.1}, {"sd": 0.2}],
            "catch": [{"cv": 0.07}, {"sd": 0.12}],
            "discards": Try([{"cv": 0.2}, {"cv": 0.3}], DISCARDS),
            "discard_fraction": Try([{"sd": 0.02}, {"sd": 0.05}], {".retention": logistic(2.5)}),
            "discard_ages": Try([{"sample_size": 50}, {"sample_size": 90}], DISCARDS),
        },
        schema.SurveySection: {
            "time": [0.3, 0.8],
            "m_before": [0.2, 0.9],
            "f_before": [0.2, 0.9],
            "measures": Try(needs={**index, "population.fecundity": logistic(4)}),
            "catchability": [0.4, s.by_year(0.5, 0.8)],
            "selectivity_of": s.fleets,
            "power": [0.7, 1.2],
            "index": [{"cv": 0.13}, {"sd": 0.27}],
        },
        series.SeriesSection: {
            "observed": [s.by_year(*s.times("catch", 0.4, 0.6)), "counts.csv"],
            "weight": Try([0.3, 4.0], FITTED),
            "lag": Try([2, 3], FITTED),
            "every": [2, 3],
            "by_season": Try([True, False], SEASONS),
            "first_year": [s.first + 3, s.last + 2],
            "last_year": [s.last - 3, s.last + 1],
            "years": [list(s.years[::2]), [*s.years[2:], s.last + 1]],
        },
        series.AmountsSection: {"cv": [0.11, 0.23], "sd": [0.11, 0.23]},
        series.CatchSection: {
            "lower": Try(s.times("catch", 0.3), bounds),
            "upper": Try(s.times("catch", 3), bounds),
            "bound_factors": [[0.8, 1.3], [0.6, 1.1]],
        },
        series.CorrelatedAges: {"rho": Try([0.3, 0.8], {".correlation": "autoregressive"})},
        series.ByAgeSection: {"plus_group": [s.oldest - 2], "variance_power": [1.5, 1.8]},
        series.CatchAtAgeSection: {
            "scale": [1.2, 1.5],
            "scaled_years": Try([[s.last - 3, s.last - 2]], {**FITTED, "estimators.it": {"method": "state_space"}}),
        },
        schema.FWalkSection: {"groups": [[], [[s.youngest, s.youngest + 1]]], "sd": [0.1, 0.3]},
        series.EstimateSection: {"degrees_of_freedom": Try([4.0, 10.0], {".likelihood": "student_t"})},
        series.SampledSection: {
            "fish": Try(needs=SOME_DIE),
            "sex": Try(needs={"population.sexes": 2}),
            "time": [0.15, 0.85],
        },
        series.BinnedSection: {
            "by_sex": Try(needs={"population.sexes": 2}),
            "bins": [[s.youngest, s.youngest + 2, s.youngest + 3], [25, 32, 50]],
        },
        series.AgesAtLengthSection: {"min_sample_size": Try([10.0, 20.0], {".observed": "aged.csv"})},
        series.LengthAtAgeSection: {"sample_size": [5, 12]},
        series.IndexSection: {"added_sd": [0.1, 0.2], "added_variance": [0.02, 0.05], "catch_rate_of": s.fleets},
        series.CompositionSection: {
            "likelihood": Try(needs={".sd": 0.1}),
            "sample_size": [40, 150],
            "min_sample_size": [50.0, 1e4],
            "unsexed_below": Try([s.youngest + 2, 40], {"population.sexes": 2, ".by_sex": True}),
            "tail_compression": Try([0.05, 0.2], FITTED),
            "added_constant": Try([0.01, 0.05], FITTED),
            "minus_group": Try([s.youngest + 2, 30], FITTED),
            "plus_group": Try([s.oldest - 2, 50], FITTED),
            "skip_zeros": Try(needs={**FITTED, ".sample_size": 8, ".likelihood": "dirichlet_multinomial"}),
            "theta": Try([0.3, 3], {".likelihood": "dirichlet_multinomial"}),
            "sd": Try([0.05, 0.2], {".likelihood": "sqrt_normal", ".sd": 0.1}),
        },
        series.AgedSection: {"ageing_error": [{"sd": 0.7}, {"sd": 1.1}]},
    }


def _future(s):
    walking = {f"fleets.{s.fleets[0]}": {"selectivity": 1.0, "f_walk": {"sd": 0.1}}}
    changing = {"population.natural_mortality": s.by_year(0.2, 0.35)}
    outside = {"fleet": s.fleets[0], "mean": s.catch / 10}
    return {
        future_schema.FutureSection: {
            "recruitment": [{"curve": "mean"}, {"curve": "resample"}, {"sigma": 0.33}],
            "biology": Try([{"method": "average"}, {"method": "resample"}], changing),
            "survival_sd": [0.07, 0.2],
            "f_before_spawning": [0.25, 0.8],
            "selectivity": Try([{"method": "average"}, {"method": "walk"}], walking),
            "selectivity_drift": [{"sd": 0.2}, {"sd": 0.4}],
            "factors": [{"weight": 0.9}, {"weight": 1.2}],
            "creep": Try([{s.fleets[0]: 0.03}, {s.fleets[0]: -0.02}], {"procedures.it.effort": 0.1}),
            "outside_tac": [{"poaching": outside}, {"poaching": {**outside, "cv": 0.3}}],
        },
        future_schema.FutureRecruitment: {
            "fit": Try(["ricker", ["hockey_stick", "beverton_holt"]], NOISY),
            "bootstrap": Try(needs={**NOISY, ".fit": "hockey_stick"}),
            "choose": Try([[1, 0], [0, 1]], {**NOISY, ".fit": ["hockey_stick", "ricker"]}),
            "break_point": Try(s.times("ssb", 1.5, 3), {".curve": "hockey_stick"}),
            "residuals": Try(needs=NOISY),
            "clip": Try([0.2, 0.5], NOISY),
            "years": Try(s.spans, {".curve": "mean"}),
            "average": Try(needs={".curve": "mean"}),
            "r0": s.times("recruits", 0.7, 1.4),
            "steepness": [0.45, 0.95],
            "sigma": [0.3, 0.0],
            "autocorrelation": Try([0.6, "history"], NOISY),
            "bias_correction": Try(needs=NOISY),
        },
        future_schema.FutureBiology: {
            "method": Try(needs=changing),
            "years": Try(s.spans, {**changing, ".method": "average"}),
        },
        future_schema.FutureSelectivity: {
            "method": Try(needs=walking),
            "years": Try(s.spans, {**walking, ".method": "average"}),
        },
        future_schema.SelectivityDrift: {"sd": [0.1, 0.3], "plus_group": [s.youngest + 1, s.youngest + 3]},
        future_schema.Factors: {
            "natural_mortality": [1.3, 0.8],
            "weight": [1.3, 0.8],
            "linf": Try([1.1, 0.9], BY_LENGTH),
            "k": Try([1.3, 0.8], BY_LENGTH),
            "recruitment": [1.3, 0.8],
            "catchability": [{name: 1.4} for name in s.surveys],
        },
        future_schema.OutsideTac: {
            "fleet": s.fleets,
            "mean": s.times("catch", 0.05, 0.15),
            "sd": s.times("catch", 0.02, 0.04),
            "cv": [0.2, 0.4],
            "autocorrelation": Try([0.4, 0.8], {".cv": 0.3}),
            "last": Try(s.times("catch", 0.01, 0.3), {".autocorrelation": 0.5}),
            "ssb_range": [[0.001, 0.002], [0.1, 0.2]],
            "max_ratio": [0.5, 1.01],
            "cap": s.times("catch", 0.01, 0.02),
            "share": [[0.2, 0.8], [0.5, 0.5]],
            "share_sd": Try([0.1, 0.2], {".share": [0.2, 0.8]}),
        },
    }


def _procedures(s):
    knows = {"procedures.it.estimator": "perfect"}
    at_f = {**knows, "procedures.it.rule": {"type": "constant_f", "f": 0.1}}
    rising = {"procedures.it.rule": {"type": "constant_catch", "catch": "1.3 * last_tac"}}
    falling = {"procedures.it.rule": {"type": "constant_catch", "catch": "0.7 * last_tac"}}
    low = {".limit": "0.01 * ssb0", ".trigger": "3 * ssb0"}
    rates = {"f": [0.05, "0.6 * f_msy"]}
    ramp = {"limit": Try(["0.2 * ssb0", "0.8 * ssb0"], low), "trigger": ["2 * ssb0", "4 * ssb0"]}
    from_index = {".indicator": "index", ".reference_years": s.spans[1], ".knots": [0, 3]}
    from_index |= {".source": s.surveys[0]}

    discarding = {f"fleets.{s.fleets[0]}": {"retention": 0.7, "discards": {"cv": 0.2}}}
    held_by_index = {**rising, "procedures.it.max_increase": 0.1}
    near_index = {**held_by_index, ".source": s.surveys[0], ".trigger": "index_mean"}
    at_most = {"type": "constant_catch", "catch": s.catch / 100}
    revises = SEASONS | {".season": 2, ".rule": at_most}
    banks = {**at_f, ".shares": [-0.1, 0.1]}
    stopped = {**banks, ".stop_below": "5 * ssb0"}
    below = {".limit": "3 * ssb0", ".trigger": "20 * ssb0"}
    fixed = [{str(s.last + 1): dict.fromkeys(s.regions, amount)} for amount in s.times("catch", 0.1, 0.2)]

    def shares(names, first):
        return {name: (1 - first) / (len(names) - 1) for name in names[1:]} | {names[0]: first if names[1:] else 1.0}

    reserve = {"areas": s.areas[:1], "share": 0.5, "effort": "removed"}
    no_tac = {"procedures.it.rule": "no_tac", "procedures.it.control": "catch"}
    closing = no_tac | {".share": 0.5, ".effort": "removed"}

    return {
        Controls: {
            "effort": [0.01, {s.fleets[0]: 0.02}],
            "min_size": Try([40, {s.fleets[0]: 50}], SPREAD),
            "max_size": Try([50, {s.fleets[0]: 60}], SPREAD),
            "discard_mortality": Try([0.1, {s.fleets[0]: 0.9}], SOME_DIE),
            "closures": Try([{"reserve": reserve}], no_tac),
        },
        Closure: {
            "areas": Try([s.areas[:1], s.areas[-1:]], closing),
            "seasons": Try([[1], [2]], SEASONS | closing),
            "fleets": Try([s.fleets[:1], s.fleets[-1:]], closing),
            "share": Try([0.2, 0.7], closing),
            "effort": Try(needs=closing),
        },
        RegionSettings: {
            "advises": Try(needs={".rule": {"type": "index_slope", "source": s.surveys[0]}, ".control": "catch"}),
            "rule": [{"type": "constant_catch", "catch": s.catch / 3}, "no_fishing", at_f["procedures.it.rule"]],
            "estimator": Try(["perfect", "noisy"], at_f),
            "first_tac": Try(s.times("catch", 0.1, 0.5), rising),
            "fallback": Try(s.times("catch", 0.1, 0.5), {".rule": "code.py:no_advice"}),
            "ignore_increase": Try(["100 * last_tac"], rising),
            "ignore_decrease": Try(["100 * last_tac"], falling),
            "max_increase": Try([0.1, 0.0], rising),
            "max_decrease": Try([0.1, 0.0], falling),
            "limits_above": Try(["3 * ssb0"], {**rising, **knows, ".max_increase": 0.1}),
            "limits_above_index": Try([{"trigger": "100 * index_mean", "source": s.surveys[0]}], held_by_index),
            "banking": [{"shares": [0.1]}, {"shares": [-0.1, 0.1]}],
            "floor": s.times("catch", 0.1, 20),
            "cap": s.times("catch", 3, 0.001),
            "catch_outside_tac": s.times("catch", 0.05, 0.1),
        },
        ProcedureSettings: {
            "title": ["Another"],
            "regions": [{region: {"cap": s.catch / 1000}} for region in s.regions],
            "fixed_tac": fixed,
            "fixed_catch": fixed,
            "assessment_years": Try([[s.last + 1, s.last + 2], [s.last + 1, s.last + 4]], at_f),
            "interval": [2, 3],
            "between": Try(needs={**at_f, ".interval": 2}),
            "management_lag": [1, 2],
            "data_lag": Try([2, {s.surveys[0]: 3}], FITTED),
            "forecast": Try(needs={**at_f, ".management_lag": 1}),
            "rule_ssb": Try(needs={**knows, ".rule": {"type": "hockey_stick", "trigger": "2 * ssb0"}}),
            "control": Try(needs={**at_f, ".estimator": "noisy"}),
            "effort_years": Try(s.spans, no_tac),
            "without_quota": [s.fleets[:1], s.fleets[-1:]],
            "fleet_shares": [shares(s.fleets, 0.2), shares(s.fleets, 0.7)],
            "region_shares": [shares(s.regions, 0.2), shares(s.regions, 0.7)],
            "implementation": [{"bias": 0.15}, {"sd": 0.15}],
            "revision": Try([{"season": 2, "rule": at_most}, {"season": 3, "rule": at_most}], SEASONS),
            "outside_tac": Try(needs={"future.outside_tac.poaching": {"fleet": s.fleets[0], "mean": s.catch / 10}}),
        },
        Revision: {
            "season": Try([1, 3], revises),
            "rule": Try([{"type": "constant_catch", "catch": s.catch / 3}, "no_fishing"], revises),
            "estimator": Try(["perfect", "noisy"], revises | {".rule": "constant_f", ".estimator": "perfect"}),
            "direction": Try(needs=revises),
        },
        IndexCondition: {
            "trigger": Try([0, "100 * index_mean"], near_index),
            "source": Try([*s.surveys, "camera"], CAMERA | near_index | {".trigger": s.ssb / 10}),
            "last": Try([1, 20], near_index | {".trigger": f"0.999 * index.{s.last - 1}"}),
        },
        Banking: {
            "shares": Try([[0.1], [-0.2, 0.2]], banks),
            "stop_below": Try(["5 * ssb0"], banks),
            "if_f_above": Try([2.0], stopped),
            "if_next_ssb_below": Try(["0.001 * ssb0"], stopped),
            "in_forecasts": Try(needs={**banks, "procedures.it.management_lag": 1}),
        },
        Implementation: {
            "bias": [-0.2, 0.2],
            "sd": [0.1, 0.3],
            "autocorrelation": Try([0.3, 0.7], {".sd": 0.2}),
            "shared": Try(needs={".sd": 0.2}),
            "bias_correction": Try(needs={".sd": 0.2}),
        },
        rules.Rule: {"type": ["no_fishing", "constant_f"]},
        rules.ConstantCatch: {"catch": s.times("catch", 0.3, 0.6)},
        rules.ConstantF: rates,
        rules.HockeyStick: {**rates, **ramp, "f": Try(rates["f"], low), "f_min": Try([0.01, 0.03], low)},
        rules.Ices: {
            **rates,
            **ramp,
            "limit": ["0.9 * ssb0", "3 * ssb0"],
            "below_limit": Try(["rebuild", "constant"], below),
            "low_share": Try([0.1, 0.5], {**below, ".below_limit": "constant"}),
        },
        rules.Tier3: {**rates, "trigger": ramp["trigger"], "alpha": Try([0.01, 0.1], {".trigger": "2 * ssb0"})},
        rules.SixtyForty: {"harvest_rate": [0.05, 0.1], **ramp},
        rules.FortyTen: {**rates, **ramp, "buffer": [0.7, 0.9]},
        rules.Escapement: {"escapement": ["0.1 * ssb0", "3 * ssb0"], "f": [0.01, 0.02]},
        rules.SprTarget: {"target": [0.3, 0.5], "gain": [0.1, 0.4]},
        rules.FromData: {"source": Try([*s.surveys, "camera"], CAMERA), "last": [2, 4]},
        rules.Averaged: {"reference_years": s.spans},
        rules.PiecewiseLinear: {
            "knots": [[0, 3 * s.ssb], [0, 4 * s.ssb]],
            "values": [[0, 0.3], [0.05, 0.1]],
            "powers": [[2], [0.5]],
            "source": Try([*s.surveys, "camera"], CAMERA | from_index),
            "last": Try([2, 4], from_index),
            "average": Try(needs=from_index),
            "reference_years": Try(s.spans, from_index),
        },
        rules.IndexRatio: {"previous": [2, 4], "times": [0.8, 0.9]},
        rules.IndexTarget: {"target": [0.8, 1.2], "gain": [0.3, 0.6]},
        rules.IndexSlope: {"gain": [0.3, 0.6]},
        rules.Category3: {
            "trigger": ["3 * index_mean", "5 * index_lowest"],
            "stability_clause": Try(needs={".multiplier": 0.1, ".trigger": 1e-9}),
        },
        rules.LengthIndicator: {
            "lengths": Try(["camera"], {"surveys.camera": {"lengths": SAMPLE, "selected_ages": [s.youngest] * 2}}),
            "lc": [20, 70],
            "linf": [30, 200],
            "m_over_k": [0.01, 3],
            "reference_length": Try([20, 75], {".linf": False, ".reference_length": 35}),
            "mean_length_sd": [0.3, 0.5],
        },
        rules.Rb: {
            "previous": [2, 4],
            "multiplier": [0.6, 0.8],
            "r_power": [0.5, 2],
            "b_power": Try([0.5, 2], {".trigger": "3 * index_mean"}),
        },
        rules.Rfb: {"k": [0.1, 0.3], "f_power": [0.5, 2]},
        rules.Chr: {
            "multiplier": [0.6, 0.8],
            "reference_years": Try(s.spans, {".linf": False, ".reference_years": [s.first + 5, s.first + 9]}),
            "harvest_rate": Try([0.1, 0.2], {".linf": False, ".harvest_rate": 0.3}),
            "discard_survival": Try([0.2, 0.6], discarding),
            "discard_years": Try(s.spans, {**discarding, ".discard_survival": 0.5}),
        },
        rules.PythonRule: {"function": ["code.py:share_of_tac", "code.py:no_advice"], "settings": [{"share": 0.6}]},
    }


def _estimators(s):
    q = f"surveys.{s.surveys[0]}.catchability"
    prior = {"distribution": "normal", "mean": 0.5, "sd": 0.3}
    free_start = {"estimators.it": {"start": "free", "start_sd": 0.5}}
    gaps = {f"fleets.{s.fleets[0]}.catch.years": [year for year in range(s.first, s.last + 9) if year != s.last - 3]}
    at_age = {f"surveys.{s.surveys[0]}.index.by_age": True}
    changing = {"population.natural_mortality": s.by_year(0.2, 0.35)}
    both_sampled = {f"fleets.{s.fleets[-1]}.lengths.sample_size": 200, ".source": s.fleets[0]}
    return {
        estimators.EstimatorSettings: {
            "based_on": Try(needs={"oms.it.surveys.*.index.cv": 0.37}),
            "assume": [{"surveys": {"*": {"power": 0.8}}}],
            "pool": Try([{"both": [s.surveys[0], "camera"]}, *([{"both": s.fleets}] if s.fleets[1:] else [])], CAMERA),
        },
        estimators.FittedSettings: {
            "parameters": [{q: {"start": 0.6}}, {q: {"start": 0.3, "estimate": False}}],
            "restarts": [[{q: 0.7}], [{"recruitment.r0": 2 * s.recruits}]],
            "jitters": [1, 2],
            "observes": Try([["natural_mortality"]], {"future.factors.natural_mortality": 1.4}),
            "future_biology_years": Try(s.spans, changing),
            "forecast": [{"recruitment": "median"}, {"recruitment": "mean", "recruitment_years": 2}],
        },
        estimators.ForecastSettings: {
            "biology_years": Try([8, s.spans[0]], changing),
            "selectivity_years": Try([8, s.spans[0]], {"fleets.*.selectivity": s.by_year(logistic(2), logistic(3))}),
            "recruitment_years": Try([3, s.spans[0]], {".recruitment": "mean"}),
        },
        ParameterSettings: {
            "start": [0.4, 0.8],
            "bounds": Try([[0.59, 0.61]], {".start": 0.6}),
            "phase": [2, 3],
            "prior": [prior, {**prior, "sd": 0.05}],
        },
        Prior: {
            "distribution": ["beta"],
            "mean": [0.3, 0.7],
            "median": Try([0.3, 0.7], {".": {"distribution": "lognormal", "median": 0.5, "sd": 0.3}}),
            "sd": [0.1, 0.2],
        },
        estimators.PerfectSettings: {"method": ["shortcut"]},
        estimators.ShortcutSettings: {
            "method": ["perfect"],
            "bias": [0.2, -0.1],
            "sd": [0.3, 0.0],
            "autocorrelation": [0.4, 0.8],
        },
        estimators.PythonEstimatorSettings: {
            "method": ["perfect"],
            "function": ["code.py:guess", "code.py:no_advice"],
            "settings": [{"ssb": s.ssb / 2}],
        },
        CatchAtAgeSettings: {
            "method": ["production"],
            "last_free_age": Try([s.youngest + 2, s.youngest + 3], {".start": "free"}),
            "catchability": Try(needs={"surveys.*.index.cv": s.by_year(0.1, 0.4)}),
            "deviation_years": [[s.first + 3, s.last - 2], [s.first + 5, s.last]],
            "bias_ramp": [{"years": [s.first, s.first + 3, s.last - 3, s.last]}],
            "tied_years": Try([0, 1], {".deviation_years": [s.first, s.last - 2]}),
            "main_years": [[s.first + 3, s.last - 4], [s.first + 8, s.last]],
            "plus_group_deviation": Try(needs={".start": "deviations"}),
            "soft_bounds": Try([0.1, 2.0], {
                '.parameters."fleets.*.selectivity"': {"bounds": [0.1, 12]}, "fleets.*.selectivity": logistic(2),
            }),
            "added_spawners": s.times("ssb", 0.1, 0.5),
            "sum_to_zero": [1.0, 100.0],
            "missing_catch_sd": Try([0.05, 1.0], gaps),
            "first_recruits": Try(needs={".start": "free"}),
            "start_sd": Try([0.2, 1.0], {".start": "free"}),
            "start_around": Try(needs={".start": "free", ".start_sd": 0.5, "start.numbers": 100.0}),
            "deviation_weight": [0.3, 2.0],
            "f_step_sd": [{s.fleets[0]: 0.05}],
            "catchability_step_sd": [{s.surveys[0]: 0.2}],
            "shared": [[[f"fleets.{s.fleets[0]}.f[{s.last - 1}]", f"fleets.{s.fleets[0]}.f[{s.last - 2}]"]]],
            "log_expected": [{"recruits": 0.5}],
            "gradient_tolerance": [1e-30, 100.0],
            "max_iterations": [1, 2],
        },
        LogExpected: {"recruits": [0.3, 1.0], "start": Try([0.3, 1.0], free_start)},
        BiasRamp: {"years": [[s.first, s.first + 5, s.last - 2, s.last + 1]], "largest": [0.3, 0.7]},
        StateSpaceSettings: {
            "method": ["production"],
            "recruitment": Try(needs={"recruitment.curve": "mean"}),
            "first_year_ties": Try(needs={"fleets.*.ages.first_year": s.first + 2}),
            "shared": [[["population.survival_sd", "recruitment.sigma"]]],
            "censored": Try(needs={"fleets.*.catch.bound_factors": [0.7, 1.4]}),
            "age_groups": Try([{f"surveys.{s.surveys[0]}.index.cv": [[s.youngest + 1]]}], at_age),
        },
        LengthSprSettings: {
            "method": ["production"],
            "source": Try(s.fleets, both_sampled),
            "last": [2, 4],
            "steps": [2, 6],
        },
        ProductionSettings: {
            "method": ["catch_at_age"], "shape": [1.0, 3.0], "initial_depletion": [0.6, 0.8], "process_sd": [0.1, 0.2],
        },
    }  # fmt: skip


def _experiment(s):
    other = {"population": {"natural_mortality": 0.37}}
    two = {"oms.it": {}, "oms.other": other}
    conditioning = [{"file": "assessment.toml"}, {"file": "assessment.toml", "variant": "other"}]
    return {
        Document: {
            "format": [2],
            "title": ["Another"],
            "base": ["assessment.toml"],
            "conditioned_on": conditioning,
            "run": [{"seed": 99}],
            "oms": [{"other": other}],
            "om_grid": [{"m": {"low": {}, "high": other}}],
            "estimators": [{"noisy": {"bias": 0.3}}],
            "procedures": [{"other": {"rule": "no_fishing"}}],
            "metrics": [{"low_catch": {}}],
            "objectives": [{"risk2": {"at_most": 0.3}}],
            "tune": [{"fresh_replicates": 3}],
            "assessment": [{"method": "production"}, {"method": "catch_at_age"}],
            "variants": [{"it": {"surveys": {"*": {"power": 0.8}}}}],
            "refpoints": [{"error_sd": 0.3}],
            "simtest": [{"years": s.spans[0]}],
        },
        RunSection: {"replicates": [3], "future_years": [2, 5], "seed": [98, 99], "keep": [[], ["data"]]},
        OmSection: {"title": ["Another"], "weight": Try([0.3, 2.0], two), "conditioned_on": conditioning},
        schema.Conditioning: {
            "file": ["other.toml"],
            "variant": ["other"],
            "refit": Try(needs={".variant": "drawn"}),
            "last_catch": [50.0],
        },
        TableSource: {
            "table": ["other.csv"],
            "column": ["high"],
            "where": [{"model": "b"}],
            "sum_over": ["model"],
            "sheet": ["second"],
            "encoding": ["utf-16"],
            "decimal": [","],
            "times": [1.2, 0.8],
            "fill": [0.25, 0.4],
            "smooth": [3.0, 4.0],
        },
        Distribution: {
            "mean": [0.25, 0.35],
            "median": Try([0.25, 0.35], {".": {"distribution": "lognormal", "median": 0.3, "sd": 0.1}}),
            "sd": [0.01, 0.03],
            "bounds": [[0.29, 0.31]],
        },
        Metric: {
            "base": ["risk1", "lowest_ssb"],
            "of": ["ssb", "f"],
            "relative_to": ["ssb0", 2.0],
            "when": Try(["ssb < 2 * ssb0", "ssb > 2 * ssb0"], {".of": False, ".when": "ssb < ssb.first"}),
            "function": Try(["code.py:two"], {".of": False, ".function": "code.py:one"}),
            "settings": Try([{"value": 5}], {".of": False, ".function": "code.py:one"}),
            "years": ["last", "first 2"],
            "change_over": [1, 2],
            "over_oms": Try(needs={".over_replicates": 0.3, "oms.it": {}, "oms.other.recruitment.r0": s.recruits / 3}),
            "over_replicates": [0.1, "mean"],
            "region": s.regions,
            "better": Try(["higher", "lower"], two),
            "title": ["Another"],
            "units": ["boxes"],
        },
        Objective: {
            "metric": ["low_catch"],
            "at_most": Try(s.times("catch", 0.001, 100), {".at_least": False, ".at_most": s.catch}),
            "at_least": s.times("catch", 0.001, 100),
        },
        TuneSettings: {
            "procedure": ["twin"],
            "setting": ["cap"],
            "bounds": [s.times("catch", 0.02, 0.25)],
            "metric": ["low_catch"],
            "target": s.times("catch", 0.15),
            "over_oms": Try(needs={"oms.it": {}, "oms.other": {"fleets": {"*": {"f_max": 0.005}}}}),
            "fresh_replicates": [4],
        },
        SearchSettings: {
            "procedure": ["twin"],
            "setting": ["cap"],
            "bounds": [s.times("catch", 0.02, 0.25)],
            "maximise": ["low_catch"],
            "minimise": ["median_f"],
            "whole": Try(["rule.catch"], {".bounds": [0.5, 2.5]}),
            "budget": [5],
            "over_oms": Try(needs={"oms.it": {}, "oms.other": {"fleets": {"*": {"f_max": 0.005}}}}),
            "fresh_replicates": [4],
        },
        RefpointsSettings: {
            "error_sd": [0.2, 0.4],
            "error_autocorrelation": Try([0.3, 0.7], {".error_sd": 0.3}),
            "limit": [s.ssb / 2, "0.9 * ssb0"],
            "trigger": [2 * s.ssb, "0.9 * ssb0"],
            "years": [5, 12],
            "counted_years": [3, 5],
            "f": [[0.2, 0.4, 0.6]],
        },
        SimtestSettings: {"estimator": ["twin"], "years": s.spans},
    }


def ways_to_vary(stock):
    return (
        _population(stock)
        | _gears(stock)
        | _future(stock)
        | _procedures(stock)
        | _estimators(stock)
        | _experiment(stock)
    )


def way_to_vary(key, ways):
    """The key's `Try`. It has no values if neither the schema nor a row gives any."""
    rows = (ways[section][key.name] for section in key.section.__mro__ if key.name in ways.get(section, ()))
    row = next(rows, Try())
    row = row if isinstance(row, Try) else Try(row)
    return Try(row.values or key.listed_values, row.needs or {})
