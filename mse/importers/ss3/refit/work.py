"""The input files on their way to a scenario: what the parts of the conversion share."""

from collections.abc import Iterable, Sequence
from typing import Any, TypeVar

import numpy as np

from mse.importers.draft import Draft, Toml, plain_name
from mse.importers.lines import Line
from mse.importers.obstacles import Obstacles
from mse.importers.ss3.inputs.data_file import Amount, Gear, Head, Sample
from mse.importers.ss3.inputs.folder import Inputs
from mse.importers.ss3.inputs.parameter import Parameter
from mse.importers.ss3.inputs.words import lacking
from mse.importers.ss3.refit.parameters import Parameters
from mse.importers.ss3.refit.reported import Reported

INDEX, DISCARDS, MEAN_SIZE, LENGTHS, AGES, SIZE_AT_AGE = 1, 2, 3, 4, 5, 7
CATCH, START_CATCH, RECRUITMENT, PRIORS, DEVIATIONS, START_REGIME = 8, 9, 10, 11, 12, 18
"""The components of the likelihood, as lambdas number them."""
SEXES = ("female", "male")
_AT_A_MOMENT = 1000
Row = TypeVar("Row", Amount, Sample)


class Work:
    def __init__(self, inputs: Inputs, reported: Reported | None, draft: Draft, toml: Toml) -> None:
        self.inputs, self.reported, self.draft, self.toml = inputs, reported, draft, toml
        self.data, self.control = inputs.data, inputs.control
        self.obstacles = Obstacles()
        self.parameters = Parameters(draft, self.data.years, self.weight(PRIORS), self.weight(DEVIATIONS))
        self.names: dict[int, str] = {}
        """Ours, by the gear's number."""
        for gear in self.data.gears:
            self.names[gear.number] = plain_name(gear.name, self.names.values())
        self.surveys: list[str] = []
        """Those written."""
        self.ended: dict[str, int] = {}
        """The last year of each series that the closed loop does not collect."""
        self.n_fitted = 0
        self.ageing_errors = draft.table("ageing_error", age=self.data.ages)

    def weight(self, component: int, gear: Gear | None = None) -> float:
        """The lambda."""
        lambdas = self.control.lambdas
        if gear is not None:
            return lambdas.get((component, gear.number), 1.0)
        return next((value for (own, _), value in reversed(lambdas.items()) if own == component), 1.0)

    def adjustment(self, component: int, gear: Gear) -> float:
        """What is added to an amount's error, or multiplies a sample's size."""
        kind = 6 if component == SIZE_AT_AGE else component
        return self.control.adjustments.get((kind, gear.number), float(component >= LENGTHS))

    def fitted(self, rows: Iterable[Row], component: int, gear: Gear) -> list[Row]:
        """A gear's observations that count in the likelihood, in the order of their years."""
        years = range(self.data.years[0], self.inputs.last_fitted_year + 1)
        is_on = self.weight(component, gear) > 0 and (component < LENGTHS or self.adjustment(component, gear) > 0)
        found = [row for row in rows if is_on and row.head.fleet == gear.number and row.head.year in years]
        for row in found:
            if row.head.month < 0:
                raise lacking(row.head.line, "a super-period")
        self.n_fitted += len(found)
        return sorted(found, key=lambda row: row.head.year)

    def moment(self, head: Head) -> float | None:
        """The share of the year before an observation, or None if it is of the year's catch."""
        if self.data.gears[head.fleet - 1].samples_catch and head.month < _AT_A_MOMENT:
            return None
        return round(max(head.month % _AT_A_MOMENT - 1, 0.0) / 12, 8)

    def time_of_lengths(self, moment: float) -> float:
        """Fish grow only from one subseason to the next."""
        return float(np.floor(moment * self.data.n_subseasons + 1e-6) / self.data.n_subseasons)

    def from_report(self, line: Line, option: str) -> Reported:
        """For an option whose values we take as the report prints them."""
        if self.reported is None:
            raise line.error(f"found {option}, which can be refitted only with the report of this model beside it")
        return self.reported

    def fixed(self, *parameters: Parameter) -> list[float]:
        """The values of parameters that we can neither estimate nor vary."""
        for parameter in parameters:
            if parameter.is_estimated or parameter.varies:
                how = "an estimate of" if parameter.is_estimated else "variation over time in"
                raise lacking(parameter.line, f"{how} {parameter.what}")
        return [parameter.start for parameter in parameters]

    def at_lengths(self, values: Iterable[float]) -> dict[str, Any]:
        """A fixed curve, from its values in the model's length bins."""
        return {"curve": "piecewise_linear", "of": "length", "knots": self.data.bin_middles, "values": list(values)}


def by_sex(values: Sequence[Any]) -> Any:
    """One quantity for each sex, or one for both if they are alike."""
    return values[0] if repr(values[0]) == repr(values[-1]) else {"by": "sex", **dict(zip(SEXES, values, strict=True))}
