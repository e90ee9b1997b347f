"""What is released is kept for good: a line of public_surface.txt may be added, but never changed or removed.

A key that was required may become optional.
"""

import inspect
import re
import shutil
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import typer.main
import xarray as xr

import mse
from mse.assessment import variables as fit_variables
from mse.cli.main import _application
from mse.cube import variables
from scripts import scenario_reference

HERE = Path(__file__).parent


def functions():
    for name in mse.__all__:
        found = getattr(mse, name)
        yield f"python {name}"
        for i, given in enumerate(inspect.signature(found).parameters.values() if inspect.isfunction(found) else ()):
            position = "" if given.kind == given.KEYWORD_ONLY else f" at {i}"
            default = "" if given.default is given.empty else f"={given.default!r}"
            yield f"python {name}({given.name}{default}){position}"


def commands():
    for name, command in typer.main.get_command(_application()).commands.items():
        yield from (f"command {name} {option}" for parameter in command.params for option in parameter.opts)


def scenario_keys():
    for part in scenario_reference.page().split("\n### ")[1:]:
        title = part.partition("\n")[0].partition(":")[0].replace("`", "")
        for key, takes, default in re.findall(r"^\| `(\w+)` \|(.*?)\|(.*?)\|", part, re.MULTILINE):
            yield f"key {title}: {key} {default.strip() if title != 'Curves' else takes.strip()}".replace(
                "`", ""
            ).strip()
            yield from (f"key {title}: {key} = {choice}" for choice in re.findall(r'`("\w+")`', takes))
        yield f"key {title}"


def stored_variables():
    for kind, module in (("cube", variables), ("fit", fit_variables)):
        for group in (value for value in vars(module).values() if isinstance(value, dict)):
            yield from (f"{kind} {name}({', '.join(v.dims)})" for name, v in group.items() if hasattr(v, "dims"))


def surface():
    return {*functions(), *commands(), *scenario_keys(), *stored_variables()}


def test_the_public_surface_is_as_pinned():
    pinned, now = set((HERE / "public_surface.txt").read_text().splitlines()), surface()
    now |= {line for line in pinned if line.removesuffix(" required") in now}
    assert not pinned - now, "these were released, and must keep working"
    assert not now - pinned, "add these to public_surface.txt, once their names are good enough to keep"


@pytest.fixture(params=sorted(path.name for path in (HERE / "formats").iterdir()))
def stored(request, tmp_path):
    """A scenario, cube and fit, as a release of that format wrote them. They are never regenerated."""
    return shutil.copytree(HERE / "formats" / request.param, tmp_path / "stored")


def test_a_stored_cube_opens_and_reruns_from_itself_and_from_its_scenario(stored):
    with xr.open_dataset(stored / "cube.nc") as cube:
        table = mse.decision_table(stored / "cube.nc").set_index(["om", "procedure", "metric"]).sort_index()
        catch = cube["catch"].sel(om="fitted", procedure="ramp").sum("fleet").mean()
        assert table.loc[("fitted", "ramp", "mean_catch"), "value"] == pytest.approx(float(catch))
        mse.report(stored / "cube.nc", stored / "cube.html")
        assert "ramp" in (stored / "cube.html").read_text(encoding="utf-8")
        for source in (mse.load(stored / "cube.nc"), stored / "mse.toml"):
            again = mse.run(source, progress=False)
            assert set(cube.variables) <= set(again.variables)
            for name in ("history_ssb", "ssb", "catch", "tac", "f_msy"):
                np.testing.assert_allclose(again[name], cube[name], rtol=1e-3, err_msg=name)


@pytest.mark.parametrize(("name", "om"), [("fit.nc", "fitted"), ("state_space_fit.nc", "state_space")])
def test_a_stored_fit_opens_refits_and_conditions(stored, name, om):
    with xr.open_dataset(stored / name) as fit:
        mse.report(stored / name, stored / "fit.html")
        again = mse.fit(stored / name, variant=fit.attrs["variant"] or None)
        assert set(fit.variables) <= set(again.variables)
        np.testing.assert_allclose(again["ssb"], fit["ssb"], rtol=1e-4)
        cube = mse.run(stored / "mse.toml", oms=[om], set={"conditioned_on.uncertainty": False}, progress=False)
        np.testing.assert_allclose(cube["history_ssb"][0, 0, :, 0], fit["ssb"], rtol=1e-8)


@pytest.mark.filterwarnings("ignore:left out")
def test_a_stored_fit_with_packed_tables_and_f_by_age_refits_and_conditions(stored):
    (stored / "om.toml").write_text(
        "format = 1\nconditioned_on = { file = 'f_by_age_fit.nc', uncertainty = false }\n"
        "procedures.rest.rule = 'no_fishing'\nrun.replicates = 1"
    )
    with xr.open_dataset(stored / "f_by_age_fit.nc") as fit:
        assert '"arrays"' in fit.attrs["scenario"]
        np.testing.assert_allclose(mse.fit(stored / "f_by_age_fit.nc")["ssb"], fit["ssb"], rtol=1e-4)
        np.testing.assert_allclose(mse.run(stored / "om.toml")["history_ssb"].squeeze(), fit["ssb"], rtol=1e-8)


@pytest.mark.parametrize("name", ["cube.nc", "fit.nc"])
def test_a_newer_format_gets_a_message(stored, name):
    with netCDF4.Dataset(stored / name, "a") as file:
        file.format_version = 99
    for use in (mse.load, lambda path: mse.report(path, stored / "page.html")):
        with pytest.raises(mse.InputError, match=rf"{name}.*99.*upgrade"):
            use(stored / name)
