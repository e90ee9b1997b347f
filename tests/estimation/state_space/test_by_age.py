"""F by age, catch at age, correlated errors and several fleets, against a plain implementation."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from mse.base.errors import InputError
from mse.estimation.interface import FitStatus
from mse.estimation.state_space.method import StateSpace
from mse.observation.data import Data
from mse.population import schedule
from mse.population.step import fish
from tests import support
from tests.estimation.state_space.cases import by_name, edited
from tests.estimation.state_space.test_objective import assert_gradient

M = 0.3
WEIGHT = np.array([0.2, 0.6, 1.1, 1.6, 2.2])
MATURITY = np.array([0, 0.4, 1, 1, 1])
BASE = {
    "format": 1,
    "run": {"future_years": 1},
    "population": {
        "years": [2001, 2030],
        "ages": [1, 5],
        "natural_mortality": M,
        "weight": WEIGHT.tolist(),
        "maturity": MATURITY.tolist(),
        "m_before_spawning": 0.2,
        "f_before_spawning": [0, 0.1, 0.2, 0.3, 0.3],
        "survival_sd": 0.15,
    },
    "recruitment": {"curve": "mean", "r0": 1000, "sigma": 0.5, "bias_correction": "none"},
    "fleets": {"trawl": {"history_f": 0.3, "f_walk": {"sd": 0.2}, "catch_at_age": {"sd": 0.2}, "catch": {"weight": 0}}},
    "surveys": {"net": {"measures": "numbers", "time": 0.5, "index": {"by_age": True, "sd": 0.3}}},
    "estimators": {"it": {"method": "state_space", "first_year_ties": False}},
}
CATCH, INDEX, WALK = "fleets.trawl.catch_at_age", "surveys.net.index", "fleets.trawl.f_walk"
LINE = {
    "fleets.line": {
        "history_f": 0.1,
        "selected_ages": [3, 5],
        "f_walk": {"sd": 0.2, "groups": [[3, 4, 5]]},
        "catch_at_age": {"sd": 0.2},
        "catch": {"weight": 0},
    }
}
PLAIN_LINE = {"fleets.line": {"history_f": 0.1, "selectivity": [0, 0, 1, 1, 1], "catch": {"sd": 0.1}}}
MODELS = {
    "independent": {},
    "autoregressive": {
        f"{WALK}.correlation": "autoregressive",
        f"{WALK}.sd": [0.3, 0.2, 0.2, 0.1, 0.1],
        f"{CATCH}.correlation": "autoregressive",
        f"{INDEX}.correlation": "autoregressive",
        f"{INDEX}.rho": [0.2, 0.7, 0.4, 0.4, 0.4],
        "estimators.it.age_groups": {f"{INDEX}.rho": [[1], [2]]},
    },
    "equal": {f"{WALK}.correlation": "equal", f"{WALK}.groups": [[2, 4]], f"{INDEX}.correlation": "equal"},
    "unstructured": {f"{INDEX}.correlation": "unstructured", f"{WALK}.correlation": "unstructured"},
    "power, plus group and scale": {
        f"{INDEX}.plus_group": 3,
        "surveys.net.power": [0.8, 1, 1.2, 1, 1],
        f"{CATCH}.scaled_years": [2003, 2004],
        f"{CATCH}.scale": 1.2,
        "estimators.it.age_groups": {"surveys.net.power": [[1], [3]], f"{CATCH}.scale": [[1, 2]]},
    },
    "variance follows": {f"{INDEX}.variance_power": 1.8, f"{INDEX}.correlation": "autoregressive"},
    "catch with a plus group": {f"{CATCH}.plus_group": 4},
    "unfished age": {"fleets.trawl.selected_ages": [2, 5]},
    "exploitable and spawning": {
        "surveys.cpue": {"time": 0.5, "selectivity_of": "trawl", "index": {"sd": 0.2}},
        "surveys.eggs": {"measures": "ssb", "at_spawning": True, "index": {"sd": 0.2}},
    },
    "hockey stick": {"recruitment": {"curve": "hockey_stick", "r0": False, "alpha": 0.7, "beta": 1 / 1400}},
    "two fleets": LINE,
}


def method_for(*changes):
    loaded = support.scenario(*changes, base=BASE)
    estimator = loaded.estimator(loaded.om_names[0], "it")
    return StateSpace(estimator.system, estimator.settings)


def expected_values(system, log_n, log_f):
    """By series key (..., year, age or 1), and the survivors and SSB; from log F by fleet (..., year, age)."""
    model = system.model
    f = {fleet.name: np.exp(log_f[fleet.name]) * fleet.selected_ages for fleet in model.fleets}
    numbers, total_f = np.exp(log_n), sum(f.values())
    z = total_f + M
    ssb = numbers * np.exp(-0.2 * M - np.array([0, 0.1, 0.2, 0.3, 0.3]) * total_f) @ (WEIGHT * MATURITY)
    found = {"surveys.eggs.index": ssb[..., None]}
    share = f["trawl"] / f["trawl"].sum(axis=-1, keepdims=True)
    found["surveys.cpue.index"] = (share * numbers * np.exp(-z / 2) @ WEIGHT)[..., None]
    for series in system.series:
        if series.kind == "index_at_age":
            power = model.evaluate(model.surveys[0].power).ravel()
            found[series.key] = series.pooled(numbers * np.exp(-z / 2)) ** power
        elif series.kind.startswith("catch"):
            caught = numbers * f[series.source] / z * (1 - np.exp(-z))
            by_age = series.kind == "catch_at_age"
            scale = model.evaluate(series.scale).item() if by_age else 1
            found[series.key] = series.pooled(caught) / scale if by_age else (caught @ WEIGHT)[..., None]
    return found, numbers * np.exp(-z), ssb


def simulated(system, years, seed=0):
    """Data with independent errors from a stock whose F walks, and its SSB."""
    rng = np.random.default_rng(seed)
    groups = system.model.fleets[0].f_walk.groups
    log_f = {"trawl": np.log(0.3) + rng.normal(0, 0.15, (years, 5)).cumsum(axis=0)[:, groups]}
    log_f["line"] = np.log(0.1) + rng.normal(0, 0.15, (years, 1)).cumsum(axis=0) + np.log([1e-9, 1e-9, 1, 1, 1])
    log_n = np.tile(np.log(1000) - 0.5 * np.arange(5), (years, 1))
    for t in range(1, years):
        left = expected_values(system, log_n, log_f)[1][t - 1]
        log_n[t] = rng.normal(np.log([1000, *left[:3], left[3:].sum()]), [0.5] + [0.15] * 4)
    expected, _, ssb = expected_values(system, log_n, log_f)
    entries = []
    for series in system.series:
        values = expected[series.key] * np.exp(rng.normal(0, 0.2, expected[series.key].shape))
        if series.kind == "catch_bounds":
            values = expected[series.key] * [0.8, 1.3]
        entries.append((series.kind, series.source, values[None] if values.shape[1] > 1 else values.T))
    return Data.collect(system.model.axes.years[:years], iter(entries)), ssb


def with_gaps(data):
    for where in ((2, 1), (3, 0), (5, slice(1, 3)), 6):
        data = edited(data, "index_at_age", "net", where, np.nan)
    return edited(data, "catch_at_age", "trawl", (4, 2), 0.0)


def normal_nll(errors, sds, correlation):
    """Summed over years, with the NaNs of the first case left out. Errors and sds are (case, year, age)."""
    total = 0.0
    for t in range(errors.shape[1]):
        if (seen := np.isfinite(errors[0, t])).any():
            law = stats.multivariate_normal(cov=correlation[np.ix_(seen, seen)])
            sd = np.broadcast_to(sds, errors.shape)[:, t, seen]
            total += np.log(sd).sum(axis=1) - law.logpdf(errors[:, t, seen] / sd)
    return total


def plain_joint(system, data, states):
    """Of states (case, year, state), at the scenario's values."""
    model, log_n, rest = system.model, states[..., :5], states[..., 5:]
    total, log_f = 0.0, {}
    for fleet in model.fleets:
        walk = fleet.f_walk
        own, rest = np.split(rest, [walk.groups.max() + 1], axis=2)
        sds = np.broadcast_to(model.evaluate(walk.sd).ravel(), 5)[walk.correlation.ages]
        total += normal_nll(np.diff(own, axis=1), sds, walk.correlation.matrix({})[0])
        log_f[fleet.name] = own[..., walk.groups]
    expected, left, ssb = expected_values(system, log_n, log_f)
    hockey_stick = 0.7 * (ssb**-50 + 1400.0**-50) ** -0.02
    recruits = hockey_stick if model.recruitment.curve == "hockey_stick" else 1000 + 0 * ssb
    following = np.dstack([recruits, left[..., :3], left[..., 3:].sum(axis=2)])[:, :-1]
    total += normal_nll(log_n[:, 1:] - np.log(following), [0.5] + [0.15] * 4, np.eye(5))
    for series in (series for series in system.series if series.weight > 0):
        ages = getattr(series, "ages", [0])
        observed = data.of(series).reshape(len(data.years), -1)[:, ages]
        mean, sd = expected[series.key][..., ages], model.evaluate(series.error).item()
        if series.variance_power is not None:
            sd = np.sqrt(np.log1p(np.expm1(sd**2) * mean ** (1.8 - 2)))
        correlation = series.correlation.matrix({})[0] if len(ages) > 1 else np.eye(1)
        total += normal_nll(np.log(np.where(observed > 0, observed, np.nan) / mean), sd, correlation)
    return total


@pytest.mark.parametrize("name", MODELS)
def test_the_joint_and_its_mode_are_those_of_a_plain_implementation(name):
    method = method_for(MODELS[name])
    data = with_gaps(simulated(method.system, 9)[0])
    table = method.design.table
    fit = method.fit(data, fixed=table.by_name(table.start, table.estimated))
    mode = fit.state["states"]
    moves = 1e-5 * np.eye(mode.size).reshape(-1, *mode.shape)
    at_mode, *around = plain_joint(method.system, data, np.vstack([mode[None], mode + moves, mode - moves]))
    assert fit.objective - fit.nll["laplace"] == pytest.approx(at_mode, abs=1e-8)
    assert np.abs(np.subtract(*np.split(np.array(around), 2))).max() / 2e-5 < 1e-4


@pytest.mark.parametrize("name", MODELS)
def test_the_gradient_is_exact(name):
    method = method_for(MODELS[name])
    data = with_gaps(simulated(method.system, 9)[0])
    assert_gradient(method, edited(data, "index_at_age", "net", (7, 1), 0.0))


def test_correlation_matrices_have_their_closed_forms():
    def matrix(name):
        return next(one for one in method_for(MODELS[name]).system.series if one.key == INDEX).correlation.matrix({})[0]

    np.testing.assert_allclose(matrix("autoregressive")[0], np.cumprod([1, 0.2, 0.7, 0.4, 0.4]))
    np.testing.assert_allclose(matrix("autoregressive")[2], [0.14, 0.7, 1, 0.4, 0.16])
    np.testing.assert_allclose(matrix("equal"), 0.5 + 0.5 * np.eye(5))


@pytest.mark.parametrize(
    "changes", [*(MODELS[name] for name in ("equal", "power, plus group and scale", "unstructured")), LINE, PLAIN_LINE]
)
def test_the_operating_model_reproduces_the_fit_and_its_draws(changes):
    method = method_for(changes, {"population.f_ages": [2, 4]})
    data, ssb = simulated(method.system, 30)
    fit = method.fit(data)
    assert fit.status == FitStatus.CONVERGED
    normals = np.random.default_rng(0).normal(size=(3, method.draw_size(fit.state))) * [[0], [1], [1]]
    drawn = method.draw(data, fit.state, normals)
    model = method.system.model.with_values(drawn.values)
    for t in range(30):
        fishing = schedule.fishing(model, t)
        year = fish(model, drawn.numbers[:, t].copy(), schedule.life(model, t), fishing, drawn.f[:, t])
        np.testing.assert_allclose(year.ssb, drawn.ssb[:, t], rtol=1e-10)
        np.testing.assert_allclose(year.catch[0], fit.series["catch"][t], rtol=1e-10)
        assert (year.z[0] - M).ravel()[1:4].mean() == pytest.approx(fit.series["f"][t])
    own = method.system.model.with_values(fit.estimate.values)
    refit = StateSpace(replace(method.system, model=own), method.settings)
    for name in (name for name in fit.names if "rho" in name or "power" in name or "loadings" in name):
        assert refit.design.table.own(refit.design.table.start)[refit.design.table.positions[name]] == pytest.approx(
            by_name(fit)[name]
        )
    assert np.abs(np.log(fit.series["ssb"] / ssb)).mean() < 0.4


def test_residuals_one_step_ahead_are_independent_and_standard():
    method = method_for()
    found = [method.fit(simulated(method.system, 30, seed)[0]).residuals for seed in range(6)]
    by_age = np.vstack([np.dstack([one.catch_at_age["trawl"], one.index_at_age["net"]]) for one in found])
    assert np.isnan(by_age[:, 0, :5]).all()
    later = by_age[:, 1:]
    assert later.mean() == pytest.approx(0, abs=0.1)
    assert later.std() == pytest.approx(1, abs=0.05)
    assert (later[..., :5] * later[..., 5:]).mean() == pytest.approx(0, abs=0.1)
    assert (later[:, 1:, 1:5] * later[:, :-1, :4]).mean() == pytest.approx(0, abs=0.1)


def test_bounds_on_catch_fix_its_scale():
    years = list(range(2011, 2021))
    bounded = {"fleets.trawl.catch": {"weight": 1, "sd": 0.05, "bound_factors": [0.8, 1.3]}}
    method = method_for(bounded, {f"{CATCH}.scaled_years": years})
    data, _ = simulated(method.system, 30)
    halved = edited(data, "catch_at_age", "trawl", slice(10, 20), data.catch_at_age["trawl"][0, 10:20] / 2)
    fit = method.fit(halved)
    assert fit.status == FitStatus.CONVERGED
    assert np.median([by_name(fit)[f"{CATCH}.scale[{year}]"] for year in years]) == pytest.approx(2, rel=0.25)
    lower, upper = np.log(data.catch_bounds["trawl"][0] / fit.series["catch"]).T / 0.05
    assert fit.nll["fleets.trawl.catch"] == pytest.approx(-np.log(special.ndtr(upper) - special.ndtr(lower)).sum())


def test_the_total_catch_is_fitted_only_in_years_without_ages():
    method = method_for({"fleets.trawl.catch": {"weight": 1, "sd": 0.01}})
    data, _ = simulated(method.system, 20)
    fit = method.fit(edited(data, "catch_at_age", "trawl", -1, np.nan))
    assert np.isfinite(fit.residuals.catch["trawl"][0]).tolist() == [False] * 19 + [True]
    assert fit.series["catch"][-1, 0] == pytest.approx(data.catch["trawl"][0, -1], rel=0.01)


def test_a_fleet_that_has_yet_to_fish_changes_nothing():
    alone, both = method_for(), method_for(LINE)
    data, _ = simulated(alone.system, 20)
    fit = both.fit(replace(data, catch={**data.catch, "line": np.zeros((1, 20))}))
    assert fit.objective == pytest.approx(alone.fit(data).objective, abs=1e-6)
    assert not fit.estimate.f[..., 1].any()


def test_shared_parameters_are_one():
    method = method_for({"estimators.it.shared": [[f"{CATCH}.sd", f"{INDEX}.sd"]]})
    data, _ = simulated(method.system, 20)
    fit = method.fit(data)
    sd = by_name(fit)[f"{CATCH}.sd"]
    assert f"{INDEX}.sd" not in fit.names
    assert fit.estimate.values[f"{INDEX}.sd"] == pytest.approx(sd)
    separate = method_for().fit(data, fixed={f"{CATCH}.sd": sd, f"{INDEX}.sd": sd})
    assert fit.objective == pytest.approx(separate.objective, abs=1e-6)


def test_refits_that_keep_their_curvature_agree_with_cold_fits():
    method = method_for(MODELS["autoregressive"], LINE)
    data, _ = simulated(method.system, 30)
    for year in (2025, 2026, 2029, 2030, 2028):
        warm = method.estimate(data.until(year))
        np.testing.assert_allclose(warm.ssb[0, :, 0], method.fit(data.until(year)).series["ssb"], rtol=1e-3)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({f"{WALK}.groups": [[5, 6]]}, "f_walk.groups: found age 6"),
        ({f"{WALK}.rho": 0.3}, "expected a `correlation` too"),
        ({f"{INDEX}.correlation": "equal", f"{INDEX}.rho": -0.3}, "index.rho: found -0.3"),
        ({f"{INDEX}.plus_group": 7}, "plus_group: found 7"),
        ({f"{INDEX}.by_age": False, f"{INDEX}.plus_group": 4}, "expected `by_age = true`"),
        ({f"{CATCH}.scaled_years": [1990]}, "scaled_years: found 1990"),
        ({"surveys.net.selectivity_of": "trawls"}, "did you mean 'trawl'"),
        ({"surveys.net.at_spawning": True, "surveys.net.f_before": 0.1}, "one or other"),
        ({f"{CATCH}.weight": 0}, "found no catch to fit"),
        ({"estimators.it.age_groups": {f"{CATCH}.scale": [[1]]}}, "age_groups: unknown key"),
        ({"estimators.it.age_groups": {f"{WALK}.sd": [[9]]}}, "found age 9"),
        ({"estimators.it.shared": [[f"{CATCH}.sd", f"{INDEX}.sdd"]]}, f"did you mean '{INDEX}.sd'"),
        (MODELS["equal"] | {"estimators.it.shared": [[f"{CATCH}.sd", f"{WALK}.rho"]]}, "of one kind"),
    ],
)
def test_bad_settings_are_refused_by_name(changes, words):
    with pytest.raises(InputError, match=words):
        method_for(changes)
