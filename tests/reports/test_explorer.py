"""The explorer in Chromium. Whatever the reader chooses, its numbers must be those of `mse table` for that choice."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mse
from mse.cli.main import main
from mse.decision_tables.panels import show
from mse.decision_tables.table import tabulate
from mse.metrics.decision import MEAN, stored_scenario
from mse.metrics.settings import read_metrics
from mse.metrics.values import Column
from mse.reports.explorer.periods import finest_periods
from tests.metrics.cubes import AWKWARD, cube, fished
from tests.reports.browser import Reader, chromium

pytestmark = pytest.mark.filterwarnings("ignore:.*no (effect|value), since")

POOLED = {"over_oms": "pooled"}
KINDS = ["risk2", "kobe_green", "years_to_rebuild", "mean_catch", "low_catch", "catch_variability", "estimation_bias"]
METRICS = {
    **{name: {} for name in KINDS},
    "risk3": {"by_region": True, "years": "last 3"},
    "south": {"of": "catch", "region": "s", "over_years": "sum"},
    "worst_median": {"of": "ssb", "over_years": "lowest_year", "over_replicates": "median"},
    "all_years": {"of": "ssb_estimate", "over_years": "pooled"},
    "revenue": {"function": "economics.py:revenue", "units": "k$"},
    "pooled_risk3": {"base": "risk3", **POOLED},
    "pooled_low_catch": {"base": "low_catch", **POOLED},
    "pooled_tac": {"of": "tac", "over_replicates": "median", **POOLED},
    "pooled_worst_mean": {"of": "ssb", "over_years": "lowest_year", **POOLED},
    "pooled_worst_median": {"base": "worst_median", **POOLED},
}
LEVELS = {"growth": {"fast": 0.3, "slow": 0.7}, "regime": {"usual": 2, "poor": 1, "dire": 0}}
OMS = [f"{growth}_{regime}" for growth in LEVELS["growth"] for regime in LEVELS["regime"]]
PROCEDURES = ["closed", "quota", "light", "hard"]
PERIODS = [(2021, 2022), (2024, 2024)]


@pytest.fixture(scope="module")
def tab():
    with chromium() as browser:
        yield Reader(browser)


@pytest.fixture
def read(tab, tmp_path):
    """Opens a page, or makes one of a result. By the test's end it may not have complained, or asked for anything."""

    def opened(result, width=1366, **options):
        is_page = isinstance(result, Path) and result.suffix == ".html"
        return tab.load(result if is_page else mse.explore(result, tmp_path / "x.html", **options), width)

    tab.complaints.clear()
    yield opened
    assert tab.complaints == []


def a_grid(replicates=40, seed=1):
    """Two regions and two factors, with failures, gaps, ties, constant catches and a user's metric."""
    grid = {factor: {name: {"weight": weight} for name, weight in own.items()} for factor, own in LEVELS.items()}
    weights = [a * b for a in LEVELS["growth"].values() for b in LEVELS["regime"].values()]
    document = {"om_grid": grid, "metrics": METRICS}
    result = fished(
        PROCEDURES, OMS, ["n", "s"], replicates, 5, seed, weights=weights, document=document, ssb_limit=4000
    )
    random = np.random.default_rng(seed)
    result["catch"][:, 0] = 0
    result["catch"][:, 1] = np.minimum(result["catch"][:, 3], 900) * (1 + 1e-11 * random.random((replicates, 5, 2)))
    result["tac"][:] = result["catch"].values + 1e4 * (np.arange(6) > 2)[:, None, None, None, None]
    result["tac"][:3, 2] = np.round(result["tac"][:3, 2], -2)
    result["ssb_estimate"][:, :, :, 1::2] = np.nan
    result["ssb_estimate"][:, 0] = np.nan
    result["ssb_estimate"][1, 2, 5, 2] = np.nan
    result["failed"][1, 3, :2] = result["failed"][3, 1, 7] = 1
    result["metric_revenue"] = 1e9 * (result["catch"].sum("fleet") - 1500)
    return result


def near_the_values(result, random):
    """An objective for each metric, where the verdicts are hardest to get right."""
    table = mse.decision_table(result.sel(procedure=["quota", "light"]))
    table = table[(table["om"] == MEAN) & table["metric"].isin(METRICS)].dropna(subset="value")
    objectives = {}
    for row in table.sample(frac=1, random_state=1).drop_duplicates("metric").itertuples():
        target = float(f"{row.value + 2 * row.se * random.normal():.3g}")
        target = float(np.clip(target, 0, 1)) if 0 <= row.value <= 1 else target
        objectives[row.metric] = {random.choice(["at_most", "at_least"]): target}
    return objectives


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    result = a_grid()
    objectives = near_the_values(result, np.random.default_rng(2))
    page = mse.explore(result, tmp_path_factory.mktemp("grid") / "grid.html", objectives=objectives, years=PERIODS)
    return result, objectives, page


def printed(entries, metric, way):
    """An error such as 0.0125 rounds up or down by its last bit, so it is nudged one way."""
    nudged = [entry._replace(se=entry.se * (1 + way * 1e-6)) for entry in entries]
    return [cell[:3] for cell in show(nudged, metric.is_probability)]


def assert_equals_table(reader, result, objectives=None, period=None, region=None, titles=None):
    """`result` holds just the chosen models and procedures, with the chosen weights. Gives the verdicts found."""
    settings = read_metrics(stored_scenario(result)["document"], {"objectives": objectives}).in_region(region)
    metrics = {name: metric for name, metric in settings.metrics.items() if name not in settings.implied}
    tables = {name: one.model_dump(exclude_defaults=True, exclude={"base"}) for name, one in metrics.items()}
    tables = {name: table | ({"years": list(period)} if period else {}) for name, table in tables.items()}
    decision = tabulate(result, None, {"metrics": tables, "objectives": objectives})

    saved, keys = reader.csv(), ["om", "procedure", "metric", "region"]
    assert set(saved["om"]) == {decision.overall, *decision.weights} and set(saved["metric"]) == set(metrics)
    found = saved.fillna({"region": ""}).set_index(keys)
    expected = pd.DataFrame(decision.rows()).astype({"region": object, "verdict": object})
    expected = expected.fillna({"region": ""}).set_index(keys)
    expected = expected.loc[found.index]
    assert found["verdict"].fillna("").to_dict() == expected["verdict"].fillna("").to_dict()
    assert found["replicates"].to_dict() == expected["replicates"].to_dict()
    size = expected["value"].abs().groupby("metric").transform("max").fillna(0)
    for name, share_of_error in (("value", 0), ("se", 1e-6), ("lower", 1e-4), ("upper", 1e-4)):
        within = 1e-13 * size + share_of_error * expected["se"].fillna(0) + 1e-11 * (name in ("lower", "upper"))
        differs = ~np.isclose(found[name], expected[name], rtol=0, atol=within, equal_nan=True)
        assert not differs.any(), pd.concat([found[name], expected[name]], axis=1)[differs]

    columns = [Column(name, where or None) for name, where in dict.fromkeys(key[2:] for key in found.index)]
    rows = [decision.entries[decision.overall, procedure] for procedure in decision.procedures]
    table = reader.table()
    assert list(table) == (titles or decision.procedures)
    for column, cells in zip(columns, zip(*table.values(), strict=True), strict=True):
        options = zip(
            *(printed([row[column] for row in rows], metrics[column.metric], way) for way in (-1, 1)), strict=True
        )
        assert all(cell in pair for cell, pair in zip(cells, options, strict=True)), (column, cells)
    return set(found["verdict"].dropna())


def choose_at_random(reader, result, objectives, random):
    """Makes a choice on the page, and gives the arguments of `assert_equals_table` that say the same."""
    reader.page.click("#reset")
    weights = {name: weight for own in LEVELS.values() for name, weight in own.items()}
    for name in random.choice(list(weights), 2, replace=False):
        weights[name] = random.choice([0.25, 1, 3.7])
        reader.weigh(name, weights[name])
    dropped = random.choice([*weights, None])
    if dropped:
        reader.tick("oms", dropped, False)
    oms = [om for om in OMS if dropped not in om.split("_")]
    reader.tick("oms", oms.pop(random.integers(len(oms))), False)
    procedures = list(PROCEDURES)
    reader.tick("procedures", procedures.pop(random.integers(len(procedures))), False)
    period, region = [None, *PERIODS][random.integers(3)], random.choice([None, "n", "s"])
    reader.years(period)
    reader.page.select_option("#region", label=region or "Whole stock")
    target = round(random.uniform(0, 0.5), 2)
    reader.bound("risk3", target)
    chosen = result.sel(om=oms, procedure=procedures)
    chosen["om_weight"] = "om", [weights[om.split("_")[0]] * weights[om.split("_")[1]] for om in oms]
    return chosen, objectives | {"risk3": dict.fromkeys(objectives["risk3"], target)}, period, region


def test_its_numbers_are_those_of_the_table_for_each_choice(read, grid):
    result, objectives, page = grid
    reader, random = read(page), np.random.default_rng(3)
    assert assert_equals_table(reader, result, objectives) == {"met", "missed", "too close", "unknown"}
    assert "2 under hard" in reader.page.inner_text("#decision-notes")
    reader.page.click("text=Choose them one by one")
    for _ in range(2):
        assert_equals_table(reader, *choose_at_random(reader, result, objectives, random))


@pytest.mark.validate
@pytest.mark.parametrize(("replicates", "choices"), [(8, 12), (16, 12), (80, 12), (1100, 3)])
def test_many_more_choices(read, replicates, choices):
    result, random = a_grid(replicates, replicates), np.random.default_rng(replicates)
    objectives = near_the_values(result, random)
    reader = read(result, objectives=objectives, years=PERIODS)
    reader.page.click("text=Choose them one by one")
    for _ in range(choices):
        assert_equals_table(reader, *choose_at_random(reader, result, objectives, random))


def test_one_model_alone_and_each_model_in_its_own_row(read, grid):
    result, objectives, page = grid
    reader = read(page)
    reader.open("models")
    reader.page.select_option("#model-metric", index=0)
    by_model = reader.table("by-model")
    reader.open("decision")
    for level in ("slow", "usual"):
        reader.tick("oms", level, False)
    assert_equals_table(reader, result.sel(om=["fast_poor", "fast_dire"]), objectives)
    assert by_model["fast_poor"] == [row[0] for row in reader.table().values()] and list(by_model) == OMS
    reader.tick("oms", "poor", False)
    assert_equals_table(reader, result.sel(om=["fast_dire"]), objectives)
    reader.tick("oms", "dire", False)
    assert reader.page.inner_text("#answer") == "Choose at least one operating model"


def test_a_cube_of_the_first_format(read):
    path = Path(__file__).parents[1] / "formats" / "1" / "cube.nc"
    reader = read(path)
    with xr.open_dataset(path) as result:
        assert_equals_table(reader, result)
        assert_equals_table(reader, result, period=choose_last_years(reader, result))
    for view in ("trade-offs", "status", "time", "about"):
        reader.open(view)


def choose_last_years(reader, result):
    period = tuple(result["year"].values[-2:].tolist())
    reader.years(period)
    return period


def test_a_run_from_the_command_line_shows_its_titles(read, scenarios, tmp_path, capsys):
    changes = {"run.future_years": 15, "oms.a": {"title": "As is"}, "oms.b": {"weight": 3, "recruitment": {"r0": 7e5}}}
    options = {"procedures": ["no_fishing", "constant_catch"], "replicates": 16, "jobs": 1, "progress": False}
    with mse.run(scenarios / "bottomfish" / "mse.toml", tmp_path / "out.nc", set=changes, **options) as result:
        with pytest.raises(SystemExit) as stop:
            main(["explore", str(tmp_path / "out.nc"), "--years", "44-45, 31"])
        assert stop.value.code == 0 and capsys.readouterr().out.strip() == str(tmp_path / "out-explore.html")
        reader, titles = read(tmp_path / "out-explore.html"), ["No fishing", "Fixed catch"]
        assert_equals_table(reader, result, titles=titles)
        assert "includes year 31, which no procedure can affect" in reader.page.inner_text("#decision-notes")
        assert_equals_table(reader, result, period=choose_last_years(reader, result), titles=titles)
    reader.open("about")
    assert all(words in reader.page.inner_text("#descriptions") for words in ("As is", "900 t every", "Average catch"))


@pytest.mark.parametrize(
    "result",
    [
        cube(oms=["x", "y"], failed=1),
        cube(1, 1, oms=["x", "y"], ssb=0),
        cube(3, 2, ssb=30, history=1, ssb_msy=np.nan).isel(om=0, procedure=0),
    ],
)
def test_a_result_with_little_in_it(read, result):
    objectives = {"mean_catch": {"at_least": 0}, "risk3": {"at_most": 0.5}}
    reader = read(result, objectives=objectives)
    assert_equals_table(reader, result, objectives)
    for view in ("trade-offs", "status", "time", "about"):
        reader.open(view)


def test_the_figures_follow_the_weights(read):
    """Model y has three times the weight of x, and twice its stock."""
    stock = np.array([1, 2])[:, None, None, None] * np.arange(16, 56)[:, None] * np.ones(3)
    reader = read(cube(40, 3, ["x", "y"], weights=[1, 3], ssb=stock, catch=stock, f=0.1, history_ssb=50))
    as_weighted = np.concatenate([stock[0], *[stock[1]] * 3])[..., 0]

    def median_stock():
        reader.open("time")
        lines = [trace["y"] for trace in reader.traces("over-time") if trace["x"] == [2020, 2021, 2022, 2023]]
        assert len(lines) == 4 and all(line[-1] in stock for line in lines[1:])  # the median, and three replicates
        return lines[0][-1]

    assert median_stock() == pytest.approx(np.median(as_weighted), abs=1)
    reader.open("status")
    point = reader.traces("kobe")[-1]
    assert (*point["x"], *point["y"]) == pytest.approx((np.median(as_weighted) / 40, 0.5), rel=0.02)
    healthy = np.mean(as_weighted >= 40)
    assert [bar["x"][0] for bar in reader.traces("kobe-shares")] == pytest.approx([healthy, 0, 1 - healthy, 0])
    reader.open("trade-offs")
    assert reader.traces("trade-off")[1]["y"] == pytest.approx([as_weighted.mean()])
    reader.weigh("y", 0)
    assert reader.traces("trade-off")[1]["y"] == pytest.approx([35.5]) and median_stock() == pytest.approx(35.5)


def test_the_page_says_where_size_limits_it(read, monkeypatch):
    monkeypatch.setattr("mse.reports.explorer.contents._MOST_SCORE_SECONDS", 0)
    monkeypatch.setattr("mse.reports.explorer.contents._MOST_BYTES", 0)
    monkeypatch.setattr("mse.reports.explorer.scores._MOST_POOLED_BYTES", 0)
    result = fished(["a"], ["x", "y", "z"], years=4, document={"metrics": {"low_catch": POOLED}})
    reader = read(result)
    assert_equals_table(reader, result)
    assert "No other years are offered" in reader.page.inner_text("#years-limit")
    reader.tick("oms", "z", False)
    assert reader.table() == {"a": [("not held", "", "")]} and "pools too many" in reader.page.inner_text("main")
    reader.tick("oms", "y", False)
    assert_equals_table(reader, result.sel(om=["x"]))
    reader.open("time")
    assert "the first 5 of the 50 replicates" in reader.page.inner_text("#over-time-notes")


def test_periods_are_as_fine_as_fits():
    future = list(range(2021, 2033))
    assert len(finest_periods(future, lambda _: True)) == 12 * 13 / 2
    assert finest_periods(future, lambda some: len(some) < 6) == [(2021, 2026), (2021, 2032), (2027, 2032)]
    assert finest_periods(future, lambda _: False) == []


def test_names_stay_text_everywhere(read):
    names = [*AWKWARD[:-1], "</script><b>x</b>", '<!--<script>&amp;"', "<a href='x'>y</a>"]
    document = {"metrics": {name: {"of": "catch", "title": name, "description": name, "units": name} for name in names}}
    document["objectives"] = {names[0]: {"at_least": 1}}
    rules = {name: {"description": name} for name in names}
    result = fished(names, [*names[-3:], AWKWARD[-1]], names[-3:-1], 4, 2, document=document, rules=rules)
    reader = read(result.assign_attrs(title=names[-3]), years=[])
    assert reader.page.title() == reader.page.inner_text("h1") == names[-3] and list(reader.table()) == names
    assert set(reader.csv()["procedure"]) == {"'" * name.startswith("=") + name for name in names}
    for view in ("models", "trade-offs", "status", "time", "about"):
        reader.open(view)
        assert all(name in reader.page.text_content(f"#view-{view}") for name in names), view
    assert reader.page.locator("body script, main a, #explorer b:text-is('x')").count() == 2  # the page's own scripts
    assert "_x\\x1b[2J" in reader.page.inner_text("#oms")


def test_it_works_by_keyboard_alone(read):
    result = fished(["a", "b"], ["x", "y"], years=3, document={"objectives": {"risk3": {"at_most": 0.05}}})
    reader = read(result)

    def press_on(selector, *keys):
        for _ in range(60):
            reader.page.keyboard.press("Tab")
            if reader.page.evaluate("selector => document.activeElement.matches(selector)", selector):
                return [reader.page.keyboard.press(key) for key in keys]
        pytest.fail(f"Tab never reaches {selector}")

    press_on("[type=range]", "ArrowRight", "ArrowRight")
    press_on("#from-year", "ArrowDown")
    press_on("#oms [type=number]", "3")
    press_on("#procedures input", "Space")
    chosen = result.sel(procedure=["b"]).assign(om_weight=("om", [3, 1]))
    press_on("[role=tab]", "ArrowRight", "ArrowRight")
    with reader.page.expect_download() as download:
        press_on("[data-format=svg]", "Enter")
    assert "with changed weights" in Path(download.value.path()).read_text("utf-8")
    press_on("[role=tab]", "Home")
    press_on("th button", "Enter")
    assert reader.page.evaluate("document.activeElement.parentElement.ariaSort") == "ascending"
    assert_equals_table(reader, chosen, {"risk3": {"at_most": 0.06}}, (2022, 2023))


def test_on_a_phone_nothing_spills_and_figures_are_saved(read, grid):
    reader = read(grid[2], width=375)
    for view in ("models", "trade-offs", "status", "about", "decision", "time"):
        reader.open(view)
        assert reader.page.evaluate("document.documentElement.scrollWidth") == 375, view
    assert reader.saved("[data-figure=over-time][data-format=png]").startswith(b"\x89PNG")


def test_the_page_names_no_address_and_its_policy_refuses_requests(tab, grid):
    assert not re.search("https?:", grid[2].read_text("utf-8"))
    reader = tab.load(grid[2])
    reader.page.evaluate("fetch('beside.txt').catch(() => {})")
    assert any("Content Security Policy" in str(complaint) for complaint in reader.complaints)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--years", "2020-2022"], "years: found [2020, 2022], expected future years, from 2021 to 2023"),
        (["--years", "2023-2021"], "--years: found '2023-2021', expected a year or a span"),
        (["--metrics", "risk4"], "unknown metric 'risk4'"),
        (["-o", "out.nc"], "being read"),
        (["-o", "page.pdf"], "expected a name ending in .html"),
    ],
)
def test_bad_input(options, words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    cube().to_netcdf("out.nc")
    with pytest.raises(SystemExit) as stop:
        main(["explore", "out.nc", *options])
    assert stop.value.code == 2 and words in " ".join(capsys.readouterr().err.split())


def test_a_fit_or_a_bare_span_of_years_is_refused(tmp_path):
    with pytest.raises(mse.InputError, match="expected that of `mse run`"):
        mse.explore(cube().assign_attrs(kind="fit"), tmp_path / "x.html")
    with pytest.raises(mse.InputError, match="expected a list of spans"):
        mse.explore(cube(), tmp_path / "x.html", years=[2021, 2022])
