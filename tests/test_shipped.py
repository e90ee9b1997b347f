"""The two spine scenarios, from command to table, on two workers."""

import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mse


def command(*arguments):
    done = subprocess.run([sys.executable, "-m", "mse", *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_demo_converges_and_two_workers_equal_one(scenarios, tmp_path):
    file = scenarios / "bottomfish" / "mse.toml"
    command("run", file, "-o", tmp_path / "demo.nc", "--jobs", 2)
    table = pd.read_csv(io.StringIO(command("table", tmp_path / "demo.nc", "--format", "csv")))
    assert list(table.columns[:5]) == ["om", "procedure", "metric", "value", "se"] and table["value"].notna().all()
    with xr.open_dataset(tmp_path / "demo.nc") as cube:
        assert cube.sizes["procedure"] >= 4 and (cube.sizes["replicate"], cube.sizes["year"]) == (100, 20)
        status = cube["fit_status"].values
        assert (status >= 0).sum() == 4000 and (status == 0).sum() >= 0.995 * 4000
        alone = mse.run(file, replicates=7, jobs=1, procedures=["hockey_stick"], progress=False)
        for name in ("ssb", "tac", "ssb_estimate", "history_ssb", "f_msy"):
            np.testing.assert_array_equal(alone[name], cube[name].sel(alone[name].indexes), err_msg=name)


def test_sablefish_takes_its_real_landings_and_reports_by_region(scenarios, tmp_path):
    options = ["--jobs", 2, "--replicates", 2, "--oms", "movement", "--procedures", "index,no_fishing"]
    command(
        "run",
        scenarios / "sablefish" / "simulated.toml",
        "-o",
        tmp_path / "out.nc",
        "--set",
        "run.future_years=3",
        *options,
    )
    assert all(word in command("table", tmp_path / "out.nc") for word in ("index", "AK", "BC", "WC"))
    landings = pd.read_csv(scenarios / "sablefish" / "landings.csv", index_col="year")
    with xr.open_dataset(tmp_path / "out.nc") as cube:
        assert not cube["history_f_capped"].any()
        np.testing.assert_allclose(cube["history_catch"][0, 1], landings, rtol=1e-9)
        # The case's own figures for these R0 and this movement, with lengths that do not mix.
        np.testing.assert_allclose(cube["ssb0"][0, 0], [313e3, 101e3, 131e3], rtol=0.03)


def test_check_says_what_it_understood(scenarios):
    said = " ".join(command("check", scenarios / "bottomfish" / "mse.toml").split())
    for words in ("history 1-30, future 31-50", "biomass in t", "unfished SSB (t) 10,256", "FMSY 0.192", "4,000 fits"):
        assert words in said


@pytest.mark.validate
@pytest.mark.parametrize(("om", "variant"), [("movement", None), ("no_movement", "no_movement")])
def test_the_sablefish_experiment_carries_on_from_its_fit(scenarios, om, variant):
    folder = scenarios / "sablefish"
    fit = mse.fit(folder / "assessment.toml", variant=variant)
    assert fit.attrs["status"] == "converged"
    changes = {"run.future_years": 6, "run.keep": ["data"]}
    cube = mse.run(folder / "mse.toml", oms=[om], replicates=2, set=changes, jobs=1, progress=False).sel(om=om)
    np.testing.assert_allclose(cube["history_ssb"].sum("area"), [fit["ssb"]] * 2, rtol=1e-6)
    real = pd.read_csv(folder / "indices.csv", index_col="year")["WC_VAST"]
    seen = cube["history_observed_index"].sel(survey="WC_VAST", history_year=real.index.to_numpy())
    np.testing.assert_allclose(seen, [real] * 2)
    assert not cube["failed"].any() and (cube["fit_status"] == 0).any() and not (cube["fit_status"] > 0).any()


def test_a_revision_within_the_season_lowers_the_anchovys_risk(scenarios):
    cube = mse.run(scenarios / "anchovy" / "mse.toml", procedures=["before", "within"], jobs=1, progress=False)
    before, within = (cube["ssb"] < 25000).mean(["om", "replicate", "year", "area"]).values
    assert within < before and (cube["tac"] != cube["provisional_tac"]).sel(procedure="within").mean() > 0.5
