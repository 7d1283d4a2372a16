"""A plan has one home: whatever orders or exports sees all that has been decided."""

import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import polars as pl
import pytest

import m5lgb
from m5lgb.runs.plan.current import current
from m5lgb.runs.plan.decisions import series_keys
from support import UNTRACKED, command, forecast_of, json_of, opened, refusal, sales_table

SALES, FIRST = sales_table(days=175), date(2024, 5, 5)
PEARS, OFF = {"store": "north", "item": "pear"}, {"enabled": False}
STOCK = SALES.select("store", "item").unique(maintain_order=True).with_columns(on_hand=10)


def sales_until(weeks, table=SALES):
    table.filter(pl.col("date") <= FIRST + timedelta(weeks=weeks)).write_csv("s.csv")
    return "data.path=s.csv"


def run(name, *words):
    command(name, *words, UNTRACKED)


def week(weeks, *words, plan="runs/shop", table=SALES):
    run("update", f"run={plan}", sales_until(weeks, table), "retrain=never", *words)


def type_order(order, plan="runs/shop"):
    """Saves a buyer's quantity as the workbench does, and is killed before any file follows."""
    state, typed = current(opened(plan)), {series_keys(PEARS): order}
    state.plan.save(state.week, lambda decisions: replace(decisions, typed_orders=typed))


def exported(name, plan="runs/shop", as_of="null"):
    shutil.rmtree("out", ignore_errors=True)
    run("export", f"run={plan}", f"as_of={as_of}", "to=out")
    return pl.read_parquet(f"out/{name}")


def pears_ordered(plan="runs/shop"):
    return exported("orders", plan).filter(**PEARS)["order"].item()


def factor(plan="runs/shop"):
    """Gives the pears' forecast over their model's."""
    rows = exported("forecast", plan).filter(**PEARS)
    return rows["mean"].sum() / rows["model_mean" if "model_mean" in rows else "mean"].sum()


def folders():
    return sorted(path.name for path in Path("runs").glob("[!.]*"))


def contents(folder):
    return {file: file.read_bytes() for file in Path(folder).rglob("[!.]*") if file.is_file()}


@pytest.fixture(autouse=True)
def _plan(_own_folder):
    model = "model=benchmark/quantile_nb", "horizon=14", "cv.folds=0"
    run("train", *model, sales_until(0), "output=runs/shop")
    STOCK.write_csv("stock.csv")
    Path("double.csv").write_text("item,start,end,factor\npear,2024-05-06,2024-12-31,2\n")
    run("stock", "run=runs/shop", "positions=stock.csv", "review_period=7")


def test_cancelled_order_is_withdrawn_at_once_and_never_exported():
    assert pears_ordered() > 0
    type_order(0)
    assert not Path("runs/shop/orders.csv").exists()
    assert pears_ordered() == 0
    assert pl.read_csv("runs/shop/orders.csv").filter(**PEARS)["order"].item() == 0
    assert folders() == ["shop"]


def test_typed_order_stands_through_overrides_stock_and_a_what_if_but_not_next_week():
    type_order(777)
    week(0, "more_overrides=double.csv")
    run("stock", "run=runs/shop", "positions=stock.csv", "lead_time=2")
    run("predict", "run=runs/shop", "overrides=none", "output=what-if")
    run("stock", "run=what-if")
    assert (pears_ordered(), pears_ordered("what-if")) == (777, 777)
    week(1, "positions=stock.csv")
    assert pears_ordered() != 777


def test_what_if_and_its_orders_change_nothing_in_the_plan():
    before = contents("runs/shop")
    run("predict", "run=runs/shop", "overrides=double.csv", "output=what-if")
    run("stock", "run=what-if", "positions=stock.csv", "review_period=7")
    assert pears_ordered("what-if") > 1.5 * pears_ordered()
    assert contents("runs/shop") == before


def test_any_run_means_the_newest_week_unless_an_earlier_one_is_asked_for(capsys):
    week(1)
    week(2)
    asked = {"null": 2, "this": 0, "2024-05-18": 1, "2024-05-19": 2}
    for as_of, weeks in asked.items():
        origin = exported("forecast", as_of=as_of)["run_origin"][0]
        assert origin == FIRST + timedelta(weeks=weeks)
    assert m5lgb.Run("runs/shop", OFF).current().path.name == "shop-2024-05-19"
    too_early = "export", "run=runs/shop", "to=out", "as_of=2020-01-01", UNTRACKED
    assert "before this plan began" in refusal(capsys, *too_early)


def test_orders_for_an_earlier_week_leave_the_newest_as_it_is():
    week(1, "positions=stock.csv")
    before = exported("orders")
    run("stock", "run=runs/shop", "as_of=this", "positions=stock.csv", "review_period=2")
    assert exported("orders").equals(before)


def test_settings_alone_order_again_from_todays_stock_and_never_from_last_weeks():
    before = pears_ordered()
    week(0, "stock.review_period=10")
    assert pears_ordered() > before
    assert set(exported("orders")["on_hand"]) == {10}
    week(1, "stock.review_period=12")
    assert not Path("runs/shop-2024-05-12/orders.csv").exists()
    week(1, "positions=stock.csv")
    assert json_of("runs/shop-2024-05-12", "stock.json")["settings"]["review_period"] == 12


def test_orders_need_todays_stock_or_the_word_that_the_shelves_are_empty(capsys):
    Path("due.csv").write_text("store,item,date,quantity\nnorth,pear,2024-05-14,9\n")
    week(1, "deliveries=due.csv")
    assert not Path("runs/shop-2024-05-12/orders.csv").exists()
    run("stock", "run=runs/shop")
    assert "no order, since their stock is not known: 6" in capsys.readouterr().out
    assert pears_ordered() is None
    week(1, "stock.on_hand=0")
    pears = exported("orders").filter(**PEARS).row(0, named=True)
    assert (pears["on_order"], pears["order"] > 0) == (9, True)


def test_other_orders_fit_around_a_typed_one():
    run("stock", "run=runs/shop", "review_period=7", "unit_value=1", "spend_limit=400")
    type_order(300)
    assert (pears_ordered(), exported("orders")["order"].sum()) == (300, 400)
    STOCK.with_columns(supplier=pl.lit("a"), supplier_minimum=2000).write_csv("stock.csv")
    run("stock", "run=runs/shop", "positions=stock.csv", "spend_limit=null")
    assert (pears_ordered(), exported("orders").filter(store="north")["order"].sum()) == (300, 2000)


def test_settings_stay_until_they_are_named_again(capsys):
    def settings():
        kept = json_of("runs/shop", "stock.json")["settings"]
        return kept["review_period"], kept["service_level"], kept["lead_time"]

    run("stock", "run=runs/shop", "service_level=0.9")
    assert "has kept: review_period=7." in capsys.readouterr().out
    m5lgb.Run("runs/shop", OFF).orders(lead_time=2)
    assert settings() == (7, 0.9, 2)
    run("stock", "run=runs/shop", "review_period=null", "service_level=0.975")
    assert settings() == (1, 0.975, 2)


def test_typed_order_that_new_packs_do_not_fit_is_named_and_shown_as_it_is(capsys):
    type_order(66)
    STOCK.with_columns(supplier=pl.lit("a")).write_csv("stock.csv")
    run("stock", "run=runs/shop", "positions=stock.csv", "pack_size=24")
    assert "66 is not whole packs of 24" in " ".join(capsys.readouterr().err.split())
    sheet = pl.read_excel("runs/shop/orders.xlsx", sheet_name="a")
    assert sheet.filter(**PEARS).select("order", "packs").row(0) == (66, 2.75)


def test_delivery_in_the_cycle_counts_as_safety_stock_and_is_named_when_it_is_dropped(capsys):
    Path("due.csv").write_text("store,item,date,quantity\nnorth,pear,2024-05-08,900\n")
    run("stock", "run=runs/shop", "deliveries=due.csv")
    pears = exported("orders").filter(**PEARS).row(0, named=True)
    supply = 10 + 900 + pears["order"]
    assert pears["safety_stock"] == pytest.approx(supply - pears["expected_demand"], abs=0.01)
    assert pears["days_of_cover"] > 7
    Path("due.csv").write_text("store,item,date,quantity\nnorth,plum,2024-05-08,5\n")
    capsys.readouterr()
    run("stock", "run=runs/shop", "deliveries=due.csv")
    assert "pear (900 on 2024-05-08)" in " ".join(capsys.readouterr().err.split())


def test_copy_of_a_plan_exports_beside_the_original_and_a_moved_one_in_its_place():
    def plans():
        rows = pl.read_parquet("out/forecast", missing_columns="insert").filter("current")
        return sorted(rows.select("plan", "run_origin").unique()["run_origin"].dt.day())

    run("export", "run=runs/shop", "to=out")
    shutil.copytree("runs", "copy")
    week(1, plan="copy/shop")
    run("export", "run=copy/shop", "to=out")
    assert plans() == [5, 12]
    shutil.move("runs", "moved")
    week(2, plan="moved/shop")
    run("export", "run=moved/shop", "to=out")
    assert plans() == [12, 19]


def test_week_that_keep_removed_is_not_called_missing(capsys):
    week(1)
    week(2, "keep=1")
    message = refusal(capsys, "export", "run=runs/shop", "as_of=2024-05-12", "to=out", UNTRACKED)
    assert "removed, by update keep=" in message
    assert "as_of=2024-05-19" in message


def test_emptied_table_of_successors_says_how_to_have_none(capsys):
    Path("heirs.csv").write_text("old,new,date\n")
    words = "update", "run=runs/shop", "data.successors=heirs.csv", UNTRACKED
    assert "data.successors=none" in refusal(capsys, *words)


def test_every_setting_of_the_orders_stays_until_it_is_named_again():
    given = {"holding_cost": 0.3, "pack_size": 5, "shelf_life": 30, "spend_limit": 900}
    given |= {"unit_value": 2, "on_hand": 0, "lead_time": 2}
    run("stock", "run=runs/shop", *(f"{name}={value}" for name, value in given.items()))
    run("stock", "run=runs/shop")
    m5lgb.Run("runs/shop", OFF).orders()
    week(1, "positions=stock.csv")
    assert given.items() <= json_of("runs/shop-2024-05-12", "stock.json")["settings"].items()
    run("stock", "run=runs/shop", "pack_size=null")
    assert json_of("runs/shop-2024-05-12", "stock.json")["settings"]["pack_size"] is None


def test_settings_that_are_refused_leave_the_orders_and_the_plan(capsys):
    before = Path("runs/shop/orders.csv").read_bytes()
    assert "must cover" in refusal(capsys, "stock", "run=runs/shop", "lead_time=99", UNTRACKED)
    assert Path("runs/shop/orders.csv").read_bytes() == before
    assert pears_ordered() > 0


def test_deleting_an_old_week_loses_nothing():
    week(1, "more_overrides=double.csv")
    week(2)
    shutil.rmtree("runs/shop-2024-05-12")
    week(3)
    assert factor() == pytest.approx(2)
    assert len(json_of("runs/shop-2024-05-26", "track_record.json")["reviews"]) == 3


def test_missing_newest_week_stops_every_command_until_an_earlier_one_is_named(capsys):
    week(1, "more_overrides=double.csv")
    shutil.rmtree("runs/shop-2024-05-12")
    for words in (["export", "to=out"], ["stock"], ["update", sales_until(2)]):
        assert "shop-2024-05-12, which is missing" in refusal(
            capsys, *words, "run=runs/shop", UNTRACKED
        )
    week(2, "as_of=this")
    assert factor() == pytest.approx(2)


@pytest.mark.parametrize("damage", ["missing", "damaged"])
def test_lost_journal_stops_the_command(damage, capsys):
    week(1)
    journal = Path("runs/shop/plan/journal.db")
    journal.unlink() if damage == "missing" else journal.write_text("not a database at all")
    for plan in ("runs/shop", "runs/shop-2024-05-12"):
        assert damage in refusal(capsys, "export", f"run={plan}", "to=out", UNTRACKED)


def test_copy_of_a_plan_or_of_one_week_never_writes_into_the_original(capsys):
    week(1, "more_overrides=double.csv")
    before = contents("runs")
    shutil.copytree("runs", "whole")
    shutil.copytree("runs/shop-2024-05-12", "one/week")
    shutil.copytree("runs/shop", "home/shop")
    week(2, plan="whole/shop")
    week(2, plan="one/week")
    assert (factor("whole/shop"), factor("one/week")) == pytest.approx((2, 2))
    assert "copy all" in refusal(capsys, "update", "run=home/shop", sales_until(2), UNTRACKED)
    assert contents("runs") == before


@pytest.mark.parametrize(
    "change", ["data.successors=heirs.csv", "data.future=none", "retrain=always"]
)
def test_same_sales_are_forecast_again_when_the_request_differs(change):
    Path("heirs.csv").write_text("old,new,date\npear,nashi,2024-05-16\n")
    Path("offer.csv").write_text("date,item,promo\n2024-05-15,pear,1\n")
    week(1, "data.future=offer.csv")
    for _ in range(2):
        run("update", "run=runs/shop", "data.path=s.csv", change)
    assert [name for name in folders() if "model" not in name][1:] == [
        "shop-2024-05-12",
        "shop-2024-05-12-2",
    ]


def test_corrected_sales_correct_the_review_and_the_model_that_learned_from_them():
    is_wrong = (pl.col("store") == "north") & (pl.col("date") > FIRST)
    wrong = SALES.with_columns(pl.col("units") * (1 + 9 * is_wrong))
    errors = []
    for table in (wrong, SALES):
        run("update", "run=runs/shop", sales_until(1, table))
        state = current(opened("runs/shop"))
        [review] = state.plan.reviews(state.week)
        errors.append(review["forecasts"]["plan"]["wape"])
    assert errors[1] < errors[0] / 2
    assert state.run.trained.path.name == "shop-2024-05-12-2-model"


def test_keep_removes_old_weeks_but_no_decision_and_no_model_in_use():
    run("update", "run=runs/shop", sales_until(1), "retrain=always", "more_overrides=double.csv")
    run("predict", "run=runs/shop-2024-05-12", "output=runs/what-if")
    run("update", "run=runs/shop", sales_until(2), "retrain=always")
    run("update", "run=runs/shop", sales_until(3), "retrain=always")
    week(4, "keep=1")
    models = ["shop-2024-05-12-model", "shop-2024-05-26-model"]
    assert folders() == ["shop", *models, "shop-2024-06-02", "what-if"]
    week(5, "keep=1")
    assert factor() == pytest.approx(2)
    assert len(json_of("runs/shop-2024-06-09", "track_record.json")["reviews"]) == 5


@pytest.mark.parametrize(
    "victim",
    [
        "m5lgb.commands.predict._compare_with_source",
        "m5lgb.runs.plan.plan.Plan.advance",
        "m5lgb.runs.tracking.Tracker.record",
    ],
)
def test_killed_update_is_finished_in_the_same_folder(victim, monkeypatch, capsys):
    def killed(*_):
        raise KeyboardInterrupt

    words = "run=runs/shop", sales_until(1), "positions=stock.csv", "more_overrides=double.csv"
    with monkeypatch.context() as patch:
        patch.setattr(victim, killed)
        refusal(capsys, "update", *words, UNTRACKED)
    run("update", *words)
    assert folders() == ["shop", "shop-2024-05-12"]
    assert factor() == pytest.approx(2)
    assert pears_ordered() > 0


def test_each_entry_has_a_time_and_the_entry_that_it_was_typed_over():
    type_order(5)
    type_order(6)
    with closing(sqlite3.connect("runs/shop/plan/journal.db")) as journal:
        query = "SELECT id, time, replaces FROM entries WHERE kind = 'order'"
        first, second = journal.execute(query).fetchall()
    assert (first[2], second[2]) == (None, first[0])
    assert first[1] <= second[1]


def test_python_updates_from_a_frame_as_the_command_does_from_its_file():
    shutil.copytree("runs", "other")
    week(1, "positions=stock.csv", "more_overrides=double.csv")
    frames = {"positions": STOCK, "more_overrides": pl.read_csv("double.csv")}
    new = m5lgb.update("other/shop", pl.read_csv("s.csv"), retrain="never", tracking=OFF, **frames)
    assert new.forecast().equals(forecast_of("runs/shop-2024-05-12"))
    assert pears_ordered("other/shop") == pears_ordered()


def test_python_inspects_a_frame_and_writes_a_mapping_that_reads_it():
    seen = m5lgb.inspect(SALES, output="seen")
    assert seen.summary == repr(m5lgb.read(SALES, mapping="seen/mapping.yaml"))
    assert seen.path.is_file()
