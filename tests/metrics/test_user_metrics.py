import numpy as np
import pytest

import mse
from mse.metrics.settings import read_metrics
from mse.metrics.user_metrics import block_metrics, metric_variables
from tests.metrics.cubes import cube

METRIC = {"function": "m.py:profit", "settings": {"price": 2}, "units": "$"}


def computed(function, metric=METRIC, **values):
    """A cube as a run leaves it, and the warnings."""
    result = cube(3, document={"metrics": {"a/b": metric}}, catch=[[1, 2, 3], [4, 5, 6], [7, 8, 9]], **values)
    metrics = read_metrics({"metrics": {"a/b": metric}})
    found, warnings = block_metrics(metrics, lambda name: function, result.isel(om=0, procedure=0))
    assert found.keys() == metric_variables(metrics).keys() and "/" not in "".join(found)
    dims = "om", "procedure", "replicate", "year"
    return result.assign({name: (dims, array[None, None]) for name, array in found.items()}), warnings


def row(result, **options):
    return mse.decision_table(result, **options).set_index("metric").loc["a/b"]


def test_a_number_for_each_replicate():
    result, warnings = computed(lambda run, price: price * run["catch"].sum())
    assert not warnings
    assert list(row(result)[["value", "se", "units"]]) == [30, pytest.approx(18 / np.sqrt(3)), "$"]


def test_a_yearly_series_can_be_summarised_afresh_but_not_recomputed():
    result, _ = computed(lambda run, price: price * run["catch"].sum("fleet"))
    assert row(result, metrics={"a/b": METRIC | {"years": 2022, "over_replicates": "median"}})["value"] == 10
    with pytest.raises(mse.InputError, match="runs no code"):
        row(result, metrics={"a/b": METRIC | {"settings": {"price": 3}}})


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        (lambda: 1 / 0, "raised ZeroDivisionError"),
        (lambda: np.nan, "returned nan"),
        (lambda: None, "returned None"),
        (lambda: [1, 2], "returned shape (2,)"),
    ],
)
def test_a_failure_names_the_function_and_the_replicate(bad, words):
    result, warnings = computed(lambda run, price: bad() if run["replicate"] == 1 else 5.0)
    assert list(warnings) == [1] and all(part in warnings[1] for part in ("m.py:profit", "replicate 1", words))
    assert list(row(result)[["value", "replicates"]]) == [5, 2]


def test_a_missing_year_is_named():
    assert "returned nan for 2022" in computed(lambda run, price: [1, np.nan, 1])[1][0]


def test_a_function_cannot_change_the_result_and_skips_failed_replicates():
    def spoil(run, price):
        run["catch"].values[:] = 0
        return float(run["replicate"])

    result, _ = computed(spoil, failed=[0, 0, 1])
    assert row(result)["value"] == 0.5 and result["catch"].min() == 1
