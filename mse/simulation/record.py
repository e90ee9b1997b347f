"""Collecting a block's years into the arrays of the cube."""

from collections.abc import Mapping, Sequence

import numpy as np

from mse.base.types import Floats
from mse.cube.variables import DATA
from mse.observation.data import Data, System
from mse.observation.expected import Scene
from mse.observation.layout import data_labels, place
from mse.population.mean_f import partial_f
from mse.population.parts import LANDED_WEIGHT, Measure
from mse.population.schedule import counted_discards


class Record:
    """Each variable's values year by year."""

    def __init__(self, keep: Sequence[str]) -> None:
        self._at_age = "at_age" in keep
        self._seasons = "seasons" in keep
        self._years: dict[str, list[np.ndarray]] = {}

    def add(self, values: Mapping[str, np.ndarray]) -> None:
        for name, value in values.items():
            self._years.setdefault(name, []).append(value)

    def add_truth(self, scene: Scene) -> None:
        year = scene.year
        self.add({name: getattr(year, name) for name in _YEARLY})
        self.add({"recruits": year.numbers[..., 0].sum(axis=2)})
        self.add({"f": year.f if scene.model.f_ages is None else year.f * partial_f(scene.model, year.fishing)})
        fleets = range(len(scene.model.fleets))
        if scene.model.tac != LANDED_WEIGHT:
            self.add({"landings": np.column_stack([scene.total(k, year.fishing.landed_weight[:, k]) for k in fleets])})
        if self._seasons:
            self.add(_by_season(scene))
        if self._at_age:
            in_numbers = Measure(scene.model.tac.counts, "numbers")
            counted = year.fishing.landed + counted_discards(scene.model, scene.t, scene.length, in_numbers)
            at_age = np.stack([scene.caught(k, counted[:, k]) for k in fleets], axis=1)
            self.add({"numbers": year.numbers, "catch_at_age": at_age})

    def arrays(self) -> dict[str, np.ndarray]:
        """(replicate, year, ...)."""
        return {name: np.ascontiguousarray(np.array(years).swapaxes(0, 1)) for name, years in self._years.items()}


def _by_season(scene: Scene) -> dict[str, Floats]:
    model, year = scene.model, scene.year
    if year.seasons is None:
        f = year.f * partial_f(model, year.fishing)
        return {"season_catch": year.catch[:, None], "season_f": f[:, None], "season_biomass": year.biomass[:, None]}
    seasons = map(scene.in_season, range(model.axes.seasons))
    f = np.stack([own.year.f * partial_f(own.model, own.year.fishing) for own in seasons], axis=1)
    return {"season_catch": year.seasons.catch, "season_f": f, "season_biomass": year.seasons.biomass}


_YEARLY = ("ssb", "ssb_start", "biomass", "catch", "discards", "f_capped")


def data_arrays(data: Data, system: System, years: slice) -> dict[str, Floats]:
    """The ``observed_*`` variables."""
    labels, found = data_labels(system), dict[str, Floats]()
    for series in system.series:
        if series.season is None and (values := data.of(series)) is not None:
            name, own = f"observed_{series.kind}", values[:, years]
            dims = DATA[name].dims[1:]
            if name not in found:
                found[name] = np.full((*own.shape[:2], *(len(labels[dim]) for dim in dims)), np.nan)
            place(found[name], dims, labels, series, own)
    return found
