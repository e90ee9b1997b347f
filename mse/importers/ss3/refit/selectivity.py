"""Each gear's selectivity, retention and discard mortality."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from mse.base.types import Floats
from mse.importers.ss3.inputs import selectivity as codes
from mse.importers.ss3.inputs.data_file import Gear
from mse.importers.ss3.inputs.parameter import Parameter
from mse.importers.ss3.inputs.selectivity import Pattern
from mse.importers.ss3.inputs.words import lacking
from mse.importers.ss3.refit.priors import PLAIN, POSITIVE
from mse.importers.ss3.refit.work import SEXES, Work, by_sex

Table = dict[str, Any]
_UNUSED, _NONE_SELECTED = -999, -1000
"""Codes in place of a value. Below these, an end of the double normal names a bin."""
_FROM_AGE_1, _WITHIN, _STEPS = 10, 11, 17
_NO_DISCARDS, _NONE_LANDED, _DOMED = 0, 3, 4
_ALL_KEPT = 999
_LAST_WITH_OLD_DOUBLE_NORMAL = (3, 30, 18)


class Curves:
    """A mirror refers to the key under which its pattern was first written."""

    def __init__(self, work: Work) -> None:
        self._work = work
        self._keys: dict[tuple[str, str, int], str] = {}

    def of_gear(self, gear: Gear, place: str) -> dict[str, Any]:
        """By key under `place`. A dotted key is for a table of its own."""
        control = self._work.control
        patterns = [self._mirrored(own[gear.number - 1]) for own in (control.by_length, control.by_age)]
        shaped = [pattern for pattern in patterns if _has_shape(pattern)]
        found: dict[str, Any] = {"selected_ages": self._selected_ages(patterns[1])}
        for pattern in shaped:
            key = "selectivity" if len(shaped) == 1 else f"selectivity.{pattern.of}"
            found[key] = self._once("selectivity", pattern, f"{place}.{key}", self._selectivity)
        return found

    def discarding(self, gear: Gear) -> Pattern | None:
        """The pattern that gives a gear's retention, if it has any."""
        for patterns in (self._work.control.by_length, self._work.control.by_age):
            pattern = patterns[gear.number - 1]
            while pattern.discard_option < 0:
                pattern = patterns[-pattern.discard_option - 1]
            if pattern.discard_option != _NO_DISCARDS:
                return pattern
        return None

    def of_discards(self, gear: Gear, place: str) -> dict[str, Any]:
        if (pattern := self.discarding(gear)) is None:
            return {}
        if pattern.discard_option == _NONE_LANDED:
            raise lacking(pattern.line, f"discard option {_NONE_LANDED} (nothing is landed) for {gear.name}")
        found = {"retention": self._once("retention", pattern, f"{place}.retention", self._retention)}
        if pattern.discard_mortality:
            key = f"{place}.discard_mortality"
            found["discard_mortality"] = self._once("discard_mortality", pattern, key, self._discard_mortality)
        return found

    def _once(self, what: str, pattern: Pattern, key: str, write: Callable[[Pattern, str], Any]) -> Any:
        first = self._keys.setdefault((what, pattern.of, pattern.gear.number), key)
        return write(pattern, key) if first == key else {"same_as": first}

    def _mirrored(self, pattern: Pattern) -> Pattern:
        """The pattern itself, unless it mirrors the whole of another."""
        patterns = self._work.control.by_length if pattern.of == "length" else self._work.control.by_age
        if pattern.code == codes.MIRROR_WITHIN:
            first, last = self._work.fixed(*pattern.curve)
            if first > 1 or 0 < last < len(self._work.data.bins):
                return pattern
        is_mirror = pattern.code in (codes.MIRROR, codes.MIRROR_WITHIN)
        return self._mirrored(patterns[pattern.special - 1]) if is_mirror else pattern

    def _selected_ages(self, pattern: Pattern) -> list[int] | None:
        oldest = self._work.data.ages[-1]
        first, last = max(pattern.first_age * _has_shape(pattern), int(pattern.code == _FROM_AGE_1)), oldest
        if pattern.code == _WITHIN:
            first, last = (min(max(int(age), 0), oldest) for age in self._work.fixed(*pattern.curve))
        if pattern.code == _STEPS and pattern.special < 0:
            last = min(-pattern.special, oldest)
        return None if (first, last) == (0, oldest) else [first, last]

    def _selectivity(self, pattern: Pattern, key: str) -> Any:
        has_dogleg = _has_dogleg(pattern)
        if not has_dogleg and (write := self._writer(pattern)):
            self._hold(key)
            return write(pattern, key)
        option = pattern.what + f" with option {pattern.sex_option} for sexes" * has_dogleg
        source = pattern
        while source.code in (codes.MIRROR, codes.MIRROR_WITHIN):
            source = self._work.control.by_length[source.special - 1]
        return self._as_reported(pattern, option, "sel", [*source.curve, *source.offsets, *pattern.offsets], key)

    def _writer(self, pattern: Pattern) -> Callable[[Pattern, str], Table] | None:
        if pattern.code in codes.LOGISTIC:
            return self._logistic
        if pattern.code in codes.DOUBLE_NORMAL and min(end.start for end in pattern.curve[4:]) >= _NONE_SELECTED:
            return self._double_normal
        return self._steps if pattern.code == _STEPS else None

    def _hold(self, key: str) -> None:
        """A curve of selectivity is estimated unless an entry says otherwise. Later entries free its parts."""
        self._work.parameters.entries[key] = {"estimate": False}

    def _as_reported(self, pattern: Pattern, option: str, factor: str, parameters: list[Parameter], key: str) -> Any:
        """A fixed curve that we have no equation for, as the report prints it."""
        work, data = self._work, self._work.data
        if not all(parameter.is_known for parameter in parameters):
            raise lacking(pattern.line, f"estimates in {option}")
        reported, fleet = work.from_report(pattern.line, option), pattern.gear.number
        work.draft.note(f"The values of {option} are those of the report.")
        if pattern.of == "age":
            values = reported.by_year("AGE_SELEX", f"A{factor}", fleet, len(data.ages))
            axes = {"year": data.years, "sex": SEXES, "age": data.ages}
            if data.n_sexes == 1:
                values = values[:, 0]
                del axes["sex"]
            return work.draft.table(key.partition(".")[2], **axes).quantity("value", values)
        factor = "Lsel" if factor == "sel" else factor.capitalize()
        values = reported.by_year("LEN_SELEX", factor, fleet, len(data.bins))
        self._hold(key)
        changes = np.flatnonzero(np.r_[True, (values[1:] != values[:-1]).any(axis=(1, 2))])
        by_year = {str(data.years[t]): by_sex([work.at_lengths(own) for own in values[t]]) for t in changes}
        return {"by": "year", **by_year} if len(by_year) > 1 else by_year.popitem()[1]

    def _number(self, pattern: Pattern, key: str, position: int, offset: int | None, positive: bool = False) -> Any:
        """One of a curve's parameters, with the offset of the other sex."""
        has_offset = offset is not None and pattern.sex_option >= codes.MALES_OFFSET
        of_sex = (_offset_sex(pattern), pattern.offsets[offset or 0]) if has_offset else None
        return self._work.parameters.quantity(pattern.curve[position], key, POSITIVE if positive else PLAIN, of_sex)

    def _height(self, pattern: Pattern, key: str) -> Table | None:
        if pattern.sex_option < codes.MALES_OFFSET or pattern.offsets[-1].is_fixed_at(1):
            return None
        sex = _offset_sex(pattern)
        height = self._work.parameters.quantity(pattern.offsets[-1], f"{key}.height.{sex}", POSITIVE)
        return {"by": "sex", **dict.fromkeys(SEXES, 1.0), sex: height}

    def _logistic(self, pattern: Pattern, key: str) -> Table:
        return {
            "curve": "logistic",
            "of": pattern.of,
            "at50": self._number(pattern, f"{key}.at50", 0, 0),
            "width": self._number(pattern, f"{key}.width", 1, 1, positive=True),
            "height": self._height(pattern, key),
        }

    def _double_normal(self, pattern: Pattern, key: str) -> Table:
        data = self._work.data
        found: Table = {"curve": "double_normal", "of": pattern.of}
        offsets = {"peak": 0, "top_logit": None, "rise_log": 1, "fall_log": 2, "first_logit": None, "last_logit": 3}
        for position, (name, offset) in enumerate(offsets.items()):
            if position < 4 or pattern.curve[position].start > _UNUSED:
                found[name] = self._number(pattern, f"{key}.{name}", position, offset)
        found["height"] = self._height(pattern, key)
        if pattern.of == "length" and data.data_bins[0] > data.bins[0]:
            found["first"] = data.data_bins[0]
        if found["height"] and "last_logit" in found and (pattern.code != 24 or self._has_old_double_normal()):
            found["last_is_relative"] = False
        return found

    def _steps(self, pattern: Pattern, key: str) -> Table:
        """The step to the first selected age sets only the scale."""
        parameters, values = self._work.parameters, [0.0]
        first = next((age for age, step in enumerate(pattern.curve) if step.start != _NONE_SELECTED), 0)
        steps = [replace(pattern.curve[0], start=0.0, phase=-1, blocks={}, deviations=None)]
        for given in pattern.curve[1:]:
            steps.append(given if given.start > _UNUSED else steps[-1])  # The code repeats the step before.
        while len(steps) > first + 1 and steps[-1].is_fixed_at(0):
            steps.pop()
        for age, step in enumerate(steps[first + 1 :], first + 1):
            write = parameters.constant if steps.count(step) > 1 else parameters.quantity
            values.append(write(step, f"{key}.values[{age}]"))
        return {"curve": "log_steps", "first_age": first, "values": values}

    def _has_old_double_normal(self) -> bool:
        version = self._work.reported.report.version if self._work.reported else self._work.inputs.version
        parts = tuple(int(part) for part in version.split(".")[:3] if part)
        return len(parts) == 3 and parts <= _LAST_WITH_OLD_DOUBLE_NORMAL

    def _retention(self, pattern: Pattern, key: str) -> Any:
        if pattern.discard_option == _DOMED:
            return self._as_reported(pattern, f"domed retention of {pattern.gear.name}", "ret", pattern.retention, key)
        quantity, (at50, scale, height, male_offset) = self._work.parameters.quantity, pattern.retention
        has_sexes = self._work.data.n_sexes == 2
        return {
            "curve": "retention",
            "of": pattern.of,
            "at50": quantity(at50, f"{key}.at50", offset=("male", male_offset) if has_sexes else None),
            "scale": quantity(scale, f"{key}.scale", POSITIVE),
            "height_logit": None if height.is_fixed_at(_ALL_KEPT) else quantity(height, f"{key}.height_logit"),
        }

    def _discard_mortality(self, pattern: Pattern, key: str) -> Any:
        """It falls from 1 to its level along a logistic, which mostly lies below all sizes."""
        work, (inflection, width, level, male_offset) = self._work, pattern.discard_mortality
        sizes = work.data.bin_middles if pattern.of == "length" else np.array(work.data.ages)
        at50, scale, offset = work.fixed(inflection, width, male_offset)
        shifts = np.array([0.0, offset])[: work.data.n_sexes, None]
        reached: Floats = (1 + np.tanh((sizes - at50 - shifts) / (2 * scale or 1e-9))) / 2
        if (reached > 0.9999).all():
            return work.parameters.quantity(level, key, POSITIVE)
        values = (1 - (1 - min(work.fixed(level)[0], 1.0)) * reached).tolist()
        return by_sex([work.at_lengths(own) for own in values] if pattern.of == "length" else values)


def _has_shape(pattern: Pattern) -> bool:
    """Whether it is more than a range of ages."""
    return _has_dogleg(pattern) or pattern.code not in ((0,) if pattern.of == "length" else (0, _FROM_AGE_1, _WITHIN))


def _has_dogleg(pattern: Pattern) -> bool:
    """One sex's selectivity is the other's times a broken line. Its first parameter is only where that breaks."""
    return pattern.sex_option < codes.MALES_OFFSET and not all(x.is_fixed_at(0) for x in pattern.offsets[1:])


def _offset_sex(pattern: Pattern) -> str:
    return "male" if pattern.sex_option == codes.MALES_OFFSET else "female"
