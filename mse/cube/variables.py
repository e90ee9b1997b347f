"""Every variable of the cube: its dimensions, units and meaning, declared once."""

from typing import NamedTuple


class Variable(NamedTuple):
    dims: tuple[str, ...]
    """After om, procedure (where it has one) and replicate."""
    units: str
    """``{biomass}``, ``{ssb}`` and ``{numbers}`` are the scenario's units, ``{catch}`` that of its TAC, ``{data}``
    that of its catch data."""
    long_name: str
    """``{counted}`` stands for what a TAC counts, and ``{recorded}`` for what the catch data do."""
    dtype: str = "f8"


_BIOMASS, _NUMBERS, _RATE = "{biomass}", "{numbers}", "1/year"
_SSB = "{ssb}"
_CATCH, _DATA = "{catch}", "{data}"

TRUTH = {
    "ssb": Variable(("year", "area"), _SSB, "spawning stock biomass at spawning time"),
    "ssb_start": Variable(("year", "area"), _SSB, "spawning stock biomass at the start of the year"),
    "biomass": Variable(("year", "area"), _BIOMASS, "total biomass at the start of the year"),
    "recruits": Variable(("year", "area"), _NUMBERS, "numbers at the first age"),
    "catch": Variable(("year", "fleet"), _CATCH, "{counted}, with any taken outside the TAC"),
    "discards": Variable(("year", "fleet"), _BIOMASS, "discarded catch, dead and alive"),
    "f": Variable(("year", "fleet"), _RATE, "F: the mean over `f_ages` if set, or else at a selectivity of 1"),
    "f_capped": Variable(("year", "fleet"), "1", "0 catch taken, 1 F at its cap, 2 F not solved", "i1"),
}
"""Stored for each procedure, and once for history as ``history_<name>`` along ``history_year``."""

LANDINGS = {"landings": Variable(("year", "fleet"), _BIOMASS, "landings, with any taken outside the TAC")}
"""Like `TRUTH`, unless `catch` is the same."""

MANAGEMENT = {
    "catch_outside_tac": Variable(("year", "fleet"), _CATCH, "part of the catch taken outside the TAC"),
    "advice": Variable(("year", "region"), _CATCH, "catch that the rule asked for, before limits"),
    "tac": Variable(("year", "region"), _CATCH, "total allowable catch"),
    "tac_limit": Variable(
        ("year", "region"), "1", "limit that set the TAC: 0 none, 1 up, 2 down, 3 floor, 4 cap, 5 dead band", "i1"
    ),
    "ssb_estimate": Variable(("year", "region"), _SSB, "this year's estimated SSB, at the catch taken"),
    "biomass_estimate": Variable(("year", "region"), _BIOMASS, "this year's biomass as the procedure estimated it"),
    "fit_status": Variable(
        ("year", "region"),
        "1",
        "-1 no fit, 0 converged, 1 not converged, 2 not finite, 3 too little data, 4 scale not fixed",
        "i1",
    ),
    "fallback": Variable(("year", "region"), "1", "1 where the fallback gave the advice", "i1"),
}
"""Stored for each procedure."""

CONTROLS = {
    "effort": Variable(("year", "fleet"), "1", "effort spent, relative to that in the reference years"),
    "effort_limit": Variable(("year", "fleet"), "1", "effort allowed, relative to that in the reference years"),
    "min_size": Variable(("year", "fleet"), "{length}", "shortest fish that may be landed"),
    "max_size": Variable(("year", "fleet"), "{length}", "longest fish that may be landed"),
    "discard_mortality": Variable(("year", "fleet"), "1", "share of discards that dies, where the procedure sets it"),
    "closed_share": Variable(("year", "fleet"), "1", "share of usual effort that closures displace or remove"),
}
"""Like `MANAGEMENT`, when a procedure has controls or a user's rule, or `run.keep` has "controls"."""

CLOSURES = {"closed": Variable(("year", "season", "fleet", "area"), "1", "share of the fishing that closures stop")}
"""Likewise, when `run.keep` has "closures"."""

OPERATING_MODEL = {
    "dynamic_ssb0": Variable(("year", "area"), _SSB, "SSB had there never been any fishing"),
    "history_dynamic_ssb0": Variable(("history_year", "area"), _SSB, "SSB had there never been any fishing"),
    "ssb0": Variable(("region",), _SSB, "unfished equilibrium SSB"),
    "f_msy": Variable(("region",), _RATE, "F, summed over the region's fleets, that gives MSY"),
    "msy": Variable(("region",), _CATCH, "maximum sustainable yield: {counted} at FMSY"),
    "ssb_msy": Variable(("region",), _SSB, "equilibrium SSB at FMSY"),
    "f_spr": Variable(("region",), _RATE, "F that leaves the stated share of unfished spawners per recruit"),
    "ssb_spr": Variable(("region",), _SSB, "equilibrium SSB at that F, under mean recruitment"),
    "f_crash": Variable(("region",), _RATE, "lowest F at which equilibrium SSB is zero"),
    "ssb_lowest": Variable(("region",), _SSB, "lowest SSB in history"),
    "ssb_limit": Variable(("region",), _SSB, "limit reference point"),
    "ssb_upper": Variable(("region",), _SSB, "upper reference point"),
    "reference_flag": Variable(("region",), "1", "sum of: 1 FMSY at its bound, 2 F%SPR at its bound, 4 odd MSY", "i1"),
}
"""Stored once for each operating model and replicate, with the history."""

PER_RECRUIT = {
    "f_01": Variable(("region",), _RATE, "F at which the slope of yield per recruit is a tenth of that at the origin"),
    "f_max": Variable(("region",), _RATE, "F that gives the largest yield per recruit"),
}
"""Like `OPERATING_MODEL`, when `run.keep` has "per_recruit"."""

DETAIL = {
    "numbers": Variable(("year", "area", "sex", "age"), _NUMBERS, "numbers at the start of the year"),
    "catch_at_age": Variable(("year", "fleet", "sex", "age"), _NUMBERS, "{counted} in numbers"),
}
"""Like `TRUTH`, when `run.keep` has "at_age"."""

SEASONS = {
    "season_catch": Variable(("year", "season", "fleet"), _CATCH, "{counted} in the season"),
    "season_f": Variable(("year", "season", "fleet"), "1", "the season's part of the year's F"),
    "season_biomass": Variable(("year", "season", "area"), _BIOMASS, "total biomass at the start of the season"),
}
"""Like `TRUTH`, when `run.keep` has "seasons"."""

PROVISIONAL = {"provisional_tac": Variable(("year", "region"), _CATCH, "TAC at the start of the year")}
"""Like `MANAGEMENT`, with those."""

DATA = {
    "observed_catch": Variable(("year", "fleet"), _DATA, "{recorded} as reported"),
    "observed_discards": Variable(("year", "fleet"), "{discarded}", "discards as reported"),
    "observed_discard_fraction": Variable(("year", "fleet"), "1", "discarded fraction of the catch as reported"),
    "observed_catch_bounds": Variable(("year", "fleet", "bound"), _DATA, "bounds on {recorded} as reported"),
    "observed_catch_at_age": Variable(("year", "fleet", "age"), _NUMBERS, "{recorded} in numbers at age as reported"),
    "observed_index": Variable(("year", "survey"), "1", "abundance index"),
    "observed_index_at_age": Variable(("year", "survey", "age"), "1", "abundance index at age"),
    "observed_ages": Variable(("year", "source", "sex", "age"), "1", "age sample; pooled sexes are under the first"),
    "observed_lengths": Variable(("year", "source", "sex", "length"), "1", "length sample; sexes likewise"),
    "observed_discard_ages": Variable(("year", "source", "sex", "age"), "1", "age sample of discards; sexes likewise"),
    "observed_ages_at_length": Variable(("year", "length_range", "sex", "age"), "1", "age sample; sexes likewise"),
    "observed_length_at_age": Variable(("year", "source", "sex", "age"), "{length}", "mean length; sexes likewise"),
    "observed_mean_weight": Variable(("year", "source"), "{biomass}/{numbers}", "mean weight in a sample"),
    "observed_mean_length": Variable(("year", "source"), "{length}", "mean length in a sample"),
}
"""Like `TRUTH`, when `run.keep` has "data"."""
