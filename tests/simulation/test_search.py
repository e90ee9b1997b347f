"""The search itself, on a production model in plain NumPy whose grids are quick to run in full."""

from itertools import product

import numpy as np
import pytest

from mse.simulation.tune.box import Box, Range
from mse.simulation.tune.ranking import Criteria
from mse.simulation.tune.search import Reading, Search, stages

REPLICATES, YEARS = 100, 20
MULTIPLIERS = np.random.default_rng(0).standard_normal((REPLICATES, 100))
RATE, TRIGGER, LIMIT, INTERVAL = Range(0.1, 1.5), Range(0.05, 1.2), Range(0.0, 0.6), Range(1, 3, is_whole=True)


class Stock:
    """Its growth, noise and state follow from the seed. The risk is that of the worst year, and rises in steps."""

    def __init__(self, seed):
        chance = np.random.default_rng(seed)
        self.growth, sd, self.start = chance.uniform([0.25, 0.08, 0.4], [0.7, 0.2, 0.6])
        self.process = np.exp(sd * chance.standard_normal((YEARS, REPLICATES)))
        self.error = np.exp(0.25 * chance.standard_normal((YEARS, REPLICATES)))

    def outcomes(self, points, n=REPLICATES):
        """(point, minus the catch and the risk, replicate)."""
        rate, trigger, limit, interval = np.array([(*point, *(0, 1)[len(point) - 2 :]) for point in points]).T[
            ..., None
        ]
        biomass, tac, catches, lows = np.full((len(points), n), self.start), 0.0, [], []
        for year in range(YEARS):
            seen = biomass * self.error[year, :n]
            share = np.clip((seen - limit) / np.maximum(trigger - limit, 1e-9), 0, 1)
            tac = np.where(year % interval == 0, rate * self.growth * share * seen, tac)
            catches.append(np.minimum(tac, 0.8 * biomass))
            biomass = (
                np.maximum(biomass * (1 + self.growth * (1 - biomass)) - catches[-1], 1e-4) * self.process[year, :n]
            )
            lows.append(biomass < 0.25)
        worst_year = np.mean(lows, axis=2).argmax(axis=0)
        return np.stack([-np.mean(catches, axis=0), np.array(lows)[worst_year, np.arange(len(points))]], axis=1)

    def measure(self, points, n):
        assert all(map(is_valid, points))
        return [reading(values) for values in self.outcomes(points, n)]

    def on_grid(self, ranges, steps):
        axes = [range(low, high + 1) if whole else np.linspace(low, high, steps) for low, high, whole in ranges]
        return self.outcomes(list(filter(is_valid, product(*axes)))).mean(axis=2)


def reading(values):
    means, n = values.mean(axis=1), values.shape[1]
    return Reading(means, (values - means[:, None]) @ MULTIPLIERS[:n] / n)


def is_valid(point):
    return len(point) < 3 or point[2] <= point[1]


def searched(measure, ranges, budget, goals=1, limits=(0.05,)):
    criteria = Criteria(goals, np.array(limits), np.array([False, True]))
    search = Search(Box(ranges, is_valid), criteria, measure, REPLICATES, lambda point: None)
    search.run(budget)
    assert search.spent <= budget * REPLICATES
    return search


def check_against_grid(seed, ranges, steps):
    stock = Stock(seed)
    search = searched(stock.measure, ranges, 12 * len(ranges))
    grid = stock.on_grid(ranges, steps)
    ((catch, risk),) = stock.outcomes(search.front).mean(axis=2)
    assert risk <= 0.05 and catch / grid[grid[:, 1] <= 0.05, 0].min() >= 0.99
    assert len(search.finished) < 0.6 * len(search.readings)
    return search


@pytest.mark.parametrize("seed", range(2))
def test_two_settings_match_a_grid_of_400(seed):
    check_against_grid(seed, [RATE, TRIGGER], 20)


@pytest.mark.validate
@pytest.mark.parametrize("seed", range(2, 22))
def test_so_they_do_on_many_stocks(seed):
    check_against_grid(seed, [RATE, TRIGGER], 20)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.validate) for seed in range(1, 8))])
def test_four_settings_of_which_one_is_whole_and_two_must_be_in_order(seed):
    search = check_against_grid(seed, [RATE, TRIGGER, LIMIT, INTERVAL], 8)
    assert {type(point[3]) for point in search.readings} == {int}


def test_a_front_comes_near_every_point_of_the_grids():
    stock = Stock(1)
    search = searched(stock.measure, [RATE, TRIGGER], 48, goals=2, limits=())
    front, grid = search.values(search.front), stock.on_grid([RATE, TRIGGER], 20)
    assert (np.diff(front[:, 0]) > 0).all() and (np.diff(front[:, 1]) < 0).all()
    for catch, risk in grid:
        assert ((front[:, 0] <= 0.98 * catch) & (front[:, 1] <= risk + 0.02)).any()


def exactly(function):
    return lambda points, n: [Reading(np.array(function(*point), float), np.zeros((2, 100))) for point in points]


def test_the_higher_of_two_hills_is_found_beside_a_hole():
    def hills(x, y):
        heights = [
            np.exp(-((x - a) ** 2 + (y - b) ** 2) / 0.03) * top for a, b, top in ((0.2, 0.2, 1), (0.8, 0.7, 1.2))
        ]
        return (np.inf, np.inf) if x < 0.5 < y else (-sum(heights), 0)

    (best,) = searched(exactly(hills), [Range(0, 1), Range(0, 1)], 24).front
    assert best == pytest.approx((0.8, 0.7), abs=0.02)


def test_a_small_safe_corner_is_found_and_its_edge_followed():
    """The most x + y within a circle is at 45 degrees."""

    def corner(x, y):
        return -(x + y), min(np.hypot(x, y), 1)

    (best,) = searched(exactly(corner), [Range(0, 1), Range(0, 1)], 24).front
    assert sum(best) == pytest.approx(0.05 * np.sqrt(2), rel=0.05)


def test_a_few_whole_numbers_are_all_tried_once():
    search = searched(exactly(lambda a, b: (-a * b, a / 50)), [INTERVAL, INTERVAL], 24)
    assert search.front == [(2, 3)] and len(search.readings) == 9


def test_stages_triple_from_at_least_ten_replicates():
    assert [stages(n) for n in (4, 29, 30, 100, 10_000)] == [
        [4],
        [29],
        [10, 30],
        [11, 33, 100],
        [370, 1111, 3333, 10_000],
    ]
