"""Each metric against a value worked from its definition."""

import numpy as np
import pytest

import mse
from mse.metrics.settings import BUILT_IN
from mse.metrics.vocabulary import SERIES
from tests.metrics.cubes import cube, fished

# The limit is 20, SSBMSY 40, the upper point 50, SSB0 100 and FMSY 0.2. Several values lie exactly on one of them.
STOCK = {
    "replicates": 4,
    "ssb": [[10, 20, 40], [30, 19, 15], [60, 50, 70], [20, 0, 0]],
    "history_ssb": [35, 12, 25],
    "dynamic_ssb0": [90, 85, 80],
    "f": [[0.1, 0.1, 0.2], [0.3, 0.3, 0.3], [0.2, 0.21, 0.0], [3, 3, 0]],
    "catch": [[10, 20, 30], [8, 8, 8], [6, 0, 6], [0, 0, 0]],
    "history_catch": [1, 2, 10],
    "tac": [[10, 20, 30], [8, 8, 8], [6, 0, 6], [5, 0, 0]],
    "tac_limit": [[0, 1, 1], [5, 0, 0], [0, 0, 0], [0, 0, 0]],
    "ssb_estimate": [[11, 16, np.nan], [39, 19, 9], [90, 20, 77], [np.nan, 5, 5]],
    "fit_status": [[0, 0, 1], [0, -1, 2], [0, 0, 0], [3, 0, 0]],
    "fallback": [[0, 0, 1], [0, 0, 1], [0, 0, 0], [0, 0, 0]],
    "f_capped": [[0, 0, 0], [0, 0, 0], [0, 0, 0], [1, 2, 0]],
}
BUILT_IN_VALUES = {
    "risk1": 5 / 12,
    "risk2": 3 / 4,
    "risk3": 2 / 4,
    "p_above_limit": 5 / 12,
    "p_above_upper": 2 / 12,
    "p_above_msy": 3 / 12,
    "p_overfishing": 6 / 12,
    "kobe_green": 3 / 12,
    "p_growth": 2 / 4,
    "years_to_rebuild": (2 + 3 + 0 + 3) / 4,
    "depletion": (40 + 15 + 70 + 0) / 400,
    "dynamic_depletion": (40 + 15 + 70 + 0) / 320,
    "median_catch": (6 + 8) / 2,
    "median_ssb": 20,
    "median_f": (0.2 + 0.21) / 2,
    "catch_change": 0.2,  # of 0 1 0.5, 0.2 0 0, 0.4 1 and none, 1 0 0
    "lowest_ssb": (10 + 15 + 50 + 0) / 400,
    "mean_catch": 96 / 12,
    "low_catch": 0.0,
    "catch_variability": (10 / 20 + 0 + 6 / 4 + 0) / 4,
    "closures": 3 / 12,
    "estimation_error": (0.2 + 0.3) / 2,  # of 0, 0.1, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6
    "estimation_bias": (0 + 0.1) / 2,  # of -0.6, -0.4, -0.2, 0, 0.1, 0.1, 0.3, 0.5
    "failed_fits": (1 / 3 + 1 / 2 + 0 + 1 / 3) / 4,
    "fallbacks": 2 / 12,
    "capped_f": 2 / 12,
}
OWN = [
    ({"when": "ssb <= ssb_limit"}, 7 / 12),
    ({"when": "ssb >= 0.2 * ssb0"}, 7 / 12),
    ({"when": "ssb > 15", "over_years": "min"}, 1 / 4),
    ({"when": "ssb > ssb_limit", "over_years": "lowest_year"}, 1 / 4),
    ({"when": "ssb < ssb_limit", "over_years": "sum"}, 5 / 4),
    ({"when": "ssb < ssb_limit", "years": 2021}, 1 / 4),
    ({"when": "ssb < ssb_limit", "years": [2022, 2023]}, 4 / 8),
    ({"when": "ssb < ssb_lowest"}, 3 / 12),
    ({"when": "ssb > ssb.2022", "years": 2023}, 2 / 4),
    ({"when": "ssb > ssb.2020", "years": "first"}, 2 / 4),
    ({"when": "catch < 0.8 * catch.previous"}, 3 / 12),
    ({"when": "tac > tac.previous"}, 3 / 8),
    ({"when": "catch < tac"}, 1 / 12),
    ({"of": "ssb", "relative_to": "ssb_limit", "years": 2022, "over_replicates": "median"}, 19.5 / 20),
    ({"of": "ssb", "relative_to": "0.5 * ssb.2018", "years": "last"}, 125 / 4 / 17.5),
    ({"of": "catch", "relative_to": 4, "years": "first 2"}, 52 / 8 / 4),
    ({"of": "catch", "years": "last 99", "over_years": "sum"}, 96 / 4),
    ({"of": "catch", "over_years": "max"}, 44 / 4),
    ({"of": "catch", "over_replicates": 0.25}, 3.0),  # of 0, 4, 8, 20
    ({"of": "catch", "over_years": "pooled", "over_replicates": 0.9}, 19.0),
    ({"of": "ssb", "over_years": "lowest_year", "over_replicates": "median"}, 19.5),
    ({"of": "tac_limited"}, 3 / 12),
    ({"base": "years_to_rebuild", "when": "ssb > ssb_limit", "years": [2022, 2023]}, (1 + 2 + 0 + 2) / 4),
]


def values(result, **metrics):
    return mse.decision_table(result, metrics=metrics).set_index("metric")["value"]


@pytest.fixture(scope="module")
def worked():
    own = {str(i): metric for i, (metric, _) in enumerate(OWN)}
    return values(cube(**STOCK), **{name: {} for name in BUILT_IN}, **own)


@pytest.mark.parametrize("name", BUILT_IN)
def test_built_in_metric(worked, name):
    assert worked[name] == pytest.approx(BUILT_IN_VALUES[name], abs=1e-12)


@pytest.mark.parametrize("i", range(len(OWN)), ids=lambda i: str(OWN[i][0]))
def test_metric_from_parts(worked, i):
    assert worked[str(i)] == pytest.approx(OWN[i][1], abs=1e-12)


def test_start_of_year_and_spawning_ssb_are_kept_apart():
    found = values(cube(ssb=15, ssb_start=25), start={"when": "ssb_start > ssb_limit"}, p_above_limit={})
    assert (found["start"], found["p_above_limit"]) == (1, 0)


def test_reference_points_are_each_replicates_own():
    assert values(cube(ssb=30, ssb_limit=[20, 40]), risk1={})["risk1"] == 0.5


@pytest.mark.parametrize(("excess", "green"), [(1e-9, 1), (-1e-9, 1), (1e-5, 0)])
def test_rounding_does_not_move_a_stock_off_its_reference_point(excess, green):
    assert values(cube(ssb=40 * (1 - excess), f=0.2 * (1 + excess)), kobe_green={})["kobe_green"] == green


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("ssb", [[50, 50, 50], [5, 0, 0], [0, 0, 0]])
def test_metrics_stay_defined_through_closure_and_collapse(ssb):
    metrics = {name: {} for name in BUILT_IN if not name.startswith("estimation")}
    table = mse.decision_table(
        cube(ssb=ssb, dynamic_ssb0=80, history_catch=9, catch=[[0, 0, 0], [4, 0, 0]]), metrics=metrics
    )
    assert np.isfinite(table[["value", "se"]].to_numpy()).all()


def test_every_series_can_be_tabulated():
    stored = cube(**STOCK, biomass_estimate=1, effort=1, closed_share=0)
    found = values(stored, **{f"of {name}": {"of": name} for name in SERIES})
    assert np.isfinite(found).all()


def test_regions_and_the_whole_stock():
    result = cube(
        regions=("north", "south"),
        ssb=[10, 45],
        ssb0=[100, 300],
        f=[0.4, 0.1],
        f_msy=[0.2, 0.2],
        history_ssb=[[5, 50], [30, 30], [50, 8]],
    )
    metrics = {
        "*": {"by_region": True},
        "risk1": {},
        "f": {"of": "f", "relative_to": "f_msy"},
        "low": {"of": "ssb", "relative_to": "ssb_lowest"},
        "one": {"of": "ssb", "region": "south"},
    }
    table = mse.decision_table(result, metrics=metrics).fillna({"region": "whole"})
    found = {name: dict(zip(rows["region"], rows["value"], strict=True)) for name, rows in table.groupby("metric")}
    assert found["risk1"] == {"whole": 0, "north": 1, "south": 0}
    assert found["f"] == pytest.approx({"whole": (0.4 / 4 + 0.1 * 3 / 4) / 0.2, "north": 2, "south": 0.5})
    assert found["low"]["whole"] == 55 / 55
    assert found["one"] == {"south": 45}


def test_a_region_sums_its_areas_and_fleets():
    result = cube(regions=("a", "b", "c"), ssb=[1, 2, 4], f=[0.1, 0.2, 0.4]).isel(region=[0, 1])
    result = result.assign_coords(area_region=("area", ["a", "b", "a"]), fleet_region=("fleet", ["b", "b", "a"]))
    found = values(result, ssb={"of": "ssb", "region": "a"}, f={"of": "f", "region": "b"})
    assert (found["ssb"], found["f"]) == pytest.approx((5, 0.3))


def test_blocks_of_replicates_change_nothing(monkeypatch):
    result, metrics = fished(["a"], replicates=23), {name: {} for name in BUILT_IN}
    whole = mse.decision_table(result, metrics=metrics)
    monkeypatch.setattr("mse.metrics.series.BLOCK_SIZE", 5)
    assert mse.decision_table(result, metrics=metrics).equals(whole)
