"""Each parameter of the control file as a value in the scenario, and an entry of `[assessment.parameters]`."""

import math
from typing import Any

from mse.importers.draft import Draft, rounded
from mse.importers.ss3.inputs import parameter as codes
from mse.importers.ss3.inputs.parameter import Deviations, Parameter
from mse.importers.ss3.inputs.words import lacking
from mse.importers.ss3.refit.priors import PLAIN, Scale, prior

_LAST_PHASE = 20
_BLOCK_EFFECTS = {codes.MULTIPLY: "multiply", codes.ADD: "add", codes.REPLACE: "replace", codes.STEP: "step"}
_MULTIPLIED, _ADDED, _WALK, _REVERTING = 1, 2, 3, 4
"""The links of deviations."""


def our_phase(phase: int) -> int:
    return min(max(phase, 1), _LAST_PHASE)


class Parameters:
    def __init__(self, draft: Draft, years: range, prior_weight: float, deviation_weight: float) -> None:
        self._draft, self._years = draft, years
        self._prior_weight, self._deviation_weight = prior_weight, deviation_weight
        self.entries: dict[str, dict[str, Any]] = {}
        self.estimates: dict[str, float] = {}
        """The report's, by our names."""
        self.shared: dict[Parameter, list[str]] = {}
        """The names of the knots and factors that each parameter stands for."""
        self._keys: dict[Parameter, str] = {}

    def quantity(
        self,
        parameter: Parameter,
        key: str,
        scale: Scale = PLAIN,
        offset: tuple[str, Parameter] | None = None,
        offset_effect: str | None = None,
    ) -> Any:
        """What to write under `key`. `offset` is that of a sex, such as ("male", parameter)."""
        if offset and offset[1].is_fixed_at(0):
            offset = None
        if parameter in self._keys and not offset:
            return {"same_as": self._keys[parameter]}
        if parameter.lacked:
            raise lacking(parameter.line, f"{parameter.lacked} in {parameter.what}")
        self._keys[parameter] = key
        blocks = self._blocks_within_history(parameter)
        if not (blocks or parameter.deviations or offset):
            return self.number(parameter, key, scale)
        table: dict[str, Any] = {"base": self.number(parameter, f"{key}.base", scale)}
        if blocks:
            table |= self._blocks(parameter, blocks, key, scale)
        if parameter.deviations:
            table["deviations"] = self._deviations(parameter, parameter.deviations, key, scale)
        if offset:
            name = f"{offset[0]}_offset"
            table |= {name: self.quantity(offset[1], f"{key}.{name}"), "offset_effect": offset_effect}
        return table

    def constant(self, parameter: Parameter, key: str, scale: Scale = PLAIN) -> float:
        """For a parameter that cannot vary over time. Names that are given the same one share it."""
        if parameter.varies:
            raise lacking(parameter.line, f"variation over time in {parameter.what}")
        if parameter.is_estimated:
            self.shared.setdefault(parameter, []).append(key)
            self.entries[key] = {"estimate": True}
        return self.number(parameter, self.shared.get(parameter, [key])[0], scale)

    def number(self, parameter: Parameter, name: str, scale: Scale) -> float:
        """Its start. If it is estimated, it gets an entry."""
        if not parameter.is_estimated:
            return scale.of(parameter.start)
        low, high = (rounded(bound, 7) for bound in scale.bounds(parameter))
        if not low < high:
            raise parameter.line.error(f"found no room between the bounds of {parameter.what}, expected some")
        self.entries[name] = {
            "estimate": True,
            "bounds": [low, high],
            "phase": our_phase(parameter.phase),
            "prior": prior(parameter, scale, self._prior_weight, self._draft),
        }
        if parameter.estimate is not None:
            self.estimates[name] = scale.of(parameter.estimate)
        start, margin = rounded(scale.of(parameter.start), 7), 1e-3 * (parameter.high - parameter.low)
        if low < start < high:
            return start
        inside = scale.of(min(max(parameter.start, parameter.low + margin), parameter.high - margin))
        return inside if low < inside < high else (low + high) / 2

    def _blocks_within_history(self, parameter: Parameter) -> dict[str, Parameter]:
        found = {}
        for years, block in parameter.blocks.items():
            first, last = max(years.start, self._years.start), min(years.stop, self._years.stop) - 1
            if first <= last:
                found[f"{first}-{last}"] = block
            elif last < self._years.start and not block.is_fixed_at(0):
                self._draft.note(f"Left out: {block.what}, which ends before the first year.")
        return found

    def _blocks(self, parameter: Parameter, blocks: dict[str, Parameter], key: str, scale: Scale) -> dict[str, Any]:
        effect = parameter.block_effect
        if effect == codes.STEP and len(blocks) == 1:
            effect = codes.ADD
        if effect == codes.ADD and scale.rate:
            effect, scale = codes.MULTIPLY, Scale(scale.rate)
        elif effect != codes.REPLACE and (scale.rate or (effect == codes.MULTIPLY and scale.plus)):
            raise lacking(parameter.line, f"blocks of type {effect} in {parameter.what}")
        elif effect != codes.REPLACE:
            scale = PLAIN if effect == codes.MULTIPLY else Scale(scale.times)
        values = {label: self.number(block, f"{key}.blocks.{label}", scale) for label, block in blocks.items()}
        return {"blocks": values, "block_effect": None if effect == codes.REPLACE else _BLOCK_EFFECTS[effect]}

    def _deviations(self, parameter: Parameter, given: Deviations, key: str, scale: Scale) -> dict[str, Any]:
        link = _ADDED if given.link == _REVERTING and given.autocorrelation.is_fixed_at(0) else given.link
        if link not in (_MULTIPLIED, _ADDED, _WALK) or (link == _MULTIPLIED and (scale.rate or scale.plus)):
            raise lacking(parameter.line, f"link {given.link} of the deviations of {parameter.what}")
        if given.sd.is_estimated or not given.sd.start * self._deviation_weight > 0:
            raise lacking(given.sd.line, f"deviations of {parameter.what} without a fixed penalty")
        years = range(max(given.years.start, self._years.start), min(given.years.stop, self._years.stop))
        if not years:
            raise lacking(parameter.line, f"deviations of {parameter.what} outside the model's years")
        if given.lasts != (link == _WALK) and years.stop < self._years.stop:
            option = "a last deviation that holds on" if given.lasts else "a walk that returns to its base"
            raise lacking(parameter.line, f"{option} after {years[-1]}, in {parameter.what}")
        unit = given.sd.start * (scale.rate or (1.0 if link == _MULTIPLIED else scale.times))
        self.entries[f"{key}.deviations"] = {"estimate": True, "phase": our_phase(given.phase)}
        self.estimates |= {
            f"{key}.deviations[{year}]": unit * x for year, x in given.estimates.items() if year in years
        }
        return {
            "years": [years[0], years[-1]],
            "sd": abs(unit) / math.sqrt(self._deviation_weight),
            "effect": "multiply" if scale.rate or link == _MULTIPLIED else "add",
            "walk": link == _WALK or None,
        }
