"""Truths that need no reference. Each takes a seed and a scratch folder, and asserts."""

import copy
import warnings

import numpy as np
import tomli_w
from numpy.testing import assert_allclose

from mse.simulation.loop import simulate_future
from tests.generated.scenarios import (
    YEARS,
    Dice,
    add_shaped_curve,
    random_controls,
    random_plan,
    random_scenario,
    random_timing,
    times,
)
from tests.support import history, scenario

CALM = {"recruitment_noise": False, "process_error": False, "f_walk": False}
# Otherwise one region's advice would have to know the other's.
APART = {"straddling": False, "moves_between_regions": False}
FOR_STATE_SPACE = {"areas": "one", "two_sexes": False, "discard_only": False, "lengths": False, "discard_ages": False}


def for_state_space(seed):
    return FOR_STATE_SPACE | {"data_at_age": seed % 2 == 0, "changing_numbers": False}


def run(document, procedure, changes=None, folder=None):
    """The variables of history and future, and the model."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        past = history(scenario(changes or {}, {"procedures.it": procedure}, base=document, folder=folder))
        return {**past.outputs, **simulate_future(past, "it").outputs}, past.system.model


def exact_fit(seed, method, **more):
    """A stock without noise or sampling error, and an estimator that assumes some."""
    forced = CALM | {"curve": Dice(seed, 3, {}).pick("", "beverton_holt", "ricker")}
    forced |= APART | {"mixing": False} | more
    forced |= {"seasons_differ": False} if method == "state_space" else {}  # its model is annual
    forced["relative_f"] = False  # a forecast could not know that bycatch kept history's ratio until the first advice
    forced["separate_grounds"] = True  # or no data could tell two stocks apart
    document = random_scenario(seed, **forced, **(for_state_space(seed) if method == "state_space" else {}))
    document["run"]["replicates"] = 1
    assume = {"recruitment": {"sigma": 0.3, "bias_correction": "none"}, "fleets": {}, "surveys": {}}
    for name, fleet in document["fleets"].items():
        by_season = {name: {"by_season": True} for name in ("catch", "ages") if "by_season" in fleet.get(name, {})}
        fleet["catch"] = by_season.get("catch", {})
        assume["fleets"][name] = {"catch": {"cv": 0.01}}
        if "discards" in fleet:
            fleet["discards"] = {"cv": 1e-9, "likelihood": "lognormal"}
            assume["fleets"][name]["discards"] = {"cv": 0.01}
        if "catch_at_age" in fleet:
            fleet["catch_at_age"]["cv"] = 1e-9
            assume["fleets"][name]["catch_at_age"] = {"cv": 0.02}
        for kind in sorted(fleet.keys() & {"ages", "discard_ages"}):
            fleet[kind] = {"sample_size": 10**9} | by_season.get("ages", {})
            assume["fleets"][name][kind] = {"sample_size": 2000}
        assume["fleets"][name] |= _made_exact(fleet)
    for name, survey in document["surveys"].items():
        survey["index"]["cv"] = 1e-9
        assume["surveys"][name] = {"index": {"cv": 0.02}, **_made_exact(survey)}
    estimator = {"method": method, "assume": assume}
    if Dice(seed, 30, {}).has("observes", 0.25):  # biology has not changed of late, so its means are exact
        estimator["observes"] = ["weight", "maturity", "natural_mortality", "retention"]
    if method == "catch_at_age" and "areas" in document:
        estimator["stock_size"] = "joint"  # a marginal fit allows for noise that these data lack
    if method == "state_space":
        assume["population"] = {"survival_sd": 0.02}
        held = ("population.survival_sd", "recruitment.sigma", "surveys.*.index.cv")
        at_age = [fleet["catch_at_age"] for fleet in document["fleets"].values() if "catch_at_age" in fleet]
        indices = [survey["index"] for survey in document["surveys"].values()]
        held += ("fleets.*.catch_at_age.cv",) * bool(at_age) + ("*.rho",) * any(map(is_correlated, at_age + indices))
        estimator["parameters"] = {name: {"estimate": False} for name in held}
        estimator["parameters"]["fleets.*.f_step_sd"] = {"estimate": False, "start": 1.0}
        assume["recruitment"]["sigma"] = 0.02
    document["estimators"] = {"it": estimator}
    return document


def _made_exact(gear, is_set=False):
    """Take the error out of the samples that come on request, and return what an estimator is to assume instead."""
    kinds = gear.keys() if is_set else gear.keys() & {"discard_fraction", "ages_at_length", "length_at_age"}
    sets = {name: _made_exact(own, True) for name, own in gear.get("samples", {}).items()}
    assume = {"samples": sets} if sets else {}
    for kind in sorted(kinds):
        (key,) = gear[kind].keys() & {"sd", "cv", "sample_size"}
        gear[kind][key] = 10**9 if key == "sample_size" else 1e-9
        assume[kind] = {"weight": 1e-6} if kind == "ages_at_length" else {key: 1000 if key == "sample_size" else 0.01}
    return assume


def is_correlated(series):
    return series.get("correlation", "independent") != "independent"


def lacks_a_quota(document):
    """Whether nothing tells a fit some F in a year whose data are yet to come: a fleet has no quota, or one in another
    measure than its data, or its weights are not known before its data are, nor the split of its catch by season."""
    fleets = document["fleets"].values()
    other_measure = any(fleet.get("data") != document.get("tac") or "by_season" in fleet["catch"] for fleet in fleets)
    return other_measure or "observes" in document["estimators"]["it"] or any(f.get("retention") == 0 for f in fleets)


def advised_years(timing, years):
    return np.arange(0, years, timing.get("interval", 1) if timing.get("between") == "hold" else 1)


def assert_f_is_as_asked(document, timing, estimator, tolerance, folder=None, changes=None):
    found, model = run(
        document, {"estimator": estimator, "rule": {"type": "constant_f", "f": 0.15}, **timing}, changes, folder
    )
    years = advised_years(timing, found["f"].shape[1])
    assert not found["fallback"].any()
    assert_allclose(model.fleets_by_region(found["f"])[:, years], 0.15, rtol=tolerance)
    assert_allclose(found["ssb_estimate"][:, years], model.axes.by_region(found["ssb"])[:, years], rtol=tolerance)
    for name, share in timing.get("fleet_shares", {}).items():
        k = model.fleet_names.index(name)
        total = model.fleets_by_region(found["catch"])[:, years, model.fleet_region[k]]
        assert_allclose(found["catch"][:, years, k] / total, share, rtol=0.003 + tolerance)


def perfect_knowledge_gets_its_f(seed, folder):
    """No one can foresee noise, so a stock that has it is managed without delay."""
    noisy = seed % 2 == 0
    document = random_scenario(seed, **APART, **({} if noisy else CALM))
    timing = random_timing(seed, document, **({"management_lag": 0, "between": "hold"} if noisy else {}))
    assert_f_is_as_asked(document, timing, "perfect", 1e-6)


def exact_data_get_their_f(seed, folder):
    method = "state_space" if seed % 3 == 0 else "catch_at_age"
    document = exact_fit(seed, method)
    timing = random_timing(seed, document, **({"data_lags": False} if lacks_a_quota(document) else {}))
    assert_f_is_as_asked(document, timing, "it", 0.01 if method == "state_space" else 0.002)


def exact_samples_of_any_kind_get_their_f(seed, folder):
    document = exact_fit(seed, "catch_at_age", samples=True, lengths=seed % 3 > 0)
    timing = random_timing(seed, document, **({"data_lags": False} if lacks_a_quota(document) else {}))
    assert_f_is_as_asked(document, timing, "it", 0.002)


def a_rule_reads_the_ssb_that_it_names(seed, folder):
    """F = 0.2 SSB / trigger, with the SSB taken from the truth afterwards."""
    document = random_scenario(seed, **APART, **CALM)
    timing = random_timing(seed, document, between="forecast")
    if timing["rule_ssb"] == "at_last_f":
        timing["rule_ssb"] = "at_advised_f"
    rule = {"type": "hockey_stick", "f": 0.2, "trigger": 10000}
    found, model = run(document, {"estimator": "perfect", "rule": rule, **timing})
    earlier = np.concatenate([found["history_ssb"][:, -1:], found["ssb"][:, :-1]], axis=1)
    read = {"at_advised_f": found["ssb"], "start_of_year": found["ssb_start"], "last_year": earlier}[timing["rule_ssb"]]
    assert_allclose(model.fleets_by_region(found["f"]), 0.2 * model.axes.by_region(read) / 10000, rtol=1e-6)


def a_plan_keeps_its_books(seed, folder):
    """Fleets take the fixed amounts, and then the TAC with its transfers, all of which the forecasts foresee."""
    document = random_scenario(seed, **APART, **CALM)
    timing = random_timing(seed, document) | {"between": "forecast"}
    plan = random_plan(seed, document, timing)
    found, model = run(document, {"estimator": "perfect", "rule": {"type": "constant_f", "f": 0.15}, **timing, **plan})
    fixed = plan.get("fixed_tac", {}) | plan.get("fixed_catch", {})
    catch, first = model.fleets_by_region(found["catch"]), len(fixed)
    for t, year in enumerate(sorted(fixed)):
        assert_allclose(catch[0, t], [fixed[year][region] for region in model.axes.regions])
    tac = found["tac"][:, first:]
    borrowed = tac * np.resize(plan.get("banking", {}).get("shares", 0), tac.shape[1])[:, None]
    assert_allclose(catch[:, first:], tac + np.diff(borrowed, axis=1, prepend=0), rtol=1e-6)
    assert_allclose(found["ssb_estimate"][:, first:], model.axes.by_region(found["ssb"])[:, first:], rtol=1e-6)


def a_revision_gets_its_f(seed, folder):
    """Whatever the first advice could not foresee, unless the first season has already taken more."""
    document = random_scenario(seed, **APART, seasons=True)
    timing = random_timing(seed, document) | {"revision": {"season": 2}}
    procedure = {"estimator": "perfect", "rule": {"type": "constant_f", "f": 0.15}, **timing}
    found, model = run(document, procedure, {"run.keep": ["seasons"]})
    fished_later = ((found["season_f"][:, :, 1:].sum(axis=2) > 0) | (found["f"] == 0)).all(axis=2)
    assert fished_later.mean() > 0.5
    assert_allclose(model.fleets_by_region(found["f"])[fished_later], 0.15, rtol=1e-6)


def seasons_that_are_alike_change_nothing(seed, folder):
    document = random_scenario(seed, seasons=False, lengths=False)
    procedure = {"estimator": "perfect", "rule": "ices", "implementation": {"sd": 0.1}, **random_timing(seed, document)}
    annual, seasonal = (
        run(document, procedure, {"run.keep": ["data", "at_age"], "population.seasons": n})[0] for n in (1, 4)
    )
    for name, values in annual.items():
        assert_allclose(seasonal[name], values, rtol=1e-6, atol=1e-9, err_msg=name)


def advice_allows_for_controls(seed, folder):
    """The catch at an F is that under size limits and closures, whether from the truth or from a fit."""
    method = ("perfect", "catch_at_age", "perfect", "state_space")[seed % 4]
    with_lengths = {"lengths": seed % 3 > 0}
    if method == "perfect":
        document = random_scenario(seed, **APART, **CALM, **with_lengths)
    else:
        document = exact_fit(seed, method, **with_lengths if method == "catch_at_age" else {})
    controls = random_controls(seed, document)
    if method == "state_space":  # its model is annual
        controls["closures"] = {name: own for name, own in controls["closures"].items() if "seasons" not in own}
    timing = random_timing(seed, document, **({} if method == "perfect" else {"data_lags": False}))
    estimator, tolerance = ("perfect", 1e-6) if method == "perfect" else ("it", 0.01)
    assert_f_is_as_asked(document, timing | controls, estimator, tolerance)


def constant_effort_is_constant_f(seed, folder):
    """Displaced effort is all spent, and a forecast knows what that does."""
    document = random_scenario(seed, **CALM, reference_years=False, mixing=False)
    found, _ = run(document, {"effort": 0.8})
    fleets = document["fleets"].values()
    follows_catch = "f_ages" in document["population"] and any("catch_by_season" in fleet for fleet in fleets)
    assert_allclose(found["f"] / found["history_f"][:, -1:], 0.8, rtol=0.05 if follows_catch else 1e-9)
    controls = random_controls(seed, document)
    controls["closures"] = {name: own | {"effort": "displaced"} for name, own in controls["closures"].items()}
    procedure = {"effort": 0.8, "estimator": "perfect", "management_lag": 2, "rule_ssb": "start_of_year", **controls}
    found, model = run(document, procedure)
    assert_allclose(found["effort"], 0.8)
    assert_allclose(found["biomass_estimate"][:, 1:], model.axes.by_region(found["biomass"])[:, 1:], rtol=1e-6)


def a_rule_may_return_what_a_procedure_states(seed, folder):
    """In one replicate, which leaves the other as it is without controls, to the last bit."""
    document = random_scenario(seed, lengths=seed % 3 > 0)
    document["run"]["keep"] = ["data", "at_age", "seasons", "closures"]
    controls = random_controls(seed, document) | {"effort": 1.1}
    shared = {"implementation": {"sd": 0.1}, "interval": 1 + seed % 2}
    returned = {"tac": 60, **controls}
    (folder / "rule.py").write_text(f"def rule(state):\n    return {returned!r} if state.replicate else 60")
    found = run(document, {"rule": "rule.py:rule", **shared}, folder=folder)[0]
    for row, keys in enumerate(({}, controls)):
        stated = run(document, {"rule": {"type": "constant_catch", "catch": 60}, **shared, **keys})[0]
        for name, values in stated.items():
            assert_allclose(found[name][row], values[row], rtol=1e-9 * row, err_msg=name)


def f_msy_settles_at_msy(seed, folder):
    document = random_scenario(seed, **CALM, curve="beverton_holt")
    add_shaped_curve(seed, document)
    document["run"] |= {"replicates": 1, "future_years": 150}
    timing = random_timing(seed, document, fleet_shares=False, rule_ssb="at_last_f", interval=False)
    found, model = run(document, {"estimator": "perfect", "rule": "constant_f", **timing})
    # Where lengths mix, reference points take those of the unfished stock.
    tolerance = 0.01 if document["population"].get("growth", {}).get("mixing") else 1e-4
    if not found["reference_flag"].any():
        assert_allclose(model.fleets_by_region(found["f"][:, -1]), found["f_msy"], rtol=1e-5)
        assert_allclose(model.fleets_by_region(found["catch"][:, -1]), found["msy"], rtol=tolerance)
        assert_allclose(model.axes.by_region(found["ssb"][:, -1]), found["ssb_msy"], rtol=tolerance)


def f_msy_is_the_best_f_for_its_shares(seed, folder):
    document = random_scenario(
        seed, **CALM, curve="beverton_holt", areas="one", fleets=2 + seed % 2, maximise_landings=False
    )
    document["run"] |= {"replicates": 1, "future_years": 70}
    shares = random_timing(seed, document, fleet_shares=True)["fleet_shares"]
    yields = []
    for factor in (0.95, 1, 1.05):
        rule = {"type": "constant_f", "f": f"{factor} * f_msy"}
        yields.append(
            run(document, {"estimator": "perfect", "rule": rule, "fleet_shares": shares})[0]["catch"][0, -1].sum()
        )
    assert yields[1] > max(yields[0], yields[2])


def no_fishing_settles_at_ssb0(seed, folder):
    """With noise, the mean does; exactly so where recruits do not depend on SSB."""
    noisy = seed % 2 == 0
    document = random_scenario(seed, **({"curve": "mean"} if noisy else CALM))
    add_shaped_curve(seed, document)
    document["run"] |= {"replicates": 100 if noisy else 1, "future_years": 120 if noisy else 300}
    found, model = run(document, {"rule": "no_fishing"})
    ratios = model.axes.by_region(found["ssb"][:, -(40 if noisy else 1) :]).mean(axis=1) / found["ssb0"]
    assert (abs(ratios.mean(axis=0) - 1) < 1e-4 + 4.5 * ratios.std(axis=0) / np.sqrt(len(ratios))).all()


def in_other_units(document, per_weight, per_fish):
    other = copy.deepcopy(document)
    other["population"]["weight"] = times(other["population"]["weight"], per_weight)
    other["recruitment"]["r0"] = times(other["recruitment"]["r0"], per_fish)
    return other


def data_limited_estimators_ignore_units_and_blocks(seed, folder):
    """The production model with process error, and SPR from lengths."""
    forced = {"index_at_age": False, "unit": "weight", "own_measure": False, "lengths": seed % 2 == 0}
    document = random_scenario(seed, **forced)
    procedure = random_timing(seed, document, control="catch", rule_ssb="at_last_f") | {"estimator": "it"}
    if seed % 2:
        prior = {"prior": {"distribution": "lognormal", "median": 0.2, "sd": 0.3}}
        estimator = {"method": "production", "parameters": {"process_sd": prior, "r": prior}}
    else:
        fleet = next(iter(document["fleets"]))
        document["fleets"][fleet]["lengths"] = {"sample_size": 200}
        estimator = {"method": "length_spr", "source": fleet, "last": 2}
    document["estimators"] = {"it": estimator | {"structure": "pooled"}}
    regions = {area.get("region", "all") for area in document.get("areas", {}).values()}
    procedure |= {"region_shares": dict.fromkeys(regions, 1 / len(regions))} if len(regions) > 1 else {}
    procedure |= {"rule": "ices" if seed % 2 else "spr_target", "max_increase": 0.3}
    found, other = (run(given, procedure)[0] for given in (document, in_other_units(document, 1e-3, 1e6)))
    assert (found["fit_status"] == 0).any()
    assert_allclose(other["f"], found["f"], rtol=0.01, atol=1e-3)
    document["run"]["replicates"] = 1
    assert_allclose(run(document, procedure)[0]["tac"], found["tac"][:1], rtol=0)


def units_change_nothing_else(seed, folder):
    method = ("catch_at_age", "state_space", "production", "shortcut", None)[seed % 5]
    forced = (
        {"recruitment_noise": True, "curve": "beverton_holt", "index_at_age": False}
        if method
        else {"index_at_age": False}
    )
    forced |= {"catch_at_age": {"process_error": False}, "state_space": for_state_space(seed)}.get(method, {})
    forced |= {"areas": "one", "unit": "weight", "own_measure": False} if method == "production" else {}
    document = random_scenario(seed, **forced)
    with_ages = method in ("catch_at_age", "state_space", "shortcut")
    procedure = random_timing(seed, document, **({} if with_ages else {"control": "catch", "rule_ssb": "at_last_f"}))
    slope = {"type": "index_slope", "source": next(iter(document["surveys"]))}
    procedure |= {"rule": "ices" if method else slope, "max_increase": 0.3}
    if method:
        document["estimators"] = {"it": {"method": method}}
        procedure["estimator"] = "it"
    per_weight, per_fish = ((1e3, 1.0), (1e-3, 1e6), (1.0, 1e-3), (1e-6, 1e3))[seed // 5 % 4]
    found, other = (run(given, procedure)[0] for given in (document, in_other_units(document, per_weight, per_fish)))
    tolerance = 1e-7 if method in ("shortcut", None) else 0.01
    assert_allclose(other["fallback"], found["fallback"])
    assert_allclose(other["f"], found["f"], rtol=tolerance, atol=tolerance / 10)
    for name in ("ssb", "ssb_estimate", "ssb_msy"):
        assert_allclose(other[name] / (per_weight * per_fish), found[name], rtol=tolerance)
    in_numbers = document.get("tac", {}).get("unit") == "numbers"
    assert_allclose(other["msy"] / (per_fish * (1 if in_numbers else per_weight)), found["msy"], rtol=tolerance)


def one_more_exact_observation_moves_nothing(seed, folder):
    """A survey's value for the year after the last catch, or a second survey."""
    method = "state_space" if seed % 3 == 0 else "catch_at_age"
    document = exact_fit(seed, method)
    procedure = {"estimator": "it", "rule": {"type": "hockey_stick", "f": 0.3}, "management_lag": 1}
    before = run(document, procedure)[0]
    name, survey = next(iter(document["surveys"].items()))
    if seed % 2 and not lacks_a_quota(document):
        procedure["data_lag"] = {name: 0}
    else:
        document["surveys"]["extra"] = copy.deepcopy(survey) | {"time": 0.6}
        document["estimators"]["it"]["assume"]["surveys"]["extra"] = {"index": {"cv": 0.02}}
    after = run(document, procedure)[0]
    for variable in ("ssb_estimate", "tac"):
        assert_allclose(after[variable], before[variable], rtol=0.01 if method == "state_space" else 0.002)


def a_conditioned_model_is_the_stock_that_gave_its_data(seed, folder):
    """Exact data are fitted as real ones. The fit's future is then the original's, under any estimator."""
    document = exact_fit(seed, "catch_at_age", data_by_season=False)
    timing = random_timing(seed, document)
    procedure = {"estimator": "perfect", "rule": {"type": "constant_f", "f": 0.15}, **timing}
    original, model = run(document, procedure, {"run.keep": ["data"]})
    (folder / "assessment.toml").write_text(tomli_w.dumps(_as_real_data(document, original, model, folder)))
    conditioned = {
        "format": 1,
        "run": document["run"],
        "conditioned_on": {"file": "assessment.toml", "uncertainty": False},
    }
    found, _ = run(conditioned, procedure, {"future.recruitment.sigma": 0}, folder)
    for name in ("history_ssb", "history_f", "ssb", "catch", "f", "ssb0", "f_msy"):
        assert_allclose(found[name], original[name], rtol=0.002, atol=1e-9)


def _as_real_data(document, found, model, folder):
    real = copy.deepcopy(document)
    estimator = real.pop("estimators")["it"]
    real["assessment"] = estimator

    def table(name, values):
        header = ",".join(map(str, model.axes.ages)) if values.ndim > 1 else "value"
        rows = [",".join(map(repr, [YEARS[0] + t, *np.atleast_1d(row).tolist()])) for t, row in enumerate(values)]
        (folder / f"{name}.csv").write_text("\n".join([f"year,{header}", *rows]).replace("nan", ""))
        return f"{name}.csv"

    for k, (name, fleet) in enumerate(real["fleets"].items()):
        fleet["catch"] = {"observed": table(name, found["history_observed_catch"][0, :, k])}
        for kind in sorted(fleet.keys() & {"ages", "discard_ages"}):
            fleet[kind]["observed"] = table(f"{name}_{kind}", found[f"history_observed_{kind}"][0, :, k, 0])
        if "discards" in fleet:
            fleet["discards"]["observed"] = table(f"{name}_discards", found["history_observed_discards"][0, :, k])
    for k, (name, survey) in enumerate(real["surveys"].items()):
        variable = "history_observed_index" + "_at_age" * survey["index"].get("by_age", False)
        survey["index"]["observed"] = table(name, found[variable][0, :, k])
    return real


TRUTHS = [
    perfect_knowledge_gets_its_f,
    exact_data_get_their_f,
    exact_samples_of_any_kind_get_their_f,
    a_rule_reads_the_ssb_that_it_names,
    a_plan_keeps_its_books,
    a_revision_gets_its_f,
    seasons_that_are_alike_change_nothing,
    advice_allows_for_controls,
    constant_effort_is_constant_f,
    a_rule_may_return_what_a_procedure_states,
    f_msy_settles_at_msy,
    f_msy_is_the_best_f_for_its_shares,
    no_fishing_settles_at_ssb0,
    units_change_nothing_else,
    data_limited_estimators_ignore_units_and_blocks,
    one_more_exact_observation_moves_nothing,
    a_conditioned_model_is_the_stock_that_gave_its_data,
]
