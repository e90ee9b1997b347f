"""A Stock Synthesis model from its input files where we can refit it, and otherwise from its report alone."""

import os
from functools import partial
from pathlib import Path

from mse.base.errors import InputError
from mse.importers.draft import Draft
from mse.importers.ss3 import ss3
from mse.importers.ss3.inputs.folder import read_inputs
from mse.importers.ss3.refit import assessment
from mse.importers.ss3.refit.reported import Reported
from mse.importers.ss3.ss3_report import Report

_NO_REFIT = "The model cannot be refitted"


def convert(starter_file: Path, report_file: Path | None, names_inputs: bool = False) -> Draft:
    """Where the two are of different runs, the report is imported, or with `names_inputs` the input files."""
    if report_file is None:
        return assessment.convert(read_inputs(starter_file), None)
    try:
        draft = _with_report(starter_file, report_file, names_inputs)
    except InputError as error:
        return _report_alone(report_file, _NO_REFIT, _briefly(error))
    if "assessment.toml" in draft.scenarios:
        draft.fallback = partial(_report_alone, report_file, _NO_REFIT)
    return draft


def _with_report(starter_file: Path, report_file: Path, names_inputs: bool) -> Draft:
    inputs = read_inputs(starter_file)
    try:
        reported = Reported(Report(report_file), inputs)
    except InputError as error:
        if not names_inputs:
            reason = f"{_briefly(error)}. To refit the input files as they stand, import {starter_file.name}"
            return _report_alone(report_file, "The input files beside the report are not those of its run", reason)
        draft = assessment.convert(inputs, None)
        draft.note(f"The report is passed over, as it is not a whole one of these files: {_briefly(error)}.")
        return draft
    draft = assessment.convert(inputs, reported)
    if not reported.is_fit:
        values = (
            "its parameter file's values" if reported.has_estimates else "the starting values, so nothing is compared"
        )
        draft.note(f"The report is of a run without estimation, at {values}.")
    return draft


def _briefly(error: InputError) -> str:
    """On one line, and without the folder."""
    folder = os.path.dirname(error.file)
    text = str(error).replace(folder + os.sep, "") if folder else str(error)
    return text.replace(":\n  ", ": ").replace("\n  ", "; ").replace("\n", ". ")


def _report_alone(report_file: Path, finding: str, reason: str) -> Draft:
    draft = ss3.convert(report_file)
    draft.notes.insert(0, f"{finding}, so this import rests on the report alone. {reason}.")
    return draft
