"""Another program's spawning output at age, as this model's weight times maturity."""

import math

import numpy as np

from mse.base.types import Floats
from mse.importers.draft import Draft


def maturity_from_output(draft: Draft, weight: Floats, output: Floats, is_biomass: bool) -> tuple[Floats, Floats]:
    """Weight and maturity whose product is the output, or where that is in eggs, the output over a power of ten."""
    if not is_biomass:
        largest = float(np.max(output[weight > 0] / weight[weight > 0], initial=0.0))
        unit = 10.0 ** math.ceil(math.log10(largest)) if largest > 1 else 1.0
        output = output / unit
        draft.note(
            f"SSB is the source's spawning output{f' divided by {unit:g}' * (unit > 1)}, which is no biomass, whatever "
            "its label says; `maturity` is that output per unit of weight. Ratios such as depletion are unchanged."
        )
    if (output > 1.001 * weight).any():
        draft.note("Where spawning fish weigh more than at the start of the year, their weight is raised to match.")
    weight = np.maximum(weight, output)
    return weight, output / np.where(weight > 0, weight, 1.0)
