"""The layout of the cube that a request will fill."""

import math
from collections.abc import Mapping
from typing import Any

from mse.base.errors import located
from mse.base.version import FORMAT_VERSION, __version__
from mse.cube.layout import COORDINATES, Labels, Layout, kept_variables
from mse.cube.variables import Variable
from mse.metrics.settings import read_metrics
from mse.metrics.user_metrics import metric_variables
from mse.observation.data import Binned, System
from mse.observation.layout import data_labels, discard_words
from mse.population.counting import catch_words
from mse.scenario.scenario import OperatingModel, Scenario
from mse.simulation.batch.request import Cell, Request

_COPIES_OF_DATA = 4
"""In history, in a future, as an estimator sees them, and as its rows."""


def model_labels(system: System) -> Labels:
    """The labels of the arrays that one operating model gives."""
    model, axes = system.model, system.model.axes
    return {
        "year": axes.years[axes.n_history :].tolist(),
        "history_year": axes.years[: axes.n_history].tolist(),
        "season": list(range(1, axes.seasons + 1)),
        "area": axes.areas,
        "area_stock": [axes.stocks[i] for i in axes.area_stock],
        "area_region": [axes.regions[i] for i in axes.area_region],
        "fleet_region": [axes.regions[i] for i in model.fleet_region],
        "region": axes.regions,
        **data_labels(system),
    }


def make_layout(request: Request) -> Layout:
    scenario = request.scenario
    oms = [scenario.om(name) for name in request.oms]
    labels = {"om": request.oms, "procedure": request.procedures, "replicate": request.replicates}
    labels |= _union([model_labels(om.system) for om in oms])
    history, future = kept_variables(scenario.kept(request.oms[0]))
    history, future = possible(history, labels), possible(future, labels)
    future |= _checked_metric_variables(scenario, labels)
    if factors := scenario.titles.factors:
        labels["factor"] = [factor.titled.name for factor in factors]
    used = {"om", "procedure", "replicate", "factor"}.union(*(v.dims for v in (history | future).values()))
    f_ages, units = oms[0].system.model.f_ages, oms[0].units.model_dump()
    return Layout(
        labels={name: values for name, values in labels.items() if COORDINATES[name].dims[0] in used},
        history=history,
        future=future,
        grid={
            "om_weight": [float(om.weight) for om in oms],
            **_title_variables(request),
            "fingerprint": [[request.keys[Cell(om, name)] for name in request.procedures] for om in request.oms],
            "history_fingerprint": [request.keys[Cell(om, None)] for om in request.oms],
        },
        units=catch_words([om.system.model for om in oms], units) | discard_words([om.system for om in oms], units),
        attributes={
            "kind": "run",
            "format_version": FORMAT_VERSION,
            "version": __version__,
            "seed": str(scenario.settings.run.seed),
            "title": scenario.settings.title,
            "scenario": scenario.to_json(),
            "reference_ssb": "ssb_start" if oms[0].system.model.reference.at_start_of_year else "ssb",
            "tac_counts": oms[0].system.model.tac.counts,
            "tac_unit": oms[0].system.model.tac.unit,
            **({"f_ages": list(f_ages)} if f_ages else {}),
        },
    )


def _title_variables(request: Request) -> dict[str, Any]:
    """For other programs. Our own pages take the same from the stored scenario."""
    titles = request.scenario.titles
    found: dict[str, Any] = {
        "om_title": [titles.om(name).title for name in request.oms],
        "om_description": [titles.om(name).description for name in request.oms],
        "procedure_title": [titles.procedure(name).title for name in request.procedures],
        "procedure_description": [titles.procedure(name).description for name in request.procedures],
    }
    if titles.factors:
        found["factor_title"] = [factor.titled.title for factor in titles.factors]
        found["om_level"] = [titles.levels[om] for om in request.oms]
        found["om_level_title"] = [
            [factor.levels[level].title for factor, level in zip(titles.factors, levels, strict=True)]
            for levels in found["om_level"]
        ]
    return found


def working_bytes(om: OperatingModel) -> int:
    """A generous guess at the memory that one replicate needs while it is simulated."""
    model, axes = om.system.model, om.system.model.axes
    areas, sexes, ages = axes.shape
    gears = len(model.fleets) + len(model.surveys)
    own_keys = om.uncertain or om.source or any("length" in series.kind for series in om.system.series)
    bins = len(axes.length_edges) if axes.length_edges is not None and own_keys else 0
    by_year = len(axes.years) * sexes * (areas * ages + gears * (ages + bins))
    samples = [series for series in om.system.series if isinstance(series, Binned)]
    further = [one for one in samples if one.source != one.gear or one.kind not in ("ages", "lengths")]
    by_year += _COPIES_OF_DATA * len(axes.years) * sum(math.prod(series.shape) for series in further)
    return 8 * (by_year + axes.seasons * areas * sexes * ages * (8 * gears + 2 * bins + areas))


def _checked_metric_variables(scenario: Scenario, labels: Labels) -> dict[str, Variable]:
    """A fault in a metric should show before the run."""
    metrics = read_metrics(scenario.document)
    with located(scenario.name):
        metrics.check(labels["history_year"], labels["year"], labels["region"])
    return metric_variables(metrics)


def _union(each: list[Labels]) -> dict[str, Any]:
    """Operating models may differ in their surveys, seasons, length bins and first year."""
    labels = dict(each[0])
    for dim in ("history_year", "season", "length"):
        labels[dim] = sorted({label for one in each for label in one[dim]})
    for dim in ("sex", "survey", "source", "length_range"):
        labels[dim] = list(dict.fromkeys(label for one in each for label in one[dim]))
    return labels


def possible(variables: Mapping[str, Variable], labels: Labels) -> dict[str, Variable]:
    return {name: variable for name, variable in variables.items() if all(labels[dim] for dim in variable.dims)}
