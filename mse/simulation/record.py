"""Collecting a block's years into the arrays of the cube."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Floats
from mse.cube.variables import DATA
from mse.observation.data import SAMPLES, Data
from mse.observation.expected import Scene
from mse.population.mean_f import partial_f
from mse.population.model import Model
from mse.population.parts import LANDED_WEIGHT, Measure, gear_name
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


def data_arrays(data: Data, model: Model, years: slice) -> Iterator[tuple[str, Floats]]:
    """The ``observed_*`` variables, over the model's fleets, its surveys, or both as its sources."""
    surveys = [survey.name for survey in model.surveys]
    for kind in dict.fromkeys(kind for kind, _, _ in data.entries()):
        is_sample, widths = kind in SAMPLES, {values.shape[-1] for values in getattr(data, kind).values()}
        usual = len(model.axes.length_midpoints if kind == "lengths" else model.axes.ages)
        if f"observed_{kind}" not in DATA or (is_sample and widths != {usual}):
            raise InputError(f"cannot yet keep these data of {kind}; expected a run without them", "run.keep")
        by_source = {name: values for name, values in getattr(data, kind).items() if name == gear_name(name)}
        names = [*model.fleet_names, *surveys] if is_sample else surveys if "index" in kind else model.fleet_names
        first = next(iter(by_source.values()))[:, years]
        inner = (len(model.axes.sexes), first.shape[-1]) if is_sample else first.shape[2:]
        found = np.full((*first.shape[:2], len(names), *inner), np.nan)
        for source, values in by_source.items():
            target = found[:, :, names.index(source)]
            (target[:, :, : values.shape[2]] if is_sample else target)[...] = values[:, years]
        yield f"observed_{kind}", found
