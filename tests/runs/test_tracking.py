import logging
import os
import shlex
import shutil
import sqlite3
import subprocess
import sys
from collections import OrderedDict
from contextlib import closing
from itertools import chain, repeat
from pathlib import Path
from unittest.mock import DEFAULT, Mock

import pytest

import m5lgb
from m5lgb.__main__ import main
from m5lgb.cli.compose import run_name
from m5lgb.locations import location
from m5lgb.runs.folder import Run
from m5lgb.runs.mlflow_calls import import_mlflow
from m5lgb.runs.mlflow_entries import parameters
from m5lgb.runs.tracking import Tracker, TrackingSettings
from support import command, forget_new_kinds, refusal, sales_table, scores_of

pytestmark = pytest.mark.slow

TRAIN = ["train", "data.path=s.csv", "cv.folds=2"]
NAIVE = [*TRAIN, "model=benchmark/naive"]


@pytest.fixture(autouse=True)
def _sales(_own_folder):
    sales_table().write_csv("s.csv")


def test_runs_blends_and_trials_are_logged(capsys):
    name = "M&S <b>100%</b> [a=1, b]"
    command(*TRAIN, "model.rounds=3", "data.only.store=[north]", f"name={name}", "output=a")
    assert "mlflow ui --backend-store-uri sqlite:///" in capsys.readouterr().out
    from mlflow import MlflowClient

    client, own = MlflowClient(f"sqlite:///{Path('runs/mlflow.db').absolute()}"), Run.open("a")
    run_id = own.manifest["mlflow"]["run_id"]
    logged = client.get_run(run_id)
    assert (logged.info.run_name, logged.info.status) == (name, "FINISHED")
    assert logged.inputs.dataset_inputs[0].dataset.name.startswith("s.csv: 3 series")
    assert logged.data.params["model.rounds"] == "3"
    assert logged.data.metrics["wrmsse"] == own.scores["wrmsse"]
    assert min(logged.data.metrics) == "all_folds/wrmsse"  # which MLflow offers first
    assert logged.data.metrics["seconds/total"] > 0
    assert [
        m.step for m in client.get_metric_history(run_id, "fold_and_level/wrmsse_L02 store")
    ] == [
        84,
        112,
    ]
    files = {artifact.path for artifact in client.list_artifacts(run_id)}
    assert {"config.yaml", "forecast.parquet", "importance.csv", "report.html"} <= files

    command(*TRAIN, "model=benchmark/naive", "data.only.store=[north]", "output=b")
    command("blend", f"runs=[{run_id},b]", "output=c")
    assert (
        client.get_run(Run.open("c").manifest["mlflow"]["run_id"]).data.tags["command"] == "blend"
    )

    command("tune", *TRAIN[1:], "model.rounds=2", "tune.trials=2")
    studied = client.search_runs([logged.info.experiment_id], "tags.command = 'tune'")
    [parent] = [run.info.run_id for run in studied if "mlflow.parentRunId" not in run.data.tags]
    assert sum(run.data.tags.get("mlflow.parentRunId") == parent for run in studied) == 2


def _client():
    import_mlflow()
    from mlflow import MlflowClient

    return MlflowClient(f"sqlite:///{Path('runs/mlflow.db').absolute()}")


def _logged(experiment="m5lgb"):
    """The experiment's runs and models."""
    client = _client()
    ids = [client.get_experiment_by_name(experiment).experiment_id]
    runs = [client.get_run(run.info.run_id) for run in client.search_runs(ids)]
    return runs, client.search_logged_models(ids)


PARTS = """
from typing import Literal
import numpy as np
from m5lgb.extend import SeriesForecaster

class Flat(SeriesForecaster):
    kind: Literal["flat"] = "flat"

    def means(self, history, parameters):
        return np.full((len(history), history.horizon), 3.0)
"""


@pytest.mark.parametrize("shards", [1, 2])
def test_run_is_compared_and_blended_from_mlflow_after_its_folder_is_gone(shards):
    command(*NAIVE, f"shards={shards}", "output=a")
    command(*TRAIN, "model.rounds=2", f"shards={shards}", "output=b")
    command("blend", "runs=[a,b]", "output=expected", "tracking.enabled=false")
    ids, folds = [m5lgb.Run(name).id for name in "ab"], m5lgb.Run("a").backtest.frame()
    for name in "ab":
        shutil.rmtree(name)
    assert m5lgb.Run(ids[0]).backtest.frame().equals(folds)
    command("compare", f"runs=[{','.join(ids)}]", "output=compared")
    blend = m5lgb.blend(list(map(m5lgb.Run, ids)), tracking={"enabled": False})
    assert blend.wrmsse == scores_of("expected")["wrmsse"]


def test_sales_stay_out_of_mlflow_when_that_is_asked(capsys):
    command(*NAIVE, "tracking.sales=false", "output=a")
    command("log", "run=a")
    run_id = m5lgb.Run("a").id
    assert not {"data", "folds"} & {file.path for file in _client().list_artifacts(run_id)}
    shutil.rmtree("a")
    assert "not its folds and sales" in refusal(capsys, "compare", f"runs=[{run_id}]")


def test_run_holds_the_users_code_commit_and_tags(monkeypatch, capsys):
    forget_new_kinds(monkeypatch)
    Path("flat_parts.py").write_text(PARTS)
    Path("flat.yaml").write_text("defaults: [{override /model: null}]\nmodel: {kind: flat}")
    git = ["git", "-c", "user.name=a", "-c", "user.email=a@example.com"]
    for words in (["init"], ["add", "flat_parts.py"], ["commit", "-m", "Add a step"]):
        subprocess.run([*git, *words], check=True, capture_output=True)
    command(*TRAIN, "--import", "flat_parts.py", "+experiment=flat.yaml", "tracking.tags.team=a1")
    [run], _ = _logged()
    commit = subprocess.check_output(["git", "rev-parse", "HEAD"], text=True).strip()
    tags = [run.data.tags[name] for name in ("mlflow.source.git.commit", "git_dirty", "team")]
    assert tags == [commit, "false", "a1"]
    code = _client().download_artifacts(run.info.run_id, "code/flat_parts.py")
    assert Path(code).read_text() == PARTS
    assert "own tag" in refusal(capsys, *NAIVE, "tracking.tags={kind:mine}")


def test_store_follows_a_renamed_project(monkeypatch):
    sales, old, new = (Path(name).absolute() for name in ("s.csv", "old", "new näme"))
    old.mkdir()
    monkeypatch.chdir(old)
    command(*NAIVE, f"data.path={sales}", "output=a")
    monkeypatch.chdir(old.rename(new))
    # As in a new process, which remembers no run's place.
    monkeypatch.setattr(
        "mlflow.tracking._tracking_service.utils._artifact_repos_cache", OrderedDict()
    )
    command("log", "run=a")
    command(*NAIVE, f"data.path={sales}", "output=b")
    runs, models = _logged()
    assert not old.exists()
    assert [len(runs), *{model.artifact_location.startswith(new.as_uri()) for model in models}] == [
        2,
        True,
    ]
    assert all(_client().list_artifacts(run.info.run_id) for run in runs)
    assert m5lgb.Run(m5lgb.Run("a").id).path == new / "a"


def test_advice_after_a_deleted_experiment_logs_the_run(capsys):
    _client().delete_experiment(_client().create_experiment("m5lgb"))
    command(*NAIVE, "output=a")
    advice = capsys.readouterr().err.partition("To log it: m5lgb ")[2].splitlines()[0]
    command(*shlex.split(advice))
    assert [run.info.status for run in _logged("m5lgb-2")[0]] == ["FINISHED"]


def test_main_trees_settings_have_one_name_in_every_recipe():
    for name in ("store_tweedie", "quick", "best", "accuracy_1st"):
        recipe = m5lgb.recipe(name).plain()
        assert {"model.rounds", "model.params.learning_rate"} <= parameters(
            {"model": recipe}
        ).keys()
    best = m5lgb.recipe("best", {"model.items.rounds": 7}).plain()
    assert parameters({"model": best})["model.rounds"] == "7"


def test_names_tell_apart_runs_that_change_one_setting_of_different_steps():
    counts = [f"++model.members.level_{level}.rows.count=1500" for level in range(12)]
    names = [run_name(one) for one in (counts[:1], counts[1:2], counts, [*counts, "seed=1"])]
    assert names[0] == "lightgbm level_0.rows.count=1500"
    assert len(set(names)) == 4
    assert max(map(len, names)) < 130
    assert run_name(["+experiment=runs/study/best.yaml"]) == "tuned study"


def test_failed_tracking_leaves_a_complete_run_and_no_password(capsys):
    command(*NAIVE, "tracking.uri=nonsense://user:s3cr t-word@store", "output=o")
    printed = "".join(capsys.readouterr())
    assert "MLflow tracking failed" in printed
    assert "m5lgb log run=o" in printed
    assert Run.open("o").scores["wrmsse"] > 0
    assert "t-word" not in printed + Path("o/config.yaml").read_text()


def test_required_tracking_fails_the_command_and_log_makes_up_for_it(capsys):
    Path("runs/mlflow.db").parent.write_text("a file in the folder's place")
    assert main([*NAIVE, "tracking.required=true", "tracking.experiment=nightly", "output=a"]) == 75
    assert "m5lgb log run=a" in capsys.readouterr().err
    assert main(["log", "run=a"]) == 75

    Path("runs").unlink()
    command("log", "run=a")
    [run], [model] = _logged("nightly")
    assert (run.info.status, run.data.tags["kind"], model.status) == ("FINISHED", "train", "READY")


def test_half_logged_run_is_failed_until_log_completes_it_with_no_duplicates(monkeypatch):
    Path("runs").mkdir()
    Path("runs/mlflow-artifacts").write_text("a file in the folder's place")
    command(*NAIVE, "output=a")
    [half], [] = _logged()
    assert half.info.status == "FAILED"
    assert half.data.metrics["wrmsse"] > 0

    Path("runs/mlflow-artifacts").unlink()
    with monkeypatch.context() as patch:
        patch.setattr("m5lgb.runs.pyfunc.save", lambda *_, **__: 1 / 0)
        assert main(["log", "run=a"]) == 75
    assert [model.status for model in _logged()[1]] == ["FAILED"]
    command("log", "run=a")
    Run.open("a").update(mlflow={})  # as when the folder never heard of the run
    command("log", "run=a")
    [run], [model] = _logged()
    run_id = run.info.run_id
    assert (run_id, run.info.status, model.status) == (half.info.run_id, "FINISHED", "READY")
    assert Run.open("a").manifest["mlflow"]["model_id"] == model.model_id
    assert len(run.outputs.model_outputs) == len(run.inputs.dataset_inputs) == 1
    assert len(_client().get_metric_history(run_id, "fold/wrmsse")) == 2
    assert "forecast.parquet" in {file.path for file in _client().list_artifacts(run_id)}

    command("predict", "run=a", "output=b", "tracking.enabled=false")
    command("log", "run=b")
    command("log", "run=b")
    [predicted, _], _ = _logged()
    assert (predicted.data.tags["kind"], len(predicted.inputs.model_inputs)) == ("prediction", 1)


def test_experiment_comes_from_mlflows_variable_unless_it_is_set(monkeypatch):
    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "theirs")
    for setting, expected in {None: "theirs", "m5lgb": "m5lgb"}.items():
        run_id = Tracker(TrackingSettings(experiment=setting)).start("a run", {}, {})
        assert [run.info.run_id for run in _logged(expected)[0]] == [run_id]


def test_databricks_keeps_mlflows_registry_and_asks_for_a_path(monkeypatch, caplog):
    import_mlflow()
    given = []
    monkeypatch.setattr("mlflow.MlflowClient", lambda *uris: given.append(uris) or Mock())
    assert Tracker(TrackingSettings(uri="databricks")).start("a run", {}, {}) is None
    assert given == [("databricks",)]
    assert "tracking.experiment=/Users/" in caplog.text


def test_no_secret_reaches_a_record():
    url = "postgresql://me:planted-word@db/sales?sslpassword=planted-key"
    location(url)
    tracker = Tracker(TrackingSettings())
    run_id = tracker.start(f"tune {url}", {"data": {"path": url}}, {"source": url})
    tracker.name_data(run_id, {"summary": "6 series", "fingerprint": "f"}, url)
    record = str(_client().get_run(run_id).to_dictionary())
    assert "me:***@db" in record
    assert "planted" not in record


@pytest.mark.parametrize(
    "chosen", [{}, {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "9", "MLFLOW_DISABLE_TELEMETRY": "false"}]
)
def test_callers_settings_stand_and_telemetry_is_off_for_our_calls(monkeypatch, chosen):
    import_mlflow()
    for name in [name for name in os.environ if name.startswith("MLFLOW_")]:
        monkeypatch.delenv(name)
    for name, value in chosen.items():
        monkeypatch.setenv(name, value)
    before, level, during = dict(os.environ), logging.getLogger("mlflow").level, {}

    def client(*_):
        during.update(os.environ)
        raise ConnectionError("no store")

    monkeypatch.setattr("mlflow.MlflowClient", client)
    Tracker(TrackingSettings()).start("a run", {}, {})
    retries = "MLFLOW_HTTP_REQUEST_MAX_RETRIES"
    assert (during["MLFLOW_DISABLE_TELEMETRY"], during[retries]) == (
        "true",
        chosen.get(retries, "2"),
    )
    assert (dict(os.environ), logging.getLogger("mlflow").level) == (before, level)


@pytest.mark.parametrize("enabled", [True, False])
def test_warming_up_imports_mlflow_only_for_tracking_and_leaves_no_thread(enabled):
    program = f"""
import sys, threading
from m5lgb.runs.tracking import Tracker, TrackingSettings
with Tracker(TrackingSettings(enabled={enabled})).warming_up():
    pass
print("mlflow.pyfunc" in sys.modules, threading.active_count())
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == f"{enabled} 1\n"


def test_store_is_whole_when_the_block_that_it_was_made_beside_ends():
    with Tracker(TrackingSettings()).creating_store():
        pass
    assert [path.name for path in Path("runs").glob("[!.]*")] == ["mlflow.db"]
    with closing(sqlite3.connect("runs/mlflow.db")) as store:
        assert store.execute("SELECT name FROM experiments").fetchall() == [("Default",)]


def test_store_that_fails_beside_the_fit_is_not_left_half_made_and_the_run_is_logged(monkeypatch):
    import_mlflow()
    from mlflow.store.db import utils

    upgrade = Mock(wraps=utils._upgrade_db, side_effect=chain([OSError], repeat(DEFAULT)))
    monkeypatch.setattr(utils, "_upgrade_db", upgrade)
    command(*NAIVE, "output=a", "tracking.required=true")
    assert upgrade.call_count == 2
    assert [run.info.status for run in _logged()[0]] == ["FINISHED"]
