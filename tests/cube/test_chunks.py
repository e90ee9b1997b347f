import zlib

import numpy as np
import pytest
import xarray as xr

import mse
from mse.cube import netcdf
from mse.cube.chunks import deflated
from tests.support import TWO_REGIONS, constant_catch, scenario


@pytest.mark.parametrize("size", [1, 7, 100_000])
def test_a_chunk_is_a_zlib_stream_of_its_shuffled_bytes(size):
    noise = np.random.default_rng(size).lognormal(size=(size, 2))
    for chunk in (noise, np.ones(noise.shape), (noise > 1).astype("i1")):
        shuffled = b"".join(chunk.tobytes()[i :: chunk.itemsize] for i in range(chunk.itemsize))
        assert zlib.decompress(deflated(chunk)) == shuffled
        assert (
            len(deflated(chunk)) < 1.1 * len(zlib.compress(shuffled, 1)) + 25 * chunk.itemsize
        )  # each plane has a frame


def test_a_cube_written_by_chunks_equals_one_in_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(netcdf, "_LARGE_BYTES", 0)
    monkeypatch.setattr(netcdf, "_CHUNK_BYTES", 500)
    monkeypatch.setattr(netcdf, "_BLOCK_BYTES", 400_000)
    changes = {"run.keep": ["at_age", "data"], "oms.a": {}, "oms.b.fleets.trawl.history_f": 9.0}
    loaded = scenario(TWO_REGIONS, changes, {"procedures": {"x": constant_catch(50), "y": constant_catch(90)}})
    options = {"replicates": 37, "jobs": 1, "progress": False}
    with pytest.warns(UserWarning, match="reached its cap"), mse.run(loaded, tmp_path / "out.nc", **options) as stored:
        xr.testing.assert_identical(stored, mse.run(loaded, **options))
        assert stored["ssb"].encoding["zlib"] and "cap" in stored["message"].values[1, 0, 36]
