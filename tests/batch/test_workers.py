import os
import shutil
import signal
import socket

import pytest
import xarray as xr
from threadpoolctl import threadpool_info

import mse
from mse.base.errors import RunError
from mse.simulation.batch import cluster

pytestmark = pytest.mark.skipif(os.name != "posix", reason="kills workers with signals")


def test_two_workers_give_the_same_cube_though_one_dies(study, caplog):
    whole = study.in_memory(replicates=40)
    study.order("rule 20 kill once")
    xr.testing.assert_identical(study.run(replicates=40, jobs=2), whole)
    assert "a worker died" in caplog.text
    assert os.getpid() not in study.calls(column=1)


def test_a_task_that_always_kills_its_worker_is_reported(study):
    study.order("rule 1 kill")
    with pytest.raises(RunError, match="died three times on replicate 1 of operating model 'usual' under 'mine'"):
        study.run(jobs=2, replicates=2, oms=["usual"])
    assert study.calls() == {0: 1}
    assert list(study.partial.glob("*.npz"))


def test_workers_do_not_outlive_a_killed_run(study):
    study.order("rule 3 kill_parent once")
    assert study.process("--jobs", "2").returncode == -signal.SIGKILL  # this waits for all that hold its stderr
    xr.testing.assert_identical(study.run(), study.in_memory())


def test_a_small_run_stays_in_this_process_on_one_thread_and_off_the_network(study, monkeypatch):
    def threads(state):
        return max(library["num_threads"] for library in threadpool_info())

    study.in_memory()
    monkeypatch.setattr(socket, "socket", None)
    cube = mse.run(study.file, replicates=2, set={"procedures.threads.rule": threads})
    assert set(study.calls(column=1)) == {os.getpid()}
    assert (cube["advice"].sel(procedure="threads") == 1).all()


def test_dask_gives_the_same_cube_without_the_files_though_a_worker_is_killed(study, client):
    whole, scenario = study.in_memory(replicates=40), mse.load(study.file)
    shutil.rmtree(study.folder)
    study.order("rule 20 kill once")
    xr.testing.assert_identical(study.run(scenario, replicates=40, scheduler=client.scheduler.address), whole)
    assert not list(study.orders.iterdir())
    processes = study.calls(column=1)
    assert len(processes) >= 2
    assert os.getpid() not in processes


def test_a_users_own_client_takes_a_python_function_and_stays_open(study, client):
    own = {"procedures.mine.rule": lambda state: 50.0 + state.replicate}
    xr.testing.assert_identical(mse.run(study.file, set=own, scheduler=client), study.in_memory(set=own))
    assert client.status == "running"


def test_a_cluster_with_another_build_is_refused(study, client, monkeypatch):
    monkeypatch.setattr(cluster, "engine_stamp", lambda: "another")
    with pytest.raises(RunError, match="another build of mse"):
        study.run(scheduler=client)


def test_a_task_that_keeps_killing_dask_workers_is_reported(study, client):
    study.order("rule 0 kill")
    with pytest.raises(RunError, match="workers died 2 times on replicate 0"):
        study.run(scheduler=client, replicates=1, oms=["usual"])


def test_a_scheduler_that_does_not_answer_is_reported(study):
    dask = pytest.importorskip("dask")
    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "200ms"}):
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(RunError, match="no Dask scheduler answered"):
            study.run(scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")
    with pytest.raises(mse.InputError, match="expected an address"):
        study.run(scheduler=" ")
