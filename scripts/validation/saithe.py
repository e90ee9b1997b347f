"""North Sea saithe's reference points, beside EqSim's."""

import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import mse
from mse.population.stock_recruit import HOCKEY_STICK
from mse.scenario.files import Files, parse_toml
from mse.scenario.scenario import Scenario
from mse.simulation.history import simulate_history
from mse.simulation.refpoints.result import Refpoints
from scripts.validation import plain_eqsim
from scripts.validation.case import Case, Claim

FOLDER = Path(__file__).resolve().parents[3] / "shared" / "reference" / "ices" / "eqsim_saithe"
SCENARIO = Path(__file__).with_suffix(".toml")
TARGETS = {"f_msy": "FMSY_median_catch", "f_msy_lower": "FMSY_lower", "f_msy_upper": "FMSY_upper", "f_p05": "Fp05"}
STORED_AS = TARGETS | {"f_lim": "Fp50", "msy": "median_catch_at_FMSY"}
SEEDS = 40


def scenario(changes: dict[str, object] | None = None) -> Scenario:
    """With its table read in place."""
    document = parse_toml(SCENARIO.read_text(encoding="utf-8"), SCENARIO.name)
    return Scenario(SCENARIO.name, document, Files(FOLDER)).with_changes(changes or {})


def stored() -> pd.Series:
    return pd.read_csv(FOLDER / "expected.csv", index_col="quantity")["readme_run"]


def found() -> Refpoints:
    return mse.refpoints(scenario(), jobs=1, progress=False)


def largest_gap(ours: Refpoints) -> float:
    return max(abs(ours[name] - stored()[theirs]) for name, theirs in TARGETS.items())


def fitted_curves() -> dict[str, float]:
    """By the names of the stored ones."""

    def fit(replicates: int, **settings: object):
        changed = scenario({f"future.recruitment.{key}": value for key, value in settings.items()})
        return simulate_history(changed, "base", np.arange(replicates)).curve_fit

    ricker, stick = (fit(1, fit=name, bootstrap=False) for name in ("ricker", "hockey_stick"))
    figures = {
        "ricker_a": 1 / ricker.curve.p,
        "ricker_b": ricker.curve.q,
        "ricker_sd": ricker.sigma,
        "segreg_a": 1 / stick.curve.p,
        "segreg_breakpoint": stick.curve.p / stick.curve.q,
        "segreg_sd": stick.sigma,
        "segreg_share_of_bootstraps": (fit(2000).curve.code == HOCKEY_STICK).mean(),
    }
    return {name: value.item() for name, value in figures.items()}


def spread_over_errors() -> pd.Series:
    """Each value's sd over the seeds of a small run, over the root mean square of its stated errors."""
    small = scenario({"run.replicates": 100, "refpoints": {"years": 60, "counted_years": 25}})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        tables = [mse.refpoints(small, seed=seed, jobs=1, progress=False).table for seed in range(1, SEEDS + 1)]
    by_name = pd.concat(tables).query("se > 0").groupby("name", sort=False)
    return by_name["value"].std() / by_name["se"].agg(lambda se: np.sqrt((se**2).mean()))


def _rows(ours: Refpoints) -> str:
    stock, pairs = (pd.read_csv(FOLDER / name) for name in ("stock_at_age.csv", "stock_recruit_pairs.csv"))
    at_three, at_one = (plain_eqsim.curves(stock, pairs, lag) for lag in (3, 1))
    plain = [plain_eqsim.points(*at_three, False), *(plain_eqsim.points(*at_one, steps) for steps in (False, True))]
    table, rows = ours.table.set_index("name"), []
    for name, theirs in STORED_AS.items():
        shown = ("{:,.0f}" if name == "msy" else "{:.3f}").format
        cells = [shown(stored()[theirs]), f"{shown(table.value[name])} ± {shown(table.se[name])}"]
        rows.append(f"| `{name}` | " + " | ".join([*cells, *(shown(one[name]) for one in plain)]) + " |")
    return "\n".join(rows)


def case() -> Case | None:
    if not FOLDER.is_dir():
        return None
    curves = fitted_curves()  # this compiles too
    started = time.process_time()
    ours = found()
    seconds, gap, ratios = time.process_time() - started, largest_gap(ours), spread_over_errors()
    fits = "\n".join(f"| `{name}` | {stored()[name]:.6g} | {value:.6g} |" for name, value in curves.items())
    page = f"""# Saithe: reference points by long simulation

From `mse refpoints scripts/validation/saithe.toml`, with 2,000 replicates, beside the stored run of ICES's `msy`
package (EqSim), with 1,000. Its stock is read from the package's example, as one long table.

| | EqSim | Ours | Plain NumPy | With a lag of 1 | And EqSim's steps |
|:--|--:|--:|--:|--:|--:|
{_rows(ours)}

The largest difference in FMSY, its range and Fp05 is {gap:.3f}, and the target is 0.015. **That is close, and a run
with another seed or fewer replicates may miss it**: with 1,000 it was 0.016. The upper end is about 0.012 higher here
for two reasons. The last three columns trace them, with a separate, model-made implementation of 4,000 replicates:

- Saithe recruit at age 3. EqSim fits its curve to the SSB of three years before, but simulates with that of one year
  before. We use three for both.
- EqSim joins 40 values of F by lines, and moves each end of the range inwards to a step of 0.006.

## The curves

| | EqSim | Ours |
|:--|--:|--:|
{fits}

The stored hockey stick (`segreg`) is a local optimum: ours has the smaller sd.

## Monte Carlo errors

Over {SEEDS} seeds of 100 replicates and 60 years, each value's sd was this many times its stated error. Chance alone
moves such a ratio by about 0.11.

| {" | ".join(f"`{name}`" for name in ratios.index)} |
{"|--:" * len(ratios)}|
| {" | ".join(f"{ratio:.2f}" for ratio in ratios)} |
"""
    figure = f"Within {gap:.3f}, in {seconds:.0f} s of one core"
    claim = Claim("Saithe's FMSY, its range and Fp05", "ICES's EqSim", figure, bool(gap <= 0.015 and seconds <= 60))
    return Case(page, [claim])
