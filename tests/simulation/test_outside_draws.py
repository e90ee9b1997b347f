"""Uncertainty from outside: tables of replicates, and a refit for each draw of what an assessment fixes."""

import shutil
from itertools import product
from pathlib import Path

import numpy as np
import pytest

import mse
from mse.base.errors import InputError
from mse.importers import convert
from mse.simulation.scenario_summary import summary
from tests.generated.scenarios import random_scenario, random_timing
from tests.support import CALM, SMALL, TWO_REGIONS, history, outcome, perfect, scenario

YEARS, AGES = range(2001, 2021), range(1, 9)
SMALL_STOCK = Path(__file__).parents[1] / "importers" / "r_files" / "lowestoft"
AT_AGE = {"run.keep": ["at_age"]}


def long_table(folder, name, values, **axes):
    rows = (
        ",".join(map(str, (*keys, value))) for keys, value in zip(product(*axes.values()), values.flat, strict=True)
    )
    (folder / name).write_text("\n".join([",".join([*axes, "value"]), *rows]))


@pytest.mark.parametrize("title", ["replicate", "iter"])
@pytest.mark.parametrize("given", ["n.csv", {"draws": "n.csv"}])
def test_each_replicate_has_its_own_history_of_numbers(tmp_path, title, given):
    numbers = np.random.default_rng(1).uniform(50, 500, (4, 20, 8))
    long_table(tmp_path, "n.csv", numbers, **{title: range(1, 5)}, year=YEARS, age=AGES)
    changes = {"population.history_numbers": given, "recruitment": False}
    loaded = scenario(changes, {"recruitment.curve": "mean"}, AT_AGE, folder=tmp_path)
    found = history(loaded, [2, 0, 5]).outputs
    np.testing.assert_allclose(found["history_numbers"][:, :, 0, 0], numbers[[2, 0, 1]])
    mean_recruits = numbers[[2, 0, 1], :, 0].mean(axis=1)
    np.testing.assert_allclose(found["ssb0"][:, 0] / mean_recruits, found["ssb0"][0, 0] / mean_recruits[0])


FIELDS = {
    "start.numbers": (100, {"age": AGES}),
    "population.weight": (1, {"year": YEARS, "age": AGES}),
    "population.maturity": (0.6, {"age": AGES}),
    "population.natural_mortality": (0.3, {"year": YEARS}),
    "fleets.trawl.selectivity": (0.6, {"year": YEARS, "age": AGES}),
    "fleets.trawl.history_f": (0.2, {"year": YEARS}),
    "recruitment.deviations": (0.2, {"year": YEARS}),
    "surveys.acoustic.index.cv": (0.2, {"year": YEARS[3:]}),
    "surveys.acoustic.catchability": (0.2, {"year": YEARS}),
    "future.factors.recruitment": (1, {"year": range(2021, 2024)}),
}


@pytest.mark.parametrize("key", FIELDS)
@pytest.mark.parametrize(
    "frame",
    [
        {"future.biology.method": "resample", "population.sexes": 2},
        pytest.param(TWO_REGIONS, marks=pytest.mark.validate),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_a_replicate_is_as_if_its_rows_were_the_only_ones(tmp_path, key, frame):
    size, axes = FIELDS[key]
    values = size * np.random.default_rng(2).uniform(0.5, 1.5, (3, *map(len, axes.values())))
    long_table(tmp_path, "all.csv", values, replicate=range(3), **axes)
    common = frame | {"procedures.it.rule": {"type": "constant_catch", "catch": 20}, "run.keep": ["data"]}
    drawn, alone = (
        mse.run(scenario(common, {key: given}, folder=tmp_path), None, progress=False).isel(replicate=2)
        for given in ("all.csv", {"table": "all.csv", "where": {"replicate": 2}})
    )
    for name in ("history_ssb", "ssb", "observed_index", "f_msy", "ssb0"):
        np.testing.assert_allclose(drawn[name], alone[name], rtol=1e-9, err_msg=name)


@pytest.mark.parametrize("frame", [{}, {"movement.sd": 0.2}, {"population.seasons": 2, "population.sexes": 2}])
@pytest.mark.filterwarnings("ignore")
def test_movement_is_drawn_as_a_whole_matrix(tmp_path, frame):
    rates = np.random.default_rng(3).dirichlet([4, 1], (3, 2))
    long_table(tmp_path, "all.csv", rates, **{"replicate": range(3), "from": "ns", "to": "ns"})
    drawn, alone = (
        history(scenario(TWO_REGIONS, frame, {"movement.rates": given}, folder=tmp_path), [0, 2]).outputs
        for given in ({"draws": "all.csv"}, rates[2].tolist())
    )
    for name in ("history_ssb", "dynamic_ssb0", "f_msy", "ssb0"):
        np.testing.assert_allclose(drawn[name][1], alone[name][1], rtol=1e-9, err_msg=name)
    assert not np.allclose(drawn["ssb0"][0], alone["ssb0"][0])


@pytest.mark.filterwarnings("ignore")
def test_recruit_shares_are_drawn_together(tmp_path):
    (tmp_path / "shares.csv").write_text("n,s\n0.3,0.7\n0.8,0.2")
    one_stock = {"areas.s.stock": "N", "recruitment.r0": 1000, "recruitment.shares": {"draws": "shares.csv"}}
    recruits = history(scenario(TWO_REGIONS, one_stock, folder=tmp_path), [0, 1]).outputs["history_recruits"][:, -1]
    np.testing.assert_allclose(recruits / recruits.sum(axis=1, keepdims=True), [[0.3, 0.7], [0.8, 0.2]])


def test_a_wide_table_has_a_draw_in_each_row_and_runs_out_with_a_warning(tmp_path):
    numbers = np.arange(1.0, 25).reshape(3, 8)
    np.savetxt(tmp_path / "n.csv", numbers, delimiter=",", header=",".join(f"age{a}" for a in AGES), comments="")
    loaded = scenario({"start.numbers": {"draws": "n.csv", "times": 10}}, AT_AGE, CALM, folder=tmp_path)
    with pytest.warns(UserWarning, match="4 is more than the 3 draws of n.csv"):
        found = history(loaded).outputs["history_numbers"][:, 0, 0, 0]
    np.testing.assert_allclose(found, 10 * numbers[[0, 1, 2, 0]])


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("population.weight", "age 8, replicate 1: found no value"),
        ("recruitment.deviations", "duplicated"),
        ("surveys.acoustic.index.observed", "duplicated"),
    ],
)
def test_bad_tables_of_replicates_are_refused(tmp_path, key, message):
    long_table(tmp_path, "w.csv", np.ones((2, 8)), replicate=range(2), age=AGES)
    (tmp_path / "w.csv").write_text((tmp_path / "w.csv").read_text().rpartition("\n")[0])
    with pytest.raises(InputError, match=message):
        scenario({key: "w.csv"}, folder=tmp_path, base=SMALL)


@pytest.mark.parametrize(
    "seed", [*range(3), *(pytest.param(seed, marks=pytest.mark.validate) for seed in range(3, 60))]
)
@pytest.mark.filterwarnings("ignore")
def test_draws_cross_with_every_feature(tmp_path, seed):
    document = random_scenario(seed)
    first, last = document["population"]["ages"]
    axes = {"replicate": range(2), "year": YEARS, "age": range(first, last + 1)}
    rng, shape = np.random.default_rng(seed), [len(labels) for labels in axes.values()]
    sizes = {"population.natural_mortality": 0.3, "population.maturity": 0.6}
    sizes |= {"population.history_numbers": 300} if seed % 2 else {f"fleets.{next(iter(document['fleets']))}.weight": 2}
    if document["population"].get("growth", {}).get("mixing"):  # The median M weighs the mixture of lengths.
        del sizes["population.natural_mortality"]
    for key, size in sizes.items():
        long_table(tmp_path, f"{key}.csv", size * rng.uniform(0.7, 1.3, shape), **axes)
    procedure = perfect({"type": "constant_f", "f": 0.1}, **random_timing(seed, document))
    drawn, alone = (
        outcome(
            procedure, {key: {"table": f"{key}.csv", "where": where} for key in sizes}, folder=tmp_path, base=document
        )
        for where in ({}, {"replicate": 1})
    )
    for name in ("history_ssb", "ssb", "catch", "f_msy", "ssb0"):
        np.testing.assert_allclose(drawn[name][1], alone[name][1], rtol=1e-6, err_msg=name)


CASES = {
    "small": ("population.natural_mortality.times", [0.7, 1.4, 1.0], None),
    "mackerel": ("population.natural_mortality", [0.15, 0.3, 0.2], None),
    "menhaden": ("recruitment.steepness", [0.8, 0.6, 0.9], "BCII"),
}
QUICK = {"assessment.restarts": [], "assessment.jitters": 0}


def refitting(folder, key, changes=None):
    (folder / "om.toml").write_text("format = 1\nconditioned_on = 'fit.nc'\nprocedures.rest.rule = 'no_fishing'")
    given = {"conditioned_on.refit": True, "conditioned_on.uncertainty": False, key: {"draws": "drawn.csv"}}
    return mse.load(folder / "om.toml", set=given | {"run.replicates": 3, "run.future_years": 2} | (changes or {}))


@pytest.fixture(
    scope="module",
    params=["small", *(pytest.param(name, marks=pytest.mark.validate) for name in ("mackerel", "menhaden"))],
)
def case(request, scenarios, tmp_path_factory):
    folder = tmp_path_factory.mktemp("case") / "files"
    if request.param == "small":
        convert.save(convert.convert(SMALL_STOCK).files(), folder)
    else:
        shutil.copytree(scenarios / request.param, folder)
    key, values, variant = CASES[request.param]
    (folder / "drawn.csv").write_text("\n".join(map(str, ["value", *values])))
    mse.fit(folder / "assessment.toml", folder / "fit.nc", variant=variant, set=QUICK).close()
    return folder, key, values, variant


@pytest.mark.filterwarnings("ignore:fleets")
def test_a_refit_is_the_assessment_with_that_value(case):
    folder, key, values, variant = case
    found = history(refitting(folder, key), [0, 1]).outputs
    for replicate in (0, 1):
        fit = mse.fit(folder / "assessment.toml", variant=variant, set=QUICK | {key: values[replicate]})
        np.testing.assert_allclose(found["history_ssb"][replicate, :, 0], fit["ssb"], rtol=2e-3)
        np.testing.assert_allclose(found["ssb_spr"][replicate], fit["ssb_spr"], rtol=2e-3)
    uncertain = {"conditioned_on.uncertainty": True}
    together, alone = (
        history(refitting(folder, key, uncertain), some).outputs["history_ssb"] for some in ([0, 1], [1])
    )
    np.testing.assert_array_equal(together[1], alone[0])
    assert not np.allclose(alone[0], found["history_ssb"][1], rtol=1e-3)


@pytest.mark.filterwarnings("ignore")
def test_check_counts_the_refits(case, monkeypatch):
    monkeypatch.setattr("mse.simulation.history.SAMPLE", 1)
    assert list(summary(refitting(*case[:2])))[-1].endswith("with 0 fits and 3 refits of history")


@pytest.mark.filterwarnings("ignore:fleets")
def test_draws_that_cannot_act_are_refused(case):
    folder, key, _, _ = case
    with pytest.raises(InputError, match=r"set conditioned_on\.refit = true"):
        refitting(folder, key, {"conditioned_on.refit": False})
    estimated = "recruitment.sigma" if "mortality" in key else "recruitment.r0"
    with pytest.raises(InputError, match="estimates it, so a draw would not act"):
        history(refitting(folder, estimated))


@pytest.mark.filterwarnings("ignore")
def test_failed_refits_are_counted(tmp_path):
    convert.save(convert.convert(SMALL_STOCK).files(), tmp_path)
    (tmp_path / "drawn.csv").write_text("m\n1\n49\n1.1")
    key = CASES["small"][0]
    loaded = refitting(tmp_path, key, {"conditioned_on.file": "assessment.toml"})
    cube = mse.run(loaded, None, progress=False, jobs=1).squeeze()
    assert cube.failed.values.tolist() == [0, 1, 0]
    assert "the refit of the assessment failed" in cube.message.values[1] and f"at {key} = 49" in cube.message.values[1]
