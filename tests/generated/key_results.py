"""What each command gives for a scenario, as arrays and text by name."""

import numpy as np

import mse
from mse.decision_tables.formats import render
from mse.decision_tables.table import tabulate


def results_of_run(scenario):
    cube = mse.run(scenario, jobs=1, progress=False)
    found = {name: cube[name].values for name in cube.variables if "fingerprint" not in name}
    return found | {
        "labels": [cube.attrs["title"], cube.attrs["seed"], *(str(cube[name].attrs) for name in cube.variables)]
    }


def results_of_table(scenario):
    cube = mse.run(scenario, jobs=1, progress=False)
    return {"text": render(tabulate(cube, None, {}), "text", 200), "rows": mse.decision_table(cube).to_csv()}


def results_of_fit(scenario):
    fit = mse.fit(scenario, variant="it" if "it" in scenario.settings.variants else None)
    return {name: fit[name].values for name in fit.variables} | {"labels": [str(fit[n].attrs) for n in fit.variables]}


def results_of_tune(scenario):
    found = mse.tune(scenario, jobs=1, progress=False)
    return {"text": str(found), "trials": repr(found.trials) if hasattr(found, "trials") else found.candidates.to_csv()}


def results_of_refpoints(scenario):
    found = mse.refpoints(scenario, jobs=1, progress=False)
    return {"table": found.table.to_csv(), "curves": found.curves.to_csv()}


def results_of_simtest(scenario):
    return {"rows": mse.simtest(scenario, jobs=1).to_csv()}


def differences(before, after, tolerance, missing=np.nan):
    """The names of the results that differ. `missing` stands for each NaN."""

    def same(a, b):
        a, b = np.asarray(a), np.asarray(b)
        if a.dtype.kind == "f" and a.shape == b.shape:
            return np.allclose(*np.nan_to_num([a, b], nan=missing), rtol=tolerance, atol=0, equal_nan=True)
        return np.array_equal(a, b)

    return sorted(
        name
        for name in before | after
        if name not in before or name not in after or not same(before[name], after[name])
    )


def is_stuck(results):
    """Whether the fishery is closed, or all advice is the fallback, so that most keys cannot show."""
    if "effort_limit" in results and np.isnan(results["tac"]).all():
        return not results["f"].any()
    return "tac" in results and bool(
        np.all((results["tac"] == 0) | (results["fallback"] == 1) | np.isnan(results["advice"]))
    )
