"""Small files in each imported format, from a simulated stock whose truth is known. Nothing here uses `mse`."""

from types import SimpleNamespace

import numpy as np

YEARS, AGES = np.arange(2001, 2021), np.arange(1, 6)


def words(values):
    return " ".join(value if isinstance(value, str) else f"{value:.6g}" for value in values)


def rows(matrix):
    return "".join(words(row) + "\n" for row in matrix)


def simulate():
    """Twenty years of five ages, observed with a little error."""
    rng = np.random.default_rng(9)
    m, maturity = np.array([0.4, 0.3, 0.25, 0.2, 0.2]), np.array([0, 0.3, 0.8, 1, 1])
    weight = np.round(np.array([0.2, 0.6, 1.1, 1.7, 2.5]) * rng.lognormal(0, 0.03, (20, 5)), 3)
    f = np.outer(0.4 + 0.2 * np.sin(np.arange(20) / 3), [0.15, 0.6, 1, 1, 1])
    numbers = np.zeros((20, 5))
    numbers[0], numbers[:, 0] = [0, 6000, 3500, 1800, 2000], 10000 * rng.lognormal(0, 0.5, 20)
    for t in range(19):
        survivors = numbers[t] * np.exp(-m - f[t])
        numbers[t + 1, 1:] = survivors[:-1]
        numbers[t + 1, -1] += survivors[-1]
    catch = np.round(numbers * f / (m + f) * -np.expm1(-m - f) * rng.lognormal(0, 0.05, (20, 5)), 1)
    index = np.round(0.1 * numbers * np.exp(-0.5 * (m + f)) * rng.lognormal(0, 0.15, (20, 5)), 2)
    ssb = (numbers * np.exp(-0.25 * (m + f)) * maturity * weight).sum(axis=1)
    return SimpleNamespace(m=m, maturity=maturity, weight=weight, catch=catch, index=index, ssb=ssb)


STOCK = simulate()


def lowestoft_file(kind, code, matrix, years=(2001, 2020), ages=(1, 5)):
    return f"A simulated stock\n1 {kind}\n{words(years)}\n{words(ages)}\n{code}\n{rows(matrix)}"


def lowestoft():
    """Format codes 1, 2, 3 and 5, and a survey with effort and a missing value."""
    effort = np.arange(1, 19)[:, None]
    survey = np.hstack([effort, effort * STOCK.index[2:, :4]])
    survey[3, 2] = -1
    return {
        "cn.dat": lowestoft_file(2, 1, STOCK.catch),
        "cw.dat": lowestoft_file(3, 1, STOCK.weight),
        "sw.dat": lowestoft_file(4, 1, STOCK.weight),
        "nm.dat": lowestoft_file(5, 2, [STOCK.m]),
        "mo.dat": lowestoft_file(6, 2, [STOCK.maturity]),
        "pf.dat": lowestoft_file(7, 3, [[0.25]]),
        "pm.dat": lowestoft_file(8, 5, [[0.25]] * 19 + [[0.26]]),
        "survey.dat": f"Surveys\n101\nQ3 trawl\n2003 2020\n1 1 0.4 0.6\n1 4\n{rows(survey)}",
    }


def sam_summary(header='"","R(age 1)","Low","High","SSB","Low","High","Fbar(3-4)","Low","High"'):
    """As R saves `summary(fit)`."""
    lines = [f'"{year}",9000,1,2,{ssb:.0f},3,4,0.412,0.1,0.9' for year, ssb in zip(YEARS, STOCK.ssb, strict=True)]
    return "\n".join([header, *lines]) + "\n"


def asap(**changes):
    """One fleet with a free and a logistic block, and two indices, the second switched off."""
    by_year = np.ones((20, 1))
    block = [
        [0.2, 2, 0, 1],
        [0.5, 2, 1, 0.5],
        [1, -1, 0, 1],
        [1, -1, 0, 1],
        [0.9, 2, 0, 1],
        [2, 2, 0, 1],
        [0.5, 2, 0, 1],
    ]
    block = rows([*block, *[[0, 0, 0, 0]] * 4])
    flat = rows([[1, -1, 0, 1]] * 5 + [[0, 0, 0, 0]] * 6)
    index = np.column_stack([YEARS, STOCK.index.sum(axis=1), 0.15 * by_year, STOCK.index, 80 * by_year])
    index[0, 1:] = -999
    parts = {
        "sizes": "20\n2001\n5\n1\n2\n2",
        "m": rows(by_year * STOCK.m),
        "fecundity option": "0",
        "spawning time": "0.25",
        "maturity": rows(by_year * STOCK.maturity),
        "weights": "2\n" + rows(STOCK.weight) + rows(STOCK.weight / 2),
        "pointers": "1\n2\n1\n2\n1\n1",
        "blocks": "1\n" * 10 + "2\n" * 10,
        "selectivity": "1 2\n" + 2 * block,
        "fleet ages": "1\n5\n3 4\n1\n0",
        "release mortality": "0",
        "catch": rows(np.column_stack([STOCK.catch, (STOCK.catch * STOCK.weight).sum(axis=1)])),
        "discards": rows(np.zeros((20, 6))),
        "release": rows(np.zeros((20, 5))),
        "index units": "2 1\n2 2\n1 1",
        "months": "7 -1",
        "links": "-1 1",
        "index options": "1 1\n1 2\n5 5\n1 0",
        "use": "1 0",
        "index selectivity": 2 * flat,
        "index": 2 * rows(index),
        "phases": "1\n2\n3\n2\n1\n-1\n1\n-2",
        "recruitment cv": "0.5\n" * 20,
        "lambdas": "1 1\n1\n1",
        "cvs and sample sizes": "0.05\n" * 20 + "0.2\n" * 20 + "200\n" * 20 + "0\n" * 20,
        "penalties": "0\n1\n0\n1\n0\n1\n1\n0 0\n1 1\n0 0\n1 1\n0\n1\n0\n1",
        "starts": "1\n9000 5000 3000 2000 1000\n0.3\n0.1 0.1\n1\n10000\n1\n5\n0",
        "projection": "0\n1\n2021\n2021 -1 3 -99 1",
        "mcmc": "0\n0\n1000\n200\n123\n0\n2001\n2020\n1",
        "test value": "-23456",
    } | {name.replace("_", " "): text for name, text in changes.items()}
    body = "".join(f"# {name}\n{text.strip()}\n" for name, text in parts.items())
    return f"# ASAP VERSION 3.0\n{body}#$Bécancour trawl\n#$spring\n#$cpue\n"


ASAP_SERIES = np.array([STOCK.ssb, np.linspace(900, 1100, 20), np.linspace(0.1, 0.5, 20)])
"""SSB, recruits and mean F."""


def asap_results(suffix):
    """The parts that are read of a report, or of an .rdat file, for `asap()`."""
    ssb, recruits, f = ASAP_SERIES
    numbers, f_at_age = np.outer(recruits, 0.5 ** np.arange(5)), np.outer(f, [0.1, 0.3, 0.8, 1.2, 2])
    if suffix == ".rep":
        parts = [
            "Age Structured Assessment Program (ASAP) Version 3.0\nindex number 1\nmonth = 7\n",
            "year    unweighted   Nweighted    Bweighted\n" + rows(np.column_stack([YEARS, f, 2 * f, 3 * f])),
            "Population Numbers at the Start of the Year\n" + rows(numbers),
            "Year, TotJan1B, SSB, ExploitableB\n" + rows(np.column_stack([YEARS, 2 * ssb, ssb, 3 * ssb])),
            "  F40%SPR  0.25  0.6\n  Fmsy  3  3.1  SSBmsy  800  MSY  900\n S0        = 9000\n",
        ]
        return "\n".join(parts)

    def vector(name, values):
        lines = (", ".join(f"{value:e}" for value in row) for row in np.atleast_2d(values))
        return f", {name} = structure(c(\n" + ", \n".join(lines) + "),\n.Names = NULL)\n"

    parts = [
        "structure(list(\nparms = structure(list(\nstyr = 2001,\nendyr = 2020,\nnages = 5,\nnindices = 1),\n",
        *(vector(*item) for item in {"index.month": 7, "N.age": numbers.T, "F.age": f_at_age.T, "SSB": ssb}.items()),
        ", Fref = structure(list(\nF40 = 2.500000e-001),\n, SR.parms = structure(list(\nSR.S0 = 9.000000e+003),\n",
    ]
    return "\n".join(parts)


def ss3(sexes=2, spawning_month=1, eggs=1, ricker=False, old_layout=False):
    """A report of ten years and ages 0-6 with a discarding fleet, closed in its third year, and a survey."""
    years, ages, rng = np.arange(2001, 2011), np.arange(7), np.random.default_rng(4)
    sex = np.arange(sexes)[:, None]
    m, weight = 0.3 + 0.05 * sex + 0 * ages, (0.1 + 0.4 * ages) * (1 - 0.2 * sex)
    selected, kept = 1 / (1 + np.exp(2 + 0.3 * sex - ages)), 1 / (1 + np.exp(1 - ages + 0 * sex))
    dead, fecundity = selected * (kept + 0.4 * (1 - kept)), eggs * weight[0] * np.array([0, 0, 0.4, 0.8, 1, 1, 1])
    caught_weight = 1.2 * weight
    landed_weight = caught_weight * (1 + 0.2 * (1 - kept))
    timing, f = (spawning_month - 1) / 12, np.array([0.1, 0.2, 0, 0.3, 0.4, 0.5, 0.4, 0.3, 0.3, 0.2])
    unfished = 1000 / sexes * np.exp(-m * ages)
    unfished[:, -1] /= 1 - np.exp(-m[:, -1])

    def spawners(numbers, z):
        return (numbers[0] * np.exp(-timing * z[0])) @ fecundity

    ssb0, numbers, history = spawners(unfished, m), unfished.copy(), []
    for year, rate in zip(years, f, strict=True):
        z = m + rate * dead
        depletion = (ssb := spawners(numbers, z)) / ssb0
        curve = depletion * np.exp(1.5 * (1 - depletion)) if ricker else 2.8 * depletion / (0.3 + 2.5 * depletion)
        numbers[:, 0] = 1000 / sexes * curve * rng.lognormal(0, 0.4)
        catch = numbers * rate * selected / z * -np.expm1(-z)
        index = (numbers * np.exp(-0.5 * z) * weight).sum() / 2
        history.append(SimpleNamespace(year=year, f=rate, ssb=ssb, n=numbers, catch=catch, index=index))
        survivors = numbers * np.exp(-z)
        numbers = np.column_stack([np.zeros(sexes), survivors[:, :-2], survivors[:, -2:].sum(axis=1)])

    def by_age(header, lines):
        return rows([[header, *ages], *lines])

    def totals(x):
        shares = (1, dead / selected, kept)
        in_weight = [caught_weight, 0.4 * caught_weight + 0.6 * kept * landed_weight, kept * landed_weight]
        return [(x.catch * each).sum() for each in (*in_weight, *shares)]

    each = [(x, s) for x in history for s in range(sexes)]
    gears = {(1, "Asel2"): selected, (1, "bodywt"): caught_weight, (2, "Asel2"): 1 + 0 * m, (2, "bodywt"): weight}
    forecast = {"sel_nums": selected, "sel*ret_nums": selected * kept, "sel*wt": selected * caught_weight}
    forecast |= {"sel*ret*wt": selected * kept * landed_weight, "dead_nums": dead}
    fates = {"sel": 1 + 0 * m, "ret": kept, "dead": dead / selected, "disc": 1 - kept}
    steepness = "SR_Ricker_beta 1.5" if ricker else "SR_BH_steep 0.7"
    sections = {
        "DEFINITIONS": f"\nN_seasons: 1\nSeason_Durations: 1\nSpawn_month: {spawning_month}\nN_areas: 1\n"
        f"Start_year: 2001\nEnd_year: 2010\nN_sexes: {sexes}\nMax_age: 6\nN_bio_patterns: 1\nN_platoons: 1\n#\n"
        "Fleet fleet_type timing area catch_units catch_mult survey_units survey_error Fleet_name\n"
        "1 1 -1 1 1 0 1 0 Trawl\n2 3 1 1 1 0 1 0 Survey\n",
        "PARAMETERS": f"\nNum Label Value\n1 SR_LN(R0) 6.90776\n2 {steepness}\n3 SR_sigmaR 0.4\n4 SR_autocorr 0\n",
        "DERIVED_QUANTITIES": f"\nLabel Value\nSSB_unfished {ssb0:.6g}\n",
        "MORPH_INDEXING": "\nIndex GP Sex\n" + rows([s + 1, 1, s + 1] for s in range(sexes)),
        "TIME_SERIES": " Continuous_F\nArea Yr Era Seas SpawnBio mature_bio sel(B):_1 dead(B):_1 retain(B):_1 "
        "sel(N):_1 dead(N):_1 retain(N):_1 F:_1\n"
        + rows([[1, 1999, "VIRG", 1, ssb0, ssb0 / eggs, *[0] * 7]])
        + rows([1, x.year, "TIME", 1, x.ssb, x.ssb / eggs, *totals(x), x.f] for x in history),
        "SPAWN_RECRUIT": (" Function: {}\n" if old_layout else "\n{} # SR_Function\n").format(2 if ricker else 3),
        "INDEX_2": "\nFleet Yr Month Obs Exp SE Use\n"
        + rows([2, x.year, 7, x.index * rng.lognormal(0, 0.2), x.index, 0.2, 1] for x in history[2:]),
        "AGE_SELEX": "\n"
        + by_age(
            "Factor Fleet Yr Sex",
            [["Fecund", "NA", year, 1, *fecundity] for year in years]
            + [[name, g, x.year, s + 1, *v[s]] for (g, name), v in gears.items() for x, s in each]
            + [[name, 1, 2011, s + 1, *v[s]] for name, v in forecast.items() for s in range(sexes)],
        ),
        "NUMBERS_AT_AGE": "\n"
        + by_age(
            "Sex Yr Beg/Mid Era",
            [[s + 1, 1999, "B", "VIRG", *unfished[s]] for s in range(sexes)]
            + [[s + 1, x.year, "B", "TIME", *x.n[s]] for x, s in each],
        ),
        "DISCARD_AT_AGE": "\n"
        + by_age(
            "Fleet Sex Type Yr", [[1, s + 1, k, x.year, *(x.catch * v)[s]] for k, v in fates.items() for x, s in each]
        ),
        "Natural_Mortality": "\n" + by_age("Bio_Pattern Sex", [[1, s + 1, *m[s]] for s in range(sexes)])
        if old_layout
        else "\n" + by_age("Bio_Pattern Sex Yr", [[1, s + 1, x.year, *m[s]] for x, s in each]),
        "MEAN_BODY_WT(Begin)": "\n" + by_age("Morph Yr", [[s + 1, x.year, *weight[s]] for x, s in each]),
    }
    text = "#V3.30.13-safe;\n" if old_layout else "#V3.30.23.00;_safe;\n"
    text += "StartTime: now\n" + "".join(f"Y {name} report:1\n" for name in sections)
    text += "".join(f"\n{name}{'' if old_layout else ' report:1'}{body}" for name, body in sections.items())
    landings, discards = np.array([[totals(x)[2], totals(x)[0] - totals(x)[2]] for x in history]).T
    return SimpleNamespace(
        text=text, ssb=np.array([x.ssb for x in history]), ssb0=ssb0, f=f, catch=landings, discards=discards
    )
