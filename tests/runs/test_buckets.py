import json
import os
import signal
import uuid
from datetime import timedelta
from pathlib import Path

import polars as pl
import pytest
from distributed import Client, LocalCluster

import m5lgb
from m5lgb import remote
from m5lgb.__main__ import main
from m5lgb.commands import workspace
from m5lgb.data import copies
from m5lgb.locations import location
from m5lgb.runs.folder import Run
from m5lgb.runs.plan.current import current
from m5lgb.ui.terminal import Display
from services import PASSWORD
from support import MONDAY, UNTRACKED, command, refusal, sales_table, workbench_of

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("buckets")]
LATER = sales_table(147, [f"i{n}" for n in range(6)])
JOB = ["data.path=s.csv", "horizon=14", "cv.folds=1", UNTRACKED]
TRAIN = ["train", "model=benchmark/quantile_nb", *JOB]
LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
}


@pytest.fixture
def place(bucket, _own_folder):
    """The URL of an empty folder."""
    LATER.write_csv("later.csv")
    LATER.filter(pl.col("date") < MONDAY + timedelta(140)).write_csv("s.csv")
    yield f"{bucket}/{uuid.uuid4().hex}"
    assert not list(Path().glob("s3*"))
    forget_copies()


def forget_copies():
    """As the next command would begin, in another process."""
    copies._mirrors.clear()
    copies._named.clear()


def alone(*words):
    forget_copies()
    command(*words)


def objects(url):
    store, path = remote.filesystem(location(url))
    store.invalidate_cache()
    return {name[len(path) + 1 :]: store.cat_file(name) for name in store.find(path)}


def forecast(run):
    forget_copies()
    return Run.open(run).scan_forecast().collect()


def test_a_week_in_a_bucket_is_that_on_a_disk(place, capsys):
    for home in ("disk", place):
        capsys.readouterr()
        alone(*TRAIN, f"output={home}/a")
        alone("stock", f"run={home}/a", "on_hand=0", UNTRACKED)
        alone("update", f"run={home}/a", "data.path=later.csv", UNTRACKED)
    said = "".join(capsys.readouterr())
    assert f"Run folder: {place}/a-2024-05-26" in said
    assert "m5lgb-copies" not in said
    stored = objects(place)
    on_disk = {f.relative_to("disk").as_posix() for f in Path("disk").rglob("[!.]*") if f.is_file()}
    assert stored.keys() == on_disk >= {"a/orders.csv", "a/review.json"}
    assert not [name for name, content in stored.items() if b"m5lgb-copies" in content]
    assert forecast(f"{place}/a-2024-05-26").equals(forecast("disk/a-2024-05-26"))
    week = current(Run.open(f"{place}/a")).run
    assert week.trained.address == week.source.address == f"{place}/a"

    alone("predict", f"run={place}/a-2024-05-26", "output=near", UNTRACKED)
    alone("blend", f"runs=[{place}/a,disk/a]", f"output={place}/b", UNTRACKED)
    alone("compare", f"runs=[{place}/a,{place}/b]", f"output={place}/c", UNTRACKED)
    alone("report", f"run={place}/b", UNTRACKED)
    page = workbench_of(f"{place}/a")
    assert page.get("/").status_code == 200
    assert "compare.json" in objects(f"{place}/c")
    assert Run.open("near").trained.address == f"{place}/a"


def test_api_writes_to_a_bucket(place):
    off = {"enabled": False}
    m5lgb.train("benchmark/ses", m5lgb.read("s.csv"), 0, output=f"{place}/[a] b", tracking=off)
    forget_copies()
    run = m5lgb.Run(f"{place}/[a] b", off).predict(output=f"{place}/next")
    assert f"{place}/next" in repr(run)
    assert json.loads(objects(place)["next/manifest.json"])["source"]["path"] == f"{place}/[a] b"
    with pytest.raises(m5lgb.InputError, match="path on a disk"):
        run.model.save(f"{place}/model")


def test_run_that_is_cut_is_unfinished_and_resumes(place, monkeypatch, capsys):
    train = ["train", "+experiment=store_tweedie", "model.rounds=4", *JOB]
    upload, tasks = remote.upload, []

    def cut(store, file, key):
        if file.parts[-3] == "work" and file.name == "index.json":
            tasks.append(file)
            if len(tasks) > 1:
                raise ConnectionResetError
        upload(store, file, key)

    with monkeypatch.context() as patch:
        patch.setattr(remote, "upload", cut)
        assert main([*train, f"output={place}/a"]) == 75
    forget_copies()
    assert "did not finish" in refusal(capsys, "stock", f"run={place}/a", UNTRACKED)
    alone(*train, f"output={place}/a")
    assert Run.open(f"{place}/a").manifest["reused_tasks"]
    assert not objects(f"{place}/a/work")
    command(*train, "output=disk")
    assert forecast(f"{place}/a").equals(forecast("disk"))
    forget_copies()
    assert "finished run" in refusal(capsys, *train, f"output={place}/a")


def test_places_that_cannot_hold_a_run_are_refused(place, bucket, capsys):
    store, path = remote.filesystem(location(place))
    store.pipe_file(f"{path}/notes.txt", b"mine")
    assert "other files" in refusal(capsys, *TRAIN, f"output={place}")
    assert "names no folder" in refusal(capsys, *TRAIN, f"output={bucket}")
    assert "not a run folder" in refusal(capsys, "report", f"run={place}/none", UNTRACKED)
    assert main([*TRAIN, "output=s3://no-such-bucket/a"]) == 2
    for words in ([*TRAIN, f"cache={place}"], ["inspect", "data.path=s.csv", f"output={place}"]):
        assert "path on a disk" in refusal(capsys, *words)
    assert list(objects(place)) == ["notes.txt"]


def test_secret_in_the_url_reaches_no_file_or_output(place, capsys, monkeypatch):
    keyed = place.replace("://", f"://tester:{PASSWORD}@")
    with monkeypatch.context() as patch:
        patch.setenv("AWS_SECRET_ACCESS_KEY", "mistaken")
        assert main([*TRAIN, f"output={place}/a"]) == 2
        alone(*TRAIN, f"output={keyed}/a")
    alone("predict", f"run={keyed}/a", "data.path=later.csv", f"output={keyed}/b", UNTRACKED)
    alone("blend", f"runs=[{keyed}/a,{keyed}/a]", f"output={keyed}/c", UNTRACKED)
    assert main([*TRAIN, f"output={keyed}/a"]) == 2
    assert "planted" not in "".join(capsys.readouterr())
    assert not [name for name, content in objects(place).items() if b"planted" in content]


def test_workers_that_share_only_the_bucket_resume_after_one_is_killed(place, monkeypatch):
    train = ["train", "+experiment=quick", "model.items.rounds=4", *JOB, "shards=3"]
    command(*train, "output=disk")
    monkeypatch.setattr(workspace, "sees", lambda *_: False)
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        victims = list(client.run(os.getpid).values())[:1]

        def kill_midway(self, label, done, count):
            if label == "Finishing shards" and done == 1 and victims:
                os.kill(victims.pop(), signal.SIGKILL)
                raise KeyboardInterrupt

        monkeypatch.setattr(Display, "tasks", kill_midway)
        train += ["engine=dask", f"engine.address={cluster.scheduler_address}"]
        assert main([*train, f"output={place}/a"]) == 130
        alone(*train, f"output={place}/a")
    assert Run.open(f"{place}/a").manifest["reused_tasks"]
    assert forecast(f"{place}/a").equals(forecast("disk"))
