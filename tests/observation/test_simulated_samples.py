"""Simulated samples are unbiased for the estimator that fits them, and are taken as the scenario says."""

from types import SimpleNamespace

import numpy as np
import pytest

import mse
from mse.base.errors import InputError
from mse.estimation.catch_at_age.data_rules import read_observations
from mse.estimation.methods import build_method
from mse.management import revision
from mse.simulation.history import simulate_history
from tests import support
from tests.estimation.catch_at_age import sampled_stocks, stocks
from tests.estimation.catch_at_age.stocks import DISCARDS, LENGTHS, fleet, survey

CALM = {"recruitment": {"sigma": 0}, "population": {"years": [1, 6]}}
ROUGH = [
    fleet(
        mean_weight={"cv": 0.5, "likelihood": "student_t", "degrees_of_freedom": 4},
        discard_fraction={"sd": 0.2},
        discards={"likelihood": "normal", "cv": 0.3},
        lengths={"sample_size": 0.6, "added_constant": 0.02},
    ),
    survey(ages_at_length={"sample_size": 7.3, "added_constant": 0.02}, length_at_age={"sample_size": 1}),
]


def test_the_mean_score_of_each_series_is_zero_at_the_truth():
    estimated = stocks.named("fleets.trawl.retention", "population.growth.linf", "population.length_cv")
    method, history = stocks.simulated(LENGTHS, DISCARDS, CALM, estimated, *ROUGH, replicates=1500)
    fitter = method._loaded(history.data.select(slice(0, 1)))
    taped, weights = fitter.taped, fitter.objective.terms.weights
    true = {f"fleets.trawl.f[{t + 1}]": f for t, f in enumerate(history.outputs["history_f"][0, :, 0])}
    x = taped.table.searched(np.array([true.get(one.name, one.start) for one in taped.table.parameters]))
    observed = read_observations(taped, history.data).observed
    for key in ("mean_weight", "discard_fraction", "discards", "trawl.lengths", "ages_at_length", "length_at_age"):
        weights[:] = [term.component.endswith(key) for term in taped.terms]
        scores = []
        for fitter.objective.observed[:] in observed:
            scores.append(fitter.evaluate(x)[1])
        mean, se = np.mean(scores, axis=0), np.std(scores, axis=0) / np.sqrt(len(scores))
        assert (se > 1e-6).any() and (np.abs(mean) <= 4 * se + 1e-9).all(), key


def test_a_replicate_does_not_depend_on_its_block():
    described = stocks.scenario(*sampled_stocks.FEATURES["samples_in_areas"])
    among, alone = (simulate_history(described, "base", np.array(own)).data for own in ([0, 1, 2], [1]))
    for kind, source, values in alone.entries():
        np.testing.assert_array_equal(getattr(among, kind)[source][1], values[0])


def aged(tmp_path, **keys):
    """Fish (replicate, future year, range of length), where the real ones were 30 of one length and 10 of another."""
    (tmp_path / "key.csv").write_text("year,length,1,2,3\n3,25,12,8,0\n5,25,5,5,0\n5,45,0,2,8\n")
    changes = {"surveys.cruise.ages_at_length": {"observed": "key.csv", **keys}, "run.keep": ["data"]}
    base = stocks.scenario(LENGTHS, CALM).document
    found = support.outcome(
        support.perfect({"type": "constant_f", "f": 0.1}), changes, base=base, folder=tmp_path, replicates=range(200)
    )
    return np.nansum(found["observed_ages_at_length"], axis=(3, 4))


@pytest.mark.parametrize(("allocation", "share"), [("as_observed", 0.75), ("even", 0.5)])
def test_the_last_real_number_of_fish_is_aged_as_allotted(tmp_path, allocation, share):
    fish = aged(tmp_path, allocation=allocation)
    np.testing.assert_allclose(fish.sum(axis=2), 20)
    assert fish[..., 0].mean() / 20 == pytest.approx(share, abs=4 * np.sqrt(share * (1 - share) / 4000))


@pytest.mark.parametrize(
    "changes",
    [
        fleet(ages={"bins": [1, 3]}),
        fleet(ages={"added_constant": 0.01}),
        survey(ages={"time": 0.9}),
        survey(index={"catch_rate_of": "trawl"}),
        survey(mean_weight={"cv": 0.1}),
        survey(samples={"more": {"ages": {"sample_size": 10}}}),
    ],
)
def test_the_state_space_estimator_refuses_what_it_would_misread(changes):
    described = stocks.scenario(changes, {"estimators": {"fit": {"method": "state_space"}}})
    with pytest.raises(InputError, match=r"state-space estimator needs .* `weight` of 0"):
        found = described.estimator("base", "fit")
        build_method(found.system, found.settings)


FITTED = {"estimator": "fit", "rule": {"type": "constant_f", "f": 0.2}}


def test_the_cube_keeps_each_sample_under_its_own_labels(tmp_path):
    run = {"run": {"keep": ["data"], "replicates": 2, "future_years": 2}, "procedures": {"it": FITTED}}
    oms = {"oms": {"a": {}, "b": survey(samples={"late": {"lengths": {"sample_size": 9, "bins": [21, 33]}}})}}
    features = [*sampled_stocks.FEATURES["samples_by_sex"], DISCARDS, sampled_stocks.OF_FLEET]
    cube = mse.run(stocks.scenario(*features, run, oms), output=tmp_path / "out.nc", jobs=1)
    assert (cube.fit_status == 0).all()
    late = cube.observed_lengths.sel(source="cruise, set late")
    assert late.sel(om="a").isnull().all() and (late.sel(om="b", length=[21, 33]).sum(["sex", "length"]) == 9).all()
    males = cube.history_observed_ages_at_length.sel(history_year=1)
    males = males.sel(length_range=males.length_range.str.startswith("cruise, set males"))
    assert males.sel(sex="female").isnull().all() and (males.sum(["length_range", "sex", "age"]) == 40).all()
    assert (cube.observed_mean_weight.sel(source="trawl, set thrown") > 0).all()


def test_rules_read_a_sample_in_its_own_bins_and_at_its_own_lag(tmp_path):
    (tmp_path / "rule.py").write_text(
        "import numpy as np\n"
        "def advise(state):\n"
        "    fish, bins = state.data.lengths['trawl, set big'][:, 0], state.bins('lengths', 'trawl, set big')\n"
        "    assert np.isnan(fish[-1]).all() and state.length_ranges('cruise')[0].tolist() == [15, 20]\n"
        "    return fish[-2] @ (bins + 10) / fish[-2].sum()\n"
    )
    changes = [fleet(samples={"big": {"lengths": {"sample_size": 50, "bins": [20, 40], "lag": 2}}})]
    base = stocks.scenario(LENGTHS, *changes, survey(ages_at_length={"sample_size": 9})).document
    own = support.outcome({"rule": {"type": "python", "function": "rule.py:advise"}}, base=base, folder=tmp_path)
    rule = {"type": "piecewise_linear", "indicator": "mean_length", "source": "trawl, set big"}
    line = {"knots": [0, 100], "values": [0, 100], "output": "catch", "last": 1}
    np.testing.assert_allclose(support.outcome({"rule": rule | line}, base=base)["advice"], own["advice"])


def test_a_revision_sees_no_sample_that_is_yet_to_be_taken():
    changes = survey(
        time=0.1, samples={"soon": {"ages": {"sample_size": 9}}, "late": {"ages": {"sample_size": 9, "time": 0.9}}}
    )
    system = stocks.scenario(sampled_stocks.SEASONS, changes, sampled_stocks.CATCH_RATE).om("base").system
    lags = revision.lags(SimpleNamespace(revision=SimpleNamespace(season=2), data_lag=None), system)
    assert {key for key, lag in lags.items() if lag == 0} == {
        f"surveys.cruise.{name}" for name in ("index", "ages", "samples.soon.ages")
    }


LINE = {"fleets": {"line": {"selectivity": 1, "history_f": 0.05, "ages": {"sample_size": 50}}}}
POOLED = {"estimators": {"fit": {"pool": {"both": ["trawl", "line"]}}}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (fleet(mean_weight={"cv": 0.1}), "cannot be added up"),
        (fleet(samples={"more": {"ages": {"sample_size": 9}}}), "cannot be added up"),
        (fleet(ages={"bins": [1, 3]}), "different fish, bins or units"),
    ],
)
def test_a_pool_refuses_samples_that_do_not_add_up(changes, message):
    with pytest.raises(InputError, match=message):
        support.outcome(FITTED, base=stocks.scenario(LINE, POOLED, changes).document)


def test_a_catch_rate_follows_its_fleet_into_a_pool():
    unfitted = fleet(mean_weight={"cv": 0.1, "weight": 0})
    found = support.outcome(
        FITTED, base=stocks.scenario(LINE, POOLED, unfitted, sampled_stocks.CATCH_RATE).document, replicates=[0]
    )
    assert (found["fit_status"] == 0).all()


def test_an_estimator_cannot_assume_other_bins():
    assumed = {"estimators": {"fit": {"assume": fleet(ages={"bins": [1, 3]})}}}
    with pytest.raises(InputError, match="other sexes or bins"):
        support.outcome(FITTED, base=stocks.scenario(assumed).document)


def test_an_age_whose_fish_all_fall_in_the_first_bin_can_be_fitted():
    tiny = {"population": {"ages": [0, 5], "growth": {"t0": -0.01}}}
    method, history = stocks.simulated(LENGTHS, tiny, survey(time=0.0, length_at_age={"sample_size": 5}))
    np.testing.assert_allclose(history.data.length_at_age["cruise"][..., 0], 17.5, rtol=1e-3)
    assert method.fit(history.data).status == 0
