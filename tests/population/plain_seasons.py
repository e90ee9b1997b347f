"""`plain_model` with seasons: each is a small year of its own, stepped through one fish at a time."""

import numpy as np

from tests.population.plain_model import YEARS, PlainModel, as_scenario, random_parameters, write_table


def seasonal_parameters(seed, lengths):
    p, rng = random_parameters(seed, lengths), np.random.default_rng([seed, 1])
    (areas, sexes, ages), fleets, seasons = p["shape"], len(p["peak"]), int(rng.integers(2, 6))
    durations = rng.dirichlet(np.full(seasons, 4))
    effort = rng.dirichlet(np.ones(seasons), fleets) * (rng.random((fleets, seasons)) < 0.8) + np.eye(seasons)[-1] / 9
    effort /= effort.sum(axis=1, keepdims=True)
    drives = rng.choice(["f", "catch", "f by season", "catch by season"], fleets)
    varied = rng.uniform(0.5, 1.5, (YEARS, seasons, fleets)) ** np.char.endswith(drives, "season")
    return p | {
        "durations": durations,
        "m": p["m"] * rng.uniform(0.8, 1.6, (seasons, 1, 1, 1)),
        "spawning_time": rng.choice([0, rng.random()]),
        "settlement": rng.dirichlet(np.ones(seasons), areas).T,
        "moves": [
            rng.dirichlet(np.ones(areas), (sexes, ages, areas)) if rng.random() < 0.5 else None for _ in durations[1:]
        ],
        "peak": p["peak"] + rng.uniform(-5, 5, (seasons, 1)),
        "retained_at": p["retained_at"] + rng.uniform(-5, 5, (seasons, 1)),
        "effort": effort,
        "drives": drives,
        "season_f": p["f"][:, None] * effort.T * varied,
    }


def in_season(p, s):
    return p | {name: p[name][s] for name in ("m", "peak", "retained_at")}


def seasonal_scenario(p, catch, folder):
    """`catch` is (year, season, fleet)."""
    seasons, found = range(len(p["durations"])), []
    for s in seasons:
        (folder / str(s)).mkdir()
        moves = [*p["moves"], p["movement"]][s]
        moves = np.broadcast_to(np.eye(p["shape"][0]), p["movement"].shape) if moves is None else moves
        found.append(as_scenario(in_season(p, s) | {"movement": moves}, catch.sum(axis=1), folder / str(s), False, 0.0))
    whole = as_scenario(in_season(p, 0), catch.sum(axis=1), folder, False, 0.0)

    def by_season(of):
        return {"by": "season", **{str(s + 1): of(s) for s in seasons}}

    labels = [s + 1 for s in seasons]
    whole["population"] |= {"seasons": p["durations"].tolist(), "natural_mortality": by_season(lambda s: f"{s}/m.csv")}
    whole["movement"]["rates"] = by_season(lambda s: f"{s}/rates.csv")
    settlement = write_table(folder / "settlement.csv", p["settlement"], season=labels, area=list(whole["areas"]))
    whole["recruitment"]["settlement"] = settlement
    for k, (name, fleet) in enumerate(whole["fleets"].items()):
        for key in ("selectivity", "retention"):
            fleet[key] = by_season(lambda s, key=key, name=name: found[s]["fleets"][name][key])
        fleet.pop("history_catch", None), fleet.pop("history_f", None)
        kind, _, each = p["drives"][k].partition(" ")
        amounts = (p["season_f"] if kind == "f" else catch)[..., k]
        if each:
            amounts = amounts / (p["durations"] if kind == "f" else 1)
            given = write_table(folder / f"{name}.csv", amounts, year=range(1, YEARS + 1), season=labels)
        fleet |= {f"history_{kind}": given if each else amounts.sum(axis=1).tolist(), "f_max": 100}
        fleet["effort_by_season"] = p["effort"][k].tolist()
    return whole


class PlainSeasons(PlainModel):
    def __init__(self, p):
        super().__init__(p, mixing=False)
        self.seasons = [PlainModel(in_season(p, s), False) for s in range(len(p["durations"]))]

    def live(self, numbers, length, t, season_f):
        """Survivors, SSB, and catch and discards by season. `numbers` holds all the year's recruits."""
        p, start, catch, discards = self.p, 0.0, [], []
        fish = numbers * (np.arange(self.ages) > 0)
        for s, (season, d) in enumerate(zip(self.seasons, p["durations"], strict=True)):
            fish[..., 0] += numbers[..., 0] * p["settlement"][s][:, None]
            gears = [season.gear(k, self.grow(length, t, start + d / 2)) for k in range(len(season_f[s]))]
            z = p["m"][s] + sum(f / d * gear[0] for f, gear in zip(season_f[s], gears, strict=True))
            mean = fish * (1 - np.exp(-z * d)) / z
            catch.append([f / d * (mean * gear[1]).sum() for f, gear in zip(season_f[s], gears, strict=True)])
            discards.append([f / d * (mean * gear[2]).sum() for f, gear in zip(season_f[s], gears, strict=True)])
            if start <= p["spawning_time"] < start + d:
                parents = fish * np.exp(-z * (p["spawning_time"] - start))
                ssb = self.ssb(parents, self.grow(length, t, start), 0.0)
            fish, start = fish * np.exp(-z * d), start + d
            if s < len(p["moves"]) and p["moves"][s] is not None:
                fish = np.einsum("isa,saij->jsa", fish, p["moves"][s])
        return fish, ssb, np.array(catch), np.array(discards)

    def run(self):
        """By year: numbers, SSB, catch by season, discards and F."""
        p, stock, lag = self.p, self.p["stock"], max(self.p["first_age"], 1)
        numbers, length = np.zeros(p["shape"]), np.full(p["shape"], 20.0)
        no_fleets = np.zeros((len(self.seasons), 0))
        for _ in range(160):
            numbers, length = self.next_year(self.live(numbers, length, 0, no_fleets)[0], length, 0, p["movement"])
            numbers[..., 0] = (p["r0"][stock] * p["shares"])[:, None] / self.sexes
        ssb0 = np.bincount(stock, self.live(numbers, length, 0, no_fleets)[1])
        spawners, years, h = [ssb0] * lag, [], p["steepness"]
        for t in range(YEARS):
            survivors, ssb, catch, discards = self.live(numbers, length, t, p["season_f"][t])
            years.append((numbers, ssb, catch, discards.sum(axis=0), p["season_f"][t].sum(axis=0)))
            spawners.append(np.bincount(stock, ssb))
            numbers, length = self.next_year(survivors, length, t, p["movement"])
            recruits = 4 * h * p["r0"] * spawners[-lag] / (ssb0 * (1 - h) + spawners[-lag] * (5 * h - 1))
            recruits = recruits * np.exp(p["deviations"][min(t + 1, YEARS - 1)])
            numbers[..., 0] = (recruits[stock] * p["shares"])[:, None] / self.sexes
        return [np.array(series) for series in zip(*years, strict=True)]
