import pytest

import mse
from mse.metrics.settings import read_metrics
from tests.metrics.cubes import cube


@pytest.mark.parametrize(
    ("metric", "place", "words"),
    [
        ({"off": "ssb"}, "m.off", "did you mean 'of'"),
        ({"of": "sbb"}, "m.of", "did you mean 'ssb'"),
        ({}, "m", "unknown metric"),
        ({"years": 2021}, "m", "one of the keys of, when and function"),
        ({"of": "ssb", "when": "ssb < 1"}, "m", "found of and when"),
        ({"when": "ssb = 1"}, "m.when", "one of < <= > >="),
        ({"when": "ssb < 0.2 * b0"}, "m.when", "did you mean 'ssb0'"),
        ({"when": "ssb < nan"}, "m.when", "expected a condition"),
        ({"when": "ssb < ssb0.2021"}, "m.when", "a series and a year"),
        ({"when": "ssb < ssb.1999"}, "m.when", "from 2018 to 2023"),
        ({"when": "tac < tac.2020"}, "m.when", "from 2021 to 2023"),
        ({"when": []}, "m.when", "expected a condition"),
        ({"of": "ssb", "relative_to": 0}, "m.relative_to", "above 0"),
        ({"of": "ssb", "years": [2021, 2024]}, "m.years", "from 2021 to 2023"),
        ({"of": "ssb", "years": [2023, 2021]}, "m.years", "smaller value first"),
        ({"of": "ssb", "years": "last ten"}, "m.years", '"last 10"'),
        ({"of": "ssb", "over_replicates": 10}, "m.over_replicates", "between 0 and 1"),
        ({"of": "ssb", "over_years": "wait"}, "m", "without when"),
        ({"of": "ssb", "region": "al"}, "m.region", "did you mean 'all'"),
        ({"base": "risk4"}, "m.base", "unknown metric"),
        ({"function": "profit"}, "m.function", "file.py:function"),
        ({"function": "a.py:profit"}, "m.function", "runs no code"),
        (3, "m", "a table of keys"),
    ],
)
def test_a_bad_metric_names_its_key(metric, place, words):
    with pytest.raises(mse.InputError) as raised:
        mse.decision_table(cube(), metrics={"m": metric})
    assert raised.value.place == f"metrics.{place}" and words in raised.value.problem


@pytest.mark.parametrize(
    ("objectives", "words"),
    [
        ({"risk3": {}}, "at_most and at_least"),
        ({"risk3": {"at_most": 5}}, "as a fraction"),
        ({"safe": {"at_most": 0.1}}, "unknown metric 'safe'"),
        ({"risk3": {"at_most": 0.1}, "b": {"metric": "risk3", "at_least": 0}}, "second objective"),
    ],
)
def test_a_bad_objective(objectives, words):
    with pytest.raises(mse.InputError, match=words):
        read_metrics({"objectives": objectives})


def test_bases_chain_and_may_not_circle():
    tables = {"risk3": {"years": "last 5"}, "strict": {"base": "risk3", "when": "ssb < ssb_upper"}}
    strict = read_metrics({"metrics": tables}).metrics["strict"]
    assert (strict.when, strict.years, strict.over_years) == ("ssb < ssb_upper", "last 5", "highest_year")
    with pytest.raises(mse.InputError, match="does not build on"):
        read_metrics({"metrics": {"a": {"base": "b"}, "b": {"base": "a"}}})


def test_a_built_in_name_may_be_given_another_meaning():
    assert read_metrics({"metrics": {"p_growth": {"when": "ssb > ssb.2021"}}}).metrics["p_growth"].years is None


def test_defaults_give_way_to_own_metrics_but_failures_stay():
    failures = ["failed_fits", "fallbacks", "capped_f"]
    assert list(read_metrics({}).metrics) == ["risk3", "depletion", "mean_catch", "catch_variability", *failures]
    own = read_metrics({"metrics": {"risk1": {}}, "objectives": {"closures": {"at_most": 0.1}}})
    assert list(own.metrics) == ["risk1", "closures", *failures]
    assert read_metrics({"metrics": {"*": {"years": "last 2"}}}).metrics["mean_catch"].years == "last 2"


def test_which_way_is_better():
    expected = {
        "risk3": "lower", "kobe_green": "higher", "years_to_rebuild": "lower", "closures": "lower",
        "p_overfishing": "lower", "catch_variability": "lower", "low_catch": "higher", "estimation_bias": "neither",
    }  # fmt: skip
    settings = read_metrics({}).including(*expected)
    assert {name: settings.direction(name) for name in expected} == expected
