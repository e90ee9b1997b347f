"""Small cubes whose every value is known, laid out as `mse run` lays them out."""

import json

import numpy as np
import xarray as xr

from mse.cube.variables import CONTROLS, MANAGEMENT, OPERATING_MODEL, TRUTH

AWKWARD = ["<script>alert(1)</script>", "=SUM(A1)", "$x_1", "Bécancour", "[bold]$a^$|b", "_x\x1b[2J"]
DEFAULTS = {"ssb0": 100, "ssb_limit": 20, "ssb_upper": 50, "ssb_msy": 40, "f_msy": 0.2, "msy": 10, "fit_status": -1}


def cube(
    replicates=2, years=3, oms=("base",), procedures=("a",), regions=("all",), weights=None, document=None, **values
):
    """One area and fleet to a region, history 2018-2020, and the future from 2021.

    A value is broadcast from the right; with one region, it leaves out the area, fleet or region axis.
    """
    coords = {
        "om": list(oms),
        "procedure": list(procedures),
        "replicate": np.arange(replicates),
        "year": 2021 + np.arange(years),
        "history_year": np.arange(2021 - values.pop("history", 3), 2021),
        "area": list(regions),
        "fleet": [f"fleet {region}" for region in regions],
        "region": list(regions),
    }
    kept = TRUTH | MANAGEMENT | {name: CONTROLS[name] for name in CONTROLS if name in values}
    declared = {name: (("om", "procedure", "replicate", *v.dims), v) for name, v in kept.items()}
    declared |= {name: (("om", "replicate", *v.dims), v) for name, v in OPERATING_MODEL.items()}
    declared |= {f"history_{name}": (("om", "replicate", "history_year", v.dims[1]), v) for name, v in TRUTH.items()}
    variables = {}
    for name, (dims, variable) in declared.items():
        given = np.asarray(values.pop(name, DEFAULTS.get(name, np.nan if "estimate" in name else 0)), variable.dtype)
        full = np.broadcast_to(given[..., None] if len(regions) == 1 else given, [len(coords[dim]) for dim in dims])
        units = variable.units.format(biomass="t", ssb="t", numbers="thousands", catch="t")
        variables[name] = dims, full.copy(), {"units": units, "long_name": variable.long_name}
    cell = ("om", "procedure", "replicate")
    failed = np.broadcast_to(np.asarray(values.pop("failed", 0), "i1"), [len(coords[dim]) for dim in cell])
    variables |= {"failed": (cell, failed.copy()), "message": (cell, np.where(failed, "it broke", "").astype(object))}
    variables["om_weight"] = "om", np.array(weights or [1.0] * len(oms))
    scenario = {"format": 1, "name": "test", "document": document or {}, "procedures": values.pop("rules", {})}
    assert not values, f"unknown variables {list(values)}"
    coords |= {"area_region": ("area", list(regions)), "fleet_region": ("fleet", list(regions))}
    attrs = {"kind": "run", "format_version": 1, "version": "0", "seed": "1", "title": "A test stock"}
    return xr.Dataset(variables, coords, attrs | {"scenario": json.dumps(scenario)})


def fished(procedures, oms=("base",), regions=("all",), replicates=50, years=12, seed=1, **more):
    """A noisy logistic stock, fished harder by each procedure in turn, on common random numbers."""
    random, history = np.random.default_rng(seed), 15
    shape = len(oms), len(procedures), replicates, history + years, len(regions)
    noise = np.exp(0.15 * random.standard_normal(shape[2:]))
    error = np.exp(0.2 * random.standard_normal(shape[2:]))
    growth = np.linspace(0.5, 0.38, len(oms))[:, None, None, None]
    f, ssb = np.full(shape, 0.22), np.full(shape, 9000.0)
    f[..., history:, :] = np.linspace(0.08, 0.3, len(procedures))[:, None, None, None] * error[:, history:]
    f[:, 1::3, :, history:] *= np.exp(0.2 * random.standard_normal(shape[2:]))[:, history:]
    for t in range(1, shape[3]):
        last = ssb[..., t - 1, :]
        ssb[..., t, :] = last * np.exp(growth * (1 - last / 1e4) - f[..., t - 1, :]) * noise[:, t]
    yearly = {"ssb": ssb, "f": f, "catch": f * ssb}
    values = {name: series[..., history:, :] for name, series in yearly.items()}
    values |= {f"history_{name}": series[:, 0, :, :history] for name, series in yearly.items()}
    values |= {"tac": values["catch"], "ssb_estimate": values["ssb"] * error[:, history:]}
    values = {name: series[..., 0] if len(regions) == 1 else series for name, series in values.items()}
    values |= {"ssb0": 1e4, "ssb_limit": 2500, "ssb_msy": 5000, "f_msy": 0.22, "fit_status": 0}
    return cube(replicates, years, oms, procedures, regions, history=history, **values | more)
