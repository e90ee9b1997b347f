from collections import Counter
from itertools import chain

import numpy as np
import pytest

from mse.simulation.batch.plan import Plan
from mse.simulation.batch.request import make_request
from mse.simulation.batch.request_layout import make_layout
from mse.simulation.batch.store import Store, piece_in_memory
from mse.simulation.batch.task import Outcome


def work_through(plan, seconds, workers):
    """The tasks of a plan whose blocks cost 10 ms, plus some seconds for each replicate."""
    tasks = []
    for task in chain(plan.first_tries(), plan.tasks(workers)):
        tasks.append(task)
        plan.learn(Outcome(task, {}, dict.fromkeys((None, *task.procedures), 0.01 + seconds * len(task.replicates))))
    return tasks


@pytest.mark.parametrize("seed", range(5))
def test_what_is_missing_is_planned_exactly_once(study, seed):
    random = np.random.default_rng(seed)
    request = make_request(study.file, {f"procedures.p{i}.rule": "no_fishing" for i in range(18)}, replicates=60)
    store, done = Store(request.replicates), set()
    for cell in request.keys:
        for start, length in random.integers([0, 1], [70, 40], (random.integers(4), 2)).tolist():
            store.add(piece_in_memory(cell, range(start, start + length), {}, {}))
            done |= {(*cell, i) for i in range(start, start + length)}
    tasks = work_through(Plan(request, make_layout(request), store.missing), random.random(), 3)
    planned = Counter((t.om, name, i) for t in tasks for name in (None, *t.procedures) for i in t.replicates)
    missing = {(*cell, i) for cell in request.keys for i in request.replicates} - done
    assert missing <= planned.keys()
    assert all(count == 1 and key in missing for key, count in planned.items() if key[1] is not None)


@pytest.mark.parametrize(("seconds", "usual"), [(1e-5, range(1000, 4097)), (0.03, range(20, 200)), (30, range(1, 2))])
def test_blocks_are_large_for_cheap_procedures_and_small_for_costly(study, seconds, usual):
    request = make_request(study.file, replicates=10_000)
    tasks = work_through(Plan(request, make_layout(request), Store(request.replicates).missing), seconds, 2)
    assert int(np.median([len(task.replicates) for task in tasks])) in usual
