"""How stored data of earlier formats is upgraded. test_stored_formats.py opens every fixture."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import m5lgb
from m5lgb.data import storage
from m5lgb.pipeline.catalogue import recipe_from
from m5lgb.runs import formats
from m5lgb.runs.folder import Run
from m5lgb.steps.intervals import negative_binomial
from m5lgb.steps.prepare.calendar import effects
from m5lgb.steps.prepare.calendar.rules import CalendarRules
from m5lgb.steps.prepare.screening.rules import ScreenRules
from m5lgb.steps.statistical.level_signals import LevelSignals
from support import ROOT, UNTRACKED, command, forecast_of, refusal

pytestmark = pytest.mark.slow

ARCHIVES = sorted(path.name for path in (ROOT / "tests/runs").glob("format_*"))


def unpack(archive):
    shutil.unpack_archive(ROOT / "tests/runs" / archive, ".")


def rewrite_manifest(run, **entries):
    manifest = Path(run, "manifest.json")
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | entries))


@pytest.mark.parametrize("archive", [name for name in ARCHIVES if "study" not in name])
def test_upgraded_model_leaves_no_setting_rule_or_state_to_a_default(archive):
    """A default may change, so a new setting needs a value in the newest upgrade."""
    unpack(archive)
    folders = [index.parent for index in Path().rglob("model/index.json")]
    assert folders
    for stored in map(storage.load, folders):
        model = formats.upgrade_model(stored, stored["format"])
        recipe = recipe_from(model["model"])
        assert not list(_defaulted(recipe.steps.values()))
        assert model["state"].keys() <= recipe.graph.nodes.keys()
        for rules in (state["rules"] for state in model["state"].values() if "rules" in state):
            assert rules.keys() in (
                ScreenRules.model_fields.keys(),
                CalendarRules.model_fields.keys(),
            )


def _defaulted(steps):
    """Yields the settings that a stored model leaves to a default, which may change one day."""
    neutral = {"history", "regroup", "kind"}
    for group in (inner for step in steps for inner in step.within()):
        yield from type(group).model_fields.keys() - group.model_fields_set - neutral


def test_blend_of_stored_runs_keeps_their_frozen_steps_and_predicts():
    unpack("format_1_runs.tar.xz")
    command("blend", "runs=[best,best]", "output=b", UNTRACKED)
    command("predict", "run=b", "output=again", UNTRACKED)
    stored = forecast_of("best")
    np.testing.assert_allclose(forecast_of("again")["mean"], stored["mean"], rtol=1e-4)
    assert m5lgb.Run("b").wspl == pytest.approx(m5lgb.Run("best").wspl)


@pytest.mark.parametrize(
    ("archive", "name", "replaced"),
    [("format_1_runs.tar.xz", "best", "lull"), ("format_2_runs.tar.xz", "own", "second_opinion")],
)
def test_model_with_frozen_steps_is_trained_again_with_todays(archive, name, replaced, capsys):
    unpack(archive)
    newer = ["data.path=newer.csv", "data.future=plans.csv"]
    command("update", f"run={name}", *newer, "retrain=always", "output=week", UNTRACKED)
    assert replaced in capsys.readouterr().err
    assert "frozen" not in Path("week-model/model/index.json").read_text()
    command("predict", f"run={name}", *newer, "output=kept", UNTRACKED)
    again, kept = (forecast_of(run).filter(level=1)["mean"].sum() for run in ("week", "kept"))
    assert again == pytest.approx(kept, rel=0.05)


def test_frozen_step_is_never_trained():
    recipe = m5lgb.recipe("store_tweedie", "model.kind=frozen_lightgbm")
    with pytest.raises(m5lgb.InputError, match="only serves stored models"):
        m5lgb.fit(recipe, m5lgb.read())


def test_unfinished_run_of_an_earlier_version_is_refused_and_kept(capsys):
    job = ["train", "model=benchmark/ses", "cv.folds=0", "output=o", UNTRACKED]
    command(*job)
    rewrite_manifest("o", status="running", format=3)
    assert "Go on with that version, or delete the folder" in refusal(capsys, *job)
    assert Path("o/forecast.parquet").is_file()


def test_finished_run_of_an_earlier_version_is_known_for_the_same_job(capsys):
    unpack("format_3_runs.tar.xz")
    config = Run.open("store_tweedie").config
    job = {key: config[key] for key in ("data", "horizon", "cv")}
    Path("job.yaml").write_text(json.dumps({"defaults": ["store_tweedie", "_self_"], **job}))
    trees = [f"model.rounds={config['model']['rounds']}", "model.monotone_price=false"]
    # Its text column is read in another way today, so the run is told of today's reading.
    command("train", "+experiment=job.yaml", *trees, "output=today", UNTRACKED)
    stored, today = (Run.open(name).manifest["identity"] for name in ("store_tweedie", "today"))
    rewrite_manifest("store_tweedie", identity=today | {"model": stored["model"]})
    job = ["train", "+experiment=job.yaml", "output=store_tweedie", "if_finished=skip", UNTRACKED]
    command(*job, *trees)
    assert "already finished" in capsys.readouterr().out
    assert "holds a finished run" in refusal(capsys, *job, *trees, "model.seed=9")


def test_study_of_an_earlier_version_gains_no_trial(capsys):
    unpack("format_3_runs.tar.xz")
    data = "data.path=sales.csv data.events=events.csv data.future=plans.csv data.country=DE"
    job = f"+experiment=quick model.items.rounds=10 {data} data.columns.known=[promo,display]"
    words = [*job.split(), "horizon=14", "cv.folds=1", "sweep=space.yaml", "output=study"]
    before = Path("study/study.db").read_bytes()
    message = refusal(capsys, "tune", *words, "tune.trials=9", UNTRACKED)
    assert "start a new study with another output=" in message
    assert Path("study/study.db").read_bytes() == before


def test_order_of_the_terms_in_the_code_means_nothing_and_a_lost_one_is_refused(monkeypatch):
    unpack("format_2_runs.tar.xz")
    sources = [(LevelSignals, "at"), (negative_binomial, "_signals"), (effects, "common_terms")]

    def predict_with(change, chosen):
        with monkeypatch.context() as patch:
            for owner, name in chosen:
                patch.setattr(owner, name, changing(getattr(owner, name), change))
            return m5lgb.load("best").predict(Run.open("best").panel)

    reordered, stored = predict_with(reversed, sources), forecast_of("best")
    np.testing.assert_allclose(reordered["mean"], stored["mean"], rtol=1e-4)
    for name in stored.select("^q0.*$").columns:  # rounding may move a rare count by a unit
        assert np.isclose(reordered[name], stored[name], rtol=1e-4).mean() > 0.99
    for source in sources:
        with pytest.raises(m5lgb.InputError, match="cannot compute"):
            predict_with(lambda terms: terms[1:], [source])


def changing(function, change):
    def changed(*arguments):
        terms = function(*arguments)
        return dict(change(list(terms.items()))) if isinstance(terms, dict) else change(list(terms))

    return changed


def test_newer_format_asks_for_an_upgrade(capsys):
    unpack("format_1.zip")
    rewrite_manifest("run", format=99)
    assert "format 99" in refusal(capsys, "report", "run=run")


def test_stored_name_is_never_imported(capsys):
    unpack("format_1.zip")
    index = Path("run/model/index.json")
    index.write_text(index.read_text().replace('"lightgbm"', '"os.system"'))
    assert "Unknown kind 'os.system'" in refusal(capsys, "predict", "run=run")


def test_boosters_of_a_stored_model_have_the_names_of_its_importances():
    unpack("format_1_runs.tar.xz")
    model = m5lgb.load("best")
    gains = model.importance()
    assert set(model.boosters) == set(gains["member"]) != set()
    for step, pools in model.boosters.items():
        for booster in pools.values():
            names = gains.filter(member=step)["feature"].str.replace_all(" ", "_")
            assert set(booster.feature_name()) == set(names)
