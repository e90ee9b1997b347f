import csv

import numpy as np
import pytest

import mse
from mse.chance.streams import Streams
from mse.population.ageing import advance
from mse.population.curves import FORMS, curve
from tests.population.plain_model import YEARS, PlainModel, as_scenario, random_parameters
from tests.support import CALM, TWO_REGIONS, constant_catch, history, outcome, perfect, scenario

VARIABLES = ("numbers", "ssb", "catch", "discards", "f")


def compare_with_plain(seed, folder, lengths, mixing, noise, tolerance):
    """The plain model fishes at known F. The engine is given most fleets' catches, and must find those F."""
    p, streams, years = random_parameters(seed, lengths), Streams(1, np.zeros(1, np.int64)), np.arange(1, YEARS + 1)
    n = p["shape"][0]
    moves = noise * streams.normal("movement", years, n * n).reshape(YEARS, n, n)
    expected = PlainModel(p, mixing).run(moves, noise * streams.normal("recruit shares", years, n)[0])
    found = history(scenario(folder=folder, base=as_scenario(p, expected[2], folder, mixing, noise))).outputs
    for name, values in zip(VARIABLES, expected, strict=True):
        np.testing.assert_allclose(found[f"history_{name}"][0], values, rtol=tolerance, err_msg=name)


@pytest.mark.parametrize("seed", range(12))
def test_random_spatial_models_match_plain_numpy(seed, tmp_path):
    compare_with_plain(seed, tmp_path, lengths=seed % 2 == 1, mixing=False, noise=0.0, tolerance=1e-10)


@pytest.mark.parametrize("seed", range(4))
def test_mixed_mean_lengths_and_noise_match_plain_numpy(seed, tmp_path):
    compare_with_plain(seed, tmp_path, lengths=False, mixing=True, noise=0.3, tolerance=1e-10)


@pytest.mark.parametrize("seed", range(4))
def test_every_feature_at_once_matches_plain_numpy(seed, tmp_path):
    """Means over length at age are interpolated here, which sets the tolerance."""
    compare_with_plain(seed, tmp_path, lengths=True, mixing=True, noise=0.3, tolerance=1e-7)


def test_movement_conserves_fish():
    rng = np.random.default_rng(1)
    survivors, rates = rng.random((3, 4, 2, 6)), rng.dirichlet(np.ones(4), (3, 4, 2, 6)).transpose(0, 1, 4, 2, 3).copy()
    moved = advance(survivors, rates)
    np.testing.assert_allclose(moved.sum(axis=1), advance(survivors, None).sum(axis=1), rtol=1e-14)
    np.testing.assert_allclose(moved.sum(axis=(1, 3)), survivors.sum(axis=(1, 3)), rtol=1e-14)


@pytest.mark.parametrize("first_age", [0, 1, 3])
@pytest.mark.parametrize("spawning_time", [0, 0.5])
@pytest.mark.parametrize("fished", [False, True])
def test_an_equilibrium_start_stays_put(first_age, spawning_time, fished):
    changes = {
        "population": {"ages": [first_age, first_age + 7], "spawning_time": spawning_time, "sexes": 2},
        'fleets."*".history_f': 0.15 * fished,
        "start.fished": fished,
    }
    found = history(scenario(TWO_REGIONS, CALM, changes)).outputs
    np.testing.assert_allclose(found["history_ssb"], found["history_ssb"][:, :1].repeat(20, axis=1), rtol=1e-11)
    np.testing.assert_allclose(found["dynamic_ssb0"][:, -1], found["ssb0"], rtol=1e-11)
    assert (found["history_ssb"][:, -1] < 0.9 * found["ssb0"]).all() == fished


def test_recruits_that_are_fished_before_they_are_spawned_are_consistent():
    changes = {"population": {"ages": [0, 7], "spawning_time": 0.6}, "recruitment.sigma": 0}
    found = outcome(constant_catch(300), changes)
    ssb, ssb0 = found["ssb"][..., 0], found["ssb0"]
    np.testing.assert_allclose(found["recruits"][..., 0], 4 * 0.7 * 1000 * ssb / (0.3 * ssb0 + 2.5 * ssb), rtol=1e-9)
    np.testing.assert_allclose(found["catch"], 300, rtol=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_a_feasible_catch_is_taken_fleet_by_fleet_at_any_f(seed):
    fleets = {f"fleets.f{k}": {"history_f": 0.1, "retention": 0.8, "areas": ["n", "s"][: k % 2 + 1]} for k in range(3)}
    one_region = {'areas."*".region': "all", "fleets.f2.selectivity": [1, 1, 0.5, 0.1, 0, 0, 0, 0]}
    population = history(scenario(TWO_REGIONS, fleets, one_region), range(200)).populations[-1]
    rng = np.random.default_rng(seed)
    f = rng.uniform(0, 3, (200, 5)) * (rng.random((200, 5)) < 0.7) * rng.choice([1e-6, 0.1, 1], (200, 1))
    wanted = population.fish(f).catch
    year = population.fish(0.0, wanted)
    np.testing.assert_allclose(year.catch, wanted, rtol=1e-9)
    assert not year.f_capped.any()
    too_much = population.fish(0.0, wanted * rng.uniform(1, 3, f.shape))
    assert too_much.f_capped.max() == 1 and (too_much.f[too_much.f_capped == 1] == 3).all()


def test_an_impossible_tac_caps_f_and_says_so():
    found = outcome(constant_catch(1e9), {"run.future_years": 40, "run.keep": ["at_age"]})
    assert (found["f"] == 3).all() and (found["f_capped"] == 1).all() and (found["catch"] < 1e4).all()
    assert np.isfinite(found["numbers"]).all() and (found["numbers"] >= 0).all()


def test_a_closure_is_exact_and_the_fishery_reopens():
    def closed_at_first(state):
        return 0 if state.year < 2023 else 100

    closed_in_history = {"fleets.trawl.history_f": [0.2] * 19 + [0], "fleets.pot.history_f": [0.1] * 19 + [0]}
    sampled = {"fleets.trawl.ages.sample_size": 50, "run.keep": ["data"]}
    found = outcome({"rule": closed_at_first, "max_increase": 0.1}, closed_in_history, sampled)
    assert not found["f"][:, :2].any() and not found["catch"][:, :2].any() and not found["f_capped"].any()
    assert np.isnan(found["observed_ages"][:, :2, 0]).all() and (found["observed_ages"][:, 2:, 0].sum(-1) == 50).all()
    last_open = found["history_catch"][:, -2]
    np.testing.assert_allclose(found["catch"][:, 2], 100 * last_open / last_open.sum(axis=1, keepdims=True))


def test_without_movement_each_stock_equals_its_own_run():
    rule = perfect({"type": "hockey_stick", "f": "f_spr40"})
    both = outcome(rule, TWO_REGIONS, {"movement": False})
    south = {"areas.n": False, "fleets.trawl": False, "surveys.acoustic": False, "recruitment.r0": 400}
    alone = outcome(rule, TWO_REGIONS, {"movement": False, **south})
    for name in ("history_ssb", "ssb", "catch", "tac", "f_msy", "msy", "ssb_spr", "f_crash"):
        np.testing.assert_allclose(both[name][..., 1:], alone[name], rtol=1e-7, err_msg=name)


def test_dynamic_ssb0_is_the_run_without_fishing():
    noisy = {"population.survival_sd": 0.1, "movement.sd": 0.2, "start.deviations": True, "start.fished": True}
    fished = outcome(constant_catch(100), TWO_REGIONS, noisy)
    unfished = outcome({"rule": "no_fishing"}, TWO_REGIONS, noisy, {'fleets."*".history_f': 0})
    np.testing.assert_allclose(fished["history_dynamic_ssb0"], unfished["history_ssb"], rtol=1e-12)
    np.testing.assert_allclose(fished["dynamic_ssb0"], unfished["ssb"], rtol=1e-12)


@pytest.mark.parametrize("form", FORMS, ids=lambda form: f"{form.name}-{form.code}")
def test_curves_have_the_derivatives_they_claim(form):
    given = {"at50": 3.2, "at95": 5.0, "slope": 1.3, "falling_at50": 7.0, "falling_slope": 0.6, "peak": 4.4, "sd": 1.5}
    given |= {"sd_above": 2.5, "floor": 0.3, "scale": 0.9, "a": 0.02, "b": 2.8}
    given |= {"width": 2.0, "height": 0.8, "height_logit": 1.0, "top_logit": -1.0, "rise_log": 1.0, "fall_log": 1.5}
    given |= {"first_logit": -2.0, "last_logit": -0.5}
    p = np.array([given[name] for name in form.parameters] or [0.2, 1.0, 0.7])
    x, knots = np.arange(10.0), np.array([1.0, 9.0, 1.0, 1.0] if form.name == "double_normal" else [2.0, 3.0, 6.5])

    def at(p):
        values, derivatives = np.empty(10), np.empty((10, len(p)))
        curve(form.code, x, knots, p, values, derivatives)
        return values, derivatives

    numerical = np.column_stack([(at(p + step)[0] - at(p - step)[0]) / 2e-6 for step in 1e-6 * np.eye(len(p))])
    np.testing.assert_allclose(at(p)[1], numerical, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("replicate", [1, 2, 3])
def test_bottomfish_matches_the_authors_operating_model(replicate, reference, scenarios, tmp_path):
    folder = reference("bottomfish")

    def column(file, name):
        with (folder / file).open() as lines:
            return np.array([float(row[name]) for row in csv.DictReader(lines) if row["replicate"] == str(replicate)])

    def by_year(name):
        return f"{{ table = '{folder / 'by_year.csv'}', column = '{name}', where.replicate = {replicate} }}"

    (tmp_path / "given.toml").write_text(f"""
        format = 1
        base = '{scenarios / "bottomfish" / "mse.toml"}'
        run = {{ replicates = 1, keep = ["at_age", "data"] }}
        recruitment.deviations = {by_year("rec_dev")}
        fleets.fishery = {{ history_f = {by_year("F")}, history_f_sd = 0 }}
        surveys.survey = {{ catchability = {float(column("reference_points.csv", "q")[0])!r}, index.cv = 0 }}
    """)
    found = {name: values[0].ravel() for name, values in history(mse.load(tmp_path / "given.toml")).outputs.items()}
    for ours, file, theirs in [
        ("numbers", "by_year_age.csv", "N"),
        ("catch_at_age", "by_year_age.csv", "catch_n"),
        ("ssb", "by_year.csv", "ssb_t"),
        ("biomass", "by_year.csv", "biomass_t"),
        ("catch", "by_year.csv", "landings_t"),
        ("observed_index", "by_year.csv", "index"),
    ]:
        np.testing.assert_allclose(found[f"history_{ours}"], column(file, theirs), rtol=1e-9, err_msg=ours)
    np.testing.assert_allclose(found["ssb0"], column("reference_points.csv", "SSB0_t"), rtol=1e-9)
    np.testing.assert_allclose([found["f_msy"], found["ssb_msy"]], [[0.192156], [3310.314]], rtol=2e-6)
    np.testing.assert_allclose(found["msy"], column("reference_points.csv", "MSY_t"), rtol=1e-6)
