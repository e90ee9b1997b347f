"""Spawning potential from lengths, against a plain cohort, a closed form and the operating model."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import mse
from mse.assessment.fit_summary import summary
from mse.estimation.methods import build_method
from mse.observation.data import Data

EDGES = np.arange(0.0, 112, 2)
MIDDLES = EDGES[:-1] + 1
BIOLOGY = """format = 1
[population]
years = [2001, {last}]
ages = [0, 25]
natural_mortality = 0.3
growth = {{ linf = 80, k = 0.2, t0 = 0 }}
length_cv = 0.1
length_bins = {{ first = 0, last = 108, width = 2 }}
weight = {{ curve = "power", a = 1e-5, b = 3 }}
maturity = {{ curve = "logistic", of = "length", at50 = 45, at95 = 53 }}
"""
FISHERY = """
[run]
replicates = 4
future_years = 6
[recruitment]
r0 = 1000
steepness = 0.9
sigma = 0
[start]
fished = true
[fleets.line]
selectivity = { curve = "logistic", of = "length", at50 = 35, at95 = 45 }
history_f = 0.45
lengths.sample_size = 1000
[estimators.lengths]
method = "length_spr"
[procedures.target]
estimator = "lengths"
rule = "spr_target"
"""


def logistic(length, at50, at95):
    return 1 / (1 + 19 ** ((at50 - length) / (at95 - at50)))


def spread_at(age):
    mean = max(80 * (1 - np.exp(-0.2 * age)), 1e-9)
    return np.diff(np.r_[0, stats.norm.cdf(EDGES[1:-1], mean, 0.1 * mean), 1])


CAUGHT_AT, SPAWNING_AT = (np.array([spread_at(min(age, 25) + time) for age in range(150)]) for time in (0.5, 0.0))


def cohort(f_over_m, at50, at95):
    """The lengths of its catch, and its SPR."""
    selected = CAUGHT_AT * logistic(MIDDLES, at50, at95)
    z = 0.3 + 0.3 * f_over_m * selected.sum(axis=1)
    alive = np.exp(-np.r_[0, np.cumsum(z[:-1])])
    caught = (alive * -np.expm1(-z) / z) @ selected
    output = SPAWNING_AT @ (MIDDLES**3 * logistic(MIDDLES, 45, 53))
    return caught / caught.sum(), alive @ output / (np.exp(-0.3 * np.arange(150)) @ output)


def assessment(folder, samples):
    rows = [["year", *EDGES[:-1]], *([year, *counts] for year, counts in samples.items())]
    (folder / "lengths.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    rest = '[fleets.line]\nlengths = { observed = "lengths.csv", sample_size = 500 }\n'
    rest += '[assessment]\nmethod = "length_spr"'
    (folder / "fit.toml").write_text(BIOLOGY.format(last=2004) + rest)
    return folder / "fit.toml"


@pytest.fixture(scope="module")
def samples():
    rng = np.random.default_rng(0)
    return {2001: rng.multinomial(500, cohort(0.8, 30, 38)[0]), 2003: rng.multinomial(500, cohort(2, 35, 45)[0])}


@pytest.fixture
def real(tmp_path, samples):
    return assessment(tmp_path, samples)


@pytest.fixture
def fishery(tmp_path):
    (tmp_path / "mse.toml").write_text(BIOLOGY.format(last=2004) + FISHERY)
    return tmp_path / "mse.toml"


@pytest.mark.filterwarnings("error")
def test_estimates_and_errors_match_a_plain_cohort(real, samples):
    fit = mse.fit(real)
    assert fit.spr.isnull().values.tolist() == [False, True, False, True]
    for year, counts in samples.items():

        def nll(x, counts=counts):
            return -counts @ np.log(cohort(*x)[0] + 1e-12)

        best = optimize.minimize(nll, [1, 30, 40], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-10}).x
        own = fit.sel(year=year)
        np.testing.assert_allclose([own.f_over_m, own.length_at50, own.length_at95], best, rtol=1e-4)
        assert float(own.spr) == pytest.approx(cohort(*best)[1], rel=1e-4)
        np.testing.assert_allclose(own.predicted_lengths.squeeze(), cohort(*best)[0], atol=1e-5)
        steps = 1e-3 * np.eye(3)
        bends = [
            [nll(best + i + j) - nll(best + i - j) - nll(best - i + j) + nll(best - i - j) for i in steps]
            for j in steps
        ]
        slopes = optimize.approx_fprime(best, lambda x: cohort(*x)[1], 1e-6)
        assert float(own.spr_se) ** 2 == pytest.approx(slopes @ np.linalg.solve(np.array(bends) / 4e-6, slopes), 0.01)


def test_many_steps_give_beverton_and_holts_lengths(tmp_path):
    """With one length at each age and a knife edge, the share of the catch above L is a power of Linf - L."""
    above = (np.clip(80 - EDGES, 0, 50) / 50) ** ((0.3 + 0.45) / 0.2)
    path = assessment(tmp_path, {2001: -1e4 * np.diff(above)})
    fit = mse.fit(path, set={"assessment.steps": 12, "population.length_cv": 0.01}).sel(year=2001)

    def spawners(f):
        def at(age):
            length, fished = 80 * (1 - np.exp(-0.2 * age)), max(age - np.log(80 / 50) / 0.2, 0)
            return np.exp(-0.3 * age - f * fished) * length**3 * logistic(length, 45, 53)

        return integrate.quad(at, 0, 80)[0]

    assert (float(fit.f_over_m), float(fit.length_at50)) == pytest.approx((1.5, 30), rel=0.02)
    assert float(fit.spr) == pytest.approx(spawners(0.45) / spawners(0), rel=0.02)


def test_parameters_diagnostics_and_the_report(real, tmp_path):
    fixed = {"assessment.parameters": {"selectivity.at50": {"estimate": False, "start": 33}}, "assessment.jitters": 2}
    fit = mse.fit(real, tmp_path / "fit.nc", set=fixed, profile={"population.natural_mortality.times": [0.8, 1]})
    assert fit.length_at50.dropna("year").values.tolist() == pytest.approx([33, 33])
    lower_m = mse.fit(real, set={**fixed, "population.natural_mortality": 0.24})
    np.testing.assert_allclose(fit.profile_spr[0], [lower_m.spr, fit.spr], rtol=1e-4)
    assert "SPR 2003" in summary(fit)
    mse.report(tmp_path / "fit.nc", tmp_path / "fit.html")
    assert f"SPR in 2003 is {float(fit.spr[2]):.2f}"[:-1] in (tmp_path / "fit.html").read_text()


TWO_SEXES = {"population.sexes": 2, "population.growth.linf": {"by": "sex", "female": 80, "male": 65}}
TRUTHS = {
    "plain": {},
    "two sexes": {**TWO_SEXES, "fleets.line.lengths.by_sex": True},
    "males sampled": {**TWO_SEXES, "fleets.line.lengths.sex": "male"},
    "spawning late": {"population.spawning_time": 0.7, "population.f_ages": [2, 8]},
    "pooled bins": {"fleets.line.lengths.minus_group": 24, "fleets.line.lengths.plus_group": 66},
    "own bins": {"fleets.line.lengths.bins": {"first": 20, "last": 80, "width": 4}},
    "M by age": {"population.natural_mortality": np.linspace(0.5, 0.2, 26).tolist()},
}


@pytest.mark.parametrize("changes", TRUTHS.values(), ids=TRUTHS)
def test_a_vast_sample_gives_the_operating_models_spr(fishery, changes):
    found = mse.simtest(fishery, replicates=1, set={**changes, "fleets.line.lengths.sample_size": 1e8})
    assert found["quantity"].tolist() == ["spr"]
    assert found["mare"].item() < 0.2


@pytest.mark.parametrize("f", [0.15, 0.45, 0.9])
def test_the_truth_is_recovered_from_samples_of_300(fishery, f):
    changes = {"fleets.line.history_f": f, "fleets.line.lengths.sample_size": 300, "simtest.median": "pooled"}
    found = mse.simtest(fishery, replicates=100, jobs=1, set=changes).iloc[0]
    assert found["converged"] == 100
    assert abs(found["mre"]) < 5
    assert 90 < found["coverage"] < 99


@pytest.mark.filterwarnings("ignore:.*only a procedure")
def test_the_loop_averages_each_replicates_latest_samples(real, samples):
    loaded = mse.load(real, {"assessment.last": 2}).assessment()
    lengths = np.full((3, 4, 1, MIDDLES.size), np.nan)
    lengths[0, :3, 0] = samples[2003], samples[2001], samples[2003]
    lengths[1, 3, 0] = samples[2001]
    lengths[2, 0, 0] = np.eye(MIDDLES.size)[20]
    found = build_method(loaded.system, loaded.settings).estimate(
        Data(np.arange(2001, 2005), lengths={"line": lengths})
    )
    spr = mse.fit(real).spr.values
    assert found.status.tolist() == [0, 0, 3]
    np.testing.assert_allclose(found.values["spr"][:2], [np.nanmean(spr), spr[0]], rtol=1e-5)
    assert found.values["sample_year"][:2].tolist() == [2003, 2004]


def test_the_rule_answers_each_new_sample_once(fishery):
    changes = {
        "fleets.line.lengths": {"sample_size": 1e8, "every": 3},
        "procedures.target.rule": {"type": "spr_target", "gain": 0.5},
    }
    cube = mse.run(fishery, set=changes, jobs=1, progress=False).squeeze(drop=True).isel(replicate=0)
    first = float(cube.history_catch[-1]) * (1 + 0.5 * (cohort(1.5, 35, 45)[1] / 0.4 - 1))
    np.testing.assert_allclose(cube.tac[:3], first, rtol=1e-3)
    assert cube.tac[3] < cube.tac[2]
    assert cube.ssb_estimate.isnull().all() and (cube.fit_status == 0).all()


def test_effort_settles_where_spr_is_on_target(fishery):
    changes = {"fleets.line.lengths.sample_size": 1e7, "procedures.target.advises": "effort", "run.future_years": 70}
    cube = mse.run(fishery, replicates=1, set=changes, jobs=1, progress=False).squeeze(drop=True)
    assert cohort(float(cube.f[-1]) / 0.3, 35, 45)[1] == pytest.approx(0.4, abs=0.005)


def test_a_users_rule_reads_the_estimates(fishery):
    seen = []

    def rule(state):
        seen.append((state.spr, state.f_over_m, state.length_at50, state.length_at95))
        return state.last_tac

    changes = {"fleets.line.lengths.sample_size": 1e8, "procedures.target.rule": rule}
    mse.run(fishery, replicates=1, set=changes, jobs=1, progress=False)
    assert seen[0] == pytest.approx((cohort(1.5, 35, 45)[1], 1.5, 35, 45), rel=2e-3)
    with pytest.raises(mse.InputError, match='asks for spr, expected an estimator with method = "length_spr"'):
        mse.run(
            fishery, replicates=1, set={**changes, "procedures.target.estimator": "perfect"}, jobs=1, progress=False
        )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"procedures.target.rule": "ices"}, "which a length_spr estimator does not give"),
        ({"procedures.target.cap": "msy"}, "found msy"),
        ({"procedures.target.estimator": "perfect"}, "the rule reads SPR"),
        ({"procedures.target.estimator": False}, "the rule reads SPR"),
        ({"procedures.target.control": "f"}, "does not estimate the F"),
        ({"fleets.line.lengths": False}, "no fleet with `lengths`"),
        ({"estimators.lengths.source": "lime"}, "did you mean 'line'"),
        ({"estimators.lengths.parameters.f_over_n": {}}, "did you mean 'f_over_m'"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*no effect")
def test_an_impossible_procedure_names_the_cause(fishery, changes, words):
    with pytest.raises(mse.InputError, match=words):
        mse.run(fishery, set=changes, jobs=1, progress=False)


def test_an_impossible_fit_names_the_cause(real, tmp_path):
    with pytest.raises(mse.InputError, match="fits each year on its own"):
        mse.fit(real, retro=1)
    with pytest.raises(mse.InputError, match="no sample with fish in 4 bins"):
        mse.fit(assessment(tmp_path, {2001: np.eye(MIDDLES.size)[20]}))


@pytest.mark.filterwarnings("error")
def test_lengths_of_discards_are_passed_over_or_refused(fishery):
    observers = {
        "fleets.line.retention": 0.8,
        "fleets.line.samples.observers.lengths": {"fish": "discards", "sample_size": 50},
    }
    cube = mse.run(fishery, replicates=1, set=observers | {"estimators.lengths.source": "line"}, jobs=1, progress=False)
    assert mse.run(fishery, replicates=1, set=observers, jobs=1, progress=False).tac.equals(cube.tac)
    with pytest.raises(mse.InputError, match="found lengths of discards"):
        mse.run(fishery, set=observers | {"estimators.lengths.source": "line, set observers"}, jobs=1, progress=False)
