"""Every key of a scenario, as the schema lists them."""

from inspect import get_annotations
from typing import Annotated, Literal, NamedTuple, get_args, get_origin

from pydantic import BaseModel

from mse.estimation.methods import FITTED, SIMPLE, settings_class
from mse.management.rules import RULES
from mse.management.settings import ProcedureSettings
from mse.metrics.settings import Metric, Objective
from mse.scenario.distributions import Distribution
from mse.scenario.model_schema import ModelSections
from mse.scenario.schema import Document, OmSection
from mse.scenario.tabulated import TableSource
from mse.simulation.refpoints.settings import RefpointsSettings
from mse.simulation.simtest_settings import SimtestSettings
from mse.simulation.tune.settings import SearchSettings, TuneSettings

NAME = "NAME"
ROOTS = {
    "document": Document,
    "om": OmSection,
    "model": ModelSections,
    "table": TableSource,
    "distribution": Distribution,
    "procedure": ProcedureSettings,
    **{f"rule {name}": rule for name, rule in RULES.items() if name != "r"},  # whose keys are those of "python"
    **{f"method {name}": settings_class(name) for name in (*FITTED, *SIMPLE) if name != "r"},
    "metric": Metric,
    "objective": Objective,
    "tune": TuneSettings,
    "search": SearchSettings,
    "refpoints": RefpointsSettings,
    "simtest": SimtestSettings,
}


class Key(NamedTuple):
    root: str
    path: tuple[str, ...]
    """From that root, with NAME for a name of the user's."""
    section: type[BaseModel]

    @property
    def name(self):
        return self.path[-1]

    def __str__(self):
        return f"{self.root}: {'.'.join(self.path)}"

    @property
    def declaration(self):
        """The same for all keys that share one field of the schema."""
        return next(kind for kind in self.section.__mro__ if self.name in get_annotations(kind)), self.name

    @property
    def listed_values(self):
        """Those that the schema itself spells out."""
        annotation = self.section.model_fields[self.name].annotation
        if annotation is bool:
            return [True, False]
        literals = [part for part in (annotation, *get_args(annotation)) if get_origin(part) is Literal]
        return [value for literal in literals for value in get_args(literal)]


def _sections_in(annotation, path):
    if isinstance(annotation, type) and get_origin(annotation) is None and issubclass(annotation, BaseModel):
        yield annotation, path
    elif get_origin(annotation) is not Annotated:
        for part in get_args(annotation):
            yield from _sections_in(part, (*path, NAME) if get_origin(annotation) is dict else path)


def _is_repeat(path, name):
    """Whether a table's keys are tried elsewhere: a named set's series are as the gear's own, for instance."""
    if "samples" in path:
        return True
    of_survey = path[:1] == ("surveys",)
    return name in (("samples", "mean_weight", "mean_length") if of_survey else ("length_at_age", "mean_length"))


def _keys_of(root, section, path):
    for name, field in section.model_fields.items():
        yield Key(root, (*path, name), section)
        for inner, place in () if _is_repeat(path, name) else _sections_in(field.annotation, (*path, name)):
            yield from _keys_of(root, inner, place)


KEYS = [key for root, section in ROOTS.items() for key in _keys_of(root, section, ())]
