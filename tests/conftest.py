from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def reference():
    """Gives a folder of other people's data and results, which is read in place and never shipped."""

    def folder(name):
        path = ROOT.parent / "shared" / "reference" / name
        if not path.exists():
            pytest.skip(f"the reference data are not beside this checkout (../shared/reference/{name})")
        return path

    return folder


@pytest.fixture(scope="session")
def scenarios():
    return ROOT / "scenarios"
