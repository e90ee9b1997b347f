"""What the manual promises: reading runs no code, and what is too large is refused before the work starts."""

import shutil
from pathlib import Path

import pytest
import tomli_w

import mse
from mse.cli.main import main
from mse.scenario import scenario as scenario_module
from tests.support import SMALL, scenario

STORED = Path(__file__).parents[1] / "formats" / "1"


@pytest.fixture
def command(capsys):
    def call(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main(list(map(str, arguments)))
        return stop.value.code, "".join(capsys.readouterr())

    return call


def test_only_a_simulation_runs_code(tmp_path, command, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "stored"))
    trace = tmp_path / "ran"
    Path("own.py").write_text(
        f"open({str(trace)!r}, 'w').close()\n"
        "def rule(state):\n    return 5\n"
        "def guess(state):\n    return {'ssb': 100}\n"
        "def score(run):\n    return 1\n"
    )
    document = {
        "format": 1,
        "base": "assessment.toml",
        "conditioned_on": "assessment.toml",
        "run": {"replicates": 2, "future_years": 2},
        "estimators": {"guess": {"method": "python", "function": "own.py:guess"}},
        "procedures": {"own": {"rule": "own.py:rule"}, "guessed": {"rule": "no_fishing", "estimator": "guess"}},
        "metrics": {"score": {"function": "own.py:score"}},
    }
    Path("own.toml").write_text(tomli_w.dumps(document))
    Path("on_fit.toml").write_text('format = 1\nconditioned_on = "own_fit.nc"\nprocedures.rest.rule = "no_fishing"')
    Path("more.toml").write_text('metrics.other.function = "own.py:score"')
    assert command("run", "own.toml", "-o", "own.nc", "--jobs", 1, "--procedures", "own")[0] == 0
    trace.unlink()

    assert command("fit", "own.toml", "-o", "own_fit.nc")[0] == 0
    for file in ("own.toml", "own.nc", "own_fit.nc"):
        mse.load(file)
        status, said = command("check", file)
        assert status == 0
        for use in ("rule, for procedures.own.rule", "guess, for estimators.guess", "score, for metrics.score"):
            assert f"own.py:{use}" in said
    assert command("fit", "own_fit.nc")[0] == 0
    assert command("table", "own.nc")[0] == 0
    assert command("table", "own.nc", "--metrics", "more.toml")[0] == 2
    assert command("run", "on_fit.toml", "-o", "on_fit.nc", "--jobs", 1, "--replicates", 1)[0] == 0
    assert not trace.exists()


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def rule(state)\n    return 5", "own.py: line 2: not valid Python"),
        ("def rules(state):\n    return 5", "did you mean 'rules'"),
        ("def rule(state, f, *, cap=2.5):\n    return 5", r"rule\(state, f, \*, cap=2.5\), expected it to take"),
    ],
)
def test_faults_in_code_are_found_without_running_it(tmp_path, source, message):
    (tmp_path / "own.py").write_text("raise SystemExit\n" + source)
    with pytest.raises(mse.InputError, match=message):
        scenario({"procedures.p.rule": "own.py:rule"}, folder=tmp_path)


@pytest.mark.parametrize(
    "source",
    [
        "rule = lambda: 5",
        "globals()['rule'] = lambda: 5",
        "def rule(state):\n    return 5\nrule = lambda: 5",
        "def hide(function):\n    return lambda: 5\n@hide\ndef rule(state):\n    return 5",
    ],
)
def test_what_only_running_can_show_is_refused_before_the_run(tmp_path, source):
    (tmp_path / "own.py").write_text(source)
    loaded = scenario({"procedures.p.rule": "own.py:rule"}, folder=tmp_path)
    with pytest.raises(mse.InputError, match=r"procedures.p.rule.*expected it to take \(state\)"):
        mse.run(loaded)


def chain(length, first):
    return {"n0": first} | {f"n{i}": {"base": f"n{i - 1}"} for i in range(1, length)}


def grid(levels, catches):
    factors = {f"f{i}": {f"l{j}": {} for j in range(10)} for i in range(levels)}
    rule = {"rule": {"type": "constant_catch"}, "grid": {"rule": {"catch": list(range(catches))}}}
    return {"om_grid": factors, "procedures": {"p": rule}}


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (grid(3, 1900), "1,900,000 cells"),
        (grid(2, 1000) | {"run": {"replicates": 2000}}, "200,000,000 simulations"),
        ({"oms": chain(1200, {})}, "oms.n501.base: found 501 links"),
        ({"oms": dict(reversed(chain(1200, {}).items()))}, "oms.n1199.base: found 1,199 links"),
        ({"om_grid": {"f": chain(1200, {})}}, "om_grid.f.n501.base"),
        ({"procedures": chain(1200, {"rule": "no_fishing"})}, "procedures.n501.base"),
        ({"estimators": chain(1200, {"method": "perfect"})}, "estimators.n501.base"),
        ({"variants": chain(1200, {})}, "variants.n501.base"),
        ({"metrics": chain(1200, {"base": "mean_catch"})}, "metrics.n501.base"),
    ],
)
def test_what_is_too_large_is_refused_before_any_model_is_built(tmp_path, command, monkeypatch, more, message):
    monkeypatch.setattr(scenario_module, "build", None)
    (tmp_path / "mse.toml").write_text(tomli_w.dumps(SMALL | more))
    for arguments in (["check"], ["run", "-o", tmp_path / "out.nc"]):
        status, said = command(*arguments, tmp_path / "mse.toml")
        assert (status, message in said) == (2, True), said


def test_a_chain_of_files_has_a_limit(tmp_path):
    (tmp_path / "0.toml").write_text(tomli_w.dumps(SMALL))
    for i in range(1, 1201):
        (tmp_path / f"{i}.toml").write_text(f'format = 1\nbase = "{i - 1}.toml"\nrun.seed = {i}')
    assert mse.load(tmp_path / "500.toml").settings.run.seed == 500
    with pytest.raises(mse.InputError, match=r"1200.toml: base: found 501 links"):
        mse.load(tmp_path / "1200.toml")


def test_keys_within_keys_have_a_limit(tmp_path):
    key = ".".join(["population"] * 1200)
    (tmp_path / "mse.toml").write_text(f"format = 1\n{key} = 1")
    with pytest.raises(mse.InputError, match="levels of tables"):
        mse.load(tmp_path / "mse.toml")
    with pytest.raises(mse.InputError, match="levels of tables"):
        scenario({key: 1})
