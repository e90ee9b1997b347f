"""Long runs at one F after another, each reduced to its yield, SSB and risk."""

import re
import warnings
from bisect import bisect
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from mse.base.errors import RunError
from mse.base.level import parse_level
from mse.base.types import Bools, Floats
from mse.population.model import Model
from mse.population.parts import LANDED_WEIGHT, Measure
from mse.scenario.merge import Tree
from mse.scenario.scenario import Scenario
from mse.simulation.batch.batch import Options, run_in_memory
from mse.simulation.batch.plan import Timings
from mse.simulation.batch.progress import progress_bar
from mse.simulation.batch.request import make_request
from mse.simulation.refpoints.points import Curve
from mse.simulation.refpoints.settings import RefpointsSettings

if TYPE_CHECKING:
    import xarray as xr

NEAR = 1e-3
"""Values of F within this share of each other count as one."""
_RESAMPLES = 200
_RANKS = 200
_MOST_BYTES = 2**29
_MOST_AT_ONCE = 10
_OF_OTHER_COMMANDS = ("procedures", "estimators", "metrics", "objectives", "tune", "simtest", "assessment", "variants")

Target = tuple[float, bool]
"""An F, and whether the advice rule cuts it."""


def yield_measure(model: Model) -> Measure:
    return model.tac if model.reference.maximise is None else Measure(model.reference.maximise)


def parts_of_yield(model: Model) -> list[str]:
    """The variables of the cube that add up to what FMSY maximises."""
    measure = yield_measure(model)
    if measure == model.tac or measure.counts == "dead_catch":  # which the long run's TAC then counts
        return ["catch"]
    landings = "catch" if model.tac == LANDED_WEIGHT else "landings"
    return [landings] if measure.counts == "landings" else [landings, "discards"]


def _with_tac(document: Tree, measure: Measure) -> Tree:
    """In every operating model, since they must agree."""
    tac = {"tac": {"counts": measure.counts, "unit": measure.unit}}
    own = {"oms": {name: om and om | tac for name, om in document["oms"].items()}} if "oms" in document else {}
    return document | tac | own


def with_procedures(scenario: Scenario, om: str, settings: RefpointsSettings, targets: Iterable[Target]) -> Scenario:
    """The scenario for one operating model's long run, under these procedures alone."""
    document = {key: value for key, value in scenario.document.items() if key not in _OF_OTHER_COMMANDS}
    if (measure := yield_measure(scenario.om(om).system.model)).counts == "dead_catch":
        document = _with_tac(document, measure)  # Results hold dead catch only as what a TAC counts.
    document["run"] = {**document.get("run", {}), "future_years": settings.years, "keep": []}
    at_start = scenario.om(scenario.om_names[0]).system.model.reference.at_start_of_year
    error = {"sd": settings.error_sd, "autocorrelation": settings.error_autocorrelation}
    shared = {
        "estimator": "perfect",
        "control": "f",
        "outside_tac": False,
        "data_lag": 1,
        "rule_ssb": "start_of_year" if at_start else "at_last_f",
        "implementation": {**error, "shared": True, "bias_correction": "none"},
    }
    document["procedures"] = {}
    for i, (f, has_rule) in enumerate(targets):
        rule = {"type": "hockey_stick", "trigger": settings.trigger} if has_rule else {"type": "constant_f"}
        document["procedures"][f"f{i}"] = {**shared, "rule": {**rule, "f": f}}
    changed = Scenario(scenario.name, document, scenario.files)
    changed.fit_states = scenario.fit_states
    return changed


class Runs:
    """What has been simulated so far. All values of F meet the same chance, and the same resamples of replicates."""

    def __init__(self, scenario: Scenario, settings: RefpointsSettings, oms: Sequence[str], options: Options) -> None:
        self._scenario = scenario
        self._settings = settings
        self._oms = oms
        self._timings: Timings = {}
        self._options = replace(options, progress=False, timings=self._timings)
        self._progress = options.progress
        n = scenario.settings.run.replicates
        resamples = np.random.default_rng(0).multinomial(n, np.full(n, 1 / n), _RESAMPLES if n > 1 else 0)
        self._counts = np.vstack([np.ones(n), resamples])
        self._found: dict[Target, dict[str, dict[str, Floats]]] = {}
        """By operating model and measure, (sample, region)."""
        self.warnings: dict[str, list[str]] = {om: [] for om in oms}
        """By operating model, those of its first run, and any of failures."""

    def grid(self, has_rule: bool) -> list[float]:
        return sorted(f for f, own in self._found if own == has_rule)

    def curve(
        self, measure: str, weights: Mapping[str, float], region: int, highest: float, has_rule: bool = False
    ) -> Curve:
        """The weighted mean over some operating models. It ends at the `highest` F, past which a cap flattens it."""
        grid = self.grid(has_rule)
        grid = grid[: max(bisect(grid, highest * (1 + NEAR)), 3)]
        by_om = [[self._found[f, has_rule][om][measure][:, region] for f in grid] for om in weights]
        return Curve(np.array(grid), np.average(by_om, axis=0, weights=list(weights.values())).T)

    def add(self, targets: Sequence[Target], label: str) -> None:
        """The very first goes alone, to be timed."""
        size = self._at_once()
        starts = range(0, len(targets), size) if self._found else [0, *range(1, len(targets), size)]
        with progress_bar(label, len(targets) * len(self._oms), self._progress) as advance:
            for first, stop in pairwise([*starts, len(targets)]):
                some = targets[first:stop]
                for om in self._oms:
                    scenario = with_procedures(self._scenario, om, self._settings, some)
                    cube = self._run(scenario, om, is_first=not any(om in known for known in self._found.values()))
                    for i, target in enumerate(some):
                        self._found.setdefault(target, {})[om] = self._measures(cube.isel(om=0, procedure=i), om)
                    advance(len(some))

    def _at_once(self) -> int:
        """As many procedures as make a cube that is easily held in memory."""
        model = self._scenario.om(self._oms[0]).system.model
        yearly = 5 * (len(model.axes.areas) + len(model.fleets) + len(model.axes.regions))
        each = 8 * yearly * self._settings.years * self._scenario.settings.run.replicates
        return min(max(_MOST_BYTES // each, 1), _MOST_AT_ONCE)

    def _run(self, scenario: Scenario, om: str, is_first: bool) -> "xr.Dataset":
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            cube = run_in_memory(make_request(scenario, oms=[om]), self._options)
        self._timings |= {f"f{i}": self._timings["f0"] for i in range(_MOST_AT_ONCE)}
        for text in (str(warning.message) for warning in caught if is_first):
            if not re.search(r"\bf\d+\b", text):  # the procedures are not the user's, and failures are told below
                self.warnings[om].append(text.replace(f" (in operating model {om})", ""))
        failed = cube["failed"].values[0] == 1
        if failed.any():
            message = cube["message"].values[0][failed][0]
            if failed.all(axis=1).any():
                raise RunError(f"every replicate of operating model {om} failed: {message}")
            count = f"{failed.any(axis=0).sum()} of {failed.shape[1]}"
            self.warnings[om].append(f"{count} replicates failed and are left out ({message})")
        return cube

    def _measures(self, cell: "xr.Dataset", om: str) -> dict[str, Floats]:
        settings, model = self._settings, self._scenario.om(om).system.model
        finished = cell["failed"].values == 0
        counts = self._counts[:, finished]
        shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)

        def counted(name: str) -> Floats:
            return cell[name].values[finished, -settings.counted :]

        def level(given: float | str) -> Floats:
            factor, name = parse_level(given)
            return factor * (np.ones(cell["ssb0"].shape) if name is None else cell[name].values)[finished, None]

        def mean(values: Floats | Bools) -> Floats:
            return shares @ values.mean(axis=1)

        def median(values: Floats) -> Floats:
            return np.column_stack([pooled_median(values[..., i], shares) for i in range(values.shape[2])])

        catch = model.fleets_by_region(sum(map(counted, parts_of_yield(model)), np.zeros(1)))
        timing = "ssb_start" if model.reference.at_start_of_year else "ssb"
        ssb = model.axes.by_region(counted(timing))
        earlier = cell[timing].values[finished, max(settings.years - 2 * settings.counted, 0) :][:, : settings.counted]
        average = median if settings.average == "median" else mean
        return {
            "yield": average(catch),
            "ssb": average(ssb),
            "earlier_ssb": average(model.axes.by_region(earlier)),
            "risk": mean(ssb < level(settings.limit)),
            "capped": mean(model.fleets_by_region((counted("f_capped") > 0).astype(float)) > 0),
            "limit": median(level(settings.limit)),
            "trigger": median(level(settings.trigger)),
        }


def pooled_median(values: Floats, shares: Floats) -> Floats:
    """Of values (replicate, year), in each sample that gives the replicates these shares (sample, replicate).

    Sorting every resample would be slow. So each replicate's values are counted into bins of equal rank, and a
    resample's median is the estimate, moved as far as its counts in those bins move it.
    """
    edges = np.unique(np.quantile(values, np.linspace(0, 1, _RANKS + 1)))
    bins = np.searchsorted(edges, values) + len(edges) * np.arange(len(values))[:, None]
    counts = np.bincount(bins.ravel(), minlength=len(values) * len(edges)).reshape(len(values), -1)
    up_to = shares @ counts.cumsum(axis=1) / values.shape[1]
    binned = np.array([np.interp(0.5, row, edges) for row in up_to])
    return np.median(values) + (binned - binned[0])
