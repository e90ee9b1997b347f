"""Find a model's input files, as its user wrote them or as Stock Synthesis wrote them out again, and read them."""

import re
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

from mse.base.types import Floats
from mse.importers.lines import Line
from mse.importers.lowestoft.lowestoft_folder import files_in
from mse.importers.obstacles import Obstacles
from mse.importers.ss3.inputs.control_file import ControlFile
from mse.importers.ss3.inputs.data_file import DataFile
from mse.importers.ss3.inputs.forecast import Forecast, read_forecast
from mse.importers.ss3.inputs.starter import Starter, read_starter
from mse.importers.ss3.inputs.weights import read_weights
from mse.importers.ss3.inputs.words import Words

STARTERS = ("starter.ss", "starter.ss_new")


@dataclass(frozen=True)
class Inputs:
    files: list[str]
    version: str
    """That which wrote the control file, if it says."""
    starter: Starter
    data: DataFile
    control: ControlFile
    forecast: Forecast
    weights: dict[int, Floats] | None

    @property
    def last_fitted_year(self) -> int:
        """Of the observations. In a retrospective run, later catches are still taken."""
        given, last = self.starter.retrospective_year, self.data.years[-1]
        return min(given, last) if given > 0 else last + given


def _named(folder: Path, *names: str) -> Path | None:
    """The first that is there. Letter case need not match, since it does not on Windows."""
    files = files_in(folder)
    for name in names:
        found = [file for file in files if file.name.lower().removesuffix(".gz") == name.lower()]
        if found:
            return next((file for file in found if file.name == name), found[0])
    return None


def starter_in(folder: Path) -> Path | None:
    return _named(folder, *STARTERS)


def read_inputs(starter_file: Path) -> Inputs:
    obstacles = Obstacles()
    with obstacles.gathering():
        inputs = _read(starter_file, obstacles)
    obstacles.refuse()
    return inputs


def _read(starter_file: Path, obstacles: Obstacles) -> Inputs:
    starter = read_starter(Words(starter_file, obstacles))
    is_rewritten = ".ss_new" in starter_file.name.lower()
    files = [starter_file.name]

    def words(line: Line, given: str, *rewritten: str) -> Words:
        given = PureWindowsPath(given).name
        path = _named(starter_file.parent, *((*rewritten, given) if is_rewritten else (given, *rewritten)))
        if path is None:
            raise line.error(f"found no {given} in the folder, expected it or {rewritten[0]}")
        files.append(path.name)
        return Words(path, obstacles)

    data = DataFile(words(starter.data_file, starter.data_file.words[0], "data_echo.ss_new", "data.ss_new"))
    control_words = words(starter.control_file, starter.control_file.words[0], "control.ss_new")
    control = ControlFile(control_words, data, starter.last_phase)
    forecast = read_forecast(words(starter.data_file, "forecast.ss", "forecast.ss_new"), data.years, len(data.gears))
    weights = None
    if control.has_weights_file:
        weights = read_weights(words(control.weights_line, "wtatage.ss", "wtatage.ss_new"), data)
    version = re.match(r"#V(3\.30[.\d]*)", control_words.heading)
    return Inputs(files, version[1] if version else "", starter, data, control, forecast, weights)
