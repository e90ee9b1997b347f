"""The `[tune]` table of a scenario."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from mse.base.errors import InputError, unknown
from mse.base.section import Interval, Section, validate
from mse.metrics.wording import counted


class TuneSettings(Section):
    """What `mse tune` looks for with `metric`. Each key is also a flag."""

    procedure: str
    """The procedure to tune."""
    setting: str
    """One of its keys, such as "rule.f". Of a level such as "0.8 * f_msy", the multiple is tuned."""
    bounds: Interval
    """[lowest, highest] values of the setting to try."""
    metric: str
    """One of the scenario's metrics, or a built-in one."""
    target: float | None = None
    """The value that the metric should take. Default: the bound of its objective."""
    over_oms: Literal["mean", "worst"] = "mean"
    """With several operating models, whether their weighted mean or their worst case is to meet the target."""
    fresh_replicates: int | None = Field(None, ge=2)
    """How many replicates check the result. Default: as many as the search used."""


def _as_list(given: Any) -> Any:
    return [given] if isinstance(given, str) else given


def _as_pairs(given: Any) -> Any:
    is_one = isinstance(given, list) and bool(given) and not isinstance(given[0], list)
    return [given] if is_one else given


Names = Annotated[list[str], BeforeValidator(_as_list)]


class SearchSettings(Section):
    """What `mse tune` looks for with `maximise` or `minimise`. Each key is also a flag."""

    procedure: str
    """The procedure to tune."""
    setting: Names = Field(min_length=1, max_length=12)
    """Some of its keys, such as "rule.f". Of a level such as "0.8 * f_msy", the multiple is tuned."""
    bounds: Annotated[list[Interval], BeforeValidator(_as_pairs)]
    """[lowest, highest] for each setting."""
    maximise: Names = Field(default_factory=list)
    """The metric to make as high as the objectives allow. Two metrics, here or in `minimise`, give their trade-off."""
    minimise: Names = Field(default_factory=list)
    """Likewise as low."""
    whole: Names = Field(default_factory=list)
    """The settings of your own function that take whole numbers. Built-in keys such as `interval` need no mention."""
    budget: int | None = Field(None, ge=2)
    """The most that the search may simulate, in runs of the procedure. Default: 12 for each setting and metric."""
    over_oms: Literal["mean", "worst"] = "mean"
    """With several operating models, whether metrics and objectives are their weighted mean or their worst case."""
    fresh_replicates: int | None = Field(None, ge=2)
    """How many replicates check the result. Default: three times as many as the search used."""


_FOR_SEARCH = SearchSettings.model_fields.keys() - TuneSettings.model_fields.keys()
_FOR_TARGET = TuneSettings.model_fields.keys() - SearchSettings.model_fields.keys()
_GOALS = {"maximise", "minimise"}


def read_settings(table: Mapping[str, Any], flags: Mapping[str, Any]) -> TuneSettings | SearchSettings:
    """The flags replace the table's keys. A flag that says what to look for also sets aside what the table does."""
    replaced = _FOR_TARGET | _GOALS if flags.keys() & _GOALS else _FOR_SEARCH if "metric" in flags else set()
    written = {key: value for key, value in table.items() if key not in replaced} | dict(flags)
    known = TuneSettings.model_fields | SearchSettings.model_fields
    for key in written.keys() - known.keys():
        raise InputError(unknown("key", key, known), f"tune.{key}")
    is_search = bool(written.keys() & _GOALS)
    needed = ["procedure", "setting", "bounds"] if is_search else ["procedure", "setting", "bounds", "metric"]
    if missing := [key for key in needed if key not in written]:
        named = ", ".join(f"--{key}" for key in missing) + " (or --maximise, or --minimise)" * ("metric" in missing)
        raise InputError(f"missing; expected {named}, or the same keys under [tune]", f"tune.{missing[0]}")
    for key in sorted(written.keys() & (_FOR_TARGET if is_search else _FOR_SEARCH)):
        beside = "`maximise` or `minimise`" if is_search else "`metric`"
        raise InputError(f"found it beside {beside}, where it has no meaning; expected it left out", f"tune.{key}")
    return _for_search(written) if is_search else _for_target(written)


def _for_target(written: dict[str, Any]) -> TuneSettings:
    for key, listed in (("setting", _as_list(written["setting"])), ("bounds", _as_pairs(written["bounds"]))):
        if isinstance(listed, list) and len(listed) > 1:
            problem = f"found {len(listed)}, expected one to meet a target; several need `maximise` or `minimise`"
            raise InputError(problem, f"tune.{key}")
        if isinstance(listed, list) and listed:
            written[key] = listed[0]
    settings = validate(TuneSettings, written, "tune")
    _check_bounds([settings.bounds])
    return settings


def _for_search(written: dict[str, Any]) -> SearchSettings:
    settings = validate(SearchSettings, written, "tune")
    goals = [*settings.maximise, *settings.minimise]
    if not 1 <= len(goals) == len(set(goals)) <= 2:
        problem = f"found {goals}, expected one metric to maximise or minimise, or two different ones for a trade-off"
        raise InputError(problem, "tune.maximise" if settings.maximise else "tune.minimise")
    if len(set(settings.setting)) < len(settings.setting):
        raise InputError(f"found {settings.setting}, expected each setting once", "tune.setting")
    if len(settings.bounds) != len(settings.setting):
        found = f"found {counted(len(settings.bounds), 'pair')} for {counted(len(settings.setting), 'setting')}"
        raise InputError(f"{found}, expected a lowest and a highest value for each, in the same order", "tune.bounds")
    for name in set(settings.whole) - set(settings.setting):
        raise InputError(unknown("setting", name, settings.setting), "tune.whole")
    _check_bounds(settings.bounds)
    return settings


def _check_bounds(bounds: Sequence[tuple[float, float]]) -> None:
    for low, high in bounds:
        if low == high:
            raise InputError(f"found {[low, high]}, expected two different values", "tune.bounds")
