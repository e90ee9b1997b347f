"""Invented Stock Synthesis reports, from a plain simulation by its equations that shares no code with the importer."""

from dataclasses import dataclass, field
from itertools import product
from types import SimpleNamespace

import numpy as np

from tests.importers.foreign_files import rows

YEARS, AGES, R0 = range(2001, 2013), np.arange(9), 1000.0
CURVE_LABELS = {
    2: ["Ricker_beta"],
    3: ["BH_steep"],
    4: ["SCAA_null"],
    5: ["hockey_infl", "hockey_min_R"],
    7: ["surv_zfrac", "surv_Beta"],
    8: ["steepness", "Shepherd_c"],
    9: ["RkrPower_steep", "RkrPower_gamma"],
    10: ["BH_ln_alpha", "BH_ln_beta"],
}


@dataclass
class Model:
    months: tuple[float, ...] = (12,)
    spawning_month: float = 1
    settlements: tuple[tuple[int, int, float], ...] = ((0, 0, 1.0),)
    """Season from 0, age, and share."""
    platoons: tuple[float, ...] = (1.0,)
    """Their relative weights. They are equally common."""
    areas: int = 1
    movement_changes: bool = False
    pope: bool = False
    curve: tuple[float, ...] = (3, 0.7)
    bycatch: bool = False
    """The second fleet discards all, and half of those live."""
    in_numbers: bool = False
    high_m: range = range(0)
    forecast_m: float = 1.0
    pattern: tuple[float, float] | None = None
    """The benchmarks' F by fleet, where that is not the last year's."""
    spr_as_msy: float | None = None
    index_error: int = 0
    eggs: float = 1.0
    version: int = 23
    extra_parameters: list[str] = field(default_factory=list)


class Simulation:
    """Arrays are (area, morph, age). Year 0 stands for the benchmarks."""

    def __init__(self, model):
        self.model, self.d = model, np.array(model.months) / 12
        self.starts = np.cumsum(self.d) - self.d
        self.spawning = int(np.searchsorted(self.starts, (model.spawning_month - 1) / 12 + 1e-9)) - 1
        self.delay = (model.spawning_month - 1) / 12 - self.starts[self.spawning]
        self.morphs = list(product((1, 2), range(len(model.settlements)), range(len(model.platoons))))
        self.male = np.array([[sex - 1] for sex, _, _ in self.morphs])
        self.fleet_areas = (0, model.areas - 1)
        self.ssb0 = self.per_recruit(0 * self.f(0)).ssb * R0

    def real_age(self, s):
        born = [self.starts[self.model.settlements[k][0]] + self.model.settlements[k][1] for _, k, _ in self.morphs]
        return np.maximum(AGES + self.starts[s] - np.array(born)[:, None], 0) + 0.5

    def weight(self, s):
        size = np.array([[self.model.platoons[platoon]] for _, _, platoon in self.morphs])
        return 8 * size * (1 - 0.2 * self.male) * (1 - np.exp(-0.3 * self.real_age(s))) ** 3

    def m(self, year, s):
        level = 1.5 if year in self.model.high_m else self.model.forecast_m if year > YEARS[-1] else 1.0
        return level * (0.25 + 0.05 * self.male + 0.2 / (1 + self.real_age(s)))

    def selectivity(self, fleet, s):
        return 1 / (1 + np.exp((2.0, 0.5, 1.0)[fleet] - 2 * self.weight(s) ** 0.5))

    def kept_and_dead(self, fleet):
        return (0.0, 0.5) if fleet == 1 and self.model.bycatch else (1.0, 1.0)

    @property
    def fecundity(self):
        return self.model.eggs * self.weight(self.spawning) * np.clip((AGES - 1) / 3, 0, 1) * (1 - self.male)

    def f(self, year):
        """(fleet, season)."""
        by_season = np.array([1 + np.arange(len(self.d)), 2.0 - np.arange(len(self.d)) % 2])
        level = (
            [0.03 * (min(year or 9999, YEARS[-1]) - 2000), 0.1]
            if year or not self.model.pattern
            else self.model.pattern
        )
        return np.array(level)[:, None] * by_season / by_season.mean(axis=1, keepdims=True) * self.d**self.model.pope

    def shares(self, year):
        first = 0.5 + 0.3 * np.sin(year if year in YEARS else YEARS[-1])
        return np.array([first, 1 - first]) if self.model.areas == 2 else np.ones(1)

    def movement(self, year):
        leaving = np.outer([0.3, 0.1], AGES / 8) * (3 if self.model.movement_changes and 0 < year < 2006 else 1)
        return np.array([[1 - leaving[0], leaving[0]], [leaving[1], 1 - leaving[1]]])

    def live(self, numbers, year, f, recruits):
        """`recruits(age, ssb)` are those that settle at an age. Gives the next year's numbers, and a record."""
        numbers, record = numbers.copy(), SimpleNamespace(start=[], middle=[], caught=[], ssb=None, index=None)
        for s, d in enumerate(self.d):
            taking = np.zeros((2, *numbers.shape))
            for fleet, area in enumerate(self.fleet_areas):
                taking[fleet, area] = f[fleet, s] * self.selectivity(fleet, s)
            dying = sum(taking[fleet] * self.kept_and_dead(fleet)[1] for fleet in (0, 1))
            m = self.m(year, s)
            z = m - np.log(1 - dying) / d if self.model.pope else m + dying
            if s == self.spawning:  # Fish under 2 do not spawn.
                record.ssb_by_area = (numbers * np.exp(-self.delay * z) * self.fecundity).sum(axis=(1, 2))
                record.ssb = record.ssb_by_area.sum()
            for g, (_, k, _) in enumerate(self.morphs):
                season, age, share = self.model.settlements[k]
                if season == s:
                    share *= self.shares(year) / (2 * len(self.model.platoons))
                    numbers[:, g, age] = share * recruits(age, record.ssb)
            record.start.append(numbers)
            record.middle.append(numbers * np.exp(-z * d / 2))
            record.caught.append(taking * numbers * (np.exp(-m * d / 2) if self.model.pope else -np.expm1(-z * d) / z))
            numbers = numbers * np.exp(-z * d)
            if s == len(self.d) - 1:
                plus = numbers[..., -2:].sum(axis=-1, keepdims=True)
                numbers = np.concatenate([0 * plus, numbers[..., :-2], plus], axis=-1)
            if self.model.areas == 2:
                numbers = np.einsum("iga,ija->jga", numbers, self.movement(year))
        record.weighed = np.array([(x * self.weight(s)).sum(axis=(1, 2, 3)) for s, x in enumerate(record.caught)]).T
        return numbers, record

    def per_recruit(self, f):
        numbers = np.zeros((self.model.areas, len(self.morphs), len(AGES)))
        for _ in range(50):
            numbers, record = self.live(numbers, 0, f, lambda *_: 1.0)
        record.next = numbers
        return record

    def recruits(self, ssb):
        (code, h, c, *_), x = (*self.model.curve, 0), ssb / self.ssb0
        if code == 7:
            return ssb * np.exp(-np.log(self.ssb0 / R0) * (1 - h * (1 - x**c)))
        if code == 8:
            k = 0.2**c
            steep = 0.2 + (h - 0.2) * (1 / (5 * k) - 0.2) / 0.8
            return 5 * steep * R0 * (1 - k) * x / (1 - 5 * steep * k + (5 * steep - 1) * x**c)
        if code == 10:
            return np.exp(h) * ssb / (1 + (np.exp(h) * self.ssb0 / R0 - 1) * x)
        forms = {
            2: lambda: x * np.exp(h * (1 - x)),
            3: lambda: 4 * h * x / (1 - h + (5 * h - 1) * x),
            4: lambda: x**0,
            5: lambda: np.minimum(x / h, 1),
            9: lambda: np.minimum(x, 1) * (5 * h) ** (((1 - np.minimum(x, 1)) / 0.8) ** c),
        }
        return R0 * forms[code]()

    def sustained(self, multiplier):
        one = self.per_recruit(multiplier * self.f(0))
        ssb = self.ssb0 * np.geomspace(1e-3, 2, 5000)
        ssb = np.interp(0.0, np.log(ssb / (one.ssb * self.recruits(ssb))), ssb, left=0.0)
        landed, dead = (
            ssb / one.ssb * one.weighed.sum(axis=1) @ x for x in np.array([self.kept_and_dead(k) for k in (0, 1)]).T
        )
        return SimpleNamespace(multiplier=multiplier, ssb=ssb, landed=landed, dead=dead, spr=one.ssb * R0 / self.ssb0)

    def msy(self):
        """By golden section."""
        target, low, high = self.model.spr_as_msy, 0.0, 1.8 if self.model.pope else 3.0

        def score(state):
            return -abs(state.spr - target) if target else state.dead

        a, b = (self.sustained(low + share * (high - low)) for share in (0.381966, 0.618034))
        for _ in range(16):
            if score(a) >= score(b):
                high, b = b.multiplier, a
                a = self.sustained(low + 0.381966 * (high - low))
            else:
                low, a = a.multiplier, b
                b = self.sustained(low + 0.618034 * (high - low))
        return a

    def history(self):
        """With one year of forecast."""
        unfished, rng = self.per_recruit(0 * self.f(0)), np.random.default_rng(1)
        numbers, born, records = R0 * unfished.next, {2000: R0}, {}
        for year in range(YEARS[0], YEARS[-1] + 2):
            noise = rng.lognormal(0, 0.3)

            def recruits(age, ssb, year=year, noise=noise):
                return born[year - 1] if age or ssb is None else noise * self.recruits(ssb)

            numbers, records[year] = self.live(numbers, year, self.f(year), recruits)
            born[year] = noise * self.recruits(records[year].ssb)
        virgin = SimpleNamespace(start=R0 * np.array(unfished.start), middle=R0 * np.array(unfished.middle))
        return {YEARS[0] - 2: virgin} | records


def report(**options):
    """The text, with the true SSB, landings (year, fleet) and benchmarks."""
    model = Model(**options)
    truth = Simulation(model)
    records, msy = truth.history(), truth.msy()
    sections = _definitions(model, truth, msy) | _totals(model, truth, records) | _by_age(model, truth, records, msy)
    indent, number = " " * (model.version == 16), " report:1" * (model.version >= 16)
    text = f"#V3.30.{model.version}.00;_safe;\nStartTime: now\n"
    text += "".join(f"\n{indent}{name}{number}{body}" for name, body in sections.items())
    kept = np.array([truth.kept_and_dead(fleet)[0] for fleet in (0, 1)])
    return SimpleNamespace(
        text=text,
        ssb=np.array([records[year].ssb for year in YEARS]),
        next_ssb=records[YEARS[-1] + 1].ssb,
        landings=np.array([kept * records[year].weighed.sum(axis=1) for year in YEARS]),
        landed_numbers=np.array([kept * np.sum(records[year].caught, axis=(0, 2, 3, 4)) for year in YEARS]),
        points={"ssb0": truth.ssb0, "msy": msy.landed, "ssb_msy": msy.ssb},
    )


def _definitions(model, truth, msy):
    code, *values = model.curve
    parameters = [f"Eggs/kg_inter_Fem_GP_1 {model.eggs}", "Eggs/kg_slope_wt_Fem_GP_1 0", "SR_LN(R0) 6.90776"]
    parameters += [f"SR_{label} {value}" for label, value in zip(CURVE_LABELS[code], values, strict=True)]
    parameters += ["SR_sigmaR 0.3", "SR_regime 0", "SR_autocorr 0", *model.extra_parameters]
    parameters += ["MoveParm_A_seas_1_GP_1from_1to_2_BLK1repl_2001 1"] * model.movement_changes
    derived = {"SSB_Virgin": truth.ssb0, "Recr_Virgin": R0, "SSB_unfished": truth.ssb0, "Recr_unfished": R0}
    derived |= {"SSB_MSY": msy.ssb, "SPR_MSY": msy.spr, "Dead_Catch_MSY": msy.dead, "Ret_Catch_MSY": msy.landed}
    fleets = [
        [1, 1, -1, 1, 1 + model.in_numbers, 0, 1, 0, "Trawl"],
        [2, 1 + model.bycatch, -1, model.areas, 1, 0, 1, 0, "Shrimp"],
        [3, 3, 1, model.areas, 1, 0, 1, model.index_error, "Survey"],
    ]
    timing = f"Spawn_timing_in_season: {truth.delay:.6g}\n" * (model.version < 23)
    return {
        "DEFINITIONS": f"\nN_seasons: {len(truth.d)}\nSeason_Durations: {rows([truth.d])}"
        f"Spawn_month: {model.spawning_month}\n{timing}N_areas: {model.areas}\nStart_year: {YEARS[0]}\n"
        f"End_year: {YEARS[-1]}\nN_forecast_yrs: 1\nN_sexes: 2\nMax_age: {AGES[-1]}\n#\n"
        "Fleet fleet_type timing area catch_units catch_mult survey_units survey_error Fleet_name\n" + rows(fleets),
        "PARAMETERS": "\nNum Label Value\n" + rows(enumerate(parameters, 1)),
        "DERIVED_QUANTITIES": "\nLabel Value\n" + rows(derived.items()),
        "MORPH_INDEXING": "\nIndex GP Sex\n" + rows([g, 1, x[0]] for g, x in enumerate(truth.morphs, 1)),
        "Kobe_Plot": f"\nMSY_basis:_{'set_Fmsy=Fspr' if model.spr_as_msy else 'calculate_FMSY'}\n",
        "SPAWN_RECRUIT": f" Function: {code}\n",
    }


def _totals(model, truth, records):
    names = ["sel(B)", "dead(B)", "retain(B)", "sel(N)", "dead(N)", "retain(N)", "Hrate" if model.pope else "F"]
    lines = [["Area Yr Era Seas SpawnBio", *(f"{name}:_{fleet}" for fleet in (1, 2) for name in names)]]
    for area, year, s in product(range(model.areas), YEARS, range(len(truth.d))):
        record = records[year]
        lines.append([area + 1, year, "TIME", s + 1, record.ssb_by_area[area] if s == truth.spawning else "_"])
        for fleet in (0, 1):
            kept, dead = truth.kept_and_dead(fleet)
            totals = np.outer([record.weighed[fleet, s], record.caught[s][fleet].sum()], [1, dead, kept]).ravel()
            lines[-1] += list(np.r_[totals, truth.f(year)[fleet, s]] * (area == truth.fleet_areas[fleet]))
    s, index = len(truth.d) - 1, [["Fleet Yr Seas", "Month" if model.version > 12 else "Yr.frac", "Obs Exp SE Use"]]
    time = truth.starts[s] + truth.d[s] / 2
    for year in YEARS:
        expected = 0.5 * (records[year].middle[s][-1] * truth.selectivity(2, s) * truth.weight(s)).sum()
        error = 0.3 * expected if model.index_error == -1 else 0.3
        index.append(
            [3, year, s + 1, 1 + 12 * time if model.version > 12 else year + time, expected, expected, error, 1]
        )
    method = "Pope's_approx" if model.pope else "Continuous_F"
    return {"TIME_SERIES": f" {method}\n{rows(lines)}", "INDEX_2": f"\n{rows(index)}"}


def _by_age(model, truth, records, msy):
    def table(header, lines):
        return "\n" + rows([[header, *AGES], *lines])

    years = {YEARS[0] - 3: 0} | {year: year for year in range(YEARS[0], YEARS[-1] + 2)}
    selex, weights, m = [], [], []
    for (label, year), s, (g, (sex, settlement, platoon)) in product(
        years.items(), range(len(truth.d)), enumerate(truth.morphs)
    ):
        place, weight = [label, s + 1, sex, g + 1], truth.weight(s)[g]
        weights.append([g + 1, label, s + 1, *weight])
        if s == truth.spawning and sex == 1:
            selex.append(["Fecund", "NA", *place, *truth.fecundity[g]])
        if not platoon and (model.version >= 20 or year == YEARS[0]):
            m.append([1, sex, settlement + 1, s + 1, *[label] * (model.version >= 20), *truth.m(year, s)[g]])
        for fleet in range(3):
            selected = truth.selectivity(fleet, s)[g]
            found = {"Asel2": selected, "bodywt": weight}
            if fleet < 2 and model.version > 12:
                found["F"] = selected * truth.f(year)[fleet, s] * (1.0 if year else msy.multiplier)
            if fleet < 2 and year > YEARS[-1]:
                kept, dead = truth.kept_and_dead(fleet)
                found |= {"sel_nums": selected, "sel*ret_nums": kept * selected, "dead_nums": dead * selected}
                found |= {"sel*wt": selected * weight, "sel*ret*wt": kept * selected * weight}
            selex += [[name, fleet + 1, *place, *values] for name, values in found.items()]
    numbers = [
        [area + 1, 1, sex, settlement + 1, g + 1, year, s + 1, moment, *values[s][area, g]]
        for area, (g, (sex, settlement, _)) in product(range(model.areas), enumerate(truth.morphs))
        for (year, record), s in product(records.items(), range(len(truth.d)))
        for moment, values in (("B", record.start), ("M", record.middle))
    ]
    links = product(range(len(truth.d)), range(2), range(2)) if model.areas == 2 else ()
    moves = [[s + 1, 1, i + 1, j + 1, *truth.movement(YEARS[-1])[i, j]] for s, i, j in links]
    return {
        "MOVEMENT": table("Seas GP Source_area Dest_area", moves),
        "AGE_SELEX": table("Factor Fleet Yr Seas Sex Morph", selex),
        "NUMBERS_AT_AGE": table("Area Bio_Pattern Sex Settlement Morph Yr Seas Beg/Mid", numbers),
        "Natural_Mortality": table("Bio_Pattern Sex Settlement Seas" + " Yr" * (model.version >= 20), m),
        "MEAN_BODY_WT(Begin)": table("Morph Yr Seas", weights),
    }
