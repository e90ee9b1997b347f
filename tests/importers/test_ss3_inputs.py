"""The input files of an invented Stock Synthesis model: each option becomes the same model, or is refused by name."""

import random
import tomllib

import numpy as np
import pytest
from scipy import stats

import mse
from mse.base.errors import InputError
from mse.importers import convert
from tests.importers import foreign_files, ss3_inputs
from tests.importers.ss3_inputs import AGES, EDGES, MIDDLES, YEARS, end_of_list, files, line, logistic, truth
from tests.importers.test_import_damage import damaged, outcome

pytestmark = pytest.mark.filterwarnings("ignore:.*risk3")
SHORT = {"timing": ""}
RETENTION = line(10, 60, 25) + line(0.1, 20, 3) + line(-10, 10, 2) + line(-5, 5, 4)


def in_blocks(effect):
    return f"0 0 0 0 0 1 {effect}"


def document(folder, name="assessment.toml"):
    return tomllib.loads((folder / name).read_text())


@pytest.fixture
def held(imported):
    """The model at its starts."""

    def fit(**changes):
        folder = imported(files(**changes))
        (folder / "held.toml").write_text(
            'format = 1\nbase = "assessment.toml"\nassessment.parameters."*".estimate = false'
        )
        return mse.fit(folder / "held.toml")

    return fit


def mortality(fit, year=2001):
    """(sex, age but the last two), from the survivors."""
    before, after = (fit.numbers.sel(year=y).values[0] for y in (year, year + 1))
    return np.log(before[:, :-2] / after[:, 1:-1]) - fit.f_at_age.sel(year=year).values[0, :, :-2]


def test_the_import_finds_the_truth_and_refits_it_in_the_loop(imported):
    folder = imported(files())
    fit = mse.fit(folder / "assessment.toml")
    assert fit.attrs["status"] == "converged"
    np.testing.assert_allclose(fit.ssb, truth().ssb, rtol=1e-3)
    assert fit.catchability[0].item() == pytest.approx(ss3_inputs.Q, rel=1e-3)
    for estimator in ("refit", "growth_held"):
        changes = {"run.future_years": 3, "run.keep": ["data"], "procedures.ramp.estimator": estimator}
        cube = mse.run(folder / "mse.toml", replicates=2, procedures=["ramp"], jobs=1, progress=False, set=changes)
        assert (cube.fit_status == 0).all()
    assert document(folder)["surveys"]["Survey"]["index"]["every"] == 2


@pytest.mark.parametrize(("effect", "expected"), [(0, 30 * np.exp([0.1, 0.2])), (1, [30.1, 30.2]), (3, [30.1, 30.3])])
def test_blocks(held, effect, expected):
    curve = line(15, 60, 30, 2, timing=in_blocks(effect)) + line(1, 30, 12, 2)
    fit = held(trawl_curve=curve, varying_curves=line(-1, 1, 0.1, 3, **SHORT) + line(-1, 1, 0.2, 3, **SHORT))
    found = fit.selectivity_at_length.sel(source="Trawl", year=[2005, 2006, 2020], sex="male")
    np.testing.assert_allclose(found, [logistic(MIDDLES, at50, 12) for at50 in (30, *expected)], rtol=1e-9)


def test_lines_that_the_file_leaves_to_be_generated(imported):
    curve = line(15, 60, 30, 2, timing=in_blocks(1)) + line(1, 30, 12, 2, timing="0 1 2005 2015 4 0 0")
    written = document(imported(files(trawl_curve=curve, generation="0 0 0 0 0")))
    entry = written["assessment"]["parameters"]["fleets.Trawl.selectivity.at50.blocks.2006-2010"]
    assert entry["bounds"] == [-15, 30] and entry["prior"] == {"distribution": "normal", "mean": 0, "sd": 11.25}
    deviations = written["fleets"]["Trawl"]["selectivity"]["width"]["deviations"]
    assert deviations == {"years": [2005, 2015], "sd": 0.5, "effect": "multiply"}


@pytest.mark.parametrize(
    ("changes", "female", "male"),
    [
        ({"male_mortality": line(0.05, 1, 0.4)}, 0.3, 0.4),
        ({"offsets": 2, "male_mortality": line(-1, 1, 0.2, 3)}, 0.3, 0.3 * np.exp(0.2)),
        (
            {
                "mortality_type": "1 2 1 5",
                "mortality": line(0.1, 1, 0.5, 2) + line(0.1, 1, 0.3),
                "male_mortality": 2 * line(0, 1, 0),
            },
            np.interp(AGES[:-2], [1, 5], [0.5, 0.3]),
            np.interp(AGES[:-2], [1, 5], [0.5, 0.3]),
        ),
        (
            {
                "offsets": 3,
                "mortality_type": "1 2 1 5",
                "mortality": line(0.1, 1, 0.5) + line(-1, 1, -0.5, 2),
                "male_mortality": line(-1, 1, 0.1) + line(-1, 1, 0),
                "growth": lambda text: text.replace(
                    "0.5 0.1 0 0 0 -1 0 0 0 0 0 0 0\n0.01 0.5 0.1", "0.5 0.1 0 0 0 -1 0 0 0 0 0 0 0\n-1 1 0"
                ),
            },
            np.interp(AGES[:-2], [1, 5], [0.5, 0.5 * np.exp(-0.5)]),
            0.5 * np.exp(0.1),
        ),
        (
            {
                "mortality_type": "3\n" + "0.6 0.5 0.4 0.3 0.3 0.3 0.3 0.3 0.3\n" + "0.4 " * 9,
                "mortality": "",
                "male_mortality": "",
            },
            [0.6, 0.5, 0.4, 0.3, 0.3, 0.3, 0.3],
            0.4,
        ),
    ],
)
def test_natural_mortality(held, changes, female, male):
    found = mortality(held(**changes))
    np.testing.assert_allclose(found[0], female, rtol=1e-6)
    np.testing.assert_allclose(found[1], male, rtol=1e-6)


WEIGHT, MATURE = 1e-5 * MIDDLES**3, 1 / (1 + np.exp(-0.25 * (MIDDLES - 35)))
BY_AGE = np.linspace(0.2, 1, len(AGES))


@pytest.mark.parametrize(
    ("changes", "by_length", "by_age"),
    [
        (
            {"maturity_option": 2, "maturity": line(0, 9, 3) + line(-3, 0, -1)},
            WEIGHT,
            (AGES > 0) / (1 + np.exp(3 - AGES)),
        ),
        ({"maturity_option": f"3 {' '.join(map(str, BY_AGE * (AGES > 0)))}"}, WEIGHT, BY_AGE * (AGES > 0)),
        ({"maturity_option": f"4 {' '.join(map(str, 5 * AGES))}"}, np.ones(len(MIDDLES)), 5 * AGES),
        ({"maturity_option": f"6 {' '.join(map(str, EDGES / 70))}"}, WEIGHT * EDGES / 70, AGES > 0),
        ({"fecundity": line(0, 3, 2) + line(0, 3, 0.5)}, MATURE * WEIGHT * (2 + 0.5 * WEIGHT), AGES > 0),
        ({"fecundity_option": 3, "fecundity": line(0, 3, 2) + line(0, 3, 1.2)}, MATURE * 2 * WEIGHT**1.2, AGES > 0),
        ({"fecundity_option": 4, "fecundity": line(0, 3, 2) + line(0, 3, 0.1)}, MATURE * (2 + 0.1 * MIDDLES), AGES > 0),
    ],
)
def test_spawning_output(held, changes, by_length, by_age):
    growth = line(5, 30, 15) + line(40, 90, 60) + line(0.05, 1, 0.3) + 2 * line(0.01, 0.5, 0.1)
    fit = held(growth=growth, **changes)
    expected = fit.numbers.sel(year=2010, sex="female").values[0] @ (ss3_inputs.key(0) @ by_length * by_age)
    assert fit.ssb.sel(year=2010).item() == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("sexes", "share"), [(1, 2.0), (-1, 1.0)])
def test_one_sex(imported, sexes, share):
    def females(width):
        return lambda rows: "".join(" ".join(row.split()[:width]) + "\n" for row in rows.splitlines())

    without_males = dict.fromkeys(("male_mortality", "male_growth", "male_weight"), "")
    samples = {"lengths": females(19), "end_of_lengths": females(19), "ages": females(18), "end_of_ages": females(18)}
    fit = mse.fit(imported(files(sexes=sexes, **without_males, **samples)) / "assessment.toml")
    np.testing.assert_allclose(fit.ssb, share * np.array(truth().ssb), rtol=2e-3)


def test_a_fixed_curve_stays_fixed_and_a_mirror_shares_its_parameters(imported):
    survey = {
        "by_length": "1 0 0 0\n15 0 0 1",
        "by_age": "11 0 0 0\n15 0 0 1",
        "survey_curve": line(0, 8, 1) + line(0, 8, 6),
    }
    folder = imported(files(trawl_curve=line(15, 60, 30, 2) + line(1, 30, 12), **survey))
    fit = mse.fit(folder / "assessment.toml")
    assert [name for name in fit.parameter.values if "selectivity" in name] == ["fleets.Trawl.selectivity.at50"]
    np.testing.assert_array_equal(*fit.selectivity_at_length.sel(year=2010, sex="male"))
    assert document(folder)["surveys"]["Survey"]["selected_ages"] == [1, 6]


def test_steps_from_age_to_age(imported):
    steps = [line(-1002, 3, -1000), line(-1, 1, 0), line(-5, 9, 1, 2), line(-1000, 9, -999), line(-5, 9, -0.1)]
    fit = mse.fit(imported(files(by_age="0 0 0 0\n17 0 0 4", survey_curve="".join(steps))) / "assessment.toml")
    step = fit.estimate.sel(parameter="surveys.Survey.selectivity.values[2]").item()
    expected = np.r_[0, np.exp([-2 * step, -step, 0, *[-0.1] * 5])]
    np.testing.assert_allclose(fit.selectivity.sel(source="Survey", year=2010, sex="male"), expected, rtol=1e-9)


def test_steps_that_wander_are_fitted(imported):
    steps = line(-1, 1, 0) + line(-5, 9, 1, 2, timing="0 2 2010 2020 4 0 0") + 2 * line(-5, 9, 0.3, 2)
    varying = line(0, 2, 0.2, **SHORT) + line(-1, 1, 0, **SHORT)
    folder = imported(files(by_age="0 0 0 0\n17 0 0 3", survey_curve=steps, varying_curves=varying))
    fit = mse.fit(folder / "assessment.toml")
    assert fit.attrs["status"] == "converged"
    assert "surveys.Survey.selectivity.values[1].deviations[2020]" in fit.parameter


def test_offsets_between_sexes(held):
    offsets = line(-9, 9, 3, 3) + line(-9, 9, -2) + line(0, 2, 0.8, 3)
    fit = held(by_length="1 0 4 0\n0 0 0 0", trawl_curve=lambda curve: curve + offsets)
    expected = [0.8 * logistic(MIDDLES, 33, 10), logistic(MIDDLES, 30, 12)]
    np.testing.assert_allclose(fit.selectivity_at_length.sel(source="Trawl", year=2010), expected, rtol=1e-9)


def test_offsets_from_young_to_old_and_from_females_to_males(imported):
    zero = line(-1, 1, 0)
    growth = line(-10, 30, 15, 3) + line(40, 90, 55, 3) + line(0.05, 1, 0.35, 3) + line(0.01, 0.5, 0.15, 3) + zero
    males = zero + line(-20, 60, 0.1, 3, "0 1 6") + line(-1, 1, 0.1, 3) + 2 * zero
    folder = imported(files(offsets=3, growth=growth, male_growth=males))
    fit = mse.fit(folder / "assessment.toml")
    assert fit.attrs["status"] == "converged"
    np.testing.assert_allclose(fit.ssb, truth().ssb, rtol=0.01)
    changes = {"run.future_years": 2, "procedures.ramp.estimator": "growth_held"}
    cube = mse.run(folder / "mse.toml", replicates=1, procedures=["ramp"], progress=False, set=changes)
    assert (cube.fit_status == 0).all()


def test_discards_a_catch_rate_and_samples_of_other_fish(imported):
    dying = line(0, 50, 30) + line(0, 9, 5) + line(0, 1, 0.4) + line(0, 1, 0)
    changes = {
        "by_length": "1 2 0 0\n0 0 0 0",
        "trawl_curve": lambda curve: curve + RETENTION + dying,
        "discards": "1\n1 2 -1\n2019 7 1 0.2 0.05\n2020 7 1 0.25 0.05\n" + end_of_list(5),
        "mean_sizes": "1 30\n2020 7 1 1 2 0.5 0.3\n2020 7 1 2 1 45 0.1\n" + end_of_list(7),
        "index": lambda rows: rows + "2018 7 1 30 0.3\n2019 7 1 33 0.3\n2020 7 1 37 0.3\n",
        "q_settings": "2 1 0 0 0 1\n1 3 0 1 0 0",
        "q": line(-9, 5, -3, 1) + line(-1, 1, -0.2) + line(0, 1, 0.1) + line(-5, 5, 0),
        "lengths": lambda rows: (
            rows + "".join(row.replace(" 3 0 100", " 0 1 20") for row in rows.splitlines(True)[-2:])
        ),
    }
    folder = imported(files(**changes))
    written = document(folder)
    trawl, cpue = written["fleets"]["Trawl"], written["surveys"]["Trawl_cpue"]
    np.testing.assert_allclose(trawl["discard_mortality"]["values"], 1 - 0.6 / (1 + np.exp((30 - MIDDLES) / 5)))
    assert trawl["retention"]["at50"] == {"base": 25, "male_offset": 4}
    assert (trawl["lengths"]["fish"], trawl["samples"]["discards_unsexed"]["lengths"]["fish"]) == (
        "all_catch",
        "discards",
    )
    assert (cpue["index"]["catch_rate_of"], cpue["power"], cpue["index"]["added_sd"]) == ("Trawl", 0.8, 0.1)
    cube = mse.run(folder / "mse.toml", replicates=1, procedures=["ramp"], progress=False, set={"run.future_years": 2})
    assert (cube.fit_status == 0).all()


@pytest.mark.parametrize(("link", "offset"), [(2, ""), (4, line(-5, 5, 0.4)), (4, line(-5, 5, 0.1, 2))])
def test_a_mirrored_q(imported, link, offset):
    changes = {
        "index": lambda rows: rows + "2018 7 1 300 0.3\n2019 7 1 330 0.3\n",
        "q_settings": f"1 1 0 0 0 0\n2 {link} 1 0 0 0",
        "q": line(-5, 5, -1, 1) + line(-5, 5, 0) + offset,
    }
    fit = mse.fit(imported(files(**changes)) / "assessment.toml")
    ratio = (fit.catchability.sel(survey="Survey") / fit.catchability.sel(survey="Trawl_cpue")).mean().item()
    estimate = fit.estimate.to_series().get("surveys.Survey.catchability.offset", 0.4 * bool(offset))
    assert np.log(ratio) == pytest.approx(estimate) and estimate != 0.1


def test_the_mirror_of_a_q_that_varies_is_refused(imported):
    changes = {
        "index": lambda rows: rows + "2018 7 1 300 0.3\n2019 7 1 330 0.3\n",
        "q_settings": "1 1 0 0 0 0\n2 2 1 0 0 0",
        "q": line(-5, 5, -1, 1, timing=in_blocks(2)) + line(-5, 5, 0) + 2 * line(-5, 5, 0, 1, **SHORT),
    }
    with pytest.raises(InputError, match="a q of Survey that mirrors one that floats, varies"):
        imported(files(**changes))


@pytest.mark.parametrize(("method", "low", "high"), [(1, 3, 4), (2, 3, 4), (3, 20, 25)])
def test_the_lengths_of_conditional_ages(imported, method, low, high):
    row = f"2020 7 2 1 0 1 {low} {high} 10 1 5 4" + " 0" * 15 + "\n"
    folder = imported(files(length_method=method, ages=lambda rows: rows + row))
    assert (folder / "Survey_ages_at_length.csv").read_text().splitlines()[1].startswith("2020,20,10,10,1,5,4,0")


def test_weights_of_data(held):
    plain, weighted = held(), held(lambdas="1 2 1 5 1\n1 2 1 2 1\n", adjustments="4 1 0.25\n")
    ratios = (weighted.nll / plain.nll).sel(component=["surveys.Survey.index", "fleets.Trawl.lengths"])
    np.testing.assert_allclose(ratios, [2, 0.25])


def test_rows_outside_the_likelihood_are_left_out(imported):
    rows = "-2019 7 2 9 0.2\n2017 7 -2 9 0.2\n2025 7 2 9 0.2\n"
    folder = imported(files(index=lambda given: given + rows, retrospective=-1, lambdas="5 2 1 0 1\n"))
    years = [int(row[:4]) for row in (folder / "Survey_index.csv").read_text().splitlines()[1:]]
    assert years == list(range(2002, 2019, 2)) and "ages" not in document(folder)["surveys"]["Survey"]
    assert "Left out: 13 rows of data" in (folder / "NOTES.md").read_text()


@pytest.mark.parametrize(
    ("prior", "term"),
    [
        ("0.25 0.1 6", lambda x: ((x - 0.25) / 0.1) ** 2 / 2),
        ("-1.2 0.4 3", lambda x: ((np.log(x) + 1.2) / 0.4) ** 2 / 2),
        ("-1.2 0.4 4", lambda x: ((np.log(x) + 1.2 + 0.08) / 0.4) ** 2 / 2),
        ("0 2 1", lambda x: -2 * np.log((x - 0.05) * (1 - x))),
        ("0.3 0.1 2", lambda x: -stats.beta.logpdf(x, 16.5 * 5 / 19, 16.5 * 14 / 19, 0.05, 0.95)),
    ],
)
def test_priors(held, prior, term):
    first, second = (held(mortality=line(0.05, 1, m, 2, prior)).nll.sel(component="priors") for m in (0.2, 0.35))
    assert (second - first).item() == pytest.approx(term(0.35) - term(0.2), abs=0.01)


@pytest.mark.parametrize(
    "changes",
    [
        {"f_method": "2 3 0.1 1 0", "catch": lambda rows: rows.replace(" 0.01\n", " 0.05\n")},
        {"f_method": "4 3\n1 0.1 99\n-9999 0 0\n4"},
        {"q_settings": "2 1 0 1 0 0", "q": line(-5, 5, -0.5, 1) + line(0, 1, 0.05)},
        {"bins": "3 14 10 15 20 25 30 35 40 45 50 55 60 65 70 75"},
        {"age_controls": "0.0001 1e-7 2 1 1 1 0.01", "survey_curve": lambda curve: curve + line(-5, 5, 3)},
        {"deviations": "2 1998 2018 2 1\n-9 3 0 4 1990 1995 2015 2020 -3 0 -5 5 0"},
        {
            "trawl": "1 -1 1 2 0",
            "catch": "".join(f"{y} 1 1 {x.sum()} 0.01\n" for y, x in zip(YEARS, truth().lengths, strict=True)),
        },
        {
            "forecast": "1 3 1\n-12345\n11 1 -4 0\n-9999 0 0 0\n"
            "1 0.4 0.1 -1\n2021 1\n-9999 0\n3 3 0 1 0 2030 0 0 0 0 1 2\n999"
        },
    ],
)
def test_other_ways_to_the_same_stock(imported, changes):
    fit = mse.fit(imported(files(**changes)) / "assessment.toml")
    assert fit.attrs["status"] == "converged"
    np.testing.assert_allclose(fit.ssb, truth().ssb, rtol=0.01)


def test_a_fished_start_in_another_regime(held):
    changes = {"catch": lambda rows: "-999 1 1 50 0.1\n" + rows, "start_f": line(0, 1, 0.1, 1, **SHORT)}
    fit = held(
        **changes,
        block_years="1 1 2000 2000",
        regime=line(-3, 3, 0, timing=in_blocks(1)),
        varying_recruitment=line(-3, 3, -0.4, 2, **SHORT),
    )
    z = 0.3 + 0.1 * fit.selectivity.sel(source="Trawl", year=2001, sex="male", age=0).item()
    assert fit.numbers.sel(year=2001, age=1).sum().item() == pytest.approx(np.exp(7.5 - 0.4 - z))
    assert fit.nll.sel(component="priors").item() == pytest.approx((0.4 / (0.4 / (1 / 0.3 - 0.5))) ** 2 / 2)
    assert "fleets.Trawl.start_catch" in fit.component


@pytest.mark.parametrize(("month", "lag"), [(1, 0), (4, 1)])
def test_ricker_and_the_month_of_spawning(held, month, lag):
    fit = held(curve=2, steepness=line(0, 5, 1.5), spawning_month=month)
    share = (fit.ssb.values[5:15] + 0.1) / fit.ssb0.item()
    np.testing.assert_allclose(
        fit.recruits[5 + lag : 15 + lag], np.exp(7.5) * share * np.exp(1.5 * (1 - share)), rtol=1e-5
    )


def test_weights_from_a_file(imported):
    rows = [(-2001, 1, 1, -2, 0.5 * AGES), (-2001, -1, 1, -1, AGES + 1), (-2001, -1, 2, -1, AGES + 2)]
    rows.append((2010, 1, 1, -2, AGES))
    text = "".join(
        f"{year} {season} {sex} 1 1 {fleet} {' '.join(map(str, x))}\n" for year, season, sex, fleet, x in rows
    )
    folder = imported(files(weights_file=1) | {"wtatage.ss": f"8\n{text}-9999"})
    fit = mse.fit(folder / "assessment.toml")
    females = fit.numbers.sel(sex="female", year=[2009, 2010, 2011]).values[:, 0]
    np.testing.assert_allclose(fit.ssb.sel(year=[2009, 2010, 2011]), females @ AGES * [0.5, 1, 0.5])


@pytest.mark.parametrize(
    ("changes", "file", "marker", "option"),
    [
        ({"seasons": "2 6 6"}, "stock.dat", "2 6 6", "2 seasons"),
        ({"tags": 1}, "stock.dat", "0 0 1 0 0", "tags"),
        ({"index_units": "34 0"}, "stock.dat", "2 34 0", r"units 34 \(depletion\)"),
        ({"index_units": "1 -1"}, "stock.dat", "2 1 -1", r"error type -1 \(normal\)"),
        ({"index": lambda rows: rows + "2003 -7 2 9 0.2\n"}, "stock.dat", "2003 -7", "a super-period"),
        ({"settlement": "1 7 1 0"}, "stock.ctl", "1 7 1 0", "settlement in month 7"),
        ({"f_method": "1 0.9"}, "stock.ctl", "1 0.9", "Pope"),
        ({"f_method": "4 3\n-9998 0 0\n4"}, "stock.ctl", "-9998", "details of F"),
        ({"curve": 8}, "stock.ctl", "8 0 0", "Shepherd"),
        ({"mortality_type": "2 4"}, "stock.ctl", "2 4\n", "type 2 of M .* only with the report"),
        ({"weight": line(0, 1, 2e-5, 2) + line(2, 4, 3)}, "stock.ctl", "0 1 2e-05", "an estimate of .* weight"),
        ({"by_age": "0 0 0 0\n16 0 0 0"}, "stock.ctl", "16 0 0 0", "estimates in age selectivity pattern 16"),
        (
            {"mortality": line(0.06, 1, 0.3, timing="101 0 0 0 0 0 0"), "varying_biology": line(-1, 1, 0, 3, **SHORT)},
            "stock.ctl",
            "0.06 1",
            "a link to the environment",
        ),
        ({"from_parameter_file": 1}, "starter.ss", "1 # values", "a parameter file"),
    ],
)
def test_a_refusal_names_the_file_the_line_and_the_option(write, changes, file, marker, option):
    texts = files(**changes)
    with pytest.raises(InputError, match=option) as caught:
        convert.convert(write(texts))
    number = 1 + ("\n" + texts[file]).partition("\n" + marker)[0].count("\n")
    assert caught.value.file.endswith(file) and caught.value.place == f"line {number}"


def test_a_refusal_lists_all_that_it_can_see(write):
    with pytest.raises(InputError, match=r"(?s)settlement in month 7.*Pope"):
        convert.convert(write(files(settlement="1 7 1 0", f_method="1 0.9")))


@pytest.mark.parametrize("name", files())
def test_a_file_that_is_cut_short(write, name):
    texts, folder = files(), write(files())
    lines = texts[name].splitlines(True)
    for count in range(1, len(lines), max(len(lines) // 12, 1)):
        (folder / name).write_text("".join(lines[:count]))
        with pytest.raises(InputError, match="cut short, expected") as caught:
            convert.convert(folder)
        assert caught.value.file.endswith(name) and caught.value.place == f"line {count}"


def test_a_missing_file_is_named(write):
    with pytest.raises(InputError, match=r"starter.ss: line 3: found no stock.ctl"):
        convert.convert(write(files() | {"stock.ctl": None}))


def test_a_report_of_another_model_is_imported_as_before(write):
    folder = write(files() | {"Report.sso": foreign_files.ss3().text})
    beside, alone = convert.convert(folder), convert.convert(folder, report_only=True)
    assert "not those of its run" in beside.notes[0] and beside.notes[1:] == alone.notes
    assert beside.files()["mse.toml"] == alone.files()["mse.toml"]
    assert "assessment.toml" in convert.convert(folder / "starter.ss").scenarios


@pytest.mark.filterwarnings("error")
def test_damage_gives_a_scenario_or_an_error_with_its_line(write):
    rng, texts, read = random.Random(20), files(), 0
    folder = write(texts)
    for _ in range(150):
        name = rng.choice([*texts, "stock.ctl", "stock.ctl", "stock.dat"])
        (folder / name).write_text(damaged(texts[name], rng), encoding="utf-8")
        read += outcome(folder, folder / name) is not None
        (folder / name).write_text(texts[name])
    assert 15 < read < 120
