import numpy as np
import pytest
from numpy.testing import assert_allclose

from mse.base.errors import InputError
from tests.population.plain_seasons import PlainSeasons, seasonal_parameters, seasonal_scenario
from tests.support import CALM, TWO_REGIONS, constant_catch, history, outcome, perfect, scenario

FOUR = {"population.seasons": 4}
AT_FMSY = perfect({"type": "constant_f", "f": "f_msy"})


def by_season(*values):
    return {"by": "season", **{str(s + 1): value for s, value in enumerate(values)}}


SEASONAL = {
    "population": {
        "seasons": [0.2, 0.3, 0.1, 0.4],
        "ages": [0, 7],
        "natural_mortality": by_season(0.2, 0.5, 0.3, 0.25),
        "spawning_time": 0.3,
    },
    "recruitment.settlement": [0, 0, 0.7, 0.3],
    "fleets.trawl.selectivity": by_season([0.1, 0.5, 0.9, 1, 1, 1, 1, 1], 0.5, 1, [0, 0, 0.5, 1, 1, 1, 1, 1]),
}


@pytest.mark.parametrize("seed", range(12))
def test_random_seasonal_models_match_plain_numpy(seed, tmp_path):
    """The plain model fishes at known F. The engine is given F or catch, by year or by season."""
    p = seasonal_parameters(seed, lengths=seed % 2 == 1)
    numbers, ssb, catch, discards, f = PlainSeasons(p).run()
    found = history(scenario(folder=tmp_path, base=seasonal_scenario(p, catch, tmp_path))).outputs
    expected = {"numbers": numbers, "ssb": ssb, "catch": catch.sum(axis=1), "discards": discards, "f": f}
    for name, values in expected.items():
        assert_allclose(found[f"history_{name}"][0], values, rtol=1e-10, err_msg=name)


ALIKE = {
    "plain": {},
    "regions": TWO_REGIONS | {"movement.sd": 0.2, "population.survival_sd": 0.1, "population.f_ages": [2, 5]},
    "timing": {
        "population": {"ages": [0, 7], "m_before_spawning": 0.3, "f_before_spawning": 0.6, "sexes": 2},
        "surveys.acoustic": {"time": 0.55, "ages": {"sample_size": 50}},
        "surveys.eggs": {"at_spawning": True, "measures": "ssb", "index": {"cv": 0.1}},
        "reference_points.at_start_of_year": True,
        "start": {"fished": True, "deviations": True},
    },
    "discards": {
        "fleets.trawl": {"retention": [0, 0.5, 1, 1, 1, 1, 1, 1], "discards": {"cv": 0.1}, "catch_at_age": {"cv": 0.1}},
        "fleets.shrimp": {"retention": 0, "selectivity": [1, 0.3, 0, 0, 0, 0, 0, 0], "history_f": 0.05},
        "fleets.line": {"history_catch": 40, "data": {"unit": "numbers"}, "ages": {"sample_size": 80}},
        "future.outside_tac.poached": {"fleet": "line", "mean": 10, "sd": 3},
    },
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ALIKE)
@pytest.mark.parametrize("seasons", [4, [0.1, 0.6, 0.3]])
def test_seasons_that_are_alike_give_the_annual_model(name, seasons):
    procedure = perfect({"type": "constant_f", "f": "0.8 * f_msy"}, management_lag=1, implementation={"sd": 0.1})
    kept = {"run.keep": ["at_age", "data", "per_recruit"]}
    annual = outcome(procedure, ALIKE[name], kept)
    seasonal = outcome(procedure, ALIKE[name], kept, {"population.seasons": seasons})
    assert seasonal.keys() == annual.keys()
    for variable, values in annual.items():
        assert_allclose(seasonal[variable], values, rtol=1e-6, err_msg=variable)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"fleets.trawl.effort_by_season": [0.6, 0, 0.1, 0.3], "population.f_ages": [1, 4]},
        {"fleets.trawl.catch_by_season": [0.3, 0.2, 0.1, 0.4], "population.f_ages": [1, 4]},
        TWO_REGIONS | {"movement.after_seasons": [1, 3], "fleets.line.catch_by_season": [0.5, 0, 0, 0.5]},
    ],
)
def test_fishing_at_fmsy_settles_at_msy_which_no_other_f_beats(changes):
    long = CALM, SEASONAL, changes, {"run": {"replicates": 1, "future_years": 150}}
    found = outcome(AT_FMSY, *long)
    assert_allclose(found["catch"][:, -1], found["msy"], rtol=1e-6)
    assert_allclose(found["ssb"][:, -1], found["ssb_msy"], rtol=1e-6)
    assert_allclose(found["f"][:, -1], found["f_msy"], rtol=1e-6)
    assert_allclose(found["dynamic_ssb0"][:, -1], found["ssb0"], rtol=1e-9)
    for times in (0.95, 1.05) if "areas" not in changes else ():
        assert outcome(perfect({"type": "constant_f", "f": f"{times} * f_msy"}), *long)["catch"][0, -1] < found["msy"]


@pytest.mark.parametrize("start", [{}, {"fleets.trawl.history_f": by_season(0.4, 0, 0.1, 0.2)}])
def test_a_fished_start_stays_put(start):
    changes = {
        "start.fished": True,
        "movement.after_seasons": [2, 4],
        "fleets.line.catch_by_season": [0.1, 0.2, 0.3, 0.4],
    }
    ssb = history(scenario(TWO_REGIONS, CALM, SEASONAL, changes, start)).outputs["history_ssb"]
    assert_allclose(ssb, ssb[:, :1].repeat(20, axis=1), rtol=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_a_feasible_catch_is_taken_whatever_the_fleets_shares(seed):
    rng = np.random.default_rng(seed)
    fleets = {f"fleets.f{k}": {"history_f": 0.1, "retention": 0.8, "areas": ["n", "s"][: k % 2 + 1]} for k in range(3)}
    fleets["fleets.f0"]["effort_by_season"] = rng.dirichlet(np.ones(4)).tolist()
    fleets["fleets.f1"] |= {"catch_by_season": [0.4, 0.3, 0.1, 0.2], "f_max": 300} if seed % 2 else {}
    changes = {'areas."*".region': "all", "movement.after_seasons": [2, 4] if seed > 2 else [4], "recruitment.lag": 1}
    population = history(scenario(TWO_REGIONS, SEASONAL, fleets, changes), range(200)).populations[-1]
    f = rng.uniform(0, 3, (200, 5)) * (rng.random((200, 5)) < 0.7) * rng.choice([1e-6, 0.1, 1], (200, 1))
    wanted = population.fish(f).catch
    year = population.fish(0.0, wanted)
    assert_allclose(year.catch, wanted, rtol=1e-9)
    assert not year.f_capped.any()
    if seed % 2 == 0:
        too_much = population.fish(0.0, wanted * rng.uniform(1, 3, f.shape))
        assert too_much.f_capped.max() == 1
        assert_allclose(too_much.f[too_much.f_capped == 1], 3)


@pytest.mark.parametrize("carry_over", [True, False])
def test_what_a_season_cannot_take_passes_to_the_next(carry_over):
    scarce = {
        "selectivity": by_season(0.001, 1, 1, 1),
        "catch_by_season": [0.5, 0, 0.25, 0.25],
        "carry_over": carry_over,
    }
    year = history(scenario(FOUR, {"fleets.trawl": scarce})).populations[-1].fish(0.0, 100.0)
    first, closed, third, last = year.seasons.catch[..., 0].T
    assert (first < 5).all() and (closed == 0).all() and (year.f_capped == (not carry_over)).all()
    assert_allclose(third, 75 - first if carry_over else 25)
    assert_allclose(last, 25)


def test_a_closed_season_leaves_one_rate_of_f_in_the_others():
    closed = {"population.seasons": [0.1, 0.5, 0.4], "fleets.trawl.closed_seasons": [2]}
    year = history(scenario(closed)).populations[-1].fish(0.0, 100.0)
    assert_allclose(year.seasons.f[..., 0] / year.f, [[0.2, 0, 0.8]] * 4)


def test_the_future_keeps_the_pattern_of_a_seasonal_history():
    by_catch = {"fleets.trawl.history_catch": by_season(30, 0, 10, 60)}
    assert_allclose(
        history(scenario(FOUR, by_catch)).populations[-1].fish(0.0, 50.0).seasons.catch[0, :, 0], [15, 0, 5, 30]
    )
    by_f = {"population.seasons": [0.25, 0.75], "fleets.trawl.history_f": by_season(0.6, 0.2)}
    assert_allclose(history(scenario(by_f)).populations[-1].fish(0.2).seasons.f[0, :, 0], [0.1, 0.1])


def test_recruits_come_from_the_same_years_spawning_and_are_no_biomass_until_they_settle():
    found = outcome(constant_catch(200), CALM, SEASONAL, {"run.keep": ["at_age"]})
    ssb, ssb0 = found["ssb"][..., 0], found["ssb0"]
    assert_allclose(found["recruits"][..., 0], 4 * 0.7 * 1000 * ssb / (0.3 * ssb0 + 2.5 * ssb), rtol=1e-9)
    assert_allclose(found["biomass"][..., 0], found["numbers"][:, :, 0, 0, 1:] @ [0.5, 0.9, 1.3, 1.6, 1.9, 2.1, 2.4])


def test_the_split_of_recruits_may_change_by_year():
    shares = {"by": "year", "2001": {"by": "area", "n": 0.5, "s": 0.5}, "2020": {"by": "area", "n": 0.9, "s": 0.1}}
    changes = {'areas."*".stock': "one", "recruitment": {"r0": 1000, "shares": shares}}
    recruits = history(scenario(TWO_REGIONS, changes)).outputs["history_recruits"][0]
    assert_allclose(recruits[:, 0] / recruits.sum(axis=1), [0.5] * 19 + [0.9])


def test_a_replicate_does_not_depend_on_its_block():
    drawn = by_season(0.2, {"distribution": "uniform", "bounds": [0.3, 0.6]}, 0.3, 0.3)
    changes = {"movement": {"after_seasons": [1, 4], "sd": 0.2}, "population.natural_mortality": drawn}
    block, alone = (outcome(AT_FMSY, TWO_REGIONS, SEASONAL, changes, replicates=rows) for rows in (range(4), [2]))
    for name, values in alone.items():
        np.testing.assert_array_equal(values[0], block[name][2], err_msg=name)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"population.seasons": [0.5, 0.4]}, "population.seasons.*sum to 0.9"),
        ({"population.natural_mortality": by_season(0.2, 0.3)}, "natural_mortality.3.*missing"),
        ({"population.natural_mortality": "five.csv"}, "five.csv.*line 6.*season"),
        ({"population.natural_mortality": "three.csv"}, "natural_mortality.*season 4 is missing from three.csv"),
        (
            {"fleets.trawl": {"closed_seasons": [2], "history_catch": by_season(1, 5, 0, 0)}},
            "history_catch.*5 in season 2",
        ),
        ({"fleets.trawl": {"closed_seasons": [1], "catch_by_season": [0.5, 0.5, 0, 0]}}, "catch_by_season.*season 1"),
        ({"fleets.trawl.closed_seasons": [5]}, "closed_seasons.*season 5"),
        ({"fleets.trawl.effort_by_season": [0.5, 0.5]}, "effort_by_season.*found 2 values, expected 4"),
        ({"recruitment.settlement": [0.5, 0.2, 0, 0]}, "settlement.*sum to 0.7"),
        (
            {"fleets.trawl.ages": {"by_season": True, "sample_size": {"distribution": "uniform", "bounds": [50, 90]}}},
            "sample_size.*fixed sizes",
        ),
        ({"surveys.acoustic.index.by_season": True}, "acoustic.index.*one `time`"),
    ],
)
def test_bad_seasons_are_refused_by_place(changes, words, tmp_path):
    for name, seasons in (("five", 5), ("three", 3)):
        (tmp_path / f"{name}.csv").write_text("season,value\n" + "".join(f"{s + 1},0.3\n" for s in range(seasons)))
    with pytest.raises(InputError, match=words):
        scenario(FOUR, changes, folder=tmp_path)
