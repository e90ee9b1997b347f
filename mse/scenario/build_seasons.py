"""From validated sections to what concerns seasons: their durations, and shares and movement by season."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mse.base.errors import InputError
from mse.base.size_limits import check_limit
from mse.base.types import Bools, Floats
from mse.population import parts
from mse.population.quantity import YEAR, BySeason, Quantity, Tabulated, along
from mse.population.seasons import NEARLY
from mse.scenario import matrices
from mse.scenario.domain import NON_NEGATIVE, SHARE
from mse.scenario.model_schema import FleetSection, ModelSections, MovementSection
from mse.scenario.quantities import Reader, by_season
from mse.scenario.tabulated import has_seasons, is_table, table_source

_SHORTEST = 0.005


def durations(given: int | list[float]) -> tuple[float, ...]:
    key = "population.seasons"
    check_limit("seasons", given if isinstance(given, int) else len(given), key)
    if isinstance(given, int):
        return (1 / given,) * given
    if abs(sum(given) - 1) > NEARLY:
        raise InputError(f"the durations sum to {sum(given):.6g}, expected 1: each is a share of the year", key)
    if min(given) < _SHORTEST:
        raise InputError(f"found a duration of {min(given):g}, expected at least {_SHORTEST}", key)
    return tuple(duration / sum(given) for duration in given)


def listed_seasons(given: list[int], key: str, axes: parts.Axes) -> Bools:
    for season in given:
        if not 1 <= season <= axes.seasons:
            problem = f"found season {season}, expected one from 1 to {axes.seasons}, as `population.seasons` says"
            raise InputError(problem, key)
    return np.isin(np.arange(1, axes.seasons + 1), given)


def _stacked(quantity: Quantity) -> Floats:
    """(season, field)."""
    return np.array(np.broadcast_arrays(*(own.evaluate({}) for own in quantity.in_seasons())))


def _as_quantity(shares: Floats, key: str) -> Quantity | None:
    pieces = tuple(Tabulated(f"{key}.{s + 1}", field) for s, field in enumerate(shares / shares.sum(axis=0)))
    return BySeason(key, pieces, None) if len(pieces) > 1 else None


def season_shares(given: Any, key: str, dims: tuple[str, ...], reader: Reader) -> Quantity | None:
    """Shares that sum to 1 over the seasons. None if there is only one."""
    seasons = reader.axes.seasons
    if given is None:
        return None
    quantity = reader.fixed_by_season(_lists_by_season(given, key, seasons), key, SHARE.but(dims=dims), "fixed shares")
    shares = _stacked(quantity)
    if len(shares) != seasons:
        raise InputError(f"found no seasons, expected a share for each of the {seasons}, as a list or a table", key)
    totals = shares.sum(axis=0)
    for cell in np.argwhere(abs(totals - 1) > matrices.ROUNDING)[:1]:
        when = f" in {reader.axes.years[cell[YEAR]]}" * (totals.shape[YEAR] > 1)
        raise InputError(f"the seasons' shares sum to {totals[tuple(cell)]:.4g}{when}, expected 1", key)
    return _as_quantity(shares, key)


def _lists_by_season(given: Any, key: str, seasons: int) -> Any:
    """Here a list runs over the seasons."""
    if isinstance(given, Mapping) and given.get("by", "season") != "season":
        return {label: _lists_by_season(part, f"{key}.{label}", seasons) for label, part in given.items()}
    if not isinstance(given, list):
        return given
    if len(given) != seasons:
        raise InputError(f"found {len(given)} values, expected {seasons}: one for each of `population.seasons`", key)
    return {"by": "season", **{str(s + 1): share for s, share in enumerate(given)}}


def movement(section: MovementSection, mixing: bool, reader: Reader) -> parts.Movement:
    key, axes, given = "movement.rates", reader.axes, section.rates
    if isinstance(given, Mapping) and given.get("by") == "season":
        entries = enumerate(by_season(given, key, axes))
        rates = [matrices.movement_rates(reader, entry, f"{key}.{s + 1}") for s, entry in entries]
    elif is_table(given) and has_seasons(table_source(given, key), reader.files, axes, ("from", "to")):
        rates = [matrices.movement_rates(reader, given, key, s) for s in range(axes.seasons)]
    else:
        after = listed_seasons(section.after_seasons or [axes.seasons], "movement.after_seasons", axes)
        same = matrices.movement_rates(reader, given, may_be_drawn=not any(after[:-1]))
        return _movement([same if moves else _staying(axes) for moves in after], section, mixing, reader)
    if section.after_seasons is not None:
        raise InputError("found it beside rates by season, expected one of them", "movement.after_seasons")
    return _movement(rates, section, mixing, reader)


def _staying(axes: parts.Axes) -> Floats:
    return np.eye(len(axes.areas))[..., None, None]


def _movement(rates: list[Floats], section: MovementSection, mixing: bool, reader: Reader) -> parts.Movement:
    within = tuple(None if (own == _staying(reader.axes)).all() else own for own in rates[:-1])
    moves_within = any(own is not None for own in within)
    if moves_within and mixing:
        problem = "found it beside movement within the year; expected fish to move only after the last season"
        raise InputError(problem, "population.growth.mixing")
    mobile = reader.quantity(section.mobile, "movement.mobile", SHARE)
    return parts.Movement(rates[-1], mobile, section.sd, within if moves_within else ())


def fleet_shares(
    name: str, sections: ModelSections, history: Mapping[str, Quantity | None], reader: Reader
) -> dict[str, Any]:
    """A fleet's `season_shares` and `shares_of`. `history` holds its `history_f`, `history_catch` and `start_f`."""
    section, key, axes = sections.fleets[name], f"fleets.{name}", reader.axes
    closed = listed_seasons(section.closed_seasons, f"{key}.closed_seasons", axes)
    if closed.all():
        raise InputError("found every season, expected at least one to be open", f"{key}.closed_seasons")
    stated = "effort_by_season" if section.catch_by_season is None else "catch_by_season"
    shares = season_shares(getattr(section, stated), f"{key}.{stated}", ("year",), reader)
    if axes.seasons == 1:
        return {}
    observed = _observed_catch(section, f"{key}.catch.observed", reader)
    for what, quantity in (("a share", shares), ("catch", history["history_catch"]), ("catch", observed)):
        _check_closed(what, quantity, closed, axes)
    for quantity in (history["history_f"], history["start_f"]):
        _check_closed("F", quantity, closed, axes)
    of_catch = stated == "catch_by_season"
    if shares is None:
        amounts = np.array(axes.durations) * ~closed
        past = history["history_f"] or history["history_catch"]
        past = past if isinstance(past, BySeason) else observed
        if isinstance(past, BySeason):
            usual = _usual_amounts(past, sections.reference_points.fishing_years, axes)
            amounts, of_catch = (amounts, False) if usual is None else (usual, past.weights is None)
        shares = _as_quantity(np.array([along(YEAR, amount) for amount in amounts]), f"{key}.{stated}")
    shares_of = "effort" if not of_catch else "catch_carried" if section.carry_over else "catch"
    return {"season_shares": shares, "shares_of": shares_of, **_driven_by(observed, history, axes)}


def _driven_by(observed: Quantity | None, history: Mapping[str, Quantity | None], axes: parts.Axes) -> dict[str, Any]:
    """Real catch by season stands in for `history_catch`. `with_history` refuses one with gaps."""
    if not isinstance(observed, BySeason) or history["history_f"] or history["history_catch"]:
        return {}
    catch = _stacked(observed)
    if np.isnan(catch[:, :, : axes.n_history]).any():
        return {}
    key = observed.key.replace("catch.observed", "history_catch")
    pieces = tuple(Tabulated(f"{key}.{s + 1}", np.nan_to_num(field)) for s, field in enumerate(catch))
    return {"history_catch": BySeason(key, pieces, None)}


def _observed_catch(section: FleetSection, key: str, reader: Reader) -> Quantity | None:
    return reader.seasonal(section.catch.observed, key, NON_NEGATIVE.but(dims=("year",), years="any"), adds_up=True)


def _check_closed(what: str, quantity: Quantity | None, closed: Bools, axes: parts.Axes) -> None:
    if not isinstance(quantity, BySeason):
        return
    amounts = _stacked(quantity)[:, 0, :, 0, 0, 0]
    for t, s in np.argwhere((amounts.T > 0) & closed)[:1]:
        when = f"season {s + 1}" + f" of {axes.years[t]}" * (amounts.shape[1] > 1)
        problem = f"found {what} of {amounts[s, t]:g} in {when}, expected 0, since it is among `closed_seasons`"
        raise InputError(problem, quantity.key)


def _usual_amounts(past: BySeason, span: tuple[int, int] | int, axes: parts.Axes) -> Floats | None:
    """Each season's F or catch over some years of history, or else in the latest with any. None if none has."""
    by_year = np.broadcast_to(_stacked(past)[:, 0, :, 0, 0, 0].T, (len(axes.years), axes.seasons))[: axes.n_history]
    by_year = np.nan_to_num(by_year * ~np.isnan(by_year).any(axis=1, keepdims=True))
    by_year = by_year * (1.0 if past.weights is None else past.weights)
    years = np.arange(axes.n_history)[-span:] if isinstance(span, int) else axes.positions(span)
    candidates = (by_year[years[years < axes.n_history]].sum(axis=0), *by_year[::-1])
    return next((amounts for amounts in candidates if amounts.any()), None)
