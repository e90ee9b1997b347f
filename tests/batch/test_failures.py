import numpy as np
import pytest
import xarray as xr

import mse
from mse.simulation.batch import task


def test_a_failed_replicate_is_stored_and_counted_and_the_rest_finish(study, command):
    whole = study.in_memory()
    study.order("rule 2 raise")
    status, _, said = command(*study.arguments())
    assert status == 0
    assert "warning: 2 of 24 simulations failed. The first is replicate 2 of operating model 'usual'" in said
    cube = study.stored()
    broken = cube.sel(procedure="mine", replicate=2)
    assert cube["failed"].sum() == broken["failed"].sum() == 2
    assert all("ValueError" in text and "no survey today" in text for text in broken["message"].values)
    assert broken["ssb"].isnull().all()
    assert (broken["fallback"] == -1).all()
    xr.testing.assert_identical(cube.drop_sel(replicate=2), whole.drop_sel(replicate=2))
    xr.testing.assert_identical(cube.sel(procedure="fixed"), whole.sel(procedure="fixed"))
    table = command("table", str(study.output), "--format", "csv")[1]
    assert "failed" in table.splitlines()[0]


def test_a_run_in_which_every_replicate_failed_exits_1(study, command):
    study.order("rule 0 raise")
    status, _, said = command(*study.arguments("--replicates", "1", "--procedures", "mine"))
    assert (status, "every replicate failed" in said) == (1, True)


def test_fallbacks_are_reported(study):
    study.edit("rule.py", "return 0.1 *", "return float('nan') if state.replicate == 1 else 0.1 *")
    with pytest.warns(UserWarning) as caught:
        cube = study.run()
    assert ["2 of 24 simulations gave a warning" in str(caught[0].message), len(caught)] == [True, 2]
    assert "fallback gave the advice in 6 of" in str(caught[1].message)
    assert not cube["failed"].any()


def break_history(monkeypatch, replicates, error):
    simulate = task.simulate_history

    def simulate_or_fail(scenario, om, numbers):
        if np.isin(numbers, replicates).any():
            raise error
        return simulate(scenario, om, numbers)

    monkeypatch.setattr(task, "simulate_history", simulate_or_fail)


def test_any_other_error_is_traced_to_its_replicates(study, monkeypatch):
    whole = study.in_memory()
    break_history(monkeypatch, [0, 4], ZeroDivisionError("é" * 1000))
    with pytest.warns(UserWarning, match="8 of 24 simulations failed"):
        cube = study.run()
    assert cube["failed"].all(["om", "procedure"]).values.tolist() == [1, 0, 0, 0, 1, 0]
    assert cube["history_ssb"].sel(replicate=4).isnull().all()
    assert cube["message"][0, 0, 4].item() == "ZeroDivisionError: " + "é" * 245 + "..."
    xr.testing.assert_identical(cube.drop_sel(replicate=[0, 4]), whole.drop_sel(replicate=[0, 4]))


def interrupted_kernel():
    error = SystemError("returned a result with an exception set")
    error.__cause__ = KeyboardInterrupt()
    return error


@pytest.mark.parametrize(
    ("error", "raised"),
    [(mse.InputError("bad"), mse.InputError), (MemoryError(), MemoryError), (interrupted_kernel(), KeyboardInterrupt)],
)
def test_what_is_no_fault_of_a_replicate_ends_the_run(study, monkeypatch, error, raised):
    break_history(monkeypatch, [4], error)
    with pytest.raises(raised):
        study.run()
    assert not study.output.exists()
