"""A fit whose surveys run a year past its catch, as the history of an operating model."""

import numpy as np
import pandas as pd
import pytest
import tomli_w

import mse
from tests import aged_stock

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
AUTUMN = {"time": 0.8, "measures": "numbers", "index": {"observed": "autumn.csv", "by_age": True, "sd": 0.3}}


def without_last_year(path):
    table = pd.read_csv(path)
    table[table["year"] < 2020].to_csv(path, index=False)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stock")
    document = aged_stock.scenario(folder, {"surveys.autumn": AUTUMN, "surveys.spring.index.lag": 0}).document
    for name in ("landings", "both", "autumn"):
        without_last_year(folder / f"{name}.csv")
    (folder / "assessment.toml").write_text(tomli_w.dumps(document))
    (folder / "mse.toml").write_text(
        "format = 1\nconditioned_on = 'assessment.toml'\nprocedures.rest.rule = 'no_fishing'\n"
        "run = { replicates = 3, future_years = 2, keep = ['data', 'at_age'] }"
    )
    return folder


def run(folder, **changes):
    return mse.run(folder / "mse.toml", set=changes, jobs=1, progress=False).isel(om=0, procedure=0)


def test_the_fleet_takes_that_catch_and_the_year_is_still_sampled(folder):
    fitted, stated = run(folder), run(folder, conditioned_on={"last_catch": 250})
    np.testing.assert_allclose(stated.history_catch.sel(history_year=2020), 250)
    np.testing.assert_array_equal(stated.history_numbers, fitted.history_numbers)
    np.testing.assert_array_equal(stated.history_catch[:, :-1], fitted.history_catch[:, :-1])
    assert (np.sign(stated.ssb[:, 0, 0] - fitted.ssb[:, 0, 0]) == np.sign(fitted.history_catch[:, -1, 0] - 250)).all()

    before, after = (cube.history_observed_index_at_age.sel(history_year=2020) for cube in (fitted, stated))
    np.testing.assert_array_equal(after.sel(survey="spring"), before.sel(survey="spring"))
    assert before.sel(survey="autumn").isnull().all()
    assert after.sel(survey="autumn", age=3).std() > 0


def test_mistakes_are_named(folder, tmp_path):
    with pytest.raises(mse.InputError, match=r"conditioned_on\.last_catch.*'trawler'.*trawl"):
        run(folder, conditioned_on={"last_catch": {"trawler": 1}})
    (tmp_path / "assessment.toml").write_text(tomli_w.dumps(aged_stock.scenario(tmp_path).document))
    (tmp_path / "mse.toml").write_text((folder / "mse.toml").read_text())
    with pytest.raises(mse.InputError, match=r"last_catch: found a catch for trawl, whose data for 2020 were fitted"):
        run(tmp_path, conditioned_on={"last_catch": 1})


def test_a_lag_of_0_is_refused_only_to_a_procedure_that_would_read_it(folder):
    with pytest.raises(mse.InputError, match=r"procedures\.p: found a lag of 0"):
        run(folder, procedures={"p": {"estimator": "assessment", "rule": "constant_f"}})
