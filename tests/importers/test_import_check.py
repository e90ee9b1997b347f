"""An import's check of itself, on a stock whose history and reference points have closed forms."""

import numpy as np
import pytest

from mse.base.errors import InputError
from mse.importers.obstacles import Obstacles
from mse.importers.results import Results
from mse.simulation.import_check import check_import
from mse.simulation.import_report import report, warnings_of

M, F, R0 = 0.3, 0.2, 1000.0
YEARS = range(2001, 2011)
STOCK = f"""
format = 1
run = {{ replicates = 2, future_years = 3 }}
population = {{ years = [2001, 2010], ages = [1, 6], natural_mortality = {M}, weight = 1.0, maturity = 1.0 }}
recruitment = {{ curve = "mean", r0 = {R0}, sigma = 0.0 }}
fleets.trawl = {{ selectivity = 1.0, history_f = {F} }}
start.numbers = {[R0 * float(np.exp(-(M + F) * a) / (1 if a < 5 else -np.expm1(-M - F))) for a in range(6)]}
"""
SSB = np.full(10, R0 / -np.expm1(-M - F))
SSB0 = R0 / -np.expm1(-M)


@pytest.fixture
def check(tmp_path):
    def run(results, more=""):
        (tmp_path / "mse.toml").write_text(STOCK + more)
        return check_import(tmp_path / "mse.toml", results)

    return run


def test_the_same_stock_has_no_warning(check):
    series = {"ssb": SSB, "recruits": np.full(10, R0), "f": np.full(10, F), "catch": {"trawl": np.full(10, R0 * 0.4)}}
    checks = check(Results("Theirs", "run.rep", YEARS, **series, points={"ssb0": SSB0}))
    assert list(checks[0].comparisons) == ["ssb", "recruits", "f", "catch.trawl", "ssb0"]
    assert max(abs(each.gap) for each in checks[0].comparisons.values()) < 1e-9
    assert checks[0].unfished.ratio == pytest.approx(1, abs=1e-3)
    assert not warnings_of(checks) and "from run.rep" in report(checks)


def test_a_gap_is_named_with_its_year_and_other_years_are_passed_over(check):
    theirs = np.array([1.0, np.nan, *SSB[1:]])
    theirs[5] /= 1.1
    checks = check(Results("Theirs", "run.rep", range(2000, 2011), ssb=theirs, points={"ssb0": 2 * SSB0}))
    assert warnings_of(checks) == ["the import differs from Theirs's results: SSB +10.00% (2005), Unfished SSB -50.00%"]


def test_reference_points_are_compared_on_the_basis_of_the_source(check):
    results = Results("Theirs", "run.rep", [], points={"ssb0": 2 * SSB0}, basis_keys={"recruitment.r0": 2 * R0})
    assert not warnings_of(check(results))


def test_a_future_of_another_size_is_warned_of_by_operating_model(check):
    checks = check(None, 'oms.sound = {}\noms.wild.future.recruitment = { sigma = 1.5, bias_correction = "none" }')
    assert checks[1].unfished.ratio == pytest.approx(np.exp(1.5**2 / 2), rel=0.3)
    (warning,) = warnings_of(checks)
    assert warning.startswith("in operating model wild, without fishing, SSB settles at")
    assert "sound" in report(checks)


def test_a_check_that_fails_is_a_warning(check):
    assert "could not be checked" in warnings_of(check(None, "nonsense = 1"))[0]
    assert "none of the model's years" in warnings_of(check(Results("Theirs", "old.rep", [1950], ssb=SSB[:1])))[0]


def test_a_refusal_names_every_obstacle():
    obstacles = Obstacles("a.dat")
    obstacles.refuse()
    obstacles.add("found tags", "line 3")
    for _ in range(2):
        with obstacles.gathering():
            raise InputError("found seasons", "line 9", "b.dat")
    with pytest.raises(InputError) as refusal:
        obstacles.refuse()
    assert str(refusal.value) == "a.dat: line 3: found tags\nThere is 1 more obstacle:\n  b.dat: line 9: found seasons"
