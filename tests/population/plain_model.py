"""A slow population model in plain NumPy, written from the equations, and random scenarios to hold the engine to it.

It shares no code with the engine. It starts unfished, by running without fishing until nothing changes.
"""

import numpy as np
from scipy import optimize, stats

YEARS = 8


def random_parameters(seed, lengths):
    """With `lengths`, weight, maturity, selectivity and retention go through a spread of length at age."""
    rng = np.random.default_rng(seed)
    areas, sexes, ages, fleets = (int(rng.integers(*span)) for span in ((2, 5), (1, 3), (3, 9), (1, 5)))
    sexes = 2 if lengths else sexes
    fished = rng.random((fleets, areas)) < 0.5
    fished[np.arange(fleets), rng.integers(areas, size=fleets)] = True
    stock = np.r_[0, 1, rng.integers(2, size=areas - 2)]
    shares = rng.uniform(0.2, 1, areas)
    return {
        "lengths": lengths,
        "shape": (areas, sexes, ages),
        "first_age": seed % 3,
        "stock": stock,
        "shares": shares / np.bincount(stock, shares)[stock],
        "r0": rng.uniform(500, 2000, 2),
        "steepness": rng.uniform(0.4, 0.95, 2),
        "deviations": rng.normal(0, 0.5, (YEARS, 2)),
        "m": rng.uniform(0.25, 0.6, (areas, sexes, ages)),
        "spawning_time": rng.choice([0, 0.4]),
        "movement": rng.dirichlet(np.ones(areas), (sexes, ages, areas)),
        "linf": rng.uniform(50, 80, (2, areas, sexes, 1)),  # before and from the fifth year
        "k": rng.uniform(0.2, 0.5, (areas, sexes, 1)),
        "fished": fished,
        "peak": rng.uniform(35, 60, fleets),
        "retained_at": rng.uniform(25, 45, fleets),
        "discard_mortality": rng.uniform(0, 1, (fleets, ages)),
        "by_catch": rng.random(fleets) < 0.7,
        "f": rng.uniform(0, 2.0 / fleets, (YEARS, fleets)),
    }


def write_table(path, values, **labels):
    rows = [
        [*(str(names[i]) for names, i in zip(labels.values(), index, strict=True)), repr(float(value))]
        for index, value in np.ndenumerate(values)
    ]
    path.write_text("\n".join(",".join(row) for row in [[*labels, "value"], *rows]))
    return path.name


def as_scenario(p, catch, folder, mixing, noise):
    (n, sexes, ages), first = p["shape"], p["first_age"]
    area, year, age = [f"a{i}" for i in range(n)], range(1, YEARS + 1), range(first, first + ages)
    sex = {"sex": ["female", "male"]} if sexes == 2 else {}

    def table(name, values, sex_axis, **labels):
        values = values if sex else values.take(0, axis=sex_axis)
        return write_table(folder / f"{name}.csv", values, **labels)

    linf = p["linf"][(np.arange(YEARS) >= 4).astype(int), ..., 0]
    population = {
        "years": [1, YEARS],
        "ages": [age[0], age[-1]],
        "sexes": sexes,
        "natural_mortality": table("m", p["m"], 1, area=area, **sex, age=age),
        "spawning_time": float(p["spawning_time"]),
        "growth": {
            "linf": table("linf", linf, 2, year=year, area=area, **sex),
            "k": table("k", p["k"][..., 0], 1, area=area, **sex),
            "recruit_length": 20,
            "mixing": mixing,
        },
        "weight": {"curve": "power", "a": 1e-5, "b": 3},
        "maturity": {"curve": "logistic", "of": "length", "at50": 40, "slope": 0.2},
    }
    if p["lengths"]:
        population |= {"length_sd": 6, "length_bins": {"first": 4, "last": 100, "width": 4}}
    fleets = {
        f"f{k}": {
            "areas": [name for name, fished in zip(area, p["fished"][k], strict=True) if fished],
            "selectivity": {"curve": "normal", "of": "length", "peak": p["peak"][k], "sd": 15},
            "retention": {"curve": "logistic", "of": "length", "at50": p["retained_at"][k], "slope": 0.3}
            | ({"male_offset": 4} if sex else {}),
            "discard_mortality": p["discard_mortality"][k].tolist(),
            **({"history_catch": catch[:, k].tolist()} if p["by_catch"][k] else {"history_f": p["f"][:, k].tolist()}),
        }
        for k in range(len(p["peak"]))
    }
    rates = table("rates", p["movement"], 0, **sex, age=age, **{"from": area}, to=area)
    return {
        "format": 1,
        "run": {"replicates": 1, "future_years": 1, "keep": ["at_age"]},
        "areas": {name: {"stock": f"s{k}"} for name, k in zip(area, p["stock"], strict=True)},
        "movement": {"rates": rates, "sd": noise},
        "population": population,
        "recruitment": {
            "r0": p["r0"].tolist(),
            "steepness": p["steepness"].tolist(),
            "shares": p["shares"].tolist(),
            "shares_sd": noise,
            "lag": max(first, 1),
            "deviations": write_table(folder / "devs.csv", p["deviations"], year=year, stock=["s0", "s1"]),
        },
        "fleets": fleets,
    }


class PlainModel:
    def __init__(self, p, mixing):
        self.p, self.mixing = p, mixing
        self.areas, self.sexes, self.ages = p["shape"]

    def mean(self, function, length):
        """Over the lengths of each area, sex and age; `function` takes (area, sex, age, length)."""
        if not self.p["lengths"]:
            return function(length[..., None])[..., 0]
        below = stats.norm.cdf(np.arange(8.0, 101, 4), length[..., None], 6)
        return (np.diff(below, prepend=0, append=1) * function(np.arange(6.0, 103, 4))).sum(axis=-1)

    def grow(self, length, t, time):
        return length + (self.p["linf"][int(t >= 4)] - length) * (1 - np.exp(-self.p["k"] * time))

    def gear(self, k, length):
        p, offset = self.p, np.array([0, 4])[: self.sexes, None, None]

        def caught(x):
            return np.exp(-0.5 * ((x - p["peak"][k]) / 15) ** 2) * p["fished"][k][:, None, None, None]

        def kept(x):
            return caught(x) / (1 + np.exp(-0.3 * (x - offset - p["retained_at"][k])))

        landed, thrown = self.mean(kept, length), self.mean(lambda x: caught(x) - kept(x), length)
        weights = [self.mean(lambda x, s=s: s(x) * 1e-5 * x**3, length) for s in (kept, lambda x: caught(x) - kept(x))]
        return landed + p["discard_mortality"][k] * thrown, *weights

    def fish(self, numbers, length, t, f):
        gears = [self.gear(k, self.grow(length, t, 0.5)) for k in range(len(f))]
        z = self.p["m"] + sum(rate * gear[0] for rate, gear in zip(f, gears, strict=True))
        deaths = numbers * (1 - np.exp(-z)) / z
        catch, discards = (np.array([r * (deaths * g[i]).sum() for r, g in zip(f, gears, strict=True)]) for i in (1, 2))
        return z, catch, discards

    def ssb(self, numbers, length, z):
        per_fish = self.mean(lambda x: 1e-5 * x**3 / (1 + np.exp(-0.2 * (x - 40))), length)
        return (numbers * np.exp(-self.p["spawning_time"] * z) * per_fish)[:, 0].sum(axis=1)

    def next_year(self, survivors, length, t, movement):
        numbers, total, older = np.zeros(survivors.shape), np.zeros(survivors.shape), self.grow(length, t, 1)
        for source, s, g in np.ndindex(survivors.shape):
            new = min(g + 1, self.ages - 1)
            arrivals = survivors[source, s, g] * movement[s, new, source]
            numbers[:, s, new] += arrivals
            total[:, s, new] += arrivals * older[source, s, g]
        length = np.concatenate([np.full((self.areas, self.sexes, 1), 20.0), older[..., :-1]], axis=2)
        if self.mixing:
            np.divide(total, numbers, out=length, where=numbers > 0)
        return numbers, length

    def run(self, movement_noise=None, share_noise=None):
        """Numbers, SSB, catch, discards and F by year. The noises are log factors by year."""
        p, stock, lag = self.p, self.p["stock"], max(self.p["first_age"], 1)
        numbers, length = np.zeros(p["shape"]), np.full(p["shape"], 20.0)
        for _ in range(160):
            numbers, length = self.next_year(numbers * np.exp(-p["m"]), length, 0, p["movement"])
            numbers[..., 0] = (p["r0"][stock] * p["shares"])[:, None] / self.sexes
        ssb0 = np.bincount(stock, self.ssb(numbers, length, p["m"]))
        spawners, years = [ssb0] * lag, []
        for t in range(YEARS):
            z, catch, discards = self.fish(numbers, length, t, p["f"][t])
            ssb = self.ssb(numbers, length, z)
            years.append((numbers, ssb, catch, discards, p["f"][t]))
            spawners.append(np.bincount(stock, ssb))
            if t + 1 == YEARS:
                break
            movement = p["movement"] * (1 if movement_noise is None else np.exp(movement_noise[t]))
            shares = p["shares"] * (1 if share_noise is None else np.exp(share_noise[t + 1]))
            numbers, length = self.next_year(
                numbers * np.exp(-z), length, t, movement / movement.sum(-1, keepdims=True)
            )
            h, parents = p["steepness"], spawners[-lag]
            recruits = (
                4 * h * p["r0"] * parents / (ssb0 * (1 - h) + parents * (5 * h - 1)) * np.exp(p["deviations"][t + 1])
            )
            numbers[..., 0] = (recruits[stock] * shares / np.bincount(stock, shares)[stock])[:, None] / self.sexes
        return [np.array(series) for series in zip(*years, strict=True)]


def one_stock_equilibrium(f, m, selectivity, weight, maturity, recruits_at):
    """Catch and SSB from a long projection of 1 area and sex, with recruits a year after spawning."""
    numbers, z = np.full(len(weight), 1000.0), m + f * selectivity
    for _ in range(1500):
        ssb, survivors = (numbers * weight * maturity).sum(), numbers * np.exp(-z)
        numbers = np.r_[recruits_at(ssb), survivors[:-2], survivors[-2:].sum()]
    return (numbers * f * selectivity / z * (1 - np.exp(-z)) * weight).sum(), ssb


def best_f(catch_at):
    return optimize.minimize_scalar(lambda f: -catch_at(f), bounds=(0.01, 0.8), options={"xatol": 1e-7}).x
