"""What a report adds to the input files of the same model: its estimates, and values that we take as it prints them."""

import math
import re

from mse.base.types import Floats
from mse.importers.lines import Line
from mse.importers.ss3.inputs.folder import Inputs
from mse.importers.ss3.inputs.parameter import Parameter
from mse.importers.ss3.ss3_report import Report, each

_RECRUITS = re.compile(r"(?:Early|Main|Late)_(RecrDev|InitAge)_(\d{1,4})")
_DEVIATION = re.compile(r"(.*)_DEV[A-Za-z_0-9]*?_(\d{1,4})")
_NOT_IN_CONTROL_FILE = ("ForeRecr_", "Impl_err_", "F_fleet_")
_VALUE, _ACTIVE = 2, 3
"""Positions in a row of PARAMETERS."""
_DIGITS = 2e-5
_FIRST_ROW = -3
"""Tables by year begin with the benchmarks, so many years before the first."""


class Reported:
    """Raises if the report is of other inputs. Otherwise each parameter is given its estimate."""

    def __init__(self, report: Report, inputs: Inputs) -> None:
        self.report, self._inputs = report, inputs
        self.deviations: dict[int, float] = {}
        """Of recruitment, by the cohort's year."""
        self._compare_dimensions()
        rows = [line for line in report.section("PARAMETERS")[2:] if line.words[0].isdigit() and len(line.words) > 6]
        self.is_fit = any(line.words[_ACTIVE].isdigit() for line in rows)
        self.has_estimates = self.is_fit or inputs.starter.reads_parameter_file is not None
        """A run without estimation has them too, if it started from a parameter file."""
        self._compare_catches()
        self._compare_counts()
        self._take_parameters(rows)

    def _compare_dimensions(self) -> None:
        data = self._inputs.data
        for label, own in (("Start_year:", data.years[0]), ("End_year:", data.years[-1]), ("Max_age:", data.ages[-1])):
            line = self.report.entry("DEFINITIONS", label)
            _expect(line, 1, label.rstrip(":"), own, "the data file")

    def _take_parameters(self, rows: list[Line]) -> None:
        first_year, parameters = self._inputs.data.years[0], self._inputs.control.parameters
        own_rows, yearly = [], []
        for line in rows:
            if found := _RECRUITS.fullmatch(line.words[1]):
                year = int(found[2]) if found[1] == "RecrDev" else first_year - int(found[2])
                self.deviations[year] = line.value(_VALUE, "a deviation")
            elif found := _DEVIATION.fullmatch(line.words[1]):
                yearly.append((found[1], int(found[2]), line.value(_VALUE, "a deviation")))
            elif not line.words[1].startswith(_NOT_IN_CONTROL_FILE):
                own_rows.append(line)
        if len(own_rows) != len(parameters):
            found_count = f"found {len(own_rows)} parameters besides deviations and F"
            raise self.report.section("PARAMETERS")[0].error(
                f"{found_count}, but the control file has {len(parameters)}"
            )
        floating = [q.log_q for q in self._inputs.control.catchability.values() if q.floats or q.mirrored]
        for parameter, line in zip(parameters, own_rows, strict=True):
            if parameter not in floating:
                self._compare(parameter, line)
        for parameter, line in zip(parameters, own_rows, strict=True):
            parameter.estimate = line.value(_VALUE, parameter.what)
            if self._inputs.starter.reads_parameter_file:
                parameter.start = parameter.estimate
            if parameter.deviations:
                parameter.deviations.estimates = {year: x for label, year, x in yearly if label == line.words[1]}

    def _compare(self, parameter: Parameter, line: Line) -> None:
        label, place = line.words[1], f"line {parameter.line.number} of the control file"
        if self.is_fit and parameter.phase != 0 and line.words[_ACTIVE].isdigit() != parameter.is_estimated:
            found, given = ("fixed", "estimates") if parameter.is_estimated else ("estimated", "fixes")
            raise line.error(f"found {label} {found}, but {place} {given} it")
        # Stock Synthesis moves a value that is out of bounds, and can make a spline's knots itself.
        is_kept = parameter.low <= parameter.start <= parameter.high and "Spline" not in label
        if is_kept and not (parameter.is_estimated or self._inputs.starter.reads_parameter_file):
            _expect(line, _VALUE, label, parameter.start, place)

    def _compare_catches(self) -> None:
        data, table = self._inputs.data, self.report.find_table("CATCH", "Fleet", "Yr", "Obs")
        if table is None:
            return
        for gear in data.fleets:
            for line in map(table.line, table.where(Fleet=gear.number)):
                year = line.word(table.position("Yr"), "a year")
                if year.isdigit() and int(year) in data.years:
                    catch, _ = gear.catch.get(int(year), (0.0, 0.0))
                    _expect(line, table.position("Obs"), f"the catch of {gear.name} in {year}", catch, "the data file")

    def _compare_counts(self) -> None:
        """Of the observations in the likelihood."""
        data, last = self._inputs.data, self._inputs.last_fitted_year
        for label, rows in (("Surv", data.indices), ("Length", data.lengths), ("Age", data.age_samples)):
            line = self.report.find("LIKELIHOOD", f"{label}_N_use:")
            heads = [row.head for row in rows]
            if line is None or len(line.words) < len(data.gears) + 2 or any(head.month < 0 for head in heads):
                continue
            for gear in data.gears:
                count = sum(head.fleet == gear.number and data.years[0] <= head.year <= last for head in heads)
                _expect(line, gear.number + 1, f"{label}_N_use of {gear.name}", count, "the data file")

    def by_year(self, section: str, factor: str, fleet: int, count: int) -> Floats:
        """(year, sex, bin or age): one factor of LEN_SELEX or AGE_SELEX."""
        data, fixed = self._inputs.data, {"Factor": factor, "Fleet": fleet}
        table = self.report.table(section, "Factor", "Fleet", "Yr", "Sex")
        years = table.carried_forward(fixed, data.years[0] + _FIRST_ROW, data.years)
        if years is None:
            raise table.header.error(f"found no row of {factor} for fleet {fleet} in {section}")
        rows = table.choose(factor, fixed, years, each("Sex", range(1, data.n_sexes + 1)))
        return table.last_columns(count, factor, rows)

    def natural_mortality(self) -> Floats:
        """(sex, age), in the first year."""
        data, table = self._inputs.data, self.report.table("Natural_Mortality", "Bio_Pattern", "Sex")
        return table.by_age(len(data.ages), "M", {"Yr": data.years[0]}, each("Sex", range(1, data.n_sexes + 1)))

    def history(self, column: str) -> Floats:
        """By year: a column of TIME_SERIES."""
        table = self.report.table("TIME_SERIES", "Era", "Yr")
        rows = table.choose("results", {"Era": "TIME"}, each("Yr", self._inputs.data.years))
        return table.column(column, rows, 0).values


def _expect(line: Line, position: int, what: str, given: float, place: str) -> None:
    found = line.value(position, what)
    if not math.isclose(found, given, rel_tol=_DIGITS, abs_tol=1e-12):
        raise line.error(f"found {found:g} for {what}, but {place} gives {given:g}")
