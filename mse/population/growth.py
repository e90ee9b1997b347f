"""Mean length at age: yearly growth increments, and mixing by movement and in the plus group."""

import numpy as np

from mse.base.types import Floats
from mse.population.ageing import advance
from mse.population.growth_curve import GrowthCurve
from mse.population.model import Model
from mse.population.parts import Gear
from mse.population.quantity import YEAR, Quantity, in_year
from mse.population.spatial import recruit_shares, with_stayers


def growth_curve(model: Model, t: int) -> GrowthCurve:
    assert model.biology.growth is not None
    return GrowthCurve(model.biology.growth, model.axes.ages, lambda quantity: in_year(model.evaluate(quantity), t))


def grown(model: Model, t: int, length: Floats, time: float) -> Floats:
    """Mean length after a share `time` of year t."""
    return length if model.biology.growth is None or time == 0 else growth_curve(model, t).grown(length, time)


def next_length(
    model: Model, t: int, length: Floats, survivors: Floats | None, movement: Floats | None, born: int
) -> Floats:
    """Mean length after year t, with recruits of year `born`. Given `survivors`, the mean over all who arrive."""
    curve = growth_curve(model, t)
    result = curve.next_lengths(length, growth_curve(model, born).recruit_length())
    if survivors is not None:
        shape = np.broadcast_shapes(result.shape, survivors.shape)
        result, survivors = np.broadcast_to(result, shape).copy(), np.broadcast_to(survivors, shape)
        fish, total = advance(survivors, movement), advance(survivors * curve.grown(length, 1.0), movement)
        np.divide(total, fish, out=result, where=fish > 1e-200)
    return result


def gear_length(model: Model, gear: Gear, t: int, length: Floats | None) -> Floats | None:
    """Mean length as a gear meets it, from the population's at the start of the year."""
    if gear.length is not None:
        return in_year(model.evaluate(gear.length), t)
    return None if length is None else grown(model, t, length, gear.time)


def growth_quantities(model: Model) -> list[Quantity]:
    growth = model.biology.growth
    return [] if growth is None else [value for value in vars(growth).values() if isinstance(value, Quantity)]


def mean_length(model: Model, t: int) -> Floats | None:
    """Mean length at the start of year t. Where lengths mix, those of an unfished population without noise."""
    biology = model.biology
    if biology.growth is None:
        return None if biology.length is None else in_year(model.evaluate(biology.length), t)
    if "lengths" not in model.memo:
        altered = any(key.startswith("population.growth") for key in model.values)
        store = model.memo if altered else model.lasting
        if "lengths" not in store:
            store["lengths"] = _mixed_lengths(model) if biology.growth.mixing else _cohort_lengths(model)
        model.memo["lengths"] = store["lengths"]
    return model.memo["lengths"][min(t, len(model.memo["lengths"]) - 1)]


def _cohort_lengths(model: Model) -> list[Floats]:
    found = [growth_curve(model, 0).first_lengths()]
    if any(model.evaluate(quantity).shape[YEAR] > 1 for quantity in growth_quantities(model)):
        for t in range(len(model.axes.years) - 1):
            found.append(next_length(model, t, found[-1], None, None, t + 1))
    return found


def _mixed_lengths(model: Model) -> list[Floats]:
    """The scenario's own M and r0 weigh the mixture, so that estimating or drawing them leaves these lengths alone."""
    r0 = (
        1.0
        if model.recruitment.r0 is None
        else np.nan_to_num(model.recruitment.r0.evaluate({}), nan=1.0)[0, 0, :, :, 0]
    )
    survival = np.exp(-model.biology.natural_mortality.evaluate({}))

    def step(t: int, born: int, numbers: Floats, length: Floats) -> tuple[Floats, Floats]:
        survivors = numbers * in_year(survival, t)
        rates = None if model.movement is None else with_stayers(model, t, model.movement.rates[None], {})
        length = next_length(model, t, length, survivors, rates, born)
        numbers = advance(survivors, rates)
        numbers[..., 0] = r0 * recruit_shares(model, born, {})
        return numbers, length

    numbers, length = np.zeros((1, *model.axes.shape)), growth_curve(model, 0).first_lengths()
    # Long enough for the plus group to forget how it began, to one part in 1e13.
    for _ in range(len(model.axes.ages) + int(min(30 / -np.log(survival[:, 0, ..., -1].max()), 3000))):
        numbers, length = step(0, 0, numbers, length)
    found = [length]
    for t in range(len(model.axes.years) - 1):
        numbers, length = step(t, t + 1, numbers, length)
        found.append(found[-1] if np.allclose(length, found[-1], rtol=1e-12, atol=0) else length)
    return found
