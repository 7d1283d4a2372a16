"""Looking inside the trees, and changing their features, constraints and loss."""

import json
from pathlib import Path
from typing import Literal

import lightgbm as lgb
import numpy as np
import polars as pl
import pytest

import m5lgb
from m5lgb.execution.work import Work
from m5lgb.extend import Column, Feature, objective
from m5lgb.pipeline.fitting import fit_predict
from support import sales_table

PLAIN = ("store_tweedie", "model.effects=null", "model.rounds=8", "model.rows.count=3000")
PRICE, DATE = pl.col("price"), pl.col("date")


@pytest.fixture(scope="module")
def table():
    table = sales_table()
    prices = np.random.default_rng(0).choice([1.25, 1.5, 2.75], table.height)
    return table.with_columns(price=prices)


@pytest.fixture(scope="module")
def sales(table):
    return m5lgb.read(table, horizon=7)


def _fit(sales, *changes):
    return m5lgb.fit(m5lgb.recipe(*PLAIN, *changes), sales)


@pytest.mark.parametrize("strategy", ["direct", "blocks", "recursive"])
def test_features_and_shap_values_both_give_the_forecast(sales, strategy):
    model = _fit(sales, f"model.strategy={strategy}")
    forecast = model.predict(sales, own_names=True).filter(store="north").sort("item", "date")
    rows, booster = model.features(sales).filter(store="north"), model.boosters["model"]["north"]
    shap, names = model.contributions(sales, store="north"), booster.feature_name()
    scores = booster.predict(rows.select(names).to_numpy(), raw_score=True)
    np.testing.assert_allclose(shap.select(*names, "base").sum_horizontal(), scores, atol=1e-6)
    means = rows.with_columns(units=np.exp(scores) * rows["scale"].to_numpy())
    means = means.group_by("item", "date").agg(pl.col("units").mean()).sort("item", "date")
    np.testing.assert_allclose(means["units"], forecast["units"], rtol=1e-4)


def test_training_rows_hold_the_sales_and_lags_of_their_dates(sales, table):
    rows = _fit(sales, "model.scaling.by=none").training_rows(sales)
    sold = table.select("store", "item", "date", "units")
    rows = rows.join(sold, ["store", "item", "date"])
    rows = rows.join(sold.rename({"date": "origin", "units": "last"}), ["store", "item", "origin"])
    assert rows.height > 1000
    assert (rows["target"] == rows["units"]).all()
    assert (rows["lag_1"] == rows["last"]).all()


def test_saved_boosters_name_their_features_even_with_odd_names(table):
    sales = m5lgb.read(table.rename({"promo": "promo: [a b]"}), horizon=7)
    (model := m5lgb.fit(m5lgb.recipe("quick", "model.items.rounds=3"), sales)).save("model")
    [booster] = m5lgb.load("model").boosters["items"].values()
    assert {"mean_7", "known_promo___a_b_"} <= set(booster.feature_name())
    saved = [lgb.Booster(model_file=path).feature_name() for path in Path("model").glob("*.txt")]
    assert booster.feature_name() in saved
    assert "known_promo: [a b]" in model.features(sales).columns


class Mixed(Feature):
    kind: Literal["mixed"] = "mixed"
    leak: bool = False

    def columns(self, context):
        mean = context.sales.mean(context.end(), 7)
        yield Column("revenue", mean.shift(-1) if self.leak else mean * PRICE)
        yield Column("typical", context.sales.quantile(context.end(), 7, 0.5))


@pytest.mark.parametrize("strategy", ["direct", "recursive"])
def test_expressions_read_dates_prices_keys_and_features_also_once_saved(sales, strategy):
    own = {
        "cents": PRICE % 1,
        "own_day": DATE.dt.day(),
        "ratio": pl.col("mean_7") / pl.col("mean_28"),
        "twice": {"kind": "expression", "expr": "2 * ratio + promo"},
        "north": pl.col("store") == "north",
        "mixed": Mixed(),
    }
    changes = {f"features.{name}": feature for name, feature in own.items()}
    _fit(sales, changes, "model.scaling.by=none", f"model.strategy={strategy}").save("model")
    expected = {
        "cents": PRICE % 1,
        "own_day": DATE.dt.day(),
        "twice": 2 * pl.col("mean_7") / pl.col("mean_28") + pl.col("known_promo"),
        "north": pl.col("store") == "north",
        "revenue": pl.col("mean_7") * PRICE,
    }
    model = m5lgb.load("model")
    for rows in (model.features(sales), model.training_rows(sales)):
        wanted = rows.select(**expected).cast(pl.Float32)
        np.testing.assert_allclose(rows.select(*expected), wanted, rtol=1e-5)


@pytest.mark.parametrize(
    ("feature", "message"),
    [
        (pl.col("lag_1").shift(-1), "see the future"),
        (pl.col("lag_1").mean().over("item"), "see the future"),
        (PRICE - PRICE.max(), "see the future"),
        (PRICE.rank(), "see the future"),
        (PRICE.fill_null(strategy="backward"), "see the future"),
        (PRICE.filter(PRICE > 2), "see the future"),
        ({"kind": "expression", "expr": "avg(lag_1)"}, "see the future"),
        (Mixed(leak=True), "see the future"),
        (pl.col("units"), "Unknown column 'units'"),
        (pl.col("own") + 1, "made from itself"),
        (pl.col("item"), "does not give numbers"),
        (PRICE.dt.day(), "does not give numbers"),
        (PRICE.map_elements(abs, pl.Float32), "data only"),
        (pl.fold(0, max, [PRICE]), "data only"),
    ],
)
def test_expression_that_leaks_or_cannot_be_built_is_refused(sales, feature, message):
    with pytest.raises(m5lgb.InputError, match=message):
        _fit(sales, {"features.own": feature})


def test_stored_expression_with_a_python_function_is_refused_unread(sales):
    _fit(sales, {"features.own": PRICE % 1}).save("model")
    index, pickled = Path("model/index.json"), PRICE.map_elements(abs, pl.Float32)
    old, new = (json.dumps(e.meta.serialize(format="json")) for e in (PRICE % 1, pickled))
    index.write_text(index.read_text().replace(old, new))
    with pytest.raises(m5lgb.InputError, match="data only"):
        m5lgb.load("model")


def test_monotone_family_never_lets_a_higher_price_sell_more(sales):
    def rises(*changes):
        model = _fit(sales, "model.rounds=40", "model.params.min_data_in_leaf=5", *changes)
        booster, rows = model.boosters["model"]["north"], model.features(sales)
        rows = rows.select(booster.feature_name())
        dearer = rows.with_columns(pl.col("^price.*$") * 1.5)
        return (booster.predict(dearer.to_numpy()) > booster.predict(rows.to_numpy())).any()

    assert not rises()
    assert rises("model.monotone_price=false")
    assert not rises("model.monotone_price=false", "model.monotone={price: -1}")


@pytest.mark.parametrize(
    ("signs", "message"), [("{prise: -1}", "Did you mean 'price'"), ("{identity: 1}", "category")]
)
def test_monotone_refuses_an_unknown_name_and_a_category(sales, signs, message):
    with pytest.raises(m5lgb.InputError, match=message):
        _fit(sales, f"model.monotone={signs}")


def test_own_objective_trains_as_the_built_in_one_that_it_restates(sales):
    def restated(actual, forecast):
        return forecast - actual, 1

    own, built_in, median = (
        _fit(sales, {"model.objective": loss}, "model.params.feature_fraction=1").predict(sales)[
            "mean"
        ]
        for loss in (restated, "squared", "l1")
    )
    np.testing.assert_allclose(own, built_in, rtol=1e-3)
    assert not np.allclose(median, built_in, rtol=1e-3)


def test_objective_without_a_hessian_is_refused(sales):
    @objective
    def flat(actual, forecast):
        return np.sign(forecast - actual), 0

    with pytest.raises(m5lgb.InputError, match="positive hessian"):
        _fit(sales, "model.objective=flat")


def test_edited_objective_is_not_answered_from_the_cache(sales):
    def forecast(shift):
        def shifted(actual, forecast):
            return forecast - actual - shift, 1

        recipe = m5lgb.recipe(*PLAIN, {"model.objective": shifted})
        settings = {"cache": "cache", "output": f"run{shift}", "tracking": {"enabled": False}}
        return m5lgb.train(recipe, sales, folds=0, **settings).forecast()["mean"].sum()

    assert forecast(1) > 1.2 * forecast(0)


class Counted(Feature):
    kind: Literal["counted"] = "counted"

    def columns(self, context):
        print("built")
        yield Column("counted", context.sales.mean(context.end(), 5), "sales")


@pytest.mark.parametrize("strategy", ["direct", "blocks"])
def test_cache_builds_no_rows_for_new_parameters_and_forecasts_alike(sales, strategy, capsys):
    def forecast(*changes):
        own = {"features.counted": Counted(), "model.strategy": strategy}
        work = Work(folder=Path("cache"), is_cache=True)
        recipe = m5lgb.recipe(*PLAIN, own, *changes)
        cached, built = fit_predict(recipe, sales, work).mean, "built" in capsys.readouterr().out
        np.testing.assert_array_equal(cached, fit_predict(recipe, sales).mean)
        capsys.readouterr()
        return built

    assert forecast()
    assert not forecast("model.params.num_leaves=5", "model.monotone={price: -1}")
    assert forecast("model.seed=1")
    assert forecast("model.scaling.by=mean")


def test_learning_curve_gives_the_scores_of_models_with_fewer_rounds(sales):
    recipe, fewer = (m5lgb.recipe(*PLAIN, f"model.rounds={rounds}") for rounds in (20, 4))
    run = m5lgb.train(recipe, sales, folds=1, curves=True, tracking={"enabled": False})
    curve = dict(pl.read_csv(run.path / "curves.csv").select("rounds", "wrmsse").iter_rows())
    assert list(curve) == list(range(2, 21, 2))
    assert curve[20] == pytest.approx(run.wrmsse, rel=1e-4)
    assert curve[4] == pytest.approx(m5lgb.backtest(fewer, sales, folds=1).wrmsse, rel=1e-4)
