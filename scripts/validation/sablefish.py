"""Sablefish on real data: each region alone beside its assessment, and what sets the scale of the spatial model."""

import math
import tempfile
import time
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import mse
from mse.assessment.restarts import estimates
from mse.estimation.catch_at_age.method import CatchAtAge
from mse.estimation.interface import Fit
from mse.observation.data import System
from scripts.validation.case import Case, Claim
from scripts.validation.sablefish_tables import write_scenarios

REFERENCE = Path(__file__).resolve().parents[3] / "shared" / "reference" / "sablefish"
REGIONS = {"AK": "alaska", "BC": "british_columbia", "WC": "west_coast"}
ALONE = {
    None: "Its own assessment's assumptions",
    "common_m": "The same, but M = 0.1",
    "papers_indices": "The same, but the indices of Kapur et al.",
}
VARIANTS = {
    "no_discards": "Without the discards",
    "no_bc_ages": "Without BC's ages",
    "estimated_m": "M estimated, by sex",
    "own_m": "Each region's own M",
    "closed": "That, and no movement",
    "own_indices": "That, and each region's own indices",
}
NEAR = 0.25
"""A mean ratio this close to 1 is near: the West Coast's assessment gives its own SSB a CV of 0.3."""
FIRST_INDEX_YEAR = 1980
SHOWN = (1970, 1980, 1990, 2000, 2010, 2018)
CATCHABILITY = "surveys.AK_VAST_W.catchability"
SIZES = (0.5, 0.7, 1, 1.5, 3)
"""Of the stock in western Alaska, as multiples of its estimate."""
COMPONENTS = {
    "AK indices": "AK_.*index",
    "AK ages": "AK_.*ages",
    "BC indices": "BC_.*index",
    "BC ages, females": "BC_.*[.]females[.]ages",
    "BC ages, males": "BC_.*[.]males[.]ages",
    "WC index": "WC_.*index",
    "WC ages": "WC_.*ages",
    "Discards": "discard",
    "Recruitment deviations": "recruitment.deviations",
    "Priors on R0": "priors",
    "Total": ".",
}
# The penalised objective is the sum of its components, as a profile needs.
JOINT = {"assessment.stock_size": "joint"}


class Result(NamedTuple):
    system: System
    fit: Fit
    ssb: pd.DataFrame
    """By year and region."""
    ratio: pd.DataFrame
    """To the regional assessments' SSB, in the years that they have."""
    seconds: float
    """Of CPU, from setting up to the end, with standard errors."""


def published_ssb(reference: Path) -> pd.DataFrame:
    return pd.read_csv(reference / "assessment_ssb.csv").pivot(index="year", columns="region", values="ssb_t")


def fitted(
    reference: Path,
    region: str | None = None,
    variant: str | None = None,
    changes: Mapping | None = None,
    start: Mapping[str, float] | None = None,
    fixed: Mapping[str, float] | None = None,
) -> Result:
    """One region alone, or else the spatial model."""
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "left out, since population.years")  # all share one table of catch
        write_scenarios(reference, Path(name))
        file = Path(name) / f"{REGIONS[region] if region else 'spatial'}.toml"
        assessment = mse.load(file, set=changes).assessment(variant)
    system, axes = assessment.system, assessment.system.model.axes
    started = time.process_time()
    method = CatchAtAge(system, assessment.settings)
    if start:
        free = method.starting_values(system.observed).keys() - (fixed or {}).keys()
        start = {name: value for name, value in start.items() if name in free}
    fit = method.fit(system.observed, start, fixed)
    seconds = time.process_time() - started
    ssb = pd.DataFrame(fit.series["region_ssb"], system.observed.years, [region] if region else list(axes.regions))
    ratio = (ssb / published_ssb(reference)[ssb.columns]).dropna(how="all")
    return Result(system, fit, ssb, ratio, seconds)


def _table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, [":--", *["--:"] * (len(header) - 1)], *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def _converged(result: Result) -> Result:
    if result.fit.status != 0:
        raise RuntimeError(f"a sablefish fit failed: {result.fit.status.name}")
    return result


def _alone_table(alone: Mapping[tuple[str, str | None], Result]) -> str:
    def cell(region: str, variant: str | None) -> str:
        ratio = alone[region, variant].ratio[region]
        return f"{ratio.mean():.2f} ({ratio.min():.2f} to {ratio.max():.2f})"

    rows = [[title, *(cell(region, variant) for region in REGIONS)] for variant, title in ALONE.items()]
    return _table(["SSB over the assessment's: mean (range)", *REGIONS], rows)


def _old_males() -> float:
    """The mean share of males in BC's two surveys that were read as 35 or older."""
    ages = pd.read_csv(REFERENCE / "age_comps.csv")
    return ages.query("fleet in ('BC_SS', 'BC_StRS') and sex == 'M' and age == 35")["proportion"].mean()


def _ssb_table(result: Result) -> str:
    published, rows = published_ssb(REFERENCE) / 1000, []
    errors = pd.DataFrame(result.fit.series["region_ssb_se"], result.ssb.index, result.ssb.columns) / 1000
    for region in REGIONS:
        ours = (f"{result.ssb[region][year] / 1000:.0f} ({errors[region][year]:.0f})" for year in SHOWN)
        rows.append([f"{region}, this model (SE)", *ours])
        rows.append([f"{region}, its assessment", *(f"{published[region][year]:.0f}" for year in SHOWN)])
    return _table(["Female SSB, kt", *SHOWN], rows)


def _recent(result: Result) -> pd.Series:
    return result.ratio.loc[FIRST_INDEX_YEAR:].mean()


def _variants_table(results: Mapping[str, Result]) -> str:
    rows = []
    for title, result in results.items():
        ratios = (*_recent(result), *result.ratio.loc[1970])
        rows.append([title, *(f"{ratio:.2f}" for ratio in ratios)])
    periods = [f"{region}, {period}" for period in (f"from {FIRST_INDEX_YEAR}", "1970") for region in REGIONS]
    return _table(["SSB over the assessment's", *periods], rows)


def _profile(base: Result) -> list[Result]:
    """Over an index's catchability: at a fixed R0, the deviations would restore the stock's size."""
    q, centre, found = base.fit.estimate.values[CATCHABILITY].item(), SIZES.index(1), {}
    for outwards in (SIZES[centre:], reversed(SIZES[:centre])):
        last = base
        for size in outwards:
            fixed = {CATCHABILITY: q / size}
            found[size] = last = _converged(fitted(REFERENCE, changes=JOINT, start=estimates(last.fit), fixed=fixed))
    return [found[size] for size in SIZES]


def _profile_table(results: Sequence[Result]) -> str:
    nll = pd.DataFrame([result.fit.nll for result in results])
    rows = []
    for component, pattern in COMPONENTS.items():
        own = nll.filter(regex=pattern).sum(axis=1)
        rows.append([component, *(f"{value:.0f}" for value in own - own.min())])
    for region in REGIONS:
        rows.append([f"*SSB ratio, {region}*", *(f"*{_recent(result)[region]:.2f}*" for result in results)])
    return _table(["Size in western Alaska, over its estimate", *SIZES], rows)


def _residuals_table(result: Result) -> str:
    rows = []
    for series in result.system.series:
        residuals = result.fit.residuals.of(series)
        if series.kind != "catch" and residuals is not None and np.isfinite(residuals).any():
            by_year = residuals[0].reshape(residuals.shape[1], -1)
            years = np.isfinite(by_year).any(axis=1).sum()
            rows.append([f"`{series.key}`", years, f"{np.sqrt(np.nanmean(by_year**2)):.2f}"])
    return _table(["Series", "Years", "RMS residual"], rows)


def _listed(names: tuple[str, ...]) -> str:
    return ", ".join(f"`{name}`" for name in names) or "none"


def case() -> Case | None:
    if not REFERENCE.exists():
        return None
    alone = {(region, own): _converged(fitted(REFERENCE, region, own)) for region in REGIONS for own in ALONE}
    spatial = _converged(fitted(REFERENCE))
    fit, start = spatial.fit, estimates(spatial.fit)
    base = _converged(fitted(REFERENCE, changes=JOINT, start=start))
    variants = {title: _converged(fitted(REFERENCE, None, own, JOINT, start)) for own, title in VARIANTS.items()}
    with_m = variants[VARIANTS["estimated_m"]].fit
    female_m, male_m = (estimates(with_m)[f"population.natural_mortality.{sex}"] for sex in ("female", "male"))
    cohort = max((name for name in start if "deviations" in name), key=start.__getitem__)
    page = f"""# Sablefish on real data

The spatial model of Kapur et al. has no published fit, so it is set beside the assessments of Alaska (AK), British
Columbia (BC) and the US West Coast (WC). **Its scale is driven by M.** One M of 0.1 suits Alaska, but cannot give the
old fish that are caught further south. The scenarios, with their sources, are in
`scripts/validation/sablefish_scenarios/`.

## Each region alone

Each has its assessment's data up to 2019, with that assessment's biology, selectivity and weights held. R0, recruits
and catchabilities are estimated. No scale is taken from the assessment.

{_alone_table(alone)}

Some data are left out: the years after 2019, Alaska's catch rates, BC's trawl ages, and the West Coast's ages at
length. BC publishes no sample sizes, so 50 for each sex is assumed, and its selectivity of 2018 serves for all years.

In BC's two surveys, {_old_males():.0%} of males are 35 or older. At M = 0.1, even an unfished stock has only
{math.exp(-0.1 * (35 - 4)):.1%} of its fish from age 4 at those ages. A fit then makes the stock so large that fishing
hardly marks it. The assessments of BC and the West Coast put M at 0.04 to 0.09.

## The spatial model

This is `scenarios/sablefish/assessment.toml` with annual catches, the assessments' samples of ages, and the discards
of five fleets, from which their lengths at retention are estimated. M is 0.1, every q is free, and each R0 has its
prior. It converges with {len(fit.names)} parameters, in {spatial.seconds:.0f} CPU seconds with standard errors.
On a bound: {_listed(fit.on_bound)}. Not identified: {_listed(fit.unidentified)}.

{_ssb_table(spatial)}

**The fit is not credible, and its standard errors are far too small.** It gets its old fish from one cohort before the
data, `{cohort}`, at {math.exp(start[cohort]):.0f} times the usual size. That cohort is the SSB of 1970 in the south.
Other starts may find other optima, close by in objective and in SSB.

### Profile

Each component's negative log-likelihood is given above its own lowest value. Ratios are means from {FIRST_INDEX_YEAR}.
Here and in the next table `stock_size` is `"joint"`.

{_profile_table(_profile(base))}

Alaska's ages want a small stock there. Most southern data want a large one and a small West Coast, probably because
migrants arrive old. The total is a shallow compromise, so the weights of the samples decide where it falls.

### What moves the scale

{_variants_table({"As above": base, **variants})}

Estimating M gives {female_m:.3f} for females and {male_m:.3f} for males, and lowers the objective by
{base.fit.objective - with_m.objective:.0f}. Movement sets the regions' shares: with it, BC stays large beside the West
Coast at any of these M. Without it, and with their own M and indices, the regions come within a factor of 1.5 of their
assessments from {FIRST_INDEX_YEAR}. Growth, maturity and recruitment are still those of Kapur et al. there.

### What is held, and why

- **Alaska has one selectivity for both sexes**, since its ages do not tell them apart. With two, one sex's curve runs
  to a knife edge, and there is an optimum for each way round.
- **No lengths are fitted**, as in Kapur et al. Their growth is given, and on the West Coast is slower than the
  assessment's. Selectivity would make up for it, and have the survey miss the young fish.
- **Domes are held** at the assessments' curves. The West Coast trawl's would run to flat.
- **Samples are multinomial**, with the assessments' weights. Most input sizes are below the effective ones, so a
  Dirichlet-multinomial's `theta` would run to its bound.

### Residuals

They are standardised, so a series that fits as well as its stated error has an RMS near 1. BC's discards have an
assumed CV of 0.5.

{_residuals_table(spatial)}
"""
    own = pd.Series({region: alone[region, None].ratio[region].mean() for region in REGIONS})
    recent = _recent(spatial)
    claims = [
        Claim(
            "Each sablefish region alone comes near its assessment",
            "Three regional assessments",
            f"SSB is {own.min():.2f} to {own.max():.2f} times theirs",
            bool(((own - 1).abs() < NEAR).all()),
        ),
        Claim(
            "The spatial sablefish model, with one M",
            "The same",
            f"SSB is {recent.min():.1f} to {recent.max():.1f} times theirs from {FIRST_INDEX_YEAR}, "
            f"and up to {spatial.ratio.loc[1970].max():.0f} times in 1970",
            None,
        ),
    ]
    return Case(page, claims)
