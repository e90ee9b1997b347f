"""The spatial sablefish model, fitted to annual catches and real compositions, beside the regional assessments."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import mse
from mse.estimation.catch_at_age.method import CatchAtAge
from mse.estimation.interface import Fit
from mse.observation.data import System
from scripts.validation.case import Case, Claim

ROOT = Path(__file__).resolve().parents[2]
SCENARIO = ROOT / "scenarios" / "sablefish" / "assessment.toml"
REFERENCE = ROOT.parent / "shared" / "reference" / "sablefish"
YEARS, SHOWN = range(1960, 2020), (1970, 1980, 1990, 2000, 2010, 2018)
ASSUMED_SAMPLE_SIZE = 50
SAMPLES = {
    "fleets.AK_FIX.ages": "AK_FIX",
    "fleets.AK_FIX.lengths": "AK_FIX",
    "fleets.AK_TWL.lengths": "AK_TWL",
    "surveys.AK_LL.ages": "AK_LL_SURVEY",
    "fleets.BC_TRAP.ages": "BC_TRAP",
    "surveys.BC_VAST.ages": "BC_StRS",
    "fleets.WC_FIX.ages": "WC_FIX",
    "fleets.WC_TWL.ages": "WC_TWL",
    "surveys.WC_VAST.lengths": "WC_NWCBO",
}
"""The source of each series in the reference tables."""
CHANGES = {
    "assessment.start": "deviations",
    # Ages alone say little of selectivity at length, and the regional assessment publishes these curves.
    "assessment.parameters": {"*.BC_*.selectivity": {"estimate": False}},
    "surveys.AK_LL": {
        "areas": ["A1", "A2"],
        "index": {"weight": 0, "cv": 0.2},
        "selectivity": {"curve": "logistic", "at50": 3.8, "slope": 2.5},
    },
}


def _samples(rows: pd.DataFrame, kind: str, path: Path) -> dict:
    """One series' keys. Samples that sum to 1 for each sex say nothing of the sex ratio, so their sexes are pooled."""
    by_sex = rows.region.iloc[0] == "WC"
    # Alaska labels its 2 cm bins by their midpoints.
    bins = rows.age if kind == "ages" else (rows.length_cm // 2 * 2).rename("length")
    sexes = [rows.sex.map({"F": "female", "M": "male"})] if by_sex else []
    rows.groupby([rows.year, *sexes, bins]).proportion.sum().to_csv(path)
    sizes = path.with_suffix(".sizes.csv")
    rows.groupby("year").n_input.first().fillna(ASSUMED_SAMPLE_SIZE).to_csv(sizes)
    keys = {"observed": str(path), "sample_size": str(sizes), "by_sex": by_sex, "likelihood": "dirichlet_multinomial"}
    return keys | ({"plus_group": int(bins.max())} if kind == "ages" else {})


def real_data(reference: Path, folder: Path) -> dict:
    """Changes to the shipped scenario. They point to tables that this writes into `folder`."""
    catch = pd.read_csv(reference / "catch.csv").pivot(index="year", columns="fleet", values="catch_t").reindex(YEARS)
    catch.mask(catch.ffill().isna(), 0.0).to_csv(folder / "catch.csv")
    changes = {f"fleets.{name}.catch.observed": {"table": str(folder / "catch.csv"), "column": name} for name in catch}
    tables = {kind: pd.read_csv(reference / f"{kind[:-1]}_comps.csv") for kind in ("ages", "lengths")}
    for key, source in SAMPLES.items():
        table = tables[kind := key.rpartition(".")[2]]
        changes[key] = _samples(table[table.fleet == source], kind, folder / f"{key}.csv")
    return CHANGES | changes


def fitted(reference: Path) -> tuple[System, Fit, float]:
    """The system, its fit with standard errors, and the CPU seconds from setting up to the end."""
    with tempfile.TemporaryDirectory() as folder:
        assessment = mse.load(SCENARIO, set=real_data(reference, Path(folder))).assessment()
    start = time.process_time()
    fit = CatchAtAge(assessment.system, assessment.settings).fit(assessment.system.observed)
    return assessment.system, fit, time.process_time() - start


def _regional_ssb() -> pd.DataFrame:
    return pd.read_csv(REFERENCE / "assessment_ssb.csv").pivot(index="year", columns="region", values="ssb_t")


def _ssb(system: System, fit: Fit) -> list[str]:
    published = _regional_ssb()
    lines = [f"| Female SSB, kt | {' | '.join(map(str, SHOWN))} | Mean ratio | Correlation |", "|---" * 9 + "|"]
    for i, region in enumerate(system.model.axes.regions):
        ours, se = (pd.Series(fit.series[name][:, i] / 1000, YEARS) for name in ("region_ssb", "region_ssb_se"))
        theirs = published[region] / 1000
        cells = " | ".join(f"{ours[year]:.0f} ({se[year]:.0f})" for year in SHOWN)
        lines.append(
            f"| {region}, this model (SE) | {cells} | {(ours / theirs).mean():.2f} | {ours.corr(theirs):.2f} |"
        )
        lines.append(f"| {region}, its assessment | {' | '.join(f'{theirs[year]:.0f}' for year in SHOWN)} | | |")
    return lines


def _misfits(system: System, fit: Fit) -> list[str]:
    lines = ["| Series | Years | RMS residual | Misfit |", "|---|---|---|---|"]
    for series in system.series:
        if series.kind == "catch" or series.weight == 0:
            continue
        residuals = fit.residuals.of(series)[0]
        years = ~np.isnan(residuals.reshape(len(residuals), -1)).all(axis=1)
        if series.kind == "index":
            misfit = f"lag-1 correlation of residuals {pd.Series(residuals).autocorr():.2f}"
        else:
            theta = fit.estimate.values[f"{series.key}.theta"].item()
            sizes = system.model.by_year(series.sample_size)[0, years]
            misfit = f"a mean sample of {sizes.mean():.0f} counts as {((1 + theta * sizes) / (1 + theta)).mean():.0f}"
        lines.append(f"| `{series.key}` | {years.sum()} | {np.sqrt(np.nanmean(residuals**2)):.2f} | {misfit} |")
    return lines


def _listed(names: tuple[str, ...]) -> str:
    return ", ".join(f"`{name}`" for name in names) or "none"


def case() -> Case | None:
    title = "# Sablefish: the spatial model on real data\n"
    if not REFERENCE.exists():
        return None
    system, fit, seconds = fitted(REFERENCE)
    catch = np.array([system.observed.catch[name][0] for name in system.model.fleet_names]).T
    shortfall = np.nanmax(1 - fit.series["catch"][catch > 0] / catch[catch > 0])
    page = "\n".join(
        [
            title,
            "`scenarios/sablefish/assessment.toml`, with its priors on R0, is fitted to the published indices and",
            "the annual catches and compositions of the three regional assessments. This version of the model has no",
            "published fit, so there is nothing to match. Each regional assessment assumes a closed stock with",
            "its own M and maturity; they show magnitude and trend.\n",
            f"Status: {fit.status.name.lower().replace('_', ' ')}, with {len(fit.names)} parameters and a largest",
            f"gradient of {fit.max_gradient:.1e}, in {seconds:.0f} CPU seconds with standard errors. The largest",
            f"shortfall of a catch is {abs(shortfall):.1%}. On a bound: {_listed(fit.on_bound)}.",
            f"Not identified: {_listed(fit.unidentified)}.\n",
            *_ssb(system, fit),
            "\nA mean ratio far from 1 is a disagreement in scale. Every q is free, so scale rests on the priors and",
            "the given M and movement, and the standard errors leave out any error in those two.",
            "\nResiduals are standardised, so a series that fits as well as assumed has an RMS near 1.\n",
            *_misfits(system, fit),
            "\nAssumed here: growth, movement, M, steepness and retention as in the scenario; no bias correction",
            f"of recruitment; a sample size of {ASSUMED_SAMPLE_SIZE} in British Columbia; equal sexes in the",
            "Alaskan and British Columbian samples, which are published by sex; one selectivity for all years,",
            "held at the published curves in British Columbia; and that region's F of 2018 in 2019. Discards, and the",
            "samples of the other surveys, are not fitted.",
        ]
    )
    ratios = (pd.DataFrame(fit.series["region_ssb"], YEARS, list(system.model.axes.regions)) / _regional_ssb()).mean()
    figure = f"SSB is {ratios.min():.1f} to {ratios.max():.1f} times theirs"
    return Case(page, [Claim("Sablefish on real data", "Three regional assessments", figure, None)])
