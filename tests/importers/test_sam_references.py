"""Real stocks, imported and fitted with no edit, against SAM's own results."""

import tomllib

import numpy as np
import pytest

import mse
from mse.base.errors import InputError
from mse.importers import convert
from scripts.validation import sam

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # Gaps in the sources.
QUICK = ("nscod_correlated", "mackerel_ssb_index")


@pytest.fixture(autouse=True)
def _needs_the_files(reference):
    reference("sam")
    reference("imports")


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=() if n in QUICK else pytest.mark.validate) for n in sam.STOCKS]
)
def test_an_import_gives_sams_fit(tmp_path, name):
    fit = mse.fit(sam.imported(name, tmp_path) / "assessment.toml")
    assert fit.attrs["status"] == "converged"
    assert sam.gaps(name, fit).hold


def test_cods_landings_and_discards_are_the_files(reference, tmp_path):
    """The files end in 2014, a year before the survey. The fit's catch at age is split and weighed as they say."""
    source, folder = reference("sam") / "nscod", sam.imported("nscod", tmp_path)
    numbers, landed, lw, dw = (np.loadtxt(source / f"{name}.dat", skiprows=5) for name in ("cn", "lf", "lw", "dw"))
    fit = mse.fit(folder / "assessment.toml", folder / "fit.nc")
    total = (numbers * (landed * lw + (1 - landed) * dw)).sum(axis=1)
    np.testing.assert_allclose(fit["observed_catch"].values[:-1, 0], total, rtol=0.001)  # from cw.dat
    changes = {"conditioned_on": {"file": "fit.nc", "uncertainty": False}, "run.future_years": 1}
    cube = mse.run(folder / "mse.toml", None, set=changes, replicates=1, procedures=["recent_catch"], jobs=1).squeeze()
    caught = fit["predicted_catch_at_age"].values[:-1, 0]
    unscaled = np.r_[:30, 43:52]  # in 1993-2005, the fit has more catch than was reported
    for name, weight in {"history_landings": landed * lw, "history_discards": (1 - landed) * dw}.items():
        np.testing.assert_allclose(cube[name][unscaled], (caught * weight).sum(axis=1)[unscaled], rtol=1e-7)
    np.testing.assert_allclose(cube["landings"] + cube["discards"], cube["tac"])


def test_yellowtail_to_the_digits_stored(tmp_path):
    estimates, intervals = sam.yellowtail_gaps(mse.fit(sam.imported(sam.YELLOWTAIL, tmp_path) / "assessment.toml"))
    assert estimates <= 0.5
    assert intervals < 1  # both programs difference a gradient for these, so a last digit may round the other way


def test_the_default_is_what_sam_saves_as_its_default(reference, tmp_path):
    source = reference("sam") / "nscod_default"
    for file in source.glob("*.dat"):
        (tmp_path / file.name).write_bytes(file.read_bytes())
    ours, saved = (tomllib.loads(convert.convert(path).files()["assessment.toml"]) for path in (tmp_path, source))
    assert ours == saved


def test_saithe_has_an_index_of_exploitable_biomass(reference):
    toml = tomllib.loads(convert.convert(reference("imports") / "lowestoft_saithe").files()["assessment.toml"])
    by_age, biomass = toml["surveys"].values()
    assert (by_age["index"]["correlation"], biomass["selectivity_of"]) == ("unstructured", "fishery")


def test_herrings_missing_years_of_mortality_are_named(reference):
    with pytest.raises(InputError, match=r"natmor\.txt: line 3: .* lacks 2017-2018"):
        convert.convert(reference("imports") / "lowestoft_herring")


@pytest.mark.parametrize(
    ("name", "numbers"), [("bfte2014-CANUM-inflated.txt", 273854), ("bfte2014-LANUM.txt", 158681), ("", 158681)]
)
def test_bluefins_catch_is_the_file_that_is_named(reference, name, numbers):
    table = convert.convert(reference("imports") / "lowestoft_bluefin" / name).files()["catch_at_age.csv"]
    assert f"\n2004,1,{numbers}," in table


@pytest.mark.validate
@pytest.mark.parametrize("name", [*sam.STOCKS, sam.YELLOWTAIL])
def test_an_import_converges_in_its_own_loop(tmp_path, name):
    found = sam.loop(sam.imported(name, tmp_path), 50)
    assert found.failed <= 0.01 * found.fits
