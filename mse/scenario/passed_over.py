"""Input that was read and has no place in a model. It is gathered while models are built, and named once."""

import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from mse.observation.data import SAMPLES
from mse.population.parts import Axes
from mse.scenario.phrases import spans

_HISTORY_ONLY = re.compile(r"\.(observed|lower|upper|history_catch|history_f)(\.|$)")
_OF_SAMPLING = re.compile(rf"\.(catch|discards|discard_fraction|index|{'|'.join(SAMPLES)})\.(cv|sd|sample_size)$")


class _Note(NamedTuple):
    reason: str
    item: str
    earliest_year: int | None = None
    """Of years before the model's first. If the base model has them all, a variant leaves them out on purpose."""
    serves_future: bool = False
    """Whether a scenario that simulates a future has a use for it."""


@dataclass(eq=False)
class PassedOver:
    _notes: dict[_Note, str] = field(default_factory=dict)
    """Each with the model in which it was first met."""
    _told: set[_Note] = field(default_factory=set)
    _model: str = ""

    @contextmanager
    def within(self, model: str) -> Iterator[None]:
        outer = self._model
        self._model = model or outer
        try:
            yield
        finally:
            self._model = outer

    def add(self, reason: str, item: str = "") -> None:
        """Items with the same reason share a warning."""
        self._keep(_Note(reason, item))

    def _keep(self, note: _Note) -> None:
        self._notes.setdefault(note, self._model)

    def add_years(self, key: str, years: Iterable[int], axes: Axes) -> None:
        """Note those of the years in which a quantity has values that the model cannot use."""
        if _OF_SAMPLING.search(key):  # their data are named
            return
        first, last = axes.years[0], axes.years[axes.n_history - 1]
        given = sorted(years)
        if early := [year for year in given if year < first]:
            reason = f"left out, since population.years starts in {first}"
            self._keep(_Note(reason, f"{key} for {spans(early)}", earliest_year=early[0]))
        if late := [year for year in given if year > last]:
            if _HISTORY_ONLY.search(key):
                self.add(f"left out, since population.years ends in {last}", f"{key} for {spans(late)}")
            elif axes.n_history == len(axes.years):
                reason = f"not used in the assessment, since population.years ends in {last}"
                self._keep(_Note(reason, f"{key} for {spans(late)}", serves_future=True))

    def warn(self, has_future: bool, base_starts: Sequence[int]) -> None:
        """Of all that has not been warned of. `base_starts` are the first years of the base models."""
        grouped: dict[tuple[str, str], list[str]] = {}
        for note, model in self._notes.items():
            is_in_base = note.earliest_year is not None and any(start <= note.earliest_year for start in base_starts)
            if not (note in self._told or is_in_base or (has_future and note.serves_future)):
                self._told.add(note)
                grouped.setdefault((note.reason, model), []).append(note.item)
        for (reason, model), items in grouped.items():
            listed = ": " + "; ".join(items) if any(items) else ""
            warnings.warn(reason + f" ({model})" * bool(model) + listed, stacklevel=5)
