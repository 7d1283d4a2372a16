import doctest

import polars as pl
import pytest

import m5lgb
from m5lgb import api
from support import cheap, sales_table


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


def test_model_refuses_data_with_other_keys_or_frequency():
    table = sales_table()
    model = m5lgb.fit("benchmark/naive", m5lgb.read(table))
    with pytest.raises(m5lgb.InputError, match="needs the keys"):
        model.predict(m5lgb.read(table.drop("store")))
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
