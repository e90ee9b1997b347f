"""The settings that no published fit uses, against scripts/tmb/sam.cpp. Each side searches on its own."""

import pandas as pd
import pytest

import mse
from mse.estimation.interface import FitStatus
from mse.estimation.state_space.method import StateSpace
from mse.importers import convert
from scripts.benchmarks.peers import run_tmb
from scripts.tmb import sam
from tests import aged_stock

pytestmark = pytest.mark.validate

LARGEST_GAPS = {
    "objective": 1e-4,
    "objective at our estimates": 1e-6,
    "parameters": 0.01,
    "parameters' standard errors": 0.02,
    "SSB, F and recruits": 1e-3,
    "their standard errors": 0.02,
}
TWO_FLEETS = {
    "fleets.trawl.catch_at_age.observed": "trawl.csv",
    "fleets.line": {
        "selected_ages": [2, 6],
        "f_walk": {"correlation": "equal"},
        "catch": {"observed": "landings.csv", "weight": 0},
        "catch_at_age": {"observed": "line.csv", "sd": 0.3, "correlation": "autoregressive"},
    },
}
AUTUMN = {
    "surveys.autumn": {
        "time": 0.8,
        "measures": "numbers",
        "index": {"observed": "autumn.csv", "by_age": True, "sd": "autumn_sd.csv"},
    }
}
BOUNDS = {"fleets.trawl.catch": {"lower": "lower.csv", "upper": "upper.csv", "sd": 0.05}}


def total_index(name, **settings):
    return {f"surveys.{name}": {"index": {"observed": f"{name}.csv", "sd": 0.3}, **settings}}


def curve(name):
    given = {"curve": name, "alpha": 1.0, "beta": 0.001, "sigma": 0.5, "bias_correction": "none"}
    return {"recruitment": given, "assessment.recruitment": "curve"}


CASES = {
    "several fleets": [TWO_FLEETS],
    "unstructured correlation": [{"surveys.spring.index.correlation": "unstructured"}],
    "equal correlation": [{"surveys.spring.index.correlation": "equal"}],
    "supplied variances": [AUTUMN],
    "supplied weights": [AUTUMN, {"assessment.age_groups": {"surveys.autumn.index.sd": [[1, 2]]}}],
    "total biomass": [total_index("biomass", measures="biomass", time=0.6)],
    "exploitable biomass": [total_index("exploitable", measures="biomass", time=0.5, selectivity_of="trawl")],
    "total numbers with a power": [
        total_index("count", measures="numbers", time=0.4),
        {"assessment.parameters": {"surveys.count.power": {}}},
    ],
    "hockey stick": [curve("hockey_stick")],
    "censored catch": [BOUNDS],
    "years with only a total catch": [
        {
            "fleets.trawl.catch": {"observed": "landings.csv", "sd": 0.1},
            "fleets.trawl.catch_at_age.observed": "gaps.csv",
        }
    ],
    "closures": [{"fleets.trawl.catch.observed": "closure.csv", "fleets.trawl.catch_at_age.observed": "gaps.csv"}],
    "correlated errors whose variance follows the prediction": [
        {
            "fleets.trawl.catch_at_age": {
                "observed": "both.csv",
                "cv": 0.3,
                "variance_power": 2,
                "correlation": "autoregressive",
            }
        }
    ],
    "all at once": [
        BOUNDS,
        AUTUMN,
        curve("beverton_holt"),
        total_index("eggs", measures="ssb", at_spawning=True),
        total_index("exploitable", measures="biomass", time=0.5, selectivity_of="trawl"),
        {
            "fleets.trawl.catch_at_age.correlation": "autoregressive",
            "fleets.trawl.catch_at_age.scaled_years": [2000, 2001],
            "surveys.spring.index.correlation": "unstructured",
            "assessment.shared": [["surveys.eggs.index.sd", "surveys.exploitable.index.sd"]],
        },
    ],
}
ON_A_BOUND = {
    "equally correlated catch": [{"fleets.trawl.catch_at_age.correlation": "equal"}],
    "unstructured catch": [{"fleets.trawl.catch_at_age.correlation": "unstructured"}],
    "unstructured steps of F": [{"fleets.trawl.f_walk": {"correlation": "unstructured", "groups": [[3, 4, 5, 6]]}}],
}
"""With these data the best correlation matrix is singular, so there are no standard errors to compare."""


@pytest.fixture(scope="module", autouse=True)
def _tmb():
    if not sam.has_tmb():
        pytest.skip("R with TMB is not installed (Debian: r-cran-tmb)")


def fitted(folder, changes):
    """Our fit, and TMB's input."""
    assessment = aged_stock.scenario(folder, *changes).assessment()
    system, settings = assessment.system, assessment.settings
    fit = StateSpace(system, settings).fit(system.observed)
    assert fit.status == FitStatus.CONVERGED
    return fit, sam.cold_case(system, settings, fit)


@pytest.mark.parametrize("case", CASES)
def test_objective_estimates_and_standard_errors(case, tmp_path):
    fit, given = fitted(tmp_path, CASES[case])
    assert not fit.on_bound + fit.unidentified
    gaps = sam.gaps(fit, run_tmb("sam", {"cold": [given]}))
    print(case, {name: f"{gap:.0e}" for name, gap in gaps.items()})
    assert {name: gap for name, gap in gaps.items() if not gap < LARGEST_GAPS[name]} == {}


@pytest.mark.parametrize("case", ON_A_BOUND)
def test_the_objective_where_a_correlation_meets_its_bound(case, tmp_path):
    fit, given = fitted(tmp_path, ON_A_BOUND[case])
    assert fit.objective == pytest.approx(
        run_tmb("sam", {"at_ours": [given]})["fit_objective_at_ours"].item(), abs=1e-6
    )


@pytest.mark.parametrize("stock", ["nscod_correlated", "mackerel_ssb_index"])
def test_the_template_gives_the_objective_of_a_published_fit(stock, reference, tmp_path):
    source = reference("sam") / stock
    convert.save(convert.convert(source).files(), tmp_path)
    assessment = mse.load(tmp_path / "assessment.toml").assessment()
    system, settings = assessment.system, assessment.settings
    given = sam.cold_case(system, settings, StateSpace(system, settings).fit(system.observed))
    published = pd.read_csv(source / "objective.csv", index_col="name").loc["objective", "value"]
    assert run_tmb("sam", {"cold": [given]})["cold"][0, 3] == pytest.approx(published, abs=1e-5)
