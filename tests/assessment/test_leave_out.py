"""Fits without one survey at a time, against scenarios that never had it."""

import numpy as np
import pytest
import xarray as xr

import mse
from mse.base.errors import InputError
from mse.cli.main import main
from tests import aged_stock, support

AUTUMN = {"time": 0.8, "measures": "numbers", "index": {"observed": "autumn.csv", "by_age": True, "sd": 0.3}}
BIOMASS = {"time": 0.6, "index": {"observed": "biomass.csv", "sd": 0.2}}
EGGS = {"measures": "ssb", "index": {"observed": "eggs.csv", "sd": 0.2}}
AGED = {
    "time": 0.8,
    "measures": "numbers",
    "selectivity": {"curve": "logistic", "at50": 1.0, "slope": 1.0},
    "index": {"observed": "count.csv", "sd": 0.3},
    "ages": {"observed": "autumn.csv", "sample_size": 30},
}
BY_TOTAL = {
    "selectivity": {"curve": "logistic", "at50": 2.0, "slope": 1.0},
    "catch": {"observed": "landings.csv", "sd": 0.05},
    "ages": {"observed": "both.csv", "sample_size": 50},
}
MODELS = {
    "state_space": {
        "surveys": {
            "autumn": AUTUMN | {"index": AUTUMN["index"] | {"correlation": "autoregressive"}},
            "biomass": BIOMASS,
            "spring": aged_stock.BASE["surveys"]["spring"],
        }
    },
    "catch_at_age": {
        "fleets": {"trawl": BY_TOTAL},
        "surveys": {"aged": AGED, "biomass": BIOMASS, "eggs": EGGS},
        "assessment": {"method": "catch_at_age"},
    },
}


def fitted(folder, document, **options):
    return mse.fit(support.scenario(folder=folder, base=document), **options)


def assert_equal_to_separate_fits(folder, document):
    fit = fitted(folder, document, leave_out=True)
    assert fit.left_out.values.tolist() == list(document["surveys"])
    assert not fit.leave_out_status.any()
    for name in document["surveys"]:
        others = {other: survey for other, survey in document["surveys"].items() if other != name}
        alone = fitted(folder, document | {"surveys": others})
        assert not np.allclose(alone.ssb, fit.ssb, rtol=5e-3)
        for quantity in {"ssb", "recruits", "f"} & set(fit):
            np.testing.assert_allclose(fit[f"leave_out_{quantity}"].sel(left_out=name), alone[quantity], rtol=5e-4)


@pytest.mark.filterwarnings("ignore:.*does not sum to the landings")
@pytest.mark.parametrize("method", MODELS)
def test_a_model_with_ages(method, tmp_path):
    aged_stock.write_tables(tmp_path)
    assert_equal_to_separate_fits(tmp_path, aged_stock.BASE | MODELS[method])


def test_a_production_model(albacore, albacore_data):
    document = mse.load(albacore).document
    later = {"index": {"observed": np.r_[[np.nan] * 5, albacore_data[1][5:] ** 1.2].tolist()}}
    assert_equal_to_separate_fits(None, document | {"surveys": document["surveys"] | {"later": later}})


def test_a_parameter_that_two_surveys_share_is_still_estimated(tmp_path):
    aged_stock.write_tables(tmp_path)
    surveys = aged_stock.BASE["surveys"] | {"autumn": AUTUMN}
    shared = aged_stock.BASE["assessment"] | {"shared": [["surveys.autumn.index.sd", "surveys.spring.index.sd"]]}
    fit = fitted(tmp_path, aged_stock.BASE | {"surveys": surveys, "assessment": shared}, leave_out=True)
    alone = fitted(tmp_path, aged_stock.BASE)
    np.testing.assert_allclose(fit.leave_out_ssb.sel(left_out="autumn"), alone.ssb, rtol=1e-4)


def test_the_command_stores_and_reports_a_fit_that_has_nothing_left(albacore, albacore_data, tmp_path, capsys):
    unfitted = f"surveys.idle.index={{ observed = {albacore_data[1].tolist()}, sd = 0.1, weight = 0 }}"
    with pytest.raises(SystemExit) as stop:
        main(["fit", str(albacore), "--leave-out", "--set", unfitted, "-o", str(tmp_path / "fit.nc")])
    printed, errors = capsys.readouterr()
    assert stop.value.code == 0
    assert "the fit without cpue failed: there are too few observations" in errors
    assert printed.splitlines()[-1].split() == ["cpue", "-", "-", "too", "little", "data"]
    with xr.open_dataset(tmp_path / "fit.nc") as fit:
        assert fit.left_out.values.tolist() == ["cpue"]
        assert fit.leave_out_ssb.isnull().all()
        assert "The fit without the survey cpue failed." in mse.report(fit, tmp_path / "fit.html").read_text("utf-8")


def test_it_needs_a_survey_and_takes_no_names(albacore):
    with pytest.raises(InputError, match="found no survey whose data are fitted"):
        mse.fit(albacore, leave_out=True, set={"surveys.cpue.index.weight": 0})
    with pytest.raises(InputError, match="found 'cpue', expected True or False"):
        mse.fit(albacore, leave_out="cpue")
