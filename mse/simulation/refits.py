"""An assessment fitted anew for one draw of the parameters that it fixes."""

from collections.abc import Mapping

import numpy as np

from mse.assessment.restarts import best_fit, best_of, converged, estimates, fit_from_starts
from mse.base.errors import InputError
from mse.base.types import Floats
from mse.chance.streams import Streams
from mse.estimation.interface import Estimate, Fit, FitStatus
from mse.estimation.methods import build_method
from mse.fitting.parameters import matching
from mse.observation.data import System
from mse.scenario.conditioning import Source

_MOST_KEPT = 2000
"""Refits are kept, since a block is simulated again without its failures, and in every step of a search."""


def refitted(source: Source, values: Mapping[str, Floats], streams: Streams) -> Estimate | str:
    """One replicate's draw around its own fit, or why there is none."""
    kept = source.system.model.memo.setdefault("refits", {})
    name = streams.seed, int(streams.replicates[0]), source.uncertainty
    if name not in kept:
        if len(kept) >= _MOST_KEPT:
            del kept[next(iter(kept))]
        kept[name] = _refitted(source, values, streams)
    found: Estimate | str = kept[name]
    return found


def _refitted(source: Source, values: Mapping[str, Floats], streams: Streams) -> Estimate | str:
    """The best of the fits from the scenario's own starts and from the fit at the medians, not another replicate's."""
    centre = estimates(_central_fit(source))
    data = source.system.observed
    system = System(source.system.model.with_values(values), source.system.series, data)
    try:
        method = build_method(system, source.settings)
        start = {name: centre[name] for name in method.starting_values(data) if name in centre}
        fit = best_of([*fit_from_starts(method, data, source.settings).fits, method.fit(data, start)])
    except InputError as error:  # The medians made a possible model, so this draw is at fault.
        return f"the assessment cannot be refitted {_where(source, values)}: {error.problem}"
    if not converged(fit):
        status = FitStatus(fit.status).name.lower().replace("_", " ")
        return f"the refit of the assessment failed ({status}) {_where(source, values)}"
    normals = streams.normal("assessment", 0, method.draw_size(fit.state)) * source.uncertainty
    with np.errstate(all="ignore"):
        estimate: Estimate = method.draw(data, fit.state, normals)
    return estimate


def _central_fit(source: Source) -> Fit:
    memo = source.system.model.memo
    if "central fit" not in memo:
        fit = best_fit(source.system, source.settings)
        _refuse_estimated(source, fit)
        memo["central fit"] = fit
    found: Fit = memo["central fit"]
    return found


def _refuse_estimated(source: Source, fit: Fit) -> None:
    """A draw would be no more than where the search starts, or would give way to a `start` of the settings."""
    started = [name for name, own in source.settings.parameters.items() if own.start is not None]
    for key in source.redrawn:
        whole = key.removesuffix(".times")
        own = [key, whole, f"{whole}.times"]
        if any(name.partition("[")[0] in own for name in fit.names):
            problem = f"{source.file} estimates it, so a draw would not act; expected a parameter that it fixes"
            raise InputError(f'{problem}, as by parameters."{key}".estimate = false', key)
        if any(matching(pattern, own) for pattern in started):
            raise InputError(f"{source.file} holds it at a `start`, so a draw would not act; expected no `start`", key)


def _where(source: Source, values: Mapping[str, Floats]) -> str:
    """A model holds a drawn factor relative to its median."""
    words = []
    for key, own in values.items():
        scale = source.redrawn[key].median if key.endswith(".times") else 1.0
        words.append(f"{key} = {own[0] * scale:.4g}" if own.ndim == 1 else f"this draw of {key}")
    return f"at {', '.join(words)}"
