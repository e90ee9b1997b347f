"""Every key, when changed, changes a result, or is refused or warned of. A key that is warned of changes none.

A key that is found silent needs a row in `mse.scenario.idle_keys`. A new key needs values in `key_values`.
"""

from zlib import crc32

import pytest

from tests.generated.key_catalogue import KEYS
from tests.generated.key_trials import Trial
from tests.generated.key_values import Stock, way_to_vary, ways_to_vary

pytestmark = pytest.mark.filterwarnings("ignore")

FOR_READERS = {"description"}
CHECKS_ONLY = {"document: format", "document: base", "table: encoding", "table: decimal", "table: transpose"}
CHECKS_ONLY |= {"table: sum_over", "document: conditioned_on.last_catch", "om: conditioned_on.last_catch"}
CHECKS_ONLY |= {"distribution: distribution", "method catch_at_age: parameters.NAME.prior.distribution"}
CHECKS_ONLY |= {"model: population.growth.curve"}
CHECKS_ONLY |= {"method length_spr: method"}
"""In these trials, another value can only be refused."""
VARIED = [key for key in KEYS if key.name not in FOR_READERS]
DISTINCT = {key.declaration: key for key in reversed(VARIED)}.values()
FAULTS = ("silent", "warned, but acts")


def check(key, seed, folder):
    outcome = Trial(key, seed, folder).outcome()
    assert outcome.verdict not in FAULTS, f"{key}, seed {seed}: {outcome.verdict}: {outcome.story}"
    return outcome.verdict


def test_every_key_has_a_way_to_vary_it():
    ways = ways_to_vary(Stock(2001, 2020, 1, 8, ["all"], ["all"], ["trawl"], ["acoustic"], 100.0, 1e3, 1e3))
    assert len(VARIED) > 400 and [str(key) for key in VARIED if not way_to_vary(key, ways).values] == []


def test_a_sample_of_keys(tmp_path):
    sample = [key for key in VARIED if crc32(str(key).encode()) % 12 == 0]
    verdicts = [check(key, 1 + i % 2, tmp_path) for i, key in enumerate(sample)]  # every other with its needs met
    assert verdicts.count("acts") > len(sample) / 3 and "warned" in verdicts


def test_a_key_that_the_tables_lack_is_found(tmp_path, monkeypatch):
    key = next(key for key in KEYS if str(key) == "model: future.recruitment.years")
    monkeypatch.setattr("mse.scenario.load.check_keys", lambda *_: None)
    trial = Trial(key, 0, tmp_path)
    trial.meet_needs = lambda *_: trial.change({"future.recruitment.curve": "hockey_stick"})
    assert trial.outcome().verdict == "silent"


@pytest.mark.validate
@pytest.mark.parametrize("seed", [1, 3])
@pytest.mark.parametrize("key", VARIED, ids=str)
def test_each_key_among_random_others(key, seed, tmp_path):
    check(key, seed, tmp_path)


@pytest.mark.validate
@pytest.mark.parametrize("key", DISTINCT, ids=str)
def test_each_key_acts_where_its_needs_are_met(key, tmp_path):
    """So the values that the other tests try are real ones, and no key is idle everywhere."""
    wanted = "refused" if str(key) in CHECKS_ONLY else "acts"
    assert any(check(key, seed, tmp_path) == wanted for seed in range(0, 20, 2))
