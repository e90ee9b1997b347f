"""Every variable of a fit's file: its dimensions, units and meaning, declared once."""

from mse.cube.variables import OPERATING_MODEL, PER_RECRUIT, Variable

_BIOMASS, _NUMBERS, _RATE = "{biomass}", "{numbers}", "1/year"
_SSB = "{ssb}"
_STATUS = "0 converged, 1 not converged, 2 not finite, 3 too little data, 4 scale not fixed"
_OWN = "as in the scenario"

COORDINATES = {
    "year": ("year", "calendar year"),
    "age": ("year", "age; the last is a plus group"),
    "length": ("{length}", "lower edge of the length bin"),
    "sex": ("1", "sex"),
    "area": ("1", "area"),
    "stock": ("1", "stock"),
    "region": ("1", "region"),
    "fleet": ("1", "fleet"),
    "survey": ("1", "survey"),
    "source": ("1", "fleet or survey, or a named set of its samples"),
    "length_range": ("{length}", "source and range of length of a sample of ages"),
    "fleet_season": ("1", "fleet and season"),
    "bound": ("1", "lower or upper bound"),
    "component": ("1", "part of the objective"),
    "parameter": ("1", "estimated parameter"),
    "other_parameter": ("1", "estimated parameter"),
    "start": ("1", "starting point: 0 the scenario's own, then the restarts, then the jitters"),
    "optimum": ("1", "distinct optimum; 0 is the best"),
    "peel": ("year", "years of data left out"),
    "left_out": ("1", "survey whose data are left out"),
    "quantity": ("1", "quantity"),
    "profile": ("1", "parameter held fixed"),
}

FIT = {
    "fit_status": Variable((), "1", _STATUS, "i1"),
    "objective": Variable((), "1", "negative log-likelihood with penalties and priors"),
    "max_gradient": Variable((), "1", "largest derivative of the objective"),
    "iterations": Variable((), "1", "steps of the optimiser", "i4"),
    "nll": Variable(("component",), "1", "weighted part of the objective"),
    "estimate": Variable(("parameter",), _OWN, "estimate"),
    "se": Variable(("parameter",), _OWN, "standard error; 0 on a bound"),
    "covariance": Variable(("parameter", "other_parameter"), _OWN, "covariance of the estimates"),
    "on_bound": Variable(("parameter",), "1", "1 if the estimate is on a bound", "i1"),
    "unidentified": Variable(("parameter",), "1", "1 if the data do not identify it", "i1"),
    "ssb": Variable(("year",), _SSB, "spawning stock biomass"),
    "ssb_se": Variable(("year",), _SSB, "standard error of SSB"),
    "recruits": Variable(("year",), _NUMBERS, "numbers at the first age"),
    "recruits_se": Variable(("year",), _NUMBERS, "standard error of recruits"),
    "f": Variable(("year",), _RATE, "fishing mortality at a selectivity of 1, summed over fleets"),
    "f_se": Variable(("year",), _RATE, "standard error of F"),
    "spr": Variable(("year",), "1", "spawners per recruit over those without fishing"),
    "spr_se": Variable(("year",), "1", "standard error of SPR"),
    "spr_target": Variable((), "1", "SPR that the scenario's reference points aim at"),
    "f_over_m": Variable(("year",), "1", "F at a selectivity of 1, over the M of the oldest fish"),
    "f_over_m_se": Variable(("year",), "1", "standard error of F/M"),
    "length_at50": Variable(("year",), "{length}", "length at 50% selectivity"),
    "length_at50_se": Variable(("year",), "{length}", "standard error of the length at 50% selectivity"),
    "length_at95": Variable(("year",), "{length}", "length at 95% selectivity"),
    "length_at95_se": Variable(("year",), "{length}", "standard error of the length at 95% selectivity"),
    "process_deviations": Variable(("year",), "1", "log of biomass over that expected from the year before"),
    "region_ssb": Variable(("year", "region"), _SSB, "spawning stock biomass"),
    "region_ssb_se": Variable(("year", "region"), _SSB, "standard error of SSB"),
    "catch": Variable(("year", "fleet"), "{data}", "estimated {recorded}"),
    "fleet_f": Variable(("year", "fleet"), _RATE, "fishing mortality at a selectivity of 1"),
    "f_at_age": Variable(("year", "fleet", "sex", "age"), _RATE, "fishing mortality, averaged over the fleet's areas"),
    "numbers": Variable(("year", "area", "sex", "age"), _NUMBERS, "numbers at the start of the year"),
    "selectivity": Variable(("year", "source", "sex", "age"), "1", "selectivity, averaged over the gear's areas"),
    "selectivity_at_length": Variable(("year", "source", "sex", "length"), "1", "selectivity in the middle of the bin"),
    "catchability": Variable(("year", "survey"), "1", "q of an index that is not by age"),
    "catchability_at_age": Variable(("year", "survey", "age"), "1", "q of an index at age"),
    "parent_spawners": Variable(("year", "stock"), "{spawners}", "spawners behind this year's recruits"),
    "stock_recruits": Variable(("year", "stock"), _NUMBERS, "numbers at the first age"),
    "curve_spawners": Variable(("curve_point", "stock"), "{spawners}", "spawners on the stock-recruit curve"),
    "curve_recruits": Variable(("curve_point", "stock"), _NUMBERS, "recruits on the stock-recruit curve"),
}

ESTIMATES = {
    "ssb": "SSB",
    "recruits": "recruits",
    "f": "F",
    "spr": "SPR",
    "f_over_m": "F/M",
    "length_at50": "50% selected",
    "length_at95": "95% selected",
}
"""The yearly estimates that summaries and reports show, of those that a fit has."""

RESIDUALS = {
    "plain": "standardised residuals",
    "leave_one_out": "leave-one-out residuals",
    "one_step_ahead": "one-step-ahead residuals",
}
"""By the fit's attribute `residuals`."""

WITHOUT_AGES = {
    "ssb": "biomass at the start of the year",
    "ssb_se": "standard error of biomass",
    **dict.fromkeys(("f", "retro_f", "leave_out_f", "optimum_f"), "catch over biomass"),
    "ssb0": "carrying capacity",
    "ssb_msy": "biomass at MSY",
    "f_msy": "catch over biomass at MSY",
}
"""Other meanings, in the fit of a production model."""

_MEAN_F = "mean fishing mortality over ages {}-{}"
WITH_F_AGES = {
    **dict.fromkeys(("f", "retro_f", "leave_out_f", "optimum_f"), _MEAN_F),
    "f_se": f"standard error of the {_MEAN_F}",
    "fleet_f": f"each fleet's part in its region's {_MEAN_F}",
}
"""Other meanings, to be filled in with `population.f_ages`."""

REFERENCE_POINTS = {name: variable for name, variable in OPERATING_MODEL.items() if variable.dims == ("region",)}
REFERENCE_POINTS |= PER_RECRUIT

_KINDS = {
    "catch": (("year", "fleet"), "{data}", "{recorded}"),
    "catch_at_age": (("year", "fleet", "age"), _NUMBERS, "{recorded} at age"),
    "discards": (("year", "fleet"), "{discarded}", "discards"),
    "discard_fraction": (("year", "fleet"), "1", "discarded fraction of the catch"),
    "index": (("year", "survey"), "1", "index"),
    "index_at_age": (("year", "survey", "age"), "1", "index at age"),
    "ages": (("year", "source", "sex", "age"), "1", "pooled proportions at age"),
    "lengths": (("year", "source", "sex", "length"), "1", "pooled proportions at length"),
    "discard_ages": (("year", "source", "sex", "age"), "1", "pooled proportions at age of discards"),
    "ages_at_length": (("year", "length_range", "sex", "age"), "1", "pooled proportions at age within a length"),
    "length_at_age": (("year", "source", "sex", "age"), "{length}", "mean length at age"),
    "mean_weight": (("year", "source"), "{biomass}/{numbers}", "mean weight"),
    "mean_length": (("year", "source"), "{length}", "mean length"),
}
_KINDS |= {
    f"season_{kind}": (("year", "fleet_season", *dims[2:]), units, what)
    for kind, (dims, units, what) in _KINDS.items()
    if kind in ("catch", "discards", "ages", "lengths", "discard_ages")
}
DATA = {
    "observed_catch_bounds": Variable(("year", "fleet", "bound"), "{data}", "bounds on {recorded}"),
    **{
        f"{role}_{kind}": variable
        for kind, (dims, units, what) in _KINDS.items()
        for role, variable in {
            "observed": Variable(dims, units, f"observed {what}"),
            "predicted": Variable(dims, units, f"predicted {what}"),
            "residual": Variable(dims, "1", f"standardised residual of {what}"),
            "likelihood_weight": Variable(dims[1:2], "1", f"weight of {what} in the objective; 0 if not fitted"),
            "sd": Variable(dims, "1", f"log-scale sd of {what}"),
            "sample_size": Variable(dims if kind == "length_at_age" else dims[:2], "1", f"sample size of {what}"),
        }.items()
    },
}

DIAGNOSTICS = {
    "start_objective": Variable(("start",), "1", "objective reached"),
    "start_status": Variable(("start",), "1", _STATUS, "i1"),
    "start_optimum": Variable(("start",), "1", "optimum reached; -1 for none", "i4"),
    "optimum_objective": Variable(("optimum",), "1", "objective"),
    "optimum_starts": Variable(("optimum",), "1", "starting points that reached it", "i4"),
    "optimum_ssb": FIT["ssb"]._replace(dims=("optimum", "year")),
    "optimum_spr": FIT["spr"]._replace(dims=("optimum", "year")),
    "optimum_f": FIT["f"]._replace(dims=("optimum", "year")),
    "retro_status": Variable(("peel",), "1", _STATUS, "i1"),
    "retro_ssb": FIT["ssb"]._replace(dims=("peel", "year")),
    "retro_recruits": FIT["recruits"]._replace(dims=("peel", "year")),
    "retro_f": FIT["f"]._replace(dims=("peel", "year")),
    "mohn_rho": Variable(("quantity",), "1", "mean of (peel - full) / full in the last year of each converged peel"),
    "leave_out_status": Variable(("left_out",), "1", _STATUS, "i1"),
    "leave_out_ssb": FIT["ssb"]._replace(dims=("left_out", "year")),
    "leave_out_recruits": FIT["recruits"]._replace(dims=("left_out", "year")),
    "leave_out_f": FIT["f"]._replace(dims=("left_out", "year")),
    "profile_value": Variable(("profile", "step"), _OWN, "value at which the parameter is fixed"),
    "profile_status": Variable(("profile", "step"), "1", f"-1 no such step, {_STATUS}", "i1"),
    "profile_objective": Variable(("profile", "step"), "1", "objective"),
    "profile_nll": Variable(("profile", "step", "component"), "1", "weighted part of the objective"),
    "profile_ssb": FIT["ssb"]._replace(dims=("profile", "step", "year")),
    "profile_spr": FIT["spr"]._replace(dims=("profile", "step", "year")),
}

VARIABLES = FIT | REFERENCE_POINTS | DATA | DIAGNOSTICS
