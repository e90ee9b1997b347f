"""`mse tune` with `--maximise` and `--minimise`."""

import csv
import re

import numpy as np
import pytest

import mse
from mse.cli.main import main
from mse.simulation.batch import local
from mse.simulation.tune import runs

SCENARIO = """
format = 1
run = { replicates = 30, future_years = 5 }
population = { years = [1, 5], ages = [1, 6], natural_mortality = 0.4, weight = 1.0, maturity = [0, 0.5, 1, 1, 1, 1] }
recruitment = { r0 = 1000, steepness = 0.7, sigma = 0.5 }
fleets.boats = { selectivity = [0.2, 0.7, 1, 1, 1, 1], history_f = 0.2 }
procedures.fixed = { rule = { type = "constant_catch", catch = 100 } }
procedures.bare = { estimator = "perfect", rule = "hockey_stick" }
procedures.ramp = { estimator = "perfect", rule = { type = "piecewise_linear", knots = [0, 1], values = [0, 0.1] } }
metrics.low = { when = "ssb < 0.3 * ssb0" }
metrics.f = { of = "f", years = "last" }
objectives.low = { at_most = 0.1 }
"""
QUIET = {"jobs": 1, "progress": False}
FIXED = {"procedure": "fixed", "setting": "rule.catch", "bounds": (10, 600), "maximise": "mean_catch", **QUIET}
FLAGS = ["--procedure", "fixed", "--maximise", "mean_catch", "--setting", "rule.catch", "--bounds", 10, 600]


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.setattr(runs, "cache_folder", lambda: tmp_path)
    (tmp_path / "mse.toml").write_text(SCENARIO)
    return tmp_path / "mse.toml"


def command(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main([*map(str, arguments)])
    return stop.value.code, *capsys.readouterr()


def risk_and_catch(file, procedure, changes, **options):
    """By operating model."""
    cube = mse.run(file, set=changes, procedures=[procedure], **QUIET, **options).isel(procedure=0)
    low = cube["ssb"].sum("area") < 0.3 * cube["ssb0"].sum("region")
    return low.mean(["year", "replicate"]).values, cube["catch"].mean(["year", "replicate", "fleet"]).values


def test_the_first_lines_are_ready_for_set_and_the_figures_are_the_next_seeds(file, capsys):
    settings = ["--setting", "rule.limit", "--bounds", 0, 900, "--setting", "rule.trigger", "--bounds=100", 900]
    settings += ["--setting", "interval", "--bounds", 1, 3, "--maximise", "mean_catch", "--budget", 4]
    picture = file.with_name("search.png")
    status, out, err = command(capsys, "tune", file, "--procedure", "bare", *settings, "--jobs", 1, "--plot", picture)
    lines = out.splitlines()[:3]
    changes = {key: float(value) for key, value in (line.split(" = ") for line in lines)}
    limit, trigger, interval = changes.values()
    assert status == 0 and "best so far" in err and picture.stat().st_size > 10_000
    assert list(changes) == [f"procedures.bare.{key}" for key in ("rule.limit", "rule.trigger", "interval")]
    assert limit <= trigger and lines[2].endswith(f"= {interval:.0f}")
    seed, cube = 2 + out.count("An earlier winner"), file.with_name("fresh.nc")
    sets = [part for line in lines for part in ("--set", line)]
    assert command(capsys, "run", file, "-o", cube, *sets, "--seed", seed, "--replicates", 90, "--jobs", 1)[0] == 0
    catch = mse.decision_table(cube, metrics=["mean_catch"]).set_index(["procedure", "metric"])["value"]
    assert float(re.search(r"mean_catch.*: (\S+) ±", out)[1]) == pytest.approx(catch["bare", "mean_catch"], rel=0.005)


def test_a_known_optimum_of_two_entries_of_one_list(file):
    """The stock lies above the last knot, so F is the last value."""
    asked = {"setting": ["rule.values.1", "rule.values.2"], "bounds": [(0, 1), (0, 1)], "maximise": "mean_catch"}
    bound = {"objectives.low": False, "objectives.f.at_most": 0.37}
    found = mse.tune(file, procedure="ramp", set=bound, replicates=2, budget=16, **asked, **QUIET)
    assert found.confirmed and found.changes["procedures.ramp.rule.values"][1] == pytest.approx(0.37, abs=0.003)


def test_operating_models_count_by_weight_or_at_their_worst(file):
    oms = {"oms.rich": {"weight": 3, "recruitment": {"r0": 1200}}, "oms.poor.recruitment.r0": 700}
    catches = []
    for how, combined in (("mean", lambda risks: risks @ [0.75, 0.25]), ("worst", max)):
        found = mse.tune(file, set=oms, over_oms=how, budget=6, **FIXED)
        seed = 2 + sum("earlier winner" in note for note in found.notes)
        risks, _ = risk_and_catch(file, "fixed", oms | found.changes, seed=seed, replicates=90)
        assert found.table["low"][0] == pytest.approx(combined(risks))
        catches += found.changes.values()
    assert catches[1] < catches[0]


def test_a_lucky_winner_is_not_reported(file):
    """Few replicates often miss the bad years, and then the first winner fishes too hard."""
    found = [mse.tune(file, replicates=6, fresh_replicates=300, seed=seed, budget=7, **FIXED) for seed in (10, 20, 30)]
    assert any("earlier winner" in str(one) for one in found)
    for one in found:
        assert one.confirmed == (one.table["low"][0] <= 0.1) == ("Not confirmed" not in str(one))
    assert sum(one.confirmed for one in found) >= 2


def test_an_interrupted_search_carries_on_to_the_same_answer(file, monkeypatch, capsys):
    done, most, perform = [], [np.inf], local.perform

    def counted(scenario, task):
        if len(done) >= most[0]:
            raise KeyboardInterrupt
        done.append(len(task.procedures) * len(task.replicates))
        return perform(scenario, task)

    monkeypatch.setattr(local, "perform", counted)
    whole = mse.tune(file, budget=5, **FIXED)
    assert sum(done) == whole.simulations and not any(file.parent.glob("tune/*"))
    most[0] = len(done) // 2
    done.clear()
    status, _, err = command(capsys, "tune", file, *FLAGS, "--budget", 5, "--jobs", 1)
    assert status == 1 and "The same command carries on" in err
    most[0] = np.inf
    status, out, err = command(capsys, "tune", file, *FLAGS, "--budget", 5, "--jobs", 1)
    assert (status, out) == (0, f"{whole}\n") and "Resuming" in err and sum(done) == whole.simulations


def test_a_front_as_a_table_and_a_plot(file, capsys):
    picture, free = file.with_name("front.svg"), ["--set", "objectives.low=false", "--budget", 8]
    arguments = [*FLAGS, "--minimise", "low", *free, "--format", "csv", "--plot", picture, "--jobs", 1]
    status, out, _ = command(capsys, "tune", file, *arguments)
    rows = list(csv.DictReader(out.splitlines()))
    catch, risk = (np.array([float(row[name]) for row in rows]) for name in ("mean_catch", "low"))
    assert status == 0 and len(rows) > 3 and (np.diff(catch) < 0).all() and (np.diff(risk) < 0).all()
    alone = risk_and_catch(
        file, "fixed", {"procedures.fixed.rule.catch": float(rows[1]["rule.catch"])}, seed=2, replicates=90
    )
    assert np.ravel(alone) == pytest.approx([risk[1], catch[1]]) and picture.stat().st_size > 10_000


def test_a_front_keeps_to_the_objectives(file):
    found = mse.tune(file, minimise="f", budget=6, **FIXED)
    searched = found.candidates.set_index("rule.catch").loc[found.table["rule.catch"]]
    assert found.changes == {} and (searched["low"] <= 0.1).all() and "low at most 0.1" in str(found)


def test_failures_cannot_win_and_a_function_may_take_whole_numbers(file):
    def rule(state, steps):
        if len(range(steps)) > 4:
            raise ValueError("too many steps")
        return 10.0 * steps

    own = {"procedures.fixed.rule": {"type": "python", "function": rule, "settings": {"steps": 1}}}
    asked = FIXED | {"setting": "rule.settings.steps", "bounds": (1, 7)}
    found = mse.tune(file, set=own, whole="rule.settings.steps", replicates=3, **asked)
    assert found.changes == {"procedures.fixed.rule.settings.steps": 4} and "too many steps" in str(found)
    with pytest.raises(RuntimeError, match=r"had no value.*float"):
        mse.tune(file, set=own, replicates=2, budget=3, **asked)


def test_stocks_that_fail_under_every_procedure_leave_an_answer_that_is_not_confirmed(file):
    impossible = {"population.natural_mortality": {"distribution": "normal", "mean": 0.3, "sd": 0.3}}
    found = mse.tune(file, set=impossible, budget=4, **FIXED)
    assert found.table["failed_replicates"][0] > 0 and not found.confirmed and "replicates that failed" in str(found)


def test_objectives_that_no_setting_meets(file, capsys):
    rich = ["--set", "objectives.mean_catch.at_least=5000", "--budget", 3, "--replicates", 5, "--jobs", 1]
    status, out, err = command(capsys, "tune", file, *FLAGS, *rich)
    assert (status, out) == (1, "") and "carries on" not in err
    assert re.search(r"no setting meets the objectives.*rule.catch from 10 to 600.*nearest.*None met mean_catch,", err)


def test_the_scenarios_table_may_hold_the_search_and_flags_replace_its_question(file):
    table = 'tune = { procedure = "fixed", setting = ["rule.catch"], bounds = [[10, 50]], minimise = "f", budget = 4 }'
    file.write_text(SCENARIO + table)
    assert "at its lower bound" in str(mse.tune(file, replicates=2, **QUIET))
    assert mse.tune(file, maximise="f", replicates=2, **QUIET).changes == {"procedures.fixed.rule.catch": 50}
    assert mse.tune(file, metric="mean_catch", target=20, replicates=2, **QUIET).setting == pytest.approx(20, rel=1e-3)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--setting", "cap"], "found 1 pair for 2 settings"),
        (["--setting", "rule.catch", "--bounds", 1, 2], "each setting once"),
        (["--setting", "cap", "--bounds", 2, 2], "two different values"),
        (["--setting", "cap", "--bounds", 2], "tune.bounds"),
        (["--setting", "capp", "--bounds", 1, 2], "did you mean 'cap'"),
        (["--setting", "cap", "--bounds", -2, -1], "procedures.fixed.cap"),
        (["--setting", "interval", "--bounds", 1.5, 2.5], "two whole numbers"),
        (["--minimise", "lo"], "tune.minimise"),
        (["--minimise", "low", "--minimise", "f"], "or two different ones"),
        (["--metric", "low"], "expected it left out"),
        (["--whole", "catch"], "tune.whole"),
        (["--budget", 0], "tune.budget"),
        (["--plot", "front.txt"], "--plot"),
    ],
)
def test_bad_settings_exit_2_before_any_run(file, capsys, arguments, words):
    status, _, err = command(capsys, "tune", file, *FLAGS, *arguments)
    assert status == 2 and words in err and len(err.splitlines()) == 1
