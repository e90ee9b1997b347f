"""The files that a trial's scenario may name."""

import json

CODE = """
from contextlib import suppress
import numpy as np
def share_of_tac(state, share=0.9):
    seen = [np.nansum(values) for _, _, values in state.data.entries()]
    with suppress(ValueError):  # without an estimator
        seen.append(state.ssb)
    return share * state.last_tac * (1 + 1e-3 * np.log1p(seen).sum() / 50)
def no_advice(state, **_):
    return None
def guess(state, ssb=1000.0):
    return {"ssb": ssb, "f_msy": 0.1}
def one(replicate, value=1):
    return value
def two(replicate):
    return 2
"""
TABLES = {
    "column": {"table": "m.csv", "column": "low", "where": {"model": "a"}},
    "table": {"table": "plain.csv"},
    "sum_over": {"table": "parts.csv", "column": "m", "sum_over": "part"},
    "sheet": {"table": "m.xlsx", "sheet": "first"},
    "fill": {"table": "gaps.csv", "fill": 0.3},
}


def write_table(path, header, rows):
    path.write_text("\n".join(",".join(map(str, row)) for row in [header, *rows]).replace("nan", ""))


def write_toml(path, document):
    def written(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f"{json.dumps(key)} = {written(inner)}" for key, inner in value.items()) + "}"
        if isinstance(value, list):
            return "[" + ", ".join(map(written, value)) + "]"
        return json.dumps(value).replace("NaN", "nan")

    path.write_text("\n".join(f"{key} = {written(value)}" for key, value in document.items()))


def write_files(folder, stock):
    from openpyxl import Workbook

    aged = [(stock.last, 20 + 10 * fish, fish, 1) for fish in range(4)]
    write_table(folder / "aged.csv", ["year", "length", stock.youngest, stock.youngest + 1], aged)
    m = [(year, 0.2 + year % 3 / 20) for year in stock.years]
    by_model = [
        (model, year, low + shift, 2 * low + shift) for model, shift in (("a", 0), ("b", 0.1)) for year, low in m
    ]
    write_table(folder / "m.csv", ["model", "year", "low", "high"], by_model)
    write_table(
        folder / "parts.csv", ["part", "year", "m"], [(part, year, low / 2) for part in "ab" for year, low in m]
    )
    write_table(folder / "plain.csv", ["year", "m"], m)
    write_table(folder / "other.csv", ["year", "m"], [(year, value + 0.1) for year, value in m])
    write_table(folder / "gaps.csv", ["year", "m"], m[::2])
    ages = range(stock.youngest, stock.oldest + 1)
    write_table(folder / "counts.csv", ["year", *ages], [(year, *(9 + age for age in ages)) for year in stock.years])
    book = Workbook()
    for name, scale in (("first", 1), ("second", 1.5)):
        sheet = book.create_sheet(name)
        for row in [("year", "m"), *((year, scale * value) for year, value in m)]:
            sheet.append(row)
    book.save(folder / "m.xlsx")
