"""A fit in a screenful of plain text."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import xarray as xr

from mse.assessment.variables import ESTIMATES, REFERENCE_POINTS, RESIDUALS
from mse.estimation.interface import FitStatus
from mse.metrics.wording import printable

_RECENT_YEARS = 5
_FLAGS = {1: "FMSY is at a bound", 2: "F%SPR is at a bound", 4: "SSB at MSY is not between 0 and SSB0"}


def summary(fit: xr.Dataset) -> str:
    results = (_heading, _components, _parameters, _time_series, _f_at_age, _reference_points)
    diagnostics = (_residuals, _optima, _retrospective, _left_out, _profiles)
    return "\n\n".join(filter(None, ("\n".join(part(fit)) for part in (*results, *diagnostics))))


def aligned(rows: Iterable[Sequence[object]], text_columns: int = 1) -> list[str]:
    """Lines with the first columns set to the left, and the rest, which hold numbers, to the right."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    line = "  ".join(f"{{:{'<' if i < text_columns else '>'}{width}}}" for i, width in enumerate(widths))
    return [line.format(*row).rstrip() for row in cells]


def _number(value: float) -> str:
    if np.isnan(value):
        return "-"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e10 else f"{value:.4g}"


def _status(code: int) -> str:
    return FitStatus(int(code)).name.lower().replace("_", " ")


def _label(fit: xr.Dataset, name: str) -> str:
    if name == "f" and "f_ages" in fit.attrs:
        return "F{}-{}".format(*fit.attrs["f_ages"])
    return "biomass" if name == "ssb" and "recruits" not in fit else ESTIMATES[name]


def last_estimates(fit: xr.Dataset) -> tuple[str, xr.Dataset]:
    """The series by which fits are compared, and the fit in the last year that has it."""
    name = "spr" if "spr" in fit else "ssb"
    return name, fit.isel(year=max(np.flatnonzero(fit[name].notnull().values), default=-1))


def _heading(fit: xr.Dataset) -> Iterator[str]:
    yield printable(fit.attrs["title"] + (f", variant {fit.attrs['variant']}" if fit.attrs["variant"] else ""))
    years = f"{int(fit.year[0])}-{int(fit.year[-1])}"
    yield f"Method {fit.attrs['method']}, {years}, {fit.sizes['parameter']} parameters"
    outcome = "Converged" if fit.attrs["status"] == "converged" else f"FAILED ({_status(fit.fit_status.item())})"
    yield f"{outcome} after {int(fit.iterations)} iterations; largest gradient {float(fit.max_gradient):.2g}"


def _components(fit: xr.Dataset) -> list[str]:
    parts = zip(fit.component.values, fit.nll.values, strict=True)
    rows = [*((name, value) for name, value in parts if value != 0), ("total", float(fit.objective))]
    return aligned([("Component", "-lnL"), *((name, f"{value:.3f}") for name, value in rows)])


def _parameters(fit: xr.Dataset) -> Iterator[str]:
    """Those that stand alone; series such as yearly F are in the file."""
    columns = (fit[name].values for name in ("parameter", "estimate", "se", "on_bound"))
    rows = [
        (name, _number(value), "on bound" if bound else _number(se))
        for name, value, se, bound in zip(*columns, strict=True)
        if not name.endswith("]")
    ]
    if rows:
        yield from aligned([("Parameter", "estimate", "se"), *rows])
    for flag, words in {"on_bound": "On a bound", "unidentified": "Not identified by the data"}.items():
        if fit[flag].any():
            yield printable(f"{words}: {', '.join(_grouped(fit.parameter.values[fit[flag].values > 0]))}")


def _grouped(names: Iterable[str]) -> Iterator[str]:
    """``a[1]``, ``a[2]`` as ``a[1, 2]``."""
    labels: dict[str, list[str]] = {}
    for key, _, label in (name.partition("[") for name in names):
        labels.setdefault(key, []).append(label[:-1])
    return (f"{key}[{', '.join(found)}]" if any(found) else key for key, found in labels.items())


def _time_series(fit: xr.Dataset) -> list[str]:
    fit = fit.dropna("year", subset=["spr"]) if "spr" in fit and fit.spr.notnull().any() else fit
    n = fit.sizes["year"]
    shown = fit.isel(year=sorted({0, *range(max(n - _RECENT_YEARS, 0), n)}))
    columns = [["Year", *shown.year.values]]
    for name in (name for name in ESTIMATES if name in fit):
        units = f" ({fit[name].units})" * (name not in ("spr", "f_over_m"))
        columns.append([_label(fit, name) + units, *map(_number, shown[name].values)])
        if f"{name}_se" in fit:
            columns.append(
                ["cv", *(f"{cv:.2f}" if cv >= 0 else "-" for cv in (shown[f"{name}_se"] / shown[name]).values)]
            )
    return aligned(zip(*columns, strict=True))


def _f_at_age(fit: xr.Dataset) -> list[str]:
    """In the last year with a catch at age, where that is fitted."""
    if "observed_catch_at_age" not in fit or "f_at_age" not in fit:
        return []
    aged = fit.year.values[(fit.observed_catch_at_age > 0).any(["fleet", "age"]).values]
    if not aged.size:
        return []
    f = fit.f_at_age.sel(year=aged[-1]).mean("sex")
    rows = [(fleet, *(f"{value:.3f}" for value in f.sel(fleet=fleet).values)) for fleet in f.fleet.values]
    return aligned([(f"F at age in {aged[-1]}", *f.age.values), *rows])


def _residuals(fit: xr.Dataset) -> list[str]:
    """One-step-ahead residuals are independent under the model, so their mean and sd can be judged."""
    if fit.attrs.get("residuals") != "one_step_ahead":
        return []
    rows = []
    for name in (str(name) for name in fit.data_vars if str(name).startswith("residual_")):
        kind = name.removeprefix("residual_")
        for weight in fit[f"likelihood_weight_{kind}"]:
            gear = fit[name].dims[1]
            values = fit[name].sel({gear: weight[gear]}).values
            values = values[np.isfinite(values)]
            if weight > 0 and values.size > 1:
                series = f"{weight[gear].item()}: {kind.replace('_', ' ')}"
                rows.append((series, values.size, f"{values.mean():+z.2f}", f"{values.std(ddof=1):.2f}"))
    return aligned([(RESIDUALS["one_step_ahead"].capitalize(), "count", "mean", "sd"), *rows]) if rows else []


def _reference_points(fit: xr.Dataset) -> Iterator[str]:
    names = [name for name in REFERENCE_POINTS if name in fit and name != "reference_flag"]
    if not names:
        return
    regions, last = fit.region.values, fit.isel(year=-1)
    rows = [[f"{name} ({fit[name].units})", *map(_number, fit[name].values)] for name in names]
    ssb = last.ssb if len(regions) == 1 else last.get("region_ssb")
    ratios = [("ssb", ssb, "ssb_msy"), ("ssb", ssb, "ssb_limit"), ("f", last.f if len(regions) == 1 else None, "f_msy")]
    for name, value, point in ratios:
        if value is not None:
            rows.append([f"{name} in {int(last.year)} / {point}", *map(_number, (value / fit[point]).values)])
    yield from aligned([["Reference point", *(regions if len(regions) > 1 else ["value"])], *rows])
    for region, flag in zip(regions, fit.reference_flag.values if "reference_flag" in fit else (), strict=False):
        if flag:
            where = f" in {region}" if len(regions) > 1 else ""
            yield printable(f"Take care{where}: {'; '.join(words for bit, words in _FLAGS.items() if flag & bit)}")


def _optima(fit: xr.Dataset) -> Iterator[str]:
    if fit.sizes["start"] == 1:
        return
    failed = int((fit.start_optimum < 0).sum())
    count = fit.sizes.get("optimum", 0)
    found = f"{count} distinct {'optimum' if count == 1 else 'optima'}"
    yield f"{fit.sizes['start']} starts reached {found}" + (f"; {failed} failed" if failed else "")
    if count > 1:
        last = last_estimates(fit)[1]
        names = [name for name in ESTIMATES if f"optimum_{name}" in fit]
        columns = [last[f"optimum_{name}"].values for name in ("objective", "starts", *names)]
        rows = [
            ("kept" if i == 0 else "", f"{objective:.3f}", starts, *map(_number, values))
            for i, (objective, starts, *values) in enumerate(zip(*columns, strict=True))
        ]
        latest = [f"{_label(fit, name)} {int(last.year)}" for name in names]
        yield from aligned([("Optimum", "-lnL", "starts", *latest), *rows])


def _retrospective(fit: xr.Dataset) -> Iterator[str]:
    if "mohn_rho" in fit:
        pairs = zip(fit.coords["quantity"].values, fit.mohn_rho.values, strict=True)
        rho = ", ".join(f"{_label(fit, name)} {value:+.3f}" for name, value in pairs)
        yield f"Mohn's rho from {int((fit.retro_status == 0).sum())} of {fit.sizes['peel']} peels: {rho}"


def _left_out(fit: xr.Dataset) -> list[str]:
    if "leave_out_status" not in fit:
        return []
    last = fit.isel(year=-1)
    names = [name for name in ESTIMATES if name in fit]
    rows = []
    for survey in fit.left_out.values:
        one = last.sel(left_out=survey)
        changes = [float(one[f"leave_out_{name}"] / one[name]) - 1 for name in names]
        shown = [f"{change:+z.1%}" if one.leave_out_status == 0 and np.isfinite(change) else "-" for change in changes]
        rows.append((survey, *shown, _status(one.leave_out_status.item())))
    return aligned([("Survey left out", *(f"{_label(fit, name)} {int(last.year)}" for name in names), "fit"), *rows])


def _profiles(fit: xr.Dataset) -> Iterator[str]:
    name, last = last_estimates(fit)
    for i in range(fit.sizes.get("profile", 0)):
        one = last.isel(profile=i).dropna("step", subset=["profile_value"])
        columns = one.profile_value, one.profile_objective - fit.objective, one[f"profile_{name}"], one.profile_status
        rows = [
            (f"{value:.6g}", f"{change:+.3f}", _number(estimate), _status(status))
            for value, change, estimate, status in zip(*(column.values for column in columns), strict=True)
        ]
        header = (one.profile.item(), "change in -lnL", f"{_label(fit, name)} {int(last.year)}", "fit")
        yield from ([""] if i else []) + aligned([header, *rows])
