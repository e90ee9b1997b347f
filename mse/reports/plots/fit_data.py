"""How a fit follows its data."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mse.assessment.variables import RESIDUALS
from mse.base.types import Floats
from mse.metrics.series import labels
from mse.metrics.wording import with_units
from mse.observation.layout import read_range_label
from mse.reports.plots import canvas
from mse.reports.plots.canvas import BLUE, GREY, INK, RED

Points = tuple[Floats, Floats]


def _series(fit: xr.Dataset, kind: str) -> Iterator[tuple[str, xr.Dataset]]:
    """Each source's data of one kind, a sex at a time, as variables named observed, predicted and so on."""
    yield from _of_kind(fit, kind)
    yield from _of_kind(fit, f"season_{kind}")


def _of_kind(fit: xr.Dataset, kind: str) -> Iterator[tuple[str, xr.Dataset]]:
    if f"observed_{kind}" not in fit or f"predicted_{kind}" not in fit:
        return
    roles = [
        role for role in ("observed", "predicted", "residual", "sd", "likelihood_weight") if f"{role}_{kind}" in fit
    ]
    data = xr.Dataset({role: fit[f"{role}_{kind}"] for role in roles}).load()
    if kind.endswith("_at_age"):
        data["observed"] = data["observed"].where(data["observed"] > 0)  # a zero is missing
    dimension = data["observed"].dims[1]
    for source in labels(data, str(dimension)):
        found = data.sel({dimension: source})
        parts = [found.sel(sex=sex) for sex in labels(found, "sex")] or [found]
        parts = [part for part in parts if part["observed"].notnull().any()]
        for part in parts:
            title = source + (f", {part['sex'].item()}" if len(parts) > 1 else "")
            yield title + " (not fitted)" * _is_unfitted(part), part


def _is_unfitted(data: xr.Dataset) -> bool:
    return bool("likelihood_weight" in data and data["likelihood_weight"] == 0)


@canvas.styled
def indices(fit: xr.Dataset) -> Figure | None:
    found = [*_series(fit, "index"), *_each_age(fit, "index_at_age")]
    return _amounts(found, "Index, in its own units", logged="observed_catch_at_age" in fit)


@canvas.styled
def catch_at_age(fit: xr.Dataset) -> Figure | None:
    units = fit["numbers"].attrs.get("units") if "numbers" in fit else None
    return _amounts(list(_each_age(fit, "catch_at_age")), with_units("Catch", units), logged=True)


def _each_age(fit: xr.Dataset, kind: str) -> Iterator[tuple[str, xr.Dataset]]:
    for title, data in _series(fit, kind):
        for age in data["age"].values[data["observed"].notnull().any("year").values]:
            yield f"{title}, age {age}", data.sel(age=age)


@canvas.styled
def catches(fit: xr.Dataset) -> Figure | None:
    found = list(_series(fit, "catch"))
    if "observed_catch_at_age" in fit:  # a total that is not fitted then has no error of its own
        found = [
            (title, data.drop_vars("sd", errors="ignore") if _is_unfitted(data) else data) for title, data in found
        ]
    if "observed_catch_bounds" in fit:
        bounds = fit["observed_catch_bounds"]
        found = [
            (title, data.assign(bounds=bounds.sel(fleet=data["fleet"].item())) if "fleet" in data.coords else data)
            for title, data in found
        ]
    units, weight = (fit[name].attrs.get("units") if name in fit else None for name in ("catch", "observed_discards"))
    discards = with_units("discards", None if weight == units else weight)
    found += [(f"{title}: {discards}", data) for title, data in _series(fit, "discards")]
    return _amounts(found, with_units("Catch", units))


@canvas.styled
def means(fit: xr.Dataset) -> Figure | None:
    """Discarded fractions, mean weights and mean lengths."""
    found = []
    for kind in ("discard_fraction", "mean_weight", "mean_length"):
        for title, data in _series(fit, kind):
            units = None if kind == "discard_fraction" else fit[f"observed_{kind}"].attrs.get("units")
            found.append((f"{title}: {with_units(kind.replace('_', ' '), units)}", data))
    return _amounts(found, "Fraction or mean size")


@canvas.styled
def growth(fit: xr.Dataset) -> Figure | None:
    """Over all years: the mean age of each length, and the mean length of each age."""
    found = [*_mean_ages(fit), *_mean_lengths(fit)]
    if not found:
        return None
    sized = "length_range" if "length_range" in fit.coords else "observed_length_at_age"
    y_label = with_units("Length", fit[sized].attrs.get("units"))
    figure, panels = canvas.grid([title for title, _, _ in found], "Age (years)", y_label, most_columns=3)
    for axes, (_, observed, fitted) in zip(panels, found, strict=True):
        entries: dict[str, Artist] = {
            "observed": axes.plot(*observed, "o", color=INK, markersize=3)[0],
            "fitted": axes.plot(*fitted, color=BLUE, marker="o", markersize=2)[0],
        }
    canvas.key(figure, entries)
    return figure


def _mean_ages(fit: xr.Dataset) -> Iterator[tuple[str, Points, Points]]:
    """The years count by their sample sizes."""
    if "predicted_ages_at_length" not in fit:
        return
    ranges = [read_range_label(label) for label in labels(fit, "length_range")]
    sizes = fit["sample_size_ages_at_length"].fillna(0)
    fish = [(fit[f"{role}_ages_at_length"] * sizes).sum(["year", "sex"]) for role in ("observed", "predicted")]
    ages = [((own * fit["age"]).sum("age") / own.sum("age").where(sizes.sum("year") > 0)).values for own in fish]
    for source in dict.fromkeys(source for source, _, _ in ranges):
        rows = [i for i, (own, _, _) in enumerate(ranges) if own == source and np.isfinite(ages[0][i])]
        rows.sort(key=lambda i: sum(ranges[i][1:]))
        lengths = np.array([np.mean(ranges[i][1:]) for i in rows])
        if rows:
            note = " (not fitted)" * bool(fit["likelihood_weight_ages_at_length"][rows[0]] == 0)
            yield f"{source}{note}: ages at length", (ages[0][rows], lengths), (ages[1][rows], lengths)


def _mean_lengths(fit: xr.Dataset) -> Iterator[tuple[str, Points, Points]]:
    for title, _, data in _by_bin(fit, ("length_at_age",)):
        observed, fitted = (data[role].where(data["observed"].notnull()) for role in ("observed", "predicted"))
        ages = data["bin"].values
        yield title, (ages, observed.mean("year").values), (ages, fitted.mean("year").values)


def _amounts(found: list[tuple[str, xr.Dataset]], y_label: str, logged: bool = False) -> Figure | None:
    if not found:
        return None
    y_label += ", on a log scale" * logged
    figure, panels = canvas.grid(
        [title for title, _ in found], "Year", y_label, most_columns=2 if len(found) == 4 else 3
    )
    entries: dict[str, Artist] = {}
    for axes, (_, data) in zip(panels, found, strict=True):
        years, observed, predicted = (data[name].values for name in ("year", "observed", "predicted"))
        entries["observed"] = axes.plot(years, observed, "o", color=INK, markersize=3)[0]
        highest = [1.2 * observed, predicted]
        if "bounds" in data and data["bounds"].notnull().any():
            low, high = data["bounds"].values.T
            entries["bounds"] = axes.fill_between(years, low, high, color=GREY, alpha=0.25, linewidth=0)
            highest.append(high)
        elif "sd" in data:
            spread = np.exp(1.96 * data["sd"].values)
            entries["95% interval"] = axes.vlines(years, observed / spread, observed * spread, GREY, linewidth=0.8)
        seen = years[~np.isnan(observed)]
        inside = ~np.isnan(predicted) & (years >= seen[0]) & (years <= seen[-1])
        entries["fitted"] = axes.plot(years[inside], predicted[inside], color=BLUE, marker="." * (len(seen) == 1))[0]
        axes.set_xlim(seen[0] - 1, seen[-1] + 1)
        if logged:
            canvas.log_y(axes, observed, predicted[inside])
        else:
            axes.set_ylim(0, canvas.top_of(*highest))
    canvas.key(figure, entries)
    return figure


def _by_bin(fit: xr.Dataset, kinds: tuple[str, ...]) -> list[tuple[str, str, xr.Dataset]]:
    """Title, axis label and data, with ages or lengths along `bin` and without the bins that were pooled away."""
    found = []
    for kind in kinds:
        for title, data in _series(fit, kind):
            axis = "length" if kind == "lengths" else "age"
            label = with_units("Length", fit[axis].attrs.get("units")) if axis == "length" else "Age (years)"
            data = data.rename({axis: "bin"})
            data = data.isel(bin=data["observed"].notnull().any("year"), year=data["observed"].notnull().any("bin"))
            found.append((f"{title}: {kind.replace('_', ' ')}", label, data))
    return found


@canvas.styled
def compositions(fit: xr.Dataset) -> Figure | None:
    """Proportions at age and length, averaged over the sampled years."""
    found = _by_bin(fit, ("ages", "discard_ages", "lengths"))
    if not found:
        return None
    x_label = " or ".join(dict.fromkeys(label for _, label, _ in found))
    figure, panels = canvas.grid([title for title, _, _ in found], x_label, "Mean proportion", most_columns=3)
    for axes, (_, _, data) in zip(panels, found, strict=True):
        bins, (observed, fitted) = data["bin"].values, (data[role].mean("year") for role in ("observed", "predicted"))
        entries: dict[str, Artist] = {
            "observed": axes.bar(bins, observed, 0.85 * min(np.diff(bins), default=1), color="#CCCCCC")[0],
            "fitted": axes.plot(bins, fitted, color=BLUE, marker="o", markersize=2.5)[0],
        }
    canvas.key(figure, entries)
    return figure


def residual_kind(fit: xr.Dataset) -> str:
    """A key of `RESIDUALS`. A file that does not say holds the one kind that its method had."""
    return str(fit.attrs.get("residuals", "leave_one_out" if fit.attrs.get("method") == "state_space" else "plain"))


def _in_one_row(fit: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    """The indices that have no ages, each as if it had one bin."""
    for title, data in _series(fit, "index"):
        yield f"{title}: index", data.expand_dims(bin=[0], axis=-1).transpose("year", "bin")


@canvas.styled
def residuals(fit: xr.Dataset) -> Figure | None:
    """Standardised residuals by year and age or length, as bubbles whose area is their size, on one scale."""
    kinds = ("catch_at_age", "ages", "discard_ages", "lengths", "length_at_age", "index_at_age")
    found = [entry for entry in _by_bin(fit, kinds) if "residual" in entry[2]]
    if not found:
        return None
    y_label = " or ".join(dict.fromkeys(label for _, label, _ in found))
    is_ahead = residual_kind(fit) == "one_step_ahead"
    if is_ahead:
        found += [(title, "", data) for title, data in _in_one_row(fit)]
    figure, panels = canvas.grid([title for title, _, _ in found], "Year", y_label, most_columns=1 + (len(found) > 2))
    width, height = np.array(panels[0].bbox.size) * 72 / figure.dpi
    spacing = min(min(width / (np.ptp(d["year"].values) + 2), height / (d.sizes["bin"] + 1)) for _, _, d in found)
    area = float(np.clip(spacing, 4.5, 14)) ** 2 / 2
    for axes, (_, label, data) in zip(panels, found, strict=True):
        years, bins = np.meshgrid(data["year"], data["bin"], indexing="ij")
        values = data["residual"].values
        for chosen, face, edge in ((values > 0, BLUE, BLUE), (values < 0, "none", RED)):
            sizes = area * np.minimum(np.abs(values[chosen]), 10)
            axes.scatter(years[chosen], bins[chosen], sizes, facecolors=face, edgecolors=edge, lw=0.7, alpha=0.7)
        axes.locator_params("y", integer=True)
        axes.margins(0.03, 0.08)
        if is_ahead:  # so that a year can be followed from one series to the next
            axes.set_xlim(fit["year"].values[[0, -1]] + [-1, 1])
            axes.set_ylim(data["bin"].values[[0, -1]] + [-0.6, 0.6])
        elif data.sizes["year"] == 1:
            axes.set_xticks(data["year"].values)
        if data.sizes["bin"] == 1:
            axes.set_yticks(data["bin"].values if label else [])
    expected = "predicted" if is_ahead else "fitted"
    notes = {-3: f": fewer seen than {expected}", -1: "", 1: "", 3: f": more seen than {expected}"}
    bubbles = {
        f"{size:+d}{note}": Line2D(
            [], [], ls="", marker="o", ms=(area * abs(size)) ** 0.5, color=BLUE if size > 0 else RED,
            mfc=BLUE if size > 0 else "none", alpha=0.7,
        )
        for size, note in notes.items()
    }  # fmt: skip
    canvas.key(figure, {f"{RESIDUALS[residual_kind(fit)].capitalize()}:": Line2D([], [], ls=""), **bubbles})
    return figure
