"""Rules and estimators in R, beside their twins in Python."""

import warnings

import numpy as np
import pytest

import mse
from mse.base.errors import InputError, ReplicateError
from mse.r.process import own_process
from mse.scenario.code_uses import check_declared_in_r
from tests.generated.scenarios import random_scenario, random_timing
from tests.support import SMALL, TWO_REGIONS, outcome, perfect, scenario

pytestmark = pytest.mark.usefixtures("rscript")

TWINS = {
    "R": """
        rule <- function(state, share, s) {
          state$memory$calls <- if (is.null(state$memory$calls)) 1 else state$memory$calls + 1
          ages <- state$data$ages[["trål"]]
          index <- state$data$index$acoustic
          nudge <- ages[nrow(ages), 1, 3] + index[length(index)] / 64 + state$weights[2, 1, 4] + state$replicate
          f <- share * s$by[[state$region]] * state$f_spr40 * min(state$ssb / state$ssb0, 1)
          state$catch_at(f) + nudge / state$memory$calls
        }
        crossed <- function(state) {
          state$memory$n <- sum(state$memory$n, 1)
          seen <- sum(!is.na(unlist(as.list(state$data)))) + sum(!is.na(unlist(state$catch_weights)))
          state$catch_at(0.5 * state$f_msy * min(state$ssb / state$ssb0, 1)) * (1 + (seen + state$memory$n) / 65536)
        }
        controlled <- function(state) {
          if (state$year %% 3 == 0) return(c(effort = 0.5))
          if (state$year %% 3 == 1) return(list(effort = c("trål" = 0.5), tac = c(slope = 30), closures = list()))
          controls <- list(discard_mortality = c(trawl = 0.5), closures = list(list(fleets = "trawl", share = 0.25)))
          c(list(tac = do.call(state$catch_at, c(0.2, controls))), controls)
        }
        guess <- function(state, q) {
          if (state$year == 2023 && state$replicate == 1) return(NA)
          c(biomass = tail(state$data$index$acoustic, 1) / q[[2]], f_msy = 0.125)
        }
    """,
    "py": """
def rule(state, share, s):
    state.memory["calls"] = state.memory.get("calls", 0) + 1
    ages, index = state.data.ages["trål"], state.data.index["acoustic"]
    nudge = ages[-1, 0, 2] + index[-1] / 64 + state.weights[1, 0, 3] + state.replicate
    f = share * s["by"][state.region] * state.f_spr40 * min(state.ssb / state.ssb0, 1)
    return state.catch_at(f) + nudge / state.memory["calls"]

def crossed(state):
    state.memory["n"] = state.memory.get("n", 0) + 1
    arrays = [state.data.years, *(values for _, _, values in state.data.entries()), *state.catch_weights.values()]
    seen = sum((values == values).sum() for values in arrays)
    return state.catch_at(0.5 * state.f_msy * min(state.ssb / state.ssb0, 1)) * (1 + (seen + state.memory["n"]) / 65536)

def controlled(state):
    if state.year % 3 < 2:
        return {"effort": {"trål": 0.5}, "tac": 30} if state.year % 3 else {"effort": 0.5}
    controls = {"discard_mortality": {"trawl": 0.5}, "closures": [{"fleets": ["trawl"], "share": 0.25}]}
    return {"tac": state.catch_at(0.2, **controls), **controls}

def guess(state, q):
    if (state.year, state.replicate) != (2023, 1):
        return {"biomass": state.data.index["acoustic"][-1] / q[1], "f_msy": 0.125}
""",
}
SAMPLED = {"fleets.trål": {"selectivity": 1, "history_f": 0.02, "ages": {"sample_size": 50}}}
SETTINGS = {"share": 0.8, "s": {"by": {"all": 1, "north": 1, "south": 0.5}}}


@pytest.fixture
def in_r(tmp_path):
    """The outcome of `rule`, a function in some R code."""

    def run(code, *changes, replicates=None, settings=None, estimator="perfect"):
        (tmp_path / "mine.R").write_text(code, encoding="utf-8")
        procedure = {"rule": {"type": "r", "function": "mine.R:rule", "settings": settings or {}}}
        procedure |= {"estimator": estimator} if estimator else {}
        return outcome(procedure, {"run.future_years": 2}, *changes, folder=tmp_path, replicates=replicates)

    return run


def assert_twins(folder, procedure_in, *changes, base=SMALL):
    found = []
    for suffix, language in (("py", "python"), ("R", "r")):
        (folder / f"twin.{suffix}").write_text(TWINS[suffix], encoding="utf-8")
        procedure, more = procedure_in(language, f"twin.{suffix}")
        found.append(outcome(procedure, *changes, more, folder=folder, base=base))
    assert found[0]["catch"].std(axis=1).max() > 0
    for name, values in found[0].items():
        np.testing.assert_array_equal(found[1][name], values, err_msg=name)
    return found[1]


@pytest.mark.parametrize(
    ("changes", "more"),
    [
        ({}, {"interval": 2, "management_lag": 1}),
        ({**TWO_REGIONS, "fleets.trål.areas": ["s"]}, {}),
        ({**TWO_REGIONS, "fleets.trål.areas": ["s"]}, {"region_shares": {"north": 0.7, "south": 0.3}}),
        ({"population.spawning_time": 0.4, "run.future_years": 2}, {"rule_ssb": "at_advised_f"}),
    ],
)
def test_a_rule_equals_its_twin(tmp_path, changes, more):
    def procedure(language, file):
        return perfect({"type": language, "function": f"{file}:rule", "settings": SETTINGS}, **more), {}

    assert_twins(tmp_path, procedure, SAMPLED, changes)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(n, marks=pytest.mark.validate) for n in range(4, 60))])
def test_so_it_does_among_random_features(tmp_path, seed):
    document = random_scenario(seed)
    timing = random_timing(seed, document)
    assert_twins(tmp_path, lambda _, file: (perfect(f"{file}:crossed", **timing), {}), base=document)


def test_a_rule_returns_controls_as_its_twin_does(tmp_path):
    found = assert_twins(tmp_path, lambda _, file: (perfect(f"{file}:controlled"), {}), SAMPLED)
    assert np.isnan(found["tac"][0, :, 0]).tolist() == [False, True, False] * 2
    assert found["closed_share"][0, 0].tolist() == [0.25, 0]


def test_an_estimator_equals_its_twin(tmp_path):
    def procedure(language, file):
        estimator = {"method": language, "function": f"{file}:guess", "settings": {"q": [9, 2]}}
        return {"rule": "constant_f", "estimator": "mine"}, {"estimators.mine": estimator}

    assert np.argwhere(assert_twins(tmp_path, procedure)["fallback"]).tolist() == [[1, 2, 0]]


def test_values_arrive_as_r_users_write_them(in_r):
    code = """rule <- function(state, n, flag, word, numbers, words, mixed, none, f.target, ...) {
      stopifnot(
        is.list(state), c("ssb", "data", "catch_at") %in% names(state), identical(state[["year"]], state$year),
        identical(n, 100000), identical(flag, TRUE), identical(word, "pêche"), nchar(word) == 5, f.target == 0.5,
        identical(numbers, c(1, 2.5)), identical(words, c("a", "b")), identical(mixed, list(1, "a")),
        identical(none, list()), identical(list(...), list(st = 3)), identical(state$ages, as.double(1:8)),
        dim(state$weights) == c(state$year - 2001, 1, 8), state$data$years[[1]] == 2001, is.null(state$length_bins),
        is.na(state$data$index$acoustic[[1]]), with(state, ssb) == as.list(state)$ssb,
        identical(names(sapply(state$data$catch, sum)), "trawl")
      )
      n * n / 1e8
    }"""
    settings = {"n": 100000, "flag": True, "word": "pêche", "numbers": [1, 2.5], "words": ["a", "b"], "st": 3}
    settings |= {"mixed": [1, "a"], "none": [], "f.target": 0.5}
    assert (in_r(code, {"surveys.acoustic.index.first_year": 2005}, settings=settings)["tac"] == 100).all()


def test_one_number_may_come_in_any_of_its_forms_and_a_missing_one_falls_back(in_r):
    forms = "7L, c(slope = 7), matrix(7), quantile(7, 0.5), NA, NA_integer_, NULL, NaN, -1"
    found = in_r(f"rule <- function(state) list({forms})[[state$replicate + 1]]", replicates=range(9))
    assert (found["tac"][:4] == 7).all()
    assert found["fallback"][:, 0, 0].tolist() == [0] * 4 + [1] * 5


def test_errors_name_the_line_the_replicate_and_the_cause(in_r):
    cases = {
        'stop("pas de données")': "raised an error at line 2 in replicate 0, year 2021: pas de données",
        "state$f_mys": "unknown level 'f_mys' (did you mean 'f_msy'?)",
        "sum(state$data$index$acou)": "unknown name 'acou'; expected one of: acoustic",
        "state$catch_at(-1)": "catch_at: found an F of -1.0",
        "quit(status = 3)": "it called quit()",
        "numeric(0)": "it returned []",
        "c(1, 2)": "it returned [1.0, 2.0]",
        "factor(5)": "<factor>",
        "state$memory <- list()": "state$memory cannot be replaced",
        "rule(state)": "raised an error",
        'source("late.R")': "must also stand at the top",
    }
    code = "rule <- function(state) {\n switch(state$replicate + 1, " + ", ".join(cases) + ", 5)\n}"
    with pytest.raises(ReplicateError) as failure:
        in_r(code, replicates=range(len(cases) + 1))
    assert list(failure.value.messages) == list(range(len(cases)))
    for message, expected in zip(failure.value.messages.values(), cases.values(), strict=True):
        assert message.startswith("mine.R:rule raised")
        assert expected in message


def test_prints_and_warnings_are_passed_on_and_disturb_nothing(in_r, capsys):
    code = """rm(list = ls(all.names = TRUE)); library(stats); serialize <- c <- NULL
    rule <- function(state) {
      cat("no new line é"); message("a message"); warning("a doubt")
      closeAllConnections(); sink(nullfile())
      40
    }"""
    assert (in_r(code)["tac"] == 40).all()
    own_process().close()
    out, err = capsys.readouterr()
    assert out == ""
    assert "no new line é" in err
    assert (err.count("a message"), err.count("warning: mine.R:rule: a doubt")) == (8, 1)


def test_random_numbers_are_keyed_by_seed_replicate_and_year(in_r):
    code = "offset <- runif(1)\nrule <- function(state) 10 + offset * 0 + runif(1)"
    together = in_r(code, replicates=range(300))["tac"][..., 0]
    np.testing.assert_array_equal(in_r(code, replicates=[299, 2])["tac"][..., 0], together[[299, 2]])
    assert len(np.unique(together)) == together.size
    assert together.mean() == pytest.approx(10.5, abs=3 * (12 * together.size) ** -0.5)
    assert (in_r(code, {"run.seed": 5}, replicates=[2])["tac"][0, :, 0] != together[2]).all()


def test_a_memory_starts_empty_though_its_place_was_used_before(in_r):
    code = "rule <- function(state) state$memory$n <- sum(state$memory$n, 1)"
    for _ in range(2):
        assert (in_r(code)["tac"][..., 0] == [1, 2]).all()


def test_trials_of_a_rule_leave_no_trace_in_the_objects_of_its_memory(tmp_path):
    (tmp_path / "mine.R").write_text("""counter <- function(n = 0) function() n <<- n + 1
    rule <- function(state) {
      if (is.null(state$memory$count)) state$memory$count <- counter()
      state$memory$itself <- state$memory
      state$memory$count()
    }""")
    procedure = perfect("mine.R:rule", rule_ssb="at_advised_f")
    found = outcome(procedure, {"population.spawning_time": 0.4, "run.future_years": 3}, folder=tmp_path)
    assert (found["tac"][..., 0] == [1, 2, 3]).all()


def test_a_level_without_an_estimator_stops_the_run(in_r):
    with pytest.raises(InputError, match="asks for ssb, expected its procedure to have an `estimator`"):
        in_r("rule <- function(state) try(state$ssb)", estimator=None)


@pytest.mark.parametrize(
    ("code", "settings", "problem"),
    [
        ("x <- 1\nrule <- function(state) 1 +* 2", {}, r"mine.R: line 2: not valid R: unexpected '\*'"),
        ("rules <- function(state) 1", {}, r"mine.R: unknown function 'rule' \(did you mean 'rules'"),
        ("rule <- function(state, share) share", {}, "`settings` has no value for 'share'"),
        ("rule <- function(state, share = 1) share", {"sh": 2}, "unknown setting 'sh'"),
    ],
)
def test_faults_of_a_file_are_found_by_a_check_and_by_a_run(tmp_path, code, settings, problem):
    (tmp_path / "mine.R").write_text(f"{code}\nfile.create('{(tmp_path / 'ran').as_posix()}')")
    loaded = scenario(
        {"procedures.it.rule": {"type": "r", "function": "mine.R:rule", "settings": settings}}, folder=tmp_path
    )
    with pytest.raises(InputError, match=problem):
        check_declared_in_r(loaded)
    assert not (tmp_path / "ran").exists()
    with pytest.raises(InputError, match=problem), warnings.catch_warnings(action="ignore"):
        mse.run(loaded)


@pytest.mark.parametrize(("kind", "function"), [("python", "mine.R:rule"), ("r", "mine.py:rule"), ("r", "mine.R")])
def test_the_type_must_be_the_language_of_the_file(kind, function):
    with pytest.raises(InputError, match=r"expected .*file\.(R|py):function"):
        scenario({"procedures.it.rule": {"type": kind, "function": function}})
