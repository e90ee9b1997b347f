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


@pytest.fixture(scope="module")
def client():
    """Of a Dask cluster of two workers on this machine."""
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False, "allowed_failures": 1},
            silence_logs=50,
        ) as workers,
        distributed.Client(workers, set_as_default=False) as connected,
    ):
        yield connected
