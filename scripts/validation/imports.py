"""Every import beside its own program's stored results, as `mse import` checks it."""

import shutil
import tempfile
from pathlib import Path

import numpy as np

from mse.base.errors import InputError
from mse.importers import convert
from mse.importers.results import Results
from mse.simulation.import_check import Check, check_import
from mse.simulation.import_report import LABELS, largest_gap, warnings_of
from scripts.validation.case import Case, Claim

REFERENCE = Path(__file__).resolve().parents[3] / "shared" / "reference"
ASAP, SAM, SS3, R = "ASAP", "Lowestoft", "Stock Synthesis", "R objects"
SOURCES = {
    ASAP: {
        "American plaice": "imports/asap_plaice",
        "Atlantic herring": "imports/asap_herring",
        "Georges Bank haddock": "formats/asap3/gb_haddock/BASE_3.REP",
        "Pollock": "imports/asap_pollock",
        "Redfish": "imports/asap_redfish",
        "Summer flounder": "formats/asap3/summer_flounder",
        "Winter flounder": "imports/asap_winter_flounder",
    },
    SAM: {
        "Bluefin tuna": "sam/bluefin",
        "Greenland cod": "sam/greenland_cod",
        "Haddock": "sam/haddock",
        "Haddock, Beverton-Holt": "sam/haddock_beverton_holt",
        "Mackerel": "sam/mackerel_ssb_index",
        "North Sea cod": "sam/nscod",
        "North Sea cod, correlated": "sam/nscod_correlated",
        "North Sea cod, default": "sam/nscod_default",
        "North Sea cod, a later run": "imports/lowestoft_cod",
        "North Sea herring": "sam/nsher",
        "Saithe": "imports/lowestoft_saithe",
        "Yellowtail flounder": "imports/lowestoft_yellowtail",
    },
    SS3: {
        "Aleutian Islands cod": "imports/ss3_aleutian_cod",
        "Big skate": "ss3/big_skate",
        "Big skate, 2019": "formats/ss3/big_skate_2019",
        "Cod of SSMSE": "ss3/cod_ssmse",
        "Cod of SSMSE, not fitted": "ss3/cod_ssmse/not_fitted",
        "Example model": "ss3/simple_small",
        "Example model, another version": "formats/ss3/simple_small",
        "Flathead sole": "ss3/flathead_sole",
        "Indian Ocean albacore": "ss3/albacore_indian",
        "Indian Ocean swordfish": "ss3/swordfish_indian",
        "Petrale sole": "ss3/petrale_2023",
        "Petrale sole, weights at age": "ss3/petrale_wtatage",
        "Pope's approximation": "imports/ss3_pope",
        "Southern hake": "ss3/hake_southern",
        "Version 3.30.12": "imports/ss3_version_12",
        "Western Baltic cod": "ss3/cod_western_baltic",
    },
    R: {
        "Cod, a SAM fit": "r_objects/cod_sam_fit.rds",
        "Plaice": "r_objects/ple4.RData",
        "Plaice, with iterations": "r_objects/ple4om_stock.rds",
    },
}
"""By format and stock, paths under `REFERENCE`."""
COLUMNS = ("ssb", "recruits", "f", "catch", "ssb0", "msy", "ssb_msy")
TEXT = """\
# Imported assessments

Each stock is imported with `mse import`, which fits or runs it with no edit and [checks
it](../importing.md#the-check). A figure is our largest gap from the source's stored results, in any year and for
catch in any fleet. A blank means that the source has no such result, or none with our meaning. The last column is
the mean SSB of a long future without fishing, over `ssb0`, with its standard error. The files are test data from
public repositories, not advice.

{table}

The stored run of Georges Bank haddock was given its surveys' shares of the year where ASAP expects months, as its
report shows. The row is that run, imported from the report. The input file beside it has the true months, and its
SSB is up to {haddock:.0%} lower, of which `mse import` warns. [SAM's objectives and standard errors](sam.md) have a
page of their own. The rows of Stock Synthesis rest on the report alone;
[its refitted models](ss3.md) have a page too."""


def checked(source: Path) -> Check:
    """Some results, with their model.cfg, are stored apart from their source, in its folder `expected`."""
    stored = source / "expected"
    with tempfile.TemporaryDirectory() as root:
        if (stored / "model.cfg").exists():
            source = Path(shutil.copytree(source, Path(root) / "source", copy_function=shutil.copyfile))
            source.chmod(0o700)
            for name in ("model.cfg", "SAM_tab1.csv"):
                shutil.copyfile(stored / name, source / name)
        draft = convert.convert(source, report_only=True)
        results = draft.results
        if (stored / "ASAP.csv").exists():
            years, ssb, recruits, f, _ = np.loadtxt(stored / "ASAP.csv", delimiter=",", skiprows=1).T
            results = Results("ASAP", "ASAP.csv", years.astype(int).tolist(), ssb, recruits, f)
        convert.save(draft.files(), Path(root) / "import")
        (check,) = check_import(Path(root) / "import" / "mse.toml", results)
    return check


def _or_refused(source: Path) -> Check:
    try:
        return checked(source)
    except InputError:
        return Check("", None, failure="refused")


def _cells(check: Check) -> list[str]:
    if check.unfished is None:
        return ["refused" if check.failure == "refused" else "failed", *[""] * len(COLUMNS)]
    gaps = (largest_gap(check, name) for name in COLUMNS)
    return [*(f"{abs(x.gap):.2%}" if x else "" for x in gaps), f"{check.unfished.ratio:.2f} ({check.unfished.se:.2f})"]


def _claim(kind: str, checks: list[Check]) -> Claim:
    gaps = [abs(check.comparisons["ssb"].gap) for check in checks if "ssb" in check.comparisons]
    clean = sum(not warnings_of([check]) for check in checks)
    figure = f"{clean} without a warning"
    if gaps:
        figure += f"; SSB within {max(gaps):.2%} in the {len(gaps)} with results"
    return Claim(f"Imports: {kind}", f"{len(checks)} models", figure, clean == len(checks))


def case() -> Case | None:
    if not REFERENCE.exists():
        return None
    rows = [["Format", "Stock", *(LABELS[name] for name in COLUMNS), "Unfished future"], ["---"] * (len(COLUMNS) + 3)]
    claims = []
    for kind, paths in SOURCES.items():
        checks = {stock: _or_refused(REFERENCE / path) for stock, path in paths.items()}
        rows += [[kind, stock, *_cells(check)] for stock, check in checks.items()]
        claims.append(_claim(kind, list(checks.values())))
    table = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    haddock = checked(REFERENCE / "formats" / "asap3" / "gb_haddock").comparisons["ssb"].gap
    return Case(TEXT.format(table=table, haddock=-haddock), claims)
