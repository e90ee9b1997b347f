"""The description of an operating model that is conditioned on an assessment."""

import posixpath
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import reduce
from typing import Any

import numpy as np

from mse.base.errors import InputError, unknown
from mse.base.types import Floats
from mse.estimation.settings import FittedSettings
from mse.observation.data import SAMPLES, System
from mse.population.parts import gear_name
from mse.scenario.distributions import Uncertain
from mse.scenario.files import Files, rebased
from mse.scenario.merge import Tree, differences, flattened, merge

_SAMPLING = ("cv", "sd", "added_sd", "added_variance", "sample_size", "theta", "likelihood", "bound_factors", "weight")
_BY_AGE = ("correlation", "rho", "variance_power")
_SCHEDULE = ("lag", "every", "first_year", "last_year", "years", "by_season")
_SURVEY_MODEL = (
    "selectivity",
    "selected_ages",
    "areas",
    "time",
    "measures",
    "power",
    "weight",
    "length",
    "at_spawning",
    "selectivity_of",
)
_INDEX_MODEL = (("index", "plus_group"), ("index", "catch_rate_of"))
_LEAVE_HISTORY_ALONE = (
    "future/*",
    "reference_points/*",
    "units/*",
    "tac/*",
    "population/f_ages",
    "population/survival_bias_correction",
    "recruitment/autocorrelation*",
    "recruitment/correlation",
    "recruitment/shares_sd",
    "movement/sd",
    "fleets/*/f_max",
    "fleets/*/reported",
    *(f"fleets/*/f_walk/{key}*" for key in ("sd", "correlation", "rho")),
    *(
        f"*/{series}/{key}*"
        for series in ("catch", "catch_at_age", "discards", "discard_fraction", "index", *SAMPLES)
        for key in _SAMPLING + _BY_AGE + _SCHEDULE
    ),
    "surveys/*",
)


@dataclass(frozen=True, eq=False)
class Source:
    """An assessment, as the origin of an operating model."""

    file: str
    system: System
    settings: FittedSettings
    written: Tree
    """Its estimator's settings, as written."""
    base_tree: Tree
    """Its file's base model."""
    tree: Tree
    """The model of the chosen variant."""
    files: Files
    state: Mapping[str, Floats] | None
    """Of a stored fit; None if it is yet to be fitted."""
    digest: str
    uncertainty: bool
    last_catch: tuple[float, ...] | None
    """By fleet: the catch that replaces the last year's F, or NaN."""
    refit: bool = False
    redrawn: Mapping[str, Uncertain] = field(default_factory=dict)
    """With `refit`, the parameters that it fixes and that each replicate draws. Its `system` holds their medians."""


def with_drawn_keys(source: Source, base: Tree, layers: list[Tree]) -> Tree:
    """The assessment's model, with the distributions and draws that an operating model puts into its history."""
    tree = source.tree
    for path, drawn in _drawn_keys(_laid_over(source, base, layers)):
        if not _leaves_history_alone(source, path):
            tree = _with_key(tree, path, drawn)
    return tree


def _drawn_keys(tree: Tree, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Tree]]:
    for key, value in tree.items():
        if isinstance(value, dict) and value.keys() & {"distribution", "draws"}:
            yield (*path, key), value
        elif isinstance(value, dict):
            yield from _drawn_keys(value, (*path, key))


def _with_key(tree: Any, path: tuple[str, ...], value: Tree) -> Tree:
    """A table that was given by its name alone may gain a key, such as `times`."""
    if not path:
        return value
    tree = {"table": tree} if isinstance(tree, str) else tree if isinstance(tree, dict) else {}
    return {**tree, path[0]: _with_key(tree.get(path[0]), path[1:], value)}


def _laid_over(source: Source, base: Tree, layers: list[Tree]) -> Tree:
    own = differences(base, source.base_tree)
    if source.state is not None:  # A stored fit names its tables from its own folder.
        own = differences(own, rebased(source.base_tree, posixpath.dirname(source.file.replace("\\", "/"))))
    return reduce(merge, [own, *layers], source.tree)


def read_last_catch(given: float | Mapping[str, float] | None, system: System) -> tuple[float, ...] | None:
    if given is None:
        return None
    place, fleets = "conditioned_on.last_catch", system.model.fleet_names
    if not isinstance(given, Mapping):
        if len(fleets) > 1:
            raise InputError(f"found one number, expected a table by fleet ({', '.join(fleets)})", place)
        given = {fleets[0]: given}
    for name in sorted(given.keys() - set(fleets)):
        raise InputError(unknown("fleet", name, fleets), place)
    for kind, source, values in system.observed.entries():
        if (fleet := gear_name(source)) in given and kind.startswith("catch") and np.isfinite(values[:, -1]).any():
            problem = f"found a catch for {fleet}, whose data for {system.observed.years[-1]} were fitted"
            raise InputError(f"{problem}; expected that of a later year as a procedure's `fixed_catch`", place)
    return tuple(given.get(name, np.nan) for name in fleets)


def conditioned_tree(source: Source, base: Tree, layers: list[Tree]) -> Tree:
    """The assessment's model with a scenario's differences, none of which may alter the history that was fitted."""
    tree = _laid_over(source, base, layers)
    drawn = [path for path, _ in _drawn_keys(tree)]
    removed = differences(source.tree, tree)
    for path, _ in (*flattened(differences(tree, source.tree)), *flattened(removed)):
        if not _leaves_history_alone(source, path):
            problem = f"this would change the history that {source.file} fitted; expected it in a variant of that"
            may_refit = not source.refit and any(own == path[: len(own)] or own[:-1] == path[:-1] for own in drawn)
            hint = "; to fit it anew for each draw, set conditioned_on.refit = true" * may_refit
            raise InputError(f"{problem} assessment, or a change under `future`{hint}", ".".join(path))
    return tree


def own_keys(source: Source, tree: Tree, layers: list[Tree]) -> tuple[str, ...]:
    """The keys that an operating model sets in place of the fit, even where it repeats the fit's starting value."""
    written = [path for layer in layers for path, _ in flattened(layer)]

    def is_written(path: tuple[str, ...]) -> bool:
        return any(len(w) == len(path) and all(a in (b, "*") for a, b in zip(w, path, strict=True)) for w in written)

    repeated = [path for path, _ in flattened(tree) if is_written(path) and _leaves_history_alone(source, path)]
    changed = [path for path, _ in flattened(differences(tree, source.tree))]
    return tuple(sorted({".".join(path) for path in changed + repeated}))


def _leaves_history_alone(source: Source, path: tuple[str, ...]) -> bool:
    in_survey = len(path) > 2 and path[0] == "surveys" and path[1] in source.tree.get("surveys", {})
    if path == ("population", "seasons"):  # seasons that are all alike
        return source.system.model.biology.growth is None and not source.system.model.has_seasons
    if _is_new_sample(source, path):
        return True
    refits = in_survey and (path[2] in _SURVEY_MODEL or path[2:] in _INDEX_MODEL)
    return not refits and any(fnmatchcase("/".join(path) + "/" * (len(path) == 1), p) for p in _LEAVE_HISTORY_ALONE)


def _is_new_sample(source: Source, path: tuple[str, ...]) -> bool:
    """Whether a key lies in a series of a fleet that the assessment does not have."""
    series = path[: 5 if path[2:3] == ("samples",) else 3]
    if path[0] != "fleets" or series[-1] not in ("discards", "discard_fraction", *SAMPLES):
        return False
    return series[-1] not in reduce(lambda tree, key: tree.get(key, {}), series[:-1], source.tree)
