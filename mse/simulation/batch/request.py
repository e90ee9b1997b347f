"""What a run is asked for, and the keys under which its work is saved."""

import hashlib
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from mse.base.errors import InputError, located, unknown
from mse.base.size_limits import check_limit
from mse.base.whole_numbers import whole
from mse.cube.opening import open_result
from mse.estimation.user_code import language_of
from mse.scenario.code_uses import start_code
from mse.scenario.idle_keys.verdict import check_changes
from mse.scenario.load import draft
from mse.scenario.run_arguments import with_run_arguments
from mse.scenario.scenario import Scenario

_PACKAGE = Path(__file__).resolve().parents[2]
# These change no simulated number. Every other file counts, so a new package cannot be forgotten.
_NOT_ENGINE = ("cli", "decision_tables", "importers", "metrics", "reports")


class Cell(NamedTuple):
    om: str
    procedure: str | None
    """None stands for the history, which all procedures share."""


@dataclass(frozen=True, eq=False)
class Request:
    scenario: Scenario
    oms: tuple[str, ...]
    procedures: tuple[str, ...]
    replicates: range
    code_hashes: Mapping[str, str] = field(default_factory=dict)
    """By function that will be called, what it takes from the user's own modules."""

    @property
    def simulations(self) -> int:
        return len(self.oms) * len(self.procedures) * len(self.replicates)

    @property
    def uses_r(self) -> bool:
        return any(language_of(name) == "r" for name in self.code_hashes)

    @cached_property
    def keys(self) -> dict[Cell, str]:
        """For each cell, a hash of all that determines its replicates."""
        cells = [Cell(om, procedure) for om in self.oms for procedure in (None, *self.procedures)]
        return {cell: self._key(cell) for cell in cells}

    def _key(self, cell: Cell) -> str:
        functions = [] if cell.procedure is None else self.scenario.functions(cell.om, cell.procedure)
        imported = [self.code_hashes[name] for name in functions]
        return digest(" ".join([engine_stamp(), self.scenario.fingerprint(*cell), *imported]))


def make_request(
    source: Any,
    changes: Mapping[str, Any] | None = None,
    oms: Sequence[str] | None = None,
    procedures: Sequence[str] | None = None,
    rerun: int | None = None,
    **run: int | None,
) -> Request:
    """Load a scenario, check names and sizes, and start its code.

    `run` holds keys of its `[run]` table, with None for no change.
    """
    changes = with_run_arguments(changes, **run)
    if (rerun := whole(rerun)) is not None:
        if not isinstance(rerun, int) or rerun < 0:
            raise InputError(f"found {rerun!r}, expected a replicate's number, counting from 0", "rerun")
        check_limit("replicates", rerun, "rerun")
        if "run.replicates" in changes or "run.keep" in changes:
            warnings.warn("replicates, run.keep: no effect, since `rerun` runs one replicate in full", stacklevel=3)
        changes["run.keep"] = ["at_age", "data"]
    read = draft(source, changes)
    scenario = read.scenario
    unused_oms, unused_procedures = _left_out(source)
    with located(scenario.name):
        request = Request(
            scenario,
            chosen_names(oms, scenario.om_names, unused_oms, "operating model", "oms"),
            chosen_names(procedures, scenario.procedure_names, unused_procedures, "procedure", "procedures"),
            range(scenario.settings.run.replicates) if rerun is None else range(rerun, rerun + 1),
        )
        check_limit("simulations", request.simulations)
    if scenario is not source:
        read.checked()
    check_changes(scenario, changes, oms=request.oms, procedures=request.procedures)
    return replace(request, code_hashes=start_code(scenario, request.oms, request.procedures))


def cube_path(source: Any) -> Path | None:
    """The path of a scenario's source, if that is a result file."""
    return Path(source) if isinstance(source, str | PathLike) and Path(source).suffix.lower() == ".nc" else None


def _left_out(source: Any) -> tuple[set[str], set[str]]:
    """The operating models and procedures that a cube's own run did not choose. They stay out unless named."""
    if path := cube_path(source):
        with open_result(path) as cube:
            if "om" in cube.dims and "procedure" in cube.dims:
                stored = Scenario.from_json(cube.attrs["scenario"])
                return {*stored.om_names} - {*cube["om"].values}, {*stored.procedure_names} - {
                    *cube["procedure"].values
                }
    return set(), set()


def chosen_names(
    asked: Sequence[str] | None, known: Sequence[str], unused: Collection[str], what: str, place: str
) -> tuple[str, ...]:
    if asked is None:
        asked = [name for name in known if name not in unused]
    names = tuple(dict.fromkeys([asked] if isinstance(asked, str) else map(str, asked)))
    for name in names:
        if name not in known:
            raise InputError(unknown(what, name, known), place)
    if not names:
        raise InputError(f"found none, expected at least one {what} to run", place)
    return names


@cache
def engine_stamp(package: Path = _PACKAGE) -> str:
    """A hash of the source that computes results, so that any correction makes earlier work stale."""
    paths = [*package.rglob("[!.]*.py"), *package.glob("r/[!.]*.R")]
    names = sorted(path.relative_to(package).as_posix() for path in paths)
    counted = [name for name in names if name.partition("/")[0] not in _NOT_ENGINE]
    return digest("\0".join((package / name).read_text(encoding="utf-8") for name in counted))


def digest(text: str, length: int = 24) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:length]
