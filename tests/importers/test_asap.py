"""ASAP's penalties and results: real files against ASAP's own estimates, and small ones for what they lack."""

import tomllib

import numpy as np
import pytest

import mse
from mse.base.errors import InputError
from mse.importers import convert
from mse.simulation.import_check import check_import
from mse.simulation.import_report import warnings_of
from scripts.validation.imports import checked
from tests.importers import foreign_files
from tests.importers.foreign_files import STOCK, rows

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # Slips in the sources.
FLEET = "Becancour_trawl"


@pytest.mark.parametrize(
    "source",
    [
        *(f"imports/asap_{name}" for name in ("plaice", "winter_flounder", "herring", "pollock")),
        "formats/asap3/gb_haddock/BASE_3.REP",
    ],
)
def test_an_import_gives_asaps_fit_and_a_sane_future(reference, source):
    """The objectives are the same, so only the two searches' tolerances part the estimates."""
    check = checked(reference("imports").parent / source)
    assert {"ssb", "recruits", "f"} <= check.comparisons.keys()
    assert max(abs(each.gap) for each in check.comparisons.values()) < 0.001
    assert not warnings_of([check])


def test_redfish_converges_with_every_parameter_identified(reference, tmp_path):
    convert.save(convert.convert(reference("imports") / "asap_redfish").files(), tmp_path)
    fit = mse.fit(tmp_path / "assessment.toml")
    assert fit.attrs["status"] == "converged" and not fit.unidentified.any()


def test_a_run_with_other_months_than_the_input_is_told_apart(reference):
    check = checked(reference("formats") / "asap3" / "gb_haddock")
    assert "months 0.292, 0.75, 0.167, 0.292" in check.results.basis and "import BASE_3.REP" in check.results.basis
    assert "SSB -14" in warnings_of([check])[0]


def assessment(write, **changes):
    return tomllib.loads(
        convert.convert(write({"stock.dat": foreign_files.asap(**changes)})).files()["assessment.toml"]
    )


def test_every_penalty_is_carried_over(write, imported):
    changes = {
        "penalties": "4\n0.5\n1\n0.3\n2\n0.9\n0.5\n1 0\n0.4 1\n9 0\n0.2 1\n0\n1\n1\n0.7",
        "phases": "1\n2\n3\n2\n1\n4\n1\n-2",
        "starts": "2\n9000 5000 3000 2000 1000\n0.3\n0.1 0.1\n0\n10000\n1\n5\n0",
        "fleet_ages": "1\n5\n3 4\n1\n1",
    }
    settings = assessment(write, **changes)["assessment"]

    def sd(cv, weight):
        return pytest.approx(np.sqrt(np.log(1 + cv**2) / weight), rel=1e-5)

    assert (settings["start_sd"], settings["start_around"]) == (sd(0.9, 2), "given")
    assert (settings["f_step_sd"], settings["catchability_step_sd"]) == ({FLEET: sd(0.3, 1)}, {"spring": sd(0.2, 9)})
    assert (settings["deviation_weight"], settings["log_expected"]) == (0.5, {"start": 2, "recruits": 0.5})
    survivors = np.exp(STOCK.m - np.cumsum(STOCK.m)) / [1, 1, 1, 1, 1 - np.exp(-STOCK.m[-1])]
    r0 = 10000 / (survivors * np.exp(-0.25 * STOCK.m) * STOCK.maturity * STOCK.weight[-1]).sum()
    priors = {
        name: (x["prior"]["median"], x["prior"]["sd"]) for name, x in settings["parameters"].items() if "prior" in x
    }
    assert priors[f"fleets.{FLEET}.f[2001]"] == (0.3, sd(0.5, 4))
    assert priors["surveys.spring.catchability"] == (0.1, sd(0.4, 1))
    assert priors["recruitment.r0"] == (pytest.approx(r0, rel=1e-5), sd(0.7, 1))
    folder = imported({"stock.dat": foreign_files.asap(**changes)})
    cube = mse.run(folder / "mse.toml", None, set={"run.future_years": 3}, replicates=2, progress=False)
    assert not cube.failed.any() and (cube.fit_status.sel(procedure="ramp") == 0).all()


def test_what_has_its_phase_off_is_held(imported):
    folder = imported({"stock.dat": foreign_files.asap(phases="-1\n-2\n-3\n-2\n-1\n-1\n1\n-2")})
    fit = mse.fit(folder / "assessment.toml")
    np.testing.assert_allclose(fit.numbers.values[0].ravel()[1:], [5000, 3000, 2000, 1000])
    np.testing.assert_allclose(fit.f_at_age.values[:, 0, 0, 3], 0.3 * fit.selectivity.values[:, 0, 0, 3], rtol=0.02)
    np.testing.assert_allclose(fit.catchability.values, 0.1)
    np.testing.assert_allclose(fit.recruits, fit.recruits[0].item())


def test_a_block_that_serves_twice_is_estimated_once(imported):
    text = foreign_files.asap(blocks="1\n" * 7 + "2\n" * 6 + "1\n" * 7, use="1 1")
    fit = mse.fit(imported({"stock.dat": text}) / "assessment.toml")
    fleet, linked = (fit.selectivity.sel(source=name).values[:, 0] for name in (FLEET, "cpue"))
    assert fit.attrs["status"] == "converged" and fleet[0, 0] != 0.2
    np.testing.assert_array_equal(fleet[0], fleet[-1])
    np.testing.assert_array_equal(linked[:, 1:], fleet[:, 1:])


def test_weights_of_minus_99_take_the_mean_of_their_age(imported):
    weight = STOCK.weight.copy()
    weight[3, 4] = -99
    folder = imported({"stock.dat": foreign_files.asap(weights="2\n" + rows(weight) + rows(np.full((20, 5), -99)))})
    model = mse.load(folder / "assessment.toml").assessment().system.model
    for quantity in (model.biology.weight, model.fleets[0].weight):
        assert model.evaluate(quantity)[0, 3, 0, 0, 4] == pytest.approx(np.delete(weight[:, 4], 3).mean(), rel=1e-5)
    assert "1 missing weight" in (folder / "NOTES.md").read_text()


@pytest.mark.parametrize("name", ["STOCK.REP", "stock.rdat", "stock_000.rdat", "asap3.rep"])
def test_results_beside_the_input_are_read(write, name):
    source = write({"stock.dat": foreign_files.asap(), name: foreign_files.asap_results(name[-4:].lower())})
    for path in (source, source / name):
        results = convert.convert(path).results
        np.testing.assert_allclose([results.ssb, results.recruits, results.f], foreign_files.ASAP_SERIES, rtol=1e-5)
        assert (results.file, results.points) == (name, {"ssb0": 9000.0, "f_spr": 0.25})


def test_results_of_another_model_cost_the_import_nothing(write, tmp_path):
    source = write({"stock.dat": foreign_files.asap(use="1 1"), "stock.rep": foreign_files.asap_results(".rep")})
    draft = convert.convert(source)
    assert draft.results is None and any("stock.rep cannot be used" in note for note in draft.notes)
    convert.save(draft.files(), tmp_path / "out")
    assert check_import(tmp_path / "out" / "mse.toml", None)[0].unfished.is_sane
    with pytest.raises(InputError, match="expected the 2 that the input file uses"):
        convert.convert(source / "stock.rep")
    with pytest.raises(InputError, match=r"expected ASAP's input run\.dat"):
        convert.convert(write({"run.rep": ""}) / "run.rep")
