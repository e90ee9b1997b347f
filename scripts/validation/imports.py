"""Imported assessments beside their own programs' stored results."""

import tempfile
import warnings
from pathlib import Path

import numpy as np

import mse
from mse.importers import convert
from mse.importers.ss3_model import Ss3
from mse.importers.ss3_report import Report
from scripts.validation.case import Case, Claim

SAMPLES = Path(__file__).resolve().parents[3] / "shared" / "reference" / "formats"

ASAP_TEXT = """\
Data, selectivity blocks, fixed values, bounds, CVs and sample sizes are ASAP's. The haddock fits differ in the timing
of the surveys. ASAP's source puts a survey at (month - 1) / 12 of the year, and so does the import: {stated}.
But the stored run's predicted ages follow from its own numbers, mortality and selectivity only at times of
{implied}, which is that formula applied twice. The second haddock fit moves our surveys to the nearest
possible time, 1 January. No ASAP result comes with the flounder file."""

SS3_TEXT = """\
The operating model starts from the report's numbers and is driven by its F and recruitment deviations. Reference points
are ours / the report's, in tonnes. MSY is landings on both sides. The skate's report also gives a larger MSY that
includes dead discards."""


def table(header, rows):
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in [header, ["---"] * len(header), *rows])


def imported(source, root):
    folder = Path(tempfile.mkdtemp(dir=root))
    convert.save(convert.convert(SAMPLES / source).files(), folder)
    return folder


def beside(fits, program):
    """Our SSB and theirs in every tenth year and the last, and a summary over all years."""
    rows, summary = [], []
    for name, (fit, theirs) in fits.items():
        ours, se, years = fit.ssb.values, fit.ssb_se.values, fit.year.values
        if theirs is None:
            summary.append([name, fit.attrs["status"], "no stored result", "", ""])
            rows += [[name, years[t], f"{ours[t]:,.0f} ± {se[t]:,.0f}", "", ""] for t in (0, -1)]
            continue
        gaps = np.abs(ours / theirs - 1)
        within = np.abs(np.log(ours / theirs)) < 1.96 * se / ours
        largest = f"{gaps.max():.1%} ({years[gaps.argmax()]})"
        summary.append(
            [name, fit.attrs["status"], f"{np.median(gaps):.1%}", largest, f"{within.sum()} of {len(years)}"]
        )
        for t in sorted({0, *np.flatnonzero(years % 10 == 0), len(years) - 1}):
            rows.append(
                [name, years[t], f"{ours[t]:,.0f} ± {se[t]:,.0f}", f"{theirs[t]:,.0f}", f"{ours[t] / theirs[t]:.2f}"]
            )
    header = ["Stock", "Fit", "Median difference in SSB", "Largest", f"Years with {program} in our 95% interval"]
    return (
        table(header, summary)
        + "\n\n"
        + table(["Stock", "Year", "Our SSB ± s.e. (t)", f"{program} (t)", "Ratio"], rows)
    )


def largest_gap(fit, theirs):
    return float(np.abs(fit.ssb.values / theirs - 1).max())


def block(lines, heading, count, skip=0):
    start = next(i for i, line in enumerate(lines) if line.startswith(heading)) + 1 + skip
    return [line.split() for line in lines[start : start + count]]


def implied_times(lines, system):
    """For each survey, the time of year that best explains ASAP's own predicted proportions at age."""
    years, surveys = len(system.observed.years), len(system.model.surveys)
    numbers, f = (np.array(block(lines, heading, years), float) for heading in ("Population Numbers", "Total F"))
    z = f + system.model.evaluate(system.model.biology.natural_mortality)[0, :, 0, 0]
    selectivity = np.array(block(lines, "Index Selectivity at Age", surveys), float)
    rows = block(lines, "Index proportions at age", surveys * (2 * years + 1))
    predicted = np.array([row[4:] for row in rows if row[2:3] == ["Pred"]], float).reshape(surveys, years, -1)
    times = np.arange(-0.5, 1, 0.001)
    expected = numbers * np.exp(-times[:, None, None, None] * z) * selectivity[:, None]
    errors = np.abs(expected / expected.sum(axis=-1, keepdims=True) - predicted) * (predicted > 0)
    return times[errors.max(axis=(2, 3)).argmin(axis=0)]


def asap(root):
    haddock = imported("asap3/gb_haddock/BASE_3.DAT", root) / "assessment.toml"
    system = mse.load(haddock).assessment().system
    lines = (SAMPLES / "asap3/gb_haddock/BASE_3.REP").read_text().splitlines()
    stored = np.array([float(row[1]) for row in block(lines, "Spawning Stock, Obs", len(system.observed.years), 1)])
    in_january = mse.load(haddock, set={f"surveys.{survey.name}.time": 0.0 for survey in system.model.surveys})
    fits = {
        "Georges Bank haddock": (mse.fit(haddock), stored),
        "Haddock, surveys on 1 January": (mse.fit(in_january), stored),
        "Summer flounder": (mse.fit(imported("asap3/summer_flounder", root) / "assessment.toml"), None),
    }
    stated = ", ".join(f"{survey.time:.3f}" for survey in system.model.surveys)
    implied = ", ".join(f"{time:.3f}" for time in implied_times(lines, system))
    as_stated, as_run = (largest_gap(*pair) for pair in list(fits.values())[:2])
    figure = f"SSB within {as_stated:.0%}; {as_run:.1%} at its actual survey times"
    text = f"## ASAP3 files and ASAP\n\n{ASAP_TEXT.format(stated=stated, implied=implied)}\n\n{beside(fits, 'ASAP')}"
    return text, Claim("An imported ASAP model", "ASAP, haddock", figure, as_stated < 0.02)


def stock_synthesis(root):
    rows, gap = [], 0.0
    for name, source in (
        ("Example model", "ss3/simple_small/Report.sso"),
        ("Big skate", "ss3/big_skate_2019/Report.sso.gz"),
    ):
        report = Ss3(Report(SAMPLES / source))
        scenario = mse.load(imported(source, root) / "mse.toml", set={"run.future_years": 1})
        cube = mse.run(scenario, None, replicates=1, progress=False).isel(om=0, replicate=0)
        landings = np.array([report.total("retain(B)", fishery.gear) for fishery in report.fisheries]).T
        ssb_gap = np.abs(cube.history_ssb.values[:, 0] / report.ssb - 1).max()
        catch_gap = np.abs(cube.history_catch.values[landings > 0] / landings[landings > 0] - 1).max()
        gap = max(gap, ssb_gap, catch_gap)
        pairs = (("ssb0", "SSB_unfished"), ("msy", "Ret_Catch_MSY"), ("ssb_msy", "SSB_MSY"))
        points = [f"{cube[ours].item():,.1f} / {report.derived(theirs):,.1f}" for ours, theirs in pairs]
        rows.append([name, f"{ssb_gap:.4%}", f"{catch_gap:.4%}", *points])
    header = ["Model", "Largest difference in SSB", "In a fleet's landings", "Unfished SSB", "MSY", "SSB at MSY"]
    figure = f"SSB and catch within {gap:.4%}"
    claim = Claim("Imported Stock Synthesis models", "Two reports", figure, bool(gap < 0.005))
    return f"## Stock Synthesis reports\n\n{SS3_TEXT}\n\n{table(header, rows)}", claim


def case() -> Case | None:
    if not SAMPLES.exists():
        return None
    with tempfile.TemporaryDirectory() as root, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # Slips in the sources.
        parts, claims = zip(asap(root), stock_synthesis(root), strict=True)
    opening = (
        "# Imported assessments\n\nEach stock is imported with `mse import` and then fitted or run with no edit. The "
        "files and stored results are test data from the public repositories of WHAM, r4ss and asar, not advice. "
        "Lowestoft files have [a page of their own](sam.md)."
    )
    return Case("\n\n".join([opening, *parts]), claims)
