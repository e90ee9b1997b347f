"""What a year's assessments said of the stock, as the cube stores it."""

from collections.abc import Sequence

import numpy as np

from mse.base.types import Floats
from mse.estimation.interface import FitStatus
from mse.management.advice import Region


def estimates(
    regions: Sequence[Region], catch: Floats, shape: tuple[int, ...], earlier: Sequence[Region] = ()
) -> dict[str, np.ndarray]:
    """Variables of the cube, of this `shape`: (replicate, region).

    SSB is that after the `catch` (replicate, fleet) that was taken, like the true SSB, whichever SSB the rule read. A
    pooled assessment's estimates are split as its advice is. A fit that failed `earlier` in the year still counts as
    failed.
    """
    ssb = np.full(shape, np.nan)
    biomass = np.full(shape, np.nan)
    fit_status = np.full(shape, FitStatus.NOT_FITTED, np.int8)
    if earlier:
        ssb, biomass, fit_status = estimates(earlier, catch, shape).values()
    for i, region in enumerate(regions):
        view = region.view
        if view.outlook is None:
            continue
        is_pooled = view.status.shape[1] < len(regions)
        column = 0 if is_pooled else i
        status = view.status[:, column]
        if view.years_since_assessment == 0:
            fit_status[:, i] = np.maximum(status, fit_status[:, i])
        share = np.where(status <= FitStatus.CONVERGED, region.share[:, 0] if is_pooled else 1.0, np.nan)
        with np.errstate(all="ignore"):  # a failed fit may hold anything
            ssb[:, i] = share * view.outlook.ssb_taking(catch)[:, column]
            biomass[:, i] = share * view.outlook.estimate("biomass")[:, column]
    return {"ssb_estimate": ssb, "biomass_estimate": biomass, "fit_status": fit_status}
