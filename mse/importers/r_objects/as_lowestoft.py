"""The data in R objects as those of a Lowestoft folder, so that the same code makes SAM's assessment of them."""

import numpy as np

from mse.base.types import Floats
from mse.importers.draft import Draft
from mse.importers.lines import Block, Line
from mse.importers.lowestoft import lowestoft
from mse.importers.lowestoft.lowestoft_files import BY_YEAR_AND_AGE, DataFile
from mse.importers.lowestoft.lowestoft_folder import ROLES
from mse.importers.lowestoft.sam_configuration import Configuration
from mse.importers.r_objects.parts import Part

REFITTED = "mse_refitted.toml"


def data_file(role: str, origin: Part, years: range, ages: range, values: Floats) -> DataFile:
    """`values` are (year, age). Errors name the part as the file, and a year as the line."""
    name = origin.place.lstrip("$@")
    lines = np.broadcast_to(np.array(years)[:, None], values.shape)
    block = Block(name, ROLES[role].what, np.where(values >= 0, values, np.nan), lines)
    return DataFile(name, years, ages, BY_YEAR_AND_AGE, block, [Line(name, years[0], [])] * 3)


def put_assessment_and_loop(sam: Configuration) -> None:
    totals = lowestoft.put_assessment(sam.stock, sam)
    lowestoft.put_closed_loop(sam.stock, sam, totals)


def add_beside_history(draft: Draft, sam: Configuration) -> None:
    """Add the assessment, and a closed loop on its fit, to a draft whose mse.toml repeats the source's history."""
    own = sam.stock.draft
    totals = lowestoft.put_assessment(sam.stock, sam)
    draft.notes += [f"For assessment.toml: {note}" for note in own.notes if note not in draft.notes]
    lowestoft.put_closed_loop(sam.stock, sam, totals)
    loop = own.scenarios.pop("mse.toml")
    loop.lines = [line.replace("run mse.toml", f"run {REFITTED}") for line in loop.lines]
    draft.scenarios |= own.scenarios | {REFITTED: loop}
    draft.tables += own.tables
