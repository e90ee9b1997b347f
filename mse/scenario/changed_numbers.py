"""Reading a number that changes from its `base`: in blocks of years, by yearly deviations, or for one sex."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from pydantic import Field

from mse.base.errors import InputError
from mse.base.section import Positive, Q, Section, Span, validate
from mse.base.types import Bools
from mse.population.parts import Axes
from mse.population.quantity import SEX, YEAR, Changed, Deviations, Pieces, Quantity, Unchanged
from mse.scenario.domain import ANY, Domain

if TYPE_CHECKING:
    from mse.scenario.quantities import Reader


class DeviationsSection(Section):
    sd: Positive
    """Of the normal deviations. An operating model draws them, and the catch-at-age estimator estimates them."""
    years: Span | None = None
    """The first and last year that has one. If they reach the last year of history, they go on. Default: all."""
    effect: Literal["multiply", "add"] = "multiply"
    """The number is multiplied by exp(deviation), or has it added."""
    walk: bool = False
    """Each is a step from the year before, and the sum stays after the last."""


class ChangedNumber(Section):
    base: Q
    """The value before any change."""
    blocks: dict[str, Any] = Field(default_factory=dict)
    """A number for each span of years, as in `1990-1999 = 0.3`. Other years keep the base. A block that reaches the
    last year of history goes on until another begins."""
    block_effect: Literal["replace", "add", "multiply", "step"] = "replace"
    """A block's number replaces the base, is added to it, multiplies it by exp(number), or is added to the value of
    the block before."""
    deviations: DeviationsSection | None = None
    """Yearly deviations, on top of the blocks."""
    male_offset: Q = None
    """Males differ by this from the females of the same year."""
    female_offset: Q = None
    """Or females from the males."""
    offset: Q = None
    """For both sexes. With a base that is the `same_as` another number, it keeps this one at a distance from that."""
    offset_effect: Literal["add", "multiply"] = "add"
    """An offset is added, or multiplies by exp(offset)."""


def read_changed(reader: Reader, given: Mapping[str, Any], key: str, domain: Domain) -> Quantity:
    section = validate(ChangedNumber, given, key)
    if (section.blocks or section.deviations) and "year" not in domain.dims:
        raise InputError("found blocks or deviations, expected one value for all years here", key)
    found = reader.quantity(section.base, f"{key}.base", domain.but(of_length=False))
    if section.offset is not None:
        offset = reader.quantity(section.offset, f"{key}.offset", ANY.but(dims=domain.dims))
        found = Changed(f"{key}.offset changed", found, offset, section.offset_effect == "multiply")
    if section.blocks:
        found = _with_blocks(reader, found, section, f"{key}.blocks", domain)
    if section.deviations is not None:
        found = _with_deviations(reader, found, section.deviations, f"{key}.deviations")
    if section.male_offset is not None or section.female_offset is not None:
        found = _with_offset(reader, found, section, key, domain)
    found = replace(found, key=key) if found.key.endswith(" changed") else Pieces(key, SEX, np.zeros(1, int), (found,))
    values = found.evaluate({})
    for value in values[~domain.holds(values)][:1]:
        raise InputError(f"the changes give {value:g}, expected {domain}", key)
    reader.claim_parameters(found, domain)
    if any(own.startswith(f"{key}.") for own in reader.deviations):
        reader.deviating[found] = domain
    return found


def _span(axes: Axes, first: int, last: int, key: str) -> Bools:
    if first > last:
        raise InputError(f"found {first} to {last}, expected the earlier year first", key)
    goes_on = first <= axes.years[axes.n_history - 1] <= last
    return (axes.years >= first) & ((axes.years <= last) | goes_on)


def _with_blocks(reader: Reader, base: Quantity, section: ChangedNumber, key: str, domain: Domain) -> Quantity:
    spans = {}
    for label in section.blocks:
        if not (match := re.fullmatch(r"(\d+)(?:-(\d+))?", label)):
            raise InputError(f"found {label!r}, expected a year or a span such as 1990-1999", key)
        spans[label] = int(match[1]), int(match[2] or match[1])
    effect, choice = section.block_effect, np.zeros(len(reader.axes.years), np.int64)
    pieces = [base if effect == "replace" else Unchanged(f"{key} none")]
    values = domain.but(dims=(), of_length=False) if effect == "replace" else ANY.but(dims=())
    ended = -1
    for label in sorted(spans, key=spans.__getitem__):
        (first, last), place = spans[label], f"{key}.{label}"
        if first <= ended:
            raise InputError(f"found a block from {first}, expected it after the one that ends in {ended}", place)
        choice[_span(reader.axes, first, last, place)] = len(pieces)
        piece, ended = reader.quantity(section.blocks[label], place, values), last
        pieces.append(Changed(f"{place} summed", pieces[-1], piece, False) if effect == "step" else piece)
    if effect == "replace":
        return Pieces(f"{key} changed", YEAR, choice, tuple(pieces))
    return Changed(f"{key} changed", base, Pieces(key, YEAR, choice, tuple(pieces)), effect == "multiply")


def _with_deviations(reader: Reader, base: Quantity, section: DeviationsSection, key: str) -> Quantity:
    axes = reader.axes
    first, last = section.years or (int(axes.years[0]), int(axes.years[-1]))
    years = _span(axes, first, last, f"{key}.years")
    deviations = reader.deviations.setdefault(key, Deviations(key, years, section.sd, section.walk))
    return Changed(f"{key} changed", base, deviations, section.effect == "multiply")


def _with_offset(reader: Reader, base: Quantity, section: ChangedNumber, key: str, domain: Domain) -> Quantity:
    if section.male_offset is not None and section.female_offset is not None:
        raise InputError("found both `male_offset` and `female_offset`, expected one of them", key)
    name = "female_offset" if section.male_offset is None else "male_offset"
    place = f"{key}.{name}"
    if len(reader.axes.sexes) == 1:
        raise InputError("found an offset between the sexes, expected `population.sexes = 2` too", place)
    if "sex" not in domain.dims:
        raise InputError("found an offset between the sexes, expected one value for both here", place)
    offset = reader.quantity(getattr(section, name), place, ANY.but(dims=("year",) * ("year" in domain.dims)))
    choice = np.array([0, 1] if name == "male_offset" else [1, 0])
    by_sex = Pieces(f"{place} by sex", SEX, choice, (Unchanged(f"{place} none"), offset))
    return Changed(f"{place} changed", base, by_sex, section.offset_effect == "multiply")
