import subprocess
import sys
from pathlib import Path
from typing import Literal

import numpy as np
import pytest
from sklearn.linear_model import Ridge

import m5lgb
from m5lgb.extend import SeriesForecaster, regressor
from support import UNTRACKED, forecast_of, forget_new_kinds, refusal, sales_table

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
