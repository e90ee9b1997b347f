"""Small stocks for the state-space estimator, with data from the operating model."""

from dataclasses import replace

import numpy as np

from mse.estimation.state_space.method import StateSpace
from tests import support

STOCK = {
    "population.survival_sd": 0.15,
    "population.spawning_time": 0.3,
    "fleets.trawl.selectivity": {"curve": "logistic", "at50": 2.2, "slope": 1.5},
    "fleets.trawl.history_f": 0.35,
    "fleets.trawl.history_f_sd": 0.2,
    "fleets.trawl.ages": {"likelihood": "continuation_logit", "sd": 0.3},
    "surveys.acoustic.time": 0.4,
    "estimators.it": {"method": "state_space"},
}
AT_AGE = {
    "surveys.camera": {
        "measures": "numbers",
        "time": 0.6,
        "selected_ages": [2, 4],
        "index": {"by_age": True, "sd": 0.3},
    }
}


def case(*changes, replicates=(0,)):
    """The estimator, the data of history, and the history itself."""
    loaded = support.scenario(STOCK, *changes)
    past, estimator = support.history(loaded, replicates), loaded.estimator(loaded.om_names[0], "it")
    return StateSpace(estimator.system, estimator.settings), past.data, past


def edited(data, kind, source, where, value):
    values = getattr(data, kind)[source].copy()
    values[(slice(None), *np.index_exp[where])] = value
    return replace(data, **{kind: {**getattr(data, kind), source: values}})


def by_name(fit):
    return dict(zip(fit.names, fit.estimates, strict=True))
