"""`mse fit`, and the file that it writes."""

import numpy as np
import pytest
import xarray as xr

import mse
from mse.assessment.data_arrays import pooled_proportions
from mse.assessment.dataset import stored_state
from mse.cli.main import main


@pytest.fixture
def command(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(["fit", *map(str, arguments)])
        return stop.value.code, *capsys.readouterr()

    return run


def test_the_summary_and_the_file_hold_the_fit(command, albacore, tmp_path):
    status, printed, errors = command(albacore, "-o", tmp_path / "fit.nc", "--retro", 2, "--profile", "shape=1:3:3")
    stored = xr.load_dataset(tmp_path / "fit.nc")
    assert status == 0
    assert "warning" not in errors
    for words in ("Converged", f"{float(stored.objective):.3f}", "Mohn's rho from 2 of 2", "f_msy", "change in -lnL"):
        assert words in printed
    assert all({"units", "long_name"} <= variable.attrs.keys() for variable in stored.variables.values())
    capacity, r, _ = stored.estimate.values
    assert (stored.msy.item(), stored.ssb_limit.item()) == pytest.approx((r * capacity / 4, 0.4 * capacity / 2))
    assert stored_state(stored)["f_msy"] == pytest.approx(r / 2)
    np.testing.assert_allclose(stored.sd_index, 0.1)
    np.testing.assert_allclose(stored.residual_index, np.log(stored.observed_index / stored.predicted_index) / 0.1)


def test_a_likely_slip_in_the_data_is_said(albacore, albacore_data):
    index = albacore_data[1] * np.where(np.arange(23) < 12, 1, 1000)
    with pytest.warns(UserWarning, match="surveys.cpue.index.*1979"):
        mse.fit(albacore, set={"surveys.cpue.index.observed": index.tolist()})


def test_a_stored_fit_is_enough_to_fit_again(albacore, tmp_path):
    first = mse.fit(albacore, tmp_path / "fit.nc", set={"variants.fox.assessment.shape": 1}, variant="fox")
    assert mse.fit(tmp_path / "fit.nc", variant="fox").ssb.equals(first.ssb)
    assert not mse.fit(albacore).ssb.equals(first.ssb)


def test_a_fit_that_fails_says_so_and_keeps_its_diagnostics(command, albacore, tmp_path):
    two_values = "surveys.cpue.index.observed=[2, 1" + ", nan" * 21 + "]"
    status, printed, errors = command(albacore, "-o", tmp_path / "fit.nc", "--retro", 2, "--set", two_values)
    assert status == 1
    assert "FAILED (too little data)" in printed
    assert "the fit failed" in errors
    stored = xr.load_dataset(tmp_path / "fit.nc")
    assert stored.attrs["status"] == "too_little_data"
    assert np.isfinite(stored.nll).all()
    assert "f_msy" not in stored


def test_a_catch_at_age_fit_that_is_cut_short_says_so(command, scenarios, tmp_path):
    arguments = "--variant", "BCII", "--set", "assessment.max_iterations=1", "-o", tmp_path / "fit.nc"
    status, printed, _ = command(scenarios / "menhaden" / "assessment.toml", *arguments)
    assert status == 1
    assert "FAILED (not converged)" in printed
    stored = xr.load_dataset(tmp_path / "fit.nc")
    assert stored.max_gradient > 0.001
    assert stored.residual_ages.notnull().any()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--variant", "BCIV"], "unknown variant 'BCIV'"),
        (["--retro", "-1"], "expected 0 to 56 peels"),
        (["--retro", "57"], "expected 0 to 56 peels"),
        (["-o", "no/such/folder/fit.nc"], "does not exist"),
        (["--set", 'assessment.parameters."recruitment.r0".bounds=[20, 30]'], "start of 15"),
        (["--set", 'fleets.nort_bait.ages.observed="ages_north_bait.csv"'], "nort_bait"),
        (["--set", 'fleets."*".ages=false', "--set", "surveys=false"], "no data to fit"),
    ],
)
def test_an_impossible_request_exits_2_and_names_the_cause(command, scenarios, arguments, words):
    fewer_variants = [] if "--variant" in arguments else ["--set", "variants=false"]
    status, printed, errors = command(scenarios / "menhaden" / "assessment.toml", *fewer_variants, *arguments)
    assert (status, printed) == (2, "")
    assert words in errors


def test_the_output_never_replaces_the_scenario(command, albacore):
    before = albacore.read_text()
    assert command(albacore, "-o", albacore)[0] == 2
    assert albacore.read_text() == before


def test_pooled_proportions_sit_at_the_inner_end_of_their_group():
    samples = np.array([[[1, 2, 3, 4, 0]], [[np.nan] * 5]])
    pooled = pooled_proportions(samples, np.array([0, 0, 1, 2, 2]))
    np.testing.assert_allclose(pooled[:, 0], [[np.nan, 0.3, 0.3, 0.4, np.nan], [np.nan] * 5])
