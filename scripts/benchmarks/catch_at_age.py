"""Catch-at-age fits against TMB: the same likelihood, data, starting values and optimum.

Each side's time is the CPU time of its fit. The second ratio also counts setting the model up, which TMB must do
again whenever the data grow, and `mse` does once, here shared among the fits of one block of replicates.
"""

import hashlib
import shutil
import subprocess
import time
from collections import defaultdict
from pathlib import Path

import numpy as np

import mse
from mse.estimation.catch_at_age.method import CatchAtAge
from mse.kernels.cache import cache_folder
from mse.observation.data import Data
from mse.population import schedule
from mse.population.curves import PIECEWISE_LINEAR, curves
from mse.simulation.history import simulate_history

ROOT = Path(__file__).resolve().parents[2]
REPLICATES, BLOCK, FIRST, LAST, ROUNDS = 3, 24, 30, 60, 3
SIXTY_YEARS = {
    "population.years": [1, LAST],
    "fleets.fishery.history_f": {"curve": "piecewise_linear", "knots": [1, 30, 45], "values": [0.01, 0.39, 0.19]},
    "run.future_years": 1,
}


def as_r(value):
    """R source for nested dicts, lists and arrays."""
    if isinstance(value, dict):
        return "list(" + ", ".join(f"{name} = {as_r(item)}" for name, item in value.items()) + ")"
    if isinstance(value, list):
        return "list(" + ", ".join(map(as_r, value)) + ")"
    array = np.asarray(value, dtype=float)
    numbers = "c(" + ",\n".join(map(repr, array.ravel(order="F").tolist())) + ")"
    return f"array({numbers}, c{array.shape})" if array.ndim > 1 else numbers


def run_tmb(name, given):
    """The rows that an R driver prints, by their first word. The compiled template is kept for the next run."""
    template = ROOT / "scripts" / "tmb" / f"{name}.cpp"
    folder = cache_folder() / f"tmb-{name}-{hashlib.sha256(template.read_bytes()).hexdigest()[:12]}"
    folder.mkdir(exist_ok=True)
    shutil.copy(template, folder)
    (folder / "input.R").write_text(as_r(given))
    done = subprocess.run(["Rscript", template.with_suffix(".R"), folder], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr[-3000:])
    rows = defaultdict(list)
    for word, *numbers in map(str.split, filter(str.strip, done.stdout.splitlines())):
        if word.startswith(("cold", "warm", "fit")):
            rows[word].append(list(map(float, numbers)))
    return {word: np.array(found) for word, found in rows.items()}


def timed(work, *arguments):
    start = time.process_time()
    result = work(*arguments)
    return time.process_time() - start, result


def set_up(estimator):
    """The CPU time of setting up from nothing, and the method."""
    estimator.system.model.memo.clear()
    return timed(CatchAtAge, estimator.system, estimator.settings)


def bottomfish_for_tmb(method, data):
    """One replicate's data, with our own cold starts."""
    model, starts = method.system.model, []
    for years in (FIRST, LAST):
        start = method.starting_values(data.until(years))
        fishery, survey = "fleets.fishery.selectivity", "surveys.survey.selectivity"
        shapes = [[start[f"{gear}.at50"], np.log(start[f"{gear}.slope"])] for gear in (fishery, survey)]
        log_f = np.log([start[f"fleets.fishery.f[{year}]"] for year in range(1, years + 1)])
        log_r0 = np.log(start["recruitment.r0"])
        starts.append({"log_r0": log_r0, "curves": np.ravel(shapes), "log_f": log_f, "deviations": np.zeros(years - 1)})
    life, (fished, seen) = schedule.life(model, 0), (data.ages[name][0, :, 0].T for name in ("fishery", "survey"))
    given = {
        "age": model.axes.ages,
        "weight": life.weight.ravel(),
        "spawning": life.ssb.ravel(),
        "log_catch": np.log(data.catch["fishery"][0]),
        "log_index": np.log(data.index["survey"][0]),
        "catch_ages": 200 * fished / fished.sum(axis=0),
        "survey_ages": 200 * seen / seen.sum(axis=0),
        **{"m": 0.2, "h": 0.75, "sigma": 0.2},
        **{"catch_sd": np.sqrt(np.log1p(0.01**2)), "index_sd": np.sqrt(np.log1p(0.2**2))},
    }
    return {"data": given, "starts": starts}


def bottomfish_times(estimator, data):
    """Seconds for one fit, through `estimate` on a block of the loop's size; and each refit's last SSB."""
    block, seconds = data.select(np.tile(np.arange(REPLICATES), BLOCK // REPLICATES)), {}
    for years in (LAST, FIRST):
        method = CatchAtAge(estimator.system, estimator.settings)
        seconds[f"cold_{years}"] = timed(method.estimate, block.until(years))[0] / BLOCK
    refits = [timed(method.estimate, block.until(years)) for years in range(FIRST + 1, LAST + 1)]
    assert all((estimate.status == 0).all() for _, estimate in refits)
    last_ssb = np.array([estimate.ssb[:REPLICATES, -1, 0] for _, estimate in refits]).T.ravel()
    each = np.array([spent for spent, _ in refits]) / BLOCK
    return seconds | {"warm": each.mean(), "warm_first": each[0], "warm_last": each[-1]}, last_ssb


def bottomfish():
    scenario = mse.load(ROOT / "scenarios" / "bottomfish" / "mse.toml", set=SIXTY_YEARS)
    om = scenario.om_names[0]
    data, estimator = simulate_history(scenario, om, np.arange(REPLICATES)).data, scenario.estimator(om, "catch_at_age")
    singles = [data.select(slice(r, r + 1)) for r in range(REPLICATES)]
    method = CatchAtAge(estimator.system, estimator.settings)
    objectives = {years: [method.fit(one.until(years)).objective for one in singles] for years in (FIRST, LAST)}
    given, setting_up = {"cases": [bottomfish_for_tmb(method, one) for one in singles]}, set_up(estimator)[0]
    ours, theirs = defaultdict(list), defaultdict(list)
    for _ in range(ROUNDS):  # in turns, so that both sides share the machine's moods
        seconds, last_ssb = bottomfish_times(estimator, data)
        found = run_tmb("catch_at_age", given)
        for suffix in ("", "_scaled"):
            by_year = found[f"warm{suffix}"].reshape(REPLICATES, LAST - FIRST, -1)
            found |= {f"warm_first{suffix}": by_year[:, 0], f"warm_last{suffix}": by_year[:, -1]}
        for name, rows in found.items():
            ours[name].append(seconds[name.removesuffix("_scaled")])
            theirs[name].append(rows[:, :2].mean(axis=0))
    for suffix, peer in (("", "nlminb"), ("_scaled", "nlminb scaled by the Hessian's diagonal")):
        name, shared = f"warm{suffix}", setting_up / (BLOCK * (LAST - FIRST))
        gap = f"last SSB within {np.abs(found[name][:, 3] / last_ssb - 1).max():.0e}"
        report(f"Refit, {FIRST + 1} to {LAST} years, against {peer}", ours[name], shared, theirs[name], gap)
        for end, years in (("first", FIRST + 1), ("last", LAST)):
            name = f"warm_{end}{suffix}"
            report(f"Refit at {years} years, against {peer}", ours[name], shared, theirs[name], gap)
        for years in (FIRST, LAST):
            name = f"cold_{years}{suffix}"
            excess = found[name][:, 2] - objectives[years]
            gap = f"TMB's objective less ours: from {excess.min():.0e} to {excess.max():.0e}"
            report(f"Cold fit, {years} years, against {peer}", ours[name], setting_up / BLOCK, theirs[name], gap)


def root_proportions(series, data: Data, rows):
    """(group, year), padded with -1, which also marks years without a sample."""
    pooled = np.add.reduceat(data.of(series)[0, :, 0], np.flatnonzero(np.diff(series.groups, prepend=-1)), axis=1).T
    roots = np.nan_to_num(np.sqrt(pooled / pooled.sum(axis=0)), nan=-1.0)
    return np.pad(roots, ((0, rows - len(roots)), (0, 0)), constant_values=-1.0)


def menhaden_for_tmb(system, start):
    model, data, series = system.model, system.observed, {series.key: series for series in system.series}
    axes, years, adults = model.axes, range(len(data.years)), model.surveys[1:]
    knots = [name for name in start if ".selectivity." in name]

    def positions(curve):
        names = [f"{curve.key}.values[{knot:g}]" for knot in curve.knots]
        return np.array([knots.index(name) if name in knots else -2 for name in names])

    def by_age(curve):
        steps = np.minimum(axes.ages - int(curve.knots[0]), curve.knots.size - 1)
        return np.where(steps < 0, -1, positions(curve)[np.maximum(steps, 0)])

    def between(curve):
        return curves(PIECEWISE_LINEAR, axes.length_midpoints[None, None], curve.knots, np.eye(curve.knots.size))[
            :, 0
        ].T

    ages = [series[f"fleets.{name}.ages"] for name in model.fleet_names]
    lengths = [series[f"surveys.{survey.name}.lengths"] for survey in adults]
    index = np.array([data.index[survey.name][0] for survey in model.surveys])
    sd = np.array([series[f"surveys.{survey.name}.index"].given_sd(model).ravel() for survey in model.surveys])
    catch = np.array([data.catch[name][0] for name in model.fleet_names])
    keys = [[schedule.Averager(model, t, None, survey).key[0, 0, 0] for t in years] for survey in adults]
    given = {
        "m": schedule.life(model, 0).m.ravel(),
        "ssb_weight": np.array([schedule.life(model, t).ssb.ravel() for t in years]).T,
        "eggs": np.array([schedule.life(model, t).spawners.ravel() for t in years]).T,
        "catch_weight": model.evaluate(model.fleets[0].weight)[0, :, 0, 0].T,
        "log_catch": np.log(catch),
        "first_shares": catch[:, 0] / catch[:, 0].sum(),
        "knot_of_age": np.array([by_age(fleet.selectivity) for fleet in model.fleets]).T,
        "reading": np.dstack([(np.arange(5)[:, None] == one.groups) @ one.ageing_error.T for one in ages]),
        "root_ages": np.dstack([root_proportions(one, data, 5) for one in ages]),
        "log_index": np.nan_to_num(np.log(index)),
        "index_variance": np.where(np.isnan(index), 0.0, sd**2),
        "time": np.array([survey.time for survey in model.surveys]),
        "key": np.transpose(keys, (2, 3, 1, 0)),
        "between_knots": np.dstack([between(survey.selectivity) for survey in adults]),
        "length_knot": np.array([positions(survey.selectivity) for survey in adults]).T,
        "length_group": np.array([one.groups for one in lengths]).T,
        "root_lengths": np.maximum(np.dstack([root_proportions(one, data, one.groups.size) for one in lengths]), 0),
    }
    parameters = {
        "log_r0": np.log(start["recruitment.r0"]),
        "log_first": np.log([start[f"start.numbers[{age}]"] for age in range(3)]),
        "log_f": np.log([[start[f"fleets.{name}.f[{year}]"] for year in data.years] for name in model.fleet_names]),
        "harvest_rate": start["start.harvest_rate"],
        "deviations": np.zeros(len(years) - 1),
        "log_selectivity": np.log([start[name] for name in knots]),
        "added_variance": np.array([start[f"surveys.{survey.name}.index.added_variance"] for survey in model.surveys]),
    }
    return {"data": given, "start": parameters}


def menhaden():
    estimator = mse.load(ROOT / "scenarios" / "menhaden" / "assessment.toml").assessment("BCI")
    data = estimator.system.observed
    given = menhaden_for_tmb(estimator.system, set_up(estimator)[1].starting_values(data))
    setting_up, ours, theirs = [], [], []
    for _ in range(ROUNDS):
        seconds, method = set_up(estimator)
        setting_up.append(seconds)
        seconds, fit = timed(method.fit, data)
        ours.append(seconds)
        theirs.append((row := run_tmb("menhaden", given)["fit"][0])[:2])
    ssb, se = fit.series["ssb"][-1], fit.series["ssb_se"][-1]
    gap = (
        f"objective {fit.objective:.3f} and {row[2]:.3f}; last SSB {ssb:.1f} ({se:.1f}) and {row[3]:.1f} ({row[4]:.1f})"
    )
    report("Menhaden BCI with standard errors", ours, min(setting_up), theirs, gap)


def report(label, ours, setting_up, theirs, gap):
    """The least time of the rounds, for each side."""
    own, (search, taping) = min(ours), np.min(theirs, axis=0)
    with_set_up = (search + taping) / (own + setting_up)
    print(f"{label}: {search / own:.1f} times TMB ({1e3 * own:.2f} against {1e3 * search:.0f} ms)")
    print(f"    with set-up {with_set_up:.1f} times ({1e3 * setting_up:.1f} against {1e3 * taping:.0f} ms); {gap}")


def main():
    if not shutil.which("Rscript") or subprocess.run(["Rscript", "-e", "library(TMB)"], capture_output=True).returncode:
        print("Catch-at-age against TMB: skipped, since R with TMB is not installed (Debian: r-cran-tmb)")
        return
    bottomfish()
    menhaden()


if __name__ == "__main__":
    main()
