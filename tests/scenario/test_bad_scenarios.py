"""Each mistake gets a message with the file, the key, what was found and what was expected."""

import copy
import tomllib

import numpy as np
import pytest
import tomli_w

import mse
from mse.cli.main import main
from mse.scenario.merge import flattened
from mse.simulation.loop import simulate_future
from tests.support import SMALL, TWO_REGIONS, constant_catch, history, perfect, scenario

TABLES = {
    "short.csv": "1,2,3\n0.1,0.2,0.3\n",
    "gap.csv": "year,m\n" + "\n".join(f"{year},0.2" for year in range(2001, 2021) if year != 2007),
    "negative.csv": "age,m\n" + "\n".join(f"{age},{0.2 - 0.3 * (age == 4):.1f}" for age in range(1, 9)),
    "shares.csv": "year,1,2,3\n2001,0.2,0.3,0.5\n",
}
UNIFORM = {"distribution": "uniform", "bounds": [0.3, 0.4]}
FACTOR = {"type": "piecewise_linear", "output": "tac_factor", "knots": [0]}
PRODUCTION = {"estimators.e.method": "production", "procedures.p": {"estimator": "e", "rule": "constant_f"}}
ACCEPTANCE = [
    ({"population.natural_mortalty": 0.2}, ["population.natural_mortalty", "did you mean 'natural_mortality'"]),
    ({"population.weight": "short.csv"}, ["population.weight", "found 3 ages", "expected each age from 1 to 8"]),
    ({"population.natural_mortality": -0.1}, ["population.natural_mortality", "found -0.1", "above 0"]),
    ({**TWO_REGIONS, "movement.rates": [[0.9, 0.3], [0.2, 0.8]]}, ["movement.rates", "from n sum to 1.2", "sum to 1"]),
    ({"fleets.trawl.areas": []}, ["fleets.trawl.areas", "found no area", "expected one or more of: all"]),
]
OTHERS = [
    ({"populaton.sexes": 2}, ["populaton", "did you mean 'population'"]),
    ({"population.ages": [8, 1]}, ["population.ages", "smaller value first"]),
    ({"population.years": [1, 10**7]}, ["population.years", "at most 2,000"]),
    ({"population.maturity": [0, 1]}, ["population.maturity", "found 2 values, expected 8"]),
    ({"population.maturity": 0}, ["population.maturity", "no fish of stock"]),
    ({"population.natural_mortality": "gap.csv"}, ["the year 2007 is missing from gap.csv"]),
    ({"population.natural_mortality": "negative.csv"}, ["negative.csv", "line 5", "found -0.1"]),
    ({"population.natural_mortality": "absent.csv"}, ["absent.csv"]),
    ({"population.weight": {"curve": "power", "a": 1, "b": 3}}, ["population.weight", "`population.growth`"]),
    ({"recruitment.steepness": 0.2}, ["recruitment.steepness", "above 0.2 and at most 1"]),
    ({"recruitment.r0": False}, ["recruitment.r0", "missing"]),
    ({"recruitment.sigma": {"distribution": "normal", "mean": 1}}, ["recruitment.sigma", "mean and sd"]),
    ({**TWO_REGIONS, "movement.rates": [[0.9, 0.2], [0.1, 0.8]]}, ["looks transposed"]),
    ({**TWO_REGIONS, "fleets.trawl.areas": ["n", "s"]}, ["fleets.trawl.region", "north, south"]),
    ({"fleets.trawl.selectivity": {"curve": "logistik"}}, ["selectivity.curve", "did you mean 'logistic'"]),
    ({"fleets.trawl.selectivity": {"curve": "logistic", "at50": 3}}, ["expected at50 and slope, or at50 and at95"]),
    ({"fleets.trawl.history_f": False}, ["fleets.trawl", "`history_f`, `history_catch` or `catch.observed`"]),
    ({"fleets.trawl.ages.observed": "shares.csv"}, ["ages.sample_size", "does not look like a count"]),
    ({"fleets.trawl.catch": {"lower": [5] * 20, "upper": [9] * 19 + [4]}}, ["catch.upper", "5 and 4 in 2020"]),
    ({"fleets.trawl.catch": {"lower": [0] + [5] * 19, "upper": 9}}, ["catch.lower", "0 and 9 in 2001"]),
    ({"oms.other.population.ages": [1, 9]}, ["population.weight", "in operating model other"]),
    ({"oms": {"a": {}, "b": {"fleets": {"pot": {"history_f": 0}}}}}, ["oms.b", "fleets", "as in a"]),
    ({"oms": {"a": {"base": "b"}, "b": {"base": "a"}}}, ["circle a -> b -> a"]),
    ({"procedures.p.rule": "hockey_stick"}, ["procedures.p.estimator", "missing", '"perfect"']),
    ({"procedures.p": {"rule": "hockey_stick", "estimator": "sca"}}, ["procedures.p.estimator", "unknown estimator"]),
    ({"procedures.p": perfect({"type": "constant_f", "f": "fmsy"})}, ["procedures.p.rule.f", "did you mean 'f_msy'"]),
    ({"procedures.p": perfect({"type": "hockey_stick", "limit": 9, "trigger": 5})}, ["procedures.p.rule", "rising"]),
    ({"procedures.p": constant_catch(1, max_decrease=20)}, ["procedures.p.max_decrease", "found 20"]),
    ({"procedures.p": constant_catch(1, data_lag=0)}, ["procedures.p", "at least 1"]),
    ({"procedures.p": constant_catch(1, fleet_shares={"trawl": 0.5})}, ["fleet_shares", "sum to 0.5"]),
    ({"procedures.p.rule": {"type": "index_slope", "source": "x"}}, ["procedures.p.rule.source", "acoustic"]),
    ({"procedures.p.rule": "absent.py:rule"}, ["absent.py"]),
    ({"population.ageing_error.sd": UNIFORM, "fleets.trawl.ages.sample_size": 9}, ["ageing_error.sd", "distribution"]),
    ({"start": {"numbers": 100, "deviations": True}}, ["start.deviations", "`numbers`"]),
    ({"future.outside_tac.x.share": [25, 50]}, ["future.outside_tac.x.share", "at most 1"]),
    ({"procedures.p": perfect({"type": "forty_ten", "buffer": [1, 0.9]})}, ["rule.buffer", 'between = "forecast"']),
    ({"procedures.p.rule": {"type": "index_ratio", "previous": 2, "reference_years": [2001, 2005]}}, ["`previous`"]),
    ({"procedures.p": perfect({**FACTOR, "values": ["f_msy"]})}, ["procedures.p.rule", "expected numbers"]),
    ({**TWO_REGIONS, **PRODUCTION}, ["estimators.e.structure", '"separate" or "pooled"']),
    ({"population.M": 0.2}, ["did you mean 'natural_mortality'"]),
    ({"population.ages": 10}, ["population.ages", "[first, last]"]),
    ({"fleets.trawl.catch": "landings.csv"}, ["fleets.trawl.catch", "`observed`"]),
    ({"fleets.trawl.catch.weight": [1, 2]}, ["catch.weight", "weights of fish"]),
    ({"fleets.history_f": 0.2}, ["[fleets.NAME]"]),
    ({"assessment.method": "perfect"}, ["assessment.method", "to fit: catch_at_age"]),
    ({"procedures.p.rule": "rules.py"}, ["file.py:function"]),
    ({"procedures.p.rule": lambda: 1}, ["procedures.p.rule", "expected it to take (state)"]),
    ({"run.replicates": 0.5}, ["run.replicates", "found 0.5, expected an integer"]),
]


@pytest.fixture
def folder(tmp_path):
    for name, text in TABLES.items():
        (tmp_path / name).write_text(text)
    return tmp_path


@pytest.mark.parametrize(("changes", "words"), ACCEPTANCE + OTHERS)
def test_a_mistake_is_named(changes, words, folder):
    with pytest.raises(mse.InputError) as error:
        scenario(changes, folder=folder)
    assert error.value.file and all(word in str(error.value) for word in words), str(error.value)


@pytest.mark.parametrize(("changes", "words"), ACCEPTANCE)
def test_the_command_exits_2_before_any_work(changes, words, folder, capsys):
    document = scenario({"procedures.rest.rule": "no_fishing"}).with_changes(changes).document
    (folder / "bad.toml").write_text(tomli_w.dumps(document))
    with pytest.raises(SystemExit) as stop:
        main(["run", str(folder / "bad.toml"), "-o", str(folder / "out.nc")])
    message = " ".join(capsys.readouterr().err.split())
    assert stop.value.code == 2 and all(word in message for word in ["bad.toml", *words]) and "Traceback" not in message
    assert not list(folder.glob("out.nc*"))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("title = 'x'", "expected `format = 1`"),
        ("format = 2", "reads formats up to 1; upgrade"),
        ("format = 1\nm = m.csv", "'m = m.csv'; put text and file names in"),
        ("format = 1\nm =\u00a00.2", "no-break"),
        ("format = 1\nm = 0,2", "write decimals with a point"),
        ('format = 1\nbase = "C:\\data\\x.toml"', "Windows path"),
        ("format = 1\nbase = 'mine.toml'", "circle"),
    ],
)
def test_a_file_that_is_no_scenario(text, words, tmp_path):
    (tmp_path / "mine.toml").write_text(text, encoding="utf-8")
    with pytest.raises(mse.InputError, match=f"mine.toml.*{words}"):
        mse.load(tmp_path / "mine.toml")


ODD = [0, -1, 1, 2.5, 1e300, float("nan"), "", "x", True, [], [1], [[1]], ["x", 2], {}, {"x": 1}, {"by": "sex"}]
ODD += [{"curve": "free"}, {"table": 1}, {"by": []}, UNIFORM]


@pytest.mark.parametrize("seed", range(4))
def test_any_value_anywhere_runs_or_gets_a_message(seed, scenarios, tmp_path):
    rich = {
        "future": {"outside_tac": {"x": {"fleet": "line", "mean": 2}}, "factors": {"recruitment": 0.9}},
        "procedures": {"p": perfect({"type": "ices", "f": 0.2}, floor=1, regions={"south": {"rule": "index_slope"}})},
        "oms.a.recruitment.sigma": 0.1,
        "run.future_years": 2,
    }
    shipped = tomllib.loads((scenarios / "bottomfish" / "mse.toml").read_text())
    shipped = {key: value for key, value in shipped.items() if key in SMALL} | {"procedures": {"p": constant_catch(9)}}
    start, rng = (scenario(TWO_REGIONS, rich).document, shipped)[seed % 2], np.random.default_rng(seed)
    paths = sorted({path[:n] for path, _ in flattened(start) for n in range(1, len(path) + 1)})
    for _ in range(120):
        *parents, key = paths[rng.integers(len(paths))]
        table = document = copy.deepcopy(start)
        for parent in parents:
            table = table[parent]
        table[key] = ODD[rng.integers(len(ODD))]
        (tmp_path / "odd.toml").write_text(tomli_w.dumps(document))
        try:
            loaded = mse.load(tmp_path / "odd.toml")
        except mse.InputError as error:
            assert error.file, (parents, key, table[key])
            continue
        if loaded.procedure_names and loaded.settings.run.future_years < 50 and table[key] != 1e300:
            found = simulate_future(history(loaded, [0]), "p").outputs
            assert np.isfinite(found["ssb"]).all() and np.isfinite(found["tac"]).all(), (parents, key, table[key])
