"""Why a reference point is missing, and what else a reader should know of it."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from mse.base.types import Floats
from mse.metrics.wording import listed
from mse.scenario.scenario import OperatingModel
from mse.simulation.refpoints.points import EVEN_RISK, LOW_RISK, Curve, error

_OFTEN_MISSING = 0.05
_OFTEN_CAPPED = 0.02
_DRIFT = 0.05
_RATES = ("f_msy", "f_msy_lower", "f_msy_upper", "f_p05", "f_p05_rule", "f_lim")


def of_points(points: Mapping[str, Floats], curve: Callable[..., Curve], why_no_higher: str) -> Iterator[str]:
    """`curve` gives a measure's, with or without the rule."""
    yields = curve("yield")
    if not yields.values[0].any():
        yield "there are no reference points, since no F gave any yield"
        return
    if np.isnan(points["f_msy"][0]):
        yield f"there is no f_msy: yield still rises at F = {yields.f[-1]:.3g}, {why_no_higher}"
    elif np.isnan(points["f_msy_lower"][0]):
        problem = "no simulated F gave 95% of the msy that was interpolated between them"
        yield f"f_msy and msy are rough, and have no range: {problem}. Add values near f_msy to `refpoints.f`"
    elif np.isnan(points["f_msy_upper"][0]):
        yield f"there is no f_msy_upper: yield is within 5% of its largest at F = {yields.f[-1]:.3g}, {why_no_higher}"
    for name, level in (("f_p05", LOW_RISK), ("f_p05_rule", LOW_RISK), ("f_lim", EVEN_RISK)):
        f, (risk, *_) = curve("risk", has_rule=name == "f_p05_rule")
        if risk[0] > level:
            yield f"{name} is out of reach: even without fishing, SSB is below the limit in {risk[0]:.1%} of years"
        elif np.isnan(points[name][0]):
            yield f"{name} is out of reach: the risk is only {risk[-1]:.1%} at F = {f[-1]:.3g}, {why_no_higher}"
    found = {name: points[name] for name in _RATES if np.isfinite(points[name][0])}
    for name, samples in found.items():
        if (share := np.isnan(samples).mean()) > _OFTEN_MISSING:
            yield f"{name} is not found in {share:.0%} of resamples, so its error is too small. Use more replicates"
    capped = [
        name for name, f in found.items() if curve("capped", has_rule=name == "f_p05_rule").at(f)[0] > _OFTEN_CAPPED
    ]
    if capped:
        yield f"at {', '.join(capped)}, a fleet's `f_max` often holds F below what was asked. Raise it"
    if "f_msy" in found:
        yield from _drift(curve("ssb").at(found["f_msy"]), curve("earlier_ssb").at(found["f_msy"]))


def _drift(counted: Floats, earlier: Floats) -> Iterator[str]:
    with np.errstate(all="ignore"):
        change = counted / earlier - 1
    if abs(change[0]) > _DRIFT + 2 * np.nan_to_num(error(change)):
        problem = f"at f_msy, SSB in the counted years is {change[0]:+.0%} from that in the years before them"
        yield f"the stock has not settled: {problem}. Raise `refpoints.years`, or end the trends under `future`"


def gathered(by_om: Mapping[str, Sequence[str]]) -> list[str]:
    """Each note once, with the operating models that it concerns, unless that is all of them."""
    found = []
    for note in dict.fromkeys(note for own in by_om.values() for note in own):
        oms = [om for om, own in by_om.items() if note in own]
        found.append(note if len(oms) == len(by_om) else f"{listed(oms)}: {note}")
    return found


def of_model(om: OperatingModel) -> Iterator[str]:
    future = om.future.section
    curve = future.recruitment.curve or om.system.model.recruitment.curve
    if curve in ("mean", "resample") and not future.recruitment.fit:
        problem = "recruitment does not fall with SSB, so FMSY is that of yield per recruit, and risks are too low"
        yield f"{problem}. See `future.recruitment.fit`"
    if future.selectivity.method == "walk" or future.selectivity_drift is not None:
        yield "selectivity wanders ever further over the long run. See `future.selectivity`"
