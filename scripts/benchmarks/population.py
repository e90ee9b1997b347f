"""One population year of sablefish size, against the same year in NumPy batched over replicates."""

import time

import numpy as np

import mse
from mse.population import schedule
from mse.population.ageing import advance
from mse.population.equilibrium import equilibrium, regime, stock_recruit
from mse.population.step import fish

REPLICATES, PASSES, F_MAX = 50, 5, 1.5
# The case's own 9 fleets, with Alaska's split into west and east, and its 72 age classes.
SPLIT = {
    f"fleets.{name}_E": {
        "areas": ["A2"],
        "history_catch": 0,
        "selectivity": {"curve": "logistic", "at50": at50, "slope": 1},
    }
    for name, at50 in (("AK_FIX", 5), ("AK_TWL", 3))
}
CHANGES = {**SPLIT, "fleets.AK_FIX.areas": ["A1"], "fleets.AK_TWL.areas": ["A1"], "population.ages": [0, 71]}
CATCH = [7000, 1000, 1000, 2000, 200, 3500, 2500, 7000, 1000]


def numpy_year(numbers, m, dead, landed, discarded, weight, ssb, movement, same_group, target):
    """The hybrid method in matrix products over (replicate, cell), as a NumPy user would best write it."""
    replicates, areas = numbers.shape[:2]
    fish_ = numbers.reshape(replicates, -1)

    def exposed_at(f):
        z = f @ dead
        z += m
        survival = np.exp(-z)
        exposed = 1 - survival
        exposed *= fish_
        exposed /= z
        return exposed, survival

    rate = target / ((fish_ * np.exp(-m / 2)) @ landed.T + 0.1 * target)
    join = 1 / (1 + np.exp(30 * (rate - 0.95)))
    f = -np.log(1 - join * rate - (1 - join) * 0.95)
    for _ in range(PASSES):
        caught = f * (exposed_at(f)[0] @ landed.T)
        adjusted = f * (target @ same_group) / (caught @ same_group)
        f = np.minimum(target / (exposed_at(adjusted)[0] @ landed.T), F_MAX)
    exposed, survival = exposed_at(f)
    survivors = (survival * fish_).reshape(numbers.shape)
    older = np.zeros(numbers.shape)
    older[..., 1:] = survivors[..., :-1]
    older[..., -1] += survivors[..., -1]
    totals = [np.einsum("rak,ak->ra", fish_.reshape(replicates, areas, -1), w) for w in (weight, ssb)]
    moved = np.einsum("rfsa,ftsa->rtsa", older, movement)
    return moved, f, f * (exposed @ landed.T), f * (exposed @ discarded.T), *totals


def best_times(*functions, rounds=200):
    """The least CPU time of each, taking turns so that they share the machine's moods."""
    best = [np.inf] * len(functions)
    for _ in range(rounds):
        for i, function in enumerate(functions):
            start = time.process_time()
            for _ in range(5):
                function()
            best[i] = min(best[i], (time.process_time() - start) / 5)
    return best


def main():
    scenario = mse.load("scenarios/sablefish/assessment.toml", set=CHANGES)
    model = scenario.assessment().system.model
    life, fishing, movement = schedule.life(model, 0), schedule.fishing(model, 0), schedule.movement(model, 0)
    settled = equilibrium(model, regime(model, 0, stock_recruit(model))).numbers
    numbers = 0.5 * settled * np.random.default_rng(1).lognormal(0, 0.5, (REPLICATES, *settled.shape[1:]))
    target = np.tile(np.array(CATCH, float), (REPLICATES, 1))
    fleets, areas = model.fleet_areas.shape
    flat = [a.reshape(fleets, -1) for a in (fishing.dead, fishing.landed_weight, fishing.discarded_weight)]
    groups = (model.fleet_areas @ model.fleet_areas.T).astype(float)
    given = (life.m.ravel(), *flat, life.weight.reshape(areas, -1), life.ssb.reshape(areas, -1), movement[0], groups)

    def ours():
        year = fish(model, numbers, life, fishing, 0.0, target)
        return advance(year.survivors, movement), year.f, year.catch, year.discards, year.biomass, year.ssb

    def theirs():
        return numpy_year(numbers, *given, target)

    for mine, other in zip(ours(), theirs(), strict=True):
        np.testing.assert_allclose(mine, other, rtol=1e-7)
    fast, slow = (seconds / REPLICATES * 1e6 for seconds in best_times(ours, theirs))
    print(f"Population year, 6 areas, 2 sexes, 72 ages, 9 fleets: {fast:.1f} us a replicate")
    print(f"  NumPy over {REPLICATES} replicates, {PASSES} hybrid passes: {slow:.1f} us. Ratio {slow / fast:.1f}")


if __name__ == "__main__":
    main()
