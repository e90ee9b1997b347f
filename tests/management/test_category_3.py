"""The rules rfb, rb and chr, against their definitions worked on the data of a run, and against published results."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mse
from mse.base.errors import InputError
from mse.simulation.loop import simulate_future
from scripts.validation import category_3
from tests.support import TWO_REGIONS, history, outcome, scenario

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

BINS = np.arange(10, 80, 2)
LENGTHS = {
    "population.growth": {"linf": 80, "k": 0.25},
    "population.length_cv": 0.1,
    "population.length_bins": {"first": 10, "last": 78, "width": 2},
    "fleets.trawl.lengths.sample_size": 300,
    "run.keep": ["data"],
}
DISCARDS = {"fleets.trawl": {"retention": [0.2, 0.6, 0.9, 1, 1, 1, 1, 1], "discards": {"cv": 0.1}}}
RFB = {"type": "rfb", "linf": 80, "k": 0.25}


def run(procedure, *changes, first_data=19):
    """The results and, for each replicate, its index, catch, mean lengths and length at first capture."""
    found = outcome(procedure, LENGTHS, *changes, replicates=range(12))
    index, catch, lengths = (
        np.hstack([found[f"history_observed_{kind}"], found[f"observed_{kind}"]])[:, :, 0]
        for kind in ("index", "catch", "lengths")
    )
    data = []
    for row, counts in enumerate(lengths[:, :, 0]):
        pooled = counts[first_data - 5 : first_data].sum(axis=0)
        lc = BINS[pooled >= pooled.max() / 2][0]
        means = [np.average(BINS[lc <= BINS], weights=year[lc <= BINS]) for year in counts]
        data.append((index[row], catch[row], np.array(means), lc))
    return found, data


@pytest.mark.parametrize("rule", [RFB, {**RFB, "k": 0.1, "m_over_k": 1.0}, {"type": "rb"}], ids=str)
def test_rfb_and_rb_with_their_interval_lag_and_stability_clause(rule):
    found, data = run({"rule": rule, "first_tac": 200})
    for row, (index, _, mean_length, lc) in enumerate(data):
        tac = 200
        for t in (0, 2, 4):
            last = 18 + t  # two years before the year of the TAC
            r = index[last - 1 : last + 1].mean() / index[last - 4 : last - 1].mean()
            b = min(index[last] / (1.4 * index[:19].min()), 1)
            advice = tac * r * b * 0.5
            if rule["type"] == "rfb":
                reference, m = (0.75 * lc + 0.25 * 80, 0.9) if rule["k"] > 0.2 else ((2 * lc + 80) / 3, 0.95)
                advice = tac * r * mean_length[last] / reference * b * m
            tac = np.clip(advice, 0.7 * tac, 1.2 * tac) if b == 1 else advice
            assert_allclose(found["advice"][row, t : t + 2, 0], [advice, np.nan])
            assert_allclose(found["tac"][row, t : t + 2, 0], tac)
    assert 0 < (found["tac_limit"][:, ::2] > 0).mean() < 1


def test_rfb_on_the_last_catch_with_exponents():
    keys = {"multiplies": "catch", "r_power": 1.3, "f_power": 0.6, "b_power": 1.7, "stability_clause": False}
    rule = {"type": "rfb", "multiplier": 0.8, "reference_length": 45, "trigger": "2 * index_lowest.2020", **keys}
    found, data = run({"rule": rule, "interval": 1, "management_lag": 0}, first_data=20)
    for row, (index, catch, mean_length, _) in enumerate(data):
        last = np.arange(19, 25)
        r = (index[last] + index[last - 1]) / 2 / ((index[last - 2] + index[last - 3] + index[last - 4]) / 3)
        b = np.minimum(index[last] / (2 * index[:20].min()), 1)
        f = mean_length[last] / 45
        assert_allclose(found["tac"][row, :, 0], catch[last] * r**1.3 * f**0.6 * b**1.7 * 0.8)


def test_chr_keeps_the_harvest_rate_of_the_years_with_long_fish():
    found, data = run({"rule": {"type": "chr", "reference_length": 46, "lc": 30}})
    counts = found["history_observed_lengths"][:, :19, 0, 0, BINS >= 30]
    is_long = (counts * BINS[BINS >= 30]).sum(axis=2) / counts.sum(axis=2) > 46
    assert is_long.any(axis=1).all() and not is_long.all()
    for row, (index, catch, *_) in enumerate(data):
        rate = (catch / index)[:19][is_long[row]].mean()
        latest = index[18:24]
        assert_allclose(found["advice"][row, :, 0], latest * rate * np.minimum(latest / 1.4 / index[:19].min(), 1) / 2)


def test_chr_without_a_year_of_long_fish_falls_back_and_says_so():
    past = history(scenario(LENGTHS, {"procedures.it.rule": {"type": "chr", "reference_length": 75}}))
    future = simulate_future(past, "it")
    assert future.outputs["fallback"].all() and "no year's mean length was above" in future.warnings[0]


@pytest.mark.parametrize("counts", ["landings", "dead_catch", "all_catch"])
def test_chr_on_dead_catch_advises_what_the_tac_counts(counts):
    rule = {"type": "chr", "reference_years": [2005, 2015], "discard_survival": 0.4, "trigger": 1e-9, "multiplier": 1}
    found, data = run({"rule": rule}, DISCARDS, {"tac.counts": counts})
    for row, (index, landings, *_) in enumerate(data):
        discards = found["history_observed_discards"][row, :, 0]
        measures = {"landings": landings[:20], "dead_catch": landings[:20] + 0.6 * discards}
        measures["all_catch"] = landings[:20] + discards
        dead = index[18] * (measures["dead_catch"] / index[:20])[4:15].mean()
        assert found["advice"][row, 0, 0] == pytest.approx(dead * measures[counts][18] / measures["dead_catch"][18])


def test_the_error_in_mean_length_is_lognormal_and_the_same_in_any_block():
    def advice(sd, replicates):
        procedure = {"rule": {**RFB, "mean_length_sd": sd}}
        return outcome(procedure, LENGTHS, replicates=replicates)["advice"][:, 0, 0]

    noisy = advice(0.2, range(400))
    errors = np.log(noisy / advice(0, range(400)))
    assert abs(errors.mean()) < 0.03 and errors.std() == pytest.approx(0.2, rel=0.1)
    assert advice(0.2, [7]) == noisy[7]


def test_each_region_reads_its_own_survey_and_lengths():
    stock = {"fleets.line.lengths.sample_size": 300}
    both = outcome({"rule": RFB}, LENGTHS, TWO_REGIONS, stock)["advice"][:, 0]
    named = {**RFB, "source": "camera", "lengths": "line"}
    south = outcome({"rule": named}, LENGTHS, TWO_REGIONS, stock)
    assert_allclose(both[:, 1], south["advice"][:, 0, 1])
    assert not np.isclose(both[:, 0], south["advice"][:, 0, 0]).any()


def test_a_rule_of_your_own_is_given_ages_bins_and_weights():
    seen = {}

    def look(state):
        seen[state.year] = state.ages, state.length_bins, state.weights, state.catch_weights["trawl"]
        return 100

    changing = {"future.factors.weight": {"by": "year", "2022": 2}, "fleets.trawl.weight": list(range(1, 9))}
    outcome({"rule": look}, LENGTHS, changing)
    ages, bins, weights, landed = seen[2023]
    assert ages.tolist() == list(range(1, 9)) and bins.tolist() == BINS.tolist() and weights.shape == (22, 1, 8)
    assert_allclose(weights[-2:, 0, 0], [0.2, 0.4])
    assert_allclose(landed[0, 0], ages)


@pytest.mark.parametrize(
    ("rule", "stock", "message"),
    [
        (RFB, {"fleets.trawl.lengths": False}, "rule.lengths: .*needs length samples"),
        (RFB, {"fleets.trawl.lengths.first_year": 2022}, "trawl has no lengths at the first assessment, in 2020"),
        ("rb", {"surveys.acoustic.index.first_year": 2017}, "3 values .* expected 5"),
        ("rb", {"surveys.acoustic": False}, "expected a source of index data"),
        ({"type": "rb", "trigger": "index.1990"}, {}, "no index for 1990"),
        ({"type": "rfb", "k": 0.1}, {}, "expected `linf` or `reference_length`"),
        ({"type": "rfb", "linf": 80}, {}, "growth rate `k`"),
        ({**RFB, "k": 0.4}, {}, "ICES uses chr"),
        ({**RFB, "linf": 800}, {}, "beyond the length bins"),
        ({**RFB, "lc": 79}, {}, "beyond the length bins"),
        ("chr", {}, "expected one of"),
        ({"type": "chr", "harvest_rate": 1, "discard_survival": 0.5}, {}, "needs discards data"),
        ({"type": "chr", "reference_years": [2020, 2020]}, {}, "no year .* with both catch and index"),
        ({"type": "chr", "linf": 80}, {**DISCARDS, "tac.counts": "all_catch"}, "those of trawl are landings"),
    ],
)
def test_a_rule_that_lacks_its_data_is_refused(rule, stock, message):
    with pytest.raises(InputError, match=message):
        scenario(LENGTHS, stock, {"procedures.it.rule": rule})


def test_regions_whose_rules_differ_in_timing_must_state_it():
    regions = {"north": {"rule": "rb"}, "south": {"rule": "index_slope"}}
    with pytest.raises(InputError, match=r"management_lag: .*defaults \[0, 1\]"):
        scenario(TWO_REGIONS, {"procedures.it.regions": regions})


@pytest.mark.skipif(not category_3.PLAICE.is_dir(), reason="the plaice data are not in ../shared/reference/")
def test_plaice_gets_its_published_advice():
    found = category_3.plaice()
    assert len(found) == 8
    assert_allclose([pair.ours for pair in found.values()], [pair.stored for pair in found.values()], atol=1e-3)


@pytest.mark.skipif(not category_3.PLAICE.is_dir(), reason="the plaice data are not in ../shared/reference/")
def test_real_lengths_that_give_chr_no_rate_are_refused():
    with pytest.raises(InputError, match=r"at most 0\.971 times the reference length"):
        mse.load(category_3.SCENARIOS / "plaice.toml", set={"procedures.chr.rule.reference_length": 350})


@pytest.mark.validate
@pytest.mark.skipif(not category_3.POLLACK.is_dir(), reason="the pollack data are not in ../shared/reference/")
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_pollack_has_its_published_risks(seed):
    assert category_3.largest_gap(category_3.pollack(seed=seed)) < category_3.RISK_TOLERANCE
