import numpy as np
import pytest

import mse
from mse.cli.main import main
from mse.simulation.crossing import find_crossing

SCENARIO = """
format = 1
run = { replicates = 200, future_years = 8 }
population = { years = [1, 5], ages = [1, 6], natural_mortality = 0.4, weight = 1.0, maturity = [0, 0.5, 1, 1, 1, 1] }
recruitment = { r0 = 1000, steepness = 0.7, sigma = 0.5 }
fleets.boats = { selectivity = [0.2, 0.7, 1, 1, 1, 1], history_f = 0.2 }
procedures.fixed = { rule = { type = "constant_catch", catch = 100 } }
procedures."at F.msy" = { estimator = "perfect", rule = { type = "constant_f", f = "f_msy" } }
procedures.bare = { estimator = "perfect", rule = "constant_f" }
procedures.ramp = { estimator = "perfect", rule = { type = "piecewise_linear", knots = [0, 1], values = [0, 0.1] } }
metrics.low = { when = "ssb < 0.3 * ssb0" }
metrics.f = { of = "f", years = "last" }
metrics.relative_f = { base = "f", relative_to = "f_msy" }
objectives.low = { at_most = 0.05 }
tune = { procedure = "fixed", setting = "rule.catch", bounds = [0, 600], metric = "low" }
"""
QUIET = {"jobs": 1, "progress": False}


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("tune") / "mse.toml"
    path.write_text(SCENARIO)
    return path


def test_a_tuned_rule_meets_its_target_on_fresh_replicates(file):
    found = mse.tune(file, **QUIET)
    assert found.confirmed and 0.05 - 0.2 * found.tuned.se <= found.tuned.value <= 0.05
    assert found.fresh.value != found.tuned.value

    def risks(**options):
        cube = mse.run(file, set=found.changes, procedures=["fixed"], **QUIET, **options)
        return (cube["ssb"].sum("area") < 0.3 * cube["ssb0"].sum("region")).mean("year").values.ravel()

    assert risks().mean() == pytest.approx(found.tuned.value)
    other = risks(seed=99, replicates=1000)
    assert abs(other.mean() - 0.05) < 1.96 * np.hypot(found.tuned.se, other.std() / np.sqrt(1000))


@pytest.mark.parametrize(
    ("procedure", "setting", "metric", "written"),
    [
        ("at F.msy", "rule.f", "relative_f", lambda x: {'procedures."at F.msy".rule.f': f"{x} * f_msy"}),
        ("bare", "rule.f", "f", lambda x: {"procedures.bare.rule": {"type": "constant_f", "f": x}}),
        ("ramp", "rule.values.2", "f", lambda x: {"procedures.ramp.rule.values": [0, x]}),
    ],
)
def test_a_known_answer_however_the_setting_is_written(file, procedure, setting, metric, written):
    asked = {"procedure": procedure, "setting": setting, "metric": metric, "target": 0.37, "bounds": (0.1, 1)}
    found = mse.tune(file, replicates=2, **asked, **QUIET)
    assert found.setting == pytest.approx(0.37, rel=1e-3) and found.confirmed
    assert found.changes == written(found.setting)


def test_the_worst_operating_model_asks_for_less(file):
    oms = {"oms.rich.recruitment.r0": 1200, "oms.poor.recruitment.r0": 700}
    mean, worst = (mse.tune(file, set=oms, over_oms=how, replicates=30, **QUIET) for how in ("mean", "worst"))
    assert worst.setting < mean.setting


def command(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main(["tune", *map(str, arguments), "--jobs", "1", "--replicates", "10"])
    return stop.value.code, *capsys.readouterr()


def test_the_command_prints_the_line_to_paste(file, capsys):
    status, out, err = command(capsys, file, "--metric", "mean_catch", "--target", "55", "--bounds", 10, 100)
    assert status == 0 and out.startswith("procedures.fixed.rule.catch = 55") and "rule.catch = 10:" in err


def test_a_rule_that_always_fails_says_why(file):
    def broken(state, share):
        raise ValueError("no such survey")

    rule = {"procedures.fixed.rule": {"type": "python", "function": broken, "settings": {"share": 1}}}
    with pytest.raises(RuntimeError, match=r"had no value.*no such survey"):
        mse.tune(file, setting="rule.settings.share", set=rule, replicates=2, **QUIET)


def test_what_is_to_be_tuned_is_asked_for_at_once(file):
    with pytest.raises(mse.InputError, match="--setting, --bounds, --metric"):
        mse.tune(file, procedure="fixed", set={"tune": False})


def test_a_target_out_of_reach_gives_the_range_found(file, capsys):
    status, out, err = command(capsys, file, "--metric", "mean_catch", "--target", "90", "--bounds", 10, 50)
    assert (status, out) == (1, "") and "out of reach" in err and "(at 10) to 50" in err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--procedure", "fixd"], "did you mean 'fixed'"),
        (["--setting", "rule.cach"], "did you mean 'catch'"),
        (["--setting", "catch"], "did you mean 'rule.catch'"),
        (["--setting", "rule"], "expected one number"),
        (["--metric", "lo"], "tune.metric"),
        (["--metric", "risk1"], "tune.target"),
        (["--target", "5"], "as a fraction"),
        (["--bounds", "5", "1"], "smaller value first"),
        (["--bounds", "-5", "1"], "rule.catch"),
    ],
)
def test_bad_settings_exit_2_before_any_run(file, capsys, arguments, words):
    status, _, err = command(capsys, file, *arguments)
    assert status == 2 and words in err and len(err.splitlines()) == 1


@pytest.mark.parametrize(
    ("excess", "expected"),
    [
        (lambda x: x**3 - 0.2, 0.2 ** (1 / 3)),
        (lambda x: 0.3 - x, 0.3),
        (lambda x: 1 if x > 0.71 else -1, 0.71),
        (lambda x: max(x - 0.4, 0), 0.4),
        (lambda x: 0.2 - x * (1 - x), 0.5 - 0.05**0.5),
        (lambda x: x - 0.3 if x < 0.9 else np.nan, 0.3),
    ],
)
def test_the_search_ends_on_the_good_side_of_the_first_crossing(excess, expected):
    tried = []
    found = find_crossing(lambda x: tried.append(x) or excess(x), (0, 1), lambda x: False)
    assert found == pytest.approx(expected, abs=1e-3) and excess(found) <= 0 and len(tried) < 25


def test_a_metric_of_the_users_own_is_stored_by_the_run_and_can_be_tuned(tmp_path):
    (tmp_path / "money.py").write_text('def revenue(run, price):\n    return price * run["catch"].sum("fleet")\n')
    metric = 'metrics.revenue = { function = "money.py:revenue", settings = { price = 2 }, better = "higher" }'
    (tmp_path / "mse.toml").write_text(SCENARIO + metric)
    found = mse.tune(tmp_path / "mse.toml", metric="revenue", target=100, bounds=(0, 100), replicates=2, **QUIET)
    assert found.setting == pytest.approx(50, rel=1e-3)
    mse.run(tmp_path / "mse.toml", tmp_path / "out.nc", procedures=["fixed"], replicates=2, **QUIET).close()
    (tmp_path / "money.py").unlink()
    assert mse.decision_table(tmp_path / "out.nc").set_index("metric")["value"]["revenue"] == pytest.approx(200)
