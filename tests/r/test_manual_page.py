"""The manual's page for R users does what it says."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

from tests.test_manual import BLOCK, FEW, ROOT


@pytest.mark.validate
def test_the_page_for_r_users_runs(rscript, tmp_path):
    if subprocess.run([rscript, "-e", "library(ncdf4)"], capture_output=True).returncode:
        pytest.skip("R's ncdf4 is not installed")
    script = [f"install.packages('{(ROOT / 'r-package').as_posix()}', repos = NULL, type = 'source', lib = '.')"]
    script.append(f"options(fisherymse.command = c('{Path(sys.executable).as_posix()}', '-m', 'mse'))")
    for action, name, _, text in BLOCK.findall((ROOT / "docs" / "r.md").read_text(encoding="utf-8"))[1:]:
        saved = f"cat('', r'---({text})---', file = '{name}', append = TRUE, sep = '\\n')"
        script.append(saved if action else re.sub(r"replicates = \d+", f"replicates = {FEW}", text))
    (tmp_path / "page.R").write_text("\n".join(script), encoding="utf-8")
    environment = os.environ | {"R_LIBS": str(tmp_path), "PYTHONPATH": str(ROOT)}
    subprocess.run([rscript, "page.R"], cwd=tmp_path, env=environment, check=True)
    cube = xr.load_dataset(tmp_path / "fish.nc").sel(procedure=["mine", "surveyed"])
    assert not cube["failed"].any() and not cube["fallback"].any() and (cube["tac"] > 0).all()
    assert (tmp_path / "fish.slick").exists()
