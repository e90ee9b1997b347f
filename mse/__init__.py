"""Fisheries management strategy evaluation with a real assessment in the loop.

Only the names in ``__all__`` are public. They are imported on first use, so that the command starts quickly.
"""

from importlib import import_module
from typing import Any

from mse.base.version import __version__

_HOMES = {
    "InputError": "mse.base.errors",
    "decision_table": "mse.decision_tables.table",
    "exceptional": "mse.simulation.exceptional.compare",
    "explore": "mse.reports.explorer.explore",
    "fit": "mse.assessment.fit",
    "load": "mse.scenario.load",
    "plot": "mse.reports.plots.by_name",
    "refpoints": "mse.simulation.refpoints.search",
    "report": "mse.reports.report",
    "run": "mse.simulation.run",
    "simtest": "mse.simulation.simtest",
    "tune": "mse.simulation.tune.tune",
}

__all__ = ["__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'mse' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted(__all__)
