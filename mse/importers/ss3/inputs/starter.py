"""starter.ss: the names of the other files, and the few settings that bear on a fit."""

from dataclasses import dataclass

from mse.importers.lines import Line
from mse.importers.ss3.inputs.words import END_OF_FILE, Words

_CUSTOM_REPORT = 3
_MEAN_F = (4, 5)
_MOST_OPTIONAL = 5


@dataclass(frozen=True)
class Starter:
    data_file: Line
    control_file: Line
    reads_parameter_file: Line | None
    """Where it says that values come from ss3.par, and not from the control file."""
    has_all_priors: bool
    """Whether those of parameters that are not estimated count."""
    has_soft_bounds: bool
    last_phase: int
    retrospective_year: int
    """0 or less counts back from the last year."""
    f_ages: tuple[int, int] | None
    f_is_weighted: bool


def read_starter(words: Words) -> Starter:
    files = []
    for what in ("the name of the data file", "the name of the control file"):
        words.word(what)
        files.append(words.line)
    reads_parameter_file = words.line if words.switch("the source of starting values") else None
    words.skip("the detail on screen")
    if words.whole("the detail of the report", 0, 3) == _CUSTOM_REPORT:
        while words.whole("a table of the report, or -999") != -999:
            pass
    words.skip("the switch for echoinput.sso", "the switch for ParmTrace.sso", "the switch for cumreport.sso")
    has_all_priors = words.switch("the switch for priors of fixed parameters")
    has_soft_bounds = words.switch("the switch for soft bounds")
    words.skip("the number of data files")
    last_phase = words.whole("the last phase")
    words.skip("the MCMC burn-in", "the MCMC thinning", "the jitter", "the first year of errors", "their last year")
    words.numbers(words.whole("the number of further years of errors", 0, 1000), "a year of errors")
    words.skip("the convergence criterion")
    retrospective_year = words.whole("the retrospective year")
    words.skip("the summary age", "the basis of depletion", "its fraction", "the basis of SPR")
    f_units = words.whole("the units of F", 0, 5)
    f_ages = None
    if f_units in _MEAN_F:
        f_ages = words.whole("the first age of mean F"), words.whole("the last age of mean F")
    words.skip("the basis of F")
    _read_to_version(words)
    return Starter(
        files[0],
        files[1],
        reads_parameter_file,
        has_all_priors,
        has_soft_bounds,
        last_phase,
        retrospective_year,
        f_ages,
        f_is_weighted=f_units == _MEAN_F[0],
    )


def _read_to_version(words: Words) -> None:
    """Each version has added optional lines before the closing 3.30."""
    for position in range(_MOST_OPTIONAL):
        value = words.number("the closing 3.30")
        if 3.3 <= value < 3.31:
            return
        if value == END_OF_FILE and position == 0:
            words.stop("the closing 999 of version 3.24")
    raise words.line.error(f"found {words.line.words[0]}, expected the closing 3.30")
