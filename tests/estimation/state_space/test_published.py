"""The mackerel assessment: on the authors' inputs, and from the report's own tables."""

import shutil

import numpy as np
import pandas as pd
import pytest

import mse
from mse.assessment.restarts import fit_from_starts
from mse.base.errors import InputError
from mse.estimation.state_space.method import StateSpace
from scripts.validation.mackerel import COLD_START, SCENARIO, authors_model, on_our_scale


@pytest.fixture(scope="module")
def authors(reference):
    folder = reference("mackerel")
    return *authors_model(folder), lambda name: pd.read_csv(folder / "results" / f"{name}.csv", index_col=0)


@pytest.fixture(scope="module")
def shipped():
    assessment = mse.load(SCENARIO).assessment()
    method = StateSpace(assessment.system, assessment.settings)
    return method, assessment.system.observed, method.fit(assessment.system.observed)


def test_objective_at_the_authors_parameters(authors):
    method, data, results = authors
    fit = method.fit(data, fixed=on_our_scale(results("parameters").estimate))
    assert fit.objective == pytest.approx(788.168934, abs=1e-5)
    ours = ["f_walk", "recruitment", "survival", "fleets.fishery.catch", "fleets.fishery.ages", "surveys.eggs.index"]
    np.testing.assert_allclose([fit.nll[name] for name in ours], results("objective").value.filter(regex="^nll_"), 1e-6)


def test_the_authors_cold_start_reaches_their_fit(authors):
    method, data, results = authors
    fit, theirs = method.fit(data, COLD_START), results("time_series")
    assert fit.status == 0
    assert fit.objective == pytest.approx(788.168934, abs=1e-5)
    for name, own in (("ssb", "ssb"), ("recruits", "recruitment"), ("f", "f")):
        np.testing.assert_allclose(fit.series[name], theirs[own], rtol=1e-3)
        np.testing.assert_allclose(fit.series[f"{name}_se"] / fit.series[name], theirs[f"se_log_{own}"], rtol=0.02)
    np.testing.assert_allclose(fit.series["catch"][:, 0], theirs.catch, rtol=1e-3)
    np.testing.assert_allclose(fit.estimate.numbers[0, :, 0, 0], results("numbers_at_age"), rtol=1e-3)

    size = method.draw_size(fit.state)
    drawn = np.log(method.draw(data, fit.state, 1e-4 * np.eye(size)).numbers[:, -1, 0, 0])
    root = (drawn - np.log(fit.estimate.numbers[0, -1, 0, 0])) / 1e-4
    np.testing.assert_allclose(root.T @ root, results("terminal_state").iloc[:10, 1:11], rtol=0.02)


def test_restarts_report_the_neighbouring_minima(authors):
    method, data, results = authors
    restarts = [on_our_scale(results("local_optima")[name]) for name in ("third", "second")]
    starts = fit_from_starts(method, data, method.settings.model_copy(update={"restarts": restarts}))
    found = [starts.fits[group[0]].objective for group in starts.optima]
    np.testing.assert_allclose(found, [788.1689, 788.1749, 788.6244], atol=1e-4)


def test_the_reports_printed_equations_give_the_stated_objective(reference):
    literal = {"surveys.eggs.f_before": 0.47, "population.spawning_time": 0.0}
    method, data = authors_model(reference("mackerel"), literal)
    assert method.fit(data).objective == pytest.approx(784.149, abs=1e-3)


def test_the_scenario_reproduces_the_report():
    fit = mse.fit(SCENARIO, retro=1, profile={"population.natural_mortality": [0.15, 0.27]})
    gap = np.abs(fit.ssb.values / pd.read_csv(SCENARIO.with_name("published_summary.csv")).ssb - 1)
    assert gap.max() < 0.05
    assert gap.mean() < 0.02
    assert fit.ssb_limit.item() == pytest.approx(47207, rel=0.02)
    assert (fit.retro_status == 0).all()
    low, base = fit.profile_objective.values.ravel()
    assert base == pytest.approx(fit.objective.item(), abs=1e-6)
    assert low > base + 2


@pytest.mark.parametrize(
    ("variant", "ratio"), [("f_before", (0.6, 0.9)), ("trust_catch", (0.4, 0.8)), ("low_m", (0.7, 1))]
)
def test_variants_lower_the_last_ssb(shipped, variant, ratio):
    fit = mse.fit(SCENARIO, variant=variant)
    assert fit.status == "converged"
    assert ratio[0] < fit.ssb[-1] / shipped[2].series["ssb"][-1] < ratio[1]


def test_the_spread_of_draws_is_the_standard_error(shipped):
    method, data, fit = shipped
    normals = np.random.default_rng(0).normal(size=(4000, method.draw_size(fit.state)))
    drawn = method.draw(data, fit.state, normals)
    np.testing.assert_allclose(
        np.log(drawn.ssb[..., 0]).std(axis=0), fit.series["ssb_se"] / fit.series["ssb"], rtol=0.06
    )
    np.testing.assert_array_equal(method.draw(data, fit.state, normals[7:8]).numbers, drawn.numbers[7:8])


@pytest.mark.parametrize("bounds", ["9000,8000", "0,8000", "-5,8000"])
def test_a_bad_bound_names_its_year(tmp_path, bounds):
    folder = shutil.copytree(SCENARIO.parent, tmp_path / "copy")
    rows = (folder / "catch.csv").read_text().splitlines()
    rows = [f"1990,1,1,1,{bounds}" if row.startswith("1990") else row for row in rows]
    (folder / "catch.csv").write_text("\n".join(rows))
    with pytest.raises(InputError, match="in 1990"):
        mse.fit(folder / "assessment.toml")
