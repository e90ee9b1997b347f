"""The data that a run simulated: those that it stored, or else the same replicates over again."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Floats
from mse.metrics.series import Block, labels
from mse.metrics.wording import listed
from mse.scenario.load import load
from mse.scenario.merge import Tree
from mse.scenario.scenario import Scenario
from mse.simulation.batch.batch import Options, run_in_memory
from mse.simulation.batch.request import make_request

if TYPE_CHECKING:
    import xarray as xr

_ALIKE, _MOST_UNLIKE = 0.01, 0.05


@dataclass(frozen=True)
class Simulated:
    """One procedure of a cube, in some of its operating models."""

    cube: "xr.Dataset"
    procedure: str
    oms: Sequence[str]

    def values(self, variable: str, label: str | None = None) -> Floats:
        """(om, replicate, ...), or of one label of the axis after the years. NaN where a replicate failed."""
        procedure = labels(self.cube, "procedure").index(self.procedure)
        blocks = [Block(self.cube, labels(self.cube, "om").index(om), procedure, slice(None)) for om in self.oms]
        values = np.array([block.stored(variable) for block in blocks])
        if label is None:
            return values
        dims = self.cube[variable].dims
        return values[:, :, :, labels(self.cube, str(dims[dims.index("year") + 1])).index(label)]


@dataclass(frozen=True)
class Source:
    """A stored run, and how to run it again."""

    stored: Simulated
    scenario: Scenario
    replicates: int | None
    run_code: bool
    options: Options

    def as_run(self, last_year: int, notes: list[str]) -> Simulated:
        """With its data up to a year."""
        stored = self.stored
        if "observed_catch" in stored.cube and self.replicates is None:
            return stored
        functions = [name for om in stored.oms for name in self.scenario.functions(om, stored.procedure)]
        if functions and not self.run_code:
            raise InputError(
                f"its data must be simulated again, which would run {listed(list(dict.fromkeys(functions)))}; if you "
                'trust this result, allow that with --run-code. A run with "data" in `run.keep` stores its data'
            )
        keys = self.scenario.procedure_keys(stored.procedure)
        needed = last_year - labels(stored.cube, "year")[0] + 1
        try:  # the later years may be most of the work
            again = self._run(keys, needed)
            if self._repeats_stored(again):
                return again
        except InputError:  # some key names a later year
            pass
        again = self._run(keys, self.scenario.settings.run.future_years)
        if not self._repeats_stored(again):
            notes.append(
                f"This release does not repeat the results that mse {stored.cube.attrs.get('version')} stored. The "
                "intervals are those of the stored scenario as it runs today."
            )
        return again

    def with_catch(self, catch: Mapping[int, Mapping[str, float]], notes: list[str]) -> Simulated:
        """The same replicates, with these catches by year and fleet in place of the procedure's advice."""
        procedure = self.scenario.procedure(self.stored.procedure)
        if procedure.has_controls:
            notes.append("The real catch is taken with the usual selectivity, without any size limits or closures.")
        fixed = {str(year): dict(own) for year, own in catch.items()}
        keys = {"rule": "no_fishing", "fixed_catch": fixed, "outside_tac": procedure.settings.outside_tac}
        return self._run(keys, self.scenario.settings.run.future_years)

    def _run(self, keys: Tree, years: int) -> Simulated:
        stored = self.stored
        changes: dict[str, Any] = {key: False for key in ("metrics", "objectives") if key in self.scenario.document}
        changes |= {"run.keep": ["data"], "run.future_years": years}
        changes["run.replicates"] = self.replicates or stored.cube.sizes["replicate"]
        with warnings.catch_warnings():  # the run gave them when it was made, and failures are counted later
            warnings.simplefilter("ignore")
            scenario = load(self.scenario.with_procedures({stored.procedure: keys}), changes)
            return replace(stored, cube=run_in_memory(make_request(scenario, oms=stored.oms), self.options))

    def _repeats_stored(self, again: Simulated) -> bool:
        """Up to the tolerances of solvers, which may change between releases."""
        numbers = np.array(labels(self.stored.cube, "replicate"))
        shared = numbers < again.cube.sizes["replicate"]
        new = again.values("ssb")[:, numbers[shared]]
        old = self.stored.values("ssb")[:, shared, : new.shape[2]]
        is_unlike = ~np.isclose(new, old, rtol=_ALIKE, atol=0, equal_nan=True)
        return bool(is_unlike.sum() <= _MOST_UNLIKE * is_unlike.size)
