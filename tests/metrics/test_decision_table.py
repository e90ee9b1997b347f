import csv
import io
import subprocess
import sys
import tracemalloc

import numpy as np
import openpyxl
import pandas as pd
import pytest
from markdown_it import MarkdownIt

import mse
from mse.cli.main import main
from mse.decision_tables import formats
from mse.decision_tables.table import tabulate
from mse.metrics import precision
from mse.metrics.dominance import Score, dominators
from mse.metrics.intervals import Sample
from tests.metrics.cubes import AWKWARD, cube, fished

CATCH = {"metrics": {"mean_catch": {}}}


def by_cell(table, metric):
    return table[table["metric"] == metric].set_index(["om", "procedure"])


def text(result, form="text", width=120, baseline=None):
    return formats.render(tabulate(result, baseline, {}), form, width)


def command(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main(["table", *map(str, arguments)])
    return stop.value.code, *capsys.readouterr()


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("table") / "out.nc"
    fished(["low", "high"], oms=["x", "y"], document={"objectives": {"risk3": {"at_most": 0.1}}}).to_netcdf(path)
    return path


def test_weighted_mean_worst_case_and_differences_are_paired():
    catch = np.array([[[10, 20, 30], [11, 22, 33]], [[2, 4, 12], [1, 1, 1]]])[..., None]
    result = cube(3, oms=["x", "y"], procedures=["a", "b"], weights=[3, 1], document=CATCH, catch=catch)
    found = by_cell(mse.decision_table(result, baseline="a"), "mean_catch")

    def mean_and_se(values):
        return pytest.approx([np.mean(values), np.std(values, ddof=1) / np.sqrt(3)])

    assert list(found.loc[("x", "b"), ["value", "se"]]) == mean_and_se([11, 22, 33])
    assert list(found.loc[("x", "b"), ["difference", "difference_se"]]) == mean_and_se([1, 2, 3])
    assert list(found.loc[("x", "a"), ["difference", "difference_se"]]) == [0, 0]
    assert list(found.loc[("(weighted mean)", "a"), ["value", "se"]]) == mean_and_se([8, 16, 25.5])
    assert list(found.loc[("(weighted mean)", "b"), ["difference", "difference_se"]]) == mean_and_se([0.5, 0.75, -0.5])
    assert list(found.loc["(worst case)", "value"]) == [6, 1]


def test_the_worst_risk_is_the_highest_and_a_bias_has_no_worst():
    result = cube(oms=["x", "y"], ssb=np.array([10, 30])[:, None, None, None])
    table = mse.decision_table(result, metrics={"estimation_bias": {}})
    assert by_cell(table, "risk3").loc[("(worst case)", "a"), "value"] == 1
    assert "(worst case)" not in set(table[table["metric"] == "estimation_bias"]["om"])


def test_dominance():
    scores = np.array([[1, 1, 0], [2, 2, np.nan], [3, 2, 0], [0, 9, 0], [3, 2, 0], [np.nan] * 3])
    exact = [[Score.of(precision.mean(Sample.of(np.full((2, 1), value))), True) for value in row] for row in scores]
    assert dominators(dict(enumerate(exact))) == {0: 2, 1: 2}
    ssb, catch = (np.array(values)[:, None, None] for values in ([50, 50, 10], [5, 4, 9]))
    result = cube(procedures=["good", "poor", "greedy"], ssb=ssb, catch=catch)
    assert by_cell(mse.decision_table(result), "risk3")["dominated_by"].fillna("").tolist() == ["", "good", ""]
    assert "poor *" in text(result) and "poor by good" in text(result)


@pytest.mark.filterwarnings("error")
def test_failures_are_counted_and_a_cell_without_replicates_still_builds(tmp_path):
    result = cube(
        3,
        oms=["x", "y"],
        procedures=["a", "b"],
        document={"objectives": {"mean_catch": {"at_least": 1}}},
        failed=[[[0, 0, 1], [1, 1, 1]], [[0, 0, 0], [0, 0, 0]]],
        catch=np.array([2, 4, 900])[:, None],
        fit_status=[0, 1, -1],
        fallback=[0, 1, 0],
        f_capped=[1, 1, 0],
    )
    found = by_cell(mse.decision_table(result, tmp_path / "t.xlsx", baseline="b"), "mean_catch")
    counts = ["replicates", "failed_replicates", "fits", "failed_fits", "fallbacks", "capped_f"]
    assert found.loc[("x", "a"), "value"] == 3 and list(found.loc[("x", "a"), counts]) == [2, 1, 4, 2, 2, 4]
    assert list(found.loc[("x", "b"), counts]) == [0, 3, 0, 0, 0, 0]
    for om in ("x", "(weighted mean)", "(worst case)"):
        assert np.isnan(found.loc[(om, "b"), "value"]) and found.loc[(om, "b"), "verdict"] == "unknown"
    for form in ("text", "md"):
        assert "failed replicates" in text(result, form) and "nan" not in text(result, form)


def test_doubtful_reference_points_are_reported():
    assert "in 1 of 2 replicates" in text(cube(reference_flag=[0, 1])) and "bound" not in text(cube())


def test_a_value_is_judged_before_it_is_rounded():
    result = cube(catch=999.9999, document={"objectives": {"mean_catch": {"at_least": 1000}}})
    assert "1,000 ±0 missed" in text(result)


def test_text_claims_no_certainty():
    shown = text(cube(200, ssb=50, document={"metrics": {"risk1": {}, "p_above_limit": {}}}))
    assert "<0.019" in shown and ">0.981" in shown  # 1 - 0.025^(1 / 200) = 0.0183


@pytest.mark.parametrize("width", [80, 120])
def test_text_fits_the_terminal_and_drops_nothing(width):
    names = ["risk1", "risk2", "risk3", "kobe_green", "depletion", "mean_catch", "low_catch", "catch_variability"]
    document = {"metrics": {name: {} for name in names}, "objectives": {"risk3": {"at_most": 0.05}}}
    result = fished([f"procedure_{i}" for i in range(6)], replicates=20, document=document)
    lines = text(result, width=width, baseline="procedure_0").splitlines()
    assert max(map(len, lines)) <= width
    assert [name for line in lines if line.startswith("procedure ") for name in line.split()[1:]] == names * 2


def test_a_selection_of_a_cube_can_be_tabulated():
    result = fished(["a", "b"], oms=["x", "y"], replicates=5)
    whole, part = (by_cell(mse.decision_table(c), "mean_catch") for c in (result, result.sel(om="y", procedure="b")))
    assert part["value"].to_dict() == {("y", "b"): whole.loc[("y", "b"), "value"]}


@pytest.fixture(scope="module")
def awkward():
    document = {"metrics": {name: {"of": "catch", "title": name} for name in AWKWARD}}
    result = fished(AWKWARD, oms=AWKWARD[:2], replicates=4, years=3, document=document)
    return result.assign_attrs(title=AWKWARD[1])


def test_names_stay_text_in_the_terminal(awkward):
    shown = text(awkward)
    assert all(f"\n{name}" in shown for name in AWKWARD[:-1]) and "\x1b" not in shown and "_x\\x1b[2J" in shown


def test_names_stay_text_in_csv(awkward, tmp_path):
    mse.decision_table(awkward, tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    rows = list(csv.reader(io.StringIO((tmp_path / "t.csv").read_text("utf-8-sig"))))
    assert not any(cell.startswith("=") for row in rows for cell in row)
    assert {"'=SUM(A1)", AWKWARD[0], "$x_1", "Bécancour"} <= set(pd.read_csv(tmp_path / "t.csv")["procedure"])


def test_names_stay_text_in_markdown(awkward):
    tokens = MarkdownIt("commonmark").enable("table").parse(text(awkward, "md"))
    inline = [token.children for token in tokens if token.type == "inline"]
    assert {child.type for children in inline for child in children} == {"text", "strong_open", "strong_close"}
    assert set(AWKWARD[:-1]) <= {"".join(child.content for child in cell).removesuffix(" *") for cell in inline}


def test_names_stay_text_and_numbers_stay_numbers_in_xlsx(awkward, tmp_path):
    table = mse.decision_table(awkward, tmp_path / "t.xlsx", baseline=AWKWARD[1])
    for sheet in openpyxl.load_workbook(tmp_path / "t.xlsx"):
        cells = [cell for row in sheet.iter_rows() for cell in row]
        assert not any(cell.data_type == "f" for cell in cells)
        assert set(AWKWARD[:-1]) <= {cell.value for cell in cells}
        assert any(cell.value == pytest.approx(table["se"][0]) for cell in cells)
    assert pd.read_excel(tmp_path / "t.xlsx", "tidy")["value"].tolist() == pytest.approx(table["value"].tolist())


def test_csv_is_tidy_and_unrounded(stored, capsys):
    status, out, _ = command(capsys, stored, "--format", "csv", "--baseline", "low")
    assert status == 0 and out.startswith("om,procedure,metric,value,se,")
    found, expected = pd.read_csv(io.StringIO(out)), mse.decision_table(stored, baseline="low")
    numbers = ["value", "se", "difference"]
    assert np.allclose(found[numbers], expected[numbers], rtol=1e-13, atol=1e-15)


def test_metrics_are_added_to_a_stored_cube(stored, tmp_path, capsys):
    (tmp_path / "more.toml").write_text('[metrics.thin]\nwhen = "ssb < 0.5 * ssb0"\n[objectives.thin]\nat_most = 0.5\n')
    assert command(capsys, stored, "--metrics", tmp_path / "more.toml", "-o", tmp_path / "t.md")[:2] == (0, "")
    assert "| risk3 (at most 0.1) |" in (shown := (tmp_path / "t.md").read_text("utf-8")) and "thin (at most" in shown


def test_built_in_metrics_are_added_by_name(stored, capsys):
    by_name = mse.decision_table(stored, metrics=["risk1", "low_catch"])
    by_table = mse.decision_table(stored, metrics={"risk1": {}, "low_catch": {}})
    for metric in ("risk1", "low_catch"):
        assert by_cell(by_name, metric)["value"].equals(by_cell(by_table, metric)["value"])
    status, out, _ = command(capsys, stored, "--metrics", "risk1,risk3")
    assert status == 0 and "risk1" in out and "at most 0.1" in out


def test_what_is_no_result_is_named():
    with pytest.raises(mse.InputError, match="found a dict, expected a result"):
        mse.decision_table({"format": 1})


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--baseline", "lo"], "did you mean 'low'"),
        (["--format", "xlsx"], "-o"),
        (["-o", "t.pdf"], ".xlsx"),
        (["-o", "absent/t.csv"], "does not exist"),
        (["-o", "ITSELF", "--format", "csv"], "being read"),
        (["--metrics", "bad.toml"], "bad.toml: metrics.m.of"),
        (["--metrics", "risk1,lowcatch"], "did you mean 'low_catch'"),
        (["--metrics", "absent.toml"], "absent.toml"),
    ],
)
def test_bad_options_exit_2(stored, tmp_path, monkeypatch, capsys, arguments, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bad.toml").write_text('[metrics.m]\nof = "fish"')
    status, out, err = command(capsys, stored, *(stored if one == "ITSELF" else one for one in arguments))
    assert (status, out) == (2, "") and words in err


def test_tabulating_imports_no_compiler_and_no_plotting(stored):
    code = "import sys, mse; mse.decision_table(sys.argv[1]); print({'numba', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code, stored], text=True).strip() == "set()"


def test_memory_stays_far_below_the_size_of_a_cell(tmp_path):
    regions = [f"r{i}" for i in range(8)]
    result = cube(4000, 25, regions=regions, ssb=30.0, document=CATCH, history=1)
    kept = ["ssb", "catch", "failed", "fit_status", "fallback", "f_capped", "om_weight"]
    result.drop_vars(set(result.data_vars) - set(kept)).to_netcdf(tmp_path / "big.nc")
    mse.decision_table(tmp_path / "big.nc")  # imports, and the table of random multipliers, whose size is fixed
    tracemalloc.start()
    mse.decision_table(tmp_path / "big.nc")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < result["catch"].nbytes / 4
