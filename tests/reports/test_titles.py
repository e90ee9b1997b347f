"""Titles and descriptions: where they come from, and where they are shown."""

import html
import re

import numpy as np
import pytest
import xarray as xr

import mse
from mse.decision_tables.formats import render
from mse.decision_tables.table import tabulate
from mse.metrics.settings import BUILT_IN, read_metrics
from mse.metrics.titles import BUILT_IN_TITLES, metric_titles
from tests.metrics.cubes import fished

SMALL = {"run.replicates": 3, "run.future_years": 3, "metrics.risk3.years": "last 2"}
CHOSEN = {"jobs": 1, "procedures": ["no_fishing", "constant_catch"]}
GRID = {
    "om_grid.m": {
        "title": "Natural mortality",
        "low": {"title": "Low M", "description": "Few die.", "population": {"natural_mortality": 0.15}},
        "high": {"base": "low", "population": {"natural_mortality": 0.25}},
    },
    "om_grid.kind": {"title": {"title": "Été", "description": "A level may be called title."}},
}


@pytest.fixture(scope="module")
def bottomfish(scenarios):
    return scenarios / "bottomfish" / "mse.toml"


def test_a_grid_fills_titles_in_and_base_hands_on_none(bottomfish):
    rule = {"type": "constant_catch"}
    procedures = {
        "a": {"title": "{rule.catch} t", "description": "Takes {rule.catch}", "rule": rule},
        "b": {"base": "a", "rule": {"catch": 1}},
        "c": {"title": "5 t (2)", "rule": "no_fishing"},
    }
    procedures["a"]["grid"] = {"rule": {"catch": [5, 25000]}, "cap": [2]}
    found = mse.load(bottomfish, {f"procedures.{name}": table for name, table in procedures.items()}).titles.procedures
    assert found["a25000_2"][1:] == ("25,000 t (2)", "Takes 25,000") and found["b"][1:] == ("b", "")
    assert (found["a5_2"].title, found["c"].title) == ("5 t (2) (a5_2)", "5 t (2) (c)")


def test_a_cube_holds_titles_and_factors(bottomfish, tmp_path):
    with mse.run(bottomfish, tmp_path / "out.nc", set=SMALL | GRID, progress=False, **CHOSEN) as cube:
        assert cube["procedure_title"].values.tolist() == ["No fishing", "Fixed catch"]
        assert cube["om_title"].values.tolist() == ["Low M / Été", "high / Été"]
        assert cube["om_description"].values[0] == "Few die; A level may be called title"
        assert cube["factor_title"].values.tolist() == ["Natural mortality", "kind"]
        assert cube["om_level"].values.tolist() == [["low", "title"], ["high", "title"]]
        assert cube["om_level_title"].sel(factor="m").values.tolist() == ["Low M", "high"]


def test_new_titles_need_no_new_simulation(bottomfish, tmp_path, capsys):
    renamed = {
        "procedures.no_fishing": {"title": "Closed", "description": "Shut."},
        "om_grid.m.title": "M",
        "om_grid.m.low.title": "Lower M",
        "metrics.mean_catch": {"title": "Yield", "description": "In tonnes"},
    }
    for changes in ({}, renamed):
        mse.run(bottomfish, tmp_path / "out.nc", set=SMALL | GRID | changes, **CHOSEN).close()
    assert "0 simulations run and 12 taken from earlier work" in capsys.readouterr().err
    with xr.open_dataset(tmp_path / "out.nc") as cube:
        assert (cube["procedure_title"].values[0], cube["om_title"].values[0]) == ("Closed", "Lower M / Été")
    assert "Yield. In tonnes. Catch averaged over years 31-33" in render(
        tabulate(tmp_path / "out.nc", None, {}), "text"
    )


@pytest.mark.parametrize("key", ["procedures.no_fishing.title", "oms.a.title", "om_grid.m.low.description"])
def test_a_title_must_be_text(bottomfish, key):
    with pytest.raises(mse.InputError, match=f"{key}.*found 3, expected"):
        mse.load(bottomfish, {key: 3})


def test_a_metric_has_a_built_in_title_only_if_it_measures_the_same():
    tables = {
        "risk3": {"years": "last 2"},
        "risk1": {"when": "ssb < 0.1 * ssb0"},
        "mean_catch": {},
        "early": {"base": "mean_catch", "years": "first"},
        "own": {"of": "tac", "title": "TAC"},
        "copy": {"base": "own", "over_years": "min"},
    }
    titles = metric_titles(read_metrics({"metrics": tables}).metrics, [2021, 2022, 2023])
    assert [titles[name] for name in tables] == [
        BUILT_IN_TITLES["risk3"], "risk1", "Average catch, 2021-2023", "Average catch, 2021", "TAC", "copy",
    ]  # fmt: skip
    every = read_metrics({"metrics": {name: {} for name in BUILT_IN}}).metrics
    assert metric_titles(every, [2021, 2022]) == BUILT_IN_TITLES


def test_a_report_shows_titles_and_gives_each_name_once(tmp_path):
    document = {
        "objectives": {"risk3": {"at_most": 0.3}},
        "oms": {"om_x": {"title": "Calm"}, "om_y": {"title": "Wild"}},
    }
    rule = {"type": "constant_f", "f": 0.1}
    rules = {name: {"title": name[3:].title(), "description": "Why", "rule": rule} for name in ("mp_light", "mp_hard")}
    cube = fished(list(rules), ["om_x", "om_y"], years=3, document=document, rules=rules, ssb_estimate=np.nan)
    page = mse.report(cube, tmp_path / "x.html", baseline="mp_light").read_text("utf-8")
    words = html.unescape(re.sub("<[^>]*>", " ", page[: page.rindex("Provenance")]))
    assert all(
        title in words for title in ("difference from Light", "Wild", "Average catch", "What each rule asks for")
    )
    assert [words.count(name) for name in ("mp_light", "om_y", "mean_catch")] == [1, 1, 0]


@pytest.mark.parametrize("name", ["anchovy", "bottomfish", "mackerel", "menhaden", "sablefish"])
def test_the_shipped_scenarios_have_titles(scenarios, name):
    scenario = mse.load(scenarios / name / "mse.toml")
    titles, metrics = scenario.titles, read_metrics(scenario.document).metrics
    assert all(one.title != one.name for one in [*titles.procedures.values(), *titles.oms.values()])
    assert not set(metric_titles(metrics, list(range(2000, 2050))).values()) & set(metrics)
