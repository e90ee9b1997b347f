"""What a fit estimates, and how firmly."""

from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mse.assessment.variables import ESTIMATES
from mse.base.types import Floats
from mse.metrics.series import labels, ratio
from mse.metrics.wording import f_label, span, with_units
from mse.reports.plots import canvas
from mse.reports.plots.canvas import BLUE, GREEN, INK, RED

_MOST_AGES = 14
_LINES = {
    "ssb": {"ssb_limit": ("limit", RED, "--"), "ssb_msy": ("at MSY", GREEN, "-.")},
    "f": {"f_msy": ("at MSY", GREEN, "-.")},
    "spr": {"spr_target": ("target", GREEN, "-.")},
}


def quantity_names(fit: xr.Dataset) -> dict[str, str]:
    """The yearly estimates that the fit has. Without ages, `ssb` holds biomass."""
    names = ESTIMATES | {"ssb": "SSB" if "recruits" in fit else "Biomass", "recruits": "Recruits", "f": f_label(fit)}
    return {name: label for name, label in names.items() if name in fit and fit[name].notnull().any()}


def _label(fit: xr.Dataset, name: str) -> str:
    return with_units(quantity_names(fit)[name], fit[name].attrs.get("units"))


def interval(value: Floats, se: Floats) -> tuple[Floats, Floats]:
    """A 95% interval, symmetric on the log scale."""
    spread = np.exp(np.minimum(1.96 * ratio(se, value), 50))
    return value / spread, value * spread


def _estimate(axes: Axes, fit: xr.Dataset, name: str) -> dict[str, Artist]:
    years, value = fit["year"].values, fit[name].values
    if "spr" in fit:
        return _yearly_estimates(axes, fit, name)
    entries: dict[str, Artist] = {"estimate": axes.plot(years, value, color=BLUE, zorder=3)[0]}
    top = canvas.top_of(value)
    if f"{name}_se" in fit:
        low, high = interval(value, fit[f"{name}_se"].values)
        entries["95% interval"] = axes.fill_between(years, low, high, color=BLUE, alpha=0.2, linewidth=0)
        top = min(canvas.top_of(value, high), 2 * top)
    axes.set(xlim=(years[0] - 0.5, years[-1] + 0.5), ylim=(0, top))
    return entries


def _yearly_estimates(axes: Axes, fit: xr.Dataset, name: str) -> dict[str, Artist]:
    """Points, for years that are fitted one by one."""
    years, value = fit["year"].values, fit[name].values
    low, high = interval(value, fit[f"{name}_se"].values)
    points = axes.plot(years, value, "o", color=BLUE, markersize=3.5, zorder=3)[0]
    bars = axes.vlines(years, low, high, color=BLUE, alpha=0.4)
    top = 1.03 if name == "spr" else min(canvas.top_of(value, high), 2 * canvas.top_of(value))
    axes.set(xlim=(years[0] - 0.5, years[-1] + 0.5), ylim=(0, top))
    return {"estimate": points, "95% interval": bars}


def _stacked(fit: xr.Dataset, names: list[str]) -> tuple[Figure, list[Axes]]:
    figure, panels = canvas.solved(0.6 + 2.0 * len(names), rows=len(names))
    for axes, name in zip(panels, names, strict=True):
        canvas.tidy(axes, whole_x=True, x_ticks=10).set_ylabel(canvas.wrapped(_label(fit, name), 28))
    panels[-1].set_xlabel("Year")
    figure.align_ylabels()
    return figure, panels


@canvas.styled
def estimates(fit: xr.Dataset) -> Figure | None:
    if not (names := list(quantity_names(fit))):
        return None
    figure, panels = _stacked(fit, names)
    entries: dict[str, Artist] = {}
    for axes, name in zip(panels, names, strict=True):
        entries |= _estimate(axes, fit, name)
        for point, (label, colour, dashes) in _LINES.get(name, {}).items():
            if point in fit and fit[point].notnull().all() and (name == "ssb" or fit[point].size == 1):
                level = float(fit[point].sum())
                if level < 2 * axes.get_ylim()[1]:
                    entries[label] = axes.axhline(level, color=colour, linestyle=dashes, linewidth=1)
                    axes.set_ylim(0, max(axes.get_ylim()[1], 1.06 * level))
    canvas.key(figure, entries)
    return figure


@canvas.styled
def process_error(fit: xr.Dataset) -> Figure | None:
    if "process_deviations" not in fit or fit["process_deviations"].isnull().all():
        return None
    figure, (axes,) = canvas.solved(2.6)
    canvas.tidy(axes, whole_x=True, x_ticks=10).set(xlabel="Year", ylabel="Deviation of log biomass")
    axes.bar(fit["year"], fit["process_deviations"], color=BLUE)
    axes.axhline(0, color=INK, linewidth=0.8)
    return figure


@canvas.styled
def regions(fit: xr.Dataset) -> Figure | None:
    if "region_ssb" not in fit or fit.sizes["region"] < 2 or "ssb" not in quantity_names(fit):
        return None
    figure, panels = canvas.grid(labels(fit, "region"), "Year", _label(fit, "ssb"), most_columns=3)
    for i, axes in enumerate(panels):
        entries = _estimate(axes, fit.isel(region=i), "region_ssb")
    canvas.key(figure, entries)
    return figure


@canvas.styled
def selectivity(fit: xr.Dataset) -> Figure | None:
    """Each distinct curve of a gear, coloured by its first year if there are several."""
    found = []
    for name, axis in (("selectivity", "age"), ("selectivity_at_length", "length")):
        for source in labels(fit, "source") if name in fit else ():
            curves = fit[name].sel(source=source).load()
            if axis == "age" and (seen := _catchability(fit, source)) is not None:
                found.append((f"{source}, times catchability", seen))
            elif curves.notnull().any() and (axis == "age" or np.nanmin(curves) < 1):
                found.append((f"{source}, by {axis}", curves.dropna("year", how="all").dropna(axis, how="all")))
    if not found:
        return None
    axes_used = {str(curves.dims[-1]) for _, curves in found}
    x_label = " or ".join(
        "Age (years)" if axis == "age" else with_units("Length", fit[axis].attrs.get("units"))
        for axis in sorted(axes_used)
    )
    figure, panels = canvas.grid([title for title, _ in found], x_label, "Selectivity", most_columns=3)
    entries: dict[str, Artist] = {}
    for axes, (_, curves) in zip(panels, found, strict=True):
        entries |= _curves(axes, curves)
    canvas.key(figure, entries)
    return figure


def _catchability(fit: xr.Dataset, source: str) -> xr.DataArray | None:
    """Selectivity times catchability, over its largest, for a survey whose catchability differs by age."""
    if "catchability_at_age" not in fit or source not in labels(fit, "survey"):
        return None
    q = fit["catchability_at_age"].sel(survey=source)
    if not (q.max("age") > q.min("age")).any():
        return None
    seen = (fit["selectivity"].sel(source=source) * q).dropna("age", how="all")
    return (seen / seen.max()).rename("selectivity")


def _curves(axes: Axes, curves: xr.DataArray) -> dict[str, Artist]:
    """Draw (year, sex, bin), and return the key to the sexes."""
    values, years, bins = np.nan_to_num(curves.values), labels(curves.to_dataset(), "year"), curves[curves.dims[-1]]
    starts = [t for t in range(len(years)) if t == 0 or not np.allclose(values[t], values[t - 1], atol=1e-4)]
    blocks = list(zip(starts, [*starts[1:], len(years)], strict=True))
    shown = [blocks[i] for i in np.unique(np.linspace(0, len(blocks) - 1, 5).round().astype(int))]
    sexes = curves["sex"].values.tolist()[: 1 if np.allclose(values, values[:, :1]) else None]
    periods = {}
    dashes: tuple[Any, ...] = ("-", "--")
    for (start, end), colour in zip(shown, _shades(len(shown)), strict=True):
        lines = [axes.plot(bins, values[start, i], dashes[i], color=colour)[0] for i in range(len(sexes))]
        periods[span(years[start:end])] = lines[0]
    if len(periods) > 1:
        axes.legend(periods.values(), periods, fontsize=7.5, handlelength=1.2, labelspacing=0.2)
    axes.set_ylim(0, canvas.top_of(values))
    return {sex: Line2D([], [], color=INK, linestyle=dashes[i]) for i, sex in enumerate(sexes) if len(sexes) > 1}


def _shades(count: int) -> list:
    return [BLUE] if count == 1 else list(colormaps["viridis"](np.linspace(0, 0.85, count)))


@canvas.styled
def f_at_age(fit: xr.Dataset) -> Figure | None:
    """A line for each age, or for each run of ages that have the same F. Of many, an even selection is shown."""
    if "f_at_age" not in fit or not (fit["f_at_age"] > 0).any():
        return None
    f, ages = fit["f_at_age"].mean("sex").values, labels(fit, "age")
    starts = [a for a in range(len(ages)) if a == 0 or not np.allclose(f[..., a], f[..., a - 1], rtol=1e-3, atol=0)]
    runs = [(start, end) for start, end in pairwise([*starts, len(ages)]) if f[..., start].any()]
    shown = [runs[i] for i in np.unique(np.linspace(0, len(runs) - 1, _MOST_AGES).round().astype(int))]
    y_label = with_units("F", fit["f_at_age"].attrs.get("units")) + ", mean of the sexes" * (fit.sizes["sex"] > 1)
    figure, panels = canvas.grid(labels(fit, "fleet"), "Year", y_label, most_columns=3)
    entries: dict[str, Artist] = {}
    for k, axes in enumerate(panels):
        for i, ((start, end), colour) in enumerate(zip(shown, _shades(len(shown)), strict=True)):
            name = f"ages {ages[start]}-{ages[end - 1]}" if end - start > 1 else f"age {ages[start]}"
            entries[name] = axes.plot(fit["year"], f[:, k, start], **canvas.line_style(i) | {"color": colour})[0]
        axes.set_ylim(0, canvas.top_of(f[:, k]))
    canvas.key(figure, entries)
    return figure


@canvas.styled
def stock_recruit(fit: xr.Dataset) -> Figure | None:
    if "stock_recruits" not in fit or not (fit["stock_recruits"] * fit["parent_spawners"]).notnull().any():
        return None
    stocks = labels(fit, "stock")
    columns = min(len(stocks), 2)
    rows = -(-len(stocks) // columns)
    figure, panels = canvas.solved(0.5 + 3.3 * rows, columns, rows)
    entries: dict[str, Artist] = {}
    for axes, stock in zip(panels, stocks, strict=False):
        one = fit.sel(stock=stock)
        spawners, recruits = one["parent_spawners"], one["stock_recruits"]
        points = axes.scatter(spawners, recruits, 22, fit["year"], cmap="viridis", zorder=3)
        if "curve_recruits" in one and one["curve_recruits"].notnull().any():
            entries["fitted curve"] = axes.plot(one["curve_spawners"], one["curve_recruits"], color=INK)[0]
        axes.set(xlim=(0, 1.1 * canvas.top_of(spawners)), ylim=(0, None))
        axes.set_title(canvas.wrapped(stock, 50) * (len(stocks) > 1))
        axes.set_xlabel(canvas.wrapped(with_units("Spawners", spawners.attrs.get("units")), 50))
        axes.set_ylabel(canvas.wrapped(with_units("Recruits", recruits.attrs.get("units")), 40))
    figure.colorbar(points, ax=panels, label="Year of recruitment", format="%d", aspect=25 * rows, pad=0.02)
    for axes in panels[len(stocks) :]:
        axes.set_axis_off()
    canvas.key(figure, entries)
    return figure


@canvas.styled
def retrospective(fit: xr.Dataset) -> Figure | None:
    """The fit again without its last years. A peel that did not converge is dotted."""
    if not (names := [name for name in quantity_names(fit) if f"retro_{name}" in fit]):
        return None
    figure, panels = _stacked(fit, names)
    years, peels = fit["year"].values, labels(fit, "peel")
    recent = years > years[-1] - max(30, 2 * len(peels))
    shades = colormaps["inferno"](np.linspace(0.35, 0.8, len(peels)))
    for axes, name in zip(panels, names, strict=True):
        entries = _estimate(axes, fit.isel(year=recent), name)
        curves = fit[f"retro_{name}"].values[:, recent]
        for curve, status, colour in zip(curves, fit["retro_status"].values, shades, strict=True):
            ends = np.flatnonzero(~np.isnan(curve))[-1:].tolist()
            style = {"color": colour, "linewidth": 1, "markersize": 4, "markevery": ends}
            line = axes.plot(years[recent], curve, ":x" if status else "-o", **style)[0]
            entries.setdefault("did not converge" if status else "without the later years", line)
        axes.set_ylim(0, max(axes.get_ylim()[1], canvas.top_of(curves[fit["retro_status"].values == 0])))
        if name in labels(fit, "quantity") and np.isfinite(rho := float(fit["mohn_rho"].sel(quantity=name))):
            axes.set_title(f"Mohn's rho {rho:+z.3f}")
    canvas.key(figure, entries)
    return figure


@canvas.styled
def leave_out(fit: xr.Dataset) -> Figure | None:
    """The fit again without each survey. One that failed is named in the key, and not drawn."""
    if not (names := [name for name in quantity_names(fit) if f"leave_out_{name}" in fit]):
        return None
    figure, panels = _stacked(fit, names)
    for axes, name in zip(panels, names, strict=True):
        entries = _estimate(axes, fit, name)
        top = axes.get_ylim()[1]
        for i, survey in enumerate(labels(fit, "left_out")):
            one = fit.isel(left_out=i)
            label = f"without {canvas.wrapped(survey, 22, 1)}"
            if one["leave_out_status"] != 0:
                entries[f"{label}: failed"] = Line2D([], [], linestyle="")
                continue
            curve = one[f"leave_out_{name}"].values
            style = canvas.line_style(1 + i + i // 6)  # never the estimate's colour
            entries[label] = axes.plot(fit["year"], curve, linewidth=1.2, zorder=4, **style)[0]
            axes.set_ylim(0, max(axes.get_ylim()[1], min(canvas.top_of(curve), 3 * top)))
    canvas.key(figure, entries, most_columns=4)
    return figure


@canvas.styled
def profiles(fit: xr.Dataset) -> Figure | None:
    """The objective, and the components that change most, as a parameter is held at other values."""
    if "profile_objective" not in fit or not (fit["profile_status"] == 0).any():
        return None
    names, styles = labels(fit, "profile"), dict[int, int]()
    figure, panels = canvas.solved(0.2 + 2.8 * len(names), rows=len(names))
    for axes, name in zip(panels, names, strict=True):
        one = fit.sel(profile=name)
        one = one.isel(step=one["profile_status"].values == 0)
        axes.set(xlabel=canvas.wrapped(name, 80), ylabel="Rise in negative log-likelihood")
        if not one.sizes["step"]:
            canvas.say(axes, "no fit converged")
            continue
        x, total, parts = (one[f"profile_{part}"].values for part in ("value", "objective", "nll"))
        rises = np.nan_to_num(parts - parts.min(axis=0))
        lines = {"total": axes.plot(x, total - total.min(), "-o", color=INK, markersize=4, linewidth=2)[0]}
        for j in np.argsort(-rises.max(axis=0))[:6]:
            component = canvas.wrapped(labels(fit, "component")[j], 40, 1)
            lines[component] = axes.plot(x, rises[:, j], **canvas.line_style(styles.setdefault(j, len(styles))))[0]
        axes.legend(lines.values(), lines, loc="upper left", bbox_to_anchor=(1, 1))
    return figure
