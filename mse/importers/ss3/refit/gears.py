"""Fleets and surveys, each with its curves and its data."""

from collections.abc import Iterable
from typing import Any

from mse.importers.draft import plain_name
from mse.importers.ss3.inputs.data_file import FISHERY, Amount, Gear
from mse.importers.ss3.inputs.words import lacking
from mse.importers.ss3.refit import amounts
from mse.importers.ss3.refit.biology import weights_table
from mse.importers.ss3.refit.samples import Samples
from mse.importers.ss3.refit.selectivity import Curves
from mse.importers.ss3.refit.work import Work

Table = dict[str, Any]


class Gears:
    def __init__(self, work: Work) -> None:
        self._work, self._curves = work, Curves(work)
        self._catches = work.draft.table("catch", year=work.data.years)

    def put(self) -> None:
        work = self._work
        fleets = work.data.fleets
        if not any(catch for gear in fleets for catch, _ in gear.catch.values()):
            raise lacking(work.data.gears[0].line, "a model without catch")
        for gear in fleets:
            with work.obstacles.gathering():
                self._put_fleet(gear)
        for gear in work.data.gears:
            with work.obstacles.gathering():
                self._put_surveys(gear)

    def _put(self, place: str, keys: Table, series: Iterable[tuple[str, Table]]) -> None:
        """Curves and series have tables of their own."""
        curves = {key: value for key, value in keys.items() if isinstance(value, dict) and "same_as" not in value}
        curves = {key: value for key, value in curves.items() if value.keys() & {"curve", "by"}}
        self._work.toml.table(place, {key: value for key, value in keys.items() if key not in curves})
        for key, table in (*((f"{place}.{key}", curve) for key, curve in curves.items()), *series):
            self._work.toml.table(key, table)

    def _weight(self, gear: Gear) -> Table:
        weights = self._work.inputs.weights or {}
        stem = f"{self._work.names[gear.number]}_weight"
        return {"weight": weights_table(self._work, gear.number, stem)} if gear.number in weights else {}

    def _put_fleet(self, gear: Gear) -> None:
        work, curves = self._work, self._curves
        place, discards = f"fleets.{work.names[gear.number]}", curves.discarding(gear) is not None
        keys: Table = {"f_max": work.control.highest_f, "data": {"unit": "numbers"} if gear.catch_in_numbers else None}
        keys |= self._weight(gear) | amounts.start_of(work, gear, place)
        keys |= curves.of_gear(gear, place) | curves.of_discards(gear, place)
        series = {"catch": amounts.catch(work, gear, self._catches), **amounts.discards(work, gear)}
        samples = Samples(work, gear, discards).tables(place, None)
        self._put(place, keys, [*((f"{place}.{key}", table) for key, table in series.items()), *samples])
        if gear.catch_in_numbers:
            work.draft.note(
                f"The catch data of {gear.name} are numbers. A TAC, and catch in the results, are in weight."
            )

    def _put_surveys(self, gear: Gear) -> None:
        """An index that is of a fleet, or is not of the fish that its gear selects, is a survey of its own."""
        work, rows = self._work, amounts.index_rows(self._work, gear)
        samples = None if gear.kind == FISHERY else Samples(work, gear, discards=False)
        is_apart = gear.kind == FISHERY or gear.index_units >= amounts.SPAWNERS
        if gear.kind != FISHERY and not (rows or samples):
            work.draft.note(f"{gear.name} has no data in the likelihood, and is left out.")
        if samples or (rows and not is_apart):
            self._put_survey(gear, work.names[gear.number], [] if is_apart else rows, samples)
        if rows and is_apart:
            name = work.names[gear.number] + ("_cpue" if gear.kind == FISHERY else "_index" * bool(samples))
            taken = [*work.surveys, *(own for number, own in work.names.items() if number != gear.number)]
            self._put_survey(gear, plain_name(name, taken), rows, None)

    def _put_survey(self, gear: Gear, name: str, rows: list[Amount], samples: Samples | None) -> None:
        work, place = self._work, f"surveys.{name}"
        work.surveys.append(name)
        moment = amounts.usual_moment(work, gear, rows) if rows else samples.usual_moment() if samples else None
        keys: Table = {"measures": amounts.measures(gear) if rows else None}
        series = {f"{place}.index": amounts.index(work, gear, rows, place)} if rows else {}
        discarding = self._curves.discarding(gear)
        if rows and gear.index_units == amounts.SPAWNERS:
            keys["at_spawning"] = True
        elif rows and gear.index_units == amounts.RECRUITS:
            keys["selected_ages"] = [0, 0]
        elif gear.kind == FISHERY and (moment is None or discarding):
            series[f"{place}.index"]["catch_rate_of"] = work.names[gear.number]
            if moment is not None:
                work.draft.note(f"The index of {gear.name} is of the year's landings, and not of one month.")
        elif discarding:
            raise lacking(discarding.line, f"retention in the survey {gear.name}")
        else:
            keys |= self._timing(moment or 0.0) | self._weight(gear) | self._curves.of_gear(gear, place)
        keys |= amounts.catchability(work, gear, place) if rows else {}
        self._put(place, keys, [*series.items(), *(samples.tables(place, moment) if samples else ())])

    def _timing(self, moment: float) -> Table:
        time = self._work.time_of_lengths(moment)
        return {"time": time} if time == moment else {"time": time, "m_before": moment, "f_before": moment}
