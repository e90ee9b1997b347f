"""No key or flag is passed over without a word, and none that acts somewhere is complained of."""

import json
import shutil
import warnings

import netCDF4
import pytest
import typer.main

import mse
from mse.cli.main import _application, main

STOCK = """
format = 1
run = { replicates = 2, future_years = 3 }
recruitment = { r0 = 1000, steepness = 0.7, sigma = 0.4 }

[population]
years = [2001, 2020]
ages = [1, 4]
natural_mortality = 0.3
weight = [0.2, 0.5, 0.9, 1.3]
maturity = [0, 0.3, 0.8, 1]

[fleets.trawl]
history_f = 0.2
ages.sample_size = 50

[surveys.acoustic]
index.cv = 0.2

[procedures.steady]
rule = { type = "constant_catch", catch = 50 }
"""
HOCKEY_STICK = 'recruitment = { curve = "hockey_stick", years = [2005, 2010] }\n'
AT_F = 'estimator = "perfect"\nrule = "constant_f"\n'
FITTED = '[procedures.fitted]\nestimator = "fit"\nrule = "constant_f"\n[estimators.fit]\nmethod = "catch_at_age"\n'


@pytest.fixture
def written(tmp_path):
    def write(more="", name="mse.toml", stock=STOCK):
        (tmp_path / name).write_text(stock + more)
        return tmp_path / name

    return write


def said(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments, **options)
    return [str(warning.message) for warning in caught if "no effect" in str(warning.message)]


def named(function, *arguments, **options):
    return [key for text in said(function, *arguments, **options) for key in text.partition(": ")[0].split(", ")]


def command(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return stop.value.code, capsys.readouterr().err


SINGLE_FLAGS = [
    (name, option.opts[0], option.nargs)
    for name, found in typer.main.get_command(_application()).commands.items()
    for option in found.params
    if option.opts[0].startswith("-") and not (option.multiple or option.is_flag)
]


@pytest.mark.parametrize(("name", "flag", "values"), SINGLE_FLAGS)
def test_a_flag_given_twice_is_refused(capsys, name, flag, values):
    status, text = command(capsys, name, "any", flag, *["1"] * values, flag, *["2"] * values)
    assert status == 2 and f"{flag}: found it 2 times, expected it once" in text


def test_a_short_and_a_long_flag_are_one(capsys):
    assert command(capsys, "run", "any", "-o", "a.nc", "--output=b.nc")[0] == 2
    assert ("tune", "--metric", 1) in SINGLE_FLAGS


def test_a_key_that_is_set_twice_is_refused(capsys, written):
    status, text = command(capsys, "check", written(), "--set", "run.seed=1", "--set", "run.seed=2")
    assert status == 2 and "found run.seed twice" in text


@pytest.mark.parametrize("function", [mse.run, mse.tune])
def test_an_argument_and_its_key_are_not_both_taken(written, function):
    with pytest.raises(mse.InputError, match=r"run\.seed: found it given twice"):
        function(written(), seed=3, set={"run": {"seed": 4}})


def test_base_cannot_be_set(written):
    with pytest.raises(mse.InputError, match="base: found it in `set`"):
        mse.load(written(), set={"base": "other.toml"})


def test_arguments_that_others_leave_nothing_to_do_are_named(written):
    assert named(mse.run, written(), rerun=0, replicates=5, overwrite=True, progress=False) == [
        "replicates",
        "run.keep",
        "overwrite",
    ]


def test_a_change_that_a_later_one_undoes_is_named(written):
    changes = {"procedures.steady.rule.catch": 70, "procedures.steady.rule.type": "no_fishing"}
    assert "procedures.steady.rule.catch: no effect, since a later change replaces it" in said(
        mse.load, written(), changes
    )


def test_a_change_outside_the_chosen_part_is_named(written):
    file = written("[procedures.known]\n" + AT_F)
    changes = {"procedures.known.max_increase": 0.1}
    assert named(mse.run, file, set=changes, procedures=["steady"], progress=False) == list(changes)
    assert named(mse.run, file, set=changes, procedures=["known"], progress=False) == []


def test_a_change_that_every_operating_model_replaces_is_named(written):
    file = written("[om_grid.h]\nlow.recruitment.steepness = 0.5\nhigh.recruitment.steepness = 0.9")
    assert named(mse.load, file) == []
    assert named(mse.load, file, {"recruitment.steepness": 0.6}) == ["recruitment.steepness"]


@pytest.mark.parametrize(
    ("more", "key"),
    [
        ("[future]\n" + HOCKEY_STICK, "future.recruitment.years"),
        ("[oms.a]\n[oms.b.future]\n" + HOCKEY_STICK, "oms.b.future.recruitment.years"),
        ('[future.recruitment]\naverage = "geometric"', "future.recruitment.average"),
        ("[future.biology]\nyears = [2005, 2010]", "future.biology.years"),
        ("[future.recruitment]\nyears = [2005, 2010]", "future.recruitment.years"),
        ('[future.recruitment]\ncurve = "resample"\nsigma = 1', "future.recruitment.sigma"),
    ],
)
def test_a_key_that_asks_for_what_is_not_simulated_is_refused(capsys, written, more, key):
    status, text = command(capsys, "check", written(more))
    assert status == 2 and f"{key}: found a key that has no effect" in text


@pytest.mark.parametrize(
    ("more", "key"),
    [
        ('[future.recruitment]\ncurve = "resample"\naverage = "geometric"', "future.recruitment.average"),
        ('[future.biology]\nmethod = "hold"\nyears = [2005, 2010]', "future.biology.years"),
        ("[fleets.line]\nhistory_catch = 5\nhistory_f_sd = 0.2", "fleets.line.history_f_sd"),
        ("[surveys.acoustic.ages]\nsample_size = 20\ntheta = 2", "surveys.acoustic.ages.theta"),
        ("[fleets.line]\nhistory_f = 0.1\nhistory_f_shared = true", "fleets.line.history_f_shared"),
        ('[fleets."*"]\ndiscard_mortality = 0.2', "fleets.*.discard_mortality"),
        ("[surveys.camera]\ntime = 0.5", "surveys.camera"),
        ('[future.biology]\nmethod = "resample"', "future.biology.method"),
        ('[future.factors]\nweight = { by = "year", 2050 = 0.9 }', "future.factors.weight.2050"),
        (f'[procedures.a]\n{AT_F}between = "forecast"', "procedures.a.between"),
        (f'[procedures.a]\n{AT_F}limits_above = "ssb_msy"', "procedures.a.limits_above"),
        (f"[procedures.a]\n{AT_F}data_lag = 2", "procedures.a.data_lag"),
        (f"[procedures.a]\n{AT_F}grid.first_tac = [10, 20]", "procedures.a.grid.first_tac"),
        ('estimator = "perfect"', "procedures.steady.estimator"),
        (FITTED + "jitters = 3", "estimators.fit.jitters"),
        (FITTED + "assume.reference_points.limit = 100", "estimators.fit.assume.reference_points.limit"),
        (FITTED + 'structure = "pooled"', "estimators.fit.structure"),
        (FITTED + "assume.fleets.trawl.history_f = 0.1", "estimators.fit.assume.fleets.trawl.history_f"),
        (FITTED + "assume.surveys.acoustic.catchability = 0.5", "estimators.fit.assume.surveys.acoustic.catchability"),
        (
            FITTED.replace("catch_at_age", "production") + "assume.population.natural_mortality = 0.2",
            "estimators.fit.assume.population.natural_mortality",
        ),
    ],
)
def test_an_idle_key_is_named_once(written, more, key):
    assert named(mse.load, written(more)) == [key]


@pytest.mark.parametrize(
    "more",
    [
        '[future]\nrecruitment = { curve = "mean", years = [2005, 2010] }\n'
        '[oms.a]\n[oms.b]\nfuture.recruitment.curve = "hockey_stick"',
        '[fleets."*"]\ndiscard_mortality = 0.2\n[fleets.line]\nhistory_f = 0.1\nretention = 0.8',
        "[fleets.line]\nhistory_f = 0.1\ndiscard_mortality = 0.2\n[oms.a]\n[oms.b]\nfleets.line.retention = 0.8",
        f'[procedures.a]\n{AT_F}between = "forecast"\n[procedures.b]\nbase = "a"\ninterval = 2',
        f'[procedures.a]\n{AT_F}between = "forecast"\ngrid.interval = [1, 2]',
        f'[procedures.a]\n{AT_F}between = "hold"',
        '[procedures."*"]\nestimator = "perfect"\n[procedures.a]\nrule = "constant_f"',
        'estimator = "perfect"\n[metrics.estimation_error]',
        FITTED + "[surveys.acoustic.ages]\nsample_size = 20\nweight = 0.5\nplus_group = 3",
        FITTED.replace("constant_f", "ices") + "assume.reference_points.limit = 100",
        FITTED + 'jitters = 3\n[simtest]\nestimator = "fit"',
        FITTED + "assume.surveys.acoustic.catchability = 0.5\nparameters.'*.catchability'.estimate = false",
    ],
)
def test_a_key_that_acts_somewhere_is_left_alone(written, more):
    assert said(mse.load, written(more)) == []


def test_what_a_file_inherits_is_left_alone(written):
    written('[future]\nrecruitment = { curve = "mean", years = [2005, 2010] }', "parent.toml")
    child = written(stock='format = 1\nbase = "parent.toml"\nfuture.recruitment.curve = "hockey_stick"')
    assert said(mse.load, child) == []


def test_a_key_that_a_change_leaves_idle_is_not_refused(written):
    file = written('[future]\nrecruitment = { curve = "mean", years = [2005, 2010] }')
    assert named(mse.load, file, {"future.recruitment.curve": "hockey_stick"}) == ["future.recruitment.years"]


@pytest.mark.parametrize("name", ["check", "run", "tune", "simtest", "fit"])
def test_each_command_warns_once(capsys, written, scenarios, name):
    idle = ["--set", "recruitment.correlation=0.5"]
    file = written(FITTED) if name == "simtest" else written()
    search = ["--procedure", "steady", "--setting", "rule.catch", "--bounds", 1, 60, "--metric", "mean_catch"]
    arguments = {
        "run": [file, "-o", file.with_name("out.nc")],
        "tune": [file, *search, "--target", 20],
        "fit": [scenarios.parent / "tests" / "formats" / "1" / "assessment.toml"],
    }
    status, text = command(capsys, name, *arguments.get(name, [file]), *idle)
    assert status == 0 and text.count("warning: recruitment.correlation: no effect, since there is one stock") == 1


def test_a_stored_cube_that_holds_a_refused_key_still_runs(scenarios, tmp_path):
    path = shutil.copy(scenarios.parent / "tests" / "formats" / "1" / "cube.nc", tmp_path)
    with netCDF4.Dataset(path, "a") as cube:
        stored = json.loads(cube.scenario)
        stored["document"]["future"] = {"recruitment": {"curve": "ricker", "years": [2010, 2015]}}
        cube.scenario = json.dumps(stored)
    assert not mse.run(path, oms=["fitted"], replicates=1, progress=False)["failed"].any()


def test_the_shipped_scenarios_hold_no_idle_key(scenarios):
    files = [*scenarios.glob("*/*.toml"), *scenarios.parent.glob("tests/formats/*/*.toml")]
    assert len(files) > 10 and [text for file in files for text in said(mse.load, file)] == []
