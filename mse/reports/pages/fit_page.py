"""The report of a fit."""

from typing import Any

import numpy as np
import xarray as xr

from mse.assessment.fit_summary import last_estimates
from mse.assessment.variables import RESIDUALS
from mse.decision_tables.panels import Heading, Shown
from mse.metrics import wording
from mse.metrics.decision import title_of
from mse.metrics.series import labels
from mse.metrics.vocabulary import REFERENCE_POINTS
from mse.metrics.wording import listed, number
from mse.reports.pages.page import Answer, Part, heading, number_column, picture, provenance, render, table_of
from mse.reports.plots.by_name import FIT_PLOTS
from mse.reports.plots.fit_data import residual_kind
from mse.reports.plots.fit_estimates import interval, quantity_names

_FLAGS = {1: "FMSY is on its bound", 2: "F%SPR is on its bound", 4: "SSB at MSY is not between 0 and unfished"}
_RESIDUALS_ARE = {
    "plain": "Each is an observation's distance from the fit, in its standard deviations.",
    "leave_one_out": "Each is an observation's distance from what all the other data predict, in standard deviations.",
    "one_step_ahead": (
        "Each is an observation's distance from what the data before it predict, in standard deviations. If the model "
        "is right they are independent, with mean 0 and sd 1. The first observations have none."
    ),
}


def fit_page(fit: xr.Dataset) -> str:
    def figures(**captions: str) -> list[Any]:
        return [item for name, text in captions.items() for item in picture(FIT_PLOTS[name](fit), text)]

    method, variant = str(fit.attrs.get("method", "")).replace("_", "-"), fit.attrs.get("variant") or ""
    sections = [
        Part("Estimates", figures(estimates="The stock through time", regions="By region") + _estimates(fit)),
        Part(
            "Fits to data",
            figures(
                indices="Abundance indices",
                catch="Catch",
                catch_at_age="Catch at age",
                compositions="Compositions, averaged over years",
                means="Discarded fractions and mean sizes",
                growth="Ages at length and lengths at age, averaged over years",
            ),
        ),
        Part(
            "Residuals",
            figures(residuals=RESIDUALS[residual_kind(fit)].capitalize()),
            f"{_RESIDUALS_ARE[residual_kind(fit)]} A bubble's area is the residual's size. "
            "Runs of one sign along a year, an age or a cohort show misfit.",
        ),
        Part("Selectivity", figures(selectivity="Selectivity of each fleet and survey")),
        Part("F at age", figures(f_at_age="Each fleet's fishing mortality at age") + _f_at_age(fit)),
        Part("Stock and recruitment", figures(stock_recruit="Recruits against the spawners that produced them")),
        Part(
            "Process error",
            figures(process_error="Biomass against that expected from the year before"),
            "A long run of one sign says that productivity has changed, or that the curve does not suit it.",
        ),
        Part(
            "Retrospectives",
            figures(retro="The fit without its last years of data"),
            "Mohn's rho is the mean relative difference between each shorter fit's last year and the full fit.",
        ),
        Part(
            "Leaving out a survey",
            figures(leave_out="The fit without each survey in turn"),
            "A line far from the estimate shows a survey that the assessment leans on, or that others disagree with.",
        ),
        Part("Profiles", figures(profiles="Likelihood profiles")),
        Part("Likelihood and parameters", _likelihood(fit)),
        provenance(fit, [("Method", method), ("Variant", variant or "base")]),
    ]
    subtitle = f"A {method} assessment of {wording.span(labels(fit, 'year'))}" + f", variant {variant}" * bool(variant)
    return render(title_of(fit), subtitle + ".", _answer(fit), sections)


def _answer(fit: xr.Dataset) -> Answer:
    gradient = f"{float(fit['max_gradient']):.1e}" if "max_gradient" in fit else "unknown"
    doubts = [
        f"{wording.counted(len(names), 'parameter')} {problem}: {listed(names)}."
        for flag, problem in (("on_bound", "on a bound"), ("unidentified", "not identified by the data"))
        if flag in fit and (names := fit["parameter"].values[fit[flag].values > 0].tolist())
    ]
    if fit.sizes.get("optimum", 1) > 1:
        gap = float(fit["optimum_objective"][1] - fit["optimum_objective"][0])
        doubts.append(f"Restarts found {fit.sizes['optimum']} optima; the next best is {gap:.3g} higher than this one.")
    headline = last_estimates(fit)[0]
    if fit.attrs.get("status") != "converged" or headline not in quantity_names(fit):
        status = str(fit.attrs.get("status")).replace("_", " ")
        points = [f"Its status is: {status}. The largest gradient is {gradient}.", *doubts]
        problem = "The data do not fix the stock's size" if status == "scale not fixed" else "The fit did not converge"
        return Answer(f"{problem}, so do not use the estimates.", points, False)
    points = _spr_status(fit) if headline == "spr" else _status(fit)
    points += [f"The fit converged, with a largest gradient of {gradient}.", *doubts]
    if "ssb" in labels(fit, "quantity") and np.isfinite(rho := float(fit["mohn_rho"].sel(quantity="ssb"))):
        peels = f"{int((fit['retro_status'] == 0).sum())} of {fit.sizes['peel']} peels converged"
        points.append(f"{quantity_names(fit)['ssb']} has a Mohn's rho of {rho:+z.2f} ({peels}).")
    return Answer(_latest(fit, headline), points + _without_surveys(fit), not doubts)


def _without_surveys(fit: xr.Dataset) -> list[str]:
    if "leave_out_ssb" not in fit:
        return []
    last, surveys = _last_year(fit, "ssb"), np.array(labels(fit, "left_out"))
    has_converged = fit["leave_out_status"].values == 0
    changes = (last["leave_out_ssb"] / last["ssb"]).values[has_converged] - 1
    points = []
    if changes.size:
        most = np.abs(changes).argmax()
        what = f"{quantity_names(fit)['ssb']} in {wording.span([last['year'].item()])}"
        points.append(f"{what} changes most without the survey {surveys[has_converged][most]}: {changes[most]:+z.0%}.")
    return points + [f"The fit without the survey {survey} failed." for survey in surveys[~has_converged]]


def _last_year(fit: xr.Dataset, name: str) -> xr.Dataset:
    return fit.isel(year=np.flatnonzero(fit[name].notnull().values)[-1])


def _latest(fit: xr.Dataset, name: str, note: str = "") -> str:
    last, unit = _last_year(fit, name), str(fit[name].attrs.get("units", "1")).replace("1/year", "a year")
    value = last[name].values
    form = wording.number_format([float(value)], [])
    year = wording.span([last["year"].item()])
    text = f"{quantity_names(fit)[name]}{note} in {year} is {number(float(value), form)}"
    text += f" {unit}" * (unit != "1")
    most = 1.0 if name == "spr" else np.inf
    if f"{name}_se" in fit and last[f"{name}_se"] > 0 and value > 0:
        low, high = (number(float(end), form) for end in np.minimum(interval(value, last[f"{name}_se"].values), most))
        text += f" (95% interval {low} to {high})"
    return text + "."


def _spr_status(fit: xr.Dataset) -> list[str]:
    spr, target = float(_last_year(fit, "spr")["spr"]), float(fit["spr_target"])
    return [
        f"That is {spr / target:.2f} times the target of {target:g}. {_latest(fit, 'f_over_m')}",
        "Each year's lengths are taken as those of a stock in equilibrium, whose largest fish are fully selected. "
        "The intervals leave out any error in that, and in growth and maturity.",
    ]


def _status(fit: xr.Dataset) -> list[str]:
    ssb = float(_last_year(fit, "ssb")["ssb"])
    flags = int(np.bitwise_or.reduce(fit["reference_flag"].values.astype(int))) if "reference_flag" in fit else 0
    words = {"ssb_limit": "the limit", "ssb_msy": "the level at MSY", "ssb0": "the unfished level"}
    ratios = [
        f"{ssb / float(fit[point].sum()):.2f} times {text}"
        for point, text in words.items()
        if point in fit and (fit[point] > 0).all()
    ]
    points = [f"That is {listed(ratios)}."] if ratios else []
    if "region_ssb" in fit and "ssb_limit" in fit and fit.sizes["region"] > 1:
        below = fit["region"].values[(_last_year(fit, "ssb")["region_ssb"] < fit["ssb_limit"]).values].tolist()
        points += [f"It is below the region's own limit in {listed(below)}."] if below else []
    if "f" in quantity_names(fit):
        comma = "," if wording.f_ages(fit) else ""
        points.append(_latest(fit, "f", ", summed over fleets," if fit.sizes.get("fleet", 1) > 1 else comma))
        if "f_msy" in fit and fit["f_msy"].size == 1 and fit["f_msy"].item() > 0:
            points[-1] += f" That is {float(_last_year(fit, 'f')['f']) / fit['f_msy'].item():.2f} times FMSY."
    if odd := [text for bit, text in _FLAGS.items() if flags > 0 and flags & bit]:
        points.append(f"Treat the reference points with care: {listed(odd)}.")
    return points


def _estimates(fit: xr.Dataset) -> list[Any]:
    items: list[Any] = []
    if points := [name for name in REFERENCE_POINTS if name in fit and fit[name].notnull().any()]:
        titles = {name: wording.f_label(fit, name) if name.startswith("f_") else name for name in points}
        columns = {heading(fit, name, title): number_column(fit[name]) for name, title in titles.items()}
        items.append(table_of("Reference points", "region", labels(fit, "region"), columns))
    if names := quantity_names(fit):
        columns = {heading(fit, n, label): number_column(fit[n], fit.get(f"{n}_se")) for n, label in names.items()}
        items.append(
            Part("Estimates by year", [table_of("With standard errors", "year", labels(fit, "year"), columns)])
        )
    return items


def _f_at_age(fit: xr.Dataset) -> list[Any]:
    """Tables for the fleets whose catch at age is fitted."""
    if "f_at_age" not in fit or "likelihood_weight_catch_at_age" not in fit:
        return []
    tables: list[Any] = []
    for fleet in fit["fleet"].values[fit["likelihood_weight_catch_at_age"].values > 0]:
        f = fit["f_at_age"].sel(fleet=fleet).mean("sex")
        columns = {Heading(f"age {age}"): number_column(f.sel(age=age), form=".3f") for age in labels(fit, "age")}
        tables.append(table_of(str(fleet), "year", labels(fit, "year"), columns))
    return [Part("F by year and age", tables)] if tables else []


def _likelihood(fit: xr.Dataset) -> list[Any]:
    items: list[Any] = []
    if "nll" in fit:
        values = number_column([*fit["nll"].values, fit["nll"].values.sum()], form=",.3f")
        names = [*labels(fit, "component"), "total"]
        items.append(table_of("Negative log-likelihood", "component", names, {Heading("weighted value"): values}))
    if fit.sizes.get("optimum", 0) > 1:
        name, last = last_estimates(fit)
        columns = {
            Heading("objective"): number_column(fit["optimum_objective"], form=",.3f"),
            Heading("starts that reached it"): number_column(fit["optimum_starts"], form=".0f"),
            heading(fit, name, f"last {name.upper()}"): number_column(last[f"optimum_{name}"]),
        }
        items.append(table_of("Optima", "optimum", labels(fit, "optimum"), columns))
    if "estimate" in fit and fit["estimate"].size:
        pairs = zip(fit["estimate"].values, fit["se"].values, strict=True)
        flags = zip(fit["on_bound"].values, fit["unidentified"].values, strict=True)
        columns = {
            Heading("estimate"): [number_column(value, se)[0] for value, se in pairs],
            Heading("note"): [Shown("on a bound" if a else "not identified" if b else "") for a, b in flags],
        }
        table = table_of("With standard errors", "parameter", labels(fit, "parameter"), columns)
        items.append(Part(wording.counted(fit["estimate"].size, "parameter"), [table]))
    return items
