import pytest
from scipy import stats

from scripts.validation import seeds


@pytest.mark.validate
@pytest.mark.parametrize("name", seeds.RUNS)
def test_errors_and_verdicts_hold_over_seeds(name):
    cells, runs = seeds.measured(name), len(seeds.SEEDS)
    ratios = cells["ratio"]
    noise = 2 / (2 * runs) ** 0.5  # two standard errors of a spread, as a share of it
    assert ratios.between(0.75, 1.25).mean() >= 0.95, ratios.sort_values()
    assert ratios.between(0.75 * (1 - noise), 1.25 * (1 + noise)).all(), ratios.sort_values()
    by_chance = stats.binom.ppf(1 - 0.01 / len(cells), runs, 0.025) / runs
    for side in ("too_high", "too_low"):
        assert cells[side].mean() <= 0.03 and cells[side].max() <= by_chance, cells[side].sort_values()
