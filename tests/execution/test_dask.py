"""Real clusters of two worker processes, on loopback."""

import os
import signal
import socket
from pathlib import Path
from types import SimpleNamespace

import dask
import pytest
from distributed import Client, LocalCluster

from m5lgb import InputError, recipe
from m5lgb.execution.choice import EngineSettings, open_engine
from m5lgb.execution.cluster import check_cluster
from m5lgb.execution.work import Work
from m5lgb.pipeline.fitting import fit
from m5lgb.ui.terminal import Display
from support import UNTRACKED, cheap, command, forecast_of, main, sales_table

pytestmark = pytest.mark.slow

JOB = ["data.path=s.csv", "cv.folds=1", UNTRACKED]
LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
}


@pytest.fixture(autouse=True)
def _sales(_own_folder):
    sales_table(stores=[f"s{n}" for n in range(8)]).write_csv("s.csv")


def test_cluster_that_is_started_gives_the_local_forecast():
    command("train", "+experiment=quick", *JOB, "output=local")
    command("train", "+experiment=quick", *JOB, "engine=dask", "engine.workers=2", "output=dask")
    assert forecast_of("dask").equals(forecast_of("local"))


def test_existing_cluster_that_loses_a_worker_gives_the_local_forecast(monkeypatch):
    train = ["train", "+experiment=store_tweedie", "model.rounds=20", *JOB]
    command(*train, "output=local")
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **LOOPBACK) as cluster:
        with Client(cluster, set_as_default=False) as client:
            victims = list(client.run(os.getpid).values())[:1]

        def kill_midway(self, label, done, count):
            if done == 3 and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        monkeypatch.setattr(Display, "tasks", kill_midway)
        engine = ["engine=dask", f"engine.address={cluster.scheduler_address}"]
        command(*train, *engine, "output=dask")
        command("tune", *train[1:], *engine, "tune.trials=2", "output=study")
    assert not victims
    assert forecast_of("dask").equals(forecast_of("local"))
    assert Path("study/best.yaml").exists()


def test_task_that_ends_every_worker_gets_a_message():
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        open_engine(EngineSettings(kind="dask", workers=1)) as engine,
        pytest.raises(MemoryError, match="want of memory"),
    ):
        list(engine.run([("fatal", os._exit)], 1))


def test_scheduler_that_is_down_is_worth_another_try_and_a_wrong_address_is_not(monkeypatch):
    monkeypatch.setattr("m5lgb.execution.choice._PATIENCE", 0.2)
    sales_table().write_csv("s.csv")
    train = ["train", "model=benchmark/ses", *JOB, "engine=dask"]
    with socket.socket() as held:  # bound, and not listening
        held.bind(("127.0.0.1", 0))
        assert main([*train, f"engine.address=tcp://127.0.0.1:{held.getsockname()[1]}"]) == 75
    assert main([*train, "engine.address=tcp://127.0.0.1:port"]) == 2


def test_task_carries_only_its_pools_data(small):
    class Inspecting:
        def run(self, tasks, count):
            for name, task in tasks:
                history = task.rows.inputs.history
                assert history.series["store_id"].n_unique() == 1
                assert history.sales.base is None
                assert len(history.sales) == len(history.prices.values) == 6
                yield name, task(1)

    state = fit(
        cheap(recipe("store_tweedie", "model.effects=null")), small, Work(Inspecting())
    ).state
    assert len(state["model"]["pools"]) == 4


@pytest.mark.parametrize(("found", "said"), [(None, "no m5lgb"), ("0", "another version")])
def test_cluster_with_other_code_is_refused_after_the_wait_is_announced(found, said, caplog):
    client = SimpleNamespace(
        run_on_scheduler=lambda probe: probe(),
        nthreads=dict,
        submit=lambda task, pure: SimpleNamespace(cancel=lambda: None),
        wait_for_workers=lambda count: None,
        run=lambda probe: {"w": found},
    )
    with pytest.raises(InputError, match=f"worker w has {said}"):
        check_cluster(client)
    assert "no workers" in caplog.text


def test_adaptive_cluster_with_no_workers_scales_up():
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, worker_dashboard_address="127.0.0.1:0", **loopback) as cluster:
        cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=600)
        with Client(cluster, set_as_default=False) as client:
            check_cluster(client)
            assert len(client.nthreads()) == 1
