"""The source program's own results, against which an import checks itself."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from mse.base.types import Floats


@dataclass(frozen=True)
class Results:
    """All in the imported scenario's units. Whatever the source does not give is left out, or NaN."""

    program: str
    """Such as "ASAP"."""
    file: str
    years: Sequence[int]
    ssb: Floats | None = None
    recruits: Floats | None = None
    f: Floats | None = None
    """Summed over fleets, and only where it means what our F does."""
    catch: Mapping[str, Floats] = field(default_factory=dict)
    """By our name of the fleet, in the measure of the TAC."""
    points: Mapping[str, float] = field(default_factory=dict)
    """Reference points by our names: `ssb0`, `msy`, `ssb_msy`, `f_msy`, `f_spr`, `ssb_spr`."""
    basis: str = ""
    """A sentence on what the reference points rest on."""
    basis_keys: Mapping[str, Any] = field(default_factory=dict)
    """Changes by dotted key that put the scenario's reference points on that basis, if they are not."""
    tolerance: float = 0.02
    """The largest relative gap in any year that goes without a warning."""
