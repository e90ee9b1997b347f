"""The 2019 ICES evaluation, against its stored results."""

import pytest

from scripts.validation import cod


@pytest.fixture(autouse=True)
def _needs_the_files(reference):
    reference("ices/wknsmse_cod")


def test_the_unfished_stock_is_the_published_one():
    ours = cod.table(cod.run(procedures=["no_fishing"], replicates=400, jobs=1)).loc["no_fishing", "median_ssb"]
    assert ours["value"] == pytest.approx(cod.stored().loc["no_fishing", "median_ssb"], rel=0.05)


@pytest.mark.validate
def test_medians_and_risks_are_the_published_ones():
    cube = cod.published_run()
    medians, risk = cod.largest_gaps(cod.table(cube))
    assert medians <= 0.05
    assert risk <= 0.015
    assert (cube["fit_status"] > 0).mean() < 0.005
