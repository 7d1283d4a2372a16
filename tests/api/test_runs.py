import runpy
import shutil
import sys
from importlib import import_module
from pathlib import Path

import polars as pl
import pytest
import yaml

import m5lgb
from support import (
    ROOT,
    UNTRACKED,
    cheap,
    command,
    forecast_of,
    opened,
    recipe_from,
    refusal,
    sales_table,
    write_m5,
)

pytestmark = pytest.mark.slow

OFF = {"enabled": False}


@pytest.fixture
def trained():
    sales = m5lgb.read(sales_table(), horizon=7, until="2024-05-12")
    return m5lgb.train(cheap(m5lgb.recipe("quick")), sales, folds=1, tracking=OFF, output="run")


def test_train_gives_the_commands_forecast():
    sales_table().write_csv("s.csv")
    command("train", "model.rounds=3", "data.path=s.csv", "cv.folds=1", "output=a", UNTRACKED)
    recipe = recipe_from(yaml.safe_load(Path("a/config.yaml").read_text())["model"])
    run = m5lgb.train(recipe, m5lgb.read("s.csv"), folds=1, tracking=OFF)
    assert run.forecast().equals(forecast_of("a"))
    assert run.backtest.wrmsse == m5lgb.backtest(recipe, m5lgb.read("s.csv"), 1).wrmsse
    command("predict", f"run={run.path}", "data.until=2024-05-01", "output=b", UNTRACKED)


def test_run_does_the_planners_week(trained):
    plain, newer = trained.forecast(), m5lgb.read(sales_table())
    plan = pl.DataFrame({"date": plain["date"].unique(), "promo": 1})
    what_if = trained.predict(future=plan)
    assert what_if.forecast()["mean"].sum() > 1.3 * plain["mean"].sum()
    assert m5lgb.compare([trained, what_if]).table.height == 1

    doubled = trained.predict(overrides=pl.DataFrame({"item": ["pear"], "factor": [2]}))
    pears = (run.forecast().filter(item="pear")["mean"].sum() for run in (doubled, trained))
    assert next(pears) == pytest.approx(2 * next(pears))

    review = trained.review(newer)
    assert review.details["periods"] == 7
    assert m5lgb.score(plain, newer).details["wape"] == pytest.approx(review.details["wape"])
    assert trained.predict(newer).forecast().equals(trained.model.predict(newer))
    assert trained.orders(on_hand=0, lead_time=2).equals(
        trained.model.orders(opened(trained.path).panel, on_hand=0, lead_time=2)
    )
    assert {"Backtest", "Forecast"} < {trace.name for trace in trained.plot(store="north").data}
    assert trained.report().is_file()


def test_command_asks_for_a_file_when_the_sales_were_a_frame(trained, capsys):
    assert "not read from a file" in refusal(capsys, "review", "run=run", UNTRACKED)


def test_study_resumes_and_its_recipe_gives_its_score():
    sales, recipe = m5lgb.read(sales_table(), horizon=7), m5lgb.recipe("store_tweedie")
    space = {"model.rounds": {"low": 2, "high": 9}}
    first, more = (
        m5lgb.tune(recipe, sales, space, trials=n, folds=1, tracking=OFF) for n in (1, 2)
    )
    assert more.trials.head(1).equals(first.trials)
    assert m5lgb.backtest(more.recipe, sales, folds=1).wrmsse == more.score
    with pytest.raises(m5lgb.InputError, match="not a setting"):
        m5lgb.tune(recipe, sales, {"model.round": {"low": 2, "high": 9}})


def test_commands_stay_importable_beside_the_functions():
    function = m5lgb.train
    assert callable(import_module("m5lgb.train").main)
    assert m5lgb.train is function
    assert callable(function)


@pytest.mark.parametrize(
    ("script", "printed"), [("m5_blend", "fitted blend"), ("orders_from_a_frame", "safety_stock")]
)
def test_example_runs(script, printed, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [script, shutil.make_archive("m5", "zip", write_m5("m5"))])
    runpy.run_path(str(ROOT / "examples" / f"{script}.py"))
    assert printed in capsys.readouterr().out
