"""The report of a run."""

from dataclasses import replace
from typing import Any

import xarray as xr

from mse.decision_tables import panels
from mse.decision_tables.panels import Panel
from mse.metrics import wording
from mse.metrics.decision import MEAN, WORST, Decision, decide, position
from mse.metrics.series import labels
from mse.metrics.settings import Metrics
from mse.metrics.vocabulary import REFERENCE_POINTS
from mse.reports.pages.answer import answer
from mse.reports.pages.page import Facts, Part, heading, number_column, picture, provenance, render, table_of
from mse.reports.plots.by_name import RUN_PLOTS, trade_off
from mse.reports.plots.canvas import reusing_grids
from mse.reports.plots.selection import View
from mse.reports.titled import stored_titles, with_titles
from mse.scenario.titles import Titled

_MOST_PANELS = 240  # of fans; more would make the page slow to build and to open
_MOST_OPEN = 20  # descriptions; a longer list starts folded


class _Figures:
    """Figures by operating model and region. If there would be too many, those of least weight are left out."""

    def __init__(self, cube: xr.Dataset, decision: Decision) -> None:
        self._cube, self._decision, self._names = cube, decision, list(decision.weights)
        regions, room = labels(cube, "region"), _MOST_PANELS // (2 * len(decision.procedures))
        self._regions = regions if len(regions) > 1 else []
        by_weight = sorted(range(len(self._names)), key=lambda i: -decision.weights[self._names[i]])
        self._drawn = by_weight[: max(room, 2)]
        self._by_region = self._drawn[: max((room - len(self._drawn)) // len(regions), 1)]
        self.heaviest = View(cube, by_weight[0])

    @property
    def left_out(self) -> str:
        note = f" Only the {len(self._drawn)} operating models of most weight are drawn."
        return note * (len(self._drawn) < len(self._names))

    def of(self, view: View, captions: dict[str, str]) -> list[Any]:
        where = "" if view.region is None else f", region {view.region}"
        return [item for name, text in captions.items() for item in picture(RUN_PLOTS[name](view), text + where)]

    def by_om(self, captions: dict[str, str], by_region: bool = False) -> list[Any]:
        groups = []
        for i in sorted(self._drawn):
            items = self.of(View(self._cube, i), captions)
            for region in self._regions if by_region and i in self._by_region else ():
                items.append(Part(f"Region {region}", self.of(View(self._cube, i, region), captions)))
            groups.append(Part(panels.om_title(self._decision, self._names[i]), items, open=i == self.heaviest.om))
        return groups[0].items if len(self._names) == 1 else [group for group in groups if group.items]


@reusing_grids()
def run_page(named: xr.Dataset, settings: Metrics, baseline: str | None) -> str:
    cube = with_titles(named)
    if baseline is not None:
        baseline = labels(cube, "procedure")[position(baseline, labels(named, "procedure"), "procedure", "baseline")]
    decision = replace(decide(cube, settings, baseline), by_title=True)
    figures, oms = _Figures(cube, decision), list(decision.weights)
    sections = [
        _table(decision),
        Part("What was tested", _descriptions(named)),
        Part(
            "Stock and catch",
            figures.by_om({"ssb": "Spawning stock biomass (SSB)", "catch": "Catch"}, by_region=True),
            "Grey is history. The median is smoother than any future will be: the thin lines are single replicates, "
            "with the same luck under each procedure." + figures.left_out,
        ),
        Part(
            "Trade-offs",
            picture(trade_off(decision), panels.om_title(decision, decision.overall)),
            "Each point is a procedure, with the 95% Monte Carlo interval of each metric.",
        ),
        Part(
            "Kobe plot",
            figures.by_om({"kobe": f"Stock status in {wording.span(decision.years[-1:])}"}, by_region=True),
            "Each point is a procedure's median, and its bars hold the middle half of the replicates."
            + figures.left_out,
        ),
        Part(
            "Rules",
            figures.of(figures.heaviest, {"rules": "What each rule asks for"}),
            "Before limits on change, floors and caps, and at the median reference points of operating model "
            f"{oms[figures.heaviest.om]}.",
        ),
        Part(
            "Estimators",
            figures.by_om({"estimator": "Error of each year's estimate of SSB"}),
            "Above zero, the procedure took the stock to be larger than it was." + figures.left_out,
        ),
        Part("Reference points", [_reference_points(cube)]),
        provenance(cube, _facts(cube, decision)),
    ]
    sizes = wording.counted(len(decision.procedures), "procedure"), wording.counted(len(oms), "operating model")
    subtitle = f"{sizes[0]} under {sizes[1]}, with {panels.subtitle(decision)}"
    return render(decision.title, subtitle, answer(cube, decision), sections)


def _table(decision: Decision) -> Part:
    section = Part("Decision table", [*panels.panels(decision, decision.overall), Facts(panels.legend(decision))])
    if decision.overall == MEAN:
        for om in (WORST, *decision.weights):
            section.items.append(Part(panels.om_title(decision, om), list(panels.panels(decision, om))))
    section.items.append(panels.failures(decision))
    return section


def _reference_points(cube: xr.Dataset) -> Panel:
    def label(name: str) -> str:
        text = wording.capital(REFERENCE_POINTS[name].removeprefix("the "))
        return wording.f_label(cube, text) if name.startswith("f_") else text

    regions = labels(cube, "region")
    views = {
        om + f", {region}" * (len(regions) > 1): View(cube, i, region)
        for i, om in enumerate(labels(cube, "om"))
        for region in regions
    }
    columns = {
        heading(cube, name, label(name)): number_column([view.typical(name) for view in views.values()])
        for name in ("ssb0", "ssb_limit", "ssb_upper", "ssb_msy", "f_msy", "msy")
    }
    return table_of("True values; medians of the replicates", "operating model", list(views), columns)


def _descriptions(cube: xr.Dataset) -> list[Any]:
    """The procedures and the operating models, where any has more to it than a name."""
    titles, parts = stored_titles(cube), []
    for dim, caption, titled in (("procedure", "Procedures", titles.procedure), ("om", "Operating models", titles.om)):
        pairs = [(one.title, _about(one)) for one in map(titled, labels(cube, dim))]
        if any(text for _, text in pairs):
            parts.append(Part(caption, [Facts(pairs)], open=len(pairs) <= _MOST_OPEN))
    return parts


def _about(titled: Titled) -> str:
    return wording.sentences(titled.description, f"({titled.name})" if titled.title != titled.name else "")


def _facts(cube: xr.Dataset, decision: Decision) -> list[tuple[str, str]]:
    return [
        ("Operating models", ", ".join(f"{name} (weight {weight:.3g})" for name, weight in decision.weights.items())),
        ("Procedures", ", ".join(decision.procedures)),
        ("Replicates", f"{decision.replicates:,}"),
        ("History", wording.span(labels(cube, "history_year"))),
        ("Future", wording.span(decision.years)),
        ("Seed", str(cube.attrs.get("seed", "?"))),
    ]
