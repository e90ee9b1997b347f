"""The input files of an invented Stock Synthesis model. Its data are what a plain simulation expects, without noise."""

import math
from functools import cache
from types import SimpleNamespace

import numpy as np

YEARS, AGES, EDGES = range(2001, 2021), np.arange(9), np.arange(10.0, 71.0, 5.0)
MIDDLES = EDGES + 2.5
R0, STEEPNESS, M, Q = 1000.0, 0.7, 0.3, 0.5
F = np.r_[np.linspace(0.05, 0.6, 12), np.linspace(0.5, 0.15, 8)]


def logistic(x, at50, width):
    return 1 / (1 + np.exp(-math.log(19) * (x - at50) / width))


def key(time):
    """(age, bin). Length is 15 at age 0, and rises towards 60 with a k of 0.3 and a CV of 0.1."""
    mean = 60 - 45 * np.exp(-0.3 * (AGES + time))[:, None]
    below = 0.5 + 0.5 * np.vectorize(math.erf)((EDGES[1:] - mean) / (0.1 * mean * math.sqrt(2)))
    return np.diff(np.c_[np.zeros(len(AGES)), below, np.ones(len(AGES))])


@cache
def truth():
    """The two sexes are alike."""
    weight, mid_year = 1e-5 * MIDDLES**3, key(0.5)
    output = 0.5 * (key(0) @ (weight / (1 + np.exp(-0.25 * (MIDDLES - 35))))) * (AGES >= 1)
    trawl, survey = logistic(MIDDLES, 35, 10), logistic(AGES, 1.5, 2)
    numbers = R0 * np.exp(-M * AGES) / np.where(AGES == AGES[-1], 1 - math.exp(-M), 1)
    ssb0, found = numbers @ output, SimpleNamespace(ssb=[], catch=[], index=[], lengths=[], ages=[])
    for f in F:
        found.ssb.append(numbers @ output)
        share = (found.ssb[-1] + 0.1) / ssb0
        numbers[0] = 4 * STEEPNESS * R0 * share / (1 - STEEPNESS + (5 * STEEPNESS - 1) * share)
        z = M + f * (mid_year @ trawl)
        found.lengths.append(f * (numbers * (1 - np.exp(-z)) / z) @ mid_year * trawl)
        found.catch.append(found.lengths[-1] @ weight)
        found.ages.append(numbers * np.exp(-z / 2) * survey)
        found.index.append(Q * found.ages[-1] @ mid_year @ weight)
        survivors = numbers * np.exp(-z)
        numbers = np.r_[0, survivors[:-2], survivors[-2:].sum()]
    return found


def line(low, high, start, phase=-1, prior="0 0 0", timing="0 0 0 0 0 0 0"):
    """A parameter. A short line has no `timing`."""
    return f"{low} {high} {start} {prior} {phase} {timing}\n"


def _numbers(values):
    return " ".join(f"{value:.7g}" for value in values)


def _rows(head, values, years=YEARS, sexes=1):
    return "".join(f"{year} {head} {_numbers(np.tile(values[year - YEARS[0]], sexes))}\n" for year in years)


def end_of_list(width):
    return "-9999" + " 0" * (width - 1) + "\n"


STARTER = """\
#C An invented model
stock.dat
stock.ctl
{from_parameter_file} # values from the control file
0 1 0 0 0 # output
1 1 # priors of fixed parameters, soft bounds
1 {last_phase} 0 1 0 -1 -2 0 0.0001
{retrospective} 1 1 1 1
{f_units} 0 # the units of F, and its basis
0 0 -1
3.30
"""
FORECAST = """\
1 {msy} 0.4 0.35 # benchmarks
0 0 -2 0 -2 0 0 0 0 0
1
{forecast}
"""
DATA = """\
#C An invented stock
2001 2020
{seasons}
2 {spawning_month}
{sexes} 8 1 # sexes, last age, areas
2
{trawl} Trawl
3 1 1 1 0 Survey
{catch}-9999 0 0 0 0
1 1 0 0
2 {index_units} 0
{index}-9999 0 0 0 0
{discards}
{mean_sizes}
{bins}
1 # length samples
{length_controls}
-1 1e-7 0 0 0 0 0.01
13
10 15 20 25 30 35 40 45 50 55 60 65 70
{lengths}{end_of_lengths}9
0 1 2 3 4 5 6 7 8
1 # ageing error
-1 -1 -1 -1 -1 -1 -1 -1 -1
0.001 0.001 0.001 0.001 0.001 0.001 0.001 0.001 0.001
-1 1e-7 0 0 0 0 0.01
{age_controls}
{length_method}
{ages}{end_of_ages}0 # mean sizes at age
0 0 {tags} 0 0
999
"""
CONTROL = """\
#C An invented model
{weights_file} 1 1
4 1 1 0
{settlement}
{block_years}
1
{generation}
{mortality_type}
1 0 999 -998 0 # growth
0 0
{maturity_option} 1 {fecundity_option} 0 {offsets}
{mortality}{growth}{weight}{maturity}{fecundity}{male_mortality}{male_growth}{male_weight}{other_biology}\
{varying_biology}0 0 0 0 0 0 0 0 0 0
{curve} 0 0
{r0}{steepness}{sigma}{regime}{autocorrelation}{varying_recruitment}{deviations}
0.2 -2001
{f_method}
{start_f}{q_settings}
-9999 0 0 0 0 0
{q}{by_length}
{by_age}
{trawl_curve}{survey_curve}{varying_curves}0 0
{adjustments}-9999 0 0
1 1
{lambdas}-9999 0 0 0 0
0
999
"""


def _pieces():
    stock, spread, zero = truth(), 2 * line(0.01, 0.5, 0.1), line(-3, 3, 0)
    weight = line(0, 1, 1e-5) + line(2, 4, 3)
    return {
        **dict.fromkeys(("from_parameter_file", "retrospective", "discards", "mean_sizes", "tags", "weights_file"), 0),
        **dict.fromkeys(("spawning_month", "length_method", "maturity_option", "fecundity_option", "offsets"), 1),
        **dict.fromkeys(("varying_biology", "varying_recruitment", "varying_curves"), ""),
        **dict.fromkeys(("start_f", "adjustments", "lambdas"), ""),
        "last_phase": 10,
        "f_units": 3,
        "msy": 2,
        "forecast": 0,
        "seasons": "1 12",
        "sexes": 2,
        "trawl": "1 -1 1 1 0",
        "catch": "".join(f"{year} 1 1 {catch:.7g} 0.01\n" for year, catch in zip(YEARS, stock.catch, strict=True)),
        "index_units": "1 0",
        "index": _rows("7 2", np.c_[stock.index, np.full(len(YEARS), 0.2)], YEARS[1::2]),
        "bins": "2 5 10 70",
        "length_controls": "-1 1e-7 0 0 0 0 0.01",
        "lengths": _rows("7 1 3 0 100", stock.lengths, YEARS[4:], sexes=2),
        "end_of_lengths": end_of_list(32),
        "age_controls": "-1 1e-7 0 0 0 0 0.01",
        "ages": _rows("7 2 3 0 1 -1 -1 100", stock.ages, YEARS[1::2], sexes=2),
        "end_of_ages": end_of_list(27),
        "settlement": "1 1 1 0",
        "block_years": "1 2 2006 2010 2011 2020",
        "generation": "1 1 1 1 1",
        "mortality_type": 0,
        "mortality": line(0.05, 1, M),
        "growth": line(5, 30, 15) + line(40, 90, 55, 3) + line(0.05, 1, 0.35, 3) + spread,
        "weight": weight,
        "maturity": line(10, 60, 35) + line(-3, 0, -0.25),
        "fecundity": line(0, 3, 1) + zero,
        "male_mortality": zero,
        "male_growth": 5 * zero,
        "male_weight": weight,
        "other_biology": line(0.1, 10, 1) + line(0.01, 0.99, 0.5),
        "curve": 3,
        "r0": line(3, 12, 7.5, 1),
        "steepness": line(0.2, 1, STEEPNESS),
        "sigma": line(0, 2, 0.4),
        "regime": zero,
        "autocorrelation": zero,
        "deviations": "1 2001 2018 2 1\n0 -4 -1 1 1990 1995 2015 2020 -3 0 -5 5 0",
        "f_method": "3 3 4",
        "q_settings": "2 1 0 0 0 1",
        "q": line(-5, 5, 0),
        "by_length": "1 0 0 0\n0 0 0 0",
        "by_age": "0 0 0 0\n12 0 0 0",
        "trawl_curve": line(15, 60, 30, 2) + line(1, 30, 12, 2),
        "survey_curve": line(0, 6, 2, 2) + line(0.2, 8, 3, 2),
    }


def files(**changes):
    """By name. Each change replaces one piece of their text, or if it is a function, is applied to it."""
    pieces = _pieces()
    pieces |= {name: change(pieces[name]) if callable(change) else change for name, change in changes.items()}
    assert pieces.keys() == _pieces().keys()
    texts = {"starter.ss": STARTER, "forecast.ss": FORECAST, "stock.dat": DATA, "stock.ctl": CONTROL}
    return {name: text.format(**pieces) for name, text in texts.items()}
