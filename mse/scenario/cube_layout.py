"""What the operating models of one scenario must share, since their results go into one cube."""

from typing import Any

from mse.population.counting import described
from mse.population.parts import Measure
from mse.scenario.model_schema import ModelSections


def cube_layout(sections: ModelSections) -> dict[str, Any]:
    """By the words for each part. It needs no table to be read."""
    population = sections.population
    return {
        "last year of history": population.years[1],
        "ages": list(population.ages),
        "f_ages": population.f_ages and list(population.f_ages),
        "measure of the TAC": described(Measure(**dict(sections.tac))),
        "sexes": ("female", "male") if population.sexes == 2 else ("both",),
        "areas": [(name, area.stock, area.region) for name, area in sections.areas.items()],
        "fleets": list(sections.fleets),
        "units": dict(sections.units),
    }
