"""Items that follow one another."""

import json
from datetime import timedelta

import numpy as np
import polars as pl
import pytest

import m5lgb
from m5lgb import InputError
from m5lgb.data.additions import with_unsold_series
from m5lgb.data.inheritance import with_moved_histories
from support import MONDAY, UNTRACKED, cheap, command, forecast_of

DAYS, MEAN = 140, "benchmark/recent_mean"
STEADY = {"a": (10, 0, 999), "b": (4, 0, 999), "c": (2, 0, 999)}
SWITCHED = STEADY | {"a": (10, 0, 135), "n": (10, 135, 999)}
QUIET = {"tracking": {"enabled": False}}


def day(number):
    return MONDAY + timedelta(number)


def sales(lives=STEADY, days=DAYS):
    """Each item sells so many units a day, from one day up to another."""
    rows = [
        (day(number), store, item, units, 2.0 + (item == "n"), 0)
        for store in ("north", "south")
        for item, (units, first, end) in lives.items()
        for number in range(first, min(end, days))
    ]
    return pl.DataFrame(rows, ["date", "store", "item", "units", "price", "promo"], orient="row")


def table(*rows, **columns):
    dated = [(old, new, day(number)) for old, new, number in rows]
    frame = pl.DataFrame(dated, ["old", "new", "date"], orient="row")
    return frame.with_columns(pl.Series(name, values) for name, values in columns.items())


def read(successors, lives=STEADY, **settings):
    return m5lgb.read(sales(lives), successors=successors, horizon=7, **settings)


def predicted(panel, recipe=MEAN):
    return m5lgb.fit(recipe, panel).predict(panel)


def of(forecast, item, store="north", column="mean"):
    return forecast.filter(item=item, store=store).sort("date")[column].round(3).to_list()


def row(panel, item):
    return panel.series.with_row_index().filter(item=item, store="north")["index"].item()


def test_unsold_series_join_once_as_new_ones():
    panel = read(None)
    longer = with_unsold_series(panel, pl.DataFrame({"item": ["a", "n"], "store": "north"}))
    assert longer.new.tolist() == [False] * 6 + [True]
    assert with_unsold_series(longer, longer.series) is longer


def test_a_panel_without_successors_stores_nothing_of_them():
    assert "successors" not in read(None).to_tree()
    assert read("none").fingerprint == read(None).fingerprint
    assert read(table(("a", "b", 143))).fingerprint != read(None).fingerprint


def test_a_successor_that_sells_inherits_and_each_unit_counts_once():
    overlap = STEADY | {"a": (10, 0, 137), "n": (10, 135, 999)}
    panel = read(table(("a", "n", 135)), overlap)
    moved = with_moved_histories(panel)
    assert np.array_equal(moved.sales.sum(axis=0), panel.sales.sum(axis=0))
    assert panel.sales[row(panel, "n")].sum() == 50
    assert set(moved.prices.dense()[row(panel, "n")]) == {3.0}


@pytest.mark.parametrize("missing", ["zero", "unknown"])
def test_a_replaced_item_ends(missing):
    forecast = predicted(read(table(("a", "n", 135)), SWITCHED, missing=missing))
    assert (of(forecast, "a"), of(forecast, "n")) == ([0] * 7, [10] * 7)


def test_a_chain_and_a_merger_in_the_horizon():
    rows = table(("n", "m", 145), ("a", "n", 142), ("b", "n", 143), factor=[1.0, 0.5, None])
    forecast = predicted(read(rows))
    assert of(forecast, "a") == [10, 10, 0, 0, 0, 0, 0]
    assert of(forecast, "n") == [0, 0, 5, 9, 9, 0, 0]
    assert of(forecast, "m") == [0, 0, 0, 0, 0, 9, 9]
    assert forecast.filter(level=1)["mean"].to_list() == pytest.approx([32, 32, *[22] * 5])


def test_a_change_beyond_the_horizon_waits():
    forecast = predicted(read(table(("a", "n", 200))))
    assert (of(forecast, "a"), of(forecast, "n")) == ([10] * 7, [0] * 7)


def test_a_store_may_change_on_another_day():
    forecast = predicted(read(table(("a", "n", 141), ("a", "n", 146), store=["All", "South"])))
    assert (sum(of(forecast, "n")), sum(of(forecast, "n", "south"))) == (60, 10)


def test_a_like_item_leaves_the_others_as_they_were():
    recipe = cheap(m5lgb.recipe("quick"))
    forecast = predicted(read(table(("a", "n", 142), factor=[0.5], keep_old=["yes"])), recipe)
    assert of(forecast, "a") == pytest.approx([10] * 7, rel=0.15)
    assert of(forecast, "n") == pytest.approx([0, 0, *[5] * 5], rel=0.3)
    assert min(of(forecast, "n", column="q0.975")[2:]) >= 4


def test_plans_for_either_item_reach_the_model():
    future = pl.DataFrame({"date": [day(143), day(145)], "item": ["n", "a"], "promo": 1})
    panel = read(table(("a", "n", 142)), future=future)
    promo = with_moved_histories(panel).known["promo"].dense(DAYS)[row(panel, "a")]
    assert promo.tolist() == [0, 0, 0, 1, 0, 1, 0]


@pytest.mark.parametrize("planned", [False, True])
def test_a_successor_takes_the_attributes_that_it_lacks(planned):
    attributes = pl.DataFrame({"item": list("abc"), "category": list("xyy")})
    future = pl.DataFrame({"date": [day(143)], "item": "n", "promo": 1}) if planned else None
    panel = read(table(("a", "n", 142)), attributes=attributes, future=future)
    assert panel.series.filter(item="n")["category"].to_list() == ["x", "x"]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (table(("a", "b", 1), ("b", "a", 2)), "circle"),
        (table(("a", "a", 1)), "circle"),
        (table(("z", "n", 1)), "Unknown old item 'z'"),
        (table(("a", None, 1)), "both an old and a new"),
        (table(("a", "n", 1), ("a", "m", 1)), "already says"),
        (table(("a", "n", 5), ("n", "m", 1)), "Correct one of the dates"),
        (table(("a", "n", 1), factor=[0]), "above zero"),
        (table(("a", "n", 1), keep_old=["perhaps"]), "yes or no"),
        (table(("a", "n", 1), store=["west"]), "Unknown store"),
        (table(("a", "n", 1)).drop("date"), "needs `old`, `new` and `date`"),
    ],
)
def test_a_faulty_table_is_refused(rows, message):
    with pytest.raises(InputError, match=message):
        read(rows)


@pytest.mark.parametrize(("lives", "date", "left"), [(SWITCHED, 135, 25), (STEADY, 141, 15)])
def test_the_old_stock_counts_towards_the_first_order(lives, date, left):
    panel = read(table(("a", "n", date)), lives)
    model = m5lgb.fit("benchmark/quantile_nb", panel)

    def order(on_hand):
        stock = pl.DataFrame({"item": ["a"], "store": "north", "on_hand": on_hand})
        orders = model.orders(panel, stock, on_hand=0, lead_time=1, review_period=5)
        return orders.filter(item="n", store="north")["order"].item()

    assert order(0) - order(25) == left


def test_a_run_remembers_a_frame_and_reviews_real_sales(tmp_path):
    run = m5lgb.train(MEAN, read(table(("a", "n", 142))), 1, output=tmp_path / "one", **QUIET)
    newer = m5lgb.read(sales(STEADY | {"a": (10, 0, 142), "n": (10, 142, 999)}, 145))
    later = run.predict(newer, output=tmp_path / "two")
    assert (of(later.forecast(), "a"), of(later.forecast(), "n")) == ([0] * 7, [10] * 7)
    review = json.loads((later.path / "review.json").read_text())
    assert review["wape"] == pytest.approx(0, abs=1e-6)


def test_the_commands_remember_replace_and_drop(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sales().write_csv("old.csv")
    sales(days=141).write_csv("new.csv")
    table(("a", "n", 142)).write_csv("next.csv")
    table(("b", "m", 142)).write_csv("other.csv")
    train = ["train", f"model={MEAN}", "data.path=old.csv", "data.successors=next.csv", UNTRACKED]
    train += ["horizon=7", "cv.folds=0"]
    command(*train, "output=first")
    (tmp_path / "next.csv").unlink()

    def predict(source, output, *words):
        command("predict", f"run={source}", f"output={output}", "data.path=new.csv", *words)
        return forecast_of(output)

    assert of(predict("first", "kept", UNTRACKED), "n") == [0, *[10] * 6]
    replaced = predict("kept", "replaced", "data.successors=other.csv", UNTRACKED)
    assert (of(replaced, "a"), of(replaced, "m")) == ([10] * 7, [0, *[4] * 6])
    assert of(predict("kept", "dropped", "data.successors=none", UNTRACKED), "a") == [10] * 7
    assert of(predict("dropped", "still", UNTRACKED), "n") == []


def test_overrides_on_the_same_sales_do_not_hand_over_twice(tmp_path):
    rows = table(("a", "n", 140), ("n", "m", 143), keep_old=[True, False])
    run = m5lgb.train(MEAN, read(rows), 0, output=tmp_path / "one", **QUIET)
    overrides = pl.DataFrame({"item": ["b"], "date": day(141), "factor": 2.0})
    changed = run.predict(overrides=overrides, output=tmp_path / "two")
    assert of(changed.forecast(), "m") == [0, 0, 0, 10, 10, 10, 10]


def test_weekly_sales_change_with_the_week_that_holds_the_date():
    forecast = predicted(read(table(("a", "n", 150)), frequency="weekly"))
    assert of(forecast, "n") == [0, *[70] * 6]
