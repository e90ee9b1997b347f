"""What a TAC and catch data count, against Baranov's equation and equilibria in plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq, minimize_scalar

import mse
from mse.base.errors import InputError
from tests.support import CALM, SMALL, constant_catch, history, outcome, perfect, scenario

M = 0.3
WEIGHT, MATURITY = (np.array(SMALL["population"][name]) for name in ("weight", "maturity"))
SELECTIVITY = np.array(SMALL["fleets"]["trawl"]["selectivity"])
RETENTION = np.array([0, 0.3, 0.7, 0.9, 1, 1, 1, 1])
DYING = 0.4
DISCARDS = {
    "fleets.trawl.retention": RETENTION.tolist(),
    "fleets.trawl.discard_mortality": DYING,
    "fleets.trawl.discard_weight": (0.7 * WEIGHT).tolist(),
}
DEAD = SELECTIVITY * (RETENTION + (1 - RETENTION) * DYING)
MEASURES = [
    {"counts": counts, "unit": unit}
    for counts in ("landings", "dead_catch", "all_catch")
    for unit in ("weight", "numbers")
]
by_measure = pytest.mark.parametrize("measure", MEASURES, ids=lambda measure: "-".join(measure.values()))


def per_fish(counts, unit="weight", weight=WEIGHT):
    discarded = (1 - RETENTION) * {"landings": 0, "dead_catch": DYING, "all_catch": 1}[counts]
    return SELECTIVITY * ((RETENTION + 0.7 * discarded) * weight if unit == "weight" else RETENTION + discarded)


def baranov(numbers, f, amount):
    f = np.asarray(f)[..., None]
    z = M + f * DEAD
    return numbers * f / z * -np.expm1(-z) * amount


def per_recruit(f, amount):
    """Yield and SSB."""
    z = M + f * DEAD
    alive = np.exp(z - z.cumsum())
    alive[-1] /= -np.expm1(-z[-1])
    return baranov(alive, f, amount).sum(), alive @ (WEIGHT * MATURITY)


def sustained(f, amount):
    (catch, ssb), unfished = per_recruit(f, amount), per_recruit(0, amount)[1]
    return catch * 1000 * (4 * 0.7 * ssb - 0.3 * unfished) / (2.5 * ssb)


def peak(function, highest=1.5):
    return minimize_scalar(lambda f: -function(f), bounds=(0, highest), options={"xatol": 1e-9}).x


@by_measure
def test_a_tac_is_taken_in_its_measure_and_the_parts_are_stored(measure):
    found = outcome(constant_catch(120), DISCARDS, {"tac": measure, "run.keep": ["at_age"]})
    numbers, f = found["numbers"][:, :, 0, 0], found["f"][..., 0]
    assert_allclose(found["catch"], 120)
    assert_allclose(baranov(numbers, f, per_fish(**measure)).sum(axis=2), 120)
    assert_allclose(found["catch_at_age"][:, :, 0, 0], baranov(numbers, f, per_fish(measure["counts"], "numbers")))
    landings = found.get("landings", found["catch"])[..., 0]
    assert_allclose(landings, baranov(numbers, f, per_fish("landings")).sum(axis=2))
    assert_allclose(landings + found["discards"][..., 0], baranov(numbers, f, per_fish("all_catch")).sum(axis=2))


@by_measure
def test_data_and_history_count_what_the_fleet_says_whatever_the_tac(measure):
    fleet = {"data": measure, "history_catch": 90, "catch": {"cv": 1e-12}, "catch_at_age": {"cv": 1e-12}}
    changes = {"fleets.trawl": fleet, "tac.counts": "dead_catch", "run.keep": ["at_age", "data"]}
    found = outcome(constant_catch("last_tac"), DISCARDS, changes)
    numbers, f = found["history_numbers"][:, :, 0, 0], found["history_f"][..., 0]
    assert_allclose(baranov(numbers, f, per_fish(**measure)).sum(axis=2), 90)
    assert_allclose(found["history_observed_catch"], 90)
    at_age = baranov(numbers, f, per_fish(measure["counts"], "numbers"))
    assert_allclose(found["history_observed_catch_at_age"][:, :, 0], at_age)
    assert_allclose(found["tac"][:, 0, 0], baranov(numbers, f, per_fish("dead_catch"))[:, -1].sum(axis=1))


@by_measure
@pytest.mark.parametrize("maximise", [None, "landings"])
def test_reference_points_follow_what_is_counted_and_maximised(measure, maximise):
    changes = {"tac": measure, "population.f_ages": [2, 4], "run.keep": ["per_recruit"]}
    changes |= {"reference_points.maximise": maximise} if maximise else {}
    found = history(scenario(DISCARDS, changes), [0]).outputs
    amount, mean = per_fish(maximise) if maximise else per_fish(**measure), DEAD[1:4].mean()
    f_msy = peak(lambda f: sustained(f, amount))
    assert_allclose(found["f_msy"], f_msy * mean, rtol=1e-6)
    assert_allclose(found["msy"], sustained(f_msy, per_fish(**measure)), rtol=1e-6)

    def slope(f):
        return per_recruit(f + 1e-20j, amount)[0].imag / 1e-20

    assert_allclose(found["f_01"], brentq(lambda f: slope(f) - slope(0) / 10, 0, 3) * mean, rtol=1e-7)
    assert_allclose(found["f_max"], brentq(slope, 0, 3) * mean if slope(3) < 0 else np.nan, rtol=1e-7)


def test_discards_in_reference_points_take_the_weights_of_the_biology_years():
    heavier = {"by": "year", "2001": (0.7 * WEIGHT).tolist(), "2020": (2.1 * WEIGHT).tolist()}
    changes = {"fleets.trawl.discard_weight": heavier, "tac.counts": "all_catch"}
    found = history(scenario(DISCARDS, changes, {"reference_points.biology_years": [2001, 2010]}), [0]).outputs
    assert_allclose(found["f_msy"], peak(lambda f: sustained(f, per_fish("all_catch"))), rtol=1e-6)


def test_pollack_has_the_published_reference_points(reference):
    folder = reference("ices") / "rfb_pollack"
    at_age = np.genfromtxt(folder / "at_age.csv", delimiter=",", names=True)
    rows = [line.split(",") for line in (folder / "expected_reference_points.csv").read_text().splitlines()[1:]]
    stored = {row[0].strip('"'): float(row[1]) for row in rows}
    columns = {"natural_mortality": "m", "weight": "stock_wt", "maturity": "mat"}
    columns |= {"m_before_spawning": "m_spwn", "f_before_spawning": "harvest_spwn"}
    population = {key: at_age[column].tolist() for key, column in columns.items()}
    base = {
        "format": 1,
        "run": {"keep": ["per_recruit"]},
        "population": population | {"years": [1, 2], "ages": [1, 16], "f_ages": [1, 6]},
        "recruitment": {"alpha": 1.175969 / 90.909091, "beta": 1 / 90.909091},
        "fleets": {"all": {"selectivity": at_age["sel"].tolist(), "history_f": 0.1}},
    }
    found = history(scenario(base=base), [0]).outputs
    for ours, theirs in {"f_01": "f0.1", "f_max": "fmax", "f_msy": "msy", "f_crash": "crash"}.items():
        assert found[ours].item() == pytest.approx(stored[theirs], rel=1e-4)


@pytest.mark.parametrize("name", ["f_01", "f_max"])
def test_a_rule_gets_the_f_of_a_level(name):
    changes = {"run.keep": ["per_recruit"], "tac.counts": "dead_catch"}
    found = outcome(perfect({"type": "constant_f", "f": f"0.5 * {name}"}), DISCARDS, changes)
    assert_allclose(found["f"][:, 3], 0.5 * found[name])


@pytest.mark.parametrize("counts", ["landings", "dead_catch"])
def test_a_fleet_that_lands_nothing_shares_a_tac_only_if_discards_count(counts):
    shrimp = {"selectivity": [1, 0.5, 0, 0, 0, 0, 0, 0], "retention": 0, "history_f": 0.1}
    found = outcome(perfect({"type": "constant_f", "f": 0.15}), CALM, {"fleets.shrimp": shrimp, "tac.counts": counts})
    assert_allclose(found["f"], np.broadcast_to([0.1, 0.05], found["f"].shape))
    assert_allclose(found["catch"][..., 1], found["discards"][..., 1] * (counts == "dead_catch"))
    assert_allclose(found["catch"].sum(axis=2), found["tac"][..., 0])


def test_forty_ten_cuts_dead_catch():
    rule = {"type": "forty_ten", "f": 0.3, "buffer": 0.9, "limit": 200, "trigger": 5000}
    found = outcome(perfect(rule), DISCARDS, {"tac.counts": "dead_catch", "run.keep": ["at_age"]})
    numbers, ssb = found["numbers"][:, :, 0, 0], found["ssb"][..., 0]
    abc = 0.9 * baranov(numbers, 0.3, per_fish("dead_catch")).sum(axis=2)
    taken = baranov(numbers, found["f"][..., 0], per_fish("dead_catch")).sum(axis=2)
    assert_allclose(taken, abc * 5000 / ssb * (ssb - 200) / 4800)


def test_a_rule_for_dead_catch_warns_of_a_tac_on_landings_with_the_ratio():
    with pytest.warns(UserWarning, match="tier_3 is a rule for dead catch") as caught:
        found = outcome(perfect("tier_3"), CALM, DISCARDS, {"run.keep": ["at_age"]})
    numbers = found["history_numbers"][0, -1, 0, 0]
    landed, dead = (baranov(numbers, 0.2, per_fish(counts)).sum() for counts in ("landings", "dead_catch"))
    assert f"about {landed / dead:.2f} times" in str(caught[0].message)


@pytest.mark.parametrize("counts", ["dead_catch", "all_catch"])
def test_lengths_with_discards_are_sampled_and_fitted_alike(counts):
    def logistic(at50):
        return {"curve": "logistic", "of": "length", "at50": at50, "at95": at50 + 15}

    sizes = {"growth": {"linf": 80, "k": 0.3}, "length_cv": 0.1, "length_bins": {"first": 10, "last": 90, "width": 5}}
    fleet = {"selectivity": logistic(30), "retention": logistic(45), "discard_mortality": DYING, "catch": {"cv": 1e-9}}
    fleet |= {"data": {"counts": counts, "unit": "numbers"}, "lengths": {"sample_size": 10**9}}
    assume = {
        "recruitment": {"sigma": 0.3, "bias_correction": "none"},
        "surveys": {"acoustic": {"index": {"cv": 0.02}}},
    }
    assume["fleets"] = {"trawl": {"lengths": {"sample_size": 2000}, "catch": {"cv": 0.01}}}
    changes = {"population": sizes, "fleets.trawl": fleet, "surveys.acoustic.index.cv": 1e-9, "run.keep": ["data"]}
    changes["estimators.it"] = {"method": "catch_at_age", "assume": assume}
    found = outcome({"estimator": "it", "rule": {"type": "constant_f", "f": 0.15}}, CALM, changes, replicates=[0])
    assert_allclose(found["f"], 0.15, rtol=0.002)

    def shares(part):
        other = outcome(constant_catch(1), CALM, changes, {"fleets.trawl.data.counts": part}, replicates=[0])
        return other["history_observed_lengths"][0, -1, 0, 0] / 1e9

    kept = 1 / (1 + 19 ** ((45 - np.arange(12.5, 95, 5)) / 15))
    expected = shares("landings") / kept * (kept + (1 - kept) * (DYING if counts == "dead_catch" else 1))
    assert_allclose(shares(counts), expected / expected.sum(), atol=5e-4)


def test_a_report_draws_a_rule_at_f_01_that_the_cube_lacks(tmp_path):
    changes = {"procedures.it": perfect({"type": "hockey_stick", "f": "f_01"}), "tac.unit": "numbers"}
    mse.report(mse.run(scenario(changes), None, jobs=1), tmp_path / "report.html")
    assert "(fish)" in (tmp_path / "report.html").read_text()


def test_the_cube_says_what_it_counts_and_metrics_find_landings():
    line = {"history_f": 0.05, "data": {"counts": "all_catch", "unit": "numbers"}}
    common = {"fleets.line": line, "procedures.it": constant_catch(100), "run.keep": ["data"]}
    common["metrics.landed"] = {"of": "landings", "over_replicates": "mean"}
    cube = mse.run(scenario(DISCARDS, common, {"tac": {"counts": "dead_catch", "unit": "numbers"}}), None, jobs=1)
    units = {name: cube[name].attrs["units"] for name in ("catch", "tac", "msy", "landings", "observed_catch")}
    assert list(units.values()) == ["fish", "fish", "fish", "t", "t (trawl), fish (line)"]
    assert cube["catch"].attrs["long_name"].startswith("dead catch") and cube.attrs["tac_counts"] == "dead_catch"
    plain = mse.run(scenario(DISCARDS, common), None, jobs=1)
    assert "landings" not in plain
    for result, landed in ((cube, cube["landings"].sum("fleet").mean().item()), (plain, 100)):
        table = mse.decision_table(result)
        assert table[table["metric"] == "landed"]["value"].iloc[0] == pytest.approx(landed)


NUMBERS = {"tac.unit": "numbers"}
LINE = {"fleets.line": {"history_f": 0.05, "data": {"unit": "numbers"}}}
FITTED = {"procedures.it": {"estimator": "it", "rule": "constant_f"}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (NUMBERS | {"procedures.it": perfect({"type": "sixty_forty", "harvest_rate": 0.1})}, "share of biomass"),
        (NUMBERS | {"procedures.it": perfect("constant_f", cap="0.1 * ssb")}, "cap: found a multiple of ssb"),
        (NUMBERS | {"future.outside_tac.a.ssb_range": [0.1, 0.2]}, "shares of SSB"),
        (LINE | FITTED | {"estimators.it": {"method": "production"}}, "line.data: found catch in numbers"),
        (
            LINE | FITTED | {"estimators.it": {"method": "catch_at_age", "pool": {"all": ["trawl", "line"]}}},
            "be summed",
        ),
        (DISCARDS | FITTED | {"tac.counts": "all_catch", "estimators.it.method": "production"}, "expected all catch"),
        (
            FITTED | {"estimators.it.method": "catch_at_age", "estimators.it.assume.tac.unit": "numbers"},
            "knows what the TAC",
        ),
        (NUMBERS | {"procedures.it.rule": {"type": "index_ratio", "reference_years": [2010, 2015]}}, "catch data"),
        ({"metrics.high.when": "f > f_01", "procedures.it.rule": "no_fishing"}, "metrics.high: .*per_recruit"),
        ({"oms": {"a": {}, "b": {"tac": {"counts": "all_catch"}}}}, "measure of the TAC all catch, expected landings"),
    ],
)
def test_measures_that_do_not_go_together_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        history(scenario(changes), [0])


def test_a_fleets_tables_may_end_with_its_catch(tmp_path):
    def table(name, last, empty=""):
        rows = [f"{year},{age},{0.5 + (year - 2000) / 100}" for year in range(2001, last + 1) for age in range(1, 9)]
        (tmp_path / name).write_text("\n".join(["year,age,value", *rows, *(f"2020,{age},NA" for age in empty)]))
        return name

    fleet = {"weight": table("a.csv", 2019), "retention": table("b.csv", 2019, "12345678")}
    model = history(
        scenario({"fleets.trawl": fleet | {"catch_at_age": {"observed": "a.csv", "sd": 0.2}}}, folder=tmp_path)
    ).system.model
    for quantity in (model.fleets[0].weight, model.fleets[0].retention):
        assert_allclose(model.evaluate(quantity)[0, 18:], 0.69)
    with pytest.raises(InputError, match="2020 is missing"):
        scenario(
            {"fleets.trawl": fleet | {"catch_at_age": {"observed": table("c.csv", 2020), "sd": 0.2}}}, folder=tmp_path
        )
