"""Fits in the loop that allow for the size limits and closures under which their data were gathered."""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mse.estimation.interface import Estimate, each_replicate, joined
from mse.estimation.methods import build_method
from mse.estimation.structure import Part
from mse.observation.data import Data
from mse.population.model import Model
from mse.population.regulations import Regulations


class _Fitter(NamedTuple):
    regulations: Regulations | None
    part: Part
    method: Any

    def estimate(self, data: Data) -> Any:
        return self.method.estimate(self.part.data(data))


class RegulatedFits:
    """All replicates share the model of the regulations that are known in advance.

    One whose rule has set others gets a model of its own, which is built anew whenever they change again.
    """

    def __init__(self, part: Part, om: Model, known: Regulations | None) -> None:
        self.unregulated, self._om = part, om
        self._shared = self._fitter(part, known)
        self._own: dict[int, _Fitter] = {}

    @property
    def part(self) -> Part:
        """Under the regulations that are known in advance."""
        return self._shared.part

    def estimate(self, data: Data, actual: Regulations | None) -> Any:
        """From the operating model's data, as far as the procedure has them."""
        shared, years = self._shared.estimate(data), len(data.years)
        known = self._shared.regulations
        if actual is None or known is None or actual is known or not isinstance(shared, Estimate):
            return shared
        by_replicate = []
        for r in range(len(shared.status)):
            own, fitter = actual.of_replicate(r), self._own.get(r, self._shared)
            assert fitter.regulations is not None
            if not own.agree_with(fitter.regulations, years):
                fitter = self._own[r] = self._fitter(self._part_of(r), own.held_after(years))
            is_shared = fitter is self._shared
            by_replicate.append(_one_of(shared, r) if is_shared else fitter.estimate(data.select(slice(r, r + 1))))
        return joined(by_replicate)

    def _fitter(self, part: Part, regulations: Regulations | None) -> _Fitter:
        part = part.under(regulations, self._om)
        return _Fitter(regulations, part, build_method(part.system, part.settings))

    @cached_property
    def _models(self) -> list[Model]:
        return each_replicate(self.unregulated.system.model)

    def _part_of(self, r: int) -> Part:
        model = self._models[r % len(self._models)]
        return replace(self.unregulated, system=replace(self.unregulated.system, model=model))


def _one_of(block: Estimate, r: int) -> Estimate:
    arrays: dict[str, Any] = {name: own[r : r + 1] for name, own in vars(block).items() if isinstance(own, np.ndarray)}
    return replace(block, values={key: own[r : r + 1] for key, own in block.values.items()}, **arrays)
