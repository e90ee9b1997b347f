"""`[assessment.parameters]` means the same in every estimator."""

from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats

from mse.base.errors import InputError
from mse.estimation.methods import build_method
from mse.fitting.convergence import FitStatus
from mse.fitting.parameters import Declarations, Parameter, ParameterTable, Range, matching
from mse.fitting.priors import Priors
from mse.fitting.settings import ParameterSettings
from tests.support import history, scenario

STOCK = {
    "run.replicates": 1,
    "population.years": [2001, 2030],
    "fleets.trawl.history_f": {"curve": "piecewise_linear", "knots": [2001, 2015, 2030], "values": [0.05, 0.6, 0.1]},
    "fleets.trawl.ages.sample_size": 200,
    "surveys.acoustic.index.cv": 0.1,
}
Q = "surveys.acoustic.catchability"
SIZES = {"catch_at_age": "recruitment.r0", "state_space": "recruitment.r0", "production": "capacity"}
OPTIONAL = "surveys.acoustic.index.added_sd"


class Estimator(NamedTuple):
    name: str
    size: str
    data: object

    def method(self, parameters):
        entries = {Q: {}, **parameters}
        loaded = scenario(STOCK, {"estimators.e": {"method": self.name, "parameters": entries}})
        assumed = loaded.estimator(loaded.om_names[0], "e")
        return build_method(assumed.system, assumed.settings)

    def fit(self, parameters, **options):
        fit = self.method(parameters).fit(self.data, **options)
        assert fit.status == FitStatus.CONVERGED
        return fit


def by_name(fit):
    return dict(zip(fit.names, fit.estimates, strict=True))


@pytest.fixture(scope="module", params=SIZES)
def estimator(request):
    sampled = {"estimators.e.method": "catch_at_age", "procedures.it": {"estimator": "e", "rule": "ices"}}
    return Estimator(request.param, SIZES[request.param], history(scenario(STOCK, sampled)).data)


@pytest.fixture(scope="module")
def best(estimator):
    return estimator.fit({})


def test_a_pattern_picks_all_under_it_and_later_entries_win(estimator, best):
    held = {"estimate": False, "start": 1.1 * by_name(best)[Q]}
    exact = estimator.method({Q: held}).fit(estimator.data)
    for pattern in ("surveys.*.catchability", "*.catch*y"):
        fit = estimator.fit({pattern: held})
        assert Q not in fit.names and fit.objective == exact.objective > best.objective
    freed = estimator.fit({"*.catchability": held, "surveys.*.catchability": {"estimate": True}})
    assert by_name(freed) == pytest.approx(by_name(best), rel=2e-3, abs=2e-3)


def test_naming_a_parameter_turns_it_on_but_a_last_star_does_not(estimator):
    def names(entries):
        return estimator.method(entries).starting_values(estimator.data).keys()

    assert OPTIONAL not in names({}) and OPTIONAL not in names({"surveys.*": {"phase": 1}})
    assert OPTIONAL in names({OPTIONAL: {}}) and OPTIONAL in names({"*.added_s*": {"estimate": True}})


def test_starts_and_phases_change_the_way_but_not_the_optimum(estimator, best):
    start = 1.5 * by_name(best)[estimator.size]
    method = estimator.method({estimator.size: {"start": start}})
    assert method.starting_values(estimator.data)[estimator.size] == pytest.approx(start)
    phased = estimator.fit({estimator.size: {"start": start, "phase": 2}})
    assert phased.iterations != method.fit(estimator.data).iterations
    assert phased.objective == pytest.approx(best.objective, abs=1e-5)


def test_a_bound_acts_as_fixing_does(estimator, best):
    value = 1.2 * by_name(best)[estimator.size]
    bounded = estimator.fit({estimator.size: {"start": 1.5 * value, "bounds": [value, 2 * value]}})
    assert estimator.size in bounded.on_bound and by_name(bounded)[estimator.size] == pytest.approx(value)
    assert not bounded.covariance[bounded.names.index(estimator.size)].any()
    by_entry = estimator.fit({estimator.size: {"estimate": False, "start": value}})
    for fixed in (by_entry, estimator.fit({}, fixed={estimator.size: value})):
        assert estimator.size not in fixed.names and fixed.objective == pytest.approx(bounded.objective, abs=1e-5)


@pytest.mark.parametrize("distribution", ["normal", "lognormal", "beta"])
def test_a_prior_adds_its_density(estimator, best, distribution):
    own = by_name(best)[estimator.size]
    prior, log_density = {
        "normal": ({"mean": 1.3 * own, "sd": 0.1 * own}, stats.norm(1.3 * own, 0.1 * own).logpdf),
        "lognormal": ({"median": 1.3 * own, "sd": 0.1}, lambda x: stats.norm(np.log(1.3 * own), 0.1).logpdf(np.log(x))),
        "beta": ({"mean": 1.3 * own, "sd": 0.1 * own}, stats.beta(12, 3, 0.5 * own, own).logpdf),
    }[distribution]
    entry = {"start": own, "bounds": [0.5 * own, 1.5 * own], "prior": {"distribution": distribution, **prior}}
    fit = estimator.fit({estimator.size: entry})
    found = by_name(fit)[estimator.size]

    def profile(value):
        return estimator.fit({}, start=by_name(best), fixed={estimator.size: value}).objective - log_density(value)

    assert own < found and profile(found) < min(profile(0.995 * found), profile(1.005 * found))
    assert fit.objective - fit.nll["priors"] == pytest.approx(profile(found) + log_density(found), abs=1e-4)


@pytest.mark.parametrize(
    ("entries", "words"),
    [
        ({"surveys.acoustic.catchabilty": {}}, f"did you mean '{Q}'"),
        ({"*.nothing": {}}, "unknown parameter"),
        ({Q: {"start": 3, "bounds": [1, 2]}}, r"start of 3, expected one within its bounds, \[1, 2\]"),
        ({Q: {"start": 0}}, "expected a value above 0"),
        ({Q: {"bounds": [-2, -1]}}, "expected a value above 0"),
        ({Q: {"prior": {"distribution": "beta", "mean": 1, "sd": 0.1}}}, "`bounds` for it to span"),
        ({Q: {"bounds": [0.5, 2], "prior": {"distribution": "beta", "mean": 1, "sd": 3}}}, "a beta that fits"),
        ({Q: {"prior": {"distribution": "lognormal", "mean": 1, "sd": 3}}}, "with `median` and `sd`"),
        ({Q: {"phase": 0}}, "phase"),
    ],
)
def test_bad_entries_are_refused_by_name(estimator, entries, words):
    with pytest.raises(InputError, match=words) as error:
        estimator.method(entries)
    assert "parameters" in str(error.value)


def test_patterns_pick_whole_keys():
    names = ["a.f[1]", "a.f_max", "a.f", "b.f.x"]
    assert matching("a.f", names) == ["a.f[1]", "a.f"] and matching("*.f", names) == ["a.f[1]", "a.f", "b.f.x"]


@pytest.mark.parametrize("unit", [None, 0.2])
@pytest.mark.parametrize("prior", [{"distribution": d, "mean": 0.5} for d in ("normal", "beta")] + [{"median": 0.5}])
def test_the_gradient_of_a_prior_is_exact(unit, prior):
    declarations = Declarations({"p": ParameterSettings(prior={"distribution": "lognormal", "sd": 0.1, **prior})})
    table = ParameterTable([declarations.add(Parameter("p", 0.3, Range(0.1, 1.0, unit)))])
    penalty = Priors(table).penalty
    slope = (penalty(table.start + 1e-6)[0] - penalty(table.start - 1e-6)[0]) / 2e-6
    assert penalty(table.start)[1] == pytest.approx(slope)
