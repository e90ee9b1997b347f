"""How scenarios are written: quantities, differences, grids and storage."""

import pickle

import numpy as np
import pytest
from scipy.interpolate import make_smoothing_spline

import mse
from mse.scenario.scenario import Scenario
from mse.scenario.smoothing import smooth
from tests.support import TWO_REGIONS, constant_catch, history, scenario

AGES = np.arange(1, 9)


def mortality(given, *changes, folder=None):
    """As (year, area, sex, age)."""
    model = scenario(*changes, {"population.natural_mortality": given}, folder=folder).om("base").system.model
    return np.broadcast_to(model.evaluate(model.biology.natural_mortality)[0], (26, *model.axes.shape))


def test_a_quantity_is_a_number_a_list_a_curve_a_table_or_pieces(tmp_path):
    expected = 0.9 * AGES**-0.5
    (tmp_path / "wide.csv").write_text(",".join(map(str, AGES)) + "\n" + ",".join(map(str, expected / 10)))
    (tmp_path / "long.csv").write_text(
        "age,m,other\n" + "\n".join(f"{a},{m},1" for a, m in zip(AGES, expected, strict=True))
    )
    for given in (
        expected.tolist(),
        {"curve": "power", "of": "age", "a": 0.9, "b": -0.5},
        {"table": "wide.csv", "times": 10},
        {"table": "long.csv", "column": "m"},
        {"by": "age", **{str(age): m for age, m in zip(AGES, expected, strict=True)}},
    ):
        np.testing.assert_allclose(mortality(given, folder=tmp_path)[-1, 0, 0], expected)


def test_pieces_nest():
    blocks = {"by": "year", "2010": 0.4, "1900": 0.1}
    given = {"by": "stock", "S": {"by": "sex", "male": blocks, "female": 0.2}, "N": 0.3}
    found = mortality(given, TWO_REGIONS, {"population.sexes": 2})[..., 0]
    assert found[8].tolist() == [[0.3, 0.3], [0.2, 0.1]] and found[9].tolist() == [[0.3, 0.3], [0.2, 0.4]]


def test_a_table_by_year_holds_its_last_row_into_the_future(tmp_path):
    (tmp_path / "m.csv").write_text(
        "year,m\n" + "\n".join(f"{year},{(year - 1990) / 100}" for year in range(1995, 2023))
    )
    np.testing.assert_allclose(mortality("m.csv", folder=tmp_path)[:, 0, 0, 0], np.minimum(np.arange(11, 37), 32) / 100)


def test_smoothing_is_the_cubic_spline_of_those_degrees_of_freedom():
    """Over 53 years, 14.8 degrees of freedom are a penalty of 3.32, as in the mackerel assessment."""
    years, y = np.arange(53.0), np.random.default_rng(1).normal(size=53)
    smoother = np.column_stack([make_smoothing_spline(years, unit, lam=3.32)(years) for unit in np.eye(53)])
    assert np.trace(smoother) == pytest.approx(14.8, abs=0.1)
    np.testing.assert_allclose(smooth(years, y, np.trace(smoother)), smoother @ y, atol=1e-9)


def test_differences_merge_replace_remove_and_build_on_each_other():
    oms = {
        "a": {"fleets": {"*": {"catch": {"sd": 0.3}}}, "surveys": {"camera": False}},
        "b": {"base": "a", "fleets": {"line": {"selectivity": {"curve": "logistic", "at50": 4, "at95": 6}}}},
        "c": {"base": "b", "fleets": {"line": {"selectivity": {"slope": 2}}}},
    }
    tree = scenario(TWO_REGIONS, {"oms": oms}).om("c").tree
    assert list(tree["surveys"]) == ["acoustic"]
    assert [fleet["catch"] for fleet in tree["fleets"].values()] == [{"sd": 0.3}] * 2
    assert tree["fleets"]["line"]["selectivity"] == {"curve": "logistic", "at50": 4, "slope": 2}


def test_a_grid_of_factors_expands_into_weighted_operating_models():
    factors = {
        "m": {"low": {"weight": 0.25, "population": {"natural_mortality": 0.2}}, "usual": {"weight": 0.75}},
        "regime": {"good": {}, "bad": {"weight": 2, "future": {"factors": {"recruitment": 0.5}}}},
    }
    loaded = scenario({"om_grid": factors})
    weights = {name: loaded.om(name).weight for name in loaded.om_names}
    assert weights == {"low_good": 0.25, "low_bad": 0.5, "usual_good": 0.75, "usual_bad": 1.5}
    tree = loaded.om("low_bad").tree
    assert (tree["population"]["natural_mortality"], tree["future"]["factors"]["recruitment"]) == (0.2, 0.5)


def test_a_grid_of_settings_expands_into_procedures():
    loaded = scenario({"procedures.tac": constant_catch(1, grid={"rule": {"catch": [0, 2.5]}, "interval": [1, 3]})})
    assert loaded.procedure_names == ("tac0_1", "tac0_3", "tac2.5_1", "tac2.5_3")
    last = loaded.procedure("tac2.5_3")
    assert (last.control("all").rule.catch, last.settings.interval) == (2.5, 3)


def test_a_base_file_keeps_its_own_paths(scenarios, tmp_path):
    differences = "population.years = [1990, 2020]\nreference_points = false"
    (tmp_path / "mine.toml").write_text(f"format = 1\nbase = '{scenarios}/mackerel/assessment.toml'\n{differences}")
    ours, theirs = (
        mse.load(path).assessment().system for path in (tmp_path / "mine.toml", scenarios / "mackerel/assessment.toml")
    )
    np.testing.assert_array_equal(ours.observed.ages["fishery"], theirs.observed.ages["fishery"][:, 22:])


@pytest.fixture
def with_files(tmp_path):
    (tmp_path / "f.csv").write_text("year,f\n" + "\n".join(f"{year},0.2" for year in range(2001, 2021)))
    (tmp_path / "mine.py").write_text("def rule(state):\n    return 50")
    changes = {
        "fleets.trawl.history_f": "f.csv",
        "procedures": {"own": {"rule": "mine.py:rule"}, "fixed": constant_catch(9)},
    }
    return lambda *more: scenario(changes, *more, folder=tmp_path)


def test_a_scenario_travels_whole(with_files, tmp_path):
    loaded = with_files()
    expected, copies = history(loaded).outputs["history_ssb"], (loaded.to_json(), pickle.dumps(loaded))
    for file in tmp_path.iterdir():
        file.unlink()
    for copy in (Scenario.from_json(copies[0]), pickle.loads(copies[1])):
        np.testing.assert_array_equal(history(copy).outputs["history_ssb"], expected)
        assert copy.function("mine.py:rule")(None) == 50
        assert copy.fingerprint("base", "own") == loaded.fingerprint("base", "own")


def test_a_fingerprint_changes_with_what_determines_the_result_and_nothing_else(with_files, tmp_path):
    def prints(*changes):
        loaded = with_files(*changes)
        return np.array([loaded.fingerprint("base", name) for name in (None, "own", "fixed")])

    before = prints()
    assert (prints({"run.replicates": 9, "title": "x", "procedures.new.rule": "no_fishing"}) == before).all()
    assert (prints({"run.seed": 2}) != before).all()
    (tmp_path / "mine.py").write_text("def rule(state):\n    return 51")
    assert (prints() != before).tolist() == [False, True, False]
    (tmp_path / "f.csv").write_text((tmp_path / "f.csv").read_text().replace("2007,0.2", "2007,0.21"))
    assert (prints() != before).all()


def test_defaults_do_not_undo_what_an_entry_takes_from_its_base():
    loaded = scenario(
        {
            "procedures": {"*": {"interval": 2}, "a": constant_catch(1, interval=3), "b": {"base": "a"}},
            "oms": {"*": {"recruitment": {"sigma": 0.1}}, "a": {"recruitment": {"sigma": 0.2}}, "b": {"base": "a"}},
        }
    )
    assert loaded.procedure("b").settings.interval == 3 and loaded.om("b").tree["recruitment"]["sigma"] == 0.2


def test_an_operating_model_takes_the_weight_of_its_base():
    loaded = scenario({"oms": {"a": {"weight": 0.5}, "b": {"base": "a"}, "c": {"base": "a", "weight": 2}}})
    assert [loaded.om(name).weight for name in "abc"] == [0.5, 0.5, 2]


def test_a_change_to_all_procedures_or_operating_models_reaches_all():
    written = {
        "procedures": {"a": constant_catch(1, implementation={"bias": 0.1}), "b": constant_catch(2, outside_tac=True)},
        "oms": {"a": {"recruitment": {"r0": 5}}, "b": {}},
    }
    changes = {'procedures."*".implementation.sd': 0.3, 'procedures."*".outside_tac': False}
    loaded = scenario(written, changes, {'oms."*".recruitment.sigma': 0.9})
    for name in "ab":
        settings = loaded.procedure(name).settings
        assert settings.implementation.sd == 0.3 and not settings.outside_tac
        assert loaded.om(name).tree["recruitment"]["sigma"] == 0.9


def test_a_rules_keys_outlast_the_first_naming_of_its_type():
    grid = {"rule": {"type": ["constant_f", "ices"]}}
    loaded = scenario({"procedures.p": {"estimator": "perfect", "rule": {"f": 0.123}, "grid": grid}})
    assert [loaded.procedure(name).control("all").rule.f for name in loaded.procedure_names] == [0.123, 0.123]


def test_names_of_a_users_own_are_not_taken_for_keys():
    def rule(state, **settings):
        return 1

    written = {"type": "python", "function": rule, "settings": {"cv": 1, "alpha": 2}}
    changes = {f"procedures.p.rule.settings.{name}": 3 for name in ("sd", "r0", "by")}
    loaded = scenario({"procedures.p.rule": written, "oms": {"growth": {}}}, changes, {"oms.length": {}})
    assert loaded.procedure("p").control("all").rule.settings.keys() == {"cv", "alpha", "sd", "r0", "by"}
    assert loaded.om_names == ("growth", "length")


def test_a_key_may_be_removed_beside_its_alternative():
    swapped = scenario({"fleets.trawl": {"history_f": False, "history_catch": 10}})
    np.testing.assert_allclose(history(swapped).outputs["history_catch"], 10)
