import html
import io
import re
import shutil
import subprocess

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.text import Text

import mse
from mse.assessment.variables import VARIABLES
from mse.cli.main import main
from mse.metrics.decision import decide, stored_metrics
from mse.reports.pages.answer import answer
from mse.reports.plots.canvas import quantiles
from tests.metrics.cubes import AWKWARD, cube, fished

SAFE = {"objectives": {"risk3": {"at_most": 0.1}}}
HOCKEY = {"rule": {"type": "hockey_stick", "f": "0.5 * f_msy", "limit": "0.1 * ssb0", "trigger": "0.4 * ssb0"}}
TWENTY = [*AWKWARD, *(f"rule_{i}" for i in range(14))]


def a_fit(status="converged"):
    """Every variable of an age-structured fit's file, filled with noise."""
    sizes = {"curve_point": 9, "step": 4}
    coords = {
        "year": range(2001, 2011), "age": [1, 2, 3], "length": [10.0, 20.0], "sex": ["female"], "area": ["a"],
        "stock": AWKWARD[:1], "region": ["all"], "fleet": AWKWARD[1:2], "survey": AWKWARD[4:5], "source": AWKWARD[2:4],
        "bound": ["lower", "upper"], "component": AWKWARD, "parameter": AWKWARD, "other_parameter": AWKWARD,
        "start": [0, 1], "optimum": [0, 1], "peel": [1, 2], "quantity": ["ssb", "recruits", "f"],
        "profile": AWKWARD[4:5], "left_out": AWKWARD[3:5], "fleet_season": AWKWARD[:1],
        "length_range": [f"{AWKWARD[2]}, 10 to 20", f"{AWKWARD[2]}, 20 to 30"],
    }  # fmt: skip
    sizes |= {name: len(values) for name, values in coords.items()}
    random, variables = np.random.default_rng(1), {}
    for name, variable in VARIABLES.items():
        if name.removesuffix("_se") in ("spr", "spr_target", "f_over_m", "optimum_spr", "profile_spr"):
            continue
        values = random.uniform(0.1, 0.9, [sizes[dim] for dim in variable.dims]).astype(variable.dtype)
        values = values if status == "converged" or variable.dtype != "f8" else values * np.nan
        variables[name] = variable.dims, values, {"units": variable.units.replace("{biomass}", "t")}
    return xr.Dataset(variables, coords, cube().attrs | {"kind": "fit", "status": status, "method": "catch_at_age"})


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    rules = {name: HOCKEY | {"description": name} for name in AWKWARD[:2]}
    run = fished(TWENTY, replicates=20, years=5, document=SAFE, rules=rules).assign_attrs(title=AWKWARD[0])
    run["ssb_estimate"][:, 2:] = np.nan
    return {name: mse.report(result, folder / f"{name}.html") for name, result in (("run", run), ("fit", a_fit()))}


def headings(page):
    return [html.unescape(found) for found in re.findall("<h2>(.*?)</h2>", page.read_text("utf-8"))]


def test_the_sections_of_each_page(pages):
    assert headings(pages["run"])[1:] == [
        "Decision table", "What was tested", "Stock and catch", "Trade-offs", "Kobe plot", "Rules", "Estimators",
        "Reference points", "Provenance",
    ]  # fmt: skip
    assert headings(pages["fit"])[0].startswith("SSB in 2010 is")
    assert {"Fits to data", "Residuals", "Selectivity", "Stock and recruitment", "Retrospectives"} < set(
        headings(pages["fit"])
    )


@pytest.mark.parametrize("kind", ["run", "fit"])
def test_a_page_links_to_nothing_and_keeps_names_as_text(pages, kind):
    page = pages[kind].read_text("utf-8")
    assert "<script" not in page and "\x1b" not in page and "@import" not in page
    links = re.findall(r'(?:href="|src="|url\()(.{5})', page)
    assert links and all(link.startswith(("#", "data:")) for link in links)
    drawn = " ".join(html.unescape(text) for text in re.findall("<text[^>]*>([^<]*)</text>", page))
    assert all(name in drawn for name in AWKWARD[:-1])


def in_chromium(page, folder):
    """The console's messages, and the page as loaded. The page's policy turns any request into a message."""
    if not (browser := shutil.which("chromium")):
        pytest.skip("there is no chromium on PATH")
    options = ["--headless", "--no-sandbox", "--disable-gpu", "--enable-logging=stderr", f"--user-data-dir={folder}"]
    offline = ["--disable-background-networking", "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND"]
    done = subprocess.run(
        [browser, *options, *offline, "--dump-dom", page.as_uri()], capture_output=True, encoding="utf-8", timeout=300
    )
    return [line for line in done.stderr.splitlines() if "CONSOLE" in line], done.stdout


@pytest.mark.parametrize("kind", ["run", "fit"])
def test_chromium_loads_a_page_without_a_request_or_an_error(pages, kind, tmp_path):
    messages, loaded = in_chromium(pages[kind], tmp_path)
    assert (
        messages == []
        and "Provenance" in loaded
        and "<svg" in loaded
        and "<script" not in re.sub('"[^"]*"', "", loaded)
    )


def test_chromium_would_report_a_request(pages, tmp_path):
    (tmp_path / "x.html").write_text(pages["fit"].read_text("utf-8").replace("<main>", '<img src="a.png">'), "utf-8")
    assert any("a.png" in message for message in in_chromium(tmp_path / "x.html", tmp_path / "profile")[0])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("result", "headline"),
    [
        (lambda: cube(oms=["x", "y"], failed=1), "No procedure can be judged"),
        (lambda: cube(1, 1, ssb=0, ssb_estimate=1), "No objective is set"),
        (lambda: a_fit("not_finite"), "did not converge"),
    ],
)
def test_a_page_builds_from_a_result_with_little_in_it(result, headline, tmp_path):
    assert headline in headings(mse.report(result(), tmp_path / "x.html"))[0]


def concluded(below, catch, oms=("base",), **more):
    """The answer for procedures a, b, c, with so many of 400 replicates below the limit."""
    ssb = np.where(np.arange(400) < np.array(below)[..., None], 10, 50)[..., None]
    catch = (np.array(catch)[:, None] + np.arange(400) % 2 * np.array([[1], [-1], [1]]))[..., None]
    result = cube(400, 2, oms, "abc", document=SAFE, ssb=ssb, catch=catch, **more)
    found = answer(result, decide(result, stored_metrics(result)))
    return found.headline, " ".join(found.points), found.clear


def test_the_answer_is_the_most_catch_among_those_that_meet_the_objectives():
    headline, points, clear = concluded([0, 4, 200], [10, 20, 30])
    assert (
        headline.startswith("b gives the most catch of the 2") and clear and "9.00 ±0.05 t above the next, a" in points
    )


def test_the_answer_owns_up_to_doubt():
    assert "too little to tell them apart" in concluded([0, 4, 200], [10, 11.01, 30])[1]
    assert "c would catch more, and may meet" in concluded([0, 4, 36], [10, 20, 30])[1]
    assert concluded([36, 38, 200], [10, 20, 30])[0] == "No procedure is yet shown to meet the objective."
    assert concluded([100, 150, 200], [10, 20, 30])[0] == "No procedure meets the objective."
    _, points, clear = concluded([0, 4, 200], [10, 20, 30], failed=np.arange(400) == 399)
    assert "Under b: 1 failed replicate" in points and not clear


def test_the_answer_says_where_its_choice_fails():
    headline, points, clear = concluded([[0, 0, 200], [0, 100, 200]], [10, 20, 30], ["x", "y"], weights=[9, 1])
    assert headline.startswith("b ") and "misses an objective under y. a gives the most" in points and not clear


def test_fans_hold_the_quantiles_of_the_replicates():
    result = fished(["a", "b"], regions=["n", "s"], replicates=30, years=4)
    figure = mse.plot(result, "ssb", procedures=["b"], region="s")
    expected = result["ssb"].sel(om="base", procedure="b", area="s").median("replicate")
    assert isinstance(figure, Figure) and {"SSB (t)", "Year", "b"} <= {text.get_text() for text in figure.findobj(Text)}
    assert figure.axes[0].lines[1].get_ydata()[1:] == pytest.approx(expected.values)
    values = np.where(np.eye(7, 3), np.nan, np.random.default_rng(1).normal(size=(7, 3)))
    assert quantiles(values, [0.05, 0.5]) == pytest.approx(np.nanquantile(values, [0.05, 0.5], axis=0))


def test_kobe_shares_and_the_rule_drawn():
    result = cube(
        4, ssb=np.array([[50], [40], [50], [10]]), f=np.array([[0.1], [0.2], [0.3], [0.3]]), rules={"a": HOCKEY}
    )
    assert [bar.get_width() for bar in mse.plot(result, "kobe").axes[1].patches] == [0.5, 0.25, 0, 0.25]
    axes = mse.plot(result, "rules").axes[0]
    assert np.interp([10, 25, 50], *axes.lines[0].get_data()) == pytest.approx([0, 0.05, 0.1])
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("SSB (t)", "F (1/year)")


def test_a_trade_off_of_chosen_metrics_keeps_names_as_text():
    figure = mse.plot(fished(AWKWARD[2:5], oms=["x", "y"], replicates=5), "trade_off", metrics=["risk1", "low_catch"])
    figure.savefig(io.BytesIO(), format="png")  # "$a^$" is not valid mathematics
    assert figure.axes[0].get_ylabel().startswith("Catch in a poor year (t)")
    assert [text.get_text() for text in figure.axes[0].texts] == AWKWARD[2:5]


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("cobe", {}, "did you mean 'kobe'"),
        ("ssb", {"om": "x"}, "unknown operating model"),
        ("ssb", {"region": "x"}, "unknown region"),
        ("ssb", {"metrics": ["a", "b"]}, "expected none"),
        ("estimator", {}, "nothing to show"),
    ],
)
def test_a_bad_plot(name, options, words):
    with pytest.raises(mse.InputError, match=words):
        mse.plot(cube(), name, **options)


def test_the_command_writes_beside_the_result_and_never_over_one(tmp_path, capsys):
    fished(["a"], regions=["n", "s"], replicates=3, years=2, ssb_estimate=np.nan).to_netcdf(tmp_path / "out.nc")
    for options, status in ((["--baseline", "a"], 0), (["-o", str(tmp_path / "other.nc")], 2)):
        with pytest.raises(SystemExit) as stop:
            main(["report", str(tmp_path / "out.nc"), *options])
        assert stop.value.code == status
    assert capsys.readouterr().out.strip() == str(tmp_path / "out.html")
    assert all(words in (tmp_path / "out.html").read_text("utf-8") for words in ("region n", "Region s"))
    with pytest.raises(mse.InputError, match=r"output: missing.*\.html"):
        mse.report(fished(["a"]))
