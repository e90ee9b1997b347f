"""`mse refpoints`: reference points by long simulation."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
import tomli_w
from numpy.testing import assert_allclose
from scipy import optimize, stats

import mse
from mse.cli.main import main
from mse.simulation.refpoints.runs import pooled_median
from scripts.validation import saithe
from tests.generated.scenarios import random_scenario
from tests.generated.truths import CALM as CALM_FEATURES
from tests.importers import foreign_files
from tests.support import CALM, SMALL, TWO_REGIONS, history, scenario

SHORT = {"refpoints": {"years": 30, "counted_years": 10}}
ONE = {"run.replicates": 1, "refpoints": {"years": 70, "counted_years": 1}}
RATES = ["f_msy", "f_msy_lower", "f_msy_upper", "f_p05", "f_p05_rule", "f_lim"]


def found_for(*changes, base=SMALL, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return mse.refpoints(scenario(*changes, base=base), jobs=1, progress=False, **options)


def equilibrium(f):
    """Yield and SSB of the small stock, from its survivorship and Beverton-Holt's closed form."""
    weight, maturity = (np.array(SMALL["population"][key]) for key in ("weight", "maturity"))
    selectivity = np.array(SMALL["fleets"]["trawl"]["selectivity"])

    def alive(f):
        survival = np.exp(-0.3 - f * selectivity)
        return np.r_[1, survival[:-1].cumprod()] / np.r_[np.ones(7), 1 - survival[-1]]

    unfished, per_recruit = (alive(x) @ (weight * maturity) for x in (0, f))
    recruits = 1000 * (2.8 * per_recruit - 0.3 * unfished) / (2.5 * per_recruit)
    z = 0.3 + f * selectivity
    return recruits * alive(f) @ (weight * f * selectivity / z * -np.expm1(-z)), recruits * per_recruit


def test_a_calm_stock_gives_its_equilibrium():
    found = found_for(CALM, ONE, {"refpoints": {"limit": 500, "trigger": 800}})
    best = optimize.minimize_scalar(lambda f: -equilibrium(f)[0], bounds=(0, 1)).x
    ends = [optimize.brentq(lambda f: equilibrium(f)[0] - 0.95 * equilibrium(best)[0], best, end) for end in (0, 1)]
    at_limit = optimize.brentq(lambda f: equilibrium(f)[1] - 500, 0, 1)
    expected = [best, *ends, at_limit, at_limit * 800 / 500, at_limit, *equilibrium(best)]
    assert_allclose([found[name] for name in (*RATES, "msy", "ssb_msy")], expected, rtol=0.005)
    assert not found.notes


@pytest.mark.parametrize("tac", [{}, {"tac.unit": "numbers"}, {"oms.own.tac.counts": "all_catch"}])
def test_dead_catch_is_maximised_whatever_a_tac_counts(tac):
    """As in an import from Stock Synthesis. Every discard dies, so the stock is the one that lands all."""
    discards = {"fleets.trawl.retention": [0, 0, 0.5, 1, 1, 1, 1, 1], "fleets.trawl.discard_mortality": 1}
    best = optimize.minimize_scalar(lambda f: -equilibrium(f)[0], bounds=(0, 1)).x
    near = {"refpoints.f": [round(best * share, 4) for share in (0.93, 0.98, 1.06)]}
    found = found_for(CALM, ONE, discards, {"reference_points.maximise": "dead_catch"}, tac, near)
    assert_allclose([found["f_msy"], found["msy"]], [best, equilibrium(best)[0]], rtol=0.005)


def test_a_grid_too_coarse_for_the_range_is_named():
    found = found_for(CALM, ONE, {"refpoints.f": [0.05, 1, 1.5]})
    assert np.isnan(found["f_msy_lower"])
    assert any("f_msy and msy are rough" in note for note in found.notes)
    assert not any("within 5%" in note for note in found.notes)


def test_risk_is_that_of_a_known_distribution():
    """Only the recruits spawn, after all their F, so log SSB is normal."""
    stock = {
        "population": {"maturity": [1] + [0] * 7, "weight": 1, "f_before_spawning": 1},
        "recruitment": {"curve": "mean", "steepness": False, "bias_correction": "none"},
        "fleets.trawl.selectivity": 1,
        "refpoints": {"years": 20, "counted_years": 20, "limit": 300},
    }
    table = found_for(stock, replicates=400).table.set_index("name")
    for name, risk in (("f_p05", 0.05), ("f_lim", 0.5)):
        exact_se = 0.4 * np.sqrt(risk * (1 - risk) / 8000) / stats.norm.pdf(stats.norm.ppf(risk))
        assert table.value[name] == pytest.approx(np.log(1000 / 300) + 0.4 * stats.norm.ppf(risk), abs=3 * exact_se)
        assert table.se[name] == pytest.approx(exact_se, rel=0.3)


def test_advice_error_lowers_fp05():
    plain = found_for(SHORT, replicates=60)
    noisy = found_for(SHORT, {"refpoints": {"error_sd": 0.5, "error_autocorrelation": 0.6}}, replicates=60)
    assert noisy["f_p05"] < 0.9 * plain["f_p05"] and plain["f_p05"] < min(plain["f_p05_rule"], plain["f_lim"])


def test_resampled_medians_are_those_of_the_resamples():
    rng = np.random.default_rng(1)
    values = rng.lognormal(rng.normal(0, 0.5, (100, 1)), 0.5, (100, 20))
    counts = np.vstack([np.ones(100, int), rng.multinomial(100, np.full(100, 0.01), 30)])
    exact = [np.median(np.repeat(values, row, axis=0)) for row in counts]
    assert_allclose(pooled_median(values, counts / 100), exact, atol=0.15 * np.std(exact))


def test_operating_models_and_regions_each_get_their_own():
    oms = {"oms": {"usual": {"weight": 3}, "poor": {"recruitment": {"steepness": 0.5}}}}
    changes = (CALM, ONE, TWO_REGIONS, {"movement": False, "refpoints.f": np.arange(0.15, 0.6, 0.04).tolist()}, oms)
    found = found_for(*changes)
    for om in ("usual", "poor"):
        expected = history(scenario(*changes), om=om).outputs["f_msy"][0]
        assert_allclose([found[f"f_msy[{om}/{region}]"] for region in ("north", "south")], expected, rtol=0.02)
    yields = found.curves.pivot_table("yield", ["rule", "f"], "case")
    assert_allclose(yields["north"], 0.75 * yields["usual/north"] + 0.25 * yields["poor/north"])
    assert len(mse.plot(found, "yield_and_risk").axes) == 12


@pytest.mark.parametrize(
    ("counts", "maximise"), [("all_catch", False), ("all_catch", "landings"), ("landings", "all_catch")]
)
def test_yield_is_what_fmsy_maximises(counts, maximise):
    discards = {"fleets.trawl.retention": [0, 0.2, 0.7, 1, 1, 1, 1, 1], "tac.counts": counts}
    changes = (CALM, ONE, discards, {"reference_points.maximise": maximise} if maximise else {})
    found = found_for(*changes)
    assert found["f_msy"] == pytest.approx(history(scenario(*changes)).outputs["f_msy"].item(), rel=0.005)
    assert (maximise or counts).replace("_", " ") in found.yield_label


@pytest.mark.validate
@pytest.mark.parametrize("seed", range(1, 21))
def test_a_random_stock_gives_its_f_msy(seed):
    document = random_scenario(seed, **CALM_FEATURES, curve="beverton_holt", areas="two_stocks", mixing=False)
    expected = history(scenario(base=document)).outputs
    found = found_for(ONE, {"refpoints.years": 150}, base=document)
    if not expected["reference_flag"].any():
        assert found["f_msy"] == pytest.approx(expected["f_msy"][0, 0], rel=0.01)
        if "maximise" not in document.get("reference_points", {}):  # the cube's MSY is always what the TAC counts
            assert found["msy"] == pytest.approx(expected["msy"][0, 0], rel=0.01)


@pytest.mark.parametrize(
    ("change", "missing", "words"),
    [
        ({"refpoints.limit": "0.95 * ssb0"}, "f_p05", "f_p05 is out of reach: even without fishing"),
        ({"fleets.trawl.f_max": 0.25}, "f_lim", "f_lim is out of reach: the risk is only .* meets its `f_max`"),
        ({"refpoints.f": [0.01, 0.02, 0.03]}, "f_msy", "yield still rises at F = 0.03, the highest of `refpoints.f`"),
    ],
)
def test_a_point_out_of_reach_is_missing_and_explained(change, missing, words):
    with pytest.warns(UserWarning) as caught:
        found = mse.refpoints(scenario({"refpoints.years": 30}, change), jobs=1, progress=False)
    assert np.isnan(found[missing]) and pd.Series([str(one.message) for one in caught]).str.contains(words).any()
    assert missing in str(found) and mse.plot(found, "yield_and_risk").axes


def test_a_stock_that_has_not_settled_is_told_of():
    trend = {"future.factors.recruitment": {"curve": "piecewise_linear", "knots": [2020, 2060], "values": [1, 3]}}
    assert any("has not settled" in note for note in found_for(CALM, {"refpoints.years": 40}, trend).notes)


def command(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return stop.value.code, *capsys.readouterr()


def test_the_command_takes_an_assessment_or_its_fit(tmp_path, capsys):
    for name, text in foreign_files.lowestoft().items():
        (tmp_path / name).write_text(text)
    command(capsys, "import", tmp_path, "-o", tmp_path / "stock")
    command(capsys, "fit", tmp_path / "stock/assessment.toml", "-o", tmp_path / "fit.nc")
    options = ["--format", "csv", "--replicates", 10, "--plot", tmp_path / "curves.png", "--set", "refpoints.years=20"]
    options += ["--set", "refpoints.f=[0.1, 0.3, 0.6, 1]", "--set", "future.recruitment.fit=hockey_stick"]
    tables = []
    for source in ("stock/assessment.toml", "fit.nc"):
        status, out, _ = command(capsys, "refpoints", tmp_path / source, *options)
        assert status == 0
        tables.append(pd.read_csv(io.StringIO(out)))
    assert list(tables[0]) == ["name", "value", "se"] and tables[0]["name"].tolist()[:6] == RATES
    pd.testing.assert_frame_equal(*tables, rtol=1e-4)
    assert (tmp_path / "curves.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--set", "refpoints.trigger=ssb_spr40"], "refpoints.trigger"),
        (["--set", "refpoints.counted_years=300"], "no more than `years`"),
        (["--set", "refpoints.fcv=0.2"], "unknown key"),
        (["--set", "refpoints.f=[0.1, 0.2]"], "expected a list of 3 or more values"),
        (["--oms", "other"], "unknown operating model"),
        (["--plot", "curves.doc"], ".png"),
    ],
)
def test_bad_input_is_refused(options, words, tmp_path, capsys):
    (tmp_path / "stock.toml").write_text(tomli_w.dumps(SMALL))
    status, _, message = command(capsys, "refpoints", tmp_path / "stock.toml", *options)
    assert status == 2 and words in message


def test_saithes_curves_are_the_stored_ones(reference):
    reference("ices/eqsim_saithe")
    ours, stored = saithe.fitted_curves(), saithe.stored()
    for name in ("ricker_a", "ricker_b", "ricker_sd"):
        assert ours[name] == pytest.approx(stored[name], rel=1e-4)
    assert ours["segreg_sd"] < stored["segreg_sd"]  # the stored one is a local optimum
    assert_allclose([ours["segreg_breakpoint"], ours["segreg_a"]], [108950, 1.1832], rtol=1e-3)
    assert ours["segreg_share_of_bootstraps"] == pytest.approx(stored["segreg_share_of_bootstraps"], abs=0.04)


@pytest.mark.validate
def test_saithe_gives_eqsims_points(reference):
    reference("ices/eqsim_saithe")
    assert saithe.largest_gap(saithe.found()) <= 0.015


@pytest.mark.validate
def test_errors_hold_over_seeds():
    ratios = saithe.spread_over_errors()
    assert ratios.between(0.7, 1.35).all(), ratios
