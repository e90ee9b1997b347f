import numpy as np
import pytest
from scipy import stats

from tests.support import CALM, SMALL, TWO_REGIONS, constant_catch, history, outcome, scenario

KEEP = {"run.keep": ["at_age", "data"], "population.years": [2001, 2003]}
WEIGHT, MATURITY = (np.array(SMALL["population"][name]) for name in ("weight", "maturity"))
SELECTIVITY = np.array(SMALL["fleets"]["trawl"]["selectivity"])
MANY = range(3000)


def first_year(*changes, replicates=None, folder=None):
    found = history(scenario(KEEP, *changes, folder=folder), replicates).outputs
    return {name.removeprefix("history_"): values[:, 0] for name, values in found.items() if "history_" in name}


@pytest.mark.parametrize(
    ("measures", "per_fish"),
    [("numbers", 1), ("biomass", WEIGHT), ("ssb", 0.5 * WEIGHT * MATURITY), ("eggs", 50 * MATURITY)],
)
def test_an_index_follows_its_equation(measures, per_fish):
    survey = {"measures": measures, "time": 0.6, "f_before": 0.25, "catchability": 0.01, "power": 0.7, "index.cv": 0}
    changes = {f"surveys.acoustic.{key}": value for key, value in survey.items()}
    found = first_year(changes, {"population": {"fecundity": 100, "proportion_female": 0.5}})
    alive = found["numbers"][:, 0, 0] * np.exp(-0.6 * 0.3 - 0.25 * 0.2 * SELECTIVITY)
    np.testing.assert_allclose(found["observed_index"][:, 0], 0.01 * (alive * per_fish).sum(axis=1) ** 0.7)


def test_a_survey_sums_its_areas_and_may_report_each_age():
    survey = {"areas": ["n", "s"], "measures": "numbers", "selected_ages": [2, 4], "index": {"cv": 0, "by_age": True}}
    found = first_year(TWO_REGIONS, {"surveys.camera": survey})
    np.testing.assert_allclose(found["observed_index_at_age"][:, 1, 1:4], found["numbers"].sum(axis=1)[:, 0, 1:4])
    assert np.isnan(found["observed_index_at_age"][:, 1, [0, 4]]).all()


def test_errors_have_the_stated_distributions():
    changes = {
        "surveys.acoustic.index": {"sd": [0.1, 0.5, 0.5], "added_sd": 0.2, "added_variance": 0.16},
        "fleets.trawl": {"retention": 0.7, "discards": {"cv": 0.1, "degrees_of_freedom": 4}, "catch": {"cv": 0.3}},
    }
    found = first_year(changes, replicates=MANY)
    for errors, law in [
        (np.log(found["observed_index"] / found["biomass"]), stats.norm(0, 0.5)),
        (np.log(found["observed_catch"] / found["catch"]), stats.norm(0, np.sqrt(np.log(1.09)))),
        (found["observed_discards"] / found["discards"], stats.t(4, 1, 0.1)),
    ]:
        assert stats.kstest(errors[:, 0], law.cdf).pvalue > 0.001


@pytest.mark.parametrize(("likelihood", "inflation"), [("multinomial", 1), ("dirichlet_multinomial", (80 + 40) / 41)])
def test_age_samples_have_the_right_mean_and_variance(likelihood, inflation):
    ages = {"sample_size": 80, "likelihood": likelihood, "theta": 0.5, "by_sex": True, "ageing_error": {"sd": 0.7}}
    changes = {"population": {"sexes": 2, "proportion_female": 0.7}, "fleets.trawl.ages": ages}
    found = first_year(changes, replicates=MANY)
    misread = np.diff(stats.norm.cdf(np.arange(2, 9), np.arange(1, 9)[:, None] + 0.5, 0.7), prepend=0, append=1)
    chances = found["catch_at_age"][0, 0] @ misread / found["catch_at_age"][0, 0].sum()
    counts = found["observed_ages"][:, 0]
    np.testing.assert_allclose(counts.mean(axis=0), 80 * chances, atol=0.3)
    np.testing.assert_allclose(counts.var(axis=0), 80 * chances * (1 - chances) * inflation, rtol=0.2)


def test_samples_without_a_size_follow_their_laws():
    def drawn(likelihood, sd):
        found = first_year(
            {"fleets.trawl.ages": {"likelihood": likelihood, "sd": sd, "plus_group": 6}}, replicates=MANY
        )
        pooled = [np.add.reduceat(found[name][:, 0, 0], range(6), axis=1) for name in ("observed_ages", "catch_at_age")]
        return [values / values.sum(axis=1, keepdims=True) for values in pooled]

    def logits(p):
        return np.log(p[:, :-1] / (1 - p.cumsum(axis=1)[:, :-1]))

    seen, true = drawn("continuation_logit", 0.4)
    assert stats.kstest((logits(seen) - logits(true)).ravel(), stats.norm(0, 0.4).cdf).pvalue > 0.001
    # Rescaling to a sum of 1 takes one of the six degrees of freedom.
    seen, true = drawn("sqrt_normal", 0.02)
    assert ((np.sqrt(seen) - np.sqrt(true)) ** 2).mean() == pytest.approx(0.02**2 * 5 / 6, rel=0.05)
    seen, true = drawn("adjusted_lognormal", 0.02)
    assert (seen * np.log(seen / true) ** 2).mean() == pytest.approx(0.02**2 * 5 / 6, rel=0.05)


def test_length_samples_are_the_selected_and_retained_part_of_the_age_length_key():
    changes = {
        "population": {"length": list(range(20, 60, 5)), "length_cv": 0.1},
        "population.length_bins": {"first": 15, "last": 60, "width": 5},
        "fleets.trawl.lengths.sample_size": 1e8,
        "fleets.trawl.retention": {"curve": "logistic", "of": "length", "at50": 35, "slope": 0.4},
    }
    found, means, middles = first_year(changes), np.arange(20.0, 60, 5)[:, None], np.arange(17.5, 65, 5)
    key = np.diff(stats.norm.cdf(np.arange(20, 61, 5), means, 0.1 * means), prepend=0, append=1)
    z = 0.3 + 0.2 * SELECTIVITY
    expected = (
        found["numbers"][0, 0, 0] * SELECTIVITY * (1 - np.exp(-z)) / z @ key / (1 + np.exp(-0.4 * (middles - 35)))
    )
    np.testing.assert_allclose(found["observed_lengths"][0, 0, 0] / 1e8, expected / expected.sum(), atol=2e-4)


def test_catch_may_be_under_reported_and_bounded():
    found = first_year(
        {"fleets.trawl": {"reported": [0.5, 1], "catch": {"cv": 0, "bound_factors": [1, 2]}}}, replicates=MANY
    )
    share = found["observed_catch"] / found["catch"]
    assert share.min() > 0.5 and share.max() < 1 and share.mean() == pytest.approx(0.75, abs=0.005)
    np.testing.assert_allclose(found["observed_catch_bounds"], found["observed_catch"][..., None] * [1, 2])


def test_a_schedule_leaves_gaps_and_moves_no_other_years_draws():
    keep = {"run.keep": ["data"]}
    yearly = outcome(constant_catch(100), keep)["observed_index"]
    gappy = outcome(constant_catch(100), keep, {"surveys.acoustic.index": {"first_year": 2019, "every": 3}})
    assert np.array_equal(gappy["observed_index"][:, [1, 4]], yearly[:, [1, 4]])
    assert np.isnan(gappy["observed_index"][:, [0, 2, 3, 5]]).all()
    assert np.isfinite(gappy["history_observed_index"][0, :, 0]).tolist() == [False] * 18 + [True, False]


def test_real_data_stand_in_for_history(tmp_path):
    (tmp_path / "index.csv").write_text("year,index\n2001,5\n2003,7\n")
    found = outcome(constant_catch(0), KEEP, CALM, {"surveys.acoustic.index.observed": "index.csv"}, folder=tmp_path)
    np.testing.assert_array_equal(found["history_observed_index"][..., 0], [[5, np.nan, 7]] * 4)
    assert len(np.unique(found["observed_index"])) == 4 * 6


@pytest.mark.parametrize("real", [True, False])
def test_sampling_stops_where_the_sample_size_is_too_small(real, tmp_path):
    (tmp_path / "ages.csv").write_text("year,1,2,3,4,5,6,7,8\n2020,9,9,9,9,9,9,9,9\n")
    ages = {"sample_size": {"by": "year", "2001": 50, "2023": 5, "2025": 0}, "min_sample_size": 10}
    changes = {"fleets.trawl.ages": ages | ({"observed": "ages.csv"} if real else {}), "run.keep": ["data"]}
    found = outcome(constant_catch(50), changes, folder=tmp_path)["observed_ages"]
    assert np.nansum(found[0], axis=(1, 2, 3)).tolist() == [50, 50, 0, 0, 0, 0]
