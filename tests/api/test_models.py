import doctest

import polars as pl
import pytest

import m5lgb
from m5lgb import api
from support import M5_QUANTILES, cheap, sales_table


def test_docstring_examples_run():
    results = doctest.testmod(api)
    assert results.attempted >= 5
    assert not results.failed


def test_pandas_and_lazy_frames_give_the_polars_panel():
    table = sales_table(days=30)
    frames = [table.lazy(), table.to_pandas(), table.to_pandas().set_index("date")]
    assert {m5lgb.read(frame).fingerprint for frame in frames} == {m5lgb.read(table).fingerprint}


def test_saved_model_answers_a_what_if_from_a_frame():
    table = sales_table()
    model = m5lgb.fit(cheap(m5lgb.recipe("quick")), m5lgb.read(table, horizon=7))
    model.save("model")
    plain = m5lgb.load("model").predict(m5lgb.read(table))
    assert plain.equals(model.predict(m5lgb.read(table, horizon=7)))
    plan = pl.DataFrame({"date": plain["date"].unique(), "promo": 1})
    assert model.predict(m5lgb.read(table, future=plan))["mean"].sum() > 1.3 * plain["mean"].sum()
    with pytest.raises(m5lgb.InputError, match="not empty"):
        model.save("model")


def test_saved_model_asks_about_a_respelt_id_but_not_a_new_one():
    table = sales_table(days=30)
    m5lgb.fit("benchmark/naive", m5lgb.read(table)).save("model")
    model = m5lgb.load("model")
    respelt, new = (
        table.with_columns(pl.col("item").replace("apple", n)) for n in ("APPLE", "fig")
    )
    with pytest.raises(m5lgb.InputError, match="'APPLE' like 'apple'") as asked:
        model.predict(m5lgb.read(respelt))
    forecast = model.predict(m5lgb.read(respelt, **asked.value.proposal))
    assert forecast.equals(model.predict(m5lgb.read(table)))
    assert "APPLE" in model.predict(m5lgb.read(respelt, counted={"item": ["APPLE"]}))["item"]
    assert "fig" in model.predict(m5lgb.read(new))["item"]


def test_model_refuses_data_with_other_keys_or_frequency():
    table = sales_table()
    model = m5lgb.fit("benchmark/naive", m5lgb.read(table))
    with pytest.raises(m5lgb.InputError, match="needs the keys"):
        model.predict(m5lgb.read(table.filter(store="north").drop("store")))
    with pytest.raises(m5lgb.InputError, match="for daily data"):
        model.predict(m5lgb.read(table, frequency="weekly"))
    with pytest.raises(m5lgb.InputError, match="m5lgb.read"):
        model.predict(table)


def test_feature_changed_under_the_model_keeps_the_other_features():
    changes = ["means.days=[5]", "price=null", "peak={kind:rolling,stats:[max],days:[14]}"]
    under_model = m5lgb.recipe("store_tweedie", *(f"model.features.{one}" for one in changes))
    assert under_model == m5lgb.recipe("store_tweedie", *(f"features.{one}" for one in changes))
    assert under_model.features["means"].days == (5,)
    assert under_model.features.keys() > m5lgb.recipe("store_tweedie").features.keys()


def _nixtla():
    table = sales_table(stores=["north"])
    ids = pl.col("item").rank("dense").cast(pl.Int32)
    return table.select(unique_id=ids, ds=pl.col("date").cast(pl.Datetime("ns")), y="units")


def test_default_frames_keep_their_released_columns_and_types():
    sales = m5lgb.read(sales_table(), horizon=7)
    result = m5lgb.backtest("benchmark/quantile_snaive", sales, folds=1)
    table = {"level": pl.Int16, "store": pl.String, "item": pl.String, "date": pl.Date}
    table |= {"mean": pl.Float64} | {f"q{p}": pl.Float32 for p in M5_QUANTILES}
    assert m5lgb.fit("benchmark/quantile_snaive", sales).predict(sales).schema == pl.Schema(table)
    assert result.forecasts.schema == pl.Schema(table | {"origin": pl.Int32})
    assert result.scores.columns == ["origin", "date", "level", "name", "wrmsse", "wspl", "bias"]


def test_forecast_in_own_names_joins_to_the_input():
    frame = _nixtla()
    sales = m5lgb.read(frame, horizon=7, until="2024-05-12")
    forecast = m5lgb.fit("benchmark/snaive", sales).predict(sales, own_names=True)
    assert forecast.columns == frame.columns
    week_before = frame.with_columns(pl.col("ds").dt.offset_by("7d"))
    joined = forecast.join(week_before, ["unique_id", "ds"])
    assert joined.height == 21
    assert (joined["y"] == joined["y_right"]).all()


def test_backtest_frame_goes_into_utilsforecast():
    from utilsforecast.evaluation import evaluate
    from utilsforecast.losses import mae

    frame = _nixtla()
    result = m5lgb.backtest("benchmark/snaive", m5lgb.read(frame, horizon=7), folds=2)
    misses = frame.select(
        pl.col("y").diff(7).abs().tail(14).mean().over("unique_id", mapping_strategy="explode")
    )
    renamed = result.frame().rename({"series": "unique_id", "date": "ds", "actual": "y"})
    for table in (renamed, result.frame(own_names=True)):
        assert evaluate(table, [mae])["mean"].mean() == pytest.approx(misses["y"].mean())
    assert renamed["cutoff"].unique().sort().cast(str).to_list() == ["2024-05-05", "2024-05-12"]
    assert result.frame(sums=True)["series"][0] == "Total"


def test_shorter_horizon_is_honoured_and_a_longer_refused():
    table = sales_table()
    model = m5lgb.fit("benchmark/quantile_snaive", m5lgb.read(table, horizon=7))
    whole, short = (model.predict(m5lgb.read(table, horizon=n)) for n in (None, 3))
    assert whole["date"].n_unique() == 7
    assert short.equals(whole.filter(pl.col("date") < whole["date"][3]))
    with pytest.raises(m5lgb.InputError, match="fitted for 7"):
        model.predict(m5lgb.read(table, horizon=28))


def test_model_explains_plots_and_orders_with_short_reprs():
    sales = m5lgb.read(sales_table(items=["<b>pear</b>", "plum"]), horizon=7)
    recipe, keys = cheap(m5lgb.recipe("quick")), {"store": "north", "item": "<b>pear</b>"}
    model, result = m5lgb.fit(recipe, sales), m5lgb.backtest(recipe, sales, folds=2)
    assert all(len(repr(own)) < 120 for own in (sales, recipe, model, result))
    mean = model.predict(sales).filter(**keys)["mean"].to_list()
    parts = model.drivers(sales, **keys).drop("date", "mean")
    assert parts.sum_horizontal().to_list() == pytest.approx(mean)
    figure = model.plot(sales, **keys)
    assert next(t.y for t in figure.data if t.name == "Forecast") == pytest.approx(mean, abs=0.006)
    assert "<b>" not in figure.layout.title.text
    assert [trace.name for trace in result.plot().data].count("Backtest") == 2
    assert model.importance()["gain"].sum() == pytest.approx(1)
    full = pl.DataFrame({"store": ["north"], "item": ["plum"], "on_hand": [1000]})
    assert (model.orders(sales, full)["order"] == 0).sum() == 1


def test_side_tables_may_be_frames():
    table = sales_table()
    events = pl.DataFrame({"date": table["date"][:1], "name": "Opening"})
    kinds = pl.DataFrame({"item": ["apple", "pear", "plum"], "category": ["pome", "pome", "stone"]})
    events.write_csv("events.csv")
    kinds.write_csv("kinds.csv")
    from_files = m5lgb.read(table, events="events.csv", attributes=["kinds.csv"])
    from_frames = m5lgb.read(table, events=events.to_pandas(), attributes=kinds)
    assert from_frames.fingerprint == from_files.fingerprint != m5lgb.read(table).fingerprint


def test_mapping_of_overrides_is_the_same_as_strings():
    mapping = {"model.rounds": 7, "features.means.days": (3, 7), "features.price": None}
    words = ("model.rounds=7", "features.means.days=[3,7]", "features.price=null")
    assert m5lgb.recipe("store_tweedie", mapping) == m5lgb.recipe("store_tweedie", *words)
