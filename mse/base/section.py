"""The base of every table of settings in a scenario, and the wording of its validation errors."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import PydanticCustomError

from mse.base.errors import InputError, unknown
from mse.base.whole_numbers import with_whole_numbers


class Section(BaseModel):
    """Strict, frozen settings. A field's docstring is its entry in the scenario reference."""

    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in given if isinstance(given, Mapping) else ():
            if key not in known:
                raise PydanticCustomError("unknown_key", "{text}", {"key": key, "text": unknown("key", key, known)})
        return given


def _as_pair(given: Any) -> Any:
    return tuple(given) if isinstance(given, list) else given


def _in_order(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError(f"found {list(pair)}, expected the smaller value first")
    return pair


Span = Annotated[tuple[int, int], BeforeValidator(_as_pair), AfterValidator(_in_order)]
"""[first, last], both included."""
Interval = Annotated[tuple[float, float], BeforeValidator(_as_pair), AfterValidator(_in_order)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Q = Annotated[Any, "quantity"]
"""A number, list, table, curve, pieces or distribution. `mse.scenario.quantities` reads and checks it."""

S = TypeVar("S", bound=BaseModel)


def validate(section: type[S], given: Any, place: str = "") -> S:
    """Build a section from parsed TOML, or raise an `InputError` that names the key under `place`."""
    with suppress(ValidationError):
        return section.model_validate(given)
    try:
        return section.model_validate(with_whole_numbers(given))
    except ValidationError as failure:
        # A union reports once for each alternative; the one that got furthest is the one the user meant.
        error = max(failure.errors(), key=lambda e: (len(_keys(given, e["loc"])), not e["type"].endswith("_type")))
    keys, context = _keys(given, error["loc"]), error.get("ctx", {})
    if error["type"] == "unknown_key":
        keys, problem = [*keys, context["key"]], context["text"]
    elif error["type"] == "missing" and isinstance(error["loc"][-1], str):
        keys, problem = [*keys, error["loc"][-1]], "missing; expected a value for this key"
    elif error["type"] == "value_error":
        problem = str(context["error"])
    elif error["type"] == "too_short" and context["field_type"] == "List":
        problem = f"found {error['input']!r:.80}, expected a list of {context['min_length']} or more values"
    else:
        wanted = "a table of keys" if error["type"] in ("model_type", "dict_type") else error["msg"]
        wanted = wanted.replace("Input should be ", "").replace("a valid ", "a ").replace("a integer", "an integer")
        wanted = wanted.replace("tuple", "list of two values, [first, last]")
        problem = f"found {error['input']!r:.80}, expected {wanted}"
    raise InputError(problem, ".".join(filter(None, [place, *map(str, keys)])))


def _keys(given: Any, location: tuple[int | str, ...]) -> list[int | str]:
    """The steps of a pydantic location that exist in the input, without the labels of union members."""
    keys = []
    for step in location:
        if (isinstance(given, Mapping) and step in given) or (
            isinstance(given, list) and isinstance(step, int) and step < len(given)
        ):
            keys.append(step)
            given = given[step]  # type: ignore[index]
    return keys
