"""The regional assessments' data, as the tables that the files in sablefish_scenarios/ name."""

import shutil
from pathlib import Path

import pandas as pd

SCENARIOS = Path(__file__).with_name("sablefish_scenarios")
SHIPPED = Path(__file__).resolve().parents[2] / "scenarios" / "sablefish"


def write_scenarios(reference: Path, folder: Path) -> None:
    """Fill a folder with the shipped example, the scenarios that are compared with it, and their tables."""
    for source in (SHIPPED, SCENARIOS):
        shutil.copytree(source, folder, dirs_exist_ok=True)

    def by_year(name: str, series: str, values: str) -> pd.DataFrame:
        return pd.read_csv(reference / name).pivot(index="year", columns=series, values=values)

    catch = by_year("catch.csv", "fleet", "catch_t")
    before_it_began = catch.ffill().isna()
    catch.mask(before_it_began, 0.0).to_csv(folder / "catch.csv")
    by_year("discards.csv", "fleet", "value").to_csv(folder / "discards.csv")
    by_year("discards.csv", "fleet", "se").to_csv(folder / "discard_sd.csv")
    by_year("indices.csv", "index", "value").to_csv(folder / "regional_indices.csv")
    by_year("indices.csv", "index", "log_sd").to_csv(folder / "regional_index_sd.csv")
    for gear, rows in pd.read_csv(reference / "assessment_selectivity.csv").groupby("fleet"):
        rows[["sex", "age", "selectivity"]].to_csv(folder / f"{gear}.selectivity.csv", index=False)

    lengths = pd.read_csv(reference / "length_comps.csv")
    lengths["length"] = lengths["length_cm"] // 2 * 2  # Alaska labels its bins by their middles
    _write_samples(lengths, "length", folder)
    ages = pd.read_csv(reference / "age_comps.csv")
    unused = (ages["fleet"] == "BC_TRAP") & (ages["age"] > 25)  # by British Columbia's own model
    ages["proportion"] = ages["proportion"].mask(unused)
    _write_samples(ages, "age", folder)


def _write_samples(table: pd.DataFrame, axis: str, folder: Path) -> None:
    """GEAR.ages.csv; or GEAR.ages.F.csv and GEAR.ages.M.csv, where each sex sums to 1 and so shows no sex ratio."""
    for (region, gear), rows in table.groupby(["region", "fleet"]):
        name = f"{gear}.{axis}s"
        if region == "WC":
            rows[["year", "sex", axis, "proportion"]].to_csv(folder / f"{name}.csv", index=False)
            rows.groupby("year")["n_input"].first().to_csv(folder / f"{name}.sizes.csv")
            continue
        for sex, own in rows.groupby("sex"):
            suffix = "" if sex == "U" else f".{sex}"
            own[["year", axis, "proportion"]].to_csv(folder / f"{name}{suffix}.csv", index=False)
