"""A run with titles in place of its names, so that every figure and sentence drawn from it uses them."""

import numpy as np
import xarray as xr

from mse.metrics.decision import stored_scenario
from mse.metrics.series import labels
from mse.scenario.titles import Titles, read_titles


def stored_titles(cube: xr.Dataset) -> Titles:
    """From its scenario, which a cube of any age holds."""
    scenario = stored_scenario(cube)
    return read_titles(scenario.get("document", {}), scenario.get("procedures", {}))


def with_titles(cube: xr.Dataset) -> xr.Dataset:
    """The names stay, as `om_name` and `procedure_name`."""
    titles, coordinates = stored_titles(cube), {}
    for dim, titled in (("om", titles.om), ("procedure", titles.procedure)):
        names = cube[dim].variable
        shown = np.array([titled(name).title for name in labels(cube, dim)], object)
        coordinates[dim] = names.dims, shown.reshape(names.shape)
        coordinates[f"{dim}_name"] = names.dims, names.values
    return cube.assign_coords(coordinates)
