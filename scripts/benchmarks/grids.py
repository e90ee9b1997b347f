"""Importing a grid of 50 Stock Synthesis reports, with its check, and running it. Start-up is included."""

import tempfile
from pathlib import Path

from scripts.benchmarks.processes import command

REPORTS = Path(__file__).resolve().parents[3] / "shared" / "reference" / "ss3"
STOCKS = ("petrale_2023", "swordfish_indian")
COUNT = 50


def main() -> None:
    if not REPORTS.exists():
        print("skipped, as the reports are not here")
    for stock in STOCKS if REPORTS.exists() else ():
        with tempfile.TemporaryDirectory() as folder:
            _measure(stock, Path(folder))


def _measure(stock: str, folder: Path) -> None:
    """The models are copies of one. Nothing is shared between them, so each costs what another would."""
    sources = [folder / f"model{number}" for number in range(COUNT)]
    for source in sources:
        source.symlink_to(REPORTS / stock)
    command("import", "--report-only", sources[0], "-o", folder / "warm")
    imported = command("import", "--report-only", *sources, "-o", folder / "grid")
    ran = command("run", folder / "grid" / "mse.toml", "-o", folder / "cube.nc", "--replicates", 2, "--jobs", 1)
    print(f"{stock}, {COUNT} reports")
    print(f"  import: {imported.cpu_seconds:.0f} CPU s, {imported.peak_mb:.0f} MB; target 60 s and 1,000 MB")
    print(f"  run of 2 replicates and 4 procedures: {ran.cpu_seconds:.0f} CPU s, {ran.peak_mb:.0f} MB")
