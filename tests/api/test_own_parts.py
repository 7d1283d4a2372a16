import subprocess
import sys
from pathlib import Path
from typing import Literal

import numpy as np
import polars as pl
import pytest
from sklearn.linear_model import Ridge

import m5lgb
from m5lgb.extend import SeriesCombiner, SeriesForecaster, SeriesPreparation, regressor
from support import (
    UNTRACKED,
    bottom,
    fitted,
    forecast_of,
    forget_new_kinds,
    panel_of,
    predicted,
    recipe_from,
    refusal,
    sales_table,
)

pytestmark = pytest.mark.slow

PARTS = """
from typing import Literal
import numpy as np
from m5lgb.extend import SeriesForecaster

class Constant(SeriesForecaster):
    kind: Literal["constant"] = "constant"

    def parameters(self, history):
        return {"units": history.periods}

    def means(self, history, parameters):
        return np.full((len(history), history.horizon), parameters["units"])
"""


def test_own_forecaster_is_stored_and_opened_only_once_imported(capsys):
    Path("parts.py").write_text(PARTS)
    sales_table().write_csv("s.csv")
    train = ["train", "model=benchmark/naive", "model.kind=constant", "data.path=s.csv", "output=a"]
    subprocess.run(
        [sys.executable, "-m", "m5lgb", *train, UNTRACKED, "--import", "parts.py"], check=True
    )
    assert forecast_of("a")["mean"].min() == 140
    assert "--import" in refusal(capsys, "predict", "run=a", UNTRACKED)
    assert "parts" not in sys.modules


def test_own_item_models_run_in_shards_as_in_one_panel(monkeypatch):
    forget_new_kinds(monkeypatch)

    class LongMean(SeriesForecaster):
        kind: Literal["long_mean"] = "long_mean"

        def means(self, history, parameters):
            return np.nanmean(history.sales, axis=1, keepdims=True).repeat(history.horizon, axis=1)

    sales = m5lgb.read(sales_table(items=list("abcdef")), horizon=7)
    for items in (LongMean(), regressor(Ridge())):
        recipe = m5lgb.recipe("quick", {"model.items": items})
        one, split = (m5lgb.backtest(recipe, sales, 1, shards=n) for n in (1, 3))
        np.testing.assert_allclose(split.frame()["mean"], one.frame()["mean"], rtol=0.01)


def test_scikit_learn_member_learns_promotions_but_is_not_stored():
    sales = m5lgb.read(sales_table(days=280), horizon=7)
    recipe = m5lgb.recipe("quick", {"model.items": regressor(Ridge())})
    errors = [m5lgb.backtest(own, sales, 2).wrmsse for own in (recipe, "benchmark/ses")]
    assert errors[0] < 0.7 * errors[1]
    with pytest.raises(m5lgb.InputError, match="pickle"):
        m5lgb.train(recipe, sales)
    with pytest.raises(m5lgb.InputError, match="pickle"):
        m5lgb.fit(recipe, sales).save("model")
    assert not list(Path().iterdir())


def _own_steps():
    class Root(SeriesPreparation):
        kind: Literal["root"] = "root"

        def sales(self, history, parameters):
            return np.sqrt(history.sales)

        def restore(self, forecast, history, parameters):
            return forecast**2

    class MeanOfAll(SeriesForecaster):
        kind: Literal["mean_of_all"] = "mean_of_all"

        def means(self, history, parameters):
            return history.sales.mean(axis=1, keepdims=True).repeat(history.horizon, axis=1)

    class Halved(SeriesPreparation):
        kind: Literal["halved"] = "halved"

        def sales(self, history, parameters):
            return history.sales / 2

    class Better(SeriesCombiner):
        kind: Literal["better"] = "better"
        backtests: int = 2

        def parameters(self, forecasts, sales):
            errors = {name: np.nanmean(np.abs(made - sales)) for name, made in forecasts.items()}
            return {"best": min(errors, key=errors.get)}

        def means(self, forecasts, history, parameters):
            return forecasts[parameters["best"]]


def test_own_preparing_step_is_undone_and_own_combining_step_learns_from_the_replay(monkeypatch):
    forget_new_kinds(monkeypatch)
    _own_steps()
    history = panel_of(np.tile([1, 9], (3, 14)))
    mean = {"kind": "mean_of_all"}
    steps = {"root": {"kind": "root"}, "rooted": mean | {"history": "root"}}
    assert bottom({"kind": "steps", **steps}, history) == pytest.approx(4)
    members = {"half": mean | {"history": {"kind": "halved"}}, "whole": mean}
    better = {"kind": "better", "members": members}
    assert bottom(better, panel_of(np.full((3, 100), 8))) == pytest.approx(8)


@pytest.mark.slow
def test_own_preparing_and_combining_steps_give_the_same_in_shards(monkeypatch):
    forget_new_kinds(monkeypatch)
    _own_steps()
    sales = m5lgb.read(sales_table(items=list("abcdef")), horizon=7)
    members = {"a": {"kind": "smoothing", "effects": {}}, "b": {"kind": "naive", "history": "root"}}
    changes = {"model.half": {"kind": "halved"}, "model.root": {"kind": "root"}}
    changes |= {"model.reconcile.history": "half", "model.reconcile.base": "own"}
    own = m5lgb.recipe("quick", changes | {"model.own": {"kind": "better", "members": members}})
    whole, sharded = (m5lgb.backtest(own, sales, 1, shards=n).frame() for n in (1, 3))
    assert whole["mean"].sum() == pytest.approx(whole["actual"].sum() / 2, rel=0.25)
    np.testing.assert_allclose(sharded["mean"], whole["mean"], rtol=0.01)


def test_preparing_step_cannot_change_the_sales_of_the_others(monkeypatch):
    forget_new_kinds(monkeypatch)

    class InPlace(SeriesPreparation):
        kind: Literal["in_place"] = "in_place"

        def sales(self, history, parameters):
            history.sales[:] = 0

    with pytest.raises(ValueError, match="read-only"):
        bottom({"kind": "naive", "history": {"kind": "in_place"}}, panel_of(np.ones((2, 30))))


def test_values_for_each_series_are_refused_on_other_series(monkeypatch):
    forget_new_kinds(monkeypatch)

    class Relative(SeriesPreparation):
        kind: Literal["relative"] = "relative"

        def parameters(self, history):
            return {"means": history.sales.mean(axis=1)}

        def sales(self, history, parameters):
            return history.sales / parameters["means"][:, None]

    history = panel_of(np.arange(1, 5)[:, None] * np.ones(30))
    model = fitted({"kind": "naive", "history": {"kind": "relative"}}, history)
    assert predicted(model, history).mean[-1] == pytest.approx(1)
    with pytest.raises(m5lgb.InputError, match="a value for each series"):
        predicted(model, history.take(np.array([3, 2, 1, 0])))


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"kind": "better", "backtests": 0, "members": {"a": {"kind": "naive"}}}, "Set backtests"),
        ({"kind": "naive", "history": {"kind": "calendar"}}, "Write effects"),
    ],
)
def test_own_step_that_could_do_nothing_is_refused(settings, said, monkeypatch):
    forget_new_kinds(monkeypatch)
    _own_steps()
    with pytest.raises(m5lgb.InputError, match=said):
        recipe_from(settings)


def test_predict_runs_own_code_again_and_steps_on_another_scale_get_no_score(monkeypatch):
    forget_new_kinds(monkeypatch)
    _own_steps()
    model = recipe_from(
        {"kind": "smoothed", "base": {"kind": "naive"}, "history": {"kind": "root"}}
    )
    run = m5lgb.train(model, m5lgb.read(sales_table()), 1, tracking={"enabled": False})
    scored = pl.read_csv(run.path / "steps.csv").drop_nulls("wrmsse")["step"]
    assert set(scored) == {"model"}
    monkeypatch.setattr(type(model.steps["history"]), "restore", lambda _, f, *rest: 2 * f**2)
    assert run.predict().forecast()["mean"].sum() == pytest.approx(2 * run.forecast()["mean"].sum())
