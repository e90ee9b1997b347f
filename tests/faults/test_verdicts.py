"""The table, the report and tuning claim no more than the replicates show."""

import numpy as np
import openpyxl
import pytest

import mse
from mse.decision_tables import formats
from mse.decision_tables.table import tabulate
from mse.reports.pages.answer import answer
from tests.metrics.cubes import cube

COD = """
format = 1
run = { replicates = 100, future_years = 30 }
recruitment = { r0 = 20000, steepness = 0.75, sigma = 0.5 }
objectives.risk3.at_most = 0.05
procedures.safe = { estimator = "perfect", rule = "ices" }
procedures.p = { estimator = "short", rule = { type = "ices", f = "1.66 * f_msy" } }
procedures.mine = { estimator = "perfect", rule = { type = "python", function = "rules.py:f", settings.tac = 17000 } }
estimators.short = { method = "shortcut", sd = 0.3 }
[population]
years = [1995, 2024]
ages = [1, 8]
final_depletion = 0.3
natural_mortality = 0.25
weight = [0.2, 0.7, 1.5, 2.6, 3.8, 5.0, 6.1, 7.5]
maturity = { curve = "logistic", at50 = 3, at95 = 5 }
[fleets.trawl]
selectivity = { curve = "logistic", at50 = 2.5, at95 = 4 }
history_f = { curve = "piecewise_linear", knots = [1995, 2010], values = [0.1, 0.3] }
"""
FAILS_BELOW_THE_LIMIT = "import math\ndef f(state, tac):\n    return tac + 0 * math.sqrt(state.ssb - state.ssb_limit)\n"
QUIET = {"jobs": 1, "progress": False}
SAFE = {"metrics": {"risk3": {}, "mean_catch": {}}, "objectives": {"risk3": {"at_most": 0.05}}}


@pytest.fixture(scope="module")
def cod(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cod")
    (folder / "rules.py").write_text(FAILS_BELOW_THE_LIMIT)
    (folder / "mse.toml").write_text(COD)
    return folder / "mse.toml"


def shown(result):
    return " ".join(formats.render(tabulate(result, None, {}), "text").split())


def concluded(result):
    found = answer(result, tabulate(result, None, {}))
    return found.headline, " ".join(found.points), found.clear


def rows(result, metric, **options):
    table = mse.decision_table(result, **options)
    return table[table["metric"] == metric].set_index("procedure")


def test_a_risk3_just_under_its_bound_is_not_called_missed(cod):
    """Over 20,000 replicates it is 0.046. By its value and standard error alone, 4 runs in 10 miss 0.05."""
    result = mse.run(cod, procedures=["p"], replicates=2000, **QUIET)[
        ["ssb", "ssb_limit", "failed", "fit_status", "fallback", "f_capped", "om_weight"]
    ]
    result.attrs["scenario"] = '{"document": {"metrics": {"risk3": {}}, "objectives": {"risk3": {"at_most": 0.05}}}}'
    runs = [rows(result.isel(replicate=slice(i, i + 100)), "risk3").loc["p"] for i in range(0, 2000, 100)]
    assert sum(run["verdict"] != "too close" for run in runs) <= 1
    assert np.mean([run["value"] for run in runs]) > 0.07
    assert np.mean([run["value"] - run["selection_bias"] for run in runs]) == pytest.approx(0.046, abs=0.012)


def test_tuning_to_a_risk3_gives_its_bias_and_does_not_confirm(cod):
    found = mse.tune(cod, procedure="p", setting="rule.f", bounds=(0.5, 3), metric="risk3", **QUIET)
    assert not found.confirmed and "biased by about +0.0" in str(found) and "95% interval" in str(found)
    assert 0.015 < found.tuned.bias < 0.045


@pytest.mark.filterwarnings("ignore:.*simulations failed")
def test_a_rule_that_fails_whenever_the_stock_is_low_is_not_safe(cod, tmp_path):
    result = mse.run(cod, procedures=["mine", "safe"], set={"run.future_years": 15}, **QUIET)
    risk = rows(result, "risk3", output=tmp_path / "t.xlsx")
    assert risk.loc["mine", "value"] == 0 and risk.loc["mine", "failed_replicates"] > 30
    assert risk["verdict"].to_dict() == {"mine": "unknown", "safe": "met"}
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx")["decision table"]
    assert "unknown" in next(row for row in sheet.values if row[0] == "mine")
    assert risk["dominated_by"].isna().all()
    assert "which failed" in mse.plot(result, "ssb").axes[0].texts[0].get_text()
    headline, points, clear = concluded(result)
    assert headline.startswith("safe is the only") and "mine cannot be judged" in points and not clear


@pytest.mark.filterwarnings("ignore:.*simulations failed")
def test_tuning_counts_failures_against_a_setting(cod):
    asked = {"procedure": "mine", "setting": "rule.settings.tac", "bounds": (10000, 18000), "metric": "risk2"}
    found = mse.tune(cod, target=0.2, replicates=30, set={"run.future_years": 8}, **asked, **QUIET)
    assert found.tuned.value == 0 and 0 < found.tuned.failed_replicates <= 6
    assert not found.confirmed and "replicates that failed" in str(found) and "math domain error" in str(found)


@pytest.mark.parametrize(
    ("metric", "objective", "with_one_failure", "with_half"),
    [
        ({"when": "ssb < ssb_limit"}, {"at_most": 0.05}, "met", "unknown"),
        ({"when": "ssb > ssb_limit", "over_years": "lowest_year"}, {"at_most": 0.6}, "missed", "unknown"),
        ({"when": "ssb > ssb_limit", "over_years": "wait"}, {"at_most": 1}, "met", "unknown"),
        ({"when": "ssb > ssb_limit", "over_years": "sum"}, {"at_least": 2}, "met", "unknown"),
        ({"of": "catch"}, {"at_least": 8}, "met", "unknown"),
        ({"of": "catch"}, {"at_least": 3}, "met", "met"),
        ({"of": "catch"}, {"at_most": 20}, "unknown", "unknown"),
        ({"of": "catch"}, {"at_least": 20}, "unknown", "unknown"),
        ({"of": "catch", "over_replicates": "median"}, {"at_most": 20}, "met", "unknown"),
        ({"of": "catch", "over_years": "pooled", "over_replicates": 0.1}, {"at_least": 8}, "met", "unknown"),
        ({"of": "catch", "over_years": "variability"}, {"at_most": 0.5}, "met", "unknown"),
    ],
)
def test_no_call_is_made_that_failed_replicates_could_overturn(metric, objective, with_one_failure, with_half):
    failed = np.arange(400) < np.array([[1], [220]])
    catch = np.linspace(9, 11, 400)[:, None]
    result = cube(400, oms="xy", procedures="ab", ssb=50, catch=catch, failed=failed)
    table = mse.decision_table(result, metrics={"m": metric}, objectives={"m": objective})
    calls = table[table["metric"] == "m"].groupby("procedure")["verdict"].agg(set)
    assert calls.to_dict() == {"a": {with_one_failure}, "b": {with_half}}


def test_years_without_a_value_count_unless_no_replicate_has_one():
    estimate = np.full((2, 200, 4), 50.0)
    estimate[:, :, 1::2] = np.nan  # assessed every other year
    estimate[1, :100, 2] = np.nan
    document = {"metrics": {"m": {"when": "ssb_estimate < 20"}}, "objectives": {"m": {"at_most": 0.1}}}
    result = cube(200, 4, procedures="ab", ssb=50, ssb_estimate=estimate, document=document)
    assert rows(result, "m")["verdict"].tolist() == ["met", "unknown"]
    assert "m could be: b (0.000 to 0.250)" in shown(result)


def test_replicates_that_failed_in_history_are_named_and_count():
    failed = np.arange(200) < 20
    history = np.where(failed, np.nan, 50)[:, None]
    result = cube(200, procedures="ab", ssb=50, failed=failed, history_ssb=history, document=SAFE)
    assert set(rows(result, "risk3")["verdict"]) == {"unknown"} and "20 failed in history" in shown(result)


def test_a_lead_that_failures_could_overturn_is_no_recommendation():
    catch = np.array([10.0, 10.1])[:, None, None]
    failed = np.arange(1000) < np.array([[0], [20]])
    result = cube(1000, procedures="ab", ssb=50, catch=catch, failed=failed, document=SAFE)
    headline, points, clear = concluded(result)
    assert "is not settled" in headline and "failed replicates could overturn" in points and not clear


def test_noise_makes_no_procedure_dominated():
    catch = np.random.default_rng(1).normal(100, 10, (40, 2, 50, 1))
    result = cube(50, oms=list(map(str, range(40))), procedures="ab", ssb=50, catch=catch, document=SAFE)
    assert rows(result, "mean_catch")["dominated_by"].notna().sum() <= 5  # 2 expected, and 40 by the values alone


@pytest.mark.parametrize("procedures", [["safe"], ["safe", "p"]])
def test_a_risk_that_comes_from_the_first_year_says_so(cod, procedures):
    low = {"population.final_depletion": 0.1, "reference_points.limit": "0.11 * ssb0", "run.future_years": 6}
    result = mse.run(cod, procedures=procedures, set=low, replicates=40, **QUIET)
    finding = "risk3 is decided by the first year, 2025, which no procedure can affect"
    assert finding in shown(result) and "metrics.risk3.years = [2026, 2030]" in shown(result)
    assert finding in concluded(result)[1]
    assert set(rows(result, "risk3")["decided_by_years"]) == {"2025"}
    assert rows(result, "risk3", metrics={"risk3": {"years": "last 5"}})["decided_by_years"].isna().all()


def test_tuning_says_when_the_first_year_puts_the_target_out_of_reach(cod):
    low = {"population.final_depletion": 0.1, "reference_points.limit": "0.11 * ssb0", "run.future_years": 4}
    with pytest.raises(RuntimeError, match=r"out of reach.*decided by the first year, 2025"):
        mse.tune(cod, procedure="p", setting="rule.f", bounds=(0, 1), metric="risk3", set=low, replicates=20, **QUIET)


def test_every_kind_of_metric_is_traced_to_years_in_which_procedures_do_not_differ():
    ssb = np.array([[15, 10, 30, 40], [15, 10, 25, 22]])[:, None]
    metrics = {name: {} for name in ("risk1", "risk2", "risk3", "lowest_ssb", "depletion")}
    metrics["early"] = {"of": "ssb", "years": "first 2"}
    document = {"metrics": metrics, "objectives": {"risk1": {"at_most": 0.1}}}
    table = mse.decision_table(cube(2, 4, procedures="ab", ssb=ssb, document=document))
    decided = table[table["decided_by_years"] == "2021-2022"]["metric"]
    assert set(decided) == {"risk1", "risk2", "risk3", "lowest_ssb", "early"}


def test_a_first_year_with_fishing_before_spawning_is_not_called_beyond_reach():
    text = shown(cube(ssb=[10, 30, 30], ssb_start=[12, 35, 35]))
    assert "only by fishing before spawning" in text and "no procedure can" not in text


def test_ssb_at_spawning_against_reference_points_at_the_start_of_the_year_is_noted():
    result = cube(ssb=88, history_ssb=88, history_ssb_start=100, document=SAFE)
    mixed, alike = (result.assign_attrs(reference_ssb=name) for name in ("ssb_start", "ssb"))
    assert "0.88 times the other" in shown(mixed) and "0.88 times the other" in concluded(mixed)[1]
    assert "like with like" not in shown(alike)


def test_any_status_above_0_is_a_failed_fit():
    found = rows(cube(years=5, fit_status=[0, 1, 2, 3, 4]), "failed_fits").loc["a"]
    assert (found["value"], found["fits"], found["failed_fits"]) == (0.8, 10, 8)


def test_tables_and_plots_say_which_f_is_meant():
    result = cube(ssb=50, f=0.1, document={"metrics": {"p_overfishing": {}}}).assign_attrs(f_ages=np.array([2, 6]))
    assert "F is the mean over ages 2-6" in shown(result)
    assert "F, ages 2-6 (1/year)" in {
        text.get_text() for text in mse.plot(result, "f").findobj(lambda a: hasattr(a, "get_text"))
    }
    assert mse.plot(result, "kobe").axes[0].get_ylabel().endswith("ages 2-6")


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"metrics": {"risk1": {"by_region": True}}}, "risk1.by_region: no effect"),
        ({"metrics": {"depletion": {"over_years": "min"}}}, "depletion.over_years: no effect"),
        ({"metrics": {"mean_catch": {"over_years": "pooled"}}}, "mean_catch.over_years: no effect"),
        ({"metrics": {"risk1": {"years": "last 10"}}}, "the future has 3"),
        ({"metrics": {"catch_variability": {"years": 2022}}}, "two years or more"),
        ({"metrics": {"*": {"years": 2022}, "risk1": {"years": 2021}}}, r'"\*".years: no effect'),
        ({"objectives": {"*": {"at_most": 0.1}}}, r'"\*".at_most: no effect'),
        ({"metrics": {"risk1": {"better": "higher"}}, "objectives": {"risk1": {"at_most": 0.1}}}, "against objectives"),
    ],
)
def test_a_key_without_effect_is_warned_of(tables, words):
    with pytest.warns(UserWarning, match=words):
        mse.decision_table(cube(), **tables)
