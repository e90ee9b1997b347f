"""An import checks itself: its history and reference points beside the source's, and its future without fishing."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mse.base.errors import InputError, ReplicateError, RunError
from mse.base.types import Floats
from mse.importers.results import Results
from mse.scenario.load import draft
from mse.scenario.scenario import Scenario
from mse.simulation.history import History, simulate_history

SERIES = {"ssb": "SSB", "recruits": "Recruits", "f": "F"}
POINTS = {
    "ssb0": "Unfished SSB",
    "msy": "MSY",
    "ssb_msy": "SSB at MSY",
    "f_msy": "FMSY",
    "f_spr": "F at the SPR target",
    "ssb_spr": "SSB at the SPR target",
}
_POINT_TOLERANCE = 0.02
_REPLICATES = 12
_FUTURE_YEARS = 80  # The unfished stock is that of a history without fishing, so it has little to forget.
_SETTLED_YEARS = 50
_NEAR = 1.2  # Unfished SSB may be this many times `ssb0`, or `ssb0` this many times it.
_NEGLIGIBLE = 1e-4  # Of a series' largest value. Sources print few digits of such values.


@dataclass(frozen=True)
class Comparison:
    """A series by year, or one reference point, which has no years."""

    label: str
    ours: Floats
    theirs: Floats
    tolerance: float
    years: tuple[int, ...] = ()

    @property
    def gaps(self) -> Floats:
        """Ours over theirs, less 1. Infinite where we have no value."""
        scale = np.maximum(np.abs(self.theirs), max(_NEGLIGIBLE * np.abs(self.theirs).max(), 1e-300))
        return np.where(np.isfinite(self.ours), (self.ours - self.theirs) / scale, np.inf)

    @property
    def worst(self) -> int:
        return int(np.abs(self.gaps).argmax())

    @property
    def gap(self) -> float:
        return float(self.gaps[self.worst])

    @property
    def agrees(self) -> bool:
        return abs(self.gap) <= self.tolerance


@dataclass(frozen=True)
class Unfished:
    """The mean SSB of a long future without fishing, over `ssb0`."""

    ratio: float
    se: float

    @property
    def is_sane(self) -> bool:
        """The error is on the log scale, where a few huge year classes cannot excuse a ratio."""
        return self.ratio > 0 and bool(abs(np.log(self.ratio)) <= np.log(_NEAR) + 2 * self.se / self.ratio)


@dataclass
class Check:
    """Of one operating model."""

    om: str
    results: Results | None
    comparisons: dict[str, Comparison] = field(default_factory=dict)
    """By `SERIES`, `POINTS` and ``catch.<fleet>``."""
    unfished: Unfished | None = None
    failure: str = ""
    """Why the check could not be finished."""


def check_import(file: Path, results: Mapping[str, Results | None] | Results | None) -> list[Check]:
    """Check each operating model of an imported closed loop. Whatever goes wrong is a finding, and is not raised.

    `results` are by operating model, or for all of them.
    """
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # `mse fit` and `mse run` give these.
        try:
            scenario = draft(file, {"run.future_years": _FUTURE_YEARS}).scenario
            scenario = scenario.with_changes(_at_the_estimates(scenario))
        except Exception as error:
            return [Check("", None, failure=_reason(error))]
        checks = [Check(om, results.get(om) if isinstance(results, Mapping) else results) for om in scenario.om_names]
        for check in checks:
            try:
                _fill(check, scenario)
            except Exception as error:
                check.failure = _reason(error)
    return checks


def _at_the_estimates(scenario: Scenario) -> dict[str, Any]:
    """Changes that give each replicate of a conditioned model the fit itself, and no draw around it."""
    places = {"": scenario.document} | {f"oms.{name}.": om for name, om in scenario.document.get("oms", {}).items()}
    return {
        f"{place}conditioned_on": ({"file": given} if isinstance(given, str) else given) | {"uncertainty": False}
        for place, keys in places.items()
        if (given := keys.get("conditioned_on"))
    }


def _reason(error: Exception) -> str:
    if isinstance(error, ReplicateError):
        return next(iter(error.messages.values()))
    return str(error) if isinstance(error, InputError | RunError) else f"unexpected {type(error).__name__}: {error}"


def _fill(check: Check, scenario: Scenario) -> None:
    # A copy, so that a grid holds one built model at a time.
    history = simulate_history(scenario.with_changes({}), check.om, np.arange(_REPLICATES))
    check.unfished = _unfished(history)
    if (results := check.results) is None:
        return
    check.comparisons |= dict(_series(history, results))
    if results.points and results.basis_keys:
        on_basis = scenario.with_changes({**results.basis_keys, "run.future_years": 1})
        history = simulate_history(on_basis, check.om, np.arange(1))
    for name, theirs in results.points.items():
        ours = history.outputs[name][0].sum(keepdims=True)
        check.comparisons[name] = Comparison(POINTS[name], ours, np.array([theirs]), _POINT_TOLERANCE)


def _unfished(history: History) -> Unfished:
    settled = history.outputs["dynamic_ssb0"][:, -_SETTLED_YEARS:].sum(axis=2).mean(axis=1)
    ratios = settled / history.outputs["ssb0"].sum(axis=1)
    return Unfished(float(ratios.mean()), float(ratios.std(ddof=1) / np.sqrt(len(ratios))))


def _series(history: History, results: Results) -> Iterator[tuple[str, Comparison]]:
    """The first replicate, in the years that both sides have."""
    model, outputs = history.system.model, history.outputs
    pairs = {
        name: (label, outputs[f"history_{name}"][0].sum(axis=1), getattr(results, name))
        for name, label in SERIES.items()
    }
    fleets = [fleet.name for fleet in model.fleets]
    for fleet, catch in results.catch.items():
        pairs[f"catch.{fleet}"] = (f"Catch of {fleet}", outputs["history_catch"][0, :, fleets.index(fleet)], catch)
    years = np.array(results.years)
    positions = years - model.axes.years[0]
    in_history = (positions >= 0) & (positions < model.axes.n_history)
    if len(years) and not in_history.any():
        raise RunError(f"{results.file} has results for none of the model's years")
    for name, (label, ours, theirs) in pairs.items():
        if theirs is not None and (both := in_history & np.isfinite(theirs)).any():
            shared_years = tuple(years[both].tolist())
            yield name, Comparison(label, ours[positions[both]], theirs[both], results.tolerance, shared_years)
